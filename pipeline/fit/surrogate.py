"""Fitting the surrogate, and measuring it on service families that it never saw."""

import dataclasses
import math
from collections.abc import Sequence

import joblib
import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from ...models.predictors.fitted import Familiar, LeftOut, ModelChoice, Range
from ...models.predictors.surrogates.any_law import LEVEL_GRID, Surrogate
from ..common.terminal import note
from ..config.schema import Fit
from ..design.shapes import DOMAIN
from .committee import Examples, scaling_of, train_committee, train_error_network, train_member
from .evaluation import evaluate, simulated_levels
from .examples import ExampleStore, RunExamples, learnable

FEWEST_RUNS = 100
# The share of a committee's epochs that its error network gets, and that a refit without a family does.
ERROR_EFFORT, REFIT_EFFORT = 0.15, 0.15
# A shape is familiar if it is as near to a training shape as this share of those are to each other.
FAMILIAR_SHARE, LEAST_REACH = 0.995, 0.15


def fit_surrogate(
    training: pd.DataFrame, unseen: pd.DataFrame, settings: Fit, seed: int, store: ExampleStore
) -> Surrogate | None:
    """The surrogate, or ``None`` if there is too little to learn from.

    ``unseen`` rows neither train nor choose anything: they only measure the refits without a family.
    """
    rows, levels = learnable(training), simulated_levels(training)
    if rows["run"].nunique() < FEWEST_RUNS or not levels:
        return None
    note("Training the surrogate.")
    runs = store.examples(rows)
    mean = train_committee(Examples.joined([run.mean for run in runs]), settings.mean, seed)
    quantile = train_committee(Examples.joined([run.quantile for run in runs]), settings.quantile, seed)
    mean_doubt, quantile_doubt = joblib.Parallel()(
        joblib.delayed(train_error_network)(trained, math.ceil(ERROR_EFFORT * own.epochs), seed)
        for trained, own in ((mean, settings.mean), (quantile, settings.quantile))
    )
    surrogate = Surrogate(
        mean.committee,
        quantile.committee,
        ranges=trained_ranges(training),
        level_range=(max(levels[0], LEVEL_GRID[0]), min(levels[-1], LEVEL_GRID[-1])),
        familiar={side: _familiar([run.shapes[side] for run in runs]) for side in ("service", "arrival")},
        selection=ModelChoice(runs=len(runs), mean=mean.scores, quantile=quantile.scores, left_out=[]),
        mean_doubt=mean_doubt,
        quantile_doubt=quantile_doubt,
    )
    surrogate.selection.left_out = _without_families(surrogate, runs, learnable(unseen), settings, seed)
    return surrogate


def trained_ranges(training: pd.DataFrame) -> dict[str, Range]:
    """The domain that random shapes were drawn from, or else the range of the design's own points."""
    if training.loc[training["study"] == "shapes", "run"].nunique() >= FEWEST_RUNS:
        return dict(DOMAIN)
    rows = training[training["study"].isin(["axes", "laws", "shapes"])]
    return {name: (float(rows[name].min()), float(rows[name].max())) for name in DOMAIN}


def _familiar(shapes: Sequence[np.ndarray]) -> Familiar:
    distinct = np.unique(np.round(shapes, 2), axis=0)
    reach = LEAST_REACH
    if len(distinct) > 1:
        distances = NearestNeighbors(n_neighbors=1).fit(distinct).kneighbors()[0]
        reach = max(float(np.quantile(distances, FAMILIAR_SHARE)), reach)
    return Familiar(shapes=distinct.astype(np.float32), reach=reach)


def _without_families(
    surrogate: Surrogate, runs: Sequence[RunExamples], unseen: pd.DataFrame, settings: Fit, seed: int
) -> list[LeftOut]:
    """For each family to leave out, the errors on it of one network trained on all the others."""
    chosen = next(candidate for candidate in surrogate.selection.mean if candidate.chosen)
    families = [
        family
        for family in settings.leave_out
        if (unseen["family"] == family).any() and {run.family for run in runs} - {family}
    ]
    others = [Examples.joined([run.mean for run in runs if run.family != family]) for family in families]
    members = joblib.Parallel()(
        joblib.delayed(train_member)(
            examples,
            scaling_of(examples),
            chosen.layers,
            chosen.penalty,
            math.ceil(REFIT_EFFORT * settings.mean.epochs),
            seed,
        )
        for examples in others
    )
    results = []
    for family, examples, member in zip(families, others, members, strict=True):
        rows = unseen[unseen["family"] == family]
        refit = dataclasses.replace(surrogate, mean_committee=scaling_of(examples).with_members([member]))
        errors = np.abs(evaluate([refit], rows)["predicted"].to_numpy() / rows["mean"].to_numpy() - 1)
        median, p95, worst = np.quantile(errors, [0.5, 0.95, 1]).tolist()
        results.append(LeftOut(family=family, points=len(rows), median=median, p95=p95, worst=worst))
    return results
