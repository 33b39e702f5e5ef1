"""Exact results for systems whose number of jobs in flight is a birth–death chain, or has its stationary law."""

import math

import numpy as np
import scipy
from scipy import special

from ...common.arrays import Array
from ...common.errors import NotCoveredError
from ...queueing.reductions import lone_mean, without_routing
from ...systems.clients import Clients
from ...systems.keys import UNLIMITED
from ...systems.kinds import System
from ...systems.stability import overloaded
from ..domains import require_poisson
from ..predictions import Answer, Levels
from .exact import ROUNDING, TABLE_ERROR, ExactResult, exact_share, parallel_form

# At a load of 1 Barrer's formulas are 0 / 0, so the spare rate is kept this far from zero, over the timeout.
LEAST_DRIFT = 1e-5


class BirthDeath(ExactResult):
    """Where the jobs in flight share the speed equally, no law's shape changes the mean (Kelly, 1979)."""

    name = "birth_death"
    summary = "The mean for clients, cores or contention: with no limit on concurrency, or at one exponential server"
    gives_quantiles = False
    handles = (*(key for key in ExactResult.handles if key != "hedge_after"), "cores", "contention", "clients")

    def answer(self, system: System, levels: Levels) -> Answer:
        if not set(system.extras) & {"cores", "contention", "clients"}:
            raise NotCoveredError("it is for systems with clients, cores or contention")
        size, speed, error = lone_mean(system), math.inf, TABLE_ERROR
        if size is None:
            system = without_routing(parallel_form(system), True)
            is_shared = system.concurrency == UNLIMITED or system.service.is_exponential
            if system.server_count > 1 or "joint" in system.extras or not is_shared:
                raise NotCoveredError("it needs one server, with exponential service or no limit on its concurrency")
            size, speed, error = system.servers[0].service.mean, system.full_speed, ROUNDING
        if isinstance(system.arrival, Clients):
            return Answer(_closed_mean(system.arrival, size, speed, system.contention), exact_within=error)
        require_poisson(system)
        offered = size / system.arrival.mean
        if math.isfinite(speed):
            if system.contention:
                raise NotCoveredError("with contention it needs clients, or no limit on the servers")
            return Answer(_open_jobs(offered, speed) * system.arrival.mean, exact_within=error)
        if (spare := 1 - system.contention * offered) <= 0:
            cause = "The jobs contend with each other past the system's capacity"
            raise overloaded(cause, 1 / (system.contention * size), system.unit)
        return Answer(size / spare, exact_within=error / spare)


def _closed_mean(clients: Clients, size: float, speed: float, contention: float) -> float:
    jobs = np.arange(1, clients.count + 1)
    ending = np.minimum(jobs, speed) / (size * (1 + contention * (jobs - 1)))
    if not clients.think:
        return float(clients.count / ending[-1])
    chances = special.softmax(np.cumsum(np.log((clients.count + 1 - jobs) / (clients.think.mean * ending))))
    return float(chances @ jobs / (chances @ ending))


def _open_jobs(offered: float, speed: float) -> float:
    """The mean number in flight. From ``speed`` jobs on, the chances fall geometrically."""
    jobs, load = np.arange(math.ceil(speed) + 1.0), offered / speed
    logs: Array = np.cumsum(np.r_[0, np.log(offered / np.minimum(jobs[1:], speed))])
    logs[-1] -= math.log1p(-load)
    jobs[-1] += load / (1 - load)
    return float(special.softmax(logs) @ jobs)


class Barrer(ExactResult):
    name = "barrer"
    summary = "Barrer's M/M/1 queue with a timeout and cancel, at any load"
    handles = ("cancel", "slowdown", "pool", "replicas", "timeout")

    def answer(self, system: System, levels: Levels) -> Answer:
        system = parallel_form(system)
        if not (timeout := system.timeout) or not system.cancel:
            raise NotCoveredError("it needs a timeout with cancel")
        system = without_routing(system, True)
        if system.server_count > 1 or not system.service.is_exponential:
            raise NotCoveredError("it needs K = 1 and exponential service")
        require_poisson(system)
        service = system.servers[0].service.mean
        drift = 1 / service - 1 / system.arrival.mean
        drift = math.copysign(max(abs(drift), LEAST_DRIFT / timeout), drift)
        # Written so that nothing overflows on either side of a load of 1.
        spare, excess, whole = max(drift, 0), max(-drift, 0), timeout * special.exprel(-abs(drift) * timeout)
        at_timeout = service * math.exp(-spare * timeout)

        def ended_by(time: float) -> float:
            ended = math.exp(-excess * (timeout - time)) * time * special.exprel(-abs(drift) * time)
            return float(ended / (whole + at_timeout))

        def quantile(level: float) -> float:
            is_reached = level < ended_by(timeout)
            return scipy.optimize.brentq(lambda time: ended_by(time) - level, 0, timeout) if is_reached else timeout

        mean = timeout - (timeout * math.exp(-excess * timeout) - whole) / drift / (whole + at_timeout)
        return Answer(
            float(mean),
            {level: quantile(level) for level in levels},
            exact_within=2 * LEAST_DRIFT,
            timed_out=exact_share(float(at_timeout / (whole + at_timeout))),
        )
