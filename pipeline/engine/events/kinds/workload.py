"""A ``Workload`` for the event kernel: each measured job is an entry, whose steps have the recorded times."""

import functools
import math

import numpy as np

from .....models.common.arrays import offsets
from .....models.common.caching import cached_property
from .....models.systems.fork_join import Server
from .....models.systems.job_tables import NO_SERVER, JobTable
from .....models.systems.keys import JOBS, slots_of
from .....models.systems.workloads import Workload
from ...jit.events.description import NONE, NOTHING, PARALLEL, VISIT, WAIT
from ...layout import Parts
from ...timescales import Flow, RareTasks
from ..builder import Builder, ServerRow
from ..layout import EventLayout


class WorkloadLayout(EventLayout):
    """Its one station stands for a whole job. A job may have thousands of tasks, so it is always chained."""

    system: Workload
    handles = (JOBS, "timeout", "cancel", "contention", "clients")
    is_chained = True

    def parts(self) -> Parts:
        lone, tasks = self.system.lone_time, math.ceil(len(self.jobs.time) / len(self.jobs))
        return Parts((Server(lone, 0.0, lone),), ((),), (math.inf,), tasks, tasks)

    @cached_property
    def is_limited(self) -> np.ndarray:
        """By the jobs' names, and last for no server: whether its host has a limit."""
        return np.array([*(self.system.servers[host].full_speed < math.inf for host in self.system.hosts), False])

    @cached_property
    def jobs(self) -> JobTable:
        return _with_free_jobs_whole(self.system.jobs, self.system.factors, tuple(self.is_limited))

    def lower(self, builder: Builder) -> None:
        jobs = self.jobs
        firsts, lasts = self._add_tasks(builder)
        builder.after(lasts[jobs.earlier], firsts.repeat(jobs.needs))
        # A job ends with its last task. That needs saying only where others may still run then.
        is_sink = np.diff(jobs.later[1]) == 0
        last_tasks = jobs.first[1:] - 1
        ends_early = (np.bincount(jobs.job, is_sink) > 1) | ~is_sink[last_tasks]
        ends = builder.steps.add(ends_early.sum(), kind=NOTHING, is_last=True) + np.arange(ends_early.sum())
        builder.after(lasts[last_tasks[ends_early]], ends)

        starts = builder.steps.add(len(jobs), kind=NOTHING) + np.arange(len(jobs))
        builder.after(starts[jobs.job[jobs.needs == 0]], firsts[jobs.needs == 0])
        call = builder.call(self.system.timeout, cancels=self.system.cancels)
        joins = np.bincount(jobs.job, jobs.needs > 1)
        steps = builder.steps.add(len(jobs), kind=PARALLEL, body=starts, call=call, joins=joins) + np.arange(len(jobs))
        if self.system.timeout is None:
            steps = np.where((jobs.sizes == 1) & ~self.is_limited[jobs.server[last_tasks]], firsts[last_tasks], steps)
        work = np.bincount(jobs.job, jobs.time + jobs.delay) / self.unit
        builder.entries.add(len(jobs), step=steps, excess=work - work.mean())
        builder.entry_shares = np.zeros(0)

    def _add_tasks(self, builder: Builder) -> tuple[np.ndarray, np.ndarray]:
        """Returns each task's first step and its last. One that meets no limit waits; any other visits its host."""
        jobs, calls = self.jobs, self._add_calls(builder)
        is_visit = self.is_limited[jobs.server]
        joins_before = offsets(jobs.needs > 1)
        columns = joins_before[:-1] - joins_before[jobs.first[jobs.job]]
        kinds = np.where(is_visit, VISIT, WAIT)
        times = (jobs.time + jobs.delay * ~is_visit) / self.unit
        first = builder.steps.add(len(kinds), kind=kinds, time=times, call=calls[jobs.server], column=columns)
        lasts = first + np.arange(len(kinds))

        is_delayed = is_visit & (jobs.delay > 0)
        delays = jobs.delay[is_delayed] / self.unit
        first = builder.steps.add(len(delays), kind=WAIT, time=delays, column=columns[is_delayed])
        firsts = lasts.copy()
        firsts[is_delayed] = first + np.arange(len(delays))
        builder.after(firsts[is_delayed], lasts[is_delayed])
        return firsts, lasts

    def _add_calls(self, builder: Builder) -> np.ndarray:
        """Returns them by the jobs' names, and last for no server."""
        calls = {}
        for host, server in self.system.servers.items():
            if server.full_speed < math.inf and host in self.system.hosts:
                row, slots = len(builder.rows), slots_of(server.concurrency)
                cores = server.cores if server.full_speed < slots else None
                builder.rows.append(ServerRow(host, host, slots, cores or math.inf, 1 + row))
                place = builder.server(slots, cores=builder.shared_cores(cores, row=1 + row))
                calls[host] = builder.call(**place, row=row)
        return np.array([*(calls.get(host, NONE) for host in self.system.hosts), NONE])

    @cached_property
    def widest(self) -> int:
        return int(self.jobs.sizes.max())

    def lone_time(self, level: float) -> float:
        return float(np.quantile(self.system.lone_time.values, level)) or self.unit

    def flow(self, position: int) -> Flow:
        system, work = self.system, self.system.bottleneck_service
        return Flow(Server(work, 0.0, work), system.servers[system.bottleneck].full_speed, 1.0, self.gap, self.kept)

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        return []


@functools.lru_cache(maxsize=4)
def _with_free_jobs_whole(jobs: JobTable, factors: tuple[float, ...], is_limited: tuple[bool, ...]) -> JobTable:
    """With the factors applied. Contention slows all tasks alike, so a job that meets no limit can be one task."""
    is_free = np.bincount(jobs.job, np.array(is_limited)[jobs.server]) == 0
    lasts = jobs.first[1:][is_free] - 1
    server, time, delay, needs = jobs.server.copy(), jobs.times(factors), jobs.delay.copy(), jobs.needs.copy()
    server[lasts], time[lasts], delay[lasts], needs[lasts] = NO_SERVER, jobs.lone_times(factors)[is_free], 0, 0
    is_kept = ~is_free[jobs.job]
    after = jobs.after[np.repeat(is_kept, jobs.needs)]
    is_kept[lasts] = True
    sizes = np.where(is_free, 1, jobs.sizes)
    return JobTable(jobs.names, sizes, server[is_kept], time[is_kept], delay[is_kept], needs[is_kept], after)
