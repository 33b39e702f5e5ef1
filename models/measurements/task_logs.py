"""A table with a row for each task: whose it was, where it ran, and when."""

import dataclasses
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.units import SECONDS
from . import names
from .choosing import Columns, instant_columns
from .filters import equals, kept_cells
from .log_columns import LogColumns, unit_in
from .names import Meaning, meaning
from .options import Condition, Options
from .readers.detection import open_source, open_trace_export
from .readers.folders import FolderSource, files_in, opened, skipped_note
from .readers.source import Source
from .readers.span_ids import in_lower_case, trace_ids
from .readers.span_tables import SpanSource
from .readers.trace_exports import CLIENT, CONSUMER
from .values import amounts
from .values.text_columns import Column, stacked
from .values.timestamps import epoch_unit, instants, joined

MAX_TASKS = 30_000_000
# By the last word of a column's name, the cells that mark a failed task.
_STATES = r"fail|err|time.?out|timed|cancel|abort|kill|exceed|unavailable|denied|^ko$|^false$|^[45]\d\d$"
_FAILURES = {
    **dict.fromkeys(("status", "state", "result", "outcome", "code"), _STATES),
    **dict.fromkeys(("success", "succeeded", "ok"), r"^(false|no|0)$"),
    **dict.fromkeys(("error", "failed", "failure"), r"^(true|yes|1)$|[a-z]{6}"),
    **dict.fromkeys(("exit", "exitcode"), r"^-?[1-9]"),
}
# Epoch times outside these years are taken to count from some other start, if the user gave a unit.
EPOCH_YEARS = (1995, 2050)
# So are those under which the tasks would fill less than this share of the log's time.
LEAST_BUSY = 1e-5
# What logs write for the parent of a span that has none.
_NO_PARENT = r"(?i)^(|0+|-1?|null|none|nil|nan|n/?a|<na>)$"


class SpanIds(NamedTuple):
    """For each row, numbers for its own id and its parent's. ``is_top`` marks those that name no parent."""

    own: np.ndarray
    parent: np.ndarray
    is_top: np.ndarray
    is_client: np.ndarray
    is_detached: np.ndarray  # whether its parent does not wait for it


@dataclass(frozen=True, eq=False)
class TaskLog:
    """An entry for each row. Jobs and servers are numbered, times count from one instant, and NaN marks a gap."""

    job: np.ndarray
    server: np.ndarray
    start: Array
    end: Array
    ready: Array | None
    failed: np.ndarray
    operation: np.ndarray  # a number for its name, the same in every log; 0 if there is none
    rows: np.ndarray
    job_names: Column
    server_names: list[str]
    machines: dict[str, str]  # by server, for those that the log shows on one
    unit: str | None
    origin: float  # that instant, on the log's own clock
    sampled: float | None  # the share of the jobs that the log says it has
    unnamed: int  # the rows that were left out for want of a job or a server
    notes: tuple[str, ...]
    ids: SpanIds | None
    has_durations: bool
    # Given two lists of entries, whether each pair has the same text in every column of the file.
    are_copies: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def of_jobs(self, is_kept: np.ndarray) -> "TaskLog":
        entries = np.flatnonzero(is_kept[self.job])
        columns = {
            name: getattr(self, name)[entries] for name in ("server", "start", "end", "failed", "operation", "rows")
        }
        return dataclasses.replace(
            self,
            job=(np.cumsum(is_kept, dtype=np.int32) - 1)[self.job[entries]],
            job_names=self.job_names.filter(is_kept),
            ready=None if self.ready is None else self.ready[entries],
            ids=self.ids and SpanIds(*(each[entries] for each in self.ids)),
            are_copies=lambda first, second: self.are_copies(entries[first], entries[second]),
            **columns,
        )


def _open(paths: Sequence[Path], options: Options, wanted: LogColumns) -> tuple[Source, LogColumns]:
    """The files and folders as one table, and its columns."""
    files = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    source: Source
    if wanted.may_be_of_export and (exports := opened(files, lambda file: open_trace_export(file, options))):
        source = SpanSource(paths[0], list(exports.values()), dataclasses.replace(options, unit="ns"))
        source.notes += skipped_note(file for file in files if file not in exports)
        failed = wanted.failed or [Condition("error", True, "true")]
        columns = LogColumns("trace", wanted.server or "server", "start_ns", "end_ns", span="span", parent="parent")
        return source, dataclasses.replace(columns, failed=failed, machine=wanted.machine or "machine")
    tables = opened(files, lambda file: open_source(file, options))
    if not tables:
        raise InputError(f"{paths[0]} has no table of tasks.")
    source = tables[max(tables, key=lambda file: len(tables[file].preview))]
    wanted = wanted.completed(source)
    if len(files) > 1 or paths[0].is_dir():
        job = source.names[source.index_of(str(wanted.job), "--job")]
        tables = {file: table for file, table in tables.items() if job in table.names}
        source = FolderSource(paths[0], list(tables.values()))
        source.notes += skipped_note(file for file in files if file not in tables)
    if options.unit is None:
        start_unit = wanted.start_unit or unit_in(wanted.start)
        wanted = dataclasses.replace(wanted, start_unit=start_unit)
        source.options = dataclasses.replace(source.options, unit=unit_in(wanted.duration or wanted.end))
    return source, wanted


def read_task_log(paths: Sequence[Path], options: Options, wanted: LogColumns) -> TaskLog:
    source, wanted = _open(paths, options, wanted)
    clocks, has_durations = _time_columns(source, wanted)
    flags = {"--job": wanted.job, "--server": wanted.server, "--span-id": wanted.span, "--parent-id": wanted.parent}
    named = [source.index_of(name, flag, clocks[0][0]) for flag, name in flags.items() if name]
    job, server, *links = named
    if job == server or len(set(links)) < len(links):
        raise InputError(
            f"{'--job and --server' if job == server else '--span-id and --parent-id'} must name different columns."
        )
    kinds = [index for index, name in enumerate(source.names) if links and names.words(name)[-1:] == ("kind",)][:1]
    marks = [source.index_of(each.name, "--failed") for each in wanted.failed] or _status_columns(source, job, server)
    machines = [source.index_of(wanted.machine, "--machine")] if wanted.machine else []
    operations = [index for index, name in enumerate(source.names) if names.words(name)[:1] == ("operation",)][:1]
    indices = [*named, *kinds, *machines, *operations, *(index for columns in clocks for index in columns), *marks]
    kept = kept_cells(source, indices, has_footer=False, names=len(named))
    if len(kept.rows) > MAX_TASKS:
        raise InputError(f"{source.path} has more tasks than the limit of {MAX_TASKS:,}; use a part of it.")
    is_empty = [pc.equal(column, "").to_numpy(zero_copy_only=False) for column in kept.columns]
    is_named, is_blank = ~(is_empty[0] | is_empty[1]), np.all(is_empty, axis=0)
    source.skip("with no job or no server", kept.rows[~is_named & ~is_blank])
    if not is_named.any():
        raise InputError(f"No row of {source.path} has both a {wanted.job!r} and a {wanted.server!r}.")
    cells, rows = dict(zip(indices, kept.columns, strict=True)), kept.rows[is_named]
    if not is_named.all():
        cells = {index: column.filter(is_named) for index, column in cells.items()}

    if links and not isinstance(source, SpanSource):
        cells |= {job: trace_ids(cells[job])} | {index: in_lower_case(cells[index]) for index in links}

    stamps = [joined([cells[index] for index in each]) for each in clocks]
    times, unit, origin = (
        _with_durations(source, stamps, wanted.start_unit)
        if has_durations
        else _instants(source, stamps, wanted.start_unit or source.options.unit)
    )
    for columns, values in zip(clocks, times, strict=True):
        values[np.isinf(values)] = np.nan
        if np.isnan(values).all():
            raise InputError(f"Column {source.label(columns[0])!r} of {source.path} holds no times.")
    (jobs, job_names), (servers, server_names) = _numbered(cells[job]), _numbered(cells[server])
    return TaskLog(
        job=jobs,
        server=servers,
        start=times[0],
        end=times[1],
        ready=times[2] if wanted.ready else None,
        failed=_failures(source, [cells[index] for index in marks], marks, wanted.failed, len(jobs)),
        operation=_operations(cells[operations[0]]) if operations else np.zeros(len(jobs), np.uint32),
        rows=rows,
        job_names=job_names,
        server_names=server_names.to_pylist(),
        machines=_machines(cells[machines[0]], servers, server_names, source) if machines else {},
        unit=unit,
        origin=origin,
        sampled=source.sampled if isinstance(source, SpanSource) else None,
        unnamed=int(np.sum(~is_named & ~is_blank)),
        notes=source.all_notes(),
        ids=_span_ids(*(cells[index] for index in (*links, *kinds))) if links else None,
        has_durations=has_durations,
        are_copies=lambda first, second: _are_copies(source, rows[first], rows[second]),
    )


def _span_ids(own: Column, parent: Column, kind: Column | None = None) -> SpanIds:
    # A column of numbers that has gaps is often saved as 7.0, beside a 7 in the other.
    codes, ids = _numbered(pc.replace_substring_regex(stacked([own, parent]), r"^(-?\d+)[.,]0+$", r"\1"))
    owns, parents = np.split(codes, 2)
    kinds, spellings = (np.zeros(len(owns), int), pa.array([""])) if kind is None else _numbered(kind)
    is_client, is_detached = (amounts.matches(spellings, f"(?i){name}$")[kinds] for name in (CLIENT, CONSUMER))
    return SpanIds(owns, parents, amounts.matches(ids, _NO_PARENT)[parents], is_client, is_detached)


def _operations(column: Column) -> np.ndarray:
    codes, spellings = _numbered(column)
    return np.array([zlib.crc32(name.encode()) for name in spellings.to_pylist()], np.uint32)[codes]


def _machines(column: Column, servers: np.ndarray, server_names: Column, source: Source) -> dict[str, str]:
    codes, spellings = _numbered(column)
    pairs = np.unique(servers.astype(np.int64) * len(spellings) + codes)
    found: dict[str, set[str]] = {}
    for server, code in zip(*np.divmod(pairs, len(spellings)), strict=True):
        found.setdefault(server_names[server].as_py(), set()).add(spellings[code].as_py())
    found = {server: own - {""} for server, own in found.items()}
    if spread := [checks.shown(server) for server, own in found.items() if len(own) > 1]:
        source.notes.append(
            f"Tasks of {checks.first_few(spread, 4)} ran on several machines, whose cores count as one set."
        )
    return {server: own.pop() for server, own in found.items() if len(own) == 1}


def _are_copies(source: Source, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    cells = source.read_lined_up(list(source.own_columns))
    places = [np.searchsorted(cells.rows, rows).clip(max=len(cells.rows) - 1) for rows in (first, second)]
    same = (pc.equal(*(amounts.trimmed(column.take(each)) for each in places)) for column in cells.columns)
    return np.all([each.to_numpy(zero_copy_only=False) for each in same], axis=0)


def _time_columns(source: Source, wanted: LogColumns) -> tuple[list[Columns], bool]:
    """The start, the end or the duration, and any time of queueing; and whether the second is a duration."""
    start, end = str(wanted.start), str(wanted.duration if wanted.end is None else wanted.end)
    has_durations = wanted.end is None or meaning(end) is Meaning.DURATION
    if has_durations and wanted.end is not None:
        source.notes.append(f"By its name, column {end!r} of {source.path.name} was read as each task's duration.")
    columns = [
        instant_columns(source, start, "--start"),
        (source.index_of(end, "--duration"),) if has_durations else instant_columns(source, end, "--end"),
    ]
    if wanted.ready:
        columns.append(instant_columns(source, wanted.ready, "--ready"))
    return columns, has_durations


def _instants(source: Source, columns: list[Column], unit: str | None) -> tuple[list[Array], str | None, float]:
    options, source.options = source.options, dataclasses.replace(source.options, unit=unit)
    values, unit, origin = instants(stacked(columns), source)
    source.options = options
    return np.split(values, len(columns)), unit, origin


def _with_durations(
    source: Source, columns: list[Column], start_unit: str | None
) -> tuple[list[Array], str | None, float]:
    options, lengths, stamps = source.options, columns[1], [columns[0], *columns[2:]]
    mark = amounts.decimal_mark(lengths, source, options.decimal)
    durations, their_unit = amounts.durations(lengths, source, mark, options.unit)
    own_unit = start_unit or _unit_of_epoch(
        source, amounts.numbers(stamps[0][:1000], "."), durations[:1000], their_unit
    )
    (start, *ready), unit, origin = _instants(source, stamps, own_unit or options.unit)
    if their_unit is None and own_unit:
        their_unit = own_unit
        source.notes.append(f"Read the durations of {source.path.name} in {own_unit} too; --unit changes that.")
    if (unit is None) != (their_unit is None):
        bare = "timestamps" if unit is None else "durations"
        raise InputError(f"The {bare} of {source.path} are bare numbers; give their unit with --unit.")
    return [start, start + durations * SECONDS[their_unit or "s"], *ready], unit, origin


def _unit_of_epoch(source: Source, starts: Array, durations: Array, their_unit: str | None) -> str | None:
    """Epoch times show their unit by their size. But a clock that counts from a machine's start grows as large."""
    given, unit = source.options.unit, epoch_unit(starts) if np.isfinite(starts).any() else None
    if unit is None or unit == given:
        return unit
    if given and their_unit and SECONDS[given] < SECONDS[unit]:
        year = 1970 + np.nanmedian(starts) * SECONDS[unit] / SECONDS["d"] / 365.25
        stretch = (np.nanmax(starts) - np.nanmin(starts)) * SECONDS[unit]
        if (
            not EPOCH_YEARS[0] <= year <= EPOCH_YEARS[1]
            or np.nansum(durations) * SECONDS[their_unit] < LEAST_BUSY * stretch
        ):
            source.notes.append(
                f"Read the starts of {source.path.name} in {given} too, and not as epoch {unit}; "
                "--start-unit changes that."
            )
            return given
    source.notes.append(
        f"Read the timestamps of {source.path.name} as epoch {unit}, by their size; --start-unit changes that."
    )
    return unit


def _numbered(column: Column) -> tuple[np.ndarray, Column]:
    encoded = pc.dictionary_encode(pa.chunked_array(column).cast(pa.large_string()).combine_chunks())
    return encoded.indices.to_numpy(), encoded.dictionary


def _failure_pattern(name: str) -> str | None:
    said = names.words(name)
    if said[-2:] == ("exit", "code"):
        return _FAILURES["exit"]
    return _FAILURES.get(said[-1]) if said else None


def _status_columns(source: Source, *taken: int) -> list[int]:
    return [index for index in source.own_columns if index not in taken and _failure_pattern(source.names[index])]


def _failures(
    source: Source, columns: list[Column], indices: list[int], conditions: Sequence[Condition], count: int
) -> np.ndarray:
    """The rows that meet any of the user's conditions, or else that a column such as ``status`` calls failed."""
    failed = np.zeros(count, bool)
    for place, (column, index) in enumerate(zip(columns, indices, strict=True)):
        if conditions:
            failed |= equals(column, conditions[place].value) == conditions[place].is_equal
            continue
        codes, values = _numbered(column)
        is_failure = amounts.matches(values, f"(?i){_failure_pattern(source.names[index])}")
        if is_failure.any():
            shown = ", ".join(map(repr, values.filter(is_failure)[:5].to_pylist()))
            source.notes.append(
                f"Took {shown} in column {source.label(index)!r} of {source.path.name} for a failure; "
                "--failed changes that."
            )
            failed |= is_failure[codes]
    return failed
