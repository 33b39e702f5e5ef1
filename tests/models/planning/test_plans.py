import dataclasses

import numpy as np
import pytest

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    InputError,
    LogNormal,
    best_split,
    max_fan_out,
    max_rate,
    read_system,
)
from forkcal.models.distributions.families import Shifted
from forkcal.pipeline import simulate

SYSTEM = ForkJoin(16, Exponential(10), LogNormal(5, 1))


def test_the_rate_for_one_exponential_server_is_the_textbook_one():
    plan = max_rate(ForkJoin(1, Exponential(9), Exponential(1)), target=4)
    assert plan.feasible
    assert plan.rate == pytest.approx(0.75, rel=1e-4)


@pytest.mark.parametrize(
    ("system", "target", "level"),
    [(SYSTEM, 60, None), (SYSTEM, 120, 0.99), (read_system("example:seven_station"), 20, 0.9)],
)
def test_simulation_at_the_answer_meets_the_target_within_the_stated_error(system, target, level):
    plan = max_rate(system, target, level)
    estimate = simulate(plan.system, 0.002, quantiles=[level or 0.5])
    value, stderr = (
        (estimate.quantiles[level], estimate.quantile_stderr[level]) if level else (estimate.mean, estimate.stderr)
    )
    assert 0.999 * target < plan.value <= target
    assert plan.interval[0] - 3 * stderr <= value <= plan.interval[1] + 3 * stderr


def test_the_fan_out_is_the_last_that_meets_the_target(shipped):
    k = max_fan_out(SYSTEM, 50).system.k
    at, past = (shipped.predict(dataclasses.replace(SYSTEM, k=each)).mean for each in (k, k + 1))
    assert at <= 50 < past


def test_the_best_split_beats_its_neighbours_and_the_extremes(shipped):
    work = LogNormal(100, 1)
    plan = best_split(Exponential(20), work, overhead=2)
    for k in {6, plan.system.k // 2, plan.system.k - 1, min(plan.system.k + 1, 1024), 1024}:
        assert plan.value <= shipped.predict(ForkJoin(k, Exponential(20), Shifted(work.scaled(1 / k), 2))).mean
    estimate = simulate(plan.system, 0.002)
    assert plan.value == pytest.approx(estimate.mean, rel=0.01)


def test_an_impossible_target_gets_the_best_achievable():
    plan = max_rate(ForkJoin(2, Exponential(9), Exponential(1)), target=1)
    assert (plan.feasible, plan.value) == (False, pytest.approx(1.5, rel=1e-3))
    assert (max_fan_out(SYSTEM, 1).feasible, max_fan_out(SYSTEM, 1).system.k) == (False, 1)
    with pytest.raises(InputError, match="No K"):
        best_split(Exponential(1), Deterministic(5), overhead=1)


def test_the_sampling_interval_narrows_with_more_data_and_leaves_the_models_alone(shipped):
    widths = []
    for count in (200, 20_000):
        law = Empirical(np.random.default_rng(count).gamma(2, size=count))
        system = ForkJoin(8, Exponential(law.mean / 0.6), law)
        found = shipped.predict(system, [0.9], bootstrap=60)
        assert found.model_interval == shipped.predict(system, bootstrap=0).interval
        assert found.sampling_interval[0] < found.mean < found.sampling_interval[1]
        widths.append(np.ptp(found.quantile_sampling_intervals[0.9]))
    assert 5 < widths[0] / widths[1] < 20


def test_a_target_within_the_noise_of_the_floor_is_not_called_impossible():
    system = ForkJoin(8, Exponential(100), Empirical(np.random.default_rng(1).lognormal(1.5, 0.9, 800)))
    floor = max_rate(system, 1, 0.99)
    near = max_rate(system, 0.95 * floor.value, 0.99)
    assert (floor.feasible, near.feasible) == (False, None)
    assert any("within the noise of the floor" in warning for warning in near.warnings)
