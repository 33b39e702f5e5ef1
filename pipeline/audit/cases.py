"""Results from elsewhere to audit against: JSON Lines of systems, or a table of measurements."""

import dataclasses
import functools
import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...models.common import checks
from ...models.common.checks import quantile_label
from ...models.common.documents import read_text
from ...models.common.errors import InputError
from ...models.measurements.frames import read_frame
from ...models.measurements.options import Options
from ...models.measurements.readers.detection import open_source
from ...models.measurements.system_files import SystemParser
from ...models.systems.networks import System
from ...models.systems.tables import FURTHER, column_key, is_blank, look_alikes, parameter_columns, row_system
from ...models.systems.transforms import in_other_time
from ..common.terminal import warn
from ..design.points import TEST, Point, as_table

MAX_CASES = 20_000


class Cases(NamedTuple):
    rows: pd.DataFrame  # like those of `simulations.parquet`
    notes: list[str]  # one for each case that had to be left out


def read_cases(path: str, options: Options) -> Cases:
    has_systems = any(
        name.lower().startswith("system.")
        for name in open_source(path, dataclasses.replace(options, column="rho", header=True)).names
    )
    rows: list[dict[str, Any]] = []
    notes = []
    for number, build, results in _json_cases(Path(path)) if has_systems else _table_cases(path, options):
        if len(rows) >= MAX_CASES:
            raise InputError(f"{path} has more cases than the limit of {MAX_CASES:,}.")
        try:
            rows.append(
                as_table([Point("cases", build(), TEST)]).iloc[0].to_dict()
                | _results(results)
                | {"run": f"case{number}"}
            )
        except InputError as error:
            notes.append(f"Left out row {number} of {Path(path).name}: {error}")
    if not rows:
        raise InputError(f"{path} has no usable case. {notes[0] if notes else ''}")
    warn(*notes)
    return Cases(pd.DataFrame(rows), notes)


def _results(values: Mapping[str, Any]) -> dict[str, float]:
    given = {key: value for key, value in values.items() if isinstance(value, list | dict) or not is_blank(value)}
    results = {
        "mean": checks.number("mean", given.get("mean"), ends="(]"),
        "stderr": checks.number("stderr", given.get("stderr", 0)),
    }
    for key, value in given.items():
        if re.fullmatch(r"p\d\d?(\.\d+)?", key):
            label = quantile_label(checks.number(key, float(key[1:]) / 100, 0, 1, "()"))
            # If the mean has noise then so has a quantile, by an amount that is unknown unless given.
            stderr = math.nan if results["stderr"] else 0.0
            if f"{key}_stderr" in given:
                stderr = checks.number(f"{key}_stderr", given[f"{key}_stderr"])
            results |= {label: checks.number(key, value), f"{label}_stderr": stderr}
    return results


def _json_cases(path: Path) -> Iterator[tuple[int, Any, Mapping[str, Any]]]:
    text = read_text(path).strip("\x1a")
    entries = json.loads(text) if text.lstrip().startswith("[") else text.split("\n")
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, str) and not entry.strip():
            continue
        try:
            case = checks.lower_keys("the case", json.loads(entry) if isinstance(entry, str) else entry)
        except (ValueError, AttributeError, RecursionError):
            case = {}
        yield number, SystemParser(path.parent, case.get("system")).read, case


def _table_cases(path: str, options: Options) -> Iterator[tuple[int, Any, Mapping[str, Any]]]:
    frame = read_frame(path, options, results=True)
    columns = parameter_columns(frame.values, extra=(*FURTHER, "service_mean", "mean"))
    if "mean" not in columns:
        raise InputError(f"{path} lacks the column mean, the measured mean response time.")
    warn(*frame.notes, *look_alikes(frame.values, (*FURTHER, "service_mean", "mean")))
    for position, (number, row) in enumerate(frame.values.rename(columns=column_key).iterrows()):
        yield int(number), functools.partial(_scaled_system, columns, position, row.get("service_mean")), row.to_dict()


def _scaled_system(columns: dict[str, pd.Series], position: int, service_mean: Any) -> System:
    system = row_system(columns, position)
    scale = 1.0 if is_blank(service_mean) else checks.number("service_mean", service_mean, ends="(]")
    return in_other_time(system, scale)
