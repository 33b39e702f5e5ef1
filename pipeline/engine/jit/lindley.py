"""The jitted recursion: Lindley's at every server, and its form on a graph.

A strand is one vector of independent replications. Times are single precision and relative to the latest
arrival; totals are double precision.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .draws import MOST_ROWS, Bank, Stream, draw, draw_exponentials
from .histograms import JOBS, NO_CUT, TASKS, Histogram, Recording, count_pending, offer, tier_of
from .vectors import Vector, converted, lane_count, lanes_of, load, maximum, minimum, spread, store, where

f32 = np.float32

# Rows of `Strand.totals`: the response time and its controls.
TOTALLED = 6
SLOWEST, LONE_SUM, SERVICE_SUM, SQUARE_SUM, SERVICE_MAX, GAP = range(TOTALLED)
# Rows of `Strand.station_totals`, which take in one job in `STATION_STRIDE`.
STATION_FIGURES = 5
QUEUE_WAIT, JOIN_WAIT, UNTIL_END, CRITICAL, INSPECTED = range(STATION_FIGURES)
STATION_STRIDE = 32


class Graph(NamedTuple):
    """Stations in topological order."""

    batches: Buffer  # rows of (law, first, end): the stations whose services one draw gives
    edge_start: Buffer
    edge_from: Buffer
    square_weight: Buffer  # how much a squared service time there adds to the wait
    local_gap: Buffer  # the mean time between local tasks, or 0 for none; empty if no station has any
    local_law: int
    checkpoints: Buffer  # the station counts at which to record the running maximum


class Strand(NamedTuple):
    stream: Stream
    gaps: Buffer  # the times between the next few jobs
    services: Buffer  # the latest job's
    lone: Buffer  # when each station would finish the latest job, if it waited for no other station
    done: Buffer  # when it does: the same array, unless the graph has edges
    local_gaps: Buffer  # the next few local tasks: their gaps, over the mean one, and their services
    local_services: Buffer
    totals: Buffer
    histogram: Histogram
    critical: Buffer
    station_totals: Buffer


@kernel
def advance(bank: Bank, graph: Graph, recording: Recording, strand: Strand, first_job: int, jobs: int) -> int:
    """Run ``jobs`` more jobs in every lane, and return how many local tasks came with them."""
    lone, services, histogram = strand.lone, strand.services, strand.histogram
    local_tasks, local_row, pending = 0, MOST_ROWS, 0
    for step in range(jobs):
        gap, cuts = draw_job(bank, graph, strand, step, jobs), recording.cuts[tier_of(first_job + step)]
        for station in range(len(graph.local_gap)):
            arrived, local_row = serve_local_tasks(bank, graph, strand, station, gap, local_row)
            local_tasks += arrived

        slowest = lone_sum = service_sum = square_sum = service_max = spread(f32(0))
        first = np.uint64(0)
        for checkpoint, end in enumerate(graph.checkpoints):
            for station in range(first, end):
                service = load(services[station])
                # Lindley's recursion. Service minus gap comes first: it is random, so its rounding does not pile up.
                time = maximum(load(lone[station]) + (service - gap), service)
                store(lone[station], time)
                slowest = maximum(slowest, time)
                lone_sum += time
                service_sum += service
                square_sum += graph.square_weight[station] * service * service
                service_max = maximum(service_max, service)

            if lanes_of(slowest >= cuts[TASKS]):
                series, cut = 2 * checkpoint + TASKS, cuts[TASKS]
                for station in range(first, end):
                    pending = offer(recording, histogram, pending, series, load(lone[station]), cut)
            if len(graph.edge_from):
                slowest = pass_through_graph(graph, strand.done, services, gap)
            if cuts[JOBS] < NO_CUT:
                pending = offer(recording, histogram, pending, 2 * checkpoint + JOBS, slowest, cuts[JOBS])
            add_all(strand.totals[checkpoint], (slowest, lone_sum, service_sum, square_sum, service_max, gap))
            first = end
        if len(strand.station_totals) and (first_job + step) % STATION_STRIDE == 0:
            inspect_stations(graph, strand, slowest)
    count_pending(recording, histogram, pending)
    return local_tasks


@helper
def draw_job(bank: Bank, graph: Graph, strand: Strand, step: int, steps: int) -> Vector:
    """Draw a job's services, and return the time since the job before."""
    row = step % MOST_ROWS
    if row == 0:
        draw(bank, 0, strand.stream, strand.gaps[: steps - step])
    for batch in range(len(graph.batches)):
        law, first, end = graph.batches[batch, 0], graph.batches[batch, 1], graph.batches[batch, 2]
        draw(bank, law, strand.stream, strand.services[first:end])
    return load(strand.gaps[row])


@helper
def pass_through_graph(graph: Graph, done: Buffer, services: Buffer, gap: Vector) -> Vector:
    """A station finishes a job at max(its previous finish, its predecessors' finishes) + service."""
    slowest = spread(f32(0))
    for station in range(len(done)):
        service = load(services[station])
        time = maximum(load(done[station]) + (service - gap), last_input(graph, done, station) + service)
        store(done[station], time)
        slowest = maximum(slowest, time)
    return slowest


@helper
def last_input(graph: Graph, done: Buffer, station: int) -> Vector:
    """When the last of the station's predecessors finishes the job."""
    ready = spread(f32(0))
    for edge in range(graph.edge_start[station], graph.edge_start[station + 1]):
        ready = maximum(ready, load(done[graph.edge_from[edge]]))
    return ready


@helper
def add_all(totals: Buffer, values: tuple[Vector, ...]) -> None:
    for row in range(len(values)):
        store(totals[row], load(totals[row]) + converted(values[row], np.float64))


@helper
def serve_local_tasks(bank: Bank, graph: Graph, strand: Strand, station: int, gap: Vector, row: int) -> tuple[int, int]:
    """Add to the station's finish time the local tasks that arrive before the next job.

    They are drawn ahead, and ``row`` is the first one not yet used. Returns how many arrived, and the next row.
    """
    mean_gap, left, backlog, tasks = graph.local_gap[station], gap, load(strand.lone[station]), 0
    if mean_gap == 0:
        return 0, row
    arrivals = 1
    while arrivals:
        if row == MOST_ROWS:
            draw_exponentials(1, strand.stream, strand.local_gaps)
            draw(bank, graph.local_law, strand.stream, strand.local_services)
            row = 0
        wait = mean_gap * load(strand.local_gaps[row])
        arrived, elapsed = wait < left, minimum(wait, left)
        backlog = maximum(backlog - elapsed, 0) + where(arrived, load(strand.local_services[row]), 0)
        left -= elapsed
        arrivals = lane_count(lanes_of(arrived))
        tasks, row = tasks + arrivals, row + 1
    store(strand.lone[station], backlog + gap)
    return tasks, row


@helper
def inspect_stations(graph: Graph, strand: Strand, slowest: Vector) -> None:
    """Total each station's waits for the latest job, and trace the job's critical path backwards."""
    done, critical = strand.done, strand.critical
    for station in range(len(done)):
        store(critical[station], where(load(done[station]) >= slowest, spread(f32(1)), 0))
    for station in range(len(done) - 1, -1, -1):
        finish, on_path = load(done[station]), load(critical[station])
        ready = first_ready = last_input(graph, done, station)
        for edge in range(graph.edge_start[station], graph.edge_start[station + 1]):
            source = graph.edge_from[edge]
            first_ready = minimum(first_ready, load(done[source]))
            store(critical[source], maximum(load(critical[source]), where(load(done[source]) >= ready, on_path, 0)))
        queue_wait = finish - (ready + load(strand.services[station]))
        figures = queue_wait, ready - first_ready, slowest - finish, on_path, spread(f32(1))
        add_all(strand.station_totals[station], figures)
