"""A schedule from its mapping, and the system that it makes at each moment."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..common.units import Clock, spelled_duration
from ..distributions.families import TIME_RANGE, Deterministic
from ..distributions.mappings import located
from . import parameters
from .axis_names import kind_of
from .clients import MAX_CLIENTS, Clients
from .keys import SCHEDULE, UNLIMITED
from .kinds import System
from .schedules import ALL_JOBS, AT, CAPACITIES, RATE, STOPPABLE, Change, Schedule

USUAL_WINDOWS = 20
# A run cannot change these. They are of the jobs as they come, and not of what serves them.
_FIXED = ("k", "beta", "arrival_scv", "correlation", "local_rate", "local_mean")
# A step that may never run is left out of a graph, so a chance of 0 stands for this.
LEAST_CHANCE = 1e-30
# From a mapping under `rates`, the changes of a data file.
RatesReader = Callable[[Any, System], list[Change]]


def with_schedule(system: System, mapping: Any, read_rates: RatesReader) -> System:
    optional = ["duration", "window", "repeat", "changes", "figures", "rates"]
    keys = checks.keyed(SCHEDULE, mapping, [], optional)
    system = dataclasses.replace(system, schedule=None)
    listed = checks.listed(f"{SCHEDULE}.changes", keys.get("changes") or ())
    changes = [_change(f"{SCHEDULE}.changes[{number}]", each, system) for number, each in enumerate(listed)]
    times = {key: _time(f"{SCHEDULE}.{key}", keys[key], system, "(]") for key in ("duration", "window") if key in keys}
    if keys.get("rates") is not None:
        rates = read_rates(keys["rates"], system)
        if isinstance(system.arrival, Clients) or any(axis == RATE for change in changes for axis, _ in change.values):
            raise InputError(
                f"{SCHEDULE}.rates gives the rate, so there can be no clients, and no rate among the changes."
            )
        # The last rate holds for as long as the one before it.
        times.setdefault("duration", 2 * rates[-1].at - rates[-2].at)
        Schedule(times["duration"], times["duration"], tuple(changes))  # which checks their own order
        changes = sorted([*rates, *changes], key=lambda change: change.at)
    if "duration" not in times:
        raise InputError(f"{SCHEDULE} needs a duration, such as 5min.")
    schedule = Schedule(
        times["duration"],
        times.get("window", times["duration"] / USUAL_WINDOWS),
        tuple(changes),
        checks.truth(f"{SCHEDULE}.repeat", keys.get("repeat", False)),
        str(keys.get("figures", ALL_JOBS)),
    )
    scheduled = dataclasses.replace(system, schedule=schedule)
    _check_moments(scheduled, schedule)
    return scheduled


def _time(name: str, value: Any, system: System, ends: str = "[]") -> float:
    if not system.unit and spelled_duration(str(value)):
        raise InputError(f"{name} has a unit, but the system's times have none.")
    return checks.number(name, Clock(system.unit).time(name, value), 0, TIME_RANGE[1], ends)


def _change(where: str, given: Any, system: System) -> Change:
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a mapping such as {{at: 60s, rate: 400/s}}, not {checks.shown(given)}.")
    own = {str(key).lower(): value for key, value in given.items() if str(key).lower() in (AT, "ramp")}
    if AT not in own or len(own) == len(given):
        raise InputError(f"{where} needs its time under at, and a number to change, such as rate.")
    values: dict[str, float] = {}
    for name, value in ((str(key), value) for key, value in given.items() if str(key).lower() not in own):
        with located(where):
            axis = parameters.axis_named(name, system)
            if axis in _FIXED:
                raise InputError(f"{axis} cannot change during a run.")
            if (axis in ("clients", "think")) != isinstance(system.arrival, Clients) and axis in (
                "clients",
                "think",
                RATE,
                "rho",
            ):
                has = "clients" if axis in (RATE, "rho") else "no clients"
                raise InputError(f"{axis} cannot change, since the system has {has}.")
            if axis == "rho":
                axis, value = RATE, system.rate_at(checks.number("rho", value))
            if axis in values:
                raise InputError(f"it gives {axis} twice.")
            values[axis] = scheduled_value(name, axis, value, system)
    return Change(
        _time(f"{where}.{AT}", own[AT], system),
        tuple(values.items()),
        checks.truth(f"{where}.ramp", own.get("ramp", False)),
    )


def scheduled_value(name: str, axis: str, value: Any, system: System) -> float:
    """It may also be 0 for what can stop, and infinite for what may have no limit."""
    kind = kind_of(axis)
    if str(value).strip().lower() in (UNLIMITED, "never", "none", "inf") and kind in (
        *STOPPABLE,
        "queue",
        "timeout",
        "hedge_after",
    ):
        return math.inf
    if kind == "clients":
        return checks.whole(name, value, 0, MAX_CLIENTS)
    if kind in (*STOPPABLE, RATE) and str(value).strip().partition("/")[0] in ("0", "0.0"):
        return 0.0
    return float(parameters.typed_value(name, axis, value, system))


def written_values(system: System, schedule: Schedule) -> dict[str, float]:
    return {axis: parameters.value_of(system, axis) for axis in schedule.axes}


def at_moment(system: System, values: Mapping[str, float]) -> System:
    """With no arrivals, and the ``values`` set. It has the most of each capacity that the schedule ever gives it."""
    assert system.schedule
    written, own = written_values(system, system.schedule), {}
    for axis, value in values.items():
        kind = kind_of(axis)
        # A name may cover several calls, which each have their own value again when it is back at the first one's.
        if kind in (*STOPPABLE, RATE, "clients", "think") or (0 < value == written[axis] and kind not in CAPACITIES):
            continue
        if kind in CAPACITIES:
            value = max(written[axis], *(dict(change.values).get(axis, 0) for change in system.schedule.changes))
        own[axis] = max(value, LEAST_CHANCE) if kind in ("chance", "share") else value
    return _idle_with(system, own)


def _idle_with(system: System, values: Mapping[str, float]) -> System:
    idle = dataclasses.replace(system, arrival=Deterministic(TIME_RANGE[1]))
    return parameters.varied(idle, values) if values else idle


def capacity_at(system: System, values: Mapping[str, float]) -> float:
    """The rate that fills its servers at a moment."""
    own = {axis: value for axis, value in values.items() if axis not in (RATE, "clients", "think")}
    is_stopped = any(kind_of(axis) in STOPPABLE and not value for axis, value in own.items())
    return 0.0 if is_stopped else _idle_with(system, own).balanced_rate


def _check_moments(system: System, schedule: Schedule) -> None:
    """That each change leaves a system which could have been written so."""
    seen = set()
    for piece in schedule.pieces(written_values(system, schedule)):
        for axis in (axis for axis in piece.first if piece.first[axis] != piece.last[axis]):
            if math.inf in (piece.first[axis], piece.last[axis]):
                raise InputError(f"The schedule cannot ramp {axis} to or from no limit; give it a number first.")
        own = {axis: 1.0 if kind_of(axis) in STOPPABLE and not value else value for axis, value in piece.last.items()}
        own.pop(RATE, None)
        if (key := tuple(own.values())) not in seen:
            seen.add(key)
            with located(f"The schedule, from {piece.start:g} {system.unit or ''}".strip()):
                capacity_at(system, own)
