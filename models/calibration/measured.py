"""What was measured binds the answers for a derived or a tuned system."""

import dataclasses
import functools
import hashlib
import math
from typing import Any

import numpy as np

from ..common.errors import OverloadError
from ..common.units import rate_text
from ..predictors.predictions import Levels, Prediction, Times
from ..systems import parameters
from ..systems.axis_names import kind_of, time_power
from ..systems.binding import CLIENTS, RATE, Binding, Curve, Level
from ..systems.clients import CLOSED, Clients
from ..systems.kinds import System, full_rate
from ..systems.outcomes import Outcome, outcome_fields
from .alternatives import is_as_fitted

CURVES = "load_test"
# A file's numbers are rounded, so within this share they are the same.
SAME = 2e-3
# The share of jobs past a time is corrected as this quantile is.
SHARE_LEVEL = 0.95
BAND_POINTS = 1000
_OF_LAWS = (*parameters.SHARED, *CLOSED, "service_mean", "local_mean", "mean", "work", "wait")


def binding_for(system: System, **fields: Any) -> Binding:
    return Binding(full_rate(system), system.unqueued_mean, _options(system), _settings(system), **fields)


def _options(system: System) -> tuple[str, ...]:
    return tuple(sorted(set(system.extras) - {CLIENTS}))


@functools.lru_cache(maxsize=16)
def _settings(system: System) -> str:
    """Without the numbers of its laws, which a file rounds. Times count in lone jobs, so that the unit is no matter."""
    axes = (axis for axis in parameters.axes_of(system) if parameters.is_number(axis) and kind_of(axis) not in _OF_LAWS)
    numbers = [
        f"{parameters.value_of(system, axis) / system.unqueued_mean ** time_power(axis):.2g}"
        if time_power(axis)
        else f"{parameters.value_of(system, axis):.4g}"
        for axis in sorted(axes)
    ]
    return "c" + hashlib.sha256(" ".join(numbers).encode()).hexdigest()[:7]


def _binding(system: System) -> Binding | None:
    """Nothing was measured under a schedule."""
    return system.evidence.binding if system.evidence and not system.schedule else None


def is_as_measured(system: System) -> bool:
    """Whether nothing but its load has been changed."""
    if not (system.evidence and (binding := system.evidence.binding)):
        return False
    pairs = [(full_rate(system), binding.full_rate), (system.unqueued_mean, binding.lone_mean)]
    pairs += [(system.arrival.think_mean, binding.think)] if isinstance(system.arrival, Clients) else []
    return (
        (_options(system), _settings(system)) == (binding.options, binding.settings)
        and all(math.isclose(*pair, rel_tol=SAME) for pair in pairs)
        and all(is_as_fitted(system, *number) for number in system.evidence.fitted if number[0] != "think")
    )


def load_of(system: System, binding: Binding) -> tuple[str, float]:
    """Its clients; or the rate at which the measured system would be as busy as this one is."""
    if isinstance(system.arrival, Clients):
        return CLIENTS, system.arrival.count
    room = full_rate(system) / binding.full_rate if math.isfinite(binding.full_rate) else 1.0
    return RATE, 1 / (system.arrival.mean * (1.0 if math.isclose(room, 1, rel_tol=SAME) else room))


def check_limit(system: System) -> None:
    """An ``OverloadError`` at a load that overloaded the real system."""
    if not (system.evidence and (binding := _binding(system))) or _options(system) != binding.options:
        return
    axis, load = load_of(system, binding)
    if load < binding.limits.get(axis, math.inf):
        return
    told = f"The system is overloaded here: in the {system.evidence.source} it"
    if axis == RATE:
        raise OverloadError(f"{told} got through no more than {rate_text(binding.limits[axis], system.unit, 3)}.")
    if is_as_measured(system):
        raise OverloadError(f"{told} failed requests with {binding.limits[axis]:,.0f} clients.")


def slowest_seen(system: System, level: Level) -> float:
    """The worst that a figure was measured to be at this load or less; 0 if the system has been changed."""
    if not (system.evidence and (binding := _binding(system)) and is_as_measured(system)):
        return 0.0
    return system.evidence.slowest_up_to(*load_of(system, binding), level)


def factor_for(system: System, level: Level) -> float:
    """What brings the model's figure to the measured one. It stays as it was at the last load that was measured."""
    if not (binding := _binding(system)):
        return 1.0
    axis, load = load_of(system, binding)
    if not (curve := next((each for each in binding.corrections if each.axis == axis), None)):
        return 1.0
    if level in curve.figures or not curve.levels:
        return float(curve.at(load, level if level in curve.figures else None)[0])
    return float(curve.between(load, level or 0.5)[0])


def corrected(system: System, found: Prediction, over: Times) -> Prediction:
    """``found`` has the shares past ``over``, each divided by the factor for ``SHARE_LEVEL``."""
    factors = {level: factor_for(system, level) for level in (None, *found.quantiles)}

    def scaled(ends: tuple[float, float], level: Level) -> tuple[float, float]:
        return ends[0] * factors[level], ends[1] * factors[level]

    levels, asked = sorted(found.quantiles), dict(zip(found.share_over, over, strict=True))
    rising = np.maximum.accumulate([found.quantiles[level] * factors[level] for level in levels] or [0.0])
    mean = Outcome(found.mean * factors[None], found.interval and scaled(found.interval, None))
    is_timed_by_mean = isinstance(system.arrival, Clients) and not found.failed
    return dataclasses.replace(
        found,
        mean=mean.value,
        interval=mean.interval,
        quantiles={level: float(rising[levels.index(level)]) for level in found.quantiles},
        quantile_intervals={level: scaled(ends, level) for level, ends in found.quantile_intervals.items()},
        share_over={asked[time]: share for time, share in found.share_over.items()},
        share_over_intervals={asked[time]: ends for time, ends in found.share_over_intervals.items()},
        **outcome_fields(system, mean, {"hedged": found.outcome("hedged")}) if is_timed_by_mean else {},
    )


def curve_for(system: System, levels: Levels) -> Curve | None:
    """The one that answers for the system at any load of its kind, if there is one."""
    binding, arrival = _binding(system), system.arrival
    if not (binding and binding.curves and is_as_measured(system)):
        return None
    axis = CLIENTS if isinstance(arrival, Clients) else RATE if arrival.is_exponential else None
    curve = next((each for each in binding.curves if each.axis == axis), None)
    if curve and all(curve.levels and curve.levels[0] <= level <= curve.levels[-1] for level in levels):
        return curve
    return None


def from_curves(system: System, levels: Levels) -> Prediction | None:
    if not (system.evidence and (binding := _binding(system)) and (curve := curve_for(system, levels))):
        return None
    axis, load = load_of(system, binding)
    if axis == CLIENTS and load > curve.loads[-1]:
        return None
    figures = {None: curve.at(load, None)} | {level: curve.between(load, level) for level in levels}
    if math.isinf(figures[None][0]):
        low, middle, high = (rate_text(capacity(curve, row), system.unit, 3) for row in (2, 0, 1))
        raise OverloadError(
            f"The system is overloaded here, or likely so: the load test puts the highest rate that it can take at "
            f"about {middle} ({low} to {high})."
        )
    values = {level: float(each[0]) for level, each in figures.items()}
    ends = {level: (float(each[1]), float(each[2])) for level, each in figures.items()}
    failed = system.evidence.failed_at(axis, load)
    return Prediction(
        values[None],
        ends[None],
        {level: max(values[each] for each in levels if each <= level) for level in levels},
        CURVES,
        "approximation",
        unit=system.unit,
        quantile_predictor=CURVES if levels else None,
        quantile_intervals={level: ends[level] for level in levels},
        **outcome_fields(system, Outcome(values[None], ends[None]), {"failed": Outcome(failed, (failed, failed))}),
    )


def capacity(curve: Curve, row: int = 0) -> float:
    """The rate at which a row of the curve has no end."""
    return float(curve.loads[np.argmax(np.isinf(curve.figures[None][row])) or -1])


def rates_within_band(system: System, curve: Curve, target: float, level: Level) -> tuple[float, float]:
    """Where the two ends of the curve's band reach a target for the last time."""
    rates = np.linspace(0, curve.loads[-1], BAND_POINTS)
    band = np.transpose([curve.between(rate, level) if level else curve.at(rate, None) for rate in rates])
    low, high = (float(rates[np.flatnonzero(np.r_[True, ends[1:] <= target])[-1]]) for ends in band[:0:-1])
    return max(low, system.evidence.highest_rate_that_met(target, level) if system.evidence else 0), high


def rate_interval(
    system: System, rate: float, ends: tuple[float, float] | None, target: float, level: Level
) -> tuple[float, float] | None:
    """That of a plan's ``rate``: no surer than the evidence, and not past a rate that was seen to miss the target."""
    evidence = system.evidence
    assert evidence
    if not evidence.tells_capacity:
        ends = min(evidence.highest_rate_that_met(target, level), rate), math.inf
    elif ends:
        ends = min(ends[0], evidence.surest_rate(rate, target, level)), max(ends[1], evidence.boldest_rate(rate))
    if ends and is_as_measured(system):
        return ends[0], max(min(ends[1], evidence.first_miss(target, level)), rate)
    return ends
