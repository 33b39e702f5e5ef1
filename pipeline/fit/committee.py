"""Committees of small neural networks, chosen by cross-validation grouped by simulation run."""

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

from ...models.predictors.regressors import Arrays, committee_outputs
from ...models.shapes import Array
from ..config import Committee

# Adam's learning rate, and the share of the epochs spent at it.
SCHEDULE = ((0.4, 3e-3), (0.3, 1e-3), (0.2, 2.5e-4), (0.1, 5e-5))
BATCH_ROWS = 256


@dataclass(frozen=True)
class Examples:
    """Rows to learn from. Rows of one of ``groups`` share their noise."""

    features: Array
    targets: Array
    weights: Array
    groups: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.features[rows], self.targets[rows], self.weights[rows], self.groups[rows])


def train_committee(examples: Examples, settings: Committee, seed: int) -> tuple[Arrays, list[dict[str, Any]]]:
    """The folds' networks of the best candidate, and every candidate's cross-validated error."""
    if len(examples.targets) > settings.rows:
        examples = examples[np.sort(np.random.default_rng(seed).permutation(len(examples.targets))[: settings.rows])]
    scaling = scaling_of(examples)
    candidates = list(itertools.product(settings.layers, settings.penalties))
    folds = list(GroupKFold(settings.folds).split(examples.features, groups=examples.groups))
    members = joblib.Parallel()(
        joblib.delayed(train_member)(examples[kept], scaling, layers, penalty, settings.epochs, seed + fold)
        for layers, penalty in candidates
        for fold, (kept, _) in enumerate(folds)
    )
    committees = [members[start : start + len(folds)] for start in range(0, len(members), len(folds))]
    scores = []
    for committee in committees:
        unseen = np.empty(len(examples.targets))
        for member, (_, left_out) in zip(committee, folds, strict=True):
            unseen[left_out] = committee_outputs(scaling | {"members": [member]}, examples.features[left_out])[0]
        scores.append(float(np.mean(np.sqrt(examples.weights) * np.abs(unseen - examples.targets))))
    best = int(np.argmin(scores))
    table = [
        {"layers": list(layers), "penalty": penalty, "score": score, "chosen": index == best}
        for index, ((layers, penalty), score) in enumerate(zip(candidates, scores, strict=True))
    ]
    return scaling | {"members": committees[best]}, table


def scaling_of(examples: Examples) -> Arrays:
    features, weights = examples.features, examples.weights
    centre = float(np.average(examples.targets, weights=weights))
    return {
        "low": features.min(axis=0),
        "high": features.max(axis=0),
        "centre": features.mean(axis=0),
        "scale": np.maximum(features.std(axis=0), 1e-3),
        "output_centre": centre,
        "output_scale": max(float(np.sqrt(np.average((examples.targets - centre) ** 2, weights=weights))), 1e-6),
    }


def train_member(
    examples: Examples, scaling: Arrays, layers: Sequence[int], penalty: float, epochs: int, seed: int
) -> Arrays:
    """One network's arrays."""
    network = MLPRegressor(
        hidden_layer_sizes=tuple(layers),
        activation="tanh",
        alpha=penalty,
        batch_size=min(BATCH_ROWS, max(len(examples.targets) // 8, 1)),
        n_iter_no_change=epochs + 1,
        warm_start=True,
        random_state=np.random.RandomState(seed % 2**32),
    )
    # Single precision trains twice as fast, and is far finer than the labels.
    inputs = ((examples.features - scaling["centre"]) / scaling["scale"]).astype(np.float32)
    outputs = ((examples.targets - scaling["output_centre"]) / scaling["output_scale"]).astype(np.float32)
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
    return {"weights": network.coefs_, "biases": network.intercepts_}
