"""Task times that are drawn a whole job at a time."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .distributions import Distribution, Empirical, Parts
from .errors import InputError


class Joint(Distribution):
    """Measured jobs, each a row of its task times and drawn whole. Column j belongs to server j.

    ``mean`` and ``scv`` are those of all the times together.
    """

    family = "joint"

    def __init__(self, rows: ArrayLike) -> None:
        try:
            array = np.array(rows, dtype=float)
        except (TypeError, ValueError, OverflowError):
            array = np.empty(0)
        if array.ndim != 2 or not array.size:
            raise InputError(_fault_in(rows))
        try:
            self.pooled = Empirical(array.ravel())
        except InputError as error:
            raise InputError(str(error).replace("values", "the times in rows")) from None
        if not array.any(axis=0).all():
            raise InputError(f"Column {np.argmin(array.any(axis=0)) + 1} of rows holds no time above zero.")
        self.rows = self.pooled.values.reshape(array.shape)
        self.mean, self.scv, self.width = self.pooled.mean, self.pooled.scv, array.shape[1]
        self._digest = self.width, hashlib.sha256(self.rows.data).digest()

    @cached_property
    def columns(self) -> tuple[Empirical, ...]:
        return tuple(Empirical(column) for column in self.rows.T)

    def _shapes(self) -> Parts:
        return self.pooled._parts

    def scaled(self, factor: float) -> "Joint":
        return Joint(self.rows * factor)

    def to_mapping(self) -> dict[str, Any]:
        return {"family": self.family, "rows": self.rows.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Joint) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Joint({len(self.rows)} rows of {self.width}, mean={self.mean:g}, scv={self.scv:g})"


def _fault_in(rows: Any) -> str:
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                return f"rows must all be as wide, but row 1 has {len(rows[0])} times and row {number} has {len(row)}."
    return f"rows must be a list of one or more rows of numbers, not {checks.shown(rows)}."
