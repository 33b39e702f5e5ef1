"""What a sweep shows: the response along each axis, and which axes matter most."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...models.common.errors import ForkcalError
from ...models.predictors.surrogates.sweep import SweepSurrogate
from ...models.systems import parameters
from ..design.points import TRAIN, system_of
from ..fit.sweep import swept_rows
from .figure_errors import TAIL
from .records import AxisEffect, SweepSummary

TAIL_LEVEL = 0.99
# An axis's curve has this many points. Its effect is measured from this many places, at this many values.
CURVE_POINTS, EFFECT_PLACES, EFFECT_POINTS = 21, 9, 3
MOST_DRAWN = 400


def sweep_summary(surrogate: SweepSurrogate, simulations: pd.DataFrame) -> SweepSummary:
    """The axes in the order of their effect: the factor by which each alone moves a figure, at the median."""
    rows = swept_rows(simulations[simulations["mean"].notna()])[0].drop_duplicates(["run", "k"])
    rows = rows.iloc[:: len(rows) // MOST_DRAWN + 1]
    systems = map(system_of, rows["system"], rows["k"])
    places = pd.DataFrame([{axis: parameters.value_of(system, axis) for axis in surrogate.box} for system in systems])
    middle = {axis: parameters.at_share(axis, low, high, 0.5) for axis, (low, high) in surrogate.box.items()}
    if _figures(surrogate, middle) is None:
        middle = places.iloc[0].to_dict()
    trained = places[(rows["split"] == TRAIN).to_numpy()]
    starts = trained.sample(min(EFFECT_PLACES, len(trained)), random_state=0).to_dict("records")
    entries = []
    for axis in surrogate.varied:
        curve = _along(surrogate, middle, axis, CURVE_POINTS)
        sections = [list(_along(surrogate, start, axis, EFFECT_POINTS).values()) for start in starts]
        factors = [
            np.max(each, axis=0) / np.maximum(np.min(each, axis=0), 1e-300) for each in sections if len(each) > 1
        ]
        effects = np.median(factors, axis=0).tolist() if factors else []
        entries.append(
            AxisEffect(
                axis=axis,
                range=surrogate.box[axis],
                middle=middle[axis],
                simulated_at=places[axis].tolist(),
                at=list(curve),
                curves=np.transpose(list(curve.values())).tolist(),
                effects=effects,
            )
        )
    entries.sort(key=lambda entry: -entry.effects[0] if entry.effects else 0)
    figures = ["mean", TAIL] if _levels(surrogate) else ["mean"]
    return SweepSummary(figures, surrogate.system.unit, [rows[figure].tolist() for figure in figures], entries)


def _levels(surrogate: SweepSurrogate) -> tuple[float, ...]:
    return (TAIL_LEVEL,) if TAIL_LEVEL in surrogate.levels else ()


def _along(surrogate: SweepSurrogate, start: Mapping[str, float], axis: str, count: int) -> dict[float, list[float]]:
    """The figures at values along one axis, where the system can run and the surrogate does not warn."""
    values: Sequence[float] = surrogate.families
    if axis != parameters.FAMILY:
        values = sorted({parameters.at_share(axis, *surrogate.box[axis], share) for share in np.linspace(0, 1, count)})
    found = {value: _figures(surrogate, {**start, axis: value}) for value in values}
    return {value: figures for value, figures in found.items() if figures}


def _figures(surrogate: SweepSurrogate, place: Mapping[str, float]) -> list[float] | None:
    with contextlib.suppress(ForkcalError):
        answer = surrogate.answer(parameters.varied(surrogate.system, place), _levels(surrogate))
        return None if answer.warnings else [answer.mean, *answer.quantiles.values()]
    return None


def scope(surrogate: SweepSurrogate) -> str:
    """Where it applies, in words."""
    parts = []
    for axis, (low, high) in surrogate.box.items():
        if axis == parameters.FAMILY:
            parts.append(" or ".join(parameters.FAMILIES[family] for family in surrogate.families) + " service")
        else:
            parts.append(f"{axis} {low:.4g}" + (f" to {high:.4g}" if high > low else ""))
    return "the swept system with " + "; ".join(parts)
