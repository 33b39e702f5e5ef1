"""One point's work: everything that determines it, and doing it."""

import functools
import math
import time
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import NotRequired, TypedDict

import pandas as pd

from ...models.common import checks
from ...models.common.errors import InputError
from ...models.systems.kinds import System, as_network
from ...models.systems.outcomes import OUTCOMES
from ..common.progress import unwatched
from ..config.schema import Simulation
from ..design.points import BROWNIAN, LIGHT, QUEUE, TEST, VALIDATION, digest, system_of
from ..engine.brownian import solve_brownian
from ..engine.estimates import Estimate
from ..engine.light_traffic import light_traffic
from ..engine.simulation import ENGINE_VERSION, expected_tasks, simulate
from .budgets import REFERENCE_PRECISION, Pilot, share_of_budget


class Row(TypedDict):
    """The results for one K. They are stored, and travel between machines, as JSON's own types."""

    k: int
    mean: float
    stderr: float
    quantiles: list[float]
    quantile_stderr: list[float]
    converged: bool
    warnings: str
    derivative: NotRequired[float]
    derivative_stderr: NotRequired[float]
    outcomes: NotRequired[dict[str, float]]  # by column, for a system with events


class Result(TypedDict, total=False):
    """A job that failed has its ``error`` alone."""

    rows: list[Row]
    tasks: int
    seconds: float
    error: str


Results = Generator[tuple[str, Result], None, None]
LOST_WORKER = "its worker process died, perhaps for lack of memory"
# Setting a point up costs about as much as this many tasks.
OVERHEAD_TASKS = 1e7
# Budgets that bring the two limits to about the reference precision.
LIGHT_TASKS, BROWNIAN_RELAXATIONS = 1e8, 3e5


@dataclass(frozen=True)
class Job:
    run: str
    task: str
    system: str
    ks: tuple[int, ...]
    seed: int
    precision: float
    max_tasks: int
    spends_all: bool  # whether to run on past the precision, to the end of `max_tasks`
    levels: tuple[float, ...]
    expected_tasks: float
    pilot: Pilot | None = None

    @property
    def key(self) -> str:
        """Names the result: equal keys give equal numbers."""
        return self.key_for(ENGINE_VERSION)

    @property
    def likely_cost(self) -> float:
        """The likely cost in tasks, with the set-up and any pilot: what a forecast of time goes by."""
        tasks = min(self.pilot.likely_tasks(self.expected_tasks), self.max_tasks) if self.pilot else self.expected_tasks
        return tasks + OVERHEAD_TASKS

    def key_for(self, engine_version: int) -> str:
        return digest(
            engine_version,
            self.task,
            self.system,
            self.ks,
            self.seed,
            self.precision,
            self.max_tasks,
            self.spends_all,
            self.levels,
            *([self.pilot.typical_tasks, self.pilot.precision] if self.pilot else []),
        )


def jobs_for(design: pd.DataFrame, settings: Simulation, seed: int) -> list[Job]:
    """One job for each run of the design, costliest first, so that no worker is left with a long one."""
    ks: dict[str, set[int]] = {}
    for run, k in zip(design["run"], design["k"], strict=True):
        ks.setdefault(run, set()).add(int(k))
    levels, max_tasks = checks.quantile_levels(settings.quantiles), int(settings.max_tasks)
    jobs = []
    columns = ["run", "task", "system", "split", "study"]
    for run, task, text, split, study in design.drop_duplicates("run")[columns].itertuples(index=False):
        precision, budget, pilot = settings.precision, None, None
        cost: float
        if task != QUEUE:
            cost = budget = math.ceil(_effort(settings) * _limit_cost(task, max(ks[run])))
        elif settings.typical_tasks:
            is_held_out = split in (VALIDATION, TEST)
            effort = settings.held_out_effort if is_held_out else 1
            if study == "network":
                effort = max(effort, settings.network_effort, settings.network_held_out_effort if is_held_out else 1)
            typical = settings.typical_tasks * effort**2  # a budget grows with the root of the typical one
            cost = budget = min(share_of_budget(system_of(text), typical), max_tasks)
            if settings.quiet_precision:
                budget, pilot = max_tasks, Pilot(typical, settings.quiet_precision)
        else:
            cost = expected_tasks(system_of(text), precision, max_tasks)
        own_seed = int(digest(seed, run)[:15], 16)
        jobs.append(
            Job(
                run,
                task,
                text,
                tuple(sorted(ks[run])),
                own_seed,
                precision,
                budget or max_tasks,
                budget is not None,
                levels,
                cost,
                pilot,
            )
        )
    return sorted(jobs, key=lambda job: (-job.expected_tasks, job.run))


def _limit_cost(task: str, stations: int) -> float:
    """A limit's cost at full effort, in engine tasks, which are some times cheaper than its own."""
    return 3 * LIGHT_TASKS if task == LIGHT else 100 * BROWNIAN_RELAXATIONS * (stations + 8)


def _effort(settings: Simulation) -> float:
    """How hard to work on a limit, so that it is about as precise as the queues; past 0.2% it gains nothing."""
    if settings.typical_tasks and not settings.quiet_precision:
        return min(settings.typical_tasks / 1e8, 1)
    return min((REFERENCE_PRECISION / (settings.quiet_precision or settings.precision)) ** 2, 1)


def perform(job: Job) -> tuple[str, Result]:
    """The job's key and result. A failure is a result too, so that it cannot end the sweep."""
    start = time.process_time()
    try:
        with unwatched():  # the sweep shows its own progress
            rows, tasks = _rows(job)
    except Exception as error:
        return job.key, {"error": f"{type(error).__name__}: {error}"}
    return job.key, {"rows": rows, "tasks": tasks, "seconds": time.process_time() - start}


@functools.cache
def version() -> str:
    return f"{metadata.version('forkcal')} (engine {ENGINE_VERSION})"


def perform_checked(job: Job, expected: str) -> tuple[str, Result]:
    """For a cluster, where a worker may take a job before its version has been asked."""
    if version() != expected:
        raise InputError(
            f"A worker runs forkcal {version()}, but this is {expected}; install the same version on every worker."
        )
    return perform(job)


def _rows(job: Job) -> tuple[list[Row], int]:
    """The rows, and the tasks that they took."""
    system = system_of(job.system)
    effort = job.max_tasks / _limit_cost(job.task, job.ks[0])
    if job.task == LIGHT:
        light = light_traffic(as_network(system), LIGHT_TASKS * effort, job.seed, job.levels)
        row = _row(job.ks[0], light.mean, light.stderr, light.quantiles)
        row["derivative"], row["derivative_stderr"] = light.derivative, light.derivative_stderr
        return [row], light.tasks
    if job.task == BROWNIAN:
        heavy = solve_brownian(system, job.seed, job.levels, relaxations=BROWNIAN_RELAXATIONS * effort)
        return [_row(job.ks[0], heavy.mean, heavy.stderr, heavy.quantiles.values())], heavy.tasks

    def run(seed: int, tasks: int) -> Estimate:
        precision = None if job.spends_all else job.precision
        return simulate(system, precision, seed, job.levels, max_tasks=tasks, smaller_k=job.ks[:-1])

    estimate = job.pilot.estimate(system, run, job.seed, job.max_tasks) if job.pilot else run(job.seed, job.max_tasks)
    rows = []
    for k, each in (estimate.by_k or {job.ks[0]: estimate}).items():
        row = _row(k, each.mean, each.stderr, each.quantiles.values())
        row["quantile_stderr"], row["warnings"] = list(each.quantile_stderr.values()), " ".join(each.warnings)
        row["converged"] = each.converged and each.interval[1] <= (1 + job.precision) * each.mean
        if system.has_events:
            row["outcomes"] = _outcomes(each, system)
        rows.append(row)
    return rows, estimate.tasks


def _outcomes(estimate: Estimate, system: System) -> dict[str, float]:
    """And for a call graph of several entries, the mean, the quantiles and the share that fail of each."""
    columns: dict[str, float] = {}
    for entry, own in estimate.entries.items() if len(estimate.entries) > 1 else ():
        figures = {"mean": own.mean, "stderr": own.stderr, "failed": own.failed}
        figures |= {checks.quantile_label(level): time for level, time in own.quantiles.items()}
        columns |= {f"entries.{entry}.{name}": value for name, value in figures.items()}
    for name in (
        OUTCOMES if system.is_of_successes else (name for name in OUTCOMES if name not in ("failed", "goodput"))
    ):
        value, interval = estimate.outcome(name)
        columns |= {name: value, f"{name}_stderr": (interval[1] - interval[0]) / 4 if interval else 0.0}
    return columns


def _row(k: int, mean: float, stderr: float, quantiles: Iterable[float]) -> Row:
    if math.isnan(mean):
        raise ArithmeticError("no job succeeds there")
    if not math.isfinite(mean + stderr):
        raise ArithmeticError("the estimate is not finite")
    times = list(map(float, quantiles))
    return Row(
        k=k,
        mean=float(mean),
        stderr=float(stderr),
        quantiles=times,
        quantile_stderr=[0.0] * len(times),
        converged=True,
        warnings="",
    )
