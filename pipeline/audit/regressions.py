"""Diagnostics of the saved regressions, recomputed from their coefficients and the training rows."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.outliers_influence import OLSInfluence

from ...models.predictors.fitted import Regression
from ...models.predictors.formulas.fitted_formula import FittedFormula
from ...models.predictors.papers import kemper_mandjes, thomasian
from ...models.predictors.papers.network_constants import PUBLISHED_ABC, NetworkAbc
from ...models.predictors.protocol import Predictor
from ...models.predictors.theory.bounds import DeterministicLower, IndependentUpper
from ...models.systems.fork_join import ForkJoin
from ..fit.fit_results import r_squared
from ..fit.saved_fits import SavedFit, saved_fits
from .network import is_the_papers_network
from .records import (
    AlphaDiagnostics,
    CurveBounds,
    CurveDiagnostics,
    Diagnostics,
    FormulaDiagnostics,
    Influential,
    NamedDiagnostics,
    QuadraticDiagnostics,
)

MOST_INFLUENTIAL, BOUND_POINTS = 3, 25
_SYMBOLS = {"k": "K =", "rho": "ρ =", "scv": "SCV", "beta": "β ="}


def diagnose(
    predictors: Sequence[Predictor], simulations: pd.DataFrame, weighted: bool
) -> dict[str, Sequence[NamedDiagnostics]]:
    """For each predictor that is a regression, a record for each of its fits."""
    found: dict[str, Sequence[NamedDiagnostics]] = {}
    for predictor in predictors:
        if not (fits := saved_fits(predictor, simulations, weighted)):
            continue
        if isinstance(predictor, kemper_mandjes.KemperMandjes):
            found[predictor.name] = list(_curves(predictor, fits))
        elif isinstance(predictor, thomasian.Thomasian):
            found[predictor.name] = list(_alpha_fits(predictor, fits))
        elif isinstance(predictor, NetworkAbc):
            found[predictor.name] = [_quadratic(predictor, fits[0])]
        elif isinstance(predictor, FittedFormula):
            found[predictor.name] = [_formula(predictor, fit) for fit in fits]
    return found


def _diagnostics(saved: SavedFit, axes: Sequence[str], scale: float) -> Diagnostics:
    """``axes`` tell its rows apart, and a refit's drift is taken as a share of ``scale``."""
    fit, observed, root = saved.fit, saved.observed, np.sqrt(saved.weights / saved.weights.mean())
    residuals, freedom = observed - saved.fitted, len(observed) - saved.design.shape[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a row with a leverage of 1 has no distance
        # Refitting the residuals moves nothing if the saved coefficients are the best.
        refit = OLS(root * residuals, saved.design * root[:, None]).fit()
        distances, drift = np.nan_to_num(OLSInfluence(refit).cooks_distance[0]), saved.design @ refit.params
    influential = [
        Influential(", ".join(f"{_SYMBOLS[axis]} {saved.rows[axis].iloc[row]:.4g}" for axis in axes), distances[row])
        for row in np.argsort(-distances)[:MOST_INFLUENTIAL]
        if distances[row] > 1
    ]
    chi_square = float(np.sum((residuals / np.maximum(saved.stderr, 1e-9)) ** 2))
    # Results from elsewhere may state no noise to test against.
    is_testable = bool(np.all(saved.stderr > 0))
    return Diagnostics(
        coefficients=fit.values,
        stderr=fit.stderr,
        intervals=fit.intervals,
        unidentified=fit.unidentified,
        points=len(observed),
        r_squared=r_squared(observed, saved.fitted),
        largest_residual=np.abs(residuals).max(),
        chi_square=chi_square if is_testable else None,
        degrees_of_freedom=freedom,
        lack_of_fit_p=stats.chi2.sf(chi_square, freedom) if is_testable else None,
        influential=influential,
        observed=observed.tolist(),
        observed_stderr=saved.stderr.tolist(),
        fitted=saved.fitted.tolist(),
        refit_drift=np.abs(drift).max() / scale,
    )


def _arrivals_label(fit: Regression) -> str:
    if fit.beta is not None:
        return f", β = {fit.beta:.3g}"
    return "" if fit.arrival_scv is None else f", arrival SCV {fit.arrival_scv:.3g}"


def _curves(predictor: kemper_mandjes.KemperMandjes, fits: Sequence[SavedFit]) -> Iterator[CurveDiagnostics]:
    for curve, saved in zip(predictor.curves, fits, strict=True):
        is_in_paper = curve.k == 2 and not curve.arrivals
        yield CurveDiagnostics(
            **vars(_diagnostics(saved, ["scv"], float(saved.observed.max()))),
            label=f"K = {curve.k}, ρ = {curve.rho:g}{_arrivals_label(curve)}",
            names=list(saved.fit.names),
            formula=saved.fit.formula,
            published=kemper_mandjes.PUBLISHED[len(curve.coefficients) - 1].get(curve.rho) if is_in_paper else None,
            arrivals=curve.arrivals,
            k=curve.k,
            rho=curve.rho,
            scv=saved.rows["scv"].tolist(),
            family=predictor.family,
        )


def _alpha_fits(predictor: thomasian.Thomasian, fits: Sequence[SavedFit]) -> Iterator[AlphaDiagnostics]:
    for surface, saved in zip(predictor.surfaces, fits, strict=True):
        published: Sequence[float] = ()
        if surface.label in thomasian.PUBLISHED and not surface.arrivals:
            published = thomasian.PUBLISHED[surface.label][1]
        yield AlphaDiagnostics(
            **vars(_diagnostics(saved, ["k", "rho"], 1)),
            label=surface.label
            + _arrivals_label(surface)
            + "".join(f", K {ks}" for ks in predictor.region_of(surface).values()),
            names=list(saved.fit.names),
            formula=saved.fit.formula,
            published=published if len(published) == len(surface.coefficients) else None,
            k=saved.rows["k"].astype(float).tolist(),
            rho=saved.rows["rho"].tolist(),
        )


def _quadratic(predictor: NetworkAbc, saved: SavedFit) -> QuadraticDiagnostics:
    return QuadraticDiagnostics(
        **vars(_diagnostics(saved, ["beta"], float(saved.observed.max()))),
        label="heavy-traffic constant",
        formula=saved.fit.formula,
        names=list(saved.fit.names),
        published=PUBLISHED_ABC if is_the_papers_network(predictor) else None,
        beta=saved.rows["beta"].tolist(),
    )


def _formula(predictor: FittedFormula, saved: SavedFit) -> FormulaDiagnostics:
    diagnostics, figure = _diagnostics(saved, ["k", "rho", "scv"], 1), saved.fit.figure
    diagnostics.r_squared = r_squared(saved.fitted + np.log1p(saved.observed - saved.fitted), saved.fitted)
    return FormulaDiagnostics(
        **vars(diagnostics),
        label=figure if saved.fit.subject else "all rows",
        figure=figure,
        lengths=predictor.by_figure[figure].lengths,
        names=list(saved.fit.names),
        published=None,
        formula=saved.fit.formula,
        rho=saved.rows["rho"].tolist(),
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
