"""Rows with more cells than the table has columns. They are often the failed tasks, and so the slowest."""

import re
from collections.abc import Iterator, Sequence

from ...common.errors import InputError
from ..values.cells import Rows, is_missing, is_value

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d+)?")


class Aligner:
    """Finds where a row's extra cells belong, by which columns hold values and which hold text."""

    def __init__(self, whole_rows: Rows, width: int, delimiter: str) -> None:
        self.width, self.delimiter = width, delimiter
        columns = ([row[index] for row in whole_rows if not is_missing(row[index])] for index in range(width))
        # For each column, what `is_value` may say of its cells.
        self.kinds = [set(map(is_value, cells)) or {False, True} for cells in columns]

    def lined_up(self, row: list[str], main: int, where: str) -> list[str] | None:
        """The row in the table's width, if every way to read it gives the same cell in the ``main`` column."""
        readings = [each for each in self._readings(row) if self._fits(each)]
        cells = list(dict.fromkeys(each[main] for each in readings))
        if len(cells) > 1 and any(map(_THOUSANDS.fullmatch, cells)):
            raise InputError(
                f"{where} is ambiguous: it has too many cells, and its time may be {cells[0]!r} or {cells[1]!r}; "
                "put quotes around the cells that hold the delimiter."
            )
        return readings[0] if len(cells) == 1 else None

    def _readings(self, row: list[str]) -> Iterator[list[str]]:
        while not row[-1]:
            row = row[:-1]
        extra = len(row) - self.width
        # Digits straight after a number may be the rest of it.
        if not (self.delimiter in ", " and row[self.width][:1].isdigit() and is_value(row[self.width - 1])):
            yield row[: self.width]
        for column in range(self.width):
            parts = row[column : column + extra + 1]
            joined, may_hold_text = self.delimiter.join(parts), False in self.kinds[column]
            if (may_hold_text and not any(map(is_value, parts))) or _THOUSANDS.fullmatch(joined):
                yield [*row[:column], joined, *row[column + extra + 1 :]]

    def _fits(self, row: Sequence[str]) -> bool:
        return all(is_missing(cell) or is_value(cell) in kinds for cell, kinds in zip(row, self.kinds, strict=True))
