"""A first guess for a system with events: the decomposition of a similar one without them, stretched and cut off."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..distributions.families import Distribution, Exponential
from ..distributions.joint import Joint
from ..systems.clients import Clients
from ..systems.fork_join import ForkJoin
from ..systems.keys import LEAST_OUTSTANDING, MAX_CONCURRENCY, ROUND_ROBIN, SHARED_QUEUE, TWO_CHOICES, UNLIMITED
from ..systems.networks import Network, Station, System
from ..systems.transforms import laws_of
from ..systems.workloads import Workload
from .decomposition import Decomposition, decompose
from .reductions import hedged_service
from .tails import Tail

# Under each rule, n servers queue about as one would that had n to this power times the slots.
POOLING = {SHARED_QUEUE: 1.0, LEAST_OUTSTANDING: 0.7, TWO_CHOICES: 0.4, ROUND_ROBIN: 0.25}
# The stand-in's load, and the share of its time that contention adds, are held below these.
HIGHEST_LOAD, MOST_CONTENTION = 0.99, 0.9
# Jobs this many mean services apart never meet.
IDLE = 1e12


class Guessed(NamedTuple):
    laws: Decomposition
    shares: dict[str, float]  # of `timed_out` and `hedged`, as far as the system has those


def decompose_any(system: System) -> Guessed:
    if not system.has_events:
        assert not isinstance(system, Workload)
        return Guessed(decompose(system), {})
    arrival, idle = system.arrival, _without_events(system)
    lone, full_rate = decompose(idle).unqueued.mean, system.balanced_rate
    rate, least = 1 / arrival.mean, 0.0
    if isinstance(arrival, Clients):
        unhindered = arrival.count / (arrival.think_mean + lone)
        rate = unhindered / (1 + (unhindered / full_rate) ** 3) ** (1 / 3)
        least = arrival.count / rate - arrival.think_mean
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
    if isinstance(system, ForkJoin) and system.hedge_after is not None:
        shares["hedged"] = float(slowest.at(hedged_service(system)[1]))
    return Guessed(
        Decomposition(*(_cut(law, system.timeout) for law in (tied, independent, laws.unqueued, slowest))), shares
    )


def _slots(speed: float) -> Any:
    return UNLIMITED if math.isinf(speed) else min(max(round(speed), 1), MAX_CONCURRENCY)


def _without_events(system: System) -> ForkJoin | Network:
    """It has next to no arrivals, and no local traffic."""
    if isinstance(system, Workload):
        # One server, with as many slots as make it fill at the same rate.
        law = system.lone_time
        return ForkJoin(1, Exponential(IDLE * law.mean), law, concurrency=_slots(system.balanced_rate * law.mean))
    never = Exponential(IDLE * max(law.mean for law in laws_of(system, with_arrivals=False)))
    if isinstance(system, Network):
        stations = system.stations.items()
        return Network(never, {name: Station(own.service, own.after, _slots(own.full_speed)) for name, own in stations})
    choices = system.pool if system.has_pool else system.replicas
    is_hedged = system.hedge_after is not None and not isinstance(system.service, Joint)
    return ForkJoin(
        system.k,
        never,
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
