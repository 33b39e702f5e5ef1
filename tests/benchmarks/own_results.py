"""How well results from elsewhere are fitted, and how soon."""

import tempfile
from pathlib import Path

import numpy as np
from slower_queue import COLUMNS, RULE, SLOWER, scattered
from timing import measured_command, report

from forkcal.models import ForkJoin, load
from forkcal.models.predictors.formulas.expressions import parse
from forkcal.pipeline import ResponseTimeRegressor, simulate
from forkcal.pipeline.estimator.features import systems_in

ROWS, REPEATS = 128, 200


def simulated(seed, precision):
    frame = scattered(ROWS, seed)
    systems = (ForkJoin.from_moments(*row) for row in frame.itertuples(index=False))
    runs = [simulate(system, precision, seed=1000 * seed + number, workers=2) for number, system in enumerate(systems)]
    return frame.assign(mean=[SLOWER * run.mean for run in runs], stderr=[SLOWER * run.stderr for run in runs])


def own_results(_options):
    new = simulated(10, 0.003)
    for seed in 11, 12, 13:
        with tempfile.TemporaryDirectory() as folder:
            simulated(seed, 0.006).to_csv(Path(folder) / "mine.csv", index=False)
            table = ["design=results", f"design.table={folder}/mine.csv", f"fit.formulas.rule={RULE}"]
            seconds, _ = measured_command("calibrate", *table, f"out={folder}/run")
            report(f"table {seed}: time to fit and audit", seconds, "s", most=30)
            calibration = load(Path(folder) / "run")
            for name, limit in ("sweep_surrogate", 2), ("kemper_mandjes", 5):
                systems = (ForkJoin.from_moments(*row) for row in new[COLUMNS].itertuples(index=False))
                errors = np.abs([calibration.predict(each, predictor=name).mean for each in systems] / new["mean"] - 1)
                label = f"{name}: worst {errors.max():.2%}; 95th percentile"
                report(label, 100 * errors.quantile(0.95), "%", most=limit)
    x, truth, rng = new[COLUMNS], np.array([1.3, 1.4, -0.5, 0.3]), np.random.default_rng(1)
    exact = parse(RULE).at(systems_in(x, COLUMNS).rows, truth)
    fits = [ResponseTimeRegressor(RULE).fit(x, exact * rng.normal(1, 0.02, ROWS)).coefficients_ for _ in range(REPEATS)]
    covered = np.mean([(fit["low"] < truth) & (truth < fit["high"]) for fit in fits], axis=0)
    for name, share in zip(fits[0].index, covered, strict=True):
        report(f"coverage of the formula's {name}", 100 * share, "%", least=91, most=99)
