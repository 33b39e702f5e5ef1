"""A system with other laws in the place of its own."""

import dataclasses
from collections.abc import Mapping

from ..distributions.families import TIME_RANGE, Deterministic, Distribution, Shifted, with_mean
from .networks import Network, System


def laws_of(system: System, with_arrivals: bool = True) -> list[Distribution]:
    """Its different laws, without any constant shift."""
    services = system.services if isinstance(system, Network) else (system.service,)
    return list(dict.fromkeys(map(_unshifted, (system.arrival, *services) if with_arrivals else services)))


def _unshifted(law: Distribution) -> Distribution:
    return _unshifted(law.law) if isinstance(law, Shifted) else law


def with_laws(system: System, other: Mapping[Distribution, Distribution], keeps_load: bool) -> System:
    """The system with the laws that ``other`` maps replaced: at its own load, or else at its own arrival rate."""

    def replaced(law: Distribution) -> Distribution:
        return Shifted(replaced(law.law), law.shift) if isinstance(law, Shifted) else other.get(law, law)

    never = Deterministic(TIME_RANGE[1])
    idle: System
    if isinstance(system, Network):
        stations = {name: dataclasses.replace(s, service=replaced(s.service)) for name, s in system.stations.items()}
        idle = dataclasses.replace(system, arrival=never, stations=stations)
    else:
        idle = dataclasses.replace(system, arrival=never, service=replaced(system.service))
    gap = 1 / idle.rate_at(system.rho) if keeps_load and system.rho > idle.local_load else system.arrival.mean
    return dataclasses.replace(idle, arrival=with_mean(replaced(system.arrival), gap))
