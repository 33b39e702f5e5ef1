"""Ordinary logs that a table of like jobs would get wrong."""

import heapq
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from task_logs import COLUMNS, log_of, saved

from forkcal.models import Exponential, ForkJoin, LogNormal, Workload
from forkcal.pipeline import derive

PAIR = ForkJoin(2, Exponential(20), LogNormal(5, 0.3))


def table(rows, *more):
    return pd.DataFrame(rows, columns=["job", "server", "start", "end", *more])


def on_one_queue(jobs, tasks, slots):
    """Each job's tasks of about 10 go to the first of the slots to fall free; two workers have half of those each."""
    rng, free, rows = np.random.default_rng(0), [(0.0, slot) for slot in range(slots)], []
    for job, arrival in enumerate(rng.exponential(100, jobs).cumsum()):
        for time in rng.gamma(10, 1, tasks):
            start, slot = max(arrival, free[0][0]), free[0][1]
            heapq.heapreplace(free, (start + time, slot))
            rows.append((job, f"w{slot % 2}", start, start + time, arrival))
    return table(rows, "ready")


@pytest.mark.parametrize("ready", ["ready", None])
def test_many_tasks_on_a_server_are_all_work_and_wait_for_slots_only(ready):
    log = on_one_queue(400, 24, 8)
    found = derive(saved(log), **COLUMNS, ready=ready)
    longest = (log.end - log.start).groupby(log.job).max().mean()
    assert (found.system.rate_at(1), found.system.lone_time.mean) == pytest.approx((8 / 240, longest), rel=0.02)
    assert found.system.servers[found.system.bottleneck].concurrency == 8 and found.holds


def test_sloppy_timestamps_do_not_hide_the_slots():
    log = on_one_queue(200, 100, 16)
    log.end += np.random.default_rng(0).exponential(0.01, len(log)) + 8 * (log.index % 10_000 < 12)
    assert derive(saved(log), **COLUMNS).system.rate_at(1) == pytest.approx(16 / 1000, rel=0.02)


def test_steps_that_share_their_workers_wait_for_those():
    rng, rows = np.random.default_rng(0), []
    for batch in range(8):
        free, waiting = [1000.0 * batch] * 3, [(1000.0 * batch, 20 * batch + job, "cut") for job in range(20)]
        while waiting:
            ready, job, step = heapq.heappop(waiting)
            start = max(ready, free[0]) + (rng.uniform(0.1, 1) if step == "bake" else 0)
            heapq.heapreplace(free, end := start + rng.gamma(50, 0.02) * (10 if step == "bake" else 1))
            rows.append((job, step, start, end))
            if step == "cut":
                heapq.heappush(waiting, (end, job, "bake"))
    found = derive(saved(table(rows)), **COLUMNS)
    servers = found.system.servers
    assert servers["cut"].host == servers["bake"].host and servers[servers["cut"].host].concurrency == 3
    assert found.system.lone_time.mean == pytest.approx(11.5, abs=0.4) and found.observed.mean > 40 and found.holds


def test_calls_in_turn_to_one_server_are_no_queue():
    rng, rows = np.random.default_rng(0), []
    for job, now in enumerate(rng.exponential(4, 1000).cumsum()):
        for time in rng.exponential(1, 8):
            rows.append((job, "db", now, now := now + time))
    found = derive(saved(table(rows)), **COLUMNS)
    assert not found.system.evidence.limit_seen and found.system.lone_time.mean == pytest.approx(found.observed.mean)


@pytest.mark.parametrize("shares", [(0.6, 0.3, 0.1), (0.97, 0.02, 0.01)])
def test_every_kind_of_job_is_observed_and_modelled(shares):
    rng, rows = np.random.default_rng(0), []
    kinds = [{"list": 5, "price": 5}, {"stock": 30, "pay": 30, "mail": 30}, {}]
    for job, arrival in enumerate(rng.exponential(200, 1000).cumsum()):
        now = arrival + 0.1
        for step, mean in kinds[rng.choice(3, p=shares)].items():
            rows.append((job, step, now, now := now + rng.gamma(5, mean / 5)))
        rows.append((job, "front", arrival, now + 0.1))
    log = table(rows)
    found, times = derive(saved(log), **COLUMNS), (log.end - log.start)[log.server == "front"]
    assert (found.observed.mean, found.observed.p99) == pytest.approx((times.mean(), times.quantile(0.99)))
    assert isinstance(found.system, Workload) and found.system.lone_time.mean == pytest.approx(times.mean())


def test_rows_that_differ_in_any_column_are_no_duplicates():
    log = table([(job, "w", 100 * job, 100 * job + 5 + (task == 2)) for job in range(50) for task in range(4)])
    log["task"] = log.index
    found = derive(saved(pd.concat([log, log[:3]])), **COLUMNS)
    assert found.counts["duplicate_rows"] == 3 and found.system.jobs.work.tolist() == [21]


@pytest.mark.parametrize("length", [{"end": "end"}, {"duration": "took"}])
def test_a_schedule_is_no_coarse_clock_and_has_no_root(length):
    times = np.random.default_rng(0).gamma(9, 100, 600).round(3)
    log = table(
        [(row // 3, "abc"[row % 3], row // 3 * 1800, row // 3 * 1800 + time, time) for row, time in enumerate(times)],
        "took",
    )
    found = derive(saved(log), "job", "server", "start", **length)
    assert (found.system.k, found.system.arrival.is_constant) == (3, True)
    assert not any(word in warning for warning in found.warnings for word in ("clock", "job itself", "gaps"))


@pytest.mark.parametrize("origin", [3_600_000_000, 1_700_000_000])
def test_a_clock_that_counts_from_the_machines_start_is_in_the_unit_given(origin):
    log = log_of(PAIR, 300)
    saved(log.assign(ts=(origin + 1000 * log.start).round(), dur=(1000 * (log.end - log.start)).round()))
    flags = {"duration": "dur", "unit": "us"}
    assert derive("log.csv", "job", "server", "ts", **flags).logs[0].rate == pytest.approx(50, rel=0.15)
    assert derive("log.csv", "job", "server", "ts", **flags, start_unit="s").logs[0].rate < 1e-4


def test_epoch_times_keep_their_own_unit_beside_finer_durations():
    log = log_of(PAIR, 300)
    saved(log.assign(ts=1.7e9 + log.start / 1000, dur=log.end - log.start))
    assert derive("log.csv", "job", "server", "ts", duration="dur", unit="ms").logs[0].rate == pytest.approx(
        50, rel=0.15
    )


def test_a_cell_that_says_start_does_not_make_its_row_the_header():
    rows = [
        row
        for job in range(20)
        for row in ((job, "Start", 90 * job, 90 * job), (job, "Paint", 90 * job, 90 * job + 20))
    ]
    assert derive(saved(table(rows)), **COLUMNS).counts["whole_jobs"] == 20


def test_a_name_means_the_field_that_the_tasks_have():
    rows = [{"kind": "joined", "worker": "w0"}] + [
        {"kind": "done", "batch": job, "info": {"worker": worker, "from": 100 * job, "to": 100 * job + 9 + job % 5}}
        for job in range(20)
        for worker in ("w0", "w1")
    ]
    Path("events.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert derive("events.jsonl", "batch", "worker", "from", "to", where="kind=done").system.k == 2


def test_two_spellings_are_one_server_unless_jobs_use_both():
    log = log_of(PAIR, 100)
    found = derive(saved(log.assign(server=log.server.mask((log.job == 7) & (log.server == "s0"), "S0"))), **COLUMNS)
    assert (found.system.pool, found.counts["odd_jobs"]) == (2, 0) and any("'S0'" in each for each in found.warnings)
    assert derive(saved(log.replace({"server": {"s1": "S0"}})), **COLUMNS).system.k == 2


def test_jobs_that_wait_for_each_other_are_named():
    times = np.random.default_rng(0).exponential(5, 300)
    starts = np.r_[0, np.cumsum(times + 1)[:-1]]
    found = derive(saved(table(zip(range(300), ["a"] * 300, starts, starts + times, strict=True))), **COLUMNS)
    assert any("--clients" in warning for warning in found.warnings)


def test_a_server_named_like_a_formula_keeps_its_name():
    log = on_one_queue(100, 24, 8).replace({"server": {"w0": "=1+1"}})
    assert "=1+1" in derive(saved(log), **COLUMNS).system.servers
