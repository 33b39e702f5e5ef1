"""Fitting the surrogate of a sweep, over whatever numbers its design varied."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence

import joblib
import numpy as np
import pandas as pd

from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.predictors.figures import stderr_column
from ...models.predictors.predictions import MEAN
from ...models.predictors.surrogates.corrections import angle_of
from ...models.predictors.surrogates.sweep import Guesses, SweepSurrogate, floor_of
from ...models.predictors.swept import Swept
from ...models.systems import parameters
from ...models.systems.outcomes import OUTCOMES, SHARES
from ..common.terminal import note, warn
from ..design.points import QUEUE, RESULTS, SWEEP, TRAIN, system_of, variability_of
from .evaluation import measured_rows, over_rows, simulated_levels
from .learners import Column, compared, learn

FEWEST_RUNS, FEWEST_RUNS_FOR_AN_AXIS = 5, 3
MOST_ROWS = 1_200
NOISE_FLOOR = 2e-4
PARALLEL_TARGETS = 200  # fewer are learnt before a pool of workers has started


def swept_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows of a design or of its results that the surrogate is for, and the axes that tell them apart."""
    rows = table[table["task"] == QUEUE]
    if (is_swept := rows["study"].isin([SWEEP, RESULTS])).any():
        rows = rows[is_swept]
        return rows, json.loads(rows["label"].iloc[0])
    rows = rows[rows["study"] == "axes"]
    variability = variability_of(rows)
    # With constant service, β is 1 whatever was asked for.
    rows = rows[rows["scv"] > 0] if variability == "beta" else rows
    names = [name for name in ("k", "rho", "scv", variability, parameters.FAMILY) if _distinct(rows[name]) > 1]
    return rows, list(dict.fromkeys([*names, "rho"]))


def _distinct(values: pd.Series) -> int:
    return (values if values.name == parameters.FAMILY else values.round(9)).nunique()


def can_fit(table: pd.DataFrame) -> bool:
    rows, names = swept_rows(table)
    training = rows[rows["split"] == TRAIN].drop_duplicates(["run", "k"])
    return len(training) >= FEWEST_RUNS and training["run"].nunique() >= min(FEWEST_RUNS_FOR_AN_AXIS * len(names), 12)


def fit_sweep(
    simulations: pd.DataFrame, ranges: Mapping[str, Sequence[float]], kind: str, seed: int
) -> list[SweepSurrogate]:
    simulations = simulations[simulations["mean"].notna()]
    if not can_fit(simulations):
        return []
    note("Fitting the sweep's surrogate.")
    swept, names = swept_rows(simulations)
    rows = measured_rows(swept, TRAIN).drop_duplicates(["run", "k"])
    rows = rows.sample(MOST_ROWS, random_state=seed % 2**32).sort_index() if len(rows) > MOST_ROWS else rows
    own_systems = swept_systems(swept, names, ranges)
    levels, is_of_results = list(simulated_levels(rows)), bool((rows["study"] == RESULTS).any())
    blank = SweepSurrogate(**dataclasses.asdict(own_systems), levels=levels, is_of_results=is_of_results)
    guesses = dict(over_rows(functools.partial(_guesses, blank), rows))
    if len(guesses) < len(rows):
        warn(f"{len(rows) - len(guesses):,} rows differ in more than {', '.join(names)}, and do not train.")
        rows = rows.loc[list(guesses)]
    own = list(guesses.values())
    shares = [name for name in OUTCOMES if name in rows and all(name in each.rough for each in own)]
    columns = {figure: _columns(figure, rows, own, blank.is_of_results) for figure in (*blank.times, *shares)}
    tried = compared(columns[MEAN][0], seed) if kind == "auto" else ()
    kind = next((each.regressor for each in tried if each.chosen), kind)
    pool = joblib.Parallel(1 if len(columns) == 1 or len(columns) * len(rows) < PARALLEL_TARGETS else None)
    found = pool(joblib.delayed(learn)(kind, *pair, floor_of(figure), seed) for figure, pair in columns.items())
    learnt, margins = (dict(zip(columns, each, strict=True)) for each in zip(*found, strict=True))
    return [
        dataclasses.replace(
            blank,
            figures=learnt,
            tried=tried,
            margin=margins[MEAN],
            quantile_margins=[[level, margins[quantile_label(level)]] for level in blank.levels],
            outcome_margins={name: margins[name] for name in shares},
        )
    ]


def _columns(figure: str, rows: pd.DataFrame, guesses: Sequence[Guesses], is_of_results: bool) -> tuple[Column, Column]:
    """For the correction to the rough model, and for a plain process."""
    values, errors = rows[figure].to_numpy(), rows[stderr_column(figure)].to_numpy()
    if figure in SHARES:
        observed, noise = angle_of(values), (angle_of(values + errors) - angle_of(values - errors)) / 2
    else:
        times = values if figure in OUTCOMES else np.maximum(values, 1e-6 * rows[MEAN].to_numpy())
        observed, noise = np.log(times), errors / times
    # Results from elsewhere may state no error for a figure, and the regressor then learns their scatter.
    noise = np.nan_to_num(np.hypot(noise, NOISE_FLOOR), nan=NOISE_FLOOR if is_of_results else 1, posinf=1)
    runs, is_known = pd.factorize(rows["run"])[0], ~np.isnan(observed)
    corrected = Column.of([each.rough[figure] for each in guesses], observed, noise, runs)
    plain = Column.of([each.plain[figure] for each in guesses], observed, noise, runs)
    return corrected.only(is_known), plain.only(is_known)


def _values(rows: pd.DataFrame, names: Sequence[str]) -> dict[str, list[float]]:
    systems = [system_of(text, k) for text, k in zip(rows["system"], rows["k"], strict=True)]
    return {name: [parameters.value_of(system, name) for system in systems] for name in names}


def swept_systems(swept: pd.DataFrame, names: Sequence[str], ranges: Mapping[str, Sequence[float]]) -> Swept:
    """``ranges`` are those that a design was drawn from. Other axes end at the training rows, or at any result."""
    rows = swept[swept["split"] == TRAIN].drop_duplicates(["run", "k"])
    values, box = _values(rows, names), {}
    ranges = _values(swept, names) if (swept["study"] == RESULTS).any() else ranges
    for name, seen in values.items():
        ends = [*seen, *ranges.get(name, ())]
        box[name] = float(f"{min(ends):.10g}"), float(f"{max(ends):.10g}")
    return Swept(
        base=system_of(rows["system"].iloc[0], rows["k"].iloc[0]).to_mapping(),
        box=box,
        families=sorted({round(value) for value in values.get(parameters.FAMILY, ())}),
        highest_load=max([float(rows["rho"].max()), *box.get("rho", ())]),
    )


def _guesses(blank: SweepSurrogate, rows: pd.DataFrame) -> list[tuple[int, Guesses]]:
    found = []
    for label, text, k in rows[["system", "k"]].itertuples():
        system = system_of(text, k)
        with contextlib.suppress(NotCoveredError):
            found.append((label, blank.guesses(system, blank.swept.place_of(system))))
    return found
