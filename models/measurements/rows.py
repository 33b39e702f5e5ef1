"""Several columns of a file as the task times of whole jobs."""

from typing import Any

import numpy as np
import pyarrow as pa

from .. import checks
from ..documents import PathLike
from ..errors import InputError
from ..shapes import Array
from . import amounts
from .columns import columns_holding, kept_cells
from .formats import open_source
from .layout import is_amount
from .samples import Sample
from .source import Options, Source

# A column that rises through this many rows holds no durations.
COUNTER_ROWS = 8


def read_rows(path: PathLike, options: Options, columns: Any, where: Any, unit: str | None) -> tuple[Array, Sample]:
    """The rows that have a time in every column, and the sample of their longest times.

    ``columns`` is a list, or names joined by commas. Without it, every column of numbers is read.
    """
    source = open_source(path, options)
    indices = columns_holding(source, is_amount) if columns is None else _named(source, columns)
    if not indices:
        raise InputError(f"No column of {source.path} holds times; choose them with --column a,b,c.")
    cells, numbers = kept_cells(source, indices, where)
    together = pa.chunked_array([chunk for each in cells for chunk in pa.chunked_array(each).chunks], pa.string())
    values, unit = amounts.durations(together, source, amounts.decimal_mark(together, source, options.decimal), unit)
    rows = values.reshape(len(indices), -1).T
    whole = (np.isfinite(rows) & (rows >= 0)).all(axis=1)
    names = [source.names[index] or str(index) for index in indices]
    if whole.sum() < max(len(rows) / 2, 1):
        raise InputError(f"Most rows of {source.path} lack a time in one of the columns {', '.join(names[:30])}.")
    source.skip("without a time in every column", numbers[~whole])
    rows = rows[whole]
    if columns is None:
        _refuse_counters(source, names, rows)
        source.notes.append(f"Read the columns {', '.join(names)} of {source.path.name} as one server each.")
    notes = (*source.notes, *source.skip_notes())
    return rows, Sample(rows.max(axis=1), unit, False, ", ".join(names), dict(source.skipped), notes)


def _named(source: Source, columns: Any) -> list[int]:
    names = str(columns).split(",") if isinstance(columns, str | int) else checks.listed("column", columns)
    return [source.index_of(str(name).strip(), "--column") for name in names]


def _refuse_counters(source: Source, names: list[str], rows: Array) -> None:
    for name, column in zip(names, rows.T, strict=True):
        if len(column) >= COUNTER_ROWS and (np.diff(column) > 0).all():
            raise InputError(
                f"Column {name!r} of {source.path} only rises, like a job's number or its time of arrival; "
                "name the columns of task times with --column a,b,c."
            )
