"""The uncertainty that comes from having only a finite sample of measured times."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from .distributions import TIME_RANGE, Deterministic, Distribution, Empirical, Shifted, with_mean
from .errors import ForkcalError, OverloadError
from .joint import Joint
from .networks import Network, System, local_load
from .predictors.protocol import Prediction
from .shapes import Array

# A larger sample is resampled at this size, and the spread scaled down: the m-out-of-n bootstrap.
MOST_RESAMPLED = 100_000
# Where each resample is simulated: how many there are at most, and how precise each run is.
MOST_SIMULATED, TOLERANCE = 40, 0.02
# An interval needs an answer for this share of the resamples.
ENOUGH = 0.9
TOO_FEW = "Too many resamples of the measured times fall outside the predictor's domain for a sampling interval."


class Resamples:
    """Systems like the given one, with each measured law drawn again from itself. A joint law's rows stay whole."""

    def __init__(self, system: System, keeps_arrivals: bool = False) -> None:
        self.system = system
        services = system._services if isinstance(system, Network) else (system.service,)
        laws = dict.fromkeys(map(_unshifted, services if keeps_arrivals else (system.arrival, *services)))
        self.samples = [law for law in laws if isinstance(law, Empirical | Joint)]

    @property
    def shrink(self) -> float:
        """The sample's spread over that of the resamples."""
        return float(np.sqrt(min(MOST_RESAMPLED / min(len(_items(law)) for law in self.samples), 1)))

    def drawn(self, count: int, keeps_load: bool) -> Iterator[System | None]:
        """At the system's load, or else at its arrival rate; ``None`` for one that is overloaded."""
        rng = np.random.default_rng(0)
        for _ in range(count):
            try:
                yield self._system({law: _drawn(law, rng) for law in self.samples}, keeps_load)
            except OverloadError:
                yield None

    def _system(self, drawn: Mapping[Distribution, Distribution], keeps_load: bool) -> System:
        def again(law: Distribution) -> Distribution:
            return Shifted(again(law.law), law.shift) if isinstance(law, Shifted) else drawn.get(law, law)

        system, never = self.system, Deterministic(TIME_RANGE[1])
        idle: System
        if isinstance(system, Network):
            stations = {name: dataclasses.replace(s, service=again(s.service)) for name, s in system.stations.items()}
            idle = dataclasses.replace(system, arrival=never, stations=stations)
        else:
            idle = dataclasses.replace(system, arrival=never, service=again(system.service))
        is_loaded = keeps_load and system.rho > local_load(idle)
        gap = 1 / idle.rate_at(system.rho) if is_loaded else system.arrival.mean
        return dataclasses.replace(idle, arrival=with_mean(again(system.arrival), gap))


def _unshifted(law: Distribution) -> Distribution:
    return _unshifted(law.law) if isinstance(law, Shifted) else law


def _items(law: Empirical | Joint) -> Array:
    return law.rows if isinstance(law, Joint) else law.values


def _drawn(law: Empirical | Joint, rng: np.random.Generator) -> Distribution:
    items = _items(law)
    chosen = rng.choice(len(items), min(len(items), MOST_RESAMPLED))
    return Joint(items[chosen]) if isinstance(law, Joint) else Empirical(items[chosen])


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
