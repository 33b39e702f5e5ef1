"""The predictions at the sliders' stops. Workers import this, so it keeps clear of the charts and the fits."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence

import pandas as pd

from ....models.calibration.failed_gates import FailedGate, family_of
from ....models.calibration.review import Bounds, Review, bounds_from
from ....models.common.errors import ForkcalError
from ....models.predictors import prediction_by
from ....models.predictors.protocol import Predictor
from ....models.systems import parameters
from ....models.systems.kinds import System
from ...fit.evaluation import levels_for
from ..figure_errors import TAIL_LEVEL

# A figure's value, and the ends of its interval.
Figure = tuple[float | None, float | None, float | None]
NOTHING: Figure = None, None, None


def answers_at(
    predictors: Sequence[Predictor],
    bounds: Sequence[Predictor],
    failed: Sequence[FailedGate],
    base: System,
    grid: pd.DataFrame,
) -> list[list[list[Figure]]]:
    """By place and predictor, its mean and p99; or nothing where it does not apply, or ``predict`` would warn."""
    found = [[[NOTHING, NOTHING] for _ in predictors] for _ in range(len(grid))]
    for row, place in zip(found, grid.to_dict("records"), strict=True):
        with contextlib.suppress(ForkcalError):
            system = parameters.varied(base, place)
            review = Review(family_of(system.bottleneck_service), failed, functools.partial(_bounds, bounds, system))
            row[:] = [_figures(predictor, system, review) for predictor in predictors]
    return found


def _bounds(predictors: Sequence[Predictor], system: System) -> Bounds:
    found = []
    for predictor in predictors:
        with contextlib.suppress(ForkcalError):
            found.append(predictor.predict(system, levels_for(predictor, (TAIL_LEVEL,))))
    return bounds_from(found)


def _figures(predictor: Predictor, system: System, review: Review) -> list[Figure]:
    try:
        answer = prediction_by(predictor, system, levels_for(predictor, (TAIL_LEVEL,)))
    except ForkcalError:
        return [NOTHING, NOTHING]
    mean = dataclasses.replace(answer, quantiles={})
    if answer.warnings or review.of(mean).warned.warnings:
        return [NOTHING, NOTHING]
    has_tail = answer.quantiles and not review.of(answer, with_mean=False).warned.warnings
    figures = [answer.figure(level) for level in (None, TAIL_LEVEL)[: 2 if has_tail else 1]]
    return [*((value, *(ends or NOTHING[1:])) for value, ends in figures), NOTHING][:2]
