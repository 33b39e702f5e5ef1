"""The uncertainty that comes from having only a finite sample of measured times."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..common.arrays import Array
from ..common.errors import ForkcalError, OverloadError
from ..distributions.families import Distribution, Empirical
from ..distributions.joint import Joint, Pooled
from ..distributions.summaries import Counted, Histogram
from ..predictors.predictions import Prediction
from ..systems.kinds import System, has_limited_servers
from ..systems.transforms import laws_of, with_laws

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

    def drawn(self, count: int, keeps_load: bool) -> Iterator[System | None]:
        """At the system's load, or else at its arrival rate; ``None`` for one that is overloaded."""
        rng = np.random.default_rng(0)
        for _ in range(count):
            try:
                jobs: dict[int, np.ndarray] = {}
                drawn = {law: _drawn(law, rng, {} if law is self.system.arrival else jobs) for law in self.samples}
                table = self.jobs and self.jobs.resampled(rng, math.ceil(len(self.jobs) * self.shrink**2))
                yield with_laws(self.system, drawn, keeps_load, table)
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


def with_sampling_intervals(
    prediction: Prediction, resamples: Resamples, count: int, predict: Callable[[System], Prediction]
) -> Prediction:
    """The prediction with 95% percentile intervals from ``count`` resamples.

    The load is held fixed: the arrival rate moves with a resample's mean. Otherwise a busy system's interval
    would be swamped by resamples that overload it, which says nothing about the law's shape.
    """
    rows = []
    for system in filter(None, resamples.drawn(count, keeps_load=True)):
        try:
            rows.append(_figures(predict(system)))
        except ForkcalError:
            continue
    if len(rows) < ENOUGH * count:
        return dataclasses.replace(prediction, warnings=(*prediction.warnings, TOO_FEW))
    # A rough simulation shares its noise with the resamples, so they are set against that.
    departures = central_range(np.array(rows)) - _figures(predict(resamples.system))
    ends = np.maximum(_figures(prediction) + resamples.shrink * departures, 0)
    mean, *tails = ((float(low), float(high)) for low, high in ends.T)
    levels = len(prediction.quantiles)
    shares = [(low, min(high, 1.0)) for low, high in tails[levels:]]
    return dataclasses.replace(
        prediction,
        sampling_interval=mean,
        quantile_sampling_intervals=dict(zip(prediction.quantiles, tails[:levels], strict=True)),
        share_sampling_intervals=dict(zip(prediction.share_over, shares, strict=True)),
    )


def _figures(found: Prediction) -> list[float]:
    return [found.mean, *found.quantiles.values(), *found.share_over.values()]
