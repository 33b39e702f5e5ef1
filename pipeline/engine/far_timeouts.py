"""A timeout so far out in a heavy tail that no run would meet it.

Without ``cancel`` it changes no queue. So the recursion runs the system with the solver's help, as if it had none,
and theory says what the timeout cuts off.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from ...models.systems.kinds import System
from ...models.systems.outcomes import Outcome, outcome_fields
from .layout import Layout
from .replications import Mean, Replications
from .tails.curve import TailCurve
from .tails.lone_queues import SMALLEST_SHARE
from .timescales import mean_past

# A timeout is far if a smaller share of the jobs meets it. The asymptote of what it cuts off is then about so good.
RAREST_MET, ASYMPTOTE_ERROR = 1e-6, 0.003


class FarTimeoutLayout(Layout):
    handles = ("slowdown", "timeout")

    @property
    def unsolved_keys(self) -> list[str]:
        return []

    @property
    def late_tasks(self) -> float:
        """How many of a job's tasks pass the timeout, on average."""
        return float(self.lone_queues(self.size).tasks_over(np.array([self.system.timeout]))[0])


def has_far_timeout(system: System) -> bool:
    if not system.timeout or {*system.extras} - {*FarTimeoutLayout.handles} or system.local_load:
        return False
    layout = FarTimeoutLayout(system)
    return layout.is_parallel and layout.is_solved and layout.has_long_tasks and layout.late_tasks < RAREST_MET


class FarTimeoutRun(Replications):
    layout: FarTimeoutLayout

    def mean(self, checkpoint: int) -> Mean:
        layout, whole = self.layout, super().mean(checkpoint)
        cut_off = sum(mean_past(kind, layout.system.timeout or 0) for kind in layout.rare_tasks(layout.size))
        return whole._replace(value=whole.value - cut_off, noise=math.hypot(whole.noise, ASYMPTOTE_ERROR * cut_off))

    def tail(self, checkpoint: int) -> TailCurve:
        return dataclasses.replace(super().tail(checkpoint), end=self.layout.system.timeout or math.inf)

    def findings(self, mean: Outcome) -> dict[str, Any]:
        late, size = self.layout.late_tasks, self.layout.size
        timed_out = Outcome(late, (late / size, late + size * SMALLEST_SHARE))
        return {"warnings": (), **outcome_fields(self.layout.system, mean, {"timed_out": timed_out})}
