"""The kinds of regressor that a sweep's surrogate can have, each fitted by scikit-learn, and the choice among them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import joblib
import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import BayesianRidge
from sklearn.model_selection import GroupKFold
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from ...models.common.arrays import Array
from ...models.predictors.fitted import Ensemble, Learnt, Member, Polynomial, Process, Tried
from ...models.predictors.surrogates.corrections import Guess, blended
from ...models.predictors.surrogates.regressors import Regressor, estimator_of, polynomial_terms, process_factor
from .committee import Examples, scaling_of
from .gaussian_process import fit_process
from .margins import conformal

PROCESS = "gaussian_process"
FOLDS, MOST_TUNED, MOST_TERMS = 5, 300, 400
LAYERS, PENALTY, ITERATIONS, NETWORKS = (16, 16), 0.01, 400, 4
# Errors with one run left out are a little small, since the regressor's settings were chosen on that run too.
LEFT_OUT_SAFETY, LEAST_MARGIN = 1.3, 2.0


@dataclass(frozen=True)
class Column:
    """One figure's training rows. ``weights`` turn a target's error into the figure's, and ``noise`` is its own."""

    features: Array
    targets: Array
    noise: Array
    weights: Array
    runs: np.ndarray

    @classmethod
    def of(cls, guesses: Sequence[Guess], observed: Array, noise: Array, runs: np.ndarray) -> Self:
        """``observed`` and ``noise`` are on the scale of the guesses."""
        starts, weights, features = map(np.array, zip(*guesses, strict=True))
        return cls(features, (observed - starts) / weights, noise / weights, weights, runs)

    def only(self, kept: np.ndarray) -> Self:
        return type(self)(*(values[kept] for values in vars(self).values()))

    def folds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return GroupKFold(min(FOLDS, len(set(self.runs)))).split(self.features, groups=self.runs)

    @property
    def sample_weights(self) -> Array:
        """For relative error, and less for a row that is noisier than most."""
        noise = self.noise * self.weights
        found = self.weights**2 / np.maximum(noise / np.median(noise), 1) ** 2
        return found / found.mean()


Learner = Callable[[Column, int], Regressor]


def _process(column: Column, seed: int) -> Process:
    offset = float(np.median(column.targets))
    process = fit_process(column.features, column.targets - offset, column.noise, seed, MOST_TUNED)
    process.offset = offset
    return process


def _polynomial(column: Column, seed: int) -> Polynomial:
    """Of the degree with the most evidence, by Bayesian ridge regression."""
    features = column.features
    centre, scale = features.mean(axis=0), np.maximum(2 * features.std(axis=0), 1e-3)
    fits: list[tuple[BayesianRidge, Array]] = []
    for degree in 1, 2, 3:
        powers = PolynomialFeatures(degree).fit(features).powers_
        if not fits or len(powers) <= MOST_TERMS:
            ridge = BayesianRidge(fit_intercept=False, compute_score=True, alpha_2=1e-12, lambda_2=1e-12)
            terms = polynomial_terms(centre, scale, powers, features)
            fits.append((ridge.fit(terms, column.targets, column.sample_weights), powers))
    ridge, powers = max(fits, key=lambda fit: fit[0].scores_[-1])
    return Polynomial(
        centre=centre,
        scale=scale,
        powers=powers,
        weights=ridge.coef_,
        covariance=ridge.sigma_,
        roughness=1 / ridge.alpha_,
    )


def _ensemble(column: Column, seed: int) -> Ensemble:
    scaling = scaling_of(Examples(column.features, column.targets, column.sample_weights, column.runs, column.noise))
    inputs = (column.features - scaling.centre) / scaling.scale
    outputs, members, fitted = (column.targets - scaling.output_centre) / scaling.output_scale, [], []
    for number in range(NETWORKS):
        network = MLPRegressor(
            hidden_layer_sizes=LAYERS,
            activation="tanh",
            solver="lbfgs",
            alpha=PENALTY,
            max_iter=ITERATIONS,
            tol=1e-7,
            random_state=(seed + number) % 2**32,
        )
        fitted.append(network.fit(inputs, outputs, sample_weight=column.sample_weights).predict(inputs))
        members.append(Member(weights=network.coefs_, biases=network.intercepts_))
    variance = np.average((np.mean(fitted, axis=0) - outputs) ** 2, weights=column.sample_weights)
    return Ensemble(committee=scaling.with_members(members), roughness=float(variance) * scaling.output_scale**2)


LEARNERS: dict[str, Learner] = {PROCESS: _process, "polynomial": _polynomial, "neural_network": _ensemble}


def _learnt(kind: str, column: Column, seed: int) -> Regressor:
    # One thread, so that the result does not depend on how many workers there are.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        return LEARNERS[kind](column, seed)


def _cross_validated(kind: str, column: Column, seed: int) -> tuple[Array, Array]:
    """Each row's error and claimed deviation, in a fit without its run."""
    found = np.empty((len(column.targets), 2))
    for kept, left_out in column.folds():
        estimate = estimator_of(_learnt(kind, column.only(kept), seed))
        found[left_out] = list(map(estimate, column.features[left_out]))
    return found[:, 0] - column.targets, found[:, 1]


def compared(column: Column, seed: int) -> tuple[Tried, ...]:
    """Every kind on the same folds. The least root-mean-square relative error is chosen."""
    results = joblib.Parallel()(joblib.delayed(_cross_validated)(kind, column, seed) for kind in LEARNERS)
    errors = np.abs([error * column.weights for error, _ in results])
    rms, p95 = np.sqrt(np.mean(errors**2, axis=1)).tolist(), np.quantile(errors, 0.95, axis=1).tolist()
    return tuple(
        Tried(regressor=kind, rms=rms[place], p95=p95[place], chosen=place == rms.index(min(rms)))
        for place, kind in enumerate(LEARNERS)
    )


def learn(kind: str, column: Column, plain: Column, floor: float, seed: int) -> tuple[Learnt, float]:
    """The regressors, and the margin that covers 95% of the training rows, each predicted without its own run.

    Those predictions also decide how far to lean on the rough model. The margin stands where a design has too few
    validation runs to set one. No deviation is taken as under ``floor``.
    """
    correction, corrected = _with_errors(kind, column, seed)
    process, plain_errors = _with_errors(PROCESS, plain, seed)
    lean = _mistrust(*plain_errors) / _mistrust(*corrected)
    errors, deviations = blended(corrected, plain_errors, lean)
    scores = np.sqrt(np.maximum(errors**2 - (1.96 * plain.noise) ** 2, 0)) / np.hypot(deviations, floor)
    margin = max(LEFT_OUT_SAFETY * float(conformal(scores, len(set(column.runs)))), LEAST_MARGIN)
    regressors: dict[str, Any] = {type(correction).__name__.lower(): correction, "plain": process}
    return Learnt(**regressors, lean=lean), margin


def _with_errors(kind: str, column: Column, seed: int) -> tuple[Regressor, tuple[Array, Array]]:
    """With the figure's error and claimed deviation at each row, in a fit without its run."""
    regressor = _learnt(kind, column, seed)
    if isinstance(regressor, Process):
        errors, deviations = _left_out(regressor, column.runs)
    else:
        errors, deviations = _cross_validated(kind, column, seed)
    return regressor, (errors * column.weights, deviations * column.weights)


def _mistrust(errors: Array, deviations: Array) -> float:
    """How large a regressor's errors are, and by how much it understates them."""
    return max(float(np.mean(errors**2) * np.mean((errors / np.maximum(deviations, 1e-9)) ** 2)), 1e-100)


def _left_out(process: Process, runs: np.ndarray) -> tuple[Array, Array]:
    """As ``_cross_validated``, for which a Gaussian process has a closed form."""
    precision = linalg.cho_solve((process_factor(process), True), np.eye(len(runs)))
    weights, (errors, variances) = process.weights / process.variance, np.empty((2, len(runs)))
    for run in np.unique(runs):
        own = np.flatnonzero(runs == run)
        covariance = np.linalg.inv(precision[np.ix_(own, own)])
        errors[own], variances[own] = -covariance @ weights[own], np.diag(covariance) - process.noise[own]
    return errors, np.sqrt(np.maximum(variances, 0))
