"""Each job's tree of spans as a graph of tasks.

A span with no children is one task. Any other is a chain of gates, one before each batch of children that it starts,
and one at its end. A gate waits for the children that had ended by then, and its time is the span's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.common.arrays import Array, offsets, ranges
from ....models.common.errors import InputError
from ....models.measurements.task_logs import TaskLog
from ....models.systems.job_tables import MAX_JOB_TASKS, NO_SERVER, TOP, JobTable, Requests
from .span_trees import NONE, Trees, nearest
from .tasks import firsts

# A child still counts as ended if the next one starts this share of its length too early.
OVERLAP = 0.01
# What a queued child waited for is hidden. It is taken to be what at least this share of its kind wait for.
COMMON, RARE = 0.1, 0.02
MAX_JOB_SPANS = MAX_JOB_TASKS // 4


@dataclass(frozen=True, eq=False)
class LoggedJobs:
    """The ``table`` has the times as logged. ``moments`` has four rows: when each task was free to go, when it asked
    for its server, when it started, and when it ended. A wait for a server that had a free slot is in the delay."""

    ids: np.ndarray
    table: JobTable
    moments: Array

    @property
    def lags(self) -> Array:
        """The delays without those waits."""
        return self.moments[1] - self.moments[0]

    def of_jobs(self, chosen: np.ndarray) -> "LoggedJobs":
        tasks = ranges(self.table.first[chosen], self.table.sizes[chosen])
        return LoggedJobs(self.ids[chosen], self.table.of_jobs(chosen), self.moments[:, tasks])


class _Spans(NamedTuple):
    job: np.ndarray
    server: np.ndarray
    parent: np.ndarray
    asked: Array
    start: Array
    end: Array
    work: Array
    has_waited: np.ndarray  # for a slot
    is_hidden: np.ndarray  # whether it has, with nothing to say since when
    is_detached: np.ndarray
    is_request: np.ndarray
    operation: np.ndarray


class _Order(NamedTuple):
    """The ``children`` of all spans, by parent. Each starts once the first ``done`` of ``ended`` have ended."""

    children: np.ndarray
    ended: np.ndarray  # those that their parents wait for, by parent and end
    first_ended: np.ndarray  # where each span's begin in that
    done: np.ndarray
    is_alone: np.ndarray  # whether none of its siblings was running when it started

    def free_at(self, spans: _Spans, parents: np.ndarray, done: np.ndarray) -> Array:
        ends = np.r_[0, spans.end[self.ended]][done]
        return np.where(done > self.first_ended[parents], ends, spans.start[parents])


def graphs_of(trees: Trees, ids: np.ndarray, log: TaskLog, is_sample: bool, rng: np.random.Generator) -> LoggedJobs:
    """For the jobs ``ids``, in that order. In a sample, a task may have waited for ones that were not logged."""
    rank = np.full(trees.spans.job.max() + 1, NONE)
    rank[ids] = np.arange(len(ids))
    spans = _with_tops(trees.only(rank[trees.spans.job] != NONE), rank, log.operation, is_sample)
    if (most := np.bincount(spans.job).max()) > MAX_JOB_SPANS:
        raise InputError(f"A job of the log has {most:,} rows, past the limit of {MAX_JOB_SPANS:,}. Is --job right?")
    spans, order = _with_hidden_waits(spans, _order_of(spans), rng)
    return _graph(spans, order, ids, log.server_names)


def _with_tops(trees: Trees, rank: np.ndarray, operations: np.ndarray, is_sample: bool) -> _Spans:
    """A job with no root span, or with nothing else, gets a span of no server around all that it has."""
    own, first = trees.spans, np.flatnonzero(firsts(trees.spans.job))
    asked = np.fmin(own.ready, own.start)
    is_loose = (trees.parent == NONE) & ~(trees.is_root & trees.has_children)
    needs_top = np.logical_or.reduceat(is_loose, first)
    tops = np.repeat(len(own) + np.cumsum(needs_top) - 1, np.diff(np.r_[first, len(own)]))
    begin, end = np.minimum.reduceat(asked, first)[needs_top], np.maximum.reduceat(own.end, first)[needs_top]
    none, no = np.full(len(begin), NONE), np.zeros(len(begin), bool)
    return _Spans(
        job=rank[np.r_[own.job, own.job[first][needs_top]]],
        server=np.r_[trees.server, none],
        parent=np.r_[np.where(is_loose, tops, trees.parent), none],
        asked=np.r_[asked, begin],
        start=np.r_[own.start, begin],
        end=np.r_[own.end, end],
        work=np.r_[own.work, end - begin],
        has_waited=np.r_[own.queued | (is_sample & trees.is_task), no],
        is_hidden=np.r_[own.queued & np.isnan(own.ready), no],
        is_detached=np.r_[trees.is_detached, no],
        is_request=np.r_[trees.is_request, no],
        operation=np.r_[operations[own.entry], no],
    )


def _order_of(spans: _Spans) -> _Order:
    children = np.flatnonzero(spans.parent != NONE)
    children = children[np.lexsort((spans.asked[children], spans.parent[children]))]
    parents, asked, end = spans.parent[children], spans.asked[children], spans.end[children]
    is_awaited = (end <= spans.end[parents] + OVERLAP * (end - asked)) & ~spans.is_detached[children]
    ends = (end - OVERLAP * (end - spans.start[children]))[is_awaited]
    # At one instant ends come before starts, but for that of a span with no length, which must follow its own start.
    turns = np.r_[np.ones(len(children)), np.where(ends > asked[is_awaited], 0, 2)]
    events = np.lexsort((turns, np.r_[asked, np.maximum(ends, asked[is_awaited])], np.r_[parents, parents[is_awaited]]))
    is_end = events >= len(children)
    done, first_ended = np.cumsum(is_end)[~is_end], offsets(np.bincount(parents[is_awaited], minlength=len(spans.job)))
    ended = children[is_awaited][events[is_end] - len(children)]
    return _Order(children, ended, first_ended, done, done == np.cumsum(is_awaited) - is_awaited)


def _with_hidden_waits(spans: _Spans, order: _Order, rng: np.random.Generator) -> tuple[_Spans, _Order]:
    """A child that queued was asked for before it started: after fewer siblings, and as promptly as others like it."""
    children, is_hidden = order.children, spans.is_hidden[order.children]
    if not is_hidden.any():
        return spans, order
    parents = spans.parent[children]
    pairs = spans.server[parents].astype(np.int64) * (spans.server.max() + 2) + spans.server[children]
    kinds, base = np.unique(pairs, return_inverse=True)[1], order.first_ended[parents]
    usual = base + _usual_counts(kinds, order.done - base, is_hidden)
    # A sibling that was started with none running began a new phase, and so nothing after it waits for less.
    phase = np.maximum.accumulate(np.where(order.is_alone & ~is_hidden, order.done, base))
    done = np.where(is_hidden, np.maximum(usual, phase), order.done)
    free = order.free_at(spans, parents, done)

    shown = np.flatnonzero(~is_hidden)[np.argsort(kinds[~is_hidden], kind="stable")]
    counts, own = np.bincount(kinds[shown], minlength=kinds.max() + 1), kinds[is_hidden]
    picked = offsets(counts)[own] + (rng.random(len(own)) * counts[own]).astype(int)
    lags = np.where(counts[own] > 0, np.r_[(spans.asked[children] - free)[shown], 0][picked], 0)
    asked = spans.asked.copy()
    asked[children[is_hidden]] = np.minimum(free[is_hidden] + np.maximum(lags, 0), asked[children[is_hidden]])
    return spans._replace(asked=asked), order._replace(done=done)


def _usual_counts(kinds: np.ndarray, counts: np.ndarray, is_hidden: np.ndarray) -> np.ndarray:
    """For each child, the most ended siblings, up to its own ``counts``, that its kind commonly starts after."""
    step = counts.max() + 1
    keys, zeros = kinds * step + counts, np.arange(kinds.max() + 1) * step
    seen, times = np.unique(keys[~is_hidden], return_counts=True)
    common = seen[times >= np.maximum(COMMON * np.bincount(kinds[~is_hidden], minlength=len(zeros))[seen // step], 2)]
    fewest = pd.Series(counts).groupby(kinds).quantile(RARE, interpolation="lower").to_numpy(int)
    known = np.unique(np.r_[zeros, zeros + fewest, common])
    return known[np.searchsorted(known, keys, "right") - 1] - kinds * step


def _graph(spans: _Spans, order: _Order, ids: np.ndarray, names: list[str]) -> LoggedJobs:
    children, parents = order.children, np.unique(spans.parent[order.children])
    step = 2 * len(order.ended) + 2
    last_keys = parents * step + 2 * order.first_ended[parents + 1] + 1
    keys, gate_of = np.unique(np.r_[spans.parent[children] * step + 2 * order.done, last_keys], return_inverse=True)
    owner, done, (gate_of, last_gates) = keys // step, keys % step // 2, np.split(gate_of, [len(children)])
    is_first = firsts(owner)
    later_gates = np.flatnonzero(~is_first)

    opens = spans.end[owner]
    opens[gate_of] = np.inf
    # A child that starts after its parent has ended does not hold it open.
    np.minimum.at(opens, gate_of, np.minimum(spans.asked[children], spans.end[spans.parent[children]]))
    begins = np.maximum(order.free_at(spans, owner, done), np.where(is_first, -np.inf, np.roll(opens, 1)))
    opens = np.maximum(opens, begins)
    # While a sibling runs, the time until the next one is only a stagger.
    is_own = (np.bincount(gate_of, order.is_alone, len(keys)) > 0) | (keys % 2 == 1) | is_first

    # The tasks are the gates, and then the spans with no children.
    leaves = np.setdiff1d(children, parents, assume_unique=True)
    entry, leaving, free = np.zeros(len(spans.job), int), np.zeros(len(spans.job), int), spans.asked.copy()
    entry[parents], leaving[parents] = np.flatnonzero(is_first), last_gates
    entry[leaves] = leaving[leaves] = len(keys) + np.arange(len(leaves))
    free[children] = opens[gate_of]
    span, is_entry = np.r_[owner, leaves], np.r_[is_first, np.ones(len(leaves), bool)]
    started = np.r_[begins, spans.start[leaves]]
    asked = np.where(is_entry, spans.asked[span], started)
    idle = np.where(spans.has_waited[span], 0, started - asked)
    free = np.minimum(np.where(is_entry, free[span], started), asked)
    moments = np.array([free, asked, started, np.r_[opens, spans.end[leaves]]])
    newly = done[later_gates] - done[later_gates - 1]
    waiting = np.r_[entry[children], later_gates, np.repeat(later_gates, newly)]
    awaited = np.r_[gate_of, later_gates - 1, leaving[order.ended[ranges(done[later_gates - 1], newly)]]]

    job, is_last = spans.job[span], np.zeros(len(asked), bool)
    is_last[leaving[spans.parent == NONE]] = True
    rows, sizes = np.lexsort((asked, is_last, job)), np.bincount(job)
    position = np.argsort(rows)
    is_request = spans.is_request[span]
    around = np.where(is_request & ~is_entry, span, nearest(spans.parent, spans.is_request)[span])
    requests = Requests(
        home=np.where(around == NONE, TOP, position[entry[around]] - offsets(sizes)[job]),
        opens=is_request & is_entry,
        closes=is_request & (leaving[span] == np.arange(len(span))),
        operation=spans.operation[span] * (is_request & is_entry),
    )
    table = JobTable(
        names=names,
        sizes=sizes,
        server=np.r_[np.where(is_own, spans.server[owner], NO_SERVER), spans.server[leaves]][rows],
        time=np.r_[opens - begins, spans.work[leaves]][rows],
        delay=(asked - free + idle)[rows],
        needs=np.bincount(position[waiting], minlength=len(rows)),
        after=(position[awaited] - offsets(sizes)[job[awaited]])[np.argsort(position[waiting], kind="stable")],
        requests=requests.only(rows),
    )
    return LoggedJobs(ids, table, moments[:, rows])
