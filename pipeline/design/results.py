"""``design=results``: someone else's results as a table of simulations, with its held-out part fixed."""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...models.common.errors import InputError
from ...models.measurements.options import Options
from ...models.systems.parameters import axes_of
from ..common.terminal import warn
from ..config.schema import Design
from .cases import Case, named_rows, read_cases
from .points import (
    FEWEST_VALIDATION_RUNS,
    RESULTS,
    TEST,
    TRAIN,
    VALIDATION,
    Point,
    as_table,
    digest,
    fewest_tests,
    system_text,
    variability_of,
)
from .sweep import table_axes

FEWEST_TRAINING_QUANTILES = 5


def results_table(design: Design, seed: int, variables: Collection[str]) -> pd.DataFrame:
    assert design.table
    cases = _merged(read_cases(design.table, Options.checked(design.reading), variables).cases)
    if len({frozenset(axes_of(case.system)) for case in cases}) > 1:
        raise InputError(f"{design.table} mixes systems of different stations; fit each from a file of its own.")
    rows = as_table(Point(RESULTS, case.system, TRAIN, label=str(case.number)) for case in cases)
    rows["run"] = _runs(cases, rows)
    rows["split"] = rows["run"].map(_splits(rows["run"].unique().tolist(), design, seed))
    rows["label"] = json.dumps(table_axes([case.system for case in cases], variability_of(rows)))
    figures = _with_enough(pd.DataFrame([case.figures for case in cases]), rows["split"] == TRAIN, cases)
    return rows.join(figures).assign(converged=True, warnings="", error="", tasks=0, seconds=0.0)


def _merged(cases: Sequence[Case]) -> list[Case]:
    """One case for each system, so that none can both train and test."""
    by_system: dict[str, dict[str, Case]] = defaultdict(dict)
    copies = []
    for case in cases:
        own, figures = by_system[system_text(case.system)], repr(case.figures)
        copies += [case.number] if figures in own else []
        own.setdefault(figures, case)
    if copies:
        warn(f"Left out {named_rows(copies)}: a copy of an earlier row is no new result.")
    if repeats := sorted(case.number for own in by_system.values() for case in list(own.values())[1:]):
        warn(f"The system of {named_rows(repeats)} is that of an earlier row, so their results are averaged.")
    return [_averaged(list(own.values())) for own in by_system.values()]


def _averaged(cases: Sequence[Case]) -> Case:
    if len(cases) == 1:
        return cases[0]
    table = pd.DataFrame([case.figures for case in cases])
    figures: dict[str, float] = {}
    for name in (name for name in table if not name.endswith("stderr")):
        error, values = "stderr" if name == "mean" else f"{name}_stderr", table[name].dropna()
        stated = math.sqrt((table[error] ** 2).mean() / len(values))
        figures |= {name: values.mean(), error: stated if stated > 0 or len(values) < 2 else values.sem()}
    return cases[0]._replace(figures=figures)


def _runs(cases: Sequence[Case], rows: pd.DataFrame) -> pd.Series:
    """Each row is a run of its own, unless the file says which rows came from one."""
    named = pd.Series([digest(case.run)[:16] if case.run else None for case in cases]).fillna(rows["run"])
    if pd.concat([named, rows["k"]], axis=1).duplicated().any():
        warn("The column run is not used, since rows of one run must differ in k; each row counts as a run.")
        return rows["run"]
    return named


def _splits(runs: list[str], design: Design, seed: int) -> dict[str, str]:
    """In exact shares, by a hash of each run, so that few of them move when the file grows."""
    tested, validating = (round(share * len(runs)) for share in (design.held_out, design.validation))
    tested = max(tested, fewest_tests(len(runs), design.held_out))
    # Too few to set an interval had better train.
    validating = validating if validating >= FEWEST_VALIDATION_RUNS else 0
    splits = [TEST] * tested + [VALIDATION] * validating + [TRAIN] * len(runs)
    return dict(zip(sorted(runs, key=lambda run: digest("split", seed, run)), splits, strict=False))


def _with_enough(figures: pd.DataFrame, is_training: pd.Series, cases: Sequence[Case]) -> pd.DataFrame:
    """Without any quantile that too few rows have."""
    for name in [name for name in figures if name != "mean" and not name.endswith("stderr")]:
        if not (missing := [cases[row].number for row in np.flatnonzero(figures[name].isna()).tolist()]):
            continue
        if figures.loc[is_training, name].count() < FEWEST_TRAINING_QUANTILES:
            warn(f"{name} is not fitted, since only {figures[name].count()} of the rows have it.")
            figures = figures.drop(columns=[name, f"{name}_stderr"])
        else:
            warn(f"{name} is missing in {named_rows(missing)}, so it is fitted on the others.")
    return figures
