"""A folder of files with the same kind of rows, as one table."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ...common import checks
from ...common.errors import InputError
from ..values.text_columns import stacked
from .source import PREVIEW_ROWS, Cells, Source

MAX_FILES = 100_000
# Past so many different notes on the files, the rest are only counted.
MOST_NOTES = 10
Part = TypeVar("Part")


def files_in(folder: Path) -> list[Path]:
    """At any depth, without those that are hidden or empty, as a job's marks of success are."""
    files = []
    for file in folder.rglob("*"):
        if (
            file.is_file()
            and file.stat().st_size
            and not any(part[0] == "." for part in file.relative_to(folder).parts)
        ):
            files.append(file)
        if len(files) > MAX_FILES:
            raise InputError(f"{folder} has more files than the limit of {MAX_FILES:,}.")
    if not files:
        raise InputError(f"The folder {folder} has no files with anything in them.")
    return sorted(files)


def opened(files: Sequence[Path], open_file: Callable[[Path], Part | None]) -> dict[Path, Part]:
    """Without those that are of another kind. One that is named like the rest but cannot be read is an error."""
    parts, errors = {}, {}
    for file in files:
        try:
            if (part := open_file(file)) is not None:
                parts[file] = part
        except InputError as error:
            errors[file] = error
    endings = {file.suffix for file in parts}
    for file, failure in errors.items():
        if file.suffix in endings or len(errors) == len(files):
            raise failure
    return parts


def skipped_note(files: Iterable[Path]) -> list[str]:
    names = [checks.shown(file.name) for file in files]
    return [f"Skipped {checks.first_few(names, 5)}: the rest of the log is of another kind."] * bool(names)


class FolderSource(Source):
    """Its rows are numbered on from one file to the next."""

    def __init__(self, folder: Path, parts: Sequence[Source]) -> None:
        self.parts, first = parts, parts[0]
        super().__init__(first.file, first.options)
        self.path, self.has_header, self.continental = folder, first.has_header, first.continental
        self.names = list(dict.fromkeys(name for part in self.parts for name in part.names))
        self.preview = [
            [dict(zip(part.names, row, strict=False)).get(name, "") for name in self.names]
            for part in self.parts[:PREVIEW_ROWS]
            for row in part.preview[: PREVIEW_ROWS // len(self.parts) + 1]
        ]

    def read(self, indices: Sequence[int]) -> Cells:
        tables, rows, last = [], [], 0
        for part in self.parts:
            names = [self.names[index] for index in indices]
            own = [name for name in dict.fromkeys(names) if name in part.names]
            cells = part.read_lined_up([part.names.index(name) for name in own])
            found = dict(zip(own, cells.columns, strict=True))
            tables.append([found.get(name, pa.repeat("", len(cells.rows))) for name in names])
            rows.append(last + cells.rows)
            last += int(cells.rows.max(initial=0))
            self.check_row_count(last)
        return Cells([stacked(columns) for columns in zip(*tables, strict=True)], np.concatenate(rows))

    def all_notes(self) -> tuple[str, ...]:
        notes = list(dict.fromkeys(note for part in self.parts for note in part.all_notes()))
        rest = [f"The folder's other files drew {len(notes) - MOST_NOTES:,} more such notes."]
        return (*notes[:MOST_NOTES], *rest * (len(notes) > MOST_NOTES), *super().all_notes())
