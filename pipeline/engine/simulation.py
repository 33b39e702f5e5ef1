"""``simulate``: run a system until its response time is known to a given precision."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...models.common import checks
from ...models.common.errors import InputError
from ...models.common.units import typed_times
from ...models.distributions.families import Empirical, Recorded
from ...models.systems.fork_join import ForkJoin
from ...models.systems.kinds import System, check_system, evidence_warnings, unhandled
from ...models.systems.networks import Network
from ...models.systems.outcomes import Outcome
from ..common.progress import working
from .counting import Counting
from .estimates import Estimate
from .events.kinds import layout_class, layout_for
from .events.lanes import CollapseError
from .events.layout import EventLayout, Regime
from .events.run import EventRun, event_layout
from .events.stability import after_collapse
from .far_timeouts import FarTimeoutLayout, FarTimeoutRun, has_far_timeout
from .importance import ImportanceSampler
from .layout import Layout, OvertakingLayout
from .quorum_layout import QuorumLayout
from .replications import LANES, Replications, Run
from .saturation import checked_saturation
from .schedules.simulation import follow
from .stopping import FROM_FAR, MOST_GROWTH, OVERSHOOT, TAIL_TASKS, Goal, Interim
from .tables import ServerUse, stations_table

# Raise this whenever a change alters the numbers that a seed gives, so that cached points can be told apart.
ENGINE_VERSION = 4
MOST_BINNED_CHECKPOINTS = 128
FEWEST_JOBS, FEWEST_SCHEDULES = 64, 32
# A run of fewer tasks may be one of many, so its count would not tell how the whole is going.
LONG_RUN = 1e8
# Only a few tasks in a thousand are counted, so a tail needs this many: before it is worth a look,
# and in all where no precision says how good it must be.
FIRST_TAIL_TASKS, USUAL_TAIL_TASKS = 1e7, 5e7
# The count of local tasks is random, so a budget leaves room for this many times the usual.
LOCAL_ROOM = 1.05
# The forecast's constants were fitted to runs, and are part of cached points' keys through their budgets. The
# controls divide the variance from single tasks by the first; and that from the queues' memory by the second, or in
# a network by the third. The slowest of K servers is steadier still, by 1 + ln K over the last.
TASK_GAIN, PARALLEL_GAIN, NETWORK_GAIN, LOG_K_SCALE = 8, 12, 4, 3
# Where fewer jobs than this succeed, a long run would spend nearly all its time on the others.
FEW_SUCCEED = 0.05
# A recursion keeps no account of its servers, so a run of the event kernel does, of at least so many tasks.
USE_TASKS = 2e6
# The budgets of a run with a precision, and of a schedule with none; and how far a usual one may be stretched.
MOST_TASKS, SCHEDULE_TASKS, MOST_STRETCH = 10**11, 5 * 10**8, 10
NONE_SUCCEED = "No job succeeded, so there is no response time."
TOO_COLD = "The budget ended before the warm-up did, so the mean is probably low; raise max_tasks (--max-tasks)."


class _Usual(float):
    """A default, which can be told from the same number when it is asked for."""


USUAL_PRECISION = _Usual(0.005)


def simulate(
    system: System,
    precision: float | None = USUAL_PRECISION,
    seed: int = 1,
    quantiles: Iterable[float] = (),
    workers: int = 1,
    max_tasks: int | None = None,
    *,
    smaller_k: Iterable[int] = (),
    replay: bool = False,
    quantile_precision: float | None = None,
    over: Iterable[float | str] = (),
) -> Estimate:
    """Estimate a system's response time by simulation: in its steady state, or through its schedule.

    Args:
        system: A ``ForkJoin``, a ``Network``, a ``CallGraph`` or a ``Workload``.
        precision: The half-width of the mean's 95% interval, over the mean. Under a schedule it is 0.02 by default.
        seed: The same seed gives the same result.
        quantiles: Levels, such as 0.99.
        workers: Threads, of which a run uses up to eight. They do not change the result.
        max_tasks: The most tasks to simulate: a few seconds' worth, or 10¹¹ if a precision is given. With neither
            precision, the run spends them all.
        smaller_k: Fan-outs to estimate from the same run, each to the same precision.
        replay: Takes ``Empirical`` arrival gaps in their recorded order, round and round, and not at random.
        quantile_precision: As ``precision``, for each quantile. A share s above 1e-5 may be off by this times
            s · max(−ln s, 1), which in an exponential tail is the same thing.
        over: Times, such as ``"100ms"``, for the share of jobs that take longer.

    Returns:
        An ``Estimate``; read its ``converged`` and ``warnings``.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import simulate
        >>> round(simulate(ForkJoin.from_moments(k=2, rho=0.5), precision=0.002).mean, 1)
        2.9
    """
    check_system(system)
    goal = Goal.checked(precision, quantile_precision, quantiles, typed_times("over", over, system.unit))
    seed, workers = checks.whole("seed", seed, 0, 2**64), checks.whole("workers", workers, 1, 1024)
    is_usual = precision is USUAL_PRECISION and not quantile_precision
    most = MOST_TASKS if max_tasks is None else checks.whole("max_tasks", max_tasks, 1, 10**18)
    counts = _checkpoints(system, smaller_k, goal.has_tails)
    with working("Simulating"):
        if system.schedule:
            most = SCHEDULE_TASKS if is_usual and max_tasks is None else most
            estimate = follow(system, goal, seed, workers, most, replays(system, replay), is_usual)
        else:
            layout = laid_out(system, counts, replay, goal.has_tails)
            most = usual_budget(layout) if is_usual and max_tasks is None else most
            estimate = run_to_goal(layout, goal, Effort(seed, workers, most), counts)
    return replace(
        estimate, warnings=(*evidence_warnings(system, estimate.quantiles, estimate.throughput), *estimate.warnings)
    )


class Effort(NamedTuple):
    seed: int
    workers: int
    max_tasks: int
    # With `draws.MOST_ROWS`, a seed gives each job the same draws however long the run's parts are.
    step: int = 1
    warm_up_share: float = 1.0  # less will do for a rough answer


def usual_budget(layout: Layout, share: float = 1.0) -> int:
    """It stretches to let a slow system warm up, since no interval would tell of a cold start."""
    jobs = layout.warm_up_jobs + max(layout.warm_up_jobs, layout.fewest_jobs(has_tails=False), 2 * FEWEST_JOBS)
    warm = 1.1 * jobs * LANES * layout.tasks_per_job
    return math.ceil(min(max(share * layout.usual_tasks, warm), MOST_STRETCH * layout.usual_tasks))


def laid_out(system: System, counts: Sequence[int] = (), replay: bool = False, for_tails: bool = False) -> Layout:
    """The layout of a system that the engine can run, without any schedule; an ``InputError`` for any other."""
    system, replay = replace(system, schedule=None) if system.schedule else system, replays(system, replay)
    kind = _layout_class(system, replay)
    if keys := unhandled(system, kind.handles):
        raise InputError(f"The engine does not model {keys}.")
    if issubclass(kind, EventLayout):
        return event_layout(system, replay)
    return kind(system, counts, replay, for_tails, checked_saturation(system))


def replays(system: System, is_asked: bool) -> bool:
    if is_asked and not isinstance(system.arrival, Empirical):
        raise InputError("replay needs recorded arrivals: give an arrival file, or an empirical arrival law.")
    return is_asked or isinstance(system.arrival, Recorded)


def _layout_class(system: System, replay: bool) -> type[Layout]:
    """A recursion wherever one will do, since each is at least three times as fast as the event kernel."""
    if system.has_events:
        return FarTimeoutLayout if has_far_timeout(system) and not replay else layout_class(system)
    if not system.extras or (system.extras == ("slowdown",) and not system.local):
        return Layout
    return OvertakingLayout if isinstance(system, Network) else QuorumLayout


def run_to_goal(layout: Layout, goal: Goal, effort: Effort, counts: Sequence[int] = ()) -> Estimate:
    try:
        return _run_to_goal(layout, goal, effort, counts)
    except CollapseError as collapse:
        assert isinstance(layout, EventLayout)
        regime = after_collapse(layout.system, layout.regime, collapse)
        return _run_to_goal(layout_for(layout.system, layout.replay, regime, layout.hedged_error), goal, effort, counts)


def _run_to_goal(layout: Layout, goal: Goal, effort: Effort, counts: Sequence[int]) -> Estimate:
    def in_step(jobs: float) -> int:
        return math.ceil(jobs / effort.step) * effort.step

    wanted = in_step(effort.warm_up_share * layout.warm_up_jobs)
    warm_up, most_jobs = _schedule(layout, effort.max_tasks, wanted)
    counting = Counting(layout, goal.levels, goal.over)
    sampler = ImportanceSampler.if_of_use(layout, counting, goal.levels, goal.over, effort.seed)
    if isinstance(layout, EventLayout):
        run: Run = EventRun(layout, counting, effort.seed)
    else:
        kind = FarTimeoutRun if isinstance(layout, FarTimeoutLayout) else Replications
        run = kind(layout, counting, effort.seed, effort.step, sampler)
    with working(
        lambda: f"Simulating: {run.tasks:.2g} tasks so far" if run.tasks * layout.task_cost > LONG_RUN else "Simulating"
    ):
        run.warm_up(warm_up, effort.workers)
        jobs = _first_look(layout, goal, wanted) if goal.has_precision else most_jobs
        while (jobs := min(in_step(jobs), most_jobs)) > run.jobs:
            most_jobs = max(most_jobs - run.sample_far_tail(jobs, effort.workers), run.jobs + 1)
            run.advance(min(jobs, most_jobs) - run.jobs, effort.workers)
            interims = [Interim.of(run, checkpoint, goal) for checkpoint in range(len(layout.checkpoints))]
            jobs = _jobs_needed(run, interims, most_jobs)

    by_k = {interim.k: _estimate(run, interim, warm_up >= wanted) for interim in interims}
    whole, uses = by_k[layout.size], run.server_use()
    # No precision was asked of one entry's figures, and what is said of the whole is not said again.
    plain = Goal(None, None, goal.levels, goal.over, is_firm=False)
    entries = {
        name: replace(_estimate(view, Interim.of(view, 0, plain), True), warnings=(), converged=whole.converged)
        for name, view in run.entries()
    }
    whole = replace(whole, by_k=by_k if counts else {}, entries=entries)
    if isinstance(network := layout.system, Network) and (means := run.station_means()) is not None:
        offered = [work * (whole.throughput or 0.0) for work in network.works.values()]
        used = offered if uses is None else [row.use for row in uses]
        whole = replace(
            whole, stations=stations_table(list(network.stations), layout.predecessors, used, means, layout.unit)
        )
    load = layout.saturation and layout.saturation.gap / layout.gap
    measure_use = functools.partial(_server_use, layout.system, layout.replay, load, effort.seed)
    return replace(whole, server_use=measure_use if uses is None else functools.partial(list, uses))


@functools.lru_cache(maxsize=4)
def _server_use(system: System, replay: bool, load: float | None, seed: int) -> list[ServerUse]:
    layout = layout_for(system, replay, Regime(load))
    layout.is_chained = True
    run = EventRun(layout, Counting(layout, (), ()), seed)
    with working("Measuring the servers' use"):
        run.warm_up(layout.warm_up_jobs, 1)
        run.advance(max(math.ceil(USE_TASKS / (LANES * layout.tasks)), layout.warm_up_jobs), 1)
    return run.server_use()


def expected_tasks(system: System, precision: float | None, max_tasks: int, lanes: int = LANES) -> float:
    """A forecast of ``Estimate.tasks``, from the system's parameters alone; good to a factor of about three."""
    if precision is None:
        return max_tasks
    layout = laid_out(system)
    warm_up, most_jobs = _schedule(layout, 10**18, layout.warm_up_jobs)
    scv = max(law.scv for law in layout.laws)
    memory_gain = PARALLEL_GAIN if layout.is_parallel else NETWORK_GAIN
    variance = (1 + scv) / TASK_GAIN + layout.relaxation_jobs / memory_gain
    jobs = variance * (2 / precision) ** 2 / (1 + math.log(layout.size) / LOG_K_SCALE) / lanes
    jobs = min(max(jobs, warm_up, FEWEST_JOBS), most_jobs)
    return min((warm_up + jobs) * lanes * layout.tasks_per_job, max_tasks)


def least_tasks(system: System) -> float:
    """The cost of the shortest sound run: measured for as long as it warms up."""
    layout = laid_out(system)
    jobs = 2 * max(layout.warm_up_jobs, FEWEST_JOBS) * LANES
    if schedule := system.schedule:
        rates = (value for name, value in schedule.numbers.items() if name.endswith(".rate"))
        jobs += FEWEST_SCHEDULES * math.ceil(schedule.duration * max([1 / layout.gap, *rates]))
    return jobs * layout.tasks_per_job


def _checkpoints(system: System, smaller_k: Iterable[int], binned: bool) -> list[int]:
    counts = checks.listed("smaller_k", smaller_k)
    if not counts:
        return []
    if not isinstance(system, ForkJoin):
        raise InputError("smaller_k applies to a ForkJoin only, not to a network.")
    if system.extras:
        raise InputError(f"smaller_k does not go with {checks.joined(system.extras)}; simulate each K on its own.")
    if binned and len(counts) > MOST_BINNED_CHECKPOINTS:
        raise InputError(f"With quantiles or over, smaller_k may list at most {MOST_BINNED_CHECKPOINTS} values.")
    return [checks.whole("smaller_k", k, 1, system.k) for k in counts]


def _schedule(layout: Layout, max_tasks: int, warm_up: int) -> tuple[int, int]:
    """For each lane, the warm-up and the most jobs that the budget allows after it."""
    one_job_each = LANES * (layout.tasks + LOCAL_ROOM * (layout.tasks_per_job - layout.tasks))
    if max_tasks < (least := math.ceil(2 * one_job_each)):
        raise InputError(f"max_tasks must be at least {least:,} for this system, not {max_tasks:,}.")
    jobs = int(max_tasks / one_job_each)
    warm_up = min(warm_up, jobs // 2)
    return warm_up, jobs - warm_up


def _first_look(layout: Layout, goal: Goal, warm_up: int) -> int:
    """How far to take each lane before the first estimate."""
    has_tails = goal.has_tails or bool({"timed_out", "failed"} & set(layout.system.shares))
    tail_tasks = FIRST_TAIL_TASKS if goal.quantile_precision else USUAL_TAIL_TASKS if has_tails else 0
    settled = layout.fewest_jobs(has_tails)
    return math.ceil(max(warm_up, FEWEST_JOBS, settled, tail_tasks / (LANES * layout.tasks_per_job * layout.task_cost)))


def _jobs_needed(run: Run, interims: Sequence[Interim], most_jobs: int) -> int:
    """How far to take each lane next; no further than now if every estimate is as good as it will get."""
    if not run.timed_share or (run.timed_share < FEW_SUCCEED and run.tasks * run.layout.task_cost > TAIL_TASKS):
        return run.jobs
    furthest = min(MOST_GROWTH * run.jobs, most_jobs)
    shortfall = max(max(interim.mean_shortfall(run, furthest), interim.tail_shortfall) for interim in interims)
    if shortfall <= 1:
        return run.jobs
    growth = shortfall * (OVERSHOOT if shortfall < MOST_GROWTH else FROM_FAR)
    return min(math.ceil(run.jobs * min(growth, MOST_GROWTH)), most_jobs)


def _estimate(run: Run, interim: Interim, warmed_up: bool) -> Estimate:
    cold = () if warmed_up else (TOO_COLD,)
    quantiles, shares = interim.quantiles.items(), interim.shares.items()
    system = run.layout.system
    longest = system.timeout or math.inf
    mean = min(interim.mean, longest)
    interval = max(mean - interim.half_width, 0.0), min(mean + interim.half_width, longest)
    findings = run.findings(Outcome(mean, interval))
    own = (
        (*interim.mean_warnings(run.layout), *interim.tail_warnings(run.layout)) if run.timed_share else (NONE_SUCCEED,)
    )
    findings["warnings"] += (*cold, *own)
    return Estimate(
        mean=mean,
        stderr=interim.stderr,
        interval=interval,
        quantiles={level: figure.value for level, figure in quantiles},
        quantile_stderr={level: figure.stderr for level, figure in quantiles},
        quantile_intervals={level: (figure.low, figure.high) for level, figure in quantiles},
        share_over={time: figure.value for time, figure in shares},
        share_over_intervals={time: (figure.low, figure.high) for time, figure in shares},
        converged=warmed_up and interim.is_precise,
        tasks=run.tasks,
        unit=system.unit,
        curve=interim.curve,
        **findings,
    )
