"""A sample's range, and a coarse histogram of it to look at."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..distributions.summaries import Counted
from .samples import Sample

BINS = 12
# Bins grow geometrically if the greatest time is this many times the first percentile.
LONG_TAIL = 30


class Bins(NamedTuple):
    counts: np.ndarray  # shares, for a summary that states no count
    edges: Array


def shown_range(sample: Sample) -> tuple[float | None, float | None]:
    """The least and the greatest time, where the file shows them."""
    if sample.summary and not isinstance(sample.summary, Counted):
        return None, None
    times = sample.summary.values if isinstance(sample.summary, Counted) else sample.values
    return float(times.min()), float(times.max())


def binned(sample: Sample) -> Bins:
    """Even bins, or for a long tail bins that grow geometrically, the first reaching down to the least value."""
    values, law = sample.values, sample.summary
    least, high = values.min(), shown_range(sample)[1] or values.max()
    low = float(np.quantile(values[values > 0], 0.01)) if values.any() else high
    edges = np.geomspace(low, high, BINS + 1) if high > LONG_TAIL * low else np.linspace(least, high, BINS + 1)
    edges[0], edges[-1] = least, high
    if not np.all(np.diff(edges) > 0):
        edges = np.array([least, high])
    if not law:
        return Bins(*np.histogram(values, edges))
    over = np.r_[1, law.survival(edges[1:-1]), 0]
    return Bins(-np.diff(np.round(over * sample.count).astype(int) if sample.count else over), edges)
