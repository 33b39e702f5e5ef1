"""Results from elsewhere: whose they are, and how far they lie from the ideal queue's."""

import contextlib
import dataclasses

import numpy as np
import pandas as pd

from ...models.calibration.calibration import Calibration, load
from ...models.common.errors import NotCoveredError
from ...models.queueing.event_decomposition import decompose_any
from ...models.systems.fork_join import ForkJoin
from ...models.systems.kinds import System
from ..design.points import system_of
from .records import OwnResults

MOST_COMPARED = 40
# Means this many times the ideal queue's, or as small a part of them, are more likely in another unit.
UNLIKELY_RATIO = 3


def own_results(file: str, simulations: pd.DataFrame) -> OwnResults:
    rows, shipped = simulations.sample(min(MOST_COMPARED, len(simulations)), random_state=0), load()
    ideal = [_ideal_mean(shipped, system_of(text, k)) for text, k in zip(rows["system"], rows["k"], strict=True)]
    means, are_rough = zip(*ideal, strict=True)
    ratios = np.quantile(rows["mean"].to_numpy() / means, [0, 0.5, 1]).tolist()
    return OwnResults(file, len(simulations), len(rows), ratios, any(are_rough))


def _ideal_mean(shipped: Calibration, system: System) -> tuple[float, bool]:
    """And whether it is rough: the decomposition's, for a system that no predictor has a measured error for."""
    system = dataclasses.replace(system, covariates=()) if isinstance(system, ForkJoin) else system
    with contextlib.suppress(NotCoveredError):
        if (found := shipped.predict(system, bootstrap=0)).interval:
            return found.mean, False
    return decompose_any(system).laws.tied.mean, True


def in_words(results: OwnResults) -> str:
    whose = f"These are the {results.rows:,} results in {results.file}; forkcal simulated nothing."
    least, median, most = results.ratios
    sample = f", in {results.compared} of them" if results.compared < results.rows else ""
    text = (
        f"{whose} Their means are {'roughly ' * results.is_rough}{median:.3g} times the ideal queue's at the median "
        f"({least:.3g} to {most:.3g}{sample})."
    )
    if not 1 / UNLIKELY_RATIO < median < UNLIKELY_RATIO:
        text += " Check their unit: without a service_mean column, times are taken to be in mean service times."
    return text
