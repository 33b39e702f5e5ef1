"""What an answer assumed, and how far another shape of the service time would move it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

from ...models.calibration import sensitivity
from ...models.calibration.sensitivity import Figures
from ...models.common.units import SECONDS, rate_text
from ...models.distributions.families import Distribution, TwoMoment
from ...models.systems.keys import SYSTEM_KEYS
from ...models.systems.networks import Network, System
from ..common.terminal import say, time_text
from .output import JsonObject

_NAMES = {"empirical": "measured", "counted": "measured", "pooled": "measured"}
_NAMES |= {"joint": "measured jobs", "percentiles": "from percentiles"}


@dataclass(frozen=True)
class Assumptions:
    system: System
    other_shapes: Mapping[str, Figures]

    @classmethod
    def of(cls, system: System, measure: sensitivity.Measure | None) -> Self:
        return cls(system, sensitivity.other_shapes(system, measure) if measure else {})

    def as_object(self) -> JsonObject:
        system, rate = self.system, 1 / self.system.arrival.mean
        assumed: JsonObject = {"arrival": _law_object(system.arrival), "rho": system.rho, "rate": rate}
        assumed["rate_per_second"] = rate / SECONDS[system.unit] if system.unit else None
        if isinstance(system, Network):
            assumed["stations"] = {name: _law_object(each.service) for name, each in system.stations.items()}
        else:
            assumed["service"] = _law_object(system.service)
            assumed |= {key: getattr(system, key) for key in ("k", *SYSTEM_KEYS)}
        evidence = system.evidence and system.evidence.to_mapping()
        return {"assumed": assumed, "other_shapes": self.other_shapes, "evidence": evidence}

    def show(self, text: Callable[[str, float], str], width: int | None = None) -> None:
        """``text`` spells a figure, given its name."""
        system, arrival = self.system, self.system.arrival
        arrivals = "Poisson arrivals" if arrival.is_exponential else f"arrivals ({_shape_text(arrival)})"
        rate = rate_text(1 / arrival.mean, system.unit)
        say(f"Assumed: {_servers_text(system)}; {arrivals} at {rate}; load {system.rho:.3g}.", width)
        for family, figures in self.other_shapes.items():
            changed = ", ".join(f"{name} {text(name, value)}" for name, value in figures.items())
            say(f"With {family} service of the same mean and SCV instead: {changed}.", width)


def _law_object(law: Distribution) -> JsonObject:
    return {"family": law.family, "mean": law.mean, "scv": law.scv}


def _shape_text(law: Distribution) -> str:
    if law.is_constant or law.is_exponential:
        return "constant" if law.is_constant else "exponential"
    name = _NAMES.get(law.family, law.family)
    if isinstance(law, TwoMoment):
        name = "hyperexponential" if law.scv > 1 else "mixed Erlang"
    return f"{name}, SCV {law.scv:.3g}"


def _servers_text(system: System) -> str:
    if isinstance(system, Network):
        law = system.stations[system.bottleneck].service
        servers, service = f"{len(system.stations)} stations", f"service at the busiest, {system.bottleneck},"
    else:
        law, service, mapping = system.service, "service", system.to_keys()
        keys = [name if value is True else f"{name} {value}" for name, value in mapping.items()]
        servers = ", ".join([f"K = {system.k}", *keys, *(["local traffic"] if system.local else [])])
        servers += ", with delays" if "delays" in system.extras else ""
    return f"{servers}; {service} of mean {time_text(law.mean, system.unit)} ({_shape_text(law)})"
