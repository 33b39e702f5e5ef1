"""The two kinds of model for jobs that are all alike, each with a row of times for every job that it was fitted on."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ....models.common.arrays import Array
from ....models.distributions.families import Distribution, Empirical
from ....models.distributions.joint import Joint, Pooled
from ....models.systems.fork_join import ForkJoin
from ....models.systems.keys import slots_of
from ....models.systems.networks import Network, Station
from ..logs.slots import Slots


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
        """The tasks of a job."""
        return self.k

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        rows = rng.integers(len(self.times), size=len(self.times))
        delays = None if self.delays is None else self.delays[rows]
        return dataclasses.replace(self, times=self.times[rows], delays=delays)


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


Regular = Parallel | Graph
