"""Results built on independent single queues: the exact case, the bounds, and local traffic."""

from abc import abstractmethod
from collections import Counter

from ..distributions import Deterministic
from ..errors import NotCoveredError
from ..networks import Network, System, simplest_form
from ..queueing.single_queue import SingleQueue, solve_server
from ..queueing.tails import maximum_of
from ..systems import ForkJoin
from .protocol import Answer, Levels, ParallelPredictor, Predictor, single_queue_answer

Servers = list[tuple[SingleQueue, int]]
# Integrating a maximum over the solver's grid adds up to this much to its error, the most for laws with atoms.
GRID_ERROR = 5e-4


class SingleQueueResult(ParallelPredictor):
    name = "single_queue"
    summary = "The GI/G/1 queue, solved numerically; exact for K = 1 and for constant service"
    kind = "exact"
    gives_quantiles = True
    tier = 0

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        raise NotCoveredError("it needs K = 1 or constant service")


class _FromServers(Predictor):
    """A result for parallel servers, equal or not, from each server's own response time."""

    def answer(self, system: System, levels: Levels) -> Answer:
        system = simplest_form(system)
        if isinstance(system, ForkJoin) and system._is_single_queue:
            return single_queue_answer(system, levels)
        if isinstance(system, Network) and any(system._predecessors):
            raise NotCoveredError("it is for parallel servers, and this network has stations in series")
        return self.combine(system, levels)

    @abstractmethod
    def combine(self, system: System, levels: Levels) -> Answer: ...


def solved_servers(system: System, constant_arrivals: bool = False) -> Servers:
    """Each distinct server's queue, with how many servers are like it."""
    arrival = Deterministic(system.arrival.mean) if constant_arrivals else system.arrival
    if isinstance(system, Network):
        return [(solve_server(arrival, law), count) for law, count in Counter(system._services).items()]
    if not system.local:
        return [(solve_server(arrival, system.service), system.k)]
    if not arrival._is_exponential:
        raise NotCoveredError(
            "it does not model local traffic" if constant_arrivals else "with local traffic it needs Poisson arrivals"
        )
    rates = Counter(system._local_rates)
    return [
        (solve_server(arrival, system.service, rate, system._local_service), count) for rate, count in rates.items()
    ]


def _warnings(servers: Servers) -> tuple[str, ...]:
    return max(servers, key=lambda server: server[0].error)[0].warnings


def independent_maximum(servers: Servers, levels: Levels, exact: bool = False) -> Answer:
    tail = maximum_of([(queue._response, count) for queue, count in servers])
    error = max(queue.error for queue, _ in servers) + GRID_ERROR
    mean = min(
        max(tail.mean, *(queue.mean for queue, _ in servers)), sum(queue.mean * count for queue, count in servers)
    )
    quantiles = {level: float(tail.quantile_of_max(level)) for level in levels}
    return Answer(mean, quantiles, _warnings(servers), error if exact else None)


class IndependentUpper(_FromServers):
    name = "independent_upper"
    summary = "Baccelli and Makowski's upper bound: the queues taken as independent; exact for constant arrivals"
    kind = "upper_bound"
    gives_quantiles = True
    tier = 10

    def is_exact_for(self, system: System) -> bool:
        return system.arrival._is_constant

    def combine(self, system: System, levels: Levels) -> Answer:
        return independent_maximum(solved_servers(system), levels, system.arrival._is_constant)


class DeterministicLower(_FromServers):
    name = "deterministic_lower"
    summary = "Baccelli and Makowski's lower bound: the same servers fed at constant intervals"
    kind = "lower_bound"

    def combine(self, system: System, levels: Levels) -> Answer:
        return independent_maximum(solved_servers(system, constant_arrivals=True), (), system.arrival._is_constant)


class TrivialUpper(_FromServers):
    name = "trivial_upper"
    summary = "The sum of the servers' mean response times"
    kind = "upper_bound"

    def combine(self, system: System, levels: Levels) -> Answer:
        servers = solved_servers(system)
        return Answer(sum(queue.mean * count for queue, count in servers), warnings=_warnings(servers))


class TrivialLower(_FromServers):
    name = "trivial_lower"
    summary = "The largest of the servers' mean response times"
    kind = "lower_bound"

    def combine(self, system: System, levels: Levels) -> Answer:
        servers = solved_servers(system)
        return Answer(max(queue.mean for queue, _ in servers), warnings=_warnings(servers))


class LocalIndependence(_FromServers):
    name = "local_independence"
    summary = "Thomasian and Tantawi's approximation for local traffic: independent queues, so it errs high"
    gives_quantiles = True

    def combine(self, system: System, levels: Levels) -> Answer:
        if not (isinstance(system, ForkJoin) and system.local):
            raise NotCoveredError("it is for systems with local traffic")
        return independent_maximum(solved_servers(system), levels, exact=system.k == 1)
