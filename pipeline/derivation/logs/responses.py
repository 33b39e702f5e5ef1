"""What the log shows of each job as a whole: when it came, when it ended, and whether all of it was logged."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ...fitted_systems.findings import Findings
from .recordings import Recordings
from .span_trees import Trees
from .tasks import firsts

FEWEST_JOBS = 4
MOST_CUT_OFF = 0.005
# A job can be seen to lack tasks only where this share of the jobs have as many as each other.
ALIKE = 0.9


@dataclass(frozen=True, eq=False)
class Responses:
    """An entry for each job that arrived, in order. ``time`` is NaN for one that is not whole.

    Unless the log ``shows_arrivals``, a time counts from the job's first start, and an ``arrival`` may be drawn.
    """

    ids: np.ndarray  # positions among the log's job names
    recording: np.ndarray
    arrival: Array
    finish: Array  # as far as the log shows
    time: Array
    shows_arrivals: bool

    @property
    def is_whole(self) -> np.ndarray:
        return np.isfinite(self.time)

    @property
    def times(self) -> Array:
        return self.time[self.is_whole]

    def only(self, chosen: np.ndarray) -> Self:
        columns = (each[chosen] for each in (self.ids, self.recording, self.arrival, self.finish, self.time))
        return type(self)(*columns, shows_arrivals=self.shows_arrivals)  # type: ignore[misc]

    def with_values(self, ids: np.ndarray, **columns: Array | float) -> Self:
        """With these jobs' entries changed."""
        order = np.argsort(self.ids)
        places, changed = order[np.searchsorted(self.ids, ids, sorter=order)], {}
        for name, values in columns.items():
            changed[name] = getattr(self, name).copy()
            changed[name][places] = values
        return dataclasses.replace(self, **changed)


def responses_of(trees: Trees, is_spoilt: np.ndarray, recordings: Recordings, findings: Findings) -> Responses:
    """``is_spoilt`` has an entry for each of the log's jobs."""
    spans, first = trees.spans, np.flatnonzero(firsts(trees.spans.job))
    ids, recording = spans.job[first], recordings.of_jobs(spans.job[first])
    arrival = np.minimum.reduceat(np.fmin(spans.ready, spans.start), first)
    root_end = np.fmax.reduceat(np.where(trees.is_root, spans.end, np.nan), first)
    finish = np.where(np.isnan(root_end), np.maximum.reduceat(spans.end, first), root_end)
    has_roots = 2 * trees.is_root.sum() >= len(ids)
    lacks_root, is_spoilt = np.isnan(root_end) & has_roots, is_spoilt[ids]

    servers = np.add.reduceat(firsts(spans.job, spans.server).astype(np.int32), first)
    is_cut, is_early, is_late = np.zeros((3, len(ids)), bool)
    for own in (recording == number for number in np.unique(recording)):
        is_cut[own], is_early[own], is_late[own] = _cut_off(
            servers[own], lacks_root[own], is_spoilt[own], arrival[own], finish[own]
        )
    is_sound = ~(is_spoilt | is_early | is_late)
    findings.count("cut_off_jobs", is_cut.sum(), "job", "lost tasks at the log's ends, and had to be left out.")
    near = np.sum((is_early | is_late) & ~is_cut & ~is_spoilt)
    findings.count("jobs_near_cuts", near, "whole job", "of the same stretch went too, lest only quick ones stay.")
    findings.count(
        "rootless_jobs", np.sum(is_sound & lacks_root), "job", "had no root span, and counted only as an arrival."
    )
    is_whole = is_sound & ~lacks_root
    check_job_count(min(np.bincount(recording, is_whole, len(recordings))), len(recordings.log.job_names), findings)

    order = np.flatnonzero(~is_early)[np.argsort(arrival[~is_early], kind="stable")]
    shows_arrivals = bool(has_roots or np.isfinite(spans.ready).any())
    time = np.where(is_whole, finish - arrival, np.nan)
    return Responses(ids, recording, arrival, finish, time, shows_arrivals).only(order)


def check_job_count(whole: float, jobs: int, findings: Findings) -> None:
    if whole < FEWEST_JOBS:
        causes = {
            "looped_jobs": "have parents that form a loop",
            "deep_jobs": "have a tree past the limit of its depth",
        }
        told = [f"{findings.counts[kind]:,} {cause}." for kind, cause in causes.items() if findings.counts.get(kind)]
        hint = " ".join(told) or "Does --job name the column that a job's tasks share?"
        raise InputError(
            f"A model needs at least {FEWEST_JOBS} whole jobs, but the log has {whole:.0f} among its {jobs:,}. {hint}"
        )


def _cut_off(
    sizes: np.ndarray, lacks_root: np.ndarray, is_spoilt: np.ndarray, arrival: Array, finish: Array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The jobs that lack tasks within a slow job's time of a log's ends; and all to leave out at each end."""
    reach, span = np.quantile(finish - arrival, 0.999), finish.max() - arrival.min()
    at_start = arrival <= arrival.min() + min(reach, 0.1 * span)
    at_end = arrival >= finish.max() - min(reach, 0.5 * span)
    counts = np.bincount(sizes if (at_start | at_end).all() else sizes[~(at_start | at_end)])
    usual = counts.argmax() if counts.max() >= ALIKE * counts.sum() - 1 else 0
    is_short = ((sizes < usual) | lacks_root) & ~is_spoilt
    # It is the slow jobs that get cut off, so where many were, their neighbours are too quick to be typical.
    is_early, is_late = (
        zone if np.sum(zone & is_short) > max(MOST_CUT_OFF * len(sizes), 2) else zone & is_short
        for zone in (at_start, at_end)
    )
    return is_short & (at_start | at_end), is_early, is_late
