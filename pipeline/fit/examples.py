"""Simulated runs in the surrogate's coordinates, weighted by how well each pins its target down."""

from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

from ...models.calibration import quantile_label
from ...models.predictors.anchors import anchors_of
from ...models.shapes import Array
from ...models.systems import ForkJoin
from ..design.points import system_of
from ..evaluation import simulated_levels
from .committee import Examples

# No label counts as better than this relative error, which is about what the model itself can reach.
MEAN_FLOOR, QUANTILE_FLOOR = 7e-4, 4e-3
# Nor does any pin w closer than this, so that a few very sensitive rows cannot take over the fit.
W_FLOOR = 1.5e-3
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


def run_examples(rows: pd.DataFrame) -> list[RunExamples]:
    rows = rows.drop_duplicates(["run", "k"])
    batches = pd.factorize(rows["run"])[0] // RUNS_PER_BATCH
    results = joblib.Parallel()(joblib.delayed(_batch)(batch) for _, batch in rows.groupby(batches))
    return [examples for batch in results for examples in batch]


def _batch(rows: pd.DataFrame) -> list[RunExamples]:
    return [_one_run(run) for _, run in rows.groupby("run", sort=False)]


def _one_run(rows: pd.DataFrame) -> RunExamples:
    system = system_of(rows["system"].iloc[0])
    assert isinstance(system, ForkJoin)
    anchors, unit, ks = anchors_of(system), system.service.mean, rows["k"].to_numpy(float)
    groups = np.full(len(ks), int(rows["run"].iloc[0][:15], 16))

    mean, noise = (rows["mean"].to_numpy() / unit, np.hypot(rows["stderr"] / rows["mean"], MEAN_FLOOR).to_numpy())
    delay, span = np.maximum(mean - anchors.real.mean, 1e-9), np.maximum(anchors.span(ks), 1e-9)
    w = np.log(anchors.delays(ks)[0] / delay) / span
    doubt = noise * mean / (delay * span)
    # Where the bounds all but meet, w is mostly noise; it has next to no weight, but must not be huge.
    means = Examples(anchors.mean_features(ks), np.clip(w, -2, 3), 1 / (doubt**2 + W_FLOOR**2), groups)

    levels = np.array(simulated_levels(rows))
    labels = [quantile_label(level) for level in levels]
    times, errors = (
        rows[names].to_numpy().ravel() / unit for names in (labels, [f"{label}_stderr" for label in labels])
    )
    # Every w that gives a time within the noise is as good as another, which at an atom is a wide range.
    slack = np.hypot(errors, QUANTILE_FLOOR * times)
    low, high = (
        anchors.exponent_of(times + side * slack, np.repeat(ks, len(levels)), np.tile(levels, len(ks)))
        for side in (-1, 1)
    )
    weights = 1 / ((high - low) ** 2 / 4 + (2 * W_FLOOR) ** 2 + (slack / times / np.log(ks).repeat(len(levels))) ** 2)
    quantiles = Examples(
        anchors.quantile_features(ks, levels), (low + high) / 2, weights, np.repeat(groups, len(levels))
    )
    return RunExamples(
        rows["family"].iloc[0], means, quantiles, {"service": anchors.service_shape, "arrival": anchors.arrival_shape}
    )
