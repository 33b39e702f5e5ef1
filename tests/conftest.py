import gc
import json
import os
import shutil
import threading
from dataclasses import dataclass

import filelock
import joblib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from forkcal.models import load
from forkcal.pipeline import calibrate
from forkcal.pipeline.audit.report import error_maps, explorer
from forkcal.pipeline.cli import main
from forkcal.pipeline.common import charts, progress
from forkcal.pipeline.sweep import executors, jobs

# The tests already run two at a time, so a sweep stays in its test's process unless it asks for workers.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
threadpool_limits(1)
# What a test is told must not hang on how fast the machine is.
progress.LINE_INTERVAL = threading.TIMEOUT_MAX
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# With no budget, an easy point would run on for its quantiles, far past the precision.
SMALL = [
    "design.k=[2,4,8]",
    "design.laws=[exponential,erlang2]",
    "simulation.precision=0.006",
    "simulation.typical_tasks=2e7",
    "executor.workers=1",
]


def pytest_collection_modifyitems(items):
    """The files in reverse, so that the short ones of ``models`` come last, and both processes end together."""
    items.sort(key=lambda item: item.path, reverse=True)


def pytest_collection_finish():
    """The garbage collector need not go through the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shipped():
    return load()


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    """A folder that all the test processes share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if base.name.startswith("popen-gw") else base


@pytest.fixture
def shared_points(root, monkeypatch):
    """A point is simulated once for all the tests that ask for this. Each run folder still keeps its own cache."""
    monkeypatch.setattr(executors, "perform", joblib.Memory(root / "points", verbose=0).cache(jobs.perform))


# What takes most of a report's time, and what stands in for it where a test does not look at it.
SHORT_REPORT = [
    (error_maps, "error_pictures", lambda entries, _: [[] for _ in entries]),
    (explorer, "SWEEP_CURVES", 2),
    (explorer, "LAW_CURVES", 2),
]
BLANK_PICTURES = [(charts, "picture", lambda _, description: charts.Picture(description, ""))]
WHOLE_REPORT = [(module, name, getattr(module, name)) for module, name, _ in SHORT_REPORT + BLANK_PICTURES]


@pytest.fixture(scope="session")
def shared_run(root):
    """Makes a run folder once for all test processes. Tests must not change it."""

    def make(name, overrides, shortcuts=SHORT_REPORT):
        with filelock.FileLock(root / f"{name}.lock"), pytest.MonkeyPatch.context() as patch:
            # The test that asks first may have taken shortcuts of its own.
            for change in *WHOLE_REPORT, *shortcuts:
                patch.setattr(*change)
            if not (root / name / "report.html").exists():
                calibrate([*overrides, f"out={root / name}"])
        return root / name

    return make


@pytest.fixture(scope="session")
def small_run(shared_run):
    return shared_run("small", SMALL, shortcuts=())


@pytest.fixture(scope="session")
def beta_run(shared_run):
    axes = ["design.k=[2,4,8]", "design.rho=[0.3,0.5,0.7]", "design.scv=[0.5,1,2,4]", "design.beta=[0.2,0.5,0.8]"]
    effort = ["simulation.precision=0.005", "simulation.quantiles=[0.99]", "executor.workers=1"]
    return shared_run("beta", [*axes, "design.laws=[exponential]", *effort])


@pytest.fixture(scope="session")
def papers_run(shared_run):
    return shared_run("papers", ["experiment=papers", "simulation.typical_tasks=3e6"])


@pytest.fixture
def few_pictures(monkeypatch):
    """Short reports, whose pictures are blank."""
    for change in *SHORT_REPORT, *BLANK_PICTURES:
        monkeypatch.setattr(*change)


@pytest.fixture
def own_run(small_run, tmp_path):
    return shutil.copytree(small_run, tmp_path / "own run (é)")


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Whether the command ended on one line of error that holds all the words."""
        last = self.err.strip().splitlines()[-1]
        return (
            self.status == 2
            and "Traceback" not in self.err
            and last.startswith("Error: ")
            and all(word in last for word in words)
        )


@pytest.fixture
def forkcal(capsys):
    """Runs the command line; the first argument is split at spaces, and the others are taken whole."""

    def run(words, *more):
        capsys.readouterr()
        status = main([*words.split(), *map(str, more)])
        return Ran(status, *capsys.readouterr())

    return run
