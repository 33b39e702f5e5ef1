"""Spreading points through a box."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import qmc

from ...models.common.arrays import Array
from ..config.schema import Design
from .points import TEST, VALIDATION, digest

# A 95% interval needs 19 runs to rest on, whatever the design's size.
FEWEST_OFF_GRID = 20


def sobol(dimensions: int, count: int, seed: int, purpose: str) -> Array:
    """The start of a scrambled Sobol sequence, so that a larger design begins with a smaller one's points."""
    sampler = qmc.Sobol(dimensions, rng=np.random.default_rng([seed, int(digest(purpose)[:8], 16)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about sizes that are not powers of two
        return sampler.random(count) if count else np.empty((0, dimensions))


def between(values: Sequence[float], share: float, offset: float | None = None) -> float:
    """The point ``share`` of the way through the values' range, on a log scale if there is an ``offset``."""
    low, high = min(values), max(values)
    value = (
        low + share * (high - low)
        if offset is None
        else (low + offset) * ((high + offset) / (low + offset)) ** share - offset
    )
    return min(max(float(f"{value:.4g}"), low), high)


def off_grid(
    design: Design, size: int, dimensions: int, seed: int, purpose: str, fewest: int = FEWEST_OFF_GRID
) -> Iterator[tuple[str, Array]]:
    """Held-out points between a grid's nodes, which test its interpolation and leave the grid whole."""
    for split, share in ((TEST, design.held_out), (VALIDATION, design.validation)):
        count = max(round(size * share / (1 - design.held_out - design.validation)), fewest) if share else 0
        for row in sobol(dimensions, count, seed, purpose + split):
            yield split, row


def drawn_ranges(design: Design) -> dict[str, list[float]]:
    """The ranges that a Sobol or Latin hypercube design fills, though no point lies at their very ends."""
    if design.is_sweep or design.method not in ("sobol", "lhs"):
        return {}
    arrivals = (
        {"beta": [min(beta, 0.99) for beta in design.beta]}
        if design.beta
        else {"arrival_scv": design.arrival_scv or []}
    )
    return {"rho": design.rho, "scv": design.scv} | arrivals
