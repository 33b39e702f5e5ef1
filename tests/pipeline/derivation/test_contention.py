"""Contention from logs, the forecast across loads, and plans that are no surer than those."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from task_logs import COLUMNS, log_of, saved
from traces import TREE, TREE_FLAGS, arriving, searches

from forkcal.models import Exponential, ForkJoin, LogNormal, max_rate, read_system
from forkcal.pipeline import derive, with_simulation
from forkcal.pipeline.derivation.judging.back_test import BackTest
from forkcal.pipeline.derivation.logs import inner_queues
from forkcal.pipeline.fitted_systems.figure_checks import Check

CONTENTION = 0.5
LONE_MEAN = searches(20_000).groupby("job").end.max().mean()


def logged(per_second, jobs=2500, contention=CONTENTION, factor=1.0):
    lone = searches(jobs, per_second)
    lone[["start", "end"]] *= factor
    return saved(arriving(lone, per_second / 1000, contention, per_second), f"at{per_second}.csv")


def true_rate(target):
    """For a mean of T / (1 − cλT), in jobs a second."""
    return 1000 * (1 / LONE_MEAN - 1 / target) / CONTENTION


@pytest.mark.parametrize("contention", [0.1, 0.5, 1.0])
def test_contention_and_the_lone_times_are_recovered(contention):
    found = derive(logged(70, 4000, contention), **TREE)
    low, high = found.contention_interval
    assert found.system.contention == pytest.approx(contention, abs=high - low) and high - low < 0.03 + 0.2 * contention
    assert found.system.lone_time.mean == pytest.approx(LONE_MEAN, rel=0.04) and found.holds


@pytest.mark.parametrize("ready", ["ready", None])
def test_a_queue_is_not_counted_again_as_contention(ready):
    log = log_of(ForkJoin.loaded(0.8, 2, Exponential(1), LogNormal(5, 0.5), concurrency=2), 5000)
    found = derive(saved(log), **COLUMNS, ready=ready, model="jobs")
    assert (found.system.contention, found.system.servers["s0"].concurrency) == (0, 2)
    assert found.contention_interval[1] < 0.02 and found.system.rho == pytest.approx(0.8, abs=0.03)


def test_tasks_that_share_one_processor_have_its_capacity():
    sizes = np.random.default_rng(0).gamma(20, 0.6, 3000)
    lone = pd.DataFrame({"job": np.arange(9000) // 3, "server": ["a", "b", "c"] * 3000, "start": 0.0})
    found = derive(saved(arriving(lone.assign(end=np.repeat(sizes, 3)), 0.02, 1.0)), **COLUMNS, unit="ms")
    plan = max_rate(found.system, 0.1, 0.99, with_simulation(), bootstrap=0)
    assert found.system.rate_at(1) == pytest.approx(1000 / 12, rel=0.05) and plan.answer_interval[1] < 1000 / 12


def test_lighter_logs_foretell_the_busiest_and_a_plan_holds_the_truth(forkcal):
    ran = forkcal(f"derive {logged(90)} {logged(30)} {logged(60)} {TREE_FLAGS} --unit ms")
    assert "The forecast holds: from logs of up to" in ran.out and "p99, forecast for" in ran.out
    system = read_system("system.yaml")
    assert [each.rate for each in system.evidence.logged] == pytest.approx([30, 60, 90], rel=0.05)
    plan = max_rate(system, 0.025, calibration=with_simulation(), bootstrap=10)
    low, high = plan.answer_interval
    assert plan.answer == pytest.approx(true_rate(25), rel=0.08) and low < true_rate(25) < high < 1.6 * low
    assert low <= (plan.answer + system.evidence.highest_rate) / 2


def test_a_forecast_that_fails_says_so_and_widens_the_plan():
    found = derive([logged(30), logged(60, factor=1.3)], **TREE, unit="ms")
    errors = dict(found.system.evidence.forecast_errors)
    assert found.holds is False and "The forecast failed" in found.verdict and errors["mean"] < -0.2
    target, calibration = found.logs[-1].observed.mean, with_simulation()
    plan = max_rate(found.system, target, calibration=calibration, bootstrap=0)
    unmissed = dataclasses.replace(found.system.evidence, forecast_errors=(("mean", 0.0),))
    surer = max_rate(dataclasses.replace(found.system, evidence=unmissed), target, calibration=calibration, bootstrap=0)
    assert (
        plan.warnings[0].startswith("The forecast failed") and plan.answer_interval[0] < 0.8 * surer.answer_interval[0]
    )


def test_one_log_leaves_the_forecast_untested_and_names_a_second_rate():
    found = derive(logged(60), **TREE, unit="ms")
    assert "untested" in found.verdict and 90 < found.second_rate < true_rate(math.inf)
    plan = max_rate(found.system, 0.025, calibration=with_simulation(), bootstrap=0)
    assert plan.answer_interval[0] == found.logs[0].rate and plan.answer_interval[1] > plan.answer
    assert any("untested" in warning for warning in plan.warnings)


def test_a_prediction_tells_what_the_log_leaves_open_unless_the_user_has_said(forkcal):
    derive(logged(60, 600), **TREE, unit="ms", out="system.yaml")
    flags = "predict --system system.yaml --rate 150/s --bootstrap 0"
    assert "mostly from the numbers that the measurements leave open" in forkcal(flags).out
    assert "leave open" not in forkcal(flags, "--contention", "0").out


def test_answers_come_in_the_unit_that_was_given(forkcal):
    derive(logged(60, 300, 0), **TREE, unit="ms", out="system.yaml")
    flags = "predict --system system.yaml --bootstrap 0 --over 0.01"
    assert " ms " in (out := forkcal(flags).out) and "over 10 ms" in out and " s " not in out
    told = forkcal(flags, "--json").json
    assert (told["unit"], told["mean"]) == ("s", pytest.approx(LONE_MEAN / 1000, rel=0.05))
    assert len(Path("system.yaml").read_text().splitlines()) < 30


@pytest.mark.parametrize(("modelled", "holds"), [(1.1, True), (1.2, None), (0.8, None), (4000, False)])
def test_chance_excuses_no_large_miss(modelled, holds):
    """The median and p99 scatter so widely that chance would explain anything."""
    checks = (Check("mean", 1, 1, 0.1), Check("p50", 1, 1, 1e4), Check("p99", 1, modelled, 1e4))
    assert BackTest(checks, np.ones(1000), np.ones(1000)).holds is holds


@pytest.mark.parametrize("per_second", [60, 150])
def test_contention_is_not_taken_for_a_wait_inside_the_spans(per_second):
    spans = arriving(searches(60_000 if per_second < 100 else 5000), per_second / 1000, 0.3)
    tasks = spans[spans.server == "disk"].sort_values("start")
    assert inner_queues.service_starts(tasks.start.to_numpy(), tasks.end.to_numpy(), None) is None
