"""Fitting the surface: on the two-moment simulations, and on many more points that the surrogate labels."""

import joblib
import numpy as np
import pandas as pd

from ...models.common.arrays import Array
from ...models.distributions.families import TwoMoment
from ...models.predictors.fitted import LightValues
from ...models.predictors.surrogates.any_law import Surrogate
from ...models.predictors.surrogates.surface import Surface, baseline_and_features
from ...models.queueing.tails import tabulate
from ...models.systems.fork_join import ForkJoin
from ..config.schema import Fit
from ..design.sampling import between, sobol
from .committee import Examples, train_committee

KS_PER_SYSTEM, SYSTEMS_PER_BATCH = 5, 100
# The surrogate's labels count as simulations of this relative error.
TEACHER_ERROR = 2e-3


def fit_surface(training: pd.DataFrame, teacher: Surrogate, settings: Fit, seed: int) -> Surface:
    points = np.clip(1.08 * sobol(4, settings.surface_systems, seed, "surface") - 0.04, 0, 1)
    batches = np.array_split(points, max(len(points) // SYSTEMS_PER_BATCH, 1))
    taught = np.concatenate(joblib.Parallel()(joblib.delayed(_taught_rows)(teacher, batch) for batch in batches))
    simulated = training[(training["study"] == "axes") & (training["family"] == "two_moment") & (training["k"] <= 1024)]
    k, rho, scv, arrival_scv, mean = np.r_[
        taught, simulated[["k", "rho", "scv", "arrival_scv", "mean"]].to_numpy(float)
    ].T
    noise = np.hypot(np.r_[np.zeros(len(taught)), simulated["stderr"] / simulated["mean"]], TEACHER_ERROR)

    light = _light_table(max(teacher.ranges["scv"][1], 1))
    baseline, features = baseline_and_features(light, k, rho, scv, arrival_scv)
    groups = np.unique(np.c_[rho, scv, arrival_scv], axis=0, return_inverse=True)[1].ravel()
    examples = Examples(features, np.log(mean / baseline) / np.sqrt(rho), rho / noise**2, groups, noise / np.sqrt(rho))
    return Surface(train_committee(examples, settings.surface, seed).committee, light, teacher.ranges)


def _taught_rows(teacher: Surrogate, points: Array) -> Array:
    ranges, rows = teacher.ranges, []
    for load, spread, arrival_spread, offset in points:
        rho = max(between(ranges["rho"], 1 - (1 - load) ** 1.2), 0.004)
        scv, arrival_scv = (between(ranges["scv"], spread, 0.04), between(ranges["arrival_scv"], arrival_spread, 0.1))
        for step in range(KS_PER_SYSTEM):
            k = round(
                between([max(ranges["k"][0], 0.9), min(ranges["k"][1], 1024)], (step + offset) / KS_PER_SYSTEM, 0)
            )
            system = ForkJoin.from_moments(k, rho, scv, arrival_scv=arrival_scv)
            rows.append([k, rho, scv, arrival_scv, teacher.predict(system).mean])
    return np.array(rows)


def _light_table(highest_scv: float) -> LightValues:
    """The log of the light-traffic value, with nodes crowded at the corners of the two-moment family."""
    near = np.geomspace(1e-4, 0.3, 14)
    corners = [scv * (1 + side * near) for scv, side in ((1, 1), (1, -1), (1 / 2, -1), (1 / 3, -1))]
    scvs = np.unique(np.concatenate([np.linspace(0, np.sqrt(highest_scv), 160) ** 2, [1, 1 / 2, 1 / 3], *corners]))
    ks = np.unique(np.round(np.geomspace(1, 1024, 70)))
    values = np.array([tabulate(TwoMoment(1, scv)).mean_of_max(ks) for scv in scvs]).T
    return LightValues(
        log_k=np.log(ks), root_scv=np.sqrt(scvs), log_value=np.log(values / values[0]).astype(np.float32)
    )
