from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from truth import CHECKOUT

from forkcal.models import Exponential, ForkJoin, InputError, LocalTraffic
from forkcal.pipeline.config.composing import compose
from forkcal.pipeline.design.points import system_of, system_text
from forkcal.pipeline.design.shapes import DOMAIN, further_test_points
from forkcal.pipeline.design.stage import design_table


def design(*overrides):
    return design_table(compose(["design.laws=[]", *overrides]).config)


@pytest.mark.parametrize(
    "file", sorted((CHECKOUT / "conf").glob("*/*.yaml")), ids=lambda file: f"{file.parent.name}={file.stem}"
)
def test_every_config_composes(file):
    extra = ["design.table=points.csv"] if file.stem in ("table", "results") else []
    config = compose([f"{file.parent.name}={file.stem}", *extra]).config
    assert config.out == f"artifacts/{config.name}"


def test_a_grid_trains_whole_and_is_tested_between_its_nodes():
    rows = design(
        "design.k=[2,5]",
        "design.rho=[0.2,0.8]",
        "design.scv=[0.5,2]",
        "design.beta=[0.1,0.5]",
        "design.family=[gamma,weibull]",
    )
    training, held_out = rows[rows["split"] == "train"], rows[rows["split"] != "train"]
    assert len(training) == 2**5
    assert sorted(set(training["beta"].round(9))) == [0.1, 0.5]
    assert set(held_out["split"]) == {"test", "validation"}
    assert held_out["rho"].between(0.2, 0.8).all()
    assert not set(held_out["system"]) & set(training["system"])


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_space_filling_designs_spread_evenly_and_keep_runs_together(method):
    rows = design(f"design={method}", "design.points=64", "design.rho=[0.1,0.9]")
    assert np.histogram(rows.drop_duplicates("run")["rho"], 4, (0.1, 0.9))[0] == pytest.approx([16] * 4, abs=1)
    assert (rows.groupby("run")["split"].nunique() == 1).all()


def test_a_larger_sobol_design_keeps_the_smaller_ones_points_and_splits():
    small, large = (design("design=sobol", f"design.points={count}") for count in (20, 50))
    assert large.head(len(small)).equals(small)


def test_random_shapes_stay_in_the_domain():
    rows = design("design=none", "design.shapes=300")
    assert rows["family"].nunique() == 9
    for name, (low, high) in DOMAIN.items():
        assert rows[name].between(low, high * (1 + 1e-9)).all()


def test_a_users_table_goes_through_the_reader():
    Path("my points.csv").write_bytes(
        "Plan\r\nK;ρ;SCV;Family\r\n2;0,5;2;Gamma\r\n8;0,5;2;gamma\r\n4;70%;1;\r\n".encode("utf-16")
    )
    rows = design("design=table", "design.table=my points.csv")
    assert rows[["k", "family"]].to_numpy().tolist() == [[2, "gamma"], [8, "gamma"], [4, "two_moment"]]
    assert rows["run"].nunique() == 2
    Path("bad.csv").write_text("k,rho,scv\n2,0.5,1\n2,1.5,1\n")
    with pytest.raises(InputError, match=r"Row 3 of bad\.csv: rho"):
        design("design=table", "design.table=bad.csv")


@pytest.mark.parametrize(
    ("overrides", "setting"),
    [
        (["design=sobol", "design.points=1000000000"], "limits.points"),
        (["design.k=[5000]"], "limits.k"),
        (["simulation.max_tasks=1e15"], "limits.tasks_per_point"),
    ],
)
def test_a_request_past_a_limit_names_the_setting_that_lifts_it(overrides, setting):
    with pytest.raises(InputError, match=setting):
        design(*overrides)
    assert design("design.k=[5000]", "limits.k=5000")["k"].max() == 5000


@pytest.mark.parametrize(
    "part", ["design.shapes=40", "system=example:diamond design.network_points=30 design.network_held_out=3"]
)
def test_another_test_draw_changes_the_test_systems_alone(part):
    first, second = (design("design=none", *part.split(), f"design.test_draw={draw}") for draw in (0, 1))
    kept, tested = (
        [set(rows["run"][(rows["split"] == "test") == side]) for rows in (first, second)] for side in (0, 1)
    )
    assert kept[0] == kept[1] and len(tested[0]) == len(tested[1]) > 0 and not tested[0] & tested[1]


def test_further_test_systems_are_of_both_kinds_and_none_of_the_designs_own():
    settings = "design=none", "design.shapes=30", "design.hard_shapes=10"
    config = compose(settings).config
    further = list(further_test_points(config.design, config.seed, 20))
    assert [point.label for point in further] == [""] * 15 + ["hard"] * 5
    assert len({point.run for point in further} - set(design(*settings)["run"])) == 20


@pytest.mark.parametrize("rate", [0.1, [0.1, 0.2, 0, 0.3]])
def test_a_rows_system_is_its_runs_with_the_first_k_servers(rate):
    def system(k):
        return ForkJoin(k, Exponential(3), Exponential(1), LocalTraffic(rate[:k] if isinstance(rate, list) else rate))

    assert [system_of(system_text(system(4)), k) for k in (None, 4, 2)] == [system(4), system(4), system(2)]


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_design_holds_out_what_a_verdict_needs(forkcal, seed):
    ran = forkcal(f"calibrate design=sobol design.points=110 design.laws=[] stages=[design] out=run seed={seed}")
    splits = pd.read_parquet("run/design.parquet").drop_duplicates("run")["split"].value_counts()
    assert splits["test"] >= 24 and splits["train"] > 50 and "held out" not in ran.err


def test_a_design_too_small_for_a_verdict_says_so_before_it_simulates(forkcal):
    ran = forkcal("calibrate design=sobol design.points=30 design.laws=[] dry_run=true")
    assert "are held out, and the audit needs 19" in ran.err and "design.points" in ran.err


def test_adaptive_rounds_add_nothing_outside_a_design(forkcal):
    settings = "design=sobol design.points=12 design.laws=[] design.k=[2] simulation.typical_tasks=1e5"
    ran = forkcal(f"calibrate {settings} design.adaptive.rounds=1 stages=[design,simulate] out=run")
    assert ran.err.index("design.adaptive.rounds is for design.shapes") < ran.err.index("Simulating")
    assert set(pd.read_parquet("run/simulations.parquet")["study"]) == {"axes"}
