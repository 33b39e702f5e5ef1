"""Measured jobs in the event kernel, against exact results and the recursions; and their files."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from task_logs import saved
from traces import TREE, arriving, searches
from truth import DATA

from forkcal.models import (
    Clients,
    Exponential,
    ForkJoin,
    InputError,
    Joint,
    load,
    max_clients,
    parse_system,
    read_system,
)
from forkcal.pipeline import derive, simulate, with_simulation

RNG = np.random.default_rng(0)
TIMES = RNG.exponential(1, (40_000, 2))
TIMES /= TIMES.mean(axis=0)
ERRORS = 4


def workload(rate, servers, times=TIMES, delays=0.0, **keys):
    """Each job has a task on a and one on b, side by side, and a last one of no length that waits for both."""
    count, width = times.shape
    jobs = {
        "format": 1,
        "names": ["a", "b"][:width],
        "sizes": np.full(count, width + 1),
        "server": np.tile([*range(width), -1], count),
        "time": np.c_[times, np.zeros(count)].ravel(),
        "delay": np.tile([*[delays] * width, 0], count),
        "needs": np.tile([*[0] * width, width], count),
        "after": np.tile(range(width), count),
    }
    return parse_system({"arrival": {"family": "exponential", "rate": rate}, "jobs": jobs, "servers": servers} | keys)


def agrees(found, truth, sample_error=0.01):
    """The table's own times are a sample of their law."""
    return abs(found.mean - truth) <= ERRORS * found.stderr + sample_error * truth


def test_two_single_servers_give_nelson_and_tantawis_mean():
    assert agrees(simulate(workload(0.5, {"a": {"concurrency": 1}, "b": {"concurrency": 1}})), 2.875)


def test_a_delay_holds_up_its_job_and_no_other():
    assert agrees(simulate(workload(0.5, {"a": {"concurrency": 1}}, TIMES[:, :1], delays=3.0)), 5)


def test_servers_on_one_host_share_its_slot():
    """The mean of an M/G/1 queue whose service is the sum of both tasks."""
    servers = {"a": {"host": "box"}, "b": {"host": "box", "factor": 2}, "box": {"concurrency": 1}}
    system = workload(0.2, servers)
    assert system.rho == pytest.approx(0.6) and agrees(simulate(system), 3 + 0.2 * 14 / (2 * 0.4))


def test_cores_are_shared():
    assert agrees(simulate(workload(0.6, {"a": {"cores": 1}}, TIMES[:, :1])), 2.5)


def test_contention_gives_its_exact_mean_and_capacity():
    system, lone = workload(0.5, {"a": {}, "b": {}}, contention=0.8), TIMES.max(axis=1).mean()
    assert agrees(simulate(system), lone / (1 - 0.4 * lone))
    with pytest.raises(InputError, match=f"about {1 / (0.8 * lone):.4g}"):
        simulate(dataclasses.replace(system, arrival=Exponential(1)))


@pytest.mark.parametrize("keys", [{}, {"timeout": 3.0, "cancel": True}, {"arrival": Clients(6, Exponential(3))}])
def test_it_agrees_with_the_same_rows_on_parallel_servers(keys):
    ours = dataclasses.replace(workload(1.2, {"a": {"concurrency": 2}, "b": {"concurrency": 2}}), **keys)
    theirs = dataclasses.replace(ForkJoin(2, Exponential(1 / 1.2), Joint(TIMES), concurrency=2), **keys)
    first, second = (simulate(each, quantiles=[0.9]) for each in (ours, theirs))
    assert agrees(first, second.mean) and first.quantiles[0.9] == pytest.approx(second.quantiles[0.9], rel=0.02)
    assert first.timed_out == pytest.approx(second.timed_out, abs=0.005)


def test_jobs_come_in_their_recorded_order():
    times = np.repeat([0.2, 1.8], 500)[:, None]
    in_order, shuffled = (workload(0.5, {"a": {"concurrency": 1}}, each) for each in (times, RNG.permutation(times)))
    assert agrees(simulate(shuffled), 1 + 0.5 * 1.64, 0.03) and simulate(in_order, 0.02).mean > 3


def test_the_most_clients_can_be_planned():
    system = dataclasses.replace(
        workload(0.1, {"a": {"concurrency": 1}}, 1.5 * TIMES[:, :1]), arrival=Clients(1, Exponential(10 / 3))
    )
    assert max_clients(system, 12.4, calibration=with_simulation(), bootstrap=0).answer == 10


def test_it_survives_a_mapping_a_pickle_and_a_file():
    found = derive(saved(arriving(searches(200), 0.05, 0.5)), **TREE, out="made/system.yaml")
    assert parse_system(found.system.to_mapping()) == pickle.loads(pickle.dumps(found.system)) == found.system
    Path("made").rename("moved")
    read = read_system("moved/system.yaml")
    assert read.lone_time.values == pytest.approx(found.system.lone_time.values, rel=1e-5)
    assert (read.servers, read.evidence) == (found.system.servers, found.system.evidence)


@pytest.mark.parametrize("version", [1, 2])
def test_a_table_of_each_format_still_opens(version):
    system = read_system(DATA / f"jobs_format_{version}" / "system.yaml")
    assert system.jobs.is_flat == (version == 1) and system.jobs.to_mapping()["format"] == version
    assert system.lone_time.values == pytest.approx(searches(20).groupby("job").end.max() / 1000, rel=1e-5)


def test_a_sweep_over_a_servers_factor_answers_for_the_file(forkcal, few_pictures):
    derive(saved(arriving(searches(400), 0.05, 0.5)), **TREE, unit="ms", out="system.yaml")
    vary = "+design.vary.rate=[20/s,100/s] +design.vary.servers.disk.factor=[0.5,1.5]"
    words = f"calibrate experiment=sweep system=system.yaml out=run design.points=30 simulation.precision=0.02 {vary}"
    assert forkcal(words, "simulation.quantiles=[0.9]", "stages=[design,simulate,fit]").status == 0
    system = read_system("system.yaml").with_server("disk", factor=0.8)
    found = load("run").predict(system, predictor="sweep_surrogate")
    assert found.mean == pytest.approx(simulate(system).mean, rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  disk:", "  disc:", "'disk', which is not among the servers"),
        ("factor: 1}", "factor: 0}", "factor must be"),
        ("factor: 1}", "threads: 1}", "use concurrency"),
        ("front: {concurrency: unlimited,", "front: {host: nowhere,", "host of 'front'"),
        ("front: {concurrency: unlimited,", "front: {concurrency: 2, host: left,", "no concurrency of its own"),
        ("contention:", "concurrency: 2\ncontention:", "servers.NAME.concurrency"),
        ("system.jobs.parquet", "log.csv", "no table of jobs"),
        ("system.jobs.parquet", "later.parquet", "format '3'"),
        ("system.jobs.parquet", "looped.parquet", "in a loop"),
    ],
)
def test_a_fault_in_the_file_is_named(forkcal, old, new, words):
    for name in "system.yaml", "system.jobs.parquet":
        Path(name).write_bytes((DATA / "jobs_format_1" / name).read_bytes())
    table = pyarrow.parquet.read_table("system.jobs.parquet")
    pyarrow.parquet.write_table(table.replace_schema_metadata({"forkcal.jobs.format": "3"}), "later.parquet")
    pyarrow.parquet.write_table(table.set_column(4, "after", pyarrow.array([[0]] * len(table))), "looped.parquet")
    Path("log.csv").write_text("a,b\n1,2\n")
    Path("system.yaml").write_text(Path("system.yaml").read_text().replace(old, new))
    assert forkcal("simulate --system system.yaml").refused(words)
