"""The stationary state of Nguyen's reflected Brownian motion, by simulation on a time grid."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.distributions.families import Exponential
from ...models.distributions.pieces import Piece
from ...models.queueing.brownian import BrownianModel
from ...models.systems.networks import Network, System, as_network
from .jit.compiled import Buffer, kernel
from .jit.draws import TABLE, fill
from .sampling import aligned, bank_of, new_stream, packed, quantile_table

# Steps are shares of a station's own time scale, σ²/μ². The error left is linear in the step, so two runs
# this far apart extrapolate it away.
FINE_STEP, STEP_RATIO = 0.03, 4
# Stations more than this much quicker than the slowest carry too little work to set the step.
MOST_STIFFNESS = 30
LANES = 128  # independent replications, side by side
CHUNK_DRAWS, KEPT_TIMES = 2**16, 1_000_000
_NORMAL_SHIFT = 8.0


@dataclass(frozen=True)
class BrownianSolution:
    """The longest path through a network's stationary Brownian workloads, as ``solve_brownian`` returns it.

    Attributes:
        mean: That path's mean length.
        stderr: Its standard error.
        quantiles: Maps each level asked for to a length.
        workloads: Each station's mean workload, by name.
        tasks: The steps that the solution took, over all stations.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import solve_brownian
        >>> list(solve_brownian(ForkJoin.from_moments(k=2, rho=0.5), relaxations=1000).workloads)
        ['s1', 's2']
    """

    mean: float
    stderr: float
    quantiles: Mapping[float, float]
    workloads: Mapping[str, float]
    tasks: int


def solve_brownian(
    system: System, seed: int = 1, quantiles: Iterable[float] = (), *, relaxations: float = 300_000
) -> BrownianSolution:
    """Solve a system's ``BrownianModel``: the heavy-traffic part of its response time, without the job's own service.

    Args:
        system: A ``Network`` or a ``ForkJoin``, with no local traffic, and no system key but ``slowdown``.
        seed: The same seed gives the same result.
        quantiles: Levels, such as 0.99.
        relaxations: The effort, in multiples of the slowest time scale.

    Returns:
        A ``BrownianSolution``.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import solve_brownian
        >>> round(solve_brownian(ForkJoin.from_moments(k=1, rho=0.5), relaxations=10_000).mean, 1)
        1.0
    """
    model, levels = BrownianModel.of(system), checks.quantile_levels(quantiles)
    network, rng = as_network(system), np.random.default_rng(checks.whole("seed", seed, 0, 2**64))
    relaxations = checks.number("relaxations", relaxations, 1)
    # A station's own variance is not its only one: it also feels the output of those before it.
    scales = np.diag(model.covariance).max() / model.drift**2
    if not scales.any():
        return BrownianSolution(0.0, 0.0, dict.fromkeys(levels, 0.0), dict.fromkeys(model.stations, 0.0), 0)
    stiffness = min(scales.max() / scales.min(), MOST_STIFFNESS)
    depth = network.longest_path([1.0] * len(scales))
    step = FINE_STEP * scales.max() / stiffness
    warm_up = (10 + math.log(len(scales)) + 1.5 * depth) * scales.max()
    # Few stations average out less noise, and cost less, so they run for longer.
    length = max(relaxations * (1 + 8 / len(scales)) / math.sqrt(stiffness) / LANES * scales.max(), warm_up)
    fine, coarse = (_run(network, model, dt, warm_up, length, rng) for dt in (step, STEP_RATIO * step))

    def extrapolated(from_fine: Any, from_coarse: Any) -> Any:
        return np.maximum(from_fine + (from_fine - from_coarse) / (STEP_RATIO - 1), 0)

    variance = (STEP_RATIO**2 * fine.lane_means.var() + coarse.lane_means.var()) / (STEP_RATIO - 1) ** 2 / (LANES - 1)
    ends = np.maximum.accumulate(extrapolated(np.quantile(fine.times, levels), np.quantile(coarse.times, levels)))
    return BrownianSolution(
        mean=float(extrapolated(fine.lane_means.mean(), coarse.lane_means.mean())),
        stderr=math.sqrt(variance),
        quantiles=dict(zip(levels, ends.tolist(), strict=True)),
        workloads=dict(zip(model.stations, extrapolated(fine.workloads, coarse.workloads).tolist(), strict=True)),
        tasks=fine.tasks + coarse.tasks,
    )


@dataclass(frozen=True)
class _Run:
    lane_means: Array
    times: Array
    workloads: Array
    tasks: int


class _ShiftedNormal(Piece):
    """A unit normal law moved clear of zero, since the engine's tables hold times."""

    def tail_moment(self, order: int, x: Array) -> Array:
        return _NORMAL_SHIFT**order * special.ndtr(_NORMAL_SHIFT - x)

    def exceeded(self, tail: Array) -> Array:
        return _NORMAL_SHIFT - special.ndtri(np.minimum(tail, 1 - 1e-12))


def _run(
    network: Network, model: BrownianModel, step: float, warm_up: float, length: float, rng: np.random.Generator
) -> _Run:
    size, unit = len(model.stations), network.bottleneck_service.mean
    exponential = bank_of([Exponential(1)], 1.0)
    normal = exponential._replace(
        kind=np.array([TABLE], np.int32), count=np.ones(1, np.uint32), cells=packed(quantile_table(_ShiftedNormal()))
    )
    # Node 0 is the arrival stream, and station j is node j + 1. Every node has a noise of its own, and
    # a queue is the difference of two nodes.
    shared = network.arrival.scv / network.arrival.mean
    variances = step * np.r_[shared, np.maximum(np.diag(model.covariance) - shared, 0)]
    sources = [[source + 1 for source in earlier] or [0] for earlier in network.predecessors]
    graph = (
        np.cumsum([0, 0, *map(len, sources)]).astype(np.uint32),
        np.concatenate(sources).astype(np.uint32),
        np.r_[0, step * model.drift].astype(np.float32),
        variances.astype(np.float32),
        np.r_[0, 1 / np.diag(model.reflection) / unit].astype(np.float32),
    )
    steps, stream = max(CHUNK_DRAWS // (LANES * (size + 1)), 4), new_stream(rng)
    noise, bridges, times = (aligned((steps * rows, LANES), np.float32) for rows in (size + 1, 1, 1))
    counts, moves, paths = aligned((3, size + 1, LANES), np.float32)
    workloads, scratch = aligned((size + 1, LANES), np.float64), aligned((3, LANES), np.float32)
    skipped, chunks = (math.ceil(time / (step * steps)) for time in (warm_up, length))
    totals, kept, stride = np.zeros(LANES), [], math.ceil(chunks * times.size / KEPT_TIMES)
    for chunk in range(-skipped, chunks):
        if chunk == 0:
            workloads[:] = 0
        fill(normal, 0, stream, noise)
        fill(exponential, 0, stream, bridges)
        _reflect(*graph, noise, bridges, counts, moves, paths, scratch, workloads, times)
        if chunk >= 0:
            totals += times.sum(axis=0, dtype=float)
            kept.append(times[-chunk * steps % stride :: stride] * unit)
    scale = unit / (chunks * steps)
    return _Run(
        totals * scale, np.concatenate(kept), workloads[1:].mean(axis=1) * scale, (skipped + chunks) * noise.size
    )


@kernel
def _reflect(
    edge_start: Buffer,
    edge_from: Buffer,
    drift: Buffer,
    variance: Buffer,
    service: Buffer,
    noise: Buffer,
    bridges: Buffer,
    counts: Buffer,
    moves: Buffer,
    paths: Buffer,
    scratch: Buffer,
    workloads: Buffer,
    times: Buffer,
) -> None:
    """Advance the job counts, which the cone keeps at or above every predecessor's.

    A queue may touch zero between two steps. Drawing the deepest point of its Brownian bridge accounts for
    that exactly at one face, and leaves an error only at corners. One draw serves all the queues of a step,
    so that queues which move as one stay as one.
    """
    f32, nodes = np.float32, len(counts)
    free, behind, arrivals = scratch[0], scratch[1], scratch[2]
    for step in range(len(times)):
        bridge, time, deviation = bridges[step], times[step], np.sqrt(variance[0])
        for i in range(LANES):
            arrivals[i] = deviation * (noise[step * nodes, i] - f32(_NORMAL_SHIFT))
            time[i] = 0
        for node in range(1, nodes):
            count, move, path, draws = counts[node], moves[node], paths[node], noise[step * nodes + node]
            deviation, mean = np.sqrt(variance[node]), drift[node]
            for i in range(LANES):
                free[i] = mean + arrivals[i] + deviation * (draws[i] - f32(_NORMAL_SHIFT))
                move[i] = count[i]
                count[i] += free[i]
                behind[i] = path[i] = 0
            for edge in range(edge_start[node], edge_start[node + 1]):
                source = edge_from[edge]
                ahead, ahead_move, ahead_path = counts[source], moves[source], paths[source]
                spread = f32(2) * (variance[node] + variance[source])
                for i in range(LANES):
                    change = free[i] - ahead_move[i]
                    queue = f32(0.5) * (change + np.sqrt(change * change + spread * max(bridge[i], f32(0))))
                    count[i] = max(count[i], ahead[i] + queue)
                    behind[i] = max(behind[i], ahead[i])
                    path[i] = max(path[i], ahead_path[i])
            work, total = service[node], workloads[node]
            for i in range(LANES):
                move[i] = count[i] - move[i]
                workload = work * (count[i] - behind[i])
                total[i] += workload
                path[i] += workload
                time[i] = max(time[i], path[i])
