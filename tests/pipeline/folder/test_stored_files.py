"""forkcal touches only its own files, keeps its last results, and never reads damage as data."""

import contextlib
import io
import json
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from truth import DATA

from forkcal.models import ForkcalError, ForkJoin, load, parse_system
from forkcal.pipeline import open_run, stages
from forkcal.pipeline.cli import main
from forkcal.pipeline.config.composing import saved_config
from forkcal.pipeline.folder.run_folder import RunFolder
from forkcal.pipeline.sweep import cache

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")
SYSTEM = ForkJoin.from_moments(4, 0.5, 2)


def contents(folder):
    return {str(file): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def strangers_database(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE orders (id INTEGER)")


@pytest.mark.parametrize(
    "name",
    [
        "config.yaml",
        "cache.sqlite",
        "design.parquet",
        "predictors.npz",
        "coefficients.csv",
        "report.html",
        ".lock",
        "history/1",
    ],
)
def test_a_folder_whose_names_are_taken_is_refused_untouched(forkcal, name):
    (path := Path("mine", name)).parent.mkdir(parents=True)
    writers = {".sqlite": strangers_database, ".parquet": pd.DataFrame({"a": [1]}).to_parquet}
    writers.get(path.suffix, lambda path: path.write_text("name: mine\n"))(path)
    before = contents("mine")
    assert forkcal("calibrate stages=[design] out=mine").refused(Path(name).parts[0], "not forkcal's")
    assert contents("mine") == before


def test_only_its_own_leftovers_are_swept_away(forkcal):
    Path("mine").mkdir()
    for name in ".thesis.partial", ".design.parquet.123.partial":
        Path("mine", name).write_text("half")
    assert forkcal("calibrate stages=[design] out=mine").status == 0
    assert [file.name for file in Path("mine").glob(".*.partial")] == [".thesis.partial"]


@pytest.mark.parametrize(
    ("name", "text"), [("report.html", "<!doctype html><title>Sales</title>"), ("metrics.json", "{}")]
)
def test_an_audit_overwrites_no_strangers_report(forkcal, own_run, name, text):
    for folder in Path("site"), own_run:
        folder.mkdir(exist_ok=True)
        (folder / name).write_text(text)
        assert forkcal("audit", own_run, "--out", folder).refused(name, "not forkcal's")
        assert (folder / name).read_text() == text


def test_the_last_results_load_until_new_ones_replace_them(forkcal, own_run, monkeypatch):
    before = load(own_run).predict(SYSTEM)
    other = ["calibrate design.k=[2] design.laws=[] design.rho=[0.3] simulation.max_tasks=1e6", f"out={own_run}"]
    assert forkcal(*other, "stages=[design]").status == 0
    assert load(own_run).predict(SYSTEM) == before
    assert forkcal("calibrate stages=[fit]", f"out={own_run}").refused("run the simulate stage")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stages, "_fit", interrupt)
    assert forkcal(*other, "executor.workers=1").status == 130
    assert load(own_run).predict(SYSTEM) == before
    assert forkcal("audit", own_run).refused("other simulations", "history")
    assert open_run(own_run / "history" / "1").errors.equals(open_run(own_run).errors)


def read_cache(folder):
    with contextlib.closing(sqlite3.connect(f"file:{folder / 'whole.sqlite'}?immutable=1", uri=True)) as database:
        keys = [key for (key,) in database.execute("SELECT key FROM points")]
    with cache.Cache(folder / "cache.sqlite") as opened:
        return opened.fetch(keys)


READERS = {
    "design.parquet": lambda folder: RunFolder(folder).read_table("design.parquet").to_csv(),
    "simulations.parquet": lambda folder: open_run(folder).simulations.to_csv(),
    "predictors.json": lambda folder: (load(folder).coefficients().to_csv(), load(folder).predict(SYSTEM, [0.99])),
    "predictors.npz": lambda folder: load(folder).predict(SYSTEM, [0.99]),
    "metrics.json": lambda folder: open_run(folder).errors.to_csv(),
    "cache.sqlite": read_cache,
}


def damaged(content, rng, count):
    """Mostly one bit changed; sometimes the end lost, or a stretch blanked."""
    for trial in range(count):
        place, changed = int(rng.integers(len(content))), bytearray(content)
        changed[place] ^= 1 << int(rng.integers(8))
        yield [content[:place], content[:place] + bytes(64) + content[place + 64 :], *[bytes(changed)] * 8][trial % 10]


@pytest.mark.parametrize("name", READERS)
def test_damage_gives_the_same_results_or_one_sentence(own_run, name):
    shutil.copy(own_run / "cache.sqlite", own_run / "whole.sqlite")
    content, whole, noticed = (own_run / name).read_bytes(), READERS[name](own_run), 0
    for spoilt in damaged(content, np.random.default_rng(1), 80):
        (own_run / name).write_bytes(spoilt)
        try:
            found = READERS[name](own_run)
        except ForkcalError as error:
            noticed += 1
            assert "\n" not in str(error)
            continue
        if name == "cache.sqlite":
            # What it has lost is simulated again.
            noticed += len(found) < len(whole)
            assert all(whole[key]["rows"] == result["rows"] for key, result in found.items())
        else:
            assert found == whole
    assert noticed > 40


@pytest.mark.parametrize("name", ["predictors.json", "simulations.parquet", "config.yaml"])
def test_damage_to_files_with_no_checksum_gives_no_traceback(name):
    folder, refused = Path(shutil.copytree(DATA / "format_1", "old")), 0
    answers = json.loads((folder / "answers.json").read_text())
    for spoilt in damaged((folder / name).read_bytes(), np.random.default_rng(2), 40):
        (folder / name).write_bytes(spoilt)
        try:
            calibration = load(folder)
            saved_config(folder / "config.yaml") if name == "config.yaml" else RunFolder(folder).read_table(
                "simulations.parquet"
            )
            for answer in answers if name == "predictors.json" else ():
                assert calibration.predict(parse_system(answer["system"]), predictor=answer["predictor"]).mean > 0
        except ForkcalError:
            refused += 1
    assert refused >= 8  # a changed number in such a file cannot be told from a true one


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["predictors", "thomasian", "margin"], -0.5),
        (["predictors", "thomasian", "margin"], "0.1"),
        (["predictors", "kemper_mandjes", "curves", 0, "coefficients"], []),
        (["predictors", "surrogate", "mean_committee", "low", "$array"], "a5"),
        (["predictors", "network_surrogate", "processes"], []),
        (["provenance"], "abc"),
    ],
)
def test_a_value_that_makes_no_sense_is_refused_on_loading(forkcal, path, value):
    document = place = json.loads((DATA / "format_1" / "predictors.json").read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    Path(shutil.copytree(DATA / "format_1", "old"), "predictors.json").write_text(json.dumps(document))
    assert forkcal("predict --k 4 --rho 0.5 --scv 1 --calibration old").refused("damaged", path[:2][-1])


def test_a_bug_is_not_blamed_on_a_file(shipped, monkeypatch):
    monkeypatch.setattr(type(shipped.by_name["thomasian"]), "parallel_answer", lambda *_: [][0])
    with pytest.raises(IndexError):
        shipped.predict(SYSTEM, predictor="thomasian")


def test_a_table_in_the_wrong_place_or_with_changed_values_is_refused(forkcal, own_run):
    table = pq.read_table(own_run / "simulations.parquet")
    changed = table.set_column(table.column_names.index("mean"), "mean", [table["mean"].to_numpy() * 1.01])
    pq.write_table(changed, own_run / "simulations.parquet")
    assert forkcal("audit", own_run).refused("checksum")
    shutil.copy(own_run / "design.parquet", own_run / "simulations.parquet")
    assert forkcal("audit", own_run).refused("another table")


@pytest.mark.parametrize("value", ["85", ".nan"])
def test_an_edited_gate_is_checked(forkcal, own_run, value):
    (config := own_run / "config.yaml").write_text(
        config.read_text().replace("min_coverage: 0.85", f"min_coverage: {value}")
    )
    assert forkcal("audit", own_run).refused("config.yaml", "min_coverage")


def test_a_damaged_cache_costs_only_time(forkcal, own_run):
    again, before = (
        ("calibrate stages=[simulate]", f"out={own_run}"),
        open_run(own_run).simulations.drop(columns="seconds"),
    )
    content = (own_run / "cache.sqlite").read_bytes()
    (own_run / "cache.sqlite").write_bytes(
        content.replace(b'"mean": 1', b'"mean": 2', 1).replace(b'"rows"', b'"r\xffws"', 1)
    )
    ran = forkcal(*again)
    assert "is damaged in" in ran.err and open_run(own_run).simulations.drop(columns="seconds").equals(before)
    for content in b"", b"half a file" * 999:
        (own_run / "cache.sqlite").write_bytes(content)
        assert "of which 0 are already stored" in forkcal(*again, "dry_run=true").out
        assert (own_run / "cache.sqlite").read_bytes() == content
    with cache.Cache(own_run / "cache.sqlite"):
        assert (own_run / "cache.sqlite.damaged0").read_bytes() == content


def test_the_cache_needs_no_shared_memory_and_lets_a_dry_run_look(forkcal, own_run):
    with cache.Cache(own_run / "cache.sqlite") as busy:
        assert not (own_run / "cache.sqlite-shm").exists()
        busy.store("key", {})
        assert (
            "of which 0 are" not in (ran := forkcal("calibrate stages=[simulate] dry_run=true", f"out={own_run}")).out
        )
        assert ran.status == 0


def test_a_disk_with_no_flock_can_hold_a_run(forkcal, monkeypatch):
    def no_flock(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    with pytest.warns(UserWarning), RunFolder("run").locked():
        assert forkcal("calibrate stages=[design] out=run").refused("Another calibration")


def test_an_empty_file_in_numbas_cache_is_compiled_again(monkeypatch):
    Path("own.py").write_text(
        "from forkcal.pipeline.engine.jit.compiled import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    monkeypatch.setenv("NUMBA_CACHE_DIR", "stored")
    code = """
import importlib, pathlib, own
for ending in "nbc", "nbi":
    own.twice(1)
    [file] = pathlib.Path("stored").rglob("own*." + ending)
    file.write_bytes(b"")
    assert importlib.reload(own).twice(2) == 4 and file.stat().st_size
assert importlib.reload(own).twice(3) == 6 and own.twice.stats.cache_hits
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_piped_table_is_utf_8_under_any_console(monkeypatch):
    Path("rows.csv").write_text("name,k,rho,scv\n検索,4,0.5,1\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(piped := io.BytesIO(), "cp1252"))
    assert main(["predict", "--table", "rows.csv"]) == 0
    assert "検索".encode() in piped.getvalue()
