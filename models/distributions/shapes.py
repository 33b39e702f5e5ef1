"""A law's shape: what is left of it once its unit of time and its family's name are set aside."""

import math
from functools import lru_cache

import numpy as np

from ..common.arrays import Array
from .families import Distribution

# The multiples of the mean past which a law's excess is compared.
PROBES = np.array([0.05, 0.25, 0.5, 0.9, 1.0, 1.1, 1.5, 2, 4, 8, 20])
# Wide enough for the rounding of typed parameters.
TOLERANCE = 2e-4


@lru_cache(maxsize=256)
def fingerprint(law: Distribution) -> Array:
    """Numbers that tell one shape from another."""
    return np.r_[math.log1p(law.scv), law.excess(PROBES * law.mean) / law.mean]


def same_shape(first: Distribution, second: Distribution) -> bool:
    """Whether two laws differ only in their unit of time."""
    return first == second or bool(np.abs(fingerprint(first) - fingerprint(second)).max() < TOLERANCE)
