"""The exponential change of measure under which a queue's random walk rises (Siegmund, 1976)."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ....models.common.arrays import Array
from ....models.distributions.families import Distribution, Empirical
from ....models.queueing.tails import tabulate

# A tilted law is drawn as one of this many equally likely values.
STRATA = 4096
# Those values may lack this share of the tilted services' variance. They lack more where the last one stands for a long
# tail: its paths then get far too much weight, and make the queues look independent.
MOST_LOST_VARIANCE = 0.02
# The root is sought between these, over the mean service time.
ROOTS = (1e-7, 1e3)


@dataclass(frozen=True)
class Tilt:
    """``root`` is Cramér's: the θ at which E[exp(θ(service − gap))] is 1."""

    root: float
    log_service_transform: float  # log E[exp(θ service)]
    gaps: Empirical
    services: Empirical

    @property
    def drift(self) -> float:
        return self.services.mean - self.gaps.mean

    def bound(self, x: Array) -> Array:
        """Lundberg's bound on the share of a queue's tasks over ``x``. No likelihood ratio there is larger."""
        return np.exp(np.minimum(self.log_service_transform - self.root * x, 100))


@functools.lru_cache(maxsize=8)  # a pilot and its run ask in turn
def tilt_of(arrival: Distribution, service: Distribution) -> Tilt | None:
    """``None`` if next to no task waits, or if the tilted services cannot be drawn faithfully.

    A heavy tail has a root only since its table ends, and a loose bound.
    """
    gaps, services = _Cells(arrival), _Cells(service)

    def growth(log_root: float) -> float:
        root = math.exp(log_root)
        return (services.log_transform(root) + gaps.log_transform(-root)) / root

    low, high = np.log(np.array(ROOTS) / service.mean)
    if not growth(low) < 0 < growth(high):
        return None
    root = math.exp(optimize.brentq(growth, low, high, xtol=1e-5))
    tilted = gaps.strata(-root), services.strata(root)
    if not 1e-6 * service.mean < tilted[0].mean() < tilted[1].mean():
        return None
    if tilted[1].var() < (1 - MOST_LOST_VARIANCE) * services.variance(root):
        return None
    return Tilt(root, services.log_transform(root), *map(Empirical, tilted))


class _Cells:
    """A law as masses, each spread evenly between two of ``ends``. The first is any atom at zero."""

    def __init__(self, law: Distribution) -> None:
        tail = tabulate(law)
        ends, masses = np.r_[0, tail.x], -np.diff(np.r_[1, tail.survival])
        middles = (ends[1:] + ends[:-1]) / 2
        # The root is sensitive to the drift, which the table only approximates.
        stretch = law.mean * masses.sum() / (middles @ masses)
        self.ends, self.middles = stretch * ends, stretch * middles
        self.log_masses = np.log(masses / masses.sum(), out=np.full(len(masses), -np.inf), where=masses > 0)

    def log_transform(self, rate: float) -> float:
        return float(special.logsumexp(self.log_masses + rate * self.middles))

    def tilted_masses(self, rate: float) -> Array:
        """Once the law is weighted by exp(rate · x)."""
        return special.softmax(self.log_masses + rate * self.middles)

    def variance(self, rate: float) -> float:
        masses = self.tilted_masses(rate)
        return float(masses @ (self.middles - masses @ self.middles) ** 2)

    def strata(self, rate: float) -> Array:
        """The means of equally likely slices of the tilted law."""
        masses = self.tilted_masses(rate)
        below, integrals = np.r_[0, np.cumsum(masses)], np.r_[0, np.cumsum(masses * self.middles)]
        cuts = np.linspace(0, below[-1], STRATA + 1)
        cells = np.clip(np.searchsorted(below, cuts) - 1, 0, len(masses) - 1)
        within = cuts - below[cells]
        widths = np.diff(self.ends)[cells] * np.minimum(within / np.maximum(masses[cells], 1e-300), 1)
        return STRATA * np.maximum(np.diff(integrals[cells] + within * (self.ends[cells] + widths / 2)), 0)
