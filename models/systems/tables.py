"""Tables of (k, rho, scv, beta or arrival_scv) rows: finding their columns, and each row's system."""

import dataclasses
import difflib
from typing import Any

import numpy as np
import pandas as pd

from ..common import checks
from ..common.errors import InputError
from ..distributions.families import Exponential
from .clients import CLOSED, NO_RATE, Clients
from .fork_join import ForkJoin
from .keys import SYSTEM_KEYS

REQUIRED, OPTIONAL = ("k", "rho", "scv"), ("beta", "arrival_scv")
FURTHER = ("family", *SYSTEM_KEYS, *CLOSED)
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
    "clients": "users vus",
    "think": "think_time",
    "timeout": "deadline",
    "hedge_after": "hedge",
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
    if "clients" in columns:
        columns.setdefault("rho", pd.Series(np.nan, frame.index))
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
    for name, key in SYSTEM_KEYS.items():
        if key.is_list and isinstance(given.get(name), str):
            given[name] = checks.split_list(given[name])
    if not given.keys() & set(CLOSED):
        return ForkJoin.from_moments(row["k"], row["rho"], row["scv"], **given)
    if not is_blank(row["rho"]) or given.keys() & set(OPTIONAL):
        raise InputError(NO_RATE if "clients" in given else "think needs clients; give their number too.")
    think, count = checks.number("think", given.pop("think", 0)), given.pop("clients", None)
    idle = ForkJoin.from_moments(row["k"], 1e-9, row["scv"], **given)
    return dataclasses.replace(idle, arrival=Clients(count, Exponential(think) if think else None))
