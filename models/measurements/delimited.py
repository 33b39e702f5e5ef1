"""Text tables: separated by commas, semicolons, tabs, bars or spaces, or one value to a line."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..errors import InputError
from .layout import REMARKS, Rows, find_layout, is_value, modal_width
from .source import PREVIEW_ROWS, Cells, Options, Source, text_column

MAX_LINE_CHARACTERS = 2**20
# Stands for "no delimiter": a control character that text does not hold.
NONE, SPACES = "\x1f", " "
_COMMA_NUMBER = re.compile(
    r"[-+]?(?:\d+(?:\.\d{3})*(?:,\d+)?(?:e[-+]?\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?) ?[a-zµ]{0,3}", re.IGNORECASE
)
_TIME_THEN_NUMBER = re.compile(r".*\d:\d\d:[\d.]+Z?\s+[\d.]+")
_COMMA_TIMESTAMP = re.compile(
    r"[^,]*\d:\d\d:\d\d,\d+Z?|(?:[a-z]{3,9}, )?[a-z]{3,9} \d+, \d{4},? [^,]*|[a-z]{3}, \d+ [a-z]{3} [^,]*",
    re.IGNORECASE,
)


class DelimitedSource(Source):
    def __init__(self, path: Path, encoding: str, options: Options) -> None:
        super().__init__(path)
        self.encoding = encoding
        with self._open() as file:
            lines = [file.readline(MAX_LINE_CHARACTERS) for _ in range(PREVIEW_ROWS)]
        if max(map(len, lines)) >= MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path} has a line past the limit of {MAX_LINE_CHARACTERS:,} characters; put one value on each line."
            )
        lines = [line.rstrip("\x1a") for line in lines if line]
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
            self.delimiter, lines[0] = declared[1], "\n"
        else:
            self.delimiter = self._sniff([line for line in lines if not line.startswith(REMARKS)], options)
        self.continental = self.delimiter == ";"
        rows, ends = _split(lines, self.delimiter)
        layout = find_layout(rows, options.column, options.header)
        self._adopt(rows, layout)
        self._lines_above = ends[layout.first_data - 1] if layout.first_data else 0

    def _open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="replace")

    def _sniff(self, lines: list[str], options: Options) -> str:
        for delimiter in "\t;|,":
            rows = [row for row in _split(lines, delimiter)[0] if any(row)]
            later = rows[len(rows) // 2 :]
            if sum(len(row) > 1 for row in later) > 0.8 * len(later) and _steady(later, delimiter, lines):
                return NONE if delimiter == "," and self._is_one_column(lines, options) else delimiter
        cells = [line.strip() for line in lines if line.strip()]
        last = cells[len(cells) // 2 :]
        if 2 * sum(is_value(cell) and not _TIME_THEN_NUMBER.fullmatch(cell) for cell in last) > len(last):
            return NONE
        return SPACES if modal_width(_split(lines, SPACES)[0]) > 1 else NONE

    def _is_one_column(self, lines: list[str], options: Options) -> bool:
        """Whether the commas lie inside values, as in 1,5 or 1,234, and not between them."""
        cells = [line.strip() for line in lines if line.strip()]
        values = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell) or _COMMA_TIMESTAMP.fullmatch(cell)]
        if not values or len(values) < 0.8 * (len(cells) - cells.index(values[0])):
            return False
        above = cells[: cells.index(values[0])]
        if above and options.header is not False:
            return len(_split(above[-1:], ",")[0][0]) == 1
        if options.decimal == "," or any("," not in value for value in values):
            return True
        if options.column is not None or (
            options.decimal == "." and not all(re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", v) for v in values)
        ):
            return False
        if options.decimal == "." or _COMMA_TIMESTAMP.fullmatch(values[0]):
            return True
        raise InputError(
            f"{self.path} is ambiguous: {values[0]!r} may be one number or two columns. Give --decimal , for a decimal "
            "comma, --decimal . for a thousands separator, or --column INDEX for columns."
        )

    def read(self, indices: Sequence[int]) -> Cells:
        ragged: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            ragged[row.number] = row.text
            return "skip"

        names = [str(index) for index in range(len(self.names))]
        wanted = [names[index] for index in dict.fromkeys(indices)]
        with self._open() as file:
            for _ in range(self._lines_above):
                file.readline()
            stream = _Utf8Stream(file, self)
            try:
                table = pyarrow.csv.read_csv(
                    stream,
                    pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * MAX_LINE_CHARACTERS),
                    pyarrow.csv.ParseOptions(
                        delimiter="\t" if self.delimiter == SPACES else self.delimiter,
                        newlines_in_values=True,
                        ignore_empty_lines=False,
                        invalid_row_handler=set_aside,
                    ),
                    pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
                )
            except pa.ArrowInvalid as error:
                problem = (
                    "it has no rows of data" if "Empty" in str(error) else f"perhaps a quote is never closed ({error})"
                )
                raise InputError(f"{self.path} cannot be read as a table: {problem}.") from None
        count = len(table) + len(ragged)
        if stream.lines > count:
            self.notes.append(
                f"{stream.lines - count:,} lines of {self.path.name} lie inside quoted cells; "
                "if that is a stray quote, they are lost rows."
            )
        rows = np.delete(np.arange(1, count + 1), np.array(list(ragged), int) - 1)
        columns = [table[names[index]] for index in indices]
        return (
            self._with_ragged(Cells(columns, rows + self._lines_above), indices, ragged)
            if ragged
            else Cells(columns, rows + self._lines_above)
        )

    def _with_ragged(self, cells: Cells, indices: Sequence[int], ragged: dict[int, str]) -> Cells:
        """Put back the rows that only lack, or only add, empty cells at their end."""
        width, kept = len(self.names), {}
        for number, text in ragged.items():
            row = next(iter(_split([text], "\t" if self.delimiter == SPACES else self.delimiter)[0]), [])
            if any(row[width:]):
                self.overlong[number + self._lines_above] = text
                self.skip("with more cells than the table has columns", [number + self._lines_above])
            else:
                kept[number + self._lines_above] = row + [""] * width
        rows = np.r_[cells.rows, list(kept)].astype(int)
        order = np.argsort(rows, kind="stable")
        columns = [
            pa.chunked_array([*column.chunks, text_column(row[index] for row in kept.values())]).take(order)
            for column, index in zip(cells.columns, indices, strict=True)
        ]
        return Cells(columns, rows[order])


class _Utf8Stream(io.RawIOBase):
    """The rest of a text file as UTF-8 with plain line ends, which is what Arrow parses."""

    def __init__(self, file: TextIO, source: DelimitedSource) -> None:
        self.file, self.source, self.lines = file, source, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        # A character takes up to four bytes, and the line that it ends in is finished too.
        text = (self.file.read(max(size // 8, 1)) + self.file.readline(MAX_LINE_CHARACTERS // 4)).replace("\x1a", "")
        self.lines += text.count("\n")
        self.source.check_row_count(self.lines)
        return (_tabbed(text) if self.source.delimiter == SPACES else text).encode()


def _tabbed(text: str) -> str:
    """Runs of spaces as tabs, except between a date and its time."""
    return re.sub(r"[ \t]+(?!\d\d?:\d\d)(?=\S)|[ \t]{2,}(?=\S)", "\t", re.sub(r"(?m)^[ \t]+", "", text))


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines have been used by the end of each."""
    if delimiter == SPACES:
        lines, delimiter = [_tabbed(line) for line in lines], "\t"
    reader, rows, ends = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"), [], []
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a cell too long to be a value; the rows before it are enough to go on
    return rows, ends


def _steady(rows: Rows, delimiter: str, lines: list[str]) -> bool:
    """Whether the delimiter makes columns, and does not merely occur in the text of a comma-separated file."""
    if delimiter == ",":
        return True
    return any(map(is_value, (cell for row in rows[:20] for cell in row))) or not any("," in line for line in lines)
