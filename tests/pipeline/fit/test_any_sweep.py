"""Any design ends in a predictor: the papers' fits across β, and the surrogate of a sweep."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forkcal.models import (
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    Joint,
    LocalTraffic,
    LogNormal,
    Network,
    NotCoveredError,
    Station,
    TwoMoment,
    load,
    parse_system,
    solve_queue,
)
from forkcal.models.predictors.papers import thomasian
from forkcal.models.queueing.decomposition import decompose
from forkcal.models.systems import compaction, equivalence, parameters, transforms
from forkcal.pipeline import calibrate, open_run, simulate

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")

QUICK = [
    "simulation.typical_tasks=1e6",
    "simulation.precision=0.05",
    "simulation.quantiles=[0.9,0.99]",
    "executor.workers=1",
]
SHARDS = ForkJoin(4, Exponential(4), LogNormal(3, 1), unit="ms", concurrency=2, wait_for=3, slowdown=[1.2], pool=6)
DISKS = ForkJoin(3, Exponential(20), Gamma(6, 0.5), LocalTraffic(0.02, Exponential(4)), unit="ms")
STEPS = Network(
    Exponential(10),
    {
        "a": Station(Gamma(2, 0.5)),
        "b": Station(Gamma(6, 1), ["a"], 2),
        "c": Station(Exponential(3), ["a"]),
        "d": Station(Gamma(1, 0.2), ["b", "c"]),
    },
)


def text(system):
    return "system=" + json.dumps(system.to_mapping())


def swept(system, ranges, *more):
    vary = [f"+design.vary.{name}={values}" for name, values in ranges.items()]
    return calibrate(["experiment=sweep", text(system), *vary, *QUICK, "out=run", *more])


def assert_within_errors(found, truth):
    """A 95% interval is two standard errors either way, and misses once in twenty; four do not."""
    stderr = np.hypot((found.interval[1] - found.interval[0]) / 4, truth.stderr)
    assert abs(found.mean - truth.mean) <= 4 * stderr


def assert_near(found, system, mean=0.01, tail=0.03):
    truth = simulate(system, 0.003, quantiles=[0.99])
    assert found.predictor == "sweep_surrogate"
    assert found.mean == pytest.approx(truth.mean, rel=mean)
    assert found.quantiles[0.99] == pytest.approx(truth.quantiles[0.99], rel=tail)
    assert_within_errors(found, truth)


def test_a_grid_over_all_four_axes_answers_between_its_nodes(beta_run):
    calibration, system = load(beta_run), ForkJoin.from_moments(6, 0.62, 1.5, 0.65)
    assert_near(calibration.predict(system, [0.99]), system)
    for name, own in ("kemper_mandjes", system), ("thomasian", ForkJoin.from_moments(6, 0.62, 1, 0.65)):
        found, truth = calibration.predict(own, predictor=name), simulate(own, 0.003)
        assert found.mean == pytest.approx(truth.mean, rel=0.03)
        assert_within_errors(found, truth)
    held_out = open_run(beta_run).simulations.query("split == 'test'")
    assert {3, 6} < set(held_out["k"]) and held_out["beta"].nunique() > 20


def test_outside_its_box_a_fit_warns_or_refuses(beta_run):
    calibration = load(beta_run)
    for system in ForkJoin.from_moments(16, 0.5, 1, 0.5), ForkJoin.from_moments(4, 0.5, 1, 0.9):
        found = calibration.predict(system, predictor="sweep_surrogate")
        assert found.interval is None and "extrapolation" in found.warnings[0]
        with pytest.raises(NotCoveredError):
            calibration.predict(system, predictor="kemper_mandjes")
    for keys in {"family": "lognormal"}, {"concurrency": 2}:
        with pytest.raises(NotCoveredError, match="another system"):
            calibration.predict(ForkJoin.from_moments(4, 0.5, 2, 0.5, **keys), predictor="sweep_surrogate")


def test_the_solvers_deviation_meets_the_formula_for_poisson_arrivals():
    poisson = ForkJoin.from_moments(4, 0.7, 2)
    nearly = dataclasses.replace(poisson, arrival=TwoMoment(1 / 0.7, 1.00001))
    assert thomasian.single_queue_and_scale(nearly) == pytest.approx(
        thomasian.single_queue_and_scale(poisson), rel=1e-3
    )


@pytest.mark.parametrize(
    ("system", "ranges", "place"),
    [
        (SHARDS, {"rho": [0.2, 0.7], "concurrency": [1, 4]}, {"rho": 0.55, "concurrency": 3}),
        (DISKS, {"local.rate": "[0,60/s]", "mean": "[4ms,8ms]"}, {"local_rate": 0.045, "service_mean": 7}),
        (
            STEPS,
            {"b.concurrency": [1, 4], "stations.c.mean": [2, 6]},
            {"stations.b.concurrency": 3, "stations.c.mean": 5},
        ),
    ],
    ids=["keys", "local", "network"],
)
def test_a_few_dozen_runs_give_a_predictor_for_any_system(system, ranges, place):
    run = open_run(swept(system, ranges, "design.points=40"))
    other = parameters.varied(system, place)
    assert_near(found := run.calibration.predict(other, [0.99]), other, 0.015)
    assert place.keys() < set(run.simulations)
    in_seconds = dataclasses.replace(transforms.in_other_time(other, 1e-3), unit="s")
    assert run.calibration.predict(in_seconds).mean == pytest.approx(found.mean / 1000)
    with pytest.raises(NotCoveredError):
        run.calibration.predict(
            dataclasses.replace(other, arrival=Gamma(other.arrival.mean, 2)), predictor=found.predictor
        )
    sweep = json.loads(Path("run/metrics.json").read_text())["sweep"]
    assert {entry["axis"] for entry in sweep["axes"]} == place.keys()
    assert sweep["axes"][0]["total_order"][0] > sweep["axes"][1]["total_order"][0] > 0
    assert all(entry["effects"][0] > 1 for entry in sweep["axes"])
    assert Path("run/report.html").read_text().count('alt="The response time along') == 2


@pytest.mark.parametrize("design", ["lhs", "table"])
def test_a_small_design_gets_intervals_by_leaving_runs_out(design):
    rows = [{"k": 4, "rho": rho, "scv": 1, "wait_for": n} for rho in np.linspace(0.3, 0.7, 7) for n in (2, 3, 4)]
    pd.DataFrame(rows).to_csv("rows.csv", index=False)
    own = (
        ["design.table=rows.csv"]
        if design == "table"
        else ["design.points=24", "design.rho=[0.3,0.7]", "design.scv=[0.5,2]"]
    )
    run = calibrate(
        [f"design={design}", *own, "design.laws=[]", "design.k=[4]", *QUICK, "stages=[design,simulate,fit]"]
    )
    assert open_run(run).simulations.query("split == 'validation'")["run"].nunique() < 10
    system = ForkJoin.from_moments(4, 0.52, 1, wait_for=3 if design == "table" else 4)
    assert_near(load(run).predict(system, [0.99]), system, 0.015)


@pytest.mark.parametrize("is_joint", [True, False])
def test_a_large_measured_system_is_calibrated_and_recognised(forkcal, is_joint):
    times = np.random.default_rng(0).gamma(2, size=(25_000, 2))
    pd.DataFrame(times, columns=["a", "b"]).to_csv("jobs.csv", index=False)
    family = "joint" if is_joint else "pooled"
    Path("own.yaml").write_text(
        "k: 2\nconcurrency: 2\nrho: 0.5\narrival: {family: exponential}\n"
        f"service: {{family: {family}, file: jobs.csv}}"
    )
    ran = forkcal(
        "calibrate experiment=sweep system=own.yaml design.points=8 stages=[design,simulate,fit] out=run", *QUICK
    )
    assert (ran.status, "20,000 of the 25,000" in ran.err) == (0, is_joint)
    system = ForkJoin.loaded(
        0.4, 2, Exponential(1), Joint(times) if is_joint else Empirical(times.ravel()), concurrency=2
    )
    assert_near(load("run").predict(system, [0.99]), system, 0.015)
    pd.DataFrame(times[:100], columns=["a", "b"]).to_csv("jobs.csv", index=False)
    assert "sweep over its load" in forkcal("calibrate system=own.yaml stages=[design]").err


def test_points_that_cannot_run_are_counted(forkcal):
    ran = forkcal(
        "calibrate experiment=sweep +design.vary.concurrency=[1,4] +design.vary.mean=[3,9] stages=[design]",
        text(SHARDS),
    )
    assert ran.status == 0 and "cannot run, and are left out" in ran.err
    assert pd.read_parquet("artifacts/sweep/design.parquet")["rho"].max() <= 0.95


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("+design.vary.concurency=[1,4]", "did you mean 'concurrency'"),
        ("+design.vary.rho=0.5", "must be a list"),
        ("+design.vary.rho=[0.5]", "range"),
        ("+design.vary.k=[2.5,4]", "design.vary.k"),
        ("+design.vary.rho=[0.2,0.5] +design.vary.rate=[0.1,0.2]", "not both"),
        ("+design.vary.wait_for=[5,9]", "at most k"),
        ("+design.vary.local_mean=[1,2]", "no local traffic"),
        ("system=null", "system=FILE"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(forkcal, overrides, words):
    assert forkcal("calibrate experiment=sweep", text(SHARDS), *overrides.split()).refused(words)
    assert not list(Path().iterdir())


def test_a_run_that_can_fit_nothing_says_so_first_and_falls_back_on_the_audits_best(forkcal):
    words = "calibrate design.k=[4] design.rho=[0.3,0.6] design.scv=[1] design.laws=[] out=run"
    assert "none of the fits" in forkcal(words, "dry_run=true").err
    ran = forkcal(words, *QUICK)
    assert ran.err.index("none of the fits") < ran.err.index("Simulating")
    assert (
        ran.out.split()[:3] == ["Nothing", "was", "fitted,"]
        and "trust" not in ran.out
        and "gates passed" not in ran.out
    )
    system, best = ForkJoin.from_moments(4, 0.5), open_run("run").errors["predictor"][0]
    found = load("run").predict(system)
    assert found.predictor == best and "shipped surrogate" in found.warnings[-1]
    Path("run/metrics.json").unlink()
    assert load("run").predict(system).predictor != best


@given(st.data())
def test_a_number_that_is_set_reads_back_and_leaves_the_others(data):
    ranges = {"rho": (0.3, 0.9), "k": (2, 6), "scv": (0, 9), "beta": (0, 0.9), "concurrency": (1, 9)}
    ranges |= {"service_mean": (1, 3), "correlation": (0, 1), "slowdown": (0.5, 1.5), "local_rate": (0, 0.02)}
    names = data.draw(st.sets(st.sampled_from(sorted(ranges)), max_size=4))
    values = {name: parameters.at_share(name, *ranges[name], data.draw(st.floats(0.01, 1))) for name in sorted(names)}
    base = dataclasses.replace(SHARDS, arrival=Exponential(8))
    system = parameters.varied(base, values)
    for name in ranges.keys() - ({"rho", "beta"} - names):
        assert parameters.value_of(system, name) == pytest.approx(values.get(name, parameters.value_of(base, name)))
    assert system.k - system.wait_for == 1
    assert equivalence.are_alike(system, parse_system(system.to_mapping()))
    assert equivalence.are_alike(system, base) == (system == base)


def test_the_rough_law_is_right_where_theory_is():
    lone = ForkJoin(1, Gamma(2, 3), LogNormal(1, 2))
    assert decompose(lone).tied.mean == pytest.approx(solve_queue(lone.arrival, lone.service).mean, rel=1e-3)
    erlang_c = ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency=8)
    assert decompose(erlang_c).tied.mean == pytest.approx(1.28603, rel=1e-3)
    alike = dataclasses.replace(
        STEPS, stations={name: Station(Exponential(1), s.after) for name, s in STEPS.stations.items()}
    )
    assert decompose(alike).unqueued.mean == pytest.approx(1 + 1.5 + 1, rel=1e-3)


def test_a_compact_sample_keeps_its_mean_and_its_tail():
    sample = Empirical(np.random.default_rng(0).lognormal(0, 1.5, 100_000))
    small = compaction.compact(ForkJoin(2, Exponential(10), sample)).service
    assert len(small.values) < 1000 and small.values.max() == sample.values.max()
    assert (small.mean, small.scv) == pytest.approx((sample.mean, sample.scv), rel=1e-4)
