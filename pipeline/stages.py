"""A calibration: its stages in order, over one run folder."""

import contextlib
import dataclasses
import platform
import shlex
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.calibration import storage
from ..models.calibration.calibration import Calibration, load
from ..models.common import checks
from ..models.common.errors import InputError
from .common.progress import reported, working
from .common.terminal import note, say, warn
from .common.workers import local_pool
from .config import composing
from .config.keys import dropped_settings
from .config.schema import POINT_SECTIONS, STAGES, Config
from .design.growth import keeping_drawn_points
from .design.points import COLUMNS
from .design.stage import design_table
from .fit.examples import ExampleStore
from .fit.stage import fit_predictors, why_nothing_fits
from .folder.run_folder import CACHE, COEFFICIENTS, CONFIG, DESIGN, SIMULATIONS, RunFolder, write_atomically
from .folder.stored_tables import stored_checksum
from .rounds import next_round
from .sweep.cache import Cache
from .sweep.stage import forecast, simulate_design

LIBRARIES = ("forkcal", "numpy", "scipy", "pandas", "numba", "joblib", "statsmodels", "scikit-learn", "hydra-core")
# Settings that say how and where to run, and have no bearing on the results.
_INCIDENTAL = ("out", "stages", "dry_run", "executor", "limits")


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    stages: Sequence[str]
    passed: bool = True


def calibrate(overrides: Sequence[str] = ()) -> Path:
    """Design, simulate, fit and audit, as ``forkcal calibrate`` does. It prints its progress and a summary.

    Args:
        overrides: Hydra's, such as ``"out=mine"``, ``"design.k=[2,8]"`` or ``"experiment=network"``.

    Returns:
        The run folder's path. A failed gate raises nothing, since all results are saved: read ``passed`` in
        ``metrics.json``.

    Example:
        >>> from forkcal.pipeline import calibrate
        >>> calibrate(["out=mine", "design.k=[2]", "design.laws=[]", "stages=[design]"]).name
        'mine'
    """
    with reported():
        return execute(composing.compose(overrides)).folder


def execute(request: composing.Request) -> FinishedRun:
    config, folder = request.config, RunFolder(request.config.out)
    if "design" not in config.stages:
        if not (folder / CONFIG).is_file():
            raise InputError(f"{folder.path} is not a run folder (it has no {CONFIG}); run the design stage first.")
        config = composing.continued(composing.saved_config(folder / CONFIG), request)
    stages = [stage for stage in STAGES if stage in config.stages]
    if stages != list(STAGES[STAGES.index(stages[0]) :][: len(stages)]):
        raise InputError(f"stages must follow each other in the order {', '.join(STAGES)}, with none left out between.")
    is_of_results, earlier = config.design.is_of_results, _earlier_config(folder)
    # Reading the results is what stands in for simulating them.
    design = design_table(config) if "design" in stages or (is_of_results and "simulate" in stages) else None
    if design is not None and (reason := why_nothing_fits(design, config)):
        if is_of_results:
            raise InputError(reason)
        warn(reason)
    if earlier and design is not None:
        _warn_of_dropped_settings(earlier, config, request, folder)
        with contextlib.suppress(InputError):  # a design that is missing or damaged has nothing to keep
            design = keeping_drawn_points(design, config, folder.read_table(DESIGN), earlier)
    if config.dry_run and is_of_results:
        say(f"The results are read from {config.design.table}, so there is nothing to simulate.")
        return FinishedRun(folder.path, ())
    if config.dry_run:
        with Cache(folder / CACHE, read_only=True) as cache:
            say(forecast(folder.read_table(DESIGN) if design is None else design, config, cache))
        return FinishedRun(folder.path, ())
    with folder.locked(), local_pool(config.executor.workers):
        return FinishedRun(folder.path, stages, _run_stages(config, stages, folder, design))


def _warn_of_dropped_settings(earlier: Config, config: Config, request: composing.Request, folder: RunFolder) -> None:
    if dropped := dropped_settings(_essentials(earlier), _essentials(config), (*request.keys, *request.file_keys)):
        warn(
            f"This drops settings that {folder.path} was made with: {checks.first_few(dropped, 6)}. To keep them, "
            f"run it with --config-path {shlex.quote(str(folder.path))} --config-name config, and no experiment."
        )


def _run_stages(config: Config, stages: Sequence[str], folder: RunFolder, design: pd.DataFrame | None) -> bool:
    # Inputs are read before anything is moved, so that a missing one costs nothing.
    if design is None and "simulate" in stages:
        design = folder.read_table(DESIGN)
    simulations = folder.read_table(SIMULATIONS) if design is None else None
    if stages == ["audit"]:
        load(folder.path)
    saved = _earlier_config(folder)
    earlier, now = _essentials(saved) if saved else {}, _essentials(config)
    same_points = design is None or all(earlier.get(section) == now[section] for section in POINT_SECTIONS)
    folder.make_room(stages[0], earlier == now, same_points)
    write_atomically(folder / CONFIG, composing.to_yaml(config).encode())

    store = ExampleStore()
    if design is not None:
        design = design[design["round"] == 0]
        folder.write_table(DESIGN, design[COLUMNS] if config.design.is_of_results else design)
        if "simulate" in stages:
            simulations = design if config.design.is_of_results else _simulate(design, config, folder, store)
            folder.write_table(SIMULATIONS, simulations)
    if "fit" in stages:
        with working("Fitting"):
            _fit(simulations, config, folder, store)
    if "audit" not in stages:
        return True
    from .audit.stage import audit

    metrics = audit(folder, config.audit.gates)
    failed = [dataclasses.asdict(gate) for gate in metrics.gates if gate.passed is False and gate.scope]
    if failed and "fit" in stages:
        # So that the predictors still say so where they are copied without their audit.
        path = folder / storage.PREDICTORS_FILE
        write_atomically(path, storage.with_failed_gates(path, failed))
    return metrics.passed


def _essentials(config: Config) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(config).items() if key not in _INCIDENTAL}


def _earlier_config(folder: RunFolder) -> Config | None:
    try:
        return composing.saved_config(folder / CONFIG)
    except InputError:
        return None


def _simulate(design: pd.DataFrame, config: Config, folder: RunFolder, store: ExampleStore) -> pd.DataFrame:
    with Cache(folder / CACHE) as cache:
        simulations = simulate_design(design, config, cache)
        rounds = config.design.adaptive.rounds if config.design.has_shapes else 0
        for number in range(1, rounds + 1):
            with working(f"Choosing the points of adaptive round {number}"):
                added = next_round(number, simulations, config, store)
            note(f"Adaptive round {number} adds {added['run'].nunique():,} points.")
            if added.empty:
                break
            design = pd.concat([design, added], ignore_index=True)
            folder.write_table(DESIGN, design)
            simulations = pd.concat([simulations, simulate_design(added, config, cache)], ignore_index=True)
    return simulations


def _fit(simulations: pd.DataFrame, config: Config, folder: RunFolder, store: ExampleStore) -> None:
    start = time.monotonic()
    predictors, skipped = fit_predictors(simulations, config, store)
    if "audit" not in config.stages and not any(predictor.origin == "calibrated" for predictor in predictors):
        note("Nothing could be fitted. " + " ".join(f"{name}: {reason}." for name, reason in skipped.items()))
    provenance: dict[str, Any] = {
        "config": _essentials(config),
        "seed": config.seed,
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in LIBRARIES},
        "skipped": skipped,
        "simulations_sha256": stored_checksum(folder / SIMULATIONS),
        "fit_seconds": round(time.monotonic() - start),
    }
    if config.design.is_of_results:
        provenance["results"] = Path(config.design.table or "").name
    coefficients = Calibration(predictors, provenance).coefficients().to_csv(index=False, lineterminator="\n")
    folder.replace_fit(storage.encode(predictors, provenance) | {COEFFICIENTS: coefficients.encode()})
