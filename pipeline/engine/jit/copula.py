"""Correlated tasks: normal scores with a common factor, turned into times by a table."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ....models.common.arrays import Array
from ....models.distributions.families import Distribution, Pieces
from ....models.distributions.pieces import Piece

# The table has even cells from −REACH to REACH. No generator of 32 bits draws a score much further out.
REACH, CELLS = 6.5, 8192
# The engine draws only positive times, so scores are drawn around this centre.
CENTRE = 8.0
# Below this score a cell holds too little to find its mean by subtraction.
LOWEST_INTEGRATED = -4.0
BISECTIONS = 48


@dataclass(frozen=True)
class NormalShape(Piece):
    centre: float
    deviation: float

    def tail_moment(self, order: int, x: Array) -> Array:
        score = (x - self.centre) / self.deviation
        over, density = special.ndtr(-score), self.deviation * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        second = (self.centre**2 + self.deviation**2) * over + (self.centre + x) * density
        return (over, self.centre * over + density, second)[order]

    def exceeded(self, tail: Array) -> Array:
        return self.centre - self.deviation * special.ndtri(np.minimum(tail, 1 - 2.0**-33))


@dataclass(frozen=True)
class Score(Distribution):
    """A standard normal score plus ``CENTRE``, at the default mean."""

    family = "score"
    mean: float = CENTRE
    scv: float = CENTRE**-2

    def own_pieces(self) -> Pieces:
        return ((1.0, NormalShape(self.mean, self.mean / CENTRE)),)


@lru_cache(maxsize=16)
def score_table(law: Distribution) -> NDArray[np.uint64]:
    """For each cell of scores, two floats: the first value and the rise of a line that keeps the cell's mean."""
    scores = np.linspace(-REACH, REACH, CELLS + 1)
    tails = special.ndtr(-scores)
    ends = _exceeded(law, tails)
    # The integral of the quantile function over each tail, which holds at a jump too.
    integrals = law.excess(ends) + ends * tails
    means = np.clip(np.diff(integrals) / np.diff(tails), ends[:-1], ends[1:])
    means = np.where(scores[:-1] < LOWEST_INTEGRATED, (ends[:-1] + ends[1:]) / 2, means)
    rises = 2 * np.minimum(means - ends[:-1], ends[1:] - means)
    return np.c_[means - rises / 2, rises].astype(np.float32).view(np.uint64).ravel()


def _exceeded(law: Distribution, tails: Array) -> Array:
    """The quantiles of a mixture lie between those of its parts."""
    parts = np.array([piece.exceeded(tails) for _, piece in law.pieces])
    low, high = parts.min(axis=0), parts.max(axis=0)
    for _ in range(BISECTIONS if len(parts) > 1 else 0):
        middle = (low + high) / 2
        is_short = law.survival(middle) > tails
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.maximum.accumulate(high)


def cell_weights(correlation: float) -> Array:
    """A task's cell is the first, plus the second times its job's ``Score``, plus the third times its own."""
    common, own = np.sqrt([correlation, 1 - correlation])
    return (np.array([REACH - (common + own) * CENTRE, common, own]) * CELLS / (2 * REACH)).astype(np.float32)
