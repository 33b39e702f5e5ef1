"""The jitted random draws, a vector at a time. Each lane has a generator of its own."""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .vectors import WIDTH, Vector, converted, load, look_up, spread, store, viewed, where

f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64
Generator = tuple[Vector, Vector, Vector, Vector]

CONSTANT, EXPONENTIAL, TABLE, SAMPLE, TRACE = range(5)
# The most vectors in one draw, so that its working stays in the fastest cache.
MOST_ROWS = 32

MANTISSA_BITS = 23
# A quantile table is indexed by the float bits of its tail probability, so each octave gets equal cells.
CELL_BITS, OCTAVES = 6, 32
SIDE_CELLS = OCTAVES << CELL_BITS
TABLE_CELLS = 2 * SIDE_CELLS
FRACTION_BITS = MANTISSA_BITS - CELL_BITS
FRACTIONS = 1 << FRACTION_BITS


class Bank(NamedTuple):
    """Every law of a system, ready to draw from."""

    kind: Buffer
    scale: Buffer
    start: Buffer  # of the law's parts in `thresholds` and `cells`, or of its values in `samples`
    count: Buffer
    thresholds: Buffer
    cells: Buffer  # each holds two floats: the cell's first value, and the rise for each of its `FRACTIONS`
    samples: Buffer


class Stream(NamedTuple):
    """Each lane's generator and position in a trace, and room for a draw's working."""

    words: Buffer
    position: Buffer
    index: Buffer
    cell: Buffer
    fraction: Buffer


@helper
def next_bits(generator: Generator) -> tuple[Vector, Generator]:
    """One step of xoshiro128+ (Blackman and Vigna, 2021). Its lowest bits are weak, so draws rest on the top ones."""
    a, b, c, d = generator
    bits = a + d
    c, d = c ^ a, d ^ b
    return bits, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@helper
def unit_exponential(bits: Vector) -> Vector:
    """−log of a uniform number, by a polynomial; good to about 1e-6."""
    pattern = viewed(converted(viewed((bits >> 1) | 1, i32), f32), i32)
    # Split into 2^exponent times a mantissa between sqrt(1/2), whose bits these are, and sqrt(2).
    exponent = (pattern - 0x3F3504F3) >> MANTISSA_BITS
    x = viewed(pattern - (exponent << MANTISSA_BITS), f32) - 1
    # A least-squares fit of log(1 + x) at Chebyshev points.
    high = 0.20499675 + x * (-0.18784143 + x * 0.11968910)
    log_mantissa = x * (1 + x * (-0.50001731 + x * (0.33315027 + x * (-0.24893057 + x * high))))
    return converted(31 - exponent, f32) * 0.6931471805599453 - log_mantissa


@helper
def resumed(stream: Stream) -> Generator:
    words = stream.words
    return load(words[0]), load(words[1]), load(words[2]), load(words[3])


@helper
def suspend(stream: Stream, generator: Generator) -> None:
    for word, vector in enumerate(generator):
        store(stream.words[word], vector)


@helper
def draw_exponentials(mean: float, stream: Stream, out: Buffer) -> None:
    generator = resumed(stream)
    for row in range(len(out)):
        bits, generator = next_bits(generator)
        store(out[row], mean * unit_exponential(bits))
    suspend(stream, generator)


@helper
def next_level(stream: Stream, row: int, generator: Generator) -> Generator:
    """Put a random level of a quantile table in ``row``: the sign picks the tail, and the float's top bits the cell."""
    bits, generator = next_bits(generator)
    pattern = viewed(converted(viewed(bits | 1, i32), f32), u32)
    store(stream.cell[row], (pattern >> FRACTION_BITS) & (SIDE_CELLS - 1) | (pattern >> 31) * SIDE_CELLS)
    store(stream.fraction[row], converted(viewed(pattern & (FRACTIONS - 1), i32), f32))
    return generator


@kernel
def prime(stream: Stream) -> None:
    """Draw the levels that a new stream's first table draw will use."""
    generator = resumed(stream)
    for row in range(MOST_ROWS):
        generator = next_level(stream, row, generator)
    suspend(stream, generator)


@helper
def draw_from_table(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """A quantile function at random levels. They are drawn one call ahead, while the look-ups wait on memory."""
    start, parts, scale, generator = bank.start[law], bank.count[law], bank.scale[law], resumed(stream)
    for row in range(len(out) if parts > 1 else 0):
        bits, generator = next_bits(generator)
        cell = load(stream.cell[row])
        for part in range(start + 1, start + parts):
            cell = where(bits >= bank.thresholds[part], cell + TABLE_CELLS, cell)
        store(stream.cell[row], cell)
    tables = bank.cells[start * TABLE_CELLS :]
    for row in range(len(out)):
        cells = look_up(tables, stream.cell[row])
        first, rise = viewed(converted(cells, u32), f32), viewed(converted(cells >> 32, u32), f32)
        store(out[row], scale * (first + load(stream.fraction[row]) * rise))
        generator = next_level(stream, row, generator)
    suspend(stream, generator)


@helper
def draw_from_sample(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """Recorded values: at random, or for a trace in their order."""
    start, count, scale, generator = bank.start[law], bank.count[law], bank.scale[law], resumed(stream)
    for row in range(len(out)):
        if bank.kind[law] == TRACE:
            following = load(stream.position) + 1
            place = where(following < count, following, 0)
            store(stream.position, place)
        else:
            bits, generator = next_bits(generator)
            place = converted((converted(bits, u64) * count) >> 32, u32)
        store(stream.index[row], start + place)
    suspend(stream, generator)
    for row in range(len(out)):
        store(out[row], scale * look_up(bank.samples, stream.index[row]))


@helper
def draw(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """Fill ``out``, of at most ``MOST_ROWS`` vectors, with draws from ``law``."""
    kind = bank.kind[law]
    if kind == EXPONENTIAL:
        draw_exponentials(bank.scale[law], stream, out)
    elif kind == TABLE:
        draw_from_table(bank, law, stream, out)
    elif kind == CONSTANT:
        for row in range(len(out)):
            store(out[row], spread(bank.scale[law]))
    else:
        draw_from_sample(bank, law, stream, out)


@kernel
def _fill_vectors(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    for first in range(0, len(out), MOST_ROWS):
        draw(bank, law, stream, out[first : first + MOST_ROWS])


def fill(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """Fill a contiguous array, of a whole number of vectors, with draws from ``law``."""
    _fill_vectors(bank, law, stream, out.reshape(-1, WIDTH))
