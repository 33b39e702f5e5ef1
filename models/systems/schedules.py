"""A schedule: how a system's numbers change through a stretch of time, which may repeat."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from .axis_names import kind_of, time_power
from .keys import SCHEDULE, UNLIMITED

MAX_WINDOWS, MAX_CHANGES = 1_000, 20_000
RATE, AT = "rate", "at"
# These say how many there are of something that the engine sets aside for a whole run. The first two may be 0.
STOPPABLE = ("concurrency", "cores")
CAPACITIES = (*STOPPABLE, "replicas", "shards", "pool", "clients")
ALL_JOBS, WORST_WINDOW = FIGURES = ("all_jobs", "worst_window")


class Change(NamedTuple):
    """From ``at`` on, the numbers have these values. With ``ramp`` they move there from the change before."""

    at: float
    values: tuple[tuple[str, float], ...]
    ramp: bool = False


class Piece(NamedTuple):
    """A stretch in which each number goes in a straight line from its ``first`` value to its ``last``."""

    start: float
    end: float
    first: Mapping[str, float]
    last: Mapping[str, float]


@dataclass(frozen=True)
class Schedule:
    """``figures`` says whether an answer's usual figures are of all the jobs, or each of its worst window."""

    duration: float
    window: float
    changes: tuple[Change, ...] = ()
    repeat: bool = False
    figures: str = ALL_JOBS

    def __post_init__(self) -> None:
        if len(self.changes) > MAX_CHANGES:
            raise InputError(f"A schedule may have {MAX_CHANGES:,} changes, not {len(self.changes):,}.")
        if self.windows > MAX_WINDOWS:
            raise InputError(
                f"The schedule has {self.windows:,} windows, past the limit of {MAX_WINDOWS:,}; make them longer."
            )
        for number, (before, change) in enumerate(itertools.pairwise(self.changes), 1):
            if change.at < before.at:
                raise InputError(
                    f"schedule.changes[{number}] comes before the change above it; put them in order of time."
                )
        if self.changes and self.changes[-1].at > self.duration * (1 + 1e-9):
            raise InputError(f"schedule.changes[{len(self.changes) - 1}] is past the schedule's duration.")
        if self.figures not in FIGURES:
            raise checks.unknown("schedule.figures", self.figures, FIGURES)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.duration, self.window, self.repeat, *(change.at for change in self.changes)))

    @property
    def windows(self) -> int:
        return max(math.ceil(self.duration / self.window - 1e-9), 1)

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The numbers that it changes."""
        return tuple(dict.fromkeys(axis for change in self.changes for axis, _ in change.values))

    def pieces(self, written: Mapping[str, float]) -> Iterator[Piece]:
        """``written`` has each number's value before its first change. The last piece begins at the duration."""
        start, values = 0.0, dict(written)
        for change in self.changes:
            following = values | dict(change.values)
            if change.at > start:
                yield Piece(start, change.at, values, following if change.ramp else values)
            start, values = change.at, following
        if start < self.duration:
            yield Piece(start, self.duration, values, values)
        yield Piece(self.duration, math.inf, values, values)

    def mean_rate(self, written: float) -> float:
        *pieces, _ = self.pieces({RATE: written})
        return sum((end - start) * (first[RATE] + last[RATE]) / 2 for start, end, first, last in pieces) / self.duration

    def scaled(self, factor: float) -> Self:
        """With every time multiplied by ``factor``."""
        changes = tuple(
            Change(at * factor, tuple((axis, value * factor ** time_power(axis)) for axis, value in values), ramp)
            for at, values, ramp in self.changes
        )
        return dataclasses.replace(self, duration=self.duration * factor, window=self.window * factor, changes=changes)

    def busier(self, factor: float) -> Self:
        """With every rate multiplied by ``factor``."""
        rates = {name: factor * value for name, value in self.numbers.items() if kind_of(name) == RATE}
        return self.with_numbers(rates)

    @cached_property
    def numbers(self) -> dict[str, float]:
        """Each change's time and values, by names such as ``schedule.0.rate``."""
        return {
            f"{SCHEDULE}.{number}.{axis}": value
            for number, change in enumerate(self.changes)
            for axis, value in ((AT, change.at), *change.values)
        }

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        known = self.numbers | dict(numbers)
        changes = tuple(
            Change(
                known[f"{SCHEDULE}.{number}.{AT}"],
                tuple((axis, known[f"{SCHEDULE}.{number}.{axis}"]) for axis, _ in change.values),
                change.ramp,
            )
            for number, change in enumerate(self.changes)
        )
        return dataclasses.replace(self, changes=changes)

    def to_mapping(self) -> dict[str, Any]:
        changes = [
            {AT: at}
            | {axis: value if value < math.inf else UNLIMITED for axis, value in values}
            | ({"ramp": True} if ramp else {})
            for at, values, ramp in self.changes
        ]
        mapping = {"duration": self.duration, "window": self.window, "repeat": self.repeat, "changes": changes}
        return mapping | ({"figures": self.figures} if self.figures != ALL_JOBS else {})


def check_schedule(schedule: object) -> None:
    if not isinstance(schedule, Schedule | None):
        raise InputError(
            f"schedule must be another system's, not {checks.shown(schedule)}; scheduled() takes a mapping."
        )


def by_worst_window(system: Any) -> Any:
    """The same system, with the figures that a target is held against."""
    if not system.schedule:
        return system
    return dataclasses.replace(system, schedule=dataclasses.replace(system.schedule, figures=WORST_WINDOW))
