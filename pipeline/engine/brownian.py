"""The stationary state of Nguyen's reflected Brownian motion, by simulation on a time grid."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.distributions.families import Exponential
from ...models.distributions.pieces import Piece
from ...models.queueing.brownian import BrownianModel
from ...models.systems.kinds import System, as_network
from ...models.systems.networks import Network
from .buffers import simulated_buffers
from .jit.draws import TABLE, fill
from .jit.reflection import NORMAL_SHIFT, Motion, Paths, reflect
from .jit.vectors import WIDTH
from .sampling import aligned, bank_of, new_stream, packed, quantile_table

# Steps are shares of a station's own time scale, σ²/μ². The error left is linear in the step, so two runs
# this far apart extrapolate it away.
FINE_STEP, STEP_RATIO = 0.03, 4
# Stations more than this much quicker than the slowest carry too little work to set the step.
MOST_STIFFNESS = 30
LANES = 128  # independent replications, side by side
CHUNK_DRAWS, KEPT_TIMES = 2**16, 1_000_000
Buffer = tuple[str | None, str]


@dataclass(frozen=True)
class BrownianSolution:
    """The longest path through a network's stationary Brownian workloads, as ``solve_brownian`` returns it.

    Attributes:
        mean: That path's mean length.
        stderr: Its standard error.
        quantiles: Maps each level asked for to a length.
        workloads: Each station's mean workload, by name.
        tasks: The steps that the solution took, over all stations.
        buffers: The mean number of jobs in each of the model's buffers, by its (source, station). They are those that
            the source has finished and the station has not; the source is ``None`` for arrivals.
        buffer_quantiles: For each buffer, maps each level asked for to its number of jobs.
        simulated_buffer_quantiles: The same from a simulation of the queues themselves, which is run on first use.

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
    buffers: Mapping[Buffer, float]
    buffer_quantiles: Mapping[Buffer, Mapping[float, float]]
    _simulate: Callable[[], Array] = field(repr=False, compare=False)

    @cached_property
    def simulated_buffer_quantiles(self) -> Mapping[Buffer, Mapping[float, float]]:
        return _by_buffer(self.buffers, self.quantiles, np.quantile(self._simulate(), list(self.quantiles), axis=1))


def _by_buffer(buffers: Iterable[Buffer], levels: Collection[float], jobs: Array) -> dict[Buffer, dict[float, float]]:
    """``jobs`` are by level and buffer."""
    return {buffer: dict(zip(levels, own, strict=True)) for buffer, own in zip(buffers, jobs.T.tolist(), strict=True)}


def solve_brownian(
    system: System, seed: int = 1, quantiles: Iterable[float] = (), *, relaxations: float = 300_000
) -> BrownianSolution:
    """Solve a system's ``BrownianModel``: the heavy-traffic part of its response time, without the job's own service.

    Args:
        system: A ``Network`` or a ``ForkJoin``, with no local traffic, and no system option but ``slowdown``.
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
    simulate = functools.partial(simulated_buffers, network, model, int(seed))
    # A station's own variance is not its only one: it also feels the output of those before it.
    scales = np.diag(model.covariance).max() / model.drift**2
    if not scales.any():
        workloads, none, buffers = (dict.fromkeys(keys, 0.0) for keys in (model.stations, levels, model.buffers))
        return BrownianSolution(0.0, 0.0, none, workloads, 0, buffers, dict.fromkeys(model.buffers, none), simulate)  # type: ignore[arg-type]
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
        buffers=dict(zip(model.buffers, extrapolated(fine.buffers, coarse.buffers).tolist(), strict=True)),
        buffer_quantiles=_by_buffer(
            model.buffers, levels, extrapolated(*(np.quantile(each.jobs, levels, axis=1) for each in (fine, coarse)))
        ),
        _simulate=simulate,
    )


@dataclass(frozen=True)
class _Run:
    lane_means: Array
    times: Array
    workloads: Array
    buffers: Array
    jobs: Array  # by buffer, at many moments
    tasks: int


class _ShiftedNormal(Piece):
    """A unit normal law moved clear of zero, since the engine's tables hold times."""

    def tail_moment(self, order: int, x: Array) -> Array:
        return NORMAL_SHIFT**order * special.ndtr(NORMAL_SHIFT - x)

    def exceeded(self, tail: Array) -> Array:
        return NORMAL_SHIFT - special.ndtri(np.minimum(tail, 1 - 1e-12))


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
    motion = Motion(
        np.cumsum([0, 0, *map(len, sources)]).astype(np.uint32),
        np.concatenate(sources).astype(np.uint32),
        np.r_[0, step * model.drift].astype(np.float32),
        variances.astype(np.float32),
        np.r_[0, 1 / np.diag(model.reflection) / unit].astype(np.float32),
    )
    steps, stream = max(CHUNK_DRAWS // (LANES * (size + 1)), 4), new_stream(rng)
    lanes = LANES // WIDTH, WIDTH
    noise = aligned((steps, size + 1, *lanes), np.float32)
    bridges, by_strand = aligned((2, steps, *lanes), np.float32)
    times, sums = by_strand.reshape(steps, LANES), aligned((2, size + 1, *lanes), np.float64)
    counts, moves, longest = aligned((3, size + 1, *lanes), np.float32)
    paths = Paths(counts, moves, longest, *sums)
    skipped, chunks = (math.ceil(time / (step * steps)) for time in (warm_up, length))
    totals, kept, stride = np.zeros(LANES), [], math.ceil(chunks * times.size / KEPT_TIMES)
    moments = []
    for chunk in range(-skipped, chunks):
        if chunk == 0:
            sums[:] = 0
        fill(normal, 0, stream, noise)
        fill(exponential, 0, stream, bridges)
        reflect(motion, paths, noise, bridges, by_strand)
        if chunk >= 0:
            totals += times.sum(axis=0, dtype=float)
            if chunk % math.ceil(chunks * counts.size / KEPT_TIMES / 4) == 0:
                moments.append(counts[1:].reshape(size, LANES).copy())
            kept.append(times[-chunk * steps % stride :: stride] * unit)
    (workloads, jobs), tasks = sums[:, 1:].mean(axis=(2, 3)) / (chunks * steps), (skipped + chunks) * noise.size
    means, buffers = totals * unit / (chunks * steps), model.cone @ np.hstack(moments)
    return _Run(means, np.concatenate(kept), workloads * unit, model.cone @ jobs, buffers, tasks)
