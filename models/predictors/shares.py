"""The share of jobs over a time, from any predictor's quantiles, so that the two always agree."""

import math
from collections.abc import Callable

import numpy as np

from ..common.arrays import Array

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
