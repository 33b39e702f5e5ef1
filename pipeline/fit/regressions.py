"""The papers' regressions for parallel servers: Kemper and Mandjes's curves, and Thomasian's α."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.regression.linear_model import OLS, WLS

from ...models.common.arrays import Array
from ...models.predictors.fitted import AlphaFit, Curve, Regression
from ...models.predictors.papers import thomasian
from ...models.predictors.papers.kemper_mandjes import KemperMandjes, KemperMandjesLinear, single_queue_mean
from ...models.predictors.protocol import Predictor
from ...models.systems.fork_join import ForkJoin
from ..design.points import system_of, variability_of

# The pole of 1 / (K + e) must stay below K = 2, and past the upper end e has no more effect on the shape.
E_RANGE = (-1.9, 2000.0)
# With fewer points to spare, five coefficients follow the noise.
FEWEST_FOR_RATIONAL = 8
SINGULAR = 1e12
# An extrapolation in K is tried out over this factor, if the fit's range allows.
HELD_FACTOR = 4
# What each full form needs. Where it is lacking, the form's linear namesake stands in.
FULL_FORM_NEEDS = {
    KemperMandjes.name: "its three coefficients need four SCVs at one K, load and β",
    thomasian.Thomasian.name: (
        f"its five coefficients need three values of K, two loads and {FEWEST_FOR_RATIONAL} points"
    ),
}


def weights_for(stderr: Array, weighted: bool) -> Array:
    return 1 / np.maximum(stderr, 1e-9) ** 2 if weighted else np.ones(len(stderr))


def regress(design: Array, values: Array, stderr: Array, weighted: bool) -> Any:
    """statsmodels' results: ordinary least squares, or weighted by the simulation's own error."""
    weights = weights_for(stderr, weighted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular design is flagged by `summary` instead
        return WLS(values, design, weights=weights / weights.mean()).fit()


def linearised(
    design: pd.DataFrame, residuals: Array, coefficients: Any, weights: Array, runs: np.ndarray | None
) -> Any:
    """statsmodels' results for a fit made linear at its coefficients, by least squares on the weighted rows.

    With ``runs``, the standard errors are the jackknife's over those.
    """
    root = np.sqrt(weights / weights.mean())
    design, residuals = design.mul(root, axis=0), root * residuals
    # Only the part of the residuals that no coefficient can take up is kept, so that one on a bound stays there.
    residuals -= design.to_numpy() @ np.linalg.lstsq(design, residuals)[0]
    model = OLS(pd.Series(residuals + design @ np.asarray(coefficients), name="response"), design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # as in `regress`
        if runs is None:
            return model.fit()
        if (groups := pd.factorize(runs)[0]).max() == len(runs) - 1:
            return model.fit(cov_type="HC3", use_t=True)
        return model.fit(cov_type="cluster-crv3", cov_kwds={"groups": groups}, use_t=True)


def inflations(design: Array) -> Array:
    """The factor by which the other columns raise each coefficient's variance."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    _, strengths, directions = np.linalg.svd(design, full_matrices=False)
    return np.sum((directions / np.maximum(strengths, 1e-12)[:, None]) ** 2, axis=0)


def summary(results: Any, coefficients: Array | None = None) -> Regression:
    """Coefficients with standard errors and 95% intervals, and which of them the data cannot identify."""
    coefficients = results.params if coefficients is None else coefficients
    half_widths, inflation = np.diff(results.conf_int())[:, 0] / 2, inflations(results.model.wexog)
    # Either the others can stand in for it entirely, or they nearly can and its sign is then in doubt.
    unidentified = (inflation > SINGULAR) | ((inflation > 100) & (half_widths > np.abs(coefficients)))
    return Regression(
        coefficients=coefficients.tolist(),
        stderr=results.bse.tolist(),
        half_widths=half_widths.tolist(),
        unidentified=unidentified.tolist(),
    )


def _fields(fit: Regression, arrivals: Mapping[str, float]) -> dict[str, Any]:
    """What a curve or a fit of α has of a regression."""
    return msgspec.structs.asdict(fit) | dict(arrivals)


def curve_candidates(training: pd.DataFrame) -> tuple[pd.DataFrame, str, str]:
    """A design's rows for Kemper and Mandjes's curves, their family, and the column of their arrivals' nodes."""
    rows = training[training["study"] == "axes"]
    families = list(rows["family"].unique())
    family = "two_moment" if "two_moment" in families or not families else families[0]
    rows = rows[(rows["family"] == family) & (rows["scv"] > 0) & (rows["k"] > 1)]
    return rows.round({"rho": 9, "beta": 9, "arrival_scv": 9}), family, variability_of(rows)


def with_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with their ratio to the single queue's mean."""
    means = {text: single_queue_mean(_parallel(text)) for text in rows["system"].unique()}
    single = rows["system"].map(means).astype(float)
    return rows.assign(ratio=rows["mean"] / single, ratio_stderr=rows["stderr"] / single)


def _parallel(text: str, k: int | None = None) -> ForkJoin:
    system = system_of(text, k)
    assert isinstance(system, ForkJoin)
    return system


def curve_groups(rows: pd.DataFrame, variability: str, degree: int) -> list[pd.DataFrame]:
    """The rows of each K, load and node of the arrivals that has more SCVs than a curve has coefficients."""
    keys = ["k", "rho", variability]
    if len(rows):
        rows = rows[rows.groupby(keys)["scv"].transform("nunique") > degree + 1]
    return [group for _, group in rows.groupby(keys)]


def curve_design(scv: Any, degree: int) -> Array:
    return np.vander(np.log(np.asarray(scv, float)), degree + 1, increasing=True)


def fit_curve(rows: pd.DataFrame, degree: int, weighted: bool, variability: str = "arrival_scv") -> Curve:
    """From one group's rows, with their ratios."""
    design, first = curve_design(rows["scv"], degree), rows.iloc[0]
    fit = summary(regress(design, rows["ratio"].to_numpy(), rows["ratio_stderr"].to_numpy(), weighted))
    is_poisson = variability == "arrival_scv" and first[variability] == 1
    arrivals = {} if is_poisson else {variability: float(first[variability])}
    scv_range = rows["scv"].min(), rows["scv"].max()
    return Curve(k=int(first["k"]), rho=float(first["rho"]), scv_range=scv_range, **_fields(fit, arrivals))


def fit_kemper_mandjes(training: pd.DataFrame, validation: pd.DataFrame, weighted: bool) -> list[Predictor]:
    rows, family, variability = curve_candidates(training)
    # With no validation run there is no interval either, so nothing is claimed of the interpolation.
    tested = validation.loc[(validation["study"] == "axes") & (validation["k"] > 1), "k"]
    spans_k = tested.empty or not tested.isin(rows["k"]).all()
    fitted: list[Predictor] = []
    for predictor, degree in (KemperMandjes, 2), (KemperMandjesLinear, 1):
        groups = curve_groups(rows, variability, degree)
        if curves := [fit_curve(with_ratios(own), degree, weighted, variability) for own in groups]:
            fitted.append(predictor(curves, family, spans_k))
    return fitted


def alpha_groups(training: pd.DataFrame) -> dict[tuple[str, float], pd.DataFrame]:
    """The rows of each named service law and arrival SCV, of two-moment arrivals, that has enough for a fit of α."""
    rows = training[(training["study"] == "laws") & (training["k"] > 1) & (training["scv"] > 0)]
    arrivals = {text: json.loads(text)["arrival"]["family"] for text in rows["system"].unique()}
    rows = rows[rows["system"].map(arrivals).isin(["two_moment", "exponential"])].round({"arrival_scv": 9})
    return {place: group for place, group in rows.groupby(["label", "arrival_scv"], sort=False) if len(group) > 2}


def with_alphas(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with Thomasian's α and its error; none for a law with no third moment, which has no σ₁."""
    systems = map(_parallel, rows["system"], rows["k"])
    single, scale = np.transpose([thomasian.single_queue_and_scale(system) for system in systems])
    rows = rows.assign(alpha=(rows["mean"] - single) / scale, alpha_stderr=rows["stderr"] / scale, alpha_scale=scale)
    return rows[np.isfinite(scale)]


def alpha_jacobian(coefficients: Sequence[float], k: Array, rho: Array) -> Array:
    """The derivatives of α in its coefficients, which for all but e are the regression's columns."""
    if len(coefficients) == 2:
        return np.c_[-rho, rho / k]
    *_, c, d, e = coefficients
    term = -rho * np.log2(k) / (k + e)
    return np.c_[rho, rho**2, term, term * rho, -term * (c + d * rho) / (k + e)]


def fit_rational(k: Array, rho: Array, change: Array, stderr: Array, weighted: bool) -> Regression:
    """α is linear in a to d once e is fixed, so e is found by a search on the remaining sum of squares."""

    def at(position: float) -> Any:
        return regress(alpha_jacobian([0, 0, 0, 0, math.exp(position) - 2], k, rho)[:, :4], change, stderr, weighted)

    grid = np.linspace(math.log(E_RANGE[0] + 2), math.log(E_RANGE[1] + 2), 40)
    best = int(np.argmin([at(position).ssr for position in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    position = optimize.minimize_scalar(lambda position: at(position).ssr, bounds=bounds, method="bounded").x
    coefficients = np.r_[at(position).params, math.exp(position) - 2]
    residuals = change + 1 - thomasian.alpha(coefficients, k, rho)
    fitted = summary(regress(alpha_jacobian(list(coefficients), k, rho), residuals, stderr, weighted), coefficients)
    # With e far above every K, the data see little but c / e and d / e.
    if best == 0 or coefficients[4] > 2 * k.max():
        fitted.unidentified[2:] = [True] * 3
    return fitted


def determines_rational(rows: pd.DataFrame) -> bool:
    """At each load the form has a level, a slope in K and a pole, which take three values of K to tell apart."""
    return rows["k"].nunique() >= 3 and rows["rho"].round(9).nunique() >= 2 and len(rows) >= FEWEST_FOR_RATIONAL


def fit_thomasian(training: pd.DataFrame, weighted: bool) -> list[Predictor]:
    linear, rational = [], []
    for group in alpha_groups(training).values():
        if (rows := with_alphas(group)).empty:
            continue
        k, rho, alpha, stderr = rows[["k", "rho", "alpha", "alpha_stderr"]].to_numpy(float).T
        if len(rows) > 2:
            fit = summary(regress(alpha_jacobian([0, 0], k, rho), alpha - 1, stderr, weighted))
            linear.append(_alpha_fit(fit, rows))
        if determines_rational(rows):
            rational.append(_alpha_fit(fit_rational(k, rho, alpha - 1, stderr, weighted), rows))
    fits = ((thomasian.Thomasian, rational), (thomasian.ThomasianLinear, linear))
    return [predictor(own) for predictor, own in fits if own]


def _held_error(fit: Regression, rows: pd.DataFrame) -> tuple[float, float] | None:
    """What holding α costs, as an extrapolation in K does: at the highest K, with the α of a lower one."""
    top = rows[rows["k"] == rows["k"].max()]
    lower = max(rows["k"].max() / HELD_FACTOR, rows["k"].min())
    if lower == rows["k"].max():
        return None
    errors = (thomasian.alpha(fit.coefficients, lower, top["rho"]) - top["alpha"]) * top["alpha_scale"] / top["mean"]
    return float(errors.abs().max()), float(rows["k"].max() / lower)


def _alpha_fit(fit: Regression, rows: pd.DataFrame) -> AlphaFit:
    first = rows.iloc[0]
    arrivals = {"arrival_scv": float(first["arrival_scv"]), "beta": round(float(first["beta"]), 9)}
    return AlphaFit(
        label=first["label"],
        service=json.loads(first["system"])["service"],
        k_range=(float(rows["k"].min()), float(rows["k"].max())),
        rho_range=(0, float(rows["rho"].max())),
        held_error=_held_error(fit, rows),
        **_fields(fit, {} if first["arrival_scv"] == 1 else arrivals),
    )
