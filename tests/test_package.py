"""The wheel, as a user would install it: outside the checkout, read-only, beside their own models.py."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from truth import CHECKOUT

from forkcal import models, pipeline

SCRIPT = """
import forkcal.models, models
from forkcal.pipeline.cli import main

assert models.MINE and "site" in forkcal.models.__file__.split("/")
system = "--k 4 --rho 0.5 --scv 2"
small = "design.k=[4] design.laws=[] simulation.precision=0.02 simulation.typical_tasks=3e6 executor.workers=1"
commands = [f"{name} {system}" for name in ("predict", "simulate", "plan --target 9")]
for words in (f"calibrate {small} stages=[design,simulate,fit] out=run", "audit run", *commands):
    assert main(words.split()) == 0, words
print(forkcal.models.load("run").predict(forkcal.models.ForkJoin.from_moments(4, 0.5, 2)).predictor)
"""


def test_the_wheel_works_anywhere(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        CHECKOUT,
        source,
        ignore=shutil.ignore_patterns(
            ".*", "build", "tests", "docs", "__pycache__", "*.egg-info", "history", "cache.sqlite*"
        ),
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation", "-w", "dist", source],
        check=True,
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
    for folder in ("models", "pipeline", "conf"):
        wanted = {path.relative_to(source) for path in (source / folder).rglob("*") if path.is_file()}
        wanted = {Path(path.name) if "top_level" in path.parts else path for path in wanted}
        assert {path for path in wanted if not Path("site/forkcal", path).exists()} == set()
    # Files where numba would make its cache folders stop even root from writing there.
    kernels = Path("site/forkcal/pipeline/engine/jit")
    for folder in kernels / "__pycache__", kernels / "events" / "__pycache__", Path("home"):
        folder.touch()
    Path("models.py").write_text("MINE = True")
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    before = sorted(Path("site").rglob("*"))
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["sweep_surrogate"], done.stderr
    assert sorted(Path("site").rglob("*")) == before


def test_every_public_name_exists_and_is_documented():
    reference = (CHECKOUT / "docs" / "api.md").read_text()
    for package in (models, pipeline):
        assert [
            name for name in package.__all__ if not getattr(package, name).__doc__ or f"`{name}" not in reference
        ] == []


def modules_after(words):
    script = f"import sys; from forkcal.pipeline.cli import main; main({words.split()}); print(*sys.modules)"
    return set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())


def test_a_command_loads_only_what_it_runs():
    assert {"click", "numpy", "rich"} & modules_after("--help") == {"click"}
    assert {"numba", "pandas", "hydra"} & modules_after("simulate --k 2 --rho 0.5 --scv 1") == {"numba"}
