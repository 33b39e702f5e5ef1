"""What the solver knows of a job's tasks: each station's law as a lone queue, but not their dependence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.distributions.families import Distribution
from ....models.queueing.single_queue import LUMP_ERROR, SingleQueue
from ....models.queueing.tails import MOST_NODES, Tail

NEARLY_ONE, TINY = 1 - 1e-16, 1e-300
# The solver places a time to about this relative error, and as much again for each factor of e into the tail.
TAIL_ERROR = 2e-5
# It does not resolve a smaller share of one queue's tasks.
SMALLEST_SHARE = 1e-12


@dataclass(frozen=True)
class LoneQueues:
    groups: Sequence[tuple[SingleQueue, int]]  # each kind of queue, and how many are like it
    services: Sequence[Distribution]
    move_as_one: bool
    lumpiness: float  # from 0 to 1: the size of the atoms that a wait can have, which the solver's grid blurs
    are_correlated: bool  # whether a job's services depend on each other

    @property
    def size(self) -> int:
        return sum(count for _, count in self.groups)

    @property
    def mean_sum(self) -> float:
        return sum(count * queue.mean for queue, count in self.groups)

    @property
    def error(self) -> float:
        """The solver's relative error in ``mean_sum``."""
        return sum(count * queue.mean * queue.error for queue, count in self.groups) / self.mean_sum

    @cached_property
    def nodes(self) -> Array:
        """The times between which the laws are linear."""
        x = np.unique(np.concatenate([queue.response.x for queue, _ in self.groups]))
        return np.r_[x[: -1 : len(x) // MOST_NODES + 1], x[-1]]

    def tasks_over(self, x: Array) -> Array:
        """How many of a job's tasks take longer than ``x``, on average."""
        return np.asarray(sum(count * queue.survival(x) for queue, count in self.groups))

    def excess(self, x: float) -> float:
        """The time by which a job's tasks pass ``x``, on average and in all."""
        return sum(count * float(queue.response.excess(np.array(x))) for queue, count in self.groups)

    def hazards(self, x: Array) -> tuple[Array, Array]:
        """The least and the most that −log P(job ≤ x) can be: the worst queue's, and that of independent ones."""
        least, most = np.zeros(len(x)), np.zeros(len(x))
        for queue, count in self.groups:
            own = hazard(queue.survival(x))
            least, most = np.maximum(least, own), most + count * own
        return least, least if self.move_as_one else most

    def overlap(self, gaps: Tail) -> float:
        """The most that the chance can be of a job coming before the previous one has left."""
        left = np.exp(-self.hazards(self.nodes)[1])
        return float(np.diff(left) @ (1 - gaps.at(self.nodes[1:])) + 1 - left[-1]) + self.size * SMALLEST_SHARE

    def longest_service_hazard(self, x: Array) -> Array:
        """−log P(no service of a job passes x), for independent services."""
        pairs = zip(self.groups, self.services, strict=True)
        return np.asarray(sum(count * hazard(law.survival(x)) for (_, count), law in pairs))

    def longest_service_over(self, x: Array) -> Array:
        return -np.expm1(-self.longest_service_hazard(x))

    def pooled_hazard(self, tasks: Array) -> Array:
        """The hazard of as many equal, independent queues, which have this many ``tasks`` over some time."""
        return self.size * hazard(tasks / self.size)

    def waited_share(self, x: Array) -> Array:
        """Of the tasks that take longer than ``x``, the share that had to wait. Only those depend on each other."""
        if self.are_correlated:
            return np.ones(len(x))
        pairs = zip(self.groups, self.services, strict=True)
        at_once = sum(count * (1 - queue.wait_probability) * law.survival(x) for (queue, count), law in pairs)
        return 1 - at_once / np.maximum(self.tasks_over(x), TINY)

    def log_error(self, x: Array, shift: Array | float | None = None) -> Array:
        """How far log ``tasks_over`` moves if the times do by a relative ``shift``: by default the solver's error."""
        if shift is None:
            depth = -np.log(np.maximum(self.tasks_over(x) / self.size, SMALLEST_SHARE))
            shift = self.error + TAIL_ERROR * (1 + depth) + LUMP_ERROR * self.lumpiness
        earlier, later = (self.tasks_over(x * (1 + side * shift)) + SMALLEST_SHARE for side in (-1, 1))
        return np.log(earlier / later) / 2


def hazard(share: Array) -> Array:
    """−log(1 − share), which adds up over independent queues."""
    return -np.log1p(-np.minimum(share, NEARLY_ONE))
