"""The pieces, elementary laws with closed-form tails, that every distribution is a mixture of.

The solver and the engine work on these alone, so a new family needs no numerics of its own unless it
needs a new piece.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.caching import cached_property

# Past this many distinct values, a grid follows a sample's quantiles instead of each of its jumps.
MOST_JUMPS = 600


class Piece(ABC):
    """A law on [0, ∞) with closed-form tails."""

    is_smooth = True  # whether its quantile function has no corners or jumps

    @abstractmethod
    def tail_moment(self, order: int, x: Array) -> Array:
        """E[X^order; X > x], for x ≥ 0."""

    @abstractmethod
    def exceeded(self, tail: Array) -> Array:
        """The level that X exceeds with probability ``tail``."""

    def landmarks(self) -> Array:
        """Points that a grid needs, beyond even steps in log x, to follow the survival function."""
        low, high = self.exceeded(np.array([0.99, 0.01]))
        if high > 8 * low:
            return np.empty(0)
        return self.exceeded(special.ndtr(np.linspace(-5.5, 6.5, 300)))


@dataclass(frozen=True)
class GammaPiece(Piece):
    shape: float
    scale: float

    def tail_moment(self, order: int, x: Array) -> Array:
        moment = self.scale**order * math.prod(self.shape + i for i in range(order))
        if self.shape == 1 and order < 2:
            return np.exp(-x / self.scale) * (x + self.scale) ** order
        return moment * special.gammaincc(self.shape + order, x / self.scale)

    def exceeded(self, tail: Array) -> Array:
        if self.shape == 1:
            return -self.scale * np.log(tail)
        return self.scale * special.gammainccinv(self.shape, tail)


@dataclass(frozen=True)
class LogNormalPiece(Piece):
    mu: float
    sigma: float

    def tail_moment(self, order: int, x: Array) -> Array:
        moment = math.exp(order * self.mu + (order * self.sigma) ** 2 / 2)
        z = (np.log(np.maximum(x, 1e-300)) - self.mu) / self.sigma
        return moment * special.ndtr(order * self.sigma - z)

    def exceeded(self, tail: Array) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri(tail))


@dataclass(frozen=True)
class WeibullPiece(Piece):
    shape: float
    scale: float

    def tail_moment(self, order: int, x: Array) -> Array:
        hazard = np.exp(np.minimum(self.shape * np.log(np.maximum(x / self.scale, 1e-300)), 50))
        if order == 0:
            return np.exp(-hazard)
        index = 1 + order / self.shape
        return self.scale**order * math.gamma(index) * special.gammaincc(index, hazard)

    def exceeded(self, tail: Array) -> Array:
        return self.scale * (-np.log(tail)) ** (1 / self.shape)


@dataclass(frozen=True)
class ParetoPiece(Piece):
    index: float
    least: float

    def tail_moment(self, order: int, x: Array) -> Array:
        if order >= self.index:
            return np.full_like(x, np.inf)
        moment = self.least**order * self.index / (self.index - order)
        return moment * (self.least / np.maximum(x, self.least)) ** (self.index - order)

    def exceeded(self, tail: Array) -> Array:
        return self.least * tail ** (-1 / self.index)

    def landmarks(self) -> Array:
        return self.exceeded(np.geomspace(1, 1e-6, 400))


@dataclass(frozen=True)
class UniformPiece(Piece):
    low: float
    high: float

    def tail_moment(self, order: int, x: Array) -> Array:
        start = np.clip(x, self.low, self.high)
        # Factored, because a difference of powers cancels when the law is narrow.
        power_sum = sum(self.high**i * start ** (order - i) for i in range(order + 1))
        return (self.high - start) / (self.high - self.low) * power_sum / (order + 1)

    def exceeded(self, tail: Array) -> Array:
        return self.high - tail * (self.high - self.low)

    def landmarks(self) -> Array:
        return self.exceeded(np.r_[np.linspace(1, 0.1, 60), np.geomspace(0.1, 1e-6, 200), 0])


@dataclass(frozen=True)
class ShiftedPiece(Piece):
    base: Piece
    shift: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_smooth", self.base.is_smooth)

    def tail_moment(self, order: int, x: Array) -> Array:
        start = np.maximum(x - self.shift, 0)
        terms = (
            math.comb(order, i) * self.shift ** (order - i) * self.base.tail_moment(i, start) for i in range(order + 1)
        )
        return np.asarray(sum(terms))

    def exceeded(self, tail: Array) -> Array:
        return self.base.exceeded(tail) + self.shift

    def landmarks(self) -> Array:
        return self.exceeded(np.r_[1 - 1e-15, special.ndtr(np.linspace(-6.5, 5.5, 700))])


class SamplePiece(Piece):
    """Equally likely values; a single value is a constant."""

    is_smooth = False

    def __init__(self, sorted_values: Array) -> None:
        self.values = sorted_values
        self._tail_sums: dict[int, Array] = {}

    def tail_moment(self, order: int, x: Array) -> Array:
        at_most = np.searchsorted(self.values, x, side="right")
        if order == 0:
            return 1 - at_most / len(self.values)
        if order not in self._tail_sums:
            self._tail_sums[order] = np.r_[np.cumsum(self.values[::-1] ** order)[::-1], 0] / len(self.values)
        return self._tail_sums[order][at_most]

    def exceeded(self, tail: Array) -> Array:
        rank = np.ceil((1 - tail) * len(self.values) - 1e-9).astype(np.int64) - 1
        return self.values[np.clip(rank, 0, len(self.values) - 1)]

    def shifted(self, shift: float) -> "SamplePiece":
        return SamplePiece(self.values + shift)

    def atoms(self) -> tuple[Array, Array]:
        """The distinct values, and the share of each."""
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / counts.sum()

    @property
    def rarest(self) -> float:
        """The share of the tail below which nothing changes."""
        return 1 / len(self.values)

    @cached_property
    def distinct(self) -> Array:
        return self.values[np.r_[True, np.diff(self.values) > 0]]

    @cached_property
    def largest_share(self) -> float:
        """The share of the commonest value."""
        starts = np.searchsorted(self.values, self.distinct)
        return float(np.diff(starts, append=len(self.values)).max()) / len(self.values)

    def landmarks(self) -> Array:
        jumps = self.distinct
        if len(jumps) > MOST_JUMPS:
            half = MOST_JUMPS // 2
            jumps = self.exceeded(np.r_[np.linspace(1, 0.1, half), np.geomspace(0.1, self.rarest, half), 0])
        return np.r_[jumps * (1 - 1e-9), jumps * (1 + 1e-9)]
