"""A run of the event kernel, and what it finds besides the response times."""

import dataclasses
import math
from functools import lru_cache
from typing import cast

import numpy as np

from ....models.common.errors import OverloadError
from ....models.systems.fork_join import ForkJoin
from ....models.systems.keys import named_level
from ....models.systems.networks import System
from ....models.systems.outcomes import ZERO_SHARE, Outcome
from ..counting import Counting
from ..jit.events.tallies import PAST_TIMEOUT
from ..replications import LANES, ObservedShares, Replications
from ..stopping import T_VALUE
from ..tails.curve import TailCurve
from .lanes import CollapseError, EventRunner, Events
from .layout import EventLayout
from .stability import collapse_error, regime_of
from .workloads import layout_for

# To place a quantile of the tasks, a run without hedging sees this many tasks past it, in at most so many in all.
LATE_TASKS, MOST_PILOT_TASKS = 5e4, 2e7
# A bin with this share of the tasks past the quantile may hold an atom, all of which must come before the hedge.
LUMP_SHARE = 0.25
# With no copy sent, the interval reaches to this many in the whole run (the rule of three).
UNSEEN_COPIES = 3
# The curve never quite reaches zero, so a share below this is none.
LEAST_SHARE = 1e-15
SHED_WARNING = (
    "Work that no client waits for any more piles up without end, since nothing cancels it. These figures are for "
    "a backlog that is already long; add cancel."
)


def event_layout(system: System, replay: bool) -> EventLayout:
    """An ``OverloadError`` if the system cannot keep up."""
    error = 0.0
    if isinstance(system, ForkJoin) and (level := named_level(system.hedge_after)):
        try:
            delay, error = _task_quantile(dataclasses.replace(system, hedge_after=None), level, replay)
        except OverloadError as fault:
            raise OverloadError(f"hedge_after: {system.hedge_after} is a quantile without hedging. {fault}") from None
        system = dataclasses.replace(system, hedge_after=delay)
    return layout_for(system, replay, regime_of(system), error)


@lru_cache(maxsize=64)
def _task_quantile(system: ForkJoin, level: float, replay: bool) -> tuple[float, float]:
    """That of a task's response time, and the relative error of the share past it. A dropped task has ended then."""
    layout = EventLayout(system, replay, regime_of(system))
    run = EventRun(layout, Counting(layout, [level], ()), 0, counts_tasks=True)
    run.warm_up(layout.warm_up_jobs, 1)
    run.advance(math.ceil(min(LATE_TASKS / (1 - level), MOST_PILOT_TASKS) / (LANES * layout.tasks)), 1)
    seen = run.exceedances(0)
    shares = seen.task_count / layout.tasks
    past = min(max(int(np.sum(shares > 1 - level)), 1), len(shares) - 1)
    if shares[past - 1] - shares[past] > LUMP_SHARE * (1 - level):
        return float(seen.edges[past]), 0.0
    delay = np.interp(1 - level, shares[[past, past - 1]], seen.edges[[past, past - 1]])
    return float(delay), 1 / math.sqrt(max(seen.task_episodes[past], 1))


class EventRun(Replications):
    layout: EventLayout

    def __init__(self, layout: EventLayout, counting: Counting, seed: int, counts_tasks: bool = False) -> None:
        self.counts_tasks = counts_tasks
        super().__init__(layout, counting, seed)
        self.event_runners = cast(list[EventRunner], self.runners)

    def recursion(self) -> Events:
        return Events(self.layout, counts_tasks=self.counts_tasks)

    def warm_up(self, jobs: int, workers: int) -> None:
        try:
            super().warm_up(jobs, workers)
        except CollapseError as collapse:
            raise collapse_error(self.layout.system, collapse.jobs) from None
        for runner in self.event_runners:
            runner.end_warm_up()

    def advance(self, jobs: int, workers: int) -> None:
        try:
            super().advance(jobs, workers)
        except CollapseError as collapse:
            raise collapse_error(self.layout.system, collapse.jobs) from None

    def tail(self, checkpoint: int) -> TailCurve:
        curve, timeout = super().tail(checkpoint), self.layout.system.timeout
        return curve if timeout is None else curve.ended_at(timeout)

    def findings(self) -> ObservedShares:
        system, regime, timed_out = self.layout.system, self.layout.regime, ZERO_SHARE
        if system.timeout is not None:
            share = super().tail(0).share_over(system.timeout * (1 + PAST_TIMEOUT) / 2)
            value, low = (each if each > LEAST_SHARE else 0.0 for each in (share.value, share.low))
            timed_out = Outcome(value, (low, share.high))
        warnings = [regime.warning] if regime.warning else []
        if not warnings and any(runner.collapses for runner in self.event_runners):
            warnings.append(
                "This system can be either healthy or collapsed at this load, and it did collapse in the run. These "
                "figures are for the healthy state alone."
            )
        is_shed = any(runner.total("shed").any() for runner in self.event_runners)
        delay = None if system.hedge_after is None else float(system.hedge_after)
        return ObservedShares(timed_out, self._hedged(), delay, bool(warnings), (*warnings, *[SHED_WARNING] * is_shed))

    def _hedged(self) -> Outcome:
        if self.layout.system.hedge_after is None:
            return ZERO_SHARE
        tasks = self.jobs * self.layout.tasks
        shares = np.concatenate([runner.copies for runner in self.event_runners]) / tasks
        # Copies are counted as they are sent, and jobs as they end, so a lane's share may pass 1 by a little.
        share, pilot_error = min(float(shares.mean()), 1.0), self.layout.hedged_error
        reach = T_VALUE * math.hypot(shares.std(ddof=1) / math.sqrt(LANES), pilot_error * share)
        reach = math.hypot(reach, UNSEEN_COPIES / (LANES * self.jobs))
        return Outcome(share, (max(share - reach, 0.0), min(share + reach, 1.0)))
