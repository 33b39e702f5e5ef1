"""What each step has to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...models.common import checks
from ...models.common.units import SECONDS

MOST_NAMED = 4


@dataclass
class Findings:
    """``counts`` has the rows or jobs with each kind of fault, and the ``warnings`` say what was done about them."""

    unit: str | None
    shown_unit: str | None = None  # if one suits all the times
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    seems_sampled: bool = False

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def adopt(self, other: "Findings") -> None:
        self.counts |= other.counts
        self.warnings += other.warnings

    def count(self, kind: str, number: int | np.integer, noun: str, rest: str) -> None:
        """Record a count, and say it if it is not 0, such as "3 rows" and the ``rest``."""
        self.counts[kind] = int(number)
        if number:
            self.warn(f"{counted(int(number), noun)} {rest}")

    def time(self, value: float) -> str:
        unit = self.shown_unit or handy_unit(abs(value), self.unit)
        return f"{float(f'{converted(value, self.unit, unit):.3g}'):g} {unit}" if unit else f"{value:.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def named(names: Sequence[str]) -> str:
    """A few servers, as a sentence lists them."""
    shown = [checks.shown(name) for name in names[:MOST_NAMED]]
    if len(names) > MOST_NAMED:
        shown.append(f"{len(names) - MOST_NAMED:,} more")
    return checks.joined(shown, "and")


def handy_unit(value: float, unit: str | None) -> str | None:
    """The unit in which a time has few digits."""
    if unit is None:
        return None
    seconds = value * SECONDS[unit]
    limits = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 600.0, "min": 36_000.0}
    return next((name for name, limit in limits.items() if 0 < seconds < 0.999 * limit), "h" if seconds else unit)


def converted(value: float, unit: str | None, other: str | None) -> float:
    return value * SECONDS[unit] / SECONDS[other] if unit and other else value
