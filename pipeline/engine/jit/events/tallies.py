"""Adding to a replication's results."""

import numpy as np

from ..compiled import Buffer, helper
from ..draws import MANTISSA_BITS
from ..histograms import BIN_SHIFT, EDGE_OFFSET
from .state import Tally

# A wait's bin comes from its float bits: 128 bins to each of 64 octaves, from 2⁻²⁴ up.
WAIT_SHIFT, WAIT_BINS = MANTISSA_BITS - 7, 8192
FIRST_WAIT_BIN = int(np.float32(2**-24).view(np.int32)) >> WAIT_SHIFT


@helper
def count(tally: Tally, series: int, time: float) -> None:
    if time >= tally.least:
        number = (np.float32(time).view(np.int32) - EDGE_OFFSET) >> BIN_SHIFT
        place = min(max(number - tally.first_bin, 0), tally.counts.shape[1] - 1)
        tally.counts[series, place, tally.column] += 1
        tally.moments[series, place, 0] += time
        tally.moments[series, place, 1] += time * time


@helper
def wait_bin(wait: float) -> int:
    number = int(np.float32(wait).view(np.int32) >> WAIT_SHIFT)
    return min(max(number - FIRST_WAIT_BIN, 0), WAIT_BINS - 1)


@helper
def log_span(clock: Buffer, spans: Buffer, job: Buffer, call: int, started: float) -> None:
    if len(spans) and clock.span_stride and job.number & (clock.span_stride - 1) == 0:
        span = spans[clock.spans]
        span.job = job.number
        span.call = call
        span.arrived = job.since
        span.started = started
        span.ended = clock.now
        clock.spans += 1


@helper
def log_end(clock: Buffer, spans: Buffer, job: Buffer, series: int) -> None:
    span = spans[clock.spans]
    span.job = series
    span.call = job.outcome
    span.arrived = clock.origin + job.since
    span.ended = clock.origin + clock.now
    clock.spans += 1
