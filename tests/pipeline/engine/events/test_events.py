"""The event kernel against reference cases, exact results and the recursions, within four standard errors."""

import dataclasses
import math
import subprocess
import sys

import numpy as np
import pytest
from event_systems import KNOWN, SEARCH, interval_of, served
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov
from truth import cases

from forkcal.models import (
    Clients,
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    Joint,
    LocalTraffic,
    LogNormal,
    Mixture,
    Network,
    Station,
    parse_system,
    read_system,
)
from forkcal.models.systems.keys import BALANCES
from forkcal.pipeline import simulate
from forkcal.pipeline.engine.events import lanes

OUTCOMES = ("throughput", "timed_out", "hedged")


def stderr_of(found, figure):
    return np.ptp(interval_of(found, figure)) / 4


@pytest.mark.parametrize("case", cases("event"), ids=lambda _: "")
def test_the_reference_cases(case):
    found = simulate(parse_system(case["system"]), 0.01, quantiles=[0.5, 0.99])
    figures = {"mean": (found.mean, found.stderr)} | {
        name: (getattr(found, name), stderr_of(found, name)) for name in OUTCOMES
    }
    figures |= {f"p{100 * level:g}": (time, found.quantile_stderr[level]) for level, time in found.quantiles.items()}
    assert found.converged and not found.can_collapse
    for name, (value, stderr) in figures.items():
        stderr = math.hypot(stderr, case["stderr" if name == "mean" else f"{name}_stderr"])
        assert abs(value - case[name]) <= 4 * stderr + 1e-9, name


@pytest.mark.parametrize("name", KNOWN)
def test_theory_and_the_engine_agree_on_an_exact_result(shipped, name):
    system, predictor, figure, value = KNOWN[name]
    exact, found = shipped.predict(system), simulate(system, 0.01)
    assert (exact.predictor, exact.kind, getattr(exact, figure)) == (predictor, "exact", pytest.approx(value, rel=3e-5))
    for each in ("mean", *OUTCOMES):
        assert abs(getattr(found, each) - getattr(exact, each)) <= 4 * stderr_of(found, each) + 1e-9, each


@pytest.mark.parametrize("name", ["round robin", "Erlang C", "one slot", "one client", "Barrer", "hedged quorum"])
def test_they_agree_on_its_quantiles_too(shipped, name):
    exact, found = shipped.predict(KNOWN[name][0], [0.5, 0.9]), simulate(KNOWN[name][0], 0.01, quantiles=[0.5, 0.9])
    assert exact.quantile_predictor == KNOWN[name][1]
    for level, time in exact.quantiles.items():
        assert abs(found.quantiles[level] - time) <= 4 * found.quantile_stderr[level] + 1e-3 * time


def test_five_clients_of_two_shared_cores():
    found = simulate(ForkJoin(2, Clients(5, Exponential(1)), Exponential(1), concurrency="unlimited", cores=1))
    assert abs(found.throughput - 0.8823627) <= 4 * stderr_of(found, "throughput") < 0.01


def two_choices_mean(servers, load, depth=12):
    """The mean-field limit, plus its term in 1 / servers, where a task takes the shorter of two different queues.

    The state is the share of servers with at least 1, 2, ... tasks. Its fluctuations around the limit have a
    covariance that solves a Lyapunov equation, and they shift the mean through the drift's curvature.
    """
    shares = load ** (2.0 ** np.arange(1, depth + 1) - 1)
    joining = np.eye(depth, k=-1) - np.eye(depth)  # how each share's square enters the drift
    leaving = np.eye(depth, k=1) - np.eye(depth)
    slopes = 2 * load * joining * shares + leaving
    covariance = solve_continuous_lyapunov(slopes, np.diag(2 * leaving @ shares))
    # Two different servers both have so many tasks with a chance of share² − share (1 − share) / servers.
    shift = np.linalg.solve(slopes, -load * joining @ (np.diag(covariance) - shares * (1 - shares)))
    return (shares + shift / servers).sum() / load


def test_two_choices_among_a_hundred_come_near_the_limit():
    assert two_choices_mean(np.inf, 0.9) == pytest.approx(2.614057)
    found = simulate(served(1, 90, pool=100, balance="two_choices"), 0.01)
    # What is left out is of the order of 1 / 100².
    assert abs(found.mean - two_choices_mean(100, 0.9)) <= 4 * found.stderr + 0.005


def test_a_published_hedge(shipped):
    calls = Mixture([0.95, 0.05], [LogNormal(5, 0.16), LogNormal(50, 0.16)])
    found = shipped.predict(
        ForkJoin(1, Exponential(1), calls, replicas=2, concurrency="unlimited", hedge_after=10), [0.99]
    )
    assert (found.quantiles[0.99], found.hedged) == (pytest.approx(16.84, abs=0.01), pytest.approx(0.072, abs=5e-4))


ROWS = np.random.default_rng(0).gamma(2, 0.5, (40, 3))


@pytest.mark.parametrize(
    "system",
    [
        ForkJoin.from_moments(6, 0.6, 3, arrival_scv=0.4),
        ForkJoin.from_moments(
            4, 0.7, 2, concurrency=3, wait_for=3, cancel=True, correlation=0.5, slowdown=[1.4], pool=6
        ),
        ForkJoin(3, Exponential(4), Gamma(1, 0.5), LocalTraffic([0.3, 0, 0.1], Empirical([0.5, 2])), slowdown=[1, 1.5]),
        ForkJoin(3, Exponential(2), Joint(ROWS, ROWS[::-1]), wait_for=2, cancel=True),
        ForkJoin(3, Exponential(1.5), Joint(ROWS), pool=5),
        read_system("example:build_pipeline").at_load(0.6),
        Network(Exponential(1), {"a": Station(Gamma(2, 3), (), 4), "b": Station(Exponential(0.5), ["a"])}),
    ],
    ids=["plain", "every key", "local", "joint with delays", "joint in a pool", "network", "overtaking"],
)
def test_it_agrees_with_the_recursions(system):
    with_events = dataclasses.replace(system, timeout=1e9)
    ours, theirs = (simulate(each, 0.01, quantiles=[0.9]) for each in (with_events, system))
    assert with_events.has_events and not system.has_events and ours.timed_out == 0
    assert abs(ours.mean - theirs.mean) <= 4 * math.hypot(ours.stderr, theirs.stderr)
    assert abs(ours.quantiles[0.9] - theirs.quantiles[0.9]) <= 4 * math.hypot(
        *(e.quantile_stderr[0.9] for e in (ours, theirs))
    )
    if isinstance(system, Network):
        assert ours.stations.to_numpy() == pytest.approx(theirs.stations.to_numpy(), rel=0.1, abs=0.02 * theirs.mean)
        assert ours.stations["critical_share"].to_numpy() == pytest.approx(theirs.stations["critical_share"], abs=0.02)


def test_replayed_arrivals_keep_their_bursts():
    bursts = Empirical([0.01] * 4 + [20] * 4)
    system = ForkJoin(1, bursts, Deterministic(1), timeout=100)
    # Five jobs come all but together, and three alone.
    assert simulate(system, replay=True).mean == pytest.approx((15 - 0.1 + 3) / 8, rel=0.002)


@pytest.mark.parametrize(
    ("keys", "mean", "timed_out", "hedged"),
    [
        ({"timeout": 0.3}, 0.3, 0, 0),
        ({"timeout": 0.299}, 0.299, 1, 0),
        ({"replicas": 2, "hedge_after": 0.3}, 0.3, 0, 0),
        ({"replicas": 2, "hedge_after": "p95"}, 0.3, 0, 0),
        # Every second task goes to the slow server, and its copy ends first.
        ({"replicas": 2, "balance": "round_robin", "slowdown": [3], "hedge_after": 0.4}, 0.5, 0, 0.5),
        ({"k": 2, "pool": 3, "hedge_after": 0.1}, 0.3, 0, 0.5),
        ({"k": 5, "pool": 2, "balance": "shared_queue"}, 0.9, 0, 0),
        ({"k": 3, "pool": 1, "balance": "shared_queue", "concurrency": 3, "cores": 2}, 0.45, 0, 0),
    ],
)
def test_constant_times_by_hand(keys, mean, timed_out, hedged):
    found = simulate(
        ForkJoin(arrival=Deterministic(7), service=Deterministic(0.3), **{"k": 1} | keys), quantiles=[0.99]
    )
    assert (found.mean, found.timed_out, found.hedged) == pytest.approx((mean, timed_out, hedged), rel=1e-3, abs=1e-6)
    assert found.quantiles[0.99] <= keys.get("timeout", math.inf)


def test_a_hedge_at_a_quantile_waits_for_that_of_the_unhedged_queue():
    found = simulate(served(1, 0.6, replicas=2, hedge_after="p95", cancel=True))
    assert found.hedge_after == pytest.approx(-math.log(0.05) / 0.7, rel=0.01)
    assert 0.03 < found.hedged < 0.06


def test_threads_change_nothing_and_memory_does_not_grow_with_the_run(monkeypatch):
    sizes, grow = [], lanes.Events.with_more_room
    monkeypatch.setattr(
        lanes.Events, "with_more_room", lambda *given: sizes.append(len(given[1].processes)) or grow(*given)
    )
    one, two = (simulate(SEARCH, None, 3, [0.99], workers, 2 * 10**6) for workers in (1, 2))
    assert one == two and one.tasks <= 2 * 10**6 and max(sizes) < 100 * 2 * SEARCH.k


def test_a_timeout_far_below_any_task_ends_every_job():
    found = simulate(served(2, 0.5, timeout=2e-7), quantiles=[0.99])
    assert (found.mean, found.quantiles[0.99], found.timed_out) == pytest.approx((2e-7, 2e-7, 1))


def test_a_very_light_load_loses_no_precision():
    found = simulate(served(2, 1e-13, timeout=50))
    assert abs(found.mean - 1.5) <= 4 * found.stderr + 1e-4


@given(
    st.integers(1, 4),
    st.sampled_from([{"replicas": 2}, {"pool": 5}]),
    st.sampled_from(BALANCES),
    st.sampled_from([None, 0, 1.0]),
    st.sampled_from([{}, {"concurrency": 3, "cores": 1.5}, {"contention": 0.1}, {"wait_for": 1}]),
    st.sampled_from([Exponential(0.2), Exponential(5), Clients(4), Clients(9, Deterministic(2))]),
)
def test_with_a_timeout_and_cancel_any_system_has_sensible_figures(k, servers, balance, hedge_after, keys, arrival):
    system = ForkJoin(
        k, arrival, Gamma(1, 2), balance=balance, hedge_after=hedge_after, timeout=3, cancel=True, **servers | keys
    )
    found = simulate(system, None, quantiles=[0.5], over=[3], max_tasks=10**5)
    assert 0 < found.mean <= 3 and found.quantiles[0.5] <= 3 and found.share_over == {3: 0}
    for name in OUTCOMES:
        low, high = interval_of(found, name)
        assert 0 <= low <= getattr(found, name) <= high <= (math.inf if name == "throughput" else 1)
    assert found.mean >= 3 * found.timed_out_interval[0] - 4 * found.stderr


def test_a_system_without_events_never_compiles_their_kernel():
    code = (
        "from forkcal.models import ForkJoin; from forkcal.pipeline import simulate\n"
        "from forkcal.pipeline.engine.jit.events import loop\n"
        "for keys in {'concurrency': 2}, {'timeout': 9}:\n"
        "    simulate(ForkJoin.from_moments(2, 0.5, **keys), None, max_tasks=10**5)\n"
        "    print(len(loop.advance.signatures))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == [b"0", b"1"]


def test_queues_that_have_yet_to_draw_apart_count_as_error():
    """Two saturated servers' lag is a Brownian motion between ±N, which adds SCV / 2 to the mean of N."""
    found = simulate(ForkJoin(2, Clients(3000), Exponential(1)), None, max_tasks=4 * 10**7)
    assert abs(found.mean - 3000.5) < 2 * found.stderr < 0.003 * found.mean
