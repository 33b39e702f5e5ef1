"""The mean and the deviation of one server's response time."""

import math
from typing import Any

from ..distributions.families import Distribution
from .single_queue import solve_server


def mg1_in_services(rho: Any, scv: Any) -> Any:
    """Pollaczek and Khinchine's mean response time, in mean service times, for numbers or columns."""
    return 1 + rho * (1 + scv) / (2 * (1 - rho))


def mg1_deviation_in_services(rho: Any, scv: Any, third_moment: Any) -> Any:
    """Its standard deviation, by Takács's recursion."""
    return (scv + (mg1_in_services(rho, scv) - 1) ** 2 + rho * third_moment / (3 * (1 - rho))) ** 0.5


def third_moment_in_services(service: Distribution) -> float:
    return float(service.tail_moment(3, 0.0)) / service.mean**3


def response_mean(arrival: Distribution, service: Distribution) -> float:
    """The formula for Poisson arrivals, and else the solver's."""
    if arrival.is_exponential:
        return service.mean * mg1_in_services(service.mean / arrival.mean, service.scv)
    return solve_server(arrival, service).mean


def response_deviation(arrival: Distribution, service: Distribution) -> float:
    """Likewise. It is infinite for a law with no third moment."""
    third = third_moment_in_services(service)
    if arrival.is_exponential or not math.isfinite(third):
        return service.mean * mg1_deviation_in_services(service.mean / arrival.mean, service.scv, third)
    queue = solve_server(arrival, service)
    square = 2 * float((queue.response.x * queue.response.survival) @ queue.response.weights)
    return math.sqrt(max(square - queue.mean**2, service.scv * service.mean**2))
