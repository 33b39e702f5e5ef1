"""A table in any file format, seen as columns of text."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .. import checks
from ..errors import InputError
from .layout import Layout, Rows, same_name

MAX_FILE_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
PREVIEW_ROWS = 400
Column = Any  # a pyarrow array of strings, with no nulls


@dataclass(frozen=True)
class Options:
    """What a user can say to settle an ambiguous file."""

    column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None


@dataclass(frozen=True)
class Cells:
    """Some columns, and the file's own number for each of their rows."""

    columns: list[Column]
    rows: np.ndarray


class Source(ABC):
    """``preview`` holds the first data rows; ``skipped`` the row numbers left out so far, by reason."""

    names: list[str]
    preview: Rows
    has_header = True
    # Whether the file's style hints that 1.234 may be a thousand and more.
    continental = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.skipped: dict[str, list[int]] = defaultdict(list)
        self.overlong: dict[int, str] = {}  # the text of each row with too many cells

    @abstractmethod
    def read(self, indices: Sequence[int]) -> Cells: ...

    def index_of(self, column: str, flag: str) -> int:
        """A column's position, from its name in any letter case or else from its index."""
        exact = [index for index, name in enumerate(self.names) if name == column]
        matches = exact or [index for index, name in enumerate(self.names) if same_name(name, column)]
        if len(matches) > 1:
            raise InputError(
                f"{self.path} has several columns named {column!r}; give {flag} one of the indices {matches}."
            )
        if matches:
            return matches[0]
        if column.isdecimal() and int(column) < len(self.names):
            return int(column)
        if column.lstrip("-").isdecimal() or not self.has_header:
            headless = "" if self.has_header else "no header and "
            raise InputError(
                f"{self.path} has {headless}no column {column!r}; "
                f"{flag} takes an index from 0 to {len(self.names) - 1}."
            )
        raise checks.unknown(f"column in {self.path}:", column, self.names)

    def _adopt(self, rows: Rows, layout: Layout) -> None:
        self.names, self.has_header = layout.names, layout.header is not None
        width = len(self.names)
        self.preview = [[*row, *[""] * width][:width] for row in rows[layout.first_data : PREVIEW_ROWS] if any(row)]
        titles = [
            position + 1 for position in range(layout.first_data) if position != layout.header and any(rows[position])
        ]
        self.skip("above the table", titles)

    def skip(self, reason: str, rows: Iterable[int]) -> None:
        if numbers := list(map(int, rows)):
            self.skipped[reason] += numbers

    def check_row_count(self, count: int) -> None:
        if count > MAX_ROWS:
            raise InputError(f"{self.path} has more rows than the limit of {MAX_ROWS:,}; use a part of it.")

    def skip_notes(self) -> list[str]:
        return [
            f"Skipped {len(rows):,} row{'s' * (len(rows) > 1)} of {self.path.name}, {reason}: {_runs(sorted(rows))}."
            for reason, rows in self.skipped.items()
        ]


def text_column(cells: Iterable[str]) -> Column:
    return pa.array(list(cells), pa.string())


def _runs(rows: list[int], most: int = 20) -> str:
    """Row numbers with neighbours joined, such as "rows 3, 7-9"."""
    numbers = np.array(rows)
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts, ends = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    runs = [
        str(start) if start == end else f"{start}-{end}" for start, end in zip(starts[:most], ends[:most], strict=True)
    ]
    return f"row{'s' * (len(rows) > 1)} {', '.join(runs)}" + (
        " and more (inspect --json lists them all)" if len(starts) > most else ""
    )
