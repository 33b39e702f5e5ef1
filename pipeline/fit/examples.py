"""Simulated runs in the surrogate's coordinates, weighted by how well each pins its target down."""

from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.predictors.surrogates.anchors import anchors_of
from ...models.predictors.surrogates.features import Features
from ...models.systems.kinds import as_parallel
from ..design.points import system_of
from .committee import Examples
from .evaluation import simulated_levels

# No label counts as better than this relative error, which is about what the model itself can reach.
MEAN_FLOOR, QUANTILE_FLOOR = 4e-4, 1.5e-3
# Nor does any pin w closer than this, so that a few very sensitive rows cannot take over the fit.
W_FLOOR = 3e-3
# The stored quantiles are rounded to about this.
ROUNDING = 5e-5
RUNS_PER_BATCH = 100


@dataclass(frozen=True)
class RunExamples:
    family: str
    mean: Examples
    quantile: Examples
    shapes: dict[str, Array]


def learnable(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of parallel systems that no exact result answers."""
    parallel = rows["study"].isin(["axes", "laws", "shapes"])
    return rows[parallel & (rows["k"] > 1) & (rows["k"] <= 1024) & (rows["scv"] > 1e-6) & (rows["arrival_scv"] > 0)]


class ExampleStore:
    """Keeps each run's examples, since solving its queues is slow, and both adaptive rounds and the fit ask."""

    def __init__(self) -> None:
        self._by_run: dict[str, RunExamples] = {}

    def examples(self, rows: pd.DataFrame) -> list[RunExamples]:
        new = rows[~rows["run"].isin(self._by_run)].drop_duplicates(["run", "k"])
        batches = pd.factorize(new["run"])[0] // RUNS_PER_BATCH
        for found in joblib.Parallel()(joblib.delayed(_batch)(batch) for _, batch in new.groupby(batches)):
            self._by_run |= found
        return [self._by_run[run] for run in rows["run"].unique()]


def _batch(rows: pd.DataFrame) -> dict[str, RunExamples]:
    return {run: _one_run(own) for run, own in rows.groupby("run", sort=False)}


def _one_run(rows: pd.DataFrame) -> RunExamples:
    system = as_parallel(system_of(rows["system"].iloc[0]))
    anchors, unit, ks = anchors_of(system), system.service.mean, rows["k"].to_numpy(float)
    features, groups = Features(anchors, ks), np.full(len(ks), int(rows["run"].iloc[0][:15], 16))

    mean, noise = rows["mean"].to_numpy() / unit, (rows["stderr"] / rows["mean"]).to_numpy()
    delay, span = np.maximum(mean - anchors.real.mean, 1e-9), np.maximum(anchors.span(ks), 1e-9)
    w, per_error = np.log(anchors.delays(ks)[0] / delay) / span, mean / (delay * span)
    # Where the bounds all but meet, w is mostly noise; it has next to no weight, but must not be huge.
    weights = 1 / ((noise**2 + MEAN_FLOOR**2) * per_error**2 + W_FLOOR**2)
    means = Examples(features.for_mean(), np.clip(w, -2, 3), weights, groups, noise * per_error)

    levels = np.array(simulated_levels(rows))
    labels = [quantile_label(level) for level in levels]
    times, errors = (rows[names].to_numpy() / unit for names in (labels, [f"{label}_stderr" for label in labels]))
    log_ks, room = np.log(ks)[:, None], anchors.room(ks, levels)

    def dependence_within(slack: Array) -> tuple[Array, Array]:
        """The middle and half-width of the dependences that give a time within ``slack``; at an atom, a wide range."""
        most, least = (
            log_ks * (1 - anchors.exponent_of(times + side * slack, ks[:, None], levels)) for side in (-1, 1)
        )
        return (least + most) / 2, (most - least) / 2

    slack = np.hypot(errors, QUANTILE_FLOOR * times)
    (dependence, blur), (_, uncertainty) = (
        dependence_within(np.hypot(errors, ROUNDING * times)),
        dependence_within(slack),
    )
    variance = uncertainty**2 + (W_FLOOR * log_ks) ** 2 + (slack / np.maximum(times, 1e-12)) ** 2
    quantiles = Examples(
        features.for_quantiles(levels).astype(np.float32),
        np.minimum(dependence / room, 1).ravel(),
        (room**2 / variance).ravel(),
        np.repeat(groups, len(levels)),
        (blur / room).ravel(),
    )
    return RunExamples(
        rows["family"].iloc[0], means, quantiles, {"service": anchors.service_shape, "arrival": anchors.arrival_shape}
    )
