"""The surrogate: the mean and quantiles for any renewal arrivals and any service law."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..queueing.interpolation import bilinear, monotone_cubic
from ..shapes import Array
from ..systems import ForkJoin
from .anchors import Anchors, anchors_of, gumbel
from .protocol import Answer, Levels, ParallelPredictor, range_warnings, require_range
from .regressors import Arrays, committee_outputs

# The networks are evaluated on these fixed ladders only. A running maximum over the ladder, and monotone
# interpolation between its rungs, make the answer rise with K and with the level whatever was learnt.
K_LADDER = np.array([2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256, 362, 512, 724, 1024.0])
LEVEL_LADDER = np.array([0.5, 0.63, 0.75, 0.84, 0.9, 0.95, 0.975, 0.99, 0.997, 0.999])
# The relative error that the solver's grid leaves even where the bounds meet.
SPREAD_FLOOR = 1e-4
# A typical error in w, which stands in for whatever the committee's members get wrong together.
SHARED_DOUBT = 0.002


@dataclass
class Surrogate(ParallelPredictor):
    name = "surrogate"
    summary = "A learnt correction between exactly computed bounds, for any arrival and service laws"
    origin = "calibrated"
    gives_quantiles = True
    tier = 1

    mean_committee: Arrays
    quantile_committee: Arrays
    ranges: dict[str, list[float]]
    level_range: list[float]
    # For the service and the arrival law: the `shapes` trained on, and the `reach` that counts as near one.
    familiar: dict[str, Arrays]
    selection: dict[str, Any] = field(default_factory=dict)

    def covered_levels(self) -> tuple[float, float]:
        return self.level_range[0], self.level_range[1]

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        require_range("K", system.k, 1, K_LADDER[-1])
        for level in levels:
            require_range("quantile levels", level, *self.level_range)
        anchors, k, unit = anchors_of(system), np.array([float(system.k)]), system.service.mean
        log_means, spreads = self._mean_ladder(anchors)
        mean = np.clip(np.exp(monotone_cubic(np.log(K_LADDER), log_means, np.log(k))), *anchors.bounds(k))[0]
        quantiles = self._quantiles(anchors, system.k, np.array(levels)) * unit if levels else np.empty(0)
        return Answer(
            mean * unit,
            dict(zip(levels, quantiles, strict=True)),
            self._warnings(system, anchors),
            spread=float(np.interp(np.log(system.k), np.log(K_LADDER), spreads)),
        )

    @cached_property
    def _mean_ladder(self) -> Any:
        @lru_cache(maxsize=32)
        def ladder(anchors: Anchors) -> tuple[Array, Array]:
            w = committee_outputs(self.mean_committee, anchors.mean_features(K_LADDER))
            means = np.clip(anchors.mean_at(K_LADDER, w.mean(axis=0)), *anchors.bounds(K_LADDER))
            sensitivity = (1 - anchors.real.mean / means) * anchors.span(K_LADDER)
            doubt = np.sqrt(w.var(axis=0) + SHARED_DOUBT**2)
            return np.log(np.maximum.accumulate(means)), np.hypot(sensitivity * doubt, SPREAD_FLOOR)

        return ladder

    @cached_property
    def _coordinate_ladder(self) -> Any:
        @lru_cache(maxsize=32)
        def ladder(anchors: Anchors) -> Array:
            w = committee_outputs(self.quantile_committee, anchors.quantile_features(K_LADDER, LEVEL_LADDER))
            w = np.clip(w.mean(axis=0), 0, 1).reshape(len(K_LADDER), -1)
            # The queues are independent for constant arrivals and in light traffic, where the span vanishes.
            w = 1 - (1 - w) * np.minimum(anchors.span(K_LADDER) / 1e-4, 1)[:, None]
            coordinates = gumbel(LEVEL_LADDER) + w * np.log(K_LADDER)[:, None]
            return np.maximum.accumulate(np.maximum.accumulate(coordinates, axis=0), axis=1)

        return ladder

    def _quantiles(self, anchors: Anchors, k: int, levels: Array) -> Array:
        table = self._coordinate_ladder(anchors)
        coordinates = bilinear(np.log(K_LADDER), gumbel(LEVEL_LADDER), table, np.log(k), gumbel(levels))
        return np.clip(anchors.quantile_at(coordinates), *anchors.light_traffic_bounds(k, levels))

    def _warnings(self, system: ForkJoin, anchors: Anchors) -> tuple[str, ...]:
        ranges = {name: (getattr(system, name), low, high) for name, (low, high) in self.ranges.items()}
        if outside := range_warnings(self.name, ranges):
            return outside + anchors.warnings
        return anchors.warnings + tuple(
            f"The {side} law's shape is unlike any that {self.name} was trained on, so its error here is unknown."
            for side, shape in (("service", anchors.service_shape), ("arrival", anchors.arrival_shape))
            if np.linalg.norm(self.familiar[side]["shapes"] - shape, axis=1).min() > self.familiar[side]["reach"]
        )
