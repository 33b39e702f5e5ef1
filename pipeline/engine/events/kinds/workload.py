"""A ``Workload`` for the event kernel: each measured job is an entry, whose steps have the recorded times."""

import dataclasses
import functools
import math

import numpy as np

from .....models.common.arrays import offsets
from .....models.common.caching import cached_property
from .....models.systems.fork_join import Server
from .....models.systems.job_tables import MAX_DEPTH, NO_SERVER, TOP, JobTable, Requests
from .....models.systems.keys import JOBS, UNLIMITED
from .....models.systems.workloads import Workload
from ...jit.events.description import CALL, NOTHING, PARALLEL, VISIT, WAIT, WORK
from ...layout import Parts
from ...timescales import Flow, RareTasks
from ..builder import Builder
from ..layout import EventLayout
from .servers import HANDLED, Servers

# An operation with fewer calls than this has too few to draw a copy from, so it counts with its server's other such.
FEWEST_ALIKE = 20


class WorkloadLayout(EventLayout):
    """Its one station stands for a whole job. A job may have thousands of tasks, so it is always chained."""

    system: Workload
    handles = (JOBS, "contention", *HANDLED)
    is_chained = True

    def parts(self) -> Parts:
        lone, tasks = self.system.lone_time, math.ceil(len(self.jobs.time) / len(self.jobs))
        return Parts((Server(lone, 0.0, lone),), ((),), (math.inf,), tasks, tasks)

    @staticmethod
    def hides_capacity(system: Workload) -> bool:
        return system.has_rough_load

    @cached_property
    def is_limited(self) -> np.ndarray:
        """By the jobs' names, and last for no server: whether a call to it is more than a wait."""
        system, hosts = self.system, self.system.hosts

        def is_limited(name: str) -> bool:
            host = hosts.host(name)
            has_options = name in system.calls or system.servers[name].error_rate or system.servers[host].shards > 1
            # Its steps must be the same at every moment of a schedule.
            machine = system.servers[host].machine
            own = (f"servers.{name}.", f"servers.{host}.", f"calls.{name}.", f"machines.{machine}.")
            is_changed = system.schedule and any(axis.startswith(own) for axis in system.schedule.axes)
            return bool(has_options or is_changed) or min(hosts.slot_count(host), hosts.core_count(host)) < math.inf

        return np.array([*map(is_limited, system.jobs.names), False])

    @cached_property
    def jobs(self) -> JobTable:
        return _simplified(self.system.jobs, self.system.factors, tuple(self.is_limited))

    def lower(self, builder: Builder) -> None:
        jobs, system = self.jobs, self.system
        steps = _Steps(system, jobs, builder)
        # A job ends with its last task. That needs saying only where others may still run then.
        is_sink = np.diff(jobs.later[1]) == 0
        last_tasks = jobs.first[1:] - 1
        ends_early = (np.bincount(jobs.job, is_sink) > 1) | ~is_sink[last_tasks]
        ends = builder.steps.add(ends_early.sum(), kind=NOTHING, is_last=True) + np.arange(ends_early.sum())
        builder.after(steps.outer[last_tasks[ends_early]], ends)

        starts = builder.steps.add(len(jobs), kind=NOTHING) + np.arange(len(jobs))
        builder.after(starts[jobs.job[jobs.needs == 0]], steps.firsts[jobs.needs == 0])
        call = builder.call(system.timeout, cancels=system.cancels)
        joins = np.bincount(jobs.job, (jobs.needs > 1) & (jobs.homes == TOP))
        entries = builder.steps.add(len(jobs), kind=PARALLEL, body=starts, call=call, joins=joins) + np.arange(
            len(jobs)
        )
        if system.timeout is None and not system.schedule:
            entries = np.where((jobs.sizes == 1) & ~jobs.requests.opens[last_tasks], steps.firsts[last_tasks], entries)
        work = np.bincount(jobs.job, jobs.time + jobs.delay) / self.unit
        priorities = np.array([*(system.servers[name].priority for name in jobs.names), 0])[system.jobs.entry_of_jobs]
        levels = np.unique(-priorities, return_inverse=True)[1]
        builder.entries.add(len(jobs), step=entries, excess=work - work.mean(), level=levels)
        builder.entry_shares = np.zeros(0)

    @property
    def starts_at_once(self) -> np.ndarray:
        jobs = self.system.jobs
        return np.bincount(jobs.job, (jobs.needs == 0) & (jobs.server != NO_SERVER) & ~self.is_limited[jobs.server]) > 0

    @cached_property
    def widest(self) -> int:
        return int(self.jobs.sizes.max())

    @property
    def longest_timeout(self) -> float:
        return max([self.system.timeout or 0.0, *(call.get("timeout", 0.0) for call in self.system.calls.values())])

    @property
    def longest_delay(self) -> float:
        calls = self.system.calls.values()
        return max((call.get(name, 0.0) for call in calls for name in ("timeout", "hedge_after")), default=0.0)

    @property
    def queued_jobs(self) -> float:
        bounded = (each for each in self.system.servers.values() if UNLIMITED not in (each.queue, each.concurrency))
        return sum(server.replicas * (int(server.queue) + int(server.concurrency)) for server in bounded)

    def lone_time(self, level: float) -> float:
        return float(np.quantile(self.system.lone_time.values, level)) or self.unit

    def least_time(self, level: float) -> float:
        return 0.0 if self.system.has_rough_load else super().least_time(level)

    @cached_property
    def load(self) -> float:
        # A pilot's relaxation time holds all that it would add.
        return 0.0 if self.system.has_rough_load else super().load

    def flow(self, position: int) -> Flow:
        work = self.system.bottleneck_service
        return Flow(Server(work, 0.0, work), self.system.bottleneck_speed, 1.0, self.gap, self.kept)

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        return []


class _Steps:
    """The steps of all the tasks. By task: the ``firsts``; and the ``outer`` ones, which end with their requests."""

    def __init__(self, system: Workload, jobs: JobTable, builder: Builder) -> None:
        self.system, self.jobs, self.builder = system, jobs, builder
        requests, count = jobs.requests, len(jobs.time)
        is_join = jobs.needs > 1
        groups = np.where(jobs.homes == TOP, count + jobs.job, jobs.homes)[is_join]
        self.columns = np.zeros(count, int)
        self.joins = np.bincount(groups, minlength=count)
        self.columns[is_join] = np.argsort(np.argsort(groups, kind="stable")) - offsets(self.joins)[groups]

        self.inner, self.firsts = np.zeros((2, count), int)
        own = np.flatnonzero(~requests.opens)
        is_work = jobs.server[own] != NO_SERVER
        times = jobs.time[own] + jobs.delay[own] * ~is_work
        kinds = np.where(is_work, WORK, WAIT)
        self.inner[own] = self._add(own, kind=kinds, time=times / builder.unit, is_last=requests.closes[own])
        self.firsts[own] = self.inner[own]
        self._add_calls(np.flatnonzero(requests.opens))
        self.outer = np.where(jobs.owners == TOP, self.inner, self.firsts[jobs.owners])

        delayed = np.flatnonzero((jobs.server != NO_SERVER) & (jobs.delay > 0))
        delays = self._add(delayed, kind=WAIT, time=jobs.delay[delayed] / builder.unit)
        builder.after(delays, self.firsts[delayed])
        self.firsts[delayed] = delays
        waiting = np.repeat(np.arange(count), jobs.needs)
        is_inside = jobs.owners[jobs.earlier] == jobs.homes[waiting]
        builder.after(np.where(is_inside, self.inner[jobs.earlier], self.outer[jobs.earlier]), self.firsts[waiting])

    def _add(self, tasks: np.ndarray, **columns: object) -> np.ndarray:
        return self.builder.steps.add(len(tasks), column=self.columns[tasks], **columns) + np.arange(len(tasks))

    def _add_calls(self, tasks: np.ndarray) -> None:
        """The bodies of like calls lie side by side, so that a copy or a retry can draw one."""
        system, jobs, builder = self.system, self.jobs, self.builder
        kinds = _kinds_of_call(jobs, tasks)
        order = np.argsort(kinds, kind="stable")
        tasks, kinds = tasks[order], kinds[order]
        times, is_leaf = jobs.time[tasks] / builder.unit, jobs.requests.closes[tasks]

        outer = tasks[~is_leaf]
        starts = np.zeros(len(tasks), int)
        starts[~is_leaf] = self._add(outer, kind=NOTHING)
        self.inner[outer] = self._add(outer, kind=WORK, time=times[~is_leaf])
        builder.after(starts[~is_leaf], self.inner[outer])
        bodies = self._add(
            tasks, kind=np.where(is_leaf, WORK, PARALLEL), time=times * is_leaf, body=starts, joins=self.joins[tasks]
        )

        names = [jobs.names[server] for server in dict.fromkeys(jobs.server[np.sort(tasks)].tolist())]
        servers = Servers(system.hosts, names, builder)
        counts = np.bincount(kinds)
        rows, chances = np.zeros((len(counts), 2), int), np.ones(len(counts))
        for kind, first in enumerate((np.cumsum(counts) - counts).tolist()):
            call = system.call_to(jobs.names[jobs.server[tasks[first]]])
            like = {"first_body": bodies[first], "bodies": counts[kind]}
            # A call that nobody waited for fails nobody.
            rows[kind] = [servers.add_call(each, **like) for each in (call, dataclasses.replace(call, optional=True))]
            chances[kind] = call.chance
        is_last = np.diff(jobs.later[1]) == 0
        is_last[jobs.first[1:] - 1] = False
        is_unawaited = np.bincount(jobs.owners + 1, is_last & jobs.requests.closes, len(is_last) + 1)[1:][tasks] > 0
        is_visit = is_leaf & (jobs.homes[tasks] == TOP) & (not (system.has_rough_load or system.schedule))
        self.firsts[tasks] = self._add(
            tasks,
            kind=np.where(is_visit, VISIT, CALL),
            time=times * is_visit,
            call=rows[kinds, is_unawaited.astype(int)],
            body=bodies,
            chance=chances[kinds],
        )


def _kinds_of_call(jobs: JobTable, tasks: np.ndarray) -> np.ndarray:
    """A number for each server, operation and depth. With the depth, a copy cannot call its own kind without end."""
    places = (jobs.server[tasks].astype(np.int64) * (MAX_DEPTH + 1) + jobs.depths[tasks]) << 32
    operations = places + jobs.requests.operation[tasks]
    _, kinds, counts = np.unique(operations, return_inverse=True, return_counts=True)
    return np.unique(np.where(counts[kinds] < FEWEST_ALIKE, places, operations), return_inverse=True)[1]


@functools.lru_cache(maxsize=4)
def _simplified(jobs: JobTable, factors: tuple[float, ...], is_limited: tuple[bool, ...]) -> JobTable:
    """With the factors applied, and only the requests that are limited. The others' tasks are waits of their callers.

    Contention slows all tasks alike, so a job with no such request can be one task.
    """
    limited = np.array(is_limited)
    server = np.where(limited[jobs.server], jobs.server, NO_SERVER)
    homes, is_kept = jobs.homes.copy(), np.r_[jobs.requests.opens & limited[jobs.server], True]
    while (is_loose := ~is_kept[homes]).any():
        homes[is_loose] = jobs.homes[homes[is_loose]]
    home = np.where(homes == TOP, TOP, homes - jobs.first[jobs.job])
    requests = Requests(
        home, is_kept[:-1], jobs.requests.closes & limited[jobs.server[jobs.owners]], jobs.requests.operation
    )

    is_free = np.bincount(jobs.job, is_kept[:-1]) == 0
    lasts = jobs.first[1:][is_free] - 1
    time, delay, needs = jobs.times(factors), jobs.delay.copy(), jobs.needs.copy()
    time[lasts], delay[lasts], needs[lasts] = jobs.lone_times(factors)[is_free], 0, 0
    is_left = ~is_free[jobs.job]
    after = jobs.after[np.repeat(is_left, jobs.needs)]
    is_left[lasts] = True
    columns = (each[is_left] for each in (server, time, delay, needs))
    return JobTable(jobs.names, np.where(is_free, 1, jobs.sizes), *columns, after, requests.only(is_left))  # type: ignore[call-arg]
