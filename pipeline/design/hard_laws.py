"""The service laws that are hardest to predict: what measurements look like, hard edges, and heavy tails."""

import numpy as np

from ...models.distributions.families import (
    SCV_FAMILIES,
    Distribution,
    Empirical,
    LogNormal,
    Mixture,
    Pareto,
    Weibull,
    with_mean,
)
from .random_laws import Families, Rng, drawn_values, few_points, log_uniform, mixture, pick, random_scv, uniform


def measured(rng: Rng) -> Distribution:
    """A made-up measurement: a few draws, on a fixed cost, with outliers, cut off by a timeout, in coarse ticks."""
    kind = pick(rng, {"mixture": 4, "lognormal": 3, "gamma": 1, "pareto": 1, "uniform": 0.5})
    law = {"mixture": mixture, "uniform": uniform}.get(kind, lambda rng: SCV_FAMILIES[kind](1, random_scv(rng)))(rng)
    values = drawn_values(rng, law, round(log_uniform(rng, 4, 150 if rng.random() < 0.7 else 1500)))
    values = values / max(float(values.mean()), 1e-12)
    if rng.random() < 0.5:
        values += log_uniform(rng, 0.05, 6)
    if rng.random() < 0.25:
        values[-rng.integers(1, 4) :] *= log_uniform(rng, 1.3, 15)
    if rng.random() < 0.15:
        values = np.minimum(values, np.quantile(values, 1 - log_uniform(rng, 0.01, 0.4)))
    # Whole numbers keep the stored design small, and so do coarse ticks for a large sample.
    ticks = log_uniform(rng, 3, 200 if len(values) < 200 else 25)
    values = np.round(values * ticks / max(float(values.mean()), 1e-12))
    return Empirical(values) if len(set(values)) > 1 else measured(rng)


def _edged_mixture(rng: Rng) -> Distribution:
    """Any mixture, or a few flat modes, whose slowest ends in a hard edge."""
    if rng.random() < 0.5:
        return mixture(rng)
    weights = rng.dirichlet(np.full(rng.integers(2, 4), 0.6)) + 0.003
    modes = [with_mean(uniform(rng), log_uniform(rng, 0.3, 10)) for _ in weights]
    return Mixture(np.round(weights / weights.sum(), 4).tolist(), modes)


HARD_SERVICES: Families = {
    "empirical": (52, measured),
    "few_point": (14, few_points),
    "mixture": (14, _edged_mixture),
    "uniform": (4, uniform),
    "pareto": (9, lambda rng: Pareto(1, min(log_uniform(rng, 0.05, 18), 16))),
    "lognormal": (4, lambda rng: LogNormal(1, min(log_uniform(rng, 3, 18), 16))),
    "weibull": (3, lambda rng: Weibull(1, min(log_uniform(rng, 3, 18), 16))),
}
