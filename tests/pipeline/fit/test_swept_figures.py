"""A sweep of a system with hedges and a timeout: every figure is measured, and it serves tables and plans."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from forkcal.models import InputError, best_hedge, load, parse_system
from forkcal.models.predictors.surrogates import corrections, sweep
from forkcal.models.systems import parameters, transforms
from forkcal.pipeline import open_run, simulate

HEDGED = {
    "k": 4,
    "arrival": {"family": "exponential", "rate": "200/s"},
    "service": {"family": "lognormal", "mean": "5ms", "scv": 2},
    "cancel": True,
    "replicas": 3,
    "hedge_after": "20ms",
    "timeout": "50ms",
}
SYSTEM = parse_system(HEDGED)


@pytest.fixture(scope="module")
def folder(shared_run):
    ranges = ["+design.vary.rate=[100/s,380/s]", "+design.vary.hedge_after=[2ms,40ms]"]
    effort = ["design.points=90", "simulation.typical_tasks=1e6", "simulation.quantiles=[0.9]", "executor.workers=1"]
    return shared_run("hedged", ["experiment=sweep", f"system={json.dumps(HEDGED)}", *ranges, *effort])


def ranked(folder):
    return {entry["predictor"]: entry for entry in json.loads((folder / "metrics.json").read_text())["ranking"]}


def test_its_shares_are_measured_gated_and_reported(folder):
    outcomes = {each["outcome"]: each for each in ranked(folder)["sweep_surrogate"]["outcomes"]}
    assert outcomes.keys() == {"timed_out", "hedged"}
    assert all(each["p95"] < 0.1 and each["coverage"]["observed"] > 0.75 for each in outcomes.values())
    gates = set(open_run(folder).audit().gates["gate"])
    assert {f"{gate}.sweep_surrogate.{name}" for gate in ("p95_error", "min_coverage") for name in outcomes} <= gates
    assert "<td>timed_out</td>" in (folder / "report.html").read_text()


def test_a_share_that_fails_its_gate_is_warned_of(forkcal, few_pictures, folder, monkeypatch):
    """The audit meets a predictor whose shares are off by a half."""
    shutil.copytree(folder, "run")
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "share_at", lambda angle: corrections.share_at(angle) / 2)
        ran = forkcal("audit run")
    assert ran.status == 1 and "Do not rely on sweep_surrogate's hedged" in ran.out
    assert any("sweep_surrogate's hedged" in warning for warning in load("run").predict(SYSTEM).warnings)


def test_a_plain_process_is_the_mark_to_beat_and_never_answers(folder):
    entries = ranked(folder)
    # On two dozen runs, a 95th percentile is good to a factor of about 1.5.
    assert entries["sweep_surrogate"]["p95"] < 1.5 * entries["plain_process"]["p95"]
    run = open_run(folder)
    assert "plain_process" not in run.calibration.predictors
    assert not run.audit().gates["gate"].str.contains("plain_process").any()


@pytest.mark.parametrize("factor", [1, 1e-3])
def test_the_best_hedge_is_found_within_the_sweep(folder, factor):
    plan = best_hedge(transforms.in_other_time(SYSTEM, factor), calibration=load(folder))
    assert (plan.prediction.predictor, plan.unhedged) == ("sweep_surrogate", None)
    assert any("Only the sweep's delays" in warning for warning in plan.warnings)
    delays = plan.answer / factor, 2, 10, 40
    best, *others = (simulate(parameters.varied(SYSTEM, {"hedge_after": each}), 0.01).mean for each in delays)
    assert best < 1.03 * min(others)


def test_a_table_takes_the_sweeps_own_columns_and_units(forkcal, folder):
    run, wanted = open_run(folder), load(folder).predict(SYSTEM, [0.9])
    rows = pd.DataFrame({"Rate": ["200/s", 0.2], "hedge_after": ["0.02s", 20]})
    found = run.calibration.predict_table(rows, quantiles=[0.9])
    for name, value in ("mean", wanted.mean), ("p90", wanted.quantiles[0.9]), ("hedged", wanted.hedged):
        assert found[name].tolist() == pytest.approx([value] * 2)
    own = run.simulations.head(3)
    assert run.calibration.predict_table(own)["mean"].tolist() == pytest.approx(own["mean"].tolist(), rel=0.03)
    Path("rows.csv").write_text("rate;hedge_after\n200/s;20ms\n0,2;20\n")
    printed = forkcal("predict --table rows.csv --calibration", folder).out.splitlines()[1:]
    assert [float(line.split(",")[2]) for line in printed] == pytest.approx([wanted.mean] * 2)
    with pytest.raises(InputError, match="lacks the column hedge_after"):
        run.calibration.predict_table(rows[["Rate"]])
