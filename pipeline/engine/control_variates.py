"""Control variates: a regression across lanes takes out the noise that quantities of known mean explain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.common.arrays import Array

MOST_LEVERAGE = 0.99


class Control(NamedTuple):
    """Each lane's value less its known mean, and that mean's own error."""

    departures: Array
    error: float


def controlled_mean(values: Array, controls: Sequence[Control]) -> tuple[float, float]:
    """The regression estimate of a mean, and its standard error.

    The standard error is the leverage-corrected one (HC3), since a few lanes carry the rare long tasks.
    """
    varied = [(column, error) for column, error in controls if column.std() > 1e-6 * values.mean()]
    scales = np.array([1.0, *(column.std() for column, _ in varied)])
    design = np.stack([np.ones(len(values)), *(column for column, _ in varied)], axis=1) / scales
    inverse = np.linalg.pinv(design, rcond=1e-6)
    coefficients = inverse @ values
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), MOST_LEVERAGE)
    variance = np.sum((inverse[0] * (values - design @ coefficients) / (1 - leverage)) ** 2)
    variance += np.sum((coefficients[1:] / scales[1:] * [error for _, error in varied]) ** 2)
    plain_variance = values.var(ddof=1) / len(values)
    # Controls that missed their own rare events can throw the estimate anywhere; then go without.
    if coefficients[0] <= 0 or variance > 9 * plain_variance:
        return float(values.mean()), math.sqrt(plain_variance)
    return float(coefficients[0]), math.sqrt(variance)


def controlled_shifts(values: Array, controls: Array) -> tuple[Array, Array]:
    """Many such regressions at once: what each adds to its row's plain mean, and the standard error left.

    ``values`` is by row and lane, and ``controls`` by row, control and lane. A control of all zeros is left out.
    """
    lanes, offsets = values.shape[1], controls.mean(axis=2, keepdims=True)
    values, centred = values - values.mean(axis=1, keepdims=True), controls - offsets
    scales = np.maximum(np.linalg.norm(centred, axis=2, keepdims=True), 1e-150)
    centred, offsets = centred / scales, offsets / scales
    # The ridge keeps controls that are all but equal from taking huge coefficients of opposite sign.
    inverse = np.linalg.inv(centred @ centred.mT + 1e-4 * np.eye(controls.shape[1])) @ centred
    coefficients = inverse @ values[:, :, None]
    residuals = values - (coefficients * centred).sum(axis=1)
    weights = 1 / lanes - (offsets * inverse).sum(axis=1)
    leverage = np.minimum(1 / lanes + (centred * inverse).sum(axis=1), MOST_LEVERAGE)
    return -(coefficients * offsets).sum(axis=(1, 2)), np.linalg.norm(weights * residuals / (1 - leverage), axis=1)
