"""Fitting the surface, on many systems that the surrogate labels."""

import math

import joblib
import numpy as np

from ...models.common.arrays import Array
from ...models.distributions.families import SCV_FAMILIES, TwoMoment
from ...models.predictors.fitted import LightFamily, LightValues
from ...models.predictors.predictions import Levels
from ...models.predictors.surrogates.any_law import LEVEL_GRID, Surrogate
from ...models.predictors.surrogates.surface import FAMILIES, Surface, baseline_of
from ...models.queueing.tails import tabulate
from ...models.queueing.variables import Variables
from ...models.systems.fork_join import ForkJoin
from ..config.schema import Fit
from ..design.sampling import between, sobol
from .committee import Examples, train_committee, train_error_network
from .evaluation import levels_for

KS_PER_SYSTEM, SYSTEMS_PER_BATCH = 5, 100
POISSON_EVERY = 6
# The surrogate's labels count as simulations of this relative error.
TEACHER_ERROR = 2e-3
# The share of the committee's epochs that its error network gets.
ERROR_EFFORT = 0.15
# The Gumbel coordinates of a service's quantiles: from the median of one, to p99.99 of the longest of 1,024.
COORDINATES = 0.36 + 15.8 * np.linspace(0, 1, 64) ** 1.5


def fit_surface(teacher: Surrogate, settings: Fit, seed: int) -> Surface:
    levels = levels_for(teacher, tuple(LEVEL_GRID.tolist())) or teacher.level_range[:1]
    lights = {family: _light_family(family, max(teacher.ranges["scv"][1], 1)) for family in FAMILIES}
    count, means, quantiles = settings.surface_systems, [], []
    for number, (family, light) in enumerate(lights.items()):
        # Overshooting and clipping gives the domain's edges points of their own.
        points = np.clip(1.08 * sobol(4, count, seed, f"surface {family}") - 0.04, 0, 1)
        batches = np.array_split(points, max(count // SYSTEMS_PER_BATCH, 1))
        taught = np.concatenate(
            joblib.Parallel()(joblib.delayed(_taught_rows)(teacher, family, levels, batch) for batch in batches)
        )
        k, rho, scv, arrival_scv, mean = taught[:, :5].T
        baseline = baseline_of(light.values, Variables.from_moments(k, rho, scv, arrival_scv, family))
        # Folds take the groups in turn, and every second point of a Sobol sequence lies in one half of the box.
        groups = number * count + np.repeat(np.random.default_rng(seed).permutation(count), KS_PER_SYSTEM)
        noise = TEACHER_ERROR / np.sqrt(rho)
        means.append(Examples(baseline.features, np.log(mean / baseline.mean) / np.sqrt(rho), noise**-2, groups, noise))
        ratios = np.log(np.maximum(taught[:, 5:], 1e-12) / baseline.quantiles(light, np.array(levels))[1])
        weights = np.full(len(k), TEACHER_ERROR**-2)
        targets = ratios if len(levels) > 1 else ratios[:, 0]
        quantiles.append(Examples(baseline.quantile_features(light), targets, weights, groups, 0 * targets))

    own = settings.surface_quantile
    trained = train_committee(Examples.joined(quantiles), own, seed)
    return Surface(
        train_committee(Examples.joined(means), settings.surface, seed).committee,
        lights[TwoMoment.family].values,
        teacher.ranges,
        lights,
        levels,
        trained.committee,
        train_error_network(trained, math.ceil(ERROR_EFFORT * own.epochs), seed),
    )


def _taught_rows(teacher: Surrogate, family: str, levels: Levels, points: Array) -> Array:
    """K, the load, the two SCVs, the mean and the quantiles."""
    ranges, rows = teacher.ranges, []
    for index, (load, spread, arrival_spread, offset) in enumerate(points):
        rho = max(between(ranges["rho"], 1 - (1 - load) ** 1.2), 0.004)
        scv, arrival_scv = (between(ranges["scv"], spread, 0.1), between(ranges["arrival_scv"], arrival_spread, 0.2))
        if index % POISSON_EVERY == 0:
            arrival_scv = float(np.clip(1, *ranges["arrival_scv"]))
        first = ForkJoin.from_moments(1, rho, scv, arrival_scv=arrival_scv, family=family)
        ends = [max(ranges["k"][0], 0.9), min(1.1 * ranges["k"][1], 1100)]
        for step in range(KS_PER_SYSTEM):
            k = min(round(between(ends, (step + offset) / KS_PER_SYSTEM, 0)), int(ranges["k"][1]), 1024)
            answer = teacher.answer(ForkJoin(k, first.arrival, first.service), levels)
            rows.append([k, rho, scv, arrival_scv, answer.mean, *answer.quantiles.values()])
    return np.array(rows)


def _light_family(family: str, highest_scv: float) -> LightFamily:
    scvs = highest_scv * np.linspace(0, 1, 90) ** 3
    if family == TwoMoment.family:
        # Its nodes crowd at the corners that it turns.
        near = np.geomspace(1e-4, 0.3, 14)
        corners = [scv * (1 + side * near) for scv, side in ((1, 1), (1, -1), (1 / 2, -1), (1 / 3, -1))]
        scvs = np.unique(np.concatenate([scvs, [1, 1 / 2, 1 / 3], *corners]))
    ks, tails = (
        np.unique(np.round(np.geomspace(1, 1024, 70))),
        [tabulate(SCV_FAMILIES[family](1, each)) for each in scvs],
    )
    values = np.array([tail.mean_of_max(ks) for tail in tails]).T
    quantiles = np.array([tail.quantile_of_max(np.exp(-1.0), np.exp(COORDINATES)) for tail in tails])
    return LightFamily(
        values=LightValues(
            log_k=np.log(ks), root_scv=np.sqrt(scvs), log_value=np.log(values / values[0]).astype(np.float32)
        ),
        coordinates=COORDINATES,
        log_quantile=np.log(np.maximum(quantiles, 1e-12)).astype(np.float32),
    )
