"""Groups of runs through a schedule. The groups are independent, so their scatter gives every interval."""

import math
import threading
from typing import NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import OverloadError
from ..jit.compiled import Buffer
from ..jit.events.state import FAILED, TIMED_OUT
from .phases import Phases
from .runs import Runner
from .tallies import BINS, JOBS, Tally, bins_of

# A run is warmed up for at least so many jobs. One that has collapsed by then starts anew, up to so many times.
FEWEST_WARM_UP_JOBS, MOST_RESTARTS = 100, 50
# Jobs are followed for up to so many more durations. One that has not ended by then has collapsed.
MOST_FOLLOWED = 20
# A job is bad if it fails, or takes this many times this quantile of the starting state. A window is healthy if its
# share of bad jobs is within this much of that state's, and so many deviations of chance.
SLOW_FACTOR, SLOW_LEVEL, MORE_BAD, CHANCE_DEVIATIONS = 2, 0.99, 0.1, 3


class Health(NamedTuple):
    """The time past which a job is bad, and the share of the jobs that are so in the starting state."""

    slow: float
    usual: float

    @classmethod
    def of(cls, ends: Buffer) -> "Health":
        times, is_good = ends["ended"] - ends["arrived"], ends["call"] == 0
        slow = SLOW_FACTOR * float(np.quantile(times[is_good], SLOW_LEVEL)) if is_good.any() else math.inf
        return cls(slow, float(np.mean(~is_good | (times > slow))) if len(ends) else 0.0)

    def are_healthy(self, bad: Array, jobs: Array) -> np.ndarray:
        chance = CHANCE_DEVIATIONS * np.sqrt(jobs * self.usual * (1 - self.usual))
        return bad <= jobs * (self.usual + MORE_BAD) + chance + 1


class Shared:
    """What all the groups add to: the moments of each bin's times, and the runs that did not recover."""

    def __init__(self, phases: Phases, seed: int) -> None:
        self.phases, self.seed, self.windows = phases, seed, phases.schedule.windows
        layout = phases.steady
        self.entries = len(layout.entries) if len(layout.entries) > 1 else 0
        self.rows = self.windows + self.entries
        self.moments = np.zeros((3, self.rows, BINS))
        self.collapsed, self.health = Tally(self.rows), Health(math.inf, 0.0)
        self.lock, self.is_stopped = threading.Lock(), threading.Event()
        self.warm_up = max(layout.settling_jobs, FEWEST_WARM_UP_JOBS) * layout.gap / layout.unit
        self.timeout = None if layout.system.is_of_successes else (layout.system.timeout or math.inf) / layout.unit


class Group:
    """``recoveries`` has the time that each of its runs took to recover, or infinity."""

    def __init__(self, shared: Shared, number: int) -> None:
        self.shared, self.number, self.phases = shared, number, shared.phases
        self.runner = Runner(shared.phases, shared.is_stopped)
        self.tally, self.own = Tally(shared.rows), Tally(shared.rows)
        self.runs = self.starts = self.overflows = 0
        self.recoveries: list[float] = []
        self.copies = np.zeros(2)  # those sent, and the requests that could have had one
        self._bad, self._latest_bad = np.zeros((2, shared.windows))

    def _add(self, arrivals: Array, times: Array, outcomes: np.ndarray, entries: np.ndarray) -> None:
        shared = self.shared
        windows = np.minimum((arrivals / self.phases.edges[1]).astype(np.int64), shared.windows - 1)
        is_bad = (outcomes > 0) | (times > shared.health.slow)
        if is_bad.any():
            self._bad += np.bincount(windows[is_bad], minlength=shared.windows)
            np.maximum.at(self._latest_bad, windows[is_bad], arrivals[is_bad])
        if outcomes.any():
            is_cut = (outcomes == TIMED_OUT) & (shared.timeout is not None)
            times = np.where(is_cut, np.minimum(times, shared.timeout or 0), np.where(outcomes > 0, np.nan, times))
        is_timed = times == times
        timed = times[is_timed]
        places = bins_of(timed)
        for rows in (windows, shared.windows + entries.astype(np.int64))[: 1 + bool(shared.entries)]:
            self.own.add(rows, times, outcomes, places)
            cells = rows[is_timed] * BINS + places
            with shared.lock:
                for moments, added in zip(shared.moments, (1.0, timed, timed * timed), strict=True):
                    np.add.at(moments.ravel(), cells, added)

    def _take(self, ends: Buffer) -> None:
        arrivals = ends["arrived"]
        if self.phases.schedule.repeat:
            self._add(arrivals % self.phases.duration, ends["ended"] - arrivals, ends["call"], ends["job"])
            return
        is_own = (arrivals >= 0) & (arrivals < self.phases.duration)
        arrivals = arrivals[is_own]
        self._add(arrivals, ends["ended"][is_own] - arrivals, ends["call"][is_own], ends["job"][is_own])

    def warmed_up(self, keeps_jobs: bool = False) -> Buffer:
        """Start a run in the healthy steady state. It may return the jobs that came in the second half of that."""
        shared, runner, kept = self.shared, self.runner, list[Buffer]()
        runner.take = (lambda ends: kept.append(ends.copy())) if keeps_jobs else (lambda ends: None)
        for _ in range(MOST_RESTARTS):
            self.starts += 1
            kept.clear()
            # Regular arrivals must not fall at the same moments of every run.
            runner.start(
                [shared.seed, self.number, self.starts],
                -shared.warm_up * (1 + 0.1 * (0.618 * (self.starts + 7 * self.number) % 1)),
            )
            is_held = runner.run(self.phases.first, 0.0)
            runner.hand_on()
            # Its regime has it collapsed at about three times the backlog that tips it over.
            if is_held and runner.clock["held"] <= self.phases.steady.regime.most_held / 2:
                ends = np.concatenate([runner.log[:0], *kept])
                return ends[ends["arrived"] > -shared.warm_up / 2]
        raise OverloadError("The system as written does not stay healthy for long enough to start a schedule from.")

    def _count_copies(self, sign: int) -> None:
        totals = self.runner.tally.run[0]
        self.copies += sign * np.array([totals["copies"], totals["hedgeable"]])

    def run_once(self) -> None:
        """Through a schedule that does not repeat, and on until its jobs have ended."""
        phases, runner = self.phases, self.runner
        self.warmed_up()
        runner.take, before = self._take, int(runner.clock["arrivals"])
        self._count_copies(-1)
        is_held = all(runner.run(phase, phase.end) for phase in phases.during)
        self._count_copies(1)
        runner.hand_on()
        arrived, time = int(runner.clock["arrivals"]) - before, phases.duration
        step = min(self.shared.health.slow, phases.edges[1])
        while is_held and self.own.totals[JOBS, : self.shared.windows].sum() < arrived:
            time, step = time + step, 2 * step
            is_held = time < MOST_FOLLOWED * (phases.duration + self.shared.warm_up) and runner.run(phases.last, time)
            runner.hand_on()
        if not is_held:
            self._fail_the_rest()
        self.recoveries.append(self._recovery() if is_held else math.inf)
        if math.isinf(self.recoveries[-1]):
            with self.shared.lock:
                self.shared.collapsed.absorb(self.own)
        self._end_run()

    def _fail_the_rest(self) -> None:
        """The jobs in flight, and those still to come."""
        phases, clock = self.phases, self.runner.clock
        self.overflows += 1
        arrivals, entries = self.runner.unended()
        is_own = (arrivals >= 0) & (arrivals < phases.duration)
        count = int(is_own.sum())
        self._add(arrivals[is_own], np.zeros(count), np.full(count, FAILED), entries[is_own])
        now = min(float(clock["origin"] + clock["now"]), phases.duration)
        coming = np.diff(phases.arrivals_by(np.maximum(phases.edges, now)))
        shares = list(phases.steady.entries.values())[: self.shared.entries]
        self.own.totals[:2] += np.r_[coming, coming.sum() * np.array(shares)]

    def _recovery(self) -> float:
        """From the last change to the last bad job of a window that is not healthy."""
        phases, jobs = self.phases, self.own.totals[JOBS, : self.shared.windows]
        is_healthy = self.shared.health.are_healthy(self._bad, jobs)
        if jobs.any() and not is_healthy[np.flatnonzero(jobs)[-1]]:
            return math.inf
        last_change = max((change.at for change in phases.schedule.changes), default=0) / phases.unit
        return max(float(self._latest_bad[~is_healthy].max(initial=0)) - last_change, 0.0)

    def _end_run(self, runs: int = 1) -> None:
        self.tally.absorb(self.own)
        self.own.clear()
        self._bad.fill(0)
        self._latest_bad.fill(0)
        self.runs += runs

    def run_cycles(self, count: int, is_counted: bool) -> bool:
        """Of a schedule that repeats, on the group's one lane. Returns whether its backlog stayed within the limit."""
        phases, runner = self.phases, self.runner
        if not self.starts:
            runner.start([self.shared.seed, self.number], 0.0)
        runner.take = self._take if is_counted else (lambda ends: None)
        self._count_copies(-is_counted)
        first, self.starts = self.starts, self.starts + count
        if len(phases.during) == 1:
            is_held = runner.run(phases.during[0], self.starts * phases.duration)
        else:
            cycles = range(first, self.starts)
            is_held = all(
                runner.run(each, cycle * phases.duration + each.end) for cycle in cycles for each in phases.during
            )
        runner.hand_on()
        self._count_copies(is_counted)
        self._end_run(count * is_counted)
        return is_held
