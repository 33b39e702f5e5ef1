"""Errors on held-out points: how large they are, and how the intervals hold."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.common.caching import cached_property
from ...models.common.checks import quantile_label
from ...models.predictors.predictions import MEAN, Levels
from ...models.predictors.protocol import Predictor
from ..fit.evaluation import evaluate, simulated_levels, simulated_outcomes
from .figure_errors import FigureErrors
from .records import (
    NETWORK,
    PARALLEL,
    Accuracy,
    Coverage,
    FamilyAccuracy,
    FigureAccuracy,
    OutsideBounds,
    Points,
    Predicted,
    Spread,
)

# A mean breaks a bound if it is past it by the solver's relative error, and by this many standard errors.
BOUND_SLACK, BOUND_ERRORS = 5e-4, 5


@dataclass(frozen=True)
class Scored:
    """Held-out ``rows``, and one of ``lines`` for each row and predictor that covers it without a warning."""

    rows: pd.DataFrame
    lines: pd.DataFrame
    levels: Levels

    @classmethod
    def of(cls, predictors: Sequence[Predictor], rows: pd.DataFrame) -> "Scored":
        rows = rows.drop_duplicates(["run", "k"]).reset_index(drop=True)
        rows["group"] = np.where(rows["system"].str.contains('"stations":'), NETWORK, PARALLEL)
        levels = simulated_levels(rows)
        lines = evaluate(predictors, rows, levels, "Measuring the predictors")
        lines = lines[~lines["warned"]].join(rows[["run", "group", "family", "mean", "stderr"]], on="row")
        lines["error"], lines["noise"] = (lines["predicted"] / lines["mean"] - 1, lines["stderr"] / lines["mean"])
        return cls(rows, lines, levels)

    def only(self, predictors: Sequence[str]) -> "Scored":
        return Scored(self.rows, self.lines[self.lines["predictor"].isin(predictors)], self.levels)

    @cached_property
    def mean_lines(self) -> pd.DataFrame:
        """The lines that have a mean, which was not declined."""
        is_answered = np.array([MEAN not in names for names in self.lines["declined"]], bool)
        return self.lines[is_answered & self.lines["predicted"].notna()]

    def lines_of(self, name: str, group: str | None = None, with_declined: bool = False) -> pd.DataFrame:
        lines = self.lines if with_declined else self.mean_lines
        own = lines[lines["predictor"] == name]
        return own[own["group"] == group] if group else own

    def figures(self, name: str, group: str | None = None) -> dict[str, FigureErrors]:
        """A predictor's errors in each figure that it gives, where it does not decline."""
        answered = (errors.answered for errors in self._figures(name, group).values())
        return {errors.figure: errors for errors in answered if len(errors)}

    def with_declined(self, name: str, group: str | None = None) -> dict[str, FigureErrors]:
        return dict(self._figures(name, group))

    @cached_property
    def _figures(self) -> Callable[[str, str | None], dict[str, FigureErrors]]:
        return functools.cache(self._measured_figures)

    def _measured_figures(self, name: str, group: str | None) -> dict[str, FigureErrors]:
        own = self.lines_of(name, group, with_declined=True)
        labels = [*map(quantile_label, self.levels), *simulated_outcomes(self.rows)]
        labels = [label for label in labels if own[label].notna().any()]
        truth = self.rows.loc[own["row"]]
        found = (FigureErrors.of(figure, own, truth) for figure in (MEAN, *labels))
        return {errors.figure: errors for errors in found if len(errors)}

    def errors(self, group: str) -> pd.DataFrame:
        """Absolute relative errors, a column for each predictor."""
        lines = self.mean_lines
        return lines[lines["group"] == group].pivot(index="row", columns="predictor", values="error").abs()


def figure_accuracy(errors: FigureErrors | None) -> FigureAccuracy:
    """Of the points that were answered, with the share that were not."""
    if errors is None:
        return FigureAccuracy(0, np.nan, np.nan, np.nan, np.nan, None, 0.0, Spread.of([]), Spread.of([]), [])
    error, noise = errors.answered.error, errors.answered.noise
    families = {family: own for family, own in errors.by_family().items() if len(own.answered)}
    return FigureAccuracy(
        **vars(_accuracy(errors)),
        noise=Spread.of(noise),
        beyond_noise=Spread.of((np.abs(error) - 2 * noise).clip(0)),
        families=[FamilyAccuracy(**vars(_accuracy(own)), family=family) for family, own in families.items()],
    )


def _accuracy(errors: FigureErrors) -> Accuracy:
    error, declined = errors.answered.error, errors.is_declined.mean()
    coverage = _coverage(errors.with_intervals)
    return Accuracy(**vars(Spread.of(error)), bias=float(error.mean()), coverage=coverage, declined=declined)


def _coverage(errors: FigureErrors) -> Coverage | None:
    if not len(errors):
        return None
    outside = errors.outside
    return Coverage(
        nominal=0.95,
        observed=errors.covered.mean(),
        without_noise=(outside <= 1e-9).mean(),
        half_width=float(np.nanmedian(errors.half_widths)),
        worst_outside=float(outside.max()),
        points=len(errors),
        runs=errors.runs,
    )


def outside_bounds(scored: Scored) -> OutsideBounds:
    values = scored.lines.pivot(index="row", columns="predictor", values="predicted")
    values = values.reindex(columns=["deterministic_lower", "trivial_lower", "independent_upper", "surrogate"])
    values = values.dropna(subset="independent_upper")
    slack = BOUND_SLACK * values["independent_upper"]
    lower = values[["deterministic_lower", "trivial_lower"]].max(axis=1) - slack
    upper = values["independent_upper"] + slack
    rows = scored.rows.loc[values.index]
    noise = BOUND_ERRORS * rows["stderr"]
    simulated = (rows["mean"] + noise < lower) | (rows["mean"] - noise > upper)
    predicted = (values["surrogate"] < lower) | (values["surrogate"] > upper)
    return OutsideBounds(len(values), int(simulated.sum()), int(predicted.sum()))


def plotted_points(scored: Scored) -> Points:
    columns = scored.rows[["group", "k"]].to_dict("list")
    columns |= {name: _short(scored.rows[name]) for name in ("rho", "scv", "arrival_scv", "beta", "mean", "stderr")}
    plotted = scored.mean_lines
    by_predictor = plotted[~plotted["predictor"].isin(["trivial_lower", "trivial_upper"])].groupby("predictor")
    predicted = {name: Predicted(lines["row"].tolist(), _short(lines["predicted"])) for name, lines in by_predictor}
    return Points(**columns, predicted=predicted)


def _short(values: pd.Series) -> list[float]:
    """The points are most of ``metrics.json``, which every ``load`` reads."""
    return [float(f"{value:.6g}") for value in values]
