"""The jitted recursion of a network whose stations have several slots, so that jobs overtake.

Jobs come in blocks. The stations are taken in topological order, and each serves its jobs by their ready times,
up to the block's last arrival: a later job might overtake any that is ready after that, so those are carried over.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .draws import MOST_ROWS, Bank, draw
from .heaps import replace_earliest
from .histograms import JOBS, NO_CUT, Recording, count_pending, offer, tier_of
from .lindley import STATION_STRIDE, Graph, Strand, add_all, inspect_stations
from .vectors import WIDTH, load, maximum, spread, store

f32 = np.float32
UNSERVED = 2.0**100  # the finish of a task that has yet to be served
# What is kept of a job: its response time once it has ended, and its controls.
KEPT = 4
RESPONSE, SERVICE_SUM, SQUARE_SUM, GAP = range(KEPT)
# `Backlog.counts`: the rows of `ended` that are recorded, and that are full; the most that a lane carries; all ended.
COUNTS = 4
RECORDED, FULL, MOST_CARRIED, ALL_ENDED = range(COUNTS)
# Shell's sort pays only for lists longer than this.
LONG_LIST = 500


class Backlog(NamedTuple):
    """The jobs in the network, by place and lane. A lane's ``carried`` ones come first, in their order of arrival."""

    block: int  # odd, so that no stride keeps meeting the jobs that were carried over
    slot_start: Buffer  # by station, where its heap begins; it has none if it is unlimited
    heaps: Buffer  # by lane; these times and `arrivals` count from the latest block's start
    carried: Buffer
    arrivals: Buffer
    services: Buffer  # by station first, as is `done`, which counts from the job's arrival
    done: Buffer
    kept: Buffer
    ready: Buffer  # at the station in hand, and one lane's list of the jobs that it can serve
    keys: Buffer
    places: Buffer
    # Jobs that have ended wait here until every lane has one.
    ended: Buffer
    ended_count: Buffer
    counts: Buffer


@kernel
def advance(
    bank: Bank, graph: Graph, recording: Recording, strand: Strand, backlog: Backlog, first_job: int, jobs: int
) -> int:
    """Record up to ``jobs`` more jobs in every lane, and return how many: fewer if the backlog needs more room."""
    recorded, pending, zero = 0, 0, spread(f32(0))
    while recorded < jobs:
        row = backlog.counts[RECORDED]
        if row < backlog.counts[FULL]:
            job, cut = backlog.ended[row], recording.cuts[tier_of(first_job + recorded), JOBS]
            response = load(job[RESPONSE])
            if cut < NO_CUT:
                pending = offer(recording, strand.histogram, pending, JOBS, response, cut)
            controls = load(job[SERVICE_SUM]), load(job[SQUARE_SUM]), load(job[GAP])
            add_all(strand.totals[0], (response, zero, controls[0], controls[1], zero, controls[2]))
            backlog.counts[RECORDED], recorded = row + 1, recorded + 1
        elif backlog.counts[MOST_CARRIED] + backlog.block <= len(backlog.arrivals):
            run_block(bank, graph, strand, backlog)
        else:
            break
    count_pending(recording, strand.histogram, pending)
    return recorded


@helper
def run_block(bank: Bank, graph: Graph, strand: Strand, backlog: Backlog) -> None:
    first = backlog.counts[MOST_CARRIED]
    end = first + backlog.block
    draw_block(bank, graph, strand, backlog, first, end)
    for station in range(len(backlog.done)):
        for place in range(end):
            ready = spread(f32(0))
            for edge in range(graph.edge_start[station], graph.edge_start[station + 1]):
                ready = maximum(ready, load(backlog.done[graph.edge_from[edge], place]))
            store(backlog.ready[place], ready)
        for lane in range(WIDTH):
            serve(backlog, station, lane, first, end)
    for place in range(end):
        response = spread(f32(0))
        for station in range(len(backlog.done)):
            response = maximum(response, load(backlog.done[station, place]))
        store(backlog.kept[place, RESPONSE], response)
    full, most_carried = end, 0
    for lane in range(WIDTH):
        sort_out(graph, strand, backlog, lane, first, end)
        full, most_carried = min(full, backlog.ended_count[lane]), max(most_carried, backlog.carried[lane])
    backlog.counts[RECORDED], backlog.counts[FULL], backlog.counts[MOST_CARRIED] = 0, full, most_carried


@helper
def draw_block(bank: Bank, graph: Graph, strand: Strand, backlog: Backlog, first: int, end: int) -> None:
    """The gaps, and then each station's services, of the new jobs at these places."""
    for law in range(len(backlog.done) + 1):
        out = backlog.services[law - 1] if law else backlog.ready
        for place in range(first, end, MOST_ROWS):
            draw(bank, law, strand.stream, out[place : min(place + MOST_ROWS, end)])
    for place in range(first, end):
        total = squares = spread(f32(0))
        for station in range(len(backlog.done)):
            service = load(backlog.services[station, place])
            total, squares = total + service, squares + graph.square_weight[station] * service * service
            store(backlog.done[station, place], spread(f32(UNSERVED)))
        store(backlog.kept[place, SERVICE_SUM], total)
        store(backlog.kept[place, SQUARE_SUM], squares)
        store(backlog.kept[place, GAP], load(backlog.ready[place]))
        for lane in range(WIDTH):
            previous = backlog.arrivals[place - 1, lane] if place > first else 0.0
            backlog.arrivals[place, lane] = previous + backlog.ready[place, lane]


@helper
def serve(backlog: Backlog, station: int, lane: int, first: int, end: int) -> None:
    """Serve, in their order, the jobs that are ready at the station by the block's last arrival."""
    done, keys, places, count = backlog.done[station], backlog.keys, backlog.places, 0
    heap = backlog.heaps[lane, backlog.slot_start[station] : backlog.slot_start[station + 1]]
    horizon, carried = backlog.arrivals[end - 1, lane], backlog.carried[lane]
    for place in range(end):
        keys[count], places[count] = backlog.arrivals[place, lane] + backlog.ready[place, lane], place
        count += ((place < carried) | (place >= first)) & (done[place, lane] >= UNSERVED) & (keys[count] <= horizon)
    if len(heap):
        sort(keys, places, count)
    for index in range(count):
        place, wait = places[index], 0.0
        service = backlog.services[station, place, lane]
        if len(heap):
            wait = max(heap[0] - keys[index], 0.0)
            replace_earliest(heap, keys[index] + wait + service)
        done[place, lane] = backlog.ready[place, lane] + wait + service


@helper
def sort(keys: Buffer, places: Buffer, count: int) -> None:
    """Shell's sort, by key and then by place. Short lists are nearly in order, so they get its last pass only."""
    step = 1
    while count > LONG_LIST and step < count // 9:
        step = 3 * step + 1
    while step:
        for index in range(step, count):
            key, place, at = keys[index], places[index], index
            while at >= step and (keys[at - step] > key or (keys[at - step] == key and places[at - step] > place)):
                keys[at], places[at] = keys[at - step], places[at - step]
                at -= step
            keys[at], places[at] = key, place
        step //= 3


@helper
def sort_out(graph: Graph, strand: Strand, backlog: Backlog, lane: int, first: int, end: int) -> None:
    """Add a lane's ended jobs to those not yet recorded, and move the others to the front."""
    recorded, horizon = backlog.counts[RECORDED], backlog.arrivals[end - 1, lane]
    ended, carried = backlog.ended_count[lane] - recorded, 0
    for row in range(ended):
        copy_lane(backlog.ended[recorded + row], backlog.ended[row], lane)
    for place in range(end):
        if backlog.carried[lane] <= place < first:
            continue
        if backlog.kept[place, RESPONSE, lane] < UNSERVED:
            copy_lane(backlog.kept[place], backlog.ended[ended], lane)
            ended += 1
            backlog.counts[ALL_ENDED] += 1
            if backlog.counts[ALL_ENDED] % STATION_STRIDE == 0:
                inspect(graph, strand, backlog, lane, place)
            continue
        backlog.arrivals[carried, lane] = backlog.arrivals[place, lane] - horizon
        copy_lane(backlog.kept[place], backlog.kept[carried], lane)
        for station in range(len(backlog.done)):
            backlog.done[station, carried, lane] = backlog.done[station, place, lane]
            backlog.services[station, carried, lane] = backlog.services[station, place, lane]
        carried += 1
    backlog.ended_count[lane], backlog.carried[lane] = ended, carried
    for slot in range(backlog.heaps.shape[1]):
        backlog.heaps[lane, slot] -= horizon


@helper
def copy_lane(source: Buffer, target: Buffer, lane: int) -> None:
    for row in range(KEPT):
        target[row, lane] = source[row, lane]


@helper
def inspect(graph: Graph, strand: Strand, backlog: Backlog, lane: int, place: int) -> None:
    """Total the stations' figures for one job, which stands in every lane for that."""
    for station in range(len(backlog.done)):
        store(strand.done[station], spread(backlog.done[station, place, lane]))
        store(strand.services[station], spread(backlog.services[station, place, lane]))
    inspect_stations(graph, strand, spread(backlog.kept[place, RESPONSE, lane]))
