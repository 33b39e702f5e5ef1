"""Tables whose cells have types of their own: spreadsheets and Parquet."""

import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks
from ...common.errors import InputError
from ..names import same_name
from ..options import Options
from ..values.text_columns import Column, text_column
from .headings import find_heading
from .records import cell_text
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile

MAX_UNPACKED_BYTES = 2**30


def as_text(column: Any) -> Column:
    if pa.types.is_duration(column.type):
        column = pc.binary_join_element_wise(column.cast(pa.int64()).cast(pa.string()), column.type.unit, "")
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return text_column(map(cell_text, column.to_pylist()))


class WorkbookSource(Source):
    def __init__(self, file: DataFile, options: Options) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        super().__init__(file, options)
        path = file.path
        try:
            if zipfile.is_zipfile(file.content):
                with zipfile.ZipFile(file.content) as archive:
                    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                        raise InputError(
                            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB; save it as CSV."
                        )
            with file.content.open("rb") as stream:
                book = CalamineWorkbook.from_filelike(stream)
            sheets = {name: sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height}
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is damaged, or is a zip archive, which is not read, and not a spreadsheet ({error})."
            ) from None
        self._rows = sheets[self._choose(sheets, options)].to_python(skip_empty_area=False)
        rows = [list(map(cell_text, row)) for row in self._rows[:PREVIEW_ROWS]]
        heading = find_heading(rows, options)
        self.adopt(rows, heading)
        self._first = heading.first_data

    def _choose(self, sheets: dict[str, Any], options: Options) -> str:
        names = list(sheets)
        if not names:
            raise InputError(f"The spreadsheet {self.path} is empty.")
        if options.sheet is not None:
            for name in names:
                if same_name(name, options.sheet):
                    return name
            raise checks.unknown(f"sheet in {self.path}:", options.sheet, names)
        if options.wanted and len(names) > 1:
            tops = {
                name: [cell_text(cell) for row in sheet.to_python(nrows=30) for cell in row]
                for name, sheet in sheets.items()
            }
            names = [name for name in names if any(same_name(cell, options.wanted[0]) for cell in tops[name])] or names
        if len(names) > 1:
            raise InputError(
                f"{self.path} is ambiguous: it has the sheets {', '.join(names)}; choose one with --sheet."
            )
        if len(sheets) > 1:
            self.notes.append(f"Read the sheet {names[0]!r} of {self.path.name}, the only one with that column.")
        return names[0]

    def read(self, indices: Sequence[int]) -> Cells:
        rows = self._rows[self._first :]
        return Cells(
            [text_column(cell_text(row[index]) for row in rows) for index in indices],
            self._first + 1 + np.arange(len(rows)),
        )


class ParquetSource(Source):
    def __init__(self, file: DataFile, options: Options) -> None:
        import pyarrow.parquet

        super().__init__(file, options)
        try:
            self._file = pyarrow.parquet.ParquetFile(file.content)
            self.check_row_count(self._file.metadata.num_rows)
            self.names = [name for name in self._file.schema_arrow.names if not name.startswith("__index_level_")]
            head = next(self._file.iter_batches(PREVIEW_ROWS, columns=self.names), None)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is a truncated or damaged Parquet file ({error}).") from None
        self.preview = list(zip(*(as_text(column).to_pylist() for column in head.columns), strict=True)) if head else []

    def read(self, indices: Sequence[int]) -> Cells:
        try:
            table = self._file.read([self.names[index] for index in dict.fromkeys(indices)])
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is a damaged Parquet file ({error}).") from None
        return Cells([as_text(table[self.names[index]]) for index in indices], 1 + np.arange(len(table)))
