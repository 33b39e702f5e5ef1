"""A figure as a first guess and a learnt correction, which is how the surrogates of a sweep and of a network work."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array

# From a point's features to a regressor's value there, and its standard deviation.
Estimator = Callable[[Array], tuple[float, float]]


class Guess(NamedTuple):
    """Of one figure: its ``start`` on the scale that it is learnt on, and the ``weight`` of the correction to that."""

    start: float
    weight: float
    features: Array

    def corrected(self, estimator: Estimator) -> tuple[float, float]:
        """The figure on that scale, and its standard deviation."""
        correction, deviation = estimator(self.features)
        return self.start + self.weight * correction, self.weight * deviation


def time_guesses(times: Array, weights: Array, features: Array) -> list[Guess]:
    """A time is learnt as its log."""
    return list(map(Guess, np.log(times).tolist(), weights.tolist(), features))


def angle_of(share: Any) -> Any:
    """A share is learnt as the angle whose squared sine it is, on which its noise is even."""
    return np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def share_at(angle: Any) -> Any:
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


def blended(corrected: tuple[Any, Any], plain: tuple[Any, Any], lean: float) -> tuple[Any, Any]:
    """Two values with their deviations, each weighed by its precision, and the first ``lean`` times more.

    Where they disagree, the deviation grows.
    """
    (value, deviation), (plain_value, plain_deviation) = corrected, plain
    share = lean * plain_deviation**2 / np.maximum(lean * plain_deviation**2 + deviation**2, 1e-300)
    disagreement = np.sqrt(share * (1 - share)) * (value - plain_value)
    own = share * deviation + (1 - share) * plain_deviation
    return share * value + (1 - share) * plain_value, np.hypot(own, disagreement)
