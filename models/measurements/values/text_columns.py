"""A column of text cells, and what a parser needs to know of the file that it came from."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from ..options import Options
from .cells import Rows

Column = Any  # a pyarrow array of strings, with no nulls


class Origin(Protocol):
    """The part of a reader's ``Source`` that settles a convention, and takes the parser's notes."""

    path: Path
    options: Options
    preview: Rows
    continental: bool
    notes: list[str]


def text_column(cells: Iterable[str]) -> Column:
    return pa.array(list(cells), pa.string())


def stacked(columns: Sequence[Column]) -> Column:
    """The columns end to end, so that they are read by one convention."""
    return pa.chunked_array([chunk for each in columns for chunk in pa.chunked_array(each).chunks], pa.string())
