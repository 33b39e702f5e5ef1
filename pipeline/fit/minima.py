"""The least-squares minima of an expression.

Coefficients that enter linearly are solved exactly, and only the others are searched for (variable projection; Golub
and Pereyra, 1973). That takes out the ridges along which a search over all of them would crawl.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.predictors.formulas.forms import Form
from ...models.queueing.variables import Variables

# The starts that are followed, of those that give every row a value.
FOLLOWED_STARTS = 16
# Two minima are one if their coefficients are this near on the scale of `distance`.
SAME = 1e-2


class Minimum(NamedTuple):
    squares: float
    coefficients: Array
    has_converged: bool = True


@dataclass(frozen=True)
class Problem:
    """To bring ``form`` near ``observed`` at the ``rows``. Each residual is multiplied by its ``scale``."""

    form: Form
    rows: Variables
    observed: Array
    scale: Array

    def rescaled(self, scale: Array) -> Self:
        return dataclasses.replace(self, scale=scale)

    def residuals(self, coefficients: Array) -> Array:
        return (self.observed - self.form.expression.at(self.rows, coefficients)) * self.scale

    def slopes(self, coefficients: Array) -> Array:
        """Of the scaled values, by row and coefficient."""
        return self.form.expression.with_derivatives(self.rows, coefficients)[1] * self.scale[:, None]

    @cached_property
    def is_linear(self) -> np.ndarray:
        """Which coefficients are solved exactly. Of two that multiply each other, it is the later."""
        expression, bounds = self.form.expression, self.form.bounds
        linear: set[str] = set()
        for name in reversed(expression.coefficients):
            if name not in bounds and expression.is_linear_in({*linear, name}):
                linear.add(name)
        return np.array([name in linear for name in expression.coefficients], bool)

    def projected(self, coefficients: Array) -> tuple[Array, Array]:
        """With the linear ones at their best; and those ones' scaled columns. They are NaN where a row has no value."""
        count, best = int(self.is_linear.sum()), np.where(self.is_linear, 0, coefficients)
        # Each column of `sets` is one set of coefficients: with no linear one, and then with each alone at 1.
        sets = best[:, None] + np.c_[np.zeros(len(best)), np.eye(len(best))[:, self.is_linear]]
        values = self.form.expression.at(self.rows, sets) * self.scale
        if not np.isfinite(values).all():
            return np.full(len(best), np.nan), np.full((len(self.scale), count), np.nan)
        columns = (values[1:] - values[0]).T
        best[self.is_linear] = solved(columns, self.observed * self.scale - values[0])
        return best, columns

    def descend(self, start: Array, held: int | None = None) -> Minimum:
        """The coefficient at ``held`` stays as it starts. With no value at the start, the squares are infinite."""
        is_searched = ~self.is_linear & (np.arange(len(start)) != held)

        def placed(searched: Array) -> tuple[Array, Array]:
            coefficients = start.astype(float)
            coefficients[is_searched] = searched
            return self.projected(coefficients)

        def slopes(searched: Array) -> Array:
            """Kaufman's (1975): what is left of them once the linear coefficients have followed."""
            coefficients, columns = placed(searched)
            whole = self.slopes(coefficients)[:, is_searched]
            return columns @ solved(columns, whole) - whole

        searched, has_converged = start[is_searched], True
        with np.errstate(all="ignore"):
            try:
                if is_searched.any():
                    low, high = self.form.limits[:, is_searched]
                    found = optimize.least_squares(
                        lambda each: self.residuals(placed(each)[0]),
                        searched,
                        slopes,
                        (low, high),
                        x_scale="jac",
                        ftol=1e-10,
                        gtol=None,
                        max_nfev=50 * (4 + len(searched)),
                    )
                    searched = np.select([found.active_mask < 0, found.active_mask > 0], [low, high], found.x)
                    has_converged = found.success
                coefficients = placed(searched)[0]
            except (ValueError, np.linalg.LinAlgError):
                return Minimum(math.inf, start, False)
            squares = float(np.sum(self.residuals(coefficients) ** 2))
        return Minimum(squares if math.isfinite(squares) else math.inf, coefficients, has_converged)

    def minima(self, starts: Iterable[Array] | None = None) -> list[Minimum]:
        """The different ones that ``starts`` lead to, or else the form's own starts; the lowest first."""
        usable = (each for each in starts or self.form.starts() if np.isfinite(self.residuals(each)).all())
        followed = itertools.islice(usable, 1 if self.is_linear.all() else FOLLOWED_STARTS)
        minima: list[Minimum] = []
        for found in sorted(map(self.descend, followed), key=lambda each: each.squares):
            if found.has_converged and all(self.distance(found, each.coefficients) > SAME for each in minima):
                minima.append(found)
        return minima

    def distance(self, minimum: Minimum, other: Array) -> float:
        """Over the searched coefficients: by their difference near zero, and by their ratio far from it."""
        gaps = np.arcsinh(minimum.coefficients) - np.arcsinh(other)
        return float(np.linalg.norm(gaps[~self.is_linear]))


def solved(columns: Array, targets: Array) -> Array:
    """Least squares, however the columns differ in size."""
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return (np.linalg.lstsq(columns / norms, targets)[0].T / norms).T
