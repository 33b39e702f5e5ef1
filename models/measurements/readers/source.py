"""A table in any file format, seen as columns of text."""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...common import checks
from ...common.errors import InputError
from ..names import answers_to, same_name
from ..options import Options
from ..values.cells import Rows
from ..values.text_columns import Column
from .headings import Heading
from .unpacking import DataFile

MAX_ROWS = 50_000_000
PREVIEW_ROWS = 400


@dataclass(frozen=True)
class Cells:
    """Some columns, and the file's own number for each of their rows."""

    columns: list[Column]
    rows: np.ndarray


class Source(ABC):
    """``preview`` holds the first data rows; ``skipped`` the row numbers left out so far, by reason.

    ``options`` are the user's, with whatever the format itself settles.
    """

    names: list[str]
    preview: Rows
    has_header = True
    # Whether the file's style hints that 1.234 may be a thousand and more.
    continental = False
    # So many of the last columns belong to the records' parents.
    inherited = 0
    title = ""  # what its times are called, where no column says

    def __init__(self, file: DataFile, options: Options) -> None:
        self.file, self.path, self.options = file, file.path, options
        self.notes: list[str] = []
        self.skipped: dict[str, list[int]] = defaultdict(list)
        self.overlong: dict[int, str] = {}  # the text of each row with too many cells

    @abstractmethod
    def read(self, indices: Sequence[int]) -> Cells: ...

    def read_lined_up(self, indices: Sequence[int]) -> Cells:
        """``read``, with any row of too many cells kept if it is clear which of them are the wanted ones."""
        return self.read(indices)

    def check_kept(self, rows: np.ndarray) -> None:
        """Refuse, or note, a choice of rows that mixes what the format keeps apart."""
        return

    def lists_of(self, rows: np.ndarray) -> np.ndarray | None:
        """If these rows are the bare values of several lists, a rising number for the list that each is in."""
        return None

    @property
    def own_columns(self) -> range:
        return range(len(self.names) - self.inherited)

    def label(self, index: int) -> str:
        return self.names[index] or str(index)

    def index_of(self, column: str, flag: str, beside: int | None = None) -> int:
        """A column's position, from its name in any letter case, the end of a dotted name, or else its index.

        Of several that answer to the name, those come first that have a value in rows where column ``beside`` has.
        """
        rows = [] if beside is None else [row for row in self.preview if row[beside]]
        filled = [index for index in range(len(self.names)) if any(row[index] for row in rows)]
        for indices, matches in itertools.product(
            (filled, range(len(self.names))), (str.__eq__, same_name, answers_to)
        ):
            found = [index for index in indices if matches(self.names[index], column)]
            found = [index for index in found if index in self.own_columns] or found
            if len(found) == 1:
                return found[0]
            if found:
                choices = checks.joined([f"{flag} {index} ({self.names[index]})" for index in found])
                raise InputError(f"{self.path} has several columns named {column!r}; give {choices}.")
        if column.removeprefix("-").isdecimal() and -len(self.names) <= int(column) < len(self.names):
            return int(column) % len(self.names)
        if column.lstrip("-").isdecimal() or not self.has_header:
            headless = "" if self.has_header else "no header and "
            raise InputError(
                f"{self.path} has {headless}no column {column!r}; "
                f"{flag} takes an index from 0 to {len(self.names) - 1}."
            )
        raise checks.unknown(f"column in {self.path}:", column, self.names)

    def adopt(self, rows: Rows, heading: Heading) -> None:
        self.names, self.has_header = heading.names, heading.header is not None
        width = len(self.names)
        self.preview = [[*row, *[""] * width][:width] for row in rows[heading.first_data : PREVIEW_ROWS] if any(row)]
        titles = [
            position + 1 for position in range(heading.first_data) if position != heading.header and any(rows[position])
        ]
        self.skip("above the table", titles)

    def skip(self, reason: str, rows: Iterable[int]) -> None:
        if numbers := list(map(int, rows)):
            self.skipped[reason] += numbers

    def check_row_count(self, count: int) -> None:
        if count > MAX_ROWS:
            raise InputError(f"{self.path} has more rows than the limit of {MAX_ROWS:,}; use a part of it.")

    def all_notes(self) -> tuple[str, ...]:
        skips = [
            f"Skipped {len(rows):,} {'row' if len(rows) == 1 else 'rows'} of {self.path.name}, "
            f"{reason}: {row_runs(rows)}."
            for reason, rows in self.skipped.items()
        ]
        return (*dict.fromkeys(self.notes), *skips)


def row_runs(rows: Sequence[int] | np.ndarray, most: int = 20) -> str:
    """Row numbers with neighbours joined, such as "rows 3, 7-9"."""
    numbers = np.sort(rows)
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts, ends = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    runs = [
        str(start) if start == end else f"{start}-{end}" for start, end in zip(starts[:most], ends[:most], strict=True)
    ]
    rest = " and more (inspect --json lists them all)" if len(starts) > most else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {', '.join(runs)}{rest}"
