"""Results built on independent single queues: the bounds, and local traffic."""

from abc import abstractmethod
from collections import Counter
from typing import ClassVar

from ...common.errors import NotCoveredError
from ...distributions.families import Deterministic
from ...queueing.order_statistics import nth_of_tails
from ...queueing.single_queue import SingleQueue, solve_server, solved
from ...queueing.tails import Tail, maximum_of
from ...systems.kinds import System, as_parallel, simplest_form
from ...systems.networks import Network
from ..predictions import Answer, Levels
from ..protocol import Predictor, single_queue_answer

Servers = list[tuple[SingleQueue, int]]
# Integrating a maximum over the solver's grid adds up to this much to its error, the most for laws with atoms.
GRID_ERROR = 5e-4
MOST_SOLVES = 2_000


class _FromServers(Predictor):
    """A result for parallel servers, equal or not, from each server's own response time."""

    handles: ClassVar[tuple[str, ...]] = ("slowdown",)

    def answer(self, system: System, levels: Levels) -> Answer:
        system = simplest_form(system)
        if isinstance(system, Network) and any(system.predecessors):
            raise NotCoveredError("it is for parallel servers, and this network has stations in series")
        is_single_queue = system.size == 1 or all(law.is_constant for law in system.services)
        if is_single_queue and len(set(system.services)) == 1 and not (system.local or system.extras):
            return single_queue_answer(as_parallel(system), levels)
        return self.combine(system, levels)

    @abstractmethod
    def combine(self, system: System, levels: Levels) -> Answer: ...


def solved_servers(system: System, constant_arrivals: bool = False) -> Servers:
    """Each distinct server's queue, with how many servers are like it."""
    arrival = Deterministic(system.arrival.mean) if constant_arrivals else system.arrival
    if isinstance(system, Network):
        return [(solve_server(arrival, law), count) for law, count in Counter(system.services).items()]
    system = as_parallel(system)
    if system.local and not arrival.is_exponential:
        raise NotCoveredError(
            "it does not model local traffic" if constant_arrivals else "with local traffic it needs Poisson arrivals"
        )
    if system.rho >= 1:
        raise NotCoveredError("it needs servers that could keep up without cancel")
    servers = Counter(system.server_counts)
    if system.pool > system.k:
        if len(servers) > 1 or not arrival.is_exponential:
            raise NotCoveredError("with a pool it needs equal servers and Poisson arrivals")
        arrival, servers = arrival.scaled(system.pool / system.k), Counter({system.servers[0]: system.k})
    if len(servers) > MOST_SOLVES:
        raise NotCoveredError(f"it covers up to {MOST_SOLVES:,} unequal servers")
    return [(solved(arrival, server), count) for server, count in servers.items()]


def _replies(system: System) -> int:
    return as_parallel(system).wait_for if "wait_for" in system.extras else system.size


def _fastest(servers: Servers, system: System) -> Servers:
    """As many as a job waits for. It is done once those are, with or without cancel."""
    left, chosen = _replies(system), []
    for queue, count in sorted(servers, key=lambda server: server[0].mean) if system.extras else servers:
        if left > 0:
            chosen.append((queue, min(count, left)))
        left -= count
    return chosen


def _warnings(servers: Servers) -> tuple[str, ...]:
    return max(servers, key=lambda server: server[0].error)[0].warnings


def _quantiles(tail: Tail, levels: Levels) -> dict[float, float]:
    return dict(zip(levels, tail.quantile_of_max(levels).tolist(), strict=True)) if levels else {}


def independent_maximum(servers: Servers, levels: Levels, exact: bool = False) -> Answer:
    tail = maximum_of([(queue.response, count) for queue, count in servers])
    error = max(queue.error for queue, _ in servers) + GRID_ERROR
    mean = min(
        max(tail.mean, *(queue.mean for queue, _ in servers)), sum(queue.mean * count for queue, count in servers)
    )
    return Answer(mean, _quantiles(tail, levels), _warnings(servers), error if exact else None)


class IndependentUpper(_FromServers):
    name = "independent_upper"
    summary = "Baccelli and Makowski's upper bound: the queues taken as independent; exact for constant arrivals"
    kind = "upper_bound"
    gives_quantiles = True
    tier = 10
    # A common factor only ties the queues closer, and Wang et al. (2019) prove the bound for a pool.
    handles = ("wait_for", "cancel", "correlation", "slowdown", "pool")

    def is_exact_for(self, system: System) -> bool:
        """Whether the queues are independent, or a job has only one."""
        if system.size == 1 and system.extras == ("pool",):
            return True
        return system.arrival.is_constant and set(system.extras) <= {"wait_for", "slowdown"}

    def combine(self, system: System, levels: Levels) -> Answer:
        if {"correlation", "pool"} <= set(system.extras):
            raise NotCoveredError("it is not known to hold for correlation within a pool")
        servers, is_exact = solved_servers(system), self.is_exact_for(system)
        if not (is_exact and _replies(system) < system.size):
            return independent_maximum(_fastest(servers, system), levels, is_exact)
        tail = nth_of_tails([(queue.response, count) for queue, count in servers], _replies(system))
        error = max(queue.error for queue, _ in servers) + GRID_ERROR
        return Answer(tail.mean, _quantiles(tail, levels), _warnings(servers), error)


class DeterministicLower(_FromServers):
    name = "deterministic_lower"
    summary = "Baccelli and Makowski's lower bound: the same servers fed at constant intervals"
    kind = "lower_bound"

    def combine(self, system: System, levels: Levels) -> Answer:
        return independent_maximum(solved_servers(system, constant_arrivals=True), (), system.arrival.is_constant)


class TrivialUpper(_FromServers):
    name = "trivial_upper"
    summary = "The sum of the servers' mean response times"
    kind = "upper_bound"
    handles = ("wait_for", "cancel", "correlation", "slowdown", "pool", "joint")

    def combine(self, system: System, levels: Levels) -> Answer:
        servers = _fastest(solved_servers(system), system)
        return Answer(sum(queue.mean * count for queue, count in servers), warnings=_warnings(servers))


class TrivialLower(_FromServers):
    name = "trivial_lower"
    summary = "The largest of the servers' mean response times"
    kind = "lower_bound"
    handles = ("correlation", "slowdown", "pool", "joint")

    def combine(self, system: System, levels: Levels) -> Answer:
        servers = solved_servers(system)
        return Answer(max(queue.mean for queue, _ in servers), warnings=_warnings(servers))


class LocalIndependence(_FromServers):
    name = "local_independence"
    summary = "Thomasian and Tantawi's approximation for local traffic: independent queues, so it errs high"
    gives_quantiles = True

    def combine(self, system: System, levels: Levels) -> Answer:
        if not system.local:
            raise NotCoveredError("it is for systems with local traffic")
        return independent_maximum(solved_servers(system), levels, exact=system.size == 1)
