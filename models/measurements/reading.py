"""``read_sample``, the one way into users' files of times."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..common.arrays import Array
from ..common.documents import PathLike
from .options import Options
from .samples import Sample


def read_sample(
    path: PathLike,
    column: str | int | None = None,
    *,
    timestamps: bool = False,
    where: Mapping[str, Any] | Iterable[str] | str = (),
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    count: str | int | None = None,
    percentile: str | int | None = None,
    delimiter: str | None = None,
    records: str | None = None,
    durations: bool = False,
) -> Sample:
    """Read the times in a text table, JSON, XML, Prometheus text, Parquet or a spreadsheet, compressed or not.

    They are a ``column``, or ``end`` less ``start``; each is a name in any letter case, or an index from 0.
    ``count`` or ``percentile`` names the column that makes the table a summary. ``where`` keeps the rows that meet
    every ``NAME=VALUE`` or ``NAME!=VALUE``. The other options settle what a file leaves ambiguous.
    """
    options = Options.checked({name: value for name, value in locals().items() if name != "path"})
    # Arrow is imported on first use, so that a program that reads no file does not wait for it.
    from .columns import read_times

    return read_times(path, options)


def read_joint_rows(path: PathLike, options: Mapping[str, Any]) -> tuple[Array, Sample]:
    """A file's rows as jobs and its columns as servers, and the sample of each job's longest time."""
    from .rows import read_rows

    return read_rows(path, Options.checked(options))
