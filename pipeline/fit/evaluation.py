"""Running predictors over a table of systems, for setting intervals and for the audit."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import joblib
import pandas as pd

from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.predictors import prediction_by
from ...models.predictors.figures import figures_in, outcomes_in
from ...models.predictors.predictions import MEAN, Levels
from ...models.predictors.protocol import Predictor
from ...models.systems.outcomes import OUTCOMES
from ..common.progress import tracked
from ..common.workers import quiet_when_stopped
from ..design.points import QUEUE, system_of

Result = TypeVar("Result")
Task = Callable[[], object]

# Fewer rows than this are done before a pool of workers has started.
PARALLEL_ROWS, BATCH_ROWS = 600, 200
COLUMNS = ["row", "predictor", "kind", "predicted", "low", "high", "warned", "declined"]
_KINDS = {"warned": bool, "declined": object}


def measured_rows(simulations: pd.DataFrame, *splits: str) -> pd.DataFrame:
    """The rows of the given splits that hold a simulated response time."""
    return simulations[(simulations["task"] == QUEUE) & simulations["split"].isin(splits) & simulations["mean"].notna()]


def simulated_levels(table: pd.DataFrame) -> Levels:
    """The quantile levels that a table has columns for."""
    names = [name for name in table.columns if name[:1] == "p" and name[1:].replace(".", "", 1).isdigit()]
    return tuple(sorted(round(float(name[1:]) / 100, 12) for name in names))


def evaluate(predictors: Sequence[Predictor], rows: pd.DataFrame, levels: Levels = (), title: str = "") -> pd.DataFrame:
    """One line for each row and each predictor that applies to it; ``row`` is the row's index label."""
    lines = over_rows(functools.partial(_evaluate, predictors, levels), rows, title)
    figures = [*map(quantile_label, levels), *simulated_outcomes(rows)]
    columns = COLUMNS + [column for figure in figures for column in columns_of(figure)]
    return pd.DataFrame(lines, columns=columns).astype(dict.fromkeys(columns[3:], float) | _KINDS)


def simulated_outcomes(table: pd.DataFrame) -> list[str]:
    return [name for name in OUTCOMES if name in table]


def columns_of(figure: str) -> tuple[str, str, str]:
    """Of a line: the figure's predicted value, and its interval's ends."""
    return ("predicted", "low", "high") if figure == MEAN else (figure, f"{figure}_low", f"{figure}_high")


def over_rows(
    work: Callable[[pd.DataFrame], list[Result]], rows: pd.DataFrame, title: str = "", meanwhile: Task | None = None
) -> list[Result]:
    """``work``'s results for batches of the rows. Many rows go to the workers, with progress under ``title``.

    While those are busy, this process does ``meanwhile``.
    """
    if len(rows) < PARALLEL_ROWS:
        return work(rows)
    batches = [rows.iloc[start : start + BATCH_ROWS] for start in range(0, len(rows), BATCH_ROWS)]
    done = joblib.Parallel(return_as="generator")(joblib.delayed(work)(batch) for batch in batches)
    with quiet_when_stopped(), contextlib.closing(done):
        if meanwhile:
            meanwhile()
        return [result for batch in (tracked(done, len(batches), title) if title else done) for result in batch]


def _evaluate(predictors: Sequence[Predictor], levels: Levels, rows: pd.DataFrame) -> list[dict[str, Any]]:
    lines, asked = [], [(predictor, levels_for(predictor, levels)) for predictor in predictors]
    for label, text, k in rows[["system", "k"]].itertuples():
        system = system_of(text, k)
        for predictor, own_levels in asked:
            try:
                found = prediction_by(predictor, system, own_levels)
            except NotCoveredError:
                continue
            line = {"row": label, "predictor": predictor.name, "kind": found.kind, "warned": bool(found.warnings)}
            line["declined"] = found.declined
            for figure in *figures_in(found), *outcomes_in(found):
                line.update(zip(columns_of(figure.name), (figure.value, *(figure.interval or ())), strict=False))
            lines.append(line)
    return lines


def levels_for(predictor: Predictor, levels: Levels) -> Levels:
    """Those of the levels that the predictor answers for."""
    return tuple(filter(predictor.covers_level, levels))
