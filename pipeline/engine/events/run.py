"""A run of the event kernel, and the figures that it gives."""

import copy
import dataclasses
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import OverloadError
from ....models.systems.keys import named_level
from ....models.systems.kinds import System
from ....models.systems.outcomes import Outcome, outcome_fields, throughput_of
from ..control_variates import Control
from ..counting import Counting
from ..jit.compiled import Buffer
from ..jit.histograms import Recording
from ..jit.vectors import WIDTH
from ..replications import LANES, ROUNDING_ERROR, Mean, Run
from ..stopping import T_VALUE
from ..tails.counted import counted_tail
from ..tails.curve import TailCurve
from ..tails.exceedances import Exceedances
from .kinds import layout_for
from .lanes import Events, Strand
from .layout import EventLayout
from .ratios import ratio, share
from .stability import regime_of
from .use import ServerUse, server_use, station_means

# To place a quantile of the tasks, a run without hedging sees this many tasks past it, in at most so many in all.
LATE_TASKS, MOST_PILOT_TASKS = 5e4, 2e7
# A bin with this share of the tasks past the quantile may hold an atom, all of which must come before the hedge.
LUMP_SHARE = 0.25
CONTROLS = ("gaps", "times", "longest", "live_gaps", "live_times", "queued_times")
SHED_WARNING = (
    "Work that no client waits for any more piles up without end, since nothing cancels it. These figures are for "
    "a backlog that is already long; add cancel."
)
COLLAPSE_WARNING = (
    "This system can be either healthy or collapsed at this load, and it did collapse in the run. These figures are "
    "for the healthy state alone."
)


def event_layout(system: System, replay: bool) -> EventLayout:
    """An ``OverloadError`` if the system cannot keep up."""
    error = 0.0
    if level := named_level(system.hedge_after):
        try:
            delay, error = _task_quantile(_hedged(system, None), level, replay)
        except OverloadError as fault:
            raise OverloadError(f"hedge_after: {system.hedge_after} is a quantile without hedging. {fault}") from None
        system = _hedged(system, delay)
    return layout_for(system, replay, regime_of(system), error)


def _hedged(system: Any, delay: float | None) -> System:
    return dataclasses.replace(system, hedge_after=delay)


@lru_cache(maxsize=64)
def _task_quantile(system: System, level: float, replay: bool) -> tuple[float, float]:
    """That of a task's response time, and the relative error of the share past it. A dropped task has ended then."""
    layout = layout_for(system, replay, regime_of(system))
    run = EventRun(layout, Counting(layout, [level], ()), 0, counts_tasks=True)
    run.warm_up(layout.warm_up_jobs, 1)
    run.advance(math.ceil(min(LATE_TASKS / (1 - level), MOST_PILOT_TASKS) / (LANES * layout.tasks)), 1)
    seen = run.exceedances()
    shares = seen.task_count / layout.tasks
    past = min(max(int(np.sum(shares > 1 - level)), 1), len(shares) - 1)
    if shares[past - 1] - shares[past] > LUMP_SHARE * (1 - level):
        return float(seen.edges[past]), 0.0
    delay = np.interp(1 - level, shares[[past, past - 1]], seen.edges[[past, past - 1]])
    return float(delay), 1 / math.sqrt(max(seen.task_episodes[past], 1))


class EventRun(Run):
    """Its figures are of the jobs in its ``series``, which are all of them unless it is a view of one entry."""

    layout: EventLayout

    def __init__(self, layout: EventLayout, counting: Counting, seed: int, counts_tasks: bool = False) -> None:
        self.layout, self.counting, self.jobs = layout, counting, 0
        self.events, rng = Events(layout, counts_tasks=counts_tasks), np.random.default_rng(seed)
        self.strands = [
            Strand(self.events, rng, counting.new_histogram(), layout.is_chained) for _ in range(LANES // WIDTH)
        ]
        self.series, self.share_of_jobs = slice(0, layout.series - 1), 1.0

    def entries(self) -> Iterator[tuple[str, Self]]:
        """Those that have had any job."""
        for series, (name, share_of_jobs) in enumerate(self.layout.entries.items()):
            view = copy.copy(self)
            view.series, view.share_of_jobs = slice(series, series + 1), share_of_jobs
            if view.totals("ended").any():
                yield name, view

    @property
    def tasks(self) -> int:
        return int(sum(strand.total("ended") * self.layout.tasks + strand.total("locals") for strand in self.strands))

    def warm_up(self, jobs: int, workers: int) -> None:
        self._run(jobs, workers, self.counting.idle)
        for strand in self.strands:
            strand.end_warm_up()

    def advance(self, jobs: int, workers: int) -> None:
        self._run(jobs, workers, self.counting.recording)
        self.jobs += jobs

    def _run(self, jobs: int, workers: int, recording: Recording) -> None:
        with ThreadPoolExecutor(workers) as pool:
            try:
                list((pool.map if workers > 1 else map)(lambda strand: strand.advance(recording, jobs), self.strands))
            except BaseException:
                self.events.is_stopped.set()
                raise

    def totals(self, field: str, series: slice | None = None) -> Array:
        """By replication, a field of its jobs' totals."""
        return np.concatenate([strand.jobs[field][:, series or self.series].sum(axis=1) for strand in self.strands])

    def _run_totals(self, field: str) -> Array:
        return np.concatenate([strand.run[field][:, 0] for strand in self.strands])

    def controls(self, for_mean: bool = False) -> list[Control]:
        names = CONTROLS + ("squares",) * self.uses_squares(for_mean)
        return [Control(self._run_totals(name) / self.jobs, 0.0) for name in names]

    def _timed_jobs(self) -> Array:
        """By replication, the jobs that have a response time."""
        return self.totals("ended") - self.totals("failed") * self.layout.system.is_of_successes

    @property
    def timed_share(self) -> float:
        return float(self._timed_jobs().sum() / self.totals("ended").sum())

    def mean(self, checkpoint: int) -> Mean:
        return self._mean_of(*self.timed_totals())

    def timed_totals(self) -> tuple[Array, Array]:
        """By replication, the response times together, and the jobs that have one."""
        times = self.totals("time") + self.totals("failed_time") * (not self.layout.system.is_of_successes)
        return times, self._timed_jobs()

    def _mean_of(self, times: Array, jobs: Array) -> Mean:
        mean, stderr = ratio(times, jobs, self.controls(for_mean=True))
        unit = self.layout.unit
        return Mean(
            mean * unit, math.hypot(stderr, (ROUNDING_ERROR + self.layout.drift_error) * mean) * unit, self.left_unseen
        )

    def exceedances(self) -> Exceedances:
        histograms, tasks = [strand.histogram for strand in self.strands], slice(self.layout.series - 1, None)
        return self.counting.exceedances(histograms, self.series, tasks, self.jobs, self._timed_jobs() / self.jobs)

    def tail(self, checkpoint: int) -> TailCurve:
        layout, seen = self.layout, self.exceedances()
        unseen = layout.unseen_share(layout.size, self.jobs * LANES, seen.reached)
        curve = counted_tail(seen, None, self.controls(), unseen, layout.has_long_tasks)
        return dataclasses.replace(curve, end=layout.system.timeout or math.inf)

    def findings(self, mean: Outcome) -> dict[str, Any]:
        layout, system = self.layout, self.layout.system
        warnings = [layout.regime.warning] if layout.regime.warning else []
        if not warnings and any(strand.collapses for strand in self.strands):
            warnings.append(COLLAPSE_WARNING)
        is_shed = any(strand.total("shed") for strand in self.strands)
        value, ends = throughput_of(system, self._whole_time() if system.is_of_successes else mean)
        assert ends
        throughput = Outcome(value * self.share_of_jobs, (ends[0] * self.share_of_jobs, ends[1] * self.share_of_jobs))
        return {
            "warnings": (*warnings, *[SHED_WARNING] * is_shed),
            "can_collapse": bool(warnings),
            "hedge_after": None if system.hedge_after is None else float(system.hedge_after),
            **outcome_fields(system, mean, {name: self._share(name) for name in system.shares}, throughput),
        }

    def _whole_time(self) -> Outcome:
        """Of all the jobs, of every entry and however they ended."""
        every = slice(None)
        times = self.totals("time", every) + self.totals("failed_time", every)
        mean, noise, _ = self._mean_of(times, self.totals("ended", every))
        return Outcome(mean, (max(mean - T_VALUE * noise, 0), mean + T_VALUE * noise))

    def _share(self, name: str) -> Outcome:
        ended, controls = self.totals("ended"), self.controls()
        if name != "hedged":
            return share(self.totals(name), ended, controls, float(ended.sum()))
        copies, hedgeable = self._run_totals("copies"), self._run_totals("hedgeable")
        return share(copies, hedgeable, controls, self.jobs * LANES, self.layout.hedged_error)

    def server_use(self) -> list[ServerUse]:
        return server_use(self.layout, self.strands)

    def station_means(self) -> Buffer:
        return station_means(self.layout, self.strands) if self.layout.logs_spans else None
