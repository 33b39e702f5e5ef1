"""``open_run``: a run folder's results, as tables."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.calibration import storage
from ..models.calibration.calibration import Calibration, load, shipped_folder
from ..models.common import checks
from ..models.common.documents import PathLike
from ..models.common.errors import InputError
from ..models.common.html import html
from ..models.predictors.protocol import Predictor
from .common.terminal import percent
from .folder.run_folder import CONFIG, METRICS, SIMULATIONS, RunFolder

_SPREAD = ("median", "p95", "worst", "bias")


@dataclass(frozen=True, eq=False)
class Audit:
    """An audit's ``verdict``, whether its gates ``passed``, and each predictor's ``errors``, the best first."""

    passed: bool
    verdict: str
    errors: pd.DataFrame = field(repr=False)
    gates: pd.DataFrame = field(repr=False)

    def _repr_html_(self) -> str:
        shown = self.errors[["predictor", "points", "median", "p95", "worst", "p99_p95"]].astype(object)
        rows = [
            [name, points, *(percent(None if error is pd.NA else error) for error in errors)]
            for name, points, *errors in shown.itertuples(index=False)
        ]
        failed = [f"Gate failed: {text}" for text in self.gates.loc[self.gates["passed"].eq(False), "text"]]
        return html(self.verdict, ["predictor", "points", "median", "95th", "worst", "p99: 95th"], rows, failed)


def _audit_of(metrics: Mapping[str, Any]) -> Audit:
    rows = []
    for entry in metrics["ranking"]:
        row = {key: entry[key] for key in ("predictor", "origin", "kind", "group", "points", *_SPREAD)}
        row["coverage"] = (entry["coverage"] or {}).get("observed")
        rows.append(row | {f"p99_{key}": (entry.get("tail") or {}).get(key) for key in _SPREAD})
    numbers = [*_SPREAD, "coverage", *(f"p99_{key}" for key in _SPREAD)]
    errors = pd.DataFrame(rows, columns=["predictor", "origin", "kind", "group", "points", *numbers])
    gates = pd.DataFrame(metrics["gates"], columns=["gate", "value", "limit", "passed", "text"])
    return Audit(
        metrics["passed"], " ".join(metrics["verdict"]), errors.astype(dict.fromkeys(numbers, "Float64")), gates
    )


class Run:
    """A run folder. Make one with ``open_run``."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def calibration(self) -> Calibration:
        """Its predictors."""
        return load(self.path)

    @cached_property
    def simulations(self) -> pd.DataFrame:
        """A row for each simulated point and K."""
        return RunFolder(self.path).read_table(SIMULATIONS)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """A row for each predictor, with its relative errors on the held-out points."""
        return self._last_audit.errors

    @cached_property
    def _last_audit(self) -> Audit:
        metrics = storage.read_metrics(self.path)
        return _audit_of(metrics) if metrics else self.audit()

    def audit(self, predictors: Iterable[Predictor] = (), out: PathLike | None = None) -> Audit:
        """Measure the run's predictors, and any of your own, on its held-out points.

        With ``out``, the report and its metrics are written to that folder. Nothing else is ever written.
        """
        from .audit.stage import audit_with

        own = [predictors] if isinstance(predictors, Predictor | type) else checks.listed("predictors", predictors)
        folder = None if out is None else Path(out).expanduser()
        return _audit_of(audit_with(self.calibration.with_predictors(*own), RunFolder(self.path), folder).stored())

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str | None:
        return self._last_audit._repr_html_() if (self.path / METRICS).is_file() else None


def open_run(path: PathLike | None = None) -> Run:
    """The run in a folder; the shipped one, with its thousands of simulations, if no path is given."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"The run's path must be text, not {checks.shown(path)}.")
    folder = shipped_folder() if path is None else Path(path).expanduser()
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder} is not a run folder (it has no {CONFIG}); make one with forkcal calibrate.")
    return Run(folder)
