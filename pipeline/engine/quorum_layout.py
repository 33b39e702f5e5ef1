"""A parallel system with slots, a quorum, a pool or tied tasks, as the engine sees it."""

import math
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.distributions.families import Distribution
from ...models.systems.fork_join import ForkJoin
from .layout import FEWEST_WARM_UP_JOBS, Layout, unqueued_law
from .timescales import RareTasks


class QuorumLayout(Layout):
    """A system that cancels needs its ``saturation`` for its timescales, unless its load is light."""

    usual_tasks = 15 * 10**8
    system: ForkJoin
    handles = ("concurrency", "wait_for", "cancel", "correlation", "slowdown", "pool", "joint", "delays")

    @property
    def moves_as_one(self) -> bool:
        is_tied = self.laws[0].is_constant or self.system.correlation == 1
        return len(self.servers) == 1 and is_tied and not self.local_rate

    @property
    def starts_stationary(self) -> bool:
        return False

    def drawn_laws(self, count: int) -> tuple[list[Distribution], Array]:
        """Before any slowdown."""
        return [self.system.service] * self.tasks, np.ones(self.tasks)

    def longest_service(self, laws: Sequence[Distribution]) -> float | None:
        """With no queue it is the answer, which a run is to check."""
        is_of_use = self.wait_for == self.tasks > 1 and math.isfinite(self.slots[0])
        return unqueued_law(self.system).mean if is_of_use else None

    @cached_property
    def warm_up_jobs(self) -> int:
        return FEWEST_WARM_UP_JOBS if math.isinf(self.slots[0]) else super().warm_up_jobs

    @property
    def lasting_laws(self) -> Sequence[Distribution]:
        # A cancelled task lasts no longer than its job.
        return [self._quorum_time] if self.system.cancels and not self.local_rate else self.laws

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        if self.wait_for == self.tasks:
            return super().rare_tasks(stations)
        # A quorum is late only if several of its tasks are.
        return [RareTasks(self._quorum_time, 1, 1, min(flow.clearing for flow in self.flows(stations)))]

    @cached_property
    def _quorum_time(self) -> Distribution:
        """The time of a job that waits nowhere, on the slowest server that it may have to wait for."""
        return unqueued_law(self.system).scaled(sorted(self.system.factors)[self.wait_for - self.tasks - 1])
