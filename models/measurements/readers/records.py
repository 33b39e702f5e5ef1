"""Tables whose rows name their own fields, so that any row may bring a new column."""

import datetime
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..names import Meaning, answers_to, meaning
from ..values.text_columns import text_column
from .source import PREVIEW_ROWS, Cells, Source

Record = Mapping[str, Any]
MAX_FIELDS = 5_000
# A file up to this size is searched to its end for fields, even if its first rows have all that is wanted.
SMALL_BYTES = 2**22


def cell_text(value: Any) -> str:
    """A typed cell, spelled so that the text parsers read it back exactly."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e19 else repr(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r}s"
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value).strip()


class RecordSource(Source):
    unread = "not a record"

    @abstractmethod
    def records(self) -> Iterator[tuple[int, Record | None]]:
        """Each row's number and fields; ``None`` for one that cannot be read."""

    def find_fields(self) -> list[Record]:
        """Set ``names`` and ``preview`` from the first records, and from any later one that brings a new field."""
        records = (record for _, record in self.records() if record is not None)
        shown = list(itertools.islice(records, PREVIEW_ROWS))
        names = dict.fromkeys(name for record in shown for name in record)
        if self.file.size <= SMALL_BYTES or not self._has_all_wanted(list(names)):
            for record in records:
                if len(names) <= MAX_FIELDS and not names.keys() >= record.keys():
                    names |= dict.fromkeys(record)
                    shown.append(record)
        if len(names) > MAX_FIELDS:
            raise InputError(f"The records of {self.path} have more different fields than the limit of {MAX_FIELDS:,}.")
        self.show(list(names), shown)
        return shown

    def show(self, names: list[str], records: Sequence[Record]) -> None:
        self.names, self.preview = names, [[cell_text(record.get(name)) for name in names] for record in records]

    def _has_all_wanted(self, names: list[str]) -> bool:
        wanted = [*self.options.wanted, *(condition.name for condition in self.options.where)]
        has_main = self.options.wanted or any(meaning(name) in (Meaning.DURATION, Meaning.VALUE) for name in names)
        return bool(has_main) and all(any(answers_to(name, each) for name in names) for each in wanted)

    def read(self, indices: Sequence[int]) -> Cells:
        rows: list[int] = []
        columns: dict[str, list[str]] = {self.names[index]: [] for index in indices}
        for number, record in self.records():
            if record is None:
                self.skip(self.unread, [number])
                continue
            rows.append(number)
            for name, column in columns.items():
                column.append(cell_text(record.get(name)))
        arrays = {name: text_column(column) for name, column in columns.items()}
        return Cells([arrays[self.names[index]] for index in indices], np.array(rows, int))


class ListedSource(RecordSource):
    """Records that were all parsed at once."""

    listed: list[Record]

    def records(self) -> Iterator[tuple[int, Record | None]]:
        return iter(enumerate(self.listed, 1))
