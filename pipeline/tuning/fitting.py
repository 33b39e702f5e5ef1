"""The numbers that fit a load test best, and the others that fit about as well."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.measurements.load_tests.runs import Run
from ...models.systems import parameters
from ...models.systems.keys import MAX_K
from .free_numbers import Free
from .misfit import Misfit
from .outcome import Values

# Slopes are taken over this step, which is long beside what is left of the engine's noise.
STEP = 0.05
MOST_TRIALS, FINAL_TRIALS, FINAL_EFFORT = 12, 3, 3
# The stated or usual errors count for as much as this many figures, beside the scatter that the fit leaves.
PRIOR_FIGURES = 2
# A number that could move this far on its scale is not told by the rows.
FAR = 2.5
# A count is followed out by this many ever longer steps, and beyond that has no known end.
MOST_STRIDES = 5
# A search starts with the busiest run at no more than this share of the capacity.
FIRST_LOAD = 0.9


@dataclass(frozen=True, eq=False)
class Fit:
    """``slopes`` are those of the ``residuals``, over the real numbers."""

    values: Values
    residuals: Array
    slopes: Array

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class Fits:
    """The ``best``, and ``others`` of other counts that fit about as well.

    A set of numbers does so if it adds under ``allowance`` to the squares. ``is_open`` has counts with no upper end.
    """

    best: Fit
    others: tuple[Fit, ...]
    excess: tuple[float, ...]  # what each of the others adds
    allowance: float
    is_open: frozenset[str]

    def spread(self, fit: Fit) -> Array:
        """The real numbers' covariance, scaled so that one deviation reaches the edge of what fits about as well."""
        left = self.allowance - (self.excess[self.others.index(fit)] if fit in self.others else 0)
        return np.linalg.inv(
            fit.slopes.T @ fit.slopes / max(left, 0.05 * self.allowance) + np.eye(fit.slopes.shape[1]) / FAR**2
        )


class Fitter:
    def __init__(self, misfit: Misfit, free: Free, runs: Sequence[Run], start: Values) -> None:
        self.misfit, self.free, self.runs = misfit, free, runs
        self.bounds = free.bounds(free.place(start))
        self.start, self._by_counts = start, dict[tuple[float, ...], Fit]()

    def fits(self, is_final: bool = True) -> Fits:
        best = self._best_counts()
        open_ends = {axis for axis in self.free.counts if self._follow(best, axis)}
        best = min(self._by_counts.values(), key=lambda fit: fit.squares)
        rough = sorted((fit for fit in self._by_counts.values() if fit is not best), key=lambda fit: fit.squares)
        allowance = self._allowance(best)
        others = tuple(fit for fit in rough if fit.squares - best.squares < allowance)
        excess = tuple(fit.squares - best.squares for fit in others)
        if is_final:
            noise = self.misfit.modelled(best.values, self.runs, FINAL_EFFORT).errors
            best = self._descend(best.values, FINAL_TRIALS, FINAL_EFFORT, noise)
        return Fits(best, others, excess, self._allowance(best), frozenset(open_ends))

    def _allowance(self, best: Fit) -> float:
        spare = max(sum(len(run.figures) for run in self.runs) - len(self.free.names), 0)
        variance = (best.squares + PRIOR_FIGURES) / (spare + PRIOR_FIGURES)
        is_stated = all(figure.stderr for run in self.runs for figure in run.figures)
        return max(variance, is_stated) * float(special.stdtrit(spare + PRIOR_FIGURES, 0.975)) ** 2

    def _descend(self, start: Values, trials: int, effort: int = 1, noise: Array | float = 0.0) -> Fit:
        """Over the real numbers, with the counts held."""

        def residuals(place: Array) -> Array:
            return self.misfit.residuals(start | self.free.values(place), self.runs, effort, noise)

        def slopes(place: Array) -> Array:
            # Downwards, since a step up may overload a run.
            steps = np.where(place - STEP < self.bounds[0], STEP, -STEP) * np.where(is_scv, 3, 1)
            return np.transpose([(residuals(place + step) - residuals(place)) / step.sum() for step in np.diag(steps)])

        if not self.free.reals:
            return Fit(start, found := residuals(np.zeros(0)), np.zeros((len(found), 0)))
        is_scv = np.array([axis.endswith("scv") for axis in self.free.reals])
        first = np.clip(self.free.place(start), *self.bounds)
        # From its own origin, the optimiser's first step is of a sensible length. The weak pull back to there leaves
        # one best place on a ridge, along which rounding would otherwise carry the search as far as the bounds.
        result = optimize.least_squares(
            lambda shift: np.r_[residuals(first + shift), shift / FAR],
            np.zeros(len(first)),
            lambda shift: np.r_[slopes(first + shift), np.eye(len(first)) / FAR],
            bounds=(self.bounds[0] - first, self.bounds[1] - first),
            method="dogbox",
            ftol=0.02,
            xtol=0.02,
            max_nfev=trials,
        )
        figures = slice(-len(first))
        return Fit(start | self.free.values(first + result.x), result.fun[figures], result.jac[figures])

    def _with_counts(self, near: Values, counts: Mapping[str, float]) -> Fit:
        values = near | dict(counts)
        if (key := tuple(values[axis] for axis in self.free.counts)) not in self._by_counts:
            trials = MOST_TRIALS // 2 if self._by_counts else MOST_TRIALS
            self._by_counts[key] = self._descend(self._stable(values), trials)
        return self._by_counts[key]

    def _stable(self, values: Values) -> Values:
        """With the free times cut until the busiest run can be kept up with."""
        with contextlib.suppress(InputError):
            load = max(run.rate or 0 for run in self.runs) / self.misfit.capacity(values)
            return scaled(values, self.free, min(FIRST_LOAD / load, 1)) if load > FIRST_LOAD + 0.05 else values
        return values

    def _best_counts(self) -> Fit:
        """A pattern search, with steps that double while they help."""
        best, moved = self._with_counts(self.start, {}), True
        while moved:
            moved = False
            for axis in self.free.counts:
                for side in 1, -1:
                    stride = max(int(best.values[axis]) // 4, 1)
                    while stride:
                        count = min(max(best.values[axis] + side * stride, 1), MAX_K)
                        # A gain within the engine's noise is no reason to go on.
                        if (other := self._with_counts(best.values, {axis: count})).squares < 0.97 * best.squares - 0.1:
                            best, moved, stride = other, True, 2 * stride
                        else:
                            stride //= 2
        return best

    def _follow(self, best: Fit, axis: str) -> bool:
        """Try counts on both sides until they fit clearly worse. Returns whether the higher ones never did."""
        is_open = False
        for side in -1, 1:
            fit = best
            for stride in range(MOST_STRIDES):
                count = fit.values[axis] + side * max(round(fit.values[axis] * 0.1 * 2**stride), 1)
                if not 1 <= count <= MAX_K:
                    break
                fit = self._with_counts(fit.values, {axis: count})
                if fit.squares - best.squares >= self._allowance(best):
                    break
            else:
                is_open = side > 0
        return is_open

    def edge(self, fits: Fits, fit: Fit, direction: Array) -> Values:
        """The numbers that fit about as well, and go furthest in a ``direction``."""
        spread, place = fits.spread(fit), self.free.place(fit.values)
        step = spread @ direction / math.sqrt(max(float(direction @ spread @ direction), 1e-300))
        return fit.values | self.free.values(np.clip(place + step, *self.bounds))


def scaled(values: Values, free: Free, factor: float) -> Values:
    """With the free service times multiplied by ``factor``."""
    is_service = [
        axis for axis in free.reals if parameters.kind_of(axis) in ("service_mean", "mean", "factor", "work", "wait")
    ]
    return values | {axis: factor * values[axis] for axis in is_service}
