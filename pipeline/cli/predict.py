"""``forkcal predict``."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import click

from ...models import checks
from ...models.calibration import Calibration, load, quantile_label
from ...models.errors import InputError, NotCoveredError
from ...models.networks import System
from ...models.predictors.protocol import Levels
from ..terminal import note, show_table, time_text, warn
from . import options, output

RESAMPLES = 100
# About half a minute, so that a stand-in simulation cannot hold the command for long.
FALLBACK_TASKS = 2 * 10**10
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?", re.IGNORECASE)


@click.command("predict")
@options.system_flags
@options.calibration_flag
@click.option("--predictor", metavar="NAME", help="Use this predictor, not the best that covers the system.")
@click.option("--all", "show_all", is_flag=True, help="Compare every predictor.")
@options.quantile_flag
@click.option(
    "--bootstrap",
    metavar="N",
    help=f"Resamples of measured data, for the sample's own interval; {RESAMPLES} by default.",
)
@click.option(
    "--table", metavar="FILE", help="Predict for each row of a table with columns k, rho, scv, and beta or arrival_scv."
)
@click.option("--out", metavar="FILE", help="Where to write the table, as CSV; standard output by default.")
@options.json_flag
def command(**flags: Any) -> None:
    """Predict a system's response time."""
    if flags["predictor"] and flags["show_all"]:
        raise InputError("Give --predictor or --all, not both.")
    if flags["out"] and not flags["table"]:
        raise InputError("--out goes with --table.")
    if flags["table"]:
        return _predict_table(flags)
    levels, source = checks.quantile_levels(flags["quantiles"]), options.described(flags)
    system, calibration = source.system(), load(flags["calibration"])
    data_warnings = source.data_warnings(system, levels)
    warn(*data_warnings)
    if flags["show_all"]:
        return _compare(calibration, system, levels, flags["as_json"])
    try:
        found = calibration.predict(system, levels, flags["predictor"])
    except NotCoveredError:
        if flags["predictor"]:
            raise
        return _simulate_instead(system, levels, data_warnings, flags["as_json"])
    # A user's own calibration is asked for its own answer, however rough.
    if (
        not flags["predictor"]
        and not flags["calibration"]
        and (found.interval is None or len(found.quantile_intervals) < len(levels))
    ):
        return _simulate_instead(system, levels, data_warnings, flags["as_json"])
    found = calibration.predict(system, levels, flags["predictor"], bootstrap=flags["bootstrap"] or RESAMPLES)
    warn(*found.warnings)
    if flags["as_json"]:
        return output.print_json(output.as_object(dataclasses.replace(found, warnings=data_warnings + found.warnings)))
    return output.show_prediction(found)


def _simulate_instead(system: System, levels: Levels, data_warnings: tuple[str, ...], as_json: bool) -> None:
    from ..engine.simulation import simulate

    reason = "No predictor with a measured error covers this system, so it was simulated."
    note(reason)
    estimate = simulate(system, quantiles=levels, max_tasks=FALLBACK_TASKS)
    warn(*estimate.warnings)
    if as_json:
        warnings = [*data_warnings, reason, *estimate.warnings]
        return output.print_json(
            output.as_object(estimate) | {"predictor": "simulation", "kind": "simulation", "warnings": warnings}
        )
    return output.show_estimate(estimate)


def _compare(calibration: Calibration, system: System, levels: Levels, as_json: bool) -> None:
    rows = calibration._comparison(system, levels)
    if as_json:
        return output.print_json({"unit": system.unit, "predictors": rows})
    table = [
        [row["predictor"], row["kind"].replace("_", " "), row["origin"], time_text(row["mean"], system.unit)]
        + [time_text(row["quantiles"].get(level), system.unit) for level in levels]
        + [row["note"]]
        for row in sorted(rows, key=lambda row: not row["applies"])
    ]
    return show_table(
        ["predictor", "kind", "origin", "mean", *map(quantile_label, levels), "note"], table, (0, 1, 2, 4 + len(levels))
    )


def _predict_table(flags: dict[str, Any]) -> None:
    from ...models.measurements.frames import read_frame
    from ...models.measurements.source import Options
    from ..folder import write_atomically

    for name, value in flags.items():
        if value and name not in ("table", "out", "calibration", "decimal", "encoding", "sheet"):
            flag = {"as_json": "json", "show_all": "all", "quantiles": "quantile"}.get(name, name).replace("_", "-")
            raise InputError(f"--{flag} does not go with --table, whose rows describe the systems.")
    frame = read_frame(flags["table"], Options(None, flags["decimal"], flags["encoding"], flags["sheet"]))
    out = Path(flags["out"]).expanduser() if flags["out"] else None
    if out and out.exists() and out.samefile(Path(flags["table"]).expanduser()):
        raise InputError("--out must differ from --table, so that the input is kept.")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise InputError(f"--out writes CSV, so its name must not end in {out.suffix}.")
    result = load(flags["calibration"]).predict_table(frame.values, errors="report")
    for row, problem in frame.problems.items():
        result.loc[row, ["mean", "problem"]] = [None, problem]
    warn(*frame.notes)
    if failed := int(result["mean"].isna().sum()):
        warn(f"{failed:,} of {len(result):,} rows have no prediction; the problem column says why.")
    result = result.astype(object).map(_as_text).rename(columns=_as_text)
    text = result.to_csv(index=False, lineterminator="\n")
    if out:
        write_atomically(out, text.encode())
        note(f"Wrote {len(result):,} rows to {out}.")
    else:
        click.echo(text, nl=False)


def _as_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, float):
        return None if cell != cell else f"{cell:.15g}"
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell.strip()):
        return "'" + cell
    return cell
