"""Capacity answers. ``optimise`` is for any numbers, and the others are names for it with one of them."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from ..calibration.bootstrap import RESAMPLES
from ..calibration.calibration import Calibration, load
from ..calibration.targets import Target
from ..common import checks
from ..common.errors import InputError
from ..common.units import typed_time
from ..distributions.families import Distribution
from ..systems import parameters
from ..systems.axis_names import kind_of
from ..systems.clients import Clients, check_law
from ..systems.dials import RATE, Span, axis_for, dial_for
from ..systems.kinds import System, check_system
from ..systems.spelled_times import in_one_unit
from .answers import Plan, with_evidence
from .cheapest import cheapest
from .furthest import furthest
from .lowest import hedge_plan, split_plan
from .search import Search

Time = float | str
SPLIT_KEYS = ("concurrency", "correlation", "slowdown", "pool", "replicas", "balance", "cores", "contention")
# A bare target of so many times a lone job's time was likely meant in another unit.
UNLIKELY_TARGET = 1000


def _search(
    unit: str | None, target: Time | None, quantile: float | None, calibration: Calibration | None, resamples: int
) -> Search:
    if not isinstance(calibration, Calibration | None):
        raise InputError(f"calibration must be a Calibration, such as load() gives, not {checks.shown(calibration)}.")
    most = None if target is None else typed_time("target", target, unit)
    goal = Target(most, None if quantile is None else checks.quantile_level(quantile))
    return Search(goal, calibration or load(), checks.whole("bootstrap", resamples, 0, 10_000), [])


def optimise(
    system: System,
    target: Time | None,
    find: Mapping[str, tuple[Any, Any] | None],
    prices: Mapping[str, float] | None = None,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    recovered: float | None = None,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The cheapest values of some numbers that meet a target; or with one number and no price, the furthest that does.

    Args:
        system: A system of any kind. Under a schedule, the target must be met in every window.
        find: Maps each number's name, as in a sweep, to its lowest and highest values; or to ``None`` for a wide range.
        prices: Maps each of those names to the cost of one more of it.
        recovered: In place of a target, the share of a schedule's runs that must end healthy.
        target: The response time to stay within, such as ``"200ms"``. A bare number is in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the intervals.

    Returns:
        A ``Plan`` whose ``answer`` maps each name to its value. With prices it has its ``cost``, and the ``front``.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, optimise
        >>> system = ForkJoin(1, Exponential("6.4/s"), Exponential("1s"), concurrency=8)
        >>> optimise(system, "1.3s", find={"concurrency": (7, 12)}, prices={"concurrency": 5}).answer
        {'concurrency': 8}
    """
    check_system(system)
    search, prices = _search(system.unit, target, quantile, calibration, bootstrap), prices or {}
    if not (isinstance(find, Mapping) and find and isinstance(prices, Mapping)):
        raise InputError("find must map one name or more to their ranges, and prices each of them to its price.")
    if recovered is not None:
        if target is not None or not system.schedule or system.schedule.repeat:
            raise InputError("recovered takes the place of a target, and needs a schedule that does not repeat.")
        missed = 1 - checks.number("recovered", recovered, 0, 1, "()")
        search = Search(Target(missed, is_of_recovery=True), search.calibration, search.resamples, [])
    elif isinstance(target, float | int) and system.unit and target > UNLIKELY_TARGET * system.unqueued_mean:
        search.notes.append(f'The target of {target:g} is in {system.unit}; give any other unit, as in "{target:g}ms".')
    axes = {name: axis_for(name, system) for name in find}
    spans = {name: _span(name, axis, find[name], system) for name, axis in axes.items()}
    name, axis = next(iter(axes.items()))
    is_hedge = len(axes) == 1 and not prices and kind_of(axis) == "hedge_after"
    if not (search.target.most or is_hedge):
        raise InputError("Give the response time to stay within.")
    if len(set(axes.values())) < len(axes):
        raise InputError("find names a number twice.")
    if len(axes) == 1 and not prices:
        planner = hedge_plan if is_hedge else furthest
        plan = with_evidence(planner(search, system, axis, spans[name]), axis == RATE)
        return dataclasses.replace(plan, answer=None if plan.answer is None else {name: plan.answer})
    costs = {each: checks.number(f"the price of {each}", price, -math.inf) for each, price in prices.items()}
    priced = {axis_for(each, system): cost for each, cost in costs.items()}
    if odd := priced.keys() ^ set(axes.values()):
        raise InputError(f"{min(odd)} needs both a range to find it in, and a price.")
    dials = {name: dial_for(system, axis, spans[name]) for name, axis in axes.items()}
    return with_evidence(cheapest(search, system, dials, {name: priced[axis] for name, axis in axes.items()}))


def _span(name: str, axis: str, given: Any, system: System) -> Span | None:
    if given is None:
        return None
    ends = [parameters.typed_value(name, axis, each, system) for each in checks.listed(f"The range of {name}", given)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"The range of {name} must be its lowest value and its highest, not {checks.shown(given)}.")
    return ends[0], ends[1]


def _planner(name: str, word: str, answer: str, example: str, result: str) -> Callable[..., Plan]:
    def plan(
        system: System,
        target: Time | None = None,
        quantile: float | None = None,
        calibration: Calibration | None = None,
        *,
        bootstrap: int = RESAMPLES,
    ) -> Plan:
        found = optimise(system, target, {word: None}, None, quantile, calibration, bootstrap=bootstrap)
        return dataclasses.replace(found, answer=found.answer and found.answer[word])

    plan.__name__ = plan.__qualname__ = name
    plan.__doc__ = _HELP.format(name=name, answer=answer, example=example, result=result)
    return plan


_HELP = """{answer}

Args:
    system: A system of any kind. In a graph, the number is that of its busiest server.
    target: The response time to stay within, such as ``"200ms"``. A bare number is in the system's unit.
    quantile: The level that the target is for, such as 0.99; the mean by default.
    calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
    bootstrap: Resamples of any measured law, for the sample's part in the intervals.

Returns:
    A ``Plan`` with that ``answer``.

Example:
    >>> from forkcal.models import Clients, Exponential, ForkJoin, {name}
    >>> round({name}({example}).answer, 3)
    {result}
"""
_ONE = "ForkJoin(1, Exponential(1 / 6.4), Exponential(1), "
max_rate = _planner(
    "max_rate",
    RATE,
    "The highest arrival rate that meets a target, in jobs for each unit of time.",
    "ForkJoin.from_moments(k=1, rho=0.5), 5",
    "0.8",
)
max_fan_out = _planner(
    "max_fan_out",
    "k",
    "The largest K that meets a target. A job does without as many replies as before.",
    "ForkJoin.from_moments(k=2, rho=0.5), 4",
    "4",
)
max_wait_for = _planner(
    "max_wait_for",
    "wait_for",
    "The largest quorum that meets a target.",
    'ForkJoin.from_moments(10, 0.5, concurrency="unlimited"), 2',
    "9",
)
max_clients = _planner(
    "max_clients",
    "clients",
    "The most clients that meet a target. They keep their time to think.",
    "ForkJoin(1, Clients(1, Exponential(10 / 3)), Exponential(1.5)), 12",
    "10",
)
min_concurrency = _planner(
    "min_concurrency", "concurrency", "The least concurrency that meets a target.", f"{_ONE}concurrency=20), 1.3", "8"
)
min_replicas = _planner(
    "min_replicas", "replicas", "The fewest replicas of a shard that meet a target.", f"{_ONE}replicas=20), 2.1", "13"
)
min_pool = _planner(
    "min_pool", "pool", "The smallest pool that meets a target.", f'{_ONE}pool=20, balance="shared_queue"), 1.3', "8"
)
best_hedge = _planner(
    "best_hedge",
    "hedge_after",
    "The hedge's delay that gives the lowest figure; or infinity. It needs no target, and has the plan ``unhedged``.",
    f'{_ONE}replicas=2, concurrency="unlimited")',
    "0.0",
)


def best_split(
    arrival: Distribution,
    work: Distribution,
    overhead: Time,
    target: Time | None = None,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    unit: str | None = None,
    bootstrap: int = RESAMPLES,
    **options: Any,
) -> Plan:
    """The fastest K, when each task takes the ``work`` over K, and an ``overhead``.

    Args:
        arrival: The law of the time between jobs.
        work: The law of a whole job's work.
        overhead: The fixed cost of each task.
        target: The response time to stay within, such as ``"200ms"``. A bare number is in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the intervals.
        unit: A label for the times, such as ``"ms"``.
        options: The system options, except those of quorums, hedges and timeouts.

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
    if unfit := options.keys() - {*SPLIT_KEYS, "evidence"}:
        raise InputError(
            f"A split does not go with {min(unfit)}; a job needs all its parts, and takes {checks.joined(SPLIT_KEYS)}."
        )
    (arrival, work), unit = in_one_unit([arrival, work], unit)
    search = _search(unit, target, quantile, calibration, bootstrap)
    fixed = typed_time("overhead", overhead, unit, "[]")
    return with_evidence(split_plan(search, arrival, work, fixed, options | {"unit": unit}))
