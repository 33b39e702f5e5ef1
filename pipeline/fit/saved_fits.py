"""Each saved regression on the rows that trained it."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...models.calibration.calibration import Calibration
from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.predictors.figures import stderr_column
from ...models.predictors.fits import SUBJECTS, Fit
from ...models.predictors.formulas.fitted_formula import CLOSED_FORM, FittedFormula
from ...models.predictors.papers import thomasian
from ...models.predictors.papers.kemper_mandjes import KemperMandjes
from ...models.predictors.papers.network_constants import NetworkAbc
from ...models.predictors.protocol import Predictor
from ..design.points import TRAIN
from . import regressions
from .evaluation import measured_rows
from .fit_results import FitResults
from .formulas import saved_solution
from .network import ABC_FREE, abc_design, fit_quadratic, heavy_traffic_rows


@dataclass(frozen=True)
class SavedFit:
    """``design`` has the derivatives of the ``fitted`` values, in each direction in which the fit was free to move.

    A formula's ``observed`` and ``fitted`` are logs. ``stderr`` is each row's own noise, and ``results`` gives
    statsmodels' results.
    """

    fit: Fit
    rows: pd.DataFrame
    design: Array
    observed: Array
    fitted: Array
    stderr: Array
    weights: Array
    results: Callable[[], Any]


def saved_fits(predictor: Predictor, simulations: pd.DataFrame, weighted: bool) -> list[SavedFit]:
    """In the order of the predictor's own; none if it is no regression on these simulations."""
    if predictor.origin != "calibrated" or not predictor.fits():
        return []
    if isinstance(predictor, KemperMandjes):
        return list(_curves(predictor, measured_rows(simulations, TRAIN), weighted))
    if isinstance(predictor, thomasian.Thomasian):
        return list(_alphas(predictor, measured_rows(simulations, TRAIN), weighted))
    if isinstance(predictor, NetworkAbc) and predictor.name == NetworkAbc.name:
        return [_quadratic(predictor.fits()[0], simulations)]
    # The closed form learns from the surface, and not from these rows.
    if isinstance(predictor, FittedFormula) and predictor.name != CLOSED_FORM:
        return list(_formulas(predictor, simulations, weighted))
    return []


def chosen_fit(
    calibration: Calibration, name: str, subject: Mapping[str, Any], simulations: pd.DataFrame, weighted: bool
) -> SavedFit:
    """The one fit of a predictor that has these values in its ``subject``."""
    if reason := name not in calibration.by_name and calibration.provenance["skipped"].get(name):
        raise InputError(f"{name} was not fitted: {reason}.")
    if not (fits := name in calibration.by_name and saved_fits(calibration.by_name[name], simulations, weighted)):
        others = (other for other, each in calibration.by_name.items() if saved_fits(each, simulations, weighted))
        raise checks.unknown("regression", name, list(others) or ["none"])
    if not fits[0].fit.subject and subject:
        raise InputError(
            f"{name} is one regression over all the rows here, so leave out {checks.joined(list(subject))}."
        )
    for key, value in subject.items():
        if key not in SUBJECTS:
            raise checks.unknown("argument", key, SUBJECTS)
        if not (matching := [each for each in fits if _is_same(each.fit.subject.get(key), value)]):
            raise InputError(f"{name} has no fit with {key} = {checks.shown(value)}; it has {_values(fits, key)}.")
        fits = matching
    if len(fits) > 1:
        varied = [key for key in SUBJECTS if len({each.fit.subject.get(key) for each in fits}) > 1]
        choices = "; ".join(f"{key} ({_values(fits, key)})" for key in varied)
        raise InputError(f"{name} has {len(fits)} fits to choose from; give {choices}.")
    return fits[0]


def _is_same(own: Any, value: Any) -> bool:
    return math.isclose(own, value, rel_tol=1e-6) if isinstance(own, Real) and isinstance(value, Real) else own == value


def _values(fits: Sequence[SavedFit], key: str) -> str:
    values = dict.fromkeys(str(each.fit.subject[key]) for each in fits if key in each.fit.subject)
    return checks.first_few(values, 12) or "one for all"


def _required(rows: pd.DataFrame | None, fit: Fit) -> pd.DataFrame:
    if rows is None or len(rows) <= len(fit.values):
        raise InputError("The predictors and the simulations do not belong together; run the fit stage again.")
    return rows


def _free_columns(design: Array, fit: Fit) -> Array:
    """Without those of coefficients that rest on a bound, where their intervals end.

    Up to format 3, the interval of Thomasian's e ran on past its bound.
    """
    is_free = [
        value not in ends and not (name == "e" and np.isclose(value, regressions.E_RANGE, rtol=0.01).any())
        for name, value, ends in zip(fit.names, fit.values, fit.intervals, strict=True)
    ]
    return design[:, is_free]


def _curves(predictor: KemperMandjes, training: pd.DataFrame, weighted: bool) -> Iterator[SavedFit]:
    rows, variability = regressions.curve_candidates(training)[0], predictor.variability
    for curve, fit in zip(predictor.curves, predictor.fits(), strict=True):
        node = curve.arrivals.get(variability, 1)
        own = rows[(rows["k"] == curve.k) & (rows["rho"] == curve.rho) & (rows[variability] == node)]
        own = regressions.with_ratios(_required(own, fit)).sort_values("scv")
        design, stderr = regressions.curve_design(own["scv"], len(fit.values) - 1), own["ratio_stderr"].to_numpy()
        weights, labelled = regressions.weights_for(stderr, weighted), pd.DataFrame(design, own.index, list(fit.names))
        results = functools.partial(regressions.regress, labelled, own["ratio"], weights)
        yield SavedFit(fit, own, design, own["ratio"].to_numpy(), design @ fit.values, stderr, weights, results)


def _alphas(predictor: thomasian.Thomasian, training: pd.DataFrame, weighted: bool) -> Iterator[SavedFit]:
    groups = regressions.alpha_groups(training)
    for saved, fit in zip(predictor.surfaces, predictor.fits(), strict=True):
        rows = groups.get((saved.label, saved.arrivals.get("arrival_scv", 1.0)))
        rows = _required(rows, fit)
        rows, at = regressions.with_alphas(rows[rows["k"].between(*saved.k_range)]), np.array(fit.values)
        problem, scatter = regressions.alpha_problem(len(at), rows, weighted)
        expression, alpha, stderr = problem.form.expression, problem.observed, rows["alpha_stderr"].to_numpy()
        fitted, derivatives = expression.with_derivatives(problem.rows, at)
        design = _free_columns(derivatives, fit)
        covariance = scatter.covariance(problem.slopes(at), problem.residuals(at), problem.scale)
        results = functools.partial(FitResults, fit, covariance, "α", alpha, fitted, is_relative=False)
        yield SavedFit(fit, rows, design, alpha, fitted, stderr, problem.scale**2, results)


def _quadratic(fit: Fit, simulations: pd.DataFrame) -> SavedFit:
    rows = _required(heavy_traffic_rows(simulations), fit).sort_values("beta")
    design, (observed, stderr) = abc_design(rows["beta"].to_numpy()), rows[["constant", "constant_stderr"]].to_numpy().T
    fitted, covariance = design @ fit.values, fit_quadratic(rows)[1]
    results = functools.partial(FitResults, fit, covariance, "heavy-traffic limit", observed, fitted, is_relative=False)
    return SavedFit(fit, rows, design @ ABC_FREE, observed, fitted, stderr, np.ones(len(rows)), results)


def _formulas(predictor: FittedFormula, simulations: pd.DataFrame, weighted: bool) -> Iterator[SavedFit]:
    for fit in predictor.fits():
        figure = fit.figure
        solution, rows = saved_solution(predictor, predictor.by_figure[figure], simulations, weighted)
        design, logs = _free_columns(solution.design, fit), np.log(solution.fitted)
        noise, weights = (rows[stderr_column(figure)] / rows[figure]).fillna(0).to_numpy(), solution.observed.weights
        results = functools.partial(solution.results, fit)
        yield SavedFit(fit, _required(rows, fit), design, logs + solution.errors, logs, noise, weights, results)
