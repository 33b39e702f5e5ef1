"""The papers' regressions for parallel servers: Kemper and Mandjes's curves, and Thomasian's α."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from ...models.common.arrays import Array
from ...models.predictors.fitted import AlphaFit, Curve, Regression
from ...models.predictors.formulas.expressions import parse
from ...models.predictors.formulas.forms import Form
from ...models.predictors.papers import thomasian
from ...models.predictors.papers.kemper_mandjes import KemperMandjes, KemperMandjesLinear, single_queue_mean
from ...models.predictors.protocol import Predictor
from ...models.queueing.variables import Variables
from ...models.systems.fork_join import ForkJoin
from ...models.systems.kinds import as_parallel
from ..design.points import system_of, variability_of
from . import coefficient_errors
from .coefficient_errors import Covariance, Scatter, linear_regression
from .minima import Problem

# The pole of 1 / (K + e) must stay below K = 2, and past the upper end e has no more effect on the shape.
E_RANGE = (-1.9, 2000.0)
# The form often has two minima. Where both are about as good, this start chooses that with the larger e, in which α
# falls as log K does.
E_START = 100.0
# With fewer points to spare, five coefficients follow the noise.
FEWEST_FOR_RATIONAL = 8
# An extrapolation in K is tried out over this factor, if the fit's range allows.
HELD_FACTOR = 4
# A fit that misses a mean by more than the first is split in K, if that leaves less than the second of its miss.
POOR_FIT, WORTH_A_SPLIT = 0.04, 0.7
# What each full form needs. Where it is lacking, the form's linear namesake stands in.
FULL_FORM_NEEDS = {
    KemperMandjes.name: "its three coefficients need four SCVs at one K, load and β",
    thomasian.Thomasian.name: (
        f"its five coefficients need three values of K, two loads and {FEWEST_FOR_RATIONAL} points"
    ),
}


def weights_for(stderr: Array, weighted: bool) -> Array:
    return 1 / np.maximum(stderr, 1e-9) ** 2 if weighted else np.ones(len(stderr))


def regress(design: Any, values: Any, weights: Array) -> Any:
    """statsmodels' own results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular design is flagged as not identified
        return WLS(values, design, weights=weights / weights.mean()).fit()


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
    return as_parallel(system_of(text, k))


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
    results = regress(design, rows["ratio"].to_numpy(), weights_for(rows["ratio_stderr"].to_numpy(), weighted))
    fit = linear_regression(results.params, Covariance(results.cov_params(), results.df_resid), results.model.wexog)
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


def rational_form(text: str) -> Form:
    """A formula whose coefficient e, if it has one, is Thomasian's."""
    return Form(parse(text), {"e": E_START}, {"e": E_RANGE})


def alpha_problem(count: int, rows: pd.DataFrame, weighted: bool) -> tuple[Problem, Scatter]:
    """For the form with ``count`` coefficients, from rows with their α."""
    k, rho, alpha, stderr = rows[["k", "rho", "alpha", "alpha_stderr"]].to_numpy(float).T
    variables, weights = Variables.from_moments(k, rho, np.ones(len(k)), np.ones(len(k))), weights_for(stderr, weighted)
    problem = Problem(rational_form(thomasian.ALPHAS[count]), variables, alpha, np.sqrt(weights / weights.mean()))
    return problem, Scatter(rows["run"].to_numpy(), stderr)


def fit_alpha(count: int, rows: pd.DataFrame, weighted: bool) -> Regression:
    problem, scatter = alpha_problem(count, rows, weighted)
    minima = problem.minima()
    return coefficient_errors.regression(problem, coefficient_errors.chosen(problem, minima, scatter), minima, scatter)


def determines_rational(rows: pd.DataFrame) -> bool:
    """At each load the form has a level, a slope in K and a pole, which take three values of K to tell apart."""
    return rows["k"].nunique() >= 3 and rows["rho"].round(9).nunique() >= 2 and len(rows) >= FEWEST_FOR_RATIONAL


def fit_thomasian(training: pd.DataFrame, weighted: bool) -> list[Predictor]:
    linear, rational = [], []
    for group in alpha_groups(training).values():
        if (rows := with_alphas(group)).empty:
            continue
        if len(rows) > 2:
            linear.append(_alpha_fit(fit_alpha(2, rows, weighted), rows))
        if determines_rational(rows):
            rational += _rational_fits(rows, weighted)
    fits = ((thomasian.Thomasian, rational), (thomasian.ThomasianLinear, linear))
    return [predictor(own) for predictor, own in fits if own]


def _rational_fits(rows: pd.DataFrame, weighted: bool) -> list[AlphaFit]:
    """One fit; or where that is poor, one for small K and one for large, as the paper suggests. They share a K."""

    def fitted(parts: list[pd.DataFrame]) -> tuple[float, list[AlphaFit]]:
        fits = [fit_alpha(5, own, weighted) for own in parts]
        worst = max(_misses(fit, own, own["k"]).max() for fit, own in zip(fits, parts, strict=True))
        return worst, list(map(_alpha_fit, fits, parts))

    worst, whole = fitted([rows])
    splits = [[rows[rows["k"] <= k], rows[rows["k"] >= k]] for k in rows["k"].unique() if worst > POOR_FIT]
    tried = [fitted(parts) for parts in splits if all(map(determines_rational, parts))]
    least, apart = min(tried, key=lambda each: each[0], default=(worst, whole))
    return apart if least < WORTH_A_SPLIT * worst else whole


def _misses(fit: Regression, rows: pd.DataFrame, k: Any) -> pd.Series:
    """The relative errors of the mean, with α taken at ``k``."""
    return (
        (thomasian.alpha(fit.coefficients, k, rows["rho"]) - rows["alpha"]) * rows["alpha_scale"] / rows["mean"]
    ).abs()


def _held_error(fit: Regression, rows: pd.DataFrame) -> tuple[float, float] | None:
    """What holding α costs, as an extrapolation in K does: at the highest K, with the α of a lower one."""
    top = rows[rows["k"] == rows["k"].max()]
    lower = max(rows["k"].max() / HELD_FACTOR, rows["k"].min())
    if lower == rows["k"].max():
        return None
    return float(_misses(fit, top, lower).max()), float(rows["k"].max() / lower)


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
