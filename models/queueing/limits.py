"""The light- and heavy-traffic limits of Varma and Makowski (1994), for any service law and any K.

Their binomial sums cancel catastrophically from about K = 20, so everything here is an integral.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..distributions.families import Distribution, with_mean
from .interpolation import monotone_cubic
from .tails import Lattices, Tail, falling, tabulate


def harmonic(k: int | Array) -> Array:
    """H_K, the mean of the largest of K unit exponentials."""
    return special.digamma(k + 1) + np.euler_gamma


@lru_cache(maxsize=4096)
def exponential_derivative(k: int) -> float:
    """V_K, the light-traffic derivative for unit exponential service: equations 3.11 and 3.14."""
    nodes, weights = special.roots_legendre(8)
    x = (np.arange(40)[:, None] + (1 + nodes) / 2).ravel()
    weights = np.tile(weights / 2, 40)
    alone = np.exp(-x)
    delayed = alone * (1 + x * alone[:, None])  # row t: the earlier job came t ago
    return float(weights @ (np.exp(k * np.log1p(-alone)) - np.exp(k * np.log1p(-delayed))) @ weights)


def heavy_traffic_constant(k: int, beta: float) -> float:
    """M_K(β): the quadratic through H_K, V_K and 1 at β = 0, 1/2 and 1 (equation 6.6)."""
    h, v = float(harmonic(k)), exponential_derivative(k)
    return h + (4 * v - 3 * h - 1) * beta + 2 * (1 + h - 2 * v) * beta**2


def light_traffic_value(k: int, service: Distribution) -> float:
    """The mean response time of a job that meets no other: the mean of the largest of ``k`` services."""
    if service.is_exponential:
        return float(harmonic(k)) * service.mean
    tail = tabulate(service)
    return service.mean + float(tail.mean_of_max(k)) - tail.mean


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


def interpolate(rho: float, light: float, heavy: float, derivative: float | None = None) -> float:
    """The response time in mean services, of order one if the light-traffic ``derivative`` is given.

    ``heavy`` is the limit of (1 − ρ) times the response time.
    """
    if derivative is None:
        return light + heavy * rho / (1 - rho)
    return light + derivative * rho + heavy * rho**2 / (1 - rho)
