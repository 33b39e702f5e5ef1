"""How much the jobs in flight slow each other down.

For a trial contention, the slowdown is undone, which leaves the time that each job would have taken alone. Waits for a
slot are no part of that time.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.systems.job_tables import JobTable
from ..logs.job_graphs import LoggedJobs
from ..logs.responses import Responses
from .neighbours import Neighbours, first_below

# Contention is found only if it adds this share to the times.
LEAST_SLOWING = 0.01
HIGHEST = 5.0


class Trial(NamedTuple):
    """A contention, and the lone times' mean under it, over that under the model's."""

    contention: float
    factor: float


@dataclass(frozen=True)
class Contention:
    """``value`` is 0 if none was found. ``low`` and ``high`` end its 95% interval."""

    value: float
    low: Trial
    high: Trial
    others: float  # the other jobs in flight, on average

    @classmethod
    def known(cls, value: float) -> "Contention":
        return cls(value, Trial(value, 1.0), Trial(value, 1.0), 0.0)

    def drawn(self, rng: np.random.Generator) -> Trial:
        """One that the log leaves as likely."""
        score, trials = rng.standard_normal(), np.array([self.low, (self.value, 1.0), self.high])
        return Trial(*(float(np.interp(score, [-1.96, 0, 1.96], each)) for each in trials.T))


class InFlight:
    """The number of jobs in flight over time. In a sample, the unseen ones count at their average."""

    def __init__(self, responses: Responses, sampled: float) -> None:
        self.responses, count = responses, len(responses.arrival)
        moments = np.r_[responses.arrival, responses.finish]
        order = np.argsort(moments, kind="stable")
        jobs = np.cumsum(np.where(order < count, 1, -1))
        lengths, recording = responses.finish - responses.arrival, responses.recording
        spans = [
            np.ptp(moments[np.tile(recording == each, 2)]) if each in recording else 1
            for each in range(recording.max() + 1)
        ]
        unseen = (1 / sampled - 1) * np.bincount(recording, lengths) / spans
        # Work that no job waits for may go on after the last has ended.
        self.moments = np.r_[moments[order], moments.max() + np.ptp(moments) + 1e3 * lengths.max()]
        self.others = np.maximum(jobs - 1, 0) + unseen[recording[order % count]]
        weights = jobs * np.diff(self.moments)
        self.mean_others = float(self.others @ weights / weights.sum())

    def lone_lengths(self, contention: float, starts: Array, ends: Array) -> Array:
        """How long these stretches would have taken with the slowdown undone."""
        if not contention:
            return ends - starts
        clock = np.r_[0, np.cumsum(np.diff(self.moments) / (1 + contention * self.others))]
        return np.maximum(np.interp(ends, self.moments, clock) - np.interp(starts, self.moments, clock), 0)

    def lone_jobs(self, jobs: LoggedJobs, contention: float) -> JobTable:
        free, _, start, end = jobs.moments
        # A slow hand-over of a slot is in a task's time, but not between its start and its end.
        time = self.lone_lengths(contention, np.minimum(end - jobs.table.time, start), end)
        return jobs.table.with_times(time, self.lone_lengths(contention, free, free + jobs.table.delay))


def estimated(jobs: LoggedJobs, flight: InFlight, is_chosen: np.ndarray, is_known_to_slow: bool = False) -> Contention:
    """From the jobs that are chosen. Unless it ``is_known_to_slow``, a contention that chance explains counts as 0."""
    lone_times, neighbours = _lone_times(jobs, flight, is_chosen), Neighbours(flight.responses, jobs.ids[is_chosen])
    if not (neighbours.can_tell and flight.mean_others):
        return Contention.known(0.0)
    floor = 1e-3 * lone_times(0.0).mean()

    @functools.cache
    def score(contention: float) -> float:
        return neighbours.score(np.log(lone_times(contention) + floor / (1 + contention * flight.mean_others)))

    least, reach = LEAST_SLOWING / flight.mean_others, neighbours.reach
    low, value, high = (first_below(score, level, least, HIGHEST) for level in (reach, 0, -reach))
    if not (is_known_to_slow or (score(0.0) > neighbours.found and value >= least)):
        low = value = 0.0
    value, mean = float(f"{value:.3g}"), lone_times(value).mean()
    lowest, highest = (
        Trial(float(f"{each:.3g}"), round(float(lone_times(each).mean() / mean), 3)) for each in (low, high)
    )
    return Contention(value, lowest, highest, flight.mean_others)


def _lone_times(jobs: LoggedJobs, flight: InFlight, is_chosen: np.ndarray) -> Callable[[float], Array]:
    """For a contention, the chosen jobs' times along the path that would be the longest if nothing queued."""
    table = jobs.table
    # Which tasks a quorum did without depends on the queues, so here a job waits for them all.
    path = np.sort(table.critical(jobs.lags + table.time, waits_for_all=True))
    path = path[is_chosen[table.job[path]]]
    starts, ends, owners = (
        jobs.moments[0::2, path].T.ravel(),
        jobs.moments[1::2, path].T.ravel(),
        np.repeat(table.job[path], 2),
    )
    # Stretches that meet are one, so a job that never queued has few.
    is_new = np.r_[True, (starts[1:] != ends[:-1]) | (owners[1:] != owners[:-1])]
    starts, ends, owners = starts[is_new], ends[np.roll(is_new, -1)], owners[is_new]
    return lambda contention: np.bincount(owners, flight.lone_lengths(contention, starts, ends), len(table))[is_chosen]
