"""The light- and heavy-traffic limits of Varma and Makowski (1994), for any service law and any K.

Their binomial sums cancel catastrophically from about K = 20, so everything here is an integral.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..distributions.families import Distribution, with_mean
from ..systems.kinds import System, as_parallel, check_system
from .interpolation import monotone_cubic
from .tails import Lattices, Tail, falling, one_minus_exp, tabulate

# An earlier job is followed at this many ages.
AGES = 40


@dataclass(frozen=True)
class TrafficLimits:
    """The mean response time T at the two ends of the load ρ, as ``traffic_limits`` returns it. All three are times.

    Attributes:
        light: T at no load.
        derivative: dT/dρ there; over the arrival rate, it is this times the mean service time. ``None`` unless arrivals
            are Poisson.
        heavy: The limit of (1 − ρ)T, by Varma and Makowski's quadratic in β. That is exact at β = 0 and 1, and at 1/2
            for K = 2; elsewhere it is their conjecture.
        brownian: That limit in Nguyen's Brownian model, which is no conjecture; from ``forkcal.pipeline`` alone.

    Example:
        >>> from forkcal.models import ForkJoin, traffic_limits
        >>> round(traffic_limits(ForkJoin.from_moments(k=4, rho=0.5)).light, 3)
        2.083
    """

    light: float
    derivative: float | None
    heavy: float | None
    brownian: float | None = None


def traffic_limits(system: System) -> TrafficLimits:
    """Varma and Makowski's (1994) light- and heavy-traffic limits.

    Args:
        system: Equal parallel servers, with no system option and no local traffic. Its own load does not matter.

    Returns:
        The ``TrafficLimits``.

    Example:
        >>> from forkcal.models import ForkJoin, traffic_limits
        >>> found = traffic_limits(ForkJoin.from_moments(k=2, rho=0.5))
        >>> [round(time, 3) for time in (found.light, found.derivative, found.heavy)]
        [1.5, 1.375, 1.375]
    """
    check_system(system)
    system = as_parallel(system, "A network's limits need simulating; use forkcal.pipeline.traffic_limits.")
    if system.local or system.extras:
        raise NotCoveredError(f"The traffic limits do not cover {', '.join(system.extras) or 'local traffic'}.")
    k, service = system.k, system.service
    return TrafficLimits(
        light_traffic_value(k, service),
        light_traffic_derivative(k, service) / service.mean if system.arrival.is_exponential else None,
        service.mean * heavy_traffic_constant(k, system.beta) * (system.scv + system.arrival_scv) / 2,
    )


def harmonic(k: int | Array) -> Array:
    """H_K, the mean of the largest of K unit exponentials."""
    return special.digamma(k + 1) + np.euler_gamma


@lru_cache(maxsize=4096)
def exponential_derivative(k: float) -> float:
    """V_K, the light-traffic derivative for unit exponential service: equations 3.11 and 3.14."""
    age_weights, weights, log_alone, log_delayed = _exponential_laws()
    return float(age_weights @ (np.exp(k * log_alone) - np.exp(k * log_delayed)) @ weights)


@cache
def _exponential_laws() -> tuple[Array, Array, Array, Array]:
    """Gauss's weights for an earlier job's age and for a time x; and log P(task ≤ x), alone and behind that job."""
    nodes, weights = special.roots_legendre(8)
    x = (np.arange(40)[:, None] + (1 + nodes) / 2).ravel()
    # In the chance that the earlier task is still running, e^−age, the integrand is a polynomial.
    running, running_weights = special.roots_sh_legendre(32)
    alone = np.exp(-x)
    delayed = alone * (1 + x * running[:, None])
    return running_weights / running, np.tile(weights / 2, 40), np.log1p(-alone), np.log1p(-delayed)


def heavy_traffic_constant(k: int, beta: float) -> float:
    return heavy_traffic_quadratic(float(harmonic(k)), exponential_derivative(k), beta)


def heavy_traffic_quadratic(h: Any, v: Any, beta: Any) -> Any:
    """M_K(β): the quadratic through H_K, V_K and 1 at β = 0, 1/2 and 1 (equation 6.6), for numbers or columns."""
    return h + (4 * v - 3 * h - 1) * beta + 2 * (1 + h - 2 * v) * beta**2


def light_traffic_value(k: int, service: Distribution) -> float:
    """The mean response time of a job that meets no other: the mean of the largest of ``k`` services."""
    return float(light_traffic_values(k, service))


def light_traffic_values(ks: int | Array, service: Distribution) -> Array:
    if service.is_exponential:
        return harmonic(ks) * service.mean
    tail = tabulate(service)
    return service.mean + tail.mean_of_max(ks) - tail.mean


@lru_cache(maxsize=256)
def light_traffic_derivative(k: int, service: Distribution) -> float:
    """The derivative of the mean response time in the rate of Poisson arrivals, at rate zero."""
    if service.is_exponential:
        return exponential_derivative(k) * service.mean**2
    return _earlier_job(service).derivative(k) * service.mean**2


class _EarlierJob:
    """What one earlier job adds to a task: at the age t, its leftover (S − t)⁺. The law has a mean of 1."""

    def __init__(self, law: Distribution) -> None:
        tail = tabulate(law)
        oldest = float(np.interp(-1e-7, -tail.excess(tail.x), tail.x)) * 0.999
        ages = np.expm1(np.linspace(0, np.log1p(oldest), AGES))
        x = np.unique(np.r_[tail.x, tail.x + tail.x[-1], tail.x[-1] * np.linspace(0, 2, 400)])
        lattices, alone, busy = Lattices(2.0, x[-1], 1024), Tail(x, tail.at(x)), tail.at(ages)[:, None]
        work, served = lattices.transform(tail.excess), alone.survival
        generating = 1 - lattices.one_minus_z * work

        def both(age: float, busy: float) -> Array:
            leftover = lattices.transform(lambda x: tail.excess(x + age))
            return lattices.invert(leftover * generating + busy * work, x, busy)

        sums = np.array(list(map(both, ages, busy[:, 0])))
        added = falling(served + np.maximum(sums - busy * served, 0)) - served
        self.leftovers = added @ alone.weights
        matters = (added * alone.weights > 1e-12 * self.leftovers[:, None]).any(axis=0)
        self.log_cdf, self.weights = alone.log_cdf[matters], alone.weights[matters]
        # As a share of P(time ≤ x), what each age takes from it loses nothing in single precision.
        lost = np.minimum(added[:, matters] / np.exp(self.log_cdf), 1 - 1e-16)
        self.log_kept = np.log1p(-lost).astype(np.float32)
        self.log_ages, self.log_times = np.log1p(ages), np.log1p(tail.x)
        self.mass, self.beyond = law.excess(tail.x) * tail.weights, law.excess_squared(tail.x[-1]) / 2
        self.scv = law.scv

    def derivative(self, k: int) -> float:
        extra = one_minus_exp(k * self.log_kept) @ (np.exp(k * self.log_cdf) * self.weights)
        # The extra delay over one task's mean leftover lies between 1 and k, and is smooth enough to interpolate.
        ratio = np.exp(monotone_cubic(self.log_ages, np.log(np.clip(extra / self.leftovers, 1, k)), self.log_times))
        return float((ratio @ self.mass + k * self.beyond) / (self.mass.sum() + self.beyond) * (1 + self.scv) / 2)


@lru_cache(maxsize=16)
def _earlier_job(service: Distribution) -> _EarlierJob:
    return _EarlierJob(with_mean(service, 1.0))


def interpolate(rho: Any, light: Any, heavy: Any, derivative: Any = None) -> Any:
    """The response time in mean services, of order one if the light-traffic ``derivative`` is given.

    ``heavy`` is the limit of (1 − ρ) times the response time.
    """
    if derivative is None:
        return light + heavy * rho / (1 - rho)
    return light + derivative * rho + heavy * rho**2 / (1 - rho)
