"""Logs as they are really captured: with breaks, in parts, sampled, and on clocks that disagree."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from task_logs import log_of, saved, started

from forkcal.models import Exponential, ForkJoin, LogNormal
from forkcal.pipeline import derive

EPOCH = 1_800_000_000.0


def shards(jobs=2000, gap=0.01, seed=0):
    """Three shards of one slot under a root span, in epoch seconds."""
    log = log_of(ForkJoin(3, Exponential(gap), LogNormal(0.005, 0.5)), jobs, seed)
    roots = log.groupby("job").agg(start=("ready", "min"), end=("end", "max")).reset_index()
    tasks = log.assign(span=log.server, parent="root")[["job", "span", "parent", "server", "start", "end"]]
    spans = pd.concat([roots.assign(span="root", server="front"), tasks], ignore_index=True)
    return later(spans, EPOCH).assign(job=f"{seed}x" + spans.job.astype(str))


def later(spans, by):
    return spans.assign(start=spans.start + by, end=spans.end + by)


def rate(found):
    return 1 / found.system.arrival.mean


CLEAN = shards()
NUMBER = CLEAN.job.str[2:].astype(int)


def assert_as_clean(found):
    clean = derive(saved(CLEAN, "clean.csv"))
    assert (type(found.system), found.system.concurrency, len(found.logs)) == (ForkJoin, 1, 1)
    assert (rate(found), found.system.rho) == pytest.approx((rate(clean), clean.system.rho), rel=0.01)
    assert found.observed.mean == pytest.approx(clean.observed.mean, rel=1e-3)


def test_plain_names_need_no_flags_and_give_the_unit(forkcal):
    spans = later(CLEAN, -EPOCH)
    table = spans.assign(start=1e6 * spans.start, end=1e6 * (spans.end - spans.start))
    names = {"job": "traceId", "server": "Service Name", "start": "start_us", "end": "duration_us"}
    assert_as_clean(derive(saved(table.rename(columns=names))))
    assert " ms" in forkcal("derive log.csv --unit us").out
    saved(table.assign(shard="a"))
    assert forkcal("derive log.csv").refused("--server", "'shard'")


@pytest.mark.parametrize("pauses", [3600 * (NUMBER >= 900), -86_400 * (NUMBER == 0), 60 * (NUMBER // 400)])
def test_a_break_is_no_part_of_the_rate(pauses):
    found = derive(saved(later(CLEAN, pauses)))
    assert_as_clean(found)
    assert any("break" in each for each in found.warnings)


def test_captures_at_two_rates_in_one_folder_are_two_logs():
    Path("both").mkdir()
    saved(CLEAN, "both/busy.csv"), saved(later(shards(800, 0.025, 1), 7200), "both/quiet.csv")
    assert [log.rate for log in derive("both").logs] == pytest.approx([40, 100], rel=0.1)


@pytest.mark.parametrize("part", [NUMBER % 2, NUMBER % 5 == 0, CLEAN.server == "front"], ids=["half", "fifth", "host"])
def test_files_over_the_same_time_are_one_log(part):
    assert_as_clean(derive([saved(own, f"{name}.csv") for name, own in CLEAN.groupby(part)]))


def test_runs_that_were_moved_to_one_instant_stay_apart():
    assert len(derive([saved(CLEAN), saved(shards(800, 0.025, 1), "quiet.csv")]).logs) == 2


@pytest.mark.parametrize("skew", [0.003, -0.003, 40.0])
def test_a_clock_that_is_off_is_set_right(skew):
    server = CLEAN.server.iloc[-1]
    found = derive(saved(later(CLEAN, skew * (CLEAN.server == server))))
    assert_as_clean(found)
    assert any(server in each and ("ahead" if skew > 0 else "behind") in each for each in found.warnings)


def test_a_sample_is_told_by_waits_for_free_slots():
    spans = shards(8000, 0.007)
    path = saved(spans[spans.job.isin(spans.job.drop_duplicates().sample(frac=0.1, random_state=0))])
    found = derive(path)
    assert found.holds is False and "--sampled" in found.verdict
    assert derive(path, sampled=0.1).system.rho == pytest.approx(5 / 7, rel=0.12)


@pytest.mark.parametrize("slots", [1, 3, 1000])
def test_a_wait_inside_a_span_is_no_work(slots):
    rng = np.random.default_rng(0)
    asked, work = np.cumsum(rng.exponential(1 / min(slots, 3) / 0.65, 2000)), rng.lognormal(-0.125, 0.5, 2000)
    calls = pd.DataFrame({"job": range(2000), "start": asked, "end": started(asked, work, slots) + work})
    found = derive(saved(pd.concat([calls.assign(span=1, server="api"), calls.assign(span=2, parent=1, server="db")])))
    assert found.system.service.mean == pytest.approx(work.mean())
    assert (found.system.concurrency == slots) == found.system.evidence.limit_seen == (slots < 1000)


def test_a_column_that_names_no_servers_is_refused(forkcal):
    assert forkcal(f"derive {saved(CLEAN.assign(server=range(len(CLEAN))))}").refused("does not name servers")


def test_a_servers_name_reaches_the_terminal_as_text(forkcal):
    ran = forkcal(f"derive {saved(CLEAN.replace({'server': {'front': 'a' + chr(27) + '[2Jb'}}))}")
    assert "\x1b" not in ran.out + ran.err and r"a\x1b[2Jb" in ran.out
