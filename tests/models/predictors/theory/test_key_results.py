"""The system keys: reading them, and what predictors say of systems that have them."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import LAWS, pollaczek_khinchine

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
    read_system,
)

PLAIN = {"k": 4, "arrival": {"family": "exponential", "mean": 2}, "service": {"family": "exponential", "mean": 1}}
KEYS = {"concurrency": 8, "wait_for": 3, "cancel": True, "correlation": 0.6, "slowdown": [1.3], "pool": 6}


def test_rho_is_the_busiest_servers_load_as_if_nothing_were_cancelled():
    system = parse_system(PLAIN | KEYS | {"local": {"rate": 0.4}})
    assert system.rho == pytest.approx((0.5 * 4 / 6 + 0.4) * 1.3 / 8)
    assert parse_system(PLAIN | KEYS | {"rho": 1.2}).rho == pytest.approx(1.2)
    assert ForkJoin(2, Exponential(4), Joint([[1, 2], [1, 4]])).rho == pytest.approx(0.75)


@given(st.sets(st.sampled_from(sorted(KEYS))), st.floats(0.01, 0.99))
def test_any_keys_survive_a_mapping_a_pickle_and_a_change_of_load(names, rho):
    system = parse_system(PLAIN | {name: KEYS[name] for name in names})
    assert parse_system(system.to_mapping()) == system == pickle.loads(pickle.dumps(system))
    assert system.at_load(rho).rho == pytest.approx(rho)
    assert system.at_load(rho).extras == system.extras


def test_counts_that_were_left_out_follow_k():
    assert dataclasses.replace(ForkJoin.from_moments(4, 0.5), k=9) == ForkJoin.from_moments(9, 0.5)
    assert ForkJoin.from_moments(4, 0.5).to_mapping().keys() == {"k", "arrival", "service"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wait_for": 5}, "wait_for must be at most k = 4"),
        ({"pool": 3}, "pool must be at least k = 4"),
        ({"correlation": 1.2}, "correlation must be a number at least 0 and at most 1"),
        ({"slowdown": [2, 1, 1, 1, 1]}, "5 factors, but there are only 4 servers"),
        ({"concurrency": 0}, "or unlimited"),
        ({"cancel": "perhaps"}, "true or false"),
        ({"service": {"family": "joint", "rows": [[1, 1, 1]]}}, "must hold k = 4 times, not 3"),
        ({"service": {"family": "joint", "rows": [[1] * 4, [1] * 3]}}, "row 2 has 3"),
        ({"service": {"family": "joint", "rows": [[1] * 4]}, "correlation": 0.5}, "not both"),
        ({"arrival": {"family": "joint", "rows": [[1]]}}, "arrival cannot be a joint law"),
        ({"servers": 4}, "use k for .* pool for .* or concurrency"),
        ({"Threads": 4}, "use concurrency"),
        ({"workers": 4}, "use concurrency"),
        ({"quorum": 2}, "use wait_for"),
        ({"slowdown": [2.5]}, r"highest rate that it can take is just under 0\.4 jobs"),
        ({"rho": 1, "concurrency": 3}, "just under 3 jobs"),
        ({"wait_for": 1, "cancel": True, "local": {"rate": 0.75}}, r"with local traffic .* just under 0\.25 jobs"),
    ],
)
def test_bad_keys_get_one_sentence(change, words):
    with pytest.raises(InputError, match=words) as error:
        parse_system(PLAIN | change)
    assert ". " not in str(error.value)


def test_a_station_has_concurrency_and_a_network_has_no_other_key():
    station = {"service": {"family": "exponential", "mean": "30ms"}, "concurrency": 4}
    mapping = {"arrival": {"family": "exponential", "rate": "100/s"}, "stations": {"a": station}}
    assert parse_system(parse_system(mapping).to_mapping()).rho == pytest.approx(0.75)
    with pytest.raises(InputError, match=r"just under 66\.67/s"):
        parse_system(mapping | {"stations": {"a": station | {"concurrency": 2}}})
    with pytest.raises(InputError, match="under each station"):
        parse_system(mapping | {"concurrency": 2})
    with pytest.raises(InputError, match="no key threads in station 'a'; use concurrency"):
        parse_system(mapping | {"stations": {"a": station | {"threads": 2}}})


def test_a_joint_law_is_read_from_a_file_with_a_column_for_each_server(tmp_path):
    lines = [f"{job};q{job};{1 + job % 3},5;{2 - job % 2}" for job in range(10)]
    (tmp_path / "rows.csv").write_text("\n".join(["job;query;a;b", *lines, "10;q;;4"]))
    text = "rho: 0.5\narrival: {family: exponential}\nservice: {family: joint, file: rows.csv, unit: ms%s}"
    (tmp_path / "system.yaml").write_text(text % ", column: [a, b]")
    with pytest.warns(UserWarning, match="without a time in every column: row 12"):
        system = read_system(tmp_path / "system.yaml")
    assert (system.k, system.unit, system.service.rows[:2].tolist()) == (2, "ms", [[1.5, 2], [2.5, 1]])
    (tmp_path / "system.yaml").write_text(text % "")
    with pytest.raises(InputError, match=r"Column 'job' .* only rises"):
        read_system(tmp_path / "system.yaml")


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
