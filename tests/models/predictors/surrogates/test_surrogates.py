"""The shipped surrogates: their accuracy on the reference cases, and their physical sense."""

import dataclasses

import msgspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from truth import LAWS, PAPER_LAWS, cases, systems, table, two_exponential_servers

from forkcal.models import (
    Deterministic,
    Empirical,
    Exponential,
    ForkJoin,
    Gamma,
    LogNormal,
    Mixture,
    Pareto,
    TwoMoment,
    parse_system,
    read_system,
    solve_queue,
)
from forkcal.models.predictors.surrogates.anchors import anchors_of
from forkcal.models.predictors.surrogates.features import Features
from forkcal.models.predictors.surrogates.histories import Histories
from forkcal.models.queueing.limits import light_traffic_value
from forkcal.pipeline import simulate


def surrogate(shipped, system, quantiles=()):
    return shipped.predict(system, quantiles, "surrogate")


def test_accuracy_on_the_reference_cases(shipped):
    reference = cases("forkjoin")
    found = [surrogate(shipped, parse_system(case["system"]), [0.99]) for case in reference]
    mean, stderr, p99 = np.transpose([(case["mean"], case["stderr"], case["p99"]) for case in reference])
    errors = np.maximum(np.abs([each.mean for each in found] - mean) - 2 * stderr, 0) / mean
    assert (np.quantile(errors, [0.5, 0.95, 1]) <= [0.001, 0.005, 0.015]).all()
    assert (np.quantile(np.abs([each.quantiles[0.99] for each in found] / p99 - 1), [0.95, 1]) <= [0.02, 0.05]).all()
    low, high = np.transpose([each.interval for each in found])
    assert np.mean((low - 2 * stderr <= mean) & (mean <= high + 2 * stderr)) >= 0.9
    assert np.median(high / low - 1) / 2 < 0.01


def test_heavy_tail_reference_cases(shipped):
    for case in cases("heavy_tail"):
        system, truth = parse_system(case["system"]), np.array([case["p99"], case["p99.9"]])
        found = surrogate(shipped, system, [0.99, 0.999])
        assert (np.abs(list(found.quantiles.values()) / truth - 1) <= [0.015, 0.025]).all(), case
        assert found.has_intervals


@pytest.mark.parametrize("service", [LogNormal(1, 8), Pareto(1, 1)], ids=repr)
def test_far_into_a_heavy_tail_it_meets_the_upper_bound_whatever_it_learnt(shipped, service):
    fitted, system = shipped.by_name["surrogate"], ForkJoin(256, Exponential(1.6), service)
    spoiled = dataclasses.replace(
        fitted, quantile_committee=msgspec.structs.replace(fitted.quantile_committee, output_centre=1e3)
    )
    bound = shipped.predict(system, [0.5, 0.9999], "independent_upper").quantiles
    found = spoiled.predict(system, (0.5, 0.9999)).quantiles
    assert found[0.5] < fitted.predict(system, (0.5,)).quantiles[0.5] < bound[0.5]
    assert found[0.9999] == pytest.approx(bound[0.9999], rel=0.02)


def test_an_interval_widens_at_a_jump_between_modes(shipped):
    system = ForkJoin(16, Exponential(40), Mixture([0.97, 0.03], [Gamma(1, 0.01), Gamma(12, 0.01)]))
    intervals = surrogate(shipped, system, np.linspace(0.5, 0.7, 2000)).quantile_intervals
    smooth = surrogate(shipped, dataclasses.replace(system, service=Exponential(1.33)), np.linspace(0.5, 0.7, 2000))
    widest, widest_smooth = (
        max(high / low - 1 for low, high in each.values()) for each in (intervals, smooth.quantile_intervals)
    )
    assert widest > 5 * widest_smooth


def test_only_a_steep_quantile_is_widened_for_a_rare_error_in_its_level(shipped, monkeypatch):
    steep = ForkJoin.loaded(0.3, 8, Exponential(1), Empirical([1] * 499 + [20]))
    smooth = ForkJoin.from_moments(8, 0.3)

    predictor = shipped.by_name["surrogate"]
    margin = dict(predictor.quantile_margins)[0.9]

    def widths():
        """Of the band itself, since so odd a law draws a warning, and then gets no interval."""
        return [np.ptp(predictor.answer(system, (0.9,)).quantile_ends(margin)) for system in (steep, smooth)]

    widened = widths()
    monkeypatch.setattr("forkcal.models.predictors.surrogates.any_law.RARE_MARGINS", 1)
    plain = widths()
    assert widened[0] > 1.2 * plain[0] and widened[1] == plain[1]


@pytest.mark.parametrize(
    "system", [ForkJoin.from_moments(16, 0.7, 2), read_system("example:seven_station")], ids=["parallel", "network"]
)
def test_shares_are_the_inverse_of_the_quantiles(shipped, system):
    direct = shipped.predict(system, [0.6, 0.99, 0.9995])
    quantiles = direct.quantiles
    found = shipped.predict(system, over=quantiles.values())
    assert (found.share_predictor, found.warnings) == (found.predictor, direct.warnings)
    for level, time in quantiles.items():
        low, high = found.share_over_intervals[time]
        assert low < found.share_over[time] == pytest.approx(1 - level, rel=1e-4)
        assert found.share_over[time] < high < 2 * low


def test_a_share_beyond_the_surrogate_is_called_a_bound(shipped):
    found = shipped.predict(ForkJoin.from_moments(16, 0.7, 2), over=[3, 1e4])
    assert (found.share_predictor, found.share_over_intervals) == ("independent_upper", {})
    assert "shares are only upper bounds" in found.warnings[0]


@given(systems())
def test_every_figure_lies_in_its_interval(shipped, system):
    undeclined = dataclasses.replace(shipped.by_name["surrogate"], edge=None, quantile_edges=())
    found = undeclined.predict(system, (0.5, 0.8, 0.99, 0.9999))
    # Outside its training, it warns in place of any interval.
    assume(not found.warnings)
    assert found.interval[0] <= found.mean <= found.interval[1]
    for level, time in found.quantiles.items():
        low, high = found.quantile_intervals[level]
        assert 0 < low <= time <= high


def test_histories_come_near_the_exact_result_for_two_servers():
    anchors = anchors_of(ForkJoin.from_moments(2, 0.3))
    features = Features(anchors, np.array([2.0]))
    outcome = Histories(anchors, *features.resolutions, features.common_wait).outcome(features.ks)
    saved = outcome.independent_delays - outcome.delays
    assert saved[0] == pytest.approx(1.5 / 0.7 - two_exponential_servers(0.3), rel=0.15)


def test_surface_on_the_resimulated_tables(shipped):
    rows = table("varma_makowski_symmetric").query("arrival != 'h2_arrival'")
    rows = rows.assign(
        scv=[PAPER_LAWS[name].scv for name in rows["service"]],
        arrival_scv=[PAPER_LAWS[name].scv for name in rows["arrival"]],
    )
    errors = (
        shipped.predict_table(rows.drop(columns=["arrival", "service"], errors="ignore"))["mean"]
        - rows["resimulated_mean"]
    ).abs() - 2 * rows["resimulated_stderr"]
    assert (errors / rows["resimulated_mean"]).quantile(0.95) < 0.01


def test_network_surrogate_on_the_resimulated_tables(shipped):
    for row in table("varma_makowski_network").query("service != 'h2_99.5'").itertuples():
        found = shipped.predict(
            read_system("example:seven_station").with_service(PAPER_LAWS[row.service]).at_load(row.rho)
        )
        assert found.predictor == "network_surrogate"
        assert abs(found.mean - row.resimulated_mean) <= 0.01 * row.resimulated_mean + 2 * row.resimulated_stderr, row


@pytest.mark.parametrize("arrival_scv", [0.3, 1, 2.5, 4])
def test_constant_stations_wait_as_one_queue(shipped, arrival_scv):
    constant = read_system("example:seven_station").with_service(Deterministic(1))
    for rho in 0.3, 0.6, 0.83, 0.95:
        network = dataclasses.replace(constant, arrival=TwoMoment(1 / rho, arrival_scv))
        truth = 4 + solve_queue(network.arrival, Deterministic(1)).mean_wait
        found = shipped.predict(network, predictor="network_surrogate")
        assert found.interval[0] <= truth <= found.interval[1] and found.mean == pytest.approx(truth, rel=0.002)


@pytest.mark.parametrize("level", [0.5, 0.75, 0.9, 0.99])
def test_the_intervals_of_constant_stations_hold_the_one_queues_quantiles(shipped, level):
    constant, held = read_system("example:seven_station").with_service(Deterministic(1)), []
    for arrival_scv in 0.3, 1, 2, 4:
        for percent in range(5, 96, 5):
            network = dataclasses.replace(constant, arrival=TwoMoment(100 / percent, arrival_scv))
            truth = 3 + solve_queue(network.arrival, Deterministic(1)).quantile(level)
            if ends := shipped.predict(network, [level], predictor="network_surrogate").quantile_intervals.get(level):
                held.append(ends[0] <= truth <= ends[1])
    assert len(held) >= 0.9 * 4 * 19 and sum(held) >= 0.9 * len(held)


@given(systems())
def test_it_lies_within_the_bounds(shipped, system):
    frame = shipped.compare(system, [0.9]).set_index("predictor")
    lower = frame.loc[["trivial_lower", "deterministic_lower"], "mean"].max()
    assert lower * (1 - 1e-4) <= frame.loc["surrogate", "mean"] <= frame.loc["independent_upper", "mean"] * (1 + 1e-4)
    assert frame.loc["surrogate", "p90"] <= frame.loc["independent_upper", "p90"] * (1 + 1e-4)


@given(systems())
def test_it_never_falls_as_k_or_the_level_rises(shipped, system):
    levels, ks = np.linspace(0.5, 0.9999, 25), [1, 2, 3, 5, 7, 8, 9, 20, 63, 64, 65, 300, 1000, 1024]
    found = [surrogate(shipped, dataclasses.replace(system, k=k), levels) for k in ks]
    grid = np.array([[each.mean, *each.quantiles.values()] for each in found])
    assert (np.diff(grid, axis=0) >= -1e-9).all()
    assert (np.diff(grid[:, 1:], axis=1) >= -1e-9).all()


@given(systems())
def test_it_does_not_fall_as_the_load_rises(shipped, system):
    found = [surrogate(shipped, system.at_load(rho), [0.5, 0.99]) for rho in np.linspace(0.01, 0.95, 16)]
    steps = np.diff(np.log([[each.mean, *each.quantiles.values()] for each in found]), axis=0)
    # Nothing enforces this: the mean keeps to it, and a quantile to within the dips that docs/methods.md states.
    assert (steps >= [-1e-5, -3e-3, -3e-3]).all()


@pytest.mark.parametrize("service", LAWS, ids=repr)
def test_it_tends_to_the_light_traffic_value(shipped, service):
    assert surrogate(shipped, ForkJoin(64, Exponential(1e6), service)).mean == pytest.approx(
        light_traffic_value(64, service), rel=2e-4
    )


def test_it_is_continuous_at_constant_service(shipped):
    nearly, exactly = (shipped.predict(ForkJoin(64, Exponential(1.5), TwoMoment(1, scv))).mean for scv in (1e-8, 0))
    assert nearly == pytest.approx(exactly, rel=2e-3)


def test_an_unfamiliar_shape_within_range_draws_a_warning(shipped):
    service = Mixture([1 - 1e-4, 1e-4], [Deterministic(1), Deterministic(200)])
    found = surrogate(shipped, ForkJoin(16, Exponential(2), service))
    assert service.scv < 16
    assert found.interval is None
    assert "shape is unlike" in found.warnings[0]


@pytest.mark.parametrize("family", ["two_moment", "gamma", "lognormal", "weibull"])
def test_a_tables_tails_come_from_the_surface_and_agree_with_a_simulation(shipped, family):
    rows = pd.DataFrame([{"k": 24, "rho": 0.55, "scv": 1.7, "family": family}])
    (found,) = shipped.predict_table(rows, quantiles=[0.99], intervals=True).to_dict("records")
    truth = simulate(ForkJoin.from_moments(24, 0.55, 1.7, family=family), 0.003, quantiles=[0.99])
    slack = 3 * truth.quantile_stderr[0.99]
    assert found["predictor"] == "surface" and found["p99_high"] < 1.03 * found["p99_low"]
    assert found["p99_low"] - slack < truth.quantiles[0.99] < found["p99_high"] + slack
