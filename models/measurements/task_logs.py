"""A table with a row for each task: whose it was, where it ran, and when."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..common.arrays import Array
from ..common.documents import PathLike
from ..common.errors import InputError
from ..common.units import SECONDS
from . import names
from .choosing import Columns, instant_columns
from .filters import equals, kept_cells
from .names import Meaning, meaning
from .options import Condition, Options
from .readers.detection import open_source
from .readers.source import Source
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


@dataclass(frozen=True)
class LogColumns:
    """What a log has beyond the reader's ``start`` and ``end``. With ``has_durations``, ``end`` names those."""

    job: str
    server: str
    ready: str | None = None
    failed: Sequence[Condition] = ()
    has_durations: bool = False


@dataclass(frozen=True, eq=False)
class TaskLog:
    """An entry for each row. Jobs and servers are numbered, times count from one instant, and NaN marks a gap."""

    job: np.ndarray
    server: np.ndarray
    start: Array
    end: Array
    ready: Array | None
    failed: np.ndarray
    rows: np.ndarray
    job_names: Column
    server_names: list[str]
    unit: str | None
    unnamed: int  # the rows that were left out for want of a job or a server
    notes: tuple[str, ...]


def read_task_log(path: PathLike, options: Options, wanted: LogColumns) -> TaskLog:
    assert options.start is not None and options.end is not None
    source = open_source(path, options)
    job, server = source.index_of(wanted.job, "--job"), source.index_of(wanted.server, "--server")
    if job == server:
        raise InputError("--job and --server must name different columns.")
    clocks, has_durations = _time_columns(source, wanted)
    marks = [source.index_of(each.name, "--failed") for each in wanted.failed] or _status_columns(source, job, server)
    indices = [job, server, *(index for columns in clocks for index in columns), *marks]
    kept = kept_cells(source, indices, has_footer=False)
    if len(kept.rows) > MAX_TASKS:
        raise InputError(f"{source.path} has more tasks than the limit of {MAX_TASKS:,}; use a part of it.")
    is_empty = [pc.equal(column, "").to_numpy(zero_copy_only=False) for column in kept.columns]
    is_named, is_blank = ~(is_empty[0] | is_empty[1]), np.all(is_empty, axis=0)
    source.skip("with no job or no server", kept.rows[~is_named & ~is_blank])
    if not is_named.any():
        raise InputError(f"No row of {source.path} has both a {wanted.job!r} and a {wanted.server!r}.")
    cells = dict(zip(indices, kept.columns, strict=True))
    if not is_named.all():
        cells = {index: column.filter(is_named) for index, column in cells.items()}

    times, unit = _times(source, [joined([cells[index] for index in each]) for each in clocks], has_durations)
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
        rows=kept.rows[is_named],
        job_names=job_names,
        server_names=server_names.to_pylist(),
        unit=unit,
        unnamed=int(np.sum(~is_named & ~is_blank)),
        notes=source.all_notes(),
    )


def _time_columns(source: Source, wanted: LogColumns) -> tuple[list[Columns], bool]:
    """The start, the end or the duration, and any time of queueing; and whether the second is a duration."""
    start, end = str(source.options.start), str(source.options.end)
    has_durations = wanted.has_durations or meaning(end) is Meaning.DURATION
    if has_durations and not wanted.has_durations:
        source.notes.append(f"By its name, column {end!r} of {source.path.name} was read as each task's duration.")
    columns = [
        instant_columns(source, start, "--start"),
        (source.index_of(end, "--duration"),) if has_durations else instant_columns(source, end, "--end"),
    ]
    if wanted.ready:
        columns.append(instant_columns(source, wanted.ready, "--ready"))
    return columns, has_durations


def _times(source: Source, columns: list[Column], has_durations: bool) -> tuple[list[Array], str | None]:
    if not has_durations:
        values, unit = instants(stacked(columns), source)
        return np.split(values, len(columns)), unit
    options, lengths, stamps = source.options, columns[1], [columns[0], *columns[2:]]
    head = amounts.numbers(stamps[0][:1000], ".")
    own_unit = epoch_unit(head) if np.isfinite(head).any() else None
    # Epoch times show their unit, so --unit is left for the durations.
    source.options = dataclasses.replace(options, unit=None if own_unit else options.unit)
    values, unit = instants(stacked(stamps), source)
    source.options = options
    mark = amounts.decimal_mark(lengths, source, options.decimal)
    durations, their_unit = amounts.durations(lengths, source, mark, options.unit)
    if their_unit is None and own_unit:
        their_unit = own_unit
        source.notes.append(f"Read the durations of {source.path.name} in {own_unit} too; --unit changes that.")
    if (unit is None) != (their_unit is None):
        bare = "timestamps" if unit is None else "durations"
        raise InputError(f"The {bare} of {source.path} are bare numbers; give their unit with --unit.")
    start, *ready = np.split(values, len(stamps))
    return [start, start + durations * SECONDS[their_unit or "s"], *ready], unit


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
