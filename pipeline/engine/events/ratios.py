"""Means and shares of the jobs that the replications saw, whose numbers differ from one to the next."""

import math
from collections.abc import Sequence

from scipy import special

from ....models.common.arrays import Array
from ....models.systems.outcomes import Outcome
from ..control_variates import Control, controlled_mean
from ..stopping import T_VALUE
from ..tails.exceedances import CONTROL_EPISODES


def ratio(sums: Array, counts: Array, controls: Sequence[Control]) -> tuple[float, float]:
    """The total of the ``sums`` over that of the ``counts``, and its standard error by the delta method."""
    plain = sums.sum() / counts.sum()
    return controlled_mean(plain + (sums - plain * counts) / counts.mean(), controls)


def share(hits: Array, trials: Array, controls: Sequence[Control], jobs: float, error: float = 0.0) -> Outcome:
    """With Clopper and Pearson's limits, for as many trials as its standard error is worth (Korn and Graubard, 1998).

    Where it has none, each of the ``jobs`` is a trial. It may have a further relative ``error``.
    """
    value, stderr = ratio(hits, trials, []) if trials.any() else (0.0, 0.0)
    if min(value, 1 - value) ** 2 > CONTROL_EPISODES * stderr**2:
        value, stderr = ratio(hits, trials, controls)
    return share_limits(min(value, 1.0), math.hypot(stderr, error * value) * T_VALUE / special.ndtri(0.975), jobs)


def share_limits(value: float, stderr: float, jobs: float) -> Outcome:
    worth = value * (1 - value) / stderr**2 if 0 < value < 1 and stderr > 1e-9 * value else jobs
    over, under = worth * value, worth * (1 - value)
    low = special.betaincinv(over, under + 1, 0.025) if over else 0.0
    high = special.betaincinv(over + 1, under, 0.975) if under else 1.0
    return Outcome(value, (float(min(low, value)), float(max(high, value))))
