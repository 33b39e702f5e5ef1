"""Split-conformal intervals: the margins that hold 95% of the validation runs, beyond their own noise.

The same runs set a surrogate's edges, past which it gives no interval.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...models.common.arrays import Array
from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.predictors.edges import reach_of
from ...models.predictors.figures import stderr_column
from ...models.predictors.formulas.fitted_formula import FOUND
from ...models.predictors.predictions import MEAN, Answer, Levels
from ...models.predictors.protocol import Predictor
from ...models.systems.outcomes import OUTCOMES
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
    covering: dict[str, float]
    unresolved: dict[str, float]
    spread: float  # of the mean
    reaches: Array  # of the quantiles' intervals, by each of `MARGINS` and level


def with_margins(predictors: Sequence[Predictor], validation: pd.DataFrame) -> list[Predictor]:
    levels = simulated_levels(validation)
    # A search has trained on these runs too, and has its margins from cross-validation.
    unseen = [predictor for predictor in predictors if predictor.name != FOUND]
    needs = over_rows(functools.partial(_needs, unseen, levels), validation, "Setting the intervals")
    fitted = []
    for predictor in predictors:
        own = [need for need in needs if need.predictor == predictor.name]
        if _runs(own) >= FEWEST_VALIDATION_RUNS:
            is_pooled = len({need.family for need in own}) > 1
            predictor = _with(predictor, _margins(own, COVERAGES[is_pooled + predictor.has_edge]), levels)
            predictor = _with_edges(predictor, own) if predictor.has_edge else predictor
        fitted.append(predictor)
    return fitted


def _with(predictor: Predictor, margins: Mapping[str, float], levels: Levels) -> Predictor:
    """A figure with no margin here keeps any that it had."""
    levels, pairs = levels_for(predictor, levels), predictor.quantile_margins
    if all(quantile_label(level) in margins for level in levels):
        # Noise hides the errors of far levels, so none is taken as surer than a lower level.
        pairs = np.c_[levels, np.maximum.accumulate([margins[quantile_label(level)] for level in levels])].tolist()
    outcomes = predictor.outcome_margins | {name: margins[name] for name in OUTCOMES if name in margins}
    return dataclasses.replace(
        predictor, margin=margins.get(MEAN, predictor.margin), quantile_margins=pairs, outcome_margins=outcomes
    )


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


def _margins(needs: Sequence[Need], coverage: float) -> dict[str, float]:
    """By figure, for those that enough runs have. Results from elsewhere may lack one in some rows."""
    margins = {}
    for figure in {figure for need in needs for figure in need.covering}:
        own = [need for need in needs if figure in need.covering]
        if (runs := _runs(own)) >= FEWEST_VALIDATION_RUNS:
            bound = conformal([need.covering[figure] for need in own], runs, coverage)
            # Errors far below the validation runs' noise cannot be seen, so they are not claimed.
            margins[figure] = float(max(bound, np.median([need.unresolved[figure] for need in own])))
    return margins


def _needs(predictors: Sequence[Predictor], levels: Levels, rows: pd.DataFrame) -> list[Need]:
    needs = []
    for _, row in rows.iterrows():
        system = system_of(row["system"], row["k"])
        for predictor in predictors:
            try:
                answer = predictor.answer(system, levels_for(predictor, levels))
            except NotCoveredError:
                continue
            if answer.spread and answer.exact_within is None and not answer.warnings and not answer.mean <= 0:
                needs.append(_need(predictor.name, answer, answer.spread, row))
    return needs


def _need(name: str, answer: Answer, spread: float, row: pd.Series) -> Need:
    noise = 1.96 * row["stderr"] / row["mean"]
    miss = math.expm1(math.sqrt(max(math.log(answer.mean / row["mean"]) ** 2 - noise**2, 0)))
    covering, unresolved = {MEAN: miss / spread}, {MEAN: noise / spread / 2}
    if math.isnan(answer.mean):
        covering, unresolved = {}, {}
    # By figure: its value, and its interval's ends at each of `MARGINS`.
    bands = {share: (getattr(answer, share)[0], *band(MARGINS[:, 0])) for share, band in answer.outcome_bands.items()}
    reaches = np.empty((len(MARGINS), 0))
    if answer.quantiles:
        times, (lows, highs) = np.array(list(answer.quantiles.values())), answer.quantile_ends(MARGINS)
        bands |= zip(map(quantile_label, answer.quantiles), zip(times, lows.T, highs.T, strict=True), strict=True)
        reaches = np.minimum(reach_of(times, lows, highs), NO_EDGE).astype(np.float32)
    for figure, (predicted, low, high) in bands.items():
        if not np.isnan(error := row.get(figure, np.nan) - predicted):
            noise = 1.96 * np.nan_to_num(row[stderr_column(figure)], posinf=np.inf)
            reach = high - predicted if error > 0 else predicted - low
            covering[figure] = _first_margin(reach**2 + noise**2 >= error**2)
            unresolved[figure] = _first_margin(high - low >= noise)
    return Need(name, row["run"], row["family"], covering, unresolved, spread, reaches)


def _first_margin(is_enough: np.ndarray) -> float:
    """The least of ``MARGINS`` that is enough, or the greatest."""
    return float(MARGINS[min(int(np.sum(~is_enough)), len(MARGINS) - 1), 0])
