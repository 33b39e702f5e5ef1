"""A predictor's edges: how far an interval may reach before its figure is declined."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common import checks
from .predictions import MEAN, Prediction


def reach_of(value: Any, low: Any, high: Any) -> Any:
    """An interval's longer side, over its value."""
    return np.maximum(value - low, high - value) / np.maximum(value, 1e-300)


def within_edges(found: Prediction, edge: float | None, quantile_edges: Sequence[Sequence[float]]) -> Prediction:
    """The prediction, without the intervals that reach past the edges."""
    declined, kept = [], dict(found.quantile_intervals)
    if edge and found.interval and reach_of(found.mean, *found.interval) > edge:
        declined.append(MEAN)
    if quantile_edges and (levels := list(kept)):
        reaches = reach_of(*np.array([(found.quantiles[level], *kept[level]) for level in levels]).T)
        for level in itertools.compress(levels, reaches > np.interp(levels, *np.transpose(quantile_edges))):
            declined.append(checks.quantile_label(level))
            del kept[level]
    if not declined or found.kind == "exact":
        return found
    interval = None if MEAN in declined else found.interval
    return dataclasses.replace(found, interval=interval, quantile_intervals=kept, declined=tuple(declined))
