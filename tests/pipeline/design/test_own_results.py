"""``design=results``: other people's numbers, fitted and audited with nothing simulated."""

import json
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from slower_queue import COLUMNS, RULE, SLOWER, results

from forkcal.models import Exponential, ForkJoin, InputError, Network, NotCoveredError, load
from forkcal.models.systems.parameters import at_share
from forkcal.pipeline import open_run, with_simulation
from forkcal.pipeline.fit import learners
from forkcal.pipeline.sweep import executors

pytestmark = pytest.mark.usefixtures("few_pictures")
FIT = "calibrate design=results design.table=mine.csv out=run"
READ = f"{FIT} stages=[design,simulate]"


@pytest.fixture(scope="module")
def fitted(shared_run, root):
    with filelock.FileLock(root / "slower.csv.lock"):
        if not (root / "slower.csv").exists():
            frame = results(128, 1)
            tails = load().predict_table(frame[COLUMNS], quantiles=[0.99])["p99"]
            frame.assign(p99=SLOWER * tails).to_csv(root / "slower.csv", index=False)
    formulas = [f"fit.formulas.rule={RULE}", "fit.formulas.vague=r1 * a * b"]
    return shared_run("slower", ["design=results", f"design.table={root / 'slower.csv'}", *formulas])


@pytest.mark.filterwarnings("ignore:.*rows")
@pytest.mark.parametrize(("name", "limit"), [("sweep_surrogate", 0.02), ("kemper_mandjes", 0.05)])
def test_new_results_are_predicted(fitted, name, limit):
    new = results(64, 2, noise=0)
    errors = load(fitted).predict_table(new[COLUMNS], predictor=name)["mean"] / new["mean"] - 1
    assert errors.abs().quantile(0.95) < limit


def test_the_ideal_queue_neither_answers_nor_bounds(fitted, shipped):
    pair, calibration = ForkJoin.from_moments(2, 0.5), with_simulation(load(fitted))
    found = calibration.predict(pair, [0.99])
    assert (found.predictor, found.warnings) == ("sweep_surrogate", ())
    assert found.mean == pytest.approx(SLOWER * 2.875, rel=0.02)
    assert found.mean > shipped.predict(pair, predictor="independent_upper").mean
    assert found.quantiles[0.99] == pytest.approx(SLOWER * shipped.predict(pair, [0.99]).quantiles[0.99], rel=0.03)
    alone = calibration.predict(ForkJoin.from_moments(1, 0.5))
    assert (alone.kind, alone.interval) == ("approximation", None) and "extrapolation" in alone.warnings[0]
    assert "for the ideal queue" in calibration.predict(pair, predictor="nelson_tantawi").warnings[0]
    with pytest.raises(NotCoveredError, match=r"add results near it to slower\.csv"):
        calibration.predict(ForkJoin.from_moments(2, 0.5, concurrency="unlimited"))
    with pytest.raises(InputError, match="simulation cannot stand in"):
        with_simulation(load(fitted), precision=0.01)


def test_no_other_shape_is_guessed_at(forkcal, fitted):
    assert forkcal("predict --k 4 --rho 0.5 --scv 2 --json --calibration", fitted).json["other_shapes"] == {}


def test_the_audit_says_whose_they_are_and_gates_only_what_was_fitted(fitted):
    metrics = json.loads((fitted / "metrics.json").read_text())
    assert metrics["passed"] and metrics["results"]["ratios"] == pytest.approx([SLOWER] * 3, rel=0.02)
    assert "128 results in slower.csv" in metrics["verdict"][0] and "1.3 times the ideal" in metrics["verdict"][0]
    assert "vague was not fitted: the data cannot determine a, b" in metrics["verdict"][1]
    assert {gate["scope"]["predictor"] for gate in metrics["gates"]} == set(metrics["fitted"])
    assert {"rule", "varma_makowski"} < {entry["predictor"] for entry in metrics["ranking"]}
    (rule,) = metrics["regressions"]["rule"]
    assert (rule["names"], rule["refit_drift"] < 1e-4, rule["lack_of_fit_p"] < 1e-3) == (list("dabc"), True, True)
    page = (fitted / "report.html").read_text()
    assert RULE in page and "forkcal simulate " not in page and not (fitted / "cache.sqlite").exists()


def test_a_formula_has_statsmodels_results(fitted):
    run = open_run(fitted)
    found, saved = run.regression("rule"), run.calibration.coefficients().query("predictor == 'rule'")
    assert found.params.to_dict() == pytest.approx(dict(zip(saved["name"], saved["value"], strict=True)))
    assert found.conf_int().to_numpy() == pytest.approx(saved[["low", "high"]].to_numpy())
    with pytest.raises(InputError, match="one regression over all the rows"):
        run.regression("kemper_mandjes", k=2)
    with pytest.raises(InputError, match="vague was not fitted"):
        run.regression("vague")


def test_times_in_a_unit_and_json_lines_give_the_same_fit(forkcal, monkeypatch):
    monkeypatch.delattr(executors, "started")
    frame, only = (
        results(12, 3),
        ["fit.models=[]", "fit.formulas.rule=r1 * (a + b * h_k)", "stages=[design,simulate,fit]"],
    )
    frame.to_csv("mine.csv", index=False)
    in_ms = frame.assign(mean=5 * frame["mean"], stderr=5 * frame["stderr"], service_mean=5)
    in_ms.to_csv("ms.csv", index=False, sep=";", decimal=",")
    systems = (ForkJoin.from_moments(*row).to_mapping() for row in frame[COLUMNS].itertuples(index=False))
    lines = (json.dumps({"system": each, "mean": mean}) for each, mean in zip(systems, frame["mean"], strict=True))
    Path("mine.jsonl").write_text("\n".join(lines))
    values = []
    for given in "design.table=mine.csv", "design.table=ms.csv --decimal ,", "design.table=mine.jsonl":
        assert forkcal(f"calibrate design=results out=run design.held_out=0 {given}", *only).status == 0
        values.append(load("run").coefficients()["value"].tolist())
    assert values[0] == pytest.approx(values[1]) == values[2]


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("mean", "", "Left out rows 3 and 5 of mine.csv: mean is missing."),
        ("scv", "", "Left out rows 3 and 5 of mine.csv: scv is missing."),
        ("mean", "slow", "Left out rows 3 and 5 of mine.csv: mean"),
        ("rho", "1.5", "Left out rows 3 and 5 of mine.csv: "),
    ],
)
def test_bad_cells_get_one_sentence(forkcal, column, cell, words):
    frame = results(24, 3).astype(object)
    frame.loc[[1, 3], column] = cell
    frame.to_csv("mine.csv", index=False)
    (warning,) = [line for line in forkcal(READ).err.splitlines() if line.startswith("Warning")]
    assert words in warning and len(pd.read_parquet("run/simulations.parquet")) == 22


def test_a_system_that_comes_twice_cannot_both_train_and_test(forkcal):
    frame = results(24, 3)
    pd.concat([frame, frame[:1], frame[1:2].assign(mean=3 * frame["mean"])]).to_csv("mine.csv", index=False)
    ran = forkcal(READ)
    assert "Left out row 26: a copy" in ran.err and "row 27 is that of an earlier row" in ran.err
    means = pd.read_parquet("run/simulations.parquet")["mean"]
    assert means.to_numpy() == pytest.approx(frame["mean"] * np.where(frame.index == 1, 2, 1))


def test_too_few_rows_are_refused_before_anything_is_written(forkcal):
    results(3, 3).to_csv("mine.csv", index=False)
    assert forkcal(FIT).refused("too few rows") and not Path("run").exists()


def test_columns_and_keys_that_are_not_read_are_named(forkcal):
    results(24, 3).assign(p95_latency=1).to_csv("mine.csv", index=False)
    err = forkcal(READ, "simulation.precision=0.1").err
    assert "not used: 'p95_latency'" in err and "does not read simulation.precision" in err
    err = forkcal("calibrate design=table design.table=mine.csv stages=[design]").err
    assert "does not use 'mean' and 'stderr'" in err.replace(" or ", " and ") and "design=results" in err


@pytest.fixture
def few_networks(monkeypatch):
    monkeypatch.setattr(learners, "NETWORKS", 2)
    monkeypatch.setattr(learners, "FOLDS", 2)


def test_auto_compares_the_regressors_and_saves_the_best(forkcal, few_networks):
    results(40, 3).to_csv("mine.csv", index=False)
    ran = forkcal(FIT, "fit.regressor=auto", "fit.models=[sweep_surrogate]")
    tried = json.loads(Path("run/metrics.json").read_text())["regressors"]
    assert [each["regressor"] for each in tried] == ["gaussian_process", "polynomial", "neural_network"]
    assert [each for each in tried if each["chosen"]] == [min(tried, key=lambda each: each["rms"])]
    assert "chosen" in ran.out and "regressor was chosen" in Path("run/report.html").read_text()


@pytest.mark.parametrize(("regressor", "field"), [("polynomial", "polynomial"), ("neural_network", "ensemble")])
def test_each_regressor_is_saved_as_numbers(forkcal, few_networks, regressor, field):
    results(64, 3).to_csv("mine.csv", index=False)
    forkcal(FIT, f"fit.regressor={regressor}", "fit.models=[sweep_surrogate]", "stages=[design,simulate,fit]")
    calibration = load("run")
    assert getattr(calibration.sweep.figures["mean"], field)
    assert calibration.predict(ForkJoin.from_moments(8, 0.5)).mean == pytest.approx(SLOWER * 4.87, rel=0.03)
    with np.load("run/predictors.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype.kind in "fi" for name in arrays)


def test_the_sobol_indices_are_those_of_the_truth(fitted, shipped):
    axes = {entry["axis"]: entry for entry in json.loads((fitted / "metrics.json").read_text())["sweep"]["axes"]}

    def log_mean(shares):
        rows = [
            [at_share(name, *axes[name]["range"], share) for share in row]
            for name, row in zip(axes, shares, strict=True)
        ]
        return np.log(shipped.predict_table(pd.DataFrame(dict(zip(axes, rows, strict=True))))["mean"].to_numpy())

    truth = stats.sobol_indices(func=log_mean, n=1024, dists=[stats.uniform()] * 3, rng=1)
    assert list(axes) == ["scv", "rho", "k"]
    assert [entry["total_order"][0] for entry in axes.values()] == pytest.approx(truth.total_order, abs=0.02)
    assert [entry["first_order"][0] for entry in axes.values()] == pytest.approx(truth.first_order, abs=0.02)


def test_a_networks_results_are_set_beside_a_rough_model(forkcal):
    """Two exponential stations in turn take 2 / (1 − ρ)."""
    tandem = Network.tandem(Exponential(2), [Exponential(1)] * 2)
    cases = ({"system": tandem.at_load(rho).to_mapping(), "mean": 3 / (1 - rho)} for rho in np.linspace(0.2, 0.8, 12))
    Path("mine.jsonl").write_text("\n".join(map(json.dumps, cases)))
    assert "are roughly 1.5" in forkcal(FIT, "design.table=mine.jsonl").out
    assert load("run").predict(tandem).mean == pytest.approx(6, rel=0.01)
