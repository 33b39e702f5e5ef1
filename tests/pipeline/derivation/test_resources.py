"""Cores and slots from traces, and what-ifs against the call graph that made those traces."""

import functools
import tempfile
from pathlib import Path

import pytest
from graph_logs import lognormal, spans_of
from task_logs import saved

from forkcal.models import InputError, parse_system, read_system
from forkcal.pipeline import derive, simulate, with_simulation

RATE = 0.25
GRAPH = {
    "arrival": {"family": "exponential", "rate": RATE},
    "entry": "front",
    "machines": {"box": {"cores": 2}},
    "servers": {
        "front": {"steps": [{"wait": lognormal(0.5)}, {"call": "gate"}, {"call": "render"}]},
        "gate": {
            "concurrency": 4,
            "steps": [{"wait": lognormal(1)}, {"parallel": [{"call": "index"}, {"call": "far"}]}],
        },
        "index": {"machine": "box", "steps": [{"work": lognormal(3)}]},
        "render": {"machine": "box", "steps": [{"work": lognormal(2)}]},
        "far": {"steps": [{"wait": lognormal(6, 2)}]},
    },
}


@functools.cache
def spans():
    return spans_of(GRAPH, RATE, 6000)


@functools.cache
def derived():
    with tempfile.TemporaryDirectory() as folder:
        return derive(saved(spans(), f"{folder}/log.csv")).system


def test_it_finds_who_computes_the_cores_and_the_held_slots():
    system = derived()
    assert system.machines == {"box": pytest.approx(2, rel=0.1)} and not system.contention
    assert {name for name, server in system.servers.items() if server.machine} == {"index", "render"}
    assert {name: each.concurrency for name, each in system.servers.items() if each.concurrency != "unlimited"} == {
        "gate": 4
    }


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"machines.box.cores": 4, "servers.gate.concurrency": 8},
        {"servers.far.factor": 0.5},
        {"calls.gate.chance": 0.5},
        {"calls.far.hedge_after": 8},
        {"calls.far.timeout": 10, "calls.far.retries": 1, "calls.far.cancel": True},
        {"servers.gate.queue": 0, "servers.far.error_rate": 0.05},
        {"servers.far.shards": 2, "servers.gate.replicas": 2},
        {"calls.render.wait_for": 0},
    ],
    ids=str,
)
def test_a_change_comes_out_as_in_the_true_graph(change):
    """Within the noise of 6,000 logged jobs, which is about 3% for the mean."""
    own, true = (simulate(each.with_settings(change), precision=0.02) for each in (derived(), parse_system(GRAPH)))
    assert own.mean == pytest.approx(true.mean, rel=0.08) and own.failed == pytest.approx(true.failed, abs=0.015)


def test_what_the_user_knows_is_kept_and_the_file_can_be_edited(forkcal):
    log = spans()[spans().job < 1500]
    saved(log.assign(pod=log.server.map({"index": "db", "render": "db"}).fillna("web")))
    assert "db, with 2 cores for index, render" in forkcal("derive log.csv --machine pod --cores db=2").out
    assert forkcal("derive log.csv --cores bd=2").refused("--cores", "'bd'")
    Path("cached.yaml").write_text(Path("system.yaml").read_text() + "calls: {far: {chance: 0.5}}\n")
    cached = read_system("cached.yaml")
    assert (
        cached
        == read_system("system.yaml").with_settings({"calls.far.chance": 0.5})
        == parse_system(cached.to_mapping())
    )


def test_a_table_whose_requests_do_not_nest_is_refused():
    mapping = derived().to_mapping()
    for column, value in ("home", 1), ("opens", 0), ("closes", 1):
        with pytest.raises(InputError, match="do not nest"):
            parse_system(mapping | {"jobs": mapping["jobs"] | {column: [value, *mapping["jobs"][column][1:]]}})


def test_slots_that_could_wait_for_each_other_are_refused():
    with pytest.raises(InputError, match="deadlock"):
        derived().with_server("far", host="gate")


def test_a_change_that_needs_more_slots_than_were_seen_is_told_to_be_open():
    slower = derived().with_settings({"servers.gate.concurrency": "unlimited", "servers.far.factor": 2.5})
    found = with_simulation().predict(slower)
    assert found.interval[1] >= found.interval_parts["fit"]["mean"][1] > 1.1 * found.model_interval[1]
