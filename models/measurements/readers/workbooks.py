"""Spreadsheets."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common import checks
from ...common.documents import CHUNK_BYTES
from ...common.errors import InputError
from ..names import same_name
from ..options import Options, flag
from ..values.cells import is_value
from ..values.text_columns import text_column
from .headings import find_heading
from .records import cell_text
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile

MAX_UNPACKED_BYTES = 2**30
# A sheet is held as a whole rectangle. That may have this many cells, or this many for each one that is filled.
ANY_AREA, AREA_PER_CELL = 5_000_000, 20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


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
                    _refuse_far_cells(archive, path)
            with file.content.open("rb") as stream:
                book = CalamineWorkbook.from_filelike(stream)
            every = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names}
            sheets = {name: sheet for name, sheet in every.items() if sheet.height}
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
        tops = {
            name: [cell_text(cell) for row in sheet.to_python(nrows=30) for cell in row]
            for name, sheet in sheets.items()
        }
        names = [name for name in names if any(map(is_value, tops[name]))] or names
        if options.wanted and len(names) > 1:
            names = [name for name in names if any(same_name(cell, options.wanted[0]) for cell in tops[name])] or names
        if len(names) > 1:
            choices = checks.joined([flag("sheet", name) for name in names[:12]])
            raise InputError(f"{self.path} is ambiguous: it has several sheets; give {choices}.")
        if len(sheets) > 1:
            self.notes.append(f"Read the sheet {names[0]!r} of {self.path.name}, the only one that fits.")
        return names[0]

    def read(self, indices: Sequence[int]) -> Cells:
        rows = self._rows[self._first :]
        return Cells(
            [text_column(cell_text(row[index]) for row in rows) for index in indices],
            self._first + 1 + np.arange(len(rows)),
        )


def _refuse_far_cells(archive: zipfile.ZipFile, path: Path) -> None:
    for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
        count, lowest, furthest = 0, (b"A", b"1"), (b"A", b"1")
        with archive.open(name) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                cells = [furthest, *_FILLED_CELL.findall(chunk)]
                count, lowest = count + len(cells), cells[-1] if len(cells) > 1 else lowest
                furthest = max(dict(cells).items(), key=lambda cell: (len(cell[0]), cell[0]))
        width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(furthest[0])))
        if width * int(lowest[1]) > max(ANY_AREA, AREA_PER_CELL * count):
            far = checks.joined(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, furthest)), "and")
            raise InputError(
                f"{path} has cells as far out as {far}, with next to nothing between; clear what lies there."
            )
