"""Predicting for each row of a table: all at once where a predictor can, and else one by one."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common import checks
from ..common.arrays import Array
from ..common.checks import quantile_label
from ..common.errors import ForkcalError, InputError
from ..distributions.families import MAX_SCV, SCV_FAMILIES, TwoMoment
from ..predictors.domains import are_within
from ..predictors.edges import reach_of
from ..predictors.figures import ROUGH_MEAN, ROUGH_QUANTILE
from ..predictors.predictions import Levels, Prediction, TableFigures
from ..predictors.protocol import Predictor
from ..predictors.surrogates.surface import Surface
from ..predictors.swept import Swept
from ..queueing.moments import mg1_in_services
from ..queueing.variables import Variables
from ..systems.keys import MAX_K
from ..systems.kinds import System
from ..systems.outcomes import OUTCOMES
from ..systems.tables import (
    FURTHER,
    OPTIONAL,
    REQUIRED,
    column_key,
    is_blank,
    look_alikes,
    parameter_columns,
    row_system,
)
from .comparison import outcome_columns
from .fallback import Fallback
from .review import Review
from .selection import Selection
from .swept_rows import SweptRows


@dataclass(frozen=True)
class Bulk:
    """A ``predictor`` for many rows at once, with the warnings that came ``earlier``.

    One that was not ``is_named`` leaves a family with any warning to a better predictor.
    """

    selection: Selection
    predictor: Predictor
    is_named: bool
    earlier: tuple[str, ...] = ()

    @classmethod
    def of(cls, selection: Selection, name: str | None, levels: Levels) -> "Bulk | None":
        if name:
            predictor, earlier = selection.held(name, bool(levels))
            return cls(selection, predictor, True, earlier)
        surface = selection.by_name.get(Surface.name)
        return cls(selection, surface, False) if surface and surface.margin else None

    def _warnings(self, levels: Levels, family: str) -> tuple[str, ...]:
        """What ``review`` has against all its answers for one service family."""
        predictor, review = self.predictor, Review(family, self.selection.findings.failed_gates, dict)
        times, intervals = dict.fromkeys(levels, 1.0), dict.fromkeys(levels, (1.0, 1.0))
        sample = Prediction(1.0, (1.0, 1.0), times, predictor.name, predictor.kind, quantile_intervals=intervals)
        found = (*self.earlier, *self.selection.ideal_warnings(predictor), *review.of(sample).warned.warnings)
        if (predictor.margin or 0) > ROUGH_MEAN:
            found += (f"{predictor.name}'s mean is rough: its 95% interval is ±{predictor.margin:.1%}.",)
        return found

    def figures(self, columns: dict[str, pd.Series], levels: Levels) -> Iterator[tuple[np.ndarray, TableFigures, str]]:
        """For each family: the positions of the rows that it answers, their figures, and their warnings."""
        values, is_plain = _plain_rows(columns)
        for family, is_own in _families(columns):
            positions, warnings = np.flatnonzero(is_plain & is_own), self._warnings(levels, family)
            if len(positions) and (self.is_named or not warnings):
                k, rho, scv, arrival_scv = (column[positions] for column in values)
                rows = Variables.from_moments(k, rho, scv, arrival_scv, family)
                found = self.predictor.table_figures(rows, levels)
                is_kept = self._is_sound(rows, found)
                yield positions[is_kept], TableFigures(*(each[is_kept] for each in found)), " ".join(warnings)

    def _is_sound(self, rows: Variables, found: TableFigures) -> np.ndarray:
        means, reaches = found.values[:, 0], reach_of(*found)[:, 1:]
        is_sound = np.isfinite(found.values).all(axis=1) & (means > 0)
        is_sound &= (~(reaches > ROUGH_QUANTILE) if self.is_named else reaches <= ROUGH_QUANTILE).all(axis=1)
        # A mean outside the bounds that have a closed form is left to be reviewed on its own.
        if self.is_named and not self.selection.results:
            single = mg1_in_services(rows.rho, rows.scv)
            is_sound &= np.where(rows.is_poisson, (means >= single) & (means <= rows.k * single), means >= 1)
        return is_sound


@dataclass(frozen=True)
class Request:
    """What ``Calibration.predict_table`` was asked for."""

    errors: str
    levels: Levels
    shows_intervals: bool
    needs_intervals: bool


def predict_table(
    frame: pd.DataFrame,
    sweep: Swept | None,
    request: Request,
    predict: Callable[[System], Prediction],
    bulk: Bulk | None,
    fallback: Fallback | None,
) -> pd.DataFrame:
    errors, levels = request.errors, request.levels
    if errors not in ("raise", "report"):
        raise checks.unknown("value of errors", errors, ["raise", "report"])
    swept, labels = SweptRows.of(frame, sweep), list(map(quantile_label, levels))
    system_at: Callable[[int], System]
    if swept:
        columns, system_at, bulk = swept.varied, swept.system, None
        options = {*columns, *swept.sweep.system.extras}
    else:
        columns = parameter_columns(frame, FURTHER)
        system_at, options = functools.partial(row_system, columns), set(columns)
        for message in look_alikes(frame, FURTHER):
            warnings.warn(message, stacklevel=3)
    ends = [f"{label}_{end}" for label in labels for end in ("low", "high")]
    outcomes = list(OUTCOMES) if options & {"clients", "timeout", "hedge_after", "steps"} else []
    ends += [f"{name}_{end}" for name in outcomes for end in ("low", "high")]
    figures = {name: np.full(len(frame), np.nan) for name in ("mean", *labels, *outcomes, "low", "high", *ends)}
    texts = {name: np.full(len(frame), "", dtype=object) for name in ("predictor", "warnings", "problem")}
    is_simulated, warned = False, 0
    names = [("mean", "low", "high"), *((label, f"{label}_low", f"{label}_high") for label in labels)]
    for positions, parts, text in bulk.figures(columns, levels) if bulk else ():
        for column, own in enumerate(names):
            for name, part in zip(own, parts, strict=True):
                figures[name][positions] = part[:, column]
        for name in (f"{outcome}{end}" for outcome in outcomes for end in ("", "_low", "_high")):
            figures[name][positions] = pd.to_numeric(columns["rho"].iloc[positions]) if "throughput" in name else 0.0
        texts["predictor"][positions], texts["warnings"][positions] = bulk and bulk.predictor.name, text
        warned += len(positions) if text else 0

    for position in np.flatnonzero(np.isnan(figures["mean"])).tolist():
        try:
            found = predict(system_at(position))
            if request.needs_intervals and not (found.has_intervals or found.declined):
                raise InputError(next(iter(found.warnings), "No predictor with a measured error covers this row."))
        except ForkcalError as error:
            if errors == "raise":
                raise type(error)(f"Row {frame.index[position]!r} of the table: {error}") from None
            texts["problem"][position] = str(error)
            continue
        for name, value in _figures(found).items():
            if name in figures:
                figures[name][position] = value
        texts["predictor"][position], texts["warnings"][position] = found.predictor, " ".join(found.warnings)
        warned += bool(found.warnings)
        if fallback and found.estimate:
            is_simulated = True
            fallback.report(f"Simulated row {position + 1:,} of {len(frame):,}.")

    if warned:
        message = f"{warned:,} of {len(frame):,} rows have a warning; the warnings column says why."
        warnings.warn(message, stacklevel=3)
    is_detailed = request.shows_intervals or is_simulated or warned
    shown = ["mean", *labels, *outcomes, *(["low", "high", *ends, "predictor", "warnings"] if is_detailed else [])]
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
    return figures | outcome_columns({name: found.outcome(name) for name in OUTCOMES})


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


def _families(columns: dict[str, pd.Series]) -> Iterator[tuple[str, np.ndarray]]:
    """Each service family that the table names rightly, and its rows."""
    if "family" not in columns:
        yield TwoMoment.family, np.ones(len(columns["k"]), bool)
        return
    codes, spellings = pd.factorize(columns["family"].astype("string").fillna(""))
    names = np.array([column_key(each) or TwoMoment.family for each in spellings], object)
    yield from ((family, (names == family)[codes]) for family in SCV_FAMILIES if family in names)


def _plain_rows(columns: dict[str, pd.Series]) -> tuple[list[Array], np.ndarray]:
    """K, the load and the two SCVs; and which rows are plainly valid, with no system option."""
    values, valid = {}, np.ones(len(columns["k"]), bool)
    for name in REQUIRED + OPTIONAL:
        values[name] = np.full(len(valid), np.nan)
        if name in columns:
            values[name] = pd.to_numeric(columns[name], errors="coerce").to_numpy(float, na_value=np.nan)
            unread = np.isnan(values[name]) & columns[name].notna().to_numpy()
            valid &= ~unread & (columns[name].dtype != bool)
    for name in columns.keys() & (set(FURTHER) - {"family"}):
        valid &= (
            columns[name].isna().to_numpy()
            if columns[name].dtype.kind == "f"
            else columns[name].map(is_blank).to_numpy(bool)
        )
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
