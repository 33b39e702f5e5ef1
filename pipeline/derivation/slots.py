"""Each server's concurrency, and which tasks queued.

With c slots, the n-th start cannot come before the (n - c)-th end, and a task that queued starts just then. So the
lags between the two pile up at zero for the true c. Without a pile, the most tasks seen at once is a lower bound.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.systems.keys import MAX_CONCURRENCY, UNLIMITED
from .findings import Findings, named
from .overrides import Overrides
from .tasks import Tasks

# How long a real server may take to hand a slot on, as shares of the usual time between two of a full server's ends.
HAND_OVERS = (1e-6, 0.002, 0.01, 0.04, 0.12)
FEWEST_QUEUED, PILE_LEVEL = 3, 1e-5
# Sloppy timestamps may show a few more tasks at once than there are slots.
MOST_EXTRA_TASKS, MOST_EARLY_STARTS = 4, 0.05


class Slots(NamedTuple):
    concurrency: int | str
    is_certain: bool  # if not, it is a lower bound
    has_queued: bool = False  # whether the log shows tasks that waited for one of these slots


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
    attempts: Tasks, names: Sequence[str], tick: float, overrides: Overrides, findings: Findings
) -> tuple[Tasks, dict[int, Slots]]:
    """The attempts with ``queued`` and ``running`` filled in, and the slots of each server that has any."""
    if unknown := overrides.concurrency.keys() - {None, *names}:
        raise checks.unknown("server in --concurrency:", unknown.pop(), names)
    queued, running = np.zeros(len(attempts), bool), np.zeros(len(attempts), np.int32)
    by_server = np.argsort(attempts.server, kind="stable")
    slots, overfull = {}, []
    for rows in np.split(by_server, np.flatnonzero(np.diff(attempts.server[by_server])) + 1):
        server = int(attempts.server[rows[0]])
        rows = rows[np.argsort(attempts.start[rows], kind="stable")]
        timeline = _Server(attempts.start[rows], np.sort(attempts.end[rows]), tick)
        running[rows] = timeline.running
        given = overrides.concurrency_of(names[server])
        slots[server] = timeline.slots() if given is None else timeline.given_slots(given)
        if isinstance(count := slots[server].concurrency, int):
            queued[rows] = timeline.queued(count)
            if given and np.mean(timeline.running >= count) > MOST_EARLY_STARTS:
                overfull.append(names[server])
    if overfull:
        findings.warn(
            f"The log often has more tasks at once on {named(overfull)} than --concurrency allows. If the logged "
            "times include a wait for a slot, the model counts that wait twice."
        )
    return dataclasses.replace(attempts, queued=queued, running=running), slots


class _Server:
    def __init__(self, starts: Array, ends: Array, tick: float) -> None:
        self.starts, self.ends, self.tick = starts, ends, tick
        self.mean = float(np.mean(ends - starts))
        ended = np.searchsorted(ends, starts + HAND_OVERS[0] * self.mean, "right")
        self.running = np.maximum(np.arange(len(starts)) - ended, 0)

    def slots(self) -> Slots:
        peak = int(self.running.max()) + 1
        if peak > MAX_CONCURRENCY:
            return Slots(UNLIMITED, False)
        piles = {count: self._pile(count) for count in range(max(peak - MOST_EXTRA_TASKS, 1), peak + 1)}
        sizes = {count: pile.excess for count, pile in piles.items() if pile}
        return Slots(max(sizes, key=sizes.__getitem__), True, True) if sizes else Slots(peak, False)

    def given_slots(self, concurrency: int | str) -> Slots:
        return Slots(concurrency, True, isinstance(concurrency, int) and self._pile(concurrency) is not None)

    def queued(self, count: int) -> np.ndarray:
        pile = self._pile(count)
        width = pile.width if pile else self._widths(count)[0]
        return np.r_[np.zeros(min(count, len(self.starts)), bool), self._lags(count) <= width]

    def _lags(self, count: int) -> Array:
        return self.starts[count:] - self.ends[:-count]

    def _widths(self, count: int) -> list[float]:
        widths = (share * self.mean / count for share in HAND_OVERS)
        return sorted({1.1 * self.tick or math.inf, *(max(width, 0.6 * self.tick) for width in widths)} - {math.inf})

    def _pile(self, count: int) -> Pile | None:
        """The narrowest window that holds nearly all of the pile, if there is one."""
        lags, piles = self._lags(count), []
        for width in self._widths(count):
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
