"""A calibrated network's graph, its A, B and C by each method, and its light-traffic limits."""

from collections.abc import Mapping

import pandas as pd

from ...models.common.errors import NotCoveredError
from ...models.predictors.graph_match import matching_network
from ...models.predictors.papers.network_constants import (
    PUBLISHED_ABC,
    NetworkAbc,
    NetworkAbcRecipe,
    NetworkBrownian,
    NetworkPredictor,
    papers_network,
)
from ...models.predictors.protocol import Predictor
from ..design.points import LIGHT
from .records import Constants, LightLimit, NetworkSummary, StationSummary

# Varma and Makowski's figures for their seven-station network, as published: T(0) and its derivative.
PUBLISHED_LIGHT = {"deterministic": (4, 0.53), "exponential": (5.05, 4.35), "h2_99.5": (6.14, 347.05)}
METHODS = {NetworkAbc.name: "regression on heavy-traffic limits", NetworkAbcRecipe.name: "light-traffic derivatives"}


def is_the_papers_network(predictor: NetworkPredictor) -> bool:
    try:
        matching_network(predictor.reference, papers_network())
    except NotCoveredError:
        return False
    return True


def network_summary(predictors: Mapping[str, Predictor], simulations: pd.DataFrame) -> NetworkSummary | None:
    brownian = predictors.get(NetworkBrownian.name)
    if not isinstance(brownian, NetworkBrownian):
        return None
    network = brownian.reference
    stations = [
        StationSummary(name, list(earlier), law.family, law.mean, law.scv)
        for name, earlier, law in zip(network.stations, network.predecessors, network.services, strict=True)
    ]
    constants, printed = [], {}
    for name, method in METHODS.items():
        if isinstance(fitted := predictors.get(name), NetworkAbc):
            constants.append(Constants(method, fitted.fit.coefficients, fitted.fit.stderr, fitted.fit.intervals))
    if constants and is_the_papers_network(brownian):
        constants.append(Constants("published", PUBLISHED_ABC, None))
        printed = PUBLISHED_LIGHT
    lights = simulations[(simulations["task"] == LIGHT) & (simulations["label"] != "table")]
    light = [
        LightLimit(row.label, row.mean, row.stderr, row.derivative, row.derivative_stderr, printed.get(row.label))
        for row in lights.itertuples()
    ]
    return NetworkSummary(stations, constants, light)
