"""Running predictors over a table of systems, for setting intervals and for the audit."""

from collections.abc import Sequence
from typing import Any

import joblib
import pandas as pd

from ..models.calibration import Calibration, quantile_label
from ..models.errors import NotCoveredError
from ..models.predictors.protocol import Levels, Predictor
from .design.points import QUEUE, system_of

# Fewer rows than this are done before a pool of workers has started.
PARALLEL_ROWS = 600
COLUMNS = ["row", "predictor", "kind", "predicted", "low", "high", "warned"]


def measured_rows(simulations: pd.DataFrame, *splits: str) -> pd.DataFrame:
    """The rows of the given splits that hold a simulated response time."""
    return simulations[(simulations["task"] == QUEUE) & simulations["split"].isin(splits) & simulations["mean"].notna()]


def simulated_levels(table: pd.DataFrame) -> Levels:
    """The quantile levels that a table has columns for."""
    names = [name for name in table.columns if name[:1] == "p" and name[1:].replace(".", "", 1).isdigit()]
    return tuple(sorted(round(float(name[1:]) / 100, 12) for name in names))


def evaluate(predictors: Sequence[Predictor], rows: pd.DataFrame, levels: Levels = ()) -> pd.DataFrame:
    """One line for each row and each predictor that applies to it; ``row`` is the row's index label."""
    cases = list(rows[["system", "k"]].itertuples())
    size = PARALLEL_ROWS // 2
    if len(cases) < PARALLEL_ROWS:
        lines = _evaluate(predictors, cases, levels)
    else:
        batches = (list(map(tuple, cases[start : start + size])) for start in range(0, len(cases), size))
        lines = [
            line
            for batch in joblib.Parallel()(joblib.delayed(_evaluate)(predictors, batch, levels) for batch in batches)
            for line in batch
        ]
    columns = COLUMNS + [quantile_label(level) for level in levels]
    return pd.DataFrame(lines, columns=columns).astype(dict.fromkeys(columns[3:], float) | {"warned": bool})


def _evaluate(
    predictors: Sequence[Predictor], cases: Sequence[tuple[Any, ...]], levels: Levels
) -> list[dict[str, Any]]:
    calibration, lines = Calibration(predictors, {}), []
    for label, text, k in cases:
        system = system_of(text, k)
        for predictor in predictors:
            for asked in dict.fromkeys([levels, ()]):
                try:
                    found = calibration._run(predictor, system, asked)
                except NotCoveredError:
                    continue
                low, high = found.interval or (None, None)
                line = dict(
                    zip(
                        COLUMNS,
                        (label, predictor.name, found.kind, found.mean, low, high, bool(found.warnings)),
                        strict=True,
                    )
                )
                lines.append(line | {quantile_label(level): value for level, value in found.quantiles.items()})
                break
    return lines
