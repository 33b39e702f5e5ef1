"""Task times that are drawn a whole job at a time."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array
from ..common.caching import cached_property
from ..common.errors import InputError
from .families import TIME_RANGE, Distribution, Empirical, Pieces


class Joint(Distribution):
    """Measured jobs, each drawn whole, as the ``service`` of a ``ForkJoin``.

    Its ``mean`` and ``scv`` are those of all the times together.

    Args:
        rows: A row of task times for each job. Column j belongs to server j.
        delays: Of the same shape, what each task spends outside its server. That holds up its job, and no other.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, Joint
        >>> ForkJoin(2, Exponential(4), Joint([[1, 2], [1, 4]])).rho
        0.75
    """

    family = "joint"

    def __init__(self, rows: ArrayLike, delays: ArrayLike | None = None) -> None:
        array = _table("rows", rows)
        try:
            self.pooled = Empirical(array.ravel())
        except InputError as error:
            raise InputError(str(error).replace("values", "the times in rows")) from None
        if not array.any(axis=0).all():
            raise InputError(f"Column {np.argmin(array.any(axis=0)) + 1} of rows holds no time above zero.")
        self.rows = self.pooled.values.reshape(array.shape)
        self.mean, self.scv, self.width = self.pooled.mean, self.pooled.scv, array.shape[1]
        self.delays = None if delays is None else _checked_delays(delays, array.shape)
        digest = hashlib.sha256(self.rows.data)
        if self.delays is not None:
            digest.update(self.delays.data)
        self._digest = array.shape, digest.digest()

    @cached_property
    def columns(self) -> tuple[Empirical, ...]:
        return tuple(Empirical(column) for column in self.rows.T)

    def own_pieces(self) -> Pieces:
        return self.pooled.pieces

    def scaled(self, factor: float) -> "Joint":
        return Joint(self.rows * factor, None if self.delays is None else self.delays * factor)

    def of_jobs(self, chosen: np.ndarray) -> "Joint":
        return Joint(self.rows[chosen], None if self.delays is None else self.delays[chosen])

    def to_mapping(self) -> dict[str, Any]:
        delays = {} if self.delays is None else {"delays": self.delays.tolist()}
        return {"family": self.family, "rows": self.rows.tolist()} | delays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Joint) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        delays = "" if self.delays is None else " with delays"
        return f"Joint({len(self.rows)} rows of {self.width}{delays}, mean={self.mean:g}, scv={self.scv:g})"


class Pooled(Empirical):
    """All the times of measured jobs as one law. It keeps its ``rows`` only to be resampled a whole job at a time."""

    family = "pooled"

    def __init__(self, rows: ArrayLike) -> None:
        array = _table("rows", rows)
        super().__init__(array.ravel())
        self.rows = self.values.reshape(array.shape)

    def scaled(self, factor: float) -> "Pooled":
        return Pooled(self.rows * factor)

    def of_jobs(self, chosen: np.ndarray) -> "Pooled":
        return Pooled(self.rows[chosen])

    def to_mapping(self) -> dict[str, Any]:
        return {"family": self.family, "rows": self.rows.tolist()}

    def __repr__(self) -> str:
        return f"Pooled({len(self.rows)} rows of {len(self.rows[0])}, mean={self.mean:g}, scv={self.scv:g})"


def _table(name: str, rows: ArrayLike) -> Array:
    try:
        array = np.array(rows, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 2 or not array.size:
        raise InputError(_fault_in(name, rows))
    return array


def _checked_delays(delays: ArrayLike, shape: tuple[int, ...]) -> Array | None:
    array = _table("delays", delays)
    if array.shape != shape:
        raise InputError(
            f"delays must have one time for each task, {shape[0]:,} rows of {shape[1]}, "
            f"not {len(array):,} rows of {len(array[0])}."
        )
    allowed = (array >= 0) & (array <= TIME_RANGE[1])
    if not allowed.all():
        checks.number("each of delays", array[~allowed][0], 0, TIME_RANGE[1])
    array.flags.writeable = False
    return array if array.any() else None


def _fault_in(name: str, rows: Any) -> str:
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                return (
                    f"{name} must all be as wide, but row 1 has {len(rows[0])} times and row {number} has {len(row)}."
                )
    return f"{name} must be a list of one or more rows of numbers, not {checks.shown(rows)}."
