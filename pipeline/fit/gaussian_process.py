"""Fitting a Gaussian process whose noise at each point is that point's simulation error."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from ...models.common.arrays import Array
from ...models.predictors.fitted import Process


def fit_process(features: Array, targets: Array, errors: Array, seed: int, most_tuned: int | None = None) -> Process:
    """The kernel is tuned on at most ``most_tuned`` of the points, since that costs their cube many times over."""
    kernel = ConstantKernel(0.05, (1e-6, 1e2)) * Matern(
        np.full(features.shape[1], 1.5), (0.1, 100), nu=2.5
    ) + WhiteKernel(1e-6, (1e-9, 1e-2))
    rows = np.sort(np.random.default_rng(seed).permutation(len(targets))[:most_tuned])
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)  # a feature of no use runs to its bound
        process = GaussianProcessRegressor(kernel, alpha=errors[rows] ** 2, random_state=seed % 2**32)
        process.fit(features[rows], targets[rows])
        if len(rows) < len(targets):
            process = GaussianProcessRegressor(process.kernel_, alpha=errors**2, optimizer=None).fit(features, targets)
    signal = process.kernel_.k1
    return Process(
        length_scales=np.atleast_1d(signal.k2.length_scale),
        weights=signal.k1.constant_value * process.alpha_,
        training=features,
        variance=signal.k1.constant_value,
        roughness=process.kernel_.k2.noise_level,
        noise=errors**2,
    )
