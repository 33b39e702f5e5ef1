"""Capacity answers: the rate, fan-out, concurrency or quorum that just meets a target, and the best split."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..calibration import sensitivity
from ..calibration.calibration import Calibration
from ..common import checks
from ..common.errors import InputError, OverloadError
from ..distributions.families import Distribution, Shifted
from ..distributions.joint import Joint
from ..predictors.protocol import Prediction
from ..systems.evidence import Evidence
from ..systems.fork_join import ForkJoin, check_law
from ..systems.keys import MAX_CONCURRENCY, UNLIMITED
from ..systems.networks import System, check_system
from ..systems.stability import overloaded
from .rate_search import RateSearch
from .search import HIGHEST_LOAD, Search, Spread, last_that_holds

LARGEST_K = 1024  # the shipped surrogate's
RESAMPLES = 40
# A figure this many times its target misses it, whatever resampling would say.
FAR_FROM_TARGET = 2
SPLIT_KEYS = ("concurrency", "correlation", "slowdown", "pool")


@dataclass(frozen=True)
class Plan:
    """A capacity answer, as ``max_rate`` and the other plans return it. ``rate`` is its system's arrival rate.

    Attributes:
        feasible: Whether the target can be met. If not, the plan is the best that can be achieved. ``None`` if even
            that misses the target by less than its own noise, so that nobody can tell.
        system: The system at the answer.
        value: The mean or the quantile there.
        interval: That figure's 95% interval, if its error was measured.
        target: The response time to stay within.
        quantile: The target's level, or ``None`` for the mean.
        prediction: The whole ``Prediction`` at the answer.
        warnings: Why not to trust it, if there is a reason.
        answer: The rate or the count that was asked for, if the plan is feasible.
        answer_interval: Its 95% interval. For a derived system whose log cannot tell the capacity, a rate's runs from
            the highest logged rate that met the target to no upper end, and a count has none past the logged rates.
        fewest: For a split with a target, the plan with the fewest servers that meets it.

    Example:
        >>> from forkcal.models import ForkJoin, max_rate
        >>> plan = max_rate(ForkJoin.from_moments(k=2, rho=0.5), target=1)
        >>> plan.feasible, plan.answer, round(plan.value, 2)
        (False, None, 1.5)
    """

    feasible: bool | None
    system: System
    value: float
    interval: tuple[float, float] | None
    target: float | None
    quantile: float | None
    prediction: Prediction
    warnings: tuple[str, ...]
    answer: float | None = None
    answer_interval: tuple[float, float] | None = None
    fewest: "Plan | None" = None

    @property
    def rate(self) -> float:
        """Jobs for each unit of time."""
        return 1 / self.system.arrival.mean


def _plan(
    search: Search,
    system: System,
    target: float | None,
    answer: float | None = None,
    interval: tuple[float, float] | None = None,
    summary_warnings: Iterable[str] | None = None,
) -> Plan:
    """Without ``summary_warnings`` of the answer itself, it warns of those of the figure there."""
    found, value = search.predict(system), search.value(system)
    if summary_warnings is None:
        summary_warnings = sensitivity.summary_warnings(
            system, search.calibration.measure(search.levels), {search.name: value}
        )
    feasible: bool | None = target is None or value <= target
    if target and not feasible and (floor := _noise_floor(search, system, target)):
        feasible = None
        search.notes.append(floor)
    warnings = tuple(dict.fromkeys((*found.warnings, *search.notes, *summary_warnings)))
    answered = (answer, interval if search.interval(system) else None) if feasible else (None, None)
    return Plan(feasible, system, value, search.interval(system), target, search.level, found, warnings, *answered)


def _noise_floor(search: Search, best: System, target: float) -> str | None:
    """A warning if the target lies within the interval of the ``best`` figure that any answer could give."""
    if search.value(best) > FAR_FROM_TARGET * target:
        return None
    low, high = search.ends(best, search.spread(best, keeps_load=True))
    if not low <= target <= high:
        return None
    return (
        f"The target lies within the noise of the floor: at best, the {search.name} is between {low:.4g} and "
        f"{high:.4g}{f' {best.unit}' if best.unit else ''}. So it cannot be told whether the target can be met."
    )


def with_evidence(plan: Plan, evidence: Evidence | None, is_of_rate: bool = False) -> Plan:
    """The plan for a derived system: led by what its log showed, and no surer than that."""
    if evidence is None:
        return plan
    rate, interval = plan.answer if is_of_rate and plan.answer else plan.rate, plan.answer_interval
    if plan.answer is not None and not evidence.tells_capacity:
        if is_of_rate and plan.target:
            interval = min(evidence.highest_rate_that_met(plan.target, plan.quantile), plan.answer), math.inf
        elif evidence.holds is False or evidence.is_past(rate):
            interval = None
    lead = evidence.warnings(rate, plan.system.unit, is_plan=True)
    fewest = plan.fewest and with_evidence(plan.fewest, evidence)
    return dataclasses.replace(plan, warnings=(*lead, *plan.warnings), answer_interval=interval, fewest=fewest)


def _checked_target(target: float) -> float:
    return checks.number("target", target, ends="(]")


def max_rate(
    system: System,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The highest arrival rate that meets a target.

    Args:
        system: A ``ForkJoin`` or a ``Network``. Its arrivals keep their shape.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is in jobs for each unit of time.

    Example:
        >>> from forkcal.models import ForkJoin, max_rate
        >>> round(max_rate(ForkJoin.from_moments(k=1, rho=0.5), target=5).answer, 3)
        0.8
    """
    check_system(system)
    plan = _rate_plan(system, _checked_target(target), Search(quantile, calibration, bootstrap))
    return with_evidence(plan, system.evidence, is_of_rate=True)


def _rate_plan(system: System, target: float, search: Search) -> Plan:
    if math.isinf(system.rate_at(1)):
        search.notes.append("With unlimited concurrency no task waits, so the arrival rate makes no difference.")
        is_sure = search.ends(system, search.spread(system, keeps_load=False))[1] <= target
        return _plan(search, system, target, math.inf, (math.inf if is_sure else 0.0, math.inf))
    rates = RateSearch(search, system)
    odds = rates.highest_within(target)
    if odds is None:
        return _plan(search, rates.at(rates.lightest), target)
    if odds == rates.highest:
        search.notes.append(f"The target is still met at a load of {rates.at(odds).rho:.3g}, the highest searched.")

    def highest_rate(other: System) -> sensitivity.Figures:
        again = RateSearch(Search(search.level, search.calibration.roughly(sensitivity.TOLERANCE), 0), other)
        return {sensitivity.RATE: again.rate(again.highest_within(target) or 0.0)}

    summary_warnings = sensitivity.summary_warnings(
        rates.at(rates.lightest), highest_rate, {sensitivity.RATE: rates.rate(odds)}
    )
    interval = rates.interval(odds, target)
    if interval and not interval[0] and (floor := _noise_floor(search, rates.at(rates.lightest), target)):
        search.notes.append(floor)
    return _plan(search, rates.at(odds), target, rates.rate(odds), interval, summary_warnings)


class _Counts:
    """Systems that differ in one whole number, from ``safe``, the fastest, to ``risky``."""

    def __init__(self, search: Search, build: Callable[[int], ForkJoin], safe: int, risky: int) -> None:
        self.search, self.build, self.safe, self.risky = search, build, safe, risky

    def system(self, count: int) -> ForkJoin | None:
        """``None`` if it is unstable, or too nearly so to search."""
        try:
            system = self.build(count)
        except OverloadError:
            return None
        return system if self.search.is_in_reach(system) else None

    def value(self, count: int) -> float:
        system = self.system(count)
        return self.search.value(system) if system else math.inf

    def plan(self, target: float, start: int, beyond: float, keeps_spread: bool = False) -> Plan:
        """``beyond`` stands for an interval's end where not even the safest count is sure to meet the target.

        With ``keeps_spread`` the load is much the same at every count, so the answer's resamples serve for all.
        """
        search = self.search
        answer = last_that_holds(lambda count: self.value(count) <= target, self.safe, self.risky, start)
        if answer is None:
            if not self.system(self.safe):
                cause = f"Even at best the load is past {search.highest_load:g} of capacity, the highest searched"
                raise overloaded(cause, search.capacity(self.build(self.safe))[0], self.build(self.safe).unit)
            return _plan(search, self.build(self.safe), target)

        @functools.cache
        def spread(count: int) -> Spread | None:
            return search.spread(self.build(count), keeps_load=False)

        def end_meets(side: int, count: int) -> bool:
            system = self.system(count)
            return system is not None and search.ends(system, spread(answer if keeps_spread else count))[side] <= target

        may = last_that_holds(functools.partial(end_meets, 0), answer, self.risky, answer) or answer
        surely = last_that_holds(functools.partial(end_meets, 1), self.safe, answer, answer) or beyond
        return _plan(search, self.build(answer), target, answer, (min(may, surely), max(may, surely)))


def _parallel(system: object, what: str) -> ForkJoin:
    if not isinstance(system, ForkJoin):
        raise InputError(f"{what} can be planned only for equal parallel servers.")
    return system


def max_fan_out(
    system: ForkJoin,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The largest K that meets a target.

    Args:
        system: A ``ForkJoin``. Each task keeps its size, a job may do without as many replies as before, and a pool
            stays as it is.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is K.

    Example:
        >>> from forkcal.models import ForkJoin, max_fan_out
        >>> max_fan_out(ForkJoin.from_moments(k=2, rho=0.5), target=4).answer
        4
    """
    system = _parallel(system, "A fan-out")
    has_pool, spare = system.pool > system.k, system.k - system.wait_for
    if isinstance(system.service, Joint):
        raise InputError("A fan-out cannot be planned for a joint law, whose rows fix K.")
    if system.local and isinstance(system.local.rate, tuple) and not has_pool:
        raise InputError("A fan-out can be planned only for equal parallel servers.")

    def build(k: int) -> ForkJoin:
        return dataclasses.replace(system, k=k, wait_for=k - spare, pool=system.pool if has_pool else k)

    target, search = _checked_target(target), Search(quantile, calibration, bootstrap)
    least = max(spare + 1, 0 if has_pool else len(system.slowdown))
    most = max(min(system.pool, LARGEST_K) if has_pool else LARGEST_K, least)
    plan = _Counts(search, build, least, most).plan(target, system.k, 0, keeps_spread=not has_pool)
    if plan.answer == most:
        plan = _noted(plan, f"The target is still met at K = {most}, the largest searched.")
    return with_evidence(plan, system.evidence)


def _noted(plan: Plan, note: str) -> Plan:
    return dataclasses.replace(plan, warnings=(*plan.warnings, note))


def min_concurrency(
    system: ForkJoin,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The least ``concurrency`` that meets a target, at the system's rate.

    Args:
        system: A ``ForkJoin``, with any concurrency that can take its rate.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is the concurrency.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, min_concurrency
        >>> system = ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency="unlimited")
        >>> min_concurrency(system, target=1.3).answer
        8
    """
    system = _parallel(system, "The concurrency")
    target, search = _checked_target(target), Search(quantile, calibration, bootstrap)
    unlimited = dataclasses.replace(system, concurrency=UNLIMITED)
    if search.value(unlimited) > target:
        return with_evidence(_plan(search, unlimited, target), system.evidence)
    offered = MAX_CONCURRENCY * dataclasses.replace(system, concurrency=MAX_CONCURRENCY).rho
    # With this many slots, next to no task waits, however bursty the arrivals.
    plenty = min(math.ceil((4 * offered + 16) * (1 + system.arrival.scv)), MAX_CONCURRENCY)
    counts = _Counts(search, lambda slots: dataclasses.replace(system, concurrency=slots), plenty, 1)
    return with_evidence(counts.plan(target, math.ceil(offered + math.sqrt(offered)), math.inf), system.evidence)


def max_wait_for(
    system: ForkJoin,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The largest ``wait_for`` that meets a target, at the system's rate.

    Args:
        system: A ``ForkJoin``.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is the number of replies to wait for.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, max_wait_for
        >>> system = ForkJoin(10, Exponential(1), Exponential(1), concurrency="unlimited")
        >>> max_wait_for(system, target=2).answer
        9
    """
    system = _parallel(system, "A quorum")
    target, search = _checked_target(target), Search(quantile, calibration, bootstrap)
    counts = _Counts(search, lambda replies: dataclasses.replace(system, wait_for=replies), 1, system.k)
    return with_evidence(counts.plan(target, system.k - 1, 0), system.evidence)


def best_split(
    arrival: Distribution,
    work: Distribution,
    overhead: float,
    target: float | None = None,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    unit: str | None = None,
    bootstrap: int = RESAMPLES,
    **keys: Any,
) -> Plan:
    """The fastest K, when each of a job's tasks takes an independent ``work`` / K + ``overhead``.

    Args:
        arrival: The law of the time between jobs.
        work: The law of a whole job's work.
        overhead: The fixed time that each task adds.
        target: The response time to stay within, if there is one.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.
        unit: A label for the times, such as ``"ms"``.
        keys: Any of ``concurrency``, ``correlation``, ``slowdown`` and ``pool``.

    Returns:
        A ``Plan`` whose ``answer`` is K. With a target, its ``fewest`` has the fewest servers that meet it.

    Example:
        >>> from forkcal.models import Deterministic, Exponential, best_split
        >>> best_split(Exponential(10), Deterministic(16), overhead=0.5, pool=4, concurrency="unlimited").answer
        4
    """
    check_law("arrival", arrival)
    check_law("work", work)
    if unfit := keys.keys() - set(SPLIT_KEYS):
        raise InputError(
            f"A split does not go with {min(unfit)}; a job needs all its parts, and takes {checks.joined(SPLIT_KEYS)}."
        )
    overhead, search = checks.number("overhead", overhead), Search(quantile, calibration, bootstrap)
    target = None if target is None else _checked_target(target)

    def split(k: int) -> ForkJoin:
        share = work.scaled(1 / k)
        return ForkJoin(k, arrival, Shifted(share, overhead) if overhead else share, unit=unit, **keys)

    sizes, loads = _split_loads(arrival, work, overhead, keys)
    # The fastest K is seldom a busy one, and those are costly to simulate.
    usable = sizes[loads <= (HIGHEST_LOAD if loads.min() <= HIGHEST_LOAD else search.highest_load) * (1 + 1e-9)]
    if not len(usable):
        cause = (
            f"No K up to {sizes[-1]} keeps the load below {search.highest_load:g}, so lower the rate or the overhead"
        )
        raise overloaded(cause, 1 / (arrival.mean * loads.min()), unit)
    first, last = int(usable[0]), int(usable[-1])
    best = _lowest(lambda k: search.value(split(k)), first, last)
    highest = search.ends(split(best), search.spread(split(best), keeps_load=False))[1]

    def may_be_best(k: int) -> bool:
        return search.ends(split(k), None)[0] <= highest

    ends = [last_that_holds(may_be_best, best, end, best) or best for end in (first, last)]
    plan = _plan(search, split(best), target, best, (ends[0], ends[1]))
    if target is not None and plan.feasible:
        fewest = _Counts(search, split, best, int(sizes[0])).plan(target, first + 1, math.inf)
        plan = dataclasses.replace(plan, fewest=fewest)
    if ends[1] < sizes[-1]:
        return plan
    verb = "is still" if best == sizes[-1] else "may still be"
    return _noted(plan, f"The response time {verb} falling at K = {sizes[-1]}, the largest searched.")


def _split_loads(
    arrival: Distribution, work: Distribution, overhead: float, keys: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Every K that the keys allow, and the load at each."""
    has_pool = keys.get("pool") is not None
    widest = ForkJoin.from_moments(1 if has_pool else LARGEST_K, 0.5, **keys)
    sizes = np.arange(1 if has_pool else max(len(widest.slowdown), 1), min(widest.pool, LARGEST_K) + 1)
    load_of_unit_task = (sizes if has_pool else 1) / (widest.rate_at(1) * arrival.mean)
    return sizes, (work.mean / sizes + overhead) * load_of_unit_task


def _lowest(value: Callable[[int], float], low: int, high: int) -> int:
    """The integer with the lowest value, by ever finer grids around the best so far."""
    while True:
        grid = list(range(low, high + 1)) if high - low < 7 else sorted({round(k) for k in np.geomspace(low, high, 7)})
        best = min(range(len(grid)), key=lambda index: value(grid[index]))
        if high - low < 7:
            return grid[best]
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
