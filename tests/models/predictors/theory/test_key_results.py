"""What the predictors say of systems that have the system options."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import KEYS, LAWS, PLAIN, pollaczek_khinchine

from forkcal.models import (
    Deterministic,
    Exponential,
    ForkJoin,
    InputError,
    Joint,
    LocalTraffic,
    Network,
    NotCoveredError,
    Station,
    Uniform,
    Weibull,
    parse_system,
)


@pytest.mark.parametrize("name", sorted(KEYS.keys() - {"cancel"}))
@pytest.mark.parametrize("k", [4, 2])
def test_no_predictor_answers_as_though_a_key_were_absent(shipped, name, k):
    system = parse_system(PLAIN | {"k": k, name: 1 if name == "wait_for" else KEYS[name]})
    table = shipped.compare(system).set_index("predictor")
    answering = set(table.index[table["applies"] & (table["kind"] == "approximation")])
    assert answering == ({"kemper_mandjes_published"} if (name, k) == ("slowdown", 2) else set())
    assert table.loc["surrogate", "note"] == f"it does not model {name}"


def test_the_published_figures_for_erlang_c_and_for_redundancy(shipped):
    threads = shipped.predict(ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency=8))
    copies = ForkJoin(2, Exponential(1 / 6), Exponential(1), wait_for=1, cancel=True, pool=10)
    assert (threads.mean, shipped.predict(copies).mean) == pytest.approx((1.28603, 0.92057), abs=5e-6)
    with pytest.raises(InputError, match=r"unstable .* just under 10 jobs"):
        shipped.predict(copies.at_load(2.01))


@pytest.mark.parametrize("k", [2, 30, 5000])
def test_the_first_reply_with_cancel_is_a_queue_on_the_least_service(shipped, k):
    law = Weibull(1, 0.5)
    least = law.scaled(k ** (-1 / law.pieces[0][1].shape))
    found = shipped.predict(ForkJoin(k, Exponential(least.mean / 0.9), law, wait_for=1, cancel=True))
    assert found.interval[0] < pollaczek_khinchine(0.9, least) < found.interval[1] < 1.002 * found.mean


@pytest.mark.parametrize(("k", "n"), [(3, 1), (16, 14), (2000, 1000), (2000, 2000)])
def test_unlimited_servers_give_an_order_statistic(shipped, k, n):
    found = shipped.predict(
        ForkJoin(k, Exponential(1), Uniform(0, 1), concurrency="unlimited", wait_for=n), [0.1, 0.99]
    )
    assert found.mean == pytest.approx(n / (k + 1), rel=2e-5)
    assert list(found.quantiles.values()) == pytest.approx(stats.beta(n, k + 1 - n).ppf([0.1, 0.99]), rel=1e-3)
    system = ForkJoin(k, Exponential(1), Exponential(1), LocalTraffic(9), concurrency="unlimited", wait_for=n)
    assert shipped.predict(system).mean == pytest.approx(np.sum(1 / np.arange(k - n + 1, k + 1)), rel=2e-5)


@given(st.sampled_from(LAWS), st.floats(0.001, 0.999), st.integers(2, 6))
def test_the_order_statistics_of_correlated_tasks_add_up_to_their_sum(shipped, law, correlation, k):
    system = ForkJoin(k, Exponential(1), law, concurrency="unlimited", correlation=correlation)
    means = [shipped.predict(dataclasses.replace(system, wait_for=n)).mean for n in range(1, k + 1)]
    assert means == sorted(means)
    assert sum(means) == pytest.approx(k * law.mean, rel=2e-5)


def test_bounds_apply_only_where_they_hold(shipped):
    def bounds(system):
        table = shipped.compare(system)
        return set(table["predictor"][table["applies"]])

    assert bounds(parse_system(PLAIN | {"slowdown": [1.3]})) == {
        "independent_upper",
        "deterministic_lower",
        "trivial_upper",
        "trivial_lower",
    }
    assert bounds(parse_system(PLAIN | {"correlation": 0.5})) == {"independent_upper", "trivial_upper", "trivial_lower"}
    assert bounds(parse_system(PLAIN | {"wait_for": 2, "cancel": True})) == {"independent_upper", "trivial_upper"}
    assert bounds(parse_system(PLAIN | {"wait_for": 2, "cancel": True, "rho": 1.1})) == set()
    assert bounds(ForkJoin(2, Exponential(9), Joint([[1, 2], [2, 1]]))) == {"trivial_upper", "trivial_lower"}
    with pytest.raises(NotCoveredError, match="with_simulation"):
        shipped.predict(Network(Deterministic(2), {"a": Station(Exponential(1), (), 2), "b": Station(Exponential(1))}))
