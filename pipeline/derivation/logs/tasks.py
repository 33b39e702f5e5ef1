"""A log's rows as tasks: one for each job and server, with every odd row counted."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....models.common.arrays import Array, offsets, ranges
from ....models.common.errors import InputError
from ....models.measurements.readers.source import row_runs
from ....models.measurements.task_logs import TaskLog
from ...fitted_systems.findings import Findings, named

# Past this share of the tasks, a second visit to a server is the way of the system and not a retry.
MOST_RETRIED = 0.3
# A row is compared with so many of those before it that have its times.
MOST_COMPARED = 16


@dataclass(frozen=True, eq=False)
class Tasks:
    """Sorted by job and server. ``ready`` is NaN where it was not logged, and ``work`` is the time in a slot.

    ``queued`` marks those that started as a slot fell free, and ``running`` counts the others then at work there.
    """

    job: np.ndarray
    server: np.ndarray
    start: Array
    end: Array
    ready: Array
    work: Array
    queued: np.ndarray
    running: np.ndarray
    entry: np.ndarray  # its position in the log

    def __len__(self) -> int:
        return len(self.job)

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in dataclasses.fields(self)))


def firsts(*keys: np.ndarray) -> np.ndarray:
    """In sorted keys, the entries that differ from the one before."""
    differs = np.zeros(len(keys[0]), bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def attempts_of(log: TaskLog, findings: Findings) -> tuple[Tasks, np.ndarray]:
    """The rows that can be used, each once; and for each job, whether one of its rows could not be."""
    findings.counts["unnamed_rows"] = log.unnamed
    is_open, is_backwards = ~(np.isfinite(log.start) & np.isfinite(log.end)), log.end < log.start
    for kind, marked, fault in (
        ("unfinished_tasks", is_open, "had no start or no end"),
        ("backward_tasks", is_backwards, "ended before starting, as when clocks disagree"),
    ):
        where = row_runs(log.rows[marked], 5) if marked.any() else ""
        findings.count(kind, marked.sum(), "task", f"{fault} ({where}); such a job counts only as an arrival.")
    is_spoilt = np.zeros(len(log.job_names), bool)
    is_spoilt[log.job[is_open | is_backwards]] = True
    if is_backwards.mean() > 0.5:
        raise InputError(
            "Most tasks end before they start. Are --start and --end swapped? If the column of --end holds each "
            "task's length, name it with --duration."
        )

    order = _in_order(log, np.flatnonzero(~(is_open | is_backwards) & ~_are_instants(log, findings)))
    is_new = firsts(log.job[order], log.server[order], log.start[order], log.end[order])
    if len(twins := np.flatnonzero(~is_new)):
        is_new[twins] = ~_repeat_an_earlier_row(log, order, is_new)
    where = "" if is_new.all() else row_runs(log.rows[order[~is_new]], 5)
    findings.count("duplicate_rows", np.sum(~is_new), "duplicate row", f"({where}) counted only once.")
    order = order[is_new]
    findings.count(
        "failed_tasks",
        log.failed[order].sum(),
        "failed task",
        "stayed in the model, since a failure takes a server's time too; --where leaves rows out.",
    )
    start, end, count = log.start[order], log.end[order], len(order)
    ready = np.full(count, np.nan) if log.ready is None else log.ready[order]
    if log.ready is not None:
        findings.count("unready_tasks", np.isnan(ready).sum(), "task", "had no time of queueing, only a start.")
    unknown = np.zeros(count, bool), np.zeros(count, np.int32)
    return Tasks(log.job[order], log.server[order], start, end, ready, end - start, *unknown, order), is_spoilt


def _repeat_an_earlier_row(log: TaskLog, order: np.ndarray, is_new: np.ndarray) -> np.ndarray:
    """For rows with the job, the server and the times of the one before: whether all their columns repeat a row's."""
    twins = np.flatnonzero(~is_new)
    earlier = np.minimum(twins - np.flatnonzero(is_new)[np.cumsum(is_new)[twins] - 1], MOST_COMPARED)
    same = log.are_copies(order[np.repeat(twins, earlier)], order[ranges(twins - earlier, earlier)])
    return np.logical_or.reduceat(same, offsets(earlier)[:-1])


def _are_instants(log: TaskLog, findings: Findings) -> np.ndarray:
    """The rows of servers on which nothing ever took any time, such as events among a trace's spans."""
    lengths = log.end - log.start
    takes_time, takes_none = (
        np.bincount(log.server[marked], minlength=len(log.server_names)) > 0 for marked in (lengths > 0, lengths == 0)
    )
    if not takes_time.any():
        raise InputError("No task of the log takes any time; check --start and --end, or log the times more finely.")
    # In a tree, such a span may be the parent of others.
    is_instant = takes_none & ~takes_time & (log.ids is None)
    names = [log.server_names[index] for index in np.flatnonzero(is_instant)]
    rest = f"of {named(names)}, where no task takes any time, had to be left out." if names else ""
    findings.count("instant_tasks", is_instant[log.server].sum(), "row", rest)
    return is_instant[log.server]


def _in_order(log: TaskLog, rows: np.ndarray) -> np.ndarray:
    """By job, server, start and end. Only the few rows that share the first two need the slower sort."""
    if not len(rows):
        raise InputError("No row of the log has both a start and an end.")
    pair = log.job[rows].astype(np.int64) * len(log.server_names) + log.server[rows]
    order = np.argsort(pair, kind="stable")
    rows, pair = rows[order], pair[order]
    is_first = firsts(pair)
    shared = np.flatnonzero(~is_first | np.r_[~is_first[1:], False])
    rows[shared] = rows[shared][np.lexsort((log.end[rows[shared]], log.start[rows[shared]], pair[shared]))]
    return rows


def merged(attempts: Tasks, findings: Findings) -> Tasks:
    """A job's attempts on one server as one task, from the first start to the last end."""
    is_first = firsts(attempts.job, attempts.server)
    first, again = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    overlapping = np.sum(attempts.start[again] < attempts.end[again - 1])
    findings.count(
        "retries",
        len(again),
        "row",
        "came back to a server that the job had already used"
        + (", as a retry does. " if len(again) < MOST_RETRIED * len(first) else ". ")
        + "Each job's work on a server was added up into one task."
        + (f" Of those rows, {overlapping:,} ran beside another, so the load is understated." if overlapping else ""),
    )
    if not len(again):
        return attempts
    tasks = attempts.only(first)
    end = np.maximum.reduceat(attempts.end, first)
    work = np.minimum(np.add.reduceat(attempts.work, first), end - tasks.start)
    return dataclasses.replace(tasks, end=end, work=work)
