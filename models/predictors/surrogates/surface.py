"""The surface: a vectorised predictor over (K, ρ, SCV, β) for two-moment laws, with no queue to solve."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...common.errors import NotCoveredError
from ...distributions.families import TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.interpolation import bilinear
from ...queueing.limits import harmonic
from ...queueing.moments import mg1_in_services
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ..fitted import Committee, LightValues, Range
from ..protocol import Answer, Levels, ParallelPredictor, are_within, require_range
from .regressors import committee_outputs

# Rows are evaluated in batches that fit the processor's cache.
BATCH_ROWS = 4096
# The share of K independent waits' excess that is left, as a power of the service's part in the variability.
INDEPENDENCE_POWER = 1.4


def baseline_and_features(
    light: LightValues, k: Array, rho: Array, scv: Array, arrival_scv: Array
) -> tuple[Array, Array]:
    """A closed-form guess at the mean, and the features from which its correction is learnt."""
    log_k, variability = np.log(k), np.maximum(scv + arrival_scv, 1e-12)
    alone = np.exp(bilinear(light.log_k, light.root_scv, light.log_value, log_k, np.sqrt(scv)))
    own_share = np.sqrt(scv / variability)  # sqrt(1 − β)
    # Krämer and Langenbach-Belz (1976): regular arrivals wait far less than Kingman's formula says.
    regular = np.exp(-2 * (1 - rho) * np.maximum(1 - arrival_scv, 0) ** 2 / (3 * rho * variability))
    wait = regular * rho * variability / (2 * (1 - rho))
    baseline = alone + wait * (1 + (harmonic(k) - 1) * own_share**INDEPENDENCE_POWER)
    features = [log_k, 1 / k, rho, np.log1p(-rho), np.sqrt(rho), own_share, np.log(alone), alone / baseline, regular]
    for spread in (scv, arrival_scv):
        # The two-moment family turns a corner at an SCV of 1, like a square root on either side.
        corner = np.sqrt(np.abs(spread - 1) / (spread + 1))
        features += [np.log(0.05 + spread), corner * (spread > 1), corner * (spread < 1)]
    return baseline, np.stack(features, axis=1)


@dataclass
class Surface(ParallelPredictor):
    name = "surface"
    summary = "A fast fit over (K, ρ, SCV, β) for two-moment laws"
    origin = "calibrated"
    tier = 2

    committee: Committee
    light: LightValues
    ranges: dict[str, Range]

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        if not all(same_shape(law, TwoMoment(1, law.scv)) for law in (system.arrival, system.service)):
            raise NotCoveredError("it is for two-moment laws only")
        for name, (low, high) in self.ranges.items():
            require_range(name, getattr(system, name), low, high)
        row = np.array([[system.k], [system.rho], [system.scv], [system.arrival_scv]], dtype=float)
        return Answer(self.means(*row)[0] * system.service.mean)

    def table_means(self, rows: Variables) -> Array:
        is_inside = np.all([are_within(getattr(rows, name), *ends) for name, ends in self.ranges.items()], axis=0)
        means, own = super().table_means(rows), rows.only(is_inside)
        means[is_inside] = self.means(own.k, own.rho, own.scv, own.arrival_scv)
        return means

    def means(self, k: Array, rho: Array, scv: Array, arrival_scv: Array) -> Array:
        """Mean response times, in mean services, for rows that lie within ``ranges``."""
        means = np.empty(len(k))
        for start in range(0, len(k), BATCH_ROWS):
            rows = slice(start, start + BATCH_ROWS)
            baseline, features = baseline_and_features(self.light, k[rows], rho[rows], scv[rows], arrival_scv[rows])
            # Scaling by sqrt(ρ) pins the answer to the light-traffic value.
            means[rows] = baseline * np.exp(
                np.sqrt(rho[rows]) * committee_outputs(self.committee, features).mean(axis=0)
            )
        # The baseline is Pollaczek and Khinchine's formula where that is exact.
        exact = ((k == 1) | (scv == 0)) & (arrival_scv == 1)
        means = np.where(exact, mg1_in_services(rho, scv), means)
        return np.where(scv + arrival_scv == 0, 1.0, np.maximum(means, 1))
