"""The sign of a sample in a log that does not say it is one: tasks wait for a slot that the log shows free."""

from collections.abc import Mapping

import numpy as np

from .slots import Slots
from .span_trees import NONE, Trees

FEWEST_TASKS, MOST_TASKS = 200, 200_000
# A task starts promptly if within this share of its server's mean time of the soonest.
PROMPT = 0.02
# In a queue some tasks find nobody ahead, which a stagger does not mimic; and the others wait this share of a task.
FEWEST_PROMPT, FEWEST_LATE, LEAST_WAIT = 0.1, 0.2, 0.25


def waits_for_unlogged_work(trees: Trees, slots: Mapping[int, Slots]) -> bool:
    """Whether that is so at most of the servers that surely have a limit."""
    spans = trees.spans
    rows = np.flatnonzero(trees.parent[:MOST_TASKS] != NONE)
    rows = rows[np.lexsort((spans.start[rows], trees.parent[rows]))]
    parent, before = trees.parent[rows], np.roll(rows, 1)
    follows = (trees.parent[before] == parent) & (spans.end[before] <= spans.start[rows])
    lags = spans.start[rows] - np.where(follows, spans.end[before], spans.start[parent])
    is_free = trees.is_task[rows] & ~trees.is_detached[rows] & ~spans.queued[rows] & np.isnan(spans.ready[rows])
    signs = []
    for server in np.flatnonzero(np.bincount(spans.server[rows], is_free) >= FEWEST_TASKS).tolist():
        if slots[server].is_certain or slots[server].peak == 1:
            is_own = is_free & (spans.server[rows] == server)
            waits = (lags[is_own] - np.quantile(lags[is_own], 0.01)) / spans.work[rows[is_own]].mean()
            is_prompt = waits <= PROMPT
            signs.append(FEWEST_PROMPT <= is_prompt.mean() <= 1 - FEWEST_LATE and waits.mean() >= LEAST_WAIT)
    return 2 * sum(signs) > len(signs)
