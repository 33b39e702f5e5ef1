"""Distributions in the form that the kernels draw from."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.common.arrays import Array
from ...models.distributions.families import Distribution, with_mean
from ...models.distributions.pieces import Piece, SamplePiece
from .jit import draws
from .jit.draws import Bank, Stream
from .jit.vectors import WIDTH

# Inside a mixture, a sample with at most this many distinct values becomes that many constants.
MOST_ATOMS = 32


def bank_of(laws: Sequence[Distribution], unit: float, replay_first: bool = False, in_vectors: bool = True) -> Bank:
    """The laws with their times divided by ``unit``. The first may be a trace to replay in order.

    A logarithm is cheaper than a table only ``in_vectors``.
    """
    entries: list[tuple[int, float, int, int]] = []
    thresholds, cells = [np.zeros(0, np.uint32)], [np.zeros(0, np.uint64)]
    samples: list[Array] = [np.zeros(0)]
    table_start: dict[Distribution, int] = {}
    for index, law in enumerate(laws):
        scale, piece = law.mean / unit, law.pieces[0][1]
        if law.is_constant:
            entries.append((draws.CONSTANT, scale, 0, 0))
        elif law.is_exponential and in_vectors:
            entries.append((draws.EXPONENTIAL, scale, 0, 0))
        elif len(law.pieces) == 1 and type(piece) is SamplePiece:
            replay = replay_first and index == 0
            values = law.values if replay else piece.values  # type: ignore[attr-defined]
            entries.append((draws.TRACE if replay else draws.SAMPLE, scale, sum(map(len, samples)), len(values)))
            samples.append(values / law.mean)
        else:
            unit_law = with_mean(law, 1.0)
            limits, table = _tables(unit_law)
            if unit_law not in table_start:
                table_start[unit_law] = sum(map(len, thresholds))
                thresholds.append(limits)
                cells.append(table)
            entries.append((draws.TABLE, scale, table_start[unit_law], len(limits)))
    kinds, scales, starts, counts = zip(*entries, strict=True)
    return Bank(
        np.array(kinds, np.int32),
        np.array(scales, np.float32),
        np.array(starts, np.uint32),
        np.array(counts, np.uint32),
        np.concatenate(thresholds),
        np.concatenate(cells),
        np.concatenate(samples).astype(np.float32),
    )


def new_stream(rng: np.random.Generator) -> Stream:
    words = aligned((4, WIDTH), np.uint32)
    words[:] = rng.integers(1, 2**32, words.shape)
    index, cell = aligned((2, draws.MOST_ROWS, WIDTH), np.uint32)
    stream = Stream(words, aligned((WIDTH,), np.uint32), index, cell, aligned(cell.shape, np.float32))
    draws.prime(stream)
    return stream


def aligned(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@lru_cache(maxsize=64)
def _tables(law: Distribution) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
    """One quantile table for each part of the law, and the random bits from which each part is chosen."""
    parts: list[tuple[float, Piece]] = []
    for weight, piece in law.pieces:
        if isinstance(piece, SamplePiece) and len(piece.distinct) <= MOST_ATOMS:
            parts += [(weight * share, SamplePiece(np.array([value]))) for value, share in np.transpose(piece.atoms())]
        else:
            parts.append((weight, piece))
    before = np.cumsum([0, *(weight for weight, _ in parts[:-1])])
    limits = np.minimum(np.round(before * 2.0**32), 2**32 - 1).astype(np.uint32)
    return limits, np.concatenate([packed(quantile_table(piece)) for _, piece in parts])


def packed(table: Array) -> NDArray[np.uint64]:
    """A quantile table as the kernels index it: by the low bits of a float's exponent, whose bias is 127."""
    lines = np.roll(table, 127 << draws.CELL_BITS, axis=1) / [1, draws.FRACTIONS]
    return lines.astype(np.float32).view(np.uint64).ravel()


def quantile_table(piece: Piece) -> Array:
    """Straight lines through the quantile function: by tail, the upper first, and cell, a first value and a rise."""
    per_octave = 1 << draws.CELL_BITS
    octave = 2.0 ** np.arange(-draws.OCTAVES, 0)[:, None]
    edges = np.r_[(octave * (1 + np.arange(per_octave) / per_octave)).ravel(), 1.0]
    sides = [_lines(piece, edges), _lines(piece, 1 - edges)]
    # The rarest draw stands for the whole tail past it, so it carries that tail's mean.
    last = piece.exceeded(np.array([2.0**-31]))
    mass = piece.tail_moment(0, last)[0]
    if mass > 0:
        sides[0][0] = piece.tail_moment(1, last)[0] / mass, 0
    return np.array(sides)


def _lines(piece: Piece, tails: Array) -> Array:
    """For each cell between ``tails``, the first value and rise of a line that keeps the cell's mean."""
    ends = piece.exceeded(np.clip(tails, 2.0**-33, 1))
    rise = np.diff(ends)
    if not piece.is_smooth:
        # The integral of the quantile function over each tail, which holds at a jump too.
        integral = piece.tail_moment(1, ends) + ends * (tails - piece.tail_moment(0, ends))
        means = np.clip(np.diff(integral) / np.diff(tails), *np.sort([ends[:-1], ends[1:]], axis=0))
    else:
        # Curvature moves a cell's mean off its chord by a twelfth of the second difference.
        slope = rise / np.diff(tails)
        curvature = np.gradient(slope, (tails[1:] + tails[:-1]) / 2)
        means = ends[:-1] + rise / 2 - np.clip(curvature * np.diff(tails) ** 2 / 12, -abs(rise) / 6, abs(rise) / 6)
    rise = np.sign(rise) * np.minimum(abs(rise), 2 * np.maximum(means, 0))
    if not piece.is_smooth:
        rise = np.sign(rise) * 2 * np.minimum(abs(means - ends[:-1]), abs(means - ends[1:]))
    return np.stack([means - rise / 2, rise], axis=1)
