"""What each release documented still works. ``test_storage`` opens the fixture of each format version."""

import dataclasses
import importlib
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys

import pytest
from manual import PAGES, run_steps, steps_of
from truth import DATA

from forkcal import models
from forkcal.models import ForkJoin, load, read_system
from forkcal.models.calibration.storage import FORMAT_VERSION
from forkcal.released_paths import MOVED

RELEASES = sorted((DATA / "releases").iterdir())
# Today's manual gives its calibrations a budget, which changes how long they take and nothing that they call.
BUDGET = re.compile(r" +(simulation\.(precision|typical_tasks)|design\.network_points)=\S+")


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_module_and_public_name_is_still_there(release):
    names = (release / "names.txt").read_text().split()
    assert len(names) > 100
    assert all(pkgutil.resolve_name(name) is not None for name in names)


@pytest.mark.parametrize(
    "page",
    [page for release in RELEASES for page in sorted(release.glob("*.md"))],
    ids=lambda page: f"{page.parent.name}-{page.name}",
)
def test_its_examples_run_unchanged(forkcal, few_pictures, page):
    """An example that today's manual has word for word, but for its budget, is run there by ``test_docs``."""
    today = {BUDGET.sub("", step.code) for each in PAGES for step in steps_of(each)}
    steps = steps_of(page)
    assert steps
    # The same command is another example if it reads another file.
    if all(step.code in today for step in steps if step.language == "yaml"):
        steps = [step for step in steps if step.language == "yaml" or BUDGET.sub("", step.code) not in today]
    run_steps(steps, forkcal)


def test_an_old_path_gives_the_very_module_that_holds_its_names():
    for old, new in MOVED.items():
        if ":" in old:
            assert pkgutil.resolve_name(f"forkcal.{old}") is pkgutil.resolve_name(f"forkcal.{new}")
            continue
        module, home = importlib.import_module(f"forkcal.{old}"), importlib.import_module(f"forkcal.{new}")
        assert home.__name__ == home.__spec__.name == f"forkcal.{new}"
        # A module that became a package of its own name answers for what it held.
        held = [name for name in vars(home) if name[0] != "_" and f"forkcal.{old}.{name}" not in sys.modules]
        assert module is home or (new.startswith(old) and all(getattr(module, n) is vars(home)[n] for n in held))


def test_old_paths_work_however_a_fresh_program_spells_them():
    script = """
from forkcal.models.distributions import *
from forkcal.models import storage
import forkcal.models.planning, forkcal.pipeline.config
assert Exponential is forkcal.models.Exponential and storage.FORMAT_VERSION
assert forkcal.models.planning.max_rate and forkcal.pipeline.config.FITS and forkcal.models.errors.InputError
assert not hasattr(forkcal.models.systems, "nothing")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def unpickled(name):
    return pickle.loads((DATA / "releases" / "d5a21ae" / f"{name}.pickle").read_bytes())


def test_a_releases_pickled_objects_load_and_work(shipped):
    old = unpickled("objects")
    assert old["system"] == ForkJoin.from_moments(4, 0.5, 2) and old["network"] == read_system("example:diamond")
    assert dataclasses.replace(old["system"], k=8) == ForkJoin.from_moments(8, 0.5, 2)
    assert models.parse_system(old["keyed"].to_mapping()) == old["keyed"]
    assert all(law.scaled(2).survival(3) == pytest.approx(law.survival(1.5)) for law in old["laws"])
    assert old["prediction"].mean == pytest.approx(shipped.predict(old["system"]).mean, rel=0.01)
    assert old["plan"].feasible and old["plan"].value == pytest.approx(9, rel=1e-3)
    assert old["simulated"].estimate.converged and old["derivation"].system.k == 2
    assert (old["sample"].mean, old["queue"].quantile(0.5)) == pytest.approx((2, 1.386), rel=1e-3)
    assert isinstance(old["error"], models.InputError)
    assert all(repr(each) for each in old.values())


def test_a_releases_pickled_calibration_answers_as_its_file_does():
    old, saved = unpickled("calibration"), load(DATA / "format_2")
    for system in ForkJoin.from_moments(4, 0.5), read_system("example:diamond"):
        theirs, ours = (each.compare(system).set_index("predictor")["mean"] for each in (old, saved))
        assert theirs[list(old.predictors)].equals(ours[list(old.predictors)])
    assert old.predict(ForkJoin.from_moments(4, 0.5, concurrency=2)).predictor == "simulation"


def test_every_format_version_has_a_fixture():
    assert {folder.name for folder in DATA.glob("format_*")} == {f"format_{n + 1}" for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize("folder", [DATA / "format_1", DATA / "releases" / "d5a21ae" / "run"], ids=["first", "second"])
def test_a_releases_run_refits_to_the_same_coefficients(forkcal, folder):
    before = load(shutil.copytree(folder, "run")).coefficients().query("not predictor.str.startswith('network')")
    assert forkcal("calibrate out=run stages=[fit] fit.models=[kemper_mandjes,thomasian]").status == 0
    both = before.merge(load("run").coefficients(), on=["predictor", "name", "k", "rho", "service"])
    assert len(both) == len(before) > 10
    assert [*both["value_x"], *both["stderr_x"]] == pytest.approx([*both["value_y"], *both["stderr_y"]], rel=1e-4)
