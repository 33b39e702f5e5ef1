"""Numbers and durations from text, in whichever convention a column keeps to."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.units import SECONDS, SPELLINGS, spelled_duration
from .text_columns import Column, Origin, text_column

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPERS = "'’ \xa0\u202f"


def matches(column: Column, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(column, pattern).to_numpy(zero_copy_only=False)


def contains(column: Column, text: str) -> bool:
    return bool(pc.any(pc.match_substring(column, text)).as_py())


def first_match(column: Column, pattern: str) -> str | None:
    position = pc.index(pc.match_substring_regex(column, pattern), True).as_py()
    return None if position < 0 else column[position].as_py()


def trimmed(column: Column) -> Column:
    """Without padding, or the marks that keep a number as text in a spreadsheet."""
    return pc.utf8_trim(column, " \t\xa0\u202f\u200b\ufeff\"'=")


def _shows_decimal(column: Column, mark: str) -> bool:
    """Whether some cell makes sense only with ``mark`` as its decimal mark."""
    own, other = (r"\.", ",") if mark == "." else (",", r"\.")
    forms = [
        rf"\d*{own}(\d{{1,2}}|\d{{4,}})",
        rf"(0|\d{{4,}})?{own}\d+",
        rf"\d{{1,3}}([{other}{_GROUPERS}]\d{{3}})+{own}\d+",
        rf"\d{{1,3}}({other}\d{{3}}){{2,}}",
        rf"\d+{own}\d+[eE][-+]?\d+",
    ]
    return first_match(column, rf"^[-+]?({'|'.join(forms)})\s*[a-zA-Zµμ%]*$") is not None


def decimal_mark(column: Column, source: Origin, chosen: str | None) -> str:
    """The column's decimal mark, from its own cells or else from the rest of the table."""
    if chosen:
        return chosen
    if not source.continental and not contains(column, ","):
        return "."
    doubtful = first_match(column, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}\s*[a-zA-Zµμ]*$")
    for evidence in (column, text_column(cell for row in source.preview for cell in row)):
        marks = [mark for mark in ".," if _shows_decimal(evidence, mark)]
        if len(marks) == 1:
            return marks[0]
        if marks and evidence is column:
            comma = first_match(column, r"^[-+]?\d*,\d+")
            raise InputError(
                f"{source.path} mixes decimal points with decimal commas, such as {comma!r}; give --decimal . "
                "or --decimal ,"
            )
    if doubtful is None:
        return "."
    raise InputError(
        f"{source.path} is ambiguous: in {doubtful!r} the mark may be a decimal mark or a thousands separator; "
        "say which is the decimal mark with --decimal . or --decimal ,"
    )


def plain_numbers(column: Column, mark: str) -> Column:
    """The column with thousands separators dropped and a decimal point; null where a cell is no number."""
    own, other = (r"\.", ",") if mark == "." else (",", r"\.")
    if mark == "," or first_match(column, f"[,{_GROUPERS}]"):
        grouped = pc.match_substring_regex(
            column, rf"^[-+]?[1-9]\d{{0,2}}([{other}{_GROUPERS}]\d{{2,3}})*[{other}{_GROUPERS}]\d{{3}}({own}\d*)?$"
        )
        if pc.any(grouped).as_py():
            column = pc.if_else(grouped, pc.replace_substring_regex(column, f"[{other}{_GROUPERS}]", ""), column)
        if mark == ",":
            column = pc.replace_substring(pc.replace_substring(column, ".", "?"), ",", ".")
    return pc.if_else(pc.match_substring_regex(column, _PLAIN), column, None)


def numbers(column: Column, mark: str) -> Array:
    """The cells' values, with NaN where a cell is no number."""
    if mark == ".":
        try:
            return np.array(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
    return np.array(plain_numbers(column, mark).cast(pa.float64()).to_numpy(zero_copy_only=False))


def durations(column: Column, source: Origin, mark: str, unit: str | None) -> tuple[Array, str | None]:
    """The cells' values and their unit: seconds if any cell spells a unit, or else the one given."""
    values = numbers(column, mark)
    rest = np.flatnonzero(np.isnan(values))
    cells = column.take(rest) if len(rest) < len(values) else column
    spelled = _with_one_unit(cells, mark)
    compound = np.flatnonzero(np.isnan(spelled))
    if len(compound):
        encoded = pc.dictionary_encode(pa.chunked_array(cells.take(compound)).combine_chunks())
        spelled[compound] = _compound(encoded.dictionary.to_pylist(), source, unit)[encoded.indices.to_numpy()]
    if np.isnan(spelled).all():
        return values, unit
    bare = np.flatnonzero(values > 0)
    if len(bare) and unit is None:
        example = cells[int(np.flatnonzero(~np.isnan(spelled))[0])].as_py()
        raise InputError(
            f"{source.path} mixes times that have a unit, such as {example!r}, with bare numbers, such as "
            f"{column[int(bare[0])].as_py()!r}; give the bare numbers' unit with --unit."
        )
    values *= SECONDS[unit or "s"]
    values[rest] = spelled
    return values, "s"


def _with_one_unit(cells: Column, mark: str) -> Array:
    """Seconds for the cells such as 219ms, which are the common kind and can be read a column at a time."""
    amounts = pc.utf8_rtrim(cells, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZµμ")
    words = pc.index_in(pc.utf8_lower(pc.utf8_ltrim(cells, f"0123456789.,+-{_GROUPERS}")), text_column(SPELLINGS))
    factors = np.array([*(SECONDS[unit] for unit in SPELLINGS.values()), np.nan])
    return (
        numbers(pc.utf8_rtrim(amounts, _GROUPERS), mark)
        * factors[words.fill_null(len(SPELLINGS)).to_numpy(zero_copy_only=False)]
    )


def _compound(cells: Sequence[str], source: Origin, unit: str | None) -> Array:
    seconds = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        text = cell.replace(", ", " ").replace(",", ".")
        text = re.sub(r"^(\d+-\d+:\d\d)$", r"\1:00", text)  # after its days, Slurm gives hours and minutes
        first, _, second = text.partition(":")
        if first.isdecimal() and second.replace(".", "", 1).isdecimal():
            if "." not in second and unit not in ("s", "min"):
                raise InputError(
                    f"{source.path} is ambiguous: {cell!r} may be minutes and seconds, or hours and minutes; "
                    "give the last part's unit with --unit s or --unit min."
                )
            seconds[position] = (60 * int(first) + float(second)) * (60 if unit == "min" and "." not in second else 1)
        elif found := spelled_duration(text):
            seconds[position] = found[0] * SECONDS[found[1]]
    return seconds
