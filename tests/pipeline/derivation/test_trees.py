"""Traces as trees: own times, order, clocks, exports, and parents that are amiss."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import traces
from hypothesis import given
from hypothesis import strategies as st
from task_logs import COLUMNS, log_of, saved
from traces import TREE, TREE_FLAGS, arriving, saved_json, searches, with_client_spans

from forkcal.models import Exponential, ForkJoin, LogNormal, Network, Station, Workload
from forkcal.pipeline import derive
from forkcal.pipeline.engine.events.replay import replayed

LONE = searches(300)
SPANS = arriving(LONE, 0.02)
TIMES = LONE.groupby("job").end.max()


def lengths(server):
    own = LONE[LONE.server == server]
    return (own.end - own.start).to_numpy()


def work(system):
    return dict(zip(system.jobs.names, system.jobs.work, strict=True))


def test_a_spans_own_time_is_what_its_children_do_not_cover():
    found = derive(saved(SPANS), **TREE)
    assert isinstance(found.system, Workload) and found.observed.mean == pytest.approx(TIMES.mean())
    assert found.system.lone_time.values == pytest.approx(TIMES)
    own = {"front": 1.75, "store": 1} | {name: lengths(name).mean() for name in ("left", "right", "disk")}
    assert work(found.system) == pytest.approx(own)


def test_a_faster_server_helps_only_as_far_as_it_is_on_the_critical_path():
    found = derive(saved(SPANS), **TREE)
    left, right, disk = map(lengths, ("left", "right", "disk"))
    faster = found.system.with_server("left", factor=0.5).with_server("front", factor=2)
    assert faster.lone_time.values == pytest.approx(3.5 + np.maximum(left / 2, right) + 1 + disk)
    order = np.argsort(TIMES.to_numpy())
    for name, jobs in {"typical": order[75:225], "slowest": order[-3:]}.items():
        shares = found.critical_path[name] * TIMES.iloc[jobs].sum()
        assert (shares["disk"], shares["left"]) == pytest.approx((disk[jobs].sum(), left[jobs] @ (left > right)[jobs]))
        assert found.critical_path[name].sum() == pytest.approx(1)


@st.composite
def trees(draw):
    """Any spans within their parents, with ties and spans of no length among them."""
    rows = [(0, None, 0, 40)]
    for span in range(1, draw(st.integers(2, 9))):
        parent, _, low, high = draw(st.sampled_from(rows))
        rows.append((span, parent, *sorted(draw(st.tuples(*[st.integers(low, high)] * 2)))))
    return rows


@given(tree=trees())
def test_any_tree_gives_a_job_that_takes_as_long_alone(tree):
    rows = [
        (job, span, parent, f"s{span % 3}", 100 * job + start, 100 * job + end)
        for job in range(4)
        for span, parent, start, end in tree
    ]
    found = derive(saved(pd.DataFrame(rows, columns=list(SPANS))), **TREE, model="jobs", concurrency="unlimited")
    assert found.system.lone_time.values == pytest.approx([40] * 4)
    found.system.jobs.check_requests()
    ample = found.system.with_settings({f"servers.{name}.cores": 100 for name in found.system.servers})
    assert replayed(ample, 100.0 * np.arange(4), np.random.default_rng(0))[:, 1] == pytest.approx(40)


@pytest.mark.parametrize("has_kinds", [True, False])
def test_the_two_sides_of_a_call_are_one_whatever_their_clocks(has_kinds):
    spans = with_client_spans(SPANS, {"left": -40, "store": 25, "disk": 3})
    found = derive(saved(spans if has_kinds else spans.drop(columns="kind")), **TREE)
    assert found.system.lone_time.values == pytest.approx(TIMES) and found.counts["moved_spans"] == 0
    assert all(words in found.warnings[0] for words in ("'left'", "'store'", "'disk'", "40 behind"))
    assert work(found.system)["left"] == pytest.approx(lengths("left").mean() - 0.2)
    assert work(found.system)["front"] == pytest.approx(1.75 if has_kinds else 2.35)


@pytest.mark.parametrize("export", [traces.jaeger, traces.zipkin, traces.otlp])
def test_an_export_needs_no_flags_and_its_errors_are_failures(forkcal, export):
    spans = with_client_spans(SPANS, {"left": -40})
    spans["failed"] = (spans.server == "disk") & (spans.job < 7)
    told = forkcal(f"derive {saved_json(export(spans))} --json").json
    assert (told["counts"]["failed_tasks"], told["counts"]["whole_jobs"], told["counts"]["orphan_spans"]) == (7, 300, 0)
    assert (told["observed"]["mean"], told["modelled"]["mean"]) == pytest.approx([TIMES.mean() / 1000] * 2, rel=0.005)
    assert told["critical_path"]["disk"]["typical"] == pytest.approx(0.24, abs=0.03)


def test_a_folder_is_one_log(forkcal):
    Path("traces/more").mkdir(parents=True)
    Path("tables").mkdir()
    for part, spans in SPANS.groupby(SPANS.job % 3):
        saved_json(traces.jaeger(spans), f"traces/{'more/' * (part > 0)}{part}.json")
        saved(spans[list(spans)[:: 1 if part else -1]], f"tables/{part}.csv")
    Path("tables/_SUCCESS").touch()
    assert derive("traces").observed.mean == pytest.approx(TIMES.mean() / 1000, rel=1e-4)
    assert derive("tables", **TREE).observed.mean == pytest.approx(TIMES.mean())
    assert forkcal("derive traces --out traces/system.yaml").refused("inside the log's folder")
    Path("tables/notes.csv").write_text("what,when\nrestart,4\n")
    assert forkcal(f"derive tables {TREE_FLAGS}").err.count("Skipped 'notes.csv'") == 1
    Path("traces/README.md").write_text("# Traces\n\nOf Monday.\n")
    assert "Skipped 'README.md'" in derive("traces").warnings[0]
    Path("traces/cut.json").write_text(Path("traces/0.json").read_text()[:5000])
    assert forkcal("derive traces").refused("cut.json", "truncated")


def test_parents_that_loop_or_are_missing_or_too_deep_are_counted():
    spans = SPANS.copy()
    spans.loc[(spans.job == 50) & (spans.span == "d"), "parent"] = "e"
    spans.loc[(spans.job == 60) & (spans.span == "b"), "parent"] = "lost"
    begin = spans.start[spans.job == 70].min()
    chain = [(70, f"x{depth}", f"x{depth - 1}" if depth else "a", "left", begin, begin + 1) for depth in range(300)]
    spans = pd.concat([spans[(spans.job != 80) | (spans.span != "a")], pd.DataFrame(chain, columns=list(spans))])
    found = derive(saved(spans), **TREE)
    faults = {"looped_jobs": 1, "deep_jobs": 1, "rootless_jobs": 1, "orphan_spans": 4, "whole_jobs": 297}
    assert found.counts.items() >= faults.items()
    assert found.system.lone_time.values == pytest.approx(TIMES.drop([50, 70, 80]))


def test_work_that_a_job_does_not_wait_for_is_not_on_its_path():
    later = SPANS[SPANS.span == "b"].assign(span="f", server="audit", end=lambda own: own.end + 100)
    found = derive(saved(pd.concat([SPANS, later])), **TREE)
    assert found.system.lone_time.values == pytest.approx(TIMES) and "audit" not in found.critical_path.index
    assert work(found.system)["audit"] == pytest.approx(lengths("left").mean() + 100)


def under_roots(log):
    jobs = log.groupby("job")
    roots = pd.DataFrame({"server": "gateway", "span": "root", "start": jobs.ready.min(), "end": jobs.end.max()})
    return pd.concat([log.assign(span=log.server, parent="root"), roots.reset_index()]).drop(columns="ready")


def test_a_tree_that_parallel_servers_fit_still_gives_those():
    system = ForkJoin.loaded(0.6, 3, Exponential(1), LogNormal(5, 0.5), concurrency=2)
    found = derive(saved(under_roots(log_of(system, 3000))), **TREE)
    assert (found.system.k, found.system.concurrency, found.system.contention, found.holds) == (3, 2, 0, True)


def test_a_wait_for_a_slot_is_not_its_parents_own_time():
    stations = {"a": Station(LogNormal(4, 0.5)), "b": Station(LogNormal(8, 0.5), (), 2)}
    stations["c"] = Station(LogNormal(3, 0.5), ["a", "b"])
    log = log_of(Network(Exponential(6), stations), 4000)
    found = derive(saved(under_roots(log)), **TREE, model="jobs")
    times = log.assign(time=log.end - log.start).pivot(index="job", columns="server", values="time")
    assert [found.system.servers[name].concurrency for name in "abc"] == [1, 2, 1] and found.holds
    assert found.system.lone_time.mean == pytest.approx((np.maximum(times.a, times.b) + times.c).mean(), rel=0.005)


def test_nested_spans_without_their_ids_are_named():
    assert any("--span-id" in warning for warning in derive(saved(SPANS), **COLUMNS, model="joint").warnings)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--server job", "no JSON export"),
        ("--job job --server server --start start --end end --span-id span", "go together"),
        (f"{TREE_FLAGS} --parent front", "no parent"),
        (f"{TREE_FLAGS} --model network", "'store' have children"),
        (f"{TREE_FLAGS} --model joint --contention 0.2", "measured jobs"),
        (f"log.csv {TREE_FLAGS}", "given twice"),
        ("--job job --server server --start start --end end --span-id span --parent-id span", "different columns"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(forkcal, flags, words):
    assert forkcal(f"derive {saved(SPANS)} {flags}").refused(words)
    assert [file.name for file in Path().iterdir()] == ["log.csv"]


def test_a_log_of_nothing_but_loops_or_a_damaged_export_is_refused(forkcal):
    looped = SPANS.assign(parent=SPANS.parent.fillna("e"))
    assert forkcal(f"derive {saved(looped)} {TREE_FLAGS}").refused("form a loop")
    export = traces.jaeger(SPANS)
    export["data"][3]["spans"][0]["tags"] = 7
    assert forkcal(f"derive {saved_json(export)}").refused("malformed")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "no JSON export"),
        ("--job c0", "--server, --start and --end or --duration"),
        ("--job c0 --server c3 --start c4", "--duration"),
    ],
)
def test_columns_without_plain_names_must_be_named(forkcal, flags, words):
    table = SPANS.set_axis([f"c{place}" for place in range(SPANS.shape[1])], axis=1)
    assert forkcal(f"derive {saved(table)} {flags}").refused(words)
