"""Replicas, balancing, hedges, timeouts, cores, contention and clients, as they are given and refused."""

import dataclasses
import pickle
from pathlib import Path

import pandas as pd
import pytest
from event_systems import SEARCH, served

from forkcal.models import Clients, Exponential, ForkJoin, InputError, LogNormal, parse_system, solve_queue
from forkcal.models.systems import parameters
from forkcal.models.systems.equivalence import are_alike
from forkcal.models.systems.transforms import in_other_time

CLOSED_NETWORK = {
    "arrival": {"Clients": 30, "think": "0.1s"},
    "timeout": "1s",
    "cancel": True,
    "contention": 0.02,
    "stations": {"web": {"service": {"family": "gamma", "mean": "2ms", "sd": "1ms"}, "concurrency": 8, "cores": 2}},
}


def test_a_network_has_its_own_keys_and_clients():
    network = parse_system(CLOSED_NETWORK)
    assert (network.arrival, network.timeout, network.scv) == (Clients(30, Exponential(100)), 1000, 0.25)
    assert set(network.extras) == {"concurrency", "cores", "timeout", "cancel", "contention", "clients"}


@pytest.mark.parametrize(
    "system", [SEARCH, dataclasses.replace(SEARCH, hedge_after="P99"), parse_system(CLOSED_NETWORK)]
)
def test_they_survive_a_mapping_a_pickle_and_a_change_of_unit(system):
    assert parse_system(system.to_mapping()) == pickle.loads(pickle.dumps(system)) == system
    slower = in_other_time(system, 2)
    assert slower.timeout == 2 * system.timeout and not are_alike(slower, system)
    assert are_alike(in_other_time(slower, 0.5), system)


def test_a_sweep_can_set_each_number():
    for system, names in (
        (SEARCH, "replicas hedge_after timeout cores contention"),
        (parse_system(CLOSED_NETWORK), "clients arrival.think timeout contention web.cores"),
    ):
        for axis in (parameters.axis_named(name, system) for name in names.split()):
            assert parameters.value_of(parameters.varied(system, {axis: 4}), axis) == 4


def test_the_load_counts_replicas_and_cores():
    assert SEARCH.rho == pytest.approx(0.5) and served(40, 0.25, pool=20, balance="shared_queue").rho == 0.5
    assert served(1, 1, concurrency="unlimited", cores=2).at_load(0.25).arrival.mean == 2


@pytest.mark.parametrize("keys", [{"balance": "two choices"}, {"cores": 1}, {"replicas": 1, "contention": 0}])
def test_keys_that_change_nothing_leave_a_system_to_the_predictors(shipped, keys):
    assert shipped.predict(served(4, 0.5, **keys)) == shipped.predict(served(4, 0.5))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rho 0.5 --replicas 2 --pool 9", "replicas or pool"),
        ("--rho 0.5 --hedge-after 2", "give replicas of 2 or more"),
        ("--rho 0.5 --pool 2", "add balance: shared_queue"),
        ("--rate 0.5 --clients 2", "leave out the rate"),
        ("--rho 0.5 --think 2", "--think needs --clients"),
        ("--rho 0.5 --replicas 2 --balance fastest", "least_outstanding"),
        ("--rho 0.5 --replicas 2 --hedge-after p0", "from p10"),
        ("--rho 1.5 --timeout 3", "without cancel"),
        ("--rho 0.5 --timeout 0", "timeout must be a number above 0"),
        ("--rho 0.5 --sd 2", "--scv or --sd"),
        ("", "--concurrency unlimited needs none"),
    ],
)
def test_bad_input_gets_a_sentence_with_the_mend(forkcal, flags, words):
    assert forkcal(f"predict --k 4 --scv 1 {flags}").refused(words)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ForkJoin(1, Exponential(1), Clients(2)),
        lambda: ForkJoin(1, Clients(2), Exponential(1)).at_load(0.5),
        lambda: solve_queue(Clients(2), Exponential(1)),
        lambda: Clients(2, think=3),
        lambda: parse_system(CLOSED_NETWORK | {"replicas": 2}),
        lambda: parse_system(CLOSED_NETWORK | {"arrival": {"clients": 2, "rate": "1/s"}}),
    ],
)
def test_clients_are_no_law_and_have_no_rate(build):
    with pytest.raises(InputError):
        build()


def test_fan_out_alone_needs_no_rate_and_makes_none_up(forkcal):
    found = forkcal("predict --k 100 --mean 1 --sd 1 --family gamma --concurrency unlimited --over 4.60517 --json").json
    assert found["share_over"]["4.60517"] == pytest.approx(1 - 0.99**100, rel=1e-3)
    assert (found["throughput"], found["assumed"]["rate"]) == (None, None)


def test_a_table_takes_the_keys_and_gives_the_outcomes(shipped, forkcal):
    Path("rows.csv").write_text(
        "k,scv,rho,Clients,think,timeout,cancel\n1,1,,1,3,,\n1,1,1.2,,,4,yes\n4,1,0.5,,,,\n1,1,0.5,2,,,\n"
    )
    assert forkcal("predict --table rows.csv --intervals --out found.csv").status == 0
    found = pd.read_csv("found.csv")
    assert found["throughput"][:3].tolist() == pytest.approx([0.25, 1.2, 0.5])
    assert found["timed_out"][:3].tolist() == pytest.approx([0, 0.266428, 0], abs=1e-6)
    assert found["timed_out_high"][1] > found["timed_out"][1] and "leave out the rate" in found["problem"][3]


def test_a_table_of_clients_needs_no_load_and_may_have_decimal_commas(forkcal):
    Path("rows.csv").write_text("k;scv;clients;think\n1;0,5;1;1,5\n1;1;1;3\n")
    assert forkcal("predict --table rows.csv --out found.csv").status == 0
    assert pd.read_csv("found.csv")["throughput"].tolist() == pytest.approx([0.4, 0.25])


def test_the_outcomes_are_shown_beside_the_mean(shipped):
    system = ForkJoin(1, Clients(3), LogNormal(1, 1), concurrency="unlimited", replicas=2, hedge_after=1, timeout=3)
    row = shipped.compare(system).set_index("predictor").loc["no_queueing"]
    assert row["throughput"] == pytest.approx(3 / row["mean"]) and 0 < row["timed_out"] < row["hedged"] < 1
    assert all(name in shipped.predict(system)._repr_html_() for name in ("throughput", "timed out", "hedged"))
