"""Committees of small neural networks, chosen by cross-validation grouped by simulation run."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from ...models.common.arrays import Array
from ...models.predictors.fitted import Candidate, Committee, Member
from ...models.predictors.surrogates.regressors import committee_outputs
from ..config import schema

# Adam's learning rate, and the share of the epochs spent at it.
SCHEDULE = ((0.4, 3e-3), (0.3, 1e-3), (0.2, 2.5e-4), (0.1, 5e-5))
# Larger batches cost less for each row, but a fit on few rows needs the steps.
BATCH_ROWS, LARGE_BATCH_ROWS, MANY_ROWS = 256, 512, 30_000
# An error network is small and stiff, since each label is one draw of an error.
ERROR_LAYERS, ERROR_PENALTY, RESOLVED_SHARE = (32, 16), 0.3, 0.15


@dataclass(frozen=True)
class Examples:
    """Rows to learn from. Rows of one of ``groups`` share their noise. A row may have several targets."""

    features: Array
    targets: Array
    weights: Array
    groups: np.ndarray
    noise: Array  # each target's standard error

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))


@dataclass(frozen=True)
class Trained:
    committee: Committee  # the folds' networks of the best candidate
    scores: list[Candidate]  # every candidate's cross-validated error
    examples: Examples  # those used
    residuals: Array  # each one's error in the member that did not see it


def train_committee(examples: Examples, settings: schema.Committee, seed: int) -> Trained:
    if len(examples.targets) > settings.rows:
        # Rows of next to no weight, as where the bounds meet, are the first to go.
        luck = np.random.default_rng(seed).random(len(examples.targets))
        order = np.argsort(luck / np.minimum(examples.weights, np.median(examples.weights)))
        examples = examples[np.sort(order[: settings.rows])]
    scaling = scaling_of(examples)
    candidates = list(itertools.product(settings.layers, settings.penalties))
    folds = list(GroupKFold(settings.folds).split(examples.features, groups=examples.groups))
    members = joblib.Parallel()(
        joblib.delayed(train_member)(examples[kept], scaling, layers, penalty, settings.epochs, seed + fold)
        for layers, penalty in candidates
        for fold, (kept, _) in enumerate(folds)
    )
    committees = [members[start : start + len(folds)] for start in range(0, len(members), len(folds))]
    scores, residuals = [], []
    for committee in committees:
        unseen = np.empty(examples.targets.shape)
        for member, (_, left_out) in zip(committee, folds, strict=True):
            unseen[left_out] = committee_outputs(scaling.with_members([member]), examples.features[left_out])[0]
        residuals.append(unseen - examples.targets)
        scores.append(float(np.mean(np.sqrt(examples.weights) * np.abs(residuals[-1].T))))
    best = int(np.argmin(scores))
    table = [
        Candidate(layers=list(layers), penalty=penalty, score=score, chosen=index == best)
        for index, ((layers, penalty), score) in enumerate(zip(candidates, scores, strict=True))
    ]
    return Trained(scaling.with_members(committees[best]), table, examples, residuals[best])


def train_error_network(trained: Trained, epochs: int, seed: int) -> Committee:
    """A network for the log of the committee's error on systems that it has not seen, less the labels' noise."""
    examples = trained.examples
    # An error far below a label's own uncertainty cannot be seen, and such a label says little.
    unseen = RESOLVED_SHARE / np.sqrt(examples.weights)
    errors = np.sqrt(np.maximum(trained.residuals**2 - examples.noise**2, 0).T + unseen**2).T
    weights = np.minimum(examples.weights, np.median(examples.weights))
    log_errors = dataclasses.replace(examples, targets=np.log(np.minimum(errors, 1)), weights=weights)
    scaling = scaling_of(log_errors)
    return scaling.with_members([train_member(log_errors, scaling, ERROR_LAYERS, ERROR_PENALTY, epochs, seed)])


def scaling_of(examples: Examples) -> Committee:
    """A committee with no members yet."""
    features, weights = examples.features, examples.weights
    centre = float(np.average(examples.targets, 0, weights).mean())
    variance = np.average((examples.targets - centre) ** 2, 0, weights).mean()
    return Committee(
        low=features.min(axis=0),
        high=features.max(axis=0),
        centre=features.mean(axis=0, dtype=float),
        scale=np.maximum(features.std(axis=0, dtype=float), 1e-3),
        output_centre=centre,
        output_scale=max(float(np.sqrt(variance)), 1e-6),
        members=[],
    )


def train_member(
    examples: Examples, scaling: Committee, layers: Sequence[int], penalty: float, epochs: int, seed: int
) -> Member:
    rows = len(examples.targets)
    batch = LARGE_BATCH_ROWS if rows >= MANY_ROWS else min(BATCH_ROWS, max(rows // 8, 1))
    network = MLPRegressor(
        hidden_layer_sizes=tuple(layers),
        activation="tanh",
        alpha=penalty * max(batch / BATCH_ROWS, 1),  # scikit-learn divides it by the batch's size
        batch_size=batch,
        n_iter_no_change=epochs + 1,
        warm_start=True,
        random_state=np.random.RandomState(seed % 2**32),
    )
    # Single precision trains twice as fast, and is far finer than the labels.
    inputs = ((examples.features - scaling.centre) / scaling.scale).astype(np.float32)
    outputs = ((examples.targets - scaling.output_centre) / scaling.output_scale).astype(np.float32)
    # A batch's gradient is divided by its weight, which for a short last batch must not be next to nothing.
    weights = np.maximum(examples.weights / examples.weights.mean(), 1e-4).astype(np.float32)
    # One thread, so that the result does not depend on how many workers there are.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn would swallow a Ctrl-C, and return a half-trained network.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            for share, rate in SCHEDULE:
                network.set_params(learning_rate_init=rate, max_iter=math.ceil(share * epochs))
                network.fit(inputs, outputs, sample_weight=weights)
        except UserWarning:
            raise KeyboardInterrupt from None
    return Member(weights=network.coefs_, biases=network.intercepts_)
