"""``with_simulation``, and the plans and commands that rest on it."""

import math
import subprocess
import sys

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
    InputError,
    Joint,
    LocalTraffic,
    Network,
    best_split,
    max_fan_out,
    max_rate,
    max_wait_for,
    min_concurrency,
)
from forkcal.models.distributions.families import Shifted
from forkcal.models.planning.search import last_that_holds
from forkcal.pipeline import simulate, with_simulation

THREADED = ForkJoin(4, Exponential(0.4), Gamma(1, 2), concurrency=4, wait_for=3, cancel=True)
FLAGS = "--k 4 --mean 1ms --scv 2 --family gamma --concurrency 4 --wait-for 3 --cancel"


@pytest.fixture(scope="module")
def engine():
    return with_simulation(workers=1)


@pytest.mark.parametrize(
    "system",
    [
        THREADED,
        Network.tandem(Exponential(2), [Gamma(1, 2), Exponential(0.3)]),
        ForkJoin(3, Exponential(3), Exponential(1), LocalTraffic(0.2)),
        ForkJoin.from_moments(3, 0.96, 0.5),
    ],
    ids=["keys", "network", "local", "busy"],
)
def test_the_engine_answers_where_nothing_else_has_a_measured_error(system):
    steps = []
    found = with_simulation(precision=0.02, progress=steps.append).predict(system, [0.9], over=[3])
    assert (found.predictor, found.kind, found.has_intervals, len(steps)) == ("simulation", "simulation", True, 0)
    other = simulate(system, 0.02, seed=5)
    assert abs(found.mean - other.mean) < 4 * math.hypot(found.estimate.stderr, other.stderr)


def test_a_predictor_answers_first_and_without_numba():
    script = (
        "import sys; from forkcal.models import ForkJoin; from forkcal.pipeline import with_simulation;"
        "print(with_simulation().predict(ForkJoin.from_moments(8, 0.5), [0.9]).predictor, 'numba' in sys.modules)"
    )
    predictor, has_numba = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert (predictor in ("surrogate", "surface"), has_numba) == (True, "False")


def test_an_exact_mean_is_kept_beside_simulated_quantiles(engine):
    found = engine.predict(ForkJoin(2, Exponential(1 / 6), Exponential(1), wait_for=1, cancel=True, pool=10), [0.9])
    assert (found.predictor, found.kind, found.quantile_predictor) == ("redundancy", "exact", "simulation")


def test_replayed_arrivals_reach_no_predictor(engine):
    system = ForkJoin(2, Empirical(np.repeat([0.5, 3.5], 40)), Exponential(1))
    replaying = with_simulation(replay=True)
    assert replaying.predict(system).mean > 3 * engine.predict(system).mean
    table = replaying.compare(system)
    assert table["predictor"][table["applies"]].tolist() == ["simulation"]


def test_a_table_reads_the_keys_and_says_which_rows_were_simulated(engine, shipped):
    frame = pd.DataFrame({"k": 4, "rho": [0.5, 0.625, 0.5], "scv": 2, "Family": [None, "gamma", "pareto"]})
    frame = frame.assign(concurrency=[None, 4, None], wait_for=[None, 3, None], cancel=[None, "yes", None])
    result = engine.predict_table(frame)
    assert result["predictor"].tolist() == ["surface", "simulation", "surrogate"]
    assert ((result["low"] < result["mean"]) & (result["mean"] < result["high"])).all()
    assert result["mean"][1] == pytest.approx(simulate(THREADED, 0.002).mean, rel=0.01)
    plain = shipped.predict_table(frame, errors="report", quantiles=[0.99])
    assert plain["p99"].isna().tolist() == (plain["problem"] != "").tolist() == [False, True, False]


def test_runs_at_nearby_rates_share_their_random_numbers():
    calibration = with_simulation(precision=0.05, workers=1)
    means = [calibration.predict(THREADED.at_load(rho)).mean for rho in np.linspace(0.7, 0.7005, 6)]
    assert means == sorted(means)


def test_a_simulated_rate_has_an_interval_that_holds_the_exact_one(shipped):
    system = ForkJoin(1, Exponential(1), Exponential(1), concurrency=4)
    exact = max_rate(system, 1.6, calibration=shipped)
    first_of_two = ForkJoin(2, Exponential(1), Exponential(2), concurrency=4, wait_for=1, cancel=True)
    plan = max_rate(first_of_two, 1.6, calibration=with_simulation(shipped_without(shipped, "erlang_c")))
    assert (exact.prediction.predictor, plan.prediction.predictor) == ("erlang_c", "simulation")
    low, high = plan.answer_interval
    assert plan.system.rho > 1
    assert 0.98 * exact.rate < low <= plan.rate <= high < 1.02 * exact.rate
    assert abs(exact.rate - (low + high) / 2) < high - low


def shipped_without(shipped, name):
    return type(shipped)([each for each in shipped.by_name.values() if each.name != name], {})


def test_the_rates_interval_takes_in_the_samples_own_error(shipped):
    widths = []
    for count in (100, 10_000):
        law = Empirical(np.random.default_rng(count).exponential(size=count))
        plan = max_rate(ForkJoin(1, Exponential(9), law), 4, calibration=shipped)
        assert plan.answer_interval[0] < 0.75 < plan.answer_interval[1]
        widths.append(np.ptp(plan.answer_interval))
    assert 5 < widths[0] / widths[1] < 20
    assert np.ptp(max_rate(plan.system, 4, bootstrap=0).answer_interval) < widths[1] / 20


def test_a_joint_laws_interval_resamples_its_rows(engine):
    rows = np.random.default_rng(0).exponential(size=(200, 1)) * [1, 1.1, 0.9]
    found = engine.predict(ForkJoin(3, Exponential(4), Joint(rows), concurrency=2), bootstrap=20)
    low, high = found.sampling_interval
    # Times that were resampled one by one would give an interval under two thirds as wide, and off centre.
    assert low < found.mean < high
    assert (high - low) / found.mean == pytest.approx(4 / math.sqrt(200), rel=0.35)


def test_the_least_concurrency_is_erlangs(shipped):
    system = ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency="unlimited")
    plan = min_concurrency(system, 1.29, calibration=shipped)
    assert (plan.answer, plan.answer_interval, plan.system.concurrency) == (8, (8, 8), 8)
    assert min_concurrency(system, 1.28, calibration=shipped).answer == 9
    assert min_concurrency(system, 1000, calibration=shipped).answer == 7
    hopeless = min_concurrency(system, 0.9, calibration=shipped)
    assert (hopeless.feasible, hopeless.system.concurrency, hopeless.value) == (False, "unlimited", 1)


def test_the_largest_quorum_and_fan_out_are_those_of_the_order_statistics(shipped):
    system = ForkJoin(10, Exponential(1), Exponential(1), concurrency="unlimited", wait_for=8)
    assert max_wait_for(system, 1.5, calibration=shipped).answer == 8  # 1/10 + ... + 1/3 is 1.43
    plan = max_fan_out(system, 2.1, calibration=shipped)  # 1/20 + ... + 1/3 is 2.098
    assert (plan.answer, plan.system.wait_for) == (20, 18)
    assert max_rate(system, 2, calibration=shipped).answer == math.inf


def test_a_quorum_that_would_overload_the_servers_does_not_meet_the_target(engine):
    system = ForkJoin(4, Exponential(0.6), Exponential(1), wait_for=1, cancel=True)
    assert max_wait_for(system, 1000, calibration=engine).answer == 2  # the capacity is 4 / wait_for at best


def test_a_split_gives_the_fewest_servers_beside_the_fastest(shipped):
    plan = best_split(Exponential(20), Gamma(100, 1), 2, 40, calibration=shipped)
    fewest = plan.fewest.answer
    assert plan.answer_interval[0] < plan.answer <= plan.answer_interval[1]
    assert fewest < plan.answer
    one_less = ForkJoin(fewest - 1, Exponential(20), Shifted(Gamma(100 / (fewest - 1), 1), 2))
    assert plan.fewest.value <= 40 < shipped.predict(one_less).mean
    with pytest.raises(InputError, match="does not go with wait_for"):
        best_split(Exponential(20), Gamma(100, 1), 2, wait_for=2)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 41), st.integers(-3, 50))
def test_a_search_finds_the_edge_from_any_start(safe, risky, edge, start):
    side = 1 if risky >= safe else -1
    held = [count for count in range(safe, risky + side, side) if side * count <= side * edge]
    assert last_that_holds(held.__contains__, safe, risky, start) == (held[-1] if held else None)


def test_the_commands_take_the_keys(forkcal):
    ran = forkcal(f"predict {FLAGS} --rate 2500/s --correlation 0.2 --slowdown 1.1,1.2 --pool 5 --json")
    assert (ran.json["predictor"], ran.json["converged"], ran.err) == ("simulation", True, "")
    ran = forkcal(f"plan {FLAGS} --rate 9000/s --target 1.1ms --find concurrency --verify --json")
    assert ran.json["answer"] == ran.json["concurrency"] > 4
    assert ran.json["verification"]["agrees"]
    assert forkcal(f"predict {FLAGS} --rate 9000/s").refused("unstable", "highest rate that it can take is about")
    assert forkcal("predict --k 2 --scv 1 --mean 5ms --rho 1.2").refused("just under 200/s")
    assert "use --concurrency" in " ".join(forkcal("simulate --help").out.split())


def test_a_file_of_rows_is_a_joint_law(forkcal, tmp_path):
    (tmp_path / "rows.csv").write_text("a,b\n1ms,3ms\n4ms,2ms\n")
    found = forkcal("predict --service-file rows.csv --family joint --concurrency unlimited --rate 1/s --json").json
    assert (found["mean"], found["predictor"]) == (pytest.approx(0.0035), "no_queueing")
