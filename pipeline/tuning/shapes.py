"""The shapes that response times take as the load grows, and how likely each is before any row is seen.

A shape has some numbers that all the figures share, such as the capacity, and some that each figure has of its own.
Each is drawn from a uniform number. A figure is its shape times a scale, which the rows give.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array

# The capacity over the highest healthy rate, at these levels of its prior. Most tests stop within a factor of four.
CAPACITY_LEVELS, CAPACITY_FACTORS = (0, 0.06, 0.975, 1), (1.01, 1.1, 4, 12)
# So many of the curves have no drift, and the others any a up to one less this.
NO_DRIFT = 0.15


def _spread(draws: Array, low: Array | float, high: float, share_of_zeros: float = 0.0) -> Array:
    """Evenly in the log."""
    return np.where(draws < share_of_zeros, 0, low * (high / low) ** ((draws - share_of_zeros) / (1 - share_of_zeros)))


class Shapes(ABC):
    """``top`` is the highest load that was measured."""

    top: float

    @abstractmethod
    def at(self, shared: Sequence[Array], own: Sequence[Array], load: Array) -> Array:
        """From four draws that are ``shared``, and two of a figure's ``own``. All of them broadcast."""


class OpenShapes(Shapes):
    """1 / (1 − ax) + b·xᵐ / (1 − x), where x is the rate over the capacity.

    The first term is of all that is less busy than the bottleneck, and the second of that. With m = 1 it is one slot
    or one shared core, and a higher m is a pool of them. A long delay makes b small.
    """

    def __init__(self, top: float, capacity: tuple[float, float], lone_time: float) -> None:
        self.lone_time = lone_time
        self.top, self.levels, self.factors = top, np.array(CAPACITY_LEVELS), np.array(CAPACITY_FACTORS)
        if capacity[0]:
            self.lone_time = np.inf  # a system that refuses requests is full without any queue
            self.levels, self.factors = np.array([0, 1]), np.maximum(np.array(capacity) / top, (1.002, 1.004))

    def capacity(self, shared: Sequence[Array]) -> Array:
        return self.top * np.exp(np.interp(shared[0], self.levels, np.log(self.factors)))

    def at(self, shared: Sequence[Array], own: Sequence[Array], load: Array) -> Array:
        share = np.minimum(load / self.capacity(shared), 1)
        power = np.maximum(_spread(shared[1], 1, 8, 0.15), 1)
        with np.errstate(divide="ignore"):
            queueing = share**power / (1 - share)
        # By Kingman's formula, even steady work waits for half of a job's share of the capacity, over 1 − x.
        least = np.clip(0.5 / (self.capacity(shared) * self.lone_time), 0.001, 1)
        drift = np.maximum(own[0] - NO_DRIFT, 0)
        return 1 / (1 - drift * share) + _spread(own[1], least, 10) * queueing


class ClosedShapes(Shapes):
    """A smooth maximum of a power of 1 + σm, and one of (m + 1) / knee, where a job meets m others.

    Past the knee the throughput is flat, or with a higher power it falls. Gunther's (1993) law is one of these.
    """

    def __init__(self, top: float) -> None:
        self.top = max(top, 1)

    def at(self, shared: Sequence[Array], own: Sequence[Array], load: Array) -> Array:
        knee = _spread(shared[0], 1, 4 * (self.top + 1))
        sharpness = _spread(shared[1], 1, 8)
        power = 1 + _spread(shared[2], 0.02, 1, 0.4)
        # Work often gets cheaper as more of it is done at once.
        sharing = (1 + _spread(own[0], 0.02 / self.top, 2, 0.2) * load) ** np.minimum(0.3 + 1.4 * shared[3], 1)
        full = _spread(own[1], 0.5, 2) * ((load + 1) / knee) ** power
        return (sharing**sharpness + full**sharpness) ** (1 / sharpness)
