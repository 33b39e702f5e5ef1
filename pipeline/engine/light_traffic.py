"""A network's light-traffic limit and its derivative, from a tagged job and one earlier job."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.common.arrays import Array
from ...models.systems.networks import Network
from .jit.draws import fill
from .sampling import bank_of, new_stream

BATCH_JOBS, FEWEST_BATCHES = 8192, 16
KEPT_TIMES = 20_000_000


@dataclass(frozen=True)
class LightTraffic:
    mean: float
    stderr: float
    derivative: float
    derivative_stderr: float
    quantiles: Array
    tasks: int


def light_traffic(network: Network, tasks: float, seed: int, levels: Sequence[float]) -> LightTraffic:
    """The response time of a lone job, and the derivative of its mean in a Poisson arrival rate.

    The derivative integrates, over the age t of one earlier job, the delay that it causes (Reiman and Simon,
    1989). That delay is zero once the earlier job has left, so t is drawn evenly over its stay.
    """
    rng, size = np.random.default_rng(seed), len(network.stations)
    laws = list(dict.fromkeys(network.services))
    bank, stream = bank_of(laws, network.bottleneck_service.mean), new_stream(rng)
    law_of = [laws.index(law) for law in network.services]
    first, second = np.empty((2, size, BATCH_JOBS), np.float32)

    def finish_times(services: Array, free_at: Array) -> Array:
        done = np.empty_like(services)
        for station, earlier in enumerate(network.predecessors):
            start = free_at[station]
            for source in earlier:
                start = np.maximum(start, done[source])
            np.add(start, services[station], out=done[station])
        return done

    batches = max(math.ceil(tasks / (2 * first.size)), FEWEST_BATCHES)
    idle, results = np.zeros(size, np.float32), []
    kept: list[Array] = []
    for _ in range(batches):
        for station, law in enumerate(law_of):
            fill(bank, law, stream, first[station])
            fill(bank, law, stream, second[station])
        earlier_done, alone = finish_times(first, idle), finish_times(second, idle).max(axis=0)
        stay = earlier_done.max(axis=0)
        busy = np.maximum(earlier_done - stay * rng.random(stay.shape, np.float32), 0)
        delay = finish_times(second, busy).max(axis=0) - alone
        results.append(((alone + stay).mean(dtype=float) / 2, (stay * delay).mean(dtype=float)))
        if len(kept) * stay.size < KEPT_TIMES:
            kept += [alone, stay]
    unit = network.bottleneck_service.mean
    means, errors = np.mean(results, axis=0), np.std(results, axis=0, ddof=1) / math.sqrt(batches)
    quantiles = np.quantile(np.ravel(kept), levels) * unit
    return LightTraffic(
        means[0] * unit, errors[0] * unit, means[1] * unit**2, errors[1] * unit**2, quantiles, 2 * batches * first.size
    )
