"""How many tasks a point gets, where a sweep shares out a budget.

Tasks in proportion to the root of a point's difficulty make the summed variance least. Running every point to
one precision would spend most of a sweep on its few hardest points.
"""

import dataclasses
import math
from collections.abc import Callable

from ...models.systems.kinds import System
from ..engine.estimates import Estimate
from ..engine.simulation import expected_tasks, least_tasks

# A point's budget is part of its key in the cache, so these must stay as they are.
REFERENCE_PRECISION, REFERENCE_LANES = 0.002, 256
# However easy a point is, it gets this share of the typical budget, and this many of its shortest sound runs.
LEAST_SHARE, LEAST_RUNS = 0.25, 1.5
PILOT_TASKS = 2e7
# A task with events costs far more, so such a point gets this share of the budget.
EVENT_SHARE = 0.05
# The forecast is for a steady state. A schedule's figures hang on a few busy windows, and take so many times more.
SCHEDULE_FACTOR = 12
# A quantile up to this level counts as quiet at this many times the mean's half-width.
HIGHEST_QUIET_LEVEL, QUANTILE_SLACK = 0.99, 4


def share_of_budget(system: System, typical_tasks: float) -> int:
    """The budget for a difficulty that is forecast from the system's parameters."""
    difficulty = expected_tasks(system, REFERENCE_PRECISION, 10**18, REFERENCE_LANES)
    tasks = max(math.sqrt(difficulty * typical_tasks), LEAST_SHARE * typical_tasks)
    tasks *= SCHEDULE_FACTOR if system.schedule else 1
    tasks = max(tasks * (EVENT_SHARE if system.has_events else 1), LEAST_RUNS * least_tasks(system))
    return int(float(f"{tasks:.2g}"))


@dataclasses.dataclass(frozen=True)
class Pilot:
    """Takes the difficulty from a short run: the tasks that would bring the point to ``precision``."""

    typical_tasks: float
    precision: float

    def likely_tasks(self, share: float) -> float:
        """Both runs' tasks, if the pilot bears out the forecast that gave the point this ``share_of_budget``."""
        return PILOT_TASKS + share * REFERENCE_PRECISION / self.precision

    def estimate(self, system: System, run: Callable[[int, int], Estimate], seed: int, max_tasks: int) -> Estimate:
        """``run`` takes a seed and a budget. Its second call starts afresh, so the pilot's luck cannot bias it."""
        pilot = run(seed + 1, int(min(max(PILOT_TASKS, least_tasks(system)), max_tasks)))
        difficulty = pilot.tasks * (_roughness(pilot) / self.precision) ** 2
        tasks = min(difficulty, math.sqrt(difficulty * self.typical_tasks), max_tasks - pilot.tasks)
        if tasks < 2 * pilot.tasks:
            return pilot
        estimate = run(seed, int(tasks))
        return dataclasses.replace(estimate, tasks=estimate.tasks + pilot.tasks)


def _roughness(estimate: Estimate) -> float:
    """The widest relative half-width, over every K, of the mean and of the highest quantile that must be quiet."""
    levels = [level for level in estimate.quantiles if level <= HIGHEST_QUIET_LEVEL][-1:]
    errors = []
    for each in (estimate.by_k or {0: estimate}).values():
        errors.append(each.stderr / each.mean)
        errors += [
            each.quantile_stderr[level] / max(each.quantiles[level], each.mean) / QUANTILE_SLACK for level in levels
        ]
    return 2 * max(errors)
