"""``forkcal predict``."""

import dataclasses
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import cloup
from cloup import option

from ...models.calibration.calibration import Calibration
from ...models.calibration.sensitivity import figure_text
from ...models.common import checks
from ...models.common.errors import InputError
from ...models.predictors.predictions import Levels
from ...models.systems.kinds import System, evidence_warnings
from ...models.systems.outcomes import RATES
from ..answers.simulated import for_commands
from ..common.terminal import NARROW, note, warn
from . import options, output
from .assumptions import Assumptions
from .described import described
from .flags import TABLE_FLAGS, Flags, spelled

RESAMPLES = 100
FOR_TABLES = (
    "table",
    "out",
    "intervals",
    "calibration",
    "predictor",
    *TABLE_FLAGS,
    "quantiles",
    "precision",
    "quantile_precision",
)
CONFLICTS = (
    ("predictor", "show_all"),
    ("over", "show_all"),
    ("precision", "predictor"),
    ("precision", "show_all"),
    ("quantile_precision", "predictor"),
    ("quantile_precision", "show_all"),
)


@cloup.command("predict", align_option_groups=False)
@options.system_flags
@options.group("What if", options.set_flag)
@options.group("What to predict, besides the mean", options.quantile_flag, options.over_flag, options.json_flag)
@options.group(
    "Who answers",
    option("--all", "show_all", is_flag=True, help="Compare every predictor."),
    option("--predictor", metavar="NAME", help="Use this predictor, not the best that covers the system."),
    options.calibration_flag,
    option(
        "--precision",
        metavar="SHARE",
        help="The 95% half-width over the mean and each quantile; where no predictor is that sure, simulate.",
    ),
    options.quantile_precision_flag,
    options.replay_flag,
    option(
        "--bootstrap",
        metavar="N",
        help=f"Resamples of measured data, for the sample's own interval; {RESAMPLES} by default.",
    ),
)
@options.group(
    "Many systems at once",
    option(
        "--table",
        metavar="FILE",
        help="Predict for each row of a table: columns k, rho and scv, and any of beta, family, concurrency and so on.",
    ),
    option("--out", metavar="FILE", help="Where to write the table, as CSV; standard output by default."),
    option("--intervals", is_flag=True, help="Add each figure's 95% interval to the table, and who gave it."),
)
@options.further_system_flags
def command(**values: Any) -> None:
    """Predict a system's response time.

    \b
      forkcal predict --k 16 --rate 160/s --mean 5ms --scv 2 --quantile 0.99
      forkcal predict --system search.yaml --over 100ms
    """
    flags = Flags(**values)
    _refuse_conflicts(flags)
    if flags.table:
        return _predict_table(flags, flags.table)
    levels = checks.quantile_levels(flags.quantiles)
    source = replace(described(flags, is_shown=not flags.as_json), settings=flags.settings)
    system, steps = source.system(), []
    over = source.times("--over", flags.over)
    data_warnings = (*evidence_warnings(system, levels), *source.data_warnings(system, levels, flags.replay))
    warn(*data_warnings)

    def tell(step: str) -> None:
        steps.append(step)
        note(step)

    calibration = _calibration(flags, tell)
    if flags.show_all:
        return _compare(calibration, system, levels, flags.as_json, data_warnings, source.has_rate)
    resamples = checks.whole("bootstrap", flags.bootstrap or RESAMPLES, 0, 10_000)
    found = calibration.predict(system, levels, flags.predictor, bootstrap=resamples, over=over)
    found = source.without_made_up_rate(found)
    own_warnings = [warning for warning in found.warnings if warning not in data_warnings]
    warn(*own_warnings)
    # Results from elsewhere say nothing of other shapes than their own.
    has_other_shapes = not (flags.predictor or calibration.selection.results)
    assumed = Assumptions.of(system, calibration.measure(levels, over) if has_other_shapes else None, source.has_rate)
    if not flags.as_json:
        output.show_prediction(found)
        output.show_parts(system, found.estimate)
        return assumed.show(figure_text(system.unit))
    # The first step says why the system was simulated.
    told = [*data_warnings, *steps[:1], *own_warnings]
    return output.print_json(
        output.as_object(found)
        | output.servers_object(system, found.estimate)
        | assumed.as_object()
        | {"warnings": told}
    )


def _calibration(flags: Flags, progress: Callable[[str], None]) -> Calibration:
    precision = checks.precision("--precision", flags.precision)
    quantile_precision = checks.precision("--quantile-precision", flags.quantile_precision)
    return for_commands(flags.calibration, flags.replay, progress, precision, quantile_precision)


def _refuse_conflicts(flags: Flags) -> None:
    for first, second in CONFLICTS:
        if getattr(flags, first) and getattr(flags, second):
            raise InputError(f"Give {spelled(first)} or {spelled(second)}, not both.")
    for name in ("out", "intervals"):
        if getattr(flags, name) and not flags.table:
            raise InputError(f"{spelled(name)} goes with --table.")
    if flags.quantile_precision and not (flags.quantiles or flags.over):
        raise InputError("--quantile-precision needs --quantile or --over.")
    if flags.table:
        for name in [*flags.keys, *(name for name, value in vars(flags).items() if value)]:
            if name not in FOR_TABLES:
                raise InputError(f"{spelled(name)} does not go with --table, whose rows describe the systems.")


def _compare(
    calibration: Calibration, system: System, levels: Levels, as_json: bool, warnings: tuple[str, ...], has_rate: bool
) -> None:
    compared, assumed = calibration.comparison(system, levels), Assumptions.of(system, None, has_rate)
    if not has_rate:
        compared = [
            dataclasses.replace(each, outcomes={name: own for name, own in each.outcomes.items() if name not in RATES})
            for each in compared
        ]
    if as_json:
        rows = list(map(dataclasses.asdict, compared))
        return output.print_json({"unit": system.unit, "predictors": rows, "warnings": warnings} | assumed.as_object())
    assumed.show(figure_text(system.unit), NARROW)
    return output.show_comparison(compared, levels, system.unit)


def _predict_table(flags: Flags, path: str) -> None:
    from ..answers.table_files import predict_file

    out, levels = Path(flags.out).expanduser() if flags.out else None, checks.quantile_levels(flags.quantiles)
    calibration = _calibration(flags, note)
    table = predict_file(calibration, path, flags.table_options(), levels, flags.predictor, out, flags.intervals)
    warn(*table.warnings)
    if out:
        note(f"Wrote {table.rows:,} rows to {out}.")
    else:
        # A pipe or a file gets UTF-8, whatever the console's own encoding.
        click.echo(table.csv if sys.stdout.isatty() else table.csv.encode(), nl=False)
