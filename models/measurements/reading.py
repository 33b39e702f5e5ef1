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
    pattern: str | None = None,
) -> Sample:
    r"""Read the times in a text table, JSON, XML, Prometheus text, Parquet or a spreadsheet, compressed or not.

    A column is given by its name in any letter case, or by an index from 0. Most files need no option, and an
    ambiguous one is refused with the option that settles it.

    Args:
        path: The file.
        column: The column of times.
        timestamps: Whether they are instants of arrival, to be turned into gaps.
        where: Keeps the rows that meet every ``NAME=VALUE`` or ``NAME!=VALUE``.
        unit: The unit of bare numbers, such as ``"ms"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        day_first: How to read a date such as 03/04/2024.
        encoding: The text's encoding, such as ``"cp1252"``.
        sheet: A workbook's sheet.
        header: Whether the table has a header row.
        start: The column of each task's start. The times are then ``end`` less this.
        end: The column of each task's end.
        count: The column that says how often each time, or bucket, was seen.
        percentile: The column of each time's level, in a table of percentiles.
        delimiter: What separates the columns: any text, or ``"tab"``, ``"space"`` or ``"none"``.
        records: The list of records in a JSON or XML file, such as ``"data.spans"``.
        durations: Takes each row for one duration, whatever the column looks like.
        pattern: A regular expression whose group is the time, in each line; or with ``column``, in each of its cells.

    Returns:
        A ``Sample``, whose ``notes`` say what was skipped or decided.

    Example:
        >>> from pathlib import Path
        >>> from forkcal.models import read_sample
        >>> _ = Path("calls.csv").write_text("status,latency\nok,4ms\nok,8ms\nerror,900ms\n")
        >>> sample = read_sample("calls.csv", "latency", where="status=ok")
        >>> sample.mean, sample.unit
        (0.006, 's')
    """
    options = Options.checked({name: value for name, value in locals().items() if name != "path"})
    # Arrow is imported on first use, so that a program that reads no file does not wait for it.
    from .columns import read_times

    return read_times(path, options)


def read_joint_rows(path: PathLike, options: Mapping[str, Any]) -> tuple[Array, Sample]:
    """A file's rows as jobs and its columns as servers, and the sample of each job's longest time."""
    from .rows import read_rows

    return read_rows(path, Options.checked(options))
