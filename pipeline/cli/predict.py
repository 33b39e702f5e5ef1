"""``forkcal predict``."""

import dataclasses
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import cloup
from cloup import option

from ...models.calibration import sensitivity
from ...models.calibration.bootstrap import RESAMPLES
from ...models.calibration.calibration import Calibration
from ...models.calibration.sensitivity import Figures
from ...models.calibration.targets import Target
from ...models.common import checks
from ...models.common.errors import InputError, NotCoveredError, OverloadError
from ...models.measurements.system_files import SystemParser
from ...models.predictors.predictions import Levels, Prediction
from ...models.systems.kinds import System, evidence_warnings
from ...models.systems.outcomes import RATES
from ...models.systems.schedules import by_worst_window
from ...models.systems.transforms import in_unit_of
from ..answers.simulated import for_commands
from ..common.terminal import NARROW, note, say, warn, warned_after
from . import options, output
from .assumptions import Assumptions
from .described import Described, described
from .flags import TABLE_FLAGS, Flags, spelled
from .statuses import MISSED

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
    "max_tasks",
)
CONFLICTS = (
    ("predictor", "show_all"),
    ("over", "show_all"),
    ("against", "show_all"),
    ("target", "show_all"),
    ("precision", "predictor"),
    ("precision", "show_all"),
    ("quantile_precision", "predictor"),
    ("quantile_precision", "show_all"),
)


@cloup.command("predict", align_option_groups=False)
@options.system_flags
@options.group(
    "What if",
    options.set_flag,
    option(
        "--against", metavar="FILE", help="Another system, as it was before; both are shown, with their difference."
    ),
    option("--target", metavar="TIME", help="Exit with 1 if the mean, or else the highest --quantile, is over this."),
)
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
    options.bootstrap_flag,
    options.max_tasks_flag,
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
def command(**values: Any) -> int | None:
    """Predict a system's response time.

    \b
      forkcal predict --k 16 --rate 160/s --mean 5ms --scv 2 --quantile 0.99
      forkcal predict --system search.yaml --over 100ms
    """
    flags = Flags(**values)
    _refuse_conflicts(flags)
    if flags.table:
        _predict_table(flags, flags.table)
        return None
    levels = checks.quantile_levels(flags.quantiles)
    source = replace(described(flags, is_shown=not flags.as_json, target=flags.target), settings=flags.settings)
    with warned_after() as warnings:
        try:
            return _predict(flags, source, levels, warnings)
        except OverloadError as overload:
            if not flags.target:
                raise
            note(f"The target is missed. {overload}")
            return MISSED


def _predict(flags: Flags, source: Described, levels: Levels, warnings: list[str]) -> int | None:
    system, calibration = source.system(), _calibration(flags, warnings.append)
    over = source.times("--over", flags.over)
    warnings += [*evidence_warnings(system, levels), *source.data_warnings(system, levels, flags.replay)]
    if flags.show_all:
        _compare(calibration, system, levels, flags.as_json, tuple(warnings), source.has_rate)
        return None
    resamples = checks.whole("bootstrap", flags.bootstrap or RESAMPLES, 0, 10_000)

    def predicted(own: System) -> Prediction:
        found = calibration.predict(
            own, levels, flags.predictor, bootstrap=resamples, over=over, keeps_load=flags.rho is not None
        )
        return source.without_made_up_rate(found)

    found, difference, shapes = predicted(system), None, {}
    warnings += found.warnings
    if flags.against or flags.settings:
        try:
            before = in_unit_of(_earlier(flags, source, warnings), system)
            difference = calibration.difference_between(before, system, predicted(before), found)
        except (OverloadError, NotCoveredError) as cause:
            warnings.append(f"Before the change, there is no figure to compare with. {cause}")
    # Results from elsewhere say nothing of other shapes than their own.
    if (source.assumes_shape or flags.as_json) and not (flags.predictor or calibration.selection.results):
        shapes = sensitivity.other_shapes(system, calibration.measure(levels, over))
    ranged = shapes if source.assumes_shape else {}
    is_met = _meets(calibration, system, found, source.time("--target", flags.target), ranged) if flags.target else None
    assumed = Assumptions(system, source.has_rate)
    if flags.as_json:
        content = output.as_object(found) | output.servers_object(system, found.estimate) | assumed.as_object()
        content |= {"other_shapes": shapes, "shape_ranges": output.shape_ranges(found, ranged), "meets_target": is_met}
        if difference:
            changes = {
                name: {"value": value, "interval": difference.intervals[name]}
                for name, value in difference.values.items()
            }
            content |= {"before": output.as_object(difference.before), "difference": changes}
        output.print_json(content | {"warnings": list(dict.fromkeys(warnings))})
    else:
        if difference:
            output.show_difference(difference, ranged)
        else:
            output.show_prediction(found, ranged)
        if flags.target:
            figure = checks.figure_label(max(levels, default=None))
            say(f"The target of {flags.target} for the {figure} is {'met' if is_met else 'missed'}.")
        output.show_parts(system, found.estimate)
        assumed.show()
    return MISSED if is_met is False else None


def _earlier(flags: Flags, source: Described, warnings: list[str]) -> System:
    if not flags.against:
        return replace(source, settings=()).system()
    # The flags that are laid over a system's file are for both.
    if flags.system:
        earlier = described(Flags(**vars(flags) | {"system": flags.against}))
    else:
        earlier = Described(SystemParser.for_file(flags.against))
    before = earlier.system()
    warnings += earlier.parser.notes
    return before


def _meets(
    calibration: Calibration, system: System, found: Prediction, target: float, shapes: Mapping[str, Figures]
) -> bool:
    """As a plan judges: failures count against it, in every window, and for every usual shape."""
    goal = Target(checks.number("--target", target, ends="(]"), max(found.quantiles, default=None))
    if system.schedule:
        found = calibration.answer(by_worst_window(system), tuple(found.quantiles))
    values = [goal.value(calibration, system, found).value, *(figures[goal.name] for figures in shapes.values())]
    return max(values) <= goal.limit


def _calibration(flags: Flags, progress: Callable[[str], None]) -> Calibration:
    precision = checks.precision("--precision", flags.precision)
    quantile_precision = checks.precision("--quantile-precision", flags.quantile_precision)
    return for_commands(flags.calibration, flags.replay, progress, precision, quantile_precision, flags.max_tasks)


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
    compared, assumed = calibration.comparison(system, levels), Assumptions(system, has_rate)
    if not has_rate:
        compared = [
            dataclasses.replace(each, outcomes={name: own for name, own in each.outcomes.items() if name not in RATES})
            for each in compared
        ]
    if as_json:
        rows = list(map(dataclasses.asdict, compared))
        return output.print_json({"unit": system.unit, "predictors": rows, "warnings": warnings} | assumed.as_object())
    assumed.show(NARROW)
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
