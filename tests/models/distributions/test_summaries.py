"""Laws from counted values, histograms and percentiles, and what answers say of their blind spots."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from truth import pollaczek_khinchine

from forkcal.models import (
    Counted,
    Empirical,
    Exponential,
    ForkJoin,
    Histogram,
    InputError,
    LogNormal,
    Percentiles,
    max_rate,
    parse_system,
    solve_queue,
)
from forkcal.pipeline import simulate

SUMMARIES = [
    Percentiles({"p50": 10, "p75": 12, "p90": 12, "p99": 40, "p999": 90}),
    Percentiles({0.5: 4, 0.99: 40}, mean=8),
    Histogram([0, 0, 1, 2, 5, np.inf], [50, 300, 0, 40, 10]),
    Histogram([0.5, 1, 2, 5], [500, 150, 40], mean=1.2),
    Counted([1, 2, 5, 20], [9e8, 8e7, 1.5e7, 5e6]),
    Counted(np.arange(1, 900), np.round(1e9 / np.arange(1, 900) ** 3)),
]


def test_two_percentiles_give_the_lognormal_through_them():
    law = Percentiles({0.5: 4, 0.99: 40})
    same, x = LogNormal(law.mean, law.scv), np.array([0, 0.1, 4, 40, 900])
    assert law.survival([4, 40]) == pytest.approx([0.5, 0.01])
    assert law.survival(x) == pytest.approx(same.survival(x))


@pytest.mark.parametrize("law", SUMMARIES, ids=repr)
def test_a_summary_is_one_law_for_the_solver_the_engine_and_a_file(law):
    system = ForkJoin(1, Exponential(law.mean / 0.5), law)
    truth, estimate = pollaczek_khinchine(0.5, law), simulate(system, None, max_tasks=10**7)
    assert solve_queue(system.arrival, law).mean == pytest.approx(truth, rel=2e-4)
    assert abs(estimate.mean - truth) < 4 * estimate.stderr
    assert parse_system(system.to_mapping()) == system
    x = np.geomspace(1e-6, 1e5, 400_000)
    assert integrate.trapezoid(law.scaled(3).survival(x), x) == pytest.approx(3 * law.mean, rel=1e-3)


def test_counted_values_are_the_sample_that_they_count(shipped):
    counted, listed = Counted([1, 2, 9], [60, 30, 10]), Empirical(np.repeat([1, 2, 9], [60, 30, 10]))
    first, second = (
        shipped.predict(ForkJoin(8, Exponential(4), law), [0.99], bootstrap=40) for law in (counted, listed)
    )
    assert (first.mean, first.quantiles[0.99]) == pytest.approx((second.mean, second.quantiles[0.99]), rel=1e-4)
    assert np.ptp(first.sampling_interval) == pytest.approx(np.ptp(second.sampling_interval), rel=0.5)
    many = shipped.predict(ForkJoin(8, Exponential(4), Counted([1, 2, 9], [6e8, 3e8, 1e8])), bootstrap=20)
    assert np.ptp(many.sampling_interval) < np.ptp(first.sampling_interval) / 1000


@given(st.lists(st.integers(1, 10**6), min_size=3, max_size=8), st.floats(0.05, 0.95), st.booleans())
def test_a_histogram_keeps_its_counts_and_its_stated_mean(counts, place, is_open):
    edges = np.r_[0, 2.0 ** np.arange(len(counts))]
    mean = np.average(edges[:-1] + place * np.diff(edges), weights=counts)
    law = Histogram(np.r_[edges[:-1], np.inf] if is_open else edges, counts, mean)
    assert law.mean == pytest.approx(mean, rel=1e-6)
    assert law.survival(edges[1:-1]) == pytest.approx(1 - np.cumsum(counts)[:-1] / sum(counts), abs=1e-8)
    for milder, harsher in law.alternatives().values():
        assert (milder.mean, harsher.mean) == pytest.approx((mean, mean), rel=1e-4)
        assert milder.scv <= law.scv <= harsher.scv * (1 + 1e-3)  # whose tail is only the middles of its cells


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Percentiles({0.5: 4}), "from 2 to"),
        (lambda: Percentiles({50: 4, 99: 40}), "a label such as p99, or a level such as 0.99"),
        (lambda: Percentiles({0.5: 4, 0.99: 3}), "p99 must be at least p50"),
        (lambda: Percentiles({0.5: 4, "p50": 5}), "p50 is given twice"),
        (lambda: Percentiles({0.5: 1, 0.6: 1e3}), "SCV|mean"),
        (lambda: Histogram([0, 2, 1], [1, 1]), "edges must rise"),
        (lambda: Histogram([0, np.inf], [1]), "closed bucket"),
        (lambda: Histogram([0, 1, 2], [1, 1], mean=5), "does not fit"),
        (lambda: Counted([1, 2], [1, -1]), "each of counts"),
    ],
)
def test_bad_summaries_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_an_interval_takes_in_what_a_summary_hides(shipped):
    def width(law, k):
        found = shipped.predict(ForkJoin(k, Exponential(law.mean / 0.3), law), bootstrap=0)
        low, high = found.interval_parts["summary"]["mean"]
        assert found.interval[0] <= low <= found.mean <= high <= found.interval[1]
        return high / low

    percentiles = Percentiles({0.5: 4, 0.99: 40})
    assert width(percentiles, 64) > 1.2
    assert width(Histogram([0, 1, 10], [90, 10]), 4) > 10
    assert width(Histogram([0, 1, 2, np.inf], [80, 15, 5]), 16) > 2
    assert max(width(Histogram(np.arange(101), np.ones(100)), 4), width(Percentiles({0.5: 4, 0.9999: 9}), 4)) < 1.05
    plan = max_rate(ForkJoin(32, Exponential(99), percentiles), 200, 0.99, shipped)
    assert plan.answer_interval[0] < 0.8 * plan.answer < plan.answer_interval[1] / 1.3
