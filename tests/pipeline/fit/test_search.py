"""The search for a formula, formulas for other figures and numbers, and the shipped closed form."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import pollaczek_khinchine, two_exponential_servers

from forkcal.models import ForkJoin, NotCoveredError, load, read_system
from forkcal.pipeline import calibrate, open_run, simulate
from forkcal.pipeline.fit.subsets import Subsets

RESULTS = ["design=results", "design.table=mine.csv", "out=run", "fit.models=[]"]


def results(count=150, noise=0.003, **columns):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"k": rng.integers(2, 33, count), "rho": rng.uniform(0.1, 0.9, count), "scv": 1.0})
    table["Disk Age"] = rng.uniform(-1, 4, count)
    for name, figure in columns.items():
        table[name] = figure(table) * rng.lognormal(0, noise, count)
    table.to_csv("mine.csv", index=False)


def ranked(name):
    return next(
        each for each in json.loads(Path("run/metrics.json").read_text())["ranking"] if each["predictor"] == name
    )


@given(st.integers(0, 1000))
def test_the_chosen_columns_are_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    columns, target = rng.normal(size=(30, 7)) + rng.normal(size=(30, 1)), rng.normal(size=30)

    def squares(chosen):
        return np.linalg.lstsq(columns[:, list(chosen)], target)[1][0]

    found, swaps = Subsets(columns, target).best(3, 10), itertools.combinations(range(7), 3)
    assert squares(found) <= min(squares(each) for each in swaps if len(set(each) - set(found)) < 2) + 1e-9


def test_a_search_finds_the_terms_that_made_the_results_and_no_more(forkcal):
    results(mean=lambda rows: np.exp(0.3 + 0.2 * rows["Disk Age"] * rows["rho"]) * rows["k"] ** 0.4)
    ran = forkcal("calibrate", *RESULTS, "fit.search.terms=8", "fit.search.variables=[disk_age]")
    assert "chosen" in ran.out and "are too small" in ran.out
    assert sorted(load("run").coefficients()["value"]) == pytest.approx([0.2, 0.3, 0.4], abs=0.005)
    assert ranked("found")["p95"] < 0.01 and ranked("found")["coverage"]["observed"] > 0.85
    assert open_run("run").regression("found").nobs == 120


def test_a_tables_own_column_is_a_variable_and_is_not_averaged_over(forkcal):
    results(mean=lambda rows: (2 + 0.3 * rows["Disk Age"]) / (1 - rows["rho"]))
    calibrate([*RESULTS, "fit.formulas.aged=(a + b * disk_age) / (1 - rho)"])
    assert load("run").coefficients()["value"].tolist() == pytest.approx([2, 0.3], abs=0.005)
    table = load("run").predict_table(pd.DataFrame({"k": 4, "rho": 0.5, "scv": 1, "disk_age": [-0.5, 3]}))
    assert table["mean"].tolist() == pytest.approx([3.7, 5.8], rel=0.003)
    flags = "predict --calibration run --k 4 --rho 0.5 --scv 1 --json"
    assert forkcal(f"{flags} --covariates disk_age=3").json["mean"] == table["mean"][1]
    assert forkcal(flags).refused("No predictor")
    assert forkcal("simulate --k 4 --rho 0.5 --scv 1 --covariates disk_age=3").refused("covariates")


def test_a_formula_may_be_for_a_quantile_or_a_share_alone(forkcal):
    results(mean=lambda rows: 2 / (1 - rows["rho"]), p99=lambda rows: (5 + np.log(rows["k"])) / (1 - rows["rho"]))
    calibrate([*RESULTS, "fit.formulas.tail={formula: '(a + b * log(k)) / (1 - rho)', figure: p99}"])
    system = ForkJoin.from_moments(8, 0.5)
    found = load("run").predict(system, [0.99], "tail")
    low, high = found.quantile_intervals[0.99]
    assert low < 2 * (5 + math.log(8)) < high < 1.02 * low and math.isnan(found.mean)
    assert (ranked("tail")["p95"], ranked("tail")["tail"]["p95"]) == (None, pytest.approx(0.006, abs=0.003))
    gates = {each["gate"]: each["passed"] for each in json.loads(Path("run/metrics.json").read_text())["gates"]}
    assert gates["p95_quantile_error.tail.p99"] and "p95_error.tail" not in gates
    for levels in (), [0.9]:
        with pytest.raises(NotCoveredError, match="only for p99"):
            load("run").predict(system, levels, "tail")
    assert forkcal("audit run --against run").status == 0


def test_a_formula_takes_any_swept_number_of_a_graph(forkcal):
    wait = {"wait": {"family": "exponential", "mean": "5ms"}}
    graph = {"arrival": {"family": "exponential", "rate": "50/s"}, "entry": "db"}
    Path("db.json").write_text(json.dumps(graph | {"servers": {"db": {"concurrency": 1, "steps": [wait]}}}))
    vary = ["+design.vary.rate=[20/s,70/s]", "+design.vary.servers.db.factor=[0.5,2]", "design.points=30"]
    formulas = ["fit.formulas.mm1=1 / (a / servers.db.factor - b * rate)", "fit.formulas.odd=a * servers.db.cores"]
    ran = forkcal(
        "calibrate experiment=sweep system=db.json out=run fit.models=[] simulation.typical_tasks=3e5", *vary, *formulas
    )
    assert "servers.db.cores was not varied" in ran.err
    assert load("run").coefficients()["value"].tolist() == pytest.approx([0.2, 1], rel=0.02)
    system = read_system("db.json").with_settings({"servers.db.factor": 1.5})
    mean = load("run").predict(system, predictor="mm1").mean
    assert mean == pytest.approx(1 / (0.2 / 1.5 - 0.05), rel=0.01)
    forkcal("export run --predictor mm1 --out mm1.py")
    exec(Path("mm1.py").read_text(), names := {})
    assert names["predict"](rate=0.05, servers_db_factor=1.5) == pytest.approx(mean, rel=1e-9)


def test_varma_and_makowskis_form_can_be_refitted(shipped):
    def theirs(name):
        return lambda rows: shipped.predict_table(rows[["k", "rho", "scv"]], predictor=name)["mean"]

    results(30, 0, mean=theirs("varma_makowski_first_order"))
    first = "t0 + a * t0_derivative * rho + b * m_k * (scv + arrival_scv) / 2 * rho**2 / (1 - rho)"
    calibrate([*RESULTS, f"fit.formulas.first={first}", "fit.formulas.zero=h_k + a * v_k * rho / (1 - rho)"])
    assert load("run").coefficients()["value"].tolist() == pytest.approx([1, 1, 1], rel=1e-6)


@pytest.mark.parametrize("scv", [0.25, 1, 3, 8])
def test_the_closed_form_is_exact_for_one_queue(shipped, scv):
    system = ForkJoin.from_moments(1, 0.7, scv)
    found = shipped.predict(system, [0.99], "closed_form")
    assert found.mean == pytest.approx(pollaczek_khinchine(0.7, system.service), rel=1e-12)
    assert found.quantiles[0.99] == pytest.approx(shipped.predict(system, [0.99]).quantiles[0.99], rel=0.05)


def test_the_closed_form_is_short_and_near_the_truth(shipped):
    own = shipped.coefficients().query("predictor == 'closed_form'")
    assert own["figure"].value_counts().to_dict() == {"mean": 20, "p99": 20}
    pair = shipped.predict(ForkJoin.from_moments(2, 0.6), predictor="closed_form")
    assert pair.mean == pytest.approx(two_exponential_servers(0.6), rel=0.03)
    for k, rho, scv, arrival_scv in (5, 0.2, 6, 3), (300, 0.6, 0.4, 0.5), (40, 0.85, 2, 2):
        system = ForkJoin.from_moments(k, rho, scv, arrival_scv=arrival_scv)
        found, truth = shipped.predict(system, [0.99], "closed_form"), simulate(system, quantiles=[0.99])
        assert (found.mean, found.quantiles[0.99]) == pytest.approx((truth.mean, truth.quantiles[0.99]), rel=0.05)


def test_thomasians_most_variable_law_has_a_fit_for_small_k_and_one_for_large(shipped):
    own = shipped.coefficients().query("predictor == 'thomasian' and service == 'h2_9.5'")
    assert own["ks"].nunique() == 2
    for k in 3, 6, 12, 48:
        system = ForkJoin.from_moments(k, 0.6, 181 / 19)
        assert shipped.predict(system, predictor="thomasian").mean == pytest.approx(
            shipped.predict(system).mean, rel=0.04
        )
