"""``forkcal calibrate``: Hydra's part, the stages one at a time, and the run folder."""

import json
import shutil
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from truth import CHECKOUT, DATA

from forkcal.models import ForkJoin, load
from forkcal.pipeline import calibrate
from forkcal.pipeline.folder.run_folder import RunFolder

TINY = (
    "calibrate design.k=[2] design.rho=[0.3,0.6] design.scv=[0.5,1,2,4] design.laws=[] design.held_out=0 "
    "design.validation=0 simulation.precision=0.02 simulation.max_tasks=1e7 executor.workers=1"
)

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")


def test_a_run_folder_holds_what_it_should(small_run):
    assert {
        "config.yaml",
        "design.parquet",
        "simulations.parquet",
        "predictors.json",
        "metrics.json",
        "report.html",
    } <= {file.name for file in small_run.iterdir()}
    rows = pd.read_parquet(small_run / "simulations.parquet")
    assert (rows["stderr"] / rows["mean"]).between(0, 0.006 / 1.96).all()
    assert "${" not in (small_run / "config.yaml").read_text()
    assert json.loads((small_run / "metrics.json").read_text())["passed"]


def test_each_stage_runs_alone_on_the_folders_own_config(forkcal):
    assert forkcal(TINY, "stages=[design]", "seed=7", "out=my run, first").status == 0
    assert forkcal("calibrate stages=[fit]", "out=my run, first").refused("run the simulate stage")
    for stage in ("simulate", "fit", "audit"):
        assert forkcal(f"calibrate stages=[{stage}]", "out=my run, first").status == 0
    provenance = load("my run, first").provenance
    assert (provenance["seed"], provenance["config"]["design"]["k"]) == (7, [2])
    assert forkcal("calibrate stages=[fit] design.k=[4]", "out=my run, first").refused("design")


def test_a_changed_fit_simulates_nothing_and_keeps_the_earlier_results(forkcal, own_run):
    before = (own_run / "predictors.json").read_bytes()
    ran = forkcal(
        "calibrate stages=[design,simulate,fit] design.k=[2,4,8] design.laws=[exponential,erlang2] "
        "simulation.precision=0.006 simulation.typical_tasks=2e7 fit.weighted=true",
        f"out={own_run}",
    )
    assert "Simulating 0 points" in ran.err
    assert (
        (own_run / "history" / "1" / "predictors.json").read_bytes()
        == before
        != (own_run / "predictors.json").read_bytes()
    )
    assert not (own_run / "report.html").exists()


def test_a_wider_design_simulates_only_its_new_points(forkcal):
    assert "Simulating 8 points; 0 are" in forkcal(TINY, "stages=[design,simulate]").err
    rows = pd.read_parquet("artifacts/quick/simulations.parquet")
    assert (rows["stderr"] / rows["mean"]).between(0, 0.02 / 1.96).all()
    assert "Simulating 4 points; 8 are" in forkcal(TINY, "stages=[design,simulate]", "design.rho=[0.3,0.6,0.8]").err
    assert "Simulating 8 points; 0 are" in forkcal(TINY, "stages=[design,simulate]", "seed=2").err


def test_multirun_gives_each_run_a_folder(forkcal):
    assert forkcal(TINY, "stages=[design,simulate,fit]", "seed=1,2", "out=sweep", "--multirun").status == 0
    assert [load(f"sweep/{number}").provenance["seed"] for number in (0, 1)] == [1, 2]
    assert [path.name for path in Path().iterdir()] == ["sweep"]


def test_multirun_takes_its_flag_anywhere_and_goes_on_past_a_bad_job(forkcal):
    Path("raid.yaml").write_text("stages: [design]\n")
    assert forkcal("calibrate experiment=raid.yaml --multirun seed=1,2").status == 0
    assert sorted(path.name for path in Path("artifacts/raid").iterdir()) == ["0", "1", "multirun.csv"]
    assert forkcal("calibrate -m out=é1,é2 stages=[design]").status == 0
    assert Path("é1/design.parquet").exists() and Path("é2/design.parquet").exists()
    ran = forkcal("calibrate system=missing.yaml,example:diamond stages=[design] out=both -m")
    assert (ran.status, "missing.yaml" in ran.err, Path("both/1/design.parquet").exists()) == (2, True, True)


@pytest.mark.parametrize("name", ["${seed}", "???", "a\\${b"])
def test_a_users_text_stays_text_in_the_saved_config_too(forkcal, name):
    pd.DataFrame({"first": [1.0, 3] * 9, "second": [1.0, 9] * 9, name: [1.0, 2] * 9}).to_csv("${x}.csv", index=False)
    ran = forkcal(
        TINY, "design=none", "stages=[design]", "out=run${seed}", "--service-file", "${x}.csv", "--column", name
    )
    assert ran.status == 0, ran.err
    assert pd.read_parquet("run1/design.parquet")["scv"].tolist() == pytest.approx([1 / 9] * 2)
    assert forkcal("calibrate stages=[simulate,fit,audit] out=run1").status == 0
    service = load("run1").provenance["config"]["service"]
    assert (service["file"], service["column"]) == ("${x}.csv", name)


def test_hydras_flags_answer_without_running(forkcal):
    assert "papers: true" in forkcal("calibrate experiment=papers --cfg job").out
    out = forkcal("calibrate --help").out
    assert all(f" {file.stem}  " in out for file in (CHECKOUT / "conf" / "experiment").glob("*.yaml"))
    assert "Examples:" in out
    assert not list(Path().iterdir())


def test_a_users_own_experiment(forkcal):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /design: lhs\ndesign: {points: 7}\nsimulation: "
        "{precision: 1e-2}\n"
    )
    for choice in ("experiment=conf/experiment/mine.yaml", "--config-dir conf experiment=mine"):
        shown = forkcal(f"calibrate {choice} --cfg job").out
        assert all(line in shown for line in ("method: lhs", "points: 7", "precision: 0.01"))


def test_an_empty_value_in_an_experiment_file_is_named(forkcal):
    Path("mine.yaml").write_text("simulation:\n  precision:\n")
    assert forkcal("calibrate experiment=mine.yaml").refused("simulation.precision has a bad value")


def test_a_program_with_its_own_hydra_can_calibrate():
    with hydra.initialize(None, version_base="1.3"):
        assert (calibrate(["stages=[design]", "out=run"]) / "design.parquet").exists()
        assert hydra.compose(overrides=["+mine=1"]).mine == 1


def test_measured_service_times_get_a_fit_of_alpha(forkcal):
    pd.DataFrame({"took (ms)": np.random.default_rng(0).gamma(2, size=300), "ok": "yes"}).to_csv(
        "it's.csv", index=False
    )
    assert (
        forkcal(
            TINY,
            "design.k=[2,4,8]",
            "stages=[design,simulate,fit]",
            "out=run",
            "--service-file",
            "it's.csv",
            "--column",
            "took (ms)",
            "--where",
            "ok=yes",
        ).status
        == 0
    )
    found = forkcal(
        "predict --k 4 --rho 0.5 --calibration run --predictor thomasian_linear --bootstrap 0 --json --service-file",
        "it's.csv",
    ).json
    assert found["mean"] == pytest.approx(
        forkcal("simulate --k 4 --rho 0.5 --json --service-file", "it's.csv").json["mean"], rel=0.03
    )


def test_a_dry_run_estimates_and_writes_nothing(forkcal):
    assert "8 points (8 rows)" in forkcal(TINY, "dry_run=true").out
    assert not list(Path().iterdir())


def test_two_calibrations_cannot_share_a_folder(forkcal):
    with RunFolder("run").locked():
        assert forkcal(TINY, "out=run").refused("Another calibration")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("experiment=quik", "did you mean 'quick'"),
        ("design.rhoo=[0.5]", "did you mean 'design.rho'"),
        ("design.rho=[1.2]", "design.rho must"),
        ("design.k=[2.5]", "design.k"),
        ("design.beta=[1]", "scv = 0"),
        ("seed=abc", "seed"),
        ("seed=1,2", "--multirun"),
        ("stages=[fitt]", "did you mean 'fit'"),
        ("stages=[fit]", "not a run folder"),
        ("design.k=[2", "Cannot read"),
        ("design.family=[normal]", "design.family"),
        ("system=missing.yaml", "does not exist"),
    ],
)
def test_bad_overrides_get_one_sentence(forkcal, override, words):
    assert forkcal("calibrate", override).refused(words)
    assert not list(Path().iterdir())


def test_a_format_1_folder_opens_whole(forkcal):
    shutil.copytree(DATA / "format_1", "old")
    assert forkcal("audit old").status == 0
    resumed = forkcal("calibrate stages=[simulate] out=old").err
    assert ("Simulating 0 points" in resumed, "from an earlier engine" in resumed) == (True, True)
    assert forkcal("calibrate stages=[fit] fit.models=[thomasian] out=old").status == 0
    assert load("old").predict(ForkJoin.from_moments(4, 0.5), predictor="thomasian").mean == pytest.approx(
        3.81, rel=0.03
    )
