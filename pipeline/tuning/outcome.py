"""What either way of tuning finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...models.common.arrays import Array
from ...models.measurements.load_tests.runs import Run
from ...models.systems.binding import Curve
from ...models.systems.kinds import System
from ..fitted_systems.figure_checks import Check

Values = dict[str, float]
# A forecast is tested if there are steady runs at so many loads.
FEWEST_FOR_FORECAST = 4


class Number(NamedTuple):
    """A fitted number, and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Found:
    """``modelled`` has each steady run's figures, and ``forecast`` those of the busiest, from the others."""

    system: System
    fitted: Mapping[str, Number]
    alternatives: list[Values]
    modelled: Mapping[Run, Array]
    forecast: tuple[Check, ...]
    shows_limit: bool
    corrections: tuple[Curve, ...]
    curves: tuple[Curve, ...] = ()
    confounded: tuple[tuple[str, str], ...] = ()


def rounded(values: Mapping[str, float]) -> Values:
    return {axis: value if isinstance(value, int) else float(f"{value:.4g}") for axis, value in values.items()}
