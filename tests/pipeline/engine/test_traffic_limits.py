import math

import pytest

from forkcal.models import Exponential, ForkJoin, Network, read_system
from forkcal.pipeline import solve_brownian, traffic_limits


def test_a_tandems_limits_are_those_of_its_own_queues():
    found = traffic_limits(Network.tandem(Exponential(4), [Exponential(2)] * 3))
    assert (found.light, found.derivative, found.brownian) == pytest.approx((6, 6, 6), rel=0.02)
    assert found.heavy == pytest.approx(6, rel=0.02)
    uneven = traffic_limits(Network.tandem(Exponential(4), [Exponential(2), Exponential(1)]))
    assert (uneven.heavy, uneven.brownian) == (None, pytest.approx(2, rel=0.02))


def test_the_brownian_limit_of_many_servers_lies_above_the_conjecture():
    found = traffic_limits(ForkJoin.from_moments(128, 0.5))
    assert (found.heavy, found.brownian) == pytest.approx((3.20, 3.80), rel=0.015)


def test_the_buffers_quantiles_stand_beside_the_simulated_ones():
    found = solve_brownian(read_system("example:assembly"), quantiles=[0.5, 0.95], relaxations=50_000)
    for level in 0.5, 0.95:
        # The first stations are M/M/1 queues at a load of 0.9, whose Brownian law is exponential.
        assert found.buffer_quantiles[None, "left"][level] == pytest.approx(-9 * math.log(1 - level), rel=0.06)
        assert found.simulated_buffer_quantiles[None, "left"][level] == pytest.approx(
            math.log(1 - level, 0.9) - 0.5, abs=1.2
        )
        assert found.buffer_quantiles["left", "join"][level] == pytest.approx(
            found.simulated_buffer_quantiles["left", "join"][level], rel=0.12
        )
