"""The third kind of model: the log's own jobs, each whole, on servers that the log shows the limits of."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....models.common.caching import cached_property
from ....models.distributions.families import TIME_RANGE, Deterministic, Distribution
from ....models.systems.graph_servers import GraphServer
from ....models.systems.job_tables import NO_SERVER, JobTable, in_blocks
from ....models.systems.keys import UNLIMITED
from ....models.systems.workloads import Workload
from ..logs.slots import Slots
from .contention import Contention
from .machines import Machine

SHARED_HOST = "shared"


@dataclass(frozen=True, eq=False)
class MeasuredJobs:
    """``jobs`` has the times with any slowdown undone. A server in ``hosts`` uses that entry of ``slots``."""

    jobs: JobTable
    slots: Mapping[str, Slots]
    hosts: Mapping[str, str]
    contention: Contention
    machines: Mapping[str, Machine]

    @classmethod
    def of(
        cls,
        jobs: JobTable,
        slots: Mapping[int, Slots],
        shared: Slots | None,
        contention: Contention,
        machines: Mapping[str, Machine],
    ) -> Self:
        """With only the servers that these jobs use."""
        used = np.flatnonzero(np.bincount(jobs.server + 1)[1:])
        own = {jobs.names[server]: slots[server] for server in used.tolist()}
        server = np.where(jobs.server == NO_SERVER, NO_SERVER, np.searchsorted(used, jobs.server))
        jobs = JobTable(list(own), jobs.sizes, server, jobs.time, jobs.delay, jobs.needs, jobs.after, jobs.requests)
        for name in _in_circles(jobs):
            own[name] = own[name] if own[name].is_given else Slots(UNLIMITED, False, False, own[name].peak)
        machines = {name: each for name, each in machines.items() if own.keys() & set(each.servers)}
        if not shared:
            return cls(jobs, own, {}, contention, machines)
        host = SHARED_HOST
        while host in own:
            host += "_"
        callers = {jobs.names[outer] for outer, _ in jobs.nestings}
        hosts = {name: host for name, each in own.items() if isinstance(each.concurrency, int) and name not in callers}
        others = {name: each for name, each in own.items() if name not in hosts}
        return cls(jobs, others | ({host: shared} if hosts else {}), hosts, contention, machines)

    @cached_property
    def servers(self) -> dict[str, GraphServer]:
        """Where cores or contention explain how the times grow, a limit that was never met is left out."""
        servers = {name: GraphServer(host=host) for name, host in self.hosts.items()}
        placed = {server: name for name, machine in self.machines.items() for server in machine.servers}
        is_explained = self.contention.value or self.machines
        for name, slots in self.slots.items():
            concurrency = UNLIMITED if is_explained and not slots.is_certain else slots.concurrency
            servers[name] = GraphServer(concurrency=concurrency, machine=placed.get(name))
        return dict(sorted(servers.items()))

    @cached_property
    def idle(self) -> Workload:
        return self.system(Deterministic(TIME_RANGE[1]), None)

    @property
    def work(self) -> float:
        return self.idle.works[self.idle.bottleneck]

    @property
    def busiest_machine(self) -> str | None:
        return self.servers[self.idle.bottleneck].machine

    @property
    def busiest_slots(self) -> Slots:
        """A machine's cores count as a limit that the log shows."""
        if machine := self.busiest_machine:
            return Slots(round(self.machines[machine].cores), True, True)
        return self.slots[self.idle.bottleneck]

    @property
    def replay_cost(self) -> float:
        return len(self.jobs.time) / len(self.jobs)

    def system(self, arrival: Distribution, unit: str | None) -> Workload:
        cores = {name: machine.cores for name, machine in self.machines.items()}
        return Workload(arrival, self.jobs, self.servers, machines=cores, unit=unit, contention=self.contention.value)

    @cached_property
    def _replayed_jobs(self) -> JobTable:
        """Where nothing is limited, only each job's whole time matters, which is far quicker to resample."""
        if self.work:
            return self.jobs
        zeros = np.zeros(len(self.jobs), int)
        return JobTable(self.jobs.names, zeros + 1, zeros, self.idle.lone_time.values, zeros, zeros, [])

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        """What another log might have given; and then ``count`` jobs from that, since a replay draws none."""
        size, contention = len(self.jobs), self.contention
        jobs = self._replayed_jobs.of_jobs(in_blocks(rng, size, size)[in_blocks(rng, size, count)])
        if contention.value:
            trial = contention.drawn(rng)
            jobs, contention = jobs.scaled(trial.factor), Contention.known(max(trial.contention, 1e-9))
        machines = {}
        factors: dict[str, float] = {}
        for name, machine in self.machines.items():
            cores = machine.drawn(rng)
            machines[name] = Machine(machine.servers, cores.number)
            factors |= dict.fromkeys(machine.servers, cores.factor)
        if factors:
            jobs = jobs.with_times(jobs.times(tuple(factors.get(name, 1.0) for name in jobs.names)), jobs.delay)
        return dataclasses.replace(self, jobs=jobs, contention=contention, machines=machines)


def _in_circles(jobs: JobTable) -> list[str]:
    """The servers that come to call themselves. The real ones did not deadlock, so what seems their limit is none."""
    if not jobs.nestings:
        return []
    outer, inner = np.transpose(jobs.nestings)
    calls = sparse.csr_array((np.ones(len(outer)), (outer, inner)), shape=(len(jobs.names),) * 2)
    labels = csgraph.connected_components(calls, connection="strong")[1]
    return [jobs.names[server] for server in np.unique(outer[labels[outer] == labels[inner]])]
