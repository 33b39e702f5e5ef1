"""``open_run``: a run folder's results, as tables."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.calibration import storage
from ..models.calibration.calibration import Calibration, load, shipped_folder
from ..models.common import checks
from ..models.common.caching import cached_property
from ..models.common.documents import PathLike
from ..models.common.errors import InputError
from ..models.common.html import html
from ..models.predictors.protocol import Predictor
from .common.terminal import percent
from .folder.run_folder import CONFIG, METRICS, SIMULATIONS, RunFolder

_SPREAD = ("median", "p95", "worst", "bias")


@dataclass(frozen=True, eq=False)
class Audit:
    """A calibration's errors on its held-out points, as ``Run.audit`` returns them.

    Attributes:
        passed: Whether no gate failed.
        verdict: Which predictor to trust, where, and how far.
        errors: A DataFrame of each predictor's relative errors, the best first.
        gates: A DataFrame of the checks, each with its value, its limit and whether it passed.

    Example:
        >>> from forkcal.pipeline import open_run
        >>> audit = open_run("my-run").audit()
        >>> audit.passed, audit.gates.columns.tolist()
        (True, ['gate', 'value', 'limit', 'passed', 'text'])
    """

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
    """A run folder's ``calibration``, ``simulations`` and held-out ``errors``. Make one with ``open_run``.

    Args:
        path: The folder.

    Example:
        >>> from forkcal.pipeline import open_run
        >>> open_run().errors["predictor"].iloc[0]
        'surrogate'
    """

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
        """A row for each predictor, the best first, with its relative errors on the held-out points.

        The columns are ``points``, ``median``, ``p95``, ``worst``, ``bias`` and ``coverage`` for the mean, and
        ``p99_median`` and so on.
        """
        return self._last_audit.errors

    @cached_property
    def _last_audit(self) -> Audit:
        metrics = storage.read_metrics(self.path)
        return _audit_of(metrics) if metrics else self.audit()

    def audit(self, predictors: Iterable[Predictor] = (), out: PathLike | None = None) -> Audit:
        """Measure the folder's predictors again on its held-out points.

        Args:
            predictors: Any of your own, to measure beside them.
            out: A folder for the report and its metrics. Nothing else is ever written.

        Returns:
            An ``Audit``.

        Example:
            >>> from forkcal.pipeline import open_run
            >>> "kemper_mandjes" in open_run("my-run").audit().errors["predictor"].tolist()
            True
        """
        from .audit.stage import audit_with

        own = [predictors] if isinstance(predictors, Predictor | type) else checks.listed("predictors", predictors)
        folder = None if out is None else Path(out).expanduser()
        return _audit_of(audit_with(self.calibration.with_predictors(*own), RunFolder(self.path), folder).stored())

    def regression(self, predictor: str, **subject: float | str) -> Any:
        """One of the run's regressions, as statsmodels' own results.

        Args:
            predictor: Such as ``"kemper_mandjes"``, ``"thomasian"``, ``"network_abc"``, or a formula's name.
            subject: Which of its fits, if it has several, by columns of ``Calibration.coefficients``: ``k``, ``rho``,
                ``beta``, ``arrival_scv`` and ``service``.

        Returns:
            Results whose ``params``, ``bse`` and ``conf_int()`` are the saved ones. A Kemper–Mandjes curve is a plain
            regression, with all that statsmodels gives for one. Any other fit has ``summary()``, ``cov_params()``,
            ``fittedvalues``, ``resid`` and ``rsquared``, but no F, likelihood or AIC.

        Example:
            >>> from forkcal.pipeline import open_run
            >>> open_run().regression("kemper_mandjes", k=2, rho=0.5).params.round(1).to_dict()
            {'a': 1.4, 'b': 0.1, 'c': -0.0}
        """
        from .fit.saved_fits import chosen_fit

        weighted = self.calibration.provenance["config"]["fit"]["weighted"]
        return chosen_fit(self.calibration, predictor, subject, self.simulations, weighted).results()

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str | None:
        return self._last_audit._repr_html_() if (self.path / METRICS).is_file() else None


def open_run(path: PathLike | None = None) -> Run:
    """Open a run folder's results as tables.

    Args:
        path: A folder that ``calibrate`` made. By default the shipped one, with its thousands of simulations.

    Returns:
        A ``Run``.

    Example:
        >>> from forkcal.pipeline import open_run
        >>> int(open_run().simulations["k"].max())
        1024
    """
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"The run folder's path must be text, not {checks.shown(path)}.")
    folder = shipped_folder() if path is None else Path(path).expanduser()
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder} is not a run folder (it has no {CONFIG}); make one with forkcal calibrate.")
    return Run(folder)
