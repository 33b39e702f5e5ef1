"""What is asked of a system of any kind."""

import dataclasses
import math
from collections.abc import Iterable

from ..common import checks
from ..common.errors import InputError, NotCoveredError
from .call_graphs import CallGraph
from .clients import Clients
from .fork_join import ForkJoin
from .keys import SCHEDULE, STEPS
from .networks import Network, check_station_count
from .workloads import Workload

System = ForkJoin | Network | Workload | CallGraph
# Below this load, with every retry and hedge sent and nothing cancelled, a system is surely stable.
BUSY = 0.8


def check_system(system: object) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"system must be a ForkJoin, a Network, a CallGraph or a Workload (parse_system makes one from a mapping), "
            f"not {checks.shown(system)}."
        )


def evidence_warnings(system: System, levels: Iterable[float], throughput: float | None = None) -> tuple[str, ...]:
    """What an answer for a derived system must say first. For clients, only the answer has the ``throughput``."""
    rate, is_open = throughput or 1 / system.arrival.mean, not isinstance(system.arrival, Clients)
    if not system.evidence:
        return ()
    if system.schedule:
        rate = max([rate, *(dict(change.values).get("rate", 0) for change in system.schedule.changes)])
    return *system.evidence.warnings(rate, system.unit, is_open=is_open), *system.evidence.of_figures([None, *levels])


def unhandled(system: System, handles: tuple[str, ...]) -> str:
    """In words, those of its ``extras`` that are not among the ``handles``; empty if all are."""
    keys = [key for key in system.extras if key not in handles]
    if STEPS in keys:
        return "call graphs"
    names = [
        {"joint": "joint task times", "jobs": "measured jobs", SCHEDULE: "a schedule"}.get(key, key) for key in keys
    ]
    return checks.joined(names) if names else ""


def has_limited_servers(system: System) -> bool:
    """Whether some arrival rate would fill them."""
    return math.isfinite(system.rate_at(1))


def full_rate(system: System) -> float:
    """The rate that fills the servers; or with no limit on those, about what contention allows."""
    if has_limited_servers(system) or not system.contention:
        return system.balanced_rate
    return 1 / (system.contention * system.unqueued_mean)


def backlog_adds_work(system: System) -> bool:
    """Whether its servers can fill, and a queue then slows them further, through contention, hedges or retries."""
    return has_limited_servers(system) and bool(system.contention or system.most_copies > 1)


def may_collapse(system: System) -> bool:
    """Whether a backlog might feed itself, through contention or through copies that could fill the servers."""
    is_closed = isinstance(system.arrival, Clients)
    is_busy = system.most_copies * system.rho >= BUSY or (is_closed and has_limited_servers(system))
    return bool(system.contention) or (system.most_copies > 1 and is_busy)


def takes_any_load(system: System) -> bool:
    """Whether its backlog is surely bounded: by its clients, or by a timeout that leaves no work in anyone's way."""
    is_cleared = system.timeout is not None and (system.cancels or not has_limited_servers(system))
    return is_cleared or isinstance(system.arrival, Clients)


def simplest_form(system: System) -> System:
    """A network of equal parallel stations as the ``ForkJoin`` that it is; any other system unchanged."""
    is_parallel = isinstance(system, Network) and not (any(system.predecessors) or system.schedule)
    if is_parallel and isinstance(system, Network) and len(set(system.stations.values())) == 1:
        station = system.stations[system.bottleneck]
        size, unit = len(system.stations), system.unit
        return ForkJoin(size, system.arrival, station.service, unit=unit, **station.to_keys(), **system.to_keys())
    return system


def as_parallel(system: System, why_not: str = "it is for equal parallel servers, not for a network") -> ForkJoin:
    """The system as a ``ForkJoin``, or else a ``NotCoveredError``."""
    system = simplest_form(system)
    if not isinstance(system, ForkJoin):
        raise NotCoveredError(why_not)
    return system


def as_network(system: System) -> Network:
    """The system as a graph of single servers, leaving out any local traffic."""
    if unfit := unhandled(system, ("slowdown",)):
        raise InputError(
            f"The Brownian model and a network's calibration do not cover {unfit}; use forkcal predict or forkcal "
            "simulate, which do."
        )
    if isinstance(system, Network):
        return system
    parallel = as_parallel(system)
    check_station_count(parallel.k)
    network = Network.parallel(system.arrival, [server.service for server in parallel.servers])
    return dataclasses.replace(network, unit=system.unit)
