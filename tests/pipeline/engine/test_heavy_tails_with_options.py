"""A heavy tail under options that change no queue. The truth is the plain system, which the solver knows."""

import dataclasses

import pytest

from forkcal.models import Exponential, ForkJoin, Pareto, parse_system
from forkcal.pipeline import simulate

PLAIN = ForkJoin(4, Exponential(10), Pareto(5, 4))


def capped_mean(timeout):
    """Of one M/G/1 queue, by Pollaczek and Khinchine less Pakes's asymptote past the timeout."""
    shape = 1 + 1.25**0.5
    least = 5 * (shape - 1) / shape
    excess = least**shape * timeout ** (1 - shape) / (shape - 1)
    return 5 + 0.1 * 125 / (2 * 0.5) - excess - excess * timeout / (shape - 2) / 5


@pytest.mark.parametrize("seed", [1, 4, 5])
@pytest.mark.parametrize("option", [{"timeout": 3000}, {"contention": 1e-9}], ids=str)
def test_tasks_that_a_run_never_meets_do_not_move_its_quantiles(option, seed):
    truth = simulate(PLAIN, None, quantiles=[0.99], max_tasks=10**7).quantiles[0.99]
    found = simulate(dataclasses.replace(PLAIN, **option), None, seed, [0.99], max_tasks=10**7)
    assert abs(found.quantiles[0.99] - truth) < 3 * found.quantile_stderr[0.99] < 0.7 * truth


@pytest.mark.parametrize("timeout", [3000, 3.6e9])
def test_a_timeout_cuts_its_part_off_the_mean(timeout):
    found = simulate(dataclasses.replace(PLAIN, k=1, timeout=timeout), None, max_tasks=2 * 10**7)
    assert abs(found.mean - capped_mean(timeout)) < 3 * found.stderr < 0.3 * found.mean


def test_a_far_timeout_on_a_call_does_not_hide_the_tail():
    queue = {"concurrency": 1, "steps": [{"work": PLAIN.service.to_mapping()}]}
    servers = {"client": {"steps": [{"call": "queue", "timeout": 3.6e9}]}, "queue": queue}
    graph = parse_system({"arrival": PLAIN.arrival.to_mapping(), "entry": "client", "servers": servers})
    found = simulate(graph, None, max_tasks=10**6)
    assert abs(found.mean - capped_mean(3.6e9)) < 2 * found.stderr
    assert any("heavy tail" in warning for warning in found.warnings)


def test_a_timeout_that_no_run_would_meet_leaves_the_solver_its_help():
    plain, found = (simulate(each, quantiles=[0.99]) for each in (PLAIN, dataclasses.replace(PLAIN, timeout=3.6e9)))
    assert found.converged
    assert found.quantiles[0.99] == pytest.approx(plain.quantiles[0.99], rel=0.003)
    assert plain.mean - found.mean == pytest.approx(4 * (17.5 - capped_mean(3.6e9)), abs=4 * found.stderr)
    assert 0 < found.timed_out_interval[0] < found.timed_out_interval[1] < 1e-9


def test_controls_that_know_the_backlog_place_a_busy_queue_in_few_tasks():
    found = simulate(ForkJoin(1, Exponential(1.25), Exponential(1), timeout=1e7), None, max_tasks=4 * 10**6)
    assert abs(found.mean - 5) < 4 * found.stderr < 4 * 0.002 * 5
