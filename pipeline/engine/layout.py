"""A system as the engine sees it: stations, laws, and what theory already knows about them."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...models.distributions import Distribution, Empirical
from ...models.networks import System
from ...models.queueing.single_queue import SingleQueue, lumpiness, solve_server
from ...models.queueing.tails import maximum_of, tabulate
from ...models.shapes import Array
from ...models.systems import ForkJoin
from .draws import MOST_ROWS, Bank
from .kernels import Graph
from .lone_queues import LoneQueues, Server
from .sampling import bank_of

# Solving more distinct queues than this would cost more than it saves: for the mean, and for a tail.
MOST_SOLVES, MOST_SOLVES_FOR_TAILS = 16, 1024
# The relative error of the tabulated integrals behind a control's expectation.
TABLE_ERROR = 3e-5
# A law has long tasks if one in a million takes this many times the mean.
LONG_TASK = 100


class Layout:
    """Stations in topological order, with times in units of the longest mean service time."""

    def __init__(
        self, system: System, checkpoints: Sequence[int] = (), replay: bool = False, for_tails: bool = False
    ) -> None:
        self.system, self.arrival, self.replay = system, system.arrival, replay
        self.most_solves = MOST_SOLVES_FOR_TAILS if for_tails else MOST_SOLVES
        self.predecessors: Sequence[Sequence[int]]
        if isinstance(system, ForkJoin):
            self.services, self.predecessors = (system.service,) * system.k, ((),) * system.k
            self.local_rates, self.local_service = system._local_rates, system._local_service
        else:
            self.services, self.predecessors = system._services, system._predecessors
            self.local_rates, self.local_service = (0.0,) * len(self.services), self.services[0]
        self.size = len(self.services)
        self.checkpoints = sorted({*checkpoints, self.size})
        self.servers: dict[Server, list[int]] = {}  # each kind of station, and the positions of those like it
        for position, server in enumerate(zip(self.services, self.local_rates, strict=True)):
            self.servers.setdefault(server, []).append(position)
        self.laws = list(dict.fromkeys([*(law for law, _ in self.servers), self.local_service]))
        self.unit = max(law.mean for law in self.laws)
        self.is_parallel = not any(self.predecessors)
        self.tasks_per_job = self.size + sum(self.local_rates) * self.arrival.mean

    def compiled(self) -> tuple[Bank, Graph]:
        position = {law: index + 1 for index, law in enumerate(self.laws)}
        local_gaps = [1 / (rate * self.unit) if rate else 0 for rate in self.local_rates]
        graph = Graph(
            np.array(_batches([position[law] for law in self.services]), np.uint32),
            np.cumsum([0, *map(len, self.predecessors)]).astype(np.uint32),
            np.array([index for earlier in self.predecessors for index in earlier], np.uint32),
            self._square_weights.astype(np.float32),
            np.array(local_gaps if any(local_gaps) else [], np.float32),
            position[self.local_service],
            np.array(self.checkpoints, np.uint64),
        )
        return bank_of([self.arrival, *self.laws], self.unit, self.replay), graph

    @property
    def is_solved(self) -> bool:
        """Whether the solver can, and should, give the law of each station as a lone queue."""
        if self.replay or (any(self.local_rates) and not self.arrival._is_exponential):
            return False
        return len(self.servers) <= self.most_solves

    @cached_property
    def queues(self) -> dict[Server, SingleQueue]:
        """Each kind of station as a GI/G/1 queue that the arrivals feed directly; needs ``is_solved``."""
        return {
            (law, rate): solve_server(self.arrival, law, rate, self.local_service)
            if rate
            else solve_server(self.arrival, law)
            for law, rate in self.servers
        }

    def servers_up_to(self, count: int) -> dict[Server, int]:
        """How many of the first ``count`` stations are of each kind."""
        return {server: bisect_left(places, count) for server, places in self.servers.items() if places[0] < count}

    def lone_queues(self, count: int) -> LoneQueues:
        servers = self.servers_up_to(count)
        groups = [(self.queues[server], alike) for server, alike in servers.items()]
        return LoneQueues(groups, [law for law, _ in servers], self.moves_as_one, lumpiness(self.arrival, self.laws))

    @property
    def moves_as_one(self) -> bool:
        return len(self.servers) == 1 and self.services[0]._is_constant and not any(self.local_rates)

    @property
    def starts_stationary(self) -> bool:
        """Whether every server can start from its own stationary law, leaving only their dependence to settle."""
        return self.is_parallel and self.is_solved

    def has_lone_controls(self, count: int) -> bool:
        """Whether the mean may lean on the solver. For one queue it must not, or the run would be no check on it."""
        return self.is_solved and count > 1 and not self.moves_as_one

    @cached_property
    def has_long_tasks(self) -> bool:
        return self.has_infinite_variance or any(law.survival(LONG_TASK * law.mean) > 1e-6 for law in self.laws)

    def controls(self, count: int) -> dict[str, tuple[float, float]]:
        """For the first ``count`` stations, the known means per job, each with its absolute error."""
        laws = self.services[:count]
        # The rare long tasks that decide a wait act through their squares.
        squares = float(self._square_weights[:count] @ [(1 + law.scv) * law.mean**2 for law in laws]) / self.unit
        known = {"service_sum": (sum(law.mean for law in laws), 0.0), "square_sum": (squares, 0.0)}
        if not self.replay:
            known["gap"] = self.arrival.mean, 0.0
        if self.has_lone_controls(count):
            lone = self.lone_queues(count)
            known["lone_sum"] = lone.mean_sum, lone.mean_sum * lone.error
        if self.is_parallel and count > 1 and len(self.laws) <= MOST_SOLVES:
            slowest = maximum_of([(tabulate(law), n) for law, n in Counter(laws).items()]).mean
            known["service_max"] = slowest, slowest * TABLE_ERROR
        return {name: (mean / self.unit, error / self.unit) for name, (mean, error) in known.items()}

    @cached_property
    def _square_weights(self) -> Array:
        drifts = np.array([self._drift(*server) for server in zip(self.services, self.local_rates, strict=True)])
        return drifts.min() / drifts

    def _drift(self, service: Distribution, rate: float) -> float:
        """The work that a busy server clears, on balance, for each job."""
        return self.arrival.mean * (1 - rate * self.local_service.mean) - service.mean

    @cached_property
    def relaxation_jobs(self) -> float:
        """The slowest server's relaxation time, 2σ²/μ² for the Brownian motion that its workload resembles."""
        gap, local = self.arrival.mean, self.local_service
        return max(
            2
            * (self.arrival.scv * gap**2 + law.scv * law.mean**2 + rate * gap * (1 + local.scv) * local.mean**2)
            / self._drift(law, rate) ** 2
            for law, rate in self.servers
        )

    @cached_property
    def warm_up_jobs(self) -> int:
        """Jobs to discard: some relaxation times, plus the time to clear a task from the far tail."""
        drift = min(self._drift(law, rate) for law, rate in self.servers)
        if self.starts_stationary:
            relaxations, tail_share = 1.5 + math.log(self.size) / 3, 0.05
        else:
            depth = 1.0 if isinstance(self.system, ForkJoin) else self.system._longest_path([1.0] * self.size)
            relaxations, tail_share = 4 + math.log(self.size) / 2 + depth / 2, 0.002
        long_task = max(_level_leaving(law, tail_share) for law in self.laws)
        burst = _longest_backlog(self.arrival, self.arrival.mean - drift) if self.replay else 0
        return math.ceil(8 + relaxations * self.relaxation_jobs + long_task / drift + 2 * burst)

    def _streams(self, stations: int) -> list[tuple[Distribution, float, float]]:
        """Each kind of task at the first stations: its law, how many come with a job, and its server's drift."""
        streams = []
        for (law, rate), count in self.servers_up_to(stations).items():
            streams.append((law, float(count), self._drift(law, rate)))
            if rate:
                streams.append((self.local_service, count * rate * self.arrival.mean, self._drift(law, rate)))
        return streams

    def _rarest_seen(self, law: Distribution, count: float, jobs: float) -> float:
        """The task that turns up about twice in ``jobs`` jobs."""
        return float(tabulate(law).quantile_of_max(max(1 - 2 / (jobs * max(count, self.size)), 0.5)))

    def unseen_tail(self, jobs: float) -> float:
        """Roughly what tasks too rare to turn up in ``jobs`` jobs would add to the mean response time."""
        total = 0.0
        for law, count, drift in self._streams(self.size):
            level = self._rarest_seen(law, count, jobs)
            total += count * (float(law._excess(level)) + law._excess_squared(level) / (2 * drift))
        return total

    def unseen_share(self, stations: int, jobs: float, x: Array) -> Array:
        """Roughly the share of jobs that those tasks would hold past ``x``: their own, and those queued behind."""
        total = np.zeros(len(x))
        for law, count, drift in self._streams(stations):
            tail, level = tabulate(law), np.maximum(x, self._rarest_seen(law, count, jobs))
            total += count * (tail.at(level) * (1 + (level - x) / drift) + tail.excess(level) / drift)
        return total

    @property
    def has_infinite_variance(self) -> bool:
        """Whether a service law lacks the fourth moment that the mean's central limit theorem needs."""
        return any(math.isinf(law._tail_moment(4, 0.0)) for law in self.laws)


def _batches(laws: Sequence[int]) -> list[tuple[int, int, int]]:
    """The runs of equal laws as (law, first, end), none longer than one draw can fill."""
    batches: list[tuple[int, int, int]] = []
    for row, law in enumerate(laws):
        joins = batches and batches[-1][0] == law and row - batches[-1][1] < MOST_ROWS
        batches.append((law, batches.pop()[1] if joins else row, row + 1))
    return batches


def _level_leaving(law: Distribution, share: float) -> float:
    """The level past which lies about ``share`` of the second moment, capped for power tails."""
    levels = law.mean * np.geomspace(1, 300 * (1 + law.scv), 40)
    heavy = law._tail_moment(2, levels) > share * law.mean**2 * (1 + law.scv)
    return float(levels[min(int(heavy.sum()), len(levels) - 1)])


def _longest_backlog(trace: Distribution, work: float) -> int:
    """The most jobs in one busy period if the trace, twice over, fed a server with constant service."""
    assert isinstance(trace, Empirical)
    walk = np.cumsum(work - np.tile(trace.values, 2))
    idle = np.flatnonzero(walk <= np.minimum.accumulate(walk))
    return int(np.diff(np.r_[idle, len(walk)]).max())
