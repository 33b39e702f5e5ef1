"""How often the intervals of the coefficients that are called identified hold the value that many seeds give."""

import contextlib
import io
import tempfile

import pandas as pd
from timing import report

from forkcal.models.calibration.calibration import Calibration
from forkcal.pipeline import calibrate, open_run
from forkcal.pipeline.config.composing import saved_config
from forkcal.pipeline.fit.stage import fit_predictors

SEEDS = range(1, 41)
SETTINGS = [
    "design.k=[2,4,8,16,32,64]",
    "design.scv=[0.25,0.5,1,2,4]",
    "design.laws=[exponential,erlang2,h2_1.67,h2_9.5]",
    "design.held_out=0",
    "design.validation=0",
    "simulation.quantiles=[]",
    "simulation.typical_tasks=3e6",
    "simulation.precision=0.05",
    "fit.models=[kemper_mandjes,thomasian]",
    "fit.formulas.power=r1 + (upper - r1) * (1 - a * rho**p * beta**q)",
    "stages=[design,simulate,fit]",
]
KEYS = ["predictor", "name", "k", "ks", "rho", "service"]


def coefficients(_):
    tables, simulations = [], []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            run = open_run(calibrate([*SETTINGS, f"seed={seed}", f"out={folder}"]))
            tables.append(run.calibration.coefficients())
            simulations.append(run.simulations)
            config = saved_config(run.path / "config.yaml")
    # The many-seed value is the fit to each point's mean over the seeds.
    means = pd.concat(simulations).groupby(["run", "k"])["mean"].mean()
    pooled = simulations[0].drop(columns="mean").join(means, on=["run", "k"])
    predictors, _ = fit_predictors(pooled.assign(stderr=pooled["stderr"] / len(SEEDS) ** 0.5), config)
    truth = Calibration(predictors, {}).coefficients()[[*KEYS, "value"]].rename(columns={"value": "truth"})
    found = pd.concat(tables).merge(truth, on=KEYS)
    found["holds"] = found["truth"].between(found["low"], found["high"])
    for (name, service), own in found.groupby(["predictor", "service"], dropna=False):
        identified = own[own["identified"]]
        print(
            f"{name}, {service}: {len(identified) / len(own):.0%} identified; all intervals {own['holds'].mean():.1%}"
        )
        if len(identified):
            report("the identified ones that hold the many-seed value", 100 * identified["holds"].mean(), "%", least=90)
            report("the least for one of them", 100 * identified.groupby(KEYS, dropna=False)["holds"].mean().min(), "%")
