"""A system with other laws in the place of its own, or in another unit of time."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..distributions.families import TIME_RANGE, Deterministic, Distribution, Shifted, with_mean
from .clients import Clients
from .fork_join import ForkJoin, LocalTraffic
from .job_tables import JobTable
from .keys import scaled_times
from .networks import Network, Station, System
from .workloads import Workload


def laws_of(system: System, with_arrivals: bool = True) -> list[Distribution]:
    """Its different laws, without any constant shift. Measured jobs are none."""
    services = (system.service,) if isinstance(system, ForkJoin) else getattr(system, "services", ())
    arrival = system.arrival.think if isinstance(system.arrival, Clients) else system.arrival
    return list(dict.fromkeys(map(_unshifted, (arrival, *services) if with_arrivals and arrival else services)))


def _unshifted(law: Distribution) -> Distribution:
    return _unshifted(law.law) if isinstance(law, Shifted) else law


def with_laws(
    system: System, other: Mapping[Distribution, Distribution], keeps_load: bool, jobs: JobTable | None = None
) -> System:
    """With the laws that ``other`` maps replaced, and any ``jobs``: at its own load, or else at its own rate."""

    def replaced(law: Distribution) -> Distribution:
        return Shifted(replaced(law.law), law.shift) if isinstance(law, Shifted) else other.get(law, law)

    never = Deterministic(TIME_RANGE[1])
    idle: System
    if isinstance(system, Network):
        stations = {name: dataclasses.replace(s, service=replaced(s.service)) for name, s in system.stations.items()}
        idle = dataclasses.replace(system, arrival=never, stations=stations)
    elif isinstance(system, Workload):
        idle = dataclasses.replace(system, arrival=never, jobs=jobs or system.jobs)
    else:
        idle = dataclasses.replace(system, arrival=never, service=replaced(system.service))
    if isinstance(system.arrival, Clients):
        return dataclasses.replace(idle, arrival=_with_think(system.arrival, replaced))
    gap = 1 / idle.rate_at(system.rho) if keeps_load and system.rho > idle.local_load else system.arrival.mean
    return dataclasses.replace(idle, arrival=with_mean(replaced(system.arrival), gap))


def slowed(system: System, factor: float) -> System:
    """The system with its jobs' times multiplied by ``factor``, at the same arrival rate."""
    other = {law: law.scaled(factor) for law in laws_of(system, with_arrivals=False)}
    jobs = system.jobs.scaled(factor) if isinstance(system, Workload) else None
    idle = with_laws(dataclasses.replace(system, arrival=Deterministic(TIME_RANGE[1] / 1e6)), other, False, jobs)
    return dataclasses.replace(idle, arrival=system.arrival)


def _with_think(clients: Clients, change: Callable[[Distribution], Distribution]) -> Clients:
    return Clients(clients.count, clients.think and change(clients.think))


def in_other_time(system: System, factor: float) -> System:
    """The system with every time multiplied by ``factor``."""
    if factor == 1:
        return system
    scaled = with_each_law(system, lambda law: law.scaled(factor), factor)
    return dataclasses.replace(scaled, evidence=system.evidence.scaled(factor)) if system.evidence else scaled


def with_each_law(system: System, change: Callable[[Distribution], Distribution], factor: float = 1) -> System:
    """``factor`` is for the times and rates that are no part of a law."""

    def changed(part: ForkJoin | Station) -> dict[str, Any]:
        return scaled_times(part.to_keys(), factor) | {"service": change(part.service)}

    arrival = _with_think(system.arrival, change) if isinstance(system.arrival, Clients) else change(system.arrival)
    if isinstance(system, Workload):
        jobs = system.jobs if factor == 1 else system.jobs.scaled(factor)
        return dataclasses.replace(system, arrival=arrival, jobs=jobs, **scaled_times(system.to_keys(), factor))
    if isinstance(system, Network):
        stations = {name: dataclasses.replace(s, **changed(s)) for name, s in system.stations.items()}
        return dataclasses.replace(system, arrival=arrival, stations=stations, **scaled_times(system.to_keys(), factor))
    local = system.local and LocalTraffic(
        np.multiply(system.local.rate, 1 / factor).tolist(), system.local.service and change(system.local.service)
    )
    return dataclasses.replace(system, arrival=arrival, local=local, **changed(system))
