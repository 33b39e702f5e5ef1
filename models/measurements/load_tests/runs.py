"""A load test, once it has been read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...common import checks
from ..readers.source import row_runs


class Figure(NamedTuple):
    """``level`` is ``None`` for the mean, and ``stderr`` if the file does not say."""

    level: float | None
    value: float
    stderr: float | None = None

    @property
    def name(self) -> str:
        return checks.figure_label(self.level)


@dataclass(frozen=True)
class Run:
    """Its ``rate`` is the one offered, and ``None`` for clients. ``throughput`` is measured, failures included."""

    row: int
    rate: float | None
    clients: int | None
    throughput: float | None
    figures: tuple[Figure, ...]  # the mean first
    count: float | None = None
    think: float | None = None
    failed: float = 0.0
    file: str = ""  # if the test has several

    @property
    def mean(self) -> float | None:
        return self.figure(None)

    @property
    def load(self) -> float:
        return self.clients or self.rate or 0.0

    def figure(self, level: float | None) -> float | None:
        return next((each.value for each in self.figures if each.level == level), None)


@dataclass(frozen=True)
class LoadTest:
    """Times are in ``unit``, and rates are for one of those. ``given_unit`` is the one that the user wrote them in."""

    runs: tuple[Run, ...]
    unit: str | None
    given_unit: str | None
    notes: tuple[str, ...]


def rows_text(runs: Sequence[Run]) -> str:
    files = list(dict.fromkeys(run.file for run in runs if run.file))
    return checks.first_few(files, 6) if files else row_runs([run.row for run in runs])
