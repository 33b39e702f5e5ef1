"""Each saved regression on the rows that trained it, made linear at its coefficients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...models.calibration.calibration import Calibration
from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.predictors.fits import SUBJECTS, Fit
from ...models.predictors.formulas.fitted_formula import FittedFormula
from ...models.predictors.papers import thomasian
from ...models.predictors.papers.kemper_mandjes import KemperMandjes
from ...models.predictors.papers.network_constants import NetworkAbc
from ...models.predictors.protocol import Predictor
from ..design.points import TRAIN
from . import regressions
from .evaluation import measured_rows
from .formulas import saved_solution
from .network import heavy_traffic_rows


@dataclass(frozen=True)
class SavedFit:
    """``design`` has the derivatives of the ``fitted`` values. A formula's ``observed`` and ``fitted`` are logs.

    ``stderr`` is each row's own noise, and the rows of one of the ``runs``, if those are given, share theirs.
    """

    fit: Fit
    rows: pd.DataFrame
    design: Array
    observed: Array
    fitted: Array
    stderr: Array
    weights: Array
    runs: np.ndarray | None = None

    def results(self) -> Any:
        """statsmodels' own."""
        design = pd.DataFrame(self.design, columns=list(self.fit.names))
        return regressions.linearised(design, self.observed - self.fitted, self.fit.values, self.weights, self.runs)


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
    return [_formula(predictor, simulations, weighted)] if isinstance(predictor, FittedFormula) else []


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


def _on(fit: Fit, rows: pd.DataFrame, column: str, design: Array, fitted: Array, weighted: bool) -> SavedFit:
    observed, stderr = rows[column].to_numpy(), rows[f"{column}_stderr"].to_numpy()
    return SavedFit(fit, rows, design, observed, fitted, stderr, regressions.weights_for(stderr, weighted))


def _curves(predictor: KemperMandjes, training: pd.DataFrame, weighted: bool) -> Iterator[SavedFit]:
    rows, variability = regressions.curve_candidates(training)[0], predictor.variability
    for curve, fit in zip(predictor.curves, predictor.fits(), strict=True):
        node = curve.arrivals.get(variability, 1)
        own = rows[(rows["k"] == curve.k) & (rows["rho"] == curve.rho) & (rows[variability] == node)]
        own = regressions.with_ratios(_required(own, fit)).sort_values("scv")
        design = regressions.curve_design(own["scv"], len(fit.values) - 1)
        yield _on(fit, own, "ratio", design, design @ fit.values, weighted)


def _alphas(predictor: thomasian.Thomasian, training: pd.DataFrame, weighted: bool) -> Iterator[SavedFit]:
    groups = regressions.alpha_groups(training)
    for saved, fit in zip(predictor.surfaces, predictor.fits(), strict=True):
        rows = regressions.with_alphas(
            _required(groups.get((saved.label, saved.arrivals.get("arrival_scv", 1.0))), fit)
        )
        k, rho = rows[["k", "rho"]].to_numpy(float).T
        design = regressions.alpha_jacobian(fit.values, k, rho)
        yield _on(fit, rows, "alpha", design, thomasian.alpha(fit.values, k, rho), weighted)


def _quadratic(fit: Fit, simulations: pd.DataFrame) -> SavedFit:
    rows = _required(heavy_traffic_rows(simulations), fit).sort_values("beta")
    design = np.vander(rows["beta"].to_numpy(), 3, increasing=True)
    return _on(fit, rows, "constant", design, design @ fit.values, weighted=False)


def _formula(predictor: FittedFormula, simulations: pd.DataFrame, weighted: bool) -> SavedFit:
    fit, (solution, rows) = predictor.fits()[0], saved_solution(predictor, simulations, weighted)
    logs, noise, own = np.log(solution.fitted), (rows["stderr"] / rows["mean"]).to_numpy(), solution.observed
    return SavedFit(
        fit, _required(rows, fit), solution.design, logs + solution.errors, logs, noise, own.weights, own.runs
    )
