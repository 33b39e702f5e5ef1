"""A load test with no system: the weighed curves, and how what was measured binds every answer."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from load_tests import delayed_pool

from forkcal.models import Clients, Exponential, ForkJoin, InputError, load, max_clients, max_rate, read_system
from forkcal.models.queueing.erlang import waiting_chance
from forkcal.pipeline import simulate, tune, with_simulation

KNEE = pd.DataFrame({"rate": [30, 60, 90, 120, 140], "mean": [7, 8.5, 10, 14, 21], "p99": [20, 28, 38, 60, 105]})


def at(system, rate):
    return dataclasses.replace(system, arrival=Exponential(1000 / rate))


def threads(count, work, delay, rates):
    """The exact means of an M/M/c queue behind a delay."""
    waits = [waiting_chance(count, rate * work / 1000) * work / (count - rate * work / 1000) for rate in rates]
    return pd.DataFrame({"rate": rates, "mean": delay + work + np.array(waits)})


@pytest.fixture(scope="module")
def knee():
    return tune(None, KNEE, unit="ms").system


@pytest.mark.parametrize(("count", "work", "delay"), [(1, 5, 0), (8, 10, 0), (2, 10, 100), (32, 20, 5)])
@pytest.mark.parametrize("reach", [0.55, 0.8])
def test_the_interval_holds_the_capacity_of_a_pool(count, work, delay, reach):
    full = 1000 * count / work
    system = tune(None, threads(count, work, delay, full * reach * np.linspace(0.2, 1, 5)), unit="ms").system
    low, high = max_rate(system, threads(count, work, delay, [0.9 * full])["mean"].item()).answer_interval
    assert reach * full <= 1000 * low * 1.001 < 0.9 * full < 1000 * high


def test_answers_go_through_the_rows_and_rise_between_them(knee):
    found = [load().predict(at(knee, rate), [0.99]) for rate in range(30, 141, 10)]
    assert [each.quantiles[0.99] for each in found[:10:3]] == pytest.approx(KNEE["p99"][:4].tolist(), rel=1e-3)
    assert (np.diff([each.mean for each in found]) > 0).all()


@pytest.mark.parametrize("free", [None, "service_mean,contention"])
def test_no_plan_passes_a_rate_that_missed_the_target(free):
    plan = max_rate(tune(None, KNEE, free, unit="ms").system, 100, 0.99, with_simulation())
    assert 0.12 < plan.answer < 0.14 and plan.answer_interval[1] <= 0.14


def test_a_changed_system_starts_from_what_was_measured(knee):
    hardly, twice = (knee.with_settings({"servers.service.factor": factor}) for factor in (0.99, 0.5))
    found = with_simulation().predict(at(hardly, 120), [0.99])
    assert found.estimate and (found.mean, found.quantiles[0.99]) == pytest.approx((14, 60), rel=0.1)
    assert max_rate(twice, 100, 0.99, with_simulation()).answer > 0.25


@pytest.mark.parametrize("free", ["", "--free service_mean,contention"])
def test_past_a_rate_that_saturated_the_system_is_overloaded(forkcal, free):
    rows = KNEE.assign(throughput=KNEE["rate"])
    rows.loc[5] = 180, 900, 2000, 150
    rows.to_csv("test.csv", index=False)
    assert forkcal(f"tune --measured test.csv --unit ms {free}").status == 0
    assert forkcal("predict --system tuned.yaml --rate 155/s").refused("overloaded")
    assert forkcal("plan --system tuned.yaml --target 10s --json").json["rate_per_second"] <= 150
    assert "load 0" not in forkcal("predict --system tuned.yaml --rate 50/s").out


@pytest.mark.parametrize(
    "columns",
    [
        {"Failures/s": [0, 0, 0, 28, 48]},
        {"error %": [0, 0, 0, 23.3, 34.3]},
        {"success rate": [1, 1, 1, 0.767, 0.657]},
        {"requests": [300, 600, 900, 1200, 1400], "KO": [0, 0, 0, 280, 480]},
        {"ok": [300, 600, 900, 920, 920], "errors": [0, 0, 0, 280, 480]},
        {"duration": "10s", "timeouts": [0, 0, 0, 280, 480]},
    ],
    ids=str,
)
def test_failed_requests_are_not_served_ones(columns):
    system = tune(None, KNEE.assign(**columns), unit="ms").system
    assert system.evidence.binding.limits["rate"] == pytest.approx(0.092, rel=0.002)
    with pytest.raises(InputError, match="overloaded"):
        load().predict(at(system, 100))


def test_rows_that_are_slow_from_idling_do_not_hold_a_plan_back():
    rows = pd.DataFrame({"rate": [50, 100, 200, 300, 400], "p99": [12.1, 9.8, 9.9, 11.0, 15.6]})
    system = tune(None, rows, unit="ms").system
    assert 0.3 < max_rate(system, 12, 0.99).answer < 0.4 <= max_rate(system, 30, 0.99).answer_interval[0]


def test_a_test_with_no_rise_has_no_upper_end():
    system = tune(None, pd.DataFrame({"rate": [10, 20, 40], "mean": [5.1, 5, 5.05]}), unit="ms").system
    assert max_rate(system, 10).answer_interval == (0.04, math.inf)


@pytest.mark.parametrize(("sharing", "crosstalk"), [(0.1, 0), (0.03, 5e-4), (0.02, 4e-3)])
def test_clients_and_their_throughput_are_enough_for_gunthers_law(sharing, crosstalk):
    def mean(clients):
        return 10 * (1 + sharing * (clients - 1) + crosstalk * clients * (clients - 1))

    clients = np.array([1, 2, 4, 8, 16, 32, 48])
    system = tune(None, pd.DataFrame({"users": clients, "tps": 1000 * clients / mean(clients)})).system
    found = load().predict(dataclasses.replace(system, arrival=Clients(64)))
    assert found.mean == pytest.approx(mean(64), rel=0.12) and found.interval[0] < mean(64) < found.interval[1]
    assert max_clients(dataclasses.replace(system, arrival=Clients(1)), mean(24.5)).answer in (23, 24, 25)


def test_the_file_keeps_the_curves_and_the_clients_time_to_think(forkcal):
    means = np.array([10, 11, 14, 25])
    rows = pd.DataFrame({"users": [10, 40, 80, 120], "mean": means, "think": 1000})
    made = tune(None, rows, out="tuned.yaml", unit="ms").system
    assert read_system("tuned.yaml").evidence.binding == made.evidence.binding
    told = forkcal("predict --system tuned.yaml --clients 80 --json").json
    assert (told["predictor"], told["mean"]) == ("load_test", pytest.approx(14, rel=1e-3))


def test_any_number_of_a_call_graph_may_be_free():
    truth, guess = delayed_pool(20, 6, concurrency=2), delayed_pool(5, 3, concurrency=2)
    rates = [60, 150, 240, 280]
    rows = pd.DataFrame({"rate": rates, "mean": [simulate(at(truth, rate), 0.01).mean for rate in rates]})
    found = tune(guess, rows, "servers.front.wait,servers.pool.work", "tuned.yaml")
    assert [number.value for number in found.fitted.values()] == pytest.approx([20, 6], rel=0.04)
    assert found.holds and found.forecast[0].modelled != found.rows["modelled"].iloc[-1]
    assert read_system("tuned.yaml").servers == found.system.servers
    assert set(tune(guess, rows).fitted) == {"servers.front.factor", "servers.pool.factor"}


def test_a_model_that_misses_a_row_is_brought_within_its_noise():
    rows = pd.DataFrame({"rate": [10, 40, 70], "mean": [20, 8, 19]})
    system = tune(ForkJoin(1, Exponential(100), Exponential(3), unit="ms"), rows, "service_mean").system
    assert [load().predict(at(system, rate)).mean for rate in rows["rate"]] == pytest.approx([20, 8, 19], rel=0.06)
