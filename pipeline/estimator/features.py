"""An estimator's table as the variables of its systems, and the baseline that a general regressor corrects."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.distributions.families import MAX_SCV, SCV_FAMILIES, Distribution, TwoMoment
from ...models.queueing.variables import Variables
from ...models.systems.keys import MAX_K
from ...models.systems.loads import arrival_scv_for
from ...models.systems.parameters import FAMILY, SCV_OFFSET
from ...models.systems.tables import OPTIONAL, REQUIRED, column_key, parameter_columns

_EXTRA = ("service_mean", FAMILY)
_BY_POSITION = (*REQUIRED, "beta")
_RANGES = {"k": (1, MAX_K, "[]"), "rho": (0, 1, "()"), "scv": (0, MAX_SCV, "[]"), "service_mean": (0, np.inf, "()")}


class Systems(NamedTuple):
    """``units`` are their mean service times, and ``variability`` is the column that set their arrivals."""

    rows: Variables
    units: Array
    families: np.ndarray
    variability: str


def systems_in(table: Any, names: Sequence[str] | None) -> Systems:
    """``names`` are the columns' own, if they have any."""
    frame = pd.DataFrame(table)
    if names is None and not len(REQUIRED) <= frame.shape[1] <= len(_BY_POSITION):
        raise InputError(
            f"X has {frame.shape[1]} feature(s); an array needs k, rho, scv and optionally beta, in order."
        )
    frame = frame.set_axis(_BY_POSITION[: frame.shape[1]] if names is None else names, axis=1)
    columns, known = parameter_columns(frame, _EXTRA), (*REQUIRED, *OPTIONAL, *_EXTRA)
    for name in (name for name in frame if column_key(name) not in known):
        raise checks.unknown("column of X:", name, known)
    values = {name: [None] * len(frame) for name in OPTIONAL} | {name: each.tolist() for name, each in columns.items()}
    families = np.array(values.get(FAMILY, [TwoMoment.family] * len(frame)), dtype=object)
    found = np.empty((len(_RANGES) + 1, len(frame)))
    for row, label in enumerate(frame.index):
        try:
            numbers = [
                checks.number(key, values[key][row], *ends) if key in values else 1 for key, ends in _RANGES.items()
            ]
            found[:, row] = *numbers, arrival_scv_for(numbers[2], values["beta"][row], values["arrival_scv"][row])
            if families[row] not in SCV_FAMILIES:
                raise checks.unknown(FAMILY, families[row], SCV_FAMILIES)
        except InputError as error:
            raise InputError(f"In row {label} of X: {error}") from None
    k, rho, scv, units, arrival_scv = found
    rows = Variables.from_moments(k, rho, scv, arrival_scv)

    def laws(row: int) -> tuple[Distribution, Distribution]:
        return rows.laws(row)[0], SCV_FAMILIES[families[row]](1, scv[row])

    shapes = pd.MultiIndex.from_arrays([families, scv]).factorize()[0]
    variability = "beta" if "beta" in columns else "arrival_scv"
    return Systems(dataclasses.replace(rows, laws=laws, shapes=shapes), units, families, variability)


def baseline(rows: Variables) -> Array:
    """The single queue's mean, times a factor that runs from the light-traffic limit to the heavy-traffic one."""
    return rows.r1 * (rows.t0 * (1 - rows.rho) + rows.m_k * rows.rho)


def features(rows: Variables) -> Array:
    """Each about 1 across its usual range, so that a regressor's default settings suit them."""
    return np.c_[np.log(rows.k) / 4, rows.rho, np.log(rows.scv + SCV_OFFSET) / 4, rows.beta]
