"""The least factors that bring a model within the noise of what was measured."""

from collections.abc import Mapping

import numpy as np

from ...models.common.arrays import Array
from ...models.systems.binding import Curve, Level


def least_factors(measured: Array, modelled: Array, noise: Array | float) -> Array:
    """``noise`` is a share of the figure. One that was not measured takes the factor of its neighbours."""
    with np.errstate(divide="ignore", invalid="ignore"):
        misses = np.log(measured / modelled)
    misses = np.sign(misses) * np.maximum(np.abs(misses) - noise, 0)
    is_known, places = np.isfinite(misses), np.arange(len(misses))
    return np.exp(np.interp(places, places[is_known], misses[is_known])) if is_known.any() else np.ones(len(misses))


def corrections(axis: str, loads: Array, factors: Mapping[Level, Array]) -> tuple[Curve, ...]:
    """None, if the model needs none."""
    is_needed = any((each != 1).any() for each in factors.values())
    return (Curve(axis, loads, {level: each[None] for level, each in factors.items()}),) * is_needed
