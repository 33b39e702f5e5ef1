"""Diagnostics of the saved regressions, recomputed from their coefficients and the training rows."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.outliers_influence import OLSInfluence

from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.predictors.fitted import Regression
from ...models.predictors.papers import kemper_mandjes, thomasian
from ...models.predictors.papers.network_constants import NetworkAbc
from ...models.predictors.protocol import Predictor
from ...models.predictors.theory.bounds import DeterministicLower, IndependentUpper
from ...models.systems.fork_join import ForkJoin
from ..design.points import TRAIN
from ..fit import regressions as fits
from ..fit.evaluation import measured_rows
from ..fit.network import heavy_traffic_rows
from .network import PUBLISHED_ABC, is_the_papers_network
from .records import (
    AlphaDiagnostics,
    CurveBounds,
    CurveDiagnostics,
    Diagnostics,
    Influential,
    NamedDiagnostics,
    QuadraticDiagnostics,
)

MOST_INFLUENTIAL, BOUND_POINTS = 3, 25


def diagnose(
    predictors: Sequence[Predictor], simulations: pd.DataFrame, weighted: bool
) -> dict[str, Sequence[NamedDiagnostics]]:
    """For each predictor that is a regression, a record for each of its fits."""
    training = measured_rows(simulations, TRAIN)
    found: dict[str, Sequence[NamedDiagnostics]] = {}
    for predictor in predictors:
        if predictor.origin != "calibrated":
            continue
        if isinstance(predictor, kemper_mandjes.KemperMandjes):
            found[predictor.name] = _curves(predictor, training, weighted)
        elif isinstance(predictor, thomasian.Thomasian):
            found[predictor.name] = _alpha_fits(predictor, training, weighted)
        elif predictor.name == NetworkAbc.name and isinstance(predictor, NetworkAbc):
            found[predictor.name] = [_quadratic(predictor, simulations)]
    return found


def _require_rows(rows: pd.DataFrame | None, coefficients: Sequence[float]) -> pd.DataFrame:
    if rows is None or len(rows) <= len(coefficients):
        raise InputError("The predictors and the simulations do not belong together; run the fit stage again.")
    return rows


def _diagnostics(
    fit: Regression, design: Array, observed: Array, fitted: Array, stderr: Array, weighted: bool, labels: Sequence[str]
) -> Diagnostics:
    residuals, freedom = observed - fitted, len(observed) - design.shape[1]
    # Refitting the residuals moves nothing if the saved coefficients are the least-squares ones.
    refit = fits.regress(design, residuals, stderr, weighted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a row with a leverage of 1 has no distance
        whitened = fits.regress(refit.model.wexog, refit.model.wendog, stderr, weighted=False)
        distances = np.nan_to_num(OLSInfluence(whitened).cooks_distance[0])
    furthest = np.argsort(-distances)[:MOST_INFLUENTIAL]
    chi_square = float(np.sum((residuals / np.maximum(stderr, 1e-9)) ** 2))
    return Diagnostics(
        coefficients=fit.coefficients,
        stderr=fit.stderr,
        half_widths=fit.half_widths,
        unidentified=fit.unidentified,
        points=len(observed),
        r_squared=1 - float(residuals @ residuals) / max(float(np.sum((observed - observed.mean()) ** 2)), 1e-300),
        largest_residual=np.abs(residuals).max(),
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        lack_of_fit_p=stats.chi2.sf(chi_square, freedom),
        influential=[Influential(labels[index], distances[index]) for index in furthest if distances[index] > 1],
        observed=observed.tolist(),
        observed_stderr=stderr.tolist(),
        fitted=fitted.tolist(),
        refit_drift=np.abs(refit.fittedvalues).max() / np.abs(observed).max(),
    )


def _arrivals_label(fit: Regression) -> str:
    if fit.beta is not None:
        return f", β = {fit.beta:.3g}"
    return "" if fit.arrival_scv is None else f", arrival SCV {fit.arrival_scv:.3g}"


def _curves(predictor: kemper_mandjes.KemperMandjes, training: pd.DataFrame, weighted: bool) -> list[CurveDiagnostics]:
    records, rows, variability = [], fits.curve_candidates(training)[0], predictor.variability
    for curve in predictor.curves:
        node, degree = curve.arrivals.get(variability, 1), len(curve.coefficients) - 1
        own = rows[(rows["k"] == curve.k) & (rows["rho"] == curve.rho) & (rows[variability] == node)]
        own = fits.with_ratios(_require_rows(own, curve.coefficients)).sort_values("scv")
        design, labels = fits.curve_design(own["scv"], degree), [f"SCV {scv:.3g}" for scv in own["scv"]]
        ratio, stderr = own["ratio"].to_numpy(), own["ratio_stderr"].to_numpy()
        found = _diagnostics(curve, design, ratio, design @ curve.coefficients, stderr, weighted, labels)
        is_in_paper = curve.k == 2 and not curve.arrivals
        records.append(
            CurveDiagnostics(
                **vars(found),
                label=f"K = {curve.k}, ρ = {curve.rho:g}{_arrivals_label(curve)}",
                names=list("abc"[: degree + 1]),
                published=kemper_mandjes.PUBLISHED[degree].get(curve.rho) if is_in_paper else None,
                arrivals=curve.arrivals,
                k=curve.k,
                rho=curve.rho,
                scv=own["scv"].tolist(),
                family=predictor.family,
            )
        )
    return records


def _alpha_fits(predictor: thomasian.Thomasian, training: pd.DataFrame, weighted: bool) -> list[AlphaDiagnostics]:
    records, groups = [], fits.alpha_groups(training)
    for saved in predictor.surfaces:
        coefficients, place = saved.coefficients, (saved.label, saved.arrivals.get("arrival_scv", 1.0))
        rows = fits.with_alphas(_require_rows(groups.get(place), coefficients))
        k, rho, alpha, stderr = rows[["k", "rho", "alpha", "alpha_stderr"]].to_numpy(float).T
        design, fitted = fits.alpha_jacobian(coefficients, k, rho), thomasian.alpha(coefficients, k, rho)
        labels = [f"K = {each:g}, ρ = {load:g}" for each, load in zip(k, rho, strict=True)]
        found = _diagnostics(saved, design, alpha, fitted, stderr, weighted, labels)
        # e may rest on a bound, so only the coefficients that enter linearly must be at their optimum.
        found.refit_drift = np.abs(fits.regress(design[:, :4], alpha - fitted, stderr, weighted).fittedvalues).max()
        published: Sequence[float] = ()
        if saved.label in thomasian.PUBLISHED and not saved.arrivals:
            published = thomasian.PUBLISHED[saved.label][1]
        records.append(
            AlphaDiagnostics(
                **vars(found),
                label=saved.label + _arrivals_label(saved),
                names=list("abcde"[: len(coefficients)]),
                published=published if len(published) == len(coefficients) else None,
                k=k.tolist(),
                rho=rho.tolist(),
            )
        )
    return records


def _quadratic(predictor: NetworkAbc, simulations: pd.DataFrame) -> QuadraticDiagnostics:
    coefficients = list(predictor.coefficients)
    rows = _require_rows(heavy_traffic_rows(simulations), coefficients).sort_values("beta")
    design = np.vander(rows["beta"].to_numpy(), 3, increasing=True)
    half_widths = stats.t.ppf(0.975, len(rows) - 3) * np.array(predictor.stderr)
    fit = Regression(
        coefficients=coefficients,
        stderr=list(predictor.stderr),
        half_widths=half_widths.tolist(),
        unidentified=[False] * 3,
    )
    observed, stderr = rows["constant"].to_numpy(), rows["constant_stderr"].to_numpy()
    labels = [f"β = {beta:g}" for beta in rows["beta"]]
    return QuadraticDiagnostics(
        **vars(_diagnostics(fit, design, observed, design @ coefficients, stderr, False, labels)),
        label="heavy-traffic constant",
        names=["A", "B", "C"],
        published=PUBLISHED_ABC if is_the_papers_network(predictor) else None,
        beta=rows["beta"].tolist(),
    )


def curve_bounds(found: Sequence[NamedDiagnostics]) -> list[CurveBounds]:
    """The bounds around the first and the last curve of the smallest and of the largest K."""
    curves = [each for each in found if isinstance(each, CurveDiagnostics)]
    ks = sorted({curve.k for curve in curves})
    shown: dict[str, CurveDiagnostics] = {}
    for k in ks[:1] + ks[-1:]:
        own = [curve for curve in curves if curve.k == k]
        shown |= {curve.label: curve for curve in (own[0], own[-1])}
    return list(map(_bounds_around, shown.values()))


def _bounds_around(curve: CurveDiagnostics) -> CurveBounds:
    scvs = np.geomspace(curve.scv[0], curve.scv[-1], BOUND_POINTS).tolist()
    beta, arrival_scv = curve.arrivals.get("beta"), curve.arrivals.get("arrival_scv")
    systems = [ForkJoin.from_moments(curve.k, curve.rho, scv, beta, arrival_scv, family=curve.family) for scv in scvs]
    upper, lower = (
        [bound.predict(system).mean / kemper_mandjes.single_queue_mean(system) for system in systems]
        for bound in (IndependentUpper(), DeterministicLower())
    )
    return CurveBounds(curve.label, scvs, upper, lower)
