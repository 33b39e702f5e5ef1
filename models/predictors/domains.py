"""Checks that a system lies where a predictor applies."""

from collections.abc import Mapping

import numpy as np

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..systems.kinds import System

# Ranges are inclusive, whatever rounding a change of unit brings.
SLACK = 1e-9


def require_poisson(system: System) -> None:
    if not system.arrival.is_exponential:
        raise NotCoveredError("it needs Poisson arrivals")


def within(value: float, low: float, high: float) -> bool:
    return low - SLACK * abs(low) <= value <= high + SLACK * abs(high)


def are_within(values: Array, low: float, high: float) -> np.ndarray:
    return (values >= low * (1 - SLACK)) & (values <= high * (1 + SLACK))


def require_range(name: str, value: float, low: float, high: float) -> None:
    if not within(value, low, high):
        raise NotCoveredError(f"it covers {name} from {low:g} to {high:g}, not {value:g}")


def range_warnings(predictor: str, ranges: Mapping[str, tuple[float, float, float]]) -> tuple[str, ...]:
    """A warning for each (value, low, high) whose value is out of its range."""
    return tuple(
        f"{name} = {value:g} is outside the range that {predictor} was calibrated on, {low:g} to {high:g}, "
        "so this is an extrapolation."
        for name, (value, low, high) in ranges.items()
        if not within(value, low, high)
    )
