"""A derived system keeps what its log showed, and its answers lead with that."""

import math
from pathlib import Path

import numpy as np
import pytest
from task_logs import COLUMNS, log_of, saved
from truth import DATA

from forkcal.models import Exponential, ForkJoin, LogNormal, max_rate, parse_system, read_system
from forkcal.models.systems.evidence import Evidence
from forkcal.pipeline import derive, simulate, with_simulation

IDLE = ForkJoin(3, Exponential(20), LogNormal(5, 0.5), concurrency=50)
BUSY = ForkJoin.loaded(0.6, 3, Exponential(1), LogNormal(5, 0.5))


def derived(log):
    derive(saved(log), **COLUMNS, ready="ready", unit="ms", out="system.yaml")
    return read_system("system.yaml")


def test_a_log_with_no_limit_gives_no_capacity(forkcal):
    logged = derived(log_of(IDLE, 2000)).evidence.highest_rate
    assert logged == pytest.approx(50, rel=0.05)
    flags = "plan --system system.yaml --target 60ms --quantile 0.99 --bootstrap 0"
    ran = forkcal(flags)
    assert ran.out.startswith("Nothing in the log shows a limit")
    assert "times the highest logged rate" in ran.err
    found = forkcal(flags, "--json").json
    assert (found["answer_interval"], found["evidence"]["limit_seen"]) == ([pytest.approx(logged), None], False)
    assert found["warnings"][0].startswith("Nothing in the log shows a limit")


def test_a_model_that_does_not_hold_says_so_in_every_answer():
    log = log_of(IDLE, 2000)
    log.end += (log.end - log.start) * (log.job >= 1000)
    system, calibration = derived(log), with_simulation()
    for found in calibration.predict(system), simulate(system, 0.02):
        assert found.warnings[0].startswith("The model does not hold")
    # The log's own p99 misses this target, though its mean would meet it.
    target = 0.99 * dict(system.evidence.logged[0].quantiles)[0.99]
    plan = max_rate(system, target, 0.99, calibration, bootstrap=0)
    assert any(warning.startswith("The model does not hold") for warning in plan.warnings[:2])
    assert plan.answer_interval in (None, (0, math.inf))


def test_a_model_that_holds_warns_only_past_its_log():
    system = derived(log_of(BUSY, 8000, seed=1))
    assert (system.evidence.holds, system.evidence.limit_seen, simulate(system, 0.02).warnings) == (True, True, ())
    (warning,) = simulate(system.at_load(1.25 * system.rho), 0.02).warnings
    assert "at 1.25 times the highest logged rate" in warning
    assert parse_system(system.to_mapping()).evidence == system.evidence


def test_a_file_of_version_0_1_0_keeps_the_evidence_in_its_comments():
    system = read_system(DATA / "derived_format_1" / "system.yaml")
    assert (system.k, system.concurrency, system.evidence.holds, system.evidence.limit_seen) == (2, 3, None, False)
    assert "too short to tell" in " ".join(simulate(system, 0.02).warnings)


def test_damaged_evidence_is_refused(forkcal):
    derived(log_of(IDLE, 200))
    Path("system.yaml").write_text(Path("system.yaml").read_text().replace("limit_seen: false", "limit_seen: 7"))
    assert forkcal("predict --system system.yaml").refused("evidence.limit_seen")


def test_an_answer_tells_the_forecasts_miss_for_its_own_figure():
    evidence = Evidence(False, "", True, forecast_errors=(("mean", 0.02), ("p99", -0.3)))
    assert "within 2%" in evidence.of_figures([None])[0]
    assert "p99 was 30% too low, so this answer may be too hopeful" in evidence.of_figures([None, 0.95])[0]


def test_a_model_is_brought_within_the_noise_of_its_log():
    log = log_of(BUSY, 8000, seed=1)
    derive(saved(log), **COLUMNS, ready="ready", unit="ms", concurrency=2, model="pooled", out="system.yaml")
    system = read_system("system.yaml")
    seen = system.evidence.logged[0].mean
    assert simulate(system, 0.02).mean < 0.75 * seen
    assert with_simulation().predict(system).mean == pytest.approx(seen, rel=0.12)
    assert max_rate(system, 0.95 * seen, None, with_simulation(), bootstrap=0).answer < system.evidence.highest_rate


def test_past_a_log_whose_backlog_only_grows_the_system_is_overloaded(forkcal):
    derived(log_of(BUSY, 3000, gaps=np.full(3000, 4.0)))
    assert forkcal("predict --system system.yaml --rate 230/s --set concurrency=1").refused("overloaded")
    assert read_system("system.yaml").evidence.binding.limits["rate"] == pytest.approx(200, rel=0.05)
