"""Fitting the surrogate of a sweep, over whatever numbers its design varied."""

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Mapping, Sequence

import joblib
import numpy as np
import pandas as pd
from scipy import linalg

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.predictors.fitted import Process
from ...models.predictors.surrogates.regressors import process_factor
from ...models.predictors.surrogates.sweep import MEAN_FLOOR, QUANTILE_FLOOR, Guess, SweepSurrogate
from ...models.systems import parameters
from ..common.terminal import note, warn
from ..design.points import QUEUE, SWEEP, TRAIN, system_of, variability_of
from .evaluation import measured_rows, over_rows, simulated_levels
from .gaussian_process import fit_process
from .margins import COVERAGE

FEWEST_RUNS, FEWEST_RUNS_FOR_AN_AXIS = 5, 3
MOST_ROWS, MOST_TUNED = 1_200, 300
NOISE_FLOOR = 2e-4
# Errors with one run left out are a little small, since the kernel was tuned on that run too.
LEFT_OUT_SAFETY, LEAST_MARGIN = 1.3, 2.0


def swept_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows of a design or of its results that the surrogate is for, and the axes that tell them apart."""
    rows = table[table["task"] == QUEUE]
    if (rows["study"] == SWEEP).any():
        rows = rows[rows["study"] == SWEEP]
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


def fit_sweep(simulations: pd.DataFrame, ranges: Mapping[str, Sequence[float]], seed: int) -> list[SweepSurrogate]:
    """``ranges`` are those that a design was drawn from; other axes end at the training points."""
    simulations = simulations[simulations["mean"].notna()]
    if not can_fit(simulations):
        return []
    note("Fitting the sweep's surrogate.")
    swept, names = swept_rows(simulations)
    rows = measured_rows(swept, TRAIN).drop_duplicates(["run", "k"])
    rows = rows.sample(MOST_ROWS, random_state=seed % 2**32).sort_index() if len(rows) > MOST_ROWS else rows
    blank = _blank(rows, names, ranges)
    guesses = dict(over_rows(functools.partial(_guesses, blank), rows))
    if len(guesses) < len(rows):
        warn(f"{len(rows) - len(guesses):,} rows differ in more than {', '.join(names)}, and do not train.")
        rows = rows.loc[list(guesses)]
    first, weights, features = (np.array(part) for part in zip(*guesses.values(), strict=True))

    labels = list(map(quantile_label, blank.levels))
    times = np.maximum(rows[["mean", *labels]].to_numpy(), 1e-6 * rows[["mean"]].to_numpy())
    noise = np.hypot(rows[["stderr", *(f"{label}_stderr" for label in labels)]].to_numpy() / times, NOISE_FLOOR)
    targets, errors = np.log(times / first) / weights, np.nan_to_num(noise, nan=1, posinf=1) / weights
    processes = joblib.Parallel()(
        joblib.delayed(_fit_column)(features[:, column], targets[:, column], errors[:, column], seed)
        for column in range(1 + len(labels))
    )
    runs, floors = pd.factorize(rows["run"])[0], [MEAN_FLOOR, *[QUANTILE_FLOOR] * len(labels)]
    mean, *tails = (
        _left_out_margin(process, runs, floor / weights[:, column])
        for column, (process, floor) in enumerate(zip(processes, floors, strict=True))
    )
    pairs = [list(pair) for pair in zip(blank.levels, tails, strict=True)]
    return [dataclasses.replace(blank, processes=processes, margin=mean, quantile_margins=pairs)]


def _blank(rows: pd.DataFrame, names: Sequence[str], ranges: Mapping[str, Sequence[float]]) -> SweepSurrogate:
    systems = [system_of(text, k) for text, k in zip(rows["system"], rows["k"], strict=True)]
    values = {name: [parameters.value_of(system, name) for system in systems] for name in names}
    box = {}
    for name, seen in values.items():
        ends = [*seen, *ranges.get(name, ())]
        box[name] = float(f"{min(ends):.10g}"), float(f"{max(ends):.10g}")
    return SweepSurrogate(
        base=systems[0].to_mapping(),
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


def _fit_column(features: Array, targets: Array, errors: Array, seed: int) -> Process:
    offset = float(np.median(targets))
    process = fit_process(features, targets - offset, errors, seed, MOST_TUNED)
    process.offset = offset
    return process


def _left_out_margin(process: Process, runs: np.ndarray, floors: Array) -> float:
    """The margin that covers 95% of the training points, each predicted without its own run.

    It stands where a design has too few validation runs to set one.
    """
    precision = linalg.cho_solve((process_factor(process), True), np.eye(len(runs)))
    weights, scores = process.weights / process.variance, np.empty(len(runs))
    for run in range(runs.max() + 1):
        own = np.flatnonzero(runs == run)
        covariance = np.linalg.inv(precision[np.ix_(own, own)])
        noise = process.noise[own]
        misses = np.sqrt(np.maximum((covariance @ weights[own]) ** 2 - 1.96**2 * noise, 0))
        scores[own] = misses / np.sqrt(np.maximum(np.diag(covariance) - noise, 0) + floors[own] ** 2)
    level = min(math.ceil((runs.max() + 2) * COVERAGE) / (runs.max() + 1), 1)
    return max(LEFT_OUT_SAFETY * float(np.quantile(scores, level)), LEAST_MARGIN)
