"""Call graphs against reference cases, exact results and the other kinds of system, within four standard errors."""

import dataclasses
import math

import numpy as np
import pytest
from call_graphs import EXACT, FREE, HELD, exponential, figure_of, graph, storm
from hypothesis import given
from hypothesis import strategies as st
from truth import cases

from forkcal.models import (
    Clients,
    Deterministic,
    Exponential,
    ForkJoin,
    Gamma,
    InputError,
    Network,
    Station,
    parse_system,
    read_system,
)
from forkcal.models.systems.keys import BALANCES
from forkcal.pipeline import simulate
from forkcal.pipeline.engine.saturation import capacity

ERRORS = 4
RARELY = {"family": "deterministic", "mean": 100}


def stderr_of(found, name):
    return np.ptp(figure_of(found, name)[1]) / 4


@pytest.mark.parametrize("case", cases("graph"), ids=lambda _: "")
def test_the_reference_cases(case):
    system = parse_system(case["system"])
    found = simulate(system, 0.01, quantiles=[0.5, 0.99])
    assert found.converged and not found.warnings
    for name in (name for name in case if name != "system" and not name.endswith("stderr")):
        stderr = math.hypot(stderr_of(found, name), case["stderr" if name == "mean" else f"{name}_stderr"])
        assert abs(figure_of(found, name)[0] - case[name]) <= ERRORS * stderr + 1e-9, name


@pytest.mark.parametrize("name", EXACT)
def test_an_exact_result(name):
    system, figures = EXACT[name]
    found = simulate(system, 0.01, quantiles=[0.5, 0.99])
    for figure, exact in figures.items():
        assert abs(figure_of(found, figure)[0] - exact) <= ERRORS * stderr_of(found, figure) < 0.1 * exact, figure


def test_the_capacity_of_held_threads():
    rate, stderr = capacity(graph(1, **HELD))
    assert abs(rate - 1.809524) <= ERRORS * stderr < 0.1
    with pytest.raises(InputError, match=r"unstable at this rate; .* about 1\.[78]"):
        simulate(graph(1.95, **HELD))


def slow(time=10, **options):
    return {"steps": [{"wait": time}]} | options


def calling(*steps):
    return {"steps": list(steps)}


@pytest.mark.parametrize(
    ("servers", "mean", "requests"),
    [
        # A parallel step waits for all its branches, and a call's own steps take the server's factor.
        ({"front": calling({"parallel": [{"wait": 2}, [{"wait": 1}, {"wait": 3}]], "times": 2})}, 8, {}),
        ({"front": calling({"call": "back", "steps": [{"wait": 1}]}), "back": slow(factor=3)}, 3, {"back": 1}),
        ({"front": calling({"call": "back", "wait_for": 0}, {"wait": 1}), "back": slow()}, 1, {"back": 1}),
        ({"front": calling({"call": "back", "fan_out": 3}), "back": slow(shards=2, concurrency=2)}, 20, {"back": 6}),
        ({"front": calling({"parallel": [{"work": 2}] * 3}) | {"cores": 2}}, 3, {}),
        # The retries come at 3 and 6, and the caller goes on at 9.
        (
            {"front": calling({"call": "back", "timeout": 3, "retries": 2, "optional": True}), "back": slow()},
            9,
            {"back": 3},
        ),
        ({"front": calling({"call": "back", "timeout": 10, "retries": 2}), "back": slow()}, 10, {"back": 1}),
        # With one replica, a copy goes to the same one.
        ({"front": calling({"call": "back", "hedge_after": 4}), "back": slow(concurrency=1)}, 10, {"back": 2}),
        # The second part is refused at once, and a quorum of one does without it.
        (
            {"front": calling({"call": "back", "fan_out": 2, "wait_for": 1}), "back": slow(concurrency=1, queue=0)},
            10,
            {"back": 2},
        ),
        # The second part fails at 15, when the call is over, so it is not retried.
        (
            {
                "front": calling({"call": "back", "fan_out": 2, "wait_for": 1, "timeout": 15, "retries": 3}),
                "back": slow(concurrency=1),
            },
            10,
            {"back": 2},
        ),
        *(
            # Without cancel, the middle server runs on and makes its next call.
            (
                {
                    "front": calling({"call": "middle", "timeout": 3, "optional": True, "cancel": cancel}),
                    "middle": calling({"call": "back"}, {"call": "last"}),
                    "back": slow(),
                    "last": slow(),
                },
                3,
                {"back": 1, "last": 1 - cancel},
            )
            for cancel in (False, True)
        ),
        *(
            # A dropped request's own call is dropped too, which frees its slot for the next step.
            (
                {
                    "front": calling(
                        {"call": "middle", "timeout": 3, "optional": True, "cancel": cancel}, {"call": "back"}
                    ),
                    "middle": calling({"call": "back"}),
                    "back": slow(concurrency=1),
                },
                13 if cancel else 20,
                {"back": 2},
            )
            for cancel in (False, True)
        ),
        # A branch that fails ends there, and its parallel step fails once the other has ended too.
        (
            {
                "front": calling({"call": "middle", "optional": True}),
                "middle": calling({"parallel": [[{"call": "back"}, {"call": "last"}], {"wait": 12}]}, {"call": "last"}),
                "back": slow(error_rate=1),
                "last": slow(),
            },
            12,
            {"last": 0},
        ),
    ],
)
def test_constant_times_by_hand(servers, mean, requests):
    found = simulate(graph(RARELY, **servers), None, max_tasks=10**5)
    assert (found.mean, found.failed) == pytest.approx((mean, 0), rel=1e-5)
    assert found.servers.loc[list(requests), "requests"].tolist() == pytest.approx(list(requests.values()), abs=0.02)


def agree(first, second):
    ours, theirs = (simulate(system, None, quantiles=[0.5], max_tasks=3 * 10**5) for system in (first, second))
    assert abs(ours.mean - theirs.mean) <= ERRORS * math.hypot(ours.stderr, theirs.stderr)
    assert abs(ours.hedged - theirs.hedged) <= ERRORS * math.hypot(
        *(stderr_of(each, "hedged") for each in (ours, theirs))
    )
    errors = (each.quantile_stderr[0.5] for each in (ours, theirs))
    assert abs(ours.quantiles[0.5] - theirs.quantiles[0.5]) <= ERRORS * math.hypot(*errors)


ARRIVALS = st.sampled_from([Exponential(4), Gamma(5, 2), Clients(3, Exponential(6))])
LAWS = st.sampled_from([Exponential(1), Gamma(1, 0.3), Gamma(0.7, 2)])
SLOTS = st.sampled_from([{"concurrency": 1}, {"concurrency": 3}, {"concurrency": 4, "cores": 1.5}])


@given(
    st.integers(1, 4),
    ARRIVALS,
    LAWS,
    SLOTS,
    st.sampled_from([{}, *({"replicas": 2, "balance": balance} for balance in BALANCES)]),
    st.sampled_from([None, 1.0]),
    st.booleans(),
    st.booleans(),
)
def test_parallel_servers_equal_their_call_graph(k, arrival, law, slots, routing, delay, spares_one, cancel):
    call = {"wait_for": max(k - spares_one, 1), "cancel": cancel, "hedge_after": delay if routing else None}
    shards = {"shards": k, "steps": [{"work": law.to_mapping()}]} | slots | routing
    written = graph(arrival.to_mapping(), front=shards, calls={"front": call})
    agree(ForkJoin(k, arrival, law, **slots, **routing, **call), written)


@given(ARRIVALS, st.lists(st.lists(st.tuples(LAWS, SLOTS), min_size=1, max_size=3), min_size=1, max_size=3))
def test_a_network_of_stages_equals_its_call_graph(arrival, stages):
    stations, servers, steps, earlier = {}, {}, [], []
    for stage in stages:
        names = [f"s{len(stations) + place}" for place in range(len(stage))]
        for name, (law, slots) in zip(names, stage, strict=True):
            stations[name] = Station(law, earlier, **slots)
            servers[name] = {"steps": [{"work": law.to_mapping()}]} | slots
        steps.append({"parallel": [{"call": name} for name in names]})
        earlier = names
    agree(Network(arrival, stations), graph(arrival.to_mapping(), front={"steps": steps}, **servers))


@pytest.mark.parametrize("clients", [18, 66, 130])
def test_a_wait_that_never_varies_is_its_own_p99(clients):
    system = ForkJoin(k=1, arrival=Clients(clients), service=Deterministic(1))
    assert simulate(system).servers["wait_p99"].item() == pytest.approx(clients - 1, rel=0.008)


def test_the_table_of_servers_against_theory():
    """Each shard is an M/M/1 queue at a load of 0.8, whose waits pass x with a chance of 0.8 exp(−x / 5)."""
    front = {"concurrency": 100, "steps": [{"call": "back"}, {"call": "lossy", "optional": True}]}
    lossy = {"concurrency": 1, "queue": 0, "cores": 2, "steps": [{"work": 0.5}]}
    system = graph(0.8, front=front, back={"shards": 2, "concurrency": 1, **FREE}, lossy=lossy)
    table = simulate(system, 0.01).servers
    expected = {"requests": 2, "slot_use": 0.8, "wait": 4, "wait_p99": 5 * math.log(80), "refused": 0}
    assert table.loc["back", list(expected)].to_dict() == pytest.approx(expected, rel=0.04)
    assert table["is_bottleneck"].to_dict() == {"front": False, "back": True, "lossy": False}
    served = 0.8 * 0.5 * (1 - table.loc["lossy", "refused"])
    assert table.loc["lossy", ["slot_use", "core_use"]].tolist() == pytest.approx([served, served / 2], rel=0.01)


def test_threads_that_wait_for_a_full_server_are_not_the_bottleneck():
    servers = HELD | {"front": HELD["front"] | {"concurrency": 20, "queue": 5}}
    table = simulate(graph(10, **servers), 0.02).servers
    assert table["slot_use"].min() > 0.97 and table.index[table["is_bottleneck"]].tolist() == ["back"]


@pytest.mark.parametrize(
    ("system", "use"),
    [
        # Barrer's queue is idle with a chance of 1 − ρ (1 − timed out); and the first of two ends in half the time.
        (ForkJoin(1, Exponential(1 / 1.2), Exponential(1), timeout=4, cancel=True), 1.2 * (1 - 0.266428)),
        (ForkJoin(2, Exponential(1 / 1.2), Exponential(1), wait_for=1, cancel=True), 0.6),
        (ForkJoin(2, Exponential(2), Exponential(1)), 0.5),
    ],
)
def test_the_use_of_other_kinds_is_what_is_served(system, use):
    assert simulate(system, 0.02).servers["slot_use"].tolist() == pytest.approx([use], rel=0.01)


def test_a_stations_utilisation_is_what_is_served():
    network = Network(Exponential(1 / 1.2), {"only": Station(Exponential(1))}, timeout=4, cancel=True)
    found = simulate(network, 0.02)
    assert found.stations["utilisation"].item() == pytest.approx(1.2 * (1 - 0.266428), rel=0.01)
    assert (found.failed, found.goodput) == pytest.approx((found.timed_out, 1.2 * (1 - found.timed_out)))


@pytest.mark.parametrize("rate", [1, 30])
def test_a_bounded_queue_takes_any_load(rate):
    """M/M/1/4."""
    found, chances = simulate(graph(rate, front={"concurrency": 1, "queue": 3, **FREE}), 0.01), rate ** np.arange(5.0)
    assert abs(found.failed - chances[-1] / chances.sum()) <= ERRORS * stderr_of(found, "failed")
    assert abs(found.mean - np.average([1, 2, 3, 4], weights=chances[:-1])) <= ERRORS * found.stderr


def test_a_full_server_behind_a_bounded_one_is_an_overload():
    servers = {
        "front": calling({"call": "gate"}, {"call": "back"}),
        "gate": {"concurrency": 2, "queue": 0, **FREE},
        "back": {"concurrency": 1, **FREE},
    }
    with pytest.raises(InputError, match="unstable"):
        simulate(graph(10, **servers))


def test_the_two_states_of_a_retry_storm_are_never_averaged():
    safe, healthy, collapsed = (simulate(storm(rate), 0.02) for rate in (1.7, 2.28, 3.5))
    assert not safe.warnings
    assert healthy.can_collapse and "healthy state alone" in healthy.warnings[0] and healthy.failed < 1e-4
    assert healthy.mean == pytest.approx(simulate(storm(2.28, retries=0), 0.02).mean, rel=0.01)
    assert collapsed.can_collapse and "collapsed state alone" in collapsed.warnings[0] and collapsed.failed > 0.99


def test_with_no_bound_on_its_queue_a_storm_is_refused_with_the_rate_that_recovers():
    with pytest.raises(InputError, match=r"its retries tip it .* about (1\.[89]|2\.0)"):
        simulate(storm(3.5, "unlimited"))
    assert not simulate(storm(3.5, "unlimited", cancel=True), 0.02).warnings


def test_where_every_job_fails_there_is_no_response_time():
    found = simulate(graph(1, front=slow(error_rate=1)), quantiles=[0.99])
    assert (found.failed, found.goodput) == (1, 0) and np.isnan([found.mean, found.quantiles[0.99]]).all()
    assert found.warnings == ("No job succeeded, so there is no response time.",)


def test_an_entry_that_takes_no_time_has_figures_of_zero():
    servers = {"front": FREE, "notify": calling({"call": "front", "wait_for": 0})}
    found = simulate(graph(1, {"front": 1, "notify": 1}, **servers), 0.02, quantiles=[0.9]).entries["notify"]
    assert (found.mean, found.quantiles[0.9]) == (0, 0)


def test_jobs_that_do_without_a_refused_call_may_come_at_any_rate():
    """Those that get the slot take a mean of 1, and the others no time."""
    back = {"concurrency": 1, "queue": 0, **FREE}
    found = simulate(graph(9, front=calling({"call": "back", "optional": True}), back=back), 0.01)
    assert found.failed == 0 and abs(found.mean - 0.1) <= ERRORS * found.stderr


def test_clients_that_would_be_refused_without_end_are_told_to_think():
    with pytest.raises(InputError, match="no time to think"):
        simulate(graph({"clients": 5}, front={"concurrency": 1, "queue": 1, **FREE}))


def test_a_changed_graph_meets_the_same_jobs():
    """So a change that matters little shows, though it is far inside either run's own noise."""
    shop = read_system("example:storefront")
    before, after = (
        simulate(system, None, max_tasks=10**6) for system in (shop, shop.with_settings({"servers.db.factor": 1.002}))
    )
    assert 0 < after.mean - before.mean < before.stderr


def test_threads_change_nothing():
    shop = dataclasses.replace(read_system("example:storefront"), arrival=Clients(300, Exponential(1000)))
    one, two = (simulate(shop, None, 3, [0.99], workers, 10**6) for workers in (1, 2))
    assert one == two and one.servers.equals(two.servers)


def test_a_cache_in_front_of_a_database():
    """Only the misses queue, so the database is an M/M/1 queue at a fifth of the rate."""
    front = calling({"wait": 0.1}, {"call": "db", "chance": 0.2})
    found = simulate(graph(2, front=front, db={"concurrency": 1, "steps": [{"wait": exponential(2)}]}), 0.02)
    assert abs(found.mean - (0.1 + 0.2 * 2 / (1 - 0.8))) <= ERRORS * found.stderr
