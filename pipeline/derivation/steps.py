"""``derive``: the steps from a log to a checked system, in order."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...models.common import checks
from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ...models.common.html import html
from ...models.common.units import unit_named
from ...models.measurements.log_columns import LogColumns
from ...models.measurements.options import Options, conditions
from ...models.measurements.task_logs import TaskLog, read_task_log
from ...models.systems.kinds import System
from ..common.progress import working
from ..fitted_systems.data_tables import table_bytes
from ..fitted_systems.figure_checks import Check
from ..fitted_systems.findings import Findings, counted, handy_unit
from ..fitted_systems.saving import Destination
from . import diagnostics
from .judging.back_test import BackTest, Figures, back_test
from .judging.replays import Model, modelled_times
from .logs.captures import captures, stated_share
from .logs.critical_path import critical_shares
from .logs.responses import Responses
from .modelling import Modelled, modelled
from .overrides import Overrides
from .result import verdicts
from .result.arrivals import arrivals_of, rate_of
from .result.binding import binding_of
from .result.system_file import SystemFile
from .result.verdicts import LogFigures

READER_OPTIONS = ("where", "unit", "day_first", "header", "decimal", "encoding", "sheet", "delimiter", "records")
# A log is at another load than the busiest if that has this many times its rate.
OTHER_LOAD = 1.1
# `counts` has these for every kind of model.
ALWAYS_COUNTED = ("retries", "odd_jobs", "empty_jobs", "early_tasks")


@dataclass(frozen=True, eq=False)
class Derivation:
    r"""A system derived from logs, and how it compares with their own response times.

    Attributes:
        system: The ``ForkJoin``, ``Network`` or ``Workload``.
        holds: The back-test's verdict, or ``None`` if there are too few jobs to tell.
        verdict: The same as a sentence.
        observed: The ``mean``, ``p50`` and ``p99`` of all the whole jobs.
        modelled: The same from the system, for the logged arrivals.
        held_out: For each of those figures, ``name``, ``observed``, ``modelled``, ``error`` and ``chance``, on jobs
            that the test's model was not fitted on: the busiest log, or the second half of the only one.
        from_first_start: Whether those response times lack a job's wait for its first start.
        counts: The log's jobs, tasks and odd rows, by kind.
        warnings: All that was decided or is uncertain.
        mapping: The system file as a mapping with whole paths, if one was written.
        files: What was written.
        logs: For each log, from the lightest: its ``name``, ``rate``, ``observed`` and ``modelled``.
        critical_path: A DataFrame of each server's share of the time of ``typical`` jobs, and of the ``slowest`` 1%,
            in the busiest log.
        contention_interval: The 95% interval of the contention, if there were jobs enough to estimate it.
        second_rate: Where no forecast was tested, the rate at which a second log would settle most.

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
    logs: tuple[LogFigures, ...] = field(default=(), repr=False)
    critical_path: pd.DataFrame | None = field(default=None, repr=False)
    contention_interval: tuple[float, float] | None = field(default=None, repr=False)
    second_rate: float | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        rows = [[check.name, check.observed, check.modelled, f"{check.error:+.1%}"] for check in self.held_out]
        return html(self.verdict, ["held out", "observed", "modelled", "error"], rows, self.warnings)


@working("Deriving the model")
def derive(
    log: PathLike | Sequence[PathLike],
    job: str | None = None,
    server: str | None = None,
    start: str | None = None,
    end: str | None = None,
    ready: str | None = None,
    out: PathLike | None = None,
    *,
    duration: str | None = None,
    span_id: str | None = None,
    parent_id: str | None = None,
    machine: str | None = None,
    start_unit: str | None = None,
    failed: Any = (),
    parent: str | None = None,
    concurrency: Any = None,
    cores: Any = None,
    pool: int | None = None,
    wait_for: int | None = None,
    correlation: float | None = None,
    contention: float | None = None,
    sampled: float | None = None,
    model: str = "auto",
    force: bool = False,
    seed: int = 1,
    **reading: Any,
) -> Derivation:
    """Build a system from logs with a row for each task or span, and test it against them.

    Args:
        log: A file in any format that ``read_sample`` reads, or a folder of such files; or a list of such logs, at
            different rates. A JSON export of Jaeger, Zipkin or OpenTelemetry needs no column to be named, and nor
            does a table whose columns have plain names.
        job: The column that a job's tasks share, such as a trace's id.
        server: The column that says where each task ran, or which step it was.
        start: The column of when it started to run.
        end: The column of when it ended.
        ready: The column of when it was queued, if that is logged.
        out: A YAML file for the system, which gets its data and a plot beside it. Without it nothing is written.
        duration: The column of how long a task ran, in place of ``end``.
        span_id: The column of a span's own id, for a log of trees.
        parent_id: The column of its parent's.
        machine: The column of the machine that each task ran on.
        start_unit: The unit of the timestamps, where it is not that of the durations.
        failed: Each ``NAME=VALUE`` that marks a failed task.
        parent: The server whose span is the job itself, or ``"none"``.
        concurrency: The tasks that a server runs at once, or a mapping from servers to that.
        cores: A mapping from machines or servers to their cores, in place of an estimate.
        pool: The number of servers, if the log does not show them all.
        wait_for: The replies that end a job.
        correlation: Spearman's, between two tasks of a job.
        contention: The slowdown for each further job in flight, in place of an estimate.
        sampled: The share of the jobs that were logged, in place of any that an export states.
        model: ``"pooled"`` for one law, ``"joint"`` for whole rows, ``"network"``, or ``"jobs"`` for a ``Workload``.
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
    overrides = Overrides.checked(concurrency, pool, wait_for, correlation, sampled, parent, model, contention, cores)
    rng = np.random.default_rng(checks.whole("seed", seed, 0, 2**64))
    paths = _paths(log)
    if unknown := reading.keys() - set(READER_OPTIONS):
        raise checks.unknown("keyword", min(unknown), READER_OPTIONS)
    given = {"job": job, "server": server, "start": start, "end": end, "duration": duration, "ready": ready}
    given |= {"span": span_id, "parent": parent_id, "machine": machine}
    named = {role: str(column) for role, column in given.items() if column is not None}
    own_unit = None if start_unit is None else unit_named(start_unit)
    columns = LogColumns(**named, failed=conditions(failed, "failed"), start_unit=own_unit)
    destination = None if out is None else Destination(out, "derive", paths, force)
    options = Options.checked(reading)
    names, logs, findings = captures(paths, lambda own: read_task_log(own, options, columns))
    if parent is not None and logs[0].ids:
        raise InputError("--parent is for a log with no ids; in a tree, the root span is the one that has no parent.")
    if sampled is None:
        overrides = dataclasses.replace(overrides, sampled=stated_share(logs, findings))

    unit = logs[0].unit
    found = modelled(logs, overrides, rng, findings)
    responses = found.responses
    recordings = [responses.only(responses.recording == number) for number in range(len(logs))]
    rates = [rate_of(each, overrides.sampled) for each in recordings]
    arrivals = arrivals_of(recordings[-1], overrides.sampled, found.model, findings)
    test, tested, lower_rate = _tested(found, logs, recordings, rates, overrides, rng)

    def compared(model: Model) -> tuple[tuple[LogFigures, ...], Figures]:
        """Each log's figures, and the model's for all the logs together."""
        times = [modelled_times(model, each, overrides.sampled, rng) for each in recordings]
        observed, fewest = (Figures.of(each.times) for each in recordings), min(map(len, times))
        rows = tuple(map(LogFigures, names, rates, observed, map(Figures.of, times)))
        return rows, Figures.of(np.hstack([each[:fewest] for each in times]))

    shown_unit = handy_unit(float(responses.times.mean()), unit)
    logged = [verdicts.logged(rate, each.times) for rate, each in zip(rates, recordings, strict=True)]
    evidence = verdicts.evidence_of(found, test, logged, lower_rate, unit, shown_unit)
    if findings.seems_sampled and sampled is None:
        findings.warn(verdicts.SAMPLE)
        evidence = dataclasses.replace(evidence, holds=False, verdict=verdicts.SAMPLE, forecast_errors=())
    second_rate = verdicts.telling_rate(found.model, rates[-1]) if lower_rate is None else None
    by_log, together = compared(found.model)
    if test.holds is not False:
        diagnostics.note_misfit(Figures.of(responses.times).mean, together.mean, len(responses.times), findings)
    contention_ends = found.contention.low.contention, found.contention.high.contention
    system = found.model.system(arrivals.law(found.model), unit)
    evidence = dataclasses.replace(evidence, binding=binding_of(system, by_log, recordings, findings))
    derivation = Derivation(
        system=dataclasses.replace(system, evidence=evidence),
        holds=evidence.holds,
        verdict=evidence.verdict + (verdicts.untested(second_rate, unit) if second_rate and evidence.holds else ""),
        observed=Figures.of(responses.times),
        modelled=together,
        held_out=test.checks,
        from_first_start=not responses.shows_arrivals,
        counts={
            "rows": sum(len(tasks.job) + tasks.unnamed for tasks in logs),
            "jobs": sum(len(tasks.job_names) for tasks in logs),
            "whole_jobs": len(responses.times),
        }
        | dict.fromkeys(ALWAYS_COUNTED, 0)
        | findings.counts,
        warnings=tuple(findings.warnings),
        logs=by_log,
        critical_path=critical_shares(found.graphs, np.isin(found.graphs.ids, recordings[-1].ids)),
        contention_interval=contention_ends if found.contention.others else None,
        second_rate=second_rate,
    )
    if destination is None:
        return derivation

    from .result.plot import picture

    path = destination.path
    file = SystemFile(found.model, arrivals, evidence, unit, path.stem)
    tables = {name: table_bytes(times) for name, times in file.tables.items()}
    plot = picture(test, compared(tested)[0] if lower_rate else (), unit)
    title = f"# Derived from {counted(len(responses.times), 'job')} of {checks.first_few(list(map(repr, names)), 5)}.\n"
    files = destination.write(title + file.text(), tables, plot)
    # With whole paths, the mapping can be read from any folder.
    mapping = SystemFile(found.model, arrivals, evidence, unit, str(path.absolute().with_suffix(""))).mapping()
    return dataclasses.replace(derivation, mapping=mapping, files=files)


def _paths(log: Any) -> list[Path]:
    given = [log] if isinstance(log, str | os.PathLike) else checks.listed("log", log)
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError(f"log must be a path, or a list of one or more, not {checks.shown(log)}.")
    paths = [Path(each).expanduser() for each in given]
    if len({each.resolve() for each in paths}) < len(paths):
        raise InputError("A log is given twice; a model cannot be tested on jobs that it was fitted on.")
    return paths


def _tested(
    found: Modelled,
    logs: Sequence[TaskLog],
    recordings: Sequence[Responses],
    rates: Sequence[float],
    overrides: Overrides,
    rng: np.random.Generator,
) -> tuple[BackTest, Model, float | None]:
    """The test, the model that it is of, and for a forecast the highest rate that this was fitted at."""
    busiest, lower = recordings[-1], [place for place, rate in enumerate(rates) if OTHER_LOAD * rate < rates[-1]]
    is_judged = busiest.is_whole
    if len(logs) == 1:
        is_fitted = is_judged & (np.cumsum(is_judged) <= is_judged.sum() // 2)
        model, is_judged = found.refit(busiest.ids[is_fitted]), is_judged & ~is_fitted
    else:
        # Even the kind of model, and its limits, must come from the other logs alone.
        others = [logs[place] for place in lower] or logs[:-1]
        model = modelled(others, overrides, rng, Findings(None)).model
    test = back_test(model, busiest, is_judged, overrides.sampled, rng)
    return test, model, max((rates[place] for place in lower), default=None)
