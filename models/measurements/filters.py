"""The rows that count: those that pass ``--where``, and are no footer."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..common.errors import InputError
from .readers.source import Cells, Source
from .values import amounts
from .values.text_columns import Column

TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|aggregated", re.IGNORECASE)
_FOOTER = re.compile(rf"{TOTAL.pattern}|average|avg|mean|median|min|max|count", re.IGNORECASE)
FOOTER_ROWS = 8


def kept_cells(source: Source, indices: Sequence[int], has_footer: bool = True) -> Cells:
    """The columns, trimmed. The first is the main one."""
    conditions, count = source.options.where, len(indices)
    cells = source.read_lined_up([*indices, 0, *(source.index_of(each.name, "--where") for each in conditions)])
    columns = [amounts.trimmed(column) for column in cells.columns[:count]]
    keep = _body(source, cells.columns[0], cells.columns[count], cells.rows, _FOOTER if has_footer else TOTAL)
    for (name, is_equal, value), tested in zip(conditions, cells.columns[count + 1 :], strict=True):
        keep &= equals(amounts.trimmed(tested), value) == is_equal
        if not keep.any():
            seen = ", ".join(map(repr, tested.unique()[:8].to_pylist()))
            raise InputError(
                f"No row of {source.path} is left by --where {name}{'=' if is_equal else '!='}{value}; "
                f"that column holds {seen}."
            )
    kept = (
        Cells(columns, cells.rows) if keep.all() else Cells([each.filter(keep) for each in columns], cells.rows[keep])
    )
    source.check_kept(kept.rows)
    return kept


def _body(source: Source, values: Column, labels: Column, rows: np.ndarray, footer: re.Pattern[str]) -> np.ndarray:
    """Which rows come before the blank lines and the totals that end a sheet."""
    keep = np.ones(len(rows), bool)
    labels_repeat = any(footer.fullmatch(row[0]) for row in source.preview[: -FOOTER_ROWS or None][:50])
    for position in reversed(range(len(keep))):
        value, label = (column[position].as_py().strip(" :") for column in (values, labels))
        if footer.fullmatch(label) and not labels_repeat and position:
            source.skip("a total", [rows[position]])
        elif value or label:
            break
        keep[position] = False
    return keep


def equals(column: Column, value: str) -> np.ndarray:
    """Equality that survives a spreadsheet, which writes TRUE for true and 200.0 for 200."""
    spellings = [
        value.lower(),
        *(f"{value}{mark}{zeros}" for mark in ".," for zeros in ("0", "00") if value.isdecimal()),
    ]
    return pc.is_in(pc.utf8_lower(column), pa.array(spellings)).to_numpy(zero_copy_only=False)
