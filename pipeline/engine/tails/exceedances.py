"""How many jobs and tasks a run saw over each time, lane by lane."""

from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from .lone_queues import TINY, LoneQueues, hazard

# Lanes are regressed at steps of this size in the log of the jobs' hazard, and the results interpolated.
STEP = 0.25
# Long times come in runs. A count is measured from this many of those, and is a control from this many.
FEWEST_EPISODES, CONTROL_EPISODES = 10, 100
# Besides the tasks over a time, the controls are those over the times that this much more, and fewer, pass.
NEIGHBOUR = 4.0
# A bin of n jobs, and at least this many, is lumpy if its moments are off an even spread's by these shares of
# its width: a constant, and one over sqrt(n).
LUMP_JOBS, LUMP_SHARE, LUMP_NOISE = 20, 0.05, 1.2


@dataclass(frozen=True)
class Exceedances:
    """``jobs`` and ``tasks`` hold, by edge and lane, how many were at least that long, for each job run.

    Their rows end with the first of ``edges`` that nothing reached. ``counted`` jobs fell in the bin above an
    edge, with the mean ``centres`` and the standard deviation ``deviations``.
    """

    edges: Array
    jobs: Array
    tasks: Array
    counted: Array
    centres: Array
    deviations: Array
    looks: Array  # by edge, how many jobs were looked at in all lanes

    @property
    def reached(self) -> Array:
        """The edges that have rows."""
        return self.edges[: len(self.jobs)]

    @cached_property
    def job_share(self) -> Array:
        return np.minimum(self.jobs.mean(axis=1), 1)

    @cached_property
    def job_hazard(self) -> Array:
        return np.maximum(hazard(self.job_share), TINY)

    @cached_property
    def task_count(self) -> Array:
        return self.tasks.mean(axis=1)

    @cached_property
    def job_episodes(self) -> Array:
        """By edge, how many independent episodes the rarer of its two sides is worth."""
        return _episodes(np.minimum(self.job_share, 1 - self.job_share), self.jobs)

    @cached_property
    def task_episodes(self) -> Array:
        return _episodes(self.task_count, self.tasks)

    @cached_property
    def measured(self) -> np.ndarray:
        """The rows to regress at: one for each step, and both sides of any jump."""
        rows = np.flatnonzero(self.job_episodes >= FEWEST_EPISODES)
        scale = np.log(self.job_hazard[rows]) / STEP
        wanted = (np.diff(np.floor(scale), prepend=np.inf) < 0) | (np.diff(scale, append=-np.inf) < -1)
        return rows[wanted]

    @cached_property
    def lumpy(self) -> np.ndarray:
        """The bins whose jobs are far from evenly spread, as around an atom."""
        starts, widths = self.reached[:-1], np.diff(self.reached)
        off = np.abs(self.centres - starts - widths / 2) + np.abs(np.sqrt(3) * self.deviations - widths / 2)
        allowed = widths * (LUMP_SHARE + LUMP_NOISE / np.sqrt(np.maximum(self.counted, 1)))
        return np.flatnonzero((self.counted >= LUMP_JOBS) & (off > allowed))

    def spans(self, bins: np.ndarray, deviations: float = 3**0.5) -> Array:
        """A row for each bin: the times so many deviations around its mean; by default an even spread's ends."""
        ends = self.centres[bins, None] + deviations * self.deviations[bins, None] * [-1, 1]
        return np.clip(ends, self.edges[bins, None], self.edges[bins + 1, None])

    def job_influence(self, rows: np.ndarray) -> Array:
        """By row and lane, terms whose mean moves as the log of the jobs' hazard does."""
        return self.jobs[rows] / ((1 - self.job_share[rows]) * self.job_hazard[rows])[:, None]

    def task_influence(self, rows: np.ndarray, lone: LoneQueues) -> Array:
        """The same for the hazard of independent queues with these tasks."""
        count = self.task_count[rows]
        return self.tasks[rows] / np.maximum((1 - count / lone.size) * lone.pooled_hazard(count), 1e-30)[:, None]

    def task_controls(self, rows: np.ndarray, expected: Array) -> Array:
        """By row, control and lane, the tasks over three times around the row's, less those ``expected``."""
        targets = self.task_count[rows, None] * [1, NEIGHBOUR, 1 / NEIGHBOUR]
        around = np.minimum(np.searchsorted(-self.task_count, -targets), len(self.tasks) - 1)
        around[:, 0] = rows
        usable = self.task_episodes[around] >= CONTROL_EPISODES
        return (self.tasks[around] - expected[around, None]) * usable[:, :, None]


def _episodes(share: Array, by_lane: Array) -> Array:
    """How many independent events would be counted to the same relative error."""
    variance = by_lane.var(axis=1, ddof=1) / by_lane.shape[1]
    return share**2 / np.maximum(variance, 1e-30)
