"""The type of the arrays of times, shares and features, and indices into runs of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]


def offsets(counts: np.ndarray) -> np.ndarray:
    """Where each of several runs starts when they are laid end to end, and where the last one ends."""
    return np.r_[0, np.cumsum(counts, dtype=np.int64)]


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``count`` indices from each ``start``, end to end."""
    bounds = offsets(counts)
    return np.repeat(starts - bounds[:-1], counts) + np.arange(bounds[-1])


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """For each label, from the lowest, the rising positions that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
