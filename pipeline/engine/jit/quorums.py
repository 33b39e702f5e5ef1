"""The jitted recursion of parallel servers with slots, a quorum, cancelling, a pool and dependent tasks.

No later job delays an earlier one in a FIFO queue, so there is no event list. A task starts when its server's
earliest slot is free, and the job ends with its ``wait_for``-th task. With cancel, a task holds its slot until
then at most, and one that had not started takes none.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .copula import CELLS
from .draws import MOST_ROWS, Bank, Stream, draw, draw_exponentials, next_bits, resumed, suspend
from .heaps import replace_earliest
from .histograms import JOBS, NO_CUT, TASKS, Recording, count_pending, offer, tier_of
from .lindley import Strand, add_all
from .vectors import (
    WIDTH,
    Vector,
    converted,
    lane_count,
    lanes_of,
    load,
    look_up,
    maximum,
    minimum,
    spread,
    store,
    viewed,
    where,
)

f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64
ARRIVALS, SERVICES = range(2)  # the bank's first laws
FLOAT_BITS = 31


class Rules(NamedTuple):
    k: int
    cancels: bool
    holds_slots: bool  # false for unlimited concurrency
    # The job ends with this finish, counted from the earliest, where a server that it did not pick has `absent`.
    rank: int
    absent: float
    factors: Buffer  # by server
    local_gaps: Buffer  # by server, the mean time between local tasks or 0; empty if none has any
    local_laws: Buffer
    joint_rows: Buffer  # end to end; empty unless the law is joint
    joint_delays: Buffer  # like the rows, or empty
    score_table: Buffer  # empty unless tasks are correlated; the bank's services are then normal scores
    score_weights: Buffer  # from `copula.cell_weights`


class Slots(NamedTuple):
    """When each server's slots fall free: in ``rows`` or in ``heaps``, and the other is empty.

    Rows are sorted vectors, relative to the latest arrival, and every job passes over every server. Heaps are each
    lane's own, on its ``clock``, and a job touches only the servers that it picks.
    """

    rows: Buffer  # by server, slot and lane
    heaps: Buffer  # by lane, server and slot
    clock: Buffer
    picked: Buffer  # by lane, all the servers, those of the latest job first
    starts: Buffer  # of the latest job's tasks, like `Strand.services`; `Strand.lone` has their finishes
    delays: Buffer  # of the same tasks; empty if the law has none
    kept: Buffer  # the few earliest or latest finishes; empty if that would be many
    local_stream: Stream  # apart, so that jobs get the same draws at every rate


@kernel
def advance(
    bank: Bank, rules: Rules, recording: Recording, strand: Strand, slots: Slots, first_job: int, jobs: int
) -> int:
    """Run ``jobs`` more jobs in every lane, and return how many local tasks came with them."""
    finishes, histogram, local_tasks, pending = strand.lone, strand.histogram, 0, 0
    for step in range(jobs):
        if step % MOST_ROWS == 0:
            draw(bank, ARRIVALS, strand.stream, strand.gaps[: jobs - step])
        gap, cuts = load(strand.gaps[step % MOST_ROWS]), recording.cuts[tier_of(first_job + step)]
        draw_services(bank, rules, strand.stream, strand.services)
        for task in range(len(slots.delays)):
            store(slots.delays[task], look_up(rules.joint_delays[task:], strand.stream.index[0]))
        if len(slots.rows):
            drawn = start_in_rows(rules, strand, slots, gap)
        else:
            for server in range(len(rules.local_gaps)):
                local_tasks += serve_local_tasks(bank, rules, strand, slots, server, gap)
            drawn = start_in_heaps(rules, strand, slots, gap)
        for task in range(len(slots.delays)):
            store(finishes[task], load(finishes[task]) + load(slots.delays[task]))

        end = nth_finish(finishes, rules.rank, slots.kept)
        if rules.holds_slots:
            hold_slots(strand, slots, gap, end if rules.cancels else spread(f32(NO_CUT)))

        finish_sum = spread(f32(0))
        if len(finishes) == rules.k:
            for task in range(len(finishes)):
                finish_sum += load(finishes[task])
        if lanes_of(end >= cuts[TASKS]):
            for task in range(len(finishes)):
                pending = offer(recording, histogram, pending, TASKS, load(finishes[task]), cuts[TASKS])
        if cuts[JOBS] < NO_CUT:
            pending = offer(recording, histogram, pending, JOBS, end, cuts[JOBS])
        add_all(strand.totals[0], (end, finish_sum, drawn[0], drawn[1], drawn[2], gap))
    count_pending(recording, histogram, pending)
    for lane in range(len(slots.heaps)):
        rewind(slots.heaps[lane], slots.clock[lane])
        slots.clock[lane] = 0
    return local_tasks


@helper
def draw_services(bank: Bank, rules: Rules, stream: Stream, services: Buffer) -> None:
    """A job's services, before any slowdown. With correlation, one more row takes the common score.

    For a joint law, the stream's first index is left at the start of the job's row.
    """
    if len(rules.joint_rows):
        bits, generator = next_bits(resumed(stream))
        suspend(stream, generator)
        store(
            stream.index[0], converted((converted(bits, u64) * (len(rules.joint_rows) // rules.k)) >> 32, u32) * rules.k
        )
        for task in range(rules.k):
            store(services[task], look_up(rules.joint_rows[task:], stream.index[0]))
        return
    for first in range(0, len(services), MOST_ROWS):
        draw(bank, SERVICES, stream, services[first : first + MOST_ROWS])
    if len(rules.score_table):
        common = rules.score_weights[0] + rules.score_weights[1] * load(services[-1])
        for first in range(0, len(services) - 1, MOST_ROWS):
            scores_to_times(rules, stream, common, services[first : min(first + MOST_ROWS, len(services) - 1)])


@helper
def scores_to_times(rules: Rules, stream: Stream, common: Vector, scores: Buffer) -> None:
    for row in range(len(scores)):
        place = minimum(maximum(common + rules.score_weights[2] * load(scores[row]), 0), CELLS - 0.001)
        cell = converted(place, i32)
        store(stream.index[row], viewed(cell, u32))
        store(scores[row], place - converted(cell, f32))
    for row in range(len(scores)):
        cells = look_up(rules.score_table, stream.index[row])
        first, rise = viewed(converted(cells, u32), f32), viewed(converted(cells >> 32, u32), f32)
        store(scores[row], first + load(scores[row]) * rise)


@helper
def tallied(drawn: tuple[Vector, Vector, Vector], service: Vector) -> tuple[Vector, Vector, Vector]:
    """The controls: the sum of the services, of their squares, and the longest."""
    return drawn[0] + service, drawn[1] + service * service, maximum(drawn[2], service)


@helper
def start_in_rows(rules: Rules, strand: Strand, slots: Slots, gap: Vector) -> tuple[Vector, Vector, Vector]:
    """Each server's start and finish. One that the job does not pick gets a task of no length."""
    zero, pool, generator = spread(f32(0)), len(slots.rows), resumed(strand.stream)
    drawn, needed = (zero, zero, zero), spread(f32(rules.k))
    for server in range(pool):
        service, start = load(strand.services[server]), maximum(load(slots.rows[server, 0]) - gap, 0)
        finish = start + rules.factors[server] * service
        if pool > rules.k:
            # Selection sampling: its chance is the picks still needed over the servers still to come.
            bits, generator = next_bits(generator)
            is_picked = converted(viewed(bits >> 9, i32), f32) * f32((pool - server) * 2.0**-23) < needed
            needed = where(is_picked, needed - 1, needed)
            service, finish = where(is_picked, service, 0), where(is_picked, finish, rules.absent)
        drawn = tallied(drawn, service)
        store(strand.services[server], rules.factors[server] * service)
        store(slots.starts[server], start)
        store(strand.lone[server], finish)
    suspend(strand.stream, generator)
    return drawn


@helper
def start_in_heaps(rules: Rules, strand: Strand, slots: Slots, gap: Vector) -> tuple[Vector, Vector, Vector]:
    """Each task's server, start and finish."""
    zero, stream, pool = spread(f32(0)), strand.stream, len(rules.factors)
    drawn, generator = (zero, zero, zero), resumed(stream)
    store(slots.clock, load(slots.clock) + converted(gap, np.float64))
    for task in range(rules.k):
        drawn = tallied(drawn, load(strand.services[task]))
        # One step of a Fisher-Yates shuffle, unless every server is used.
        bits, generator = next_bits(generator)
        choices = pool - task if pool > rules.k else 0
        store(stream.index[0], converted((converted(bits, u64) * choices) >> 32, u32) + task)
        for lane in range(WIDTH):
            other = stream.index[0, lane]
            server = slots.picked[lane, other]
            slots.picked[lane, other], slots.picked[lane, task] = slots.picked[lane, task], server
            slots.starts[task, lane] = max(slots.heaps[lane, server, 0] - slots.clock[lane], 0.0)
            strand.services[task, lane] *= rules.factors[server]
    for task in range(rules.k):
        store(strand.lone[task], load(slots.starts[task]) + load(strand.services[task]))
    suspend(stream, generator)
    return drawn


@helper
def hold_slots(strand: Strand, slots: Slots, gap: Vector, latest: Vector) -> None:
    """Put each task in its server's earliest slot, until it finishes or until ``latest``."""
    if len(slots.rows) and slots.rows.shape[1] == 1:
        for task in range(len(slots.starts)):
            start = load(slots.starts[task])
            store(slots.rows[task, 0], maximum(start, minimum(start + load(strand.services[task]), latest)))
        return
    for task in range(len(slots.starts)):
        start = load(slots.starts[task])
        free = maximum(start, minimum(start + load(strand.services[task]), latest))
        if len(slots.rows):
            row = slots.rows[task]
            for slot in range(1, len(row)):
                other = load(row[slot]) - gap
                store(row[slot - 1], minimum(free, other))
                free = maximum(free, other)
            store(row[len(row) - 1], free)
        else:
            store(slots.starts[task], free)  # the start is no longer needed
            for lane in range(WIDTH):
                heap = slots.heaps[lane, slots.picked[lane, task]]
                replace_earliest(heap, slots.clock[lane] + slots.starts[task, lane])


@helper
def nth_finish(finishes: Buffer, rank: int, kept: Buffer) -> Vector:
    """The ``rank``-th earliest: by keeping the few at the nearer end, or else a bit at a time."""
    sign = f32(1 if len(kept) == rank else -1)
    if 0 < len(kept) <= 3:
        # As below, but in registers.
        first = second = third = spread(f32(NO_CUT))
        for task in range(len(finishes)):
            time = sign * load(finishes[task])
            third = minimum(third, maximum(second, time))
            second = minimum(second, maximum(first, time))
            first = minimum(first, time)
        return sign * (first if len(kept) == 1 else second if len(kept) == 2 else third)
    if len(kept):
        for place in range(len(kept)):
            store(kept[place], spread(f32(NO_CUT)))
        for task in range(len(finishes)):
            time = sign * load(finishes[task])
            for place in range(len(kept)):
                other = load(kept[place])
                store(kept[place], minimum(time, other))
                time = maximum(time, other)
        return sign * load(kept[len(kept) - 1])
    # Positive floats are in the order of their bits, so this builds the largest with fewer than `rank` below it.
    found = spread(i32(0))
    for bit in range(FLOAT_BITS - 1, -1, -1):
        trial, below = found | (1 << bit), spread(i32(0))
        for task in range(len(finishes)):
            below = where(viewed(load(finishes[task]), i32) < trial, below + 1, below)
        found = where(below < rank, trial, found)
    return viewed(found, f32)


@helper
def serve_local_tasks(bank: Bank, rules: Rules, strand: Strand, slots: Slots, server: int, gap: Vector) -> int:
    """Give the server the local tasks that arrive before the next job, and return how many did."""
    mean_gap, elapsed, tasks = rules.local_gaps[server], spread(f32(0)), 0
    arrivals = int(mean_gap > 0)
    while arrivals:
        draw_exponentials(mean_gap, slots.local_stream, strand.local_gaps[:1])
        draw(bank, rules.local_laws[server], slots.local_stream, strand.local_services[:1])
        elapsed = minimum(elapsed + load(strand.local_gaps[0]), gap)
        store(strand.local_gaps[0], elapsed)
        lanes = lanes_of(elapsed < gap)
        for lane in range(WIDTH):
            if lanes >> lane & 1:
                heap, arrival = slots.heaps[lane, server], slots.clock[lane] + strand.local_gaps[0, lane]
                replace_earliest(heap, max(heap[0], arrival) + strand.local_services[0, lane])
        arrivals = lane_count(lanes)
        tasks += arrivals
    return tasks


@helper
def rewind(heaps: Buffer, time: float) -> None:
    """Count from ``time`` on, so that a long run loses no precision."""
    for server in range(heaps.shape[0]):
        for slot in range(heaps.shape[1]):
            heaps[server, slot] -= time
