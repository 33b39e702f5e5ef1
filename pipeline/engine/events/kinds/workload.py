"""A workload of measured jobs as the event kernel sees it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.systems.fork_join import Server
from ....models.systems.job_tables import NO_SERVER, JobTable
from ....models.systems.networks import System, has_limited_servers
from ....models.systems.workloads import Workload
from ..jit.events.state import JobGraph
from ..layout import Parts
from ..timescales import Flow, RareTasks
from .layout import HIGHEST_LOAD, EventLayout, Regime


class Placement(NamedTuple):
    """For each of the jobs' names: its factor, its host's position, and whether that host has a limit."""

    factors: tuple[float, ...]
    hosts: tuple[int, ...]
    is_limited: tuple[bool, ...]


class WorkloadLayout(EventLayout):
    """Its one station stands for a whole job. The kernel has a server for each host, and one for no server.

    A job may have thousands of tasks, so it is always chained.
    """

    system: Workload
    is_chained = True

    def parts(self) -> Parts:
        lone, tasks = self.system.lone_time, math.ceil(len(self.graph.times) / len(self.system.jobs))
        return Parts((Server(lone, 0.0, lone),), ((),), (math.inf,), tasks, tasks)

    @cached_property
    def graph(self) -> JobGraph:
        system, position = self.system, {host: place for place, host in enumerate(self.system.works)}
        is_limited = tuple(system.servers[host].full_speed < math.inf for host in system.hosts)
        placement = Placement(system.factors, tuple(position[host] for host in system.hosts), is_limited)
        return _graph(system.jobs, placement, system.lone_time.mean)

    @cached_property
    def widest(self) -> int:
        return int(np.diff(self.graph.first).max())

    def lone_time(self, level: float) -> float:
        return float(np.quantile(self.system.lone_time.values, level)) or self.unit

    def controls(self, count: int) -> dict[str, tuple[float, float]]:
        known = {"service_sum": (float(self.graph.times.sum()) / len(self.system.jobs), 0.0)}
        gap = self.clients.think_mean if self.clients else self.arrival.mean
        return known if self.replay else known | {"gap": (gap / self.unit, 0.0)}

    def flow(self, position: int) -> Flow:
        system, work = self.system, self.system.bottleneck_service
        kept = min(self.load, HIGHEST_LOAD) * self.gap * system.rate_at(1) if has_limited_servers(system) else 1.0
        return Flow(Server(work, 0.0, work), system.servers[system.bottleneck].full_speed, 1.0, self.gap, kept)

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        return []


def layout_for(
    system: System, replay: bool = False, regime: Regime | None = None, hedged_error: float = 0.0
) -> EventLayout:
    return (WorkloadLayout if isinstance(system, Workload) else EventLayout)(system, replay, regime, hedged_error)


@functools.lru_cache(maxsize=4)
def _graph(jobs: JobTable, placement: Placement, unit: float) -> JobGraph:
    nowhere, is_limited = max(placement.hosts) + 1, np.array([*placement.is_limited, False])
    jobs = _with_free_jobs_whole(jobs, placement.factors, is_limited)
    # Only a task that may queue needs its delay kept apart.
    lags, (later, later_start) = np.where(is_limited[jobs.server], jobs.delay, 0) / unit, jobs.later
    none: Array = np.zeros((0, 0))
    return JobGraph(
        group=np.array([*placement.hosts, nowhere])[jobs.server],
        law=np.zeros(0, np.int64),
        earlier_start=jobs.first_need,
        earlier=np.zeros(0, np.int64),
        later_start=later_start,
        later=later - jobs.first[jobs.job[later]],
        rows=none,
        delays=none,
        score_table=np.zeros(0, np.uint64),
        score_weights=np.zeros(3, np.float32),
        first=jobs.first,
        times=np.maximum((jobs.time + jobs.delay) / unit - lags, 0),
        lags=lags,
    )


def _with_free_jobs_whole(jobs: JobTable, factors: tuple[float, ...], is_limited: np.ndarray) -> JobTable:
    """With the factors applied. Contention slows all tasks alike, so a job that meets no limit can be one task."""
    is_free = np.bincount(jobs.job, is_limited[jobs.server]) == 0
    lasts = jobs.first[1:][is_free] - 1
    server, time, delay, needs = jobs.server.copy(), jobs.times(factors), jobs.delay.copy(), jobs.needs.copy()
    server[lasts], time[lasts], delay[lasts], needs[lasts] = NO_SERVER, jobs.lone_times(factors)[is_free], 0, 0
    is_kept = ~is_free[jobs.job]
    after = jobs.after[np.repeat(is_kept, jobs.needs)]
    is_kept[lasts] = True
    sizes = np.where(is_free, 1, jobs.sizes)
    return JobTable(jobs.names, sizes, server[is_kept], time[is_kept], delay[is_kept], needs[is_kept], after)
