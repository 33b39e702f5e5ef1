"""The systems whose response time theory gives exactly."""

import math
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from ...common.errors import NotCoveredError
from ...distributions.families import Distribution
from ...queueing.erlang import waiting_chance
from ...queueing.reductions import equivalent_service, unqueued_time
from ...queueing.single_queue import solve_server
from ...queueing.tabulated import Tabulated
from ...queueing.tails import tabulate
from ...systems.fork_join import ForkJoin
from ...systems.keys import UNLIMITED, slots_of
from ...systems.networks import System, simplest_form
from ...systems.stability import overloaded
from ..protocol import Answer, Levels, Predictor, require_poisson

# The relative errors of a closed form, and of the mean of a tabulated order statistic.
ROUNDING, TABLE_ERROR = 1e-9, 2e-5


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
    )


def _parallel(system: System) -> ForkJoin:
    system = simplest_form(system)
    if not isinstance(system, ForkJoin):
        raise NotCoveredError("it is for equal parallel servers, not for a network")
    if system.local and system.concurrency != UNLIMITED:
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

    def answer(self, system: System, levels: Levels) -> Answer:
        system = _parallel(system)
        if system.concurrency != 1:
            raise NotCoveredError("it does not model concurrency")
        service = _one_server(system)
        queue = solve_server(system.arrival, service)
        error = queue.error
        if isinstance(service, Tabulated):
            error += TABLE_ERROR / (1 - service.mean / system.arrival.mean)
        return Answer(queue.mean, {level: queue.quantile(level) for level in levels}, queue.warnings, error)


class ErlangC(ExactResult):
    name = "erlang_c"
    summary = "The M/M/c queue; exact for exponential servers with concurrency that act as one"

    def answer(self, system: System, levels: Levels) -> Answer:
        system = _parallel(system)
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
        return Answer(service.mean * (1 + waiting / drain), quantiles, exact_within=ROUNDING)


class Redundancy(ExactResult):
    name = "redundancy"
    summary = "Gardner and others' mean for the first reply of K exponential servers out of a pool"
    gives_quantiles = False
    handles = ("wait_for", "cancel", "pool")

    def answer(self, system: System, levels: Levels) -> Answer:
        system = _parallel(system)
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
        return Answer(float(np.sum(shares / (pool / mean - shares / system.arrival.mean))), exact_within=ROUNDING)


class NoQueueing(ExactResult):
    name = "no_queueing"
    summary = "The wait_for-th shortest of a job's services; exact for unlimited concurrency"
    handles = (*ExactResult.handles, "delays")

    def answer(self, system: System, levels: Levels) -> Answer:
        system = _parallel(system)
        if system.concurrency != UNLIMITED:
            raise NotCoveredError("it needs unlimited concurrency")
        law = unqueued_time(system)
        parts = law.pieces
        quantile = parts[0][1].exceeded if len(parts) == 1 else lambda tail: tabulate(law).quantile_of_max(1 - tail)
        quantiles = {level: float(quantile(np.array(1 - level))) for level in levels}
        return Answer(law.mean, quantiles, exact_within=TABLE_ERROR if isinstance(law, Tabulated) else ROUNDING)
