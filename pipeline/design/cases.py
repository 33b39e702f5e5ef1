"""Reading results from elsewhere: JSON Lines of systems, or a table of measurements."""

import dataclasses
import functools
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...models.common import checks
from ...models.common.checks import quantile_label
from ...models.common.documents import read_text
from ...models.common.errors import InputError
from ...models.measurements.frames import RESULT_COLUMN, read_frame
from ...models.measurements.options import Options
from ...models.measurements.readers.detection import open_source
from ...models.measurements.system_files import SystemParser
from ...models.systems.kinds import System
from ...models.systems.outcomes import SHARES
from ...models.systems.tables import (
    FURTHER,
    OPTIONAL,
    REQUIRED,
    column_key,
    is_blank,
    look_alikes,
    parameter_columns,
    row_system,
)
from ...models.systems.transforms import in_other_time
from ..common.terminal import warn
from .points import TEST, Point, as_table

MAX_CASES, MOST_NAMED = 20_000, 6
_READ = (*FURTHER, "service_mean", "mean")
Entry = tuple[int, Callable[[], System], Mapping[str, Any]]


class Case(NamedTuple):
    number: int  # of its row in the file
    system: System
    figures: dict[str, float]  # by their columns in `simulations.parquet`
    run: str | None  # the user's name for the simulation that it came from


class Cases(NamedTuple):
    cases: list[Case]
    notes: list[str]  # one for each reason why rows were left out

    @property
    def rows(self) -> pd.DataFrame:
        """Like those of ``simulations.parquet``, each a test run of its own."""
        points = (Point("cases", case.system, TEST, label=str(case.number)) for case in self.cases)
        rows = as_table(points).join(pd.DataFrame([case.figures for case in self.cases]))
        return rows.assign(run="case" + rows["label"], label="")


def read_cases(path: str, options: Options, variables: Collection[str] = ()) -> Cases:
    """A table's own columns that are among the ``variables`` become the systems' covariates."""
    has_systems = any(
        name.lower().startswith("system.")
        for name in open_source(path, dataclasses.replace(options, column="rho", header=True)).names
    )
    cases: list[Case] = []
    faults: dict[str, list[tuple[int, str]]] = defaultdict(list)
    entries = _json_cases(Path(path).expanduser()) if has_systems else _table_cases(path, options, variables)
    for number, build, values in entries:
        if len(cases) >= MAX_CASES:
            raise InputError(f"{path} has more cases than the limit of {MAX_CASES:,}.")
        try:
            run = None if is_blank(values.get("run")) else str(values["run"]).strip()
            cases.append(Case(number, build(), _figures(values), run))
        except InputError as error:
            faults[str(error).partition(", not ")[0]].append((number, str(error)))
    notes = [
        f"Left out {named_rows([number for number, _ in own])} of {Path(path).name}: {own[0][1]}"
        for own in faults.values()
    ]
    if not cases:
        raise InputError(f"{path} has no usable case. {notes[0] if notes else ''}")
    warn(*notes)
    return Cases(cases, notes)


def named_rows(numbers: Sequence[int]) -> str:
    words = [str(number) for number in numbers[:MOST_NAMED]]
    words += [f"{len(numbers) - MOST_NAMED:,} more"] if len(numbers) > MOST_NAMED else []
    return f"row{'s' * (len(numbers) > 1)} {checks.joined(words, 'and')}"


def _figures(values: Mapping[str, Any]) -> dict[str, float]:
    given = {key: value for key, value in values.items() if isinstance(value, list | dict) or not is_blank(value)}
    if "mean" not in given:
        raise InputError("mean is missing.")
    results = {
        "mean": checks.number("mean", given["mean"], ends="(]"),
        "stderr": checks.number("stderr", given.get("stderr", 0)),
    }
    for key, value in given.items():
        if key in SHARES or re.fullmatch(r"p\d\d?(\.\d+)?", key):
            label = key if key in SHARES else quantile_label(checks.number(key, float(key[1:]) / 100, 0, 1, "()"))
            # If the mean has noise then so has any other figure, by an amount that is unknown unless given.
            stderr = math.nan if results["stderr"] else 0.0
            if f"{key}_stderr" in given:
                stderr = checks.number(f"{key}_stderr", given[f"{key}_stderr"])
            results |= {
                label: checks.number(key, value, 0, 1 if key in SHARES else math.inf),
                f"{label}_stderr": stderr,
            }
    return results


def _json_cases(path: Path) -> Iterator[Entry]:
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


def _table_cases(path: str, options: Options, variables: Collection[str]) -> Iterator[Entry]:
    known = (*REQUIRED, *OPTIONAL, *_READ, "run")
    further = [name for name in map(column_key, variables) if not (name in known or RESULT_COLUMN.fullmatch(name))]
    frame, read = read_frame(path, options, True, further), (*_READ, *further)
    columns = parameter_columns(frame.values, extra=read)
    if "mean" not in columns:
        raise InputError(f"{path} lacks the column mean, the measured mean response time.")
    doubts = look_alikes(frame.values, read)
    unused = [
        checks.shown(name)
        for name, key in zip(frame.values, map(column_key, frame.values), strict=True)
        if key not in (*known, *further)
        and not (RESULT_COLUMN.fullmatch(key) or any(repr(name) in doubt for doubt in doubts))
    ]
    warn(*frame.notes, *doubts)
    if unused:
        warn(
            f"These columns are not used: {checks.first_few(unused, 12)}. Results go under mean, stderr, p99 and so "
            "on; a column of numbers is used if a formula or fit.search.variables names it."
        )
    # A column that is blank throughout counts as not given.
    needed = [name for name in (*REQUIRED, "service_mean") if name in columns and not columns[name].map(is_blank).all()]
    needed += [name for name in further if name in columns]
    for position, (number, row) in enumerate(frame.values.rename(columns=column_key).iterrows()):
        build = functools.partial(_scaled_system, columns, needed, position, frame.problems.get(number))
        yield int(number), build, row.to_dict()


def _scaled_system(columns: dict[str, pd.Series], needed: Sequence[str], position: int, problem: str | None) -> System:
    if problem:
        raise InputError(problem)
    for name in needed:
        is_closed = name == "rho" and "clients" in columns and not is_blank(columns["clients"].iloc[position])
        if is_blank(columns[name].iloc[position]) and not is_closed:
            raise InputError(f"{name} is missing.")
    service_mean = columns["service_mean"].iloc[position] if "service_mean" in columns else None
    scale = 1.0 if is_blank(service_mean) else checks.number("service_mean", service_mean, ends="(]")
    covariates = [(name, columns[name].iloc[position]) for name in needed if name not in (*REQUIRED, "service_mean")]
    system = row_system(columns, position)
    return in_other_time(dataclasses.replace(system, covariates=covariates) if covariates else system, scale)
