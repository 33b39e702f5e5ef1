"""The flags that several commands share, in the groups that their help shows."""

from collections.abc import Callable
from typing import Any

import click
import cloup
from cloup import option

from ...models.common import checks
from ...models.systems.keys import SYSTEM_KEYS, Key

Decorator = Callable[[Any], Any]

SIDES = ("service", "arrival")
SIDED_OPTIONS = ("column", "where", "unit", "delimiter", "records")


def group(title: str, *options: Decorator) -> Decorator:
    # A group belongs to one command, so each use makes its own.
    return lambda command: cloup.option_group(title, *options)(command)


json_flag = option("--json", "as_json", is_flag=True, help="Print one JSON object.")
quantile_flag = option(
    "--quantile", "quantiles", multiple=True, metavar="LEVEL", help="A quantile, such as 0.99; may be repeated."
)
over_flag = option(
    "--over",
    multiple=True,
    metavar="TIME",
    help="Give the share of jobs slower than this, such as 100ms; may be repeated.",
)
quantile_precision_flag = option(
    "--quantile-precision", metavar="SHARE", help="The 95% half-width over each quantile, such as 0.01."
)
set_flag = option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change any number that a sweep can vary, or any option of a call graph, such as servers.db.factor=0.5; "
    "may be repeated.",
)
replay_flag = option(
    "--replay", is_flag=True, help="Simulate the recorded arrivals in their order, even if it seems random."
)
bootstrap_flag = option(
    "--bootstrap",
    metavar="N",
    help="Resamples of measured data, for the sample's part in each interval; 40 by default.",
)
max_tasks_flag = option(
    "--max-tasks",
    metavar="N",
    help="The most tasks for one simulation; with no precision, a few seconds' worth by default.",
)
calibration_flag = option("--calibration", metavar="DIR", help="A run folder; the shipped calibration by default.")

_TABLE = (
    option("--decimal", metavar="MARK", help="The file's decimal mark, . or ,"),
    option("--encoding", metavar="NAME", help="The file's encoding, such as cp1252."),
    option("--sheet", metavar="NAME", help="The spreadsheet's sheet."),
    option("--delimiter", metavar="TEXT", help="What separates the columns: any text, or tab, space or none."),
    option("--records", metavar="PATH", help="The list of records in a JSON or XML file, such as data.spans."),
)
_ROWS = (
    option(
        "--where", multiple=True, metavar="NAME=VALUE", help="Keep only such rows (or NAME!=VALUE); may be repeated."
    ),
    option("--unit", metavar="UNIT", help="The unit of the file's bare numbers, such as ms."),
    option("--day-first/--month-first", default=None, help="How to read a date such as 03/04/2024."),
    option("--header/--no-header", default=None, help="Whether the table has a header row."),
)
_COLUMNS = (
    option("--column", metavar="NAME|INDEX", help="The column to read; indices count from 0."),
    option("--start", metavar="COLUMN", help="When each task started; the times are --end less this."),
    option("--end", metavar="COLUMN", help="When each task ended. A date and a time may be given as DATE+TIME."),
    option("--count", metavar="COLUMN", help="How often each time, or each bucket, was seen."),
    option("--percentile", metavar="COLUMN", help="The level of each time, in a table of percentiles."),
    option(
        "--pattern",
        metavar="REGEX",
        help="A regular expression whose group is the time, in each line; or with --column, in each of its cells.",
    ),
    option("--durations", is_flag=True, help="Take each row for one duration, whatever the column looks like."),
)
_FILES = (
    option("--service-file", metavar="FILE", help="Measured service times."),
    option("--arrival-file", metavar="FILE", help="Arrival timestamps."),
    option("--arrival-gaps", is_flag=True, help="The arrival file holds gaps, not timestamps."),
    option("--shuffle", is_flag=True, help="Take the arrival file's gaps in random order, even if their own matters."),
)
_SIDED = tuple(
    option(f"--{side}-{name}", multiple=name == "where", metavar=name.upper(), help=f"--{name} for the {side} file.")
    for side in SIDES
    for name in SIDED_OPTIONS
)

table_flags = group("If a file's format is misread", *_TABLE)
row_flags = group("Which rows, and what they mean", *_ROWS)
column_flags = group("Which column has the times", *_COLUMNS)


def file_flags(command: Any) -> Any:
    groups = (
        group("Measured times", *_FILES, *_COLUMNS, *_ROWS),
        table_flags,
        group("With two files, for one of them alone", *_SIDED),
    )
    for decorate in reversed(groups):
        command = decorate(command)
    return command


system_flags = group(
    "The system",
    option("--k", metavar="K", help="The number of parallel servers that a job waits for."),
    option("--rho", metavar="LOAD", help="The load: the share of its time that the busiest server works."),
    option("--rate", "--arrival-rate", metavar="RATE", help="The arrival rate, such as 200/s, in place of --rho."),
    option("--mean", "--service-mean", metavar="TIME", help="The mean service time, such as 5ms; 1 by default."),
    option("--scv", metavar="SCV", help="The service time's variance over its squared mean; 1 if exponential."),
    option("--system", metavar="FILE", help="A whole system: a YAML or JSON file, its text, or example:NAME."),
)
law_flags = group(
    "Other service times and arrivals",
    option(
        "--family",
        metavar="NAME",
        help="The service law: two_moment, gamma, lognormal, weibull or pareto; or joint, to take each row of "
        "--service-file as one job's tasks. Without it, answers range over the usual shapes.",
    ),
    option("--sd", metavar="TIME", help="The service time's standard deviation, in place of --scv."),
    option("--clients", metavar="N", help="A fixed number of clients, each waiting for its job, in place of a rate."),
    option(
        "--think",
        metavar="TIME",
        help="The mean of the exponential time that a client waits between jobs; 0 by default.",
    ),
    option("--service-percentiles", metavar="LIST", help="The service time's percentiles, such as p50=4ms,p99=40ms."),
    option("--beta", metavar="BETA", help="arrival_scv / (arrival_scv + scv)."),
    option("--arrival-scv", metavar="SCV", help="The SCV of the time between arrivals; 1 (Poisson) by default."),
)


def _key_flag(name: str, key: Key) -> Decorator:
    flag = name.replace("_", "-")
    shared: dict[str, Any] = {"help": key.help, "callback": _gather_key, "expose_value": False}
    if key.is_switch:
        return option(f"--{flag}/--no-{flag}", default=None, **shared)
    return option(f"--{flag}", multiple=key.is_list, metavar=key.metavar, **shared)


def _gather_key(context: click.Context, parameter: click.Parameter, value: Any) -> None:
    """A command gets the keys that were given as one mapping, ``keys``."""
    given = context.params.setdefault("keys", {})
    if value not in (None, ()):
        given[parameter.name] = checks.split_list(",".join(value)) if parameter.multiple else value


key_flags = group(
    "Threads, quorums, replicas, hedges and the like", *(_key_flag(name, key) for name, key in SYSTEM_KEYS.items())
)


def further_system_flags(command: Any) -> Any:
    """All that describes a system besides ``system_flags``."""
    return law_flags(key_flags(file_flags(command)))
