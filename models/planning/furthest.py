"""The one planner for a single number: how far it can go from its safe end while the target is met."""

import dataclasses
import functools
import math
from collections.abc import Callable

from ..calibration import measured, sensitivity, uncertainty
from ..common.errors import InputError, NotCoveredError, OverloadError
from ..common.units import rate_text
from ..systems.clients import Clients
from ..systems.dials import RATE, Dial, Span, dial_for
from ..systems.kinds import System, backlog_adds_work, has_limited_servers
from ..systems.stability import overloaded
from .answers import Plan, noise_floor, plan_at
from .real_search import LIGHTEST, RealSearch
from .search import Search, last_that_holds

# Each job of a run brings its local tasks, and at a lighter load than this those would be too many.
LIGHTEST_WITH_LOCAL = 1e-2
# More clients than this are not simulated one by one, since the noise hides the step from one to the next.
MOST_COUNTED_CLIENTS = 50
# For a system that takes any load, the rates searched are doubled up to so many times while the target is still met.
MOST_DOUBLINGS = 12
# A number that is no count is sought among so many values, or one in so many of them if it is simulated. The
# search's first step is one of so many in the whole range.
FINE_VALUES, SIMULATED_STRIDE, FIRST_STEPS = 20_001, 20, 50
# An interval that reaches this many times the answer has no upper end worth the search.
FAR = 5


def furthest(search: Search, system: System, axis: str, span: Span | None = None) -> Plan:
    if axis in (RATE, "clients") and not (span or has_limited_servers(system) or system.contention or system.schedule):
        what = "arrival rate makes" if axis == RATE else "clients make"
        search.notes.append(f"With unlimited concurrency no task waits, so the {what} no difference.")
        least = math.inf if search.ends(system)[1] <= search.limit else 0.0
        return plan_at(search, system, math.inf, (least, math.inf))
    if axis == RATE and not span:
        return _rate_plan(search, system)
    dial = dial_for(system, axis, span)
    counts = Counts(search, dial.setter(system))
    # More tasks than cores slow each other down, so the fastest concurrency may be a limited one.
    cores = getattr(system, "cores", None)
    if axis == "concurrency" and cores and counts.value(dial.safe) > search.limit:
        dial = dataclasses.replace(dial, safe=max(min(math.ceil(cores), dial.safe), dial.risky))
    if not dial.is_directed and counts.value(dial.risky) < counts.value(dial.safe):
        dial = dataclasses.replace(dial, safe=dial.risky, risky=dial.safe)
    if axis == "clients" and not span:
        plan = _clients_plan(search, system, dial)
    else:
        plan = counts.plan(dial) if dial.is_count else _real_plan(search, system, dial)
    if axis == "concurrency" and not (plan.feasible or span or cores):
        # The search's own upper end is arbitrary, so the best case to show is no limit at all.
        unlimited = counts.system(math.inf)
        if unlimited and search.value(unlimited) > search.limit:
            return plan_at(search, unlimited)
    if plan.answer == dial.risky and (span or axis != "wait_for") and (dial.risky > dial.safe or not dial.is_count):
        name = "K" if axis == "k" else axis
        return plan.noted(f"The target is still met at {name} = {dial.risky:,g}, the largest searched.")
    return plan


class Counts:
    """Systems that differ in one number."""

    def __init__(self, search: Search, build: Callable[[float], System]) -> None:
        self.search, self.build = search, build

    def system(self, number: float) -> System | None:
        """``None`` if it is unstable, or too nearly so to search."""
        try:
            system = self.build(number)
        except OverloadError:
            return None
        return system if self.search.is_in_reach(system) else None

    def value(self, number: float) -> float:
        return self.search.decide(system) if (system := self.system(number)) else math.inf

    def plan(self, dial: Dial, step: int = 1) -> Plan:
        search, safe, risky = self.search, round(dial.safe), round(dial.risky)
        answer = last_that_holds(lambda count: self.value(count) <= search.limit, safe, risky, round(dial.start), step)
        if answer is None and not self.system(safe):
            cause = f"Even at best the load is past {search.highest_load:g} of capacity, the highest searched"
            raise overloaded(cause, search.capacity(self.build(safe))[0], self.build(safe).unit)
        if answer is None:
            return plan_at(search, self.build(safe))

        search.sharpen(self.build(answer))

        def end_meets(side: int, count: int) -> bool:
            # The answer's resamples serve for all, since only the load differs.
            system = self.system(count) if math.isfinite(self.value(count)) else None
            return system is not None and search.ends(system, self.build(answer))[side] <= search.limit

        may = last_that_holds(functools.partial(end_meets, 0), answer, risky, answer) or answer
        surely = last_that_holds(functools.partial(end_meets, 1), safe, answer, answer)
        never = math.inf if safe > risky else 0
        ends = may, never if surely is None else surely
        return plan_at(search, self.build(answer), answer, (min(ends), max(ends)))


def _real_plan(search: Search, system: System, dial: Dial) -> Plan:
    values = dial.ladder(FINE_VALUES)
    start = min(range(FINE_VALUES), key=lambda place: abs(values[place] - dial.start))
    counts = Counts(search, lambda place: dial.setter(system)(values[round(place)]))
    if (first := counts.system(start)) and math.isfinite(search.value(first)) and search.predict(first).estimate:
        values, start = values[::SIMULATED_STRIDE], start // SIMULATED_STRIDE
    plan = counts.plan(Dial(dial.axis, 0, len(values) - 1, start), len(values) // FIRST_STEPS)
    if plan.answer is None:
        return plan
    ends = sorted(values[round(place)] for place in plan.answer_interval or ())
    return dataclasses.replace(plan, answer=values[plan.answer], answer_interval=(ends[0], ends[1]) if ends else None)


def _clients_plan(search: Search, system: System, dial: Dial) -> Plan:
    assert isinstance(system.arrival, Clients)
    if search.value(dial.setter(system)(1)) > search.limit:
        return plan_at(search, dial.setter(system)(1))
    # No more clients than half of these can meet the target, and the search starts there.
    most = min(max(2 * search.capacity(system)[0] * (system.arrival.think_mean + search.limit), 2), dial.risky)

    def whole(count: float) -> int:
        return round(min(max(count, 1), dial.risky))

    def along(own: Search, other: System) -> RealSearch:
        return RealSearch(own, lambda count: dial.setter(other)(whole(count)), most, own.highest_load)

    many = along(search, system)
    odds = _highest(many, True) or many.lightest
    count = whole(many.amount(odds))
    if count <= MOST_COUNTED_CLIENTS or not search.predict(many.at(odds)).estimate:
        return Counts(search, dial.setter(system)).plan(dataclasses.replace(dial, start=count))
    ends = _interval(many, odds, along)
    return plan_at(search, many.at(odds), count, ends and (min(ends[0] // 1, count), max(ends[1] // 1, count)))


def _rates(search: Search, system: System) -> RealSearch:
    capacity, highest = search.capacity(system)
    if highest <= 0:
        load = f"{system.local_load:g}, and plans stay below {search.highest_load:g}"
        raise InputError(f"Local traffic alone loads a server to {load}.")
    if math.isinf(capacity):
        capacity, highest = 4 / system.arrival.mean, search.highest_load
    lightest = LIGHTEST_WITH_LOCAL if search.fallback and (system.local_load or system.schedule) else LIGHTEST
    return RealSearch(search, Dial(RATE, 0, capacity, 0).setter(system), capacity, highest, lightest)


def _highest(reals: RealSearch, has_no_end: bool) -> float | None:
    for _ in range(MOST_DOUBLINGS * has_no_end):
        if (odds := reals.highest_within()) != reals.highest:
            return odds
        reals.capacity, reals.values = 2 * reals.capacity, {}
    return reals.highest_within()


def _rate_plan(search: Search, system: System) -> Plan:
    rates = _rates(search, system)
    if (odds := _highest(rates, search.takes_any_load(system))) is None:
        return plan_at(search, rates.at(rates.lightest))
    found, rate, curve = rates.at(odds), rates.amount(odds), measured.curve_for(system, search.levels)
    if odds == rates.highest and not curve:
        load = f"a load of {found.rho:.3g}" if found.rho else rate_text(rate, system.unit)
        search.notes.append(f"The target is still met at {load}, the highest searched.")
    above = [each for each in rates.values if each > odds]
    if above:
        is_at_edge = math.isinf(search.value(rates.at(min(above))))
    else:
        is_at_edge = odds == rates.highest and not search.takes_any_load(system)
    if backlog_adds_work(system) and is_at_edge:
        search.notes.append("The target does not set this rate: a little above it, the system can collapse.")
    ends: Span | None
    if curve:
        ends = measured.rates_within_band(system, curve, search.limit, search.level)
    else:
        ends = _interval(rates, odds, _rates, is_rate=True)
    if ends and not ends[0] and (floor := noise_floor(search, rates.at(rates.lightest))):
        search.notes.append(floor)
    return plan_at(search, found, rate, ends and (min(ends[0], rate), max(ends[1], rate)))


def _interval(
    reals: RealSearch, odds: float, along: Callable[[Search, System], RealSearch], is_rate: bool = False
) -> Span | None:
    """For the amount at which the true figure reaches the target. ``along`` makes the search for another system."""
    search, system, answer = reals.search, reals.at(odds), reals.amount(odds)
    if not (ends := search.interval(system)):
        return None
    value, centre = reals.value(odds), reals.amount_if(1, odds)
    parts = [(reals.amount_if(ends[1] / value, odds), reals.amount_if(ends[0] / value, odds))] if value else []
    if spread := search.spread(system):
        factors = spread.at_load[:, 0] if is_rate else spread.at_rate()[:, 0]
        # The furthest go first, so that the others fall between points that are known.
        amounts = {each: reals.amount_if(each, odds) for each in sorted(factors, key=lambda each: -abs(each - 1))}
        parts.append(spread.range_of([amounts[each] for each in factors], is_rate))
    evidence, rough = system.evidence, search.roughly(sensitivity.TOLERANCE)
    if evidence and not evidence.tells_capacity:
        return uncertainty.combined(answer, parts)
    if evidence:
        missed = reals.amount_if(evidence.forecast_factor(search.level), odds)
        parts.append((missed, missed))
    # No other set of numbers can take away a rate at which a log met the target.
    met = evidence.highest_rate_that_met(search.limit, search.level) if evidence and is_rate else 0
    for others in uncertainty.variants(reals.at(reals.lightest), search.notes).values():
        try:
            found = [_amount_for(rough, other, along, answer if is_rate else math.inf) for other in others if other]
        except NotCoveredError:
            continue
        parts.append((max(min(found, default=centre), met if met < centre else 0), max(found, default=centre)))
    low, high = uncertainty.combined(centre, parts)
    return min(low, answer), max(high, answer)


def _amount_for(search: Search, other: System, along: Callable[[Search, System], RealSearch], rate: float) -> float:
    if rate < math.inf and not (has_limited_servers(other) or other.contention):
        return math.inf if search.value(other) <= search.limit else 0.0
    reals = along(search, other)
    if reals.capacity > 2 * FAR * rate and search.value(reals.build(FAR * rate)) <= search.limit:
        return math.inf
    return reals.amount(_highest(reals, search.takes_any_load(other) and rate < math.inf) or 0.0)
