"""A log's rows as trees: each span under its parent, and on its parent's clock."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....models.common.caching import cached_property
from ....models.measurements.task_logs import SpanIds
from ....models.systems.job_tables import MAX_DEPTH, NO_SERVER
from ...fitted_systems.findings import Findings
from .tasks import Tasks, firsts

NONE = -1
# A span that outlasts its parent by no more than this share of its own length is taken to end with it.
OVERHANG = 0.05


@dataclass(frozen=True, eq=False)
class Trees:
    """``parent`` has positions among the ``spans``. A job may have one root, which is the job itself, or none."""

    spans: Tasks
    parent: np.ndarray
    is_root: np.ndarray
    is_client: np.ndarray  # whether it is only the caller's side of its child
    is_detached: np.ndarray  # whether the log says that its parent does not wait for it

    @cached_property
    def has_children(self) -> np.ndarray:
        return np.bincount(self.parent + 1, minlength=len(self.parent) + 1)[1:] > 0

    @cached_property
    def is_task(self) -> np.ndarray:
        """Whether all of its time is its own."""
        return ~(self.has_children | self.is_root)

    @cached_property
    def server(self) -> np.ndarray:
        """A client's span around another is only the time between two servers."""
        return np.where(self.is_client & self.has_children, NO_SERVER, self.spans.server)

    @cached_property
    def is_request(self) -> np.ndarray:
        """Whether it takes a slot. A span inside another of its own server is a part of that request."""
        callers = np.r_[self.server, NO_SERVER][nearest(self.parent, self.server != NO_SERVER)]
        return (self.server != NO_SERVER) & ((self.server != callers) | self.is_detached)

    def only(self, is_kept: np.ndarray) -> Self:
        """Whole jobs must be kept or dropped."""
        if is_kept.all():
            return self
        parent = np.r_[np.cumsum(is_kept) - 1, NONE][self.parent[is_kept]]
        marks = (each[is_kept] for each in (self.is_root, self.is_client, self.is_detached))
        return type(self)(self.spans.only(is_kept), parent, *marks)


def nearest(parent: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    """For each span, the nearest above it that is wanted, or ``NONE``."""
    above, is_wanted = parent.copy(), np.r_[is_wanted, True]
    while len(rows := np.flatnonzero(~is_wanted[above])):
        above[rows] = above[above[rows]]
    return above


def under_server(spans: Tasks, server: int | None) -> Trees:
    """For a log with no ids: each job's longest span on ``server`` is its root, and the parent of all the others."""
    own = np.flatnonzero(spans.server == server)
    own = own[np.lexsort((-spans.work[own], spans.job[own]))]
    none = np.zeros(len(spans), bool)
    return _under_roots(spans, np.full(len(spans), NONE), own[firsts(spans.job[own])], none, none)


def _under_roots(
    spans: Tasks, parent: np.ndarray, roots: np.ndarray, is_client: np.ndarray, is_detached: np.ndarray
) -> Trees:
    """Any other span with no parent goes under its job's root."""
    root_of, is_root = np.full(spans.job.max() + 1, NONE), np.zeros(len(spans), bool)
    root_of[spans.job[roots]], is_root[roots] = roots, True
    parent = np.where((parent == NONE) & ~is_root, root_of[spans.job], parent)
    return Trees(spans, parent, is_root, is_client, is_detached & (parent != NONE))


def linked(spans: Tasks, ids: SpanIds, is_spoilt: np.ndarray, findings: Findings) -> Trees:
    """It marks the jobs with a loop, or too deep a tree, in ``is_spoilt``; their spans are left without parents."""
    ids = SpanIds(*(each[spans.entry] for each in ids))
    parent, is_client = _parents(spans, ids)
    is_orphan = (parent == NONE) & ~ids.is_top
    findings.count(
        "orphan_spans",
        np.sum(is_orphan & ~is_spoilt[spans.job]),
        "span",
        "named a parent that is not in the log, and went under the job's root span if it has one.",
    )
    # Where few traces show their first span, the highest span that they do show stands for it.
    is_top = (parent == NONE) & ids.is_top
    is_top = is_top if 2 * is_top.sum() >= firsts(spans.job).sum() else parent == NONE
    roots = np.flatnonzero(is_top & (np.bincount(spans.job, is_top)[spans.job] == 1))
    depth = depths(parent)
    for kind, marked, fault in (
        ("looped_jobs", depth == NONE, "spans that are each other's parents, in a loop"),
        ("deep_jobs", depth > MAX_DEPTH, f"a tree deeper than the limit of {MAX_DEPTH} spans"),
    ):
        jobs = np.unique(spans.job[marked])
        findings.count(kind, len(jobs), "job", f"had {fault}, and counted only as an arrival.")
        is_spoilt[jobs] = True
    parent[is_spoilt[spans.job]] = NONE
    return _under_roots(spans, parent, roots if (parent != NONE).any() else roots[:0], is_client, ids.is_detached)


def _parents(spans: Tasks, ids: SpanIds) -> tuple[np.ndarray, np.ndarray]:
    """Zipkin gives the two sides of a call one id. The server's side is then the child, and has the children."""
    base = spans.job.astype(np.int64) * (max(ids.own.max(), ids.parent.max()) + 1)
    order = np.lexsort((-spans.work, ~ids.is_client, base + ids.own))
    keys, wanted = (base + ids.own)[order], base + ids.parent
    last = np.searchsorted(keys, wanted, "right") - 1
    parent = np.where((keys[last] == wanted) & (ids.own != ids.parent), order[last], NONE)
    outer, inner = order[:-1], order[1:]
    is_pair = (keys[1:] == keys[:-1]) & (
        ids.is_client[outer] != ids.is_client[inner]
        if ids.is_client.any()
        else spans.server[outer] != spans.server[inner]
    )
    is_client = ids.is_client.copy()
    parent[inner[is_pair]], is_client[outer[is_pair]] = outer[is_pair], True
    return parent, is_client


def depths(parent: np.ndarray) -> np.ndarray:
    """``NONE`` for a span in a loop, or under one. Each round doubles the steps taken, so a few reach any top."""
    above, depth = parent.copy(), (parent != NONE).astype(np.int64)
    for _ in range(len(parent).bit_length()):
        rows = np.flatnonzero(above != NONE)
        depth[rows], above[rows] = depth[rows] + depth[above[rows]], above[above[rows]]
    return np.where(above == NONE, depth, NONE)


def on_parents_clocks(trees: Trees, tick: float, findings: Findings) -> Trees:
    """Move each span that a disagreement of clocks puts outside its parent.

    A lone child on another server is one call with its parent, and goes in the middle of it. Any other span may
    outlast its parent, which then did not wait for it.
    """
    spans, parent, depth = trees.spans, trees.parent, depths(trees.parent)
    start, end, shift = spans.start.copy(), spans.end.copy(), np.zeros(len(spans))
    may_call = (np.bincount(parent + 1, minlength=len(spans) + 1)[1:] == 1) & (trees.is_client | ~trees.is_client.any())
    by_depth, moved = np.argsort(depth, kind="stable"), 0
    levels: Sequence[np.ndarray] = np.split(by_depth, np.flatnonzero(np.diff(depth[by_depth])) + 1)
    for rows in levels[1:]:
        above, length = parent[rows], spans.work[rows]
        is_remote = spans.server[rows] != spans.server[above]
        was_inside = (spans.start[rows] >= spans.start[above]) & (spans.end[rows] <= spans.end[above])
        begin = spans.start[rows] + np.where(was_inside | ~is_remote, shift[above], 0)
        room, slack = end[above] - start[above] - length, 1.1 * tick + 1e-6 * length
        is_early, is_late = begin < start[above] - slack, begin + length > end[above] + slack
        is_awaited = ~trees.is_detached[rows]
        is_call = may_call[above] & is_remote & is_awaited & (room >= -OVERHANG * length) & (is_early | is_late)
        start[rows] = np.where(is_call, start[above] + np.maximum(room, 0) / 2, np.maximum(begin, start[above]))
        overhang = np.where(is_awaited, start[rows] + length - end[above], 0)
        end[rows] = start[rows] + length - np.where(overhang <= OVERHANG * length + slack, np.maximum(overhang, 0), 0)
        shift[rows], moved = start[rows] - spans.start[rows], moved + np.sum(is_call | is_early)
    findings.count("moved_spans", moved, "span", "lay outside the parent, as when clocks disagree, and went inside it.")
    end = np.maximum(end, start)
    spans = dataclasses.replace(spans, start=start, end=end, work=end - start, ready=spans.ready + shift)
    return dataclasses.replace(trees, spans=spans)
