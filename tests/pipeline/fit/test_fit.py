import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.neural_network import MLPRegressor
from truth import table

from forkcal.models import Exponential, ForkJoin, Gamma, Network, NotCoveredError, load, read_system
from forkcal.models.predictors.fitted import Committee, Member
from forkcal.models.predictors.papers import kemper_mandjes
from forkcal.models.predictors.surrogates.regressors import committee_outputs, process_mean
from forkcal.pipeline import calibrate, simulate
from forkcal.pipeline.fit import gaussian_process, regressions

pytestmark = pytest.mark.usefixtures("few_pictures")


@pytest.mark.parametrize("degree", [1, 2])
def test_fitting_table_3_returns_table_4(degree):
    rows = table("kemper_mandjes").query("service == 'two_moment'").assign(k=2, arrival_scv=1.0, ratio_stderr=1.0)
    assert rows["rho"].nunique() == 5
    for rho, own in rows.rename(columns={"printed_alpha": "ratio"}).groupby("rho"):
        curve, published = regressions.fit_curve(own, degree, weighted=False), kemper_mandjes.PUBLISHED[degree][rho]
        # One unit of the last printed digit.
        assert (np.abs(np.subtract(curve.coefficients, published)) <= [1e-3, 1e-4, 1e-5][: degree + 1]).all(), curve


def test_fitting_our_own_simulations_gives_their_curves(papers_run):
    calibration = load(papers_run)
    for rho in (0.1, 0.3, 0.5, 0.7, 0.9):
        for scv in np.geomspace(0.25, 256, 9):
            means = calibration.compare(ForkJoin.from_moments(2, rho, scv)).set_index("predictor")["mean"]
            assert means["kemper_mandjes"] == pytest.approx(means["kemper_mandjes_published"], rel=0.01)
            assert means["kemper_mandjes_linear"] == pytest.approx(means["kemper_mandjes_published_linear"], rel=0.01)


def test_weighting_discounts_a_noisy_point():
    scv = np.geomspace(0.25, 16, 6)
    rows = pd.DataFrame(
        {
            "k": 2,
            "rho": 0.5,
            "arrival_scv": 1.0,
            "scv": scv,
            "ratio": 1.4 + 0.1 * np.log(scv) + [0, 0, 0, 0, 0, 0.3],
            "ratio_stderr": [1e-3] * 5 + [1],
        }
    )
    ordinary, weighted = (regressions.fit_curve(rows, 1, weighted).coefficients for weighted in (False, True))
    assert weighted == pytest.approx([1.4, 0.1], abs=1e-4)
    assert ordinary[1] > 0.14


def test_calibrated_regressions_predict_new_systems_and_keep_to_their_domain(small_run):
    calibration, system = load(small_run), ForkJoin(4, Exponential(5), Gamma(3, 0.5))
    truth = simulate(system, 0.002).mean
    assert calibration.predict(system, predictor="thomasian").mean == pytest.approx(truth, rel=0.01)
    assert calibration.predict(system, predictor="kemper_mandjes").mean == pytest.approx(truth, rel=0.03)
    assert (
        "fitted on two_moment"
        in calibration.predict(
            ForkJoin.from_moments(4, 0.5, 2, family="lognormal"), predictor="kemper_mandjes"
        ).warnings[0]
    )
    for outside in (
        ForkJoin.from_moments(9, 0.5, 2),
        ForkJoin.from_moments(4, 0.5, 2, arrival_scv=2),
        ForkJoin.from_moments(4, 0.95, 2),
        ForkJoin.from_moments(4, 0.5, 40),
    ):
        with pytest.raises(NotCoveredError):
            calibration.predict(outside, predictor="kemper_mandjes")


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_numpy_evaluates_what_scikit_learn_fitted():
    features = np.random.default_rng(0).uniform(size=(80, 2))
    targets = np.sin(3 * features[:, 0]) + features[:, 1]
    fitted = MLPRegressor(hidden_layer_sizes=(5, 4), activation="tanh", max_iter=20, random_state=0).fit(
        features, targets
    )
    zeros, ones, member = np.zeros(2), np.ones(2), Member(fitted.coefs_, fitted.intercepts_)
    committee = Committee(zeros, ones, zeros, ones, output_centre=0, output_scale=1, members=[member])
    assert committee_outputs(committee, features)[0] == pytest.approx(fitted.predict(features))
    process = gaussian_process.fit_process(features, targets, np.full(80, 1e-3), 0)
    assert process_mean(process, np.array([0.5, 0.5])) == pytest.approx(np.sin(1.5) + 0.5, abs=2e-3)


def test_a_small_surrogate_with_an_adaptive_round():
    budget = 2e8
    shapes = [
        "design=none",
        "design.laws=[]",
        "design.shapes=170",
        "simulation.typical_tasks=5e5",
        "simulation.precision=0.2",
        "simulation.max_tasks=3e7",
    ]
    adaptive = ["design.adaptive.rounds=1", f"design.adaptive.budget_tasks={budget}", "design.adaptive.candidates=40"]
    fit = [
        "fit.mean.epochs=150",
        "fit.mean.penalties=[0.001,1000]",
        "fit.quantile.epochs=20",
        "fit.surface.epochs=400",
        "fit.surface_systems=120",
        "fit.surface_quantile.epochs=150",
        "fit.leave_out=[gamma]",
        "fit.unsimulated_tests=5",
    ]
    folder = calibrate([*shapes, *adaptive, *fit, "executor.workers=1", "out=run"])
    added = pd.read_parquet(folder / "simulations.parquet").query("round == 1").drop_duplicates("run")
    assert set(added["split"]) == {"train"}
    assert 0 < added["tasks"].sum() <= budget
    metrics = json.loads((folder / "metrics.json").read_text())
    errors = {entry["predictor"]: entry["median"] for entry in metrics["ranking"]}
    assert errors["surrogate"] < 0.025 < errors["varma_makowski"]
    assert [candidate["chosen"] for candidate in metrics["selection"]["mean"]] == [True, False]
    assert metrics["selection"]["left_out"][0]["family"] == "gamma"
    assert 0 < sum(each["runs"] for each in metrics["selection"]["unsimulated"]) <= 5
    assert load(folder).predict(ForkJoin.from_moments(16, 0.8), predictor="surface").mean == pytest.approx(
        13.59, rel=0.05
    )
    rows = pd.DataFrame({"k": 16, "rho": 0.6, "scv": 2, "family": ["two_moment", "gamma", "lognormal", "weibull"]})
    fast, taught = (
        load(folder).predict_table(rows, quantiles=[0.99], predictor=name) for name in ("surface", "surrogate")
    )
    assert fast[["mean", "p99"]].to_numpy() == pytest.approx(taught[["mean", "p99"]].to_numpy(), rel=0.1)


def test_a_network_of_unequal_stations():
    overrides = [
        "experiment=network",
        "system=example:build_pipeline",
        "design.network_points=150",
        "simulation.typical_tasks=5e6",
        "executor.workers=2",
    ]
    calibration = load(calibrate([*overrides, "out=run"]))
    assert [name for name in calibration.predictors if name.startswith("network")] == [
        "network_surrogate",
        "network_brownian",
        "network_abc_published",
    ]
    system = read_system("example:build_pipeline")
    estimate, found = simulate(system, 0.002, quantiles=[0.95]), calibration.predict(system, [0.95])
    assert (found.predictor, found.unit) == ("network_surrogate", "min")
    assert (found.mean, found.quantiles[0.95]) == pytest.approx((estimate.mean, estimate.quantiles[0.95]), rel=0.02)
    assert calibration.predict(system.at_load(0.97), predictor="network_brownian").mean == pytest.approx(
        simulate(system.at_load(0.97), 0.01).mean, rel=0.06
    )
    assert "extrapolation" in calibration.predict(Network(Gamma(12, 3), system.stations)).warnings[0]
    ranking = json.loads(Path("run/metrics.json").read_text())["ranking"]
    assert ranking[0]["applies_to"].startswith("the stations' own service laws;")
