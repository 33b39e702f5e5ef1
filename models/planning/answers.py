"""What every plan returns, and how it is made from a search."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..calibration import measured, sensitivity
from ..common import checks
from ..common.errors import InputError, OverloadError
from ..predictors.predictions import Prediction
from ..systems.clients import Clients
from ..systems.evidence import Evidence
from ..systems.fork_join import ForkJoin
from ..systems.kinds import System
from ..systems.stability import overloaded
from .search import Search, Spread, last_that_holds

RESAMPLES = 40
# A figure this many times its target misses it, whatever resampling would say.
FAR_FROM_TARGET = 2
# One within this share of it is what set the answer.
NEAR_TARGET = 0.9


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
        unhedged: For the best hedge, the plan with none.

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
    unhedged: "Plan | None" = None

    @property
    def rate(self) -> float:
        """Jobs for each unit of time."""
        return self.prediction.throughput or 1 / self.system.arrival.mean

    @property
    def load(self) -> float:
        """The system's ``rho``; for clients, what their throughput makes it."""
        is_closed = isinstance(self.system.arrival, Clients)
        return self.system.rho + is_closed * (1 - self.system.rho) * self.rate / self.system.rate_at(1)


def plan_at(
    search: Search,
    system: System,
    target: float | None,
    answer: float | None = None,
    interval: tuple[float, float] | None = None,
    summary_warnings: Iterable[str] | None = None,
) -> Plan:
    """Without ``summary_warnings`` of the answer itself, it warns of those of the figure there."""
    found, value = search.predict(system), search.figure(system)
    if summary_warnings is None:
        summary_warnings = sensitivity.summary_warnings(
            system, search.calibration.measure(search.levels), {search.name: value}
        )
    feasible: bool | None = target is None or search.value(system) <= target
    if target and value <= target < search.value(system) < math.inf:
        verb = "fail" if found.is_of_successes else "time out"
        search.notes.append(
            f"{found.failed:.3%} of the jobs {verb}, and none of those counts as meeting the target; the "
            f"{search.name} leaves room for {100 * search.most_missed:.3g}%."
        )
    if (
        target
        and feasible
        and found.failed
        and found.is_of_successes
        and value < NEAR_TARGET * target < search.value(system)
    ):
        search.notes.append(
            f"Failures set this answer as much as times do: {found.failed:.3%} of the jobs fail, none of those counts "
            f"as meeting the target, and the {search.name} leaves room for {100 * search.most_missed:.3g}%."
        )
    if target and not feasible and (floor := noise_floor(search, system, target)):
        feasible = None
        search.notes.append(floor)
    warnings = tuple(dict.fromkeys((*found.warnings, *search.notes, *summary_warnings)))
    answered = (answer, interval if search.interval(system) else None) if feasible else (None, None)
    return Plan(
        feasible, system, value, search.figure_interval(system), target, search.level, found, warnings, *answered
    )


def noise_floor(search: Search, best: System, target: float) -> str | None:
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
    elif interval and is_of_rate and plan.target:
        surest = evidence.surest_rate(rate, plan.target, plan.quantile)
        interval = min(interval[0], surest), max(interval[1], evidence.boldest_rate(rate))
    if interval and is_of_rate and plan.target and measured.is_as_measured(plan.system):
        interval = interval[0], max(min(interval[1], evidence.first_miss(plan.target, plan.quantile)), rate)
    lead = evidence.warnings(rate, plan.system.unit, True, not isinstance(plan.system.arrival, Clients))
    lead += evidence.of_figures([plan.quantile])
    fewest = plan.fewest and with_evidence(plan.fewest, evidence)
    return dataclasses.replace(plan, warnings=(*lead, *plan.warnings), answer_interval=interval, fewest=fewest)


def checked_target(target: float) -> float:
    return checks.number("target", target, ends="(]")


class Counts:
    """Systems that differ in one whole number, from ``safe``, the fastest, to ``risky``."""

    def __init__(self, search: Search, build: Callable[[int], System], safe: int, risky: int) -> None:
        self.search, self.build, self.safe, self.risky = search, build, safe, risky

    def system(self, count: int) -> System | None:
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
            return plan_at(search, self.build(self.safe), target)

        @functools.cache
        def spread(count: int) -> Spread | None:
            return search.spread(self.build(count), keeps_load=False)

        def end_meets(side: int, count: int) -> bool:
            system = self.system(count)
            return system is not None and search.ends(system, spread(answer if keeps_spread else count))[side] <= target

        may = last_that_holds(functools.partial(end_meets, 0), answer, self.risky, answer) or answer
        surely = last_that_holds(functools.partial(end_meets, 1), self.safe, answer, answer) or beyond
        return plan_at(search, self.build(answer), target, answer, (min(may, surely), max(may, surely)))


def parallel_only(system: object, what: str) -> ForkJoin:
    if not isinstance(system, ForkJoin):
        raise InputError(f"{what} can be planned only for equal parallel servers.")
    return system


def noted(plan: Plan, note: str) -> Plan:
    return dataclasses.replace(plan, warnings=(*plan.warnings, note))
