"""A first guess for a system with events: the decomposition of a similar one without them, stretched and cut off."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..distributions.families import Distribution, Exponential
from ..distributions.joint import Joint
from ..systems.call_graphs import CallGraph
from ..systems.clients import Clients
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_CONCURRENCY, UNLIMITED
from ..systems.kinds import System, as_parallel
from ..systems.networks import Network, Station
from ..systems.transforms import laws_of
from ..systems.workloads import Workload
from .decomposition import Decomposition, decompose
from .erlang import POOLING
from .graph_decomposition import GraphGuess
from .reductions import hedged_service
from .tails import Tail

# The stand-in's load, and the share of its time that contention adds, are held below these.
HIGHEST_LOAD, MOST_CONTENTION = 0.99, 0.9
# Jobs this many mean services apart never meet.
IDLE = 1e12


class Guessed(NamedTuple):
    laws: Decomposition
    shares: dict[str, float]  # those that the system has


def _throughput(system: System, lone: float) -> tuple[float, float]:
    """With it, for clients, the mean response time that it implies."""
    arrival = system.arrival
    if not isinstance(arrival, Clients):
        return 1 / arrival.mean, 0.0
    unhindered = arrival.count / (arrival.think_mean + lone)
    rate = unhindered / (1 + (unhindered / system.balanced_rate) ** 3) ** (1 / 3)
    return rate, arrival.count / rate - arrival.think_mean


@functools.singledispatch
def decompose_any(system: System) -> Guessed:
    if not system.has_events:
        return Guessed(decompose(system), {})
    arrival, idle = system.arrival, _without_events(system)
    full_rate = system.balanced_rate
    rate, least = _throughput(system, decompose(idle).unqueued.mean)
    shape: Distribution = Exponential(1) if isinstance(arrival, Clients) else arrival
    gap = 1 / min(rate / full_rate, HIGHEST_LOAD) / idle.rate_at(1) if math.isfinite(full_rate) else 1 / rate
    laws = decompose(dataclasses.replace(idle, arrival=shape.scaled(gap / shape.mean)))
    in_flight = rate * (least or laws.tied.mean)
    stretch = least / laws.tied.mean if least else 1.0
    stretch *= (
        1 + system.contention * in_flight if least else 1 / (1 - min(system.contention * in_flight, MOST_CONTENTION))
    )
    tied, independent, slowest = (law.scaled(stretch) for law in (laws.tied, laws.independent, laws.slowest))
    shares = {} if system.timeout is None else {"timed_out": float(tied.at(system.timeout))}
    if system.hedge_after is not None:
        shares["hedged"] = float(slowest.at(hedged_service(as_parallel(system))[1]))
    return Guessed(
        Decomposition(*(_cut(law, system.timeout) for law in (tied, independent, laws.unqueued, slowest))), shares
    )


@decompose_any.register
def _(system: CallGraph) -> Guessed:
    unqueued = GraphGuess(system, 0).tail
    rate, least = _throughput(system, unqueued.mean)
    loaded = GraphGuess(system, rate)
    law = loaded.tail.scaled(least / loaded.tail.mean) if least else loaded.tail
    return Guessed(Decomposition(law, law, unqueued, law), loaded.shares)


def _slots(speed: float) -> Any:
    return UNLIMITED if math.isinf(speed) else min(max(round(speed), 1), MAX_CONCURRENCY)


@functools.singledispatch
def _without_events(system: System) -> ForkJoin | Network:
    """It has next to no arrivals, and no local traffic."""
    raise NotImplementedError


def _never(system: System) -> Distribution:
    return Exponential(IDLE * max(law.mean for law in laws_of(system, with_arrivals=False)))


@_without_events.register
def _(system: Workload) -> ForkJoin:
    # One server, with as many slots as make it fill at the same rate.
    law = system.lone_time
    return ForkJoin(1, Exponential(IDLE * law.mean), law, concurrency=_slots(system.balanced_rate * law.mean))


@_without_events.register
def _(system: Network) -> Network:
    stations = system.stations.items()
    return Network(
        _never(system), {name: Station(own.service, own.after, _slots(own.full_speed)) for name, own in stations}
    )


@_without_events.register
def _(system: ForkJoin) -> ForkJoin:
    choices = system.pool if system.has_pool else system.replicas
    is_hedged = system.hedge_after is not None and not isinstance(system.service, Joint)
    return ForkJoin(
        system.k,
        _never(system),
        hedged_service(system)[0] if is_hedged else system.service,
        concurrency=_slots(system.full_speed * choices ** POOLING.get(system.balance, 0)),
        wait_for=system.wait_for,
        cancel=system.cancel,
        correlation=system.correlation,
        slowdown=() if system.has_spare_servers else system.slowdown,
    )


def _cut(law: Tail, timeout: float | None) -> Tail:
    if timeout is None or timeout >= law.x[-1]:
        return law
    x = np.append(law.x[law.x < timeout], timeout)
    return Tail(np.append(x, timeout * (1 + 1e-9)), np.append(law.at(x), 0))
