"""Adaptive rounds, the one loop over the stages: fit quickly, and simulate more where that fit is least sure."""

from collections.abc import Sequence

import joblib
import numpy as np
import pandas as pd

from ..models.predictors import fitted
from ..models.predictors.surrogates.anchors import anchors_of
from ..models.predictors.surrogates.features import Features
from ..models.predictors.surrogates.regressors import committee_outputs
from ..models.systems.kinds import as_parallel
from .config.schema import Committee, Config
from .design.adaptive import candidate, most_worthwhile
from .design.points import TRAIN, Point, as_table
from .fit.committee import Examples, train_committee
from .fit.evaluation import measured_rows
from .fit.examples import RUNS_PER_BATCH, ExampleStore, learnable
from .sweep.jobs import jobs_for

# A quick committee of its own, so that a change to the fit's settings leaves the design as it is.
PILOT_COMMITTEE = Committee(layers=[[48, 48]], penalties=[0.001], folds=4, epochs=200, rows=20_000)


def next_round(number: int, simulations: pd.DataFrame, config: Config, store: ExampleStore) -> pd.DataFrame:
    """The design of round ``number``, counted from 1; empty if the budget is spent."""
    settings = config.design.adaptive
    runs = store.examples(learnable(measured_rows(simulations, TRAIN)))
    if len(runs) < PILOT_COMMITTEE.folds:
        return as_table([])
    committee = train_committee(Examples.joined([run.mean for run in runs]), PILOT_COMMITTEE, config.seed).committee

    points = [candidate(config.seed, number, index) for index in range(settings.candidates)]
    batches = (points[start : start + RUNS_PER_BATCH] for start in range(0, len(points), RUNS_PER_BATCH))
    disagreements = np.concatenate(
        joblib.Parallel()(joblib.delayed(_disagreements)(committee, batch) for batch in batches)
    )
    design = as_table(points)
    jobs = jobs_for(design, config.simulation, config.seed)
    costs = {job.run: job.likely_cost if job.pilot else job.expected_tasks for job in jobs}

    spent = simulations[simulations["round"] > 0].drop_duplicates("run")["tasks"].sum()
    budget = (settings.budget_tasks - spent) / (settings.rounds - number + 1)
    chosen = most_worthwhile(disagreements, [costs[point.run] for point in points], budget)
    return design[design["run"].isin([points[index].run for index in chosen])].reset_index(drop=True)


def _disagreements(committee: fitted.Committee, points: Sequence[Point]) -> list[float]:
    """For each point, the committee's largest disagreement about its mean, relative to that mean."""
    disagreements = []
    for point in points:
        anchors, ks = anchors_of(as_parallel(point.system)), np.array([*point.ks, point.system.size], float)
        means = np.array(
            [anchors.mean_at(ks, w) for w in committee_outputs(committee, Features(anchors, ks).for_mean())]
        )
        disagreements.append(float(np.max(means.std(axis=0) / means.mean(axis=0))))
    return disagreements
