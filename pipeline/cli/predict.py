"""``forkcal predict``."""

import dataclasses
import re
from pathlib import Path
from typing import Any, Self

import click

from ...models import checks
from ...models.calibration import Calibration, load, quantile_label
from ...models.errors import InputError, NotCoveredError
from ...models.networks import System
from ...models.predictors.protocol import Levels, Prediction, Times
from ..terminal import note, show_table, time_text, warn
from . import options, output

RESAMPLES = 100
# Under half a minute, so that a stand-in simulation cannot hold the command for long.
FALLBACK_TASKS = 2 * 10**10
FALLBACK_PRECISION, FALLBACK_QUANTILE_PRECISION = 0.005, 0.01
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?", re.IGNORECASE)


@click.command("predict")
@options.system_flags
@options.calibration_flag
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
    "--table", metavar="FILE", help="Predict for each row of a table with columns k, rho, scv, and beta or arrival_scv."
)
@click.option("--out", metavar="FILE", help="Where to write the table, as CSV; standard output by default.")
@options.json_flag
def command(**flags: Any) -> None:
    """Predict a system's response time."""
    _refuse_conflicts(flags)
    if flags["table"]:
        return _predict_table(flags)
    levels, source = checks.quantile_levels(flags["quantiles"]), options.described(flags)
    system, calibration = source.system(), load(flags["calibration"])
    over, asked = source.times("--over", flags["over"]), _Precision.of(flags)
    data_warnings = source.data_warnings(system, levels)
    warn(*data_warnings)
    if flags["show_all"]:
        return _compare(calibration, system, levels, flags["as_json"])
    try:
        found = calibration.predict(system, levels, flags["predictor"], over=over)
    except NotCoveredError:
        if flags["predictor"]:
            raise
        found = None
    # A named predictor, or a user's own calibration, is asked for its own answer, however rough.
    if found is None or not (found.has_intervals or flags["predictor"] or flags["calibration"]):
        reason = "No predictor with a measured error covers this system, so it was simulated."
    elif not asked.is_met_by(found):
        reason = "No predictor is as precise as was asked for this system, so it was simulated."
    else:
        found = calibration.predict(
            system, levels, flags["predictor"], bootstrap=flags["bootstrap"] or RESAMPLES, over=over
        )
        warn(*found.warnings)
        if flags["as_json"]:
            return output.print_json(output.as_object(found) | {"warnings": data_warnings + found.warnings})
        return output.show_prediction(found)
    note(reason)
    return _simulate_instead(system, levels, over, asked, (*data_warnings, reason), flags["as_json"])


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


@dataclasses.dataclass(frozen=True)
class _Precision:
    """The relative half-widths asked for, if any."""

    mean: float | None
    quantiles: float | None

    @classmethod
    def of(cls, flags: dict[str, Any]) -> Self:
        mean, quantiles = (checks.precision(_flag(name), flags[name]) for name in ("precision", "quantile_precision"))
        return cls(mean, quantiles or mean)

    def is_met_by(self, found: Prediction) -> bool:
        figures = [(found.mean, found.interval, self.mean)]
        figures += [
            (time, found.quantile_intervals.get(level), self.quantiles) for level, time in found.quantiles.items()
        ]
        figures += [
            (share, found.share_over_intervals.get(time), self.quantiles) for time, share in found.share_over.items()
        ]
        return all(not asked or (ends and ends[1] - ends[0] <= 2 * asked * value) for value, ends, asked in figures)


def _simulate_instead(
    system: System, levels: Levels, over: Times, asked: _Precision, notes: tuple[str, ...], as_json: bool
) -> None:
    from ..engine.simulation import simulate

    estimate = simulate(
        system,
        asked.mean or FALLBACK_PRECISION,
        quantiles=levels,
        max_tasks=FALLBACK_TASKS,
        quantile_precision=(asked.quantiles or FALLBACK_QUANTILE_PRECISION) if levels or over else None,
        over=over,
    )
    warn(*estimate.warnings)
    if as_json:
        warnings = [*notes, *estimate.warnings]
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
            raise InputError(f"{_flag(name)} does not go with --table, whose rows describe the systems.")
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
