"""What holds for every predictor, and how a calibration chooses among them."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import LAWS, pollaczek_khinchine, rescaled, systems

from forkcal.models import (
    Deterministic,
    Exponential,
    ForkcalError,
    ForkJoin,
    InputError,
    Network,
    NotCoveredError,
    Station,
    TwoMoment,
    read_system,
    solve_queue,
)
from forkcal.models.predictors import REGISTRY

FACTORS = st.sampled_from([1e-6, 0.37, 1e3])


def test_the_shipped_calibration_holds_every_predictor_but_a_sweeps_own(shipped):
    assert shipped.predictors == (*(name for name in REGISTRY if name != "sweep_surrogate"), "closed_form")


def assert_scaled(before, after, factor):
    assert before["applies"].tolist() == after["applies"].tolist()
    for column in ("mean", "p99"):
        assert after[column].dropna().tolist() == pytest.approx((before[column].dropna() * factor).tolist(), rel=2e-4)
        assert (before[column].dropna() > 0).all()


@given(systems(), FACTORS)
def test_changing_the_unit_of_time_scales_every_answer(shipped, system, factor):
    assert_scaled(shipped.compare(system, [0.99]), shipped.compare(rescaled(system, factor), [0.99]), factor)


@given(st.floats(0.05, 0.95), st.floats(0, 16), FACTORS, st.randoms())
def test_a_network_is_recognised_in_any_order_names_and_unit(shipped, rho, scv, factor, random):
    network = read_system("example:seven_station").with_service(TwoMoment(1, scv)).at_load(rho)
    names = dict(zip(network.stations, random.sample("abcdefg", 7), strict=True))
    stations = [
        (names[name], Station(s.service.scaled(factor), [names[earlier] for earlier in s.after]))
        for name, s in network.stations.items()
    ]
    other = Network(network.arrival.scaled(factor), dict(random.sample(stations, 7)))
    assert shipped.predict(other).predictor == "network_surrogate"
    assert_scaled(shipped.compare(network, [0.99]), shipped.compare(other, [0.99]), factor)


@given(systems(), st.booleans())
def test_one_server_and_constant_service_give_the_single_queue(shipped, system, constant):
    system = dataclasses.replace(system, service=Deterministic(1)) if constant else dataclasses.replace(system, k=1)
    frame = shipped.compare(system).set_index("predictor")
    for_other_keys = "erlang_c", "redundancy", "no_queueing", "birth_death", "barrer"
    # A formula answers by itself, as its export does.
    frame = frame[~frame.index.str.startswith(("network", "closed_form", *for_other_keys))]
    assert frame["mean"].tolist() == pytest.approx([solve_queue(system.arrival, system.service).mean] * len(frame))
    assert set(frame["kind"]) == {"exact"}


def test_a_networks_fit_is_never_applied_to_another_graph(shipped):
    network = read_system("example:seven_station")
    for name, station in (("s6", Station(Exponential(1), ["s3"])), ("s7", Station(Exponential(0.9), ["s5", "s6"]))):
        other = Network(network.arrival, {**network.stations, name: station})
        assert not shipped.compare(other)["applies"].any()
        with pytest.raises(NotCoveredError, match="experiment=network"):
            shipped.predict(other)


@pytest.mark.parametrize(
    ("system", "name", "kind"),
    [
        (ForkJoin(1, Exponential(2), LAWS[6]), "single_queue", "exact"),
        (ForkJoin(9, Deterministic(2), LAWS[6]), "independent_upper", "exact"),
        (ForkJoin(9, Exponential(2), LAWS[6]), "surrogate", "approximation"),
        (Network.parallel(Exponential(2), [LAWS[6]] * 3), "surrogate", "approximation"),
    ],
)
def test_predict_picks_the_best_and_names_it(shipped, system, name, kind):
    found = shipped.predict(system, quantiles=[0.9])
    assert (found.predictor, found.kind, found.warnings) == (name, kind, ())
    assert found.interval[0] <= found.mean <= found.interval[1]


@pytest.mark.parametrize(
    "system",
    [ForkJoin.from_moments(5000, 0.5, 2), ForkJoin.from_moments(8, 0.99, 2), ForkJoin.from_moments(8, 0.5, 50)],
)
def test_no_extrapolation_is_silent(shipped, system):
    found = shipped.predict(system)
    assert found.interval is None
    assert "forkcal simulate" in found.warnings[-1]


def test_a_quantile_beyond_the_surrogate_is_called_a_bound(shipped):
    assert "only upper bounds" in shipped.predict(ForkJoin.from_moments(8, 0.5, 2), [0.99999]).warnings[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"predictor": "surogate"}, "did you mean"),
        ({"quantiles": [99]}, "quantile"),
        ({"predictor": "thomasian", "quantiles": [0.9]}, "mean only"),
        ({"predictor": "nelson_tantawi"}, "exponential"),
    ],
)
def test_bad_requests_are_explained(shipped, arguments, words):
    with pytest.raises(ForkcalError, match=words):
        shipped.predict(ForkJoin.from_moments(8, 0.5, 2), **arguments)


def test_predict_table_agrees_with_predict_and_keeps_its_input(shipped):
    frame = pd.DataFrame(
        {
            "K": [1, 16, 300, 4],
            "rho": [0.5, 0.8, 0.3, 0.6],
            "scv": [3, 2, 0.4, 0],
            "beta": [None, 1 / 3, 0.9, 1],
            "mean": list("abcd"),
        },
        index=[7, 7, 2, 1],
    )
    result = shipped.predict_table(frame)
    expected = [
        shipped.predict(ForkJoin.from_moments(k, rho, scv, None if np.isnan(beta) else beta)).mean
        for k, rho, scv, beta, _ in frame.itertuples(index=False)
    ]
    assert result["mean"].tolist() == pytest.approx(expected, rel=0.01)
    assert result["mean"].iloc[0] == pytest.approx(pollaczek_khinchine(0.5, TwoMoment(1, 3)))
    assert result["mean_input"].tolist() == frame["mean"].tolist() == list("abcd")


def test_predict_table_explains_bad_rows(shipped):
    frame = pd.DataFrame({"k": [4, 2.5, 4, 4, 4], "rho": [0.5, 0.5, 1.2, 0.99, 0.5], "scv": [1, 1, 1, 2, "x"]})
    with pytest.raises(InputError, match="Row 1 of the table: k must"):
        shipped.predict_table(frame)
    result = shipped.predict_table(frame, errors="report")
    assert result["mean"].notna().tolist() == [True, False, False, False, False]
    assert [problem[:3] for problem in result["problem"]] == ["", "k m", "rho", "rho", "scv"]


def test_predicting_imports_no_heavy_library():
    script = (
        "import sys; from forkcal.pipeline.cli import main; "
        "main('predict --k 4 --rho 0.5 --scv 2 --quantile 0.9'.split());"
        "sys.exit(str(sorted({'numba', 'hydra', 'statsmodels', 'sklearn', 'matplotlib', 'pandas'} & set(sys.modules))))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.strip() == "[]"
