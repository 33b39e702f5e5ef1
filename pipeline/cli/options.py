"""The flags that describe a system and its data files, shared by several commands."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ...models import checks
from ...models.calibration import Calibration, load
from ...models.errors import InputError
from ...models.joint import Joint, Pooled
from ...models.measurements.options import OPTION_NAMES, Options
from ...models.networks import System
from ...models.parsing import SystemParser
from ...models.systems import SYSTEM_KEYS, ForkJoin, arrival_scv_for, checked_load
from ..fallback import Simulation, usable_cores
from ..plugins import with_installed
from ..terminal import note

Flags = Mapping[str, Any]
SIDES = ("service", "arrival")
TABLE_OPTIONS = ("decimal", "encoding", "sheet", "delimiter", "records")
SIDED_OPTIONS = ("column", "where", "unit", "delimiter", "records")
PICKING_OPTIONS = ("column", "start", "end", "count", "percentile", "durations", "unit")


def stacked(*options: Any) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
quantile_flag = click.option(
    "--quantile", "quantiles", multiple=True, metavar="LEVEL", help="A quantile, such as 0.99; may be repeated."
)
over_flag = click.option(
    "--over",
    multiple=True,
    metavar="TIME",
    help="Give the share of jobs slower than this, such as 100ms; may be repeated.",
)
quantile_precision_flag = click.option(
    "--quantile-precision", metavar="SHARE", help="The 95% half-width over each quantile, such as 0.01."
)
replay_flag = click.option(
    "--replay", is_flag=True, help="Simulate the recorded arrivals in their order, bursts and all."
)
calibration_flag = click.option(
    "--calibration", metavar="DIR", help="A run folder; the shipped calibration by default."
)
table_flags = stacked(
    click.option("--decimal", metavar="MARK", help="The file's decimal mark, . or ,"),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1252."),
    click.option("--sheet", metavar="NAME", help="The spreadsheet's sheet."),
    click.option("--delimiter", metavar="TEXT", help="What separates the columns: any text, or tab, space or none."),
    click.option("--records", metavar="PATH", help="The list of records in a JSON or XML file, such as data.spans."),
)
row_flags = stacked(
    click.option(
        "--where", multiple=True, metavar="NAME=VALUE", help="Keep only such rows (or NAME!=VALUE); may be repeated."
    ),
    click.option("--unit", metavar="UNIT", help="The unit of the file's bare numbers, such as ms."),
    click.option("--day-first/--month-first", default=None, help="How to read a date such as 03/04/2024."),
    click.option("--header/--no-header", default=None, help="Whether the table has a header row."),
    table_flags,
)
reader_flags = stacked(
    click.option("--column", metavar="NAME|INDEX", help="The column to read; indices count from 0."),
    click.option("--start", metavar="COLUMN", help="When each task started; the times are --end less this."),
    click.option("--end", metavar="COLUMN", help="When each task ended. A date and a time may be given as DATE+TIME."),
    click.option("--count", metavar="COLUMN", help="How often each time, or each bucket, was seen."),
    click.option("--percentile", metavar="COLUMN", help="The level of each time, in a table of percentiles."),
    click.option("--durations", is_flag=True, help="Take each row for one duration, whatever the column looks like."),
    row_flags,
)
file_flags = stacked(
    click.option("--service-file", metavar="FILE", help="Measured service times."),
    click.option("--arrival-file", metavar="FILE", help="Arrival timestamps."),
    reader_flags,
    *(
        click.option(
            f"--{side}-{name}",
            multiple=name == "where",
            metavar=name.upper(),
            help=f"--{name} for the {side} file alone.",
        )
        for side in SIDES
        for name in SIDED_OPTIONS
    ),
    click.option("--arrival-gaps", is_flag=True, help="The arrival file holds gaps, not timestamps."),
)
system_flags = stacked(
    click.option("--system", metavar="FILE", help="A system's YAML or JSON file, its text, or example:NAME."),
    click.option("--k", metavar="K", help="The number of parallel servers."),
    click.option("--rho", metavar="LOAD", help="The busiest server's utilisation."),
    click.option(
        "--rate", "--arrival-rate", metavar="RATE", help="The arrival rate, such as 200/s, in place of --rho."
    ),
    click.option("--scv", metavar="SCV", help="The service time's variance over its squared mean."),
    click.option("--mean", "--service-mean", metavar="TIME", help="The mean service time, such as 5ms; 1 by default."),
    click.option(
        "--family",
        metavar="NAME",
        help="The service law: two_moment (default), gamma, lognormal, weibull or pareto; or joint, to take each row "
        "of --service-file as one job's tasks.",
    ),
    click.option(
        "--service-percentiles", metavar="LIST", help="The service time's percentiles, such as p50=4ms,p99=40ms."
    ),
    click.option("--beta", metavar="BETA", help="arrival_scv / (arrival_scv + scv)."),
    click.option("--arrival-scv", metavar="SCV", help="The SCV of the time between arrivals; 1 (Poisson) by default."),
    click.option(
        "--concurrency", metavar="N", help="The tasks that a server runs at once, or unlimited; 1 by default."
    ),
    click.option("--wait-for", metavar="N", help="The replies that end a job; all K by default."),
    click.option("--cancel/--no-cancel", default=None, help="Drop a job's other tasks when it ends."),
    click.option("--correlation", metavar="R", help="Spearman's correlation between two tasks of a job, from 0 to 1."),
    click.option(
        "--slowdown", multiple=True, metavar="FACTORS", help="Factors on the first servers' times, such as 1.3,1.1."
    ),
    click.option("--pool", metavar="N", help="The number of servers, of which each job picks K at random."),
    file_flags,
)


def file_mappings(flags: Flags) -> dict[str, dict[str, Any]]:
    """For each side that has a data file, the mapping that a system file would hold for it."""
    sides = [side for side in SIDES if flags[f"{side}_file"]]
    given = {name: flags[name] for name in OPTION_NAMES if flags.get(name) not in (None, ())}
    given = {name: value for name, value in given.items() if value or name != "durations"}
    for name in given if not sides else ():
        raise InputError(f"--{name.replace('_', '-')} needs --service-file or --arrival-file.")
    mappings: dict[str, dict[str, Any]] = {}
    for side in SIDES:
        own = {name: flags[f"{side}_{name}"] for name in SIDED_OPTIONS if flags[f"{side}_{name}"]}
        for name in own if side not in sides else ():
            raise InputError(f"--{side}-{name} needs --{side}-file.")
        if side in sides:
            # With both files, what picks the times is the service file's; what is said of the files is for both.
            entry = {
                name: value for name, value in given.items() if side == sides[0] or name not in PICKING_OPTIONS
            } | own
            is_summary = entry.keys() & {"start", "count", "percentile", "durations"}
            entry |= {
                "file": flags[f"{side}_file"],
                "timestamps": side == "arrival" and not (flags["arrival_gaps"] or is_summary),
            }
            mappings[side] = entry | ({"where": list(entry["where"])} if "where" in entry else {})
    return mappings


def table_options(flags: Flags) -> Options:
    return Options.checked({name: flags[name] for name in TABLE_OPTIONS})


@dataclass(frozen=True)
class Described:
    """A parser holding the mapping that the flags describe."""

    parser: SystemParser

    def system(self) -> System:
        return self.parser.read()

    def times(self, flag: str, texts: Iterable[str]) -> tuple[float, ...]:
        """A flag's times in the unit of the system, which must have been read."""
        return checks.times(flag, [self.parser.clock.time(flag, text) for text in texts])

    def data_warnings(self, system: System, levels: Iterable[float]) -> tuple[str, ...]:
        """What the reader skipped, and where the data break the model's assumptions."""
        # The sample of whole rows has one time for each job.
        k = system.k if isinstance(system, ForkJoin) and not isinstance(system.service, Joint | Pooled) else 1
        alike: dict[tuple[str, ...], list[str]] = {}
        for where, sample in self.parser.samples.items():
            for message in sample.warnings() if where == "arrival" else sample.warnings(k, levels):
                # A network's stations often share a fault, which is told once.
                kind = (where.split(".")[0], *message.split()[:3])
                alike.setdefault(kind, []).append(f"{where}: {message}")
        found = [first + (f" Likewise for {len(rest)} more." if rest else "") for first, *rest in alike.values()]
        return (*self.parser.notes, *found)


def described(flags: Flags, varied: Flags | None = None) -> Described:
    """The system of ``--system``, with any other flags laid over it. ``varied`` stands in for what a plan will set."""
    parser = SystemParser.for_file(flags["system"]) if flags["system"] else SystemParser(mapping={})
    if not isinstance(parser.mapping, Mapping):
        return Described(parser)
    mapping = checks.lower_keys("the system", parser.mapping)
    files = {
        side: entry | {"file": str(Path(entry["file"]).expanduser().absolute())} if flags["system"] else entry
        for side, entry in file_mappings(flags).items()
    }
    _refuse_conflicts(flags, "stations" in mapping)
    if flags["k"] is not None:
        mapping["k"] = flags["k"]
    mapping |= _system_keys(flags)
    if "service" in files:
        mapping["service"] = files["service"] | ({"mean": flags["mean"]} if flags["mean"] else {})
        if _is_joint(flags):
            del mapping["service"]["timestamps"]
            mapping["service"]["family"] = "joint"
    elif flags["service_percentiles"]:
        mapping["service"] = _percentiles(flags)
    elif not flags["system"]:
        mapping["service"] = _service(flags)
    if "arrival" in files:
        mapping["arrival"] = files["arrival"]
    elif not flags["system"]:
        mapping["arrival"] = {"family": "two_moment", "scv": _arrival_scv(flags, mapping["service"])}
    if flags["rho"] is not None:
        mapping["rho"] = checked_load(flags["rho"])
    elif flags["rate"] is not None and isinstance(mapping.get("arrival"), Mapping):
        arrival = checks.lower_keys("arrival", mapping["arrival"])
        mapping |= {
            "rho": None,
            "arrival": {key: value for key, value in arrival.items() if key != "mean"} | {"rate": flags["rate"]},
        }
    if "stations" not in mapping or "rho" in (varied or {}):
        mapping |= _stand_ins(mapping, varied or {})
    if not flags["system"]:
        if "k" not in mapping and not _is_joint(flags):
            raise InputError("Give the number of servers with --k, or a whole system with --system FILE.")
        if mapping.get("rho") is None and flags["rate"] is None and "arrival" not in files:
            raise InputError("Give the load with --rho, or the arrival rate with --rate.")
    parser.mapping = mapping
    return Described(parser)


def _system_keys(flags: Flags) -> dict[str, Any]:
    given = {name: flags[name] for name in SYSTEM_KEYS if flags[name] not in (None, ())}
    return given | ({"slowdown": checks.split_list(",".join(flags["slowdown"]))} if flags["slowdown"] else {})


def _is_joint(flags: Flags) -> bool:
    return str(flags["family"]).lower() == "joint"


def _stand_ins(mapping: Flags, varied: Flags) -> dict[str, Any]:
    """Those of ``varied`` that change nothing else, so that a system which is overloaded as given can be read."""
    keeps = {
        "rho": bool(mapping.get("local")),  # which may load a server past the stand-in
        "k": "k" in mapping,
        "concurrency": mapping.get("rho") is not None and "concurrency" in mapping,  # the two set the rate
    }
    return {name: value for name, value in varied.items() if not keeps.get(name)}


def calibration(flags: Flags, progress: Callable[[str], None] = note) -> Calibration:
    """The calibration of ``--calibration``, with the engine as its last resort."""
    simulation = Simulation(
        checks.precision("--precision", flags.get("precision")),
        checks.precision("--quantile-precision", flags.get("quantile_precision")),
        workers=usable_cores(),
        replay=flags["replay"],
        progress=progress,
        # A user's own calibration is asked for its own answer, however rough.
        keeps_rough_answers=bool(flags["calibration"]),
    )
    return with_installed(load(flags["calibration"])).with_last_resort(simulation)


def _refuse_conflicts(flags: Flags, is_network: bool) -> None:
    pairs = [
        ("rho", "rate"),
        ("service_file", "scv"),
        *(("service_percentiles", name) for name in ("service_file", "scv", "family")),
        ("arrival_file", "beta"),
        ("arrival_file", "arrival_scv"),
    ]
    pairs += [
        ("system", name)
        for name in (
            "scv",
            "beta",
            "arrival_scv",
            *(() if flags["service_file"] or flags["service_percentiles"] else ("mean", "family")),
        )
    ]
    pairs += [("system", name) for name in ("k", "service_file", "service_percentiles") if is_network]
    if not _is_joint(flags):
        pairs.append(("service_file", "family"))
    elif not flags["service_file"]:
        raise InputError("--family joint needs --service-file, with a row for each job and a column for each server.")
    for pair in pairs:
        if all(flags[name] is not None for name in pair):
            first, second = (f"--{name.replace('_', '-')}" for name in pair)
            raise InputError(f"Give {first} or {second}, not both.")


def _percentiles(flags: Flags) -> dict[str, Any]:
    """A stated mean is one more item, or ``--mean``."""
    text = flags["service_percentiles"]
    pairs = [
        re.split(r"\s*[=:]\s*", item.strip(), maxsplit=1)
        for item in re.split(r"[,;\s]+(?=[^\s,;=:]+\s*=)", text.strip(",; "))
    ]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--service-percentiles takes a list such as p50=4ms,p99=40ms, not {text!r}.")
    pairs += [["mean", flags["mean"]]] if flags["mean"] else []
    for name in [name for name, _ in pairs if sum(name == other for other, _ in pairs) > 1]:
        raise InputError(f"--service-percentiles gives {name} twice.")
    return {"family": "percentiles"} | dict(pairs)


def _service(flags: Flags) -> dict[str, Any]:
    family = (flags["family"] or "two_moment").lower()
    fixed_scv = {"exponential": 1, "deterministic": 0}.get(family)
    if flags["scv"] is None and fixed_scv is None:
        raise InputError(
            "Describe the service time with --scv (1 for exponential), --service-percentiles, --service-file FILE or "
            "--system FILE."
        )
    if flags["mean"] is None and flags["rate"] and any(letter.isalpha() for letter in flags["rate"].replace("e", "")):
        raise InputError("--rate has a unit, so the service time needs one too: give it as --mean 5ms.")
    scv = {} if flags["scv"] is None else {"scv": checks.number("scv", flags["scv"])}
    return {"family": family, "mean": flags["mean"] or 1.0} | ({} if scv.get("scv") == fixed_scv else scv)


def _arrival_scv(flags: Flags, service: dict[str, Any]) -> float:
    scv = 1.0 if flags["beta"] is None else SystemParser().law("service", service).scv
    return arrival_scv_for(scv, flags["beta"], flags["arrival_scv"])
