"""Ended jobs, added up by the window in which they arrived and by their entry."""

import math

import numpy as np
from scipy import special

from ....models.common.arrays import Array
from ....models.systems.outcomes import Outcome
from ..events.ratios import share_limits
from ..jit.events.state import TIMED_OUT

# Times are counted in so many bins for each doubling, from the first of these powers of two to the second.
OCTAVE_BINS, OCTAVES = 24, (-12, 20)
BINS = OCTAVE_BINS * (OCTAVES[1] - OCTAVES[0])
LUMP = 0.3 / OCTAVE_BINS  # a bin that is evenly filled has a range of 0.69 over that
JOBS, FAILED, TIMEOUTS, TIMED, TIME = range(5)


class Tally:
    """A row for each window, and then for each entry."""

    def __init__(self, rows: int) -> None:
        self.totals = np.zeros((5, rows))
        self.counts = np.zeros((rows, BINS), np.uint32)

    def add(self, rows: np.ndarray, times: Array, outcomes: np.ndarray, places: np.ndarray) -> None:
        """A job that has no response time has NaN."""
        size, is_timed = self.totals.shape[1], times == times
        timed = rows[is_timed]
        self.totals[JOBS] += np.bincount(rows, minlength=size)
        if outcomes.any():
            self.totals[FAILED] += np.bincount(rows, outcomes > 0, size)
            self.totals[TIMEOUTS] += np.bincount(rows, outcomes == TIMED_OUT, size)
        self.totals[TIMED] += np.bincount(timed, minlength=size)
        self.totals[TIME] += np.bincount(timed, times[is_timed], size)
        np.add.at(self.counts.ravel(), timed * BINS + places, np.uint32(1))

    def absorb(self, other: "Tally") -> None:
        self.totals += other.totals
        self.counts += other.counts

    def clear(self) -> None:
        self.totals.fill(0)
        self.counts.fill(0)


def bins_of(times: Array) -> np.ndarray:
    places = (np.log2(np.maximum(times, 2.0 ** OCTAVES[0])) - OCTAVES[0]) * OCTAVE_BINS
    return np.minimum(places, BINS - 1).astype(np.int64)


class Figures:
    """Of some jobs, from independent groups of runs: ``totals`` by group and field, and ``counts`` by group and bin.

    ``moments`` has the count, the sum and the squares of some times in each bin. A bin's are taken to be uniform with
    those, so that a constant time comes out as it is. Intervals hold with this ``confidence``.
    """

    def __init__(self, totals: Array, counts: np.ndarray, moments: Array, confidence: float = 0.95) -> None:
        is_used = counts.any(axis=0)
        self.totals, self.counts = totals.T, counts[:, is_used].astype(float)
        self.below = np.c_[np.zeros(len(counts)), np.cumsum(self.counts, axis=1)]
        means, squares = moments[1:, is_used] / moments[0, is_used]
        reach = np.sqrt(3 * np.maximum(squares - means**2, 0))
        self.knots = np.maximum.accumulate(np.maximum(np.c_[means - reach, means + reach].ravel(), 0))
        self.shares = np.repeat(self.below.sum(axis=0), 2)[1:-1] / max(self.counts.sum(), 1)
        self.reach = float(special.stdtrit(max(len(totals) - 1, 1), (1 + confidence) / 2))

    def _ratio(self, sums: Array, counts: Array) -> tuple[float, float]:
        """And its standard error, by the delta method."""
        if not counts.any():
            return math.nan, math.nan
        value = float(sums.sum() / counts.sum())
        return value, math.sqrt(
            float(np.sum((sums - value * counts) ** 2)) * len(sums) / max(len(sums) - 1, 1)
        ) / float(counts.sum())

    def mean(self) -> Outcome:
        return self.per(self.totals[TIME], self.totals[TIMED])

    def per(self, sums: Array, counts: Array) -> Outcome:
        value, stderr = self._ratio(sums, counts)
        return Outcome(value, (max(value - self.reach * stderr, 0.0), value + self.reach * stderr))

    def share(self, field: int) -> Outcome:
        return self._share(self.totals[field], self.totals[JOBS])

    def _share(self, hits: Array, trials: Array) -> Outcome:
        value, stderr = self._ratio(hits, trials)
        if math.isnan(value):
            return Outcome(math.nan, (math.nan, math.nan))
        return share_limits(value, stderr * self.reach / special.ndtri(0.975), float(trials.sum()))

    def _below(self, time: float) -> Array:
        """By group, the jobs that took no longer."""
        place = int(np.searchsorted(self.knots[::2], time, "right")) - 1
        if place < 0:
            return self.below[:, 0]
        low, high = self.knots[2 * place : 2 * place + 2]
        return self.below[:, place] + self.counts[:, place] * (1.0 if time >= high else (time - low) / (high - low))

    def share_over(self, time: float) -> Outcome:
        return self._share(self.below[:, -1] - self._below(time), self.below[:, -1])

    def quantile(self, level: float) -> Outcome:
        """With Woodruff's (1952) interval, from that of the share past it."""
        if not len(self.knots):
            return Outcome(math.nan, (math.nan, math.nan))
        value, total = float(np.interp(level, self.shares, self.knots)), self.below[:, -1].sum()
        stderr = max(self._ratio(self._below(value), self.below[:, -1])[1], math.sqrt(level * (1 - level) / total))
        fewest, most = share_limits(1 - level, stderr * self.reach / special.ndtri(0.975), total).interval or (0, 1)
        high = np.interp(1 - fewest, self.shares, self.knots) if fewest * total >= 0.5 else math.inf
        low = np.interp(1 - most, self.shares, self.knots)
        # Where a bin's times lie mostly at one point, that may be anywhere in their range.
        first, last = self.knots.reshape(-1, 2)[np.searchsorted(self.shares[1::2], level)]
        if last - first < LUMP * value:
            low, high = min(low, first), max(high, last)
        return Outcome(value, (float(low), float(high)))
