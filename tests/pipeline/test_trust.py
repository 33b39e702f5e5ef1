"""No answer or verdict claims more than its evidence: from a calibration, through its audit, to a prediction."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from forkcal.models import Exponential, ForkJoin, Network, Prediction, TwoMoment, load, parse_system
from forkcal.models.calibration.failed_gates import FailedGate, Scope
from forkcal.models.calibration.review import Review
from forkcal.pipeline import calibrate, open_run, simulate, with_simulation

pytestmark = pytest.mark.usefixtures("few_pictures")
QUICK = ["design.laws=[]", "simulation.precision=0.02", "simulation.typical_tasks=1e6", "executor.workers=1"]
LEVELS = (0.5, 0.9, 0.99)


@pytest.fixture(scope="module")
def tour(shared_run):
    return shared_run("tour", ["experiment=tour", "simulation.typical_tasks=2e6", "executor.workers=1"])


def metrics_of(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())


def test_a_rough_answer_is_simulated_unless_its_predictor_was_named(tour, forkcal):
    flags = "predict --system example:diamond --rho 0.1 --quantile 0.99 --json --calibration"
    found = forkcal(flags, tour).json
    assert (found["quantile_predictor"], found["quantiles"]["0.99"]) == ("simulation", pytest.approx(10.02, rel=0.02))
    named = forkcal(flags, tour, "--predictor", "network_brownian").json
    assert named["quantiles"]["0.99"] < 5
    assert any("p99 is rough" in warning for warning in named["warnings"])
    assert "trust network_brownian" not in " ".join(metrics_of(tour)["verdict"])


def test_the_report_recommends_what_predict_chooses(tour):
    run, recommended = open_run(tour), metrics_of(tour)["recommendations"]
    tested = run.simulations.query("split == 'test' and task == 'queue'")
    for group, rows in tested.groupby(np.where(tested["study"] == "network", "network", "parallel")):
        keys = [{"k": k} if group == "parallel" else {} for k in rows["k"]]
        systems = [parse_system(json.loads(text) | key) for text, key in zip(rows["system"], keys, strict=True)]
        chosen = [run.calibration.predict(system).predictor for system in systems]
        shares = {
            each["predictor"]: each["share"]
            for each in recommended
            if (each["group"], each["figure"]) == (group, "mean")
        }
        assert shares == pytest.approx({name: chosen.count(name) / len(chosen) for name in set(chosen)})


def test_the_verdict_is_short_and_its_hint_lies_inside_the_design(tour, forkcal):
    ran = forkcal(f"calibrate stages=[audit] out={shutil.copytree(tour, 'copy')}")
    ending = ran.out[ran.out.index("For parallel servers") :].splitlines()
    assert sum(len(line) // 80 + 1 for line in ending) <= 24
    hint = next(line for line in ending if "forkcal predict" in line)
    found = forkcal("predict --json", *shlex.split(hint)[2:]).json
    assert (found["predictor"], found["quantile_predictor"], found["warnings"]) == (*["sweep_surrogate"] * 2, [])


@pytest.mark.parametrize("held_out", [0.25, 0])
def test_a_few_held_out_runs_earn_no_trust(forkcal, held_out):
    Path("rows.csv").write_text("k,rho,scv\n" + "".join(f"4,{rho},1\n" for rho in np.linspace(0.1, 0.8, 8)))
    split = [f"design.held_out={held_out}", "design.validation=0"]
    ran = forkcal("calibrate design=table design.table=rows.csv out=run", *QUICK, *split)
    assert "too few runs to tell" in ran.out and "could not be judged" in ran.out
    assert not any(words in ran.out for words in ("19 systems in 20", "gates passed", ", trust", ": trust"))


def test_five_coefficients_are_not_fitted_to_six_points():
    axes = ["design.k=[2,4]", "design.rho=[0.3,0.5,0.7]", "design.scv=[1]", "fit.models=[thomasian]"]
    calibration = load(calibrate([*QUICK, *axes, "design.laws=[exponential]", "out=run"]))
    assert "thomasian" not in calibration.predictors
    system = ForkJoin.from_moments(3, 0.6)
    found = calibration.predict(system, predictor="thomasian")
    assert (found.predictor, "five coefficients need" in found.warnings[0]) == ("thomasian_linear", True)
    assert found.mean == pytest.approx(simulate(system, 0.002).mean, rel=0.02)


def test_a_failed_gate_goes_with_its_predictor_and_disowns_nothing_else(own_run, forkcal):
    ran = forkcal("calibrate stages=[fit,audit] audit.gates.p95_error.kemper_mandjes=1e-6", f"out='{own_run}'")
    assert (ran.status, "Do not rely on kemper_mandjes's mean." in ran.out, "trust " in ran.out) == (1, True, True)
    Path("alone").mkdir()
    for name in "predictors.json", "predictors.npz":
        shutil.copy(own_run / name, "alone")
    system = ForkJoin.from_moments(4, 0.5, 2)
    for calibration in load(own_run), load("alone"):
        assert (
            "failed the gate p95_error.kemper_mandjes" in calibration.predict(system, (), "kemper_mandjes").warnings[0]
        )
        assert calibration.predict(system).warnings == ()


def test_an_answer_outside_a_proven_bound_says_so_and_is_not_the_default(shipped):
    system = Network.parallel(Exponential(1), [TwoMoment(0.5, 0.5), TwoMoment(0.45, 4)])
    named = shipped.predict(system, predictor="kemper_mandjes_published")
    assert named.mean == pytest.approx(1.18, abs=0.01)
    assert "below the proven lower bound of 1.37" in named.warnings[-1]
    assert shipped.predict(system).kind == "upper_bound"
    assert with_simulation().predict(system).mean == pytest.approx(1.77, rel=0.015)


def test_a_new_seed_is_neither_better_nor_worse(forkcal):
    axes = ["design.k=[2,8]", "design.rho=[0.3,0.5,0.7]", "design.scv=[0.5,1,2,4]", "simulation.quantiles=[]"]
    for seed in 1, 2:
        calibrate([*QUICK, *axes, f"seed={seed}", f"out=run{seed}"])
    against = forkcal("audit run2 --against run1 --json").json["against"]
    assert ([change["verdict"] for change in against["changes"]], against["only_the_seed"]) == (["same"] * 3, True)


@pytest.mark.parametrize(("over", "share"), [("15ms", 2 / 3), ("5ms", 1)])
def test_a_share_is_judged_by_its_own_interval(forkcal, over, share):
    flags = "predict --k 2 --pool 3 --slowdown 10 --mean 10ms --scv 0 --concurrency unlimited --rate 100/s --json"
    found = forkcal(flags, "--over", over).json
    assert (found["converged"], found["tasks"] < 1e8) == (True, True)
    assert list(found["share_over"].values()) == pytest.approx([share], abs=0.002)


def small_design(rng):
    ks, loads = (
        sorted(rng.choice([2, 3, 4, 8], 2, replace=False).tolist()),
        rng.uniform([0.1, 0.55], [0.4, 0.8]).round(2),
    )
    method, scvs = rng.choice(["grid", "sobol", "lhs"]), [0.5, 1, 2, rng.choice([3, 4]).item()]
    axes = {"k": ks, "rho": np.linspace(*loads, 3).round(3).tolist(), "scv": scvs, "points": rng.choice([20, 32])}
    return axes, [f"design={method}", *(f"design.{name}={value}" for name, value in axes.items())]


def test_an_answer_with_no_warning_holds_the_truth_as_often_as_it_says():
    held = []

    @settings(max_examples=5, suppress_health_check=list(HealthCheck))
    @given(st.integers(0, 2**31))
    def check(seed):
        rng = np.random.default_rng(seed)
        axes, design = small_design(rng)
        stages = ["stages=[design,simulate,fit]", f"simulation.quantiles={list(LEVELS)}"]
        calibration = load(calibrate([*design, *QUICK, *stages, f"seed={seed}", f"out=run{seed}"]))
        for _ in range(10):
            # A little past the design on each side, where an answer must warn if it is not to be counted.
            k, rho = int(rng.integers(2, axes["k"][1] + 2)), rng.uniform(axes["rho"][0] - 0.03, axes["rho"][2] + 0.03)
            system = ForkJoin.from_moments(k, rho, rng.uniform(0.45, axes["scv"][3] + 0.2))
            if (found := calibration.predict(system, LEVELS)).warnings:
                continue
            truth = simulate(system, None, seed, LEVELS, max_tasks=2 * 10**7)
            low, high = (calibration.predict(system, (), name).mean for name in ("trivial_lower", "independent_upper"))
            assert 0.999 * low <= found.mean <= 1.001 * high
            assert list(found.quantiles.values()) == sorted(found.quantiles.values())
            figures = [(found.interval, truth.mean, truth.stderr)]
            figures += [(found.quantile_intervals[p], truth.quantiles[p], truth.quantile_stderr[p]) for p in LEVELS]
            held.append([start - noise <= value <= end + noise for (start, end), value, noise in figures])

    check()
    assert len(held) >= 20
    for count in np.sum(held, axis=0):
        assert stats.binom.cdf(count, len(held), 0.95) > 0.01


@pytest.mark.parametrize(
    ("own", "other", "first"), [(0.05, 0.11, "tight"), (0.02, 0.04, "tight"), (0.05, 0.03, "loose")]
)
def test_the_smaller_measured_error_answers_though_it_failed_a_gate(own, other, first):
    failed = FailedGate("p95_error.tight", "", Scope.of("tight", ["mean"], None, ()), 0.0175)
    answers = [
        Prediction(1.0, (1 - reach, 1 + reach), {}, name, "approximation")
        for name, reach in (("tight", own + 0.001), ("loose", other))
    ]
    best = Review("gamma", [failed], dict).best(answers, with_mean=True)[0].warned
    assert best.predictor == first
    assert any("Do not rely on tight" in warning for warning in best.warnings) == (first == "tight")
