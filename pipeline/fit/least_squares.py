"""Fitting a formula's coefficients on relative error, with standard errors that allow for rows of one run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.model_selection import GroupKFold

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.common.errors import InputError
from ...models.predictors.fits import Fit
from ...models.predictors.fitted import Regression
from ...models.predictors.formulas.expressions import Expression
from ...models.predictors.formulas.forms import Form
from ...models.queueing.variables import Variables
from . import coefficient_errors
from .coefficient_errors import SINGULAR, Covariance, Scatter, inflations
from .fit_results import FitResults
from .minima import Minimum, Problem, solved

REWEIGHTINGS, SETTLED, FOLDS = 20, 1e-5, 10


class UnfitError(InputError):
    """Its message completes "It was not fitted: ..."."""


@dataclass(frozen=True)
class Observed:
    """A figure's values, in ``means``, with the weights of their squared relative errors. Rows of a run share noise."""

    rows: Variables
    means: Array
    weights: Array
    runs: np.ndarray

    def only(self, kept: np.ndarray) -> Self:
        return type(self)(self.rows.only(kept), self.means[kept], self.weights[kept], self.runs[kept])

    @property
    def run_count(self) -> int:
        return len(np.unique(self.runs))


@dataclass(frozen=True)
class Solution:
    """``minima`` are all that the search found, if it was made here."""

    form: Form
    observed: Observed
    coefficients: Array
    minima: Sequence[Minimum] = ()

    @property
    def expression(self) -> Expression:
        return self.form.expression

    @cached_property
    def fitted(self) -> Array:
        return self.expression.at(self.observed.rows, self.coefficients)

    @cached_property
    def errors(self) -> Array:
        return self.observed.means / self.fitted - 1

    @cached_property
    def design(self) -> Array:
        """The derivatives of the log of the formula."""
        values, derivatives = self.expression.with_derivatives(self.observed.rows, self.coefficients)
        return derivatives / values[:, None]

    @cached_property
    def problem(self) -> Problem:
        return _problem(self.form, self.observed, self.fitted)

    @cached_property
    def covariance(self) -> Covariance:
        problem, at = self.problem, self.coefficients
        return Scatter(self.observed.runs).covariance(problem.slopes(at), problem.residuals(at), problem.scale)

    def results(self, fit: Fit) -> FitResults:
        """``fit`` has its saved errors."""
        return FitResults(fit, self.covariance, fit.figure, self.observed.means, self.fitted, is_relative=True)

    @property
    def whitening(self) -> Array:
        """A row's derivatives, times this, have its leverage for their sum of squares."""
        weights = self.observed.weights
        return np.linalg.inv(np.linalg.qr(self.design * np.sqrt(weights / weights.mean())[:, None], "r"))

    def regression(self) -> Regression:
        if not len(self.coefficients):
            return Regression(coefficients=[])
        best = Minimum(float(np.sum(self.problem.residuals(self.coefficients) ** 2)), self.coefficients)
        return coefficient_errors.regression(self.problem, best, self.minima, Scatter(self.observed.runs))

    @cached_property
    def left_out_errors(self) -> Array:
        """Each row's relative error in a fit without its run."""
        errors, root = self.errors.copy(), np.sqrt(self.observed.weights)
        if len(self.coefficients):
            folds = GroupKFold(min(FOLDS, self.observed.run_count))
            for kept, left_out in folds.split(self.design, groups=self.observed.runs):
                shift = solved((self.design * root[:, None])[kept], (self.errors * root)[kept])
                errors[left_out] -= self.design[left_out] @ shift
        return errors


def _problem(form: Form, observed: Observed, sizes: Array) -> Problem:
    """Its errors are shares of the ``sizes``."""
    return Problem(form, observed.rows, observed.means, np.sqrt(observed.weights / observed.weights.mean()) / sizes)


def solve(form: Form, observed: Observed) -> Solution:
    """The fit, or an ``UnfitError``."""
    names = form.expression.coefficients
    if observed.run_count <= len(names):
        raise UnfitError(
            f"its {len(names)} coefficients need more training runs than that, and there are {observed.run_count}"
        )
    solution = _searched(form, observed) if names else Solution(form, observed, np.empty(0))
    if not np.all(np.isfinite(solution.fitted) & (solution.fitted > 0)):
        raise UnfitError("even at its best, it gives no positive time for some of the training rows")
    if names:
        is_free = inflations(solution.design * np.sqrt(observed.weights)[:, None]) > SINGULAR
        is_free |= np.abs(solution.design).max(axis=0) * np.maximum(np.abs(solution.coefficients), 1) < 1e-7
        if is_free.any() or not np.all(np.isfinite(solution.covariance.matrix)):
            free = [name for name, is_own in zip(names, is_free, strict=True) if is_own or not is_free.any()]
            raise UnfitError(
                f"the data cannot determine {checks.first_few(free, 8)}; simplify it, or vary what they multiply"
            )
    return solution


def _searched(form: Form, observed: Observed) -> Solution:
    """Errors over the observed means would favour the low ones, so they are then taken over the fitted means."""
    sizes, starts = observed.means, None
    for _ in range(REWEIGHTINGS):
        problem = _problem(form, observed, sizes)
        if not (minima := problem.minima(starts)):
            raise UnfitError("the search for its coefficients did not converge; give them a start, or simplify it")
        best = coefficient_errors.chosen(problem, minima, Scatter(observed.runs))
        fitted = form.expression.at(observed.rows, best.coefficients)
        if not np.all(fitted > 0) or np.allclose(fitted, sizes, SETTLED, 0):
            break
        sizes, starts = fitted, [each.coefficients for each in minima]
    return Solution(form, observed, best.coefficients, [each for each in minima if each is not best])
