"""The delay after which to hedge."""

import dataclasses
import functools
import math

import numpy as np

from ..calibration.calibration import Calibration
from ..common.errors import NotCoveredError, OverloadError
from ..queueing.tails import tabulate
from ..systems.fork_join import ForkJoin
from .answers import RESAMPLES, Plan, checked_target, noted, parallel_only, plan_at, with_evidence
from .search import Search

# Delays are compared on the same random numbers, so each run may be this rough.
TOLERANCE = 0.03
# Delays fall by this factor, from the figure without hedging to a task's median and then to zero, until the figure is
# this much past its best. Then the steps around the best are halved so many times.
STEP, PAST_BEST, HALVINGS = 1.7, 1.1, 2
# Of two delays within this share of each other, the longer is better, since it sends fewer copies.
ALIKE = 0.005
# Where both neighbours are within this share of the best, finer steps would find only noise.
FLAT = 0.04
# Within a sweep, so many delays are compared, closer together towards the short ones.
SWEPT_DELAYS = 40
CAN_COLLAPSE = "With a shorter delay the hedges can bring the system down{}."


def best_hedge(
    system: ForkJoin,
    target: float | None = None,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The ``hedge_after`` that gives the lowest mean or quantile, at the system's rate.

    Args:
        system: A ``ForkJoin`` with replicas or a pool.
        target: The response time to stay within, if there is one.
        quantile: The level to bring down, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, to tell whether a target lies within the sample's noise.

    Returns:
        A ``Plan`` whose ``answer`` is the delay, or infinity if hedging does not help. Its interval has the delays
        that do as well. ``prediction.hedged`` is the extra load, and ``unhedged`` the plan with no hedge. With a
        sweep's calibration alone, only its delays are compared, and there is no ``unhedged``.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, best_hedge
        >>> plan = best_hedge(ForkJoin(1, Exponential(1), Exponential(1), replicas=2, concurrency="unlimited"))
        >>> plan.answer, round(plan.value, 2), round(plan.unhedged.value, 2)
        (0.0, 0.5, 1.0)
    """
    system = dataclasses.replace(parallel_only(system, "A hedge"), hedge_after=0.0)
    target = None if target is None else checked_target(target)
    # Delays are compared without the target, which must not sway which is best.
    search, plain = Search(quantile, calibration, bootstrap), dataclasses.replace(system, hedge_after=None)
    if span := _swept_span(search, system):
        return with_evidence(_best_within(search, system, span, target), system.evidence)
    values = _values_by_delay(search, system, search.figure(plain) * (2 if search.level is None else 1))
    least, delay = min(values.values()), _best(values)
    hedged = dataclasses.replace(system, hedge_after=delay)
    low, high = (math.inf, math.inf) if math.isinf(least) else search.ends(hedged, None)
    helps, search.target = high < search.ends(plain, None)[0], target
    unhedged = plan_at(search, plain, target)
    collapsing = [each for each, value in values.items() if math.isinf(value)]
    advice = "" if system.cancel else "; cancel would save their work"
    if not helps:
        plan = noted(
            plan_at(search, plain, target, math.inf), f"Hedging does not help this {search.name}, at any delay."
        )
        plan = noted(plan, f"Hedges can bring this system down{advice}.") if collapsing else plan
    else:
        interval = _delays_within(values, delay, values[delay] * high / max(low, 1e-300))
        plan = plan_at(search, hedged, target, delay, interval)
        is_held_back = collapsing and max(collapsing) >= max(
            (each for each in values if each < delay), default=math.inf
        )
        plan = noted(plan, CAN_COLLAPSE.format(advice)) if is_held_back else plan
    return with_evidence(dataclasses.replace(plan, unhedged=unhedged), system.evidence)


def _best(values: dict[float, float]) -> float:
    return max(each for each, value in values.items() if value <= min(values.values()) * (1 + ALIKE))


def _swept_span(search: Search, system: ForkJoin) -> tuple[float, float] | None:
    """The delays that a sweep of this system covers, if nothing can be simulated."""
    sweep = search.calibration.sweep
    if search.fallback or not sweep or "hedge_after" not in sweep.varied:
        return None
    try:
        scale = sweep.place_of(dataclasses.replace(system, hedge_after=1.0))["hedge_after"]
    except NotCoveredError:
        return None
    low, high = sweep.box["hedge_after"]
    return low / scale, high / scale


def _best_within(search: Search, system: ForkJoin, span: tuple[float, float], target: float | None) -> Plan:
    delays = np.linspace(math.sqrt(span[0]), math.sqrt(span[1]), SWEPT_DELAYS) ** 2
    delays = np.clip([float(f"{each:.3g}") for each in delays], *span).tolist()
    systems = {delay: dataclasses.replace(system, hedge_after=delay) for delay in delays}
    values = {delay: search.judged(hedged, search.predict(hedged)) for delay, hedged in systems.items()}
    delay = _best(values)
    hedged = dataclasses.replace(system, hedge_after=delay)
    (low, high), search.target = search.ends(hedged, None), target
    plan = plan_at(
        search, hedged, target, delay, _delays_within(values, delay, values[delay] * high / max(low, 1e-300))
    )
    ends = f"{span[0]:.4g} to {span[1]:.4g} {system.unit or ''}".strip()
    return noted(plan, f"Only the sweep's delays of {ends} were compared; with_simulation tries more, and no hedge.")


def _values_by_delay(search: Search, system: ForkJoin, longest: float) -> dict[float, float]:
    """Short delays cost most to simulate, so they come last."""
    values: dict[float, float] = {}

    @functools.cache
    def tried(delay: float) -> float:
        hedged = dataclasses.replace(system, hedge_after=delay)
        try:
            values[delay] = search.judged(hedged, search.predict_roughly(hedged, TOLERANCE))
        except OverloadError:
            values[delay] = math.inf
        return values[delay]

    median = float(tabulate(system.servers[-1].service).quantile_of_max(0.5))
    shortest, delay = max(median, 0.01 * system.service.mean), longest
    while True:
        delay = float(f"{delay / STEP:.3g}") if delay > shortest else 0.0
        if math.isinf(tried(delay)) or values[delay] > PAST_BEST * min(values.values()) or not delay:
            break
    for _ in range(HALVINGS):
        delays = sorted({*values, longest})
        best = delays.index(min(values, key=lambda each: (values[each], -each)))
        around = delays[max(best - 1, 0) : best + 2]
        if max(values.get(each, math.inf) for each in around) <= values[delays[best]] * (1 + FLAT):
            break
        for neighbour in around:
            tried(float(f"{(delays[best] + neighbour) / 2:.3g}"))
    if search.fallback and search.predict(dataclasses.replace(system, hedge_after=None)).estimate:
        search.fallback.report(f"Simulated {len(values)} delays.")
    return values


def _delays_within(values: dict[float, float], best: float, limit: float) -> tuple[float, float]:
    """The range around the ``best`` delay in which the figure stays within ``limit``, between the delays tried."""
    ends = []
    for side in -1, 1:
        delays = sorted((each for each in values if side * (each - best) >= 0), key=lambda each: side * each)
        rising = np.maximum.accumulate([min(values[each], 1e100) for each in delays])
        ends.append(float(np.interp(limit, rising, delays)))
    return min(ends[0], best), max(ends[1], best)
