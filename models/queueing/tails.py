"""Survival functions on grids that span many scales of time, and the maxima and sums built from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.caching import cached_property
from ..distributions.families import Distribution

# Steps of 1% keep the trapezoid rule within 2e-5 of an exponential tail's integral.
LOG_STEP = 0.01
# A lattice is trusted on its outer part only; the next finer one is this much shorter.
LATTICE_RATIO = 4
# Damping makes the FFT's wrap-around e^-12 of the tail that wraps, and costs e^6 in rounding error.
DAMPING = 6.0
MOST_NODES = 50_000


@dataclass(frozen=True, eq=False)
class Tail:
    """P(X > x) at the nodes ``x``, linear between them, with the integral ``beyond`` the last node."""

    x: Array
    survival: Array
    beyond: float = 0.0

    @cached_property
    def weights(self) -> Array:
        half_steps, weights = np.diff(self.x) / 2, np.zeros(len(self.x))
        weights[:-1] = half_steps
        weights[1:] += half_steps
        return weights

    @cached_property
    def log_cdf(self) -> Array:
        return np.log1p(-np.minimum(self.survival, 1 - 1e-16))

    @cached_property
    def mean(self) -> float:
        return float(self.survival @ self.weights) + self.beyond

    @cached_property
    def _node_excess(self) -> Array:
        cells = np.diff(self.x) * (self.survival[1:] + self.survival[:-1]) / 2
        return np.concatenate([cells[::-1].cumsum()[::-1], [0]]) + self.beyond

    @cached_property
    def _half_slopes(self) -> Array:
        """Half of how steeply it falls just before each node."""
        falls, steps = self.survival[:-1] - self.survival[1:], self.x[1:] - self.x[:-1]
        return np.concatenate([[0], falls / np.maximum(2 * steps, 1e-300)])

    def at(self, x: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(x), self.x, self.survival, left=1.0, right=0.0))

    def excess(self, x: Array) -> Array:
        """E[(X − x)⁺], for x ≥ 0."""
        right = np.minimum(self.x.searchsorted(x, side="right"), len(self.x) - 1)
        width = np.maximum(self.x[right] - x, 0)
        return self._node_excess[right] + width * (self.survival[right] + width * self._half_slopes[right])

    def mean_of_max(self, k: ArrayLike) -> Array:
        """E[max of k independent copies], for each k."""
        k = np.asarray(k, dtype=float)
        return -np.expm1(np.multiply.outer(k, self.log_cdf)) @ self.weights + k * self.beyond

    def quantile_of_max(self, level: ArrayLike, k: ArrayLike = 1.0) -> Array:
        """The ``level`` quantile of the maximum of ``k`` independent copies; ``k`` need not be whole."""
        target = np.log(level) / np.asarray(k)
        right = 1 + self.log_cdf[1:-1].searchsorted(target)
        high, low = self.survival[right - 1], self.survival[right]
        # np.clip takes several times as long on so few values.
        fraction = np.minimum(np.maximum((high + np.expm1(target)) / np.maximum(high - low, 1e-300), 0), 1)
        return self.x[right - 1] + fraction * (self.x[right] - self.x[right - 1])

    def scaled(self, factor: float) -> "Tail":
        return Tail(self.x * factor, self.survival, self.beyond * factor)


def maximum_of(groups: Sequence[tuple[Tail, float]]) -> Tail:
    """The law of the maximum of independent times, given as laws and how many times follow each."""
    x = groups[0][0].x
    if len(groups) > 1:
        x = np.unique(np.concatenate([tail.x for tail, _ in groups]))
        x = np.r_[x[: -1 : len(x) // MOST_NODES + 1], x[-1]]
    log_cdf = sum(count * np.log1p(-np.minimum(tail.at(x), 1 - 1e-16)) for tail, count in groups)
    return Tail(x, -np.expm1(log_cdf), sum(count * tail.beyond for tail, count in groups))


def gumbel(level: Array) -> Array:
    """The scale on which quantile levels of a maximum are evenly spaced."""
    return -np.log(-np.log(level))


def falling(survival: Array) -> Array:
    """A computed survival function with its rounding noise removed."""
    return np.minimum.accumulate(np.clip(survival, 0, 1), axis=-1)


def one_minus_exp(x: Array) -> Array:
    """1 − e^x, as 2t / (1 + t) for t = tanh(−x / 2). In single precision that is several times faster than expm1."""
    halves = np.tanh(-0.5 * x)
    return 2 * halves / (1 + halves)


def log_grid(start: float, stop: float, step: float = LOG_STEP) -> Array:
    return start * np.exp(step * np.arange(max(math.ceil(math.log(stop / start) / step), 0) + 1))


@lru_cache(maxsize=256)
def tabulate(law: Distribution) -> Tail:
    """The law's survival function, out to where less than 1e-12 of its mean is left."""
    probes = law.mean * 1.25 ** np.arange(140)
    end = probes[min(int(np.sum(law.excess(probes) > 1e-12 * law.mean)), len(probes) - 1)]
    mean = law.mean
    grids = [
        log_grid(1e-9 * mean, 1e-4 * mean, 0.25),
        log_grid(1e-4 * mean, 0.03 * mean, 0.04),
        log_grid(0.03 * mean, end),
    ]
    x = np.unique(np.concatenate([[0.0], *grids, *(piece.landmarks() for _, piece in law.pieces)]))
    return Tail(x, falling(law.survival(x)), float(law.excess(x[-1])))


class Lattices:
    """Nested even lattices on which sums of independent times become products of FFTs.

    A sum's law on [0, x] depends only on its terms' laws on [0, x], so each lattice stands alone: the short
    ones resolve the body and the long ones reach the tail.
    """

    def __init__(self, shortest: float, longest: float, cells: int) -> None:
        self.spans = log_grid(shortest, max(longest, shortest), math.log(LATTICE_RATIO))
        self.cells = cells
        self.steps = self.spans[:, None] / (cells - 1)
        self.edges = self.steps * np.arange(cells + 1)
        self._damping = np.exp(-DAMPING * np.arange(cells) / cells)
        self.one_minus_z = 1 - np.exp(-(DAMPING + 1j * np.pi * np.arange(cells + 1)) / cells)

    def transform(self, excess: Callable[[Array], Array]) -> Array:
        """The generating function of P(X > cell), with X moved to the lattice so that its mean is kept."""
        cell_means = -np.diff(excess(self.edges)) / self.steps
        return np.fft.rfft(cell_means * self._damping, 2 * self.cells)  # type: ignore[return-value]

    def invert(self, transform: Array, x: Array, at_zero: float) -> Array:
        """The survival function at ``x``, each point from the shortest lattice that reaches it."""
        values = np.fft.irfft(transform)[:, : self.cells] / self._damping
        used, centres = self._used_cells
        return np.interp(x, centres, np.append(at_zero, values[used]), right=0.0)

    @cached_property
    def _used_cells(self) -> tuple[np.ndarray, Array]:
        """The cells that no shorter lattice reaches, and their centres after a zero."""
        centres = self.edges[:, :-1] + self.steps / 2
        used = centres < self.spans[:, None]
        used[1:] &= centres[1:] >= self.spans[:-1, None]
        return used, np.r_[0, centres[used]]
