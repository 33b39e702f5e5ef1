"""Diagnostics: what a log cannot tell, and where the system in it breaks the model."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import special, stats

from ...models.common.arrays import Array
from ...models.measurements.values.text_columns import Column
from .findings import Findings, named
from .fitting import LEAST_DELAY, Structure, thinned
from .jobs import Jobs
from .kinds import Graph, Model, Parallel

# Tasks slow down with load if the busier ones take this much longer, and ranks show it by this many standard errors.
LEAST_SLOWING, SLOWING_ERRORS = 0.05, 3.3
# A log may be a sample if it has under this share of a range of job numbers, or if tasks wait this long for nothing.
FEWEST_NUMBERED, MOST_IDLE_WAIT = 0.9, 0.1
MOST_UNEVEN = 0.1


def note_diagnostics(structure: Structure, model: Model, job_names: Column, findings: Findings) -> None:
    _never_queued(model, findings)
    _slower_when_busier(structure, findings)
    _delays(structure, model, findings)
    _steady_lags(structure, findings)
    if structure.overrides.sampled == 1:
        _sample(structure, job_names, findings)
    if structure.jobs.is_pool:
        _uneven_picking(structure.jobs, findings)


def _never_queued(model: Model, findings: Findings) -> None:
    if isinstance(model, Parallel):
        where = "" if model.slots.is_certain else f", so the concurrency of {model.slots.concurrency} is"
    else:
        names = [stage.name for stage in model.stages if not stage.slots.is_certain]
        where = f" at {named(names)}, so the concurrency there is" if names else ""
    if where:
        findings.warn(
            f"No task was seen to queue{where} only a lower bound: the most tasks that ran at once. The log says "
            "nothing of what limits that server at a higher load. Give --concurrency if you know it."
        )


def _slower_when_busier(structure: Structure, findings: Findings) -> None:
    """Under the model, a task's time has nothing to do with what it finds when it starts."""
    jobs = structure.jobs
    rows = thinned(np.arange(len(jobs)), jobs.width)
    servers, present = jobs.server[rows], jobs.present[rows]

    def over_own_mean(values: Array) -> Array:
        means = np.bincount(servers[present], values[present]) / np.maximum(np.bincount(servers[present]), 1)
        return np.where(present, values / np.where(means > 0, means, 1)[np.maximum(servers, 0)], np.nan)

    times = over_own_mean(jobs.work[rows])
    # A hidden arrival is drawn from the times that followed it, so the first start is used instead.
    ended = np.searchsorted(np.sort(jobs.arrival + structure.timeline.response), jobs.arrival[rows], "right")
    tests = {
        "tasks are running on their server": (over_own_mean(jobs.running[rows]), times),
        "jobs are in progress": ((rows - ended)[:, None], np.nanmean(times, axis=1, keepdims=True)),
    }
    for what, (busyness, lengths) in tests.items():
        if (slowing := _slowing(busyness, lengths)) >= LEAST_SLOWING:
            return findings.warn(
                f"Tasks slow down with load: they take {slowing:.0%} longer when more {what}. A shared processor does "
                "that, and so does waiting inside the logged time. The model keeps each time as logged, so higher "
                "loads are likely to be worse than predicted."
            )
    return None


def _slowing(busyness: Array, times: Array) -> float:
    """How much longer the busier tasks take than the rest; 0 if chance may explain it. A row holds one job's tasks."""
    present = np.isfinite(times)
    is_busy = present & (busyness > np.median(busyness[present]))
    is_quiet = present & ~is_busy
    if min(is_busy.sum(), is_quiet.sum()) < 10:
        return 0.0
    scores = np.zeros(times.shape)
    scores[present] = (stats.rankdata(times[present]) - 0.5) / present.sum() - 0.5
    by_job = (scores * (is_busy - is_busy.sum() / present.sum())).sum(axis=1)
    if by_job.sum() <= SLOWING_ERRORS * math.sqrt(len(by_job)) * by_job.std():
        return 0.0
    return float(times[is_busy].mean() / max(float(times[is_quiet].mean()), 1e-3) - 1)


def _delays(structure: Structure, model: Model, findings: Findings) -> None:
    if (share := structure.delay_share) < LEAST_DELAY:
        return
    is_carried = isinstance(model, Graph) or model.delays is not None
    findings.warn(
        f"Starts are staggered, or time passes outside any task: that makes up {share:.0%} of the response time. "
        + ("The model carries it as delays, which do not grow with load." if is_carried else "The model lacks it.")
        + (" If the tasks are steps in a row, give the step's name as --server." if _are_steps(structure.jobs) else "")
    )


def _are_steps(jobs: Jobs) -> bool:
    return jobs.is_pool and float(np.mean(np.nanmax(jobs.start, axis=1) >= np.nanmin(jobs.end, axis=1))) > 0.99


def _steady_lags(structure: Structure, findings: Findings) -> None:
    """A clock that is ahead looks like a delay that never varies."""
    jobs, timeline = structure.jobs, structure.timeline
    rows = thinned(np.arange(len(jobs)), jobs.width)
    servers, delays = jobs.server[rows].ravel() + 1, timeline.delay[rows].ravel()
    sizes = np.maximum(np.bincount(servers), 1)
    means = np.bincount(servers, delays) / sizes
    spreads = np.sqrt(np.bincount(servers, (delays - means[servers]) ** 2) / sizes)
    is_steady = ((means > 0.25 * timeline.response.mean()) & (spreads < 0.2 * means) & (sizes >= 10))[1:]
    if is_steady.any():
        findings.warn(
            f"Tasks of {named([jobs.names[server] for server in np.flatnonzero(is_steady)])} always start about "
            f"{findings.time(means[1:][is_steady].max())} late. If that is clocks that disagree, and no true delay, "
            "the response times here are too long; correct the log."
        )


def _sample(structure: Structure, job_names: Column, findings: Findings) -> None:
    remedy = "If the log is a sample of the jobs, the load is understated; give the share logged with --sampled."
    share, wait = _numbered_share(structure.jobs, job_names), structure.timeline.idle_wait
    if share < FEWEST_NUMBERED:
        findings.warn(f"The jobs are numbered in order, but only {share:.1%} of the numbers are in the log. {remedy}")
    elif wait > MOST_IDLE_WAIT * structure.jobs.work.mean():
        findings.warn(
            f"Tasks wait {findings.time(wait)} on average while their server shows a free slot, so it may have work "
            f"that the log lacks. {remedy}"
        )


def _numbered_share(jobs: Jobs, job_names: Column) -> float:
    """The share of a range of whole numbers that the jobs' names fill, if they count the jobs; else 1."""
    digits = pc.replace_substring_regex(job_names, r"^\D*", "")
    if len(jobs) < 20 or not pc.all(pc.match_substring_regex(digits, r"^\d{1,9}$")).as_py():
        return 1.0
    numbers = digits.cast(pa.int64()).to_numpy()
    in_order = numbers[jobs.ids[:: len(jobs) // 20]]
    return min(len(numbers) / (np.ptp(numbers) + 1), 1.0) if np.all(np.diff(in_order) > 0) else 1.0


def _uneven_picking(jobs: Jobs, findings: Findings) -> None:
    counts = np.bincount(jobs.server[jobs.present])
    usual = counts.mean()
    if counts.max() - usual > max(MOST_UNEVEN * usual, -special.ndtri(1e-4 / len(counts)) * (math.sqrt(usual) + 1)):
        findings.warn(
            f"Servers are not picked evenly: {named([jobs.names[counts.argmax()]])} gets "
            f"{counts.max() / usual - 1:.0%} more tasks than its share. The model picks at random, so that server may "
            "fill up sooner than predicted."
        )
