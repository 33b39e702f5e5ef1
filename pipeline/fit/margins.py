"""Split-conformal intervals: the margins that hold 95% of the validation runs, beyond their own noise."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.predictors.protocol import Answer, Levels, Predictor
from ..design.points import FEWEST_VALIDATION_RUNS, system_of
from .evaluation import levels_for, over_rows, simulated_levels

COVERAGE = 0.95
# Where one margin serves several service families, the misses fall mostly on the hardest, so fewer are allowed.
POOLED_COVERAGE = 0.975
# A quantile's band is not linear in its margin, so each of these is tried.
MARGINS = np.geomspace(1e-5, 1e3, 600)[:, None]


@dataclass(frozen=True)
class Need:
    """For one validation row, by figure: the margin that covers it, and the one that matches half its noise."""

    predictor: str
    run: str
    family: str
    covering: Array
    unresolved: Array


def with_margins(predictors: Sequence[Predictor], validation: pd.DataFrame) -> list[Predictor]:
    levels = simulated_levels(validation)
    needs = over_rows(functools.partial(_needs, predictors, levels), validation, "Setting the intervals")
    fitted = []
    for predictor in predictors:
        own = [need for need in needs if need.predictor == predictor.name]
        if _runs(own) >= FEWEST_VALIDATION_RUNS:
            mean, *tails = _margins(own).tolist()
            # Noise hides the errors of far levels, so none is taken as surer than a lower level.
            pairs = np.c_[levels_for(predictor, levels), np.maximum.accumulate(tails)].tolist()
            pairs = predictor.quantile_margins if np.isnan(tails).any() else pairs
            predictor = dataclasses.replace(predictor, margin=mean, quantile_margins=pairs)
        fitted.append(predictor)
    return fitted


def _runs(needs: Sequence[Need]) -> int:
    return len({need.run for need in needs})


def conformal(scores: Any, runs: int, coverage: float = COVERAGE) -> Array:
    """The bound, in each column, that holds a new run's score with this chance. The scores are from ``runs`` runs."""
    bound = np.quantile(scores, min(math.ceil((runs + 1) * coverage) / runs, 1), axis=0)
    # Even the largest of a few errors covers too seldom, so it is stretched as a normal law would have it.
    return bound * max(special.ndtri((1 + COVERAGE) / 2) / special.ndtri((1 + runs / (runs + 1)) / 2), 1)


def _margins(needs: Sequence[Need]) -> Array:
    coverage = COVERAGE if len({need.family for need in needs}) == 1 else POOLED_COVERAGE
    scores, unresolved = np.array([need.covering for need in needs]), np.array([need.unresolved for need in needs])
    margins: list[Any] = []
    for column in range(scores.shape[1]):
        # Results from elsewhere may lack a quantile in some rows.
        known = ~np.isnan(scores[:, column])
        runs = _runs(list(itertools.compress(needs, known)))
        if runs < FEWEST_VALIDATION_RUNS:
            margins.append(np.nan)
            continue
        # Errors far below the validation runs' noise cannot be seen, so they are not claimed.
        margins.append(max(conformal(scores[known, column], runs, coverage), np.median(unresolved[known, column])))
    return np.array(margins)


def _needs(predictors: Sequence[Predictor], levels: Levels, rows: pd.DataFrame) -> list[Need]:
    needs = []
    for _, row in rows.iterrows():
        system = system_of(row["system"], row["k"])
        for predictor in predictors:
            try:
                answer = predictor.answer(system, levels_for(predictor, levels))
            except NotCoveredError:
                continue
            if answer.spread and answer.exact_within is None and not answer.warnings and answer.mean > 0:
                margins = _margins_for(answer, answer.spread, row)
                needs.append(Need(predictor.name, row["run"], row["family"], *margins))
    return needs


def _margins_for(answer: Answer, spread: float, row: pd.Series) -> tuple[Array, Array]:
    noise = 1.96 * row["stderr"] / row["mean"]
    miss = math.expm1(math.sqrt(max(math.log(answer.mean / row["mean"]) ** 2 - noise**2, 0)))
    covering, unresolved = [miss / spread], [noise / spread / 2]
    if answer.quantiles:
        labels, predicted = list(map(quantile_label, answer.quantiles)), np.array(list(answer.quantiles.values()))
        errors = row[labels].to_numpy(float) - predicted
        noises = 1.96 * np.nan_to_num(row[[f"{label}_stderr" for label in labels]].to_numpy(float), posinf=np.inf)
        low, high = answer.quantile_ends(MARGINS)
        reach = np.where(errors > 0, high - predicted, predicted - low)
        covering += np.where(np.isnan(errors), np.nan, _first_margins(reach**2 + noises**2 >= errors**2)).tolist()
        unresolved += _first_margins(high - low >= noises)
    return np.array(covering), np.array(unresolved)


def _first_margins(enough: np.ndarray) -> list[float]:
    """For each level, the least of ``MARGINS`` that is enough, or the greatest."""
    return MARGINS[np.minimum(np.sum(~enough, axis=0), len(MARGINS) - 1), 0].tolist()
