"""The jitted counts of long jobs and long tasks, in each lane.

Counting is the one step that cannot vectorise. So only the rarest times are counted in every job, and commoner
ones in ever fewer jobs: each tier has a cut, and counts the times from there up in one job of its stride.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .draws import MANTISSA_BITS
from .vectors import WIDTH, Vector, first_lane, lanes_of, store

STRIDES = (1, 4, 16, 64, 256, 1024)
# A time's bin comes from its float bits, so each octave gets equal bins.
BIN_BITS = 7
BIN_SHIFT = MANTISSA_BITS - BIN_BITS
# An edge at a round number would split the times that equal it, by their rounding errors.
EDGE_OFFSET = round(0.382 * 2**BIN_SHIFT)
# Each checkpoint has two series: its jobs, and the tasks of the stations since the checkpoint before.
JOBS, TASKS = range(2)
MOST_PENDING = 64
NO_CUT = np.finfo(np.float32).max  # the cut of a tier that counts nothing


class Recording(NamedTuple):
    cuts: Buffer  # by tier, the least time that counts among JOBS and among TASKS
    first_bin: int


class Histogram(NamedTuple):
    """Series 2c + ``JOBS`` and 2c + ``TASKS`` belong to checkpoint c."""

    counts: Buffer  # by series, bin and lane
    moments: Buffer  # by series and bin: the summed times and squares, which place an atom within its bin
    # Vectors wait here to be counted together, since a branch on each one would mostly be guessed wrong.
    pending_times: Buffer
    pending_lanes: Buffer
    pending_series: Buffer


@helper
def tier_of(job: int) -> int:
    tier = 0
    for stride in STRIDES[1:]:
        tier += job & (stride - 1) == 0
    return tier


@helper
def offer(recording: Recording, histogram: Histogram, pending: int, series: int, times: Vector, cut: float) -> int:
    """Have the ``times`` from ``cut`` up counted. Takes and returns how many vectors are pending."""
    lanes, slot = lanes_of(times >= cut), np.uint64(pending)
    store(histogram.pending_times[slot], times)
    histogram.pending_lanes[slot], histogram.pending_series[slot] = lanes, series
    pending += lanes != 0
    if pending < MOST_PENDING:
        return pending
    count_pending(recording, histogram, pending)
    return 0


@helper
def count_pending(recording: Recording, histogram: Histogram, pending: int) -> None:
    last_bin = histogram.counts.shape[1] - 1
    for slot in range(pending):
        lanes, series = histogram.pending_lanes[slot], histogram.pending_series[slot]
        while lanes:
            lane = np.uint64(first_lane(lanes))
            time = histogram.pending_times[slot, lane]
            number = (np.float32(time).view(np.int32) - EDGE_OFFSET) >> BIN_SHIFT
            index = np.uint64(min(number - recording.first_bin, last_bin))
            histogram.counts[series, index, lane] += 1
            histogram.moments[series, index, 0] += time
            histogram.moments[series, index, 1] += np.float64(time) ** 2
            lanes &= lanes - 1


@kernel
def sum_from_top(counts: Buffer, weights: Buffer, out: Buffer, column: int) -> None:
    """Write to a strand's columns of ``out`` the weighted counts from each bin up, over all series in ``counts``."""
    for index in range(len(out) - 2, -1, -1):
        here, above = out[index, column:], out[index + 1, column:]
        for lane in range(WIDTH):
            here[lane] = above[lane]
        for series in range(len(counts)):
            for lane in range(WIDTH):
                here[lane] += weights[index] * counts[series, index, lane]
