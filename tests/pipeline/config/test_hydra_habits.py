"""What people who know Hydra will try."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from truth import DATA

from forkcal.pipeline.config import composing

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")
GRID = (
    "calibrate out=run design.k=[2] design.rho=[0.3,0.6] design.scv=[0.5,1,2,4] design.laws=[] "
    "simulation.precision=0.1 simulation.max_tasks=1e5 simulation.quantiles=[] executor.workers=1"
)
AGAIN = "calibrate --config-path run --config-name config"


def test_an_added_key_that_nothing_reads_draws_a_warning(forkcal):
    ran = forkcal("calibrate stages=[design] +fit.weighed=true +regresor=auto +most=4 design.k=[2,${most}]")
    assert [line for line in ran.err.splitlines() if "Nothing reads" in line] == [
        "Warning: Nothing reads the key fit.weighed; the nearest is fit.weighted.",
        "Warning: Nothing reads the key regresor; the nearest is fit.regressor.",
    ]


def test_a_run_folders_config_runs_it_again(forkcal):
    forkcal(GRID, "stages=[design]", "~audit.gates.p95_error.thomasian", "fit.formulas.mine=a * r1", "name=???")
    saved = Path("run/config.yaml").read_text()
    assert forkcal(AGAIN, "stages=[design]").status == 0 and Path("run/config.yaml").read_text() == saved
    (request,) = composing.from_command_line(["-cp", "run", "seed=2", "out=other"])
    assert (request.config.seed, request.config.design.k, len(request.config.stages)) == (2, [2], 4)
    assert forkcal(AGAIN, "experiment=tour").refused("not both")
    assert forkcal("calibrate --config-path nowhere").refused("has no config.yaml")


def test_the_first_releases_config_does_too(forkcal):
    shutil.copytree(DATA / "format_1", "run")
    assert "Simulating 0 points" in forkcal(AGAIN, "stages=[design,simulate]").err


def test_settings_are_not_dropped_in_silence(forkcal):
    forkcal(GRID, "stages=[design]")
    assert "drops" not in forkcal(GRID, "dry_run=true", "design.rho=[0.4]").err
    assert "drops" not in forkcal(AGAIN, "stages=[design]", "design.rho=[0.4]").err
    err = forkcal("calibrate out=run design.rho=[0.4] stages=[design]").err
    assert "drops settings that run was made with: design.k=[2], design.scv=" in err and "--config-path run" in err


@pytest.mark.parametrize(
    ("design", "wider"),
    [
        ("design=grid", "design.rho=[0.3,0.6,0.7]"),
        ("design=sobol design.points=40", "design.rho=[0.3,0.7]"),
        (
            "design=sweep design.points=30 system=example:diamond +design.vary.rho=[0.3,0.6]",
            "design.vary.rho=[0.3,0.7]",
        ),
    ],
)
def test_a_wider_range_keeps_every_point_and_adds_some_in_the_new_part(forkcal, design, wider):
    tables = []
    for command in f"{GRID} {design}", f"{AGAIN} {wider}", AGAIN:
        assert forkcal(command, "stages=[design]").status == 0
        tables.append(pd.read_parquet("run/design.parquet").set_index("run"))
    first, grown, resumed = tables
    added = grown.drop(first.index)
    assert grown.loc[first.index, "split"].equals(first["split"]) and resumed.equals(grown)
    assert added["rho"].min() > first["rho"].max() and (added["split"] != "train").any()
    forkcal(AGAIN, "stages=[design]", wider.replace("0.3", "0.5"))
    assert pd.read_parquet("run/design.parquet")["rho"].min() >= 0.5 - 1e-9


def test_a_multirun_ends_with_one_table(forkcal):
    ran = forkcal(GRID, "fit.models=[kemper_mandjes]", "-m", "seed=1,2,-3", "name==1+1")
    table = pd.read_csv("run/multirun.csv")
    assert (ran.status, table["folder"][1], table["seed"][:2].tolist()) == (2, "run/1", [1, 2])
    assert table["kemper_mandjes.p95"][:2].between(0, 0.2).all() and "seed must" in table["problem"][2]
    assert "run/multirun.csv" in ran.out.splitlines()[-1]
    Path("run/multirun.csv").write_text("my notes")
    assert forkcal(GRID, "-m", "seed=1,2").refused("not forkcal's")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-sc install=bash", "no shell completion"),
        ("--experimental-rerun config.pickle", "--config-path RUN"),
        ("-m hydra/launcher=joblib seed=1,2", "executor.workers"),
        ("hydra/launcher=submitit_slurm", "executor=dask"),
        ("-m hydra/sweeper=optuna", "GridSearchCV"),
        ("-m experiment=mine.yaml", "executor.workers"),
    ],
)
def test_what_cannot_work_is_refused_with_what_does(forkcal, arguments, words):
    Path("mine.yaml").write_text("defaults:\n  - override /hydra/launcher: joblib\n")
    assert forkcal(f"calibrate {arguments}").refused(words)


def test_hydras_help_offers_nothing_that_is_refused(forkcal):
    shown = forkcal("calibrate --hydra-help").out
    assert "--config-path" in shown and "completion" not in shown
