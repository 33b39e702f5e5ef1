"""Several columns of a file as the task times of whole jobs."""

import dataclasses

import numpy as np

from ..common.arrays import Array
from ..common.documents import PathLike
from ..common.errors import InputError
from .filters import kept_cells
from .options import Options
from .plausibility import Plausibility
from .preview import columns_holding
from .readers.detection import open_source
from .readers.source import Source
from .samples import Sample
from .values import amounts
from .values.cells import is_amount
from .values.text_columns import stacked

# A column that rises through this many rows holds no durations.
COUNTER_ROWS = 8


def read_rows(path: PathLike, options: Options) -> tuple[Array, Sample]:
    """The rows that have a time in every column, and the sample of their longest times.

    The ``column`` option joins names by commas. Without it, every column of numbers is read.
    """
    columns = None if options.column is None else [name.strip() for name in options.column.split(",")]
    source = open_source(path, dataclasses.replace(options, column=columns[0] if columns else None))
    indices = [source.index_of(name, "--column") for name in columns] if columns else columns_holding(source, is_amount)
    if not indices:
        raise InputError(f"No column of {source.path} holds times; choose them with --column a,b,c.")
    kept = kept_cells(source, indices)
    together, numbers = stacked(kept.columns), kept.rows
    mark = amounts.decimal_mark(together, source, options.decimal)
    values, unit = amounts.durations(together, source, mark, options.unit)
    rows = values.reshape(len(indices), -1).T
    names = [source.names[index] or str(index) for index in indices]
    if len(indices) == 1 and (lists := source.lists_of(numbers)) is not None:
        rows, numbers = _as_rows(values, lists), np.unique(lists) + 1
        indices, names = [], [f"{names[0]}[{place}]" for place in range(rows.shape[1])]
    whole = (np.isfinite(rows) & (rows >= 0)).all(axis=1)
    if whole.sum() < max(len(rows) / 2, 1):
        raise InputError(f"Most rows of {source.path} lack a time in one of the columns {', '.join(names[:30])}.")
    source.skip("without a time in every column", numbers[~whole])
    rows = rows[whole]
    if not options.durations:
        for index, times in zip(indices, rows.T, strict=False):
            Plausibility(source, index, times, is_spelled=unit != options.unit).check(is_guess=False)
    if columns is None and not options.durations:
        _refuse_counters(source, names, rows)
        source.notes.append(f"Read the columns {', '.join(names)} of {source.path.name} as one server each.")
    return rows, Sample(rows.max(axis=1), unit, False, ", ".join(names), dict(source.skipped), source.all_notes())


def _as_rows(values: Array, lists: np.ndarray) -> Array:
    """A row for each list. One of another length than most has no times."""
    _, first, sizes = np.unique(lists, return_index=True, return_counts=True)
    width = int(np.bincount(sizes).argmax())
    return np.where(
        (sizes == width)[:, None], values[np.minimum(first[:, None] + np.arange(width), len(values) - 1)], np.nan
    )


def _refuse_counters(source: Source, names: list[str], rows: Array) -> None:
    for name, column in zip(names, rows.T, strict=True):
        if len(column) >= COUNTER_ROWS and (np.diff(column) > 0).all():
            raise InputError(
                f"Column {name!r} of {source.path} only rises, like a job's number or its time of arrival; "
                "name the columns of task times with --column a,b,c."
            )
