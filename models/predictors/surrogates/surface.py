"""The surface: a vectorised predictor over (K, ρ, SCV, β) for the common service families, with no queue to solve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.blas import product
from ...common.checks import joined
from ...common.errors import NotCoveredError
from ...distributions.families import SCV_FAMILIES, TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.interpolation import bilinear
from ...queueing.limits import harmonic
from ...queueing.moments import mg1_in_services
from ...queueing.tails import gumbel
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ..domains import are_within, require_range, within
from ..fitted import Committee, LightFamily, LightValues, Range
from ..predictions import Answer, Levels, TableFigures
from ..protocol import ParallelPredictor
from .regressors import committee_estimate, committee_outputs

FAMILIES = ("two_moment", "gamma", "lognormal", "weibull")
# Rows are evaluated in batches that fit the processor's cache.
BATCH_ROWS = 4096
# The share of K independent waits' excess that is left, as a power of the service's part in the variability.
INDEPENDENCE_POWER = 1.4
# The error in the log of a quantile that the surface shares with the surrogate that taught it.
TEACHER_ERROR = 1.5e-3
# The services' own quantiles at these levels tell the networks the law's shape.
SHAPE_LEVELS = np.array([0.5, 0.99, 0.9999])


class Baseline(NamedTuple):
    """Closed-form guesses for rows of one family, and the features from which their corrections are learnt.

    A saved network reads as many leading features as it was trained on.
    """

    rows: Variables
    mean: Array
    features: Array
    own_share: Array  # sqrt(1 − β)
    waiting: Array  # about the chance of a wait
    wait: Array

    def quantiles(self, light: LightFamily, levels: Array) -> tuple[Array, Array]:
        """By row and level: the longest service's quantile, and that plus the longest of some exponential waits."""
        alone = longest_service(light, self.rows, levels)
        waits = self.waiting * self.rows.k ** (self.own_share**INDEPENDENCE_POWER)
        length = self.wait / np.maximum(self.waiting, 1e-300)
        return alone, alone + length[:, None] * np.log1p(waits[:, None] / -np.log(levels))

    def quantile_features(self, light: LightFamily) -> Array:
        alone, guess = self.quantiles(light, SHAPE_LEVELS)
        return np.hstack([self.features, np.log(0.05 + alone), alone / guess, np.log(self.rows.rho + 1e-3)[:, None]])


def baseline_of(light: LightValues, rows: Variables) -> Baseline:
    k, rho, scv, arrival_scv = rows.k, rows.rho, rows.scv, rows.arrival_scv
    log_k, variability = np.log(k), np.maximum(scv + arrival_scv, 1e-12)
    alone = np.exp(bilinear(light.log_k, light.root_scv, light.log_value, log_k, np.sqrt(scv)))
    own_share = np.sqrt(scv / variability)
    # Krämer and Langenbach-Belz (1976): regular arrivals wait far less than Kingman's formula says.
    regular = np.exp(-2 * (1 - rho) * np.maximum(1 - arrival_scv, 0) ** 2 / (3 * rho * variability))
    wait = regular * rho * variability / (2 * (1 - rho))
    mean = alone + wait * (1 + (harmonic(k) - 1) * own_share**INDEPENDENCE_POWER)
    features = [log_k, 1 / k, rho, np.log1p(-rho), np.sqrt(rho), own_share, np.log(alone), alone / mean, regular]
    for spread in (scv, arrival_scv):
        # The two-moment family turns a corner at an SCV of 1, like a square root on either side.
        corner = np.sqrt(np.abs(spread - 1) / (spread + 1))
        features += [np.log(0.05 + spread), corner * (spread > 1), corner * (spread < 1)]
    # The families meet at a constant, and all but the lognormal at an SCV of 1.
    features += [np.sqrt(scv) / (1 + np.sqrt(scv)) * (rows.family == family) for family in FAMILIES[1:]]
    return Baseline(rows, mean, np.array(features).T, own_share, regular * rho, wait)


def longest_service(light: LightFamily, rows: Variables, levels: Array) -> Array:
    """By row and level, the quantile of the longest of K services."""
    coordinates, root_scv = gumbel(levels) + np.log(rows.k)[:, None], np.sqrt(rows.scv)[:, None]
    return np.exp(bilinear(light.values.root_scv, light.coordinates, light.log_quantile, root_scv, coordinates))


@dataclass
class Surface(ParallelPredictor):
    name = "surface"
    summary = "A fast fit over (K, ρ, SCV, β), for two-moment, gamma, lognormal and Weibull service"
    origin = "calibrated"
    gives_quantiles = True
    tier = 2

    committee: Committee
    light: LightValues  # of two-moment service
    ranges: dict[str, Range]
    families: dict[str, LightFamily]
    levels: Levels
    quantile_committee: Committee  # with an output for each level
    quantile_doubt: Committee

    def covered_levels(self) -> tuple[float, float]:
        return self.levels[0], self.levels[-1]

    @property
    def _lights(self) -> dict[str, LightValues]:
        return {TwoMoment.family: self.light} | {name: each.values for name, each in self.families.items()}

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        for name, (low, high) in self.ranges.items():
            require_range(name, getattr(system, name), low, high)
        if not same_shape(system.arrival, TwoMoment(1, system.arrival_scv)):
            raise NotCoveredError("it is for two-moment arrivals only")
        alike = (name for name in self._lights if same_shape(system.service, SCV_FAMILIES[name](1, system.scv)))
        if not (family := next(alike, None)):
            raise NotCoveredError(f"it is for {joined(list(self._lights), 'and')} service only")
        for level in levels:
            require_range("quantile levels", level, *self.covered_levels())
        k, rho, scv, arrival_scv = np.array([[system.k], [system.rho], [system.scv], [system.arrival_scv]], float)
        baseline = baseline_of(self._lights[family], Variables.from_moments(k, rho, scv, arrival_scv, family))
        mean = self._means(baseline)[0] * system.service.mean
        if not levels:
            return Answer(mean)
        times, uncertainties = (each[0] for each in self._quantiles(baseline, levels))
        times = times * system.service.mean
        return Answer(
            mean,
            dict(zip(levels, times, strict=True)),
            band=lambda margins: (times / (1 + margins * uncertainties), times * (1 + margins * uncertainties)),
        )

    def table_figures(self, rows: Variables, levels: Levels) -> TableFigures:
        values, reaches = np.full((2, len(rows), 1 + len(levels)), np.nan)
        reaches[:, 0] = self.margin or np.nan
        has_levels = all(within(level, *self.covered_levels()) for level in levels)
        if rows.family in self._lights and has_levels:
            is_inside = np.all([are_within(getattr(rows, name), *ends) for name, ends in self.ranges.items()], axis=0)
            margins = np.interp(levels, *np.transpose(self.quantile_margins)) if self.quantile_margins else np.nan
            for batch in np.array_split(np.flatnonzero(is_inside), len(rows) // BATCH_ROWS + 1):
                baseline = baseline_of(self._lights[rows.family], rows.at(batch))
                values[batch, 0] = self._means(baseline)
                if levels:
                    values[batch, 1:], uncertainties = self._quantiles(baseline, levels)
                    reaches[batch, 1:] = margins * uncertainties
        return TableFigures(values, values / (1 + reaches), values * (1 + reaches))

    def _means(self, baseline: Baseline) -> Array:
        """In mean services, as the quantiles are."""
        rows, correction = baseline.rows, committee_outputs(self.committee, baseline.features).mean(axis=0)
        # Scaling by sqrt(ρ) pins the answer to the light-traffic value.
        means = baseline.mean * np.exp(np.sqrt(rows.rho) * correction)
        # The baseline is Pollaczek and Khinchine's formula where that is exact.
        exact = ((rows.k == 1) | (rows.scv == 0)) & (rows.arrival_scv == 1)
        means = np.where(exact, mg1_in_services(rows.rho, rows.scv), means)
        return np.where(rows.scv + rows.arrival_scv == 0, 1.0, np.maximum(means, 1))

    def _quantiles(self, baseline: Baseline, levels: Levels) -> tuple[Array, Array]:
        """By row and level, the time and the uncertainty of its log."""
        assert baseline.rows.family
        light, wanted = self.families[baseline.rows.family], np.array(levels)
        learnt = committee_estimate(self.quantile_committee, self.quantile_doubt, baseline.quantile_features(light))
        # Between its own levels it is linear in their Gumbel coordinates.
        nodes = gumbel(np.array(self.levels))
        weights = np.array([np.interp(gumbel(wanted), nodes, column) for column in np.eye(len(nodes))])
        corrections, uncertainties = (product(each.reshape(-1, len(nodes)), weights) for each in learnt)
        alone, guess = baseline.quantiles(light, wanted)
        times, order = np.maximum(guess * np.exp(corrections), alone), np.argsort(wanted)
        times[baseline.rows.scv + baseline.rows.arrival_scv == 0] = 1
        times[:, order] = np.maximum.accumulate(times[:, order], axis=1)
        return times, np.hypot(uncertainties, TEACHER_ERROR)
