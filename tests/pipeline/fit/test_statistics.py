"""What is said of a regression is true of it: its summary, its intervals, and which coefficients it identifies."""

import numpy as np
import pandas as pd
import pytest
from slower_queue import COLUMNS, results, scattered

from forkcal.models import ForkJoin, InputError, load, read_system
from forkcal.models.predictors.formulas.expressions import parse
from forkcal.models.predictors.papers import thomasian
from forkcal.models.queueing.variables import Variables
from forkcal.models.systems import parameters
from forkcal.pipeline import ResponseTimeRegressor, calibrate, open_run
from forkcal.pipeline.fit import regressions


def fitted(model, frame=None):
    frame = results(96, 1) if frame is None else frame
    return ResponseTimeRegressor(model).fit(frame[COLUMNS], frame["mean"])


def test_a_summary_does_not_hang_on_how_a_formula_is_written():
    frame = results(96, 1)
    models = [fitted(text) for text in ("upper * a", "upper * (1 - a)", "r1 * h_k**(a + b * rho + c * log(scv)) * d")]
    for model in models:
        logs, errors = np.log(frame["mean"]), np.log(frame["mean"] / model.predict(frame[COLUMNS]))
        assert model.results_.rsquared == pytest.approx(1 - (errors**2).sum() / ((logs - logs.mean()) ** 2).sum())
        summary = str(model.results_.summary())
        assert f"{model.results_.rsquared:.4f}" in summary and f"{np.expm1(errors).abs().max():.2%}" in summary
        assert not any(word in summary for word in ("AIC", "F-stat", "Likelihood"))
    assert models[0].results_.rsquared == pytest.approx(models[1].results_.rsquared)
    assert models[1].results_.rsquared < models[2].results_.rsquared


def alphas(coefficients, noise, seed):
    k, rho = (grid.ravel() for grid in np.meshgrid([2.0, 5, 10, 15, 32, 64], np.linspace(0.1, 0.9, 9)))
    alpha = thomasian.alpha(coefficients, k, rho) + np.random.default_rng(seed).normal(0, noise, len(k))
    return pd.DataFrame({"k": k, "rho": rho, "alpha": alpha, "alpha_stderr": noise, "run": np.arange(len(k))})


@pytest.mark.parametrize(
    ("label", "noise", "identified"), [("h2_9.5", 0.004, True), ("h2_1.67", 0.004, True), ("h2_1.67", 0.04, False)]
)
def test_the_rational_form_is_recovered_or_flagged(label, noise, identified):
    """h2_1.67's pole is at K = −596, so only precise rows tell it from one that is endlessly far."""
    truth = thomasian.PUBLISHED[label][1]
    rows = alphas(truth, noise, 0)
    fit = regressions.fit_alpha(5, rows, weighted=False)
    assert thomasian.alpha(fit.coefficients, rows["k"], rows["rho"]).tolist() == pytest.approx(
        thomasian.alpha(truth, rows["k"], rows["rho"]).tolist(), abs=2 * noise
    )
    assert fit.unidentified[4] != identified
    assert (np.abs(np.subtract(fit.coefficients, truth)) < 4 * np.array(fit.stderr)).all()


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_pick_thomasians_minimum(seed):
    """For exponential service the two are all but equally good: a is −0.17 in one, and −0.51 in the other."""
    rows = open_run().simulations.query("study == 'laws' and label == 'exponential' and split == 'train'")
    rows = regressions.with_alphas(rows)
    rows["alpha"] += np.random.default_rng(seed).normal(0, 0.0005, len(rows))
    fit = regressions.fit_alpha(5, rows, weighted=False)
    assert fit.coefficients[0] == pytest.approx(-0.17, abs=0.03)
    assert fit.intervals[0][0] < -0.5 and fit.unidentified[0]


@pytest.mark.parametrize("seed", [8, 10, 24])
def test_an_interval_holds_a_minimum_that_noise_put_behind_another(seed):
    """These short runs favour a minimum that the long shipped ones do not, by more than its curvature allows."""

    def fit_of(run):
        rows = run.simulations.query("study == 'laws' and label == 'h2_9.5' and split == 'train' and k <= 8")
        return regressions.fit_alpha(5, regressions.with_alphas(rows), weighted=False)

    design = ["design.k=[2,4,8,16,32,64]", "design.scv=[1]", "design.laws=[h2_9.5]", "design.held_out=0"]
    effort = ["simulation.quantiles=[]", "simulation.typical_tasks=3e6", "simulation.precision=0.05"]
    short = calibrate([*design, *effort, "design.validation=0", "stages=[design,simulate]", f"seed={seed}", "out=run"])
    low, high = fit_of(open_run(short)).intervals[0]
    assert low < fit_of(open_run()).coefficients[0] < high


def test_the_shipped_erlang_fit_is_on_the_papers_branch(shipped):
    fit = shipped.coefficients().query("predictor == 'thomasian' and service == 'erlang2'")
    assert fit["value"].iloc[[0, 2]].tolist() == pytest.approx([-0.4404, 5.68], rel=0.3)
    published = np.array(thomasian.PUBLISHED["erlang2"][1])
    assert ((fit["low"] < published) & (fit["high"] > published)).all()


@pytest.mark.parametrize(("start", "sign"), [({}, 1), ({"b": -3}, -1)])
def test_of_two_equal_minima_the_start_chooses_and_the_interval_holds_both(start, sign):
    frame = scattered(48, 1)
    frame["mean"] = frame["k"] ** 0.25 / (1 - frame["rho"]) * np.random.default_rng(0).normal(1, 0.01, 48)
    found = fitted({"formula": "a * k**(b**2) / (1 - rho)", "start": start}, frame).coefficients_
    assert found.loc["b", "value"] == pytest.approx(sign * 0.5, abs=0.01)
    assert found.loc["b", "low"] < -0.5 and found.loc["b", "high"] > 0.5
    assert found["identified"].tolist() == [True, False]


def test_a_formula_with_no_value_at_the_usual_starts_is_fitted_on_every_row():
    frame = results(128, 2)
    model = fitted("a0 * (r1 + (upper - r1) * (1 - beta**q * rho**p * scv**s)**(a + b * log(k)))", frame)
    assert model.results_.nobs == 128
    assert np.abs(model.predict(frame[COLUMNS]) / frame["mean"] - 1).max() < 0.05


def test_bounds_hold_and_a_coefficient_on_one_is_not_identified():
    results(96, 1).to_csv("mine.csv", index=False)
    formula = "fit.formulas.rule={formula: 'a * max(lower, r1 * h_k**b)', bounds: {b: [0, 0.4]}}"
    run = open_run(calibrate(["design=results", "design.table=mine.csv", "fit.models=[]", formula]))
    found = run.calibration.coefficients().set_index("name")
    assert found.loc["b", ["value", "high", "identified"]].tolist() == [0.4, 0.4, False]
    assert run.audit().gates.set_index("gate").loc["max_refit_drift.rule", "passed"]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"start": {"a": 1}}, "lacks the key 'formula'"),
        ({"formula": "a * r1", "start": {"b": 1}}, "Unknown coefficient in start"),
        ({"formula": "a * r1", "bounds": {"a": [2, 1]}}, "a lower and a higher"),
        ({"formula": "a * r1", "bounds": {"a": [0, 1]}, "start": {"a": 2}}, "start.a must be"),
    ],
)
def test_a_bad_mapping_is_refused(entry, words):
    with pytest.raises(InputError, match=words):
        fitted(entry)


@pytest.mark.parametrize("name", ["network_abc", "network_abc_recipe"])
def test_a_networks_constants_are_exact_for_constant_service(shipped, name):
    system = parameters.varied(read_system("example:seven_station"), {"scv": 0, "rho": 0.9})
    assert shipped.predict(system, predictor=name).mean == pytest.approx(4 + 0.9 / (2 * 0.1), rel=1e-4)


def test_the_table_of_coefficients_rebuilds_a_smooth_form():
    results(96, 1).to_csv("mine.csv", index=False)
    settings = [
        "design=results",
        "design.table=mine.csv",
        "fit.models=[kemper_mandjes]",
        "stages=[design,simulate,fit]",
    ]
    folder = calibrate(settings)
    table = pd.read_csv(folder / "coefficients.csv").query("predictor == 'kemper_mandjes'")
    system, formula = ForkJoin.from_moments(8, 0.5, 2), parse(table["formula"].iloc[0])
    rebuilt = formula.at(Variables.of([system]), table.set_index("name").loc[list(formula.coefficients), "value"])
    assert rebuilt[0] == pytest.approx(load(folder).predict(system, predictor="kemper_mandjes").mean)
