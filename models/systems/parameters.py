"""The numbers of a system that a sweep can vary: their names, reading them, and setting them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..distributions.families import SCV_FAMILIES, TIME_RANGE, Deterministic, Distribution, with_mean, with_scv
from .fork_join import UNLIMITED, ForkJoin, LocalTraffic, arrival_scv_for, slots_of
from .networks import Network, Station, System

SHARED = ("rho", "rate", "scv", "beta", "arrival_scv", "concurrency")
PARALLEL = ("k", "service_mean", "wait_for", "correlation", "slowdown", "pool", "local_rate", "local_mean")
OF_A_STATION = ("mean", "scv", "concurrency")
# A table or a grid may vary the service family too. Its value is a position in this list.
FAMILY, FAMILIES = "family", ("two_moment", "gamma", "lognormal", "weibull", "pareto")
COUNTS = ("k", "concurrency", "wait_for", "pool")
# How each kind of number changes with the unit of time.
TIME_POWERS = {"rate": -1, "local_rate": -1, "service_mean": 1, "local_mean": 1, "mean": 1}
# SCVs are spread evenly in log(offset + SCV), which reaches 0.
SCV_OFFSET = 0.05
_LOGARITHMIC = ("k", "concurrency", "pool", "slowdown", "service_mean", "local_mean", "mean")
_OTHER_NAMES = {
    "load": "rho",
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
    known = [*SHARED, *PARALLEL]
    if isinstance(system, Network):
        known = [*SHARED, *(f"stations.{station}.{key}" for station in system.stations for key in OF_A_STATION)]
    plain = name.lower().replace(".", "_").replace("-", "_")
    head, _, key = name.rpartition(".")
    station = head.removesuffix(".service")
    for guess in name, _OTHER_NAMES.get(plain, plain), f"{station}.{key}", f"stations.{station}.{key}":
        if guess in known:
            return guess
    raise checks.unknown("number to vary:", name, known)


def kind_of(axis: str) -> str:
    """An axis's name without any station's."""
    return axis.rpartition(".")[2]


def _station_of(axis: str) -> str:
    return axis.removeprefix("stations.").rpartition(".")[0]


def value_of(system: System, axis: str) -> float:
    """Unlimited concurrency is infinite, and a family with no place in ``FAMILIES`` counts as two-moment."""
    if axis in ("rho", "scv", "beta", "arrival_scv"):
        return float(getattr(system, axis))
    if axis == "rate":
        return 1 / system.arrival.mean
    if isinstance(system, Network):
        station = system.stations[_station_of(axis) or system.bottleneck]
        kind = kind_of(axis)
        return slots_of(station.concurrency) if kind == "concurrency" else float(getattr(station.service, kind))
    local = system.local
    rates = local.rate if local else 0.0
    values = {
        "concurrency": slots_of(system.concurrency),
        "service_mean": system.service.mean,
        "slowdown": system.slowdown[0] if system.slowdown else 1.0,
        "local_rate": rates if isinstance(rates, float) else max(rates),
        "local_mean": (local.service if local and local.service else system.service).mean,
        FAMILY: FAMILIES.index(system.service.family) if system.service.family in FAMILIES else 0,
    }
    return float(values[axis] if axis in values else getattr(system, axis))


def varied(base: System, values: Mapping[str, float]) -> System:
    """``base`` with these numbers set. Without ``rho`` or ``rate`` among them, it keeps its arrival rate."""
    never = Deterministic(TIME_RANGE[1])
    idle = _network(base, values, never) if isinstance(base, Network) else _parallel(base, values, never)
    arrival = base.arrival
    if "beta" in values or "arrival_scv" in values:
        scv = idle.scv if isinstance(idle, ForkJoin) else idle.stations[idle.bottleneck].service.scv
        arrival = _with_scv(arrival, arrival_scv_for(scv, values.get("beta"), values.get("arrival_scv")), "arrival")
    if "rho" in values:
        gap = idle.at_load(values["rho"]).arrival.mean
    else:
        gap = 1 / checks.number("rate", values["rate"], ends="(]") if "rate" in values else arrival.mean
    return dataclasses.replace(idle, arrival=with_mean(arrival, gap))


def _with_scv(law: Distribution, scv: float, what: str = "service") -> Distribution:
    if law.family not in (*SCV_FAMILIES, *_TWO_MOMENT):
        raise InputError(
            f"the {what} law is {law.family}, which has one SCV only; give it a family such as gamma or lognormal."
        )
    return with_scv(law, scv)


def _count(value: float) -> int | str:
    return UNLIMITED if math.isinf(value) else round(value)


def _parallel(base: ForkJoin, values: Mapping[str, float], arrival: Distribution) -> ForkJoin:
    service = base.service
    if FAMILY in values:
        service = SCV_FAMILIES[FAMILIES[round(values[FAMILY])]](service.mean, values.get("scv", service.scv))
    elif "scv" in values:
        service = _with_scv(service, values["scv"])
    if "service_mean" in values:
        service = with_mean(service, values["service_mean"])
    keys: dict[str, Any] = {name: _count(values[name]) for name in COUNTS if name in values}
    if "k" in keys and "wait_for" not in keys:
        # As in a plan, a job goes on doing without the same number of replies.
        keys["wait_for"] = keys["k"] - (base.k - base.wait_for)
    if "k" in keys and "pool" not in keys and base.pool == base.k:
        keys["pool"] = keys["k"]
    if "correlation" in values:
        keys["correlation"] = values["correlation"]
    if "slowdown" in values:
        keys["slowdown"] = (values["slowdown"], *base.slowdown[1:])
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
        own = {key: values.get(f"stations.{name}.{key}", values.get(key)) for key in OF_A_STATION}
        service = station.service if own["scv"] is None else _with_scv(station.service, own["scv"])
        stations[name] = Station(
            service if own["mean"] is None else with_mean(service, own["mean"]),
            station.after,
            station.concurrency if own["concurrency"] is None else _count(own["concurrency"]),
        )
    return dataclasses.replace(base, arrival=arrival, stations=stations)


def is_logarithmic(axis: str) -> bool:
    return kind_of(axis) in (*_LOGARITHMIC, "scv", "arrival_scv")


def coordinate(axis: str, value: float) -> float:
    """The scale on which a response changes about evenly along an axis."""
    kind = kind_of(axis)
    if kind in ("scv", "arrival_scv"):
        return math.log(value + SCV_OFFSET)
    return math.log(value) if kind in _LOGARITHMIC else value


def at_share(axis: str, low: float, high: float, share: float) -> float:
    """The value ``share`` of the way from ``low`` to ``high`` on that scale, as a person would type it."""
    if share <= 0 or share >= 1:
        return low if share <= 0 else high
    kind = kind_of(axis)
    value = coordinate(axis, low) + share * (coordinate(axis, high) - coordinate(axis, low))
    if kind in ("scv", "arrival_scv"):
        value = math.exp(value) - SCV_OFFSET
    elif kind in _LOGARITHMIC:
        value = math.exp(value)
    return min(max(round(value) if kind in (*COUNTS, FAMILY) else float(f"{value:.4g}"), low), high)
