"""Fitting the predictors of one network."""

import dataclasses
import json
from collections.abc import Sequence

import joblib
import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.predictors.figures import stderr_column
from ...models.predictors.fitted import HeavyTable, LightTable
from ...models.predictors.graph_match import has_identical_stations
from ...models.predictors.papers import network_constants as predictors
from ...models.predictors.predictions import MEAN
from ...models.predictors.protocol import Predictor
from ...models.predictors.surrogates.corrections import Guess
from ...models.predictors.surrogates.network import NetworkSurrogate
from ...models.systems.kinds import as_network
from ..design.points import BROWNIAN, LIGHT, QUEUE, TRAIN, system_of
from .coefficient_errors import Covariance, linear_regression
from .evaluation import simulated_levels
from .gaussian_process import fit_process
from .learners import Column
from .regressions import regress

FEWEST_RUNS = 30
NOISE_FLOOR, NOISE_NEIGHBOURS = 3e-4, 12
# Every A, B and C that add up to 1: a fixed part, and a column for each of the two free numbers.
ABC_FIXED, ABC_FREE = np.array([0.0, 0, 1]), np.array([[1.0, 0], [0, 1], [-1, -1]])
MANY = 10**6  # degrees of freedom, of an error that is known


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


def abc_design(beta: Array) -> Array:
    return np.vander(beta, 3, increasing=True)


def fit_quadratic(heavy: pd.DataFrame) -> tuple[Array, Covariance]:
    """A, B and C through the Brownian limits. At β = 1 the stations wait as one queue, so A + B + C = 1 exactly."""
    heavy = heavy[heavy["beta"] < 1]
    design = abc_design(heavy["beta"].to_numpy())
    results = regress(design @ ABC_FREE, heavy["constant"].to_numpy() - design @ ABC_FIXED, np.ones(len(heavy)))
    covariance = Covariance(ABC_FREE @ results.cov_params() @ ABC_FREE.T, int(results.df_resid))
    return ABC_FIXED + ABC_FREE @ results.params, covariance


def _fit_abc(rows: pd.DataFrame, brownian: predictors.NetworkBrownian) -> list[Predictor]:
    fitted = linear_regression(*fit_quadratic(heavy_traffic_rows(rows)))

    recipe = rows[rows["task"] == LIGHT].set_index("label").loc[list(predictors.RECIPE_LAWS)].query("scv > 0")
    coefficients, covariance = predictors.recipe(recipe["derivative"], recipe["derivative_stderr"])
    conjectured = linear_regression(coefficients, Covariance(covariance, MANY))
    shared = brownian.network, brownian.levels, brownian.light
    return [
        predictors.NetworkAbc(*shared, fitted),
        predictors.NetworkAbcFirstOrder(*shared, fitted),
        predictors.NetworkAbcRecipe(*shared, conjectured),
    ]


def _fit_surrogate(
    rows: pd.DataFrame, columns: list[str], brownian: predictors.NetworkBrownian, seed: int
) -> Predictor:
    blank = NetworkSurrogate(**brownian.state(), ranges=dict(predictors.DOMAIN))
    guesses = [blank.anchor(as_network(system_of(text))).guesses for text in rows["system"]]
    # A list, since scikit-learn's own use of joblib would close the pool in the middle of handing out the work.
    trained = [_column(rows, *pair) for pair in zip(columns, zip(*guesses, strict=True), strict=True)]
    processes = joblib.Parallel()(
        joblib.delayed(fit_process)(each.features, each.targets, each.noise, seed) for each in trained
    )
    return dataclasses.replace(blank, processes=processes)


def _column(rows: pd.DataFrame, figure: str, guesses: Sequence[Guess]) -> Column:
    times = np.maximum(rows[figure].to_numpy(), 1e-12)
    noise = np.hypot(rows[stderr_column(figure)].to_numpy() / times, NOISE_FLOOR)
    if figure != MEAN:
        # A run that missed the long episodes has both a low quantile and a small error, and must not weigh more for it.
        noise = _among_neighbours(noise, np.array([each.features for each in guesses]))
    return Column.of(guesses, np.log(times), noise, rows["run"].to_numpy())


def _among_neighbours(noise: Array, features: Array) -> Array:
    """Each point's noise as the geometric mean over its nearest points."""
    return np.exp(KNeighborsRegressor(NOISE_NEIGHBOURS).fit(features, np.log(noise)).predict(features))
