"""The engine against exact results and an independent simulator. Agreement means within four standard errors."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from tail_cases import without_solver
from truth import LAWS, PAPER_LAWS, cases, pollaczek_khinchine, table, two_exponential_servers

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    InputError,
    LocalTraffic,
    Network,
    Pareto,
    Station,
    parse_system,
    read_system,
    solve_queue,
)
from forkcal.pipeline import simulate


def agrees(estimate, truth, truth_stderr=0.0):
    return abs(estimate.mean - truth) <= 4 * math.hypot(estimate.stderr, truth_stderr)


def test_a_case_that_can_be_checked_by_hand():
    stations = {
        "a": Station(Deterministic(1)),
        "b": Station(Deterministic(2), "a"),
        "c": Station(Deterministic(0.5), "a"),
        "d": Station(Deterministic(1), ["b", "c"]),
        "e": Station(Deterministic(1.5)),
    }
    estimate = simulate(Network(Deterministic(3), stations), quantiles=[0.5])
    assert (estimate.mean, estimate.quantiles[0.5], estimate.converged) == (pytest.approx(4), pytest.approx(4), True)
    by_name = estimate.stations.sort_index()
    assert by_name["critical_share"].tolist() == [1, 1, 0, 1, 0]
    assert by_name[["queue_wait", "join_wait", "exit_wait"]].T.to_numpy().tolist() == [
        [0] * 5,
        [0, 0, 0, 1.5, 0],
        [0, 0, 0, 0, 2.5],
    ]


@pytest.mark.parametrize("rho", [0.05, 0.5, 0.9, 0.97])
def test_two_exponential_servers(rho):
    estimate = simulate(ForkJoin.from_moments(2, rho), 0.003)
    assert agrees(estimate, two_exponential_servers(rho))
    assert estimate.converged
    assert estimate.interval[1] - estimate.mean <= 0.003 * estimate.mean


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_every_family_as_service_and_as_arrivals(law):
    assert agrees(simulate(ForkJoin(1, Exponential(1 / 0.7), law), 0.003), pollaczek_khinchine(0.7, law))
    arrival, service = law.scaled(1 / 0.7), LAWS[3]
    with without_solver():
        estimate = simulate(ForkJoin(1, arrival, service), 0.003, quantiles=[0.5, 0.99])
    queue = solve_queue(arrival, service)
    assert agrees(estimate, queue.mean)
    for level, value in estimate.quantiles.items():
        assert abs(value - queue.quantile(level)) < 4 * estimate.quantile_stderr[level] + 5e-4 * value


@pytest.mark.parametrize(
    "case", [*cases("forkjoin"), *cases("local_traffic"), *cases("network")], ids=lambda case: str(case["mean"])
)
def test_reference_cases(case):
    estimate = simulate(parse_system(case["system"]), 0.004, quantiles=[0.5, 0.95])
    assert agrees(estimate, case["mean"], case["stderr"])
    assert list(estimate.quantiles.values()) == pytest.approx([case["p50"], case["p95"]], rel=0.04)


@pytest.mark.parametrize(
    ("service", "rows"), list(table("varma_makowski_network").groupby("service")), ids=lambda value: str(value)[:13]
)
def test_the_seven_station_tables(service, rows):
    network = read_system("example:seven_station").with_service(PAPER_LAWS[service])
    for row in rows.itertuples():
        assert agrees(simulate(network.at_load(row.rho), 0.01), row.resimulated_mean, row.resimulated_stderr), row


def test_a_tandem_has_its_product_form():
    means = np.array([0.5, 0.9, 0.2, 0.7] * 5)
    estimate = simulate(Network.tandem(Exponential(1), list(map(Exponential, means))), 0.003)
    assert agrees(estimate, np.sum(means / (1 - means)))
    assert estimate.stations["queue_wait"].to_numpy() == pytest.approx(means**2 / (1 - means), rel=0.04)
    assert estimate.stations["utilisation"].to_numpy() == pytest.approx(means)
    equal = simulate(Network.tandem(Exponential(2), [Exponential(1)] * 3), 0.002, quantiles=[0.9])
    assert equal.quantiles[0.9] == pytest.approx(stats.gamma(3, scale=2).ppf(0.9), rel=0.005)


def test_unbalanced_local_traffic_with_its_own_service():
    system = ForkJoin(2, Exponential(4), Exponential(1), LocalTraffic([0.1, 0], Deterministic(3)))
    first = simulate(system, 0.003, smaller_k=[1]).by_k[1]
    assert agrees(first, 1 + (0.25 * 2 + 0.1 * 9) / (2 * (1 - 0.55)))


@pytest.mark.parametrize(
    ("system", "truth"),
    [
        (ForkJoin.from_moments(2, 0.5), two_exponential_servers(0.5)),
        (ForkJoin.from_moments(2, 0.9), two_exponential_servers(0.9)),
        (ForkJoin.from_moments(1, 0.5, 16), 9.5),
        (ForkJoin.from_moments(1, 0.9, 16), 77.5),
    ],
)
def test_intervals_cover_the_truth_as_often_as_they_claim(system, truth):
    intervals = np.array([simulate(system, 0.02, seed).interval for seed in range(200)])
    assert 0.91 <= np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])) <= 0.99


def test_one_run_gives_every_smaller_k():
    estimate = simulate(ForkJoin.from_moments(6, 0.6), smaller_k=range(1, 6), quantiles=[0.9])
    assert list(estimate.by_k) == [1, 2, 3, 4, 5, 6]
    assert agrees(estimate.by_k[1], 2.5)
    assert agrees(estimate.by_k[2], two_exponential_servers(0.6))
    assert estimate.by_k[1].quantiles[0.9] == pytest.approx(2.5 * math.log(10), rel=0.01)


def test_the_seed_alone_decides_the_result():
    def run(seed, workers):
        return simulate(ForkJoin.from_moments(8, 0.6, 2), 0.002, seed, [0.99], workers)

    assert run(1, 1) == run(1, 2) == run(1, 5) != run(2, 1)


def test_a_longer_run_allocates_no_more():
    peaks = []
    for tasks in (10**7, 10**7, 10**9):
        tracemalloc.start()
        estimate = simulate(ForkJoin.from_moments(4, 0.5), None, quantiles=[0.9], max_tasks=tasks)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert 0.99 * tasks < estimate.tasks <= tasks
    assert peaks[2] < 1.1 * peaks[1]


def test_it_says_when_the_budget_or_a_heavy_tail_spoils_the_interval():
    short = simulate(ForkJoin.from_moments(4, 0.5), 0.0001, max_tasks=10**6)
    cold = simulate(ForkJoin.from_moments(4, 0.99), max_tasks=10**6)
    heavy = simulate(ForkJoin(1, Exponential(2), Pareto(1, 2)), max_tasks=10**8)
    assert [each.converged for each in (short, cold, heavy)] == [False] * 3
    assert "budget ended at" in short.warnings[0]
    assert "before the warm-up" in cold.warnings[0]
    assert "heavy tail" in heavy.warnings[0]
    assert agrees(heavy, pollaczek_khinchine(0.5, Pareto(1, 2)))


def test_replay_keeps_the_recorded_order():
    # Three jobs arrive together, and leave 1, 2 and 3 later.
    system = ForkJoin(2, Empirical([0, 0, 6] * 5), Deterministic(1))
    assert simulate(system, 0.001, replay=True).mean == pytest.approx(2, rel=0.003)
    assert simulate(system).mean > 3


@pytest.mark.parametrize(
    "arguments",
    [
        {"quantile_precision": 0.01},
        {"quantile_precision": 2, "quantiles": [0.5]},
        {"over": [-1]},
        {"over": "soon"},
        {"precision": 0},
        {"seed": -1},
        {"workers": 0},
        {"max_tasks": 5},
        {"smaller_k": [9]},
        {"replay": True},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        simulate(ForkJoin.from_moments(4, 0.5), **arguments)
