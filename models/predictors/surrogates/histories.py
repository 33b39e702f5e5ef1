"""A coarse direct calculation of the servers' dependence, which the surrogate takes as features.

Given the arrivals so far, the queues are independent, and all have the same law. So P(job ≤ x) is the mean of
F(x)^K over the laws F that the arrivals can leave. This follows those laws through Lindley's recursion on a coarse
lattice. It sees how lumps in the two laws meet, which no summary of either does.

Each law has a place: the mean of the slowest of several tasks. A gap moves it to one of a few fixed places, and the
laws that land on one place are merged. Merging laws at different places would blur their edges instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ...common.blas import product
from ...queueing.tails import Tail, tabulate
from .anchors import Anchors

# Added to every chance, since single-precision arithmetic is slow on far smaller numbers.
FLOOR = 1e-12
MOST_SERVERS = 1024
# The places crowd around zero, where a queue empties: these are the powers of their spacing below and above it.
CROWDING_BELOW, CROWDING_ABOVE = 2.5, 1.5


@dataclass(frozen=True)
class Resolution:
    jobs: int
    cells: int
    places: int
    # The lattice ends at this tail of the single queue, or at this multiple of the usual slowest of the most servers.
    reach_tail: float
    reach_multiple: float
    doublings: int  # a law's place is set by the slowest of 2 to this power of its tasks


@dataclass(frozen=True)
class Maxima:
    """As calculated, and for independent queues with the same law."""

    # By K and lattice point, −log P(job ≤ x).
    hazards: Array
    independent_hazards: Array
    # By K, E[max of K] − mean, within the lattice.
    delays: Array
    independent_delays: Array


class Histories:
    """The laws of a task's response time after a quarter of the jobs and after all, with their chances.

    They start from queues with constant arrivals, all delayed alike; ``common_wait`` gives that delay's excess.
    """

    def __init__(self, anchors: Anchors, resolution: Resolution, common_wait: Callable[[Array], Array]) -> None:
        self.anchors, self.cells, self.common_wait = anchors, resolution.cells, common_wait
        far, usual = anchors.tails[0].quantile_of_max([1 - resolution.reach_tail, 0.5], np.array([1, MOST_SERVERS]))
        step = min(far, resolution.reach_multiple * usual) / (resolution.cells - 2)
        # With the mean service time on the lattice, rounding adds nothing to a nearly constant one.
        self.step = 1 / np.floor(1 / step) if step < 1 else step
        below = np.linspace(0, 1, resolution.places // 4 + 1) ** CROWDING_BELOW
        above = np.linspace(0, 1, resolution.places - resolution.places // 4) ** CROWDING_ABOVE
        self.places = np.unique(np.round(resolution.cells * np.r_[-below, above])).astype(int)
        self.stages = self._follow(resolution)

    def _follow(self, resolution: Resolution) -> list[tuple[Array, Array]]:
        cells, rows, service = self.cells, np.arange(len(self.places)), self._service().astype(np.float32)
        masses = np.maximum(-np.diff(service, prepend=1), 0) + FLOOR
        add_service = sliding_window_view(np.append(np.zeros(cells - 1), masses), cells)[::-1].astype(np.float32)
        # Past the lattice, every law goes on in proportion to the single queue's.
        single = self._on_lattice(self.anchors.tails[0], 3 * cells)[cells - 1 :]
        onwards = (single[1:] / single[0] * (single[0] > 2 * FLOOR)).astype(np.float32)

        # A shifted law is a window on a longer row, which has ones before the law and its tail after.
        padded, merged = np.ones((len(rows), 4 * cells), np.float32), np.empty((len(rows), 3 * cells), np.float32)
        laws, centred = padded[:, cells : 2 * cells], sliding_window_view(padded, 3 * cells, axis=1)
        placed = sliding_window_view(merged, cells, axis=1)
        laws[:], chances = self._first_guess()
        moves, stages = self._moves(), []
        for job in range(1, resolution.jobs + 1):
            np.multiply(laws[:, -1:], onwards, out=padded[:, 2 * cells :])
            starts = _places_of(laws, resolution.doublings)
            flows = chances[:, None] * moves[starts]
            chances = flows.sum(axis=0)
            merged[:] = product((flows / chances + FLOOR).astype(np.float32).T, centred[rows, starts])
            laws[:] = product(placed[rows, cells - self.places] + FLOOR, add_service) + service
            if job in (resolution.jobs // 4, resolution.jobs):
                stages.append((chances, np.minimum(laws.astype(float), 1 - 1e-12)))
        return stages

    def _on_lattice(self, law: Tail, cells: int) -> Array:
        """P(X > each point), with X moved to the lattice so that its mean is kept."""
        return np.maximum(-np.diff(law.excess(self.step * np.arange(cells + 1))) / self.step, 0) + FLOOR

    def _service(self) -> Array:
        """The service law on the lattice, mixed with its mean so as to take back the variance that rounding adds."""
        points, survival = np.arange(self.cells), self._on_lattice(self.anchors.tails[2], self.cells)
        if self.step > 1 or survival[-1] > 1e-7:
            return survival
        variance = self.step**2 * (survival @ (2 * points + 1)) - 1
        added = np.clip(1 - self.anchors.service.scv / max(variance, 1e-12), 0, 1)
        return (1 - added) * survival + added * (points < round(1 / self.step)) + FLOOR

    def _moves(self) -> Array:
        """From each point of the lattice, chances for the places that keep the mean gap."""
        gaps, cells = tabulate(self.anchors.arrival), self.cells
        lengths = self.step * np.arange(-cells, 2 * cells + 1)
        excess = gaps.excess(np.maximum(lengths, 0)) + np.maximum(-lengths, 0)
        distances = np.arange(cells + 1)[:, None] - self.places
        at_most = np.diff(excess[distances + cells], axis=1) / (self.step * np.diff(self.places))
        return np.maximum(np.diff(at_most, axis=1, prepend=0, append=1), 0) + FLOOR

    def _first_guess(self) -> tuple[Array, Array]:
        anchors, cells = self.anchors, self.cells
        paced = np.r_[np.ones(cells), self._on_lattice(anchors.tails[1], cells)]
        laws = sliding_window_view(paced, cells)[cells - np.maximum(self.places, 0)]
        delays = self.step * self.places[self.places >= 0]
        above = -np.diff(self.common_wait(delays)) / np.diff(delays)
        chances = np.maximum(-np.diff(above, prepend=1, append=0), 0)
        return laws, np.r_[np.zeros(len(self.places) - len(delays)), chances] + FLOOR

    def outcome(self, ks: Array, stage: int = -1) -> Maxima:
        chances, laws = self.stages[stage]
        single, logs = np.minimum(chances @ laws, 1 - 1e-12), np.log1p(-laws).astype(np.float32)
        # 1 − e^x is 2t / (1 + t) for t = tanh(−x / 2), which NumPy computes several times faster than expm1.
        halves = np.tanh(np.multiply.outer(-ks.astype(np.float32) / 2, logs))
        halves /= 1 + halves
        late = 2 * (chances.astype(np.float32) @ halves).astype(float)
        dependent, independent = -np.log1p(-np.minimum(late, 1 - 1e-15)), np.multiply.outer(ks, -np.log1p(-single))
        delay, independent_delay = ((-np.expm1(-each) - single).sum(axis=1) for each in (dependent, independent))
        return Maxima(dependent, independent, self.step * delay, self.step * independent_delay)


def _places_of(laws: Array, doublings: int) -> np.ndarray:
    """For each law, the mean of the slowest of several tasks, to the nearest cell."""
    below = np.maximum(1 - laws, 1e-26 ** (0.5**doublings))  # a smaller chance would vanish anyway, and slowly
    for _ in range(doublings):
        below *= below
    return (laws.shape[1] + 0.5 - below.sum(axis=1)).astype(int)
