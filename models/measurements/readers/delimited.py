"""Text tables: separated by commas, semicolons, tabs, bars or spaces, or one value to a line."""

import io
import re
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...common.errors import InputError
from ..options import SPACES, Options
from ..values.cells import REMARKS
from ..values.text_columns import text_column
from .headings import Heading, find_heading
from .ragged import Aligner
from .sniffing import EACH_SPACE, inner, sniff, split, tabbed
from .source import PREVIEW_ROWS, Cells, Source, row_runs
from .unpacking import DataFile

MAX_LINE_CHARACTERS = 2**20
# A header that is declared in a comment, as in the W3C's extended log format.
_FIELDS = re.compile(r"(?i)#\s*fields:?[ \t]+(\S.*)")


class DelimitedSource(Source):
    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        with file.open() as stream:
            lines = [stream.readline(MAX_LINE_CHARACTERS) for _ in range(PREVIEW_ROWS)]
        self.check_line(max(map(len, lines)))
        lines = [line.rstrip("\x1a") for line in lines if line]
        self._fields = next(filter(None, map(_FIELDS.match, lines)), None)
        if self._fields and options.header is not False:
            self.delimiter = options.delimiter or ("\t" if "\t" in self._fields[1] else EACH_SPACE)
            lines = [
                line[self._fields.start(1) :] if line is self._fields.string else "\n" if line[0] == "#" else line
                for line in lines
            ]
        elif declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
            self.delimiter, lines[0] = options.delimiter or declared[1], "\n"
        else:
            body = [line for line in lines if not line.startswith(REMARKS)]
            self.delimiter = options.delimiter or sniff(body, options, self.path)
        self.continental = self.delimiter == ";"
        rows, ends = split(lines, self.delimiter)
        heading = find_heading(rows, options)
        if heading.header is None and self.delimiter in "\t|;":
            # A log may hold several kinds of row, and these delimiters are not met in its text.
            heading = Heading([str(index) for index in range(max(map(len, rows), default=0))], None, heading.first_data)
        elif heading.header is not None and self.delimiter == SPACES and heading.first_data < len(rows):
            # Columns that are lined up by spaces may have single spaces in their names.
            spaced = re.split(r"\s{2,}", lines[ends[heading.header] - 1].strip())
            if len(spaced) == len(rows[heading.first_data]) < len(rows[heading.header]):
                heading = Heading(spaced, heading.header, heading.first_data)
        self.adopt(rows, heading)
        self._whole_rows = [row for row in rows[heading.first_data :] if len(row) == len(self.names)]
        self._lines_above = ends[heading.first_data - 1] if heading.first_data else 0

    def check_line(self, characters: int) -> None:
        if characters >= MAX_LINE_CHARACTERS:
            raise InputError(
                f"{self.path} has a line past the limit of {MAX_LINE_CHARACTERS:,} characters; put one value on each "
                "line."
            )

    @property
    def is_tabbed(self) -> bool:
        """Whether its delimiter is one that Arrow does not take, and is turned into tabs first."""
        return self.delimiter == SPACES or len(self.delimiter.encode()) > 1

    def read_lined_up(self, indices: Sequence[int]) -> Cells:
        return self._read(indices, Aligner(self._whole_rows, len(self.names), self.delimiter))

    def read(self, indices: Sequence[int]) -> Cells:
        return self._read(indices, None)

    def _read(self, indices: Sequence[int], aligner: Aligner | None) -> Cells:
        ragged: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            ragged[row.number] = row.text
            return "skip"

        names = [str(index) for index in range(len(self.names))]
        wanted = [names[index] for index in dict.fromkeys(indices)]
        with self.file.open() as file:
            for _ in range(self._lines_above):
                file.readline()
            stream = _Utf8Stream(file, self)
            try:
                table = pyarrow.csv.read_csv(
                    stream,
                    pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * MAX_LINE_CHARACTERS),
                    pyarrow.csv.ParseOptions(
                        delimiter="\t" if self.is_tabbed else self.delimiter,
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
        cells = Cells([table[names[index]] for index in indices], rows + self._lines_above)
        cells = self._with_ragged(cells, indices, ragged, aligner) if ragged else cells
        if not (self.is_tabbed and stream.has_quotes):
            return cells
        return Cells(
            [pc.replace_substring(column, "\t", inner(self.delimiter)) for column in cells.columns], cells.rows
        )

    def _with_ragged(
        self, cells: Cells, indices: Sequence[int], ragged: dict[int, str], aligner: Aligner | None
    ) -> Cells:
        """Put back the rows that end early, and those with too many cells that can be lined up."""
        width, kept, aligned = len(self.names), {}, []
        for place, text in ragged.items():
            parsed, _ = split([text], "\t" if self.is_tabbed else self.delimiter)
            number, row = place + self._lines_above, parsed[0] if parsed else []
            if self._fields and (again := _FIELDS.match(text)) and again[1].split() != self._fields[1].split():
                raise InputError(f"{self.path} declares other fields in row {number}; split the file there.")
            if text.lstrip().startswith((*REMARKS, "#") if self._fields else REMARKS):
                self.skip("a remark", [number])
            elif not any(row[width:]):
                kept[number] = row + [""] * width
            elif aligner and (lined_up := aligner.lined_up(row, indices[0], f"Row {number} of {self.path}")):
                kept[number] = lined_up
                aligned.append(number)
            else:
                self.overlong[number] = text
                self.skip("with more cells than the table has columns", [number])
        if aligned:
            self.notes.append(
                f"In {self.path.name}, cells were lined up by their kinds where there are more than the table has "
                f"columns: {row_runs(aligned)}."
            )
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
        self.file, self.source, self.lines, self.has_quotes = file, source, 0, False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        # A character takes up to four bytes, and the line that it ends in is finished too.
        text, rest = self.file.read(max(size // 16, 1)), self.file.readline(MAX_LINE_CHARACTERS)
        self.source.check_line(len(text) - text.rfind("\n") - 1 + len(rest))
        text = (text + rest).replace("\x1a", "")
        self.lines += text.count("\n")
        self.source.check_row_count(self.lines)
        self.has_quotes |= '"' in text
        return (tabbed(text, self.source.delimiter) if self.source.is_tabbed else text).encode()
