"""Fitted scikit-learn models, evaluated with NumPy from their saved arrays."""

import functools

import numpy as np
import scipy

from ...common.arrays import Array
from ...common.blas import product
from ..fitted import Committee, Ensemble, Polynomial, Process
from .corrections import Estimator

Regressor = Process | Polynomial | Ensemble
# Where no network has learnt the uncertainty, this error stands in for what the members get wrong together.
SHARED_ERROR = 0.002
# One member can be far out at a rare shape, so this share of them is left out at each end.
TRIMMED_SHARE = 0.2


def committee_outputs(committee: Committee, features: Array) -> Array:
    """Each member's output for each row, from tanh networks with a linear last layer; several make a third axis.

    Features are held to the range seen in training, so that far outside it the output stays put.
    """
    features = features[:, : len(committee.centre)]  # any later ones were added since it was trained
    inputs = (np.clip(features, committee.low, committee.high) - committee.centre) / committee.scale
    inputs, outputs = inputs.astype(committee.members[0].weights[0].dtype), []
    for member in committee.members:
        signal = inputs
        for weights, biases in zip(member.weights[:-1], member.biases[:-1], strict=True):
            signal = product(signal, weights)
            signal += biases
            np.tanh(signal, out=signal)
        outputs.append(product(signal, member.weights[-1]) + member.biases[-1])
    scaled = np.array(outputs, float) * committee.output_scale + committee.output_centre
    return scaled[:, :, 0] if scaled.shape[2] == 1 else scaled


def committee_estimate(committee: Committee, error_network: Committee | None, features: Array) -> tuple[Array, Array]:
    """The committee's output; and its uncertainty, from the members' disagreement and the usual error there."""
    outputs = committee_outputs(committee, features)
    if not error_network:
        return outputs.mean(axis=0), np.hypot(outputs.std(axis=0), SHARED_ERROR)
    trimmed, usual = int(TRIMMED_SHARE * len(outputs)), np.exp(committee_outputs(error_network, features)[0])
    kept = np.sort(outputs, axis=0)[trimmed : len(outputs) - trimmed] if trimmed else outputs
    return kept.mean(axis=0), np.hypot(outputs.std(axis=0), usual)


def _matern(process: Process, features: Array) -> Array:
    """The Matérn 5/2 correlation of each row of ``features`` with each training point."""
    rows, scales = np.atleast_2d(features), process.length_scales
    distance = np.sqrt(5) * scipy.spatial.distance.cdist(rows / scales, process.training / scales).reshape(
        *features.shape[:-1], -1
    )
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def process_mean(process: Process, features: Array) -> float:
    """The posterior mean at one point of a Gaussian process."""
    return process.offset + float(_matern(process, features) @ process.weights)


def process_factor(process: Process) -> Array:
    """The Cholesky factor of the training points' covariance, which is too large to store."""
    signal = process.variance * _matern(process, process.training)
    return np.linalg.cholesky(signal + np.diag(process.noise + process.roughness))


def process_deviation(process: Process, factor: Array, features: Array) -> float:
    """The posterior standard deviation at one point, with the roughness that the kernel cannot follow."""
    covariance = process.variance * _matern(process, features)
    explained = scipy.linalg.solve_triangular(factor, covariance, lower=True, check_finite=False)
    return float(np.sqrt(max(process.variance - explained @ explained, 0) + process.roughness))


def polynomial_terms(centre: Array, scale: Array, powers: Array, features: Array) -> Array:
    return np.prod(((features - centre) / scale)[..., None, :] ** powers, axis=-1)


def estimator_of(regressor: Regressor) -> Estimator:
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
