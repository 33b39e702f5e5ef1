"""``with_simulation``: the engine as a calibration's fallback."""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from ...models.calibration.calibration import Calibration, load
from ...models.calibration.fallback import SIMULATION, Fallback
from ...models.calibration.sensitivity import Measure
from ...models.common import checks
from ...models.common.errors import InputError, NotCoveredError
from ...models.predictors.figures import figures_in
from ...models.predictors.predictions import Levels, Prediction, Times
from ...models.systems.kinds import System
from ...models.systems.outcomes import Outcome
from ..common.progress import reported
from .plugins import with_installed

if TYPE_CHECKING:
    from ..engine.estimates import Estimate

PRECISION, QUANTILE_PRECISION = 0.005, 0.01
# Where a precision is asked for: about a minute at most.
MAX_TASKS = 2 * 10**10
# A run that may be this rough is one of many, as in a plan, and has this share of the usual budget.
ROUGH_FROM, ROUGH_BUDGET = 0.02, 0.25
# Measured jobs may have thousands of tasks each. So unless a precision was asked for, a rough run goes through their
# table this often, within these numbers of tasks, and any other ten times as far. The intervals tell how far it got.
TABLE_ROUNDS, FEWEST_TASKS, MOST_TASKS, FEWEST_JOBS = 100, 1_000_000, 3_000_000, 1_000
# What is left of an empty start falls by about e for each eighth of the usual warm-up. So these shares of it
# keep that under a tenth of these tolerances.
WARM_UP_SHARES = {0.03: 0.7, 0.1: 0.5}


@dataclass(frozen=True)
class Simulation(Fallback):
    """The precisions are those asked for: with one, a predictor answers only if its intervals are that narrow."""

    precision: float | None = None
    quantile_precision: float | None = None
    seed: int = 1
    workers: int = 1
    max_tasks: int | None = None
    replay: bool = False
    progress: Callable[[str], None] | None = None
    tolerance: float = 0.0
    target: tuple[float | None, float] | None = None

    @property
    def is_exacting(self) -> bool:
        return bool(self.replay or self.precision or self.quantile_precision)

    def reason_to_run(self, found: Prediction) -> str | None:
        for figure in figures_in(found):
            asked = self.precision if figure.level is None else self.quantile_precision or self.precision
            if asked and not (figure.interval and figure.interval[1] - figure.interval[0] <= 2 * asked * figure.size):
                return "No predictor is as precise as was asked for this system, so it was simulated."
        return None

    def predict(self, system: System, levels: Levels, over: Times) -> Prediction:
        tails = max(self.quantile_precision or self.precision or QUANTILE_PRECISION, self.tolerance)
        with reported(self.progress) if self.progress else contextlib.nullcontext():
            estimate = self._estimate(system, max(self.precision or PRECISION, self.tolerance), tails, levels, over)
        return Prediction(
            mean=estimate.mean,
            interval=estimate.interval,
            quantiles=estimate.quantiles,
            quantile_intervals=estimate.quantile_intervals,
            share_over=estimate.share_over,
            share_over_intervals=estimate.share_over_intervals,
            predictor=SIMULATION,
            quantile_predictor=SIMULATION if levels else None,
            share_predictor=SIMULATION if over else None,
            kind=SIMULATION,
            warnings=estimate.warnings,
            unit=system.unit,
            estimate=estimate,
            **estimate.outcome_fields(),
        )

    def _estimate(self, system: System, precision: float, tails: float, levels: Levels, over: Times) -> "Estimate":
        # Imported here, so that an answer from a predictor does not wait for numba.
        from ..engine.jit.draws import MOST_ROWS
        from ..engine.schedules.simulation import follow
        from ..engine.simulation import SCHEDULE_TASKS, Effort, laid_out, replays, run_to_goal, usual_budget
        from ..engine.stopping import Goal

        goal = Goal(precision, tails if levels or over else None, levels, over, target=self.target)
        is_usual = not (self.precision or self.quantile_precision)
        if system.schedule:
            budget = self.max_tasks or SCHEDULE_TASKS
            return follow(system, goal, self.seed, self.workers, budget, replays(system, self.replay), is_usual)
        share = min([1.0, *(share for tolerance, share in WARM_UP_SHARES.items() if self.tolerance >= tolerance)])
        layout = laid_out(system, (), self.replay, goal.has_tails)
        budget_share = ROUGH_BUDGET if self.tolerance >= ROUGH_FROM else 1.0
        budget = self.max_tasks or (usual_budget(layout, budget_share) if is_usual else MAX_TASKS // layout.task_cost)
        if system.jobs and not (self.is_exacting or self.max_tasks):
            rough = min(max(TABLE_ROUNDS * len(system.jobs) * layout.tasks, FEWEST_TASKS), MOST_TASKS)
            budget = max(rough * (1 if self.tolerance else 10), FEWEST_JOBS * layout.tasks)
            goal = dataclasses.replace(goal, is_firm=False)
        return run_to_goal(layout, goal, Effort(self.seed, self.workers, budget, MOST_ROWS, share))

    def capacity(self, system: System) -> tuple[float, float]:
        system = dataclasses.replace(system, schedule=None)
        if not (system.cancels or system.has_events):
            return system.rate_at(1), 0.0
        from ..engine.saturation import capacity

        return capacity(system)

    def can_collapse(self, system: System) -> bool:
        from ..engine.events.run import event_layout

        return bool(event_layout(dataclasses.replace(system, schedule=None), self.replay).regime.warning)

    def roughly(self, tolerance: float) -> Self:
        return dataclasses.replace(self, tolerance=max(tolerance, self.tolerance), progress=None)

    def deciding(self, level: float | None, limit: float) -> Self:
        return dataclasses.replace(self, target=(level, limit))

    def afresh(self) -> Self:
        return dataclasses.replace(self, seed=self.seed + 1)

    def paired(self, before: System, after: System, levels: Levels) -> dict[str, Outcome] | None:
        from ..engine.events.lanes import CollapseError
        from ..engine.paired import paired
        from ..engine.simulation import replays

        orders = [replays(each, self.replay) for each in (before, after)]
        if not (before.schedule or after.schedule):
            with contextlib.suppress(CollapseError):
                return paired(before, after, levels, self.seed, self.workers, orders)
        return None

    def report(self, text: str) -> None:
        if self.progress:
            self.progress(text)


def with_simulation(
    calibration: Calibration | None = None,
    *,
    precision: float | None = None,
    quantile_precision: float | None = None,
    seed: int = 1,
    workers: int | None = None,
    max_tasks: int | None = None,
    replay: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """A calibration that simulates wherever the predictors' best answer is rough, failed a gate, or has no known error.

    Args:
        calibration: The predictors to try first; the shipped ones by default.
        precision: A run's 95% half-width over the mean and each quantile, in place of 0.5% and 1%. A predictor
            then answers only if its intervals are that narrow.
        quantile_precision: The same for the quantiles alone.
        seed: The same seed gives the same result.
        workers: Threads; all the cores by default.
        max_tasks: The most tasks for one run: a few seconds' worth, or with a precision a minute's.
        replay: Takes ``Empirical`` arrival gaps in their recorded order, so that no predictor answers.
        progress: A function, such as ``print``, that is given a line of text at each step.

    Returns:
        A ``Calibration``, for ``predict``, ``compare``, ``predict_table`` and the plans.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import with_simulation
        >>> with_simulation().predict(ForkJoin.from_moments(k=4, rho=0.5, concurrency=2)).predictor
        'simulation'
    """
    if not isinstance(calibration, Calibration | None):
        raise InputError(f"calibration must be a Calibration, such as load() gives, not {checks.shown(calibration)}.")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function such as print, not {checks.shown(progress)}.")
    simulation = Simulation(
        checks.precision("precision", precision),
        checks.precision("quantile_precision", quantile_precision),
        checks.whole("seed", seed, 0, 2**64),
        usable_cores() if workers is None else checks.whole("workers", workers, 1, 1024),
        None if max_tasks is None else checks.whole("max_tasks", max_tasks, 1, 10**18),
        checks.truth("replay", replay),
        progress,
    )
    return (calibration or load()).with_fallback(simulation)


def for_commands(
    path: str | None,
    replay: bool,
    progress: Callable[[str], None],
    precision: float | None = None,
    quantile_precision: float | None = None,
    max_tasks: str | None = None,
) -> Calibration:
    """The calibration in a folder, or the shipped one, with other packages' predictors and the engine."""
    simulation = Simulation(
        precision,
        quantile_precision,
        workers=usable_cores(),
        max_tasks=None if max_tasks is None else checks.whole("--max-tasks", max_tasks, 1, 10**18),
        replay=replay,
        progress=progress,
    )
    return with_installed(load(path)).with_fallback(simulation)


def simulated_measure(levels: Levels, over: Times, replay: bool, max_tasks: int | None) -> Measure:
    """For trying other laws beside a simulation, so that no predictor's error is taken for their effect."""
    return with_simulation(Calibration([], {}), replay=replay, max_tasks=max_tasks).measure(levels, over, SIMULATION)


def renewal_prediction(system: System, levels: Levels, over: Times) -> Prediction | None:
    """The answer for recorded gaps in random order; ``None`` if, as often, no predictor is sure of such arrivals."""
    try:
        best = load().selection.best(system, levels, over)
    except NotCoveredError:
        return None
    return None if best.reservations else best.warned


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
