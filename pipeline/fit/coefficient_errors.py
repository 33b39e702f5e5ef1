"""Standard errors and 95% intervals of fitted coefficients, which take in every fit that is about as good."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression.linear_model import OLS

from ...models.common.arrays import Array
from ...models.predictors.fitted import Regression
from .minima import Minimum, Problem

# The factors by which the other coefficients raise one's variance, if they stand in for it wholly, or nearly.
SINGULAR, COLLINEAR = 1e12, 100
# A coefficient is not identified if the fits that are about as good make its interval this many times as wide.
WIDENED = 1.5
# A profile leaves a minimum in steps that grow by this factor, from this share of the interval that its curvature
# gives. After so many it has no end; and one that it passes is found by so many halvings.
GROWTH, FIRST_STEP, MOST_STEPS, HALVINGS = 1.7, 0.4, 24, 5


class Covariance(NamedTuple):
    matrix: Array
    freedom: int

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.diag(self.matrix).clip(0))

    @property
    def t(self) -> float:
        """The standard errors in a 95% interval's half."""
        return float(special.stdtrit(self.freedom, 0.975))

    def with_stderr(self, stderr: Array) -> "Covariance":
        """With the same correlations."""
        factors = stderr / np.maximum(self.stderr, 1e-150)
        return Covariance(self.matrix * np.outer(factors, factors), self.freedom)


@dataclass(frozen=True)
class Scatter:
    """How the rows' errors hang together. Rows with one label in ``runs`` came from one simulation.

    With ``noise``, each row's own standard error, the errors are the classical ones, but never less than that noise
    alone could cause. Without it they are the jackknife's over runs, which takes many runs.
    """

    runs: np.ndarray
    noise: Array | None = None

    def covariance(self, slopes: Array, residuals: Array, scale: Array) -> Covariance:
        """``slopes`` and ``residuals`` have been multiplied by ``scale``."""
        norms, groups = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), pd.factorize(self.runs)[0]
        model = OLS(residuals, slopes / norms)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a singular design is flagged as not identified
            if self.noise is not None:
                results = model.fit()
            elif groups.max() == len(groups) - 1:
                results = model.fit(cov_type="HC3")
            else:
                results = model.fit(cov_type="cluster-crv3", cov_kwds={"groups": groups})
        freedom = getattr(results, "df_resid_inference", None) or results.df_resid
        found = Covariance(results.cov_params() / np.outer(norms, norms), int(freedom))
        if self.noise is None:
            return found
        # At worst, the noises of one run's rows all push a coefficient the same way.
        pushes = pd.DataFrame(np.abs(model.pinv_wexog * self.noise * scale).T / norms).groupby(groups).sum()
        return found.with_stderr(np.maximum(found.stderr, np.linalg.norm(pushes, axis=0)))

    def gap_error(self, one: Array, other: Array, scale: Array) -> float:
        """The standard error of the gap between the squares of two fits' residuals."""
        groups = pd.factorize(self.runs)[0]
        if self.noise is None:
            gaps = np.bincount(groups, one**2 - other**2)
            return float(np.linalg.norm(gaps - gaps.mean()))
        return float(np.linalg.norm(np.bincount(groups, 2 * np.abs((one - other) * self.noise * scale))))


def inflations(design: Array) -> Array:
    """The factor by which the other columns raise each coefficient's variance."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    _, strengths, directions = np.linalg.svd(design, full_matrices=False)
    return np.sum((directions / np.maximum(strengths, 1e-12)[:, None]) ** 2, axis=0)


def _unit_variances(slopes: Array) -> Array:
    """Each coefficient's variance, were the residuals' 1."""
    return inflations(slopes) / np.maximum(np.sum(slopes**2, axis=0), 1e-300)


def linear_regression(coefficients: Array, covariance: Covariance, design: Array | None = None) -> Regression:
    """With the ``design``, a coefficient that its other columns can stand in for is not identified."""
    half_widths = covariance.t * covariance.stderr
    inflation = np.ones(len(coefficients)) if design is None else inflations(design)
    unidentified = (inflation > SINGULAR) | ((inflation > COLLINEAR) & (half_widths > np.abs(coefficients)))
    return Regression(
        coefficients=coefficients.tolist(),
        stderr=covariance.stderr.tolist(),
        intervals=list(zip((coefficients - half_widths).tolist(), (coefficients + half_widths).tolist(), strict=True)),
        unidentified=unidentified.tolist(),
    )


def _covariance_at(problem: Problem, minimum: Minimum, scatter: Scatter) -> Covariance:
    at = minimum.coefficients
    return scatter.covariance(problem.slopes(at), problem.residuals(at), problem.scale)


def _allowances(problem: Problem, minimum: Minimum, scatter: Scatter) -> Array:
    """By coefficient, what a fit may add to the squares and be about as good: what a linear one's interval adds."""
    covariance = _covariance_at(problem, minimum, scatter)
    found = (covariance.t * covariance.stderr) ** 2 / _unit_variances(problem.slopes(minimum.coefficients))
    # Rounding must not tell apart two fits that are both exact.
    return np.fmax(found, 1e-16 * np.sum((problem.observed * problem.scale) ** 2))


def _rivals(problem: Problem, best: Minimum, minima: Sequence[Minimum], scatter: Scatter) -> list[Minimum]:
    """The ``minima`` that other noise could make the lowest. The curvature at ``best`` says nothing of that."""
    own, t = problem.residuals(best.coefficients), _covariance_at(problem, best, scatter).t
    errors = [scatter.gap_error(own, problem.residuals(each.coefficients), problem.scale) for each in minima]
    return [each for each, error in zip(minima, errors, strict=True) if each.squares <= best.squares + t * error]


def chosen(problem: Problem, minima: Sequence[Minimum], scatter: Scatter) -> Minimum:
    """Of the ``minima`` that are about as good as the first, which is the lowest, the one nearest the form's start."""
    if len(minima) == 1:
        return minima[0]
    limit, start = minima[0].squares + _allowances(problem, minima[0], scatter).min(), next(problem.form.starts())
    return min((each for each in minima if each.squares <= limit), key=lambda each: problem.distance(each, start))


def regression(problem: Problem, best: Minimum, minima: Sequence[Minimum], scatter: Scatter) -> Regression:
    """The intervals hold those of the curvature at ``best``, and every fit about as good that is found from ``minima``.

    A standard error grows with its interval.
    """
    covariance, values = _covariance_at(problem, best, scatter), best.coefficients
    local = linear_regression(values, covariance, problem.slopes(values))
    if problem.is_linear.all():
        return local
    allowances = _allowances(problem, best, scatter)
    limits = best.squares + allowances
    starts = [(each, limits) for each in (best, *minima) if each.squares <= limits.max()]
    rivals = _rivals(problem, best, minima, scatter)
    starts += [(each, each.squares + allowances) for each in rivals if each.squares > limits.min()]
    ends = [*np.array(local.intervals, float).T]
    for minimum, own_limits in starts:
        for found in _profiles(problem, minimum, float(own_limits.max())):
            ends += _ends_around(problem, found, own_limits)
    low, high = np.clip([np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)], *problem.form.limits)
    is_bounded = (low == problem.form.limits[0]) | (high == problem.form.limits[1])
    half_widths = np.fmax((high - low) / 2, covariance.t * covariance.stderr)
    is_wide = half_widths > WIDENED * covariance.t * covariance.stderr + 1e-6 * np.maximum(np.abs(values), 1)
    known = np.where(np.isfinite(half_widths), half_widths / covariance.t, covariance.stderr)
    return Regression(
        coefficients=values.tolist(),
        stderr=known.tolist(),
        intervals=[(_finite(one), _finite(other)) for one, other in zip(low.tolist(), high.tolist(), strict=True)],
        unidentified=(np.array(local.unidentified) | is_wide | is_bounded).tolist(),
    )


def _finite(end: float) -> float | None:
    return end if math.isfinite(end) else None


def _ends_around(problem: Problem, found: Minimum, limits: Array) -> list[Array]:
    """How far each coefficient goes either way, while only the linear ones move; NaN if ``found`` is too bad for it."""
    spare = np.where(found.squares <= limits, limits - found.squares, np.nan)
    variances = np.zeros(len(limits))
    if problem.is_linear.any() and np.isfinite(found.coefficients).all():
        variances[problem.is_linear] = _unit_variances(problem.projected(found.coefficients)[1])
    return [found.coefficients + side * np.sqrt(spare * variances) for side in (-1, 1)]


def _profiles(problem: Problem, minimum: Minimum, limit: float) -> Iterator[Minimum]:
    """The best fits with one searched coefficient held ever further off, while their squares stay within ``limit``."""
    yield minimum
    reaches = np.sqrt((limit - minimum.squares) * _unit_variances(problem.slopes(minimum.coefficients)))
    for place in np.flatnonzero(~problem.is_linear).tolist():
        # On a ridge the curvature says nothing, and a first step that long would skip what lies near.
        step = FIRST_STEP * min(reaches[place], max(abs(minimum.coefficients[place]), 1))
        for side in -1, 1:
            yield from _profile(problem, minimum, place, side * step, limit)


def _profile(problem: Problem, inside: Minimum, place: int, step: float, limit: float) -> Iterator[Minimum]:
    """If it has no end, the last fit has an infinite coefficient."""

    def held_at(value: float) -> Minimum:
        start = inside.coefficients.copy()
        start[place] = value
        return problem.descend(start, place)

    for _ in range(MOST_STEPS):
        outer = float(np.clip(inside.coefficients[place] + step, *problem.form.limits[:, place]))
        if outer == inside.coefficients[place]:
            return
        if (found := held_at(outer)).squares > limit:
            break
        yield found
        inside, step = found, GROWTH * step
    else:
        endless = np.where(np.arange(len(inside.coefficients)) == place, math.copysign(math.inf, step), np.nan)
        yield inside._replace(coefficients=endless)
        return
    for _ in range(HALVINGS):
        middle = (inside.coefficients[place] + outer) / 2
        if (found := held_at(middle)).squares > limit:
            outer = middle
        else:
            inside = found
            yield found
