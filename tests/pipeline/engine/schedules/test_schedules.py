"""Systems through time, against exact results and an independent simulator."""

import dataclasses
import heapq
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from transients import exact_windows, spiked_queue
from truth import DATA

from forkcal.models import Clients, Exponential, ForkJoin, InputError, parse_system, read_system, scheduled
from forkcal.models.systems.parameters import varied
from forkcal.models.systems.transforms import in_other_time
from forkcal.pipeline import simulate, with_simulation

EXPONENTIAL = {"family": "exponential", "mean": 1}
CASES = list(map(json.loads, (DATA / "spike_cases.jsonl").read_text().splitlines()))


def queue(rate, schedule=None, work=EXPONENTIAL, **options):
    servers = {"q": {"steps": [{"work": work}], **options}}
    arrival = {"family": "exponential", "rate": rate}
    return parse_system({"arrival": arrival, "entry": "q", "servers": servers, "schedule": schedule})


def scores(timeline, name, truth, stderr=0.0):
    own = (timeline[f"{name}_high"] - timeline[f"{name}_low"]) / 4
    return np.abs(timeline[name] - truth) / np.hypot(own, np.maximum(stderr, 1e-12))


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_every_window_of_the_reference_spikes(case):
    timeline = simulate(parse_system(case["system"]), 0.03).timeline
    assert max(scores(timeline, name, case[name], case[f"{name}_stderr"]).max() for name in ("failed", "mean")) < 4.5


def test_a_markov_chains_exact_transient():
    timeline = simulate(spiked_queue()).timeline
    assert max(scores(timeline, name, truth).max() for name, truth in exact_windows().items()) < 4
    assert (timeline["failed_high"] - timeline["failed_low"]).max() < 0.04


def test_a_sinusoidal_load():
    ramps = [{"at": at, "rate": 8 + 4 * np.sin(np.pi * at / 12), "ramp": True} for at in np.linspace(0.1, 24, 240)]
    found = simulate(queue(8, {"duration": 24, "window": 2, "repeat": True, "changes": ramps}, concurrency=10), 0.005)
    assert abs(found.mean - 1.743468) < 4 * found.stderr
    assert found.timeline["rate"].mean() == pytest.approx(8) and found.recovered is None


@pytest.mark.parametrize(("option", "mean"), [("cores", 20.7), ("concurrency", 20.5)])
def test_a_pause_stops_work_and_an_outage_only_its_start(option, mean):
    changes = [{"at": 0, f"servers.q.{option}": 0}, {"at": 100, f"servers.q.{option}": "unlimited"}]
    found = simulate(queue(0.1, {"duration": 10_000, "repeat": True, "changes": changes}, 20), quantiles=[0.5, 0.99])
    assert abs(found.mean - mean) < 4 * found.stderr
    assert 19.9 < found.quantile_intervals[0.5][0] <= 20 + 1e-5 <= found.quantile_intervals[0.5][1] < 20.1
    assert option != "cores" or abs(found.quantiles[0.99] - 40) < 4 * found.quantile_stderr[0.99]


def steady_systems():
    shards = ForkJoin(2, Exponential(1), Exponential(1), replicas=3, balance="shared_queue", hedge_after=3, cancel=True)
    closed = ForkJoin(1, Clients(4, Exponential(3)), Exponential(1))
    shop, jobs = read_system("example:storefront"), read_system(DATA / "jobs_format_2" / "system.yaml")
    diamond = read_system("example:diamond").at_load(0.5)
    return {
        "nothing": (shop, {}),
        "a lost replica": (shards, {"replicas": 2}),
        "slower and hedged later": (shards, {"service_mean": 1.5, "hedge_after": 5}),
        "more clients": (closed, {"clients": 7, "think": 4}),
        "fewer clients": (closed, {"clients": 2}),
        "a station's slots": (diamond, {f"stations.{diamond.bottleneck}.concurrency": 2}),
        "a cold cache": (shop, {"calls.db.chance": 0.5, "servers.db.factor": 1.2}),
        "no calls, and a smaller quorum": (shop, {"calls.db.chance": 0, "calls.index.wait_for": 8}),
        "measured jobs": (jobs, {f"servers.{jobs.jobs.names[-1]}.factor": 1.5}),
    }


@pytest.mark.parametrize("name", steady_systems())
def test_long_after_a_change_a_system_is_in_its_new_steady_state(name):
    system, values = steady_systems()[name]
    length = 1500 * min(system.arrival.mean, 1 if isinstance(system.arrival, Clients) else np.inf)
    changes = [{"at": length, **values}] * bool(values)
    timeline = simulate(
        scheduled(system, {"duration": 3 * length, "window": length, "changes": changes}), 0.03
    ).timeline
    for window, steady in (0, system), (2, varied(system, values)):
        truth = simulate(steady, 0.01)
        assert scores(timeline, "mean", truth.mean, truth.stderr)[window] < 4.5


def test_an_overload_drains_as_a_fluid_does():
    changes = [{"at": 100, "rate": 20}, {"at": 200, "rate": 5}]
    found = simulate(queue(5, {"duration": 600, "window": 20, "changes": changes}, 0.1, concurrency=1))
    assert found.timeline["mean"][[9, 14]].tolist() == pytest.approx([90, 55], rel=0.03)
    assert (found.recovered, found.recovery_time) == (1, pytest.approx(200, rel=0.04))


def test_runs_that_split_are_shown_apart():
    found = simulate(parse_system(CASES[1]["system"]), 0.03)
    last = found.timeline.iloc[-1]
    assert last["failed_recovered"] < 0.01 and last["failed_collapsed"] > 0.98
    assert found.recovered_interval[0] - 0.03 < 1 - CASES[1]["failed"][-1] < found.recovered_interval[1] + 0.03


def test_a_backlog_past_the_limit_is_a_collapse(monkeypatch):
    monkeypatch.setattr("forkcal.pipeline.engine.events.lanes.MAX_PROCESSES", 2000)
    outage = {"duration": 1000, "window": 100, "changes": [{"at": 200, "servers.q.concurrency": 0}]}
    found = simulate(queue(5, outage, 0.1, concurrency=1), 0.03)
    assert found.recovered == 0 and "collapsed" in found.warnings[0]
    assert found.timeline["failed"].round(2).tolist() == [0, 0] + [1] * 8


def test_a_cycle_that_asks_too_much_on_average_is_overloaded():
    changes = [{"at": 0, "rate": 1.8}, {"at": 50, "rate": 0.3}]
    with pytest.raises(InputError, match="each cycle"):
        simulate(queue(0.5, {"duration": 100, "repeat": True, "changes": changes}, concurrency=1))


def test_the_figures_may_be_those_of_the_worst_window():
    system = spiked_queue()
    found = with_simulation().predict(
        scheduled(system, system.schedule.to_mapping() | {"figures": "worst_window"}), [0.9]
    )
    assert (found.mean, found.failed, found.quantiles[0.9]) == tuple(found.timeline[["mean", "failed", "p90"]].max())


def test_a_schedule_is_kept_in_a_mapping_and_in_another_unit():
    system = queue(0.5, {"duration": 9, "changes": [{"at": 3, "servers.q.cores": "unlimited", "rate": 0}]}, cores=1)
    assert parse_system(json.loads(json.dumps(system.to_mapping()))) == system
    assert in_other_time(spiked_queue(), 10).schedule.changes[1] == (50, (("rate", pytest.approx(0.3)),), False)


@pytest.mark.parametrize(
    "text",
    [
        "hour,rps\n0,2\n1,4\n2,3\n",
        "time,requests per minute\n09:00,120\n10:00,240\n11:00,180\n",
        "rate;when\n2;2026-05-01 09:00:00\n4;2026-05-01 10:00:00\n3;2026-05-01 11:00:00\n",
        "0s,2\n60min,4\n2h,3\n",
        "hour,rps\n0,2\n,\n1,4\n \n2,3\n",
    ],
)
def test_rates_come_from_a_file(text):
    Path("day.csv").write_text(text)
    schedule = scheduled(dataclasses.replace(queue(1), unit="s"), {"rates": {"file": "day.csv"}}).schedule
    assert (schedule.duration, list(schedule.numbers.values())) == (10_800, pytest.approx([0, 2, 3600, 4, 7200, 3]))


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ({"changes": [{"at": 5, "rate": 1}, {"at": 2, "rate": 2}]}, "in order of time"),
        ({"changes": [{"at": 11, "rate": 1}]}, "past the schedule's duration"),
        ({"changes": [{"at": 1, "servers.r.cores": 1}]}, "servers.q.cores"),
        ({"changes": [{"at": 1, "clients": 3}]}, "no clients"),
        ({"changes": [{"at": 1, "servers.q.cores": 2, "ramp": True}]}, "no limit"),
        ({"changes": [{"rate": 3}]}, "needs its time"),
        ({"window": 0.001}, "limit of 1,000"),
        ({"window": "1s"}, "has a unit"),
    ],
)
def test_a_bad_schedule_gets_one_sentence(forkcal, schedule, words):
    Path("system.json").write_text(json.dumps(queue(0.5).to_mapping() | {"schedule": {"duration": 10} | schedule}))
    assert forkcal("simulate --system system.json").refused(words)


def test_the_command_gives_the_timeline_as_a_table_in_json_and_as_a_plot(forkcal):
    Path("system.json").write_text(json.dumps(spiked_queue().to_mapping()))
    assert "end healthy" in forkcal("simulate --system system.json --precision 0.03 --plot time.png").out
    told = forkcal("predict --system system.json --json").json
    assert [row["start"] for row in told["timeline"]] == [0, 5, 10, 15] and Path("time.png").stat().st_size


def daily_builds(seed=0):
    """Their starts in minutes, for 28 days with a peak in each; and their lengths."""
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.uniform(0, 28 * 1440, 80_000))
    return starts[rng.random(len(starts)) < 0.55 + 0.45 * np.sin(2 * np.pi * starts / 1440)], rng


def test_timestamps_keep_their_order_unless_it_passes_for_random(forkcal):
    starts, rng = daily_builds()
    pd.DataFrame({"start": [f"{each:.4f}min" for each in starts]}).to_csv("builds.csv", index=False)
    times = []
    for _ in range(4):
        free = [0.0] * 18
        for start, work in zip(starts.tolist(), rng.exponential(10, len(starts)).tolist(), strict=True):
            heapq.heapreplace(free, end := max(free[0], start) + work)
            times.append(end - start)
    words = "predict --k 1 --concurrency 18 --mean 10min --scv 1 --arrival-file builds.csv --bootstrap 0 --json"
    kept, shuffled = forkcal(words).json, forkcal(f"{words} --shuffle").json
    assert kept["mean"] == pytest.approx(np.mean(times), rel=0.06) and shuffled["mean"] < 0.6 * kept["mean"]
    assert "replay" not in str(kept["warnings"]) and kept["assumed"]["arrival"]["family"] == "recorded"
    Path("builds.csv").write_text("\n".join(f"{each:.4f}min" for each in np.cumsum(rng.exponential(1, 5000))))
    assert forkcal(words).json["assumed"]["arrival"]["family"] == "empirical"
