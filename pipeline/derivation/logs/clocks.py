"""Servers whose clocks are off by a steady amount, as their spans' parents show."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...fitted_systems.findings import Findings, named
from .span_trees import NONE, Trees, depths

# A clock is off if at least this share of its spans lie outside their parents, and one shift puts nearly all inside.
FEWEST_OUTSIDE, MOST_LEFT_OUTSIDE = 0.05, 0.01
FEWEST_SPANS = 20


def with_clocks_set(
    trees: Trees, recording: np.ndarray, names: Sequence[str], tick: float, findings: Findings
) -> Trees:
    """From the root down. Moving all of a server's spans alike keeps their queueing, which moving each would lose."""
    spans, parent = trees.spans, trees.parent
    rows = np.flatnonzero((parent != NONE) & ~trees.is_detached & (spans.server != spans.server[parent]))
    slack = 1.1 * tick + 1e-6 * spans.work[rows]
    leads, tails = spans.start[rows] - spans.start[parent[rows]], spans.end[parent[rows]] - spans.end[rows]
    if np.sum(np.minimum(leads, tails) < -slack) < FEWEST_SPANS:
        return trees
    clock = recording * len(names) + spans.server
    shifts = np.full(clock.max() + 1, np.nan)
    shifts[clock[trees.is_root]] = 0
    own, above = clock[rows], clock[parent[rows]]
    # Each clock is set by the spans of it that are nearest to the root.
    depth = depths(parent)[rows]
    for level in np.unique(pd.Series(depth).groupby(own).min()):
        is_new = (depth == level) & np.isnan(shifts[own])
        parents_shift = np.nan_to_num(shifts[above[is_new]])
        room = pd.DataFrame({"least": parents_shift - leads[is_new], "most": parents_shift + tails[is_new]})
        room["is_outside"] = (room.least > slack[is_new]) | (room.most < -slack[is_new])
        by_clock = room.groupby(own[is_new])
        least, most = by_clock.least.quantile(1 - MOST_LEFT_OUTSIDE), by_clock.most.quantile(MOST_LEFT_OUTSIDE)
        is_off = (by_clock.is_outside.mean() >= FEWEST_OUTSIDE) & (by_clock.size() >= FEWEST_SPANS)
        is_off &= least <= most + slack.mean()
        shifts[least.index] = np.where(is_off, (least + most) / 2, 0)
    shifts = np.nan_to_num(shifts)
    if not shifts.any():
        return trees
    moved = [names[server] for server in np.unique(np.flatnonzero(shifts) % len(names))]
    farthest = shifts[np.abs(shifts).argmax()]
    findings.warn(
        f"The clock of {named(moved)} disagrees with its callers', and was set right; it was "
        f"{'up to ' * (len(moved) > 1)}{findings.time(abs(farthest))} {'behind' if farthest > 0 else 'ahead'}."
    )
    shift = shifts[clock]
    spans = dataclasses.replace(spans, start=spans.start + shift, end=spans.end + shift, ready=spans.ready + shift)
    return dataclasses.replace(trees, spans=spans)
