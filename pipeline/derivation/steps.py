"""``derive``: the steps from a log to a checked system, in order."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ...models.common.html import html
from ...models.measurements.diagnostics import too_few
from ...models.measurements.options import Options, conditions
from ...models.measurements.task_logs import LogColumns, TaskLog, read_task_log
from ...models.systems.evidence import Evidence, Logged
from ...models.systems.networks import System
from . import saving
from .arrivals import arrivals_of
from .back_test import BackTest, Check, Figures, back_test
from .diagnostics import note_diagnostics
from .findings import Findings, counted
from .fitting import Structure, fitted
from .jobs import Jobs, whole_jobs
from .overrides import Overrides
from .precedence import note_nesting, precedence_of, side_by_side
from .root_spans import split_parents
from .slots import resolution, with_queueing
from .system_file import SystemFile, table_bytes
from .tasks import attempts_of, merged
from .timeline import timeline_of

READER_OPTIONS = ("where", "unit", "day_first", "header", "decimal", "encoding", "sheet", "delimiter", "records")
MOST_REPLAYED_TASKS = 5e7
LOGGED_LEVELS, FEWEST_PAST_A_LEVEL = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999), 2


@dataclass(frozen=True, eq=False)
class Derivation:
    r"""A system derived from a log, and how it compares with the log's own response times.

    Attributes:
        system: The ``ForkJoin`` or ``Network``.
        holds: The back-test's verdict, or ``None`` if there are too few jobs to tell.
        verdict: The same as a sentence.
        observed: The ``mean``, ``p50`` and ``p99`` of all the whole jobs.
        modelled: The same from a model that was fitted on the first half of them.
        held_out: For each of those figures on the second half alone: ``name``, ``observed``, ``modelled``, ``error``
            and ``chance``.
        from_first_start: Whether those response times lack a job's wait for its first start.
        counts: The log's jobs, tasks and odd rows, by kind.
        warnings: All that was decided or is uncertain.
        mapping: The system file as a mapping with whole paths, if one was written.
        files: What was written.

    Example:
        >>> from pathlib import Path
        >>> from forkcal.pipeline import derive
        >>> _ = Path("few.csv").write_text("job,host,t0,t1\n" + "".join(f"{j},a,{j},{j + 0.5}\n" for j in range(8)))
        >>> derive("few.csv", "job", "host", "t0", "t1").verdict
        'The log is too short to tell whether the model holds: it leaves 4 jobs to check on.'
    """

    system: System = field(repr=False)
    holds: bool | None
    verdict: str
    observed: Figures
    modelled: Figures
    held_out: tuple[Check, ...] = field(repr=False)
    from_first_start: bool = field(repr=False)
    counts: Mapping[str, int] = field(repr=False)
    warnings: tuple[str, ...]
    mapping: Mapping[str, Any] | None = field(default=None, repr=False)
    files: tuple[Path, ...] = ()

    def _repr_html_(self) -> str:
        rows = [[check.name, check.observed, check.modelled, f"{check.error:+.1%}"] for check in self.held_out]
        return html(self.verdict, ["held out", "observed", "modelled", "error"], rows, self.warnings)


def derive(
    log: PathLike,
    job: str,
    server: str,
    start: str,
    end: str | None = None,
    ready: str | None = None,
    out: PathLike | None = None,
    *,
    duration: str | None = None,
    failed: Any = (),
    parent: str | None = None,
    concurrency: Any = None,
    pool: int | None = None,
    wait_for: int | None = None,
    correlation: float | None = None,
    sampled: float | None = None,
    model: str = "auto",
    force: bool = False,
    seed: int = 1,
    **reading: Any,
) -> Derivation:
    """Build a system from a log with a row for each task, and back-test it against that log.

    Args:
        log: The file, in any format that ``read_sample`` reads.
        job: The column that a job's tasks share, such as a trace's id.
        server: The column that says where each task ran, or which step it was.
        start: The column of when it started to run.
        end: The column of when it ended.
        ready: The column of when it was queued, if that is logged.
        out: A YAML file for the system, which gets its data and a plot beside it. Without it nothing is written.
        duration: The column of how long a task ran, in place of ``end``.
        failed: Each ``NAME=VALUE`` that marks a failed task.
        parent: The server whose span is the job itself, or ``"none"``.
        concurrency: The tasks that a server runs at once, or a mapping from servers to that.
        pool: The number of servers, if the log does not show them all.
        wait_for: The replies that end a job.
        correlation: Spearman's, between two tasks of a job.
        sampled: The share of the jobs that were logged.
        model: ``"pooled"`` for one law, ``"joint"`` for whole rows, or ``"network"``.
        force: Writes over files that were edited, or that ``derive`` did not write.
        seed: The same seed gives the same result.
        reading: ``read_sample``'s options for the file's format, such as ``unit`` and ``where``.

    Returns:
        A ``Derivation``; read its ``verdict`` and ``warnings``.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import derive
        >>> rows = [(job, host, 10 * job, 2 + (job + host) % 2) for job in range(100) for host in (0, 1)]
        >>> pd.DataFrame(rows, columns=["job", "host", "start", "took"]).to_csv("tasks.csv", index=False)
        >>> found = derive("tasks.csv", "job", "host", "start", duration="took", unit="ms")
        >>> found.system.k, found.holds
        (2, True)
    """
    overrides = Overrides.checked(concurrency, pool, wait_for, correlation, sampled, parent, model)
    rng = np.random.default_rng(checks.whole("seed", seed, 0, 2**64))
    if (end is None) == (duration is None):
        raise InputError("Name the column of each task's end with --end, or that of its length with --duration.")
    if unknown := reading.keys() - set(READER_OPTIONS):
        raise checks.unknown("keyword", min(unknown), READER_OPTIONS)
    path = None if out is None else saving.checked_out(out, log, force)
    options = Options.checked(reading | {"start": start, "end": duration if end is None else end})
    columns = LogColumns(
        str(job), str(server), None if ready is None else str(ready), conditions(failed, "failed"), end is None
    )
    tasks = read_task_log(log, options, columns)

    findings = Findings(tasks.unit, warnings=list(tasks.notes))
    structure = _structure(tasks, overrides, rng, findings)
    jobs = structure.jobs
    found = fitted(structure, np.arange(len(jobs)), findings)
    if len(found.times) < len(jobs):
        findings.warn(f"To stay small, the model keeps the times of {len(found.times):,} jobs, spread over the log.")
    arrivals = arrivals_of(structure, found, findings)
    note_diagnostics(structure, found, tasks.job_names, findings)
    test = back_test(structure, rng)
    logged = _logged(arrivals.rate, structure.timeline.response)
    evidence = Evidence(test.holds, _verdict(test), found.busiest_slots.has_queued, (logged,))
    derivation = Derivation(
        system=dataclasses.replace(found.system(arrivals.law(found), tasks.unit), evidence=evidence),
        holds=test.holds,
        verdict=evidence.verdict,
        observed=test.observed,
        modelled=test.modelled,
        held_out=test.checks,
        from_first_start=not jobs.shows_arrivals,
        counts={"rows": len(tasks.job) + tasks.unnamed, "jobs": len(tasks.job_names), "whole_jobs": len(jobs)}
        | findings.counts,
        warnings=tuple(findings.warnings),
    )
    if path is None:
        return derivation

    from .plot import picture

    file = SystemFile(found, arrivals, evidence, tasks.unit, path.stem)
    beside = {path.with_name(name): table_bytes(times) for name, times in file.tables.items()}
    beside[path.with_suffix(".png")] = picture(test, tasks.unit)
    title = f"# Derived from {counted(len(jobs), 'job')} of {Path(log).name!r}.\n"
    saving.write_files(path, title + file.text(), beside, log, force)
    # With whole paths, the mapping can be read from any folder.
    mapping = SystemFile(found, arrivals, evidence, tasks.unit, str(path.absolute().with_suffix(""))).mapping()
    return dataclasses.replace(derivation, mapping=mapping, files=(path, *beside))


def _structure(log: TaskLog, overrides: Overrides, rng: np.random.Generator, findings: Findings) -> Structure:
    names = log.server_names
    if len(log.job) / overrides.sampled > MOST_REPLAYED_TASKS:
        raise InputError(
            f"With --sampled {overrides.sampled:g}, the log stands for more than the {MOST_REPLAYED_TASKS:,.0f} "
            "tasks that can be replayed; use a shorter stretch of it."
        )
    attempts, is_spoilt = attempts_of(log, findings)
    tick = resolution(attempts.start)
    attempts, slots = with_queueing(attempts, names, tick, overrides, findings)
    tasks, parents = split_parents(merged(attempts, findings), names, overrides.parent, tick, findings)
    if parents is not None and (own := slots[int(parents.server[0])]).is_certain and not overrides.concurrency:
        findings.warn(
            f"At most {own.concurrency} jobs run at once, and others wait for them. The model has no such limit."
        )
    jobs = whole_jobs(tasks, parents, is_spoilt, names, tick, findings)
    if tick > 0.3 * jobs.work[jobs.present].mean():
        findings.warn(f"The log's clock ticks every {findings.time(tick)}, which is too coarse for its tasks.")
    if shortage := too_few(len(jobs), 1, (), "whole jobs"):
        findings.warn(shortage)
    wait_for = _quorum(jobs, overrides, tick, findings)
    after = (
        side_by_side(jobs.width) if overrides.rules_out_network or wait_for < jobs.width else precedence_of(jobs, tick)
    )
    note_nesting(jobs, findings)
    timeline = timeline_of(jobs, after, wait_for, overrides, rng, findings)
    return Structure(jobs, timeline, after, [slots[server] for server in jobs.servers], wait_for, overrides)


def _quorum(jobs: Jobs, overrides: Overrides, tick: float, findings: Findings) -> int:
    """The tasks that a job waits for: all, unless the user or its root span says otherwise."""
    if overrides.wait_for is not None and overrides.wait_for > jobs.width:
        raise InputError(f"--wait-for is {overrides.wait_for}, but a job has only {counted(jobs.width, 'task')}.")
    if overrides.wait_for is not None or jobs.finish is None:
        return overrides.wait_for or jobs.width
    left_running = np.sum(jobs.end > jobs.finish[:, None] + 1.1 * tick, axis=1)
    # A job that needs n replies has at least n when it ends, and often no more.
    wait_for = max(jobs.width - int(np.quantile(left_running, 0.9, method="lower")), 1)
    if wait_for < jobs.width:
        findings.warn(
            f"Jobs end with tasks still running, so a job was taken to wait for {wait_for} of its {jobs.width} tasks; "
            "--wait-for changes that. If the others are cancelled, their logged times are too short."
        )
    return wait_for


def _logged(rate: float, times: Array) -> Logged:
    """With each of ``LOGGED_LEVELS`` that a few jobs lie past."""

    def rounded(time: Any) -> float:
        return float(f"{time:.4g}")

    levels = [level for level in LOGGED_LEVELS if round(len(times) * (1 - level)) >= FEWEST_PAST_A_LEVEL]
    quantiles = zip(levels, map(rounded, np.quantile(times, levels)), strict=True)
    return Logged(rate, rounded(times.mean()), tuple(quantiles))


def _verdict(test: BackTest) -> str:
    jobs = counted(len(test.observed_times), "job")
    if test.holds is None:
        return f"The log is too short to tell whether the model holds: it leaves {jobs} to check on."
    if test.holds:
        worst = max(test.judged, key=lambda check: abs(check.error))
        names = checks.joined([check.name for check in test.judged], "and")
        text = f"The model holds at the log's load: on {jobs} held out, its {names} are within {abs(worst.error):.1%}."
        chance = test.checks[0].chance
        return text + (f" So few jobs could hide an error of {chance:.0%} in the mean." if chance > 0.1 else "")
    misses = [
        f"its {check.name} is {abs(check.error):.0%} too {'high' if check.error > 0 else 'low'}"
        for check in test.judged
        if check.fails
    ]
    return f"The model does not hold: on {jobs} held out, {checks.joined(misses, 'and')}."
