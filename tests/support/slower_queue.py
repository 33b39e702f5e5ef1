"""Results from a system that is 30% slower than the ideal queue, at scattered points."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import qmc

from forkcal.models import load

SLOWER, COLUMNS = 1.3, ["k", "rho", "scv"]
RULE = "r1 * (d + (h_k - 1) * (a + b * rho + c * log(scv)))"


def scattered(count, seed):
    with warnings.catch_warnings(action="ignore"):
        k, rho, scv = qmc.Sobol(3, rng=seed).random(count).T
    return pd.DataFrame({"k": (2 * 32**k).round().astype(int), "rho": 0.1 + 0.8 * rho, "scv": 0.25 * 32**scv}).round(4)


def results(count, seed, noise=0.003):
    frame = load().predict_table(scattered(count, seed))
    means = SLOWER * frame["mean"] * np.random.default_rng(seed).normal(1, noise, count)
    return frame.assign(mean=means, stderr=noise * means)
