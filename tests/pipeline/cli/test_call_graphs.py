"""The commands on a call graph: answers, plans, pictures and sweeps."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from call_graphs import EXACT, FREE, graph, storm
from PIL import Image

from forkcal.models import load, max_clients, max_rate, read_system
from forkcal.models.systems import parameters
from forkcal.pipeline import open_run, simulate, with_simulation

SHOP = "--system example:storefront"


def saved(system):
    Path("system.json").write_text(json.dumps(system.to_mapping()))
    return "--system system.json"


@pytest.mark.parametrize("command", ["predict --precision 0.05", "simulate --precision 0.05", "plan --target 26ms"])
def test_every_answer_has_the_failures_the_entries_and_the_servers(forkcal, command):
    out = forkcal(f"{command} {SHOP}").out
    assert all(words in out for words in ("failed", "goodput", "checkout", "p99 wait", "The bottleneck is db."))
    found = json.loads(forkcal(f"{command} {SHOP} --json").out)
    found = found.get("prediction", found)
    assert found["servers"]["db"]["is_bottleneck"] and found["servers"]["cache"]["slot_use"] is None
    assert found["goodput"] == pytest.approx(found["throughput"] * (1 - found["failed"]))
    assert found["entries"]["checkout"]["failed"] == pytest.approx(0.05**2, rel=0.5)


def test_a_notebook_shows_them_too_with_names_as_text():
    found = with_simulation(precision=0.05).predict(graph(0.5, "<b>", **{"<b>": {"concurrency": 1, **FREE}}))
    assert "the bottleneck is &lt;b&gt;" in found._repr_html_() and found.entries["<b>"].mean == found.mean


def test_set_takes_any_option(forkcal):
    settings = "--set servers.index.balance=random --set db.queue=unlimited --set calls.payments.retries=0"
    found = json.loads(forkcal(f"simulate {SHOP} {settings} --precision 0.05 --json").out)
    assert found["assumed"]["servers"]["db"] == {"concurrency": 4}
    assert found["entries"]["checkout"]["failed"] == pytest.approx(0.05, rel=0.1)
    assert forkcal(f"predict {SHOP} --set calls.db.timeout=soon").refused("--set calls.db.timeout must be")
    assert forkcal(f"predict {SHOP} --timeout 1s").refused("set it as calls.NAME.timeout")


def test_a_plan_takes_settings_that_its_stand_in_rate_could_not_bear(forkcal):
    found = json.loads(forkcal("plan --k 1 --mean 1 --scv 1 --set service_mean=4 --target 8 --json").out)
    assert found["answer"] == pytest.approx(1 / 8, rel=1e-3)


def test_with_no_success_the_output_has_no_number_for_the_times(forkcal):
    system = saved(graph(1, front={"error_rate": 1, **FREE}))
    assert "nan" not in forkcal(f"predict {system} --quantile 0.9 --over 3").out
    assert json.loads(forkcal(f"simulate {system} --json").out)["mean"] is None
    assert "cannot be met" in forkcal(f"plan {system} --target 5").out


@pytest.mark.parametrize("system", ["example:storefront", "example:diamond", "example:sharded_search --slowdown 1.1"])
def test_the_system_is_drawn(forkcal, system):
    assert forkcal(f"simulate --system {system} --precision 0.05 --plot system.png").status == 0
    assert min(Image.open("system.png").size) > 100


def test_a_failed_job_uses_up_the_room_that_a_quantile_leaves():
    """In M/M/1, 6% fail, so 4% of all may be late for p90: exp(−(1 − λ) 10) = 0.04 / 0.94."""
    system = graph(0.1, front={"concurrency": 1, "error_rate": 0.06, **FREE})
    plan = max_rate(system, 10, 0.9, with_simulation())
    assert plan.answer == pytest.approx(1 + math.log(0.04 / 0.94) / 10, rel=0.03)
    assert not max_rate(system, 10, 0.95, with_simulation()).feasible


def test_refusals_set_the_rate_of_a_bounded_queue():
    """Erlang's B formula gives 1% for four slots at 0.8694."""
    plan = max_rate(EXACT["Erlang B"][0], 5, calibration=with_simulation())
    assert plan.answer == pytest.approx(0.8694, rel=0.04) and "Failures set this answer" in plan.warnings[-1]


def test_a_plan_stops_short_of_a_retry_storm():
    plan = max_rate(storm(1, "unlimited"), 5, calibration=with_simulation())
    assert 1.7 < plan.answer < 2 and any("can collapse" in warning for warning in plan.warnings)


def test_the_most_clients():
    system = graph({"clients": 1, "think": 10 / 3}, front={"concurrency": 1, "factor": 1.5, **FREE})
    assert max_clients(system, 12.4, calibration=with_simulation()).answer == 10


@pytest.fixture(scope="module")
def folder(shared_run):
    ranges = ["rate=[200/s,500/s]", "servers.db.concurrency=[4,8]", "calls.db.chance=[0.3,0.6]"]
    effort = ["design.points=60", "simulation.typical_tasks=3e5", "simulation.quantiles=[0.9]", "executor.workers=1"]
    vary = [f"+design.vary.{each}" for each in ranges]
    return shared_run("shop", ["experiment=sweep", "system=example:storefront", *vary, *effort])


def test_a_sweep_is_fitted_audited_and_drawn(folder):
    run = open_run(folder)
    assert {"failed", "goodput", "entries.checkout.mean"} <= set(run.simulations)
    assert "p95_error.sweep_surrogate.failed" in set(run.audit().gates["gate"])
    page = (folder / "report.html").read_text()
    assert "The system, as it is at one of" in page and "The call graph" in page
    assert "Parallel servers" not in page and "capacity for the target" not in page
    values = {"rate": 0.4, "servers.db.concurrency": 6, "calls.db.chance": 0.5}
    system = parameters.varied(read_system("example:storefront"), values)
    found, truth = load(folder).predict(system, [0.9], "sweep_surrogate"), simulate(system, quantiles=[0.9])
    assert (found.mean, found.quantiles[0.9]) == pytest.approx((truth.mean, truth.quantiles[0.9]), rel=0.05)
    assert found.failed == pytest.approx(truth.failed, abs=0.003) and found.is_of_successes
    table = load(folder).predict_table(pd.DataFrame([values | {"rate": "400/s"}]), predictor="sweep_surrogate")
    assert table.loc[0, ["mean", "goodput"]].tolist() == pytest.approx([found.mean, found.goodput])


def test_a_sweeps_predictor_declines_any_other_change(forkcal, folder):
    shutil.copytree(folder, "run")
    words = f"predict --calibration run --predictor sweep_surrogate {SHOP} --set calls.db.chance=0.5"
    assert forkcal(words).status == 0
    assert forkcal(words, "--set", "calls.db.retries=3").refused("fitted for another system")


def test_a_sweep_learns_the_throughput_of_clients_whose_jobs_fail(forkcal, few_pictures):
    """In Engset's system, N clients at one slot are refused with a chance of (N − 1) / (N + 1)."""
    saved(EXACT["Engset"][0])
    effort = "design.points=20 simulation.typical_tasks=2e5 simulation.quantiles=[0.9] stages=[design,simulate,fit]"
    assert (
        forkcal(f"calibrate experiment=sweep system=system.json out=run +design.vary.clients=[2,30] {effort}").status
        == 0
    )
    found = load("run").predict(parameters.varied(EXACT["Engset"][0], {"clients": 9}), predictor="sweep_surrogate")
    assert (found.failed, found.throughput) == pytest.approx((0.8, 9 / 2.2), rel=0.02)
