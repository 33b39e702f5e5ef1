"""Interpolation in tables, held constant past their ends."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array


def monotone_cubic(nodes: Array, values: Array, x: ArrayLike) -> Array:
    """Smooth interpolation along the first axis that never overshoots the data."""
    # Setting a curve up takes far longer than reading it, and most questions are about the nodes themselves.
    places = np.minimum(np.searchsorted(nodes, x), len(nodes) - 1)
    if len(nodes) > 1 and np.array_equal(nodes[places], x):
        return values[places]
    return monotone_curve(nodes, values)(x)


def monotone_curve(nodes: Array, values: Array) -> Callable[[ArrayLike], Array]:
    """``monotone_cubic`` as a function of ``x``, for a table that is read many times."""
    # Imported here, so that a program that only loads a calibration does not wait for it.
    from scipy.interpolate import PchipInterpolator

    if len(nodes) == 1:
        return lambda _: values[0]
    curve = PchipInterpolator(nodes, values)
    return lambda x: curve(np.clip(x, nodes[0], nodes[-1]))


def bilinear(rows: Array, columns: Array, table: Array, row: ArrayLike, column: ArrayLike) -> Array:
    """``table`` at the given row and column coordinates; it keeps any monotony of the table."""
    (i, down), (j, across) = _cell(rows, row), _cell(columns, column)
    upper = table[i, j] + across * (table[i, j + 1] - table[i, j])
    lower = table[i + 1, j] + across * (table[i + 1, j + 1] - table[i + 1, j])
    return upper + down * (lower - upper)


def _cell(nodes: Array, x: ArrayLike) -> tuple[np.ndarray, Array]:
    position = np.interp(np.asarray(x), nodes, np.arange(len(nodes)))
    index = np.minimum(position.astype(int), len(nodes) - 2)
    return index, position - index
