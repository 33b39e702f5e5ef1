"""The rate X(n) at which a system gets through jobs while n are held in it."""

import dataclasses
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.queueing.reductions import lone_mean
from ....models.systems.clients import Clients
from ....models.systems.kinds import System, has_limited_servers
from ..counting import Counting
from ..jit.vectors import WIDTH
from .kinds import layout_for
from .lanes import Events, Strand


class Effort(NamedTuple):
    """For a point of the curve: its tasks, and how often each held job is replaced, to settle and to be counted."""

    tasks: float
    settling_rounds: int
    counted_rounds: int


FINE, ROUGH = Effort(1.5e5, 4, 16), Effort(1.5e4, 2, 3)
# The curve is followed to this many times the jobs that fill the servers, and this many more; within so many tasks.
FILLS, LEAST_HELD, MOST_TASKS = 4, 64, 17_500
# Jobs that are refused would come back without end, so after a failure they pause. That holds their rate below this
# many times the one of interest; and a system that fails them at the second share of that has no capacity.
MOST_FAILING, ANY_LOAD = 4, 0.4
# A curve that grows by this factor while the jobs double has no end either.
STILL_RISING = 1.3
PEAK_POINTS = 3


class Measured(NamedTuple):
    rate: float
    stderr: float
    held: float = 0.0  # the jobs with work left, on average
    in_flight: float = 0.0  # those of them that have not ended
    failing: float = 0.0  # the rate of the jobs that pause


@lru_cache(maxsize=8192)
def _throughput(system: System, most_failing: float = math.inf, effort: Effort = FINE) -> Measured:
    """Of a system with clients who do not think, and wait for all of a job's work."""
    layout = layout_for(system)
    assert layout.clients
    counting, held = Counting(layout, (), ()), layout.clients.count
    pause = held / most_failing
    strand = Strand(Events(layout, pause), np.random.default_rng(0), counting.new_histogram(), is_chained=True)
    strand.advance(counting.idle, math.ceil(effort.settling_rounds * held / WIDTH) + 4)
    strand.forget()
    jobs = math.ceil(max(effort.counted_rounds * held, effort.tasks / layout.tasks, 128) / WIDTH)
    strand.advance(counting.idle, jobs)
    times = layout.unit * strand.stretch_times
    rate = WIDTH * jobs / float(times.sum())
    stderr = rate * float(times.std(ddof=1) / times.mean()) / math.sqrt(WIDTH)
    failing = float(strand.run["pauses"].sum() / times.sum())
    in_flight = float(strand.jobs["time"].sum() + strand.jobs["failed_time"].sum()) / strand.time
    return Measured(rate, stderr, max(held - failing * pause, 1e-3 * held), in_flight, failing)


class Curve:
    """It is measured as it is asked for. It leaves out a timeout of the system as a whole.

    Where jobs can fail, it can rise again after it has fallen: a full queue refuses them faster than it serves them.
    """

    def __init__(self, system: System, effort: Effort = FINE) -> None:
        self.effort = effort
        changes: dict[str, Any] = {"timeout": None} if system.timeout else {}
        self.system = dataclasses.replace(system, arrival=Clients(1), **changes)
        self.is_limited, self.can_fail = has_limited_servers(system), "failed" in system.shares
        self.held, self.most_failing = np.ones(1), math.inf
        if not self.is_limited:
            return
        layout, full_rate = layout_for(self.system), system.balanced_rate
        # The waits must be long beside any delay of a call, unless no backlog that fits in memory makes them so.
        filling = max(layout.lone_time(0.5) * full_rate, 2 * layout.longest_delay * full_rate, layout.queued_jobs)
        most = min(FILLS * filling + LEAST_HELD, MOST_TASKS / layout.tasks)
        steps = 2 if self.can_fail and system.most_copies > 1 else 1  # in an octave
        self.held = np.unique(np.round(2 ** (np.arange(steps * max(math.ceil(math.log2(most)), 1) + 1) / steps)))
        if self.can_fail:
            # In powers of two, so that many rates share one curve.
            doublings = math.ceil(math.log2(max(1 / (system.arrival.mean * full_rate), 1)))
            self.most_failing = MOST_FAILING * full_rate * 2**doublings

    def measured(self, held: float) -> Measured:
        return self._measured(held, self.effort)

    def _measured(self, held: float, effort: Effort) -> Measured:
        return _throughput(dataclasses.replace(self.system, arrival=Clients(int(held))), self.most_failing, effort)

    def peak(self) -> float:
        """Rough runs find where it is, so that few fine ones are needed."""
        if not self.is_limited:
            return 0.0
        rough = [self._measured(held, ROUGH).rate for held in self.held]
        return max(self.measured(held).rate for held in self.held[np.argsort(rough)[-PEAK_POINTS:]])

    def slowness(self, held: Any) -> Any:
        return 1 + self.system.contention * (held - 1)

    def _known(self, held: Array) -> tuple[Array, list[Measured]]:
        """The points as far as ``held`` goes, and the jobs that each held."""
        count = len(self.held) if self.can_fail else np.searchsorted(self.held, held.max()) + 1
        points = list(map(self.measured, self.held[:count]))
        return np.maximum.accumulate([point.held for point in points]), points

    def at(self, held: Array) -> Array:
        """Past the last point only the contention changes. With no limit on the servers, that is so from the first."""
        if not self.is_limited:
            return held / (self._lone_time() * self.slowness(held))
        known, points = self._known(held)
        logs = np.log([point.rate for point in points] * self.slowness(known))
        return np.exp(np.interp(np.log(held), np.log(known), logs)) / self.slowness(held)

    def in_flight(self, held: Array) -> Array:
        """How many of so many held jobs have not ended."""
        known, points = self._known(held)
        return held * np.interp(held, known, [min(point.in_flight / point.held, 1) for point in points])

    def _lone_time(self) -> float:
        # Once the contention is heavy, any hedge comes at once.
        changes: dict[str, Any] = {} if self.system.hedge_after is None else {"hedge_after": 0.0}
        system = dataclasses.replace(self.system, **changes)
        return lone_mean(system) or 1 / _throughput(system).rate

    def saturated(self) -> Measured:
        """With a backlog that has no end; infinite if the system sheds what it cannot serve."""
        if not self.is_limited:
            return Measured(1 / (self.system.contention * self._lone_time()) if self.system.contention else math.inf, 0)
        if self.system.contention:
            return Measured(0.0, 0.0)
        last, before = self.measured(self.held[-1]), self.measured(self.held[-1] / 2)
        is_rising = last.failing > before.failing and last.rate > STILL_RISING * before.rate
        if last.failing > ANY_LOAD * self.most_failing or is_rising:
            return Measured(math.inf, 0.0)
        # What a finite backlog lacks falls as 1 / n. Only what is dropped or fails leaves work undone.
        rate = last.rate + max(last.rate - before.rate, 0)
        saves_work = "cancel" in self.system.extras or self.system.is_of_successes
        return Measured(rate if saves_work else min(rate, self.system.balanced_rate), 2 * last.stderr)
