"""Predicting for each row of a table: all at once where a predictor can, and else one by one."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common import checks
from ..common.arrays import Array
from ..common.checks import quantile_label
from ..common.errors import ForkcalError, InputError
from ..distributions.families import MAX_SCV
from ..predictors.protocol import Levels, Prediction, Predictor, are_within
from ..queueing.moments import mg1_in_services
from ..queueing.variables import Variables
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_K
from ..systems.tables import FURTHER, OPTIONAL, REQUIRED, is_blank, look_alikes, parameter_columns, row_system
from .fallback import Fallback


@dataclass(frozen=True)
class Bulk:
    """A ``predictor`` for many rows at once, and the ``warnings`` that hold for all of them.

    If it ``is_bounded``, a mean outside the bounds that have a closed form is left to be reviewed on its own.
    """

    predictor: Predictor
    warnings: tuple[str, ...]
    is_bounded: bool

    def means(self, columns: dict[str, pd.Series]) -> Array:
        """NaN for the rows that it leaves."""
        values, is_plain = _plain_rows(columns)
        rows = Variables.two_moment(*(column[is_plain] for column in values))
        found = self.predictor.table_means(rows)
        is_kept = np.isfinite(found) & (found > 0)
        if self.is_bounded:
            single = mg1_in_services(rows.rho, rows.scv)
            is_kept &= np.where(rows.is_poisson, (found >= single) & (found <= rows.k * single), found >= 1)
        means = np.full(len(is_plain), np.nan)
        means[is_plain] = np.where(is_kept, found, np.nan)
        return means


def predict_table(
    frame: pd.DataFrame,
    errors: str,
    levels: Levels,
    predict: Callable[[ForkJoin], Prediction],
    bulk: Bulk | None,
    needs_intervals: bool,
    fallback: Fallback | None,
) -> pd.DataFrame:
    if errors not in ("raise", "report"):
        raise checks.unknown("value of errors", errors, ["raise", "report"])
    columns, labels = parameter_columns(frame, FURTHER), list(map(quantile_label, levels))
    for message in look_alikes(frame, FURTHER):
        warnings.warn(message, stacklevel=3)
    ends = [f"{label}_{end}" for label in labels for end in ("low", "high")]
    figures = {name: np.full(len(frame), np.nan) for name in ("mean", *labels, "low", "high", *ends)}
    texts = {name: np.full(len(frame), "", dtype=object) for name in ("predictor", "warnings", "problem")}
    if bulk:
        means, reach = bulk.means(columns), 1 + (bulk.predictor.margin or math.nan)
        figures |= {"mean": means, "low": means / reach, "high": means * reach}
        texts["predictor"][~np.isnan(means)] = bulk.predictor.name
        texts["warnings"][~np.isnan(means)] = " ".join(bulk.warnings)

    is_simulated, warned = False, int(np.sum(~np.isnan(figures["mean"]))) if bulk and bulk.warnings else 0
    for position in np.flatnonzero(np.isnan(figures["mean"])).tolist():
        try:
            found = predict(row_system(columns, position))
            if needs_intervals and not found.has_intervals:
                raise InputError(next(iter(found.warnings), "No predictor with a measured error covers this row."))
        except ForkcalError as error:
            if errors == "raise":
                raise type(error)(f"Row {frame.index[position]!r} of the table: {error}") from None
            texts["problem"][position] = str(error)
            continue
        for name, value in _figures(found).items():
            figures[name][position] = value
        texts["predictor"][position], texts["warnings"][position] = found.predictor, " ".join(found.warnings)
        warned += bool(found.warnings)
        if fallback and found.estimate:
            is_simulated = True
            fallback.report(f"Simulated row {position + 1:,} of {len(frame):,}.")

    if warned:
        message = f"{warned:,} of {len(frame):,} rows have a warning; the warnings column says why."
        warnings.warn(message, stacklevel=3)
    shown = ["mean", *labels, *(["low", "high", *ends, "predictor", "warnings"] if is_simulated or warned else [])]
    added: dict[str, Any] = figures | texts
    shown += ["problem"] if errors == "report" else []
    for name in figures.keys() & set(shown):
        if errors == "report" or np.isnan(figures[name]).any():
            added[name] = pd.array(figures[name], dtype="Float64")
    return _with_columns(frame, {name: added[name] for name in shown})


def _figures(found: Prediction) -> dict[str, float]:
    """By column."""
    unknown = math.nan, math.nan
    figures = dict(zip(("mean", "low", "high"), (found.mean, *(found.interval or unknown)), strict=True))
    for level, time in found.quantiles.items():
        label, (low, high) = quantile_label(level), found.quantile_intervals.get(level, unknown)
        figures |= {label: time, f"{label}_low": low, f"{label}_high": high}
    return figures


def _with_columns(frame: pd.DataFrame, added: dict[str, Any]) -> pd.DataFrame:
    result = frame.copy()
    for name, column in added.items():
        # A user's own column of the same name is kept, under a new one.
        kept = name
        while kept in result.columns:
            kept += "_input"
        result = result.rename(columns={name: kept})
        result[name] = column
    return result


def _plain_rows(columns: dict[str, pd.Series]) -> tuple[list[Array], np.ndarray]:
    """K, the load and the two SCVs; and which rows are plainly valid, with two-moment laws and no system key."""
    values, valid = {}, np.ones(len(columns["k"]), bool)
    for name in REQUIRED + OPTIONAL:
        values[name] = np.full(len(valid), np.nan)
        if name in columns:
            values[name] = pd.to_numeric(columns[name], errors="coerce").to_numpy(float, na_value=np.nan)
            unread = np.isnan(values[name]) & columns[name].notna().to_numpy()
            valid &= ~unread & (columns[name].dtype != bool)
    for name in columns.keys() & set(FURTHER):
        valid &= columns[name].map(is_blank).to_numpy(bool)
    k, rho, scv, beta, given = values.values()
    with np.errstate(all="ignore"):
        from_beta = ~np.isnan(beta) & (scv != 0)
        implied = np.round(scv * beta / (1 - beta), 12)
        valid &= (k == np.round(k)) & (rho > 0) & ~(beta < 0) & ~(beta > 1) & ~(given < 0) & ~(given > MAX_SCV)
        valid &= (
            are_within(k, 1, MAX_K) & (rho < 1) & are_within(scv, 0, MAX_SCV) & ~(from_beta & ~(implied <= MAX_SCV))
        )
        valid &= ~(from_beta & (np.abs(implied - given) > 1e-6 * (1 + implied)))
    return [k, rho, scv, np.where(from_beta, implied, np.nan_to_num(given, nan=1.0))], valid
