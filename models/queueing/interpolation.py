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
    if len(nodes) == 1:
        return lambda _: values[0]
    trailing = (1,) * (values.ndim - 1)
    steps = np.diff(nodes).reshape(-1, *trailing)
    chords = np.diff(values, axis=0) / steps
    slopes = _monotone_slopes(steps, chords)

    def curve(x: ArrayLike) -> Array:
        index, share = _cell(nodes, x)
        share, chord = np.reshape(share, np.shape(share) + trailing), chords[index]
        bend = (1 - share) * ((slopes[index] - chord) * (1 - share) - (slopes[index + 1] - chord) * share)
        return values[index] + steps[index] * share * (chord + bend)

    return curve


def _monotone_slopes(steps: Array, chords: Array) -> Array:
    """Fritsch and Butland's (1984), as in SciPy's PCHIP, whose import adds 0.08 s to a prediction of 0.3 s."""
    if len(chords) == 1:
        return chords[[0, 0]]
    before, after = chords[:-1], chords[1:]
    weight, agree = (steps[:-1] + 2 * steps[1:]) / (3 * (steps[:-1] + steps[1:])), before * after > 0
    inner = agree * before * after / np.where(agree, weight * after + (1 - weight) * before, 1)
    last, next_to = [0, -1], [1, -2]
    ends = chords[last] + (chords[last] - chords[next_to]) * steps[last] / (steps[last] + steps[next_to])
    ends = np.clip(ends, 3 * np.minimum(chords[last], 0), 3 * np.maximum(chords[last], 0))
    return np.concatenate([ends[:1], inner, ends[1:]])


def bilinear(rows: Array, columns: Array, table: Array, row: ArrayLike, column: ArrayLike) -> Array:
    """``table`` at the given coordinates of its last two axes; it keeps any monotony of the table."""
    (i, down), (j, across) = _cell(rows, row), _cell(columns, column)
    upper, lower = table[..., i, j], table[..., i + 1, j]
    upper = upper + across * (table[..., i, j + 1] - upper)
    lower = lower + across * (table[..., i + 1, j + 1] - lower)
    return upper + down * (lower - upper)


def _cell(nodes: Array, x: ArrayLike) -> tuple[np.ndarray, Array]:
    position = np.interp(np.asarray(x), nodes, np.arange(len(nodes)))
    index = np.minimum(position.astype(int), len(nodes) - 2)
    return index, position - index
