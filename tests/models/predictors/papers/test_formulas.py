"""The analytic and published predictors, against the papers and the reference cases."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from truth import LAWS, PAPER_LAWS, cases, pollaczek_khinchine, table, two_exponential_servers

from forkcal.models import (
    Exponential,
    ForkJoin,
    LocalTraffic,
    Mixture,
    Network,
    NotCoveredError,
    TwoMoment,
    load,
    parse_system,
    read_system,
    traffic_limits,
)
from forkcal.models.queueing import limits

CORRECTED = {
    ("V_K", 10): 2.1966,  # by the paper's own sum, in the next test
    ("V_K", 18): 2.4587,
    ("V_K", 19): 2.4818,
    ("V_K", 20): 2.5035,
    ("F_K", 10): 2.3115,
    ("F_K", 18): 2.6559,
    ("F_K", 20): 2.7174,
    ("G_K", 15): 1.4791,
    ("G_K", 20): 1.5435,
    ("D_K", 20): 8.785,
}


@pytest.mark.parametrize("row", table("varma_makowski_constants").to_dict("records"), ids=lambda row: str(row["K"]))
def test_appendix_e(row):
    k = int(row["K"])
    ours = {"H_K": limits.harmonic(k), "V_K": limits.exponential_derivative(k)}
    for value, derivative, law in (("F_K", "G_K", PAPER_LAWS["erlang2"]), ("D_K", "E_K", PAPER_LAWS["h2_9.5"])):
        ours |= {value: limits.light_traffic_value(k, law), derivative: limits.light_traffic_derivative(k, law)}
    for name, value in ours.items():
        # The appendix cuts its figures off, and does not round them.
        assert value == pytest.approx(CORRECTED.get((name, k), row[name]), abs=0.015 if name == "E_K" else 0.0013), name


@pytest.mark.parametrize("k", [2, 10, 20, 64])
def test_v_k_equals_the_papers_sum_in_exact_arithmetic(k):
    terms = (
        Fraction((-1) ** (r - 1) * math.comb(k, r) * math.comb(r, m) * math.factorial(m - 1), r ** (m + 1))
        for r in range(1, k + 1)
        for m in range(1, r + 1)
    )
    assert limits.exponential_derivative(k) == pytest.approx(float(sum(terms)), rel=1e-8)


def test_v_k_is_stable_where_the_papers_sum_is_not():
    assert [limits.exponential_derivative(k) for k in (64, 256, 1024)] == pytest.approx(
        [2.96047, 3.43090, 3.84206], abs=6e-6
    )


@pytest.mark.parametrize("service", LAWS[1:], ids=repr)
def test_formulas_stay_sensible_up_to_ten_thousand_servers(shipped, service):
    names = ["varma_makowski", "varma_makowski_first_order", "deterministic_lower", "independent_upper"]
    means = np.array(
        [
            [shipped.predict(ForkJoin(k, Exponential(1.25), service), predictor=name).mean for name in names]
            for k in (2, 64, 1000, 10_000)
        ]
    )
    assert (np.diff(means, axis=0) > 0).all()
    assert (means > 1).all()
    assert (means[:, 2] < means[:, 3]).all()


def test_varma_makowski_matches_every_printed_approximation(shipped):
    for row in table("varma_makowski_symmetric").itertuples():
        bursty = Mixture([0.05, 0.95], [Exponential(0.1), Exponential((1 / row.rho - 0.005) / 0.95)])
        arrival = bursty if row.arrival == "h2_arrival" else PAPER_LAWS[row.arrival].scaled(1 / row.rho)
        name = "varma_makowski_first_order" if row.service == "h2_9.5" else "varma_makowski"
        found = shipped.predict(ForkJoin(row.k, arrival, PAPER_LAWS[row.service]), predictor=name)
        assert found.mean == pytest.approx(row.printed_approximation, rel=0.01), row


def test_nelson_tantawi(shipped):
    found = shipped.predict(ForkJoin.from_moments(2, 0.7), quantiles=[0.99])
    assert (found.predictor, found.kind, found.quantile_predictor) == ("nelson_tantawi", "exact", "surrogate")
    assert found.mean == pytest.approx(two_exponential_servers(0.7))
    assert shipped.predict(ForkJoin.from_moments(5, 0.5), predictor="nelson_tantawi").mean == pytest.approx(
        4.10, abs=0.01
    )


def test_bounds_match_kemper_mandjes_table_1(shipped):
    for row in table("kemper_mandjes").dropna().itertuples():
        system = ForkJoin(2, Exponential(1), TwoMoment(row.rho, row.scv))
        assert shipped.predict(system, predictor="independent_upper").mean == pytest.approx(row.printed_upper, rel=0.01)
        assert shipped.predict(system, predictor="deterministic_lower").mean == pytest.approx(
            row.printed_lower, rel=0.01
        )


def test_bounds_bracket_every_reference_case(shipped):
    for case in cases("forkjoin") + cases("local_traffic"):
        frame = shipped.compare(parse_system(case["system"]), [0.99]).set_index("predictor")
        lower, upper = frame.loc[["deterministic_lower", "trivial_lower"], "mean"].max(), frame.loc["independent_upper"]
        assert lower - 4 * case["stderr"] <= case["mean"] <= upper["mean"] + 4 * case["stderr"]
        assert upper["mean"] <= frame.loc["trivial_upper", "mean"]
        assert case["p99"] <= 1.02 * upper["p99"]


def test_bounds_for_unequal_servers_match_the_closed_form(shipped):
    frame = shipped.compare(Network.parallel(Exponential(1), [Exponential(0.5), Exponential(0.8)])).set_index(
        "predictor"
    )
    assert frame.loc[["trivial_lower", "independent_upper", "trivial_upper"], "mean"].tolist() == pytest.approx(
        [4, 5 - 0.8, 5], rel=1e-4
    )
    assert frame.loc[["trivial_lower", "independent_upper", "varma_makowski"], "kind"].tolist() == [
        "lower_bound",
        "upper_bound",
        "approximation",
    ]


def test_independence_approximation_with_unbalanced_local_traffic(shipped):
    system = ForkJoin(2, Exponential(4), Exponential(1), LocalTraffic([0.25, 0.55]))
    found = shipped.predict(system)
    assert (found.predictor, found.mean) == ("local_independence", pytest.approx(2 + 5 - 1 / 0.7, rel=1e-4))


def test_published_kemper_mandjes(shipped):
    def ratio(name, rho, scv):
        return shipped.predict(ForkJoin.from_moments(2, rho, scv), predictor=name).mean / pollaczek_khinchine(
            rho, TwoMoment(1, scv)
        )

    assert ratio("kemper_mandjes_published", 0.1, np.e) == pytest.approx(1.484 + 0.1461 - 0.01099)
    assert ratio("kemper_mandjes_published_linear", 0.6, 1) == pytest.approx((1.430 + 1.403) / 2)
    assert ratio("three_halves_rule", 0.5, 2) == pytest.approx(1.5)
    with pytest.raises(NotCoveredError, match=r"rho from 0\.1 to 0\.9"):
        ratio("kemper_mandjes_published", 0.95, 1)


def test_rules_for_two_unequal_servers(shipped):
    def mean(light, heavy):
        return shipped.predict(
            Network.parallel(Exponential(1), [Exponential(light), Exponential(heavy)]),
            predictor="kemper_mandjes_published",
        ).mean

    assert mean(0.4, 0.8) == pytest.approx(1.1 * 4)
    assert mean(0.45, 0.5) == pytest.approx(1.456)


def test_published_thomasian_surfaces_agree_with_the_resimulated_tables(shipped):
    for row in table("varma_makowski_symmetric").query("arrival == 'exponential'").itertuples():
        found = shipped.predict(
            ForkJoin(row.k, Exponential(1 / row.rho), PAPER_LAWS[row.service]), predictor="thomasian_published"
        )
        assert found.mean == pytest.approx(
            row.resimulated_mean, rel=0.11 if row.service == "h2_9.5" else 0.003 + 0.06 * row.rho
        ), row
    # With b as printed, this would be 28% low.
    mild = ForkJoin.from_moments(32, 0.8, 5 / 3)
    assert shipped.predict(mild, predictor="thomasian_published").mean == pytest.approx(
        shipped.predict(mild).mean, rel=0.03
    )


def test_the_traffic_limits_are_those_of_the_exact_pair_in_any_unit():
    """(12 − ρ) / (8(1 − ρ)) mean services."""
    found = traffic_limits(ForkJoin(2, Exponential(9), Exponential(4)))
    assert (found.light, found.derivative, found.heavy) == pytest.approx((4 * 1.5, 4 * 11 / 8, 4 * 11 / 8))
    assert traffic_limits(ForkJoin.from_moments(3, 0.5, beta=0)).derivative is None
    with pytest.raises(NotCoveredError, match="concurrency"):
        traffic_limits(ForkJoin.from_moments(3, 0.5, concurrency=2))


def test_the_published_constants_give_the_papers_approximation(shipped):
    network = read_system("example:seven_station")
    for row in table("varma_makowski_network").query("service == 'exponential'").itertuples():
        found = shipped.predict(network.at_load(row.rho), predictor="network_abc_published")
        assert found.mean == pytest.approx(row.printed_approximation, rel=0.003)
    with pytest.raises(NotCoveredError, match="paper's own network"):
        shipped.predict(read_system("example:diamond"), predictor="network_abc_published")


def test_thomasian_extrapolates_in_k_with_a_warning_and_its_error(small_run, shipped):
    system = ForkJoin.from_moments(32, 0.5)
    found = load(small_run).predict(system, predictor="thomasian")
    assert found.interval is None and "K = 32 is an extrapolation" in found.warnings[0]
    stated = float(re.search(r"factor of 4 in K was up to ([\d.]+)%", found.warnings[0])[1]) / 100
    assert abs(found.mean / shipped.predict(system).mean - 1) < stated < 0.1
