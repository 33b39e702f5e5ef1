"""A table whose columns are the numbers that a sweep varied: each row is the sweep's system with those set."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from ..common import checks
from ..common.errors import InputError
from ..predictors.predictions import MEAN
from ..predictors.swept import Swept
from ..systems import parameters
from ..systems.kinds import System
from ..systems.tables import FURTHER, OPTIONAL, REQUIRED, column_key, is_blank

# Either of two such numbers sets the other.
_STAND_INS = {"rho": "rate", "rate": "rho", "beta": "arrival_scv", "arrival_scv": "beta"}


@dataclass(frozen=True)
class SweptRows:
    """``varied`` has the column for each of the sweep's axes, and ``others`` any that name further numbers."""

    sweep: Swept
    varied: dict[str, pd.Series]
    others: dict[str, pd.Series]

    @classmethod
    def of(cls, frame: Any, sweep: Swept | None) -> Self | None:
        """``None`` for a table that describes its systems by itself."""
        if sweep is None or not isinstance(frame, pd.DataFrame):
            return None
        columns = _numbers_in(frame, sweep.system, parameters.FAMILY in sweep.box)
        axes = [axis if axis in columns else _STAND_INS.get(axis, axis) for axis in sweep.varied]
        is_plain = all(axis in (*REQUIRED, *OPTIONAL, *FURTHER) for axis in axes if axis in columns)
        has_load = columns.keys() & {"rho", "clients"}
        if not columns.keys() & set(axes) or (is_plain and has_load and columns.keys() >= {"k", "scv"}):
            return None
        if missing := [own for own, axis in zip(sweep.varied, axes, strict=True) if axis not in columns]:
            raise InputError(
                f"The table lacks the column {missing[0]}; this sweep varied {checks.joined(sweep.varied, 'and')}."
            )
        return cls(sweep, {axis: columns.pop(axis) for axis in axes}, columns)

    def system(self, position: int) -> System:
        base = self.sweep.system

        def values_in(columns: dict[str, pd.Series]) -> dict[str, float]:
            cells = {axis: column.iloc[position] for axis, column in columns.items()}
            given = {axis: cell for axis, cell in cells.items() if axis in self.varied or not is_blank(cell)}
            return {axis: parameters.typed_value(axis, axis, cell, base) for axis, cell in given.items()}

        # A number that the sweep held, such as the load, stays held.
        held = {axis: low for axis, (low, high) in self.sweep.box.items() if low == high}
        values = held | values_in(self.varied)
        system = parameters.varied(base, values)
        # A table of simulations also has the numbers that follow from the others, and those change nothing.
        changed = {
            axis: value
            for axis, value in values_in(self.others).items()
            if not math.isclose(parameters.value_of(system, axis), value, rel_tol=1e-6, abs_tol=1e-12)
        }
        for axis in changed.keys() & {_STAND_INS.get(each) for each in self.varied}:
            raise InputError(f"{axis} does not agree with {_STAND_INS[axis]}; give only one of them.")
        kept = {axis: value for axis, value in values.items() if _STAND_INS.get(axis) not in changed}
        return parameters.varied(base, kept | changed) if changed else system


def _numbers_in(frame: pd.DataFrame, system: System, has_families: bool) -> dict[str, pd.Series]:
    columns: dict[str, pd.Series] = {}
    for position, name in enumerate(frame.columns):
        axis = None
        with contextlib.suppress(InputError):
            # A station's name keeps its letter case, and a column `mean` holds results.
            axis = parameters.axis_named(str(name).strip() if "." in str(name) else column_key(name), system)
        if column_key(name) == parameters.FAMILY:
            axis = parameters.FAMILY if has_families else None
        if axis and column_key(name) != MEAN:
            if axis in columns:
                raise InputError(f"The table has two columns for {axis}.")
            columns[axis] = frame.iloc[:, position]
    return columns
