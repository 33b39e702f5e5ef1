"""``simulate``: run a system until its mean response time is known to a given precision."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
from scipy import special

from ...models import checks
from ...models.distributions import Empirical
from ...models.errors import InputError
from ...models.networks import System, check_system
from ...models.systems import ForkJoin
from .kernels import LANES
from .layout import Layout
from .replications import Replications

# Raise this whenever a change alters the numbers that a seed gives, so that cached points are made again.
ENGINE_VERSION = 1
MOST_BINNED_CHECKPOINTS = 128
FEWEST_JOBS = 64
# A run grows by at most this factor between looks, because an early standard error is itself rough.
MOST_GROWTH = 8
# The control variates make up for most of a tail that a run has not seen; this much of it counts as error.
UNCORRECTED_TAIL = 0.25
# Any run may go this far in search of its tail, which takes under a second.
TAIL_TASKS = 3e8


@dataclass(frozen=True)
class Estimate:
    """A simulated mean response time, with its standard error and 95% interval.

    ``converged`` is false if the budget or a heavy tail kept it from the precision asked for;
    ``warnings`` then says which. ``by_k`` holds the estimates for ``smaller_k``, and ``stations`` a
    network's figures for each station.
    """

    mean: float
    stderr: float
    interval: tuple[float, float]
    quantiles: Mapping[float, float]
    quantile_stderr: Mapping[float, float]
    converged: bool
    tasks: int
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    by_k: Mapping[int, "Estimate"] = field(default_factory=dict, repr=False)
    stations: pd.DataFrame | None = field(default=None, repr=False, compare=False)


def simulate(
    system: System,
    precision: float | None = 0.005,
    seed: int = 1,
    quantiles: Iterable[float] = (),
    workers: int = 1,
    max_tasks: int = 10**11,
    *,
    smaller_k: Iterable[int] = (),
    replay: bool = False,
) -> Estimate:
    """Estimate the stationary response time of ``system``.

    ``precision`` is the half-width of the mean's 95% interval over the mean; ``None`` spends ``max_tasks``.
    ``smaller_k`` lists fan-outs to estimate from the same run, each to the same precision. ``replay`` takes
    empirical arrival gaps in their recorded order, round and round, instead of at random.
    """
    check_system(system)
    precision = None if precision is None else checks.number("precision", precision, 1e-5, 1, "[)")
    seed, workers = checks.whole("seed", seed, 0, 2**64), checks.whole("workers", workers, 1, 1024)
    max_tasks, levels = checks.whole("max_tasks", max_tasks, 1, 10**18), checks.quantile_levels(quantiles)
    counts = _checkpoints(system, smaller_k, bool(levels))
    if replay and not isinstance(system.arrival, Empirical):
        raise InputError("replay needs recorded arrivals: give an arrival file, or an empirical arrival law.")

    layout = Layout(system, counts, replay)
    blocks, warm_up, most_jobs = _schedule(layout, precision, max_tasks)
    run = Replications(layout, blocks, seed, bool(levels))
    run.advance(warm_up, workers, warming_up=True)
    jobs = most_jobs if precision is None else min(max(warm_up, FEWEST_JOBS), most_jobs)
    while jobs > run.jobs:
        run.advance(jobs - run.jobs, workers)
        jobs = min(_jobs_needed(run, precision, most_jobs), most_jobs) if precision else jobs

    warmed_up = warm_up >= layout.warm_up_jobs
    by_k = {k: _estimate(run, index, precision, levels, warmed_up) for index, k in enumerate(layout.checkpoints)}
    return replace(by_k[layout.size], by_k=by_k if counts else {}, stations=run.stations())


def expected_tasks(system: System, precision: float | None, max_tasks: int) -> float:
    """A forecast of ``Estimate.tasks``, from the system's parameters alone; good to a factor of about three."""
    if precision is None:
        return max_tasks
    layout = Layout(system)
    blocks, warm_up, most_jobs = _schedule(layout, precision, 10**18)
    scv = max(law.scv for law in layout.laws)
    memory = (1 + scv) / 8 + layout.relaxation_jobs / (12 if layout.is_parallel else 4)
    jobs = memory * (2 / precision) ** 2 / (1 + math.log(layout.size) / 3) / (blocks * LANES)
    jobs = min(max(jobs, warm_up, FEWEST_JOBS), most_jobs)
    return min((warm_up + jobs) * blocks * LANES * layout.tasks_per_job, max_tasks)


def least_tasks(system: System) -> float:
    """The cost of the shortest sound run: one block, measured for as long as it warms up."""
    layout = Layout(system)
    return 2 * max(layout.warm_up_jobs, FEWEST_JOBS) * LANES * layout.tasks_per_job


def _checkpoints(system: System, smaller_k: Iterable[int], binned: bool) -> list[int]:
    counts = checks.listed("smaller_k", smaller_k)
    if not counts:
        return []
    if not isinstance(system, ForkJoin):
        raise InputError("smaller_k applies to a ForkJoin only, not to a network.")
    if binned and len(counts) > MOST_BINNED_CHECKPOINTS:
        raise InputError(f"With quantiles, smaller_k may list at most {MOST_BINNED_CHECKPOINTS} values.")
    return [checks.whole("smaller_k", k, 1, system.k) for k in counts]


def _schedule(layout: Layout, precision: float | None, max_tasks: int) -> tuple[int, int, int]:
    """The number of blocks, and for each lane the warm-up and the most jobs that the budget allows after it."""
    # The count of local tasks is random, so leave room for it to run over.
    block_job = LANES * (layout.size + 1.05 * (layout.tasks_per_job - layout.size))
    if max_tasks < 2 * block_job:
        raise InputError(f"max_tasks must be at least {math.ceil(2 * block_job):,} for this system, not {max_tasks:,}.")
    warm_up = layout.warm_up_jobs
    # Each block pays its own warm-up, so take more of them only while that stays a small part of the run.
    block_warm_up = block_job * max(warm_up, FEWEST_JOBS)
    affordable = max_tasks / (20 * block_warm_up)
    if precision is not None:
        affordable = min(affordable, max((0.005 / precision) ** 2 / 2, 2 if block_warm_up < 1e8 else 1))
    blocks = 2 ** int(math.log2(min(max(affordable, 1), 8)))
    jobs = int(max_tasks / (blocks * block_job))
    warm_up = min(warm_up, jobs // 2)
    return blocks, warm_up, jobs - warm_up


def _t_value(run: Replications) -> float:
    return float(special.stdtrit(run.lanes - 5, 0.975))


def _unseen(run: Replications, checkpoint: int, jobs: int) -> float:
    layout = run.layout
    return UNCORRECTED_TAIL * layout.unseen_tail(jobs * run.lanes) * layout.checkpoints[checkpoint] / layout.size


def _jobs_needed(run: Replications, precision: float, most_jobs: int) -> int:
    """How far to take each lane next; no further than now if every estimate is as good as it will get."""
    growth, furthest = 1.0, min(MOST_GROWTH * run.jobs, most_jobs)
    for checkpoint in range(len(run.layout.checkpoints)):
        mean, stderr = run.mean(checkpoint)
        allowed = precision * mean / _t_value(run)
        unseen = _unseen(run, checkpoint, run.jobs)
        # A tail that a longer run would still not see is reported, not chased.
        if run.tasks > TAIL_TASKS and _unseen(run, checkpoint, furthest) > allowed:
            unseen = 0.0
        shortfall = (stderr**2 + unseen**2) / allowed**2
        if shortfall > 1:
            growth = max(growth, 1.15 * shortfall if shortfall < MOST_GROWTH else shortfall / 2)
    return math.ceil(run.jobs * min(growth, MOST_GROWTH))


def _estimate(
    run: Replications, checkpoint: int, precision: float | None, levels: Sequence[float], warmed_up: bool
) -> Estimate:
    layout = run.layout
    mean, noise = run.mean(checkpoint)
    unseen = _unseen(run, checkpoint, run.jobs)
    stderr = math.hypot(noise, unseen)
    half_width = _t_value(run) * stderr
    precise = precision is None or half_width <= precision * mean
    warnings = []
    if not warmed_up:
        warnings.append("The budget ended before the warm-up did, so the mean is probably low; raise max_tasks.")
    if unseen > 2 * noise or (unseen > noise and not precise) or layout.has_infinite_variance:
        warnings.append(
            "The service time has a heavy tail, so the interval is not to be trusted: tasks too rare to turn up "
            f"in this run could move the mean by about {unseen / mean:.2%}."
        )
    if not precise and (unseen <= noise or _t_value(run) * noise > (precision or 0) * mean):
        warnings.append(
            f"The budget ended at a precision of {half_width / mean:.2%}, short of the {precision:.2%} asked for; "
            "raise max_tasks."
        )
    binned = run.jobs * run.lanes / max(run.stride, 1)
    warnings += [
        f"Too few jobs were simulated to place the {level:g} quantile; ask for a finer precision."
        for level in levels
        if binned * min(level, 1 - level) < 30
    ]
    values, errors = run.quantiles(checkpoint, levels)
    return Estimate(
        mean=mean,
        stderr=stderr,
        interval=(max(mean - half_width, 0.0), mean + half_width),
        quantiles=dict(zip(levels, values.tolist(), strict=True)),
        quantile_stderr=dict(zip(levels, errors.tolist(), strict=True)),
        converged=bool(precise and warmed_up),
        tasks=run.tasks,
        warnings=tuple(warnings),
        unit=layout.system.unit,
    )
