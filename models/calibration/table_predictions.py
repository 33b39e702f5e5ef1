"""Predicting for each row of a table: all at once where the surface covers them, and else one by one."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..common import checks
from ..common.arrays import Array
from ..common.checks import quantile_label
from ..common.errors import ForkcalError, InputError
from ..distributions.families import MAX_SCV
from ..predictors.protocol import SLACK, Levels, Prediction
from ..predictors.surrogates.surface import Surface
from ..systems.fork_join import ForkJoin
from ..systems.tables import FURTHER, OPTIONAL, REQUIRED, is_blank, look_alikes, parameter_columns, row_system
from .fallback import Fallback


def predict_table(
    frame: pd.DataFrame,
    errors: str,
    levels: Levels,
    predict: Callable[[ForkJoin], Prediction],
    surface: Surface | None,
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
    if surface:
        values, covered = _covered_rows(columns, surface)
        means, reach = surface.means(*(column[covered] for column in values)), 1 + (surface.margin or math.nan)
        for name, column in {"mean": means, "low": means / reach, "high": means * reach}.items():
            figures[name][covered] = column
        texts["predictor"][covered] = surface.name

    is_simulated, warned = False, 0
    for position in np.flatnonzero(np.isnan(figures["mean"])).tolist():
        try:
            found = predict(row_system(columns, position))
            if not found.has_intervals:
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
    if errors == "report":
        shown.append("problem")
        added |= {name: pd.array(column, dtype="Float64") for name, column in figures.items()}
    return _with_columns(frame, {name: added[name] for name in shown})


def _figures(found: Prediction) -> dict[str, float]:
    """By column."""
    assert found.interval
    figures = {"mean": found.mean, "low": found.interval[0], "high": found.interval[1]}
    for level, time in found.quantiles.items():
        label, (low, high) = quantile_label(level), found.quantile_intervals[level]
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


def _covered_rows(columns: dict[str, pd.Series], surface: Surface) -> tuple[list[Array], np.ndarray]:
    """The surface's inputs, and which rows are plainly valid and inside its domain."""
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
        valid &= ~(from_beta & (np.abs(implied - given) > 1e-6 * (1 + implied)))
    inputs = {
        "k": k,
        "rho": rho,
        "scv": scv,
        "arrival_scv": np.where(from_beta, implied, np.nan_to_num(given, nan=1.0)),
    }
    for name, (low, high) in surface.ranges.items():
        valid &= (inputs[name] >= low * (1 - SLACK)) & (inputs[name] <= high * (1 + SLACK))
    return list(inputs.values()), valid
