"""Tables of (k, rho, scv, beta or arrival_scv) rows: checking them, and predicting for them at speed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import checks
from .distributions import MAX_SCV
from .errors import ForkcalError, InputError
from .predictors.protocol import SLACK
from .predictors.surface import Surface
from .shapes import Array
from .systems import ForkJoin

if TYPE_CHECKING:
    from .calibration import Calibration

REQUIRED, OPTIONAL = ("k", "rho", "scv"), ("beta", "arrival_scv")
_SYMBOLS = {"ρ": "rho", "β": "beta"}


def column_key(name: object) -> str:
    key = str(name).strip().lower().replace(" ", "_").replace("-", "_")
    return _SYMBOLS.get(key, key)


def parameter_columns(frame: pd.DataFrame, extra: tuple[str, ...] = ()) -> dict[str, pd.Series]:
    """The frame's parameter columns, found whatever their letter case."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The table must be a pandas DataFrame, not {checks.shown(frame)}.")
    columns = {}
    for position, name in enumerate(map(column_key, frame.columns)):
        if name in columns:
            raise InputError(f"The table has two columns named {name}.")
        if name in REQUIRED + OPTIONAL + extra:
            columns[name] = frame.iloc[:, position]
    for name in REQUIRED:
        if name not in columns:
            found = ", ".join(map(str, frame.columns[:20]))
            raise InputError(f"The table lacks the column {name}; it needs k, rho and scv, and has {found}.")
    return columns


def is_blank(value: Any) -> bool:
    return bool(pd.isna(value)) or (isinstance(value, str) and not value.strip())


def row_system(columns: dict[str, pd.Series], position: int) -> ForkJoin:
    """The system of one row; an empty optional cell counts as not given."""
    row = {name: column.iloc[position] for name, column in columns.items()}
    given = {name: row[name] for name in OPTIONAL if name in row and not is_blank(row[name])}
    if "family" in row and not is_blank(row["family"]):
        given["family"] = column_key(row["family"])
    return ForkJoin.from_moments(row["k"], row["rho"], row["scv"], **given)


def predict_table(calibration: "Calibration", frame: pd.DataFrame, errors: str) -> pd.DataFrame:
    if errors not in ("raise", "report"):
        raise checks.unknown("value of errors", errors, ["raise", "report"])
    columns = parameter_columns(frame)
    means, problems = np.full(len(frame), np.nan), np.full(len(frame), "", dtype=object)
    surface = calibration._predictors.get("surface")
    if isinstance(surface, Surface):
        values, covered = _covered_rows(columns, surface)
        means[covered] = surface.means(*(column[covered] for column in values))
    for position in np.flatnonzero(np.isnan(means)).tolist():
        try:
            found = calibration.predict(row_system(columns, position))
            if found.interval is None:
                raise InputError(found.warnings[0])
            means[position] = found.mean
        except ForkcalError as error:
            if errors == "raise":
                raise type(error)(f"Row {frame.index[position]!r} of the table: {error}") from None
            problems[position] = str(error)
    result = frame.copy()
    added = {"mean": means} if errors == "raise" else {"mean": pd.array(means, dtype="Float64"), "problem": problems}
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
