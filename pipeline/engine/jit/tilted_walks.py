"""The jitted importance sampler: each server's random walk in reversed time, one of them tilted to rise.

A job's response time is the highest point of any of its servers' walks, which add a service and take off a gap.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, helper, kernel
from .draws import MANTISSA_BITS, MOST_ROWS, Bank, Stream, draw
from .histograms import BIN_SHIFT, EDGE_OFFSET, NO_CUT
from .vectors import WIDTH, Vector, converted, first_lane, lanes_of, load, maximum, minimum, spread, store, viewed

f32 = np.float32

# The laws in the bank.
TILTED_GAP, TILTED_SERVICE, SERVICE = range(3)
# Powers of 2 are held within this, which single precision can sum.
MOST_EXPONENT = 100


class Course(NamedTuple):
    edges: Buffer  # a path ends when its first walk has passed them all
    first_bin: int
    doublings: float  # Cramér's root over log 2
    checkpoints: Buffer  # the counts of servers to estimate for, after a 1 for the tilted server alone


class Paths(NamedTuple):
    """One path in each lane."""

    stream: Stream
    gaps: Buffer
    tilted_services: Buffer
    services: Buffer
    walks: Buffer
    is_under_way: Buffer  # 0 before a path's first step, and then 1
    # By checkpoint and lane: how many edges the highest walk has passed, and the next one.
    passed: Buffer
    next_edge: Buffer
    # By checkpoint, count of edges and lane. Summed from the top down, they give each edge's likelihood ratios.
    weights: Buffer
    scratch: Buffer


@kernel
def walk(bank: Bank, course: Course, paths: Paths, steps: int, wanted: int) -> tuple[int, int]:
    """Take up to ``steps`` steps; returns how many, and how many paths ended.

    If ``wanted`` is 0, a new path follows each that ends. Otherwise none does, and it stops once so many have ended.
    """
    walks, services, ended = paths.walks, paths.services, 0
    for step in range(steps):
        row = step % MOST_ROWS
        if row == 0:
            draw(bank, TILTED_GAP, paths.stream, paths.gaps)
            draw(bank, TILTED_SERVICE, paths.stream, paths.tilted_services)
        store(services[0], load(paths.tilted_services[row]))
        for start in range(1, len(services), MOST_ROWS):
            draw(bank, SERVICE, paths.stream, services[start : start + MOST_ROWS])

        kept, gap = load(paths.is_under_way), load(paths.gaps[row])
        highest, total, first, summed = spread(f32(0)), spread(f32(0)), np.uint64(0), np.uint64(0)
        for checkpoint, end in enumerate(course.checkpoints):
            for server in range(first, end):
                height = kept * (load(walks[server]) - gap) + load(services[server])
                store(walks[server], height)
                highest = maximum(highest, height)
            first = end
            lanes = lanes_of(highest >= load(paths.next_edge[checkpoint]))
            if lanes:
                for server in range(summed, end):
                    total += power_of_two(course.doublings * (load(walks[server]) - course.edges[-1]))
                summed = end
                record(course, paths, checkpoint, lanes, highest, total)
        store(paths.is_under_way, spread(f32(1)))
        if lanes_of(load(walks[0]) >= course.edges[-1]):
            ended += end_paths(course, paths, wanted == 0)
            if 0 < wanted <= ended:
                return step + 1, ended
    return steps, ended


@helper
def power_of_two(exponent: Vector) -> Vector:
    """Good to 2e-4: the whole part goes into a float's exponent, and a cubic does the rest."""
    biased = minimum(maximum(exponent, -MOST_EXPONENT), MOST_EXPONENT) + 127
    whole = converted(biased, np.int32)
    x = biased - converted(whole, f32)
    return viewed(whole << MANTISSA_BITS, f32) * (1 + x * (0.695430 + x * (0.226940 + x * 0.077630)))


@helper
def record(course: Course, paths: Paths, checkpoint: int, lanes: int, highest: Vector, total: Vector) -> None:
    """In these ``lanes``, give the edges that were just passed the likelihood ratio of the moment."""
    store(paths.scratch[0], highest)
    store(paths.scratch[1], total)
    while lanes:
        lane = np.uint64(first_lane(lanes))
        number = (f32(paths.scratch[0, lane]).view(np.int32) - EDGE_OFFSET) >> BIN_SHIFT
        passed = min(number - course.first_bin + 1, len(course.edges))
        weight = np.float64(course.checkpoints[checkpoint]) / paths.scratch[1, lane]
        paths.weights[checkpoint, np.uint64(passed), lane] += weight
        paths.weights[checkpoint, paths.passed[checkpoint, lane], lane] -= weight
        paths.passed[checkpoint, lane] = passed
        paths.next_edge[checkpoint, lane] = course.edges[passed] if passed < len(course.edges) else NO_CUT
        lanes &= lanes - 1


@helper
def end_paths(course: Course, paths: Paths, starts_anew: bool) -> int:
    """Clear the lanes whose first walk has passed every edge, and count them."""
    ended = 0
    for lane in range(WIDTH):
        if paths.passed[0, lane] == len(course.edges):
            ended += 1
            paths.is_under_way[lane] = 0
            for checkpoint in range(len(course.checkpoints)):
                paths.passed[checkpoint, lane] = 0
                paths.next_edge[checkpoint, lane] = course.edges[0] if starts_anew else NO_CUT
    return ended
