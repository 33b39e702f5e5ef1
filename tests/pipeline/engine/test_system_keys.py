"""Threads, quorums, pools and dependent tasks in the engine, against theory and other simulators."""

import dataclasses
import math

import numpy as np
import pytest
from truth import cases, pollaczek_khinchine

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    InputError,
    Joint,
    LocalTraffic,
    LogNormal,
    Mixture,
    Network,
    Pareto,
    Station,
    Uniform,
    Weibull,
    parse_system,
    solve_queue,
)
from forkcal.pipeline import simulate
from forkcal.pipeline.engine.layout import Layout
from forkcal.pipeline.engine.saturation import capacity

LEVELS = (0.5, 0.99)
ERLANG_C = 1.28603  # at c = 8 and a rate of 6.4
ROWS = np.random.default_rng(0).gamma(2, size=(300, 4)) * np.random.default_rng(1).gamma(3, size=(300, 1)) / 6


def test_the_engine_agrees_with_every_realistic_case():
    scores = []
    for case in cases("realistic"):
        found = simulate(parse_system(case["system"]), None, quantiles=LEVELS, max_tasks=10**7)
        ours = [(found.mean, found.stderr), *((found.quantiles[q], found.quantile_stderr[q]) for q in LEVELS)]
        theirs = [(case["mean"], case["stderr"]), *((case[name], case[f"{name}_stderr"]) for name in ("p50", "p99"))]
        scores.append([(a - b) / math.hypot(e, f) for (a, e), (b, f) in zip(ours, theirs, strict=True)])
    assert np.shape(scores) == (48, 3)
    assert np.abs(scores).max() < 4
    assert np.abs(np.mean(scores, axis=0)).max() < 4 / math.sqrt(48)


def test_the_engine_agrees_with_other_peoples_simulations():
    for case in cases("outside"):
        found = simulate(parse_system(case["system"]), 0.003)
        assert found.mean == pytest.approx(case["mean"], rel=case["tolerance"]), case


EXACT = [
    ("erlang_c", ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency=8)),
    ("erlang_c", ForkJoin(3, Exponential(0.25), Exponential(1), concurrency=2, wait_for=1, cancel=True, slowdown=[2])),
    ("single_queue", ForkJoin(4, Gamma(0.45, 2), LogNormal(1, 2), wait_for=1, cancel=True)),
    ("single_queue", ForkJoin(4, Exponential(0.8), Joint(ROWS), wait_for=1, cancel=True, slowdown=[1, 1.5])),
    ("single_queue", ForkJoin(6, Gamma(1.5, 0.5), Weibull(1, 2), correlation=1)),
    (
        "single_queue",
        ForkJoin(3, Exponential(2), Gamma(1, 2), correlation=1, slowdown=[3, 1.2], wait_for=2, cancel=True),
    ),
    ("redundancy", ForkJoin(2, Exponential(1 / 6), Exponential(1), wait_for=1, cancel=True, pool=10)),
    ("no_queueing", ForkJoin(9, Exponential(1), Gamma(1, 2), concurrency="unlimited", wait_for=7, slowdown=[2, 3])),
    ("no_queueing", ForkJoin(16, Exponential(1), LogNormal(1, 2), concurrency="unlimited", correlation=0.6)),
    ("no_queueing", ForkJoin(9, Exponential(1), Uniform(1, 2), concurrency="unlimited", wait_for=4, correlation=0.02)),
    ("no_queueing", ForkJoin(4, Exponential(1), Joint(ROWS), concurrency="unlimited", wait_for=3)),
    ("independent_upper", ForkJoin(7, Deterministic(1.6), Gamma(1, 1.5), wait_for=5, slowdown=[1.3])),
    ("independent_upper", ForkJoin(1, Exponential(0.5), Gamma(1, 2), pool=3)),
]


@pytest.mark.parametrize(("name", "system"), EXACT, ids=lambda each: str(each)[:150])
def test_the_engine_agrees_with_each_exact_result(shipped, name, system):
    levels = () if name == "redundancy" else LEVELS
    exact, found = shipped.predict(system, levels), simulate(system, None, quantiles=levels, max_tasks=2 * 10**7)
    assert (exact.predictor, exact.kind) == (name, "exact")
    assert abs(found.mean - exact.mean) < 4 * found.stderr + np.ptp(exact.interval) / 2
    for level, (low, high) in exact.quantile_intervals.items():
        assert low - 4 * found.quantile_stderr[level] < found.quantiles[level] < high + 4 * found.quantile_stderr[level]


def test_a_growing_pool_tends_to_independent_queues_from_below(shipped):
    systems = [ForkJoin.from_moments(4, 0.6, pool=pool) for pool in (5, 16, 400)]
    small, medium, large = (simulate(system, 0.002).mean for system in systems)
    limit = shipped.predict(systems[0], predictor="independent_upper").mean
    assert limit == pytest.approx((1 + 1 / 2 + 1 / 3 + 1 / 4) / 0.4, rel=1e-3)
    assert small < medium < large == pytest.approx(limit, rel=0.006)


def test_a_quorum_without_cancel_is_an_alternating_sum_of_full_joins():
    two, three = (simulate(ForkJoin.from_moments(k, 0.6, 2), 0.001) for k in (2, 3))
    found = simulate(ForkJoin.from_moments(3, 0.6, 2, wait_for=2), 0.002)
    assert abs(found.mean - (3 * two.mean - 2 * three.mean)) < 4 * math.hypot(
        found.stderr, 3 * two.stderr, 2 * three.stderr
    )


def test_local_traffic_shares_a_servers_slots_and_its_slowdown():
    shared = simulate(ForkJoin(1, Exponential(1 / 4), Exponential(0.5), LocalTraffic(2.4), concurrency=8, slowdown=[2]))
    assert abs(shared.mean - ERLANG_C) < 4 * shared.stderr
    pooled = simulate(ForkJoin(1, Exponential(1), Gamma(1, 2), LocalTraffic([0.1, 0.1, 0.4]), pool=3))
    truth = np.mean([pollaczek_khinchine(1 / 3 + rate, Gamma(1, 2)) for rate in (0.1, 0.1, 0.4)])
    assert abs(pooled.mean - truth) < 4 * pooled.stderr


def test_stations_in_series_have_the_product_form_and_their_own_waits():
    stations = {
        "a": Station(Exponential(1), (), 8),
        "b": Station(Exponential(0.1), "a"),
        "c": Station(Gamma(3, 2), "b", "unlimited"),
    }
    found = simulate(Network(Exponential(1 / 6.4), stations), 0.003)
    assert abs(found.mean - (ERLANG_C + 0.1 / 0.36 + 3)) < 4 * found.stderr
    assert found.stations["utilisation"].tolist() == pytest.approx([0.8, 0.64, 0])
    assert found.stations["queue_wait"].tolist() == pytest.approx([ERLANG_C - 1, 0.064 / 0.36, 0], rel=0.08, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"k": 4, "wait_for": 1}, 4),
        ({"k": 2, "wait_for": 1, "pool": 6}, 6),
        ({"k": 3, "wait_for": 2, "concurrency": 2}, 3),
    ],
)
def test_cancel_has_the_capacity_that_memoryless_servers_give(keys, truth):
    # Every server is always busy, and a job needs `wait_for` of their finishes.
    rate, stderr = capacity(system := ForkJoin.from_moments(rho=1.2, cancel=True, **keys))
    assert abs(rate - truth) < 4 * stderr + 0.005 * truth
    with pytest.raises(InputError, match=r"unstable at this rate; the highest rate that it can take is about"):
        simulate(dataclasses.replace(system, arrival=Exponential(1 / (1.05 * truth))))


def test_heavy_tails_are_quiet_or_said_not_to_be():
    slow = ForkJoin.from_moments(8, 0.5, 8, family="lognormal", slowdown=[1.3], correlation=0.3)
    assert Layout(slow, for_tails=True).is_solved
    found = simulate(slow, None, quantiles=[0.999], max_tasks=3 * 10**7)
    assert found.quantile_stderr[0.999] < 0.01 * found.quantiles[0.999]
    assert not any("plain counts" in warning for warning in found.warnings)
    threaded = simulate(dataclasses.replace(slow, concurrency=4), None, quantiles=[0.999], max_tasks=10**6)
    assert any("plain counts" in warning for warning in threaded.warnings)


def test_a_quorum_tames_a_tail_that_would_make_the_mean_untrustworthy():
    system = ForkJoin(8, Exponential(2), Pareto(1, 2), wait_for=5, cancel=True)
    assert simulate(system).warnings == ()
    assert "heavy tail" in simulate(dataclasses.replace(system, wait_for=8), None, max_tasks=10**6).warnings[-1]


def test_correlation_keeps_the_atoms_of_a_lumpy_law():
    law = Mixture([0.5, 0.5], [Empirical([1, 1, 2, 9]), Deterministic(3)])
    found = simulate(ForkJoin(3, Exponential(6), law, correlation=1), 0.002)
    assert abs(found.mean - solve_queue(Exponential(6), law).mean) < 4 * found.stderr


def test_threads_and_replay_work_with_the_keys():
    trace = Empirical(np.repeat([0.1, 1.9], 50))
    system = ForkJoin(3, trace, Exponential(1), concurrency=2, wait_for=2, cancel=True)
    one, two = (simulate(system, 0.01, workers=workers, replay=True) for workers in (1, 2))
    assert one == two
    assert one.mean > 2 * simulate(system, 0.01).mean
    with pytest.raises(InputError, match="smaller_k does not go with concurrency"):
        simulate(system, smaller_k=[2])


def test_a_short_run_still_has_its_stations_figures():
    stations = {name: {"service": {"family": "exponential", "mean": 1}, "concurrency": 3} for name in "ab"}
    stations["c"] = stations["a"] | {"after": ["a", "b"]}
    system = parse_system({"arrival": {"family": "exponential", "rate": 0.2}, "stations": stations})
    assert simulate(system, 0.05).stations["critical_share"].tolist() == pytest.approx([0.5, 0.5, 1], abs=0.06)
