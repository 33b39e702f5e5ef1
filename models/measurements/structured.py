"""Tables whose cells have types of their own: spreadsheets, Parquet, and JSON or JSON Lines."""

import datetime
import itertools
import json
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import checks
from ..documents import MAX_DEPTH, read_text
from ..errors import InputError
from .layout import find_layout, same_name
from .source import PREVIEW_ROWS, Cells, Column, Options, Source, text_column

MAX_UNPACKED_BYTES = 2**30
MAX_JSON_ARRAY_BYTES = 256 * 2**20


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


def _as_text(column: Any) -> Column:
    if pa.types.is_duration(column.type):
        column = pc.binary_join_element_wise(column.cast(pa.int64()).cast(pa.string()), column.type.unit, "")
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return text_column(map(cell_text, column.to_pylist()))


class WorkbookSource(Source):
    def __init__(self, path: Path, options: Options) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        super().__init__(path)
        try:
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                        raise InputError(
                            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB; save it as CSV."
                        )
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            sheets = {name: sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height}
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged, or is an archive and not a spreadsheet ({error}).") from None
        self._rows = sheets[self._choose(sheets, options)].to_python(skip_empty_area=False)
        rows = [list(map(cell_text, row)) for row in self._rows[:PREVIEW_ROWS]]
        layout = find_layout(rows, options.column, options.header)
        self._adopt(rows, layout)
        self._first = layout.first_data

    def _choose(self, sheets: dict[str, Any], options: Options) -> str:
        names = list(sheets)
        if not names:
            raise InputError(f"The spreadsheet {self.path} is empty.")
        if options.sheet is not None:
            for name in names:
                if same_name(name, options.sheet):
                    return name
            raise checks.unknown(f"sheet in {self.path}:", options.sheet, names)
        if options.column and len(names) > 1:
            tops = {
                name: [cell_text(cell) for row in sheet.to_python(nrows=30) for cell in row]
                for name, sheet in sheets.items()
            }
            names = [name for name in names if any(same_name(cell, options.column) for cell in tops[name])] or names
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
    def __init__(self, path: Path) -> None:
        import pyarrow.parquet

        super().__init__(path)
        try:
            self._file = pyarrow.parquet.ParquetFile(path)
            self.check_row_count(self._file.metadata.num_rows)
            self.names = [name for name in self._file.schema_arrow.names if not name.startswith("__index_level_")]
            head = next(self._file.iter_batches(PREVIEW_ROWS, columns=self.names), None)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} is a truncated or damaged Parquet file ({error}).") from None
        self.preview = (
            list(zip(*(_as_text(column).to_pylist() for column in head.columns), strict=True)) if head else []
        )

    def read(self, indices: Sequence[int]) -> Cells:
        try:
            table = self._file.read([self.names[index] for index in dict.fromkeys(indices)])
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is a damaged Parquet file ({error}).") from None
        return Cells([_as_text(table[self.names[index]]) for index in indices], 1 + np.arange(len(table)))


class JsonSource(Source):
    """One object to a line, or one array. Nested keys are joined with dots."""

    def __init__(self, path: Path, encoding: str, is_array: bool) -> None:
        super().__init__(path)
        self.encoding, self._array = encoding, None
        if is_array:
            self._array = self._parse(read_text(path, MAX_JSON_ARRAY_BYTES))
            if not isinstance(self._array, list):
                raise InputError(f"{path} starts like a JSON array, but is truncated or is not JSON.")
        head = [record for _, record in itertools.islice(self._records(), PREVIEW_ROWS) if record is not None]
        self.names = list(dict.fromkeys(name for record in head for name in record))
        self.preview = [[cell_text(record.get(name)) for name in self.names] for record in head]
        self._types = [{type(record[name]) for record in head if record.get(name) is not None} for name in self.names]

    def _parse(self, text: str) -> Any:
        try:
            return json.loads(text)
        except RecursionError:
            raise InputError(f"{self.path} nests deeper than the limit of {MAX_DEPTH} levels.") from None
        except ValueError:
            return None

    def _records(self) -> Iterator[tuple[int, dict[str, Any] | None]]:
        if self._array is not None:
            yield from enumerate(
                (self._flat(item if isinstance(item, dict) else {"value": item}) for item in self._array), 1
            )
            return
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            for number, line in enumerate(file, 1):
                self.check_row_count(number)
                if line.strip("\x1a \t\n"):
                    record = self._parse(line)
                    yield number, self._flat(record) if isinstance(record, dict) else None

    def _flat(self, record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.path} nests deeper than the limit of {MAX_DEPTH} levels.")
        flat = {}
        for key, value in record.items():
            flat.update(
                self._flat(value, f"{prefix}{key}.", depth + 1) if isinstance(value, dict) else {prefix + key: value}
            )
        return flat

    def read(self, indices: Sequence[int]) -> Cells:
        if self._array is None and self.encoding == "utf-8" and (cells := self._read_regular(indices)):
            return cells
        rows: list[int] = []
        columns: list[list[str]] = [[] for _ in indices]
        for number, record in self._records():
            if record is None:
                self.skip("not a JSON object", [number])
                continue
            rows.append(number)
            for column, index in zip(columns, indices, strict=True):
                column.append(cell_text(record.get(self.names[index])))
        return Cells(list(map(text_column, columns)), np.array(rows, int))

    def _read_regular(self, indices: Sequence[int]) -> Cells | None:
        """Arrow's much faster reading, which works if each wanted key is at the top and keeps its type."""
        import pyarrow.json

        arrow_types = {
            (int,): pa.int64(),
            (float,): pa.float64(),
            (float, int): pa.float64(),
            (str,): pa.string(),
            (bool,): pa.bool_(),
        }
        schema = {self.names[index]: arrow_types.get(tuple(sorted(self._types[index], key=str))) for index in indices}
        if None in schema.values() or any("." in name for name in schema):
            return None
        try:
            options = pyarrow.json.ParseOptions(explicit_schema=pa.schema(schema), unexpected_field_behavior="ignore")
            table = pyarrow.json.read_json(self.path, parse_options=options)
        except pa.ArrowException:
            return None
        self.check_row_count(len(table))
        return Cells([_as_text(table[self.names[index]]) for index in indices], 1 + np.arange(len(table)))
