"""Where jobs and local tasks come from, and what a job's end does."""

import math

import numpy as np

from ..compiled import Buffer, helper
from ..draws import TRACE, Bank
from .description import ARRIVALS, NONE, Description, Rules
from .orders import schedule
from .processes import spawn, stop_awaiting
from .randomness import drawn, hashed, uniform
from .state import AT_STEP, JOB, REQUEST, SENT, SUCCEEDED, TIMED_OUT, TIMERS, Lane, Tally
from .tallies import count, log_end, log_span

# A job's seed gives these draws. Its steps' draws are numbered from 0.
FOR_GAP, FOR_ENTRY, FOR_ROW, FOR_COMMON, FOR_PAUSE = range(-6, -1)
# Where a job that timed out has a response time, it is counted at this many times that, apart from those just in time.
PAST_TIMEOUT = 2.0


@helper
def at_share(shares: Buffer, bits: np.uint64) -> int:
    """A place among rising sums of shares, which end at 1."""
    share = uniform(bits)
    low = 0
    high = len(shares) - 1
    while low < high:
        middle = (low + high) // 2
        if shares[middle] < share:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def paced(paces: Buffer, period: float, clock: Buffer, gap: float) -> float:
    """How long from now until the arrivals' own clock, which runs at their pace, has moved on by ``gap``."""
    now = time = clock.origin + clock.now
    while True:
        pace = paces[clock.pace]
        left = clock.cycle + pace.end - time
        speed = pace.last - pace.slope * left
        if gap < left * (speed + pace.last) / 2:
            return time - now + 2 * gap / max(speed + math.sqrt(max(speed * speed + 2 * pace.slope * gap, 0.0)), 1e-100)
        if clock.pace + 1 == len(paces) and not period:
            return left
        gap -= left * (speed + pace.last) / 2
        time += left
        clock.pace = (clock.pace + 1) % len(paces)
        clock.cycle += period * (clock.pace == 0)


@helper
def arrive(graph: Description, bank: Bank, lane: Lane, totals: Buffer, client: int) -> int:
    """Returns the new job."""
    clock = lane.clock[0]
    seed = hashed(clock.seed, clock.arrivals)
    if graph.rules.is_in_order:
        clock.entry = clock.entry + 1 if clock.entry + 1 < len(graph.entries) else 0
    else:
        clock.entry = at_share(graph.entry_shares, hashed(seed, FOR_ENTRY))
    entry = graph.entries[clock.entry]
    index = spawn(clock, lane.processes, client, JOB, entry.step, AT_STEP, seed)
    job = lane.processes[index]
    job.job = index
    job.number = clock.arrivals
    job.part = clock.entry
    job.level = entry.level
    job.instance = NONE
    clock.arrivals += 1
    clock.was_refused = False
    clock.in_flight += 1
    clock.held += 1
    totals.times += entry.excess
    totals.live_times += entry.excess * clock.live
    totals.arrivals += 1
    totals.live += clock.live
    totals.live_squares += clock.live**2

    # The gap that follows it, or the time that its client will think.
    gap = 0.0
    if bank.kind[ARRIVALS] == TRACE:
        clock.position = (clock.position + 1) % bank.count[ARRIVALS]
        gap = bank.scale[ARRIVALS] * bank.samples[bank.start[ARRIVALS] + clock.position]
    elif graph.rules.thinks:
        gap = drawn(bank, ARRIVALS, hashed(seed, FOR_GAP))
        totals.gaps += gap - bank.scale[ARRIVALS]
        totals.live_gaps += (gap - bank.scale[ARRIVALS]) * clock.live
    if len(graph.paces):
        gap = paced(graph.paces, graph.rules.period, clock, gap)
    clock.burst -= 1
    if clock.held < graph.rules.least_held or (clock.burst > 0 and not graph.rules.is_closed):
        gap = 0.0
    lane.processes[client].time = gap
    if not graph.rules.is_closed:
        schedule(lane.processes, lane.heaps, client, TIMERS, clock.now + gap)
    return index


@helper
def add_local_task(graph: Description, lane: Lane, source: int) -> int:
    """Returns its request, which nobody waits for."""
    clock = lane.clock[0]
    step = graph.steps[graph.rules.local_step]
    seed = hashed(clock.seed, -2 - clock.locals)
    index = spawn(clock, lane.processes, source, REQUEST, step.body, SENT, seed)
    stop_awaiting(lane.processes, index)
    request = lane.processes[index]
    request.call = step.call
    request.part = at_share(graph.local_shares, hashed(seed, FOR_ENTRY))
    clock.locals += 1
    gap = -graph.rules.local_gap * math.log(uniform(hashed(seed, FOR_GAP)))
    schedule(lane.processes, lane.heaps, source, TIMERS, clock.now + gap)
    return index


@helper
def end_job(graph: Description, lane: Lane, tally: Tally, index: int) -> None:
    clock = lane.clock[0]
    job = lane.processes[index]
    series = graph.entries[job.part].series
    totals = tally.jobs[series]
    time = clock.now - job.since
    stop_awaiting(lane.processes, index)
    clock.ended += 1
    clock.in_flight -= 1
    totals.ended += 1
    if job.outcome:
        totals.failed += 1
        totals.timed_out += job.outcome == TIMED_OUT
        totals.failed_time += graph.rules.timeout or time
    else:
        totals.time += time
        log_span(clock, lane.spans, job, NONE, job.since)
    if graph.rules.logs_ends:
        log_end(clock, lane.spans, job, series)
    if graph.rules.timeout or not job.outcome:
        count(tally, series, max(PAST_TIMEOUT * graph.rules.timeout, tally.least) if job.outcome else time)
    if graph.rules.is_closed and not graph.rules.waits_for_all:
        clock.spinning += clock.was_refused and time == 0 and not graph.rules.thinks
        schedule(lane.processes, lane.heaps, job.parent, TIMERS, clock.now + lane.processes[job.parent].time)


@helper
def release_job(rules: Rules, lane: Lane, totals: Buffer, job: Buffer) -> None:
    """The last of its work is done."""
    lane.clock[0].held -= 1
    if rules.waits_for_all:
        must_pause = job.outcome != SUCCEEDED or job.since == lane.clock[0].now
        totals.pauses += must_pause
        pause = 2 * rules.pause * uniform(hashed(job.seed, FOR_PAUSE)) * must_pause
        schedule(lane.processes, lane.heaps, job.parent, TIMERS, lane.clock[0].now + pause)
