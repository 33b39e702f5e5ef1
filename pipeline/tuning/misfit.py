"""How far a system with some numbers is from a load test's runs, in standard errors of the logs of the ratios."""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...models.calibration.calibration import load
from ...models.common.arrays import Array
from ...models.common.errors import InputError, NotCoveredError
from ...models.distributions.families import TIME_RANGE, Deterministic, Exponential, with_mean
from ...models.measurements.load_tests.runs import Run
from ...models.queueing.reductions import lone_mean
from ...models.systems import parameters
from ...models.systems.clients import Clients
from ...models.systems.keys import named_level
from ...models.systems.kinds import System, takes_any_load
from ..answers.simulated import usable_cores
from ..common.progress import unwatched
from ..engine.events.kinds import layout_for
from ..engine.events.layout import Regime
from ..engine.jit.draws import MOST_ROWS
from ..engine.layout import Layout
from ..engine.replications import LANES
from ..engine.simulation import Effort, laid_out, run_to_goal
from ..engine.stopping import Goal
from .rows import error_of
from .traps import Screened

# No capacity is matched more closely than this.
CAPACITY_ERROR = 0.03
# A run's figures come from the same jobs, so their errors are about this alike.
CORRELATION = 0.6
# A rough run of the engine has this many tasks of the recursions, or of the event kernel, and so many jobs a lane.
TASKS, EVENT_TASKS, FEWEST_JOBS = 2_000_000, 60_000, 200
MOST_TASKS = 4_000_000
# Past so many jobs at once, a trial system counts as collapsed.
MOST_HELD = 5_000
# A queue is warmed up as for no higher a load than this.
MOST_REMEMBERED = 0.92
# An overloaded run stands for figures whose logs are this far too high, times its load.
OVERLOADED, FULL = 4.0, 0.995


class Modelled(NamedTuple):
    """For each figure of some runs, end to end."""

    values: Array
    errors: Array  # as shares


class Misfit:
    """The engine always runs on the same random numbers, so the misfit is nearly smooth in the system's numbers."""

    def __init__(self, base: System, test: Screened, seed: int) -> None:
        self.base, self.test, self.seed, self.selection = base, test, seed, load().selection
        self.idle = dataclasses.replace(base, arrival=Deterministic(TIME_RANGE[1] / 1e6))
        self._found: dict[tuple[object, ...], Modelled] = {}

    @property
    def trials(self) -> int:
        return len(self._found)

    def system_at(self, values: Mapping[str, float], run: Run) -> System:
        own = {axis: value for axis, value in values.items() if axis not in ("think", "arrival_scv")}
        system, arrival = parameters.varied(self.idle, own), self.base.arrival
        if run.clients:
            think = values.get("think", self.test.think) if run.think is None else run.think
            shape = arrival.think if isinstance(arrival, Clients) and arrival.think else Exponential(1)
            return dataclasses.replace(system, arrival=Clients(run.clients, with_mean(shape, think) if think else None))
        shape = Exponential(1) if isinstance(arrival, Clients) else arrival
        system = dataclasses.replace(system, arrival=with_mean(shape, 1 / (run.rate or 0)))
        return parameters.varied(system, {"arrival_scv": values["arrival_scv"]}) if "arrival_scv" in values else system

    def without_saturation(self) -> "Misfit":
        """For a forecast, which must not know of the runs that are busier still."""
        other = copy.copy(self)
        other.test = dataclasses.replace(self.test, capacity=(0.0, math.inf))
        return other

    def capacity(self, values: Mapping[str, float]) -> float:
        """Or a bound on it, where that would take a simulation."""
        system = parameters.varied(
            self.idle, {axis: each for axis, each in values.items() if axis not in ("think", "arrival_scv")}
        )
        lone = lone_mean(parameters.varied(system, {"timeout": math.inf})) if system.contention else None
        return 1 / (system.contention * lone) if lone else system.balanced_rate

    def modelled(self, values: Mapping[str, float], runs: Sequence[Run], effort: int = 1) -> Modelled:
        parts = []
        for run in runs:
            if (key := (run, effort, *sorted(values.items()))) not in self._found:
                self._found[key] = self._figures(values, run, effort)
            parts.append(self._found[key])
        return Modelled(*map(np.concatenate, zip(*parts, strict=True)))

    def _figures(self, values: Mapping[str, float], run: Run, effort: int) -> Modelled:
        levels, load = tuple(figure.level for figure in run.figures if figure.level), 1.0
        # A number that no system can have, such as a quorum above K, fits as badly as an overload.
        with contextlib.suppress(InputError):
            load = (run.rate or 0) / self.capacity(values)
            system = self.system_at(values, run)
            if load < FULL or takes_any_load(system) or system.cancels:
                found = self._predicted(system, levels) or self._simulated(system, levels, effort)
                figures, errors = np.transpose([found[figure.level] for figure in run.figures])
                figures = np.maximum(figures, 1e-6 * run.figures[0].value)
                return Modelled(figures, np.minimum(errors / figures, 1))
        far = math.exp(OVERLOADED) * max(load, 1) ** OVERLOADED
        return Modelled(far * np.array([figure.value for figure in run.figures]), np.zeros(len(run.figures)))

    def _predicted(self, system: System, levels: tuple[float, ...]) -> dict[float | None, tuple[float, float]] | None:
        try:
            best = self.selection.best(system, levels, ())
        except NotCoveredError:
            return None
        if best.reservations:
            return None
        found = best.found
        figures = {None: (found.mean, found.interval)} | {
            level: (found.quantiles[level], found.quantile_intervals[level]) for level in levels
        }
        return {level: (value, (ends[1] - ends[0]) / 4 if ends else 0.0) for level, (value, ends) in figures.items()}

    def _simulated(
        self, system: System, levels: tuple[float, ...], effort: int
    ) -> dict[float | None, tuple[float, float]]:
        with unwatched():
            layout = self._layout(system, bool(levels))
            tasks = max(EVENT_TASKS if system.has_events else TASKS, LANES * FEWEST_JOBS * layout.tasks_per_job)
            # With many jobs at once, the warm-up alone is longer than that.
            tasks = max(
                effort * tasks,
                min(2 * LANES * layout.warm_up_jobs * layout.tasks_per_job, MOST_TASKS) * system.has_rough_load,
            )
            plan = Effort(self.seed, usable_cores(), math.ceil(tasks), MOST_ROWS, warm_up_share=0.7)
            found = run_to_goal(layout, Goal(None, None, levels, ()), plan)
        return {None: (found.mean, found.stderr)} | {
            level: (found.quantiles[level], found.quantile_stderr[level]) for level in levels
        }

    def _layout(self, system: System, for_tails: bool) -> Layout:
        if not system.has_events or named_level(system.hedge_after):
            return laid_out(system, (), False, for_tails)
        # Whether a trial system might collapse is slow to settle, and its run shows whether it does.
        may_collapse = system.contention and not takes_any_load(system)
        lone = lone_mean(system) if may_collapse else None
        load = system.contention * lone / system.arrival.mean if lone else None
        # Nor is a pilot run worth its time: a graph forgets its past about as a single queue does.
        clients = system.arrival.count if isinstance(system.arrival, Clients) else 0
        relaxation = clients or (1 - math.sqrt(min(system.rho, MOST_REMEMBERED))) ** -2
        regime = Regime(load, most_held=MOST_HELD if may_collapse else math.inf, relaxation_jobs=relaxation)
        layout = layout_for(system, False, regime)
        layout.is_chained = True
        return layout

    def errors(self, runs: Sequence[Run]) -> Array:
        """Each measured figure's standard error, as a share of it."""
        lightest = self.test.steady[0]
        return np.array([error_of(figure, run, lightest) for run in runs for figure in run.figures])

    def residuals(
        self, values: Mapping[str, float], runs: Sequence[Run], effort: int = 1, noise: Array | float = 0.0
    ) -> Array:
        """Independent, if the model is right. ``noise`` is the model's own error."""
        measured = np.array([figure.value for run in runs for figure in run.figures])
        scores = np.log(self.modelled(values, runs, effort).values / measured) / np.hypot(self.errors(runs), noise)
        alike = scipy.linalg.block_diag(*(np.full((len(run.figures),) * 2, CORRELATION) for run in runs))
        scores = np.linalg.solve(np.linalg.cholesky(alike + (1 - CORRELATION) * np.eye(len(scores))), scores)
        return np.r_[scores, self._capacity_miss(values) / CAPACITY_ERROR]

    def _capacity_miss(self, values: Mapping[str, float]) -> float:
        low, high = self.test.capacity
        if not low:
            return 0.0
        try:
            capacity = min(self.capacity(values), 100 * high)
        except InputError:
            return OVERLOADED
        return math.log(capacity / min(max(capacity, low), high))
