"""An estimated tail of the response time, with its 95% band, and the figures read from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.queueing.tails import Tail, falling

# A little over the normal law's 1.96, since a standard error comes from a hundred or so lanes.
REACH = 2.0
# Even a constant is known only to this: times are single precision, and the solver stretches its grid a little.
ROUNDING = 5e-5
# The values of a lumpy bin lie within this many of their deviations, for at least eight jobs in nine.
LUMP_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Figure:
    """A quantile or a share, and its 95% interval. A quantile past all that a run can tell has no upper end."""

    value: float
    low: float
    high: float
    blur: float = 0.0  # the part of the half-width that no longer run would remove

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    @property
    def stderr(self) -> float:
        return (self.half_width if math.isfinite(self.high) else self.value - self.low) / REACH


@dataclass(frozen=True)
class TailCurve:
    """P(job > x) at the times ``x``, linear between them, and the band around it.

    A quantile's interval is where the band crosses its level, so it widens by itself over a gap between modes.
    """

    x: Array
    share: Array
    low: Array
    high: Array
    lumps: Array  # rows of two times, between which the jobs' places are not known
    end: float = math.inf  # no job takes longer

    @classmethod
    def of(cls, x: Array, share: Array, low: Array, high: Array, lumps: Array) -> "TailCurve":
        """The curve through noisy points, which need not fall."""
        # A lower limit holds for every shorter time too, and an upper one for every longer time.
        share, low = falling(share), np.maximum.accumulate(low[::-1])[::-1]
        return cls(x, share, np.clip(low, 0, share), np.maximum(falling(high), share), lumps)

    def capped(self, bound: Callable[[Array], Array]) -> "TailCurve":
        """The curve under a proven bound. If the run overshot that, its lower limit is of no use there."""
        if (self.high <= bound(self.x * (1 + ROUNDING))).all():
            return self
        # The bound may drop at once after a node, and must not cut into an atom that rounding has moved.
        x = np.sort(np.r_[self.x, self.x * (1 + 1.01 * ROUNDING)])
        most = bound(x * (1 - ROUNDING))
        share, low, high = (np.interp(x, self.x, line) for line in self._lines)
        return self.of(x, np.minimum(share, most), np.where(low > most, 0, low), np.minimum(high, most), self.lumps)

    def quantile(self, level: float) -> Figure:
        value, low, high = (min(float(each.quantile_of_max(level)), self.end) for each in self._tails)
        if self.high[-1] > 1 - level:
            return Figure(value, low * (1 - ROUNDING), self.end)
        first, last = self._lump_at(low)[0] * (1 - ROUNDING), min(self._lump_at(high)[1] * (1 + ROUNDING), self.end)
        first = low if low == self.end else first
        return Figure(value, first, last, (last - high + low - first) / 2)

    def share_over(self, time: float) -> Figure:
        if time >= self.end:
            return Figure(0.0, 0.0, 0.0)
        # Jobs that take just this long, as with constant services, must not count by a rounding error.
        time *= 1 + ROUNDING
        value, low, high = (float(np.interp(time, self.x, each)) for each in self._lines)
        first, last = self._lump_at(time)
        least, most = float(np.interp(last, self.x, self.low)), float(np.interp(first, self.x, self.high))
        return Figure(value, least, most, (most - high + low - least) / 2)

    def _lump_at(self, time: float) -> tuple[float, float]:
        """The ends of the lump that holds ``time``, or that time twice."""
        around = self.lumps[(self.lumps[:, 0] <= time) & (time <= self.lumps[:, 1])]
        return float(around.min(initial=time)), float(around.max(initial=time))

    @cached_property
    def _tails(self) -> list[Tail]:
        return [Tail(self.x, line) for line in self._lines]

    @property
    def _lines(self) -> tuple[Array, Array, Array]:
        return self.share, self.low, self.high
