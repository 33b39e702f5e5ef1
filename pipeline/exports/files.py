"""``export``."""

import contextlib
import zipfile
from collections.abc import Callable
from pathlib import Path

from ...models.calibration import storage
from ...models.calibration.calibration import Calibration, load
from ...models.common import checks
from ...models.common.documents import PathLike
from ...models.common.errors import InputError, NotCoveredError
from ...models.predictors.formulas.fitted_formula import AFTER_SELECTION, CLOSED_FORM, FOUND
from ...models.predictors.papers.kemper_mandjes import KemperMandjes
from ...models.predictors.protocol import Predictor
from ..common.terminal import percent
from ..folder.run_folder import write_atomically
from .exported import MARK, Exported
from .latex import as_latex
from .pieces import pieces_of
from .python import as_python
from .workbook import as_workbook

WRITERS: dict[str, Callable[[Exported], bytes]] = {"python": as_python, "latex": as_latex, "xlsx": as_workbook}
SUFFIXES = {".py": "python", ".tex": "latex", ".xlsx": "xlsx"}


def export(
    predictor: str,
    out: PathLike,
    format: str | None = None,
    calibration: PathLike | None = None,
    *,
    force: bool = False,
) -> Path:
    """Write a formula, or a paper's fit that needs no solver, with its domain and its error.

    Args:
        predictor: Its name, such as ``"closed_form"`` or ``"found"``.
        out: The file.
        format: ``python``, ``latex`` or ``xlsx``; by default, what the file's suffix says.
        calibration: A run folder; the shipped calibration by default.
        force: Whether to write over a file that is no earlier export.

    Returns:
        The file's path.

    Example:
        >>> from forkcal.pipeline import export
        >>> export("closed_form", "closed_form.py").name
        'closed_form.py'
    """
    path = Path(out).expanduser()
    if (format := str(format or SUFFIXES.get(path.suffix.lower(), path.suffix)).lower()) not in WRITERS:
        raise checks.unknown("format", format, WRITERS)
    if path.is_dir() or (path.exists() and not (force or _is_an_export(path))):
        raise InputError(f"{path} is there, and is no export of forkcal's; give another name, or --force.")
    write_atomically(path, WRITERS[format](exported(load(calibration), predictor)))
    return path


def _is_an_export(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return MARK.encode() in file.read(100)
    with zipfile.ZipFile(path) as book:
        return "docProps/core.xml" in book.namelist() and MARK.encode() in book.read("docProps/core.xml")


def exported(calibration: Calibration, name: str) -> Exported:
    if not (predictor := calibration.by_name.get(name)):
        if reason := calibration.provenance.get("skipped", {}).get(name):
            raise InputError(f"{name} was not fitted: {reason}.")
        raise checks.unknown("predictor", name, calibration.by_name)
    try:
        pieces = pieces_of(predictor)
    except NotCoveredError as reason:
        raise InputError(f"{name} cannot be exported, since {reason}. {_nearest(calibration)}") from None
    notes = [AFTER_SELECTION] * (name in (FOUND, CLOSED_FORM))
    is_vague = any(any(fit.unidentified) for fit in predictor.fits())
    notes += ["The data do not identify every coefficient: quite other values fit about as well."] * is_vague
    notes += ["Between two loads, their results are mixed linearly."] * isinstance(predictor, KemperMandjes)
    return Exported(predictor, pieces, _errors(calibration, predictor), notes)


def _nearest(calibration: Calibration) -> str:
    """The widest of the predictors that can be exported, and of those the most accurate."""
    able = []
    for entry in _ranking(calibration):
        with contextlib.suppress(NotCoveredError, KeyError):
            pieces_of(calibration.by_name[entry["predictor"]])
            able += [entry] if entry["origin"] == "calibrated" and entry["p95"] is not None else []
    for wanted in (CLOSED_FORM, FOUND):
        able = [entry for entry in able if entry["predictor"] == wanted] or able
    if not able:
        return "fit.search.terms=12 finds a formula that can be; and the shipped calibration has closed_form."
    name, error = able[0]["predictor"], percent(able[0]["p95"])
    return f"The nearest that can is {name}, whose mean is within {error} on 19 systems in 20."


def _ranking(calibration: Calibration) -> list[dict]:
    folder = calibration.selection.folder
    return ((folder and storage.read_metrics(folder)) or {}).get("ranking", [])


def _errors(calibration: Calibration, predictor: Predictor) -> list[str]:
    told = []
    for entry in [each for each in _ranking(calibration) if each["predictor"] == predictor.name][:1]:
        for row in (row for row in (entry, *entry.get("quantiles", ()), *entry.get("outcomes", ())) if row["points"]):
            figure = row.get("level") or row.get("outcome") or "mean"
            median, p95, worst = (percent(row[key]) for key in ("median", "p95", "worst"))
            told.append(
                f"Error of the {figure}: {median} at the median, {p95} at the 95th percentile and {worst} at worst, "
                f"on {row['points']:,} held-out points."
            )
    failed = [
        each.text for each in calibration.selection.findings.failed_gates if each.scope.predictor == predictor.name
    ]
    return [*(told or ["Error: not measured on held-out points."]), *(f"It failed a gate. {text}" for text in failed)]
