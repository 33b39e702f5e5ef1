import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import LAWS

from forkcal.models import (
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    InputError,
    LogNormal,
    Mixture,
    Pareto,
    TwoMoment,
    Uniform,
    Weibull,
)
from forkcal.models.distributions.families import SCV_FAMILIES, Shifted
from forkcal.models.distributions.shapes import same_shape
from forkcal.models.queueing.tails import tabulate


@pytest.mark.parametrize("law", [*LAWS, Shifted(Gamma(1, 2), 0.5), Shifted(Empirical([1, 2]), 3)], ids=repr)
def test_survival_function_integrates_to_the_moments(law):
    tail = tabulate(law)
    assert tail.mean == pytest.approx(law.mean, rel=1e-4)
    assert 2 * (tail.x * tail.survival) @ tail.weights == pytest.approx(law.mean**2 * (1 + law.scv), rel=5e-4)


@given(st.sampled_from(list(SCV_FAMILIES.values())), st.floats(1e-6, 1e6), st.floats(1e-3, 256))
def test_families_have_the_mean_and_scv_asked_for(family, mean, scv):
    law = family(mean, scv)
    assert law.tail_moment(1, 0.0) == pytest.approx(mean, rel=1e-7)
    assert law.tail_moment(2, 0.0) / mean**2 - 1 == pytest.approx(scv, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Gamma(3, 0.25), stats.gamma(4, scale=0.75)),
        (LogNormal(math.exp(0.5), math.e - 1), stats.lognorm(1)),
        (Weibull(2, 5), stats.weibull_min(0.5)),
        (Pareto(1.5, 1 / 3), stats.pareto(3)),
        (Uniform(1, 4), stats.uniform(1, 3)),
    ],
)
def test_survival_matches_scipy(law, reference):
    x = np.array([-1, 0, 0.5, 1.2, 3, 9])
    assert law.survival(x) == pytest.approx(reference.sf(x))


def test_narrow_laws_of_one_mean_and_scv_are_told_apart():
    lumps = Empirical([0.97] * 7 + [1] * 8 + [1.03] * 7)  # its mean excess over the mean is the gamma law's too
    assert not same_shape(lumps, Gamma(1, lumps.scv))
    assert same_shape(Erlang(3, 300), TwoMoment(1, 0.003333))


def test_two_moment_laws_are_the_papers():
    assert same_shape(TwoMoment(5, 0.5), Erlang(1, 2))
    assert same_shape(TwoMoment(1, 5 / 3), Mixture([0.25, 0.75], [Exponential(2), Exponential(2 / 3)]))
    assert not same_shape(TwoMoment(1, 2), Gamma(1, 2))
    assert TwoMoment(2, 0).survival([1.99, 2]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Exponential(-1), "mean"),
        (lambda: Exponential(math.nan), "mean"),
        (lambda: Exponential(True), "mean"),
        (lambda: Gamma(1, -0.1), "scv"),
        (lambda: Erlang(1, 2.5), "shape"),
        (lambda: Uniform(2, 1), "low"),
        (lambda: Mixture([0.5, 0.4], [Exponential(1)] * 2), "weights"),
        (lambda: Mixture([1], [3]), "components"),
        (lambda: Empirical([]), "values"),
        (lambda: Empirical([1, math.nan]), "values"),
        (lambda: Empirical([0, 0]), "values"),
    ],
)
def test_bad_parameters_are_named(make, field):
    with pytest.raises(InputError, match=field):
        make()
