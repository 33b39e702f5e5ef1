"""A trace's root span, which is the job itself and no task; and servers whose clocks disagree with the job's."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ....models.common import checks
from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ...fitted_systems.findings import Findings, named
from ..overrides import NO_PARENT
from .tasks import Tasks, firsts

USUALLY = 0.9
# A server's clock is behind if this share of its tasks start before they were asked for.
EARLY_SHARE = 0.02


def root_server(tasks: Tasks, names: Sequence[str], given: str | None, tick: float, findings: Findings) -> int | None:
    """The server whose spans are the jobs themselves, if there is one."""
    if given is None:
        server = _enclosing_server(tasks, tick)
    elif given in names:
        server = names.index(given)
    elif given.lower() == NO_PARENT:
        server = None
    else:
        raise checks.unknown("server in --parent:", given, names)
    if server is None:
        return None
    if np.all(tasks.server == server):
        raise InputError(f"The log has no tasks but those of --parent {given}.")
    if given is None:
        findings.warn(
            f"{checks.shown(names[server])} spans all of each job's other tasks, so it was taken for the job itself; "
            f"--parent {NO_PARENT} makes it a task."
        )
    return server


def _enclosing_server(tasks: Tasks, tick: float) -> int | None:
    first = np.flatnonzero(firsts(tasks.job))
    sizes = np.diff(np.r_[first, len(tasks)])
    begins, ends = np.minimum.reduceat(tasks.start, first), np.maximum.reduceat(tasks.end, first)
    encloses = (tasks.start == np.repeat(begins, sizes)) & (tasks.end >= np.repeat(ends, sizes) - 1.1 * tick)
    counts = np.bincount(tasks.server[encloses & np.repeat(sizes > 1, sizes)], minlength=1)
    server = int(counts.argmax())
    is_own = tasks.server == server
    if 2 * np.delete(counts, server).max(initial=0) > counts[server]:
        return None  # tasks that start and end together
    # A job may be nothing but its root span.
    if not counts[server] or counts[server] < USUALLY * np.sum((sizes > 1) | ~is_own[first]):
        return None
    inner_begins = np.minimum.reduceat(np.where(is_own, np.inf, tasks.start), first)
    inner_ends = np.maximum.reduceat(np.where(is_own, -np.inf, tasks.end), first)
    # A slow server encloses the others too, but starts with them and ends well after them.
    tails = ((ends - inner_ends) / np.maximum(ends - begins, np.finfo(float).tiny ** 0.5))[np.isfinite(inner_ends)]
    leads = np.mean((inner_begins > begins)[sizes > 1]) >= USUALLY
    return server if len(tails) and np.median(tails) < (0.5 if leads else 0.02) else None


def on_one_clock(tasks: Tasks, asked: Array, names: Sequence[str], tick: float, findings: Findings) -> Tasks:
    """Move the times of each server that starts tasks before they were ``asked`` for, which is NaN where unknown."""
    leads = asked - tasks.start
    is_early = leads > 1.1 * tick + 1e-6 * tasks.work.mean()
    early = np.bincount(tasks.server[is_early], minlength=len(names))
    behind = np.flatnonzero(early > np.maximum(EARLY_SHARE * np.bincount(tasks.server, minlength=len(names)), 2))
    findings.count(
        "early_tasks", early.sum(), "task", "started before the job or the task was queued, so clocks disagree."
    )
    if not len(behind):
        return tasks
    shifts, by_server = np.zeros(len(names)), np.argsort(tasks.server, kind="stable")
    bounds = np.searchsorted(tasks.server[by_server], [behind, behind + 1]).T
    for server, (low, high) in zip(behind, bounds, strict=True):
        shifts[server] = np.nanquantile(leads[by_server[low:high]], 1 - EARLY_SHARE / 2)
    findings.warn(
        f"The times of {named([names[server] for server in behind.tolist()])} were moved later by up to "
        f"{findings.time(shifts.max())}, so that tasks no longer start before they are asked for."
    )
    shift = shifts[tasks.server]
    # A time of queueing that is early too comes from the server's own clock.
    ready = np.where(tasks.ready < asked, tasks.ready + shift, tasks.ready)
    return dataclasses.replace(tasks, start=tasks.start + shift, end=tasks.end + shift, ready=ready)
