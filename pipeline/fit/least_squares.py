"""Fitting a formula's coefficients on relative error, with standard errors that allow for rows of one run."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_predict

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.common.errors import InputError
from ...models.predictors.fitted import Regression
from ...models.predictors.formulas.expressions import Expression
from ...models.queueing.variables import Variables
from .regressions import SINGULAR, inflations, linearised, summary

# Every coefficient starts at each of these in turn, and then at a few random values.
USUAL_STARTS, RANDOM_STARTS = (1.0, 0.1, -0.1), 4
REWEIGHTINGS, SETTLED, FOLDS = 20, 1e-5, 10
Bounds = Mapping[str, tuple[float, float]]


class UnfitError(InputError):
    """Its message completes "It was not fitted: ..."."""


@dataclass(frozen=True)
class Observed:
    """Means in mean service times, with the weights of their squared relative errors. Rows of a run share noise."""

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
    expression: Expression
    observed: Observed
    coefficients: Array

    @cached_property
    def fitted(self) -> Array:
        return self.expression.at(self.observed.rows, self.coefficients)

    @cached_property
    def errors(self) -> Array:
        return self.observed.means / self.fitted - 1

    @cached_property
    def design(self) -> Array:
        """The derivatives of the log of the formula."""
        return self.expression.log_derivatives(self.observed.rows, self.coefficients)

    @cached_property
    def results(self) -> Any:
        """statsmodels' results for the formula made linear here, with standard errors by the jackknife over runs."""
        design = pd.DataFrame(self.design, columns=list(self.expression.coefficients))
        return linearised(design, self.errors, self.coefficients, self.observed.weights, self.observed.runs)

    @property
    def whitening(self) -> Array:
        """A row's derivatives, times this, have its leverage for their sum of squares."""
        weights = self.observed.weights
        return np.linalg.inv(np.linalg.qr(self.design * np.sqrt(weights / weights.mean())[:, None], "r"))

    def regression(self) -> Regression:
        return summary(self.results, self.coefficients) if len(self.coefficients) else Regression(coefficients=[])

    @cached_property
    def left_out_errors(self) -> Array:
        """Each row's relative error in a fit without its run."""
        if not len(self.coefficients):
            return self.errors
        observed, folds = self.observed, GroupKFold(min(FOLDS, self.observed.run_count))
        design = self.design / np.maximum(np.linalg.norm(self.design, axis=0), 1e-300)
        return self.errors - cross_val_predict(
            LinearRegression(fit_intercept=False, tol=1e-12),
            design,
            self.errors,
            cv=list(folds.split(design, groups=observed.runs)),
            n_jobs=1,  # or a pool of workers would be started for these few sums
            params={"sample_weight": observed.weights},
        )


def has_value(expression: Expression, rows: Variables) -> np.ndarray:
    """Which rows the formula has a value at, from the start that leaves the most."""
    return max((np.isfinite(expression.at(rows, start)) for start in _starts(expression)), key=np.sum)


def _starts(expression: Expression) -> Iterator[Array]:
    count = len(expression.coefficients)
    yield from (np.full(count, start) for start in USUAL_STARTS)
    yield from np.random.default_rng(0).normal(0.3, 1, (RANDOM_STARTS, count))


def solve(
    expression: Expression, observed: Observed, starts: Sequence[Array] = (), bounds: Bounds | None = None
) -> Solution:
    """The best fit from any of the starts, or an ``UnfitError``."""
    names = expression.coefficients
    if observed.run_count <= len(names):
        raise UnfitError(
            f"its {len(names)} coefficients need more training runs than that, and there are {observed.run_count}"
        )
    coefficients: Array = np.empty(0)
    if names:
        step, found = _stepper(expression, observed, bounds or {}), []
        for start in starts or list(_starts(expression)):
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):  # it has no value there
                found.append(step(start, observed.means))
        _, has_converged, coefficients = min(found, key=lambda each: each[0], default=(0, False, coefficients))
        # Errors over the observed means would favour the low ones, so they are then taken over the fitted means.
        sizes = observed.means
        for _ in range(REWEIGHTINGS if found else 0):
            fitted = expression.at(observed.rows, coefficients)
            if not np.all(fitted > 0) or np.allclose(fitted, sizes, SETTLED, 0):
                break
            sizes = fitted
            _, has_converged, coefficients = step(coefficients, sizes)
        if not has_converged:
            raise UnfitError("the search for its coefficients did not converge; try a simpler formula")
    solution = Solution(expression, observed, coefficients)
    if not np.all(np.isfinite(solution.fitted) & (solution.fitted > 0)):
        raise UnfitError("even at its best, it gives no positive time for some of the training rows")
    if names:
        is_free = inflations(solution.design * np.sqrt(observed.weights)[:, None]) > SINGULAR
        is_free |= np.abs(solution.design).max(axis=0) * np.maximum(np.abs(coefficients), 1) < 1e-7
        if is_free.any() or not np.all(np.isfinite(solution.results.bse)):
            free = [name for name, is_own in zip(names, is_free, strict=True) if is_own or not is_free.any()]
            raise UnfitError(
                f"the data cannot determine {checks.first_few(free, 8)}; simplify it, or vary what they multiply"
            )
    return solution


def _stepper(
    expression: Expression, observed: Observed, bounds: Bounds
) -> Callable[[Array, Array], tuple[float, bool, Array]]:
    """From a start and the sizes that errors are shares of, to the cost, whether it converged, and the coefficients."""
    rows, root = observed.rows, np.sqrt(observed.weights)
    zeros, *others = np.zeros(len(expression.coefficients)), *list(_starts(expression))[-2:]
    base, columns = expression.at(rows, zeros), expression.at(rows, np.eye(len(zeros))).T
    with np.errstate(all="ignore"):
        columns -= base[:, None]
        is_linear = all(np.allclose(base + columns @ each, expression.at(rows, each), 1e-9, 1e-9) for each in others)
    limits = np.transpose([bounds.get(name, (-np.inf, np.inf)) for name in expression.coefficients])

    def step(start: Array, sizes: Array) -> tuple[float, bool, Array]:
        scale = root / sizes
        if is_linear and np.isfinite(columns).all():
            design, wanted = columns * scale[:, None], (observed.means - base) * scale
            norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
            best = np.linalg.lstsq(design / norms, wanted)[0] / norms
            return float(np.sum((design @ best - wanted) ** 2)) / 2, True, best
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda each: (expression.at(rows, each) - observed.means) * scale,
                start,
                lambda each: expression.derivatives(rows, each) * scale[:, None],
                tuple(limits),
                x_scale="jac",
                max_nfev=50 * (10 + len(start)),
            )
        return found.cost, found.success, found.x

    return step
