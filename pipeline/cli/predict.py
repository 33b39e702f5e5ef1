"""``forkcal predict``."""

import re
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from ...models import checks
from ...models.calibration import Calibration
from ...models.checks import quantile_label
from ...models.doubts import figure_text
from ...models.errors import InputError
from ...models.networks import System
from ...models.predictors.protocol import Levels
from ..terminal import note, show_table, time_text, warn
from . import options, output
from .assumptions import Assumptions

RESAMPLES = 100
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?", re.IGNORECASE)


@click.command("predict")
@options.system_flags
@options.calibration_flag
@options.replay_flag
@click.option("--predictor", metavar="NAME", help="Use this predictor, not the best that covers the system.")
@click.option("--all", "show_all", is_flag=True, help="Compare every predictor.")
@options.quantile_flag
@options.over_flag
@click.option(
    "--precision",
    metavar="SHARE",
    help="The 95% half-width over the mean and each quantile; where no predictor is that sure, simulate.",
)
@options.quantile_precision_flag
@click.option(
    "--bootstrap",
    metavar="N",
    help=f"Resamples of measured data, for the sample's own interval; {RESAMPLES} by default.",
)
@click.option(
    "--table",
    metavar="FILE",
    help="Predict for each row of a table: columns k, rho and scv, and any of beta, family, concurrency and so on.",
)
@click.option("--out", metavar="FILE", help="Where to write the table, as CSV; standard output by default.")
@options.json_flag
def command(**flags: Any) -> None:
    """Predict a system's response time."""
    _refuse_conflicts(flags)
    if flags["table"]:
        return _predict_table(flags)
    levels, source = checks.quantile_levels(flags["quantiles"]), options.described(flags)
    system, steps = source.system(), []
    over = source.times("--over", flags["over"])
    data_warnings = source.data_warnings(system, levels)
    warn(*data_warnings)

    def tell(step: str) -> None:
        steps.append(step)
        note(step)

    calibration = options.calibration(flags, tell)
    if flags["show_all"]:
        return _compare(calibration, system, levels, flags["as_json"])
    found = calibration.predict(
        system, levels, flags["predictor"], bootstrap=flags["bootstrap"] or RESAMPLES, over=over
    )
    warn(*found.warnings)
    assumed = Assumptions.of(system, None if flags["predictor"] else calibration.measure(levels, over))
    if not flags["as_json"]:
        output.show_prediction(found)
        return assumed.show(figure_text(system.unit))
    # The first step says why the system was simulated.
    told = [*data_warnings, *steps[:1], *found.warnings]
    return output.print_json(output.as_object(found) | assumed.as_object() | {"warnings": told})


def _refuse_conflicts(flags: dict[str, Any]) -> None:
    pairs = [("predictor", "show_all"), ("over", "show_all")]
    pairs += [(name, other) for name in ("precision", "quantile_precision") for other in ("predictor", "show_all")]
    for first, second in pairs:
        if flags[first] and flags[second]:
            raise InputError(f"Give {_flag(first)} or {_flag(second)}, not both.")
    if flags["out"] and not flags["table"]:
        raise InputError("--out goes with --table.")
    if flags["quantile_precision"] and not (flags["quantiles"] or flags["over"]):
        raise InputError("--quantile-precision needs --quantile or --over.")


def _flag(name: str) -> str:
    return "--" + {"as_json": "json", "show_all": "all", "quantiles": "quantile"}.get(name, name).replace("_", "-")


def _compare(calibration: Calibration, system: System, levels: Levels, as_json: bool) -> None:
    rows = calibration._comparison(system, levels)
    assumed = Assumptions.of(system, None)
    if as_json:
        return output.print_json({"unit": system.unit, "predictors": rows} | assumed.as_object())
    assumed.show(figure_text(system.unit))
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
    from ..folder import write_atomically

    allowed = (
        "table",
        "out",
        "calibration",
        *options.TABLE_OPTIONS,
        "quantiles",
        "precision",
        "quantile_precision",
    )
    for name, value in flags.items():
        if value and name not in allowed:
            raise InputError(f"{_flag(name)} does not go with --table, whose rows describe the systems.")
    frame = read_frame(flags["table"], options.table_options(flags))
    out = Path(flags["out"]).expanduser() if flags["out"] else None
    if out and out.exists() and out.samefile(Path(flags["table"]).expanduser()):
        raise InputError("--out must differ from --table, so that the input is kept.")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise InputError(f"--out writes CSV, so its name must not end in {out.suffix}.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = options.calibration(flags).predict_table(frame.values, errors="report", quantiles=flags["quantiles"])
    warn(*(str(each.message) for each in caught))
    for row, problem in frame.problems.items():
        result.loc[row, result.columns[len(frame.values.columns) :]] = None
        result.loc[row, "problem"] = problem
    warn(*frame.notes)
    if failed := int(result["mean"].isna().sum()):
        warn(f"{failed:,} of {len(result):,} rows have no prediction; the problem column says why.")
    result = result.astype(object).map(_as_text).rename(columns=_as_text)
    text = result.to_csv(index=False, lineterminator="\n")
    if out:
        write_atomically(out, text.encode())
        note(f"Wrote {len(result):,} rows to {out}.")
    else:
        # A pipe or a file gets UTF-8, whatever the console's own encoding.
        click.echo(text if sys.stdout.isatty() else text.encode(), nl=False)


def _as_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, float):
        return None if cell != cell else f"{cell:.15g}"
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell.strip()):
        return "'" + cell
    return cell
