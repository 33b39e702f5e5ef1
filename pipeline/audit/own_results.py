"""Results from elsewhere: whose they are, and how far they lie from the ideal queue's."""

import contextlib

import numpy as np
import pandas as pd

from ...models.calibration.calibration import load
from ...models.common.errors import NotCoveredError
from ..design.points import system_of
from .records import OwnResults

MOST_COMPARED = 40
# Means this many times the ideal queue's, or as small a part of them, are more likely in another unit.
UNLIKELY_RATIO = 3


def own_results(file: str, simulations: pd.DataFrame) -> OwnResults:
    """The ideal queue's means are the shipped calibration's."""
    ideal, ratios, is_rough = load(), [], False
    rows = simulations.sample(min(MOST_COMPARED, len(simulations)), random_state=0)
    for text, k, mean in rows[["system", "k", "mean"]].itertuples(index=False):
        with contextlib.suppress(NotCoveredError):
            found = ideal.predict(system_of(text, k))
            ratios.append(mean / found.mean)
            is_rough |= found.interval is None
    spread = np.quantile(ratios, [0, 0.5, 1]).tolist() if ratios else []
    return OwnResults(file, len(simulations), len(ratios), spread, is_rough)


def in_words(results: OwnResults) -> str:
    whose = f"These are the {results.rows:,} results in {results.file}; forkcal simulated nothing."
    if not results.ratios:
        return f"{whose} No predictor covers their systems, so how far they lie from the ideal queue is not known."
    least, median, most = results.ratios
    sample = f", in {results.compared} of them" if results.compared < results.rows else ""
    text = (
        f"{whose} Their means are {'roughly ' * results.is_rough}{median:.3g} times the ideal queue's at the median "
        f"({least:.3g} to {most:.3g}{sample})."
    )
    if not 1 / UNLIKELY_RATIO < median < UNLIKELY_RATIO:
        text += " Check their unit: without a service_mean column, times are taken to be in mean service times."
    return text
