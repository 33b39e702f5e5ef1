"""Running a system through its schedule until its figures are as precise as was asked."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ....models.common.errors import InputError, OverloadError
from ....models.common.units import rate_text
from ....models.systems.kinds import System, takes_any_load
from ...common.progress import working
from ..estimates import Estimate
from ..events.lanes import MAX_PROCESSES
from ..events.run import event_layout
from ..stopping import MOST_GROWTH, OVERSHOOT, Goal
from .groups import Group, Health, Shared
from .phases import Phases
from .tallies import FAILED
from .timeline import Results

# There are the first number of groups; or the second, if a run of each would take more than so many tasks.
GROUPS, FEWEST_GROUPS, CHEAP_TASKS = 32, 8, 2e6
# Where no precision is asked for: that of the mean, and of a quantile; and the tasks that a timeline is worth anyway.
PRECISION, QUANTILE_PRECISION, FEWEST_TASKS = 0.02, 0.04, 1e6
# Each window's share of failures is placed within this, or within a rough goal's own precision.
FAILED_REACH = 0.02
# The starting state's health is told by so many jobs.
HEALTH_JOBS = 3000
# A cycle is steady once the backlog at its start has grown by less than this share while the cycles doubled.
SETTLED, MOST_DOUBLINGS = 0.02, 12
# A run's set-up, or a change, costs about as much as so many tasks.
SET_UP_TASKS, CHANGE_TASKS = 3000, 300


def follow(
    system: System, goal: Goal, seed: int, workers: int, max_tasks: int, replay: bool, is_usual: bool
) -> Estimate:
    """With ``is_usual``, the goal's precisions are nobody's wish, and give way to those for a timeline."""
    assert system.schedule
    phases = Phases(system, event_layout(dataclasses.replace(system, schedule=None), replay))
    shared, layout = Shared(phases, seed), phases.steady
    is_rough = bool(goal.precision and goal.precision > PRECISION)
    if is_usual:
        tails = max(goal.quantile_precision or 0, QUANTILE_PRECISION) if goal.levels else None
        goal = dataclasses.replace(goal, precision=max(goal.precision or 0, PRECISION), quantile_precision=tails)
    jobs = float(phases.arrivals_by(phases.edges[-1:])[0])
    if not jobs:
        raise InputError("No job arrives during the schedule.")
    run_tasks = layout.tasks_per_job * (jobs + shared.warm_up * layout.unit / layout.gap * (not system.schedule.repeat))
    if (least := math.ceil(FEWEST_GROUPS * run_tasks * (1 + system.schedule.repeat))) > max_tasks:
        raise InputError(f"This schedule takes at least {least:,} tasks, past max_tasks of {max_tasks:,}; shorten it.")
    count = GROUPS if GROUPS * run_tasks <= min(CHEAP_TASKS, max_tasks / 2) else FEWEST_GROUPS
    groups = [Group(shared, number) for number in range(count)]

    def tasks() -> int:
        return int(layout.tasks_per_job * sum(group.runner.jobs for group in groups))

    with (
        ThreadPoolExecutor(workers) as pool,
        working(lambda: f"Simulating: {sum(each.runs for each in groups):,} runs so far"),
    ):

        def each_group(work: Callable[[Group], Any]) -> list[Any]:
            try:
                # Short runs are mostly Python's work, for which threads only wait on each other.
                return list((pool.map if workers > 1 and run_tasks > 3 * SET_UP_TASKS else map)(work, groups))
            except BaseException:
                shared.is_stopped.set()
                raise

        if system.schedule.repeat:
            _settle(shared, groups, each_group, jobs)
        else:
            shared.health = _health(groups)
        overhead = CHANGE_TASKS * (len(phases.during) - 1) + SET_UP_TASKS * (not system.schedule.repeat)
        most = max(int((max_tasks - tasks()) / (count * run_tasks)), 1)
        runs = (
            math.ceil(FEWEST_TASKS / (1 + 4 * is_rough) / (count * (run_tasks + overhead)))
            if goal.has_precision
            else most
        )
        while (runs := min(runs, most)) > groups[0].runs:
            if not all(each_group(lambda group, wanted=runs: _run_to(group, wanted))):  # type: ignore[misc]
                raise _overloaded(phases)
            results = Results(shared, groups, goal)
            found = results.estimate(tasks())
            if (shortfall := _shortfall(results, found, is_rough)) > 1:
                runs = math.ceil(runs * min(OVERSHOOT * shortfall, MOST_GROWTH))
    is_converged = shortfall <= 1 or not goal.has_precision
    warnings = _warnings(groups, found, is_converged or not goal.is_firm)
    return dataclasses.replace(found, windows=results.timeline(), converged=is_converged, warnings=warnings)


def _run_to(group: Group, runs: int) -> bool:
    if group.phases.schedule.repeat:
        return group.run_cycles(runs - group.runs, True)
    while group.runs < runs:
        group.run_once()
    return True


def _health(groups: Sequence[Group]) -> Health:
    ends = [groups[0].warmed_up(keeps_jobs=True)]
    while sum(map(len, ends)) < HEALTH_JOBS and len(ends) < HEALTH_JOBS:
        ends.append(groups[0].warmed_up(keeps_jobs=True))
    return Health.of(np.concatenate(ends))


def _settle(shared: Shared, groups: Sequence[Group], each_group: Callable[..., list[Any]], jobs: float) -> None:
    """Run cycles until they are alike. An ``OverloadError`` if each leaves a longer backlog."""
    phases = shared.phases
    system, load = phases.steady.system, jobs / (phases.schedule.duration * phases.mean_capacity() or 1e-300)
    sheds = takes_any_load(system) or "failed" in system.shares
    if load >= 1 and not sheds:
        raise _overloaded(phases)
    relaxation = 0 if sheds else (1 - math.sqrt(load)) ** -2
    cycles, before = math.ceil(max(shared.warm_up / phases.duration, 3 * relaxation / jobs)), None
    for doubling in range(MOST_DOUBLINGS):
        if not all(each_group(lambda group, more=cycles: group.run_cycles(more, False))):
            break
        held = np.array([group.runner.clock["held"] for group in groups], float)
        growth = held - (0 if before is None else before)
        if growth.mean() <= SETTLED * held.mean() + 2 * growth.std() / math.sqrt(len(groups)):
            return
        before, cycles = held, cycles * (2 if doubling else 1)
    raise _overloaded(phases)


def _overloaded(phases: Phases) -> OverloadError:
    rate = phases.schedule.mean_rate(1 / phases.steady.gap)
    return OverloadError(
        "The system is overloaded: each cycle of its schedule leaves a longer backlog than the last, at a mean rate of "
        f"{rate_text(rate, phases.system.unit)}."
    )


def _shortfall(results: Results, found: Estimate, is_rough: bool) -> float:
    """By what factor the runs are too few."""
    goal, reaches = results.goal.eased(found.mean, found.quantiles), [0.0]
    if goal.precision:
        reaches.append((found.interval[1] - found.mean) / (goal.precision * found.mean or 1))
    if goal.quantile_precision:
        for level, (low, high) in found.quantile_intervals.items():
            # A quantile that falls between healthy and collapsed runs stays unsure, however many there are.
            is_gap = high > 2 * low and math.isfinite(high) and results.runs.sum() > 1000
            reaches.append(0 if is_gap else (high - low) / (2 * goal.quantile_precision * found.quantiles[level] or 1))
    if found.failed and not is_rough and goal == results.goal:
        shares = (window.share(FAILED) for window in results.windows)
        reaches += [
            max(each.interval[1] - each.value, each.value - each.interval[0]) / FAILED_REACH
            for each in shares
            if each.interval
        ]
    return float(np.nanmax(reaches)) ** 2


def _warnings(groups: Sequence[Group], found: Estimate, is_enough: bool) -> tuple[str, ...]:
    warnings, runs = [], sum(group.runs for group in groups)
    if overflows := sum(group.overflows for group in groups):
        warnings.append(
            f"In {overflows:,} of {runs:,} runs the system collapsed: its backlog never ended, or passed the limit of "
            f"{MAX_PROCESSES:,} jobs and tasks. The jobs that it left count as failed."
        )
    if not is_enough:
        warnings.append(f"The budget ended after {runs:,} runs, short of the precision; raise max_tasks (--max-tasks).")
    return tuple(warnings)
