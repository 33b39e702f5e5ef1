"""Predictors that were saved in an earlier format, which answer as they did then."""

import dataclasses
import re
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.checks import quantile_label
from ...predictors.fitted import Committee, LightValues, Ranges
from ...predictors.predictions import MEAN, Answer, Levels
from ...predictors.protocol import Predictor
from ...predictors.surrogates.anchors import Anchors
from ...predictors.surrogates.any_law import K_GRID, LOG_K_GRID, Surrogate
from ...predictors.surrogates.network import Anchor, NetworkSurrogate
from ...predictors.surrogates.surface import Surface
from ...systems.fork_join import ForkJoin
from ...systems.networks import Network
from .. import schemas
from .features import EarlierFeatures

Entry = dict[str, Any]
# What a file's version now says.
FLAGS = ("has_earlier_features", "has_level_bands", "fades_with_scv", "training")
# How many standard errors the intervals of a network's A, B and C reached.
ERRORS_IN_INTERVAL = {"network_abc": 2.262, "network_abc_first_order": 2.262, "network_abc_recipe": 1.96}


class SecondSurrogate(Surrogate):
    feature_set = EarlierFeatures


class FirstSurrogate(SecondSurrogate):
    """It has no error networks, its margins are shares of the time, and its committee learnt a share of log K."""

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        return dataclasses.replace(super().parallel_answer(system, levels), band=None)

    def dependence(self, anchors: Anchors, learnt: Array, uncertainty: Array) -> tuple[Array, Array]:
        # The queues are independent for constant arrivals and in light traffic, where the span vanishes.
        fading = np.minimum(anchors.span(K_GRID) / 1e-4, 1)
        return (LOG_K_GRID * fading)[:, None] * (1 - learnt), uncertainty


class FirstSurrogateForm(schemas.Surrogate, kw_only=True):
    mean_doubt: None = None  # type: ignore[assignment]
    quantile_doubt: None = None  # type: ignore[assignment]


class MeanSurface(Surface):
    """Up to format 2, the surface gives the mean of two-moment systems alone."""

    gives_quantiles = False

    def __init__(self, **fields: Any) -> None:
        absent: Entry = {"families": {}, "levels": (), "quantile_committee": None, "quantile_doubt": None}
        super().__init__(**absent | fields)

    def covered_levels(self) -> tuple[float, float]:
        return 1.0, 1.0


class MeanSurfaceForm(schemas.Entry, kw_only=True):
    committee: Committee
    light: LightValues
    ranges: Ranges


class SecondNetworkSurrogate(NetworkSurrogate):
    """Its margins are shares of the time, and it takes constant service like any other."""

    has_identical_stations = False

    def with_spread(self, answer: Answer, network: Network, row: Array, uncertainties: Array) -> Answer:
        if not answer.quantiles:
            return answer
        times = np.array(list(answer.quantiles.values()))
        spread = self.at_levels(uncertainties, tuple(answer.quantiles))
        return dataclasses.replace(
            answer, band=lambda margins: (times / (1 + margins * spread), times * (1 + margins * spread))
        )


class FirstNetworkSurrogate(NetworkSurrogate):
    """Its quantiles start from the Brownian ones, and its processes give no deviations."""

    def anchor(self, network: Network) -> Anchor:
        return self.brownian_anchor(network)

    def with_spread(self, answer: Answer, network: Network, row: Array, uncertainties: Array) -> Answer:
        return answer


# By a format's version and a predictor's name, the form and the class that differ from today's.
READERS: dict[tuple[int, str], tuple[type[schemas.Entry], type[Predictor]]] = {
    (1, "surrogate"): (FirstSurrogateForm, FirstSurrogate),
    (2, "surrogate"): (schemas.Surrogate, SecondSurrogate),
    (1, "surface"): (MeanSurfaceForm, MeanSurface),
    (2, "surface"): (MeanSurfaceForm, MeanSurface),
    (1, "network_surrogate"): (schemas.NetworkSurrogate, FirstNetworkSurrogate),
    (2, "network_surrogate"): (schemas.NetworkSurrogate, SecondNetworkSurrogate),
}


def migrated(entry: Entry, version: int, name: str) -> Entry:
    """An entry of a file in an earlier format, with the fields that its form has now."""
    if (version, name) == (1, "network_surrogate"):
        # Its processes shared their training points, and their means need no variances.
        training = entry["training"]
        shared = {"training": training, "variance": 1.0, "roughness": 1.0, "noise": np.zeros(len(training))}
        entry = entry | {"processes": [process | shared for process in entry["processes"]]}
    entry = {key: value for key, value in entry.items() if key not in FLAGS}
    if name in ERRORS_IN_INTERVAL:
        fit = {"coefficients": entry.pop("coefficients"), "stderr": entry.pop("stderr"), "unidentified": [False] * 3}
        entry["fit"] = fit | {"half_widths": [ERRORS_IN_INTERVAL[name] * error for error in fit["stderr"]]}
    if name == "sweep_surrogate":
        entry = _by_figure(entry)
    if "fit" in entry:
        entry["fit"] = _with_intervals(entry["fit"])
    if "formula" in entry:
        # These were coefficients' names then, and are variables' now.
        formula = re.sub(r"\b(lower|v_k|m_k|t0_derivative)\b", r"\1_", entry.pop("formula"))
        entry["equations"] = [
            {"figure": MEAN, "formula": formula} | {key: entry.pop(key) for key in ("fit", "whitening")}
        ]
    for key in entry.keys() & {"curves", "surfaces"}:
        entry[key] = list(map(_with_intervals, entry[key]))
    return entry


def _by_figure(entry: Entry) -> Entry:
    """It had a list for each kind of regressor, and its shares apart, each with its margin."""
    kinds = {"process": "processes", "polynomial": "polynomials", "ensemble": "ensembles"}
    learnt = [{kind: each} for kind, key in kinds.items() for each in entry.pop(key, ())]
    figures = dict(zip([MEAN, *map(quantile_label, entry["levels"])], learnt, strict=True))
    shares = entry.pop("shares", None) or {}
    figures |= {name: {"process": process} for name, (process, _) in shares.items()}
    return entry | {"figures": figures, "outcome_margins": {name: margin for name, (_, margin) in shares.items()}}


def _with_intervals(fit: Entry) -> Entry:
    fit = dict(fit)
    pairs = zip(fit["coefficients"], fit.pop("half_widths"), strict=False)
    return fit | {"intervals": [(value - half_width, value + half_width) for value, half_width in pairs]}
