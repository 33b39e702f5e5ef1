"""The jitted steps of a reflected Brownian motion on a graph. Node 0 is the arrivals, and the others are stations."""

from typing import NamedTuple

import numpy as np

from .compiled import Buffer, kernel
from .vectors import converted, load, maximum, spread, square_root, store

f32 = np.float32
# The normal draws are moved up by this much, since the engine's tables hold times.
NORMAL_SHIFT = 8.0


class Motion(NamedTuple):
    """By node, in topological order. The drift and the variance are those of one step."""

    edge_start: Buffer
    edge_from: Buffer
    drift: Buffer
    variance: Buffer
    service: Buffer


class Paths(NamedTuple):
    """By node, strand and lane."""

    counts: Buffer
    moves: Buffer  # the counts' change in the latest step
    longest: Buffer  # the longest path through the workloads that ends here
    workloads: Buffer  # summed over the steps
    totals: Buffer  # of the counts, likewise


@kernel
def reflect(motion: Motion, paths: Paths, noise: Buffer, bridges: Buffer, times: Buffer) -> None:
    """Advance the job counts, which the cone keeps at or above every predecessor's, and fill ``times`` by step.

    A queue may touch zero between two steps. Drawing the deepest point of its Brownian bridge accounts for
    that exactly at one face, and leaves an error only at corners. One draw serves all the queues of a step,
    so that queues which move as one stay as one.
    """
    counts, moves, longest, workloads, totals = paths
    zero, variance = spread(f32(0)), motion.variance
    for step in range(times.shape[0]):
        for strand in range(times.shape[1]):
            bridge, time = maximum(load(bridges[step, strand]), zero), zero
            arrivals = np.sqrt(variance[0]) * (load(noise[step, 0, strand]) - f32(NORMAL_SHIFT))
            for node in range(1, len(counts)):
                own = load(noise[step, node, strand]) - f32(NORMAL_SHIFT)
                free = motion.drift[node] + arrivals + np.sqrt(variance[node]) * own
                before = load(counts[node, strand])
                count, behind, path = before + free, zero, zero
                for edge in range(motion.edge_start[node], motion.edge_start[node + 1]):
                    source = motion.edge_from[edge]
                    ahead, change = load(counts[source, strand]), free - load(moves[source, strand])
                    depth = square_root(change * change + f32(2) * (variance[node] + variance[source]) * bridge)
                    count = maximum(count, ahead + f32(0.5) * (change + depth))
                    behind, path = maximum(behind, ahead), maximum(path, load(longest[source, strand]))
                workload = motion.service[node] * (count - behind)
                path += workload
                time = maximum(time, path)
                store(counts[node, strand], count)
                store(moves[node, strand], count - before)
                store(longest[node, strand], path)
                store(workloads[node, strand], load(workloads[node, strand]) + converted(workload, np.float64))
                store(totals[node, strand], load(totals[node, strand]) + converted(count, np.float64))
            store(times[step, strand], time)
