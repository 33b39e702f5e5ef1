"""Adding a job that has ended, or a task, to a lane's results."""

import numpy as np

from .. import lindley
from ..compiled import helper
from ..histograms import BIN_SHIFT, EDGE_OFFSET, JOBS
from .state import JobGraph, Lane, Tally

# A job that timed out is counted at this many times the timeout, apart from those that ended just in time.
PAST_TIMEOUT = 2.0


@helper
def count(tally: Tally, series: int, time: float) -> None:
    if time >= tally.least:
        number = (np.float32(time).view(np.int32) - EDGE_OFFSET) >> BIN_SHIFT
        place = min(number - tally.first_bin, tally.counts.shape[1] - 1)
        tally.counts[series, place, tally.column] += 1
        tally.moments[series, place, 0] += time
        tally.moments[series, place, 1] += time * time


@helper
def tally_job(lane: Lane, tally: Tally, job: int, time: float, timed_out: bool) -> None:
    own, totals, column = lane.jobs[job], tally.totals, tally.column
    totals[lindley.SLOWEST, column] += time
    totals[lindley.SERVICE_SUM, column] += own.work
    totals[lindley.SQUARE_SUM, column] += own.squares
    totals[lindley.SERVICE_MAX, column] += own.longest
    totals[lindley.GAP, column] += own.gap
    count(tally, JOBS, PAST_TIMEOUT * time if timed_out else time)


@helper
def tally_stations(graph: JobGraph, lane: Lane, tally: Tally, first: int, arrived: float) -> None:
    """For a network's job whose tasks start at ``first``: each station's waits, and the critical path from its end."""
    now, critical_end = lane.clock[0].now, lane.clock[0].now
    for place in range(len(graph.group) - 1, -1, -1):
        task, totals, first_ready, ready = lane.tasks[first + place], tally.station_totals[place], now, arrived
        for earlier in graph.earlier[graph.earlier_start[place] : graph.earlier_start[place + 1]]:
            ended = lane.tasks[first + earlier].key
            first_ready, ready = min(first_ready, ended), max(ready, ended)
        totals[lindley.QUEUE_WAIT, tally.column] += task.since - ready
        totals[lindley.JOIN_WAIT, tally.column] += max(ready - first_ready, 0.0)
        totals[lindley.UNTIL_END, tally.column] += now - task.key
        totals[lindley.INSPECTED, tally.column] += 1
        if task.key == critical_end:
            totals[lindley.CRITICAL, tally.column] += 1
            critical_end = ready
