"""The cheapest configuration, any number's limit, and what a change does."""

import itertools
import math

import pytest
from truth import erlang_mean, erlang_tandem, tandem_graph

from forkcal.models import (
    Deterministic,
    Exponential,
    ForkJoin,
    InputError,
    LogNormal,
    NotCoveredError,
    load,
    max_rate,
    optimise,
    parse_system,
    scheduled,
)
from forkcal.pipeline import with_simulation

TANDEM = tandem_graph()
A, B = "servers.a.concurrency", "servers.b.concurrency"
QUEUE = "--k 1 --mean 10ms --family two_moment --scv 1"


@pytest.mark.parametrize(("prices", "target"), [((1, 5), 20), ((5, 1), 19), ((2, 3), 15.7)])
def test_the_cheapest_choice_is_that_of_an_exact_search(prices, target):
    choices = itertools.product(range(1, 17), repeat=2)
    met = [(a, b) for a, b in choices if erlang_tandem(a, b) <= target]
    least = min(prices[0] * a + prices[1] * b for a, b in met)
    find, priced = dict.fromkeys((A, B), (1, 16)), dict(zip((A, B), prices, strict=True))
    plan = optimise(parse_system(TANDEM), f"{target}ms", find, priced, calibration=with_simulation())
    assert (plan.cost, (plan.answer[A], plan.answer[B]) in met) == (least, True)
    assert len(plan.tried) < 16**2 / 5
    assert plan.front["cost"].is_monotonic_increasing and plan.front["mean"].is_monotonic_decreasing


def test_a_target_that_no_choice_meets_has_no_answer():
    plan = optimise(parse_system(TANDEM), 10, {A: (4, 6), B: (5, 7)}, {A: 1, B: 1}, calibration=with_simulation())
    assert (plan.feasible, plan.answer) == (False, None)
    assert plan.value == pytest.approx(erlang_tandem(6, 7), rel=0.03)


def test_any_number_has_its_limit():
    # 1 / (1/mean − rate) is 40 at a mean of 8.
    plan = optimise(ForkJoin(1, Exponential("100/s"), Exponential("5ms")), "40ms", {"service_mean": None})
    assert plan.answer["service_mean"] == pytest.approx(8, rel=1e-3)
    factor = optimise(parse_system(TANDEM), 20, {"servers.b.factor": None}, calibration=with_simulation()).answer
    assert erlang_tandem(8, 8, factor["servers.b.factor"]) == pytest.approx(20, rel=0.04)


@pytest.mark.parametrize(
    ("find", "prices", "words"),
    [
        ({A: (1, 4), B: (1, 4)}, {A: 1}, "needs both"),
        ({A: (4, 1)}, None, "lowest value and its highest"),
        ({"servers.c.concurrency": None}, None, "servers.c"),
        ({A: (1, 2000), B: (1, 2000)}, {A: 1, B: 1}, "narrow them"),
        ({}, None, "one name or more"),
    ],
)
def test_a_bad_question_is_refused(find, prices, words):
    with pytest.raises(InputError, match=words):
        optimise(parse_system(TANDEM), 20, find, prices, calibration=with_simulation())


def test_a_quantile_that_stays_on_its_target_is_followed_to_its_end():
    # A tenth of the jobs wait at a load of 0.1.
    plan = max_rate(ForkJoin(2, Exponential("1/s"), Deterministic("5ms")), "5ms", 0.9)
    assert plan.rate_per_second == pytest.approx(20, rel=2e-3)
    assert (plan.warnings, plan.answer_interval[0]) == ((), pytest.approx(plan.answer, rel=0.05))


def test_the_fewest_slots_for_a_peak_meet_the_target_in_its_window():
    system = ForkJoin(1, Exponential("100/s"), Exponential("10ms"), concurrency=4)
    peak = [{"at": "20s", "rate": "450/s"}, {"at": "40s", "rate": "100/s"}]
    system = scheduled(system, {"duration": "1min", "window": "10s", "changes": peak})
    plan = optimise(system, "12ms", {"concurrency": None}, calibration=with_simulation())
    assert plan.answer["concurrency"] == next(slots for slots in range(1, 20) if erlang_mean(slots, 10, 0.45) <= 12)


def test_the_largest_spike_that_a_queue_survives():
    # The backlog of 5 s at a rate r must drain at 50/s within the 10 s or so before the last window: r is near 200.
    spike = [{"at": "5s", "rate": "120/s"}, {"at": "10s", "rate": "50/s"}]
    system = ForkJoin(1, Exponential("50/s"), Deterministic("10ms"))
    system = scheduled(system, {"duration": "21s", "window": "1s", "changes": spike})
    plan = optimise(system, None, {"schedule.0.rate": None}, recovered=0.5, calibration=with_simulation())
    assert 1000 * plan.answer["schedule.0.rate"] == pytest.approx(200, rel=0.05)


def test_a_difference_holds_the_truth_and_is_narrower_than_from_independent_runs():
    before = parse_system(TANDEM)
    found = with_simulation(precision=0.005).difference(before, before.with_settings({"servers.b.factor": 1.02}))
    low, high = found.intervals["mean"]
    truth = erlang_tandem(8, 8, 1.02) - erlang_tandem(8, 8)
    assert abs(found.values["mean"] - truth) < high - low  # four standard errors
    assert high - low < 0.5 * math.hypot(*(each.interval[1] - each.interval[0] for each in (found.before, found.after)))
    assert str(found).startswith("mean: +0.2")


def test_before_and_after_from_the_command(forkcal):
    found = forkcal(f"predict {QUEUE} --rate 50/s --set rate=75/s --json").json
    assert (found["before"]["mean"], found["mean"]) == pytest.approx((20, 40))
    assert found["difference"]["mean"]["value"] == pytest.approx(20)
    old = "{k: 1, arrival: {family: exponential, rate: 80/s}, service: {family: exponential, mean: 0.01s}}"
    found = forkcal(f"predict {QUEUE} --rate 50/s --json --against", old).json
    assert (found["difference"]["mean"]["value"], found["before"]["unit"]) == (pytest.approx(-30), "ms")


@pytest.mark.parametrize(
    ("more", "status"),
    [
        ("50/s --target 21ms", 0),
        ("50/s --target 19ms", 1),
        ("50/s --target 21ms --quantile 0.9", 1),
        ("101/s --target 1h", 1),
    ],
)
def test_a_missed_target_is_an_exit_status(forkcal, more, status):
    assert forkcal(f"predict {QUEUE} --rate {more}").status == status


def test_with_no_family_the_answer_is_a_range_and_a_target_must_hold_for_all_of_it(forkcal):
    flags = "predict --k 16 --rate 160/s --mean 5ms --scv 2 --quantile 0.99"
    ran = forkcal(flags)
    assert "over the usual shapes" in ran.out and "95%" not in ran.out
    lognormal = forkcal(f"{flags} --family lognormal --json").json["quantiles"]["0.99"]
    assert forkcal(f"{flags} --json").json["shape_ranges"]["p99"][1] == pytest.approx(lognormal)
    target = f"--target {0.95 * lognormal}ms"
    assert (forkcal(f"{flags} {target}").status, forkcal(f"{flags} {target} --family two_moment").status) == (1, 0)


def test_the_cheapest_from_the_command_is_drawn(forkcal, tmp_path):
    words = f"--target 20ms --find {A}=1:16 --find {B}=1:16 --price {A}=1 --price {B}=5 --plot costs.svg --system"
    assert forkcal(f"plan {words}", str(TANDEM)).out.startswith(f"Cheapest: {A} = 5, {B} = 6, at a cost of 35.")
    assert (tmp_path / "costs.svg").stat().st_size > 5000


def test_times_and_rates_may_be_spelled_in_python():
    spelled = ForkJoin(4, Exponential("100/s"), LogNormal("5ms", 2))
    bare = ForkJoin(4, Exponential(10), LogNormal(5, 2), unit="ms")
    assert max_rate(spelled, "0.1s").rate_per_second == pytest.approx(1000 * max_rate(bare, 100).rate)
    assert load().predict(spelled, over=["0.05s"]).share_over == pytest.approx(
        load().predict(bare, over=[50]).share_over
    )
    assert " ms (" in str(load().predict(spelled)) and "/s" in str(max_rate(spelled, "100ms"))
    assert spelled.with_settings({"rate": "50/s", "k": 8}).rho == pytest.approx(0.25)
    in_seconds = ForkJoin(4, Exponential(0.01), LogNormal(0.005, 2), unit="s")
    assert "is in s" in max_rate(in_seconds, 100).warnings[0]


def test_what_nothing_covers_names_the_way_out():
    with pytest.raises(NotCoveredError, match="with_simulation"):
        load().predict(parse_system(TANDEM))


def test_a_graph_far_below_its_capacity_is_not_refused_for_the_noise_in_that():
    # The checkouts starve the searches in a backlog, which makes the rate of a full database hard to measure.
    database = {"concurrency": 2, "steps": [{"wait": {"family": "lognormal", "mean": "12ms", "scv": 1}}]}
    call = {"call": "db", "chance": 0.2, "timeout": "50ms", "retries": 2, "backoff": "10ms"}
    search = {"concurrency": 64, "queue": 100, "steps": [{"wait": "9ms"}, call]}
    checkout = {"priority": 1, "steps": [{"call": "db", "times": 3, "steps": [{"wait": "4ms"}]}]}
    graph = {"arrival": {"family": "exponential", "rate": "200/s"}, "entry": {"search": 0.8, "checkout": 0.2}}
    system = parse_system(graph | {"servers": {"search": search, "checkout": checkout, "db": database}})
    assert with_simulation(precision=0.02).predict(system).servers.loc["db", "slot_use"] == pytest.approx(
        0.44, abs=0.02
    )
