"""The pieces of laws that come from a table."""

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.caching import cached_property
from .pieces import Piece, SamplePiece

# Past this many nodes, a grid follows a table's quantiles instead.
MOST_NODES = 20_000


class CountedPiece(SamplePiece):
    """Distinct values in rising order, each with its share."""

    def __init__(self, sorted_values: Array, shares: Array) -> None:
        super().__init__(sorted_values)
        self.shares = shares
        self._tail_sums: dict[int, Array] = {}

    def tail_moment(self, order: int, x: Array) -> Array:
        return self._sums(order)[np.searchsorted(self.values, x, side="right")]

    def _sums(self, order: int) -> Array:
        if order not in self._tail_sums:
            self._tail_sums[order] = np.r_[np.cumsum((self.shares * self.values**order)[::-1])[::-1], 0]
        return self._tail_sums[order]

    def exceeded(self, tail: Array) -> Array:
        return self.values[np.minimum(np.searchsorted(-self._sums(0)[1:], -tail * (1 + 1e-12)), len(self.values) - 1)]

    def shifted(self, shift: float) -> "CountedPiece":
        return CountedPiece(self.values + shift, self.shares)

    def atoms(self) -> tuple[Array, Array]:
        return self.values, self.shares

    @cached_property
    def largest_share(self) -> float:
        return float(self.shares.max())

    @property
    def rarest(self) -> float:
        return float(self.shares[-1])


class TablePiece(Piece):
    """Evenly spread between each two ``nodes``, which start at 0. ``survival`` falls from 1 to 0 over them."""

    is_smooth = False

    def __init__(self, nodes: Array, survival: Array) -> None:
        self.nodes, self.survival = nodes, survival

    def tail_moment(self, order: int, x: Array) -> Array:
        nodes, survival = self.nodes, self.survival
        cells = -np.diff(survival) * _mean_power(nodes[:-1], nodes[1:], order)
        from_node = np.r_[np.cumsum(cells[::-1])[::-1], 0]
        x = np.minimum(x, nodes[-1])
        right = np.minimum(np.searchsorted(nodes, x, side="right"), len(nodes) - 1)
        share_to_node = np.interp(x, nodes, survival) - survival[right]
        return from_node[right] + share_to_node * _mean_power(x, nodes[right], order)

    def exceeded(self, tail: Array) -> Array:
        right = np.clip(np.searchsorted(-self.survival, -np.minimum(tail, 1 - 1e-16)), 1, len(self.nodes) - 1)
        high, low = self.survival[right - 1], self.survival[right]
        fraction = np.clip((high - tail) / np.maximum(high - low, 1e-300), 0, 1)
        return self.nodes[right - 1] + fraction * (self.nodes[right] - self.nodes[right - 1])

    def landmarks(self) -> Array:
        if len(self.nodes) <= MOST_NODES:
            return self.nodes
        return self.exceeded(np.r_[special.ndtr(np.linspace(-7, 5, 3000)), 0])


def _mean_power(low: Array, high: Array, order: int) -> Array:
    """E[X^order] for X evenly spread from ``low`` to ``high``."""
    return np.asarray(sum(low**power * high ** (order - power) for power in range(order + 1)) / (order + 1))


class PercentilePiece(Piece):
    """Log time is linear in the normal score between the points, and runs on straight past the ends."""

    is_smooth = False

    def __init__(self, scores: Array, times: Array) -> None:
        self.scores, self.times = scores, times
        # Piece i is a stretch of a lognormal law, from bounds[i] to bounds[i + 1].
        self.slopes = np.diff(np.log(times)) / np.diff(scores)
        self.bounds = np.r_[-np.inf, scores[1:-1], np.inf]

    def at_scores(self, scores: Array) -> Array:
        piece = np.searchsorted(self.scores[1:-1], scores)
        return self.times[piece] * np.exp(self.slopes[piece] * (scores - self.scores[piece]))

    def exceeded(self, tail: Array) -> Array:
        return self.at_scores(np.clip(-special.ndtri(tail), -40, 40))

    def tail_moment(self, order: int, x: Array) -> Array:
        pieces = np.arange(len(self.slopes))
        after = np.r_[np.cumsum(self._moment(order, pieces, self.bounds[:-1])[::-1])[::-1][1:], 0]
        piece = np.searchsorted(self.times[1:-1], x, side="right")
        # Only an end piece can be both flat and chosen, and then it lies wholly on one side of x.
        rise = np.log(np.maximum(x, 1e-300) / self.times[piece])
        flat = np.where(rise >= 0, np.inf, -np.inf)
        steps = np.where(self.slopes[piece] > 0, rise / np.maximum(self.slopes[piece], 1e-300), flat)
        start = np.clip(self.scores[piece] + steps, self.bounds[piece], self.bounds[piece + 1])
        return after[piece] + self._moment(order, piece, start)

    def _moment(self, order: int, piece: np.ndarray, start: Array) -> Array:
        """E[X^order] over a piece, from the score ``start`` on; in logs, since a steep piece would overflow."""
        tilt = order * self.slopes[piece]
        low, high = np.clip(start - tilt, -1e100, 1e100), np.clip(self.bounds[piece + 1] - tilt, -1e100, 1e100)
        larger, smaller = special.log_ndtr(np.where(low > 0, [-low, -high], [high, low]))
        log_scale = order * np.log(self.times[piece]) - tilt * self.scores[piece] + tilt**2 / 2
        return np.exp(np.minimum(log_scale + larger, 700)) * -np.expm1(np.minimum(smaller - larger, 0))

    def landmarks(self) -> Array:
        return np.r_[self.times * (1 - 1e-9), self.times * (1 + 1e-9), self.at_scores(np.linspace(-5.5, 6.5, 400))]
