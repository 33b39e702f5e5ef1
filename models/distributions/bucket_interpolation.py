"""Interpolating what a summary leaves out: how times lie within its buckets, and past the last one."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from ..common.arrays import Array
from ..common.errors import InputError
from .summary_pieces import TablePiece

# An open tail is tabulated this far, in normal scores, and in steps of this size.
TAIL_REACH, TAIL_STEP = 6.5, 0.05
# To meet a stated mean, the buckets' times lean to one side and the tail stretches. These are the usual sizes
# of the two, which share the work accordingly: a lean that moves times by a tenth of a bucket, and a factor of e.
USUAL_LEAN, USUAL_LOG_STRETCH = 1.2, 1.0
LEANS = np.sinh(np.linspace(-6.5, 6.5, 261))
LOG_STRETCHES = np.linspace(-16, 12, 561)
# A stated mean is rounded, so it may lie this far outside what the table allows.
ROUNDING = 0.01


@dataclass(frozen=True)
class Cells:
    """Buckets cut into cells: ``edges`` is by bucket and edge, and ``shares`` of all times by bucket and cell.

    The cells of any open tail follow, as ``tail_edges`` and ``tail_shares``.
    """

    edges: Array
    shares: Array
    tail_edges: Array
    tail_shares: Array

    @property
    def bucket_sums(self) -> Array:
        """Each bucket's part of the mean."""
        return (self.shares * (self.edges[:, 1:] + self.edges[:, :-1]) / 2).sum(axis=1)

    @property
    def tail_sum(self) -> float:
        return float(self.tail_shares @ (self.tail_edges[1:] + self.tail_edges[:-1]) / 2)

    def leaning(self, lean: float) -> "Cells":
        """The same with each bucket's times moved towards its upper edge, or for a negative lean its lower one."""
        places = np.linspace(-0.5, 0.5, self.shares.shape[1])
        weighted = self.shares * np.exp(lean * places - abs(lean) / 2)
        scale = self.shares.sum(axis=1) / np.maximum(weighted.sum(axis=1), 1e-300)
        return Cells(self.edges, weighted * scale[:, None], self.tail_edges, self.tail_shares)

    def with_tail(self, stretch: float, shares: Array | None = None) -> "Cells":
        edges = self.tail_edges[0] + stretch * (self.tail_edges - self.tail_edges[0])
        return Cells(self.edges, self.shares, edges, self.tail_shares if shares is None else shares)

    def with_mean(self, mean: float) -> "Cells":
        """The least change, by the usual sizes, that gives this mean."""
        sums = np.array([self.leaning(lean).bucket_sums.sum() for lean in LEANS])
        floor = float(self.tail_shares.sum() * self.tail_edges[0])
        needed = mean - floor - np.exp(LOG_STRETCHES) * (self.tail_sum - floor)
        misses = np.abs(needed - np.clip(needed, sums[0], sums[-1]))
        if misses.min() > ROUNDING * mean + self._coarseness:
            high = "" if self.tail_shares.any() else f" and at most {sums[-1]:.4g}"
            raise InputError(
                f"the stated mean of {mean:g} does not fit the table, whose mean is at least "
                f"{floor + sums[0]:.4g}{high}."
            )
        costs = (np.interp(needed, sums, LEANS) / USUAL_LEAN) ** 2 + (LOG_STRETCHES / USUAL_LOG_STRETCH) ** 2
        closed = float(np.clip(needed[np.lexsort([costs, misses])[0]], sums[0], sums[-1]))
        lean = scipy.optimize.brentq(lambda lean: self.leaning(lean).bucket_sums.sum() - closed, LEANS[0], LEANS[-1])
        excess = self.tail_sum - floor
        cells = self.leaning(lean).with_tail(max(mean - floor - closed, 0) / excess if excess > 0 else 1.0)
        return cells.pressed(float(mean - cells.tail_sum - cells.bucket_sums.sum()))

    def pressed(self, gain: float) -> "Cells":
        """With the cells moved towards one edge of their buckets, for a mean that lies nearer to it than any lean."""
        if abs(gain) <= 1e-9 * self.bucket_sums.sum():
            return self
        moved = self.edges.copy()
        moved[:, 1:-1] = self.edges[:, [-1 if gain > 0 else 0]]
        most = Cells(moved, self.shares, self.tail_edges, self.tail_shares).bucket_sums.sum() - self.bucket_sums.sum()
        share = min(float(gain / most), 1 - 1e-6) if most else 0.0
        return Cells(self.edges + share * (moved - self.edges), self.shares, self.tail_edges, self.tail_shares)

    @property
    def _coarseness(self) -> float:
        """How much nearer to their buckets' edges the times could lie than cells can put them."""
        return float(self.shares.sum(axis=1) @ np.diff(self.edges).max(axis=1)) / 2

    def piece(self) -> TablePiece:
        nodes = np.r_[self.edges[:, :-1].ravel(), self.tail_edges]
        survival = np.r_[np.cumsum(np.r_[self.shares.ravel(), self.tail_shares][::-1])[::-1], 0]
        nodes, survival = (np.r_[0, nodes], np.r_[survival[0], survival]) if nodes[0] else (nodes, survival)
        # Equal nodes hold an atom, which a table takes as a very narrow cell.
        return TablePiece(
            nodes * (1 + 1e-13 * np.arange(len(nodes))) + 1e-30 * nodes[-1] * np.arange(len(nodes)),
            survival / survival[0],
        )


def lognormal_tail(edge: float, share: float, slope: float) -> tuple[Array, Array]:
    """The cells of the ``share`` of times past ``edge``, if log time goes on rising by ``slope`` for each score."""
    if not share:
        return np.array([edge]), np.zeros(0)
    start = float(-special.ndtri(min(share, 1 - 1e-9)))
    scores = np.arange(start, max(TAIL_REACH, start + 1), TAIL_STEP)
    shares = -np.diff(special.ndtr(-scores))
    return edge * np.exp(slope * (scores - start)), share * shares / shares.sum()
