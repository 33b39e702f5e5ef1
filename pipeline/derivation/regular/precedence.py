"""Which servers' tasks wait for which others': those that always end before they start."""

import numpy as np

from ....models.common.arrays import Array
from ....models.systems.networks import MAX_STATIONS
from ..logs.responses import FEWEST_JOBS
from .jobs import Jobs

# For each column, the columns that it waits for. A column comes after all of those in the dictionary's order.
Precedence = dict[int, list[int]]

# A true order may seem broken in this share of the jobs, by a glitch of the clock or of the log.
MOST_BROKEN = 0.01
# But one that is broken at all must be what a task waited for this many times as often.
BINDING_RATIO = 20
MOST_COMPARISONS = 3e8


def side_by_side(width: int) -> Precedence:
    return {column: [] for column in range(width)}


def precedence_of(jobs: Jobs, tick: float) -> Precedence:
    # Two stations for each column must fit, since each may need one for its delay.
    if jobs.is_pool or not 1 < jobs.width < MAX_STATIONS // 2:
        return side_by_side(jobs.width)
    start, end = _some(jobs.start), _some(jobs.end)
    slack = np.maximum(0.01 * tick, 0.01 * jobs.work.mean(axis=0))
    # Sorted by when they run, edges can only lead forwards, so there is no cycle.
    order = np.argsort(np.nanmean(jobs.start + jobs.end - 2 * jobs.arrival[:, None], axis=0), kind="stable")
    after: Precedence = {}
    ancestors: dict[int, set[int]] = {}
    for place, later in enumerate(order.tolist()):
        earlier = order[:place]
        lags = start[:, [later]] - end[:, earlier]
        broken, seen = (lags < -np.minimum(slack[earlier], slack[later])).sum(axis=0), np.isfinite(lags).sum(axis=0)
        candidates = earlier[(seen >= FEWEST_JOBS) & (broken <= MOST_BROKEN * seen)]
        after[later] = _direct(jobs, later, set(candidates.tolist()), ancestors, slack)
        ancestors[later] = set(after[later]).union(*(ancestors[column] for column in after[later]))
    return after


def _some(table: Array) -> Array:
    """Enough rows to compare every pair of columns in a second or so."""
    return table[:: int(table.size * table.shape[1] / MOST_COMPARISONS) + 1]


def _direct(jobs: Jobs, later: int, earlier: set[int], ancestors: dict[int, set[int]], slack: Array) -> list[int]:
    """Those of ``earlier`` that no other implies, without any that only tend to end first."""
    while earlier:
        direct = sorted(earlier.difference(*(ancestors[column] for column in earlier)))
        lags = jobs.start[:, [later]] - jobs.end[:, direct]
        is_broken = lags < -np.minimum(slack[direct], slack[later])
        last = np.nan_to_num(lags, nan=np.inf).argmin(axis=1)
        binding = np.bincount(last[~is_broken.any(axis=1)], minlength=len(direct))
        is_chance = BINDING_RATIO * is_broken.sum(axis=0) > binding
        if not is_chance.any():
            return direct
        earlier = earlier - {column for column, chance in zip(direct, is_chance, strict=True) if chance}
    return []
