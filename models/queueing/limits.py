"""The light- and heavy-traffic limits of Varma and Makowski (1994), for any service law and any K.

Their binomial sums cancel catastrophically from about K = 20, so everything here is an integral.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..distributions.families import Distribution, with_mean
from ..systems.fork_join import ForkJoin
from ..systems.networks import System, check_system, simplest_form
from .interpolation import monotone_cubic
from .tails import Lattices, Tail, falling, tabulate


@dataclass(frozen=True)
class TrafficLimits:
    """The mean response time T at the two ends of the load ρ, as ``traffic_limits`` returns it. All three are times.

    Attributes:
        light: T at no load.
        derivative: dT/dρ there; over the arrival rate, it is this times the mean service time. ``None`` unless arrivals
            are Poisson.
        heavy: The limit of (1 − ρ)T, by Varma and Makowski's quadratic in β. That is exact at β = 0 and 1, and at 1/2
            for K = 2; elsewhere it is their conjecture.

    Example:
        >>> from forkcal.models import ForkJoin, traffic_limits
        >>> round(traffic_limits(ForkJoin.from_moments(k=4, rho=0.5)).light, 3)
        2.083
    """

    light: float
    derivative: float | None
    heavy: float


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
    system = simplest_form(system)
    if not isinstance(system, ForkJoin):
        raise NotCoveredError(
            "A network's limits need simulating; run forkcal calibrate experiment=network system=FILE."
        )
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
    nodes, weights = special.roots_legendre(8)
    x = (np.arange(40)[:, None] + (1 + nodes) / 2).ravel()
    weights = np.tile(weights / 2, 40)
    alone = np.exp(-x)
    delayed = alone * (1 + x * alone[:, None])  # row t: the earlier job came t ago
    return float(weights @ (np.exp(k * np.log1p(-alone)) - np.exp(k * np.log1p(-delayed))) @ weights)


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
    law = with_mean(service, 1.0)
    tail = tabulate(law)
    ages, (fresh, *delayed) = _delayed_services(law)
    # The extra delay over one task's mean leftover lies between 1 and k, and is smooth enough to interpolate.
    alone = fresh.mean_of_max(k)
    ratios = [(late.mean_of_max(k) - alone) / (late.mean - fresh.mean) for late in delayed]
    ratio = np.exp(monotone_cubic(np.log1p(ages), np.log(np.clip(ratios, 1, k)), np.log1p(tail.x)))
    mass = law.excess(tail.x) * tail.weights
    beyond = law.excess_squared(tail.x[-1]) / 2
    return float((ratio @ mass + k * beyond) / (mass.sum() + beyond) * (1 + law.scv) / 2 * service.mean**2)


@lru_cache(maxsize=16)
def _delayed_services(law: Distribution) -> tuple[Array, list[Tail]]:
    """Ages t of one earlier job; and the law of a service alone, then plus each age's leftover (S − t)⁺."""
    tail = tabulate(law)
    oldest = float(np.interp(-1e-7, -tail.excess(tail.x), tail.x)) * 0.999
    ages = np.expm1(np.linspace(0, np.log1p(oldest), 40))
    x = np.unique(np.r_[tail.x, tail.x + tail.x[-1], tail.x[-1] * np.linspace(0, 2, 400)])
    lattices = Lattices(2.0, x[-1], 1024)
    work, served = lattices.transform(tail.excess), tail.at(x)
    delayed = []
    for age in ages:
        busy = float(tail.at(age))
        leftover = lattices.transform(lambda x, age=age: tail.excess(x + age))  # type: ignore[misc]
        both = lattices.invert(leftover * (1 - lattices.one_minus_z * work) + busy * work, x, busy)
        delayed.append(Tail(x, falling((1 - busy) * served + np.maximum(both, busy * served))))
    return ages, [Tail(x, served), *delayed]


def interpolate(rho: Any, light: Any, heavy: Any, derivative: Any = None) -> Any:
    """The response time in mean services, of order one if the light-traffic ``derivative`` is given.

    ``heavy`` is the limit of (1 − ρ) times the response time.
    """
    if derivative is None:
        return light + heavy * rho / (1 - rho)
    return light + derivative * rho + heavy * rho**2 / (1 - rho)
