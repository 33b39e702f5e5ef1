import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forkcal.models import ForkJoin, InputError, solve_queue
from forkcal.models.predictors.formulas.expressions import look_alikes, parse
from forkcal.models.queueing.variables import NAMES, Variables

PAIR = Variables.of([ForkJoin.from_moments(2, 0.5)])


def test_each_variable_is_what_theory_says():
    exact = {"k": 2, "rho": 0.5, "scv": 1, "arrival_scv": 1, "beta": 0.5, "h_k": 1.5, "r1": 2, "sigma1": 2, "t0": 1.5}
    exact |= dict.fromkeys(("t0_derivative", "v_k", "m_k"), 11 / 8)
    # A D/M/1 queue's response time is exponential, of mean 1 / (1 − σ) with σ = exp(−2 (1 − σ)).
    bounds = {"lower": 1.5 / (1 - 0.2031879), "upper": 3}
    assert {name: parse(name).at(PAIR, [])[0] for name in NAMES} == pytest.approx(exact | bounds, rel=1e-4)


def test_extremes_and_the_binary_log():
    assert parse("max(k, rho, 3) + min(k, max) + log2(8)").at(PAIR, [1.5]) == pytest.approx([7.5])


def test_other_laws_go_through_the_solver(shipped):
    system = ForkJoin.from_moments(8, 0.7, 2, 0.2, family="lognormal")
    rows = Variables.of([system])
    assert rows.r1[0] == pytest.approx(solve_queue(system.arrival, system.service).mean)
    assert rows.upper[0] == pytest.approx(shipped.predict(system, predictor="independent_upper").mean, rel=1e-4)


def test_arithmetic_is_pythons_and_other_names_are_coefficients():
    expression = parse("-k ** 2 / 4 + sqrt(b) * exp(log(a)) − 1e-1")
    assert expression.coefficients == ("b", "a") and expression.at(PAIR, [9, 2]) == pytest.approx([4.9])
    assert look_alikes(parse("a * K + SCV")) == [
        "K is fitted as a coefficient; the variable is spelt k.",
        "SCV is fitted as a coefficient; the variable is spelt scv.",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("open('made', 'w')", "may hold only"),
        ("k.real", "may hold only"),
        ("[a for a in k]", "may hold only"),
        ("log(k, 2)", "may hold only"),
        ("k ^ 2", r"with \*\*"),
        ("2 k", "Cannot read"),
        ("k # + a", "no comment"),
        ("k + " * 2000 + "a", "4,000 characters"),
        ("-" * 200 + "k", "nest"),
        ("+".join(f"a{n}" for n in range(61)), "60 coefficients"),
    ],
    ids=lambda text: text[:12],
)
def test_anything_else_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


@given(st.text("ak9 ()+-*/.e,[]'", max_size=12) | st.just("9**9**9**9"))
def test_any_text_is_refused_or_gives_a_number_at_once(text):
    try:
        expression = parse(text)
    except InputError:
        return
    assert expression.at(PAIR, np.ones(len(expression.coefficients))).shape == (1,)
