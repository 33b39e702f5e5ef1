"""Diagnostics of the saved regressions, recomputed from their coefficients and the training rows."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.outliers_influence import OLSInfluence

from ...models.errors import InputError, NotCoveredError
from ...models.parsing import read_system
from ...models.predictors import kemper_mandjes, thomasian
from ...models.predictors.graph_match import matching_network
from ...models.predictors.network import NetworkAbc
from ...models.predictors.protocol import Predictor
from ...models.shapes import Array
from ..design.points import LIGHT, TRAIN
from ..evaluation import measured_rows
from ..fit import regressions as fits
from ..fit.network import heavy_traffic_rows
from .accuracy import Record

# Varma and Makowski's constants for their seven-station network, as published.
PUBLISHED_ABC = (6.84, -4.38, -1.2)
PUBLISHED_LIGHT = {"deterministic": (4, 0.53), "exponential": (5.05, 4.35), "h2_99.5": (6.14, 347.05)}


def diagnose(predictors: Sequence[Predictor], simulations: pd.DataFrame, weighted: bool) -> dict[str, list[Record]]:
    """For each predictor that is a regression, a record for each of its fits."""
    training, found = measured_rows(simulations, TRAIN), {}
    for predictor in predictors:
        if predictor.origin != "calibrated":
            continue
        if isinstance(predictor, kemper_mandjes.KemperMandjes):
            found[predictor.name] = _curves(predictor, training, weighted)
        elif isinstance(predictor, thomasian.Thomasian):
            found[predictor.name] = _surfaces(predictor, training, weighted)
        elif predictor.name == NetworkAbc.name and isinstance(predictor, NetworkAbc):
            found[predictor.name] = [_quadratic(predictor, simulations)]
    return found


def _require_rows(rows: pd.DataFrame | None, fit: Record) -> pd.DataFrame:
    if rows is None or len(rows) <= len(fit["coefficients"]):
        raise InputError("The predictors and the simulations do not belong together; run the fit stage again.")
    return rows


def _diagnostics(
    fit: Record, design: Array, observed: Array, fitted: Array, stderr: Array, weighted: bool, labels: Sequence[str]
) -> Record:
    residuals, freedom = observed - fitted, len(observed) - design.shape[1]
    # Refitting the residuals moves nothing if the saved coefficients are the least-squares ones.
    refit = fits.regress(design, residuals, stderr, weighted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a row with a leverage of 1 has no distance
        whitened = fits.regress(refit.model.wexog, refit.model.wendog, stderr, weighted=False)
        distances = np.nan_to_num(OLSInfluence(whitened).cooks_distance[0])
    chi_square = float(np.sum((residuals / np.maximum(stderr, 1e-9)) ** 2))
    return {
        **{key: fit[key] for key in ("coefficients", "stderr", "half_widths", "unidentified")},
        "points": len(observed),
        "r_squared": 1 - residuals @ residuals / max(np.sum((observed - observed.mean()) ** 2), 1e-300),
        "largest_residual": np.abs(residuals).max(),
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "lack_of_fit_p": stats.chi2.sf(chi_square, freedom),
        "influential": [
            {"at": labels[index], "cooks_distance": distances[index]}
            for index in np.argsort(-distances)[:3]
            if distances[index] > 1
        ],
        "observed": observed.tolist(),
        "observed_stderr": stderr.tolist(),
        "fitted": fitted.tolist(),
        "refit_drift": np.abs(refit.fittedvalues).max() / np.abs(observed).max(),
    }


def _arrivals_label(fit: Record) -> str:
    if "beta" in fit:
        return f", β = {fit['beta']:.3g}"
    return f", arrival SCV {fit['arrival_scv']:.3g}" if "arrival_scv" in fit else ""


def _curves(predictor: kemper_mandjes.KemperMandjes, training: pd.DataFrame, weighted: bool) -> list[Record]:
    records, rows, variability = [], fits.curve_candidates(training)[0], predictor.variability
    for curve in predictor.curves:
        at = (
            (rows["k"] == curve["k"]) & (rows["rho"] == curve["rho"]) & (rows[variability] == curve.get(variability, 1))
        )
        own, degree = (
            fits.with_ratios(_require_rows(rows[at], curve)).sort_values("scv"),
            len(curve["coefficients"]) - 1,
        )
        arrivals = {variability: curve[variability]} if variability in curve else {}
        design, labels = fits.curve_design(own["scv"], degree), [f"SCV {scv:.3g}" for scv in own["scv"]]
        published = kemper_mandjes.PUBLISHED[degree].get(curve["rho"]) if curve["k"] == 2 and not arrivals else None
        records.append(
            {
                "label": f"K = {curve['k']}, ρ = {curve['rho']:g}{_arrivals_label(curve)}",
                "arrivals": arrivals,
                "k": curve["k"],
                "rho": curve["rho"],
                "scv": own["scv"].tolist(),
            }
            | {"names": ["a", "b", "c"][: degree + 1], "published": published, "family": predictor.family}
            | _diagnostics(
                curve,
                design,
                own["ratio"].to_numpy(),
                design @ curve["coefficients"],
                own["ratio_stderr"].to_numpy(),
                weighted,
                labels,
            )
        )
    return records


def _surfaces(predictor: thomasian.Thomasian, training: pd.DataFrame, weighted: bool) -> list[Record]:
    records = []
    groups = {(place["label"], place.get("arrival_scv")): rows for place, rows in fits.surface_groups(training)}
    for surface in predictor.surfaces:
        coefficients = surface["coefficients"]
        rows = fits.with_alphas(_require_rows(groups.get((surface["label"], surface.get("arrival_scv"))), surface))
        k, rho, alpha, stderr = rows[["k", "rho", "alpha", "alpha_stderr"]].to_numpy(float).T
        published = () if "arrival_scv" in surface else thomasian.PUBLISHED.get(surface["label"], (None, ()))[1]
        design, fitted = fits.surface_jacobian(coefficients, k, rho), thomasian.alpha(coefficients, k, rho)
        labels = [f"K = {each:g}, ρ = {load:g}" for each, load in zip(k, rho, strict=True)]
        record = _diagnostics(surface, design, alpha, fitted, stderr, weighted, labels)
        # e may rest on a bound, so only the coefficients that enter linearly must be at their optimum.
        record["refit_drift"] = np.abs(fits.regress(design[:, :4], alpha - fitted, stderr, weighted).fittedvalues).max()
        names = list("abcde"[: len(coefficients)])
        records.append(
            {
                "label": surface["label"] + _arrivals_label(surface),
                "k": k.tolist(),
                "rho": rho.tolist(),
                "names": names,
                "published": published if len(published) == len(names) else None,
            }
            | record
        )
    return records


def _quadratic(predictor: NetworkAbc, simulations: pd.DataFrame) -> Record:
    rows = _require_rows(heavy_traffic_rows(simulations), predictor.state()).sort_values("beta")
    design = np.vander(rows["beta"].to_numpy(), 3, increasing=True)
    half_widths = stats.t.ppf(0.975, len(rows) - 3) * np.array(predictor.stderr)
    fit = {
        "coefficients": predictor.coefficients,
        "stderr": predictor.stderr,
        "half_widths": half_widths.tolist(),
        "unidentified": [False] * 3,
    }
    observed, labels = rows["constant"].to_numpy(), [f"β = {beta:g}" for beta in rows["beta"]]
    head = {
        "label": "heavy-traffic constant",
        "beta": rows["beta"].tolist(),
        "names": ["A", "B", "C"],
        "published": PUBLISHED_ABC if is_stand_in(predictor) else None,
    }
    return head | _diagnostics(
        fit, design, observed, design @ predictor.coefficients, rows["constant_stderr"].to_numpy(), False, labels
    )


def is_stand_in(predictor: NetworkAbc) -> bool:
    try:
        matching_network(predictor._reference, read_system("example:seven_station"))
    except NotCoveredError:
        return False
    return True


def network_summary(predictors: dict[str, Any], simulations: pd.DataFrame) -> Record | None:
    """The calibrated network's graph, and its A, B and C by both methods."""
    if "network_brownian" not in predictors:
        return None
    network = predictors["network_brownian"]._reference
    stations = [
        {
            "name": name,
            "after": list(earlier),
            "family": station.service.family,
            "mean": station.service.mean,
            "scv": station.service.scv,
        }
        for (name, station), earlier in zip(network.stations.items(), network._predecessors, strict=True)
    ]
    summary: Record = {"stations": stations, "abc": [], "light": []}
    for method, name in (
        ("regression on heavy-traffic limits", "network_abc"),
        ("light-traffic recipe", "network_abc_recipe"),
    ):
        if name in predictors:
            summary["abc"].append(
                {"method": method, "coefficients": predictors[name].coefficients, "stderr": predictors[name].stderr}
            )
    if "network_abc" in predictors and is_stand_in(predictors["network_abc"]):
        summary["abc"].append({"method": "published", "coefficients": PUBLISHED_ABC, "stderr": None})
    lights = simulations[(simulations["task"] == LIGHT) & (simulations["label"] != "table")]
    printed = PUBLISHED_LIGHT if len(summary["abc"]) == 3 else {}
    for row in lights[["label", "mean", "stderr", "derivative", "derivative_stderr"]].to_dict("records"):
        summary["light"].append(row | {"published": printed.get(row["label"])})
    return summary
