"""Choosing a column and its rows, and turning its cells into a sample."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import checks
from ..documents import PathLike
from ..errors import InputError
from . import amounts
from .formats import open_source
from .layout import is_amount, is_date, is_missing
from .samples import Sample
from .source import Cells, Column, Options, Source
from .timestamps import instants

_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|median|min|max|count", re.IGNORECASE)
FOOTER_ROWS = 8


def read_column(
    path: PathLike, options: Options, where: Any, timestamps: bool, unit: str | None, day_first: bool | None
) -> Sample:
    source = open_source(path, options)
    index = _only_column(source, timestamps) if options.column is None else source.index_of(options.column, "--column")
    (cells,), rows = kept_cells(source, [index], where)
    if timestamps:
        values, unit = instants(cells, source, options.decimal, unit, day_first)
    else:
        values, unit = amounts.durations(cells, source, amounts.decimal_mark(cells, source, options.decimal), unit)

    name, wanted = source.names[index], "timestamp" if timestamps else "duration"
    empty = amounts.matches(cells, "^$") if not np.isfinite(values).all() else np.zeros(len(values), bool)
    unread, negative = ~np.isfinite(values) & ~empty, np.isfinite(values) & (values < 0) & (not timestamps)
    good = ~(empty | unread | negative)
    example = checks.shown(cells[int(np.argmax(unread | negative))].as_py()) if len(values) else "nothing"
    if good.sum() < max(unread.sum(), 1):
        hint = "; for dates, add --timestamps" if is_date(example.strip("'")) and not timestamps else ""
        raise InputError(
            f"Column {name!r} of {source.path} does not hold {wanted}s: it has cells such as {example}{hint}."
        )
    source.skip("empty", rows[empty])
    source.skip(f"not a {wanted}", rows[unread])
    source.skip("negative", rows[negative])
    values = np.diff(np.sort(values[good])) if timestamps else values[good]
    if not values.any() or not math.isfinite(values.sum()):
        problem = "two or more different timestamps" if timestamps else "a finite duration above zero"
        raise InputError(f"Column {name!r} of {source.path} needs {problem}.")
    return Sample(values, unit, timestamps, name, dict(source.skipped), (*source.notes, *source.skip_notes()))


def columns_holding(source: Source, test: Callable[[str], bool]) -> list[int]:
    """The columns most of whose first cells pass the test."""
    columns = ([cell for cell in cells if not is_missing(cell)] for cells in zip(*source.preview, strict=True))
    return [index for index, cells in enumerate(columns) if 2 * sum(map(test, cells)) > len(cells)]


def _only_column(source: Source, timestamps: bool) -> int:
    """The one column that could be meant."""
    if len(source.names) == 1:
        return 0
    candidates = (columns_holding(source, is_date) if timestamps else []) or columns_holding(source, is_amount)
    if len(candidates) == 1:
        source.notes.append(
            f"Read column {source.names[candidates[0]]!r} of {source.path.name}, the only one that fits."
        )
        return candidates[0]
    names = ", ".join(source.names[index] or str(index) for index in (candidates or range(len(source.names)))[:30])
    if not candidates:
        raise InputError(
            f"No column of {source.path} ({names}) holds numbers; choose one with --column, "
            "and for dates add --timestamps."
        )
    raise InputError(f"{source.path} is ambiguous: the columns {names} all could be meant; choose one with --column.")


def kept_cells(source: Source, indices: Sequence[int], where: Any) -> tuple[list[Column], np.ndarray]:
    """The columns' cells and the row numbers, for the rows that pass ``where`` and are no footer."""
    conditions, count = _conditions(where), len(indices)
    cells = source.read([*indices, 0, *(source.index_of(name, "--where") for name, _, _ in conditions)])
    columns = [amounts.trimmed(column) for column in cells.columns[:count]]
    keep = _body(source, Cells([cells.columns[0], cells.columns[count]], cells.rows))
    for (name, equal, value), tested in zip(conditions, cells.columns[count + 1 :], strict=True):
        keep &= _equals(amounts.trimmed(tested), value) == equal
        if not keep.any():
            seen = ", ".join(map(repr, tested.unique()[:8].to_pylist()))
            raise InputError(
                f"No row of {source.path} is left by --where {name}{'=' if equal else '!='}{value}; "
                f"that column holds {seen}."
            )
    return (columns, cells.rows) if keep.all() else ([each.filter(keep) for each in columns], cells.rows[keep])


def _body(source: Source, cells: Cells) -> np.ndarray:
    """Which rows come before the blank lines and the totals that end a sheet."""
    keep = np.ones(len(cells.rows), bool)
    labels_repeat = any(_TOTAL.fullmatch(row[0]) for row in source.preview[: -FOOTER_ROWS or None][:50])
    for position in reversed(range(len(keep))):
        value, label = (column[position].as_py().strip(" :") for column in cells.columns[:2])
        if _TOTAL.fullmatch(label) and not labels_repeat and position:
            source.skip("a total", [cells.rows[position]])
        elif value or label:
            break
        keep[position] = False
    return keep


def _conditions(where: Any) -> list[tuple[str, bool, str]]:
    if isinstance(where, Mapping):
        return [(str(name), True, str(value)) for name, value in where.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else checks.listed("where", where):
        name, sign, value = str(text).partition("=")
        if not sign or not name.strip("! "):
            raise InputError(f"--where takes NAME=VALUE or NAME!=VALUE, not {text!r}.")
        conditions.append((name.removesuffix("!").strip(), not name.endswith("!"), value.strip()))
    return conditions


def _equals(column: Column, value: str) -> np.ndarray:
    """Equality that survives a spreadsheet, which writes TRUE for true and 200.0 for 200."""
    spellings = [
        value.lower(),
        *(f"{value}{mark}{zeros}" for mark in ".," for zeros in ("0", "00") if value.isdecimal()),
    ]
    return pc.is_in(pc.utf8_lower(column), pa.array(spellings)).to_numpy(zero_copy_only=False)
