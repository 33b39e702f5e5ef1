"""Each server's concurrency, and which tasks queued.

With c slots, the n-th start cannot come before the (n - c)-th end, and a task that queued starts just then. So the
lags between the two pile up at zero for the true c. Without a pile, the most tasks seen at once is a lower bound.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ....models.common import checks
from ....models.common.arrays import Array, groups
from ....models.systems.keys import MAX_CONCURRENCY, UNLIMITED
from ...fitted_systems.findings import Findings, named
from ..overrides import Overrides, service_of
from .span_trees import Trees
from .tasks import Tasks

# How long a real server may take to hand a slot on, as shares of the usual time between two of a full server's ends.
HAND_OVERS = (1e-6, 0.002, 0.01, 0.04, 0.12)
FEWEST_QUEUED, PILE_LEVEL = 3, 1e-5
# Sloppy timestamps may show a few more tasks at once than there are slots.
MOST_EXTRA_TASKS, MOST_EARLY_STARTS = 4, 0.05
NEARLY_ALL, FULL = 0.9, 0.95


class Slots(NamedTuple):
    concurrency: int | str
    is_certain: bool  # if not, it is a lower bound
    has_queued: bool = False  # whether the log shows tasks that waited for one of these slots
    peak: int = 0  # the most that ran at once
    is_given: bool = False


class Pile(NamedTuple):
    """The starts within ``width`` of an end, beyond those that chance puts there, and the noise of that number."""

    width: float
    excess: float
    noise: float


def resolution(times: Array) -> float:
    """The tick of the log's clock; next to nothing if it is fine."""
    steps = np.diff(np.sort(times[:200_000]))
    steps = steps[steps > 1e-12 * np.abs(times[:200_000]).max()]
    if not len(steps):
        return 0.0
    ticks = steps / steps.min()
    near = ticks[ticks < 1000]
    return float(steps.min()) if len(near) > 5 and np.allclose(near, np.round(near), atol=0.05) else 0.0


def with_queueing(
    trees: Trees, names: Sequence[str], tick: float, overrides: Overrides, findings: Findings
) -> tuple[Tasks, dict[int, Slots]]:
    """The spans with ``queued`` and ``running`` filled in, and the slots of each server.

    A server whose spans wait for others holds its slots meanwhile. It has a limit only where that was met or given:
    its peak says little, and a root span's wait is in no log, so fixed clients would pass for slots.
    """
    if unknown := overrides.concurrency.keys() - {None, *names, *map(service_of, names)}:
        raise checks.unknown("server in --concurrency:", unknown.pop(), names)
    attempts, is_task = trees.spans, trees.is_task
    queued, running = np.zeros(len(attempts), bool), np.zeros(len(attempts), np.int32)
    slots, overfull = {}, []
    for rows in groups(attempts.server):
        server, requests = int(attempts.server[rows[0]]), rows[trees.is_request[rows]]
        timeline = _Server(attempts, requests if len(requests) else rows, tick)
        running[timeline.rows] = timeline.running
        if not is_task[rows].all():
            given = overrides.concurrency.get(names[server])
            own = timeline.slots() if given is None else timeline.given_slots(given)
            may_be_clients = given is None and 2 * trees.is_root[timeline.rows].sum() > len(timeline.rows)
            if own.is_certain and may_be_clients:
                findings.warn(
                    f"At most {own.concurrency} jobs are in {checks.shown(names[server])} at once, and others wait "
                    "for them. If those are its threads, and not fixed clients, give them with --concurrency."
                )
            is_limit = own.is_certain and not may_be_clients
            slots[server] = own if is_limit else Slots(UNLIMITED, False, False, timeline.peak)
            if is_limit and isinstance(own.concurrency, int):
                queued[timeline.rows] = timeline.queued(own.concurrency) & ~trees.is_root[timeline.rows]
            continue
        given = overrides.concurrency_of(names[server])
        slots[server] = timeline.slots() if given is None else timeline.given_slots(given)
        if isinstance(count := slots[server].concurrency, int):
            queued[timeline.rows] = timeline.queued(count)
            if given and np.mean(timeline.running >= count) > MOST_EARLY_STARTS:
                overfull.append(names[server])
    if overfull:
        findings.warn(
            f"The log often has more tasks at once on {named(overfull)} than --concurrency allows. If the logged "
            "times include a wait for a slot, the model counts that wait twice."
        )
    return dataclasses.replace(attempts, queued=queued, running=running), slots


def with_shared_slots(
    attempts: Tasks, is_task: np.ndarray, slots: Mapping[int, Slots], has_repeats: bool, tick: float
) -> tuple[Tasks, Slots] | None:
    """If the servers' tasks all wait for the same slots: those, and the attempts with what they spent in them."""
    servers = np.flatnonzero(np.bincount(attempts.server[is_task]))
    if len(servers) < 2:
        return None
    pool = _Server(attempts, np.flatnonzero(is_task), tick)
    steps, own = attempts.server[pool.rows], [slots[server] for server in servers.tolist()]
    has_waited = attempts.queued[pool.rows] & np.isin(steps, servers[[each.has_queued for each in own]])
    total = sum(each.peak if isinstance(each.concurrency, str) else each.concurrency for each in own)
    if pool.peak >= total:
        # Each has slots of its own. They have one queue if a job's many tasks wait only while all the slots are taken.
        is_one_queue = has_repeats and all(each.has_queued for each in own) and total <= MAX_CONCURRENCY
        is_full = pool.running[has_waited] + 1 >= FULL * total
        return (attempts, Slots(total, True, True, total)) if is_one_queue and is_full.mean() >= NEARLY_ALL else None
    if not ((shared := pool.slots()).is_certain and isinstance(count := shared.concurrency, int)):
        return None
    is_queued = pool.queued(count)
    if is_queued[has_waited].sum() < NEARLY_ALL * has_waited.sum():
        return None
    # A step whose tasks all start soon after a slot falls free did queue, and takes that long to be handed the slot.
    lags = np.r_[np.full(count, np.inf), pool.lags(count)]
    is_soon = ~is_queued & (lags <= pool.mean / count)
    soon, rest = (np.bincount(steps, marked) for marked in (is_soon, ~is_queued))
    is_soon &= ((soon >= NEARLY_ALL * rest) & (soon >= 3 * FEWEST_QUEUED))[steps]
    queued, work = np.zeros(len(attempts), bool), attempts.work.copy()
    queued[pool.rows] = is_queued | is_soon
    work[pool.rows[is_soon]] += lags[is_soon]
    return dataclasses.replace(attempts, queued=queued, work=work), shared


class _Server:
    """Some of the attempts, as ``rows`` in the order of their starts."""

    def __init__(self, attempts: Tasks, rows: np.ndarray, tick: float) -> None:
        self.rows = rows = rows[np.argsort(attempts.start[rows], kind="stable")]
        by_end = rows[np.argsort(attempts.end[rows], kind="stable")]
        self.starts, self.ends, self.tick = attempts.start[rows], attempts.end[by_end], tick
        self.mean = float(np.mean(self.ends - self.starts))
        ended = np.searchsorted(self.ends, self.starts + HAND_OVERS[0] * self.mean, "right")
        self.running = np.maximum(np.arange(len(rows)) - ended, 0)
        self.peak = int(self.running.max()) + 1
        # How long after an end of its own job each task started, unless it is known to have waited.
        last = by_end[ended - 1]
        is_own = (ended > 0) & (attempts.job[last] == attempts.job[rows]) & ~(attempts.ready[rows] < self.starts)
        self.after_own = np.where(is_own & (last != rows), self.starts - attempts.end[last], np.inf)

    def slots(self) -> Slots:
        if (peak := self.peak) > MAX_CONCURRENCY:
            return Slots(UNLIMITED, False, False, peak)
        # A few very sloppy times can raise the peak far, but not the usual count.
        usual = int(np.bincount(self.running).argmax()) + 1
        counts = {usual - 1, usual, *range(peak - MOST_EXTRA_TASKS, peak + 1)}
        piles = {count: self._pile(count) for count in sorted(counts) if count > 0}
        sizes = {count: pile.excess for count, pile in piles.items() if pile}
        return Slots(max(sizes, key=sizes.__getitem__), True, True, peak) if sizes else Slots(peak, False, False, peak)

    def given_slots(self, concurrency: int | str) -> Slots:
        has_queued = isinstance(concurrency, int) and self._pile(concurrency) is not None
        return Slots(concurrency, True, has_queued, self.peak, is_given=True)

    def queued(self, count: int) -> np.ndarray:
        pile = self._pile(count)
        width = pile.width if pile else self._widths(count)[0]
        is_queued = (self.lags(count) <= width) & ~self._follow_on(count, width)
        return np.r_[np.zeros(min(count, len(self.starts)), bool), is_queued]

    def _follow_on(self, count: int, width: float) -> np.ndarray:
        """The tasks that only come next in their own job. Such a start follows an end, full server or not."""
        follows = self.after_own <= width
        when_full = np.count_nonzero(follows[count:] & (self.lags(count) <= width))
        return follows[count:] & (count == 1 or 2 * when_full < follows.sum())

    def lags(self, count: int) -> Array:
        return self.starts[count:] - self.ends[:-count]

    def _widths(self, count: int) -> list[float]:
        widths = (share * self.mean / count for share in HAND_OVERS)
        return sorted({1.1 * self.tick or math.inf, *(max(width, 0.6 * self.tick) for width in widths)} - {math.inf})

    def _pile(self, count: int) -> Pile | None:
        """The narrowest window that holds nearly all of the pile, if there is one."""
        piles = []
        for width in self._widths(count):
            lags = self.lags(count)[~self._follow_on(count, width)]
            reach = max(5 * width, 0.25 * self.mean / count)
            early, inside = np.count_nonzero(lags < -width), np.count_nonzero(np.abs(lags) <= width)
            beyond = np.count_nonzero(lags <= reach) - inside - early
            if inside < FEWEST_QUEUED or early > MOST_EARLY_STARTS * inside:
                continue
            # Without a limit the lags thin out towards zero, so an even spread is the most that chance can do.
            if special.bdtrc(inside - 1, inside + beyond, 2 * width / (width + reach)) < PILE_LEVEL:
                piles.append(Pile(width, inside - beyond * width / (reach - width), math.sqrt(inside)))
        most = max((pile.excess - 2 * pile.noise for pile in piles), default=0.0)
        return next((pile for pile in piles if pile.excess >= 0.97 * most), None)
