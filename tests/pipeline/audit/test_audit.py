import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from truth import DATA

from forkcal.models import ForkJoin, load, parse_system
from forkcal.models.predictors import REGISTRY
from forkcal.pipeline import simulate
from forkcal.pipeline.audit import accuracy
from forkcal.pipeline.audit.ranking import standings

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def spoil(folder, name, change):
    document = json.loads((folder / "predictors.json").read_text())
    del document["sha256"]  # or loading would refuse it, and no gate would see it
    entry = document["predictors"][name]
    for fit in (entry.get("curves") or entry["surfaces"])[: change[0]]:
        fit["coefficients"][0] += change[1]
    (folder / "predictors.json").write_text(json.dumps(document))


def test_the_errors_are_those_of_the_held_out_points(small_run):
    rows, calibration = pd.read_parquet(small_run / "simulations.parquet").query("split == 'test'"), load(small_run)
    errors = pd.Series(
        [
            calibration.predict(ForkJoin.from_moments(row.k, row.rho, row.scv), predictor="kemper_mandjes").mean
            / row.mean
            - 1
            for row in rows.itertuples()
        ]
    )
    entry = next(entry for entry in metrics_of(small_run)["ranking"] if entry["predictor"] == "kemper_mandjes")
    expected = (errors.abs().median(), errors.abs().quantile(0.95), errors.abs().max(), errors.mean(), 1)
    assert tuple(entry[key] for key in ("median", "p95", "worst", "bias", "covers")) == pytest.approx(
        expected, rel=1e-4
    )


def test_a_narrow_predictor_cannot_win_on_easy_cases():
    wide, narrow = [0.001] * 6 + [0.2] * 6, [0.01] * 6
    lines = pd.DataFrame(
        [
            (row, name, error)
            for name, errors in (("varma_makowski", wide), ("nelson_tantawi", narrow))
            for row, error in enumerate(errors)
        ],
        columns=["row", "predictor", "error"],
    )
    scored = accuracy.Scored(
        pd.DataFrame({"group": ["parallel"] * 12}),
        lines.assign(group="parallel", noise=0.0, declined="", predicted=1.0),
        (),
    )
    first, second = standings(scored, [REGISTRY[name]() for name in ("nelson_tantawi", "varma_makowski")])
    assert (first.predictor, second.rival.other_p95) == ("varma_makowski", pytest.approx(0.001))


@pytest.mark.parametrize(
    ("name", "change", "gate"),
    [
        ("kemper_mandjes", (None, 0.6), "p95_error.kemper_mandjes"),
        ("kemper_mandjes_linear", (1, 0.02), "max_refit_drift.kemper_mandjes_linear"),
        ("thomasian", (1, 0.3), "worst_error.thomasian"),
    ],
)
def test_a_spoiled_coefficient_fails_the_gate(forkcal, own_run, name, change, gate):
    spoil(own_run, name, change)
    ran = forkcal("audit", own_run)
    assert (ran.status, f"Gate failed ({gate})" in ran.out) == (1, True)
    page = (own_run / "report.html").read_text()
    assert page.index("Gates failed") < page.index("For parallel servers")


def test_a_failed_gate_gives_status_1_and_still_saves(forkcal, own_run):
    assert (
        forkcal("calibrate stages=[fit,audit] audit.gates.p95_error.kemper_mandjes=0.0001", f"out={own_run}").status
        == 1
    )
    assert not metrics_of(own_run)["passed"]
    assert "kemper_mandjes" in load(own_run).predictors


def test_against_shows_what_got_better_and_worse(forkcal, own_run, small_run):
    spoil(own_run, "thomasian_linear", (None, 0.3))
    for new, old, verdict in ((own_run, small_run, "worse"), (small_run, own_run, "better")):
        forkcal("audit --out report", new, "--against", old)
        verdicts = {change["predictor"]: change["verdict"] for change in metrics_of("report")["against"]["changes"]}
        assert (verdicts["thomasian_linear"], verdicts["kemper_mandjes"]) == (verdict, "same")


def test_a_worst_cases_commands_reproduce_it(forkcal, small_run):
    case = metrics_of(small_run)["ranking"][0]["worst_cases"][0]
    predicted, simulated = (forkcal("", *shlex.split(command)[1:], "--json").json for command in case["commands"])
    assert predicted["mean"] == pytest.approx(case["predicted"], rel=1e-5)
    assert abs(simulated["mean"] - case["mean"]) < 4 * (case["stderr"] + simulated["stderr"])


def test_the_shipped_calibration_on_cases_from_elsewhere(forkcal):
    cases = [json.loads(line) for line in (DATA / "forkjoin_cases.jsonl").read_text().splitlines()]
    # The file gives no error for its p99s. These three are further from the truth than the gate allows a predictor.
    for case in cases[1], cases[13], cases[50]:
        truth = simulate(parse_system(case["system"]), 0.002, 1, [0.99], quantile_precision=0.003)
        assert abs(case["p99"] - truth.quantiles[0.99]) > 3 * truth.quantile_stderr[0.99]
        case["p99"] = truth.quantiles[0.99]
    Path("cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    ran = forkcal("audit --cases cases.jsonl")
    assert (ran.status, "forkcal-audit/report.html" in ran.out) == (0, True)
    metrics = metrics_of("forkcal-audit")
    assert metrics["held_out"]["points"] == 60
    assert next(entry["covers"] for entry in metrics["ranking"] if entry["predictor"] == "surrogate") == 1


def test_a_table_of_measurements_leaves_the_runs_own_report_alone(forkcal, own_run):
    Path("mine.csv").write_text("K;rho;scv;service_mean;Mean\n2;0,5;1;4;11,5\n2;1,5;1;4;9\n")
    before = (own_run / "report.html").read_bytes()
    assert "Left out row 3" in forkcal("audit --cases mine.csv", own_run).err
    assert metrics_of(own_run / "cases")["ranking"][0]["worst"] < 1e-6
    assert (own_run / "report.html").read_bytes() == before


def test_the_papers_tables_mark_the_misprints(papers_run):
    tables = metrics_of(papers_run)["papers"]
    assert len(tables) == 4 + 7 + 5 + 1 + 5
    marked = {
        table["title"]: count for table in tables if (count := sum("Misprint" in remark for remark in table["remarks"]))
    }
    assert list(marked.values()) == [1, 1, 5, 1, 1, 9]
    assert sum(len(table["rows"]) for table in tables if table["title"].startswith("Varma–Makowski:")) == 216
    further = next(table for table in tables if "extrapolation" in table["title"])
    gaps = [(service, abs(refit / mean - 1)) for service, _, _, mean, _, _, refit in further["rows"]]
    assert len(gaps) == 4 * 2 * 3 and all(gap < 0.06 for service, gap in gaps if service in ("exponential", "erlang2"))


def test_a_truncated_table_is_explained(forkcal, own_run):
    shutil.copy(own_run / "config.yaml", own_run / "simulations.parquet")
    assert forkcal("audit", own_run).refused("simulations.parquet", "truncated")
