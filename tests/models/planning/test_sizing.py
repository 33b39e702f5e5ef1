"""Plans for replicas, pools, clients and hedges, against exact results."""

import dataclasses
import math

import pytest
from event_systems import served

from forkcal.models import (
    Clients,
    Deterministic,
    Exponential,
    ForkJoin,
    Gamma,
    InputError,
    best_hedge,
    max_clients,
    max_rate,
    min_pool,
    min_replicas,
)
from forkcal.pipeline import simulate, with_simulation


@pytest.fixture(scope="module")
def engine():
    return with_simulation(precision=0.02, workers=1)


def test_the_fewest_replicas_and_the_smallest_pool(engine):
    # An M/M/1 queue at 6 / n has the mean n / (n − 6), and Erlang's formula gives 1.286 for eight servers.
    assert min_replicas(served(1, 6, replicas=50), 2.1, calibration=engine).answer == 12
    assert min_pool(served(1, 6.4, pool=50, balance="shared_queue"), 1.3, calibration=engine).answer == 8
    paced = ForkJoin(40, Deterministic(100), Deterministic(1), balance="shared_queue")
    assert min_pool(paced, 3.5, 0.95, engine).answer == 14


def test_many_clients_are_found_by_simulation_as_by_theory(engine, shipped):
    system = ForkJoin(1, Clients(1, Exponential(100)), Exponential(1))
    exact = max_clients(system, 3, calibration=shipped)
    found = max_clients(dataclasses.replace(system, timeout=1e6, cancel=True), 3, calibration=engine)
    assert (exact.prediction.kind, found.prediction.kind) == ("exact", "simulation")
    assert found.answer_interval[0] - 1 <= exact.answer <= found.answer_interval[1] + 1 < exact.answer + 6
    assert exact.rate == exact.load == pytest.approx(exact.answer / (100 + exact.value))


@pytest.mark.parametrize(("quantile", "allowed"), [(0.9, 0.1), (None, 0.01)])
def test_a_job_that_timed_out_never_meets_the_target(shipped, quantile, allowed):
    plan = max_rate(served(1, 1, timeout=8, cancel=True), 100, quantile, shipped)
    assert plan.prediction.timed_out == pytest.approx(allowed, rel=1e-3)


def test_with_cancel_a_rate_past_the_capacity_can_meet_it(shipped):
    plan = max_rate(served(1, 1, timeout=8, cancel=True), 100, 0.3, shipped)
    assert plan.answer == pytest.approx(1 / 0.3, rel=0.01)


def test_a_timeout_that_too_many_reach_makes_a_plan_infeasible(shipped):
    plan = max_rate(served(1, 1, timeout=2, cancel=True), 5, 0.99, shipped)
    assert (plan.feasible, plan.value) == (False, 2) and "time out" in plan.warnings[0]


def test_the_rate_under_contention(shipped):
    plan = max_rate(served(1, 1, concurrency="unlimited", contention=0.1), 2, calibration=shipped)
    assert plan.answer == pytest.approx(5, rel=1e-3)


def test_the_best_hedge_beats_its_neighbours_and_no_hedge(engine):
    system = ForkJoin(4, Exponential(1.5), Gamma(1, 4), replicas=2)
    plan = best_hedge(system, quantile=0.9, calibration=engine)
    assert plan.value < 0.8 * plan.unhedged.value and 0 < plan.prediction.hedged <= 1
    assert plan.answer_interval[0] <= plan.answer == plan.system.hedge_after <= plan.answer_interval[1]
    for delay in plan.answer / 4, 3 * plan.answer + 1:
        other = simulate(dataclasses.replace(system, hedge_after=delay), 0.01, quantiles=[0.9])
        assert other.quantiles[0.9] > 0.97 * plan.value


def test_a_distant_timeout_or_target_does_not_sway_the_best_hedge(engine):
    system = ForkJoin(2, Exponential(3), Gamma(1, 2), replicas=2, cancel=True)
    plain = best_hedge(system, quantile=0.9, calibration=engine)
    bounded = best_hedge(dataclasses.replace(system, timeout=30), 25, 0.9, engine)
    assert bounded.feasible and bounded.value == pytest.approx(plain.value, rel=0.03)
    assert bounded.answer_interval[1] < 0.5 * plain.value


def test_a_rate_that_the_target_sets_is_not_blamed_on_a_collapse():
    system = ForkJoin(2, Exponential(3), Gamma(1, 2), replicas=2, hedge_after=3, timeout=50, cancel=True)
    for target in 3, 3.5, 4:
        plan = max_rate(system, target, calibration=with_simulation(workers=1))
        assert plan.value == pytest.approx(target, rel=0.05) and not plan.warnings


def test_a_hedge_that_cannot_help_is_said_not_to(forkcal):
    ran = forkcal("plan --k 4 --scv 0 --rho 0.1 --replicas 2 --concurrency unlimited --find hedge-after")
    assert "does not help" in ran.err and "never" in ran.out
    assert (
        best_hedge(ForkJoin(1, Exponential(1), Deterministic(1), replicas=2, concurrency="unlimited")).answer
        == math.inf
    )


@pytest.mark.parametrize(
    ("plan", "system", "words"),
    [
        (max_rate, ForkJoin(1, Clients(2), Exponential(1)), "most clients"),
        (max_clients, served(1, 0.5), "give it Clients"),
        (min_replicas, served(1, 0.5, pool=2), "smallest pool"),
        (min_pool, served(1, 0.5, replicas=2), "fewest replicas"),
        (best_hedge, served(1, 0.5), "somewhere to send"),
    ],
)
def test_a_plan_for_the_wrong_system_names_the_right_one(plan, system, words):
    with pytest.raises(InputError, match=words):
        plan(system, 5)


def test_the_command_sizes_a_system_that_is_overloaded_as_given(forkcal):
    found = forkcal("plan --k 1 --family exponential --rate 6 --find replicas --target 2.1 --json").json
    assert (found["answer"], found["replicas"], found["rho"]) == (12, 12, pytest.approx(0.5))
