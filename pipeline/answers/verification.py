"""Checking a plan by a simulation of its answer."""

import dataclasses
from dataclasses import dataclass

from ...models.calibration.measured import factor_for
from ...models.planning.answers import Plan
from ...models.systems.schedules import WORST_WINDOW
from ..engine.events.layout import EventLayout
from ..engine.simulation import simulate
from .simulated import usable_cores

PRECISION, QUANTILE_PRECISION, MOST_TASKS = 0.002, 0.004, 2 * 10**10
SEED = 3  # none of the search's, so that the check is independent of it
# A check of a simulated plan needs no smaller half-width than this share of the plan's own; and it is never rougher.
SHARE_OF_HALF_WIDTH, ROUGHEST = 1 / 3, 0.1
# The simulated value may lie this many standard errors outside the plan's interval.
ALLOWED_ERRORS = 2.5


@dataclass(frozen=True)
class Verification:
    value: float
    stderr: float
    agrees: bool
    warnings: tuple[str, ...]


def verify(plan: Plan, replay: bool) -> Verification:
    level = plan.quantile
    low, high = plan.model_interval or (plan.value, plan.value)
    enough = 0.0
    if plan.prediction.estimate and plan.value:
        enough = min(SHARE_OF_HALF_WIDTH * (high - low) / (2 * plan.value), ROUGHEST)
    schedule = plan.system.schedule and dataclasses.replace(plan.system.schedule, figures=WORST_WINDOW)
    estimate = simulate(
        dataclasses.replace(plan.system, schedule=schedule),
        precision=None if level else max(PRECISION, enough),
        seed=SEED,
        quantiles=[level] if level else [],
        workers=usable_cores(),
        max_tasks=MOST_TASKS // (EventLayout.task_cost if plan.system.has_events else 1),
        replay=replay,
        quantile_precision=max(QUANTILE_PRECISION, enough) if level else None,
    )
    value = estimate.quantiles[level] if level else estimate.mean
    stderr = estimate.quantile_stderr[level] if level else estimate.stderr
    factor = factor_for(plan.system, level)
    value, stderr = factor * value, factor * stderr
    agrees = low - ALLOWED_ERRORS * stderr <= value <= high + ALLOWED_ERRORS * stderr
    return Verification(value, stderr, agrees, estimate.warnings)
