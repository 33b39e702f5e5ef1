"""Which times a run counts: the histograms' bins, and each tier's cuts."""

import functools
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array
from .jit.histograms import (
    BIN_SHIFT,
    EDGE_OFFSET,
    JOBS,
    MOST_PENDING,
    NO_CUT,
    STRIDES,
    TASKS,
    Histogram,
    Recording,
    sum_from_top,
)
from .jit.vectors import WIDTH
from .layout import Layout
from .sampling import aligned
from .tails.exceedances import Exceedances

# The widest range of the bins, in the layout's unit of time.
SHORTEST, LONGEST = 2.0**-20, 2.0**36
# For each figure asked for, up to a few, a tier counts this share of all tasks. That costs about a fifth more.
COUNTED_SHARE, MOST_FIGURES = 1 / 1500, 12
# The first tier looks at every job, so it counts fewer, and most jobs have nothing for it.
FIRST_TIER = 1 / 4
# Jobs closer than this share of a relaxation time are so alike that one of them can stand for all.
ALIKE_JOBS = 1 / 16
# Dependent queues are late together, so below this level many tasks make few episodes, and need this stride.
BODY_LEVEL, BODY_STRIDE = 0.97, 64
# The tiers suit the upper part of a law; a lower level needs every time counted alike.
LOWEST_TIERED_LEVEL = 0.4
# Counting every job costs as much as simulating about this many stations.
STATIONS_PER_COUNT = 32


class Counting:
    """The bins and the cuts for these quantile ``levels``, and the share ``over`` these times."""

    def __init__(self, layout: Layout, levels: Sequence[float], over: Sequence[float]) -> None:
        self.layout = layout
        for_tails = bool(levels or over)
        with_tasks = layout.is_solved and (for_tails or layout.has_long_tasks)
        is_active = for_tails or with_tasks or layout.counts_every_job
        first, last = (_bin_of(time / layout.unit) for time in self._span(levels, over)) if is_active else (0, 0)
        bits = (np.arange(first, last + 2, dtype=np.int32) << BIN_SHIFT) + EDGE_OFFSET
        self._edges = bits.view(np.float32)
        self.edges = self._edges.astype(float) * layout.unit

        job_cuts = task_cuts = never = np.full(len(STRIDES), NO_CUT)
        # A tier whose stride is far below the queues' memory would only count the same episodes again.
        finest = max([1, *(stride for stride in STRIDES[:3] if stride <= ALIKE_JOBS * layout.relaxation_jobs)])
        if with_tasks:
            counted = COUNTED_SHARE * min(max(len(levels) + len(over), 1), MOST_FIGURES)
            wants_body = bool(over) or min(levels, default=1) < BODY_LEVEL
            coarsest = max(BODY_STRIDE, ALIKE_JOBS * layout.relaxation_jobs) if wants_body else STRIDES[-1]
            is_tiered = self.edges[1] > layout.least_time(LOWEST_TIERED_LEVEL)
            task_cuts = (
                self._tiered_cuts(finest, coarsest, counted) if is_tiered else self._even_cuts(max(finest, STRIDES[1]))
            )
        if layout.counts_every_job:
            # Beside an event, a count costs nothing.
            job_cuts = task_cuts = self._even_cuts(1)
        elif for_tails and with_tasks and layout.is_parallel:
            # With the same cuts, a job and its slowest task are counted together, and their noise cancels.
            job_cuts = task_cuts
        elif for_tails:
            is_cheap = layout.tasks >= STATIONS_PER_COUNT * len(layout.checkpoints)
            job_cuts = self._even_cuts(finest if is_cheap else max(finest, STRIDES[1]))
        self.recording = Recording(np.c_[job_cuts, task_cuts], first)
        self.idle = Recording(np.c_[never, never], first)

    def _span(self, levels: Sequence[float], over: Sequence[float]) -> tuple[float, float]:
        layout = self.layout
        lowest = min([layout.least_time(LOWEST_TIERED_LEVEL), *over])
        if levels and min(levels) < LOWEST_TIERED_LEVEL:
            lowest = min(lowest, layout.least_time(min(levels) / 2))
        if layout.is_solved and layout.is_parallel:
            return lowest, layout.lone_queues(layout.size).nodes[-1]
        return lowest, LONGEST * layout.unit

    def _even_cuts(self, finest: int) -> Array:
        return np.where(np.array(STRIDES) >= finest, self._edges[0], NO_CUT)

    def _tiered_cuts(self, finest: int, coarsest: float, counted: float) -> Array:
        shares = self.layout.lone_queues(self.layout.size).tasks_over(self.edges[:-1]) / self.layout.size
        starts = np.searchsorted(-shares, -counted * np.array([FIRST_TIER, *STRIDES[1:]]))
        starts[np.searchsorted(STRIDES, coarsest, side="right") - 1 :] = 0
        return np.where(np.array(STRIDES) >= finest, self._edges[starts], NO_CUT)

    def new_histogram(self) -> Histogram:
        shape = self.layout.series, len(self.edges) - 1
        return Histogram(
            np.zeros((*shape, WIDTH), np.uint32),
            np.zeros((*shape, 2)),
            aligned((MOST_PENDING, WIDTH), np.float32),
            *np.zeros((2, MOST_PENDING), np.uint32),
        )

    def exceedances(
        self, histograms: Sequence[Histogram], of_jobs: slice, of_tasks: slice, jobs: int, timed: Array | None = None
    ) -> Exceedances:
        """What these series of the strands' histograms hold, once each lane has run ``jobs`` jobs.

        Where not all of those belong in the series, ``timed`` is each lane's share that does.
        """
        last = max(of_jobs.stop, of_tasks.stop or self.layout.series)
        sums: Array = functools.reduce(np.add, (each.moments[:last] for each in histograms))
        bins = 1 + int(np.flatnonzero(sums[:, :, 0].any(axis=0)).max(initial=0))
        looks = [self._looks(cuts, bins, jobs) for cuts in self.recording.cuts.T]
        shares = np.zeros((2, len(self.edges), len(histograms) * WIDTH))
        for strand, histogram in enumerate(histograms):
            for side, series in ((JOBS, of_jobs), (TASKS, of_tasks)):
                counts = np.ascontiguousarray(histogram.counts[series, :bins])
                sum_from_top(counts, 1 / looks[side], shares[side, : bins + 1], strand * WIDTH)
        shares = shares[:, : bins + 1]
        counted = np.round(-np.diff(shares[JOBS].sum(axis=1)) * looks[JOBS][:-1])
        total, squares = sums[of_jobs, :bins].sum(axis=0).T / np.maximum(counted, 1)
        if timed is not None:
            # A ratio of two means, made linear in each lane's departures.
            usual = timed.mean()
            shares[JOBS] = (shares[JOBS] - shares[JOBS].mean(axis=1, keepdims=True) * (timed / usual - 1)) / usual
            looks[JOBS] = looks[JOBS] * usual
        return Exceedances(
            self.edges,
            shares[JOBS],
            shares[TASKS],
            counted,
            total * self.layout.unit,
            np.sqrt(np.maximum(squares - total**2, 0)) * self.layout.unit,
            looks[JOBS] * shares.shape[2],
        )

    def _looks(self, cuts: Array, bins: int, jobs: int) -> Array:
        """For each edge, how many of a lane's jobs would have counted a time there."""
        tier = np.minimum(np.sum(cuts > self._edges[: bins + 1, None], axis=1), len(STRIDES) - 1)
        return np.ceil(jobs / np.array(STRIDES))[tier]


def _bin_of(time: float) -> int:
    # A hair below, so that times which equal this one but for rounding are counted.
    bits = np.float32(np.clip(time * (1 - 1e-5), SHORTEST, LONGEST)).view(np.int32)
    return int(bits - EDGE_OFFSET) >> BIN_SHIFT
