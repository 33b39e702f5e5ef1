import math

import pytest

from forkcal.models import Deterministic, Exponential, Gamma, Network, read_system
from forkcal.models.queueing import limits
from forkcal.pipeline import simulate, solve_brownian
from forkcal.pipeline.engine.light_traffic import light_traffic

ONE, STAND_IN = Exponential(1), read_system("example:seven_station")


@pytest.mark.parametrize(
    ("network", "constant"),
    [
        (Network.parallel(Exponential(2), [ONE] * 2), 11 / 8),
        (Network.parallel(Deterministic(1.1), [ONE] * 3), 11 / 6),
        (Network.parallel(Deterministic(2), [Gamma(1, 3)] * 16), limits.harmonic(16)),
        (Network.tandem(Exponential(1.01), [ONE] * 2), 2),
        (Network.tandem(Exponential(2), [ONE] * 12), 12),
        (STAND_IN.with_service(Deterministic(1)), 1),
    ],
)
def test_the_brownian_solver_meets_the_exact_limits(network, constant):
    kingman = network.rho * (network.scv + network.arrival_scv) / (2 * (1 - network.rho))
    assert solve_brownian(network).mean / kingman == pytest.approx(constant, rel=0.01)


def test_unequal_stations_in_tandem_have_product_form_workloads():
    means = [0.6, 1, 0.8]
    solution = solve_brownian(Network.tandem(Exponential(1.25), list(map(Exponential, means))))
    assert list(solution.workloads.values()) == pytest.approx([mean**2 / (1.25 - mean) for mean in means], rel=0.015)


def test_one_stations_workload_is_exponential():
    solution = solve_brownian(Network.tandem(Exponential(2), [ONE]), quantiles=[0.99])
    assert solution.quantiles[0.99] == pytest.approx(math.log(100), rel=0.015)


def test_light_traffic_matches_the_parallel_formulas_and_the_paper():
    found = light_traffic(Network.parallel(Exponential(9), [Exponential(2)] * 5), 2e7, 1, [0.5])
    assert abs(found.mean - 2 * limits.harmonic(5)) < 4 * found.stderr
    assert abs(found.derivative - 4 * limits.exponential_derivative(5)) < 4 * found.derivative_stderr
    assert light_traffic(STAND_IN, 1e7, 1, []).mean == pytest.approx(5.05, rel=0.01)


def test_nguyens_buffers_hold_what_littles_law_says():
    """Her Figure 5. A part waits at the join from its own station's end, an M/M/1 queue's, to the job's."""
    network = read_system("example:assembly")
    found, response = solve_brownian(network, relaxations=100_000).buffers, simulate(network, 0.01).mean
    assert [found[None, "left"], found[None, "right"]] == pytest.approx([9, 9], rel=0.02)
    assert [found["left", "join"], found["right", "join"]] == pytest.approx([0.9 * (response - 10)] * 2, rel=0.04)


def test_unequal_stations_in_tandem_have_product_form_buffers():
    found = solve_brownian(Network.tandem(Exponential(1.25), [Exponential(0.75), ONE]), relaxations=100_000).buffers
    assert found == pytest.approx({(None, "s1"): 1.5, ("s1", "s2"): 4}, rel=0.025)
