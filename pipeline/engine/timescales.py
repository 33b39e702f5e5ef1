"""How long a system remembers its past, and what its rarest tasks would add to a run that misses them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...models.common.arrays import Array
from ...models.distributions.families import Distribution, Empirical
from ...models.queueing.tails import tabulate
from ...models.systems.fork_join import Server

USUAL_JOBS = 2e7  # of a run of the event kernel


@dataclass(frozen=True)
class Flow:
    """The work that reaches one kind of server: a ``share`` of the jobs, which are ``gap`` apart on average."""

    server: Server
    slots: float
    share: float
    gap: float
    kept: float = 1.0  # the share of a task's work that is done before it is cancelled

    @property
    def drift(self) -> float:
        """The work that each slot of a busy server clears, on balance, for each job."""
        server = self.server
        local_load = server.local_rate * server.local_service.mean / self.slots
        return self.gap * (1 - local_load) - self.share * self.kept * server.service.mean / self.slots

    def relaxation_jobs(self, arrival_scv: float) -> float:
        """2σ²/μ² for the Brownian motion that the workload resembles."""
        if math.isinf(self.slots):
            return 0.0
        law, rate, local = self.server.service, self.server.local_rate, self.server.local_service
        own = self.share * (law.scv + (1 - self.share)) * (self.kept * law.mean / self.slots) ** 2
        locals_ = rate * self.gap * (1 + local.scv) * (local.mean / self.slots) ** 2
        return 2 * (arrival_scv * self.gap**2 + own + locals_) / self.drift**2

    @property
    def clearing(self) -> float:
        """The drift that clears the queue behind a very long task; infinite if the other slots keep up meanwhile."""
        return self.slots * self.drift if self.slots * self.drift <= self.gap else math.inf


@dataclass(frozen=True)
class Saturation:
    """How a system that cancels gets through a backlog: the mean and the variance of the time that a job adds."""

    gap: float
    variance: float
    stderr: float  # of `gap`
    kept: float  # `gap` over what it would be without cancel

    def relaxation_jobs(self, arrival: Distribution) -> float:
        return 2 * (arrival.scv * arrival.mean**2 + self.variance) / (arrival.mean - self.gap) ** 2


@dataclass(frozen=True)
class RareTasks:
    """One kind of long task: its law, how many come with a job, and the drift that clears the queue behind it."""

    law: Distribution
    count: float
    among: int  # the draws for each job, of this kind or like it
    drift: float
    timeout: float = math.inf  # no job waits for it longer

    @property
    def is_cut_short(self) -> bool:
        """A timeout that next to no task reaches leaves the tail as hard to see as it was."""
        return self.timeout < math.inf and self.timeout < self.rarest_seen(USUAL_JOBS)

    def rarest_seen(self, jobs: float) -> float:
        """The task that turns up about twice in ``jobs`` jobs."""
        return float(tabulate(self.law).quantile_of_max(max(1 - 2 / (jobs * max(self.count, self.among)), 0.5)))


def mean_past(kind: RareTasks, level: float) -> float:
    """For a far ``level``: what the times past it add to the mean, with the jobs behind them (Pakes, 1975)."""
    return kind.count * (float(kind.law.excess(level)) + kind.law.excess_squared(level) / (2 * kind.drift))


def unseen_mean(kinds: Sequence[RareTasks], jobs: float) -> float:
    """Roughly what tasks too rare to turn up in ``jobs`` jobs would add to the mean response time."""
    total = 0.0
    for kind in kinds:
        most = kind.timeout * unseen_share([kind], jobs, np.zeros(1))[0] if kind.timeout < math.inf else math.inf
        total += min(mean_past(kind, kind.rarest_seen(jobs)), most)
    return total


def unseen_share(kinds: Sequence[RareTasks], jobs: float, x: Array) -> Array:
    """Roughly the share of jobs that those tasks would hold past ``x``: their own, and those queued behind."""
    total = np.zeros(len(x))
    for kind in kinds:
        tail, level = tabulate(kind.law), np.maximum(x, kind.rarest_seen(jobs))
        total += kind.count * (tail.at(level) * (1 + (level - x) / kind.drift) + tail.excess(level) / kind.drift)
    return total


@lru_cache(maxsize=64)
def level_leaving(law: Distribution, share: float) -> float:
    """The level past which lies about ``share`` of the second moment, capped for power tails."""
    levels = law.mean * np.geomspace(1, 300 * (1 + law.scv), 40)
    heavy = law.tail_moment(2, levels) > share * law.mean**2 * (1 + law.scv)
    return float(levels[min(int(heavy.sum()), len(levels) - 1)])


def longest_backlog(trace: Distribution, work: float) -> int:
    """The most jobs in one busy period if the trace, twice over, fed a server with constant service."""
    assert isinstance(trace, Empirical)
    walk = np.cumsum(work - np.tile(trace.values, 2))
    idle = np.flatnonzero(walk <= np.minimum.accumulate(walk))
    return int(np.diff(np.r_[idle, len(walk)]).max())
