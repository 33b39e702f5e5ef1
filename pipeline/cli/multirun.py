"""The table across the calibrations of a ``--multirun``."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.calibration import storage
from ...models.common.errors import ForkcalError
from ...models.predictors.predictions import MEAN
from ..answers.table_files import as_csv
from ..audit.figure_errors import TAIL
from ..common.terminal import percent, say, show_table
from ..config.composing import Request
from ..folder.ownership import refuse_foreign_files
from ..folder.run_folder import write_atomically
from ..stages import FinishedRun

MULTIRUN = "multirun.csv"
_ERRORS = {"mean_p95": "mean: 95th", "mean_worst": "worst", f"{TAIL}_p95": f"{TAIL}: 95th"}


def table_path(requests: Sequence[Request | ForkcalError]) -> Path | None:
    """In the folder that holds the runs' folders. A single calibration has none, and nor has a dry run."""
    configs = [each.config for each in requests if isinstance(each, Request) and each.overrides is not None]
    if not configs or all(config.dry_run for config in configs):
        return None
    folder = Path(os.path.commonpath([Path(config.out).expanduser().absolute().parent for config in configs]))
    refuse_foreign_files(folder, [MULTIRUN])
    return (folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder) / MULTIRUN


def report(
    requests: Sequence[Request | ForkcalError], outcomes: Sequence[FinishedRun | ForkcalError], path: Path
) -> None:
    given = pd.DataFrame([each.overrides or {} if isinstance(each, Request) else {} for each in requests])
    swept = given[[key for key in given if given[key].nunique() > 1 and key != "out"]]
    folders = [each.config.out if isinstance(each, Request) else None for each in requests]
    results = pd.DataFrame(list(map(_row, outcomes)), dtype=object)
    columns = ["status", "predictor", "verdict", *_ERRORS]
    results = results.reindex(columns=[*columns, *(name for name in results if name not in columns)])
    table = pd.concat([pd.DataFrame({"folder": folders}), swept, results], axis=1)
    write_atomically(path, as_csv(table).encode())
    texts = ["folder", *swept, "status", "predictor", "verdict"]
    rows = [
        [*("–" if pd.isna(row[key]) else row[key] for key in texts)]
        + [percent(None if pd.isna(row[key]) else row[key]) for key in _ERRORS]
        for row in table.to_dict("records")
    ]
    say("\nThe calibrations, each with the predictor that answers for the mean, on its own held-out points:")
    show_table([*texts, *_ERRORS.values()], rows, range(len(texts)))
    say(f"That table is {path}, with each fitted predictor's errors too.")


def _row(outcome: FinishedRun | ForkcalError) -> dict[str, Any]:
    if isinstance(outcome, ForkcalError):
        return {"status": "error", "problem": str(outcome)}
    metrics = storage.read_metrics(outcome.folder) if "audit" in outcome.stages else None
    if not metrics:
        return {"status": "not audited"}
    row = {"status": "passed" if outcome.passed else "gate failed", "held_out_runs": metrics["held_out"]["runs"]}
    mean, tail = (_first(metrics["recommendations"], figure) for figure in (MEAN, TAIL))
    row |= {"predictor": mean.get("predictor"), "verdict": mean.get("word")}
    row |= {f"mean_{key}": (mean.get("errors") or {}).get(key) for key in ("p95", "worst")}
    row |= {f"{TAIL}_p95": (tail.get("errors") or {}).get("p95"), f"{TAIL}_predictor": tail.get("predictor")}
    fitted = (entry for entry in metrics["ranking"] if entry["origin"] == "calibrated")
    return row | {f"{entry['predictor']}.{key}": entry[key] for entry in fitted for key in ("p95", "worst")}


def _first(recommendations: Sequence[Mapping[str, Any]], figure: str) -> Mapping[str, Any]:
    return next((each for each in recommendations if each["figure"] == figure), {})
