"""Fitting the predictors of one network."""

import dataclasses
import json

import joblib
import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.predictors.fitted import HeavyTable, LightTable
from ...models.predictors.graph_match import has_identical_stations
from ...models.predictors.papers import network_constants as predictors
from ...models.predictors.protocol import Predictor
from ...models.predictors.surrogates.network import NetworkSurrogate
from ...models.systems.networks import as_network
from ..design.network import RECIPE_LAWS
from ..design.points import BROWNIAN, LIGHT, QUEUE, TRAIN, system_of
from .evaluation import simulated_levels
from .gaussian_process import fit_process
from .regressions import regress, summary

FEWEST_RUNS = 30
NOISE_FLOOR, NOISE_NEIGHBOURS = 3e-4, 12


def fit_network(simulations: pd.DataFrame, seed: int) -> list[Predictor]:
    """Whichever of the A/B/C interpolations, the Brownian model and the surrogate apply."""
    rows = simulations[(simulations["study"] == "network") & (simulations["split"] == TRAIN)]
    levels = simulated_levels(rows)
    if rows.empty or not levels or rows.loc[rows["task"] != QUEUE, "mean"].isna().any():
        return []
    columns = ["mean", *map(quantile_label, levels)]
    lights = rows[rows["task"] == LIGHT]
    reference = lights[lights["label"] == "reference"]
    table = (lights[lights["label"] == "table"] if (lights["label"] == "table").any() else reference).sort_values("scv")
    light = LightTable(
        scv=table["scv"].to_numpy(),
        # A law with mass at zero can give a quantile of zero, and the table is interpolated in logs.
        times=np.maximum(table[columns].to_numpy(), 1e-12),
        derivative=table["derivative"].to_numpy(),
    )
    mapping = json.loads(reference["system"].iloc[0])
    identical = has_identical_stations(as_network(system_of(reference["system"].iloc[0])))
    brownian = predictors.NetworkBrownian(mapping, list(levels), light, _heavy_table(rows, columns, identical))
    fitted: list[Predictor] = [brownian]
    if identical:
        fitted += _fit_abc(rows, brownian)
    queues = rows[(rows["task"] == QUEUE) & rows["mean"].notna()]
    if len(queues) >= FEWEST_RUNS:
        fitted.append(_fit_surrogate(queues, columns, brownian, seed))
    return fitted


def heavy_traffic_rows(simulations: pd.DataFrame) -> pd.DataFrame:
    """The Brownian rows, with the ``scale`` that turns their times into heavy-traffic constants."""
    rows = simulations[simulations["task"] == BROWNIAN]
    rows = rows.assign(scale=[predictors.brownian_scale(as_network(system_of(text))) or 1.0 for text in rows["system"]])
    return rows.assign(constant=rows["mean"] / rows["scale"], constant_stderr=rows["stderr"] / rows["scale"])


def _heavy_table(simulations: pd.DataFrame, columns: list[str], identical: bool) -> HeavyTable:
    rows = (
        heavy_traffic_rows(simulations).round({"rho": 9}).sort_values(["beta"] if identical else ["rho", "arrival_scv"])
    )
    times = rows[columns].to_numpy() / rows[["scale"]].to_numpy()
    if identical:
        return HeavyTable(beta=rows["beta"].to_numpy(), times=times)
    loads, arrivals = np.array(rows["rho"].unique()), np.array(rows["arrival_scv"].unique())
    return HeavyTable(rho=loads, arrival_scv=arrivals, times=times.reshape(len(loads), len(arrivals), -1))


def _fit_abc(rows: pd.DataFrame, brownian: predictors.NetworkBrownian) -> list[Predictor]:
    heavy = heavy_traffic_rows(rows)
    design = np.vander(heavy["beta"].to_numpy(), 3, increasing=True)
    fitted = summary(regress(design, heavy["constant"].to_numpy(), heavy["constant_stderr"].to_numpy(), weighted=False))

    # The paper's conjecture: under Poisson arrivals the heavy-traffic limit equals the light-traffic
    # derivative. Its three services stand for β = 1, 1/2 and (nearly) 0.
    recipe = rows[rows["task"] == LIGHT].set_index("label").loc[list(RECIPE_LAWS)]
    to_coefficients = np.linalg.inv(np.vander([1, 0.5, 0], 3, increasing=True)) * (2 / (1 + recipe["scv"].to_numpy()))
    coefficients = to_coefficients @ recipe["derivative"].to_numpy()
    stderr = np.linalg.norm(to_coefficients * recipe["derivative_stderr"].to_numpy(), axis=1)
    shared = brownian.network, brownian.levels, brownian.light
    return [
        predictors.NetworkAbc(*shared, fitted.coefficients, fitted.stderr),
        predictors.NetworkAbcFirstOrder(*shared, fitted.coefficients, fitted.stderr),
        predictors.NetworkAbcRecipe(*shared, coefficients.tolist(), stderr.tolist()),
    ]


def _fit_surrogate(
    rows: pd.DataFrame, columns: list[str], brownian: predictors.NetworkBrownian, seed: int
) -> Predictor:
    blank = NetworkSurrogate(**brownian.state(), ranges=dict(predictors.DOMAIN))
    anchors = [blank.anchor(as_network(system_of(text))) for text in rows["system"]]
    guesses, weights = np.array([each.times for each in anchors]), np.array([each.weights for each in anchors])
    features = np.array([each.features for each in anchors])
    times = np.maximum(rows[columns].to_numpy(), 1e-12)
    noise = np.hypot(rows[["stderr", *(f"{name}_stderr" for name in columns[1:])]].to_numpy() / times, NOISE_FLOOR)
    # A run that missed the long episodes has both a low quantile and a small error, and must not weigh more for it.
    for column in range(1, len(columns)):
        noise[:, column] = _among_neighbours(noise[:, column], features[:, column])
    targets, errors = np.log(times / guesses) / weights, noise / weights
    processes = joblib.Parallel()(
        joblib.delayed(fit_process)(features[:, column], targets[:, column], errors[:, column], seed)
        for column in range(len(columns))
    )
    return dataclasses.replace(blank, processes=processes)


def _among_neighbours(noise: Array, features: Array) -> Array:
    """Each point's noise as the geometric mean over its nearest points."""
    return np.exp(KNeighborsRegressor(NOISE_NEIGHBOURS).fit(features, np.log(noise)).predict(features))
