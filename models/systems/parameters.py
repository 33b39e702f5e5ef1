"""The numbers of a system that a sweep can vary: their names, reading them, and setting them."""

import dataclasses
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
    with_mean,
    with_scv,
)
from .clients import CLOSED, NO_RATE, Clients
from .fork_join import ForkJoin, LocalTraffic, arrival_scv_for
from .keys import NETWORK_KEYS, SWEPT_KEYS, SYSTEM_KEYS, Scale, time_power
from .networks import Network, Station, System
from .workloads import ServerKeys, Workload

SHARED = ("rho", "rate", "scv", "beta", "arrival_scv")
PARALLEL = ("k", "service_mean", *SWEPT_KEYS, "local_rate", "local_mean")
_STATION_KEYS = tuple(name for name, key in SWEPT_KEYS.items() if key.of_station)
OF_A_NETWORK = tuple(name for name in SWEPT_KEYS if name in NETWORK_KEYS)
OF_A_STATION = ("mean", "scv", *_STATION_KEYS)
OF_A_SERVER = ("factor", *_STATION_KEYS)
# A table or a grid may vary the service family too. Its value is a position in this list.
FAMILY, FAMILIES = "family", ("two_moment", "gamma", "lognormal", "weibull", "pareto")
# SCVs are spread evenly in log(offset + SCV), which reaches 0.
SCV_OFFSET = 0.05
_SCALES = {
    **dict.fromkeys(("rho", "rate"), Scale()),
    **dict.fromkeys(("scv", "arrival_scv"), Scale(is_logarithmic=True, may_be_zero=True)),
    **dict.fromkeys(("service_mean", "local_mean", "mean", "think", "factor"), Scale(is_logarithmic=True)),
    "beta": Scale(may_be_zero=True, highest=1),
    "local_rate": Scale(may_be_zero=True),
    **dict.fromkeys(("k", "clients"), Scale(is_count=True, is_logarithmic=True)),
    FAMILY: Scale(is_count=True, may_be_zero=True),
    **{name: key.sweep for name, key in SYSTEM_KEYS.items() if key.sweep},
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
# Families that are members of the two-moment one.
_TWO_MOMENT = ("exponential", "erlang", "deterministic")


def axis_named(name: str, system: System) -> str:
    """The axis that a user's name stands for, such as ``local_rate`` for ``local.rate``."""
    known = [*SHARED, *CLOSED, *PARALLEL]
    if isinstance(system, Network):
        own = (f"stations.{station}.{key}" for station in system.stations for key in OF_A_STATION)
        known = [*SHARED, *CLOSED, *OF_A_NETWORK, *_STATION_KEYS, *own]
    if isinstance(system, Workload):
        own = (f"servers.{server}.{key}" for server in system.servers for key in OF_A_SERVER)
        known = ["rho", "rate", "arrival_scv", *CLOSED, *OF_A_NETWORK, *own]
    plain = name.lower().replace(".", "_").replace("-", "_")
    head, _, key = name.rpartition(".")
    station = head.removesuffix(".service")
    for guess in (
        name,
        _OTHER_NAMES.get(plain, plain),
        f"{station}.{key}",
        f"stations.{station}.{key}",
        f"servers.{name}",
    ):
        if guess in known:
            return guess
    raise checks.unknown("number to vary:", name, known)


def kind_of(axis: str) -> str:
    """An axis's name without any station's."""
    return axis.rpartition(".")[2]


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
        return checks.whole(key, value, 1, 10**6)
    power = time_power(axis)
    if power and not system.unit and re.search("(?i)[a-df-zµ/]", str(value)):
        raise InputError(f"{key} has a unit, but the system's times have none.")
    number = clock.time(key, value) if power == 1 else clock.rate(key, value) if power else value
    return checks.number(key, number, 0, scale.highest, "[]" if scale.may_be_zero else "(]")


def _station_of(axis: str) -> str:
    return axis.partition(".")[2].rpartition(".")[0]


def value_of(system: System, axis: str) -> float:
    """Unlimited concurrency is infinite, and a family with no place in ``FAMILIES`` counts as two-moment."""
    if axis in ("rho", "scv", "beta", "arrival_scv"):
        return float(getattr(system, axis))
    if axis == "rate":
        return 1 / system.arrival.mean
    if axis in CLOSED:
        clients = system.arrival
        return {"clients": clients.count, "think": clients.think_mean}[axis] if isinstance(clients, Clients) else 0.0
    if isinstance(system, Network) and axis not in OF_A_NETWORK:
        station = system.stations[_station_of(axis) or system.bottleneck]
        kind = kind_of(axis)
        if kind in SWEPT_KEYS:
            return SWEPT_KEYS[kind].as_number(getattr(station, kind))
        return float(getattr(station.service, kind))
    if isinstance(system, Workload) and axis not in OF_A_NETWORK:
        value = getattr(system.servers[_station_of(axis)], kind_of(axis))
        return SWEPT_KEYS[kind_of(axis)].as_number(value) if kind_of(axis) in SWEPT_KEYS else value
    if axis in SWEPT_KEYS:
        return SWEPT_KEYS[axis].as_number(getattr(system, axis))
    assert isinstance(system, ForkJoin)
    local = system.local
    rates = local.rate if local else 0.0
    values = {
        "k": system.k,
        "service_mean": system.service.mean,
        "local_rate": rates if isinstance(rates, float) else max(rates),
        "local_mean": (local.service if local and local.service else system.service).mean,
        FAMILY: FAMILIES.index(system.service.family) if system.service.family in FAMILIES else 0,
    }
    return float(values[axis])


def varied(base: System, values: Mapping[str, float]) -> System:
    """``base`` with these numbers set. Without ``rho`` or ``rate`` among them, it keeps its arrival rate."""
    never = Deterministic(TIME_RANGE[1])
    idle: System
    if isinstance(base, ForkJoin):
        idle = _parallel(base, values, never)
    else:
        idle = _network(base, values, never) if isinstance(base, Network) else _workload(base, values, never)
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


def _clients(base: Distribution, values: Mapping[str, float]) -> Clients:
    if values.keys() & {"rho", "rate", "beta", "arrival_scv"}:
        raise InputError(NO_RATE)
    if not isinstance(base, Clients):
        raise InputError("the system has no clients; give it arrival: {clients: 50}.")
    think = base.think
    if "think" in values:
        think = with_mean(think or Exponential(1), values["think"]) if values["think"] else None
    return Clients(round(values.get("clients", base.count)), think)


def has_scv(law: Distribution) -> bool:
    """Whether its family has other members, of other SCVs."""
    return law.family in (*SCV_FAMILIES, *_TWO_MOMENT)


def _with_scv(law: Distribution, scv: float, what: str = "service") -> Distribution:
    if not has_scv(law):
        raise InputError(
            f"the {what} law is {law.family}, which has one SCV only; give it a family such as gamma or lognormal."
        )
    return with_scv(law, scv)


def _keys_set(base: System | Station | ServerKeys, values: Mapping[str, float]) -> dict[str, Any]:
    return {
        name: key.with_number(getattr(base, name), values[name]) for name, key in SWEPT_KEYS.items() if name in values
    }


def _parallel(base: ForkJoin, values: Mapping[str, float], arrival: Distribution) -> ForkJoin:
    service = base.service
    if FAMILY in values:
        service = SCV_FAMILIES[FAMILIES[round(values[FAMILY])]](service.mean, values.get("scv", service.scv))
    elif "scv" in values:
        service = _with_scv(service, values["scv"])
    if "service_mean" in values:
        service = with_mean(service, values["service_mean"])
    keys = _keys_set(base, values)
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


def _network(base: Network, values: Mapping[str, float], arrival: Distribution) -> Network:
    stations = {}
    for name, station in base.stations.items():
        given = {key: values.get(f"stations.{name}.{key}", values.get(key)) for key in OF_A_STATION}
        own = {key: value for key, value in given.items() if value is not None}
        service = _with_scv(station.service, own["scv"]) if "scv" in own else station.service
        service = with_mean(service, own["mean"]) if "mean" in own else service
        stations[name] = dataclasses.replace(station, service=service, **_keys_set(station, own))
    keys = _keys_set(base, {name: values[name] for name in OF_A_NETWORK if name in values})
    return dataclasses.replace(base, arrival=arrival, stations=stations, **keys)


def _workload(base: Workload, values: Mapping[str, float], arrival: Distribution) -> Workload:
    servers = {}
    for name, server in base.servers.items():
        own = {key: values[axis] for key in OF_A_SERVER if (axis := f"servers.{name}.{key}") in values}
        servers[name] = dataclasses.replace(server, factor=own.get("factor", server.factor), **_keys_set(server, own))
    keys = _keys_set(base, {name: values[name] for name in OF_A_NETWORK if name in values})
    return dataclasses.replace(base, arrival=arrival, servers=servers, **keys)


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
