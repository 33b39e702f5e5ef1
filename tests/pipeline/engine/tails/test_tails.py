"""Simulated quantiles and shares against exact results, reference cases and plain counts.

Agreement means within four standard errors.
"""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from tail_cases import (
    LEVELS,
    TAIL_LAWS,
    coverage,
    paced_gap,
    paced_quantiles,
    without_solver,
)
from truth import cases, systems

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    LocalTraffic,
    LogNormal,
    Mixture,
    Network,
    Pareto,
    Uniform,
    parse_system,
    solve_queue,
)
from forkcal.models.predictors.theory.bounds import IndependentUpper
from forkcal.pipeline import simulate
from forkcal.pipeline.engine.layout import Layout

UNEQUAL = Network.parallel(Exponential(1.5), [LogNormal(1, 4), Exponential(0.9), Exponential(0.9), Gamma(1.1, 0.3)])
LOCAL = ForkJoin(6, Exponential(3), Exponential(1), LocalTraffic([0.2, 0.1, 0] * 2, LogNormal(1.5, 4)))
TANDEM = Network.tandem(Exponential(1.6), [LogNormal(1, 4)] * 3)


def assert_quantiles_agree(first, second):
    for level, value in first.quantiles.items():
        stderr = math.hypot(first.quantile_stderr[level], second.quantile_stderr[level])
        assert abs(value - second.quantiles[level]) <= 4 * stderr, level


def test_heavy_tail_reference_cases():
    errors = []
    for case in cases("heavy_tail"):
        system, truth = parse_system(case["system"]), np.array([case["p99"], case["p99.9"]])
        estimate = simulate(system, None, quantiles=[0.99, 0.999], max_tasks=3 * 10**8)
        errors.append(list(estimate.quantiles.values()) / truth - 1)
    assert (np.abs(errors) <= [0.015, 0.025]).all()
    assert abs(np.mean(errors)) < 0.001


@pytest.mark.parametrize("name", TAIL_LAWS)
def test_intervals_cover_the_exact_quantiles_of_constant_arrivals(name):
    law = TAIL_LAWS[name]
    system = ForkJoin(16, Deterministic(paced_gap(law, 0.7)), law)
    estimates = [simulate(system, None, seed, LEVELS, max_tasks=4 * 10**6) for seed in range(100)]
    assert coverage(estimates, paced_quantiles(law, 0.7, 16, LEVELS)).min() >= 0.91


def test_a_networks_intervals_cover_its_exact_quantiles():
    tandem = Network.tandem(Exponential(2), [Exponential(1)] * 3)
    estimates = [simulate(tandem, None, seed, LEVELS, max_tasks=3 * 10**6) for seed in range(200)]
    covered = coverage(estimates, stats.gamma(3, scale=2).ppf(LEVELS))
    assert ((covered >= 0.91) & (covered <= 0.99)).all()


@pytest.mark.parametrize(
    "system",
    [*(ForkJoin(16, Exponential(1 / 0.7), law) for law in TAIL_LAWS.values()), UNEQUAL, LOCAL, TANDEM],
    ids=[*TAIL_LAWS, "unequal", "local", "tandem"],
)
def test_the_solvers_help_changes_the_noise_and_not_the_answer(system):
    def run(seed, tasks):
        return simulate(system, None, seed, (0.1, *LEVELS), max_tasks=tasks)

    with without_solver():
        assert not Layout(system, for_tails=True).is_solved
        plain, long_plain = run(1, 10**8), run(2, 5 * 10**8)
    quiet = run(1, 10**8)
    assert_quantiles_agree(quiet, long_plain)
    assert quiet.quantile_stderr[0.99] < 0.75 * plain.quantile_stderr[0.99]


def test_an_interval_at_an_atom_holds_it():
    estimate = simulate(ForkJoin(8, Exponential(6), TAIL_LAWS["few_point"]), quantiles=[0.6])
    low, high = estimate.quantile_intervals[0.6]
    assert 3.675 < low <= 3.6757 <= high < 3.6764


def test_a_median_just_under_a_hard_upper_edge():
    # Nearly every job has a task at the edge, and a little under half of them also wait.
    system = ForkJoin(400, Gamma(3.55, 0.66), Uniform(0.53, 1.47))
    with without_solver():
        plain = simulate(system, None, quantiles=[0.5], max_tasks=3 * 10**8)
    for seed in range(8):
        quiet = simulate(system, None, seed, [0.5], max_tasks=10**8)
        assert_quantiles_agree(quiet, plain)
        assert quiet.quantiles[0.5] > 1.46


def test_every_k_of_a_run_gets_its_own_tail():
    law = LogNormal(1, 8)
    estimate = simulate(ForkJoin(64, Deterministic(2), law), None, 1, LEVELS, max_tasks=10**8, smaller_k=[1, 5, 20])
    for k, each in estimate.by_k.items():
        errors = list(each.quantiles.values()) - paced_quantiles(law, 0.5, k, LEVELS)
        assert (np.abs(errors) <= 4 * np.array(list(each.quantile_stderr.values()))).all()
        assert each.quantile_stderr[0.999] < 0.005 * each.quantiles[0.999]


def test_many_unequal_servers_are_all_solved_for_a_tail():
    system = Network.parallel(Exponential(2), [LogNormal(0.8 + index / 100, 6) for index in range(24)])
    estimate = simulate(system, None, quantiles=[0.9999], max_tasks=5 * 10**7)
    assert estimate.quantile_stderr[0.9999] < 0.002 * estimate.quantiles[0.9999]


@pytest.mark.parametrize("law", [Exponential(1), LogNormal(1, 4), Pareto(1, 1)], ids=repr)
def test_far_quantiles_reach_their_precision(law):
    system, levels = ForkJoin(16, Exponential(2), law), [0.99, 0.9999, 0.99999]
    estimate = simulate(system, None, quantiles=levels, quantile_precision=0.01, max_tasks=10**9)
    assert estimate.converged
    queue = solve_queue(system.arrival, law)
    for level, (low, high) in estimate.quantile_intervals.items():
        assert high - low <= 0.02 * estimate.quantiles[level]
        # So far out, the queues are all but independent.
        assert estimate.quantiles[level] == pytest.approx(queue.quantile(level ** (1 / 16)), rel=0.03)


def test_it_says_when_a_quantile_falls_short():
    short = simulate(ForkJoin.from_moments(16, 0.9), None, 1, [0.99], max_tasks=10**7, quantile_precision=0.001)
    assert (short.converged, "for p99, short of the 0.10%" in short.warnings[0]) == (False, True)
    bursty = ForkJoin(4, Empirical([0.1, 0.2, 6]), LogNormal(1, 8))
    unseen = simulate(bursty, None, quantiles=[0.99999], max_tasks=10**7, replay=True)
    assert unseen.quantile_intervals[0.99999][1] == math.inf
    assert "Too few jobs were simulated to place p99.999" in unseen.warnings[-1]


def test_shares_against_exact_ones():
    tandem = simulate(Network.tandem(Exponential(2), [Exponential(1)] * 3), over=[0, 0.5, 6, 25])
    paced = simulate(ForkJoin(8, Deterministic(2), Exponential(1)), over=[0, 1, 5, 40])
    rate = 1 / solve_queue(Deterministic(2), Exponential(1)).mean
    for estimate, law in ((tandem, stats.gamma(3, scale=2).sf), (paced, lambda x: 1 - stats.expon.cdf(rate * x) ** 8)):
        for time, (low, high) in estimate.share_over_intervals.items():
            assert abs(estimate.share_over[time] - law(time)) <= high - low + 1e-9
            assert high - low < 0.2 * law(time) + 1e-9


@pytest.mark.parametrize("build", [lambda *laws: ForkJoin(3, *laws), lambda gap, law: Network.tandem(gap, [law])])
def test_a_job_that_takes_just_the_time_is_not_over_it(build):
    estimate = simulate(build(Exponential(1), Deterministic(0.3)), quantiles=[0.5], over=[0.2999, 0.3])
    assert estimate.share_over == pytest.approx({0.2999: 1, 0.3: 0.3}, abs=0.002)
    assert estimate.quantile_intervals[0.5] == pytest.approx((0.3, 0.3), rel=1e-4)


def test_a_heavy_tails_mean_gains_from_the_long_tasks_excess(monkeypatch):
    system = ForkJoin.from_moments(256, 0.7, 4, family="lognormal")
    with_excess = simulate(system, None, max_tasks=2 * 10**8)
    monkeypatch.setattr(Layout, "has_long_tasks", False)
    without = simulate(system, None, max_tasks=2 * 10**8)
    assert abs(with_excess.mean - without.mean) < 4 * without.stderr
    assert with_excess.stderr < without.stderr / 2


def test_a_power_tails_mean_holds_what_no_run_sees():
    # Most of this mean comes from tasks rarer than one in the whole run.
    system = ForkJoin(200, Deterministic(2), Pareto(1, 10))
    estimate = simulate(system, None, max_tasks=10**8)
    assert abs(estimate.mean - IndependentUpper().predict(system).mean) < 4 * estimate.stderr < 0.015 * estimate.mean


@given(systems(), st.sampled_from([10**6, 10**7]), st.floats(0, 30))
def test_any_tail_is_ordered_and_inside_its_intervals(system, tasks, time):
    estimate = simulate(system, None, quantiles=[0.01, 0.5, 0.99, 0.99999], over=[time], max_tasks=tasks)
    assert np.all(np.diff([0, *estimate.quantiles.values()]) >= 0)
    for level, (low, high) in estimate.quantile_intervals.items():
        assert 0 <= low <= estimate.quantiles[level] <= high
        assert math.isfinite(estimate.quantile_stderr[level])
    low, high = estimate.share_over_intervals[time]
    assert 0 <= low <= estimate.share_over[time] <= high <= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_short_run_keeps_a_quantile_at_the_hard_edge_where_jobs_seldom_overlap(seed):
    # Fewer than 7 gaps in 10,000 are shorter than the longest service, so p99.9 is that service.
    system = ForkJoin(1024, LogNormal(8.4, 0.21), Uniform(0.11, 1.89))
    found = simulate(system, None, seed, [0.999], max_tasks=2e7, smaller_k=[300, 645])
    for each in found.by_k.values():
        assert each.quantiles[0.999] == pytest.approx(1.89, rel=3e-4)


def test_a_median_that_nearly_every_job_reaches_is_placed_by_the_longest_service():
    # All but 7 jobs in 10,000 have a slow task, and none waits.
    system = ForkJoin(242, Gamma(46, 0.017), Mixture([0.97, 0.03], [Deterministic(1.8), Deterministic(9.2)]))
    found = simulate(system, None, 1, [0.5, 0.9, 0.99], max_tasks=2e7)
    assert found.quantile_intervals[0.5] == pytest.approx((9.2, 9.2), rel=1e-3)


def test_short_runs_do_not_overstate_the_far_tail_of_queues_that_move_together():
    # Eight runs see about 100 jobs past p99.99 in all, so their values are carried there.
    system = ForkJoin(16, Exponential(1.45), Gamma(1, 0.1))
    truth = simulate(system, None, 1, [0.9999], max_tasks=5e8).quantiles[0.9999]
    short = [simulate(system, None, seed, [0.9999], max_tasks=2e6).quantiles[0.9999] for seed in range(2, 10)]
    assert np.mean(short) == pytest.approx(truth, rel=0.012)
