"""The jobs in a network's buffers, by simulating the queues themselves."""

import numpy as np

from ...models.common.arrays import Array
from ...models.queueing.brownian import BrownianModel
from ...models.systems.networks import Network
from .jit.draws import fill
from .sampling import bank_of, new_stream

# The times of so many tasks are held at once; the first share of them is a warm-up.
TASKS, WARM_UP, MOMENTS = 2**24, 0.05, 200_000


def simulated_buffers(network: Network, model: BrownianModel, seed: int) -> Array:
    """By buffer, the jobs in it at many random moments of one long run."""
    rng, jobs = np.random.default_rng(seed), max(TASKS // len(network.stations) // 4096, 1) * 4096
    laws = list(dict.fromkeys([network.arrival, *network.services]))
    bank, stream, drawn = bank_of(laws, network.bottleneck_service.mean), new_stream(rng), np.empty(jobs, np.float32)

    def totals(law: int) -> Array:
        fill(bank, law, stream, drawn)
        return np.cumsum(drawn, dtype=float)

    arrivals, ends = totals(0), list[Array]()
    for law, earlier in zip(network.services, network.predecessors, strict=True):
        ready, work = np.max([ends[source] for source in earlier] or [arrivals], axis=0), totals(laws.index(law))
        # Lindley's recursion, as a running maximum.
        ends.append(work + np.maximum.accumulate(ready - work + drawn))
    moments = np.sort(rng.uniform(WARM_UP * arrivals[-1], arrivals[-1], MOMENTS))
    unfinished = np.searchsorted(arrivals, moments) - np.array([np.searchsorted(own, moments) for own in ends])
    return model.cone @ unfinished
