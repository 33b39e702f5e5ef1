"""From the logs of known systems back to those systems, and a back-test that can fail."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from task_logs import COLUMNS, FLAGS, SYSTEMS, log_of, responses, saved

from forkcal.models import Exponential, ForkJoin, Joint, LogNormal, Network, Station, parse_system, read_system
from forkcal.pipeline import derive, simulate

PLAIN = ForkJoin.loaded(0.5, 3, Exponential(1), LogNormal(5, 0.5), concurrency=2)


def derived(log, ready="ready", **flags):
    return derive(saved(log), **COLUMNS, ready=ready, **flags)


def says(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def at_higher_rate(system):
    faster = dataclasses.replace(system, arrival=system.arrival.scaled(0.45 / 0.72))
    found = simulate(faster, 0.01, quantiles=[0.99], quantile_precision=0.015)
    return found.mean, found.quantiles[0.99]


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_log_at_one_load_foretells_a_higher_one(name):
    system, log = SYSTEMS[name], log_of(SYSTEMS[name], 40_000)
    found, truth = derived(log), at_higher_rate(system)
    assert (found.holds, found.warnings) == (True, ())
    assert found.observed.mean == pytest.approx(responses(log).mean())
    assert at_higher_rate(found.system) == pytest.approx(truth, rel=0.05)
    for model in found.system, derive("log.csv", **COLUMNS).system:
        assert (model.rho, model.arrival.family) == (pytest.approx(0.45, abs=0.01), "exponential")
        if isinstance(system, Network):
            assert {name: (set(each.after), each.concurrency) for name, each in model.stations.items()} == {
                name: (set(each.after), each.concurrency) for name, each in system.stations.items()
            }
        else:
            assert (model.k, model.pool, model.concurrency) == (system.k, system.pool, system.concurrency)
            assert model.correlation == pytest.approx(system.correlation, abs=0.02)
            assert model.slowdown == pytest.approx(system.slowdown, abs=0.02)


@given(concurrency=st.integers(1, 9), seed=st.integers(0, 99), tick=st.sampled_from([1e-9, 0.01, 0.1]))
def test_concurrency_is_found_through_rounding_and_slow_hand_overs(concurrency, seed, tick):
    log = log_of(dataclasses.replace(PLAIN.at_load(0.1), k=1, concurrency=concurrency).at_load(0.8), 1500, seed)
    log.end -= np.minimum(np.random.default_rng(seed).uniform(0, 0.02, len(log)), log.end - log.start)
    log[["start", "end"]] = (log[["start", "end"]] / tick).round() * tick
    found = derived(log, None)
    assert (found.system.concurrency, says(found, "lower bound")) == (concurrency, False)


def test_a_change_half_way_fails_the_back_test():
    log = log_of(PLAIN, 4000)
    slower = log_of(dataclasses.replace(PLAIN, service=LogNormal(6, 0.5)), 4000, seed=1)
    slower[["ready", "start", "end"]] += log.end.max()
    found = derived(pd.concat([log, slower.assign(job=slower.job + 4000)]))
    assert found.holds is False
    assert "does not hold" in found.verdict and "mean is 2" in found.verdict and "too low" in found.verdict


def test_a_short_log_gets_no_verdict():
    found = derived(log_of(PLAIN, 20))
    assert found.holds is None and "too short" in found.verdict and says(found, "Too few")


def test_without_a_queue_the_concurrency_is_a_lower_bound():
    log = log_of(dataclasses.replace(PLAIN, concurrency="unlimited"), 3000)
    assert says(derived(log), "lower bound") and not says(derived(log), "slow down")
    found = derived(log, concurrency=16)
    assert (found.system.concurrency, found.warnings) == (16, ())


def test_waiting_inside_the_logged_time_shows_as_slowing():
    log = log_of(PLAIN, 3000)
    assert says(derived(log.assign(start=log.ready), None), "slow down with load", "wait inside")


@pytest.mark.parametrize("ready", ["ready", None])
def test_staggered_starts_are_carried_as_delays(ready):
    log = log_of(PLAIN, 6000, stagger=1.5)
    found = derived(log, ready)
    assert says(found, "staggered") and found.holds
    assert found.system.service.delays.mean(axis=0).sum() == pytest.approx(4.5, rel=0.05)
    assert simulate(found.system).mean == pytest.approx(responses(log).mean(), rel=0.04)


def test_a_networks_delays_become_stations_that_never_queue():
    found = derived(log_of(SYSTEMS["network"], 6000, stagger=1.0))
    before = found.system.stations["before test"]
    assert (before.after, before.concurrency, found.holds) == (("compile",), "unlimited", True)
    assert before.service.mean == pytest.approx(1, rel=0.05)


def test_servers_of_other_shapes_or_concurrency_keep_them():
    laws = {"steady": LogNormal(5, 0.1), "wild": LogNormal(5, 2)}
    alike = derived(log_of(Network(Exponential(10), {name: Station(law) for name, law in laws.items()}), 3000)).system
    assert isinstance(alike.service, Joint)
    unlike = Network(Exponential(7), {"one": Station(laws["steady"]), "two": Station(LogNormal(9, 1), concurrency=2)})
    assert [each.concurrency for each in derived(log_of(unlike, 3000)).system.stations.values()] == [1, 2]


def test_bursts_are_kept_and_named():
    gaps = np.random.default_rng(0).exponential(np.repeat([2.0, 14.0] * 40, 50))
    found = derived(log_of(PLAIN, 4000, gaps=gaps))
    assert says(found, "bursts") and found.holds
    assert found.system.arrival.values == pytest.approx(gaps[1:], rel=1e-4, abs=1e-9)


def test_a_sample_of_the_jobs_is_noticed_and_can_be_scaled_up():
    log = log_of(PLAIN, 20_000)
    log = log[log.job.isin(np.random.default_rng(0).choice(20_000, 4000, replace=False))]
    assert says(derived(log), "only 20.0% of the numbers", "--sampled")
    assert says(derived(log.assign(job=log.job.map("{:x}".format))), "free slot", "--sampled")
    found = derived(log, sampled=0.2, concurrency=2)
    assert (found.system.rho, found.holds) == (pytest.approx(0.5, abs=0.02), True)


def with_root_spans(log, needed=3):
    jobs = log.groupby("job")
    ends = jobs.end.apply(lambda times: np.sort(times)[needed - 1])
    roots = pd.DataFrame({"server": "gateway", "start": jobs.ready.min() - 0.1, "end": ends + 0.4}).reset_index()
    return pd.concat([log, roots])


def test_a_root_span_is_the_job_and_no_task():
    log = log_of(PLAIN, 2000)
    found = derived(with_root_spans(log), None)
    assert (found.system.k, found.from_first_start, says(found, "'gateway'", "job itself")) == (3, False, True)
    assert found.observed.mean == pytest.approx(responses(log).mean() + 0.5)
    assert found.system.service.delays.mean() == pytest.approx(0.5, abs=0.01)
    assert says(derived(with_root_spans(log), None, parent="none"), "'gateway'", "inside")
    quorum = derived(with_root_spans(log, needed=2), None, parent="gateway")
    assert (quorum.system.wait_for, quorum.holds) == (2, True)


def test_odd_rows_are_counted_and_change_little():
    log = log_of(PLAIN, 3000).assign(status="ok")
    retried = log[500:504].assign(
        start=log.start[500:504] - 1e-3, end=log.start[500:504], ready=np.nan, status="failed"
    )
    log.loc[[1000, 2000], "end"] = np.nan
    log.loc[3000, "end"] = 0
    log = log.drop(index=[4000, log.index[0], log.index[-1]])
    found = derived(pd.concat([log, log[100:107], retried]))
    faults = {"duplicate_rows": 7, "retries": 4, "failed_tasks": 4, "unfinished_tasks": 2, "backward_tasks": 1}
    assert found.counts.items() >= (faults | {"odd_jobs": 1, "cut_off_jobs": 2, "whole_jobs": 2994}).items()
    for words in (
        "7 duplicate",
        "4 rows came back",
        "4 failed",
        "2 tasks had no",
        "1 task ended",
        "2 jobs lost",
        "1 job",
    ):
        assert says(found, words)
    assert (found.system.concurrency, found.system.rho) == (2, pytest.approx(0.5, abs=0.02))


def test_a_log_that_stops_among_slow_jobs_is_not_judged_by_the_quick_ones():
    stations = {"a": Station(LogNormal(40, 1), (), "unlimited"), "b": Station(LogNormal(40, 1), ["a"], "unlimited")}
    log = log_of(Network(Exponential(1), stations), 2000)
    found = derived(log[log.end < 2000])
    kept = responses(log)[: found.counts["whole_jobs"]]
    assert found.counts["jobs_near_cuts"] > 100 and found.observed.mean == pytest.approx(kept.mean(), rel=0.01)


def test_clocks_that_disagree_are_corrected_or_named():
    log = log_of(PLAIN, 2000)
    behind, ahead = log.copy(), log.copy()
    behind.loc[log.server == "s1", ["start", "end"]] -= 30
    ahead.loc[log.server == "s1", ["ready", "start", "end"]] += 300
    found = derived(behind)
    assert says(found, "'s1'", "moved later by up to 30")
    assert found.observed.mean == pytest.approx(responses(log).mean())
    assert says(derived(ahead), "'s1'", "clocks")


def test_a_fan_out_that_varies_or_a_favoured_server_is_named():
    log = log_of(dataclasses.replace(PLAIN, concurrency="unlimited"), 2000)
    found = derived(log[(log.server != "s2") | (log.job % 3 == 0)])
    assert says(found, "fan-out varies") and found.holds
    pool = log_of(dataclasses.replace(PLAIN, k=1, pool=4, concurrency="unlimited"), 2000)
    assert says(derived(pool.replace({"server": {"s1": "s0"}})), "'s0'", "more tasks than its share")


def test_a_batch_that_overloads_its_servers_still_gives_a_system():
    found = derived(log_of(PLAIN, 500, gaps=np.full(500, 0.01)), out="batch.yaml")
    assert says(found, "no steady system") and read_system("batch.yaml").rho == pytest.approx(0.8)


def test_flags_override_the_log():
    found = derived(log_of(PLAIN, 1000), pool=5, wait_for=2, correlation=0.3, concurrency=1)
    assert found.system.to_keys() == {"wait_for": 2, "correlation": 0.3, "pool": 5}
    assert says(found, "more tasks at once")
    network = derived(log_of(SYSTEMS["network"], 1000), concurrency=["lint=3"]).system
    assert [network.stations[name].concurrency for name in ("lint", "test")] == [3, 2]


@pytest.mark.parametrize("name", ["shards", "network"])
def test_the_file_is_the_system_wherever_it_is_moved(forkcal, name):
    log = log_of(SYSTEMS[name], 1500, stagger=0.5).replace({"server": {"s0": "no", "lint": '=1+1, "é": #\nx'}})
    told = forkcal(f"derive {saved(log)} {FLAGS} --ready ready --unit ms --out made/system.yaml --json").json
    found = derive("log.csv", **COLUMNS, ready="ready", unit="ms")
    assert parse_system(told["system"]).rho == pytest.approx(found.system.rho)
    assert told["observed"]["mean"] == pytest.approx(responses(log).mean() / 1000)
    assert Path("made/system.png").read_bytes().startswith(b"\x89PNG")
    Path("made").rename("moved")
    Path("log.csv").unlink()
    assert len(Path("moved/system.yaml").read_text().splitlines()) < 25
    assert simulate(read_system("moved/system.yaml")).mean == pytest.approx(simulate(found.system).mean, rel=0.01)
    answer = forkcal("predict --system moved/system.yaml --rho 0.6 --bootstrap 20 --json").json
    assert answer["sampling_interval"][0] < answer["mean"] < answer["sampling_interval"][1]


def test_only_its_own_unedited_files_are_written_over(forkcal):
    words = f"derive {saved(log_of(PLAIN, 200))} {FLAGS}"
    assert forkcal(words).status == forkcal(words).status == 0
    for file in Path("system.jobs.csv"), Path("system.yaml"):
        file.write_text(edited := file.read_text() + "1\n")
        assert forkcal(words).refused(file.name, "--force") and file.read_text() == edited
        assert forkcal(words, "--force").status == 0
    Path("log.csv").rename("system.jobs.csv")
    assert forkcal(f"derive system.jobs.csv {FLAGS} --force").refused("the log itself")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--job job --server server --start end --end start", "swapped"),
        ("--job job --server job --start start --end end", "different columns"),
        ("--job job --server host --start start --end end", "host"),
        ("--start start --end end --duration end", "--duration"),
        (f"{FLAGS} --where job=3", "at least 4 whole jobs"),
        (f"{FLAGS} --wait-for 4", "only 3 tasks"),
        (f"{FLAGS} --pool 2", "3 servers"),
        (f"{FLAGS} --concurrency s9=2", "s9"),
        (f"{FLAGS} --parent gateway", "gateway"),
        (f"{FLAGS} --model network --pool 5", "parallel servers"),
        (f"{FLAGS} --sampled 10", "sampled"),
        (f"{FLAGS} --out system.csv", "YAML"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(forkcal, flags, words):
    assert forkcal(f"derive {saved(log_of(PLAIN, 50))} {flags}").refused(words)
    assert [file.name for file in Path().iterdir()] == ["log.csv"]
