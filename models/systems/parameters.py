"""The numbers of a system that a sweep can vary: their names, reading them, and setting them."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..common.units import Clock
from ..distributions.families import (
    SCV_FAMILIES,
    TIME_RANGE,
    Deterministic,
    Distribution,
    Exponential,
    has_scv,
    with_mean,
    with_scv,
)
from .axis_names import KEYS, kind_of, time_power
from .call_graphs import CallGraph
from .clients import CLOSED, NO_RATE, Clients
from .fork_join import ForkJoin, LocalTraffic
from .keys import COVARIATES, NETWORK_KEYS, SWEPT_KEYS, UNLIMITED, Scale
from .kinds import System
from .loads import arrival_scv_for
from .networks import Network, Station
from .settings import Settable
from .workloads import Workload

SHARED = ("rho", "rate", "scv", "beta", "arrival_scv")
OF_THE_ARRIVALS = ("rho", "rate", "arrival_scv", *CLOSED)
PARALLEL = ("k", "service_mean", *SWEPT_KEYS, "local_rate", "local_mean")
_STATION_KEYS = tuple(name for name, key in SWEPT_KEYS.items() if key.of_station)
OF_A_NETWORK = tuple(name for name in SWEPT_KEYS if name in NETWORK_KEYS)
OF_A_STATION = ("mean", "scv", *_STATION_KEYS)
# A table or a grid may vary the service family too. Its value is a position in this list.
FAMILY, FAMILIES = "family", ("two_moment", "gamma", "lognormal", "weibull", "pareto")
# SCVs are spread evenly in log(offset + SCV), which reaches 0.
SCV_OFFSET = 0.05
_SCALES = {
    **dict.fromkeys(("rho", "rate"), Scale()),
    **dict.fromkeys(("scv", "arrival_scv"), Scale(is_logarithmic=True, may_be_zero=True)),
    **dict.fromkeys(("service_mean", "local_mean", "mean", "think", "factor"), Scale(is_logarithmic=True)),
    "beta": Scale(may_be_zero=True, highest=1),
    **dict.fromkeys(("local_rate", "at"), Scale(may_be_zero=True)),
    **dict.fromkeys(("k", "clients"), Scale(is_count=True, is_logarithmic=True)),
    COVARIATES: Scale(may_be_zero=True, lowest=-math.inf),
    FAMILY: Scale(is_count=True, may_be_zero=True),
    **{name: key.sweep for name, key in KEYS.items() if key.sweep},
}
_OTHER_NAMES = {
    "load": "rho",
    "arrival_clients": "clients",
    "arrival_think": "think",
    "arrival_rate": "rate",
    "mean": "service_mean",
    "service_scv": "scv",
    "local": "local_rate",
    "local_service_mean": "local_mean",
}


def axis_named(name: str, system: System, with_words: bool = False) -> str:
    """The axis that a user's name stands for, such as ``local_rate`` for ``local.rate``.

    ``with_words`` allows a call graph's options that are no numbers.
    """
    known = [axis for axis in axes_of(system) if with_words or is_number(axis)]
    plain = name.lower().replace(".", "_").replace("-", "_")
    head, _, key = name.rpartition(".")
    station = head.removesuffix(".service")
    for guess in (
        name,
        _OTHER_NAMES.get(plain, plain),
        f"{station}.{key}",
        f"stations.{station}.{key}",
        f"servers.{name}",
        f"calls.{name}",
        f"machines.{name}",
        f"{COVARIATES}.{plain}",
        name.replace("schedule.changes.", "schedule."),
    ):
        if guess in known:
            return guess
    raise checks.unknown("number to vary:", name, known)


def is_number(axis: str) -> bool:
    return kind_of(axis) in _SCALES


def scale_of(axis: str) -> Scale:
    return _SCALES[kind_of(axis)]


def typed_value(key: str, axis: str, value: Any, system: System) -> float:
    """A value for an axis as a user gave it under ``key``, in the system's unit."""
    scale, clock = scale_of(axis), Clock(system.unit)
    if axis == FAMILY:
        if value not in FAMILIES:
            raise checks.unknown("family", value, FAMILIES)
        return FAMILIES.index(value)
    if scale.is_count:
        return checks.whole(key, value, 0 if scale.may_be_zero else 1, 10**6)
    power = time_power(axis)
    if power and not system.unit and re.search("(?i)[a-df-zµ/]", str(value)):
        raise InputError(f"{key} has a unit, but the system's times have none.")
    number = clock.time(key, value) if power == 1 else clock.rate(key, value) if power else value
    return checks.number(key, number, scale.lowest, scale.highest, "[]" if scale.may_be_zero else "(]")


def typed_setting(key: str, axis: str, value: Any, system: System) -> Any:
    """As ``typed_value``. A call graph's option takes whatever it would in a file, such as ``unlimited``."""
    if isinstance(system, Settable) and axis in system.settings:
        return system.settings[axis].typed(key, value, system.unit)
    if str(value).strip().lower() in (UNLIMITED, "never") and kind_of(axis) in (
        "concurrency",
        "cores",
        "timeout",
        "hedge_after",
    ):
        return math.inf
    return typed_value(key, axis, value, system)


def _station_of(axis: str) -> str:
    return axis.partition(".")[2].rpartition(".")[0]


def value_of(system: System, axis: str) -> float:
    """Unlimited concurrency is infinite, and a family with no place in ``FAMILIES`` counts as two-moment."""
    if axis in ("rho", "scv", "beta", "arrival_scv"):
        return float(getattr(system, axis))
    if system.schedule and axis in system.schedule.numbers:
        return system.schedule.numbers[axis]
    if axis == "rate":
        return 1 / system.arrival.mean
    if axis in CLOSED:
        clients = system.arrival
        return {"clients": clients.count, "think": clients.think_mean}[axis] if isinstance(clients, Clients) else 0.0
    if axis in OF_A_NETWORK:
        return SWEPT_KEYS[axis].as_number(getattr(system, axis))
    return _own_value(system, axis)


def axes_of(system: System) -> list[str]:
    return [*_own_axes(system), *(system.schedule.numbers if system.schedule else ())]


# Each kind of system has these three: the names of its axes, the value on one that is its own, and setting those.


@functools.singledispatch
def _own_axes(system: System) -> list[str]:
    raise NotImplementedError


@_own_axes.register
def _(system: ForkJoin) -> list[str]:
    return [*SHARED, *CLOSED, *PARALLEL, *_covariates(system)]


def _covariates(system: ForkJoin) -> dict[str, float]:
    return {f"{COVARIATES}.{name}": value for name, value in system.covariates}


@_own_axes.register
def _(system: Network) -> list[str]:
    own = (f"stations.{station}.{key}" for station in system.stations for key in OF_A_STATION)
    return [*SHARED, *CLOSED, *OF_A_NETWORK, *_STATION_KEYS, *own]


@_own_axes.register
def _(system: Workload) -> list[str]:
    return [*OF_THE_ARRIVALS, *OF_A_NETWORK, *system.settings]


@_own_axes.register
def _(system: CallGraph) -> list[str]:
    return [*OF_THE_ARRIVALS, *system.settings]


@functools.singledispatch
def _own_value(system: System, axis: str) -> float:
    raise NotImplementedError


@_own_value.register
def _(system: ForkJoin, axis: str) -> float:
    if axis in SWEPT_KEYS:
        return SWEPT_KEYS[axis].as_number(getattr(system, axis))
    local = system.local
    rates = local.rate if local else 0.0
    values = {
        "k": system.k,
        "service_mean": system.service.mean,
        "local_rate": rates if isinstance(rates, float) else max(rates),
        "local_mean": (local.service if local and local.service else system.service).mean,
        FAMILY: FAMILIES.index(system.service.family) if system.service.family in FAMILIES else 0,
    }
    return float((values | _covariates(system))[axis])


@_own_value.register
def _(system: Network, axis: str) -> float:
    station, kind = system.stations[_station_of(axis) or system.bottleneck], kind_of(axis)
    if kind in SWEPT_KEYS:
        return SWEPT_KEYS[kind].as_number(getattr(station, kind))
    return float(getattr(station.service, kind))


@_own_value.register
def _(system: Workload | CallGraph, axis: str) -> float:
    return system.number(axis)


def varied(base: System, values: Mapping[str, float]) -> System:
    """``base`` with these numbers set. Without ``rho`` or ``rate`` among them, it keeps its arrival rate."""
    if base.schedule and (own := {axis: values[axis] for axis in values.keys() & base.schedule.numbers.keys()}):
        base = dataclasses.replace(base, schedule=base.schedule.with_numbers(own))
        values = {axis: value for axis, value in values.items() if axis not in own}
    idle = _with_own(base, values, Deterministic(TIME_RANGE[1]))
    arrival = base.arrival
    if isinstance(arrival, Clients) or values.keys() & set(CLOSED):
        return dataclasses.replace(idle, arrival=_clients(arrival, values))
    if "beta" in values or "arrival_scv" in values:
        arrival = _with_scv(
            arrival, arrival_scv_for(idle.scv, values.get("beta"), values.get("arrival_scv")), "arrival"
        )
    if "rho" in values:
        gap = idle.at_load(values["rho"]).arrival.mean
    else:
        gap = 1 / checks.number("rate", values["rate"], ends="(]") if "rate" in values else arrival.mean
    return dataclasses.replace(idle, arrival=with_mean(arrival, gap))


def with_settings(system: System, settings: Mapping[str, Any], prefix: str = "") -> System:
    """``varied``, for names and values as a user writes them. An error puts ``prefix`` before a value's name."""
    if not isinstance(settings, Mapping):
        raise InputError(f"settings must map names to values, not {checks.shown(settings)}.")
    values = {}
    for name, value in settings.items():
        is_family = name == FAMILY and "k" in axes_of(system)
        if (axis := name if is_family else axis_named(str(name), system, with_words=True)) in values:
            raise InputError(f"{axis} is set twice.")
        values[axis] = typed_setting(f"{prefix}{name}", axis, value, system)
    if {"rho", "rate"} <= values.keys():
        raise InputError("Set rho or rate, not both.")
    return varied(system, values) if values else system


def _clients(base: Distribution, values: Mapping[str, float]) -> Clients:
    if values.keys() & {"rho", "rate", "beta", "arrival_scv"}:
        raise InputError(NO_RATE)
    if not isinstance(base, Clients):
        raise InputError("the system has no clients; give it arrival: {clients: 50}.")
    think = base.think
    if "think" in values:
        think = with_mean(think or Exponential(1), values["think"]) if values["think"] else None
    return Clients(round(values.get("clients", base.count)), think)


def _with_scv(law: Distribution, scv: float, what: str = "service") -> Distribution:
    if not has_scv(law):
        raise InputError(
            f"the {what} law is {law.family}, which has one SCV only; give it a family such as gamma or lognormal."
        )
    return with_scv(law, scv)


def _keys_set(base: System | Station, values: Mapping[str, float]) -> dict[str, Any]:
    return {
        name: key.with_number(getattr(base, name), values[name]) for name, key in SWEPT_KEYS.items() if name in values
    }


@functools.singledispatch
def _with_own(base: System, values: Mapping[str, float], arrival: Distribution) -> System:
    raise NotImplementedError


@_with_own.register(ForkJoin)
def _(base: ForkJoin, values: Mapping[str, float], arrival: Distribution) -> ForkJoin:
    service = base.service
    if FAMILY in values:
        service = SCV_FAMILIES[FAMILIES[round(values[FAMILY])]](service.mean, values.get("scv", service.scv))
    elif "scv" in values:
        service = _with_scv(service, values["scv"])
    if "service_mean" in values:
        service = with_mean(service, values["service_mean"])
    keys = _keys_set(base, values)
    keys[COVARIATES] = {name: values.get(f"{COVARIATES}.{name}", own) for name, own in base.covariates}
    if "k" in values:
        keys["k"] = round(values["k"])
    if "k" in keys and "wait_for" not in keys:
        # As in a plan, a job goes on doing without the same number of replies.
        keys["wait_for"] = keys["k"] - (base.k - base.wait_for)
    if "k" in keys and "pool" not in keys and base.pool == base.k:
        keys["pool"] = keys["k"]
    return dataclasses.replace(base, arrival=arrival, service=service, local=_local(base, values), **keys)


def _local(base: ForkJoin, values: Mapping[str, float]) -> LocalTraffic | None:
    """A list of rates is scaled so that the highest is ``local_rate``."""
    if "local_rate" not in values and "local_mean" not in values:
        return base.local
    if base.local is None and "local_rate" not in values:
        raise InputError("the system has no local traffic; give it some, or vary local_rate too.")
    rate, service = (base.local.rate, base.local.service) if base.local else (0.0, None)
    if "local_rate" in values:
        rates = rate if isinstance(rate, tuple) else ()
        rate = [each / max(rates) * values["local_rate"] for each in rates] or values["local_rate"]
    if "local_mean" in values:
        service = with_mean(service or base.service, values["local_mean"])
    return LocalTraffic(rate, service)


@_with_own.register(Network)
def _(base: Network, values: Mapping[str, float], arrival: Distribution) -> Network:
    stations = {}
    for name, station in base.stations.items():
        given = {key: values.get(f"stations.{name}.{key}", values.get(key)) for key in OF_A_STATION}
        own = {key: value for key, value in given.items() if value is not None}
        service = _with_scv(station.service, own["scv"]) if "scv" in own else station.service
        service = with_mean(service, own["mean"]) if "mean" in own else service
        stations[name] = dataclasses.replace(station, service=service, **_keys_set(station, own))
    keys = _keys_set(base, {name: values[name] for name in OF_A_NETWORK if name in values})
    return dataclasses.replace(base, arrival=arrival, stations=stations, **keys)


@_with_own.register(Workload)
def _(base: Workload, values: Mapping[str, float], arrival: Distribution) -> Workload:
    keys = _keys_set(base, {name: values[name] for name in OF_A_NETWORK if name in values})
    own = {axis: value for axis, value in values.items() if axis in base.settings}
    return dataclasses.replace(base, arrival=arrival, **keys).with_options(own)


@_with_own.register(CallGraph)
def _(base: CallGraph, values: Mapping[str, float], arrival: Distribution) -> CallGraph:
    own = {axis: value for axis, value in values.items() if axis not in OF_THE_ARRIVALS}
    return dataclasses.replace(base, arrival=arrival).with_options(own)


def _offset(axis: str) -> float:
    return SCV_OFFSET if scale_of(axis).may_be_zero else 0.0


def coordinate(axis: str, value: float) -> float:
    """The scale on which a response changes about evenly along an axis."""
    return math.log(value + _offset(axis)) if scale_of(axis).is_logarithmic else value


def at_share(axis: str, low: float, high: float, share: float) -> float:
    """The value ``share`` of the way from ``low`` to ``high`` on that scale, as a person would type it."""
    if share <= 0 or share >= 1:
        return low if share <= 0 else high
    scale = scale_of(axis)
    value = coordinate(axis, low) + share * (coordinate(axis, high) - coordinate(axis, low))
    if scale.is_logarithmic:
        value = math.exp(value) - _offset(axis)
    return min(max(round(value) if scale.is_count else float(f"{value:.4g}"), low), high)
