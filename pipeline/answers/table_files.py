"""Predicting for a file's table of systems, into CSV."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...models.calibration.calibration import Calibration
from ...models.common.errors import InputError
from ...models.measurements.frames import read_frame
from ...models.measurements.options import Options
from ..folder.run_folder import write_atomically

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?", re.IGNORECASE)


@dataclass(frozen=True)
class PredictedTable:
    csv: str
    rows: int
    warnings: tuple[str, ...]


def predict_file(
    calibration: Calibration,
    path: str,
    options: Options,
    levels: Iterable[float],
    predictor: str | None,
    out: Path | None,
    intervals: bool = False,
) -> PredictedTable:
    """A row that cannot be predicted keeps its place, with its ``problem``. The result also goes to any ``out``."""
    frame = read_frame(path, options)
    if out and out.exists() and out.samefile(Path(path).expanduser()):
        raise InputError("--out must differ from --table, so that the input is kept.")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise InputError(f"--out writes CSV, so its name must not end in {out.suffix}.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = calibration.predict_table(
            frame.values, errors="report", quantiles=levels, predictor=predictor, intervals=intervals
        )
    added_columns = result.columns[len(frame.values.columns) :]
    for row, problem in frame.problems.items():
        result.loc[row, added_columns] = None
        result.loc[row, "problem"] = problem
    messages = [*(str(each.message) for each in caught), *frame.notes]
    if failed := int(result["mean"].isna().sum()):
        messages.append(f"{failed:,} of {len(result):,} rows have no prediction; the problem column says why.")
    csv = as_csv(result)
    if out:
        write_atomically(out, csv.encode())
    return PredictedTable(csv, len(result), tuple(messages))


def as_csv(table: pd.DataFrame) -> str:
    return table.astype(object).map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    """A cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, float):
        return None if cell != cell else f"{cell:.15g}"
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell.strip()):
        return "'" + cell
    return cell
