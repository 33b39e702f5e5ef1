"""From the load tests of known systems back to their numbers, and past a load test's traps."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from load_tests import KNOWN, load_test

from forkcal.models import Empirical, Exponential, ForkJoin, Gamma, max_rate, read_system
from forkcal.models.common.units import rounded_texts
from forkcal.pipeline import tune, with_simulation

ONE_STAGE = "service_mean,contention"
QUEUE = ForkJoin(1, Exponential(100), Exponential(3), unit="ms")


def contending(*rates):
    """Jobs of 10 ms alone, with a contention of 0.5: the exact mean is T / (1 − cλT), and the capacity 200 a second."""
    return pd.DataFrame({"rate": rates, "mean": 10 / (1 - 0.005 * np.array(rates))})


def single_queue(*rates):
    """The exact figures of an M/M/1 queue with a mean service of 8 ms."""
    means = 8 / (1 - 0.008 * np.array(rates))
    return pd.DataFrame({"rate": rates, "mean": means, "p99": means * np.log(100)})


def closed(*clients, think=0.0):
    """The same contending jobs, from clients who do not think; ``think`` only lowers their throughput."""
    means = 10 * (1 + 0.5 * (np.array(clients) - 1))
    return pd.DataFrame({"clients": clients, "rate": 1000 * np.array(clients) / (means + think), "mean": means})


def says(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def values(found):
    return {name: number.value for name, number in found.fitted.items()}


def test_a_load_test_gives_one_stage_with_contention_and_its_capacity():
    found = tune(None, contending(20, 60, 100, 130), ONE_STAGE, unit="ms")
    assert values(found) == pytest.approx({"service_mean": 10, "contention": 0.5}, rel=0.01)
    assert found.holds
    plan = max_rate(found.system, 50, calibration=with_simulation())
    assert (
        plan.answer == pytest.approx(0.16, rel=0.01) and 0.14 < plan.answer_interval[0] < 0.16 < plan.answer_interval[1]
    )


def test_the_threads_and_the_times_of_shards_are_found_from_a_poor_guess():
    known = KNOWN["shards with threads"]
    found = tune(known.guess, load_test(known, 0).iloc[::2], "service_mean,concurrency,scv", unit="ms")
    assert all(found.fitted[axis].low <= truth <= found.fitted[axis].high for axis, truth in known.truth.items())
    assert found.system.concurrency == 4 and found.fitted["service_mean"].high < 11 and found.holds is None


def test_stated_errors_weigh_the_rows():
    rows = single_queue(20, 50, 80).drop(columns="p99").assign(stderr=[0.05, 0.07, 20])
    rows.loc[2, "mean"] *= 1.5
    assert values(tune(QUEUE, rows, ["service_mean"]))["service_mean"] == pytest.approx(8, rel=0.005)
    assert values(tune(QUEUE, rows.drop(columns="stderr"), ["service_mean"]))["service_mean"] > 8.3


def test_numbers_that_make_up_for_each_other_are_named():
    found = tune(QUEUE, single_queue(20, 50, 80), ["service_mean", "slowdown"])
    assert found.confounded == (("service_mean", "slowdown"),) and says(found, "cannot tell service_mean and slowdown")
    assert found.fitted["service_mean"].high > 3 * found.fitted["service_mean"].low


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_move_a_ridges_interval(seed):
    rows, free = single_queue(20, 50, 80), ["service_mean", "slowdown"]
    nudged = rows.assign(mean=rows["mean"] * (1 + 1e-10 * np.random.default_rng(seed).normal(size=len(rows))))
    first, second = (tune(QUEUE, each, free).fitted for each in (rows, nudged))
    assert np.array([*second.values()]) == pytest.approx(np.array([*first.values()]), rel=1e-4)


def test_a_forecast_that_fails_and_a_model_that_cannot_fit_say_so():
    rows = contending(20, 60, 100, 130).assign(stderr=0.1)
    rows.loc[3, "mean"] *= 1.2
    found = tune(None, rows, ONE_STAGE, unit="ms")
    assert found.holds is False and "forecast failed" in found.verdict
    assert found.forecast[0].error == pytest.approx(1 / 1.2 - 1, abs=0.01)
    unfit = tune(QUEUE, pd.DataFrame({"rate": [10, 40, 70], "mean": [20, 8, 19]}), ["service_mean"])
    assert unfit.holds is False and "cannot fit" in unfit.verdict


@pytest.mark.parametrize(
    "past",
    [
        pd.DataFrame({"rate": [250, 300], "throughput": [199, 201], "mean": [900, 2500]}),
        pd.DataFrame({"rate": [151, 140], "mean": [900, 2500]}),
    ],
    ids=["short of the rate offered", "flat, then falling"],
)
def test_rows_past_saturation_only_bound_the_capacity(past):
    found = tune(None, pd.concat([contending(20, 80, 150), past], ignore_index=True), ONE_STAGE, unit="ms")
    assert says(found, "Past saturation", "rows 4-5") and found.rows["is_steady"].tolist() == [True] * 3 + [False] * 2
    capacity = 1000 / (found.system.contention * found.system.service.mean)
    assert capacity == pytest.approx(200, rel=0.02) if "throughput" in past else 150 < capacity < 195


def test_fixed_clients_alone_leave_open_arrivals_in_doubt():
    found = tune(None, closed(1, 2, 4), ONE_STAGE, unit="ms")
    assert values(found) == pytest.approx({"service_mean": 10, "contention": 0.5}, rel=0.01)
    plan = max_rate(found.system, 50, calibration=with_simulation())
    assert plan.answer_interval[0] <= plan.answer / 1.46 and any("fixed clients" in each for each in plan.warnings)


def test_littles_law_gives_the_time_to_think_and_names_a_row_that_breaks_it():
    assert says(tune(None, closed(1, 2, 4, think=500), unit="ms"), "think for about 500 ms")
    rows = closed(1, 2, 4)
    rows.loc[1, "rate"] *= 2
    assert says(tune(None, rows, unit="ms"), "Little's law is contradicted by row 2", "4 clients, not 2")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("RPS,avg,99%\n20,9.524ms,43.86ms\n80,22.22ms,0.1023s\n", ""),
        ("Requests/s;Average (ms);p(99) ms;Max;Failures/s\n20;9,524;43,86;90;0\n80;22,22;102,3;300;0\n", ""),
        ("rate,latency,p99\n1200/min,9524,43860\n80/s,22220,102300\n", "--unit us"),
    ],
)
def test_headings_and_units_are_read_as_people_write_them(forkcal, text, flags):
    Path("test.csv").write_text(text)
    Path("system.yaml").write_text(
        "k: 1\nrho: 0.1\narrival: {family: exponential}\nservice: {family: exponential, mean: 3ms}"
    )
    told = forkcal(f"tune --system system.yaml --measured test.csv --free service_mean --json {flags}").json
    assert (told["unit"], told["fitted"]["service_mean"]["value"]) == ("ms", pytest.approx(8, rel=0.005))
    assert [row["figure"] for row in told["rows"]] == ["mean", "p99"] * 2


def test_the_file_is_the_system_with_its_evidence_and_its_measured_times(forkcal):
    system = dataclasses.replace(QUEUE, service=Empirical(np.random.default_rng(0).exponential(3, 4000)))
    found = tune(system, single_queue(20, 50, 80), ["service_mean"], "made/tuned.yaml")
    read = read_system("made/tuned.yaml")
    assert read.service.values == pytest.approx(found.system.service.values, rel=1e-6)
    assert (read.evidence.alternatives, read.rho) == (
        found.system.evidence.alternatives,
        pytest.approx(found.system.rho),
    )
    assert len(Path("made/tuned.yaml").read_text()) < 1500 and Path("made/tuned.png").read_bytes().startswith(
        b"\x89PNG"
    )
    assert "highest tested rate" in forkcal("predict --system made/tuned.yaml --rate 100/s --bootstrap 0").err


def test_a_plan_takes_in_what_fits_about_as_well_in_any_unit(forkcal):
    system = dataclasses.replace(QUEUE, service=Gamma(3, 2))
    found = tune(system, single_queue(20, 50, 80).drop(columns="p99"), ["service_mean", "scv"], "tuned.yaml")
    plan = max_rate(found.system, 60)
    low, high = plan.answer_interval
    assert low < 0.99 * (1 / 8 - 1 / 60) and 1.01 * (1 / 8 - 1 / 60) < high < 1.5 * low
    _, shown, _ = rounded_texts(1000 * plan.answer, (1000 * low, 1000 * high))
    assert f"interval {shown}/s" in forkcal("plan --system tuned.yaml --target 0.06s").out


def test_no_file_of_the_users_is_written_over(forkcal):
    contending(20, 60, 100).to_csv("test.csv", index=False)
    words = "tune --measured test.csv --unit ms"
    assert forkcal(words).status == forkcal(words).status == 0
    assert forkcal(f"{words} --system tuned.yaml --force").refused("one of the inputs")
    Path("tuned.yaml").write_text(edited := Path("tuned.yaml").read_text().replace("unit: ms", "unit: s"))
    assert forkcal(words).refused("--force") and Path("tuned.yaml").read_text() == edited


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("rate,mean\n20,11\n60,14\n", "--unit ms --free service_mean,scv,contention", "3 free numbers cannot be"),
        ("rate,p50,p99\n20,11,30\n60,14,9\n", "--unit ms", "p99 below its p50"),
        ("rate,mean,p99\n20,11,30\n", "--unit ms", "two or more loads"),
        ("rate,mean\n20,11\n60,14\n", "", "--unit"),
        ("rate,mean (s)\n20,11\n60,14\n", "--unit ms", "is headed s"),
        ("rate,mean\n20,11\n60,fast\n", "--unit ms", "'fast'"),
        ("rate,mean\n20,11\n-60,14\n", "--unit ms", "above 0"),
        ("when,mean\n20,11\n60,14\n", "--unit ms", "rate or clients"),
        ("rate,bytes\n20,11\n60,14\n", "--unit ms", "such as mean"),
        ("rate,mean\n20,11\n60,14\n", "--unit ms --free rho", "cannot be free"),
        ("rate,mean\n20,11\n60,14\n", "--unit ms --free contension", "contention"),
    ],
)
def test_bad_input_gets_one_sentence_and_writes_nothing(forkcal, text, flags, words):
    Path("test.csv").write_text(text)
    assert forkcal(f"tune --measured test.csv {flags}").refused(words)
    assert [file.name for file in Path().iterdir()] == ["test.csv"]
