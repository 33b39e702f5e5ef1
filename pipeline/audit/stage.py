"""The audit stage: from a run folder's saved files to ``metrics.json``, ``report.html`` and a summary."""

import contextlib
import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ...models import seals
from ...models.calibration import Calibration, load, shipped_folder
from ...models.errors import InputError
from ...models.measurements.source import Options
from ...models.predictors import REGISTRY
from ..composing import saved_config
from ..config import POINT_SECTIONS, Executor, Gates
from ..design.points import TEST, TRAIN
from ..evaluation import measured_rows
from ..folder import CONFIG, METRICS, OUTPUTS, REPORT, SIMULATIONS, RunFolder, write_atomically
from ..ownership import refuse_strangers
from ..plugins import with_installed
from ..stored_tables import stored_checksum
from ..sweep import executors
from ..terminal import note, say
from . import accuracy
from .accuracy import Record, Scored
from .cases import read_cases
from .gates import error_gates
from .metrics import Commands, measure, plain
from .page import render
from .summary import summarise


def audit_saved(
    source: Path, out: Path, against: str | None, cases: str | None, reading: Options, quiet: bool
) -> Record:
    """``forkcal audit``: the gates are those of the folder's own config."""
    calibration = with_installed(load(source))
    folder = RunFolder(source.parent if source.is_file() else source)
    out = folder.path if out == source else out
    with folder.locked(OUTPUTS["audit"]) if out == folder.path else contextlib.nullcontext(), _all_cores():
        cases_read = read_cases(cases, reading) if cases else None
        metrics = _audited(calibration, folder, out, saved_config(folder / CONFIG).audit.gates, against, cases_read)
    _tell(metrics, out, quiet)
    return metrics


def audit(folder: RunFolder, gates: Gates) -> Record:
    """The stage, which runs in a folder that is already held."""
    metrics = _audited(with_installed(load(folder.path)), folder, folder.path, gates)
    _tell(metrics, folder.path, quiet=False)
    return metrics


def audit_with(calibration: Calibration, folder: RunFolder, out: Path | None) -> Record:
    """The audit from Python, which prints no summary, and writes only if there is an ``out``."""
    with _all_cores():
        return _audited(calibration, folder, out, saved_config(folder / CONFIG).audit.gates)


def _all_cores() -> contextlib.AbstractContextManager[None]:
    return executors.local_pool(executors.worker_count(Executor("local", None)))


def _audited(
    calibration: Calibration,
    folder: RunFolder,
    out: Path | None,
    gates: Gates,
    against: str | None = None,
    cases: tuple[pd.DataFrame, list[str]] | None = None,
) -> Record:
    old = load(against) if against else None
    if out:
        refuse_strangers(out, OUTPUTS["audit"])
    simulations = None if cases else _own_simulations(calibration, folder)
    scored = Scored.of(list(calibration._predictors.values()), cases[0] if cases else measured_rows(simulations, TEST))
    is_shipped = folder.path.resolve() == shipped_folder().resolve()
    commands = Commands(None if is_shipped else str(folder.path), out or Path())
    metrics = measure(calibration, scored, simulations, gates, commands) | {"notes": cases[1] if cases else []}
    if old and against:
        metrics["against"] = _against(scored, old, against, gates)
    metrics = seals.sealed(plain(metrics))
    if out:
        for path, text in commands.files.items():
            if path.exists() and not path.read_bytes().startswith((b'{"k":', b'{"arrival":')):
                raise InputError(f"{path} is not forkcal's, and would be overwritten; move it away.")
            write_atomically(path, text.encode())
        write_atomically(out / METRICS, json.dumps(metrics, allow_nan=False, separators=(",", ":")).encode())
        note("Drawing the report.")
        write_atomically(out / REPORT, render(metrics).encode())
    return metrics


def _own_simulations(calibration: Calibration, folder: RunFolder) -> pd.DataFrame:
    """The folder's simulations, if the predictors were fitted on them. Others might test what had trained."""
    simulations, provenance = folder.read_table(SIMULATIONS), calibration.provenance
    if "simulations_sha256" in provenance:
        belong = provenance["simulations_sha256"] == stored_checksum(folder / SIMULATIONS)
    else:
        # The first release kept no checksum, but it did keep the config.
        belong = _has_values(dataclasses.asdict(saved_config(folder / CONFIG)), provenance["config"], POINT_SECTIONS)
    if not belong:
        raise InputError(
            f"The predictors in {folder.path} were fitted on other simulations than those there now; run the fit "
            "stage again, or audit the earlier results in its history folder."
        )
    return simulations


def _has_values(config: Any, earlier: Any, keys: Iterable[str]) -> bool:
    if not (isinstance(config, dict) and isinstance(earlier, dict)):
        return bool(config == earlier)
    shared = [key for key in keys if key in earlier and key in config]
    return all(_has_values(config[key], earlier[key], earlier[key] or ()) for key in shared)


def _tell(metrics: Record, out: Path, quiet: bool) -> None:
    if not quiet:
        summarise(metrics)
    (note if quiet else say)(f"The report is {out / REPORT}, and its numbers are in {out / METRICS}.")


def _against(scored: Scored, old: Calibration, path: str, gates: Gates) -> Record:
    earlier = Scored.of(list(old._predictors.values()), scored.rows)
    folder = RunFolder(path)
    trained = measured_rows(folder.read_table(SIMULATIONS), TRAIN)["system"] if (folder / SIMULATIONS).is_file() else []
    excluded = scored.rows["system"].isin(trained)
    calibrated = {name for name, predictor in REGISTRY.items() if predictor.origin == "calibrated"}
    table = [entry for entry in accuracy.changes(scored, earlier, excluded) if entry["predictor"] in calibrated]
    unseen = dataclasses.replace(earlier, lines=earlier.lines[~excluded.loc[earlier.lines["row"]].to_numpy()])
    failed = [gate.text for gate in error_gates(unseen, list(old._predictors.values()), gates) if gate.passed is False]
    return {"old": path, "excluded": int(excluded.sum()), "changes": table, "failed_gates": failed}
