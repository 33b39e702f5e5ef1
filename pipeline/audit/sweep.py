"""What a sweep shows: the response along each axis, and which axes matter most."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import RBFInterpolator

from ...models.common.arrays import Array
from ...models.common.errors import ForkcalError
from ...models.predictors.surrogates.sweep import SweepSurrogate
from ...models.predictors.swept import Swept
from ...models.systems import parameters
from ...models.systems.keys import STEPS
from ..common.graph_nodes import nodes_of
from ..design.points import system_of
from ..design.sampling import sobol
from ..fit.sweep import swept_rows
from .figure_errors import TAIL, TAIL_LEVEL
from .records import AxisEffect, SweepSummary

CURVE_POINTS, MOST_DRAWN = 21, 400
# The indices need thousands of answers, so a spline through this many of the surrogate's stands in for it.
FEWEST_KNOTS, KNOTS_FOR_AN_AXIS, SOBOL_DRAWS = 64, 24, 2048


def sweep_summary(surrogate: SweepSurrogate, simulations: pd.DataFrame) -> SweepSummary:
    """The axes in the order of their total Sobol indices for the mean."""
    rows = swept_rows(simulations[simulations["mean"].notna()])[0].drop_duplicates(["run", "k"])
    rows = rows.iloc[:: len(rows) // MOST_DRAWN + 1]
    systems = map(system_of, rows["system"], rows["k"])
    places = pd.DataFrame([{axis: parameters.value_of(system, axis) for axis in surrogate.box} for system in systems])
    middle = {axis: parameters.at_share(axis, low, high, 0.5) for axis, (low, high) in surrogate.box.items()}
    if _figures(surrogate, middle) is None:
        middle = places.iloc[0].to_dict()
    first_order, total_order = _sobol_indices(surrogate, middle)
    entries = []
    for place, axis in enumerate(surrogate.swept.varied):
        curve = _along(surrogate, middle, axis)
        curves = np.transpose(list(curve.values()))
        effects = curves.max(axis=1) / np.maximum(curves.min(axis=1), 1e-300) if len(curve) > 1 else np.empty(0)
        entries.append(
            AxisEffect(
                axis=axis,
                range=surrogate.box[axis],
                middle=middle[axis],
                simulated_at=places[axis].tolist(),
                at=list(curve),
                curves=curves.tolist(),
                effects=effects.tolist(),
                first_order=first_order[:, place].tolist(),
                total_order=total_order[:, place].tolist(),
            )
        )
    entries.sort(key=lambda entry: -entry.total_order[0] if entry.total_order else 0)
    figures = ["mean", TAIL] if _levels(surrogate) else ["mean"]
    simulated, system = [rows[figure].tolist() for figure in figures], surrogate.swept.system
    subject = "the call graph" if STEPS in system.extras else "the measured jobs" if system.jobs else None
    return SweepSummary(figures, system.unit, simulated, entries, nodes_of(system), subject)


def _sobol_indices(surrogate: SweepSurrogate, middle: Mapping[str, float]) -> tuple[Array, Array]:
    """The first-order and the total indices of each figure's log, by figure and axis, with each axis even on its scale.

    There are no rows if too little of the box can run.
    """
    axes = surrogate.swept.varied
    if len(axes) < 2:
        return (np.ones((1 + len(_levels(surrogate)), len(axes))),) * 2
    shares = sobol(len(axes), max(FEWEST_KNOTS, KNOTS_FOR_AN_AXIS * len(axes)), 0, "indices")
    places = [
        {axis: _at_share(surrogate, axis, share) for axis, share in zip(axes, row, strict=True)} for row in shares
    ]
    answers = [_figures(surrogate, {**middle, **place}) for place in places]
    knots, logs = shares[[each is not None for each in answers]], np.log([each for each in answers if each])
    if len(knots) < len(shares) / 4:
        return (np.empty((0, len(axes))),) * 2

    def inputs(rows: Array) -> Array:
        """A family is no point on a scale, so each but the first gets a column."""
        if parameters.FAMILY not in axes:
            return rows
        column, count = axes.index(parameters.FAMILY), len(surrogate.families)
        return np.c_[np.delete(rows, column, 1), (count * rows[:, [column]]).astype(int) == np.arange(1, count)]

    spline = RBFInterpolator(inputs(knots), logs, kernel="cubic", smoothing=1e-6)
    found = stats.sobol_indices(
        func=lambda columns: spline(inputs(columns.T)).T, n=SOBOL_DRAWS, dists=[stats.uniform()] * len(axes), rng=0
    )
    first, total = (np.atleast_2d(each).clip(0, 1) for each in (found.first_order, found.total_order))
    return np.minimum(first, total), total


def _at_share(surrogate: SweepSurrogate, axis: str, share: float) -> float:
    if axis == parameters.FAMILY:
        return surrogate.families[int(share * len(surrogate.families))]
    return parameters.at_share(axis, *surrogate.box[axis], share)


def _levels(surrogate: SweepSurrogate) -> tuple[float, ...]:
    return (TAIL_LEVEL,) if TAIL_LEVEL in surrogate.levels else ()


def _along(surrogate: SweepSurrogate, start: Mapping[str, float], axis: str) -> dict[float, list[float]]:
    """The figures at values along one axis, where the system can run and the surrogate does not warn."""
    values: Sequence[float] = surrogate.families
    if axis != parameters.FAMILY:
        values = sorted({_at_share(surrogate, axis, share) for share in np.linspace(0, 1, CURVE_POINTS)})
    found = {value: _figures(surrogate, {**start, axis: value}) for value in values}
    return {value: figures for value, figures in found.items() if figures}


def _figures(surrogate: SweepSurrogate, place: Mapping[str, float]) -> list[float] | None:
    with contextlib.suppress(ForkcalError):
        answer = surrogate.answer(parameters.varied(surrogate.swept.system, place), _levels(surrogate))
        return None if answer.warnings else [answer.mean, *answer.quantiles.values()]
    return None


def scope(swept: Swept) -> str:
    """Where it applies, in words."""
    parts = []
    for axis, (low, high) in swept.box.items():
        if axis == parameters.FAMILY:
            parts.append(" or ".join(parameters.FAMILIES[family] for family in swept.families) + " service")
        else:
            parts.append(f"{axis} {low:.4g}" + (f" to {high:.4g}" if high > low else ""))
    return "the swept system with " + "; ".join(parts)
