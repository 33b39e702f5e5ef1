"""``forkcal derive``."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click
import cloup
from cloup import option

from ...models.common.units import rate_text
from ...models.systems.networks import Network
from ..common.terminal import percent, say, show_table, time_text, warn
from ..derivation.findings import converted, counted, handy_unit
from ..derivation.overrides import MODELS
from . import options, output

if TYPE_CHECKING:
    from ..derivation.steps import Derivation


@cloup.command("derive", short_help="Build a system from a log of its tasks.")
@cloup.argument("log")
@options.group(
    "The log's columns",
    option("--job", required=True, metavar="COLUMN", help="What a job's tasks share, such as a trace's id."),
    option("--server", required=True, metavar="COLUMN", help="Where each task ran, or the step that it was."),
    option("--start", required=True, metavar="COLUMN", help="When each task started to run."),
    option("--end", metavar="COLUMN", help="When it ended. A date and a time may be given as DATE+TIME."),
    option("--duration", metavar="COLUMN", help="How long it ran, in place of --end."),
    option("--ready", metavar="COLUMN", help="When it was queued, if that is logged."),
    option("--failed", multiple=True, metavar="NAME=VALUE", help="What marks a failed task; may be repeated."),
)
@options.group(
    "The result",
    option("--out", default="system.yaml", show_default=True, metavar="FILE", help="The system file to write."),
    option("--force", is_flag=True, help="Write over files that were edited, or that derive did not write."),
    options.json_flag,
    option(
        "--seed",
        default="1",
        show_default=True,
        metavar="N",
        help="Seeds the replays.",
    ),
)
@options.group(
    "What you know better than the log",
    option("--model", type=click.Choice(MODELS), default="auto", help="One law, whole rows, or a network."),
    option(
        "--concurrency",
        multiple=True,
        metavar="[SERVER=]N",
        help="The tasks that a server runs at once; may be repeated.",
    ),
    option("--pool", metavar="N", help="The number of servers, if the log does not show them all."),
    option("--wait-for", metavar="N", help="The replies that end a job."),
    option("--correlation", metavar="R", help="Spearman's correlation between two tasks of a job."),
    option("--sampled", metavar="SHARE", help="The share of the jobs that were logged, such as 0.1."),
    option("--parent", metavar="SERVER|none", help="The server whose span is the job itself, and no task."),
)
@options.row_flags
@options.table_flags
def command(log: str, as_json: bool, **keywords: Any) -> None:
    """Build a system from a log with a row for each task, and check it against that log.

    \b
      forkcal derive tasks.csv --job query --server shard --start start --end end
    """
    from ..derivation.steps import derive

    found = derive(log, **keywords)  # the flags are its keywords, one for one
    warn(*found.warnings)
    if as_json:
        return output.print_json(_as_object(found))
    _show_system(found)
    _show_back_test(found)
    return say(f"\nWrote {found.files[0]}, its data, and the plot {found.files[-1]}.")


def _as_object(found: "Derivation") -> output.JsonObject:
    return {
        "system": found.mapping,
        "unit": found.system.unit,
        "rho": found.system.rho,
        "observed": dataclasses.asdict(found.observed),
        "modelled": dataclasses.asdict(found.modelled),
        "held_out": {
            check.name: {"observed": check.observed, "modelled": check.modelled, "chance": check.chance}
            for check in found.held_out
        },
        **{name: getattr(found, name) for name in ("holds", "verdict", "from_first_start", "counts", "warnings")},
        "files": list(map(str, found.files)),
    }


def _show_system(found: "Derivation") -> None:
    system = found.system
    rows = [
        ["log", f"{counted(found.counts['rows'], 'row')}, {counted(found.counts['whole_jobs'], 'whole job')}"],
        ["arrivals", f"{rate_text(1 / system.arrival.mean, system.unit)}, SCV {system.arrival.scv:.2g}"],
        ["load", f"{system.rho:.3g}"],
    ]
    if isinstance(system, Network):
        rows.append(["network", f"{counted(len(system.stations), 'station')}; the busiest is {system.bottleneck}"])
    else:
        unit = handy_unit(system.service.mean, system.unit)
        mean = time_text(converted(system.service.mean, system.unit, unit), unit)
        rows.append(["service", f"{system.service.family}, mean {mean}, SCV {system.scv:.2g}"])
        keys = {"k": system.k, "concurrency": system.concurrency} | system.to_keys()
        rows += [[name, str(value).strip("[]")] for name, value in keys.items()]
    show_table(["derived", ""], rows, text_columns=(0, 1))


def _show_back_test(found: "Derivation") -> None:
    unit = handy_unit(found.observed.mean, found.system.unit)

    def text(time: float) -> str:
        return time_text(float(f"{converted(time, found.system.unit, unit):.4g}"), unit)

    origin = "first start" if found.from_first_start else "arrival"
    say(f"\nResponse times from each job's {origin}. The model here was fitted on the first half of the jobs.")
    rows = [
        [f"{name}, all jobs", text(observed), text(getattr(found.modelled, name)), "", ""]
        for name, observed in dataclasses.asdict(found.observed).items()
    ]
    rows += [
        [
            f"{check.name}, second half",
            text(check.observed),
            text(check.modelled),
            percent(check.error, signed=True),
            f"±{percent(check.chance)}",
        ]
        for check in found.held_out
    ]
    show_table(["", "observed", "modelled", "error", "by chance"], rows)
    say(f"\n{found.verdict}")
