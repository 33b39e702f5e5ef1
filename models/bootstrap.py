"""The uncertainty that comes from having only a finite sample of measured times."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .distributions import Distribution, Empirical, with_mean
from .errors import ForkcalError
from .networks import Network, Station, System
from .predictors.protocol import Prediction

# A larger sample is resampled at this size, and the spread scaled down: the m-out-of-n bootstrap.
MOST_RESAMPLED = 100_000


def with_sampling_intervals(
    prediction: Prediction, system: System, resamples: int, predict: Callable[[System], Prediction]
) -> Prediction:
    """The prediction with 95% percentile intervals from resampling each empirical law of ``system``.

    The load is held fixed: the arrival rate moves with a resample's mean. Otherwise a busy system's interval
    would be swamped by resamples that overload it, which says nothing about the law's shape.
    """
    services = system._services if isinstance(system, Network) else (system.service,)
    samples = [law for law in dict.fromkeys((system.arrival, *services)) if isinstance(law, Empirical)]
    if not samples:
        return prediction
    rng, rows = np.random.default_rng(0), []
    for _ in range(resamples):
        try:
            found = predict(_resampled(system, {law: _draw(law, rng) for law in samples}))
        except ForkcalError:
            continue
        rows.append(_figures(found))
    if len(rows) < 0.9 * resamples:
        note = "Too many resamples of the measured times fall outside the predictor's domain for a sampling interval."
        return dataclasses.replace(prediction, warnings=(*prediction.warnings, note))
    centre = np.array(_figures(prediction))
    shrink = np.sqrt(min(MOST_RESAMPLED / min(len(law.values) for law in samples), 1))
    ends = centre + shrink * (np.quantile(rows, [0.025, 0.975], axis=0, method="median_unbiased") - centre)
    mean, *tails = ((float(low), float(high)) for low, high in ends.T)
    levels = len(prediction.quantiles)
    return dataclasses.replace(
        prediction,
        sampling_interval=mean,
        quantile_sampling_intervals=dict(zip(prediction.quantiles, tails[:levels], strict=True)),
        share_sampling_intervals=dict(zip(prediction.share_over, tails[levels:], strict=True)),
    )


def _figures(found: Prediction) -> list[float]:
    return [found.mean, *found.quantiles.values(), *found.share_over.values()]


def _draw(law: Empirical, rng: np.random.Generator) -> Distribution:
    return Empirical(rng.choice(law.values, min(len(law.values), MOST_RESAMPLED)))


def _resampled(system: System, drawn: dict[Distribution, Distribution]) -> System:
    arrival = drawn.get(system.arrival, system.arrival)
    if isinstance(system, Network):
        stations = {name: Station(drawn.get(s.service, s.service), s.after) for name, s in system.stations.items()}
        work = max(station.service.mean for station in stations.values())
        return dataclasses.replace(system, arrival=with_mean(arrival, work / system.rho), stations=stations)
    service = drawn.get(system.service, system.service)
    gap = system.arrival.mean * service.mean / system.service.mean
    return dataclasses.replace(system, arrival=with_mean(arrival, gap), service=service)
