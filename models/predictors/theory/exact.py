"""The systems whose response time theory gives exactly."""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from ...common.errors import NotCoveredError
from ...distributions.families import Distribution
from ...queueing.erlang import waiting_chance
from ...queueing.reductions import equivalent_service, hedged_service, never_waits, unqueued_time, without_routing
from ...queueing.single_queue import solve_server
from ...queueing.tabulated import Tabulated
from ...queueing.tails import Tail, tabulate
from ...systems.clients import Clients
from ...systems.fork_join import ForkJoin
from ...systems.keys import SHARED_QUEUE, UNLIMITED, named_level, slots_of
from ...systems.kinds import System, as_parallel
from ...systems.outcomes import ZERO_SHARE, Outcome
from ...systems.stability import overloaded
from ..domains import require_poisson
from ..predictions import Answer, Levels
from ..protocol import EXACT_QUANTILE_ERROR, Predictor

# The relative errors of a closed form, and of the mean of a tabulated order statistic.
ROUNDING, TABLE_ERROR = 1e-9, 2e-5
# With hedging, the task's own law is a table too.
HEDGED_ERROR = 2e-4


class ExactResult(Predictor):
    kind = "exact"
    gives_quantiles = True
    tier = 0
    handles: ClassVar[tuple[str, ...]] = (
        "concurrency",
        "wait_for",
        "cancel",
        "correlation",
        "slowdown",
        "pool",
        "joint",
        "replicas",
        "balance",
        "hedge_after",
    )


def exact_share(share: float) -> Outcome:
    return Outcome(share, (share / (1 + EXACT_QUANTILE_ERROR), min(share * (1 + EXACT_QUANTILE_ERROR), 1.0)))


def hedged_at_once(system: System) -> Outcome:
    """The only hedging that ``without_routing`` takes away copies every task."""
    return ZERO_SHARE if system.hedge_after is None else Outcome(1.0, (1.0, 1.0))


def cut_at_timeout(answer: Answer, law: Distribution | Tail, timeout: float | None) -> Answer:
    """The answer for a system in which a timeout ends a job's wait, and changes nothing else."""
    if timeout is None:
        return answer
    time, excess = np.array(timeout * (1 + 1e-8)), float(law.excess(np.array(timeout)))
    return dataclasses.replace(
        answer,
        mean=min(answer.mean - excess, timeout),
        quantiles={level: min(value, timeout) for level, value in answer.quantiles.items()},
        exact_within=(answer.exact_within or 0) + TABLE_ERROR * (1 + excess / timeout),
        timed_out=exact_share(float(law.at(time) if isinstance(law, Tail) else law.survival(time))),
    )


def parallel_form(system: System) -> ForkJoin:
    system = as_parallel(system)
    if system.local and math.isfinite(system.full_speed):
        raise NotCoveredError("it does not model local traffic")
    return system


def _check_capacity(system: ForkJoin, capacity: float) -> None:
    if system.arrival.mean * capacity <= 1:
        raise overloaded("Even with cancel, the system is unstable at this rate", capacity, system.unit)


def _one_server(system: ForkJoin) -> Distribution:
    service = equivalent_service(system)
    if service is None:
        raise NotCoveredError("it needs K = 1, constant service, a correlation of 1, or wait_for 1 with cancel")
    _check_capacity(system, slots_of(system.concurrency) / service.mean)
    return service


class SingleQueueResult(ExactResult):
    name = "single_queue"
    summary = "The GI/G/1 queue, solved numerically; exact wherever the servers act as one"
    handles = (*ExactResult.handles, "timeout")

    def answer(self, system: System, levels: Levels) -> Answer:
        hedged, system = hedged_at_once(system), without_routing(parallel_form(system), bool(levels))
        if system.concurrency != 1:
            raise NotCoveredError("it does not model concurrency")
        if system.timeout is not None and system.cancel:
            raise NotCoveredError("it does not model a timeout with cancel")
        service = _one_server(system)
        queue = solve_server(system.arrival, service)
        error = queue.error
        if isinstance(service, Tabulated):
            error += TABLE_ERROR / (1 - service.mean / system.arrival.mean)
        quantiles = {level: queue.quantile(level) for level in levels}
        answer = Answer(queue.mean, quantiles, queue.warnings, error, hedged=hedged)
        return cut_at_timeout(answer, queue.response, system.timeout)


class ErlangC(ExactResult):
    name = "erlang_c"
    summary = "The M/M/c queue; exact for exponential servers with concurrency that act as one"

    def answer(self, system: System, levels: Levels) -> Answer:
        hedged, system = hedged_at_once(system), without_routing(parallel_form(system), bool(levels))
        if system.concurrency in (1, UNLIMITED):
            raise NotCoveredError("it needs a limited concurrency above 1")
        require_poisson(system)
        service = _one_server(system)
        if not service.is_exponential:
            raise NotCoveredError("it needs exponential service")
        slots, offered = int(system.concurrency), service.mean / system.arrival.mean
        waiting, drain = waiting_chance(slots, offered), slots - offered

        def over(time: float) -> float:
            """In mean services, a wait of rate ``drain``, with the chance ``waiting``, and then a service."""
            behind = time * math.exp(-min(drain, 1) * time) * special.exprel(-abs(drain - 1) * time)
            return math.exp(-time) + waiting * float(behind)

        longest = 100 / min(drain, 1)
        times = {level: scipy.optimize.brentq(lambda t, tail=1 - level: over(t) - tail, 0, longest) for level in levels}
        quantiles = {level: service.mean * time for level, time in times.items()}
        return Answer(service.mean * (1 + waiting / drain), quantiles, exact_within=ROUNDING, hedged=hedged)


class Redundancy(ExactResult):
    name = "redundancy"
    summary = "Gardner and others' mean for the first reply of K exponential servers out of a pool"
    gives_quantiles = False
    handles = ("wait_for", "cancel", "pool", "replicas", "hedge_after")

    def answer(self, system: System, levels: Levels) -> Answer:
        hedged, system = hedged_at_once(system), without_routing(parallel_form(system), False)
        if system.wait_for != 1 or (system.k > 1 and not system.cancel) or system.pool == system.k:
            raise NotCoveredError("it needs wait_for 1 with cancel, and a pool")
        require_poisson(system)
        if not system.service.is_exponential:
            raise NotCoveredError("it needs exponential service")
        k, pool, mean = system.k, system.pool, system.service.mean
        _check_capacity(system, pool / mean)
        # Gardner et al. (2017): from i = pool down to k, C(i − 1, k − 1) / C(pool − 1, k − 1).
        above = np.arange(pool, k, -1)
        shares = np.cumprod(np.r_[1, (above - k) / (above - 1)])
        response = float(np.sum(shares / (pool / mean - shares / system.arrival.mean)))
        return Answer(response, exact_within=ROUNDING, hedged=hedged)


class NoQueueing(ExactResult):
    name = "no_queueing"
    summary = "The wait_for-th shortest of a job's services; exact where no task waits"
    handles = (*ExactResult.handles, "delays", "timeout", "cores", "contention", "clients")

    def answer(self, system: System, levels: Levels) -> Answer:
        system, hedged = parallel_form(system), ZERO_SHARE
        if not never_waits(system):
            raise NotCoveredError("it needs unlimited concurrency, or one client")
        if system.contention and not (isinstance(system.arrival, Clients) and system.arrival.count == 1):
            raise NotCoveredError("it does not model contention")
        if system.hedge_after is not None:
            system, hedged = _with_copies_in_its_law(system)
        law = unqueued_time(system)
        parts = law.pieces
        quantile = parts[0][1].exceeded if len(parts) == 1 else lambda tail: tabulate(law).quantile_of_max(1 - tail)
        quantiles = {level: float(quantile(np.array(1 - level))) for level in levels}
        error = ROUNDING if not isinstance(law, Tabulated) else TABLE_ERROR if hedged == ZERO_SHARE else HEDGED_ERROR
        return cut_at_timeout(Answer(law.mean, quantiles, exact_within=error, hedged=hedged), law, system.timeout)


def _with_copies_in_its_law(system: ForkJoin) -> tuple[ForkJoin, Outcome]:
    """A task is late if it and its copy both are. Also returns the copies sent for each task."""
    service, k, level = system.service, system.k, named_level(system.hedge_after)
    if set(system.extras) & {"correlation", "joint", "slowdown"}:
        raise NotCoveredError("with hedging it needs equal servers and independent tasks")
    if system.balance != SHARED_QUEUE and system.server_count < 2 * k:
        raise NotCoveredError("with hedging it needs a spare server for every task")
    if level and system.cancels and system.wait_for < k:
        raise NotCoveredError("it needs hedge_after as a time, where a quorum cancels tasks")
    law, delay = hedged_service(system)
    if delay >= (system.timeout or math.inf):
        return system, ZERO_SHARE
    # A task that ends at that very moment has ended first.
    late = float(service.survival(delay * (1 + 1e-8)))
    is_in_flight = float(special.bdtr(system.wait_for - 1, k - 1, 1 - late)) if k > 1 else 1.0
    return dataclasses.replace(system, service=law), exact_share(late * is_in_flight)
