"""``ResponseTimeRegressor``."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.distributions.families import TwoMoment
from ...models.predictors.fits import coefficient_table
from ...models.predictors.fitted import Domain
from ...models.predictors.formulas.expressions import look_alikes
from ...models.predictors.formulas.fitted_formula import PAPER_FORMS, FittedFormula, domain_warnings, plain_parallel
from ...models.predictors.formulas.forms import form_of
from ...models.predictors.predictions import MEAN, Answer, Levels
from ...models.predictors.protocol import Predictor
from ...models.queueing.variables import Variables
from ...models.systems.kinds import System
from ...models.systems.parameters import coordinate
from ..fit.formulas import Solved, as_predictor
from ..fit.least_squares import Observed, Solution, UnfitError, solve
from ..fit.smooth_forms import fit_paper_form
from .features import Systems, baseline, features, systems_in

# A fold of a cross-validation has a few rows just past the others' range, so only further ones draw a warning.
FREE_REACH = 0.1


@dataclass
class Corrected(Predictor):
    """A scikit-learn ``regressor`` of the log of the mean over the baseline. It is never saved."""

    origin = "calibrated"
    summary = "A scikit-learn regressor on top of the queueing baseline"

    called: str
    regressor: Any
    domain: Domain

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.called

    def means(self, rows: Variables) -> Array:
        return baseline(rows) * np.exp(np.ravel(self.regressor.predict(features(rows))))

    def answer(self, system: System, levels: Levels) -> Answer:
        system = plain_parallel(system)
        mean = self.means(Variables.of([system]))[0] * system.service.mean
        return Answer(mean, warnings=domain_warnings(self.name, self.domain, system))


class ResponseTimeRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn estimator of the mean response time of equal parallel servers, fitted on relative error.

    ``X`` has a row for each system, with the columns k, rho and scv, and optionally beta or arrival_scv, family and
    service_mean. An array has k, rho, scv and optionally beta, in that order. Times are in mean service times, or in
    the unit of service_mean.

    Args:
        model: A paper's form (``kemper_mandjes`` or ``thomasian``, or either with ``_linear``); a formula or its
            mapping, as for ``fit.formulas``; or any scikit-learn regressor, which learns the log of the mean over a
            queueing baseline.
        name: That of ``predictor_``. By default ``fitted_`` and the form's, or the regressor's.

    Attributes:
        predictor_: The fit as a ``Predictor``, for ``with_predictors`` and ``Run.audit``.
        coefficients_: A form's or a formula's, as a DataFrame with standard errors and 95% intervals.
        results_: statsmodels' results for those; ``None`` if there are none.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import ResponseTimeRegressor
        >>> frame = pd.DataFrame({"k": 2, "rho": [0.2, 0.4, 0.6, 0.8], "scv": 1, "mean": [1.84, 2.42, 3.56, 7.0]})
        >>> model = ResponseTimeRegressor("r1 * (a + b * rho)").fit(frame[["k", "rho", "scv"]], frame["mean"])
        >>> model.coefficients_["value"].round(2).tolist()
        [1.5, -0.12]
    """

    def __init__(self, model: Any = "kemper_mandjes", *, name: str | None = None) -> None:
        self.model = model
        self.name = name

    def fit(self, X: Any, y: Any, sample_weight: Any = None, runs: Any = None) -> Self:
        """Fit the means ``y`` of the systems in ``X``.

        ``sample_weight`` weighs the squared relative errors. Rows with the same label in ``runs`` came from one
        simulation, and the standard errors allow for that.
        """
        systems = self._systems(X, reset=True)
        observed = _observed(systems, self._means(y), sample_weight, runs)
        domain, model = _domain(observed.rows, systems), self.model
        self.predictor_: FittedFormula | Corrected
        if isinstance(model, str | Mapping):
            try:
                solution = _solution(model, observed)
            except UnfitError as error:
                raise InputError(f"{checks.shown(model)} was not fitted: {error}.") from None
            name = self.name or f"fitted_{model if _is_paper_form(model) else 'formula'}"
            self.predictor_ = as_predictor(name, [Solved.of(MEAN, solution)], domain)
            self.results_ = next(map(solution.results, self.predictor_.fits()), None)
        else:
            name = self.name or "fitted_" + re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(model).__name__).lower()
            self.predictor_ = Corrected(name, _learnt(model, observed, sample_weight is not None), domain)
            self.results_ = None
        table = coefficient_table({name: self.predictor_.fits()})
        self.coefficients_ = table.set_index("name")[["value", "stderr", "low", "high", "identified"]]
        return self

    def predict(self, X: Any) -> Array:
        """The means of the systems in ``X``.

        It warns of any that lie past the training rows' range by over a tenth of its width, which a fold of a
        cross-validation seldom does.
        """
        check_is_fitted(self, "predictor_")
        systems, own = self._systems(X, reset=False), self.predictor_
        rows = systems.rows
        means = own.means(rows) if isinstance(own, Corrected) else own.values_and_spreads(own.equations[0], rows)[0]
        if not (is_time := np.isfinite(means) & (means > 0)).all():
            raise InputError(f"{own.name} gives no positive time for the row at position {np.argmin(is_time)} of X.")
        assert own.domain
        if outside := _extrapolated(own.domain, systems):
            warnings.warn(f"{own.name} extrapolates: it was fitted on {checks.joined(outside, 'and')}.", stacklevel=2)
        return means * systems.units

    def _systems(self, table: Any, reset: bool) -> Systems:
        if not isinstance(table, pd.DataFrame) or table.empty:
            table = check_array(table, dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, table, reset=reset, skip_check_array=True)
        return systems_in(table, getattr(self, "feature_names_in_", None))

    def _means(self, y: Any) -> Array:
        if y is None:
            raise InputError("ResponseTimeRegressor requires y to be passed, but the target y is None.")
        return column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _observed(systems: Systems, means: Array, weights: Any, runs: Any) -> Observed:
    """Without the rows of no weight."""
    if not (means > 0).all():
        raise InputError(f"y holds mean response times, so each must be above 0, not {means.min():g}.")
    weights = np.full(len(means), 1.0 if weights is None else weights) if np.ndim(np.asarray(weights)) == 0 else weights
    weights = check_array(weights, ensure_2d=False, dtype=float, ensure_non_negative=True, input_name="sample_weight")
    runs = np.arange(len(means)) if runs is None else pd.factorize(column_or_1d(runs), use_na_sentinel=False)[0]
    check_consistent_length(systems.units, means, weights, runs)
    if weights.ndim > 1 or not weights.any():
        raise InputError("sample_weight needs one weight for each row, and they must not all be zero.")
    return Observed(systems.rows, means / systems.units, weights, runs).only(weights > 0)


def _is_paper_form(model: Any) -> bool:
    return isinstance(model, str) and model in PAPER_FORMS


def _solution(model: Any, observed: Observed) -> Solution:
    if len(observed.means) == 1:
        raise UnfitError("there is only 1 sample")
    if _is_paper_form(model):
        if not observed.rows.scv.all():
            raise UnfitError("it has no value at scv = 0; leave those rows out")
        return fit_paper_form(model, observed, is_scaled=True)
    form = form_of(model)
    expression = form.expression
    if form.figure != MEAN:
        raise UnfitError("the estimator is for the mean; fit another figure with design=results")
    if isinstance(expression.tree, str) and expression.coefficients:
        raise checks.unknown("form", model, PAPER_FORMS)
    if not (is_defined := form.has_value(observed.rows)).all():
        raise UnfitError(f"it has no value at {np.sum(~is_defined):,} of the rows, as at log(0); leave those out")
    for warning in look_alikes(expression):
        warnings.warn(warning, stacklevel=3)
    return solve(form, observed)


def _learnt(model: Any, observed: Observed, is_weighted: bool) -> Any:
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise InputError(f"model must be a paper's form, a formula or a regressor object, not {checks.shown(model)}.")
    key = f"{model.steps[-1][0]}__sample_weight" if isinstance(model, Pipeline) else "sample_weight"
    regressor, targets = clone(model), np.log(observed.means / baseline(observed.rows))
    try:
        # The weights are ours to pass on, whether or not the regressor has asked for them.
        with config_context(enable_metadata_routing=False):
            regressor.fit(features(observed.rows), targets, **({key: observed.weights} if is_weighted else {}))
    except TypeError as error:
        if "sample_weight" not in str(error):
            raise
        raise InputError(f"{type(model).__name__} takes no sample_weight; leave that out.") from None
    return regressor


def _domain(rows: Variables, systems: Systems) -> Domain:
    columns = {axis: getattr(rows, axis) for axis in ("k", "rho", "scv", systems.variability)}
    box: dict[Any, Any] = {axis: (float(values.min()), float(values.max())) for axis, values in columns.items()}
    return Domain(box=box, nodes={}, families={"service": sorted(set(systems.families)), "arrival": [TwoMoment.family]})


def _extrapolated(domain: Domain, systems: Systems) -> list[str]:
    """What the fit saw of each axis on which some rows lie too far out."""
    outside = []
    for axis, ends in domain.box.items():
        values = getattr(systems.rows, axis)
        low, high, least, most = (coordinate(axis, each) for each in (*ends, values.min(), values.max()))
        if max(low - least, most - high) > FREE_REACH * (high - low) + 1e-9:
            outside.append(f"{axis} from {ends[0]:.4g} to {ends[1]:.4g}")
    known = domain.families["service"]
    return outside + [f"{checks.joined(known)} service"] * bool(set(systems.families) - set(known))
