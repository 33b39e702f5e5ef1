"""The two kinds of model for jobs that are all alike, each with a row of times for every job that it was fitted on."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ....models.common.arrays import Array
from ....models.distributions.families import Distribution, Empirical
from ....models.distributions.joint import Joint, Pooled
from ....models.systems.fork_join import ForkJoin, normal_correlation
from ....models.systems.keys import slots_of
from ....models.systems.networks import Network, Station
from ..logs.slots import Slots
from .kernels import pick_servers, start_tasks


class Replay(NamedTuple):
    """For each job of a replay, when its first task started and when it ended."""

    first_start: Array
    finish: Array


@dataclass(frozen=True, eq=False)
class Parallel:
    """Parallel servers. The ``times`` are one law if there is a ``correlation``, and else drawn as whole rows."""

    times: Array  # before any slowdown
    delays: Array | None
    correlation: float | None
    servers: list[str]  # those of the log, in the model's order
    pool: int
    slowdown: tuple[float, ...]
    slots: Slots
    wait_for: int

    @property
    def k(self) -> int:
        return self.times.shape[1]

    @property
    def work(self) -> float:
        """The time that a job takes of each slot of the busiest server, on average."""
        means = self.times.mean(axis=0) if self.correlation is None and self.pool == self.k else self.times.mean()
        return float(np.max(means * self._factors)) * self.k / self.pool / slots_of(self.slots.concurrency)

    @property
    def busiest_slots(self) -> Slots:
        return self.slots

    @property
    def _factors(self) -> Array:
        return np.r_[self.slowdown, np.ones(self.pool - len(self.slowdown))]

    def system(self, arrival: Distribution, unit: str | None) -> ForkJoin:
        return ForkJoin(
            self.k,
            arrival,
            Joint(self.times, self.delays) if self.correlation is None else Pooled(self.times),
            unit=unit,
            concurrency=self.slots.concurrency,
            wait_for=self.wait_for,
            correlation=self.correlation or 0.0,
            slowdown=self.slowdown,
            pool=self.pool,
        )

    @property
    def replay_cost(self) -> float:
        """For a job, in tasks of a plain loop."""
        return self.k

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        rows = rng.integers(len(self.times), size=len(self.times))
        delays = None if self.delays is None else self.delays[rows]
        return dataclasses.replace(self, times=self.times[rows], delays=delays)

    def replay(self, arrivals: Array, rng: np.random.Generator) -> Replay:
        count, rows = len(arrivals), rng.integers(len(self.times), size=len(arrivals))
        work = self.times[rows] if self.correlation is None else self._correlated_times(count, rng)
        servers = np.tile(np.arange(self.k, dtype=np.int32), (count, 1))
        if self.pool > self.k:
            pick_servers(rng.random(servers.shape), np.arange(self.pool, dtype=np.int32), servers)
        work *= self._factors[servers]
        starts = _starts(arrivals, servers, work, self.slots.concurrency)
        if self.delays is not None:
            starts += self.delays[rows]
        ends = np.partition(starts + work, self.wait_for - 1)[:, self.wait_for - 1]
        return Replay(starts.min(axis=1), ends)

    def _correlated_times(self, count: int, rng: np.random.Generator) -> Array:
        if not self.correlation:
            return rng.choice(self.times.ravel(), (count, self.k))
        shared = normal_correlation(self.correlation)
        common, own = rng.standard_normal((count, 1)), rng.standard_normal((count, self.k))
        scores = shared**0.5 * common + (1 - shared) ** 0.5 * own
        places = np.minimum((special.ndtr(scores) * self.times.size).astype(np.int64), self.times.size - 1)
        return np.sort(self.times, axis=None)[places]


class Stage(NamedTuple):
    """A station of a network. One that stands for a delay has unlimited slots and is no server of the log."""

    name: str
    after: list[int]
    slots: Slots
    is_server: bool = True


@dataclass(frozen=True, eq=False)
class Graph:
    """A network, with a column of ``times`` for each of its ``stages``, which come after all that they wait for."""

    times: Array
    stages: list[Stage]

    @property
    def work(self) -> float:
        return float(np.max(self._works))

    @property
    def busiest_slots(self) -> Slots:
        return self.stages[int(np.argmax(self._works))].slots

    @property
    def _works(self) -> Array:
        return self.times.mean(axis=0) / np.array([slots_of(stage.slots.concurrency) for stage in self.stages], float)

    def system(self, arrival: Distribution, unit: str | None) -> Network:
        stations = {
            stage.name: Station(
                Empirical(times), [self.stages[each].name for each in stage.after], stage.slots.concurrency
            )
            for stage, times in zip(self.stages, self.times.T, strict=True)
        }
        return Network(arrival, stations, unit=unit)

    @property
    def replay_cost(self) -> float:
        return len(self.stages)

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        return dataclasses.replace(self, times=self.times[rng.integers(len(self.times), size=len(self.times))])

    def replay(self, arrivals: Array, rng: np.random.Generator) -> Replay:
        count = len(arrivals)
        ends, first_start = np.empty((len(self.stages), count)), np.full(count, np.inf)
        for place, stage in enumerate(self.stages):
            ready = ends[stage.after].max(axis=0) if stage.after else arrivals
            order, work = np.argsort(ready, kind="stable"), rng.choice(self.times[:, place], (count, 1))
            starts = _starts(ready[order], np.zeros((count, 1), np.int32), work, stage.slots.concurrency)
            ends[place, order] = (starts + work)[:, 0]
            if stage.is_server:
                first_start[order] = np.minimum(first_start[order], starts[:, 0])
        return Replay(first_start, ends.max(axis=0))


Regular = Parallel | Graph


def _starts(ready: Array, servers: np.ndarray, work: Array, concurrency: int | str) -> Array:
    starts = np.repeat(ready[:, None], servers.shape[1], axis=1)
    if slots_of(concurrency) < len(ready):
        start_tasks(ready, servers, work, np.full((servers.max() + 1, int(concurrency)), ready[0]), starts)
    return starts
