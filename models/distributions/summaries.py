"""Laws from the summaries that monitoring keeps: counted values, histograms and percentiles."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..common import checks
from ..common.arrays import Array
from ..common.caching import cached_property
from ..common.errors import InputError
from .bucket_interpolation import Cells, lognormal_tail
from .families import MAX_SCV, TIME_RANGE, Distribution, Pieces
from .pieces import Piece
from .summary_pieces import CountedPiece, PercentilePiece

MAX_BUCKETS, MAX_PERCENTILES = 100_000, 1_000
# A bucket is cut into up to this many cells, and a table into about this many in all.
BUCKET_CELLS, TABLE_CELLS = 32, 2_000
# The slope of an open tail's log time against the normal score: where the buckets do not show it, and its range.
USUAL_SLOPE, SLOPES = 1.0, (0.1, 2.0)
# The heavy one of the tails that are tried: this many times as far past the last edge, or as steep.
HEAVIER, STEEPER = 3.0, 1.5
_LEVEL = re.compile(
    r"(?:p|q|pct|percentile)?[ _(]*(\d+(?:[._,]\d+)?)\)?\s*(%|%ile|st|nd|rd|th)?(?:[ _]*(?:pct|percentile))?"
)
COARSE, OPEN = "where the times lie within their buckets", "the tail past {}"


def labelled_level(label: object) -> float | None:
    """The level that a label such as ``p99.9``, ``99%`` or ``median`` names; ``None`` for anything else."""
    text = str(label).strip().lower()
    if text in ("median", "med"):
        return 0.5
    found = _LEVEL.fullmatch(text)
    if not found or found[1] == text:
        return None
    number = re.sub("[_,]", ".", found[1])
    # Monitoring often writes p99.9 as p999.
    percent = float(f"99.{number[2:]}" if re.fullmatch(r"99\d+", number) else number)
    return round(percent / 100, 14) if percent <= 100 else None


def _amounts(name: str, values: Any, may_end_open: bool = False) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 1 or not len(array):
        raise InputError(f"{name} must be a list of one or more numbers, not {checks.shown(values)}.")
    closed = array[:-1] if may_end_open and array[-1] == math.inf else array
    for value in closed[~((closed >= 0) & (closed <= TIME_RANGE[1]))]:
        checks.number(f"each of {name}", value, 0, TIME_RANGE[1])
    return array


class Summary(Distribution):
    """A law that is given by a table, and compared by it."""

    def _adopt(self, piece: Piece) -> None:
        self.piece = piece
        mean, square = (float(piece.tail_moment(order, np.zeros(1))[0]) for order in (1, 2))
        self.mean = checks.number("the mean", mean, *TIME_RANGE)
        self.scv = max(square / mean**2 - 1, 0.0)
        if self.scv > MAX_SCV:
            raise InputError(
                f"the table gives an SCV of {self.scv:.3g}, past the limit of {MAX_SCV:g}; "
                "if it ends in a steep rise, state its mean, or a higher percentile, to bound the tail."
            )

    def own_pieces(self) -> Pieces:
        return ((1.0, self.piece),)

    def alternatives(self) -> dict[str, tuple[Distribution, Distribution]]:
        """For each thing that the table does not show, a milder and a harsher law that fit it too."""
        return {}

    @cached_property
    def _text(self) -> str:
        return repr(self.to_mapping())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Summary) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


class Counted(Summary):
    """Measured times, with how often each was seen.

    Args:
        values: The times.
        counts: A count for each.

    Example:
        >>> from forkcal.models import Counted
        >>> Counted(values=[1, 9], counts=[30, 10]).mean
        3.0
    """

    family = "counted"

    def __init__(self, values: ArrayLike, counts: ArrayLike) -> None:
        values, counts = _amounts("values", values), _amounts("counts", counts)
        if len(values) != len(counts) or not counts.any():
            raise InputError(f"counts must have one entry for each of the {len(values)} values, not all zero.")
        self.values, places = np.unique(values[counts > 0], return_inverse=True)
        self.counts = np.bincount(places, counts[counts > 0]).astype(float)
        self._adopt(CountedPiece(self.values, self.counts / self.counts.sum()))

    def scaled(self, factor: float) -> "Counted":
        return Counted(self.values * factor, self.counts)

    def recounted(self, counts: Array) -> "Counted":
        return Counted(self.values, counts)

    def to_mapping(self) -> dict[str, Any]:
        return {"family": self.family, "values": self.values.tolist(), "counts": self.counts.tolist()}

    def __repr__(self) -> str:
        return f"Counted({self.counts.sum():g} times, mean={self.mean:g}, scv={self.scv:g})"


class Histogram(Summary):
    """Times counted in buckets. They are spread evenly in each, and past the last finite edge as a lognormal tail.

    Args:
        edges: The buckets' rising edges. The last may be infinite.
        counts: ``counts[i]`` times lie from ``edges[i]`` to ``edges[i + 1]``.
        mean: The measured mean, if known. The times then lean to one side of their buckets, and the tail stretches,
            as little as will give it.

    Example:
        >>> from forkcal.models import Histogram
        >>> round(Histogram(edges=[0, 10, 50], counts=[90, 10]).mean, 3)
        7.5
    """

    family = "histogram"

    def __init__(self, edges: ArrayLike, counts: ArrayLike, mean: float | None = None) -> None:
        self.edges, self.counts = _amounts("edges", edges, may_end_open=True), _amounts("counts", counts)
        if len(self.edges) != len(self.counts) + 1 or not self.counts.any():
            raise InputError("counts must have one entry fewer than edges, and not all zero.")
        if len(self.counts) > MAX_BUCKETS:
            raise InputError(f"a histogram may have {MAX_BUCKETS:,} buckets, not {len(self.counts):,}.")
        if (
            (np.diff(self.edges) < 0).any()
            or not self.edges[np.isfinite(self.edges)][-1] > 0
            or self.edges[1] == math.inf
        ):
            raise InputError("edges must rise, and hold a closed bucket that ends above zero.")
        self.stated_mean = None if mean is None else checks.number("mean", mean, ends="(]")
        self.cells = self._even_cells() if self.stated_mean is None else self._even_cells().with_mean(self.stated_mean)
        self._adopt(self.cells.piece())

    def _even_cells(self) -> Cells:
        edges, shares = self.edges[np.isfinite(self.edges)], self.counts / self.counts.sum()
        closed = len(edges) - 1
        parts = int(np.clip(TABLE_CELLS // closed, 2, BUCKET_CELLS)) if self.stated_mean else 1
        tail = lognormal_tail(edges[-1], shares[closed:].sum(), self._last_slope(edges[1:], shares))
        return Cells(
            np.linspace(edges[:-1], edges[1:], parts + 1, axis=1),
            np.repeat(shares[:closed, None] / parts, parts, 1),
            *tail,
        )

    @staticmethod
    def _last_slope(uppers: Array, shares: Array) -> float:
        over = np.cumsum(shares[::-1])[::-1][1:]
        scores = -special.ndtri(over[(over > 0) & (over < 1) & (uppers[: len(over)] > 0)])
        earlier = np.flatnonzero(scores < scores.max(initial=-np.inf) - 0.2)
        if len(over) < len(uppers) or not len(earlier):
            return USUAL_SLOPE
        start = earlier[-1] - len(scores)
        return float(np.clip(np.log(uppers[-1] / uppers[start]) / (scores[-1] - scores[start]), *SLOPES))

    def alternatives(self) -> dict[str, tuple[Distribution, Distribution]]:
        cells = self.cells
        lows, highs, shares = cells.edges[:, 0], cells.edges[:, -1], cells.shares.sum(axis=1)
        middles = (cells.tail_edges[1:] + cells.tail_edges[:-1]) / 2

        def at(values: Array, weights: Array) -> Distribution:
            # A law needs some time above zero.
            return Counted(np.maximum(np.r_[values, middles], 1e-6 * self.mean), np.r_[weights, cells.tail_shares])

        if self.stated_mean is None:
            coarse = at(lows, shares), at(highs, shares)
        else:
            # With each bucket's mean kept, the least spread is one value, and the most is its two edges.
            means = np.clip(cells.bucket_sums / np.maximum(shares, 1e-300), lows, highs)
            upper = shares * (means - lows) / np.maximum(highs - lows, 1e-300)
            coarse = at(means, shares), at(np.r_[lows, highs], np.r_[np.maximum(shares - upper, 0), upper])
        if not cells.tail_shares.any():
            return {COARSE: coarse}
        return {
            COARSE: coarse,
            OPEN.format("the last closed bucket"): _other_tails(cells, self.stated_mean is not None),
        }

    def scaled(self, factor: float) -> "Histogram":
        return Histogram(self.edges * factor, self.counts, self.stated_mean and self.stated_mean * factor)

    def recounted(self, counts: Array) -> "Histogram":
        """The same buckets with other counts. Each keeps its own mean."""
        cells, filled = self.cells, np.maximum(self.counts / self.counts.sum(), 1e-300)
        means = np.r_[cells.bucket_sums, cells.tail_sum][: len(counts)] / filled
        return Histogram(self.edges, counts, self.stated_mean and float(counts @ means / counts.sum()))

    def to_mapping(self) -> dict[str, Any]:
        edges = [edge if edge < math.inf else "inf" for edge in self.edges.tolist()]
        stated = {"mean": self.stated_mean} if self.stated_mean else {}
        return {"family": self.family, "edges": edges, "counts": self.counts.tolist()} | stated

    def __repr__(self) -> str:
        return f"Histogram({len(self.counts)} buckets, mean={self.mean:g}, scv={self.scv:g})"


def _other_tails(cells: Cells, keeps_mean: bool) -> tuple[Distribution, Distribution]:
    def law(cells: Cells) -> Distribution:
        piece = cells.piece()
        return Histogram(piece.nodes, -np.diff(piece.survival))

    if not keeps_mean:
        return law(cells.with_tail(1e-6)), law(cells.with_tail(HEAVIER))
    # All of the tail at its mean; or fewer times further out, and the rest at its start.
    share, start = cells.tail_shares.sum(), cells.tail_edges[0]
    middle = cells.tail_sum / share
    even = dataclasses.replace(cells, tail_edges=np.array([start, middle, middle]), tail_shares=np.array([0, share]))
    far = cells.with_tail(HEAVIER)
    shares = np.r_[share * (1 - 1 / HEAVIER), far.tail_shares / HEAVIER]
    return law(even), law(dataclasses.replace(far, tail_edges=np.r_[start, far.tail_edges], tail_shares=shares))


class Percentiles(Summary):
    """The law through some percentiles.

    Log time is linear in the normal score between them, and runs on straight past the ends, so two give a lognormal.

    Args:
        points: Maps two or more levels such as 0.99, or labels such as ``"p99"``, to times.
        mean: The measured mean, if known. The times between and past the points move as little as will give it.

    Example:
        >>> from forkcal.models import Percentiles
        >>> Percentiles({"p50": 4, "p99": 40}).survival(40).round(4).item()
        0.01
    """

    family = "percentiles"

    def __init__(self, points: Mapping[Any, float], mean: float | None = None) -> None:
        if not isinstance(points, Mapping) or not 2 <= len(points) <= MAX_PERCENTILES:
            raise InputError(
                f"percentiles must map from 2 to {MAX_PERCENTILES:,} levels to times, as in p50 = 4 and p99 = 40, "
                f"not {checks.shown(points)}."
            )
        pairs = sorted((_level(label), checks.number(str(label), time, *TIME_RANGE)) for label, time in points.items())
        _check_rising(pairs)
        self.points = dict(pairs)
        levels, times = np.transpose(pairs)
        self.curve = PercentilePiece(special.ndtri(levels), times)
        self.stated_mean = None if mean is None else checks.number("mean", mean, ends="(]")
        self._adopt(self.curve if self.stated_mean is None else self.cells.piece())

    @cached_property
    def cells(self) -> Cells:
        scores, parts = self.curve.scores, int(np.clip(TABLE_CELLS // len(self.points), 2, 2 * BUCKET_CELLS))
        grid = np.linspace(np.r_[min(scores[0], 0) - 4, scores[:-1]], scores, parts + 1, axis=1)
        below = special.ndtr(grid)
        below[0, 0] = 0
        tail = lognormal_tail(self.curve.times[-1], 1 - max(self.points), max(self.curve.slopes[-1], SLOPES[0]))
        cells = Cells(self.curve.at_scores(grid), np.diff(below), *tail)
        return cells if self.stated_mean is None else cells.with_mean(self.stated_mean)

    def alternatives(self) -> dict[str, tuple[Distribution, Distribution]]:
        cause = OPEN.format(checks.quantile_label(max(self.points)))
        if self.stated_mean:
            return {cause: _other_tails(self.cells, keeps_mean=True)}
        score, time, slope = self.curve.scores[-1], self.curve.times[-1], self.curve.slopes[-1]
        beyond = float(special.ndtr(score + 0.1))
        times = time, time * math.exp(0.1 * max(STEEPER * slope, min(USUAL_SLOPE, slope + 0.5)))
        milder, harsher = (Percentiles(self.points | {beyond: each}) for each in times)
        return {cause: (milder, harsher)}

    def scaled(self, factor: float) -> "Percentiles":
        points = {level: time * factor for level, time in self.points.items()}
        return Percentiles(points, self.stated_mean and self.stated_mean * factor)

    def to_mapping(self) -> dict[str, Any]:
        points = {f"p{100 * level:.14g}": time for level, time in self.points.items()}
        return {"family": self.family} | points | ({"mean": self.stated_mean} if self.stated_mean else {})

    def __repr__(self) -> str:
        return f"Percentiles({self.points}{f', mean={self.stated_mean:g}' if self.stated_mean else ''})"


def _level(label: object) -> float:
    level = labelled_level(label)
    try:
        return round(checks.number("level", label if level is None else level, 0, 1, "()"), 14)
    except InputError:
        raise InputError(
            f"a percentile must be a label such as p99, or a level such as 0.99, above 0 and below 1, not "
            f"{checks.shown(label)}."
        ) from None


def _check_rising(pairs: Sequence[tuple[float, float]]) -> None:
    for (level, time), (next_level, next_time) in itertools.pairwise(pairs):
        name, next_name = map(checks.quantile_label, (level, next_level))
        if level == next_level:
            raise InputError(f"{name} is given twice.")
        if next_time < time:
            raise InputError(f"{next_name} must be at least {name}, {time:g}, not {next_time:g}.")
