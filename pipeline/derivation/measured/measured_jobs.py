"""The third kind of model: the log's own jobs, each whole, on servers that the log shows the limits of."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.distributions.families import TIME_RANGE, Deterministic, Distribution
from ....models.systems.job_tables import JobTable
from ....models.systems.keys import UNLIMITED
from ....models.systems.workloads import ServerKeys, Workload
from ..logs.slots import Slots
from ..regular.kinds import Replay
from .contention import Contention


@dataclass(frozen=True, eq=False)
class MeasuredJobs:
    """``jobs`` has the times with the contention undone. A server in ``hosts`` uses that entry of ``slots``."""

    jobs: JobTable
    slots: Mapping[str, Slots]
    hosts: Mapping[str, str]
    contention: Contention

    @cached_property
    def servers(self) -> dict[str, ServerKeys]:
        """Where contention explains how the times grow, a limit that was never met is left out."""
        servers = {name: ServerKeys(host=host) for name, host in self.hosts.items()}
        for name, slots in self.slots.items():
            servers[name] = ServerKeys(
                slots.concurrency if slots.is_certain or not self.contention.value else UNLIMITED
            )
        return dict(sorted(servers.items()))

    @cached_property
    def idle(self) -> Workload:
        return self.system(Deterministic(TIME_RANGE[1]), None)

    @property
    def work(self) -> float:
        return self.idle.works[self.idle.bottleneck]

    @property
    def busiest_slots(self) -> Slots:
        return self.slots[self.idle.bottleneck]

    @property
    def replay_cost(self) -> float:
        return 15 * len(self.jobs.time) / len(self.jobs)

    def system(self, arrival: Distribution, unit: str | None) -> Workload:
        return Workload(arrival, self.jobs, self.servers, unit=unit, contention=self.contention.value)

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        """What another log might have given; and then ``count`` jobs from that, since a replay draws none."""
        jobs, contention = self.jobs.resampled(rng, len(self.jobs)).resampled(rng, count), self.contention
        if contention.value:
            trial = contention.drawn(rng)
            jobs, contention = jobs.scaled(trial.factor), Contention.known(max(trial.contention, 1e-9))
        return dataclasses.replace(self, jobs=jobs, contention=contention)

    def replay(self, arrivals: Array, rng: np.random.Generator) -> Replay:
        from ...engine.events.replay import replayed

        waits, times = replayed(self.idle, arrivals, int(rng.integers(len(self.jobs)))).T
        return Replay(arrivals + waits, arrivals + times)
