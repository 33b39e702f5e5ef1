"""The number that a plan turns: how a system is made from it, and between which values it is sought."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError
from ..distributions.families import with_mean
from ..distributions.joint import Joint
from . import parameters
from .axis_names import kind_of
from .clients import MAX_CLIENTS, Clients
from .fork_join import ForkJoin
from .keys import MAX_CONCURRENCY, MAX_K, RANDOM, SHARED_QUEUE
from .kinds import System

Span = tuple[float, float]
RATE, LARGEST_K = "rate", 1024  # the shipped surrogate's
# More of the first is faster, and more of the second slower. Any other number is tried at both ends.
HELPS = ("concurrency", "cores", "replicas", "pool", "think")
HINDERS = (
    *(RATE, "clients", "k", "wait_for", "fan_out", "factor", "work", "wait", "mean", "service_mean", "scv"),
    *("arrival_scv", "chance", "error_rate", "contention", "slowdown", "local_rate", "local_mean"),
)
# A word for a number of parallel servers, and the same at a graph's busiest server.
_AT_A_SERVER = {
    **{word: f"servers.{{}}.{word}" for word in ("concurrency", "replicas", "cores")},
    "pool": "servers.{}.replicas",
    "k": "calls.{}.fan_out",
    **{word: f"calls.{{}}.{word}" for word in ("wait_for", "hedge_after")},
}
# With no range given, a number is sought within this factor of its own value.
REACH = 64
# A search for servers starts at about this load, and goes to this many times those that would be full.
FIRST_LOAD, PLENTY, PLENTY_AT_RANDOM = 0.7, 4, 25


@dataclass(frozen=True)
class Dial:
    """Its ``safe`` end is the fastest, if it is known which is. ``start`` is a value near the answer."""

    axis: str
    safe: float
    risky: float
    start: float

    @property
    def is_count(self) -> bool:
        return parameters.scale_of(self.axis).is_count

    @property
    def is_directed(self) -> bool:
        return kind_of(self.axis) in (*HELPS, *HINDERS)

    def ladder(self, count: int) -> list[float]:
        """So many values from the safe end to the risky one, in even ratios. An end of 0 is a step past the rest."""
        least = max(self.safe, self.risky) / REACH**2
        inner = np.geomspace(self.safe or least, self.risky or least, count)[1:-1].tolist()
        return [self.safe, *inner, self.risky]

    def setter(self, system: System) -> Callable[[float], System]:
        return lambda value: with_number(system, self.axis, value)


def with_number(system: System, axis: str, value: float) -> System:
    if axis == RATE:
        # A schedule's rates grow with the system's own.
        schedule = system.schedule and system.schedule.busier(value * system.arrival.mean)
        return dataclasses.replace(system, arrival=with_mean(system.arrival, 1 / value), schedule=schedule)
    if axis == "replicas" and value == 1 and isinstance(system, ForkJoin):
        # A shard's one server has a queue of its own, whereas a shared queue with no replicas is a pool's.
        return dataclasses.replace(system, replicas=1, balance=RANDOM)
    return parameters.varied(system, {axis: value})


def axis_for(name: str, system: System) -> str:
    word = name.lower().replace("-", "_")
    if word in _AT_A_SERVER and word not in parameters.axes_of(system) and not isinstance(system, ForkJoin):
        axis = _AT_A_SERVER[word].format(system.bottleneck)
        if axis not in parameters.axes_of(system):
            example = f"stations.{system.bottleneck}.concurrency"
            raise InputError(f"A network has no {word}; name one of its numbers, such as {example}.")
        return axis
    axis = parameters.axis_named(name, system)
    is_closed = isinstance(system.arrival, Clients)
    if axis == "clients" and not is_closed:
        raise InputError("The system has an arrival rate; give it Clients, with the time that they think.")
    if axis in (RATE, "rho") and is_closed:
        raise InputError(
            "Clients set their own rate; find the most clients instead, with --find clients or max_clients."
        )
    return RATE if axis == "rho" else axis


def dial_for(system: System, axis: str, span: Span | None = None) -> Dial:
    own, scale = parameters.value_of(system, axis), parameters.scale_of(axis)
    if isinstance(system, ForkJoin) and axis in ("k", "concurrency", "wait_for", "replicas", "pool"):
        low, high, own = _parallel_range(system, axis)
    elif axis == "clients":
        low, high = 1, MAX_CLIENTS
    elif kind_of(axis) == "wait_for":
        low, high = 1, parameters.value_of(parameters.varied(system, {axis: math.inf}), axis)
    elif scale.is_count:
        own = own if own < math.inf else 16
        low, high = int(not scale.may_be_zero), min(max(REACH * own // 4, REACH), 30 if "retries" in axis else MAX_K)
    else:
        if not 0 < own < math.inf:
            own = system.unqueued_mean if parameters.time_power(axis) else 1
        low, high = 0 if scale.may_be_zero else own / REACH, min(own * REACH, scale.highest)
    low, high = span or (low, high)
    safe, risky = (high, low) if kind_of(axis) in HELPS else (low, high)
    return Dial(axis, safe, risky, min(max(own, low), high))


def _parallel_range(system: ForkJoin, axis: str) -> tuple[float, float, float]:
    """The least and the most that make sense, and a value to start from."""
    if axis == "wait_for":
        return 1, system.k, system.k - 1
    if axis == "k":
        return *_fan_outs(system), system.k
    tasks = _peak_rate(system) * system.k * system.service.mean / (1 - system.local_load)  # at once, in all
    if axis == "concurrency":
        busy = tasks * max(system.factors) / system.server_count
        # With this many slots next to no task waits, however bursty the arrivals.
        plenty = math.ceil((4 * busy + 16) * (1 + system.arrival.scv))
        return 1, min(plenty, MAX_CONCURRENCY), math.ceil(busy + math.sqrt(busy))
    if axis == "replicas" and system.pool != system.k:
        raise InputError("A system with a pool has no replicas; find the smallest pool instead, or leave pool out.")
    if axis == "pool" and system.replicas > 1:
        raise InputError("A system with replicas has no pool; find the fewest replicas instead, or leave replicas out.")
    shards, parts = (system.k, 1) if axis == "replicas" else (1, system.k)
    least = 1 if system.balance == SHARED_QUEUE and axis == "pool" else parts + (system.hedge_after is not None)
    least = max(least, math.ceil(len(system.slowdown) / shards))
    busy = tasks / system.full_speed / shards
    # With servers picked at random, some tasks meet however many there are.
    plenty = math.ceil((PLENTY_AT_RANDOM if system.balance == RANDOM else PLENTY) * (busy + parts))
    return least, min(max(plenty, least), MAX_K // shards), math.ceil(busy / FIRST_LOAD)


def _peak_rate(system: ForkJoin) -> float:
    if isinstance(arrival := system.arrival, Clients):
        return arrival.count / (arrival.think_mean + system.service.mean)
    scheduled = system.schedule.numbers if system.schedule else {}
    return max([1 / arrival.mean, *(value for name, value in scheduled.items() if kind_of(name) == RATE)])


def _fan_outs(system: ForkJoin) -> tuple[int, int]:
    has_rates = system.local and isinstance(system.local.rate, tuple) and not system.has_pool
    if isinstance(system.service, Joint) or has_rates:
        raise InputError("A fan-out cannot be planned where a joint law's rows, or a list of local rates, fix K.")
    least, most = system.k - system.wait_for + 1, LARGEST_K
    if not system.has_pool:
        least, most = max(least, math.ceil(len(system.slowdown) / system.replicas)), MAX_K // system.replicas
    elif system.balance != SHARED_QUEUE:
        # A job's tasks need a server each, and a hedge one more.
        most = system.pool - (system.hedge_after is not None)
    return least, max(min(most, LARGEST_K), least)
