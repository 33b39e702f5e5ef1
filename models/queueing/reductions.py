"""Simpler things that a parallel system amounts to."""

import dataclasses
import functools
import math
from collections import Counter

import numpy as np

from ..common.errors import NotCoveredError
from ..distributions.families import Distribution, Empirical, Exponential, Gamma
from ..distributions.joint import Joint
from ..distributions.pieces import GammaPiece
from ..systems.clients import Clients
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_CONCURRENCY, RANDOM, ROUND_ROBIN, SHARED_QUEUE, UNLIMITED, named_level, slots_of
from ..systems.kinds import System, has_limited_servers, simplest_form
from ..systems.networks import Network
from .order_statistics import nth_of_correlated, nth_of_laws
from .tabulated import Tabulated
from .tails import Tail, tabulate


def moves_together(system: ForkJoin) -> bool:
    """Whether a job's tasks differ by their servers' slowdowns alone."""
    return system.k == 1 or system.correlation == 1 or system.service.is_constant


def unqueued_time(system: ForkJoin) -> Distribution:
    """The law of the time that a job takes if none of its tasks waits: its ``wait_for``-th shortest service."""
    if system.has_spare_servers and system.slowdown:
        raise NotCoveredError("it does not model a pool of unequal servers")
    factors = (*system.slowdown, *(1.0,) * (system.k - len(system.slowdown)))
    if isinstance(system.service, Joint):
        delays = system.service.delays
        times = system.service.rows * factors + (0 if delays is None else delays)
        return Empirical(np.sort(times, axis=1)[:, system.wait_for - 1])
    if moves_together(system):
        return system.service.scaled(sorted(factors)[system.wait_for - 1])
    return _nth_service(system.service, factors, system.wait_for, system.normal_correlation)


@functools.lru_cache(maxsize=32)
def _nth_service(law: Distribution, factors: tuple[float, ...], n: int, correlation: float) -> Distribution:
    groups = [(law.scaled(factor), count) for factor, count in Counter(factors).items()]
    if correlation and len(groups) > 1:
        raise NotCoveredError("it does not model correlation among unequal servers")
    if correlation:
        return Tabulated(nth_of_correlated(groups[0][0], len(factors), n, correlation))
    if n == 1 and law.is_exponential:
        return Exponential(1 / sum(count / each.mean for each, count in groups))
    return Tabulated(nth_of_laws(groups, n))


def equivalent_service(system: ForkJoin) -> Distribution | None:
    """The service of the one server, of the same concurrency, that has the system's response time, if there is one.

    Tasks that move together end in the order of their servers' speeds, so one server always decides. And a job
    that cancels all after its first reply starts and ends at once on every server.
    """
    if system.local or system.pool > system.k:
        return None
    return unqueued_time(system) if moves_together(system) or (system.wait_for == 1 and system.cancel) else None


def without_routing(system: ForkJoin, needs_whole_law: bool) -> ForkJoin:
    """A system of the same response time that has no replicas, balancing or hedging, if there is one."""
    extras, servers = set(system.extras), system.server_count
    if not (system.has_events and system.has_spare_servers):
        return system
    plain = functools.partial(dataclasses.replace, system, replicas=1, balance=RANDOM, hedge_after=None)
    one_server = functools.partial(plain, k=1, wait_for=1, pool=1)
    is_equal = not (system.local or extras & {"slowdown", "joint", "correlation"})
    if is_equal and system.k == 1 and system.hedge_after == 0 and system.cancel and system.balance == RANDOM:
        return plain(k=2, wait_for=1, pool=servers, correlation=0.0)
    if is_equal and system.hedge_after is None and system.balance == SHARED_QUEUE and "cores" not in extras:
        slots = servers * slots_of(system.concurrency)
        if system.k == 1 and (slots <= MAX_CONCURRENCY or math.isinf(slots)):
            return one_server(concurrency=UNLIMITED if math.isinf(slots) else int(slots), cores=None)
        # Under Poisson arrivals, the mean depends on the service's first two moments alone.
        by_moments = system.arrival.is_exponential and not (needs_whole_law or extras & {"timeout", "contention"})
        if slots == 1 and system.wait_for == system.k and (by_moments or _is_gamma(system.service)):
            return one_server(service=Gamma(system.k * system.service.mean, system.scv / system.k))
    if is_equal and system.k == 1 and not extras & {"hedge_after", "contention", "clients"}:
        if system.balance == RANDOM and system.arrival.is_exponential:
            return one_server(arrival=system.arrival.scaled(servers))
        if system.balance == ROUND_ROBIN and _is_gamma(system.arrival):
            return one_server(arrival=Gamma(servers * system.arrival.mean, system.arrival_scv / servers))
    raise NotCoveredError("no exact result is known for this way of choosing servers")


def _is_gamma(law: Distribution) -> bool:
    """Whether its sums are gamma laws too."""
    return law.is_constant or law.is_exponential or [type(piece) for _, piece in law.pieces] == [GammaPiece]


def never_waits(system: ForkJoin) -> bool:
    """Whether every task starts at once and runs at full speed, but for any contention."""
    if math.isinf(system.full_speed):
        return True
    is_alone = isinstance(system.arrival, Clients) and system.arrival.count == 1 and not system.local
    leaves_work = not system.cancel and (system.wait_for < system.k or system.timeout is not None)
    has_room = system.full_speed >= 1 and system.balance != SHARED_QUEUE and system.hedge_after is None
    return is_alone and has_room and not leaves_work


def hedged_service(system: ForkJoin) -> tuple[Distribution, float]:
    """Where no task waits, the law of a task that is late only if its copy is too; and the hedge's delay."""
    service, own, level = system.service, tabulate(system.service), named_level(system.hedge_after)
    delay = float(own.quantile_of_max(level)) if level else float(system.hedge_after or 0)
    if delay >= own.x[-1]:
        return service, delay
    x = np.unique(np.r_[own.x, own.x + delay])
    return Tabulated(Tail(x, service.survival(x) * service.survival(x - delay))), delay


def lone_mean(system: System) -> float | None:
    """The mean time of a job that is alone, where no task ever waits and that mean is known exactly."""
    system = simplest_form(system)
    if system.hedge_after is not None or system.timeout is not None or has_limited_servers(system):
        return None
    if isinstance(system, Network):
        is_chain = all(earlier == ((place - 1,) if place else ()) for place, earlier in enumerate(system.predecessors))
        return system.unqueued_mean if is_chain else None
    if not isinstance(system, ForkJoin):
        return system.unqueued_mean if system.jobs else None
    # Contention does not slow a delay.
    is_known = "delays" not in system.extras and not (
        system.slowdown and (system.has_spare_servers or system.correlation)
    )
    return unqueued_time(system).mean if is_known else None
