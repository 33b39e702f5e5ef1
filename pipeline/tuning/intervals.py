"""What a fit leaves open: each number's interval, the other sets of numbers, and a forecast's chance error."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array
from ...models.measurements.load_tests.runs import Run
from .fitting import FAR, STEP, Fit, Fits, Fitter
from .outcome import Number, Values

# Two numbers cannot be told apart if their estimates are this correlated, and each is this unsure on its scale.
CONFOUNDED, UNSURE = 0.95, 0.25


def left_open(fitter: Fitter, fits: Fits) -> tuple[dict[str, Number], list[Values]]:
    """Each number's interval; and the sets at the ends of those, and at those of the busiest run's times."""
    free, best = fitter.free, fits.best
    axes = [side * each for each in np.eye(len(free.reals)) for side in (-1, 1)]
    edges = [fitter.edge(fits, fit, direction) for fit in (best, *fits.others) for direction in axes]
    edges += [fit.values for fit in (best, *fits.others)]
    numbers = {}
    for axis in free.names:
        low, high = min(each[axis] for each in edges), max(each[axis] for each in edges)
        numbers[axis] = Number(best.values[axis], low, math.inf if axis in fits.is_open else high)
    sets = edges[: len(axes)]
    ends = (
        pick(fits.others, key=lambda fit: fit.values[axis])
        for axis in free.counts
        if fits.others
        for pick in (min, max)
    )
    for fit in dict.fromkeys([best, *ends]):
        slope = _log_slopes(fitter, fit, fitter.runs[-1:]).mean(axis=0) if free.reals else np.zeros(0)
        sets += [fitter.edge(fits, fit, side * slope) for side in (-1, 1)]
    return numbers, [
        dict(each) for each in dict.fromkeys(tuple(each.items()) for each in sets) if dict(each) != best.values
    ]


def _log_slopes(fitter: Fitter, fit: Fit, runs: Sequence[Run]) -> Array:
    """Of each figure's log, over each real number."""
    place, own = fitter.free.place(fit.values), fitter.misfit.modelled(fit.values, runs).values
    steps = np.where(place - STEP < fitter.bounds[0], STEP, -STEP)
    others = (
        fitter.misfit.modelled(fit.values | fitter.free.values(place + step), runs).values for step in np.diag(steps)
    )
    return np.reshape([np.log(each / own) / step for each, step in zip(others, steps, strict=True)], (-1, len(own))).T


def chances(fitter: Fitter, fits: Fits, run: Run) -> Array:
    """How far a right model's forecast of a run's figures may be off, as shares: by the fit's noise, and the run's."""
    slopes, own = _log_slopes(fitter, fits.best, [run]), fitter.misfit.modelled(fits.best.values, [run])
    variances = np.einsum("ij,jk,ik->i", slopes, fits.spread(fits.best), slopes)
    return np.expm1(np.sqrt(variances + fits.allowance * fitter.misfit.errors([run]) ** 2 + (2 * own.errors) ** 2))


def untold(fitter: Fitter, fits: Fits) -> tuple[list[str], list[tuple[str, str]]]:
    """The numbers that the rows hardly tell at all, and the pairs that they cannot tell apart."""
    reals, spread = fitter.free.reals, fits.spread(fits.best)
    reach = np.sqrt(np.diag(spread))
    pairs = [
        (reals[first], reals[second])
        for first, second in itertools.combinations(range(len(reals)), 2)
        if abs(spread[first, second]) > CONFOUNDED * reach[first] * reach[second]
        and min(reach[[first, second]]) > UNSURE
    ]
    # Where other counts fit as well only with other times, they too are told only together.
    for fit, count, real in itertools.product(fits.others, fitter.free.counts, range(len(reals))):
        moved = abs(fitter.free.place(fit.values) - fitter.free.place(fits.best.values))[real]
        if fit.values[count] != fits.best.values[count] and moved > max(reach[real], UNSURE / 2):
            pairs.append((count, reals[real]))
    paired = set(itertools.chain.from_iterable(pairs))
    return [axis for axis, own in zip(reals, reach, strict=True) if own > FAR / 2 and axis not in paired], list(
        dict.fromkeys(pairs)
    )
