"""What an answer assumed."""

import functools
from dataclasses import dataclass

from ...models.common.units import SECONDS, rate_text
from ...models.distributions.families import Distribution, TwoMoment
from ...models.systems.call_graphs import CallGraph
from ...models.systems.clients import Clients
from ...models.systems.fork_join import ForkJoin
from ...models.systems.graph_servers import SERVER_KEYS
from ...models.systems.keys import SYSTEM_KEYS
from ...models.systems.kinds import System
from ...models.systems.networks import Network
from ...models.systems.workloads import Workload
from ..common.graph_nodes import option_texts
from ..common.terminal import say, time_text
from .output import JsonObject

_NAMES = {"empirical": "measured", "counted": "measured", "pooled": "measured"}
_NAMES |= {"joint": "measured jobs", "percentiles": "from percentiles", "recorded": "in their recorded order"}


@dataclass(frozen=True)
class Assumptions:
    system: System
    has_rate: bool = True

    def as_object(self) -> JsonObject:
        system, arrival = self.system, self.system.arrival
        assumed: JsonObject = dict.fromkeys(("arrival", "rho", "rate", "rate_per_second"))
        if isinstance(arrival, Clients):
            assumed["arrival"] = {"clients": arrival.count, "think": arrival.think and _law_object(arrival.think)}
        elif self.has_rate:
            assumed |= {"arrival": _law_object(arrival), "rho": system.rho, "rate": 1 / arrival.mean}
            assumed["rate_per_second"] = assumed["rate"] / SECONDS[system.unit] if system.unit else None
        assumed |= _servers_object(system)
        evidence = system.evidence and system.evidence.to_mapping()
        return {"assumed": assumed, "evidence": evidence}

    def show(self, width: int | None = None) -> None:
        arrivals = _arrivals_text(self.system) if self.has_rate else "any arrival rate, since no task waits"
        changes = ", and then the schedule" * bool(self.system.schedule and self.system.schedule.changes)
        say(f"Assumed: {_servers_text(self.system)}; {arrivals}{changes}.", width)


def _law_object(law: Distribution) -> JsonObject:
    return {"family": law.family, "mean": law.mean, "scv": law.scv}


def _shape_text(law: Distribution) -> str:
    if law.is_constant or law.is_exponential:
        return "constant" if law.is_constant else "exponential"
    name = _NAMES.get(law.family, law.family)
    if isinstance(law, TwoMoment):
        name = "hyperexponential" if law.scv > 1 else "mixed Erlang"
    return f"{name}, SCV {law.scv:.3g}"


def _arrivals_text(system: System) -> str:
    arrival = system.arrival
    if not isinstance(arrival, Clients):
        arrivals = "Poisson arrivals" if arrival.is_exponential else f"arrivals ({_shape_text(arrival)})"
        has_load = (system.rho or not (system.jobs or system.evidence)) and not system.has_rough_load
        load = f"; {'offered ' * system.cancels}load {system.rho:.3g}" if has_load else ""
        return f"{arrivals} at {rate_text(1 / arrival.mean, system.unit)}{load}"
    clients, think = f"{arrival.count:,} client{'s' * (arrival.count > 1)}", arrival.think
    if not think:
        return f"{clients}, with no time to think"
    return f"{clients}, thinking for a mean of {time_text(think.mean, system.unit)} ({_shape_text(think)})"


def _keys_text(system: System) -> list[str]:
    return option_texts(system.to_keys(), system.unit)


def _service_text(law: Distribution, unit: str | None) -> str:
    return f"of mean {time_text(law.mean, unit)} ({_shape_text(law)})"


# Each kind of system has these two: its servers in words, and for JSON.


@functools.singledispatch
def _servers_text(system: System) -> str:
    raise NotImplementedError


@functools.singledispatch
def _servers_object(system: System) -> JsonObject:
    raise NotImplementedError


@_servers_text.register
def _(system: ForkJoin) -> str:
    servers = ", ".join([system.title, *_keys_text(system), *(["local traffic"] if system.local else [])])
    servers += ", with delays" if "delays" in system.extras else ""
    return f"{servers}; service {_service_text(system.service, system.unit)}"


@_servers_object.register
def _(system: ForkJoin) -> JsonObject:
    return {"service": _law_object(system.service)} | {key: getattr(system, key) for key in ("k", *SYSTEM_KEYS)}


@_servers_text.register
def _(system: Network) -> str:
    service = _service_text(system.bottleneck_service, system.unit)
    return f"{', '.join([system.title, *_keys_text(system)])}; service at the busiest, {system.bottleneck}, {service}"


@_servers_object.register
def _(system: Network) -> JsonObject:
    return {"stations": {name: _law_object(each.service) for name, each in system.stations.items()}} | system.to_keys()


@_servers_text.register
def _(system: Workload) -> str:
    factors = [f"{name} × {own.factor:g}" for name, own in system.servers.items() if own.factor != 1]
    factors += [f"{name} of {cores:g} cores" for name, cores in system.machines.items() if cores]
    factors += [
        f"calls to {name} with {' and '.join(option_texts(own, system.unit))}" for name, own in system.calls.items()
    ]
    jobs = f"{system.title}"
    lone = time_text(float(f"{system.lone_time.mean:.4g}"), system.unit)
    return f"{', '.join([jobs, *_keys_text(system), *factors])}; a job alone takes a mean of {lone}"


@_servers_object.register
def _(system: Workload) -> JsonObject:
    servers = {name: {key: getattr(server, key) for key in SERVER_KEYS} for name, server in system.servers.items()}
    return system.sections() | {"jobs": len(system.jobs), "servers": servers, "contention": 0.0} | system.to_keys()


@_servers_text.register
def _(system: CallGraph) -> str:
    return system.title + ", whose times are those of the jobs that succeed" * ("failed" in system.shares)


@_servers_object.register
def _(system: CallGraph) -> JsonObject:
    servers = {name: server.to_keys() for name, server in system.servers.items()}
    return {"entry": dict(system.entry), "machines": dict(system.machines), "servers": servers}
