"""Two systems on common random numbers: each meets the same jobs, so that little but their difference is left."""

import math
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array
from ...models.common.checks import figure_label
from ...models.systems.kinds import System
from ...models.systems.outcomes import Outcome
from .control_variates import controlled_shifts
from .counting import Counting
from .events.run import EventRun, event_layout
from .replications import LANES
from .stopping import T_VALUE

# The runs go on until each ratio's half-width is within the first share of its distance from 1, or within the second;
# from the first of these numbers of tasks in each system, up to the second.
OF_THE_CHANGE, OF_THE_FIGURE, FIRST_TASKS, MOST_TASKS = 0.1, 0.002, 4e5, 1e7
# A quantile's slope is taken between the times that so many times more, and fewer, jobs pass.
SLOPE_REACH = 1.5


def paired(
    before: System, after: System, levels: Sequence[float], seed: int, workers: int, replays: Sequence[bool]
) -> dict[str, Outcome]:
    """By figure, after over before; and for ``failed``, after less before."""
    layouts = [event_layout(system, replay) for system, replay in zip((before, after), replays, strict=True)]
    # A replication must be the same stretch of the same jobs in both.
    is_chained = any(layout.is_chained for layout in layouts)
    for layout in layouts:
        layout.is_chained = is_chained
    runs = [EventRun(layout, Counting(layout, levels, ()), seed) for layout in layouts]
    tasks = LANES * max(layout.tasks_per_job for layout in layouts)
    jobs = math.ceil(max(FIRST_TASKS / tasks, *(layout.fewest_jobs(bool(levels)) for layout in layouts)))
    for run in runs:
        run.warm_up(max(layout.warm_up_jobs for layout in layouts), workers)
    while True:
        for run in runs:
            run.advance(jobs - run.jobs, workers)
        found = {figure_label(level): _ratio(runs, level) for level in (None, *levels)}
        shortfall = max(map(_shortfall, found.values()))
        if not shortfall > 1 or jobs * tasks >= MOST_TASKS:
            break
        jobs = math.ceil(min(jobs * max(shortfall**2, 2), MOST_TASKS / tasks))
    failed = np.subtract(*(run.totals("failed") / run.totals("ended") for run in reversed(runs)))
    change = float(failed.mean())
    reach = T_VALUE * float(failed.std(ddof=1)) / math.sqrt(LANES)
    return found | {"failed": Outcome(change, (change - reach, change + reach))}


def _ratio(runs: Sequence[EventRun], level: float | None) -> Outcome:
    (first, ours), (second, theirs) = (_mean(run) if level is None else _quantile(run, level) for run in runs)
    controls = np.array([control.departures for run in runs for control in run.controls()])
    shifts, errors = controlled_shifts((theirs - ours)[None], controls[None])
    ratio = second / first * math.exp(shifts[0])
    factor = math.exp(T_VALUE * errors[0])
    return Outcome(ratio, (ratio / factor, ratio * factor))


def _shortfall(ratio: Outcome) -> float:
    assert ratio.interval
    return (ratio.interval[1] - ratio.value) / max(OF_THE_CHANGE * abs(ratio.value - 1), OF_THE_FIGURE)


def _mean(run: EventRun) -> tuple[float, Array]:
    """And by replication, its part in the figure's error, as a share of the figure."""
    times, jobs = run.timed_totals()
    mean = float(times.sum() / jobs.sum())
    return mean * run.layout.unit, (times / mean - jobs) / jobs.mean()


def _quantile(run: EventRun, level: float) -> tuple[float, Array]:
    seen, share = run.exceedances(), 1 - level
    logs = -np.log(np.maximum(seen.job_share, 1e-300))
    shares = np.array([min(share * SLOPE_REACH, (1 + share) / 2), share, share / SLOPE_REACH])
    places = np.interp(-np.log(shares), logs, np.arange(len(logs)))
    times = np.interp(places, np.arange(len(logs)), seen.reached)
    low, time, high = np.minimum(times, run.layout.system.timeout or np.inf)
    edge, part = divmod(min(places[1], len(logs) - 1.001), 1)
    past = (1 - part) * seen.jobs[int(edge)] + part * seen.jobs[int(edge) + 1]
    return float(time), (past / past.mean() - 1) * math.log(high / low) / math.log(shares[0] / shares[2])
