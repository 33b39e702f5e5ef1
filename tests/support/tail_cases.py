"""Systems whose quantiles are known without the engine's tail estimator, for the tests and the benchmarks."""

from unittest import mock

import numpy as np

from forkcal.models import Deterministic, Exponential, LogNormal, Mixture, Pareto, solve_queue
from forkcal.pipeline.engine import layout

LEVELS = (0.5, 0.99, 0.999)
STEP = 1e-4
# The values share no larger step, so that a quantile is not one fat atom that any interval would hit.
FEW_POINTS = Mixture([0.6, 0.3, 0.1], [Deterministic(0.4472), Deterministic(1.2137), Deterministic(3.6757)])
TAIL_LAWS = {
    "exponential": Exponential(1),
    "lognormal": LogNormal(1, 8),
    "pareto": Pareto(1, 0.5),
    "few_point": FEW_POINTS,
}


def without_solver():
    """Makes the engine count its jobs plainly, from an empty start, as it does where no solver applies."""
    return mock.patch.multiple(layout, MOST_SOLVES=0, MOST_SOLVES_FOR_TAILS=0)


def paced_quantiles(service, rho, k, levels):
    """The quantiles for constant arrivals, where the queues are independent.

    The solver's grid blurs a wait's atoms, so for a few-point law the wait comes from Lindley's recursion on
    its whole distribution, in the steps that all its times are multiples of.
    """
    levels, gap = np.power(levels, 1 / k), paced_gap(service, rho)
    if service is not FEW_POINTS:
        return np.array([solve_queue(Deterministic(gap), service).quantile(level) for level in levels])
    sizes, wait = [round(law.mean / STEP) for law in service.components], np.r_[1.0, np.zeros(600_000)]
    for _ in range(400):
        response = sum(
            weight * np.r_[np.zeros(size), wait[:-size]] for weight, size in zip(service.weights, sizes, strict=True)
        )
        served = round(gap / STEP)
        wait = np.r_[response[: served + 1].sum(), response[served + 1 :], np.zeros(served)]
    return STEP * np.searchsorted(np.cumsum(response), levels)


def paced_gap(service, rho):
    return round(service.mean / rho, 4)


def coverage(estimates, truth):
    """For each level, the share of the estimates whose interval holds the true quantile."""
    low, high = np.array([list(each.quantile_intervals.values()) for each in estimates]).transpose(2, 0, 1)
    return np.mean((low <= truth) & (truth <= high), axis=0)
