"""Diagnostics: what a log cannot tell, and where the system in it breaks the model."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import special, stats

from ...models.common.arrays import Array
from ...models.measurements.values.text_columns import Column
from ...models.systems.job_tables import NO_SERVER
from ...models.systems.keys import UNLIMITED
from ..fitted_systems.findings import Findings, named
from .logs.job_graphs import LoggedJobs
from .logs.responses import Responses
from .logs.span_trees import Trees
from .measured.contention import Contention
from .measured.measured_jobs import MeasuredJobs
from .overrides import Overrides
from .regular.fitting import LEAST_DELAY, Structure, thinned
from .regular.jobs import MOST_ODD, Jobs
from .regular.models import Graph, Parallel, Regular

# Tasks slow down with load if the busier ones take this much longer, and ranks show it by this many standard errors.
LEAST_SLOWING, SLOWING_ERRORS = 0.05, 3.3
# A log may be a sample if it has under this share of a range of job numbers, or if tasks wait this long for nothing.
FEWEST_NUMBERED, MOST_IDLE_WAIT = 0.9, 0.1
MOST_UNEVEN, MOST_MISFIT = 0.1, 0.25
LEAST_TIE, MOST_RANKED = 0.3, 50_000
IF_A_SAMPLE = "If the log is a sample of the jobs, the load is understated; give the share logged with --sampled."


def note_contention(contention: Contention, overrides: Overrides, findings: Findings) -> None:
    if not contention.value or overrides.contention is not None:
        return
    low, high = contention.low.contention, contention.high.contention
    findings.warn(
        f"Tasks slow down with load: each further job in flight makes them take {_percent(contention.value)} longer "
        f"({_percent(low)} to {_percent(high)}). A shared processor does that, and so does waiting inside the logged "
        "time. "
        + ("This kind of model lacks that, so" if overrides.rules_out_jobs else "The model has that as contention. But")
        + " higher loads are likely to be worse than predicted."
    )


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def note_nesting(trees: Trees, names: list[str], findings: Findings) -> None:
    """Of a server whose tasks hold others inside them, as spans do that call another service."""
    spans, rows = trees.spans, np.flatnonzero(trees.is_task[: 4 * MOST_RANKED])
    rows = rows[np.lexsort((spans.end[rows], spans.start[rows], spans.job[rows]))][::-1]
    holds = pd.Series(spans.end[rows]).groupby(spans.job[rows]).cummin().to_numpy() < spans.end[rows]
    holding, counts = (np.bincount(spans.server[rows], each) for each in (holds, None))
    if holders := [names[server] for server in np.flatnonzero((holding >= 0.99 * counts) & (counts >= 20))]:
        findings.warn(
            f"Tasks of {named(holders)} always hold another task inside them, so their times may include a wait for "
            "it, which the model takes for work. Give --span-id and --parent-id, or the job's own span as --parent."
        )


def note_idle_waits(jobs: LoggedJobs, findings: Findings) -> None:
    is_task = (jobs.table.needs == 1) & (jobs.table.server != NO_SERVER)
    wait = float(np.sum(jobs.table.delay - jobs.lags)) / max(is_task.sum(), 1)
    if wait * is_task.sum() > MOST_IDLE_WAIT * jobs.table.time.sum():
        findings.warn(
            f"Tasks wait {findings.time(wait)} on average while their server shows a free slot, so it may have work "
            f"that the log lacks. {IF_A_SAMPLE}"
        )


def note_closed_loop(responses: Responses, findings: Findings) -> None:
    """In an open system, nothing ties the next arrival to the end of a job."""
    is_kept = responses.is_whole[:-1] & (np.diff(responses.recording) == 0)
    times, gaps = responses.time[:-1][is_kept][:MOST_RANKED], np.diff(responses.arrival)[is_kept][:MOST_RANKED]
    if len(times) < 20 or min(np.ptp(times) / times.mean(), np.ptp(gaps) / (gaps.mean() or 1)) < 1e-6:
        return
    tie = float(stats.spearmanr(times, gaps).statistic)
    # Without arrivals in the log, a queue would tie each first start to the job before.
    is_told = responses.shows_arrivals or np.mean(gaps > 1.05 * times) > 0.5
    if is_told and tie > max(LEAST_TIE, SLOWING_ERRORS / math.sqrt(len(times))):
        findings.warn(
            f"After a slow job the next one comes late (rank correlation {tie:.2f}), as when a few clients each wait "
            "for their job. The model's jobs come regardless, and queue more; predict with --clients for such a loop."
        )


def note_misfit(observed: float, modelled: float, jobs: int, findings: Findings) -> None:
    if abs(modelled - observed) > max(MOST_MISFIT, SLOWING_ERRORS / math.sqrt(jobs)) * observed:
        findings.warn(
            f"For the logged arrivals the model gives a mean of {findings.time(modelled)}, where the log has "
            f"{findings.time(observed)}. When a job comes may depend on the jobs before it, which the model leaves out."
        )


def note_measured_jobs(model: MeasuredJobs, trees: Trees, findings: Findings) -> None:
    sizes = np.bincount(trees.spans.job, trees.is_task)[np.unique(trees.spans.job)]
    if np.mean(sizes == np.median(sizes)) < 1 - MOST_ODD:
        findings.warn(
            f"The fan-out varies, from {sizes.min():,.0f} to {sizes.max():,.0f} tasks a job. The model keeps each job "
            "as it was, so it holds for this mix of jobs."
        )
    if guessed := [name for each in model.machines.values() if not each.is_known for name in each.servers]:
        findings.warn(
            f"Tasks of {named(guessed)} slow down with load, which was taken for shared cores. A wait inside the "
            "logged time looks the same. Give --cores or --concurrency if you know them."
        )
    if model.hosts:
        host = next(iter(model.hosts.values()))
        findings.warn(f"Tasks of {named(list(model.hosts))} wait for the same {model.slots[host].concurrency} slots.")
    unsure = [name for name, slots in model.slots.items() if not slots.is_certain and slots.concurrency != UNLIMITED]
    if unsure and not (model.contention.value or model.machines):
        _never_queued(f" at {named(unsure)}, so the concurrency there is", findings)


def note_regular(structure: Structure, model: Regular, contention: Contention, findings: Findings) -> None:
    if isinstance(model, Parallel):
        if not model.slots.is_certain:
            _never_queued(f", so the concurrency of {model.slots.concurrency} is", findings)
    elif unsure := [stage.name for stage in model.stages if not stage.slots.is_certain]:
        _never_queued(f" at {named(unsure)}, so the concurrency there is", findings)
    if not contention.value:
        _slower_when_busier(structure.jobs, findings)
    _delays(structure, model, findings)
    _steady_lags(structure, findings)
    if structure.jobs.is_pool:
        _uneven_picking(structure.jobs, findings)


def _never_queued(where: str, findings: Findings) -> None:
    findings.warn(
        f"No task was seen to queue{where} only a lower bound: the most tasks that ran at once. The log says "
        "nothing of what limits that server at a higher load. Give --concurrency if you know it."
    )


def _slower_when_busier(jobs: Jobs, findings: Findings) -> None:
    """Among many servers, each may slow its own tasks down while the number of jobs in flight shows nothing."""
    rows = thinned(np.arange(len(jobs)), jobs.width)
    servers, present = jobs.server[rows], jobs.present[rows]

    def over_own_mean(values: Array) -> Array:
        means = np.bincount(servers[present], values[present]) / np.maximum(np.bincount(servers[present]), 1)
        return np.where(present, values / np.where(means > 0, means, 1)[np.maximum(servers, 0)], np.nan)

    if (slowing := _slowing(over_own_mean(jobs.running[rows]), over_own_mean(jobs.work[rows]))) >= LEAST_SLOWING:
        findings.warn(
            f"Tasks slow down with load: they take {slowing:.0%} longer when more tasks are running on their server. "
            "A shared processor does that, and so does waiting inside the logged time. The model keeps each time as "
            "logged, so higher loads are likely to be worse than predicted."
        )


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


def _delays(structure: Structure, model: Regular, findings: Findings) -> None:
    if (share := structure.delay_share) < LEAST_DELAY:
        return
    is_carried = isinstance(model, Graph) or model.delays is not None
    findings.warn(
        f"Starts are staggered, or time passes outside any task: that makes up {share:.0%} of the response time. "
        + ("The model carries it as delays, which do not grow with load." if is_carried else "The model lacks it.")
        + " If the tasks are steps in a row, leave out --model." * structure.has_steps_in_a_pool
    )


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


def note_numbering(responses: Responses, job_names: Column, overrides: Overrides, findings: Findings) -> None:
    """Where the names of a log's jobs count them, gaps show a sample."""
    ids = responses.ids[responses.recording == responses.recording[-1]]
    digits = pc.replace_substring_regex(job_names.take(ids), r"^\D*", "")
    if overrides.sampled < 1 or len(ids) < 20 or not pc.all(pc.match_substring_regex(digits, r"^\d{1,9}$")).as_py():
        return
    numbers = digits.cast(pa.int64()).to_numpy()
    if (
        np.all(np.diff(numbers[:: len(ids) // 20]) > 0)
        and (share := len(ids) / (np.ptp(numbers) + 1)) < FEWEST_NUMBERED
    ):
        findings.warn(
            f"The jobs are numbered in order, but only {share:.1%} of the numbers are in the log. {IF_A_SAMPLE}"
        )


def _uneven_picking(jobs: Jobs, findings: Findings) -> None:
    counts = np.bincount(jobs.server[jobs.present])
    usual = counts.mean()
    if counts.max() - usual > max(MOST_UNEVEN * usual, -special.ndtri(1e-4 / len(counts)) * (math.sqrt(usual) + 1)):
        findings.warn(
            f"Servers are not picked evenly: {named([jobs.names[counts.argmax()]])} gets "
            f"{counts.max() / usual - 1:.0%} more tasks than its share. The model picks at random, so that server may "
            "fill up sooner than predicted."
        )
