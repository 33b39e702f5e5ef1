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
from ...models.predictors.fitted import Ensemble, Polynomial, Process
from ...models.predictors.surrogates.sweep import (
    ANGLE_FLOOR,
    MEAN_FLOOR,
    QUANTILE_FLOOR,
    Guess,
    SweepSurrogate,
    angle_of,
)
from ...models.systems import parameters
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
    """``ranges`` are those that a design was drawn from; other axes end at the training points."""
    simulations = simulations[simulations["mean"].notna()]
    if not can_fit(simulations):
        return []
    note("Fitting the sweep's surrogate.")
    swept, names = swept_rows(simulations)
    rows = measured_rows(swept, TRAIN).drop_duplicates(["run", "k"])
    rows = rows.sample(MOST_ROWS, random_state=seed % 2**32).sort_index() if len(rows) > MOST_ROWS else rows
    if (swept["study"] == RESULTS).any():
        ranges = _values(swept, names)
    blank = _blank(rows, names, ranges)
    guesses = dict(over_rows(functools.partial(_guesses, blank), rows))
    if len(guesses) < len(rows):
        warn(f"{len(rows) - len(guesses):,} rows differ in more than {', '.join(names)}, and do not train.")
        rows = rows.loc[list(guesses)]
    first, weights, features = (np.array(part) for part in list(zip(*guesses.values(), strict=True))[:3])

    labels = list(map(quantile_label, blank.levels))
    times = np.maximum(rows[["mean", *labels]].to_numpy(), 1e-6 * rows[["mean"]].to_numpy())
    noise = np.hypot(rows[["stderr", *(f"{label}_stderr" for label in labels)]].to_numpy() / times, NOISE_FLOOR)
    # Results from elsewhere may state no error for a quantile, and the regressor then learns their scatter.
    noise = np.nan_to_num(noise, nan=NOISE_FLOOR if blank.is_of_results else 1, posinf=1)
    targets, runs = np.log(times / first) / weights, pd.factorize(rows["run"])[0]
    columns = [
        Column(features[:, place], own, noise[:, place] / weights[:, place], weights[:, place], runs).only(
            ~np.isnan(own)
        )
        for place, own in enumerate(targets.T)
    ]
    tried = compared(columns[0], seed) if kind == "auto" else ()
    kind = next((each.regressor for each in tried if each.chosen), kind)
    floors = [MEAN_FLOOR, *[QUANTILE_FLOOR] * len(labels)]
    pool = joblib.Parallel(1 if len(columns) == 1 or targets.size < PARALLEL_TARGETS else None)
    learnt = pool(joblib.delayed(learn)(kind, *each, seed) for each in zip(columns, floors, strict=True))
    regressors, (mean, *tails) = zip(*learnt, strict=True)
    return [
        dataclasses.replace(
            blank,
            processes=[each for each in regressors if isinstance(each, Process)],
            polynomials=tuple(each for each in regressors if isinstance(each, Polynomial)),
            ensembles=tuple(each for each in regressors if isinstance(each, Ensemble)),
            tried=tried,
            shares=_shares(rows, list(guesses.values()), seed) or None,
            margin=mean,
            quantile_margins=[list(pair) for pair in zip(blank.levels, tails, strict=True)],
        )
    ]


def _shares(rows: pd.DataFrame, guesses: Sequence[Guess], seed: int) -> dict[str, tuple[Process, float]]:
    """A Gaussian process for each of ``timed_out`` and ``hedged`` that every row has."""
    found = {}
    for name in guesses[0].shares:
        if name in rows and rows[name].notna().all() and all(name in each.shares for each in guesses):
            shares, errors = rows[name].to_numpy(), rows[f"{name}_stderr"].to_numpy()
            noise = np.hypot((angle_of(shares + errors) - angle_of(shares - errors)) / 2, NOISE_FLOOR)
            features = np.array([each.share_features(name) for each in guesses])
            column = Column(features, angle_of(shares), noise, np.ones(len(rows)), pd.factorize(rows["run"])[0])
            process, margin = learn("gaussian_process", column, ANGLE_FLOOR, seed)
            assert isinstance(process, Process)
            found[name] = process, margin
    return found


def _values(rows: pd.DataFrame, names: Sequence[str]) -> dict[str, list[float]]:
    systems = [system_of(text, k) for text, k in zip(rows["system"], rows["k"], strict=True)]
    return {name: [parameters.value_of(system, name) for system in systems] for name in names}


def _blank(rows: pd.DataFrame, names: Sequence[str], ranges: Mapping[str, Sequence[float]]) -> SweepSurrogate:
    values, box = _values(rows, names), {}
    for name, seen in values.items():
        ends = [*seen, *ranges.get(name, ())]
        box[name] = float(f"{min(ends):.10g}"), float(f"{max(ends):.10g}")
    return SweepSurrogate(
        base=system_of(rows["system"].iloc[0], rows["k"].iloc[0]).to_mapping(),
        is_of_results=bool((rows["study"] == RESULTS).any()),
        box=box,
        levels=list(simulated_levels(rows)),
        families=sorted({round(value) for value in values.get(parameters.FAMILY, ())}),
        highest_load=max([float(rows["rho"].max()), *box.get("rho", ())]),
    )


def _guesses(blank: SweepSurrogate, rows: pd.DataFrame) -> list[tuple[int, Guess]]:
    found = []
    for label, text, k in rows[["system", "k"]].itertuples():
        system = system_of(text, k)
        with contextlib.suppress(NotCoveredError):
            found.append((label, blank.guess(system, blank.place_of(system))))
    return found
