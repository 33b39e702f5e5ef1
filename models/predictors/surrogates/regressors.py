"""Fitted scikit-learn models, evaluated with NumPy from their saved arrays."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ...common.arrays import Array
from ..fitted import Committee, Process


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
    distance = np.sqrt(5) * cdist(rows / scales, training / scales).reshape(*features.shape[:-1], -1)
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
    explained = linalg.solve_triangular(factor, covariance, lower=True, check_finite=False)
    return float(np.sqrt(max(process.variance - explained @ explained, 0) + process.roughness))
