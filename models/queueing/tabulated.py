"""A computed tail as a distribution, so that the solver can take it for a service time."""

from functools import cached_property

import numpy as np

from ..distributions import Distribution, Parts
from ..shapes import Array, Shape
from .tails import Tail


class TableShape(Shape):
    """Evenly spread between each two nodes of a tail."""

    def __init__(self, tail: Tail) -> None:
        self.tail = tail

    def tail_moment(self, order: int, x: Array) -> Array:
        nodes, survival = self.tail.x, self.tail.survival
        cells = -np.diff(survival) * _mean_power(nodes[:-1], nodes[1:], order)
        from_node = np.r_[np.cumsum(cells[::-1])[::-1], 0]
        x = np.minimum(x, nodes[-1])
        right = np.minimum(np.searchsorted(nodes, x, side="right"), len(nodes) - 1)
        return from_node[right] + (self.tail.at(x) - survival[right]) * _mean_power(x, nodes[right], order)

    def exceeded(self, tail: Array) -> Array:
        return np.interp(-tail, -self.tail.survival, self.tail.x)

    def landmarks(self) -> Array:
        return self.tail.x


def _mean_power(low: Array, high: Array, order: int) -> Array:
    """E[X^order] for X evenly spread from ``low`` to ``high``."""
    return np.asarray(sum(low**power * high ** (order - power) for power in range(order + 1)) / (order + 1))


class Tabulated(Distribution):
    family = "tabulated"

    def __init__(self, tail: Tail) -> None:
        self.tail = Tail(tail.x, np.r_[tail.survival[:-1], 0])
        self.mean = self.tail.mean
        self.scv = max(float(self._shape.tail_moment(2, np.zeros(1))[0]) / self.mean**2 - 1, 0.0)

    @cached_property
    def _shape(self) -> TableShape:
        return TableShape(self.tail)

    def _shapes(self) -> Parts:
        return ((1.0, self._shape),)

    def scaled(self, factor: float) -> "Tabulated":
        return Tabulated(self.tail.scaled(factor))
