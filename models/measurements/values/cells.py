"""What a cell of text holds: a date, an amount, or nothing."""

import re
from collections.abc import Sequence

from ...common.units import spelled_duration

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(
    r"['=\"]*[-+−]?(?:\d{1,3}(?:[ \xa0\u202f]\d{3})+(?:[.,]\d+)?|\d[\d.,'’]*|[.,]\d+)(?:e[-+]?\d+)?\"?\s*%?",
    re.IGNORECASE,
)
# A network address or a version, unless its dots could separate thousands.
_DOTTED = re.compile(r"(?!\d{1,3}(?:\.\d{3})+$)\d+(?:\.\d+){3,}")
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\[?(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}(?!\.?\d)"
    rf"|\d{{8}}T\d|\d{{1,2}}[-/ ]{MONTH}[-/ ,]|{MONTH}\.? +\d{{1,2}}\b)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?:\d+-)?\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?", re.IGNORECASE)
_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "inf", "-inf"}


# Lines that start like this are remarks, or the fence around text that was pasted from a page.
REMARKS = ("# ", "//", "```")


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_amount(cell: str) -> bool:
    """Whether the cell is a number or a duration."""
    return not (is_date(cell) or _DOTTED.fullmatch(cell)) and bool(
        _NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell) or spelled_duration(cell.replace(",", "."))
    )


def is_clock(cell: str) -> bool:
    """Whether the cell could be a time of day."""
    return bool(re.fullmatch(r"([01]?\d|2[0-3]):\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)?", cell, re.IGNORECASE))


def is_value(cell: str) -> bool:
    return is_date(cell) or is_amount(cell)


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in _MISSING
