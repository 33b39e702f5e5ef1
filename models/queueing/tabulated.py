"""A computed tail as a distribution, so that the solver can take it for a service time."""

import numpy as np

from ..distributions.families import Distribution, Pieces
from ..distributions.summary_pieces import TablePiece
from .tails import Tail


class Tabulated(Distribution):
    family = "tabulated"

    def __init__(self, tail: Tail) -> None:
        self.tail = Tail(tail.x, np.r_[tail.survival[:-1], 0])
        self.piece, self.mean = TablePiece(self.tail.x, self.tail.survival), self.tail.mean
        self.scv = max(float(self.piece.tail_moment(2, np.zeros(1))[0]) / self.mean**2 - 1, 0.0)

    def own_pieces(self) -> Pieces:
        return ((1.0, self.piece),)

    def scaled(self, factor: float) -> "Tabulated":
        return Tabulated(self.tail.scaled(factor))
