"""The jitted loops: random draws, and Lindley's recursion on a graph.

Every loop runs over ``LANES`` independent replications, which LLVM turns into vector instructions.
Times are single precision and relative to the latest arrival; totals are double precision.
Kernels and their helpers share this file because numba's cache misses edits to a callee elsewhere.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import helper, kernel

f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64
Buffer = Any  # a NumPy array, as numba sees it

LANES = 128
CONSTANT, EXPONENTIAL, TABLE, SAMPLE, TRACE = range(5)

# A quantile table is indexed by the float bits of its tail probability, so each octave gets equal cells.
CELL_BITS, OCTAVES = 6, 32
SIDE_CELLS = OCTAVES << CELL_BITS
TABLE_CELLS = 2 * SIDE_CELLS

# The histogram of response times is indexed the same way; groups of lanes give its quantiles an error.
BIN_BITS, LOWEST_OCTAVE = 8, -20
BINS = 44 << BIN_BITS
LANE_GROUPS = 8

# Rows of `State.rows`. The first five are totalled at each checkpoint: the response time and its controls.
TOTALLED, ROWS = 5, 11
SLOWEST, SOURCE_SUM, SERVICE_SUM, SQUARE_SUM, SERVICE_MAX = range(TOTALLED)
GAP, SERVICE, READY, FIRST_READY, LEFT, BACKLOG = range(TOTALLED, ROWS)
# Rows of `State.station_totals`.
QUEUE_WAIT, JOIN_WAIT, UNTIL_END, CRITICAL = range(4)
STATION_STRIDE = 32


class Bank(NamedTuple):
    """Every law of a system, ready to draw from."""

    kind: Buffer
    scale: Buffer
    start: Buffer  # of the law's parts in `thresholds` and `cells`, or of its values in `samples`
    count: Buffer
    thresholds: Buffer
    cells: Buffer  # each holds two floats: the cell's first value, and the rise across it
    samples: Buffer


class Graph(NamedTuple):
    """Stations in topological order. Law 0 is the time between arrivals."""

    law: Buffer
    edge_start: Buffer
    edge_from: Buffer
    square_weight: Buffer  # how much a squared service time there adds to the wait
    local_gap: Buffer  # the mean time between local tasks, or 0 for none
    local_law: int
    checkpoints: Buffer  # the station counts at which to record the running maximum


class Stream(NamedTuple):
    """Each lane's generator and position in a trace, and room for a draw's working."""

    words: Buffer
    position: Buffer
    bits: Buffer
    index: Buffer
    cells: Buffer


class State(NamedTuple):
    """One block of replications."""

    stream: Stream
    done: Buffer  # when each station finishes the latest job
    rows: Buffer
    totals: Buffer
    gap_total: Buffer
    histogram: Buffer
    services: Buffer
    critical: Buffer
    station_totals: Buffer


@helper
def next_bits(rng: Buffer, i: int) -> Any:
    """One step of lane i's xoshiro128++ (Blackman and Vigna, 2021)."""
    a, b, c, d = rng[i], rng[LANES + i], rng[2 * LANES + i], rng[3 * LANES + i]
    total = u32(a + d)
    result = u32(u32(u32(total << u32(7)) | u32(total >> u32(25))) + a)
    c, d = u32(c ^ a), u32(d ^ b)
    rng[i] = a ^ d
    rng[LANES + i] = b ^ c
    rng[2 * LANES + i] = c ^ u32(b << u32(9))
    rng[3 * LANES + i] = u32(d << u32(11)) | u32(d >> u32(21))
    return result


@helper
def unit_exponential(bits: Any) -> Any:
    """−log of a uniform number, by a polynomial that vectorises; good to about 1e-6."""
    pattern = f32(i32(u32(bits >> u32(1)) | u32(1))).view(i32)
    # Split into 2^exponent times a mantissa between sqrt(1/2) and sqrt(2).
    exponent = i32(i32(pattern - i32(0x3F3504F3)) >> i32(23))
    x = i32(pattern - i32(exponent << i32(23))).view(f32) - f32(1)
    # A least-squares fit of log(1 + x) at Chebyshev points.
    high = f32(0.20499675) + x * (f32(-0.18784143) + x * f32(0.11968910))
    log_mantissa = x * (f32(1) + x * (f32(-0.50001731) + x * (f32(0.33315027) + x * (f32(-0.24893057) + x * high))))
    return f32(i32(i32(31) - exponent)) * f32(0.6931471805599453) - log_mantissa


@helper
def draw_from_table(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """A quantile function at random levels: the sign picks the tail, and the float's top bits the cell."""
    start, scale, words, index, cells = (bank.start[law], bank.scale[law], stream.words, stream.index, stream.cells)
    for i in range(LANES):
        index[i] = start * TABLE_CELLS
    if bank.count[law] > 1:
        for i in range(LANES):
            stream.bits[i] = next_bits(words, i)
        for part in range(start + 1, start + bank.count[law]):
            threshold = bank.thresholds[part]
            for i in range(LANES):
                index[i] += u32(TABLE_CELLS) if stream.bits[i] >= threshold else u32(0)
    for i in range(LANES):
        pattern = f32(i32(next_bits(words, i) | u32(1))).view(u32)
        within = u32(u32(pattern >> u32(23 - CELL_BITS)) - u32(127 << CELL_BITS)) & u32(SIDE_CELLS - 1)
        index[i] += u32(within + u32(pattern >> u32(31)) * u32(SIDE_CELLS))
        out[i] = f32(i32(pattern & u32((1 << 23 - CELL_BITS) - 1))) * f32(2.0 ** (CELL_BITS - 23))
    # The look-up stands alone, so that the arithmetic around it vectorises even where gathers are slow.
    for i in range(LANES):
        cells[i] = bank.cells[index[i]]
    for i in range(LANES):
        out[i] = scale * (u32(cells[i]).view(f32) + out[i] * u32(cells[i] >> u64(32)).view(f32))


@helper
def draw(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """Fill ``out`` with one draw from ``law`` for each lane."""
    kind, scale, start, count = bank.kind[law], bank.scale[law], bank.start[law], bank.count[law]
    if kind == EXPONENTIAL:
        for i in range(LANES):
            out[i] = scale * unit_exponential(next_bits(stream.words, i))
    elif kind == TABLE:
        draw_from_table(bank, law, stream, out)
    elif kind == SAMPLE:
        for i in range(LANES):
            stream.index[i] = u64(start) + (u64(next_bits(stream.words, i)) * u64(count) >> u64(32))
        for i in range(LANES):
            out[i] = scale * bank.samples[stream.index[i]]
    elif kind == TRACE:
        for i in range(LANES):
            stream.position[i] = stream.position[i] + 1 if stream.position[i] + 1 < count else 0
            out[i] = scale * bank.samples[start + stream.position[i]]
    else:
        for i in range(LANES):
            out[i] = scale


@kernel
def fill(bank: Bank, law: int, stream: Stream, out: Buffer) -> None:
    """Fill each row of ``out`` with draws from ``law``."""
    for row in range(len(out)):
        draw(bank, law, stream, out[row])


@kernel
def advance(bank: Bank, graph: Graph, state: State, first_job: int, jobs: int, histogram_stride: int) -> int:
    """Run ``jobs`` more jobs in every lane, and return how many local tasks came with them.

    A station finishes a job at max(its previous finish, its predecessors' finishes) + service.
    """
    rows, done = state.rows, state.done
    gap, service, ready = rows[GAP], rows[SERVICE], rows[READY]
    slowest, source_sum, service_max = rows[SLOWEST], rows[SOURCE_SUM], rows[SERVICE_MAX]
    service_sum, square_sum = rows[SERVICE_SUM], rows[SQUARE_SUM]
    local_tasks = 0
    for job in range(first_job, first_job + jobs):
        draw(bank, 0, state.stream, gap)
        for i in range(LANES):
            state.gap_total[i] += gap[i]
            slowest[i] = source_sum[i] = service_sum[i] = square_sum[i] = service_max[i] = 0
        inspected = len(state.services) > 0 and job % STATION_STRIDE == 0
        binned = histogram_stride > 0 and job % histogram_stride == 0
        checkpoint = 0
        for station in range(len(done)):
            finish, weight = done[station], graph.square_weight[station]
            if graph.local_gap[station] > 0:
                local_tasks += serve_local_tasks(bank, graph, state, station)
            draw(bank, graph.law[station], state.stream, service)
            # Service minus gap comes first: it is random, so its rounding errors do not pile up.
            if graph.edge_start[station] == graph.edge_start[station + 1]:
                for i in range(LANES):
                    time = max(finish[i] + (service[i] - gap[i]), service[i])
                    finish[i] = time
                    slowest[i] = max(slowest[i], time)
                    source_sum[i] += time
                    service_sum[i] += service[i]
                    square_sum[i] += weight * service[i] * service[i]
                    service_max[i] = max(service_max[i], service[i])
            else:
                last_input(graph, done, station, ready)
                for i in range(LANES):
                    time = max(finish[i] + (service[i] - gap[i]), ready[i] + service[i])
                    finish[i] = time
                    slowest[i] = max(slowest[i], time)
                    service_sum[i] += service[i]
                    square_sum[i] += weight * service[i] * service[i]
            if inspected:
                for i in range(LANES):
                    state.services[station, i] = service[i]
            if station + 1 == graph.checkpoints[checkpoint]:
                record(state, checkpoint, binned)
                checkpoint += 1
        if inspected:
            inspect_stations(graph, state)
    return local_tasks


@helper
def last_input(graph: Graph, done: Buffer, station: int, ready: Buffer) -> None:
    """When the last of the station's predecessors finishes the job."""
    for i in range(LANES):
        ready[i] = 0
    for edge in range(graph.edge_start[station], graph.edge_start[station + 1]):
        earlier = done[graph.edge_from[edge]]
        for i in range(LANES):
            ready[i] = max(ready[i], earlier[i])


@helper
def record(state: State, checkpoint: int, binned: bool) -> None:
    for row in range(TOTALLED):
        totals, values = state.totals[checkpoint, row], state.rows[row]
        for i in range(LANES):
            totals[i] += values[i]
    if binned:
        histogram = state.histogram[checkpoint]
        for i in range(LANES):
            time = state.rows[SLOWEST, i]
            index: Any = (f32(time).view(i32) >> 23 - BIN_BITS) - (127 + LOWEST_OCTAVE << BIN_BITS)
            entry = histogram[u32(min(max(index, 0), BINS - 1))]
            entry[i % LANE_GROUPS] += 1
            entry[LANE_GROUPS] += time


@helper
def serve_local_tasks(bank: Bank, graph: Graph, state: State, station: int) -> int:
    """Add to the station's finish time the local tasks that arrive before the next job."""
    gap, service, left, backlog = state.rows[GAP], state.rows[SERVICE], state.rows[LEFT], state.rows[BACKLOG]
    finish, mean_gap = state.done[station], graph.local_gap[station]
    for i in range(LANES):
        left[i], backlog[i] = gap[i], finish[i]
    tasks, arrivals = 0, 1
    while arrivals:
        draw(bank, graph.local_law, state.stream, service)
        arrivals = 0
        for i in range(LANES):
            wait = mean_gap * unit_exponential(next_bits(state.stream.words, i))
            arrived = wait < left[i]
            elapsed = max(min(wait, left[i]), f32(0))
            backlog[i] = max(backlog[i] - elapsed, f32(0)) + (service[i] if arrived else f32(0))
            left[i] = left[i] - elapsed if arrived else f32(-1)
            arrivals += arrived
        tasks += arrivals
    for i in range(LANES):
        finish[i] = backlog[i] + gap[i]
    return tasks


@helper
def inspect_stations(graph: Graph, state: State) -> None:
    """Total each station's waits for the latest job, and trace the job's critical path backwards."""
    done, critical = state.done, state.critical
    ready, first_ready, slowest = state.rows[READY], state.rows[FIRST_READY], state.rows[SLOWEST]
    for station in range(len(done)):
        for i in range(LANES):
            critical[station, i] = done[station, i] == slowest[i]
    for station in range(len(done) - 1, -1, -1):
        last_input(graph, done, station, ready)
        finish, service, on_path = done[station], state.services[station], critical[station]
        for i in range(LANES):
            first_ready[i] = ready[i]
        for edge in range(graph.edge_start[station], graph.edge_start[station + 1]):
            earlier, earlier_on_path = done[graph.edge_from[edge]], critical[graph.edge_from[edge]]
            for i in range(LANES):
                first_ready[i] = min(first_ready[i], earlier[i])
                earlier_on_path[i] = max(earlier_on_path[i], on_path[i] * f32(earlier[i] == ready[i]))
        totals = state.station_totals[station]
        for i in range(LANES):
            totals[QUEUE_WAIT, i] += finish[i] - (ready[i] + service[i])
            totals[JOIN_WAIT, i] += ready[i] - first_ready[i]
            totals[UNTIL_END, i] += slowest[i] - finish[i]
            totals[CRITICAL, i] += on_path[i]
