"""The gates on errors, on made-up results whose faults are known."""

import numpy as np
import pandas as pd
import pytest

from forkcal.models.predictors.fitted import Declines
from forkcal.pipeline.audit.accuracy import Scored
from forkcal.pipeline.audit.domains import applies_to
from forkcal.pipeline.audit.gates import error_gates, tally
from forkcal.pipeline.config.schema import Gates

LIMITS = Gates(
    p95_error={"surrogate": 0.005},
    worst_error={"surrogate": 0.015},
    p95_quantile_error={"surrogate": 0.007},
    worst_tail_miss={"surrogate": 0.02},
    max_bias={"surrogate": 0.002},
    slack=3,
    min_coverage=0.9,
    max_declined=0.02,
)
FAMILIES = np.array(["gamma"] * 388 + ["lognormal"] * 12)


@pytest.fixture
def gates_for(shipped):
    """The gates by name, for exact means and a p99 with these errors and this noise, each ± 0.5%."""

    def check(errors, noise=0.0, declined=(), unsimulated=()):
        rows = pd.DataFrame({"run": range(len(FAMILIES)), "family": FAMILIES, "mean": 1.0, "stderr": 0.0})
        rows = rows.assign(p99=1.0, p99_stderr=noise)
        lines = pd.DataFrame({"row": rows.index, "predictor": "surrogate", "predicted": 1.0, "low": 0.99, "high": 1.01})
        lines = lines.assign(p99=1 + errors, p99_low=0.995 + errors, p99_high=1.005 + errors)
        lines["declined"] = [("p99",) if row in declined else () for row in lines.index]
        lines.loc[list(declined), ["p99_low", "p99_high"]] = np.nan
        found = error_gates(Scored(rows, lines, (0.99,)), [shipped.by_name["surrogate"]], LIMITS, unsimulated)
        return {gate.gate: gate for gate in found}

    return check


def failed(gates):
    return {name for name, gate in gates.items() if gate.passed is False}


def test_good_predictions_pass(gates_for):
    gates = gates_for(np.resize([0.002, -0.002], len(FAMILIES)))
    assert {gate.passed for gate in gates.values()} == {True}


def test_one_familys_low_tail_fails_though_the_whole_looks_well(gates_for):
    assert failed(gates_for(np.where(FAMILIES == "lognormal", -0.024, 0))) == {
        f"{key}.surrogate.lognormal" for key in ("p95_quantile_error", "max_bias", "min_coverage")
    }


def test_a_bias_fails_inside_the_error_limit(gates_for):
    assert failed(gates_for(np.full(len(FAMILIES), -0.004))) == {"max_bias.surrogate.p99"}


@pytest.mark.parametrize(
    ("declined", "failures"),
    [(range(8), ()), (range(9), ("p99",)), (range(398, 400), ("lognormal",))],
    ids=["few", "too many", "one family"],
)
def test_a_declined_answer_is_no_error_but_too_many_fail(gates_for, declined, failures):
    gates = gates_for(np.where(np.isin(np.arange(len(FAMILIES)), declined), 0.3, 0), declined=declined)
    assert failed(gates) == {f"max_declined.surrogate.{name}" for name in failures}
    share = gates["max_declined.surrogate.p99"]
    assert (share.value, share.scope) == (len(declined) / len(FAMILIES), None)


@pytest.mark.parametrize(("tested", "further"), [(2, 3), (0, 7)], ids=["unlucky test runs", "lucky test runs"])
def test_unsimulated_systems_count_beside_the_test_runs_towards_the_declined_share(gates_for, tested, further):
    counts = [Declines(family="lognormal", runs=22, points=88, declined={"mean": 0, "p99": further})]
    gates = gates_for(np.zeros(len(FAMILIES)), declined=range(400 - tested, 400), unsimulated=counts)
    gate = gates["max_declined.surrogate.lognormal"]
    assert (gate.value, gate.points, gate.runs, gate.passed) == ((tested + further) / 100, 100, 34, further == 3)
    assert "88 are of test systems that were not simulated" in gate.text
    assert gates["p95_error.surrogate"].points == len(FAMILIES)


def test_noise_excuses_nothing(gates_for):
    gates = gates_for(np.full(len(FAMILIES), -0.1), noise=0.2)
    gate = gates["p95_quantile_error.surrogate.p99"]
    assert (gate.passed, gate.points, gate.too_noisy) == (None, 0, len(FAMILIES))
    assert "could not be judged" in tally(list(gates.values()), has_fits=True)


def test_a_noisy_point_still_fails_when_it_is_plainly_wrong(gates_for):
    errors, noise = np.zeros((2, len(FAMILIES)))
    errors[:2], noise[:2] = [-0.5, -0.05], 0.05
    gate = gates_for(errors, noise)["worst_tail_miss.surrogate.p99"]
    assert (gate.passed, gate.too_noisy, "1 of 400 points are too noisy" in gate.text) == (False, 1, True)


def test_where_a_predictor_applies_is_said_in_words():
    tested = pd.DataFrame({"k": [2, 4, 8], "rho": [0.1, 0.5, 0.9], "scv": 1.0, "arrival_scv": [1, 1, 3]})
    tested = tested.assign(family="two_moment", group="parallel")
    assert applies_to(tested[:2], tested) == "exponential service; Poisson arrivals; K = 2 or 4; load 0.1 to 0.5"


def test_a_gate_that_passes_below_its_limit_does_not_read_as_failed(gates_for):
    gate = gates_for(np.where(np.arange(len(FAMILIES)) % 9 == 0, 0.006, 0))["min_coverage.surrogate.p99"]
    assert (gate.value < gate.limit, gate.passed, "agrees with 90" in gate.text) == (True, True, True)
