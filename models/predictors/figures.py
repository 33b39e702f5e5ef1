"""The figures of an answer, all alike: what each one's error is a share of, and when it is rough.

The review of an answer, the margins, the audit and its gates all go by this.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import quantile_label
from ..systems.outcomes import SHARES
from .predictions import MEAN, Prediction
from .shares import share_name, share_scale

Interval = tuple[float, float]
# An interval that reaches further than this share of its figure's size makes it rough: for an average, and for a tail.
ROUGH_MEAN, ROUGH_QUANTILE = 0.05, 0.10
# An outcome that is rarer than this is held to the same absolute error as one that is this common.
RARE_OUTCOME = 0.01


def size_of(figure: str, value: Any) -> Any:
    """What errors in a value of this ``figure``, or in an array of them, are shares of."""
    return np.vectorize(share_scale, otypes=[float])(np.fmax(value, RARE_OUTCOME)) if figure in SHARES else value


def is_average(figure: str) -> bool:
    """Whether it is of all the jobs, and not of a tail or a share of them."""
    return figure in (MEAN, "throughput")


def rough_limit(figure: str) -> float:
    return ROUGH_MEAN if is_average(figure) else ROUGH_QUANTILE


def stderr_column(figure: str) -> str:
    """In a table of simulations."""
    return "stderr" if figure == MEAN else f"{figure}_stderr"


@dataclass(frozen=True)
class Figure:
    """A quantile has its ``level``, and a share over a time that of the quantile there."""

    name: str
    value: float
    interval: Interval | None
    size: float
    level: float | None = None
    is_time: bool = True

    @property
    def reach(self) -> float:
        """The interval's longer side, over the size."""
        if self.interval is None:
            return math.inf
        longer = max(self.value - self.interval[0], self.interval[1] - self.value)
        return longer / self.size if self.size > 0 else math.inf if longer else 0.0

    @property
    def is_rough(self) -> bool:
        return self.reach > rough_limit(self.name)


def figures_in(found: Prediction) -> list[Figure]:
    """The mean, the quantiles and the shares over a time."""
    figures = [Figure(MEAN, found.mean, found.interval, found.mean)]
    for level, time in found.quantiles.items():
        figures.append(Figure(quantile_label(level), time, found.quantile_intervals.get(level), time, level))
    for time, share in found.share_over.items():
        interval = found.share_over_intervals.get(time)
        figures.append(Figure(share_name(time), share, interval, share_scale(share), 1 - share, is_time=False))
    return figures


def outcomes_in(found: Prediction) -> list[Figure]:
    """Those that were predicted, and not simply given. They come from whoever gave the mean."""
    return [
        Figure(name, value, interval, float(size_of(name, value)), is_time=False)
        for name, (value, interval) in found.notable_outcomes().items()
        if name in SHARES or interval != (value, value)
    ]
