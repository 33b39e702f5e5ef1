"""``closed_form``: the search's kind of formula over a wide box of two-moment systems, learnt from the surface."""

import dataclasses

import numpy as np
from scipy.stats import qmc

from ...models.common.arrays import Array
from ...models.common.checks import figure_label
from ...models.distributions.families import TwoMoment
from ...models.predictors.fitted import Domain
from ...models.predictors.formulas.fitted_formula import CLOSED_FORM, FittedFormula
from ...models.predictors.protocol import Predictor
from ...models.queueing.single_queue import solve_server
from ...models.queueing.variables import Variables
from .formulas import Solved, as_predictor
from .least_squares import Observed
from .minima import solved
from .search import Pool
from .subsets import Subsets
from .terms import FACTORS, factors_for, queueing_start, terms_of

BOX = {"k": (1, 1024), "rho": (0.05, 0.95), "scv": (0.25, 8), "arrival_scv": (0.25, 4)}
LEVEL, TERMS, SYSTEMS, RESTARTS = 0.99, 20, 4096, 200
# A miss of this many times the usual one comes to weigh twice as much.
ROUNDS, FAR = 5, 2
EXPONENTIAL = 0.1  # the share of the services, and of the arrivals


def fit_closed_form(surface: Predictor, seed: int) -> FittedFormula:
    rows, truths = _labelled(surface, seed)
    terms, found = terms_of(factors_for(FACTORS, rows, has_queues=True), rows), []
    for level, truth in zip((None, LEVEL), truths.T, strict=True):
        figure, observed = figure_label(level), Observed(rows, truth, np.ones(len(rows)), np.arange(len(rows)))
        # The mean's start is exact for one queue with Poisson arrivals, so its terms must vanish there.
        own = [term for term in terms if level or any(each.variable in ("k", "arrival_scv") for each in term)]
        found.append(_flattest(figure, Pool(queueing_start(figure) or "1", own, observed)))
    families = {side: [TwoMoment.family] for side in ("service", "arrival")}
    return as_predictor(CLOSED_FORM, found, Domain(box=BOX, nodes={}, families=families))  # type: ignore[arg-type]


def _flattest(figure: str, pool: Pool) -> Solved:
    """Of several rounds, each of which weighs the last one's misses more, the one whose worst is least."""
    (columns, logs), weights, rounds = pool.logs(), pool.observed.weights, []
    for _ in range(ROUNDS):
        root = np.sqrt(weights)
        chosen = Subsets(columns * root[:, None], logs * root).best(TERMS, RESTARTS)
        misses = logs - columns[:, chosen] @ solved(columns[:, chosen] * root[:, None], logs * root)
        weighed = dataclasses.replace(pool, observed=dataclasses.replace(pool.observed, weights=weights))
        rounds.append(Solved(weighed.equation(figure, chosen), np.expm1(misses), len(logs)))
        weights = (weights + 1 + (misses / (FAR * misses.std())) ** 2) / 2
    return min(rounds, key=lambda each: np.abs(each.errors).max())


def _labelled(surface: Predictor, seed: int) -> tuple[Variables, Array]:
    even = qmc.Sobol(len(BOX), rng=seed).random(SYSTEMS)
    # More lie near the box's sides, where a fit is worst.
    shares = dict(zip(BOX, ((even + (1 - np.cos(np.pi * even)) / 2) / 2).T, strict=True))
    k, scv, arrival_scv = (
        BOX[axis][0] * np.divide(*BOX[axis][::-1]) ** shares[axis] for axis in ("k", "scv", "arrival_scv")
    )
    # Exponential times are the commonest, and lie on a corner of the two-moment family.
    draws = np.random.default_rng(seed).random((2, SYSTEMS))
    scv, arrival_scv = np.where(draws < EXPONENTIAL, 1, [scv, arrival_scv])
    rows = Variables.from_moments(np.round(k), np.interp(shares["rho"], [0, 1], BOX["rho"]), scv, arrival_scv)
    truths = surface.table_figures(rows, (LEVEL,)).values
    for row in np.flatnonzero(rows.k == 1).tolist():
        queue = solve_server(*rows.laws(row))
        truths[row] = queue.mean, queue.quantile(LEVEL)
    is_known = np.isfinite(truths.sum(axis=1))
    return rows.only(is_known), truths[is_known]
