"""A system with other laws in the place of its own, or in another unit of time."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from ..common.errors import InputError
from ..common.units import SECONDS
from ..distributions.families import TIME_RANGE, Deterministic, Distribution, Shifted, with_mean
from .clients import Clients
from .job_tables import JobTable
from .kinds import System


def laws_of(system: System, with_arrivals: bool = True) -> list[Distribution]:
    """Its different laws, without any constant shift. Measured jobs are none."""
    services = system.services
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

    # Local traffic is not the jobs' own, so it stays as it is.
    kept: dict[str, Any] = {"local": system.local} if system.local else {"jobs": jobs} if jobs else {}
    idle = system.with_services(replaced, arrival=Deterministic(TIME_RANGE[1]), **kept)
    if isinstance(system.arrival, Clients):
        return dataclasses.replace(idle, arrival=_with_think(system.arrival, replaced))
    gap = 1 / idle.rate_at(system.rho) if keeps_load and system.rho > idle.local_load else system.arrival.mean
    return dataclasses.replace(idle, arrival=with_mean(replaced(system.arrival), gap))


def slowed(system: System, factor: float) -> System:
    """The system with its jobs' times multiplied by ``factor``, at the same arrival rate."""
    other = {law: law.scaled(factor) for law in laws_of(system, with_arrivals=False)}
    jobs = system.jobs.scaled(factor) if system.jobs else None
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
    arrival = _with_think(system.arrival, change) if isinstance(system.arrival, Clients) else change(system.arrival)
    return system.with_services(
        change, factor, arrival=arrival, schedule=system.schedule and system.schedule.scaled(factor)
    )


def in_unit_of(system: System, other: System) -> System:
    if bool(system.unit) != bool(other.unit):
        raise InputError("The times of one system have a unit, and those of the other have none.")
    if not (system.unit and other.unit) or system.unit == other.unit:
        return system
    return dataclasses.replace(in_other_time(system, SECONDS[system.unit] / SECONDS[other.unit]), unit=other.unit)
