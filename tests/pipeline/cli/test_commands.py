"""``forkcal predict``, ``simulate``, ``inspect`` and ``plan``."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from truth import two_exponential_servers


@pytest.fixture
def timings():
    rng = np.random.default_rng(3)
    # Arrivals alternate between busy and quiet spells.
    gaps = rng.exponential(size=2000) * np.repeat([0.004, 0.036] * 10, 100)
    frame = pd.DataFrame(
        {"at": (1.7e12 + 1000 * np.cumsum(gaps)).astype(int), "elapsed": rng.gamma(2, 4, 2000).round(2)}
    )
    frame.to_csv("log.csv", index=False)
    return frame


def test_predict_and_simulate_print_the_python_names(forkcal):
    predicted = forkcal("predict --k 2 --rho 0.8 --scv 1 --quantile 0.99 --json").json
    simulated = forkcal("simulate --k 2 --rho 0.8 --scv 1 --beta 0.5 --quantile 0.99 --precision 0.002 --json").json
    assert (predicted["mean"], predicted["predictor"], predicted["warnings"]) == (
        pytest.approx(two_exponential_servers(0.8)),
        "nelson_tantawi",
        [],
    )
    assert abs(simulated["mean"] - predicted["mean"]) < 4 * simulated["stderr"]
    assert simulated["quantiles"]["0.99"] == pytest.approx(predicted["quantiles"]["0.99"], rel=0.02)
    assert simulated["converged"] is True


def test_the_share_over_a_time_takes_a_unit(forkcal):
    system = "--k 1 --rho 0.5 --mean 5ms --scv 1 --over 0.03s"
    for command in ("predict", "simulate"):
        assert forkcal(f"{command} {system} --json").json["share_over"] == {"30.0": pytest.approx(np.exp(-3), rel=1e-3)}
        assert "over 30 ms" in forkcal(f"{command} {system}").out


def test_a_stand_in_simulation_gives_the_quantiles_a_precision(forkcal):
    for flags, precision in (("", 0.01), ("--precision 0.004", 0.004)):
        found = forkcal(f"predict --system example:build_pipeline --quantile 0.999 --json {flags}").json
        low, high = found["quantile_intervals"]["0.999"]
        assert (found["predictor"], found["converged"]) == ("simulation", True)
        assert high - low <= 2 * precision * found["quantiles"]["0.999"]


def test_predict_simulates_when_no_predictor_is_precise_enough(forkcal):
    system = "predict --k 4 --rho 0.3 --scv 2 --json --precision"
    assert forkcal(system, 0.05).json["predictor"] == "surrogate"
    ran = forkcal(system, 0.00005)
    assert (ran.json["predictor"], "as precise as was asked" in ran.err) == ("simulation", True)


def test_a_quantile_past_the_run_has_no_upper_end(forkcal):
    command = "simulate --system example:seven_station --quantile 0.9999999 --max-tasks 1e7"
    assert forkcal(command, "--json").json["quantile_intervals"]["0.9999999"][1] is None
    ran = forkcal(command)
    assert "or more" in ran.out
    assert "Too few jobs" in ran.err


def test_rates_and_units(forkcal):
    found = forkcal("predict --k 2 --rate 160/s --mean 5ms --scv 1 --json").json
    assert (found["mean"], found["unit"]) == (pytest.approx(5 * two_exponential_servers(0.8)), "ms")


def test_all_says_why_a_predictor_does_not_apply(forkcal):
    out = forkcal("predict --k 4 --rho 0.5 --scv 2 --all").out
    lines = {line.split()[0]: line for line in out.splitlines() if line}
    assert "needs exponential service" in lines["nelson_tantawi:"]
    assert "upper bound" in lines["independent_upper"]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_all_fits_80_columns_without_splitting_words(forkcal, monkeypatch, is_terminal):
    command = "predict --k 2 --rho 0.5 --mean 5ms --scv 2 --family lognormal --quantile 0.99 --all"
    whole = forkcal(command, "--json").json["predictors"]
    if is_terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("COLUMNS", "80")
    out = re.sub(r"\x1b\[[\d;]*m", "", forkcal(command).out)
    assert max(map(len, out.splitlines())) <= 80
    assert all(row["predictor"] in out and row["note"] in " ".join(out.split()) for row in whole)


@pytest.mark.parametrize(("typed", "meant"), [("99", "0.99"), ("p99.9", "0.999"), ("95%", "0.95")])
@pytest.mark.parametrize("command", ["predict", "plan --target 9"])
def test_a_percentile_for_a_level_is_refused_with_the_level(forkcal, command, typed, meant):
    assert forkcal(f"{command} --k 4 --rho 0.5 --scv 2 --quantile {typed}").refused(f"did you mean {meant}?")


@pytest.mark.parametrize("command", ["predict", "simulate"])
def test_help_shows_the_common_flags_first(forkcal, command):
    out = forkcal(command, "--help").out
    assert out.index("The system:") < out.index("--quantile LEVEL") < out.index("--cancel") < out.index("--encoding")


def test_an_uncovered_system_is_simulated_and_says_so(forkcal):
    ran = forkcal("predict --system example:build_pipeline --json")
    assert not ran.err
    assert ran.json["predictor"] == "simulation"
    assert ran.json["stations"]["compile"]["critical_share"] == 1


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("predict --k 2 --rho 1 --scv 1", "rho"),
        ("predict --k 2.5 --rho 0.5 --scv 1", "k must"),
        ("predict --k 2 --rho 0.5 --scv nan", "scv"),
        ("predict --k 2 --rho 0.5 --scv 1 --beta 2", "beta"),
        ("predict --k 2 --rho 0.5", "--scv"),
        ("predict --k 2 --scv 1", "--rho"),
        ("predict --k 2 --scv 1 --rate 5/s", "--mean 5ms"),
        ("predict --k 2 --scv 1 --rate 0.1 --mean 5ms", "give arrival.rate a unit"),
        ("predict --k 2 --rho 0.5 --scv 1 --calibration nowhere", "nowhere"),
        ("predict --k 2 --rho 0.5 --scv 1 --family gama", "did you mean"),
        ("predict --system missing.yaml", "missing.yaml"),
        ("predict --system example:seven_station --scv 2", "not both"),
        ("predict --k 2 --rho 0.5 --scv 1 --over 5ms", "has a unit but"),
        ("predict --k 2 --rho 0.5 --scv 1 --over -5", "--over"),
        ("predict --k 2 --rho 0.5 --scv 1 --precision 0.01 --predictor surrogate", "not both"),
        ("predict --k 2 --rho 0.5 --scv 1 --quantile-precision 0.01", "needs --quantile"),
        ("predict --bogus", "--bogus"),
        ("simulate --k 2 --rho 0.5 --scv 1 --precision -1", "precision"),
        ("plan --k 2 --scv 1", "--target"),
        ("plan --k 2 --scv 1 --target 5ms", "has a unit but"),
        ("inspect .", "folder"),
        ("audit nowhere", "nowhere"),
    ],
)
def test_bad_input_gets_one_sentence_and_status_2(forkcal, words, named):
    ran = forkcal(words)
    assert ran.refused(named)
    assert ran.out == ""


def test_inspect(forkcal, timings):
    found, times = forkcal("inspect log.csv --column Elapsed --json").json, timings["elapsed"]
    assert (found["count"], found["mean"], found["scv"]) == pytest.approx(
        (2000, times.mean(), times.var() / times.mean() ** 2)
    )
    assert sum(found["histogram"]["counts"]) == 2000
    gaps = forkcal("inspect log.csv --column at --timestamps")
    assert "1,999" in gaps.out
    assert "bursts" in gaps.err


def test_measured_service_times(forkcal, timings):
    system = "--k 32 --rate 80/s --service-file log.csv --column elapsed --unit ms --json"
    found = forkcal(f"predict {system}").json
    assert found["mean"] == pytest.approx(forkcal(f"simulate {system}").json["mean"], rel=0.01)
    whole, sample, model = (found[name] for name in ("interval", "sampling_interval", "model_interval"))
    assert whole[0] < sample[0] < model[0] < model[1] < sample[1] < whole[1]
    assert forkcal("predict --k 2 --rate 80/s --service-file log.csv --column elapsed").refused("--service-unit")


def test_replay_stands_beside_the_renewal_prediction(forkcal, timings):
    found = forkcal("simulate --k 4 --rho 0.6 --scv 1 --arrival-file log.csv --column at --replay --json").json
    assert found["mean"] > 3 * found["renewal"]["mean"]


def test_plan_verifies_and_plots(forkcal):
    found = forkcal("plan --k 16 --mean 5ms --scv 2 --target 0.2s --quantile 0.99 --verify --plot load.png --json").json
    assert (found["feasible"], found["unit"], found["verification"]["agrees"]) == (True, "ms", True)
    assert found["rate_per_second"] == pytest.approx(200 * found["rho"])
    assert Path("load.png").read_bytes().startswith(b"\x89PNG")
    assert "Largest fan-out" in forkcal("plan --find k --rho 0.5 --scv 1 --target 6").out
    assert "Best split" in forkcal("plan --find split --rate 50/s --mean 100ms --scv 1 --overhead 1ms").out
    assert "best achievable mean is 1.5" in forkcal("plan --k 2 --scv 1 --target 1").out


def test_a_table_keeps_its_columns_and_its_bad_rows(forkcal):
    Path("in.csv").write_text(
        "id;K;rho;scv;note\n007;2;0,5;1;=1+1\n008;2;1,5;1;café\n009;two;0,5;1;\n010;2;0,5;1;a;b\n", encoding="cp1252"
    )
    assert forkcal("predict --table in.csv --out out.csv").status == 0
    result = pd.read_csv("out.csv", dtype=str, keep_default_na=False)
    assert result["id"].tolist() == ["007", "008", "009", "010;2;0,5;1;a;b"]
    assert result["note"].tolist()[:2] == ["'=1+1", "café"]
    assert float(result["mean"][0]) == pytest.approx(two_exponential_servers(0.5), rel=0.005)
    assert result["mean"].tolist()[1:] == [""] * 3
    assert [problem[:7] for problem in result["problem"]] == ["", "rho mus", "k must ", "The row"]
    assert forkcal("predict --table in.csv --out in.csv").refused("must differ")


def test_a_system_can_be_given_as_text(forkcal):
    system = {"k": 1, "arrival": {"family": "exponential", "mean": 2}, "service": {"family": "exponential", "mean": 1}}
    assert forkcal("predict --json --system", json.dumps(system)).json["mean"] == pytest.approx(2)
    assert forkcal("predict --json --rho 0.75 --system", json.dumps(system)).json["mean"] == pytest.approx(4)


def test_an_answer_says_what_it_assumed_and_what_another_shape_would_give(forkcal):
    flags = "--k 32 --mean 6.5ms --scv 1.66 --quantile 0.99"
    ran = forkcal(f"plan {flags} --target 200ms")
    assert "Assumed: K = 32; service of mean 6.5 ms (lognormal, SCV 1.66); Poisson arrivals at 54." in ran.out
    assert ran.out.startswith("Highest arrival rate: 54/s (over the usual shapes: 54/s to ")
    ran = forkcal(f"plan {flags} --target 200ms --family two_moment")
    assert "Assumed: K = 32; service of mean 6.5 ms (hyperexponential, SCV 1.66); Poisson arrivals at " in ran.out
    assert float(ran.out.split("arrivals at ")[1].split("/s")[0]) == pytest.approx(96, abs=0.5)
    found, chosen = (forkcal(f"predict {flags} --rate 50/s --json {more}").json for more in ("", "--family lognormal"))
    assert found["other_shapes"]["lognormal"] == pytest.approx(
        {"mean": chosen["mean"], "p99": chosen["quantiles"]["0.99"]}
    )
    assert (chosen["other_shapes"], chosen["assumed"]["rho"]) == ({}, pytest.approx(0.325))


def test_percentiles_as_a_flag(forkcal):
    found = forkcal("simulate --k 1 --rho 0.001 --service-percentiles p50=4ms,p99=0.04s --quantile 0.99 --json").json
    assert (found["quantiles"]["0.99"], found["unit"]) == (pytest.approx(40, rel=0.01), "ms")
    assert forkcal("predict --k 2 --rho 0.5 --service-percentiles 4ms,40ms").refused("p50=4ms,p99=40ms")


def test_inspect_describes_a_summary_of_any_size(forkcal):
    Path("counts.csv").write_text("ms,n\n1,900000000\n2,80000000\n5,15000000\n100,5000000\n")
    found = forkcal("inspect counts.csv --count n --json").json
    assert (found["count"], sum(found["histogram"]["counts"]), found["max"]) == (10**9, 10**9, 100)
    Path("levels.csv").write_text("p50,4\np99,40\n")
    assert "not stated" in forkcal("inspect levels.csv").out


def test_a_table_leaves_out_its_total_and_keeps_its_labels(forkcal):
    Path("in.csv").write_text("name,k,rho,scv\ncafé,4,0.2,1\nnaïve,8,0.3,1\nTotal,12,0.5,2\n", encoding="cp1252")
    ran = forkcal("predict --table in.csv")
    assert [line.split(",")[0] for line in ran.out.splitlines()] == ["name", "café", "naïve"]
    assert "a total: row 4" in ran.err


def test_an_experiment_file_reports_its_code_page_and_its_empty_name(forkcal):
    Path("old.yaml").write_bytes("name: Тест серии\n".encode("cp1251"))
    assert "old.yaml is not UTF-8, so it was read as" in forkcal("calibrate experiment=old.yaml --cfg job").err
    Path("empty.yaml").write_text("name:\nseed: 7\n")
    assert forkcal("calibrate experiment=empty.yaml").refused("name is empty")
