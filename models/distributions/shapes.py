"""A law's shape: what is left of it once its unit of time and its family's name are set aside."""

import math
from functools import lru_cache

import numpy as np

from ..common.arrays import Array
from .families import Distribution

# The multiples of the mean past which a law's excess is compared.
PROBES = np.array([0.05, 0.25, 0.5, 0.9, 1.0, 1.1, 1.5, 2, 4, 8, 20])
# A narrow law lies between those, so it is also compared at these deviations from its mean, in units of ten deviations.
# A deviation under this share of the mean counts as that much.
SCORES, SCORE_UNIT, LEAST_DEVIATION = np.array([-2, -1, -0.5, 0, 0.5, 1, 2]), 10, 1e-3
# Wide enough for the rounding of typed parameters.
TOLERANCE = 2e-4


@lru_cache(maxsize=256)
def fingerprint(law: Distribution) -> Array:
    """Numbers that tell one shape from another."""
    deviation = max(math.sqrt(law.scv), LEAST_DEVIATION)
    excess = law.excess(np.r_[PROBES, np.maximum(1 + SCORES * deviation, 0)] * law.mean) / law.mean
    return np.r_[math.log1p(law.scv), excess[: len(PROBES)], excess[len(PROBES) :] / (SCORE_UNIT * deviation)]


def same_shape(first: Distribution, second: Distribution) -> bool:
    """Whether two laws differ only in their unit of time."""
    return first == second or bool(np.abs(fingerprint(first) - fingerprint(second)).max() < TOLERANCE)
