"""Features that describe short bursts of jobs.

With a large K and a service law that has a hard upper edge, nearly every job has a task at that edge, and
the response time hangs on how a few close arrivals pile up. The stationary bounds say little about that.
"""

import numpy as np

from ...common.arrays import Array
from ...queueing.tails import Tail

CELLS, GAP_NODES = 128, 8
BURSTS = (2, 4, 8, 16)
# The lattice reaches the service time that the slowest of 1,024 tasks seldom passes.
REACH_TAIL = 5e-5


class Bursts:
    """Sums of a few service times on one coarse lattice, with the far tail lumped at its end."""

    def __init__(self, gaps: Tail, service: Tail) -> None:
        self.gaps = gaps
        reach = float(service.quantile_of_max(1 - REACH_TAIL))
        self.step = reach / CELLS
        edges = self.step * np.arange(CELLS + 1)

        def masses(age: float) -> Array:
            """The law of (S − age)⁺."""
            survival = -np.diff(service.excess(np.minimum(edges + age, reach))) / self.step
            return -np.diff(np.r_[1, survival, 0])

        alone = masses(0.0)
        transform = np.fft.rfft(alone, 32 * CELLS)
        self.alone = _log_cdf(alone)
        self.sums = [
            _log_cdf(np.fft.irfft(transform**jobs)[: jobs * CELLS + 1])[jobs // 4 :: jobs // 2] for jobs in BURSTS
        ]
        # Only gaps shorter than the reach matter; short ones matter most, so they get more nodes.
        self.overlap = 1 - float(gaps.at(reach))
        cuts = np.linspace(0, 1, GAP_NODES + 1) ** 2
        self.shares = np.diff(cuts) * self.overlap
        ages = gaps.quantile_of_max(np.maximum((cuts[1:] + cuts[:-1]) / 2 * self.overlap, 1e-15))
        pairs = np.array([np.convolve(alone, masses(age)) for age in ages])
        self.pairs = _log_cdf(pairs)
        self.independent_pair = _log_cdf(self.shares @ pairs + (1 - self.overlap) * np.pad(alone, (0, CELLS)))

    def _mean_of_max(self, log_cdf: Array, ks: Array, stride: int = 1) -> Array:
        return -np.expm1(np.multiply.outer(ks, log_cdf)).sum(axis=-1) * self.step * stride

    def growth(self, ks: Array) -> Array:
        """For each burst length, the work that one more job adds to the most loaded of K servers."""
        totals = [self._mean_of_max(self.alone, ks)]
        totals += [self._mean_of_max(log_cdf, ks, jobs // 2) for log_cdf, jobs in zip(self.sums, BURSTS, strict=True)]
        return np.maximum(np.diff(totals, axis=0) / np.diff([1, *BURSTS])[:, None], 0.5)

    def overflow(self, work: Array) -> Array:
        """E[(work − gap)⁺]."""
        return np.maximum(work - self.gaps.mean + self.gaps.excess(work), 0)

    def pair_delays(self, ks: Array) -> tuple[Array, Array]:
        """What one earlier job adds to the slowest task: with one gap for all servers, and with a gap each."""
        alone = self._mean_of_max(self.alone, ks)
        shared = (self._mean_of_max(self.pairs, ks) - alone[:, None]) @ self.shares
        return np.maximum(shared, 0), np.maximum(self._mean_of_max(self.independent_pair, ks) - alone, 0)


def _log_cdf(masses: Array) -> Array:
    above = np.cumsum(masses[..., :0:-1], axis=-1)[..., ::-1]
    return np.log1p(-np.clip(above, 0, 1 - 1e-16))
