"""The uncertainty that comes from having only a finite sample of measured times."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.errors import NotCoveredError, OverloadError
from ..distributions.families import Distribution, Empirical
from ..distributions.joint import Joint, Pooled
from ..distributions.summaries import Counted, Histogram
from ..systems.clients import Clients
from ..systems.kinds import System, has_limited_servers
from ..systems.transforms import laws_of, with_laws
from .sensitivity import Figures, Measure

RESAMPLES = 40
LARGEST = 1e100  # a ratio that stands for an overload
# A larger sample is resampled at this size, and the spread scaled down: the m-out-of-n bootstrap.
MOST_RESAMPLED = 100_000
# Where each resample is simulated: how many there are at most, and how precise each run is.
MOST_SIMULATED, TOLERANCE = 40, 0.02
# An interval needs an answer for this share of the resamples.
ENOUGH = 0.9
TOO_FEW = "Too many resamples of the measured times fall outside the predictor's domain for a sampling interval."


class Resamples:
    """Systems like the given one, with each measured law drawn again from itself, a whole job at a time.

    Laws of as many measurements, such as the columns of one file, are taken to be of the same jobs.
    """

    def __init__(self, system: System, keeps_arrivals: bool = False) -> None:
        self.system = system
        self.samples = [law for law in laws_of(system, not keeps_arrivals) if _size(law) > 1]
        self.jobs = system.jobs

    def __bool__(self) -> bool:
        return bool(self.samples or self.jobs)

    @property
    def shrink(self) -> float:
        """The sample's spread over that of the resamples."""
        size = len(self.jobs.time) if self.jobs else min(map(_size, self.samples))
        return float(np.sqrt(min(MOST_RESAMPLED / size, 1)))

    def affordable(self, count: int) -> int:
        """So many simulations at most. Measured jobs that queue are costly, having many tasks each."""
        return min(count, MOST_SIMULATED // 2) if self.jobs and has_limited_servers(self.system) else count

    def drawn(self, count: int) -> Iterator[System | None]:
        """At the system's load; ``None`` for one that is overloaded."""
        rng = np.random.default_rng(0)
        for _ in range(count):
            try:
                jobs: dict[int, np.ndarray] = {}
                drawn = {law: _drawn(law, rng, {} if law is self.system.arrival else jobs) for law in self.samples}
                table = self.jobs and self.jobs.resampled(rng, math.ceil(len(self.jobs) * self.shrink**2))
                yield with_laws(self.system, drawn, True, table)
            except OverloadError:
                yield None


def _size(law: Distribution) -> float:
    """How many measurements the law was made of; 0 if it is not measured, or does not say."""
    if isinstance(law, Counted | Histogram):
        return float(law.counts.sum()) if np.array_equal(law.counts, np.round(law.counts)) else 0
    if isinstance(law, Joint | Pooled):
        return len(law.rows)
    return len(law.values) if isinstance(law, Empirical) else 0


def _drawn(law: Distribution, rng: np.random.Generator, jobs: dict[int, np.ndarray]) -> Distribution:
    """``jobs`` keeps the choice that was made for each size of sample."""
    size = int(min(_size(law), MOST_RESAMPLED))
    if isinstance(law, Counted | Histogram):
        return law.recounted(rng.multinomial(size, law.counts / law.counts.sum()).astype(float))
    if (count := int(_size(law))) not in jobs:
        jobs[count] = rng.choice(count, size)
    if isinstance(law, Joint | Pooled):
        return law.of_jobs(jobs[count])
    return Empirical(cast(Empirical, law).values[jobs[count]])


def central_range(values: Array) -> Array:
    """The 2.5% and 97.5% points of each column."""
    return np.quantile(values, [0.025, 0.975], axis=0, method="median_unbiased")


@dataclass(frozen=True, eq=False)
class Spread:
    """``at_load`` has, by resample and figure, the figure over the system's own.

    Each resample has the arrival rate that keeps the load, which is ``rates`` times the system's.
    """

    system: System
    measure: Measure
    at_load: Array
    rates: Array

    @classmethod
    def of(
        cls, system: System, measure: Measure, count: int, keeps_arrivals: bool, is_simulated: bool, notes: list[str]
    ) -> "Spread | None":
        """``None`` if no law is measured."""
        resamples = Resamples(system, keeps_arrivals)
        if not (resamples and (count := resamples.affordable(min(count, MOST_SIMULATED) if is_simulated else count))):
            return None
        # A rough simulation shares its noise with the resamples, so they are set against that.
        own, rows = _figures(system, measure), []
        for drawn in resamples.drawn(count):
            with contextlib.suppress(NotCoveredError):
                rate = system.arrival.mean / (drawn or system).arrival.mean if math.isfinite(system.arrival.mean) else 1
                rows.append([*_ratios(drawn, measure, own), rate])
        if len(rows) < ENOUGH * count:
            notes.append(TOO_FEW)
            return None
        table = np.array(rows) ** resamples.shrink
        return cls(system, measure, table[:, :-1], table[:, -1])

    def at_rate(self, system: System | None = None) -> Array:
        """The same at the arrival rate of the ``system``, where a resample's mean moves the load too."""
        system, (low, high) = system or self.system, central_range(self.rates)
        if high - low < 1e-6 or isinstance(system.arrival, Clients):
            return self.at_load
        own, gaps, ratios = _figures(system, self.measure), sorted({min(low, 1), 1, max(high, 1)}), []
        for gap in gaps:
            try:
                other = dataclasses.replace(system, arrival=system.arrival.scaled(gap))
                ratios.append(_ratios(other, self.measure, own))
            except (OverloadError, NotCoveredError):
                ratios.append(np.full(len(own), LARGEST if gap < 1 else 1.0))
        return self.at_load * np.exp([np.interp(self.rates, gaps, logs) for logs in np.log(ratios).T]).T

    def ranges(self, own: Figures, ratios: Array) -> dict[str, tuple[float, float]]:
        """For each of a system's ``own`` figures."""
        return {name: self.range_of(own[name] * column) for name, column in zip(own, ratios.T, strict=True)}

    def range_of(self, values: ArrayLike, are_rates: bool = False) -> tuple[float, float]:
        """Of one value for each resample. If they ``are_rates`` at the load, each has the resample's own."""
        low, high = central_range(np.minimum(np.multiply(values, self.rates if are_rates else 1), LARGEST))
        return float(low), float(high) if high < math.sqrt(LARGEST) else math.inf


def _figures(system: System, measure: Measure) -> Array:
    return np.array(list(measure(system).values()))


def _ratios(system: System | None, measure: Measure, own: Array) -> Array:
    try:
        figures = _figures(system, measure) if system else np.full(len(own), math.inf)
    except OverloadError:
        figures = np.full(len(own), math.inf)
    return np.clip(
        np.divide(figures, own, out=np.ones(len(own)), where=(own > 0) & (own < math.inf)), 1 / LARGEST, LARGEST
    )
