"""Capacity answers: the rate, fan-out, concurrency or quorum that just meets a target, and the best split."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..calibration import sensitivity
from ..calibration.calibration import Calibration
from ..common import checks
from ..common.errors import InputError
from ..common.units import rate_text
from ..distributions.families import Distribution, Shifted
from ..distributions.joint import Joint
from ..systems.clients import Clients, check_law
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_CONCURRENCY, MAX_K, SHARED_QUEUE, UNLIMITED, checked_key
from ..systems.kinds import System, backlog_adds_work, check_system, has_limited_servers
from ..systems.stability import overloaded
from .answers import RESAMPLES, Counts, Plan, checked_target, noise_floor, noted, parallel_only, plan_at, with_evidence
from .rate_search import RateSearch
from .search import HIGHEST_LOAD, Search, last_that_holds

LARGEST_K = 1024  # the shipped surrogate's
SPLIT_KEYS = ("concurrency", "correlation", "slowdown", "pool", "replicas", "balance", "cores", "contention")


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
        system: A system of any kind. Its arrivals keep their shape.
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
    if isinstance(system.arrival, Clients):
        raise InputError(
            "Clients set their own rate; find the most clients instead, with --find clients or max_clients."
        )
    target = checked_target(target)
    plan = _rate_plan(system, target, Search(quantile, calibration, bootstrap, target))
    return with_evidence(plan, system.evidence, is_of_rate=True)


def _rate_plan(system: System, target: float, search: Search) -> Plan:
    if not (has_limited_servers(system) or system.contention):
        search.notes.append("With unlimited concurrency no task waits, so the arrival rate makes no difference.")
        is_sure = search.ends(system, search.spread(system, keeps_load=False))[1] <= target
        return plan_at(search, system, target, math.inf, (math.inf if is_sure else 0.0, math.inf))
    rates = RateSearch(search, system)
    odds = rates.highest_within(target)
    if odds is None:
        return plan_at(search, rates.at(rates.lightest), target)
    if odds == rates.highest:
        load = f"a load of {rho:.3g}" if (rho := rates.at(odds).rho) else rate_text(rates.rate(odds), system.unit)
        search.notes.append(f"The target is still met at {load}, the highest searched.")
    if _is_held_back_by_collapse(rates, odds):
        search.notes.append("The target does not set this rate: a little above it, the system can collapse.")

    def highest_rate(other: System) -> sensitivity.Figures:
        again = RateSearch(Search(search.level, search.calibration.roughly(sensitivity.TOLERANCE), 0, target), other)
        return {sensitivity.RATE: again.rate(again.highest_within(target) or 0.0)}

    summary_warnings = sensitivity.summary_warnings(
        rates.at(rates.lightest), highest_rate, {sensitivity.RATE: rates.rate(odds)}
    )
    interval = rates.interval(odds, target)
    if interval and not interval[0] and (floor := noise_floor(search, rates.at(rates.lightest), target)):
        search.notes.append(floor)
    return plan_at(search, rates.at(odds), target, rates.rate(odds), interval, summary_warnings)


def _is_held_back_by_collapse(rates: RateSearch, odds: float) -> bool:
    system, above = rates.system, [each for each in rates.values if each > odds]
    if not above:
        return backlog_adds_work(system) and odds == rates.highest and not rates.search.takes_any_load(system)
    return math.isinf(rates.search.value(rates.at(min(above))))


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
    system = parallel_only(system, "A fan-out")
    has_pool, spare = system.has_pool, system.k - system.wait_for
    if isinstance(system.service, Joint):
        raise InputError("A fan-out cannot be planned for a joint law, whose rows fix K.")
    if system.local and isinstance(system.local.rate, tuple) and not has_pool:
        raise InputError("A fan-out can be planned only for equal parallel servers.")

    def build(k: int) -> ForkJoin:
        return dataclasses.replace(system, k=k, wait_for=k - spare, pool=system.pool if has_pool else k)

    target = checked_target(target)
    search = Search(quantile, calibration, bootstrap, target)
    least = max(spare + 1, 0 if has_pool else math.ceil(len(system.slowdown) / system.replicas))
    # A job's tasks need a server each, and a hedge one more, unless they share a queue.
    room = system.pool - (system.hedge_after is not None) if system.balance != SHARED_QUEUE else LARGEST_K
    most = max(min(room if has_pool else MAX_K // system.replicas, LARGEST_K), least)
    plan = Counts(search, build, least, most).plan(target, system.k, 0, keeps_spread=not has_pool)
    if plan.answer == most:
        plan = noted(plan, f"The target is still met at K = {most}, the largest searched.")
    return with_evidence(plan, system.evidence)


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
    system = parallel_only(system, "The concurrency")
    target = checked_target(target)
    search = Search(quantile, calibration, bootstrap, target)
    unlimited = dataclasses.replace(system, concurrency=UNLIMITED)
    if search.value(unlimited) > target and system.cores is None:
        return with_evidence(plan_at(search, unlimited, target), system.evidence)
    offered = MAX_CONCURRENCY * dataclasses.replace(system, concurrency=MAX_CONCURRENCY, cores=None).rho
    if isinstance(system.arrival, Clients):
        offered = system.arrival.count * system.service.mean / (system.arrival.think_mean + system.service.mean)
    # With this many slots, next to no task waits, however bursty the arrivals.
    plenty = min(math.ceil((4 * offered + 16) * (1 + system.arrival.scv)), MAX_CONCURRENCY)
    if system.cores is not None and search.value(unlimited) > target:
        # More tasks than cores slow each other down, so the fastest concurrency may be a limited one.
        plenty = min(math.ceil(system.cores), plenty)
    counts = Counts(search, lambda slots: dataclasses.replace(system, concurrency=slots), plenty, 1)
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
    system = parallel_only(system, "A quorum")
    target = checked_target(target)
    search = Search(quantile, calibration, bootstrap, target)
    counts = Counts(search, lambda replies: dataclasses.replace(system, wait_for=replies), 1, system.k)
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
    **options: Any,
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
        options: Any of ``concurrency``, ``correlation``, ``slowdown``, ``pool``, ``replicas``, ``balance``, ``cores``
            and ``contention``.

    Returns:
        A ``Plan`` whose ``answer`` is K. With a target, its ``fewest`` has the fewest servers that meet it.

    Example:
        >>> from forkcal.models import Deterministic, Exponential, best_split
        >>> best_split(Exponential(10), Deterministic(16), overhead=0.5, pool=4, concurrency="unlimited").answer
        4
    """
    if isinstance(arrival, Clients):
        raise InputError("A split needs an arrival rate, and not clients.")
    check_law("arrival", arrival)
    check_law("work", work)
    if unfit := options.keys() - set(SPLIT_KEYS):
        raise InputError(
            f"A split does not go with {min(unfit)}; a job needs all its parts, and takes {checks.joined(SPLIT_KEYS)}."
        )
    overhead, search = checks.number("overhead", overhead), Search(quantile, calibration, bootstrap)
    target = None if target is None else checked_target(target)

    def split(k: int) -> ForkJoin:
        share = work.scaled(1 / k)
        return ForkJoin(k, arrival, Shifted(share, overhead) if overhead else share, unit=unit, **options)

    sizes, loads = _split_loads(arrival, work, overhead, options)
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
    plan = plan_at(search, split(best), target, best, (ends[0], ends[1]))
    if target is not None and plan.feasible:
        fewest = Counts(search, split, best, int(sizes[0])).plan(target, first + 1, math.inf)
        plan = dataclasses.replace(plan, fewest=fewest)
    if ends[1] < sizes[-1]:
        return plan
    verb = "is still" if best == sizes[-1] else "may still be"
    return noted(plan, f"The response time {verb} falling at K = {sizes[-1]}, the largest searched.")


def _split_loads(
    arrival: Distribution, work: Distribution, overhead: float, keys: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Every K that the keys allow, and the load at each."""
    has_pool, replicas = keys.get("pool") is not None, checked_key("replicas", keys.get("replicas") or 1)
    widest = ForkJoin.from_moments(1 if has_pool else min(LARGEST_K, MAX_K // replicas), 0.5, **keys)
    sizes = np.arange(
        1 if has_pool else max(math.ceil(len(widest.slowdown) / replicas), 1), min(widest.pool, LARGEST_K) + 1
    )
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
