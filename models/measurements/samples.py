"""One column of a user's file as durations, or as the gaps between its timestamps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import checks
from ..distributions import Empirical
from ..documents import PathLike
from ..shapes import Array
from ..units import unit_named


@dataclass(frozen=True, eq=False)
class Sample:
    """Measured times in the file's order, or for ``timestamps`` the gaps between them after sorting.

    ``unit`` is ``None`` for bare numbers. ``skipped`` gives the numbers of the rows left out, by reason, and
    ``notes`` says that and anything else that the reader decided.
    """

    values: Array = field(repr=False)
    unit: str | None
    timestamps: bool
    column: str
    skipped: Mapping[str, list[int]] = field(repr=False)
    notes: tuple[str, ...]

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def scv(self) -> float:
        """The sample variance, with n − 1, over the squared mean."""
        return float((self.values / self.mean).var(ddof=1)) if self.count > 1 else 0.0

    def distribution(self) -> Empirical:
        return Empirical(self.values)

    def warnings(self, k: int = 1, quantiles: Iterable[float] = ()) -> tuple[str, ...]:
        """Where these data break the model's assumptions, for a fan-out and the quantiles of interest."""
        from .diagnostics import diagnose

        return diagnose(self.values, self.timestamps, checks.whole("k", k, 1, 10**9), checks.quantile_levels(quantiles))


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
) -> Sample:
    """Read a column of a CSV, TSV, text, JSON Lines, Parquet or spreadsheet file.

    ``column`` is a name in any letter case, or an index from 0. ``where`` keeps the rows that meet every
    ``NAME=VALUE`` or ``NAME!=VALUE``. The other options settle what a file leaves ambiguous.
    """
    # Arrow is imported on first use, so that a program that reads no file does not wait for it.
    from .columns import read_column
    from .source import Options

    options = Options(
        None if column is None else str(column), decimal, encoding, None if sheet is None else str(sheet), header
    )
    return read_column(path, options, where, bool(timestamps), None if unit is None else unit_named(unit), day_first)


def read_joint_rows(
    path: PathLike,
    column: Any = None,
    where: Any = (),
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
) -> tuple[Array, Sample]:
    """A file's rows as jobs and its columns as servers, and the sample of each job's longest time."""
    from .rows import read_rows
    from .source import Options

    options = Options(None, decimal, encoding, None if sheet is None else str(sheet), header)
    return read_rows(path, options, column, where, None if unit is None else unit_named(unit))
