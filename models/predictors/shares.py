"""The share of jobs over a time, from any predictor's quantiles, so that the two always agree."""

import math
from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from .predictions import ALL_LEVELS, Levels, Prediction

# Each round cuts the range of levels into this many steps, and goes on with one of them.
STEPS, ROUNDS = 24, 3
# A share below this may well be zero, so no relative precision is asked of it.
NEGLIGIBLE_SHARE = 1e-5


def share_name(time: float) -> str:
    return f"share over {time:.9g}"


def share_scale(share: float) -> float:
    """What a share's error is measured against: in an exponential tail, 1% of this is 1% of the quantile there."""
    share = max(share, NEGLIGIBLE_SHARE)
    return share * max(-math.log(share), 1)


def share_with_interval(
    predict: Callable[[Levels], Prediction], covered: tuple[float, float], time: float
) -> tuple[float, tuple[float, float] | None]:
    """The share, and its interval if the quantiles have theirs. ``predict`` answers for the ``covered`` levels."""
    ends = predict(covered)

    def quantiles(levels: Array, side: int | None) -> Array:
        found = predict(tuple(levels.tolist()))
        times = [found.quantiles[each] if side is None else found.quantile_intervals[each][side] for each in levels]
        return np.maximum.accumulate(times)

    def share(side: int | None) -> float | None:
        return share_over(lambda levels: quantiles(levels, side), covered, time)

    if (value := share(None)) is None:
        if covered != ALL_LEVELS:
            raise NotCoveredError(f"it covers shares from {1 - covered[1]:g} to {1 - covered[0]:g} only")
        value = float(time < ends.quantiles[covered[0]])
    if not ends.quantile_intervals:
        return value, None
    # An end that falls outside the levels covered is only known to lie beyond them.
    fewest, most = 1 - covered[1], 1 - covered[0]
    low, high = share(0) or (most if value > most else 0.0), share(1) or (fewest if value < fewest else 1.0)
    return value, (min(low, value), max(high, value))


def share_over(quantiles: Callable[[Array], Array], level_range: tuple[float, float], time: float) -> float | None:
    """One less the highest level whose quantile is at most ``time``; ``None`` if that is outside the range."""
    low, high = np.log(-np.log(level_range))
    for _ in range(ROUNDS):
        log_hazards = np.linspace(low, high, STEPS + 1)
        times = quantiles(np.clip(np.exp(-np.exp(log_hazards)), *level_range))
        # Jobs that take just this long, as with constant services, must not count by a rounding error.
        past = int(np.searchsorted(times, time * (1 + 1e-8), side="right"))
        if past == len(times) and time <= times[-1] * (1 + 1e-8):
            return float(-np.expm1(-np.exp(high)))
        if past in (0, len(times)):
            return None
        low, high = log_hazards[past - 1 : past + 1]
    return float(-np.expm1(-np.exp(np.interp(time, times[past - 1 : past + 1], [low, high]))))
