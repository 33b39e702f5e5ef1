"""Fitted scikit-learn models, evaluated with NumPy from their saved arrays."""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from ...common.arrays import Array
from ..fitted import Committee, Ensemble, Polynomial, Process

Regressor = Process | Polynomial | Ensemble


def committee_outputs(committee: Committee, features: Array) -> Array:
    """Each member's output for each row, from tanh networks with a linear last layer.

    Features are held to the range seen in training, so that far outside it the output stays put.
    """
    features = features[:, : len(committee.centre)]  # any later ones were added since it was trained
    inputs = (np.clip(features, committee.low, committee.high) - committee.centre) / committee.scale
    outputs = []
    for member in committee.members:
        signal = inputs.astype(member.weights[0].dtype)
        for weights, biases in zip(member.weights[:-1], member.biases[:-1], strict=True):
            signal = np.tanh(signal @ weights + biases)
        outputs.append((signal @ member.weights[-1] + member.biases[-1])[:, 0])
    return np.array(outputs, float) * committee.output_scale + committee.output_centre


def _matern(process: Process, training: Array, features: Array) -> Array:
    """The Matérn 5/2 correlation of each row of ``features`` with each of ``training``."""
    rows, scales = np.atleast_2d(features), process.length_scales
    distance = np.sqrt(5) * scipy.spatial.distance.cdist(rows / scales, training / scales).reshape(*features.shape[:-1], -1)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def process_mean(process: Process, features: Array, shared_training: Array | None = None) -> float:
    """The posterior mean at one point of a Gaussian process."""
    training = process.training if shared_training is None else shared_training
    return (process.offset or 0.0) + float(_matern(process, training, features) @ process.weights)


def process_factor(process: Process) -> Array:
    """The Cholesky factor of the training points' covariance, which is too large to store."""
    signal = process.variance * _matern(process, process.training, process.training)
    return np.linalg.cholesky(signal + np.diag(process.noise + process.roughness))


def process_deviation(process: Process, factor: Array, features: Array) -> float:
    """The posterior standard deviation at one point, with the roughness that the kernel cannot follow."""
    covariance = process.variance * _matern(process, process.training, features)
    explained = scipy.linalg.solve_triangular(factor, covariance, lower=True, check_finite=False)
    return float(np.sqrt(max(process.variance - explained @ explained, 0) + process.roughness))


def polynomial_terms(centre: Array, scale: Array, powers: Array, features: Array) -> Array:
    return np.prod(((features - centre) / scale)[..., None, :] ** powers, axis=-1)


def estimator_of(regressor: Regressor) -> Callable[[Array], tuple[float, float]]:
    """From one point's features to the regressor's value there, and its standard deviation."""
    if isinstance(regressor, Process):
        return functools.partial(_by_process, regressor, process_factor(regressor))
    if isinstance(regressor, Polynomial):
        return functools.partial(_by_polynomial, regressor)
    return functools.partial(_by_ensemble, regressor)


def _by_process(process: Process, factor: Array, features: Array) -> tuple[float, float]:
    return process_mean(process, features), process_deviation(process, factor, features)


def _by_polynomial(polynomial: Polynomial, features: Array) -> tuple[float, float]:
    terms = polynomial_terms(polynomial.centre, polynomial.scale, polynomial.powers, features)
    variance = max(terms @ polynomial.covariance @ terms, 0) + polynomial.roughness
    return float(terms @ polynomial.weights), float(np.sqrt(variance))


def _by_ensemble(ensemble: Ensemble, features: Array) -> tuple[float, float]:
    outputs = committee_outputs(ensemble.committee, features[None])
    return float(outputs.mean()), float(np.sqrt(outputs.var() + ensemble.roughness))
