"""Tables of (k, rho, scv, beta or arrival_scv) rows: checking them, and predicting for them at speed."""

import difflib
import math
import warnings
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import checks
from .checks import quantile_label
from .distributions import MAX_SCV
from .errors import ForkcalError, InputError
from .predictors.protocol import SLACK, Levels
from .predictors.surface import Surface
from .shapes import Array
from .systems import SYSTEM_KEYS, ForkJoin

if TYPE_CHECKING:
    from .calibration import Calibration

REQUIRED, OPTIONAL = ("k", "rho", "scv"), ("beta", "arrival_scv")
FURTHER = ("family", *SYSTEM_KEYS)
_SYMBOLS = {"ρ": "rho", "β": "beta"}
# What people call the parameters.
_OTHER_NAMES = {
    "k": "servers shards fanout fan_out",
    "rho": "load utilisation utilization util",
    "scv": "service_scv cs2 c2 cv2",
    "arrival_scv": "ca2 scv_arrival arrival_cv2",
    "family": "distribution dist law shape service service_family",
    "concurrency": "threads workers slots",
    "wait_for": "quorum",
    "correlation": "corr",
}
_NO_COLUMNS = {
    **dict.fromkeys(("rate", "arrival_rate", "lambda", "λ", "qps", "rps"), "rho sets the load"),
    **dict.fromkeys(("service_mean", "service_time", "mean_service", "mu", "μ"), "times are in mean service times"),
    **dict.fromkeys(("cv", "sd", "std", "variance"), "scv sets the variability"),
    **dict.fromkeys(("local", "local_rate", "arrival", "arrival_family"), "such a system needs a system file"),
    "quantile": "ask for quantiles with --quantile, or quantiles=",
}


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


def look_alikes(frame: pd.DataFrame, extra: tuple[str, ...]) -> list[str]:
    """A warning for each column that looks like a parameter, and is not read."""
    read, found = REQUIRED + OPTIONAL + extra, []
    for column in frame.columns:
        key = column_key(column)
        meant = [name for name, others in _OTHER_NAMES.items() if key in others.split()]
        meant += difflib.get_close_matches(key, read, 1, 0.8) + [name for name in read if key.startswith(f"{name}_(")]
        if key not in read and (meant or key in _NO_COLUMNS):
            remedy = f"if it is {meant[0]}, name it so" if meant else _NO_COLUMNS[key]
            found.append(f"The column {column!r} looks like a parameter, but is not used; {remedy}.")
    return found


def is_blank(value: Any) -> bool:
    return bool(np.all(pd.isna(value))) or (isinstance(value, str) and not value.strip())


def row_system(columns: dict[str, pd.Series], position: int) -> ForkJoin:
    """The system of one row; an empty optional cell counts as not given."""
    row = {name: column.iloc[position] for name, column in columns.items()}
    given = {name: row[name] for name in OPTIONAL + FURTHER if name in row and not is_blank(row[name])}
    if "family" in given:
        given["family"] = column_key(given["family"])
    if isinstance(given.get("slowdown"), str):
        given["slowdown"] = checks.split_list(given["slowdown"])
    return ForkJoin.from_moments(row["k"], row["rho"], row["scv"], **given)


def predict_table(calibration: "Calibration", frame: pd.DataFrame, errors: str, levels: Levels) -> pd.DataFrame:
    if errors not in ("raise", "report"):
        raise checks.unknown("value of errors", errors, ["raise", "report"])
    columns, labels = parameter_columns(frame, FURTHER), list(map(quantile_label, levels))
    for message in look_alikes(frame, FURTHER):
        warnings.warn(message, stacklevel=3)
    ends = [f"{label}_{end}" for label in labels for end in ("low", "high")]
    figures = {name: np.full(len(frame), np.nan) for name in ("mean", *labels, "low", "high", *ends)}
    texts = {name: np.full(len(frame), "", dtype=object) for name in ("predictor", "warnings", "problem")}
    surface, last_resort = calibration._predictors.get("surface"), calibration.last_resort
    if isinstance(surface, Surface) and not levels and not (last_resort and last_resort.is_exacting):
        values, covered = _covered_rows(columns, surface)
        means, reach = surface.means(*(column[covered] for column in values)), 1 + (surface.margin or math.nan)
        for name, column in {"mean": means, "low": means / reach, "high": means * reach}.items():
            figures[name][covered] = column
        texts["predictor"][covered] = surface.name

    quiet, is_simulated = calibration.roughly(0), False
    for position in np.flatnonzero(np.isnan(figures["mean"])).tolist():
        try:
            found = quiet.predict(row_system(columns, position), levels)
            if not found.has_intervals:
                raise InputError(next(iter(found.warnings), "No predictor with a measured error covers this row."))
        except ForkcalError as error:
            if errors == "raise":
                raise type(error)(f"Row {frame.index[position]!r} of the table: {error}") from None
            texts["problem"][position] = str(error)
            continue
        intervals = (found.interval or (), *found.quantile_intervals.values())
        for column, value in zip(
            figures.values(), chain([found.mean], found.quantiles.values(), *intervals), strict=True
        ):
            column[position] = value
        texts["predictor"][position], texts["warnings"][position] = found.predictor, " ".join(found.warnings)
        if last_resort and found.estimate:
            is_simulated = True
            last_resort.report(f"Simulated row {position + 1:,} of {len(frame):,}.")

    shown = ["mean", *labels, *(["low", "high", *ends, "predictor", "warnings"] if is_simulated else [])]
    added: dict[str, Any] = figures | texts
    if errors == "report":
        shown.append("problem")
        added |= {name: pd.array(column, dtype="Float64") for name, column in figures.items()}
    return _with_columns(frame, {name: added[name] for name in shown})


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
