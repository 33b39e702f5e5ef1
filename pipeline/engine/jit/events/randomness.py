"""Random draws, one at a time. Each is a hash of a seed, so a job has the same times whatever befalls the others."""

import numpy as np

from ..compiled import Buffer, helper
from ..copula import CELLS
from ..draws import CONSTANT, FRACTION_BITS, FRACTIONS, SIDE_CELLS, TABLE, TABLE_CELLS, Bank

u32, u64 = np.uint32, np.uint64


@helper
def hashed(seed: int, number: int) -> np.uint64:
    """The ``number``-th output of SplitMix64 (Steele et al., 2014)."""
    bits = u64(seed) + u64(number + 1) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@helper
def below(bits: np.uint64, count: int) -> int:
    return np.int64(((bits >> u64(32)) * u64(count)) >> u64(32))  # type: ignore[return-value]


@helper
def uniform(bits: np.uint64) -> float:
    return (np.float64(bits >> u64(11)) + 0.5) * 2.0**-53


@helper
def on_line(cell: np.uint64, fraction: float) -> np.floating:
    """A table's cell holds two floats: a first value and a rise."""
    return u32(cell).view(np.float32) + fraction * u32(cell >> u64(32)).view(np.float32)


@helper
def drawn(bank: Bank, law: int, bits: np.uint64) -> float:
    kind, scale, start = bank.kind[law], np.float64(bank.scale[law]), np.int64(bank.start[law])
    if kind == CONSTANT:
        return scale
    if kind != TABLE:
        return scale * bank.samples[start + below(bits, bank.count[law])]
    part = start
    while part + 1 < start + bank.count[law] and u32(bits) >= bank.thresholds[part + 1]:
        part += 1
    # As in `draws.next_level`: the sign picks the tail, and the float's top bits the cell.
    pattern = np.int64(np.float32(np.int32(bits >> u64(32)) | 1).view(u32))
    cell = (pattern >> FRACTION_BITS) & (SIDE_CELLS - 1) | (pattern >> 31) * SIDE_CELLS
    return max(float(scale * on_line(bank.cells[part * TABLE_CELLS + cell], pattern & (FRACTIONS - 1))), 0.0)


@helper
def at_score(table: Buffer, place: float) -> float:
    """The time at a place in a ``copula.score_table``."""
    place = min(max(place, 0.0), CELLS - 0.001)
    return float(on_line(table[int(place)], place - int(place)))
