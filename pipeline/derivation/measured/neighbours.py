"""Whether jobs take longer when more arrive around them.

Arrivals do not depend on a job's size, whereas the number in flight does, and would bias any estimate. So the right
account of a slowdown is the one that, once undone, leaves the jobs' times uncorrelated with those arrivals.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special

from ....models.common.arrays import Array, groups
from ....models.systems.job_tables import NO_SERVER, JobTable
from ..logs.responses import Responses

FEWEST_JOBS = 50
# Slow jobs come in stretches, so the noise is judged between blocks of jobs: at most so many in a log.
MOST_BLOCKS = 40
# A slowdown is found if chance would feign it this seldom.
LEVEL = 0.001


class Neighbours:
    """For each of the jobs ``ids``, the arrivals within a mean response time of its own."""

    def __init__(self, responses: Responses, ids: np.ndarray) -> None:
        own = responses.only(np.isin(responses.ids, ids))
        reach = self.mean_time = float(own.time.mean())
        last = np.searchsorted(responses.arrival, own.arrival + reach, "right")
        self.counts = last - np.searchsorted(responses.arrival, own.arrival - reach) - 1.0
        blocks = np.zeros(len(self.counts), int)
        for recording in np.unique(own.recording):
            size = np.sum(is_own := own.recording == recording)
            blocks[is_own] = blocks.max() + 1 + np.arange(size) * min(int(math.sqrt(size)), MOST_BLOCKS) // size
        self.blocks = blocks - 1
        # The scores at the ends of a 95% interval, and past which a slowdown is found.
        self.reach, self.found = special.stdtrit(self.blocks.max(), [0.975, 1 - LEVEL]).tolist()

    @property
    def can_tell(self) -> bool:
        return len(self.counts) >= FEWEST_JOBS and bool(np.ptp(self.counts))

    def _products(self, logs: Array) -> tuple[Array, Array]:
        """A job whose log is NaN does not count."""
        is_known = np.isfinite(logs)
        centred = np.where(is_known, self.counts - self.counts[is_known].mean(), 0)
        return centred, centred * np.nan_to_num(logs - logs[is_known].mean())

    def score(self, logs: Array) -> float:
        """The correlation with the logarithms of the jobs' times, in standard errors."""
        sums = np.bincount(self.blocks, self._products(logs)[1])
        return float(sums.mean() / max(sums.std(ddof=1), 1e-9) * math.sqrt(len(sums)))

    def slowing(self, logs: Array) -> float:
        """The share that the usual number of neighbours adds to the times."""
        centred, products = self._products(logs)
        return float(products.sum() / max(float(centred @ centred), 1e-9) * self.counts.mean())


def job_logs(table: JobTable, tasks: np.ndarray, times: Array) -> Array:
    """The logarithm of each job's sum of these tasks' times; NaN for a job that has none."""
    sums, has_any = (np.bincount(table.job[tasks], each, len(table)) for each in (times, None))
    return np.where(has_any, np.log(sums + 1e-3 * sums.mean() + 1e-300), np.nan)


def logs_by_server(table: JobTable) -> Iterator[tuple[int, Array]]:
    """For those with tasks enough to judge."""
    for tasks in groups(table.server):
        server = int(table.server[tasks[0]])
        if server != NO_SERVER and len(tasks) >= FEWEST_JOBS and table.work[server]:
            yield server, job_logs(table, tasks, table.time[tasks])


def first_below(score: Callable[[float], float], level: float, step: float, highest: float) -> float:
    """The least number from 0 on at which a falling score has reached ``level``."""
    low, high = 0.0, min(step, highest)
    if score(low) <= level:
        return low
    while score(high) > level:
        if high == highest:
            return high
        low, high = high, min(3 * high, highest)
    return float(optimize.brentq(lambda each: score(each) - level, low, high, xtol=step / 20, rtol=2e-3))
