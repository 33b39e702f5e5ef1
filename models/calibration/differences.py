"""What a change does: the figures before it and after it, and their difference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..common.checks import figure_label
from ..common.units import rounded_texts
from ..predictors.predictions import Interval, Prediction
from ..systems.outcomes import Outcome


@dataclass(frozen=True)
class Difference:
    """Two systems side by side, as ``Calibration.difference`` returns them.

    Attributes:
        before: The first one's ``Prediction``.
        after: The second one's, in the first one's unit.
        values: By figure, such as ``mean``, ``p99`` or ``failed``: after less before.
        intervals: Their 95% intervals.

    Example:
        >>> from forkcal.models import ForkJoin, load
        >>> found = load().difference(ForkJoin.from_moments(k=1, rho=0.5), ForkJoin.from_moments(k=1, rho=0.75))
        >>> round(found.values["mean"], 3)
        2.0
    """

    before: Prediction
    after: Prediction
    values: Mapping[str, float]
    intervals: Mapping[str, Interval | None]

    def text(self, name: str) -> str:
        """A figure's difference with its interval, to the digits that this supports."""
        scale, unit = (100, "points") if name == "failed" else (1, self.before.unit or "")
        ends = self.intervals[name]
        value, *span = rounded_texts(
            scale * self.values[name], ends and (scale * ends[0], scale * ends[1]), signed=True
        )
        return f"{value} {unit}".strip() + (" ({} to {})".format(*span) if ends else "")

    def __str__(self) -> str:
        return "\n".join(f"{name}: {self.text(name)}" for name in self.values)


def difference_of(before: Prediction, after: Prediction, paired: Mapping[str, Outcome] | None) -> Difference:
    """``paired`` has each time's ratio, and the difference in ``failed``, from common random numbers.

    For a large change, the two figures themselves may be the surer.
    """
    changes = {}
    is_open = len(before.interval_parts) > 1 or len(after.interval_parts) > 1
    for level in None, *before.quantiles:
        name, first, second = figure_label(level), before.figure(level), after.figure(level)
        earlier = Outcome(first.value, before.model_interval_of(level))
        change = _less(Outcome(second.value, after.model_interval_of(level)), earlier)
        if paired:
            ratio, ends = paired[name]
            interval = ends and (first.value * (ends[0] - 1), first.value * (ends[1] - 1))
            change = min(change, _scaled(Outcome(first.value * (ratio - 1), interval), earlier, earlier), key=_width)
        changes[name] = _scaled(change, first, second) if is_open else change
    if before.failed or after.failed:
        change = _less(after.outcome("failed"), before.outcome("failed"))
        changes["failed"] = min(change, paired["failed"], key=_width) if paired else change
    values = {name: change.value for name, change in changes.items()}
    return Difference(before, after, values, {name: change.interval for name, change in changes.items()})


def _width(change: Outcome) -> float:
    return change.interval[1] - change.interval[0] if change.interval else math.inf


def _scaled(change: Outcome, first: Outcome, second: Outcome) -> Outcome:
    """What is open about both systems alike scales their difference, and does not shift it."""
    value, ends = change
    if not (value and ends and first.interval and second.interval):
        return change
    least = min(first.interval[0] / first.value, second.interval[0] / second.value)
    most = max(first.interval[1] / first.value, second.interval[1] / second.value)
    low, high = sorted((value * least, value * most))
    below, above = math.hypot(value - ends[0], value - low), math.hypot(ends[1] - value, high - value)
    return Outcome(value, (value - below, value + above))


def _less(first: Outcome, second: Outcome) -> Outcome:
    """For independent errors."""
    value = first.value - second.value
    if not (first.interval and second.interval):
        return Outcome(value, None)
    below = math.hypot(first.value - first.interval[0], second.interval[1] - second.value)
    above = math.hypot(first.interval[1] - first.value, second.value - second.interval[0])
    return Outcome(value, (value - below, value + above))
