import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, optimize
from truth import LAWS, pollaczek_khinchine

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    InputError,
    LogNormal,
    TwoMoment,
    Uniform,
    Weibull,
    solve_queue,
)
from forkcal.models.queueing import ladder, single_queue
from forkcal.models.queueing.tails import tabulate

LOADS = (0.01, 0.3, 0.8, 0.99)
HARD = [TwoMoment(1, 0.01), TwoMoment(1, 256), LogNormal(1, 16), Weibull(1, 16)]


@pytest.mark.parametrize("service", LAWS + HARD, ids=repr)
@pytest.mark.parametrize("rho", LOADS)
def test_poisson_arrivals_give_pollaczek_khinchine(rho, service):
    exact, queue = pollaczek_khinchine(rho, service), solve_queue(Exponential(1 / rho), service)
    assert (queue.mean, queue.warnings) == (pytest.approx(exact, rel=1e-9), ())
    # The general method, which knows nothing of Poisson arrivals, and the law that it leads to.
    general = ladder.factorised(Exponential(1 / rho), service)
    assert 1 + general.mean_wait == pytest.approx(exact, rel=2e-4)
    response = single_queue.response_of(general, service)[0]
    assert response.mean == pytest.approx(exact, rel=2e-4)
    assert response.mean_of_max(256) == pytest.approx(queue.response.mean_of_max(256), rel=2e-3)


def root_mean(arrival):
    """GI/M/1 by quadrature, over the logarithm of time."""

    def miss(free):
        def integrand(u):
            return math.exp(u - free * math.exp(u)) * float(arrival.survival(math.exp(u)))

        edges = math.log(arrival.mean) + np.array([-40, -10, -2, -0.3, 0, 0.3, 2, 6, 20])
        return integrate.quad(integrand, edges[0], edges[-1], points=edges[1:-1], epsabs=1e-12, limit=200)[0] - 1

    return 1.0 if miss(1) > -1e-9 else 1 / optimize.brentq(miss, 1e-7, 1, rtol=1e-8)


@pytest.mark.parametrize("shape", [Deterministic(1), Gamma(1, 0.3), TwoMoment(1, 4), *HARD], ids=repr)
@pytest.mark.parametrize("rho", LOADS)
def test_exponential_service_gives_the_root(rho, shape):
    arrival = shape.scaled(1 / rho)
    exact, queue = root_mean(arrival), solve_queue(arrival, Exponential(1))
    assert queue.mean == pytest.approx(exact, rel=2e-4)
    assert 1 + ladder.factorised(arrival, Exponential(1)).mean_wait == pytest.approx(exact, rel=2e-4)
    assert queue.quantile(0.999) == pytest.approx(exact * math.log(1000), rel=1e-3)


def test_a_walk_on_the_integers_matches_its_closed_form():
    # Steps of +1 and −1, with chances 1/4 and 3/4, make the wait geometric with ratio 1/3.
    queue = solve_queue(Deterministic(2), Empirical([1, 1, 1, 3]))
    assert queue.mean_wait == pytest.approx(0.5, rel=3e-4)
    assert queue.survival(3.5) == pytest.approx(0.75 / 27 + 0.25 / 3, rel=2e-3)


def test_no_task_waits_when_every_gap_outlasts_every_service():
    queue = solve_queue(Uniform(2, 9), Uniform(0, 2))
    assert (queue.mean, queue.wait_probability, queue.quantile(0.9)) == pytest.approx((1, 0, 1.8))


@given(st.sampled_from([*LAWS, TwoMoment(1, 0.01)]), st.sampled_from(LAWS), st.floats(0.001, 0.97))
@example(TwoMoment(1, 0.008), Deterministic(1), 0.76)
@example(TwoMoment(1, 0.16), Deterministic(1), 0.004)
def test_any_pair_lies_between_the_first_step_and_kingmans_bound(shape, service, rho):
    arrival = shape.scaled(1 / rho)
    queue, x = solve_queue(arrival, service), tabulate(service)
    first_step = (x.survival * (1 - arrival.survival(x.x))) @ x.weights
    kingman = (service.scv + arrival.scv / rho**2) / (2 * (1 / rho - 1))
    assert first_step - 2e-3 <= queue.mean_wait <= kingman + 1e-6
    assert queue.warnings == ()


def test_it_says_when_it_falls_short(monkeypatch):
    monkeypatch.setattr(ladder, "MOST_CELLS", ladder.FIRST_CELLS)
    assert "reached only" in solve_queue(Gamma(1.0002, 0.31), LogNormal(1, 3)).warnings[0]


def test_an_overloaded_queue_is_refused():
    with pytest.raises(InputError, match="rho"):
        solve_queue(Exponential(1), Exponential(1))
