"""Adaptive rounds: spend the next part of a budget on the systems where the surrogate is least sure."""

import math

import joblib
import numpy as np
import pandas as pd

from ...models.predictors.anchors import anchors_of
from ...models.predictors.features import Features
from ...models.predictors.regressors import Arrays, committee_outputs
from ...models.systems import ForkJoin
from ..config import Committee, Config
from ..evaluation import measured_rows
from ..fit.committee import Examples, train_committee
from ..fit.examples import RUNS_PER_BATCH, learnable, run_examples
from ..sweep.jobs import jobs_for
from .points import TRAIN, Point, as_table
from .shapes import random_point

# A quick committee of its own, so that a change to the fit's settings leaves the design as it is.
SCOUTS = Committee(layers=[[48, 48]], penalties=[0.001], folds=4, epochs=200, rows=20_000)
# Doubt is weighed against cost, or a few doubtful and costly systems would take the whole budget.
COST_POWER = 0.45
MOST_CHOSEN = 0.3


class AdaptiveDesign:
    """Proposes each round from the simulations so far. Its points only ever train."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._examples: list[Examples] = []
        self._seen: set[str] = set()

    def next_round(self, number: int, simulations: pd.DataFrame) -> pd.DataFrame:
        """The design of round ``number``, counted from 1; empty if the budget is spent."""
        config, settings = self.config, self.config.design.adaptive
        training = learnable(measured_rows(simulations, TRAIN))
        self._examples += [run.mean for run in run_examples(training[~training["run"].isin(self._seen)])]
        self._seen.update(training["run"])
        if len(self._seen) < SCOUTS.folds:
            return as_table([])
        scouts = train_committee(Examples.joined(self._examples), SCOUTS, config.seed).committee

        points = [random_point(config.seed, number, index, TRAIN) for index in range(settings.candidates)]
        batches = (points[start : start + RUNS_PER_BATCH] for start in range(0, len(points), RUNS_PER_BATCH))
        doubts = np.concatenate(joblib.Parallel()(joblib.delayed(_doubts)(scouts, batch) for batch in batches))
        design = as_table(points)
        runs = [point.run for point in points]
        costs = {job.run: job.expected_tasks for job in jobs_for(design, config.simulation, config.seed)}
        worth = doubts / np.array([costs[run] for run in runs]) ** COST_POWER

        spent = simulations[simulations["round"] > 0].drop_duplicates("run")["tasks"].sum()
        left = (settings.budget_tasks - spent) / (settings.rounds - number + 1)
        chosen = []
        for index in np.argsort(-worth, kind="stable")[: math.ceil(MOST_CHOSEN * len(points))]:
            if costs[runs[index]] <= left:
                chosen.append(runs[index])
                left -= costs[runs[index]]
        return design[design["run"].isin(chosen)].reset_index(drop=True)


def _doubts(scouts: Arrays, points: list[Point]) -> list[float]:
    """For each point, the scouts' largest disagreement about its mean, relative to that mean."""
    doubts = []
    for point in points:
        assert isinstance(point.system, ForkJoin)
        anchors, ks = anchors_of(point.system), np.array([*point.ks, point.system.k], float)
        means = np.array([anchors.mean_at(ks, w) for w in committee_outputs(scouts, Features(anchors, ks).for_mean())])
        doubts.append(float(np.max(means.std(axis=0) / means.mean(axis=0))))
    return doubts
