"""The rows that count: those that pass ``--where``, and are no footer."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..common.errors import InputError
from .options import Condition
from .readers.source import Cells, Source
from .values import amounts
from .values.patterns import extracted
from .values.text_columns import Column

TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|aggregated", re.IGNORECASE)
_FOOTER = re.compile(rf"{TOTAL.pattern}|average|avg|mean|median|min|max|count", re.IGNORECASE)
FOOTER_ROWS = 8
MOST_COMPARED = 10_000


def kept_cells(source: Source, indices: Sequence[int], has_footer: bool | None = True, names: int = 0) -> Cells:
    """The columns, trimmed. The first is the main one, and the first few may be ``names`` and not amounts.

    Without ``has_footer`` only a last row of totals is left out, and with ``None`` not even that.
    """
    conditions, count = source.options.where, len(indices)
    cells = source.read_lined_up([*indices, 0, *(source.index_of(each.name, "--where") for each in conditions)])
    columns = [
        (_as_names if place < names else amounts.trimmed)(column) for place, column in enumerate(cells.columns[:count])
    ]
    if source.options.pattern:
        columns[0] = next(iter(extracted(columns[0], source.options.pattern).values()))
    keep = np.ones(len(cells.rows), bool)
    if has_footer is not None:
        keep = _body(source, cells.columns[0], cells.columns[count], cells.rows, _FOOTER if has_footer else TOTAL)
    for (name, is_equal, value), tested in zip(conditions, cells.columns[count + 1 :], strict=True):
        is_match = equals(amounts.trimmed(tested), value)
        is_match = is_match if is_match.any() else equals(_as_names(tested), value)
        _note_near_misses(source, tested.filter(keep & ~is_match), Condition(name, is_equal, value))
        keep &= is_match == is_equal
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


def _as_names(column: Column) -> Column:
    """Without padding, or the wrapping that keeps a name such as 007 as text in a spreadsheet."""
    column = pc.utf8_trim(column, ' \t\xa0\u202f\u200b\ufeff"')
    return (
        pc.replace_substring_regex(column, r"""^(?:="|')(.*?)'?$""", r"\1")
        if amounts.first_match(column[:1000], "^[=']")
        else column
    )


def _note_near_misses(source: Source, others: Column, condition: Condition) -> None:
    """Of values that differ from the one asked for only in their marks, as a typed ``ok.`` does."""

    def letters(text: str) -> str:
        return re.sub(r"^[\W_]+|[\W_]+$", "", unicodedata.normalize("NFKC", text)).casefold()

    wanted = letters(condition.value)
    near = [cell for cell in others.unique()[:MOST_COMPARED].to_pylist() if wanted and letters(cell) == wanted]
    if near and not wanted.isdecimal():
        count = pc.sum(pc.is_in(others, pa.array(near))).as_py()
        fate = "left out" if condition.is_equal else "kept"
        source.notes.append(
            f"{count:,} of the rows of {source.path.name} nearly match {condition.value!r}, with {near[0]!r} in column "
            f"{condition.name!r}, and were {fate}; correct them if that is a slip."
        )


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
