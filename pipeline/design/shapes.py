"""Randomly shaped systems over the surrogate's domain.

Two moments do not fix the response time once K is large, so the surrogate trains on many shapes: every
family, random mixtures, few-point laws and synthetic samples.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...models.distributions import (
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
from ...models.systems import ForkJoin
from ..config import Design
from .points import Point, drawn_split

DOMAIN = {"k": (1, 1024), "rho": (0.0, 0.95), "scv": (0.0, 16.0), "arrival_scv": (0.0, 8.0)}
# A run reports this many fan-outs. Much smaller ones would be its noisiest rows, and would set its cost.
KS_PER_RUN, K_RATIO = 5, 16

Rng = np.random.Generator


def shape_points(design: Design, seed: int) -> Iterator[Point]:
    for index in range(design.shapes):
        yield random_point(seed, 0, index, drawn_split(seed, ["shapes", index], design.held_out, design.validation))


def random_point(seed: int, round_number: int, index: int, split: str) -> Point:
    rng = np.random.default_rng([seed, round_number, index])
    family = _pick(rng, {name: share for name, (share, _) in _SERVICES.items()})
    service = _within(lambda: _SERVICES[family][1](rng), DOMAIN["scv"][1])
    arrival = _within(lambda: _arrival(rng), DOMAIN["arrival_scv"][1])
    # Ranges are overshot and clipped, so that the domain's edges get points of their own.
    rho = _rounded(
        min(rng.uniform(0.02, 0.98) if rng.random() < 0.75 else 1 - _log_uniform(rng, 0.045, 0.4), DOMAIN["rho"][1])
    )
    largest = min(round(_log_uniform(rng, 5, 2000)), int(DOMAIN["k"][1]))
    ks = {
        round(max(largest / K_RATIO ** ((step + rng.random()) / (KS_PER_RUN - 1)), 2)) for step in range(KS_PER_RUN - 1)
    }
    arrival = with_mean(arrival, service.mean / rho)
    if isinstance(arrival, Empirical):
        # Short numbers keep the stored design small; rounding up keeps the load inside the domain.
        arrival = Empirical(np.ceil(arrival.values * 1000) / 1000)
    system = ForkJoin(largest, arrival, service)
    return Point("shapes", system, split, sorted(ks), family=family, round=round_number)


def _pick(rng: Rng, shares: dict[str, float]) -> str:
    return str(rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return _rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def _within(draw: Callable[[], Distribution], highest_scv: float) -> Distribution:
    law = draw()
    while law.scv > highest_scv or 0 < law.scv < 2e-4:
        law = draw()
    return law


def _scv(rng: Rng, highest: float = 16) -> float:
    if rng.random() < 0.12:
        return _log_uniform(rng, 5e-4, 0.08)
    return min(_log_uniform(rng, 0.05, 1.15 * highest), highest)


def _uniform(rng: Rng) -> Distribution:
    half_width = _rounded(min(rng.uniform(0.04, 1.08), 1))
    return Uniform(1 - half_width, 1 + half_width)


def _component(rng: Rng, mean: float) -> Distribution:
    kind = _pick(rng, {"gamma": 5, "lognormal": 2, "exponential": 1.5, "uniform": 1, "constant": 1})
    if kind in ("gamma", "lognormal"):
        return (Gamma if kind == "gamma" else LogNormal)(mean, _log_uniform(rng, 0.01, 1.5))
    return (
        with_mean(_uniform(rng), mean)
        if kind == "uniform"
        else (Exponential if kind == "exponential" else Deterministic)(mean)
    )


def _mixture(rng: Rng) -> Distribution:
    """A fast path with a rarer slow one, as with a cache; or a few modes of any size."""
    if rng.random() < 0.6:
        slow = _log_uniform(rng, 0.003, 0.5)
        return Mixture([1 - slow, slow], [_component(rng, 1.0), _component(rng, _log_uniform(rng, 1.5, 60))])
    weights = rng.dirichlet(np.full(rng.integers(2, 5), 0.7)) + 0.003
    return Mixture(
        np.round(weights / weights.sum(), 4).tolist(), [_component(rng, _log_uniform(rng, 0.1, 10)) for _ in weights]
    )


def _few_points(rng: Rng) -> Distribution:
    counts = np.ceil(rng.dirichlet(np.full(rng.integers(2, 6), 0.6)) * 100)
    values = [Deterministic(_log_uniform(rng, 0.1, 12)) for _ in counts]
    return Mixture(np.round(counts / counts.sum(), 4).tolist(), values)


def _sample(rng: Rng) -> Distribution:
    """What a measurement gives: a few dozen to a few hundred draws, to three digits."""
    kind = _pick(rng, {"mixture": 2, "lognormal": 2, "gamma": 1, "pareto": 1})
    law = _mixture(rng) if kind == "mixture" else SCV_FAMILIES[kind](1, _scv(rng))
    weights, shapes = zip(*law._parts, strict=True)
    counts = rng.multinomial(round(_log_uniform(rng, 15, 600)), np.array(weights) / sum(weights))
    values = np.concatenate(
        [shape.exceeded(1 - rng.random(count)) for shape, count in zip(shapes, counts, strict=True)]
    )
    rounded = [float(f"{value:.3g}") for value in np.sort(values) / values.mean()]
    return Empirical(rounded) if len(set(rounded)) > 1 else _sample(rng)


def _shifted(rng: Rng) -> Distribution:
    """A sample on top of a fixed cost, as most real timings are."""
    law = _sample(rng)
    assert isinstance(law, Empirical)
    return Empirical(np.round(law.values + _log_uniform(rng, 0.1, 5), 3))


_SERVICES: dict[str, tuple[float, Callable[[Rng], Distribution]]] = {
    "two_moment": (20, lambda rng: TwoMoment(1, 1 if rng.random() < 0.08 else _scv(rng))),
    "gamma": (10, lambda rng: Gamma(1, _scv(rng))),
    "lognormal": (13, lambda rng: LogNormal(1, _scv(rng, 16 if rng.random() < 0.5 else 4))),
    "weibull": (9, lambda rng: Weibull(1, _scv(rng))),
    # A heavier power tail cannot be simulated well enough to learn from.
    "pareto": (2, lambda rng: Pareto(1, _log_uniform(rng, 0.01, 0.4))),
    "uniform": (7, _uniform),
    "mixture": (23, _mixture),
    "few_point": (5, _few_points),
    "empirical": (12, lambda rng: _sample(rng) if rng.random() < 0.6 else _shifted(rng)),
}


def _arrival(rng: Rng) -> Distribution:
    # Constant arrivals need no training: the upper bound is then exact.
    kind = _pick(rng, {"poisson": 30, "two_moment": 34, "gamma": 15, "lognormal": 5, "weibull": 4, "other": 12})
    if kind == "poisson":
        return Exponential(1)
    if kind == "other":
        return (_uniform, _mixture, _mixture, _few_points, _sample, _sample, _SERVICES["pareto"][1])[rng.integers(7)](
            rng
        )
    scv = _log_uniform(rng, 0.003, 0.1) if rng.random() < 0.06 else min(_log_uniform(rng, 0.08, 9.5), 8)
    return SCV_FAMILIES[kind](1, scv)
