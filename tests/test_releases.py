"""What the last release's manual shows still works, and a stored file of each format version opens.

``test_storage`` holds the predictors of each version to the answers that they gave.
"""

import dataclasses
import inspect
import pkgutil
import re
import shutil

import pytest
from manual import PAGES, config_keys, run_steps, steps_of
from truth import DATA

from forkcal.models import load, read_system
from forkcal.models.calibration.storage import FORMAT_VERSION
from forkcal.pipeline import open_run, simulate
from forkcal.pipeline.config.schema import Config

RELEASE = DATA / "release"
# A budget changes how long a calibration takes, and nothing that it calls.
BUDGET = re.compile(r" +(simulation\.(precision|typical_tasks)|design\.network_points)=\S+")
RUNS = ["format_1", "run_format_2"]


def listed(name):
    return [line.split() for line in (RELEASE / name).read_text().splitlines()]


def test_every_name_is_still_there_with_its_keywords():
    for name, *keywords in listed("names.txt"):
        module, _, path = name.partition(":")
        owner, _, attribute = path.partition(".")
        found = pkgutil.resolve_name(f"{module}:{owner}")
        if attribute and not hasattr(found, attribute):
            assert attribute in [field.name for field in dataclasses.fields(found)], name
        elif keywords:
            assert set(keywords) <= set(inspect.signature(pkgutil.resolve_name(name)).parameters), name


@pytest.mark.parametrize("line", listed("flags.txt"), ids=lambda line: line[0])
def test_every_flag_is_still_there(forkcal, line):
    command, *flags = line
    assert set(flags) <= set(re.findall(r"--[\w-]+", forkcal(f"{command} --help").out))


def test_every_setting_is_still_there():
    assert {key for (key,) in listed("settings.txt")} <= set(config_keys(Config))


@pytest.mark.parametrize("page", sorted(RELEASE.glob("*.md")), ids=lambda page: page.name)
def test_its_examples_run_unchanged(forkcal, few_pictures, page):
    """A page whose examples today's manual has word for word, but for their budgets, is run there by ``test_docs``."""
    today = {BUDGET.sub("", step.code) for each in PAGES for step in steps_of(each)}
    steps = steps_of(page)
    assert steps
    if any(BUDGET.sub("", step.code) not in today for step in steps):
        run_steps(steps, forkcal)


def test_every_format_version_has_a_fixture():
    assert {folder.name for folder in DATA.glob("format_*")} == {f"format_{n + 1}" for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize("folder", [*RUNS, "sweep_format_3", "network_format_3"])
def test_a_stored_run_opens_whole(folder):
    run = open_run(shutil.copytree(DATA / folder, "run"))
    assert run.simulations["mean"].notna().all()
    assert set(run.errors["predictor"]) <= set(run.calibration.predictors)
    assert not run.audit().gates.query("gate.str.startswith('max_refit_drift')")["passed"].eq(False).any()


@pytest.mark.parametrize("folder", RUNS)
def test_a_stored_run_refits_to_the_same_coefficients(forkcal, folder):
    before = load(shutil.copytree(DATA / folder, "run")).coefficients().query("not predictor.str.startswith('network')")
    assert forkcal("calibrate out=run stages=[fit] fit.models=[kemper_mandjes,thomasian]").status == 0
    both = before.merge(load("run").coefficients(), on=["predictor", "name", "k", "rho", "service"])
    assert len(both) == len(before) > 10
    assert both["value_x"].tolist() == pytest.approx(both["value_y"].tolist(), rel=1e-4)
    # Thomasian's errors now take in the other minimum, and the noise that the rows of a run share.
    curves = both[both["predictor"].str.startswith("kemper")]
    assert curves["stderr_x"].tolist() == pytest.approx(curves["stderr_y"].tolist(), rel=1e-4)
    assert (both["stderr_y"] >= 0.999 * both["stderr_x"]).all()


def test_a_stored_tuned_system_gives_its_load_test():
    system = read_system(DATA / "tuned_format_1" / "system.yaml")
    found = simulate(system, 0.01)
    assert len(system.evidence.logged) == 4
    assert abs(found.mean - 14.5) < 4 * found.stderr + 0.1
