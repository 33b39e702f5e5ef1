"""Servers whose spans include their wait for a slot, as a client's spans of a database do.

With c slots that serve in order, a task can overtake at most c − 1 others however many are there, and it starts at the
(n − c)-th end. If that is so, the tasks that waited then take as long as those that did not.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from ....models.common.arrays import Array, groups
from ...fitted_systems.findings import Findings, named
from ..overrides import Overrides
from .tasks import Tasks

FEWEST_TASKS = 30
# Sloppy times may break the order for this share of the tasks that waited.
MOST_BROKEN = 0.005
# The waits must show by this many standard errors, and what is left must pass for one law at this level.
WAIT_ERRORS, LEVEL = 5.0, 1e-3
SLOWING_ERRORS = 3.3
# In a long log, a distance between two laws that is smaller than this still counts as none.
LEAST_DISTANCE = 0.04


def with_inner_queues(
    tasks: Tasks, is_task: np.ndarray, names: Sequence[str], overrides: Overrides, findings: Findings
) -> Tasks:
    """With each such wait moved out of the task, to between its ``ready`` and its ``start``."""
    start, ready, found = tasks.start.copy(), tasks.ready.copy(), []
    for rows in groups(tasks.server):
        name = names[tasks.server[rows[0]]]
        if len(rows) < 2 * FEWEST_TASKS or not is_task[rows].all() or np.isfinite(ready[rows]).any():
            continue
        rows = rows[np.argsort(tasks.start[rows], kind="stable")]
        starts = service_starts(tasks.start[rows], tasks.end[rows], overrides.concurrency_of(name))
        if starts is not None:
            ready[rows], start[rows] = tasks.start[rows], starts
            found.append(name)
    if not found:
        return tasks
    findings.warn(f"The spans of {named(found)} include a wait for a slot, which was taken out of their work.")
    return dataclasses.replace(tasks, start=start, ready=ready, work=tasks.end - start)


def service_starts(asked: Array, ends: Array, given: int | str | None) -> Array | None:
    by_end = np.argsort(ends, kind="stable")
    overtaken = by_end - np.arange(len(ends))
    most = np.partition(overtaken, -(spared := 1 + int(MOST_BROKEN * len(ends) / 10)))[-spared]
    slots = int(most) + 1 if given is None else given
    if isinstance(slots, str) or slots >= len(ends):
        return None
    starts = np.maximum(asked, np.r_[asked[:slots], ends[by_end[:-slots]]])
    stays, work = ends - asked, ends - starts
    has_waited = starts - asked > 0.01 * stays.mean()
    counts = has_waited.sum(), np.sum(~has_waited)
    if min(counts) < FEWEST_TASKS or np.sum(work < 0) > MOST_BROKEN * counts[0]:
        return None
    if _errors(stays, has_waited) <= WAIT_ERRORS:
        return None
    # Shared cores lengthen the stays too, but they do so before all the slots are taken.
    ahead = np.arange(len(ends)) - np.searchsorted(ends[by_end], asked, "right")
    is_beside = ahead[~has_waited] > 0
    if is_beside.any() and _errors(work[~has_waited], is_beside) > SLOWING_ERRORS:
        return None
    unlike = stats.ks_2samp(
        *(np.round(work[each] / stays.mean(), 6) for each in (has_waited, ~has_waited)), method="asymp"
    )
    return None if unlike.pvalue < LEVEL and unlike.statistic > LEAST_DISTANCE else np.minimum(starts, ends)


def _errors(times: Array, is_marked: np.ndarray) -> float:
    """By how many standard errors the marked times are longer than the rest."""
    noise = times.std() * math.sqrt(1 / is_marked.sum() + 1 / np.sum(~is_marked))
    return float((times[is_marked].mean() - times[~is_marked].mean()) / max(noise, 1e-9 * times.mean()))
