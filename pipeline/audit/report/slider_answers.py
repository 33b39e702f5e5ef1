"""The predictions at the sliders' stops. Workers import this, so it keeps clear of the charts and the fits."""

import contextlib
from collections.abc import Mapping, Sequence

import pandas as pd

from ....models.common.errors import ForkcalError
from ....models.predictors import prediction_by
from ....models.predictors.predictions import MEAN
from ....models.predictors.protocol import Predictor
from ....models.systems import parameters
from ....models.systems.kinds import System
from ...fit.evaluation import levels_for
from ..figure_errors import TAIL, TAIL_LEVEL

# A figure's value, and the ends of its interval.
Figure = tuple[float | None, float | None, float | None]
NOTHING: Figure = None, None, None


def answers_at(predictors: Sequence[Predictor], base: System, grid: pd.DataFrame) -> list[list[list[Figure]]]:
    return [_at(predictors, base, place) for place in grid.to_dict("records")]


def _at(predictors: Sequence[Predictor], base: System, place: Mapping[str, float]) -> list[list[Figure]]:
    """By predictor, its mean and p99; or nothing where it does not apply, warns or declines."""
    found = [[NOTHING, NOTHING] for _ in predictors]
    with contextlib.suppress(ForkcalError):
        system = parameters.varied(base, place)
        for own, predictor in zip(found, predictors, strict=True):
            with contextlib.suppress(ForkcalError):
                answer = prediction_by(predictor, system, levels_for(predictor, (TAIL_LEVEL,)))
                if not answer.warnings and MEAN not in answer.declined:
                    own[0] = answer.mean, *(answer.interval or NOTHING[1:])
                if not answer.warnings and answer.quantiles and TAIL not in answer.declined:
                    own[1] = answer.quantiles[TAIL_LEVEL], *answer.quantile_intervals.get(TAIL_LEVEL, NOTHING[1:])
    return found
