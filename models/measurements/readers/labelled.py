"""Logs whose lines label each value: LTSV (``name:value``, between tabs) and logfmt (``name=value``)."""

import re
from collections.abc import Callable, Iterator

from ..options import Options
from .records import Record, RecordSource
from .unpacking import DataFile

Splitter = Callable[[str], dict[str, str]]
_LTSV = re.compile(r"(?:^|\t)([A-Za-z_][\w.-]*):(?!//|\\)([^\t\n]*)")
_LOGFMT = re.compile(r'(?:^|\s)([A-Za-z_][\w.-]*)=("(?:[^"\\]|\\.)*"|\S*)')


def _ltsv(line: str) -> dict[str, str]:
    return dict(_LTSV.findall(line))


def _logfmt(line: str) -> dict[str, str]:
    return {name: value.strip('",;') for name, value in _LOGFMT.findall(line)}


def splitter_for(head: str) -> Splitter | None:
    """The way to read a file that starts like this, if most of its lines are made of labelled values."""
    lines = [line for line in head.split("\n")[:50] if line.strip()]
    if 2 * sum(2 <= len(_ltsv(line)) == line.rstrip().count("\t") + 1 for line in lines) > len(lines):
        return _ltsv
    is_table = all(line.count(",") > 1 or "\t" in line for line in lines[:1])
    return _logfmt if not is_table and 2 * sum(len(_logfmt(line)) >= 2 for line in lines) > len(lines) else None


class LabelledSource(RecordSource):
    unread = "with no labelled value"

    def __init__(self, file: DataFile, options: Options, split: Splitter) -> None:
        super().__init__(file, options)
        self.split = split
        self.find_fields()

    def records(self) -> Iterator[tuple[int, Record | None]]:
        with self.file.open() as file:
            for number, line in enumerate(file, 1):
                self.check_row_count(number)
                if line.strip("\x1a \t\n"):
                    yield number, self.split(line) or None
