"""Split-conformal intervals: the margins that hold 95% of the validation runs, beyond their own noise.

The same runs set a surrogate's edges, past which it gives no interval.
"""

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
from ...models.predictors.edges import reach_of
from ...models.predictors.predictions import Answer, Levels
from ...models.predictors.protocol import Predictor
from ..design.points import FEWEST_VALIDATION_RUNS, system_of
from .evaluation import levels_for, over_rows, simulated_levels

COVERAGE = 0.95
# Where one margin serves several service families, the misses fall mostly on the hardest, so fewer are allowed. So
# too for a predictor with edges, each of whose levels must hold; and with both, fewer still.
COVERAGES = (COVERAGE, 0.975, 0.985)
# A quantile's band is not linear in its margin, so each of these is tried.
MARGINS = np.geomspace(1e-5, 1e3, 600)[:, None]
# A surrogate states that its mean, and any quantile, is within these. An answer whose interval reaches further is
# declined, but only if it is also among the widest on the validation runs: these shares of them, for the mean, for p99
# and for another level. A weak fit then still answers, with the wide intervals that it has earned.
STATED_MEAN, STATED_QUANTILE = 0.01, 0.02
MEAN_DECLINED, P99_DECLINED, OTHER_DECLINED = 0.012, 0.006, 0.04
# The edge of a level with too few runs to set one.
NO_EDGE = 1e3


@dataclass(frozen=True)
class Need:
    """For one validation row, by figure: the margin that covers it, and the one that matches half its noise."""

    predictor: str
    run: str
    family: str
    covering: Array
    unresolved: Array
    spread: float  # of the mean
    reaches: Array  # of the quantiles' intervals, by each of `MARGINS` and level


def with_margins(predictors: Sequence[Predictor], validation: pd.DataFrame) -> list[Predictor]:
    levels = simulated_levels(validation)
    needs = over_rows(functools.partial(_needs, predictors, levels), validation, "Setting the intervals")
    fitted = []
    for predictor in predictors:
        own = [need for need in needs if need.predictor == predictor.name]
        if _runs(own) >= FEWEST_VALIDATION_RUNS:
            is_pooled = len({need.family for need in own}) > 1
            mean, *tails = _margins(own, COVERAGES[is_pooled + predictor.has_edge]).tolist()
            # Noise hides the errors of far levels, so none is taken as surer than a lower level.
            pairs = np.c_[levels_for(predictor, levels), np.maximum.accumulate(tails)].tolist()
            pairs = predictor.quantile_margins if np.isnan(tails).any() else pairs
            predictor = dataclasses.replace(predictor, margin=mean, quantile_margins=pairs)
            predictor = _with_edges(predictor, own) if predictor.has_edge else predictor
        fitted.append(predictor)
    return fitted


def _with_edges(predictor: Predictor, needs: Sequence[Need]) -> Predictor:
    runs = _runs(needs)

    def edge(reaches: Sequence[float], stated: float, declined: float) -> float:
        rank = math.ceil((runs + 1) * (1 - declined)) / runs
        return max(float(np.quantile(reaches, rank)), stated) if rank <= 1 else NO_EDGE

    edges = []
    for column, (level, margin) in enumerate(predictor.quantile_margins):
        reaches = [float(np.interp(margin, MARGINS[:, 0], need.reaches[:, column])) for need in needs]
        edges.append((level, edge(reaches, STATED_QUANTILE, P99_DECLINED if level == 0.99 else OTHER_DECLINED)))
    mean = edge([need.spread * (predictor.margin or 0) for need in needs], STATED_MEAN, MEAN_DECLINED)
    return dataclasses.replace(predictor, edge=mean, quantile_edges=edges)


def _runs(needs: Sequence[Need]) -> int:
    return len({need.run for need in needs})


def conformal(scores: Any, runs: int, coverage: float = COVERAGE) -> Array:
    """The bound, in each column, that holds a new run's score with this chance. The scores are from ``runs`` runs."""
    bound = np.quantile(scores, min(math.ceil((runs + 1) * coverage) / runs, 1), axis=0)
    # Even the largest of a few errors covers too seldom, so it is stretched as a normal law would have it.
    return bound * max(special.ndtri((1 + COVERAGE) / 2) / special.ndtri((1 + runs / (runs + 1)) / 2), 1)


def _margins(needs: Sequence[Need], coverage: float) -> Array:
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
                needs.append(_need(predictor.name, answer, answer.spread, row))
    return needs


def _need(name: str, answer: Answer, spread: float, row: pd.Series) -> Need:
    noise = 1.96 * row["stderr"] / row["mean"]
    miss = math.expm1(math.sqrt(max(math.log(answer.mean / row["mean"]) ** 2 - noise**2, 0)))
    covering, unresolved = [miss / spread], [noise / spread / 2]
    reaches = np.empty((len(MARGINS), 0))
    if answer.quantiles:
        labels, predicted = list(map(quantile_label, answer.quantiles)), np.array(list(answer.quantiles.values()))
        errors = row[labels].to_numpy(float) - predicted
        noises = 1.96 * np.nan_to_num(row[[f"{label}_stderr" for label in labels]].to_numpy(float), posinf=np.inf)
        low, high = answer.quantile_ends(MARGINS)
        reach = np.where(errors > 0, high - predicted, predicted - low)
        covering += np.where(np.isnan(errors), np.nan, _first_margins(reach**2 + noises**2 >= errors**2)).tolist()
        unresolved += _first_margins(high - low >= noises)
        reaches = np.minimum(reach_of(predicted, low, high), NO_EDGE).astype(np.float32)
    return Need(name, row["run"], row["family"], np.array(covering), np.array(unresolved), spread, reaches)


def _first_margins(enough: np.ndarray) -> list[float]:
    """For each level, the least of ``MARGINS`` that is enough, or the greatest."""
    return MARGINS[np.minimum(np.sum(~enough, axis=0), len(MARGINS) - 1), 0].tolist()
