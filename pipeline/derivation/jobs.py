"""Tasks as a table of whole jobs: the fan-out, the servers, and the jobs that do not fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.systems.keys import MAX_K
from .findings import Findings
from .root_spans import on_one_clock
from .tasks import Tasks, firsts

FEWEST_JOBS = 4
# Up to this share of the jobs may differ from the rest in their tasks; with more, the fan-out is taken to vary.
MOST_ODD = 0.05
MOST_CUT_OFF = 0.005
# A table with gaps may be this many times the size of the log.
MOST_PADDING = 8


@dataclass(frozen=True, eq=False)
class Jobs:
    """A row for each whole job, in the order of arrival, and a column for each of its tasks.

    Where a job has no task, its times are NaN, its ``work`` is 0 and its ``server`` is -1.
    """

    ids: np.ndarray  # positions among the log's job names
    server: np.ndarray  # positions in `servers`; outside a pool, that is the column
    start: Array
    end: Array
    ready: Array
    work: Array
    queued: np.ndarray
    running: np.ndarray
    arrival: Array  # the earliest time that the log has for the job
    finish: Array | None  # the end of its root span
    shows_arrivals: bool  # if not, `arrival` is only the first start
    other_arrivals: Array  # of the jobs that are not whole
    servers: list[int]  # positions among the log's server names
    names: list[str]

    def __len__(self) -> int:
        return len(self.server)

    @property
    def width(self) -> int:
        return self.server.shape[1]

    @property
    def is_pool(self) -> bool:
        return len(self.servers) > self.width

    @property
    def present(self) -> np.ndarray:
        return self.server >= 0


def whole_jobs(
    tasks: Tasks, parents: Tasks | None, is_spoilt: np.ndarray, names: Sequence[str], tick: float, findings: Findings
) -> Jobs:
    """``is_spoilt`` has an entry for each of the log's jobs."""
    begins, finish = np.full((2, len(is_spoilt)), np.nan)
    if parents is not None:
        begins[parents.job], finish[parents.job] = np.fmin(parents.ready, parents.start), parents.end
    tasks = on_one_clock(tasks, np.fmax(tasks.ready, begins[tasks.job]), names, tick, findings)
    first = np.flatnonzero(firsts(tasks.job))
    ids, sizes = tasks.job[first], np.diff(np.r_[first, len(tasks)])
    arrival = np.fmin(np.minimum.reduceat(np.fmin(tasks.ready, tasks.start), first), begins[ids])
    last_end = np.maximum.reduceat(tasks.end, first)

    lacks_parent = np.isnan(finish[ids]) & (parents is not None)
    is_early, is_late = _cut_off(sizes, lacks_parent, is_spoilt[ids], arrival, last_end, findings)
    is_sound = ~(is_spoilt[ids] | is_early | is_late)
    is_whole = _of_usual_shape(tasks, first, sizes, is_sound & ~lacks_parent, findings)
    _count_odd(is_sound & ~is_whole, is_whole, last_end - arrival, findings)
    if is_whole.sum() < FEWEST_JOBS:
        raise InputError(
            f"A model needs at least {FEWEST_JOBS} whole jobs, but the log has {is_whole.sum()} among its "
            f"{len(is_spoilt):,}. Does --job name the column that a job's tasks share?"
        )
    # A job that has only its root span still arrived.
    has_no_tasks = np.isfinite(begins)
    has_no_tasks[ids] = False
    findings.count("empty_jobs", has_no_tasks.sum(), "job", "had a root span and no tasks, and had to be left out.")

    rows = np.flatnonzero(is_whole)
    rows = rows[np.argsort(arrival[rows], kind="stable")]
    servers, cells = _cells(tasks, first[rows], sizes[rows])

    def table(values: np.ndarray, gap: Any) -> np.ndarray:
        return np.where(cells >= 0, values[cells], gap)

    return Jobs(
        ids=ids[rows],
        server=table(np.searchsorted(servers, tasks.server).astype(np.int32), -1),
        start=table(tasks.start, np.nan),
        end=table(tasks.end, np.nan),
        ready=table(tasks.ready, np.nan),
        work=table(tasks.work, 0.0),
        queued=table(tasks.queued, False),
        running=table(tasks.running, 0),
        arrival=arrival[rows],
        finish=None if parents is None else finish[ids[rows]],
        shows_arrivals=parents is not None or bool(np.isfinite(tasks.ready).any()),
        other_arrivals=arrival[~is_whole & ~is_early],
        servers=servers.tolist(),
        names=[names[server] for server in servers],
    )


def _cut_off(
    sizes: np.ndarray,
    lacks_parent: np.ndarray,
    is_spoilt: np.ndarray,
    arrival: Array,
    last_end: Array,
    findings: Findings,
) -> tuple[np.ndarray, np.ndarray]:
    """The jobs to leave out for lacking tasks within a slow job's time of the log's start, and of its end."""
    reach, span = np.quantile(last_end - arrival, 0.999), last_end.max() - arrival.min()
    at_start = arrival <= arrival.min() + min(reach, 0.1 * span)
    at_end = arrival >= last_end.max() - min(reach, 0.5 * span)
    usual = np.bincount(sizes if at_end.all() else sizes[~at_end]).argmax()
    is_short = ((sizes < usual) | lacks_parent) & ~is_spoilt
    cut = np.sum(is_short & (at_start | at_end))
    findings.count("cut_off_jobs", cut, "job", "lost tasks at the log's ends, and had to be left out.")
    # It is the slow jobs that get cut off, so where many were, their neighbours are too quick to be typical.
    is_early, is_late = (
        zone if np.sum(zone & is_short) > max(MOST_CUT_OFF * len(sizes), 2) else zone & is_short
        for zone in (at_start, at_end)
    )
    others = np.sum((is_early | is_late) & ~is_short & ~is_spoilt)
    findings.count("jobs_near_cuts", others, "whole job", "of the same stretch went too, lest only quick ones stay.")
    return is_early, is_late


def _of_usual_shape(
    tasks: Tasks, first: np.ndarray, sizes: np.ndarray, is_sound: np.ndarray, findings: Findings
) -> np.ndarray:
    """The jobs on the usual servers; or else those of the usual fan-out, in a pool; or else all the sound ones."""
    if not is_sound.any():
        return is_sound
    fan_out = int(np.bincount(sizes[is_sound]).argmax())
    usual_servers = np.argsort(-np.bincount(tasks.server), kind="stable")[:fan_out]
    has_fan_out = is_sound & (sizes == fan_out)
    has_servers = has_fan_out & np.logical_and.reduceat(np.isin(tasks.server, usual_servers), first)
    for is_usual in has_servers, has_fan_out:
        if is_sound.sum() - is_usual.sum() <= max(MOST_ODD * is_sound.sum(), 1):
            return is_usual
    findings.warn(
        f"The fan-out varies, from {sizes[is_sound].min()} to {sizes[is_sound].max()} tasks a job. The model gives a "
        "job a task of no length where it had none. That task still waits its turn, so high loads are overstated."
    )
    return is_sound


def _count_odd(is_odd: np.ndarray, is_whole: np.ndarray, lengths: Array, findings: Findings) -> None:
    took = ""
    if is_odd.any() and is_whole.any():
        means = (findings.time(lengths[marked].mean()) for marked in (is_odd, is_whole))
        took = " Such jobs took {} on average, and the others {}.".format(*means)
    rest = "had other tasks than the rest, as after a lost row or a retry elsewhere, and counted only as arrivals."
    findings.count("odd_jobs", is_odd.sum(), "job", rest + took)


def _cells(tasks: Tasks, first: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The servers that the jobs use, and the table of their tasks' positions, with -1 for none."""
    row = np.repeat(np.arange(len(first), dtype=np.int32), sizes)
    place = np.arange(len(row)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    positions = first[row] + place
    servers = np.flatnonzero(np.bincount(tasks.server[positions]))
    if len(servers) > MAX_K:
        raise InputError(f"The log has {len(servers):,} servers, past the limit of {MAX_K:,}. Is --server right?")
    width = int(sizes.max())
    if len(servers) == width or (sizes.min() < width and len(servers) <= 2 * width):
        width, place = len(servers), np.searchsorted(servers, tasks.server[positions])
    if len(first) * width > max(MOST_PADDING * len(row), 10**6):
        raise InputError(
            f"The jobs have from {sizes.min():,} to {sizes.max():,} tasks, which is too uneven for one model; keep "
            "one kind of job with --where."
        )
    cells = np.full((len(first), width), -1)
    cells[row, place] = positions
    return servers, cells
