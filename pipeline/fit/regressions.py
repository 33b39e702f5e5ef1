"""The papers' regressions for parallel servers: Kemper and Mandjes's curves, and Thomasian's surfaces."""

import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats

from ...models.predictors import thomasian
from ...models.predictors.kemper_mandjes import KemperMandjes, KemperMandjesLinear, mg1_in_services
from ...models.predictors.protocol import Predictor
from ...models.shapes import Array
from ...models.systems import ForkJoin
from ..design.points import system_of

# The pole of 1 / (K + e) must stay below K = 2, and past the upper end e has no more effect on the shape.
E_RANGE = (-1.9, 2000.0)


def regress(design: Array, values: Array, stderr: Array, weighted: bool) -> Any:
    """statsmodels' results: ordinary least squares, or weighted by the simulation's own error."""
    weights = 1 / np.maximum(stderr, 1e-9) ** 2 if weighted else np.ones(len(values))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular design is flagged by `summary` instead
        return sm.WLS(values, design, weights=weights / weights.mean()).fit()


def summary(results: Any, coefficients: Array | None = None) -> dict[str, Any]:
    """Coefficients with standard errors and 95% intervals, and which of them the data cannot identify."""
    coefficients = results.params if coefficients is None else coefficients
    half_widths = stats.t.ppf(0.975, results.df_resid) * results.bse
    design = results.model.wexog / np.maximum(np.linalg.norm(results.model.wexog, axis=0), 1e-300)
    _, strengths, directions = np.linalg.svd(design, full_matrices=False)
    inflation = np.sum((directions / np.maximum(strengths, 1e-12)[:, None]) ** 2, axis=0)
    # Either the others can stand in for it entirely, or they nearly can and its sign is then in doubt.
    unidentified = (inflation > 1e12) | ((inflation > 100) & (half_widths > np.abs(coefficients)))
    return {
        "coefficients": coefficients.tolist(),
        "stderr": results.bse.tolist(),
        "half_widths": half_widths.tolist(),
        "unidentified": unidentified.tolist(),
    }


def curve_rows(training: pd.DataFrame, family: str) -> pd.DataFrame:
    """The rows that Kemper and Mandjes's curves are fitted on, with their ratio to the M/G/1 mean."""
    rows = training[(training["study"] == "axes") & (training["family"] == family)]
    rows = rows[np.isclose(rows["arrival_scv"], 1) & (rows["scv"] > 0) & (rows["k"] > 1)]
    single = mg1_in_services(rows["rho"], rows["scv"])
    return rows.assign(rho=rows["rho"].round(9), ratio=rows["mean"] / single, ratio_stderr=rows["stderr"] / single)


def curve_design(scv: Any, degree: int) -> Array:
    return np.vander(np.log(np.asarray(scv, float)), degree + 1, increasing=True)


def fit_curves(rows: pd.DataFrame, degree: int, weighted: bool) -> list[dict[str, Any]]:
    """A curve for each K and load that has more SCVs than the curve has coefficients."""
    curves = []
    for (k, rho), group in rows.groupby(["k", "rho"]):
        if group["scv"].nunique() > degree + 1:
            results = regress(
                curve_design(group["scv"], degree),
                group["ratio"].to_numpy(),
                group["ratio_stderr"].to_numpy(),
                weighted,
            )
            curves.append(
                {"k": int(k), "rho": float(rho), "scv_range": [group["scv"].min(), group["scv"].max()]}
                | summary(results)
            )
    return curves


def fit_kemper_mandjes(training: pd.DataFrame, weighted: bool) -> list[Predictor]:
    families = list(training.loc[training["study"] == "axes", "family"].unique())
    family = "two_moment" if "two_moment" in families or not families else families[0]
    rows = curve_rows(training, family)
    fits = ((KemperMandjes, fit_curves(rows, 2, weighted)), (KemperMandjesLinear, fit_curves(rows, 1, weighted)))
    return [predictor(curves, family) for predictor, curves in fits if curves]


def alpha_rows(simulations: pd.DataFrame) -> pd.DataFrame:
    """The rows of the named service laws under Poisson arrivals, with Thomasian's α and its error."""
    rows = simulations[(simulations["study"] == "laws") & (simulations["k"] > 1) & (simulations["scv"] > 0)]
    systems = {text: system_of(text) for text in rows["system"].unique()}
    anchors = np.full((len(rows), 2), np.inf)
    for index, (text, k, rho) in enumerate(rows[["system", "k", "rho"]].itertuples(index=False)):
        system = systems[text]
        if isinstance(system, ForkJoin) and system.arrival._is_exponential:
            anchors[index] = thomasian.single_queue_and_scale(k, rho, system.service)
    # A law with no third moment has no σ₁.
    usable = np.isfinite(anchors[:, 1])
    rows, (single, scale) = rows[usable], anchors[usable].T
    return rows.assign(alpha=(rows["mean"] - single) / scale, alpha_stderr=rows["stderr"] / scale)


def surface_jacobian(coefficients: Sequence[float], k: Array, rho: Array) -> Array:
    """The derivatives of α in its coefficients, which for all but e are the regression's columns."""
    if len(coefficients) == 2:
        return np.c_[-rho, rho / k]
    *_, c, d, e = coefficients
    term = -rho * np.log2(k) / (k + e)
    return np.c_[rho, rho**2, term, term * rho, -term * (c + d * rho) / (k + e)]


def _fit_rational(k: Array, rho: Array, change: Array, stderr: Array, weighted: bool) -> dict[str, Any]:
    """α is linear in a to d once e is fixed, so e is found by a search on the remaining sum of squares."""

    def at(position: float) -> Any:
        return regress(surface_jacobian([0, 0, 0, 0, math.exp(position) - 2], k, rho)[:, :4], change, stderr, weighted)

    grid = np.linspace(math.log(E_RANGE[0] + 2), math.log(E_RANGE[1] + 2), 40)
    best = int(np.argmin([at(position).ssr for position in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    position = optimize.minimize_scalar(lambda position: at(position).ssr, bounds=bounds, method="bounded").x
    coefficients = np.r_[at(position).params, math.exp(position) - 2]
    residuals = change + 1 - thomasian.alpha(coefficients, k, rho)
    fitted = summary(regress(surface_jacobian(list(coefficients), k, rho), residuals, stderr, weighted), coefficients)
    # With e far above every K, the data see little but c / e and d / e.
    if best == 0 or coefficients[4] > 2 * k.max():
        fitted["unidentified"][2:] = [True] * 3
    return fitted


def fit_thomasian(training: pd.DataFrame, weighted: bool) -> list[Predictor]:
    linear, rational = [], []
    for label, rows in alpha_rows(training).groupby("label", sort=False):
        k, rho, alpha, stderr = rows[["k", "rho", "alpha", "alpha_stderr"]].to_numpy(float).T
        service = json.loads(rows["system"].iloc[0])["service"]
        domain = {"label": label, "service": service, "k_range": [k.min(), k.max()], "rho_range": [0, rho.max()]}
        if len(rows) > 2:
            linear.append(domain | summary(regress(surface_jacobian([0, 0], k, rho), alpha - 1, stderr, weighted)))
        if len(rows) > 5:
            rational.append(domain | _fit_rational(k, rho, alpha - 1, stderr, weighted))
    fits = ((thomasian.Thomasian, rational), (thomasian.ThomasianLinear, linear))
    return [predictor(surfaces) for predictor, surfaces in fits if surfaces]
