"""A rough direct calculation of the servers' dependence, which the surrogate takes as features.

Given the arrivals so far, the queues are independent, and all have the same law. So P(job ≤ x) is the mean of
F(x)^K over the laws F that the arrivals can leave. This follows those laws through Lindley's recursion on a coarse
lattice, merging alike ones after each job. It sees how lumps in the two laws meet, which no summary of either does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from ..queueing.tails import Tail
from ..shapes import Array

CELLS, MOST_SERVERS = 160, 1024
# Added to every chance, since single-precision arithmetic is slow on far smaller numbers.
FLOOR = 1e-14


@dataclass(frozen=True)
class Grain:
    jobs: int
    states: int  # the most laws that are kept apart
    gap_nodes: int
    # The lattice ends at this tail of the single queue, or at this multiple of the usual slowest of the most servers.
    reach_tail: float
    reach_multiple: float
    alike_doublings: int  # laws count as alike if the slowest of 2 to this power of their tasks takes as long


# Their errors differ, so the two together say more than one finer calculation would in the same time.
LONG, FINE = Grain(28, 28, 11, 2e-6, 2.0, 5), Grain(12, 40, 18, 3e-4, 1.1, 3)


class Histories:
    """The laws of a task's response time after a quarter of the jobs and after all, with their chances."""

    def __init__(self, gaps: Tail, service: Tail, response: Tail, grain: Grain) -> None:
        far, usual = response.quantile_of_max([1 - grain.reach_tail, 0.5], np.array([1, MOST_SERVERS]))
        self.step = min(far, grain.reach_multiple * usual) / (CELLS - 2)
        start, own = self._on_lattice(response, 2 * CELLS), self._on_lattice(service, CELLS)
        masses = np.maximum(-np.diff(own, prepend=1), 0) + FLOOR
        add_service = linalg.toeplitz(np.r_[masses[0], np.zeros(CELLS - 1)], masses).astype(np.float32)
        # Past the lattice, every law goes on in proportion to the single queue's.
        onwards = (start[CELLS:] / start[CELLS - 1] * (start[CELLS - 1] > 2 * FLOOR)).astype(np.float32)
        shifts, gap_chances = self._gap_nodes(gaps, grain.gap_nodes)

        laws: Array = start[None, :CELLS].astype(np.float32)
        chances: Array = np.ones(1)
        self.stages: list[tuple[Array, Array]] = []
        for job in range(1, grain.jobs + 1):
            waits = sliding_window_view(np.hstack([laws, laws[:, -1:] * onwards]), CELLS, axis=1)[:, shifts]
            typical = _slowest(laws, grain.alike_doublings)[:, None] - shifts
            shares, chances = _merged(typical, chances[:, None] * gap_chances, grain.states)
            laws = (shares @ waits.reshape(-1, CELLS) + FLOOR) @ add_service + own.astype(np.float32)
            if job in (grain.jobs // 4, grain.jobs):
                self.stages.append((chances, np.minimum(laws.astype(float), 1 - 1e-12)))

    def _on_lattice(self, law: Tail, cells: int) -> Array:
        """P(X > each point), with X moved to the lattice so that its mean is kept."""
        return np.maximum(-np.diff(law.excess(self.step * np.arange(cells + 1))) / self.step, 0) + FLOOR

    def _gap_nodes(self, gaps: Tail, count: int) -> tuple[np.ndarray, Array]:
        """A few lattice points, and chances for them that keep the mean gap. Short gaps matter most."""
        overlap = 1 - float(gaps.at(CELLS * self.step))
        levels = np.maximum(overlap * ((np.arange(count) + 0.5) / count) ** 1.3, 1e-15)
        places = np.r_[gaps.quantile_of_max(levels) / self.step, 0, CELLS * np.array([0.1, 0.2, 0.35, 0.6, 1])]
        nodes = np.unique(np.minimum(np.round(places), CELLS)).astype(int)
        above = -np.diff(gaps.excess(self.step * nodes)) / (self.step * np.diff(nodes))
        return nodes, np.maximum(-np.diff(np.r_[1, above, 0]), 0)

    def hazards(self, ks: Array, stage: int = -1) -> tuple[Array, Array]:
        """By K and lattice point, −log P(job ≤ x): as calculated, and for independent queues with the same law."""
        chances, laws = self.stages[stage]
        late = chances @ -np.expm1(np.multiply.outer(ks, np.log1p(-laws)))
        return -np.log1p(-np.minimum(late, 1 - 1e-15)), np.multiply.outer(
            ks, -np.log1p(-np.minimum(chances @ laws, 1 - 1e-12))
        )

    def delays(self, ks: Array, stage: int = -1) -> tuple[Array, Array]:
        """E[max of K] − mean, within the lattice: as calculated, and for independent queues."""
        chances, laws = self.stages[stage]
        dependent, independent = (-np.expm1(-each) - chances @ laws for each in self.hazards(ks, stage))
        return self.step * dependent.sum(axis=1), self.step * independent.sum(axis=1)


def _slowest(laws: Array, doublings: int) -> Array:
    """For each law, the mean of the slowest of several tasks, in cells."""
    below = np.maximum(1 - laws, 0.1)  # a smaller chance would vanish anyway, and slowly
    for _ in range(doublings):
        below *= below
    return CELLS - below.sum(axis=1)


def _merged(waits: Array, chances: Array, states: int) -> tuple[Array, Array]:
    """Shares out laws among ``states`` by their typical ``waits``: each state's mix of them, and its chance."""
    waits, chances = waits.ravel(), chances.ravel()
    lowest = -CELLS / 8
    places = (np.clip((waits - lowest) / (CELLS - lowest), 0, 1) ** 0.8 * (states - 1)).round().astype(int)
    totals = np.bincount(places, chances, states).astype(float)
    shares = np.zeros((states, len(waits)), np.float32)
    shares[places, np.arange(len(waits))] = chances / (totals[places] + 1e-300) + FLOOR
    used = totals > 0
    return shares[used], totals[used]
