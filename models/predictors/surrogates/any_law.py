"""The surrogate: the mean and quantiles for any renewal arrivals and any service law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...queueing.interpolation import bilinear, monotone_curve
from ...queueing.single_queue import LUMP_ERROR
from ...queueing.tails import gumbel
from ...systems.fork_join import ForkJoin
from ..domains import range_warnings, require_range
from ..fitted import Committee, Familiar, ModelChoice, Range
from ..predictions import Answer, Band, Levels
from ..protocol import ParallelPredictor
from .anchors import Anchors, anchors_of
from .features import Features
from .regressors import committee_estimate

# The networks are evaluated on these fixed grids only. A running maximum over the grid, and monotone
# interpolation between its nodes, make the answer rise with K and with the level whatever was learnt.
K_GRID = np.array([2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256, 362, 512, 724, 1024.0])
LEVEL_GRID = np.array([0.5, 0.63, 0.75, 0.84, 0.9, 0.95, 0.975, 0.99, 0.997, 0.999, 0.9997, 0.9999])
LOG_K_GRID, GUMBEL_GRID = np.log(K_GRID), gumbel(LEVEL_GRID)
# The relative error that the solver's grid leaves even where the bounds meet.
SPREAD_FLOOR, QUANTILE_FLOOR = 1e-4, 5e-4
# A rare error in the level is this many margins. The interval reaches to within this share of where that would
# put the time, which only widens it next to a jump between modes.
RARE_MARGINS, RARE_MISS = 3.0, 0.015


@dataclass
class Surrogate(ParallelPredictor):
    name = "surrogate"
    summary = "A learnt correction between exactly computed bounds, for any arrival and service laws"
    origin = "calibrated"
    gives_quantiles = True
    tier = 1
    has_edge = True
    feature_set = Features

    mean_committee: Committee
    quantile_committee: Committee
    ranges: dict[str, Range]
    level_range: Range
    familiar: dict[str, Familiar]  # for the service law, and for the arrival law
    selection: ModelChoice
    # Error networks, for the log of each committee's usual error.
    mean_doubt: Committee
    quantile_doubt: Committee

    def __post_init__(self) -> None:
        # A plan or a share asks about the same two laws many times over.
        self._mean_table = lru_cache(maxsize=32)(self._means_and_spreads)
        self._coordinate_table = lru_cache(maxsize=32)(self._coordinates_and_errors)
        self._shape_warnings = lru_cache(maxsize=32)(self._unfamiliar_shapes)

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone, since a cache cannot be pickled."""
        return self.state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def covered_levels(self) -> tuple[float, float]:
        return self.level_range

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        require_range("K", system.k, 1, K_GRID[-1])
        for level in levels:
            require_range("quantile levels", level, *self.level_range)
        anchors, k, unit = anchors_of(system), np.array([float(system.k)]), system.service.mean
        log_mean_at, spreads = self._mean_table(anchors)
        mean = np.clip(np.exp(log_mean_at(np.log(k))), *anchors.bounds(k))[0]
        quantiles, band = self._quantiles(anchors, system.k, np.array(levels), unit) if levels else ((), None)
        return Answer(
            mean * unit,
            dict(zip(levels, quantiles, strict=True)),
            self._warnings(system, anchors),
            spread=float(np.interp(np.log(system.k), LOG_K_GRID, spreads)),
            band=band,
        )

    def _means_and_spreads(self, anchors: Anchors) -> tuple[Callable[[Array], Array], Array]:
        """The log of the mean as a function of log K, and by K its relative uncertainty."""
        w, uncertainty = committee_estimate(
            self.mean_committee, self.mean_doubt, _features(anchors, self.feature_set).for_mean()
        )
        means = np.clip(anchors.mean_at(K_GRID, w), *anchors.bounds(K_GRID))
        sensitivity = (1 - anchors.real.mean / means) * anchors.span(K_GRID)
        log_mean_at = monotone_curve(LOG_K_GRID, np.log(np.maximum.accumulate(means)))
        return log_mean_at, np.hypot(sensitivity * uncertainty, SPREAD_FLOOR)

    def _coordinates_and_errors(self, anchors: Anchors) -> Array:
        """By K and level: the single queue's Gumbel coordinate at the job's quantile, and its uncertainty."""
        features, log_ks = _features(anchors, self.feature_set).for_quantiles(LEVEL_GRID), LOG_K_GRID[:, None]
        learnt, uncertainty = (
            each.reshape(len(K_GRID), -1)
            for each in committee_estimate(self.quantile_committee, self.quantile_doubt, features)
        )
        dependence, uncertainty = self.dependence(anchors, np.clip(learnt, 0, 1), uncertainty)
        coordinates = GUMBEL_GRID + log_ks - dependence
        return np.array([np.maximum.accumulate(np.maximum.accumulate(coordinates, axis=0), axis=1), uncertainty])

    def dependence(self, anchors: Anchors, learnt: Array, uncertainty: Array) -> tuple[Array, Array]:
        """What dependence takes off the coordinate, as a learnt share of the most that it can; and its error."""
        room = anchors.room(K_GRID, LEVEL_GRID)
        return room * learnt, room * uncertainty

    def _quantiles(self, anchors: Anchors, k: int, levels: Array, unit: float) -> tuple[Array, Band]:
        """The quantiles, and their band. It is laid on the scale of levels, so it widens over a gap between modes."""
        lowest, log_k = gumbel(levels), np.log(k)
        coordinates, uncertainties = bilinear(LOG_K_GRID, GUMBEL_GRID, self._coordinate_table(anchors), log_k, lowest)
        least, most = anchors.light_traffic_bounds(k, levels)

        def times_at(shifts: Array | float) -> Array:
            inside = np.minimum(np.maximum(coordinates + shifts, lowest), lowest + log_k)
            return unit * np.minimum(np.maximum(anchors.quantile_at(inside), least), most)

        def band(margins: Array) -> tuple[Array, Array]:
            floor = 1 + QUANTILE_FLOOR + LUMP_ERROR * anchors.lumpiness
            shifts = np.multiply.outer([-1, -RARE_MARGINS, 1, RARE_MARGINS], margins * uncertainties)
            below, far_below, above, far_above = times_at(shifts)
            low, high = np.minimum(below, far_below * (1 + RARE_MISS)), np.maximum(above, far_above / (1 + RARE_MISS))
            return low / floor, high * floor

        return times_at(0.0), band

    def _warnings(self, system: ForkJoin, anchors: Anchors) -> tuple[str, ...]:
        ranges = {name: (getattr(system, name), low, high) for name, (low, high) in self.ranges.items()}
        if outside := range_warnings(self.name, ranges):
            return outside + anchors.warnings
        return anchors.warnings + self._shape_warnings(anchors)

    def _unfamiliar_shapes(self, anchors: Anchors) -> tuple[str, ...]:
        return tuple(
            f"The {side} law's shape is unlike any that {self.name} was trained on, so its error here is unknown."
            for side, shape in (("service", anchors.service_shape), ("arrival", anchors.arrival_shape))
            if _nearest(self.familiar[side].shapes, shape) > self.familiar[side].reach
        )


def _nearest(shapes: Array, shape: Array) -> float:
    """The least distance. Column by column is several times faster than along such short rows."""
    squares = sum((column - value) ** 2 for column, value in zip(shapes.T, shape.tolist(), strict=True))
    return float(np.sqrt(np.min(squares)))


@lru_cache(maxsize=8)
def _features(anchors: Anchors, feature_set: type[Features]) -> Features:
    return feature_set(anchors, K_GRID)
