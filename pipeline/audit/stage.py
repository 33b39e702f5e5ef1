"""The audit stage: from a run folder's saved files to ``metrics.json``, ``report.html`` and a summary."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.calibration.calibration import Calibration, load, shipped_folder
from ...models.common.errors import InputError
from ...models.measurements.readers.source import Options
from ...models.predictors.formulas.fitted_formula import variable_for
from ..answers.plugins import with_installed
from ..common.progress import working
from ..common.terminal import note, say
from ..common.workers import local_pool
from ..config.composing import saved_config
from ..config.schema import POINT_SECTIONS, Gates
from ..design.cases import Cases, read_cases
from ..design.points import TEST
from ..fit.evaluation import measured_rows
from ..folder.ownership import refuse_foreign_files
from ..folder.run_folder import CONFIG, METRICS, OUTPUTS, REPORT, SIMULATIONS, RunFolder, write_atomically
from ..folder.stored_tables import stored_checksum
from . import changes
from .accuracy import Scored
from .metrics import measure, with_marks
from .records import Metrics
from .report.explorer import explorer_of
from .report.page import drawn, render
from .report.reproduce import Commands
from .summary import summarise

# Where the shipped calibration's report goes.
ELSEWHERE = Path("forkcal-audit")


@dataclass(frozen=True)
class Request:
    """``source`` is a run folder or its predictors, the shipped ones by default. ``reading`` is for ``cases``."""

    source: str | None
    out: str | None
    against: str | None
    cases: str | None
    reading: Options


def audit_saved(request: Request, quiet: bool) -> Metrics:
    """``forkcal audit``: the gates are those of the folder's own config."""
    source = Path(request.source).expanduser() if request.source else shipped_folder()
    calibration = with_installed(load(source))
    folder = RunFolder(source.parent if source.is_file() else source)
    if request.out:
        out = Path(request.out).expanduser()
    elif request.source:
        # A report on other points must not replace the folder's own.
        out = folder.path / "cases" if request.cases else folder.path
    else:
        out = ELSEWHERE
    with folder.locked(OUTPUTS["audit"]) if out == folder.path else contextlib.nullcontext(), local_pool():
        variables = list(map(variable_for, calibration.swept.box)) if calibration.swept else []
        cases = read_cases(request.cases, request.reading, variables) if request.cases else None
        metrics = _audited(calibration, folder, out, saved_config(folder / CONFIG).audit.gates, request.against, cases)
    _tell(metrics, out, quiet)
    return metrics


def audit(folder: RunFolder, gates: Gates) -> Metrics:
    """The stage, which runs in a folder that is already held."""
    metrics = _audited(with_installed(load(folder.path)), folder, folder.path, gates)
    _tell(metrics, folder.path, quiet=False)
    return metrics


def audit_with(calibration: Calibration, folder: RunFolder, out: Path | None) -> Metrics:
    """The audit from Python, which prints no summary, and writes only if there is an ``out``."""
    with local_pool():
        return _audited(calibration, folder, out, saved_config(folder / CONFIG).audit.gates)


@working("Auditing")
def _audited(
    calibration: Calibration,
    folder: RunFolder,
    out: Path | None,
    gates: Gates,
    against: str | None = None,
    cases: Cases | None = None,
) -> Metrics:
    old = load(against) if against else None
    if out:
        refuse_foreign_files(out, OUTPUTS["audit"])
    simulations = None if cases else _own_simulations(calibration, folder)
    rows = cases.rows if cases else measured_rows(simulations, TEST)
    scored = Scored.of(with_marks(calibration.by_name.values()), rows)
    is_shipped = folder.path.resolve() == shipped_folder().resolve()
    commands = Commands(None if is_shipped else str(folder.path), out or Path(), not calibration.selection.results)
    metrics = measure(calibration, scored, simulations, gates, commands)
    if cases:
        metrics.notes = cases.notes
    if old and against:
        metrics.against = changes.against(scored.only(calibration.predictors), calibration, old, against, gates)
    if out:
        pictures = functools.cache(lambda: drawn(metrics))
        explorer = None if simulations is None else explorer_of(calibration, metrics, simulations, commands, pictures)
        commands.write_files()
        stored = metrics.stored()
        write_atomically(out / METRICS, json.dumps(stored, allow_nan=False, separators=(",", ":")).encode())
        write_atomically(out / REPORT, render(metrics, stored, pictures(), explorer).encode())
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


def _tell(metrics: Metrics, out: Path, quiet: bool) -> None:
    if not quiet:
        summarise(metrics)
    (note if quiet else say)(f"The report is {out / REPORT}, and its numbers are in {out / METRICS}.")
