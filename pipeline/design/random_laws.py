"""Random laws for service times and arrivals: every family, mixtures, few-point laws and synthetic samples."""

import math
from collections.abc import Callable

import numpy as np

from ...models.common.arrays import Array
from ...models.distributions.families import (
    SCV_FAMILIES,
    Deterministic,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    Pareto,
    TwoMoment,
    Uniform,
    Weibull,
    with_mean,
)

Rng = np.random.Generator
Draw = Callable[[Rng], Distribution]
# By family: its share of the draws, in any unit, and how to draw one.
Families = dict[str, tuple[float, Draw]]


def pick(rng: Rng, shares: dict[str, float]) -> str:
    return str(rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))


def rounded(value: float) -> float:
    return float(f"{value:.4g}")


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def within_scv(draw: Callable[[], Distribution], highest_scv: float) -> Distribution:
    law = draw()
    while law.scv > highest_scv or 0 < law.scv < 2e-4:
        law = draw()
    return law


def random_scv(rng: Rng, highest: float = 16) -> float:
    if rng.random() < 0.12:
        return log_uniform(rng, 5e-4, 0.08)
    return min(log_uniform(rng, 0.05, 1.15 * highest), highest)


def uniform(rng: Rng) -> Distribution:
    half_width = rounded(min(rng.uniform(0.04, 1.08), 1))
    return Uniform(1 - half_width, 1 + half_width)


def _component(rng: Rng, mean: float) -> Distribution:
    kind = pick(rng, {"gamma": 5, "lognormal": 2, "exponential": 1.5, "uniform": 1, "constant": 1})
    if kind in ("gamma", "lognormal"):
        return (Gamma if kind == "gamma" else LogNormal)(mean, log_uniform(rng, 0.01, 1.5))
    return (
        with_mean(uniform(rng), mean)
        if kind == "uniform"
        else (Exponential if kind == "exponential" else Deterministic)(mean)
    )


def mixture(rng: Rng) -> Distribution:
    """A fast path with a rarer slow one, as with a cache; or a few modes of any size."""
    if rng.random() < 0.6:
        slow = log_uniform(rng, 0.003, 0.5)
        return Mixture([1 - slow, slow], [_component(rng, 1.0), _component(rng, log_uniform(rng, 1.5, 60))])
    weights = rng.dirichlet(np.full(rng.integers(2, 5), 0.7)) + 0.003
    return Mixture(
        np.round(weights / weights.sum(), 4).tolist(), [_component(rng, log_uniform(rng, 0.1, 10)) for _ in weights]
    )


def few_points(rng: Rng) -> Distribution:
    counts = np.ceil(rng.dirichlet(np.full(rng.integers(2, 6), 0.6)) * 100)
    values = [Deterministic(log_uniform(rng, 0.1, 12)) for _ in counts]
    return Mixture(np.round(counts / counts.sum(), 4).tolist(), values)


def drawn_values(rng: Rng, law: Distribution, size: int) -> Array:
    """A sorted sample of the law."""
    weights, pieces = zip(*law.pieces, strict=True)
    counts = rng.multinomial(size, np.array(weights) / sum(weights))
    pairs = zip(pieces, counts, strict=True)
    return np.sort(np.concatenate([piece.exceeded(1 - rng.random(count)) for piece, count in pairs]))


def sample(rng: Rng) -> Distribution:
    """What a measurement gives: a few dozen to a few hundred draws, to three digits."""
    kind = pick(rng, {"mixture": 2, "lognormal": 2, "gamma": 1, "pareto": 1})
    law = mixture(rng) if kind == "mixture" else SCV_FAMILIES[kind](1, random_scv(rng))
    values = drawn_values(rng, law, round(log_uniform(rng, 15, 600)))
    short = [float(f"{value:.3g}") for value in values / values.mean()]
    return Empirical(short) if len(set(short)) > 1 else sample(rng)


def _shifted(rng: Rng) -> Distribution:
    """A sample on top of a fixed cost, as most real timings are."""
    law = sample(rng)
    assert isinstance(law, Empirical)
    return Empirical(np.round(law.values + log_uniform(rng, 0.1, 5), 3))


SERVICES: Families = {
    "two_moment": (20, lambda rng: TwoMoment(1, 1 if rng.random() < 0.08 else random_scv(rng))),
    "gamma": (10, lambda rng: Gamma(1, random_scv(rng))),
    "lognormal": (13, lambda rng: LogNormal(1, random_scv(rng, 16 if rng.random() < 0.5 else 4))),
    "weibull": (9, lambda rng: Weibull(1, random_scv(rng))),
    "pareto": (2, lambda rng: Pareto(1, log_uniform(rng, 0.01, 0.4))),
    "uniform": (7, uniform),
    "mixture": (23, mixture),
    "few_point": (5, few_points),
    "empirical": (12, lambda rng: sample(rng) if rng.random() < 0.6 else _shifted(rng)),
}


def random_arrival(rng: Rng) -> Distribution:
    # Constant arrivals need no training: the upper bound is then exact.
    kind = pick(rng, {"poisson": 30, "two_moment": 34, "gamma": 15, "lognormal": 5, "weibull": 4, "other": 12})
    if kind == "poisson":
        return Exponential(1)
    if kind == "other":
        return (uniform, mixture, mixture, few_points, sample, sample, SERVICES["pareto"][1])[rng.integers(7)](rng)
    scv = log_uniform(rng, 0.003, 0.1) if rng.random() < 0.06 else min(log_uniform(rng, 0.08, 9.5), 8)
    return SCV_FAMILIES[kind](1, scv)
