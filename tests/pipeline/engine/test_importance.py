"""Importance sampling of far tails, against exact results and plain counts, within four standard errors."""

import numpy as np
import pytest
from tail_cases import coverage, without_solver

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    LogNormal,
    Mixture,
    TwoMoment,
    Uniform,
)
from forkcal.pipeline import simulate
from forkcal.pipeline.engine import importance
from forkcal.pipeline.engine.tails.tilting import tilt_of

NEARLY_CONSTANT = ForkJoin(12, TwoMoment(2.5, 4), Uniform(0.75, 1.25))


@pytest.fixture
def sampled(monkeypatch):
    """The tasks that each call of the sampler took."""
    taken, advance = [], importance.ImportanceSampler.advance

    def counted(*arguments):
        taken.append(advance(*arguments))
        return taken[-1]

    monkeypatch.setattr(importance.ImportanceSampler, "advance", counted)
    return taken


def test_the_tilt_of_an_exponential_queue_swaps_its_rates():
    tilt = tilt_of(Exponential(4), Exponential(3))
    assert tilt.root == pytest.approx(1 / 3 - 1 / 4, rel=1e-3)
    assert (tilt.gaps.mean, tilt.services.mean) == pytest.approx((3, 4), rel=1e-3)
    assert tilt.bound(np.array(60.0)) == pytest.approx(4 / 3 * np.exp(-5), rel=0.01)


def test_a_queue_that_never_waits_has_no_tilt():
    assert tilt_of(Uniform(2, 3), Uniform(0, 2)) is None


def test_there_is_no_tilt_whose_table_would_lose_a_long_tail():
    """Under bursts and near full load Lundberg's bound is close even for a heavy tail, so that alone cannot tell."""
    service = Mixture([0.8814, 0.1186], [LogNormal(1, 0.4838), LogNormal(8.313, 1.473)])
    arrival = Gamma(service.mean / 0.95, 7.63)
    assert tilt_of(arrival, service) is None and tilt_of(arrival, TwoMoment(service.mean, service.scv))


@pytest.mark.parametrize(
    "system",
    [
        NEARLY_CONSTANT,
        ForkJoin(8, Exponential(10), Uniform(0.5, 1.5)),
        ForkJoin(4, Gamma(3, 2), Empirical([1, 1.13, 2.71])),
    ],
    ids=["bursty", "light", "lumpy"],
)
def test_it_agrees_with_plain_counts_for_every_k(system, sampled):
    levels = (0.99, 0.999, 0.9999)
    found = simulate(system, None, 1, levels, max_tasks=10**7, smaller_k=[2])
    assert sum(sampled) > 10**6 and 0.99 * 10**7 < found.tasks <= 10**7
    with without_solver():
        counted = simulate(system, None, 2, levels, max_tasks=2 * 10**8, smaller_k=[2])
    for k, each in found.by_k.items():
        for level in levels:
            stderr = np.hypot(each.quantile_stderr[level], counted.by_k[k].quantile_stderr[level])
            assert abs(each.quantiles[level] - counted.by_k[k].quantiles[level]) <= 4 * stderr, (k, level)


def test_its_intervals_cover_and_are_far_narrower_than_a_plain_runs(monkeypatch):
    truth = simulate(NEARLY_CONSTANT, None, 1000, [0.9999], max_tasks=2 * 10**8).quantiles[0.9999]
    estimates = [simulate(NEARLY_CONSTANT, None, seed, [0.9999], max_tasks=2 * 10**6) for seed in range(60)]
    assert coverage(estimates, [truth])[0] >= 0.88
    monkeypatch.setattr(importance, "FAR_SHARE", 0)
    plain = simulate(NEARLY_CONSTANT, None, 1, [0.9999], max_tasks=2 * 10**6)
    assert plain.quantile_stderr[0.9999] > 8 * max(each.quantile_stderr[0.9999] for each in estimates)


def test_a_rare_share_is_placed_and_threads_change_nothing(sampled):
    time = simulate(NEARLY_CONSTANT, None, quantiles=[1 - 1e-7], max_tasks=10**7).quantiles[1 - 1e-7]
    one, two = (simulate(NEARLY_CONSTANT, None, 2, workers=each, over=[time], max_tasks=10**7) for each in (1, 2))
    low, high = one.share_over_intervals[time]
    assert one == two and all(sampled) and 0.8e-7 < low < high < 1.25e-7


@pytest.mark.parametrize(
    ("system", "level"),
    [
        (NEARLY_CONSTANT, 0.99),
        (ForkJoin(16, Exponential(2), LogNormal(1, 8)), 0.9999),
        (ForkJoin(16, Deterministic(2), Exponential(1)), 0.9999),
        (ForkJoin(16, Exponential(2), Exponential(1), slowdown=[1.5]), 0.9999),
    ],
    ids=["near", "heavy", "independent", "unequal"],
)
def test_it_stays_out_where_it_is_of_no_use_or_does_not_hold(system, level, sampled):
    assert simulate(system, None, quantiles=[level], max_tasks=10**6).quantiles and not sampled
