"""``predictors.json``: a versioned, pickle-free file, with large arrays in ``predictors.npz`` beside it."""

import dataclasses
import functools
import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..common import checksums
from ..common.documents import existing_file
from ..common.errors import InputError
from ..predictors import REGISTRY, formula_predictors, in_order
from ..predictors.fitted import Form
from ..predictors.formulas.fitted_formula import FittedFormula
from ..predictors.protocol import Predictor
from ..predictors.swept import Swept
from . import schemas
from .earlier import formats as earlier_formats
from .failed_gates import FailedGate, failed_gates

FORMAT_VERSION = 4
PREDICTORS_FILE, ARRAYS_FILE = "predictors.json", "predictors.npz"
METRICS_FILE = "metrics.json"
FAILED_GATES = "failed_gates"
MAX_BYTES = 256 * 2**20


def shipped_folder() -> Path:
    return Path(str(resources.files("forkcal.artifacts"))) / "default"


def encode(predictors: Sequence[Predictor], provenance: Mapping[str, Any]) -> dict[str, bytes]:
    """The files' contents by name, in the order to write them."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, msgspec.Struct):
            return {name: item for name, item in msgspec.structs.asdict(value).items() if item is not None}
        if isinstance(value, Swept):
            return dataclasses.asdict(value)
        if not isinstance(value, np.ndarray):
            return value.item()
        arrays[f"a{len(arrays)}"] = value
        return {"$array": f"a{len(arrays) - 1}"}

    entries = {
        predictor.name: {"origin": predictor.origin, "kind": predictor.kind}
        | json.loads(json.dumps(predictor.state(), default=set_aside))
        for predictor in predictors
    }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    files = {ARRAYS_FILE: buffer.getvalue()} if arrays else {}
    document = {
        "format_version": FORMAT_VERSION,
        "arrays_sha256": hashlib.sha256(files[ARRAYS_FILE]).hexdigest() if arrays else None,
        "predictors": entries,
        "provenance": provenance,
    }
    return files | {PREDICTORS_FILE: _as_file(document)}


def read(path: Path) -> tuple[list[Predictor], dict[str, Any]]:
    """The predictors in a file, with any that need no calibration and that it lacks, and its provenance."""
    remedy = "restore it, or make it again with forkcal calibrate stages=[fit,audit] out=" + str(path.parent)
    document = _parsed(existing_file(path, MAX_BYTES).read_bytes(), path, remedy)
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format_version, so it is not a forkcal calibration.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, but this forkcal reads up to {FORMAT_VERSION}; upgrade forkcal."
        )
    if not checksums.is_intact(document):
        raise InputError(f"{path} is damaged, or was edited: it does not match its checksum; {remedy}.")

    def checked(value: Any, form: type[Form], part: str) -> Form:
        try:
            return msgspec.convert(value, form)
        except msgspec.ValidationError as error:
            raise InputError(f"{path} is damaged ({part}{error}); {remedy}.") from None

    checked(document, schemas.Document, "")
    arrays = _read_arrays(path.with_name(ARRAYS_FILE), document["arrays_sha256"], remedy)
    predictors = {predictor.name: predictor for predictor in formula_predictors()}
    for name, entry in document["predictors"].items():
        is_formula = "called" in entry
        if not (is_formula or name in REGISTRY):
            raise InputError(f"{path} holds the predictor {name!r}, which this forkcal lacks; upgrade forkcal.")
        # Published constants come from the code, so that a corrected one reaches old calibrations too.
        if is_formula or REGISTRY[name].origin == "calibrated":
            form, kind = (schemas.Formula, FittedFormula) if is_formula else (schemas.FORMS[name], REGISTRY[name])
            form, kind = earlier_formats.READERS.get((version, name), (form, kind))
            entry = _restored(entry, arrays)
            if version < FORMAT_VERSION:
                try:
                    entry = earlier_formats.migrated(entry, version, name)
                except (KeyError, TypeError, ValueError) as error:
                    raise InputError(f"{path} is damaged ({name}: {error!r}); {remedy}.") from None
            fields = msgspec.structs.asdict(checked(entry, form, f"{name}: "))
            del fields["origin"], fields["kind"]
            predictors[name] = kind(**fields)
    return in_order(predictors.values()), document["provenance"]


def _parsed(content: bytes, path: Path, remedy: str) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is truncated or is not JSON; {remedy}.") from None


def read_metrics(folder: Path) -> dict[str, Any] | None:
    """The folder's last audit, if it has one. Callers share it, and must not change it."""
    path = folder / METRICS_FILE
    return _checked_metrics(existing_file(path, MAX_BYTES).read_bytes(), path) if path.is_file() else None


@functools.lru_cache(maxsize=2)
def _checked_metrics(content: bytes, path: Path) -> dict[str, Any]:
    remedy = "make it again with forkcal audit, or delete it"
    metrics = _parsed(content, path, remedy)
    try:
        msgspec.convert(metrics, schemas.Metrics)
    except msgspec.ValidationError as error:
        raise InputError(f"{path} is damaged or is not forkcal's ({error}); {remedy}.") from None
    if not checksums.is_intact(metrics):
        raise InputError(f"{path} is damaged, or was edited: it does not match its checksum; {remedy}.")
    return metrics


class AuditSummary(NamedTuple):
    """What answers need of an audit: the predictors, the best first, and the gates that they failed."""

    ranking: list[str]
    failed_gates: list[FailedGate]


def read_audit_summary(folder: Path | None, provenance: Mapping[str, Any]) -> AuditSummary:
    """From the folder's last audit; or, for predictors copied without it, from what they keep of their first."""
    tested = provenance.get("config", {}).get("simulation", {}).get("quantiles", ())
    metrics = read_metrics(folder) if folder else None
    try:
        if metrics is None:
            return AuditSummary([], failed_gates(provenance.get(FAILED_GATES, ()), tested))
        return AuditSummary(
            [entry["predictor"] for entry in metrics["ranking"]], failed_gates(metrics["gates"], tested)
        )
    except msgspec.ValidationError as error:
        raise InputError(f"The gates in {folder} are damaged ({error}); run forkcal audit on it again.") from None


def with_failed_gates(path: Path, gates: Sequence[Mapping[str, Any]]) -> bytes:
    """The content of a ``predictors.json`` that keeps these ``gates`` of ``metrics.json`` in its provenance."""
    document = json.loads(existing_file(path, MAX_BYTES).read_bytes())
    document["provenance"][FAILED_GATES] = gates
    return _as_file(document)


def _as_file(document: Mapping[str, Any]) -> bytes:
    return (json.dumps(checksums.with_checksum(document), indent=1) + "\n").encode()


def _read_arrays(path: Path, checksum: str | None, remedy: str) -> dict[str, Any]:
    if checksum is None:
        return {}
    try:
        content = path.read_bytes()
    except OSError:
        raise InputError(f"{path}, which holds the predictors' arrays, is missing; {remedy}.") from None
    if hashlib.sha256(content).hexdigest() != checksum:
        raise InputError(f"{path} is truncated or belongs to another calibration; {remedy}.")
    return _unpacked(content)


@functools.lru_cache(maxsize=2)
def _unpacked(content: bytes) -> dict[str, Any]:
    """Kept, since each plan loads the shipped calibration anew. Calibrations then share the arrays, read-only."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        arrays = dict(archive)
    for array in arrays.values():
        array.flags.writeable = False
    return arrays


def _restored(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_restored(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        # A name that leads nowhere is left for the entry's form to refuse.
        return arrays.get(str(value["$array"]), value["$array"])
    return {key: _restored(item, arrays) for key, item in value.items()}
