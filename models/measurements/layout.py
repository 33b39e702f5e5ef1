"""Finding a table among the first rows of a file: its header, and where its data start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..units import SPELLINGS, spelled_duration

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"['=\"]*[-+−]?(?:\d[\d.,'’ \xa0\u202f]*|[.,]\d+)(?:e[-+]?\d+)?\"?\s*%?", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\[?(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}"
    rf"|\d{{8}}T\d|\d{{1,2}}[-/ ]{_MONTH}[-/ ,]|{_MONTH}\.? +\d{{1,2}}\b)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?", re.IGNORECASE)
_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "inf", "-inf"}


# Lines that start like this are remarks, or the fence around text that was pasted from a page.
REMARKS = ("# ", "//", "```")


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_amount(cell: str) -> bool:
    """Whether the cell is a number or a duration."""
    return not is_date(cell) and bool(
        _NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell) or spelled_duration(cell.replace(",", "."))
    )


def is_value(cell: str) -> bool:
    return is_date(cell) or is_amount(cell)


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in _MISSING


def same_name(first: str, second: str) -> bool:
    return first.casefold().split() == second.casefold().split()


def modal_width(rows: Rows) -> int:
    """The usual number of cells in a row, judged on the later rows, where titles cannot sway it."""
    filled = [row for row in rows if any(row)]
    return Counter(map(len, filled[len(filled) // 2 :])).most_common(1)[0][0] if filled else 0


@dataclass(frozen=True)
class Layout:
    names: list[str]
    header: int | None  # positions among the rows
    first_data: int


def find_layout(rows: Rows, wanted: str | None, header: bool | None) -> Layout:
    """``wanted`` is a column name that the header should hold; ``header`` forces or forbids one."""
    filled = [position for position, row in enumerate(rows) if any(row) and not row[0].startswith(REMARKS)]
    width = modal_width(rows)
    used = max((sum(map(bool, rows[position])) for position in filled[len(filled) // 2 :]), default=0)

    def is_heading(position: int) -> bool:
        cells = [cell for cell in rows[position] if cell]
        return 2 * len(cells) > used and not any(is_value(cell) or is_missing(cell) for cell in cells)

    def is_data(index: int) -> bool:
        row = rows[filled[index]]
        # A line such as "Run,5" above the header is not yet the table.
        precedes_heading = used > 1 and not is_value(row[0]) and any(map(is_heading, filled[index + 1 : index + 4]))
        return any(map(is_value, row)) and 2 * sum(map(bool, row)) >= used and not precedes_heading

    first = next((position for index, position in enumerate(filled) if is_data(index)), len(rows))

    def merit(position: int) -> tuple[bool, bool, int, int]:
        cells = [cell for cell in rows[position] if cell]
        only_units = all(cell.strip("()[]").lower() in SPELLINGS for cell in cells)
        return (
            holds_wanted(position),
            not only_units,
            min(len(cells), used),
            position if first < len(rows) else -position,
        )

    def holds_wanted(position: int) -> bool:
        return wanted is not None and not is_value(wanted) and any(same_name(cell, wanted) for cell in rows[position])

    above = [
        position
        for position in range(min(first + 1, len(rows)))
        if holds_wanted(position) or (position < first and is_heading(position))
    ]
    chosen = None if header is False else max(above, key=merit, default=first if header and first < len(rows) else None)
    if chosen is None:
        return Layout([str(index) for index in range(width)], None, first if first < len(rows) else 0)
    names = list(rows[chosen])
    return Layout(names + [""] * (width - len(names)), chosen, chosen + 1)
