"""Capacity answers: the highest rate or the largest fan-out that meets a target, and the best split."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from . import checks
from .calibration import Calibration, load
from .distributions import Distribution, Shifted
from .errors import InputError
from .networks import System, check_system
from .predictors.protocol import Prediction
from .systems import ForkJoin, check_law

# The searches stay inside the shipped surrogate's domain.
HIGHEST_LOAD, LARGEST_K = 0.95, 1024
LIGHTEST_SHARE = 1e-4


@dataclass(frozen=True)
class Plan:
    """The chosen ``system``, and the ``value`` there of the mean or quantile, with its 95% ``interval``.

    If the target cannot be met, ``feasible`` is false and these are the best that can be achieved.
    """

    feasible: bool
    system: System
    value: float
    interval: tuple[float, float] | None
    target: float | None
    quantile: float | None
    prediction: Prediction
    warnings: tuple[str, ...]

    @property
    def rate(self) -> float:
        """Jobs for each unit of time."""
        return 1 / self.system.arrival.mean


class _Search:
    def __init__(self, target: float | None, quantile: float | None, calibration: Calibration | None) -> None:
        self.target = None if target is None else checks.number("target", target, ends="(]")
        self.levels = checks.quantile_levels(quantile)
        self.predict = functools.cache(functools.partial((calibration or load()).predict, quantiles=self.levels))

    def value(self, system: System) -> float:
        found = self.predict(system)
        return found.quantiles[self.levels[0]] if self.levels else found.mean

    def meets(self, system: System) -> bool:
        return self.target is None or self.value(system) <= self.target

    def plan(self, system: System, *notes: str) -> Plan:
        found, level = self.predict(system), self.levels[0] if self.levels else None
        interval = found.interval if level is None else found.quantile_intervals.get(level)
        return Plan(
            self.meets(system), system, self.value(system), interval, self.target, level, found, found.warnings + notes
        )


def max_rate(
    system: System, target: float, quantile: float | None = None, calibration: Calibration | None = None
) -> Plan:
    """The highest arrival rate at which the mean, or the ``quantile``, is at most ``target``."""
    check_system(system)
    search = _Search(checks.number("target", target, ends="(]"), quantile, calibration)
    idle = system._local_load if isinstance(system, ForkJoin) else 0.0
    if idle >= HIGHEST_LOAD:
        raise InputError(f"Local traffic alone loads a server to {idle:g}, and plans stay below {HIGHEST_LOAD:g}.")
    lightest = idle + LIGHTEST_SHARE * (1 - idle)
    if not search.meets(system.at_load(lightest)):
        return search.plan(system.at_load(lightest))
    if search.meets(system.at_load(HIGHEST_LOAD)):
        return search.plan(
            system.at_load(HIGHEST_LOAD),
            f"The target is still met at a load of {HIGHEST_LOAD:g}, the highest searched.",
        )
    # Aiming a hair low, and keeping the best load that passed, leaves the answer on the right side.
    passed = [lightest]

    def miss(rho: float) -> float:
        if search.meets(system.at_load(rho)):
            passed.append(rho)
        return target * (1 - 1e-5) / max(search.value(system.at_load(rho)), 1e-12 * target) - 1

    if miss(lightest) > 0:
        optimize.brentq(miss, lightest, HIGHEST_LOAD, xtol=1e-9, rtol=1e-6)
    return search.plan(system.at_load(max(passed)))


def max_fan_out(
    system: ForkJoin, target: float, quantile: float | None = None, calibration: Calibration | None = None
) -> Plan:
    """The largest K at which the mean, or the ``quantile``, is at most ``target``; each task keeps its size."""
    if not isinstance(system, ForkJoin) or (system.local and isinstance(system.local.rate, tuple)):
        raise InputError("A fan-out can be planned only for equal parallel servers.")
    search = _Search(checks.number("target", target, ends="(]"), quantile, calibration)
    meets, fails = 1, LARGEST_K + 1
    while fails - meets > 1:
        k = (meets + fails) // 2
        meets, fails = (k, fails) if search.meets(dataclasses.replace(system, k=k)) else (meets, k)
    notes = [f"The target is still met at K = {LARGEST_K}, the largest searched."] * (meets == LARGEST_K)
    return search.plan(dataclasses.replace(system, k=meets), *notes)


def best_split(
    arrival: Distribution,
    work: Distribution,
    overhead: float,
    target: float | None = None,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    unit: str | None = None,
) -> Plan:
    """The K with the lowest mean or ``quantile``, when each task takes an independent ``work`` / K + ``overhead``."""
    check_law("arrival", arrival)
    check_law("work", work)
    overhead, search = checks.number("overhead", overhead), _Search(target, quantile, calibration)
    room = HIGHEST_LOAD * arrival.mean - overhead
    if room * LARGEST_K < work.mean:
        raise InputError(
            f"No K up to {LARGEST_K} keeps the load below {HIGHEST_LOAD:g}; lower the arrival rate or the overhead."
        )

    def split(k: int) -> ForkJoin:
        share = work.scaled(1 / k)
        return ForkJoin(k, arrival, Shifted(share, overhead) if overhead else share, unit=unit)

    best = _lowest(lambda k: search.value(split(k)), max(int(np.ceil(work.mean / room - 1e-9)), 1), LARGEST_K)
    notes = [f"The response time is still falling at K = {LARGEST_K}, the largest searched."] * (best == LARGEST_K)
    return search.plan(split(best), *notes)


def _lowest(value: Callable[[int], float], low: int, high: int) -> int:
    """The integer with the lowest value, by ever finer grids around the best so far."""
    while True:
        grid = list(range(low, high + 1)) if high - low < 7 else sorted({round(k) for k in np.geomspace(low, high, 7)})
        best = min(range(len(grid)), key=lambda index: value(grid[index]))
        if high - low < 7:
            return grid[best]
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
