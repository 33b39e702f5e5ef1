"""Plans for a number that is best somewhere in the middle: a hedge's delay, and the K that a job is split into."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.errors import NotCoveredError, OverloadError
from ..distributions.families import Distribution, Shifted
from ..queueing.tails import tabulate
from ..systems import parameters
from ..systems.dials import LARGEST_K, Dial, Span
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_K, checked_key
from ..systems.kinds import System
from ..systems.stability import overloaded
from .answers import Plan, plan_at
from .furthest import Counts
from .search import HIGHEST_LOAD, Search, last_that_holds

# Delays are compared on the same random numbers, so each run may be this rough.
TOLERANCE = 0.03
# Delays fall by this factor, from the figure without hedging to a task's median and then to zero, until the figure is
# this much past its best. Then the steps around the best are halved so many times, unless they are this flat.
STEP, PAST_BEST, HALVINGS, FLAT = 1.7, 1.1, 2, 0.04
# Of two delays within this share of each other, the longer is better, since it sends fewer copies.
ALIKE = 0.005
# Within a range, so many delays are compared, closer together towards the short ones; or if simulated, so many.
PREDICTED_DELAYS, SIMULATED_DELAYS = 40, 9


def hedge_plan(search: Search, system: System, axis: str, span: Span | None = None) -> Plan:
    own, values = search.without_target(), dict[float, float]()
    parameters.varied(system, {axis: 0.0})  # so that a system which cannot hedge is refused

    def hedged(delay: float) -> System:
        return parameters.varied(system, {axis: delay})

    def tried(delay: float) -> float:
        if delay not in values:
            values[delay] = math.inf
            with contextlib.suppress(OverloadError):
                values[delay] = own.judged(hedged(delay), own.predict_roughly(hedged(delay), TOLERANCE))
        return values[delay]

    swept = _swept_span(search, hedged(1.0), axis)
    if span := swept or span:
        count = SIMULATED_DELAYS if search.fallback else PREDICTED_DELAYS
        for root in np.linspace(math.sqrt(span[0]), math.sqrt(span[1]), count):
            tried(float(np.clip(float(f"{root**2:.3g}"), *span)))
    else:
        median = float(tabulate(system.bottleneck_service).quantile_of_max(0.5))
        longest = own.predict(hedged(math.inf)).figure(search.level).value * (2 if search.level is None else 1)
        _try_delays(tried, values, max(median, 0.01 * system.bottleneck_service.mean), longest)
    delay = max(each for each, value in values.items() if value <= min(values.values()) * (1 + ALIKE))
    low, high = (math.isfinite(values[delay]) and own.interval(hedged(delay))) or (values[delay],) * 2
    ends = _delays_within(values, delay, values[delay] * high / max(low, 1e-300))
    if swept:
        told = f"{swept[0]:.4g} to {swept[1]:.4g} {system.unit or ''}".strip()
        note = f"Only the sweep's delays of {told} were compared; with_simulation tries more, and no hedge."
        return plan_at(search, hedged(delay), delay, ends).noted(note)
    plain, collapsing = hedged(math.inf), [each for each, value in values.items() if math.isinf(value)]
    advice = "" if "cancel" in hedged(0).extras else "; cancel would save their work"
    if high < (own.interval(plain) or (own.value(plain),))[0]:
        plan = plan_at(search, hedged(delay), delay, ends)
        if collapsing and max(collapsing) >= max((each for each in values if each < delay), default=math.inf):
            plan = plan.noted(f"With a shorter delay the hedges can bring the system down{advice}.")
    else:
        plan = plan_at(search, plain, math.inf).noted(f"Hedging does not help this {search.name}, at any delay.")
        plan = plan.noted(f"Hedges can bring this system down{advice}.") if collapsing else plan
    return dataclasses.replace(plan, unhedged=plan_at(search, plain))


def _swept_span(search: Search, system: System, axis: str) -> Span | None:
    """The delays that a sweep of this system covers, if nothing can be simulated. Its own delay is 1."""
    if not search.fallback and (sweep := search.calibration.swept) and axis in sweep.varied:
        with contextlib.suppress(NotCoveredError):
            scale = sweep.place_of(system)[axis]
            return sweep.box[axis][0] / scale, sweep.box[axis][1] / scale
    return None


def _try_delays(tried: Callable[[float], float], values: dict[float, float], shortest: float, longest: float) -> None:
    """Short delays cost most to simulate, so they come last."""
    delay = longest
    while delay:
        delay = float(f"{delay / STEP:.3g}") if delay > shortest else 0.0
        if math.isinf(tried(delay)) or values[delay] > PAST_BEST * min(values.values()):
            break
    for _ in range(HALVINGS):
        delays = sorted({*values, longest})
        best = delays.index(min(values, key=lambda each: (values[each], -each)))
        around = delays[max(best - 1, 0) : best + 2]
        if max(values.get(each, math.inf) for each in around) <= values[delays[best]] * (1 + FLAT):
            break
        for neighbour in around:
            tried(float(f"{(delays[best] + neighbour) / 2:.3g}"))


def _delays_within(values: dict[float, float], best: float, limit: float) -> Span:
    """The range around the ``best`` delay in which the figure stays within ``limit``, between the delays tried."""
    ends = []
    for side in -1, 1:
        delays = sorted((each for each in values if side * (each - best) >= 0), key=lambda each: side * each)
        rising = np.maximum.accumulate([min(values[each], 1e100) for each in delays])
        ends.append(float(np.interp(limit, rising, delays)))
    return min(ends[0], best), max(ends[1], best)


def split_plan(
    search: Search, arrival: Distribution, work: Distribution, overhead: float, keys: dict[str, Any]
) -> Plan:
    def split(k: float) -> ForkJoin:
        share = work.scaled(1 / k)
        return ForkJoin(round(k), arrival, Shifted(share, overhead) if overhead else share, **keys)

    has_pool, replicas = keys.get("pool") is not None, checked_key("replicas", keys.get("replicas") or 1)
    options = {key: value for key, value in keys.items() if key not in ("unit", "evidence")}
    widest = ForkJoin.from_moments(1 if has_pool else min(LARGEST_K, MAX_K // replicas), 0.5, **options)
    least = 1 if has_pool else max(math.ceil(len(widest.slowdown) / replicas), 1)
    sizes = np.arange(least, min(widest.pool, LARGEST_K) + 1)
    loads = (work.mean / sizes + overhead) * (sizes if has_pool else 1) / (widest.rate_at(1) * arrival.mean)
    # The fastest K is seldom a busy one, and those are costly to simulate.
    highest_load = HIGHEST_LOAD if loads.min() <= HIGHEST_LOAD else search.highest_load
    if not (usable := sizes[loads <= highest_load * (1 + 1e-9)].tolist()):
        cause = f"No K up to {sizes[-1]} keeps the load below {highest_load:g}, so lower the rate or the overhead"
        raise overloaded(cause, 1 / (arrival.mean * loads.min()), keys.get("unit"))
    own, low, high = search.without_target(), usable[0], usable[-1]
    while True:  # ever finer grids around the best so far
        grid = sorted({round(k) for k in np.geomspace(low, high, 7)}) if high - low > 6 else list(range(low, high + 1))
        place = min(range(len(grid)), key=lambda index: own.value(split(grid[index])))
        if high - low < 7:
            break
        low, high = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    best, highest = grid[place], own.ends(split(grid[place]))[1]

    def may_be_best(k: int) -> bool:
        return (own.interval(split(k)) or (own.value(split(k)),))[0] <= highest

    first, last = (last_that_holds(may_be_best, best, end, best) or best for end in (usable[0], usable[-1]))
    plan = plan_at(search, split(best), best, (first, last))
    if search.target.most and plan.feasible:
        plan = dataclasses.replace(plan, fewest=Counts(search, split).plan(Dial("k", best, sizes[0], usable[0] + 1)))
    if last < sizes[-1]:
        return plan
    verb = "is still" if best == sizes[-1] else "may still be"
    return plan.noted(f"The response time {verb} falling at K = {sizes[-1]}, the largest searched.")
