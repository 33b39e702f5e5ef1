"""``forkcal derive``."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click
import cloup
from cloup import option

from ...models.common import checks
from ...models.common.units import rate_text
from ...models.systems.kinds import as_parallel
from ...models.systems.networks import Network
from ...models.systems.workloads import Workload
from ..common.terminal import percent, say, show_table, time_text, warn
from ..derivation.overrides import MODELS
from ..fitted_systems.findings import converted, counted
from . import options, output

if TYPE_CHECKING:
    from ..derivation.steps import Derivation

MOST_SHOWN = 12


@cloup.command("derive", align_option_groups=False)
@cloup.argument("logs", nargs=-1, required=True, metavar="LOG...")
@options.group(
    "The log's columns; a trace export needs none, nor do plain names such as job, server, start and end",
    option("--job", metavar="COLUMN", help="What a job's tasks share, such as a trace's id."),
    option("--server", metavar="COLUMN", help="Where each task ran, or the step that it was."),
    option("--start", metavar="COLUMN", help="When each task started to run."),
    option("--end", metavar="COLUMN", help="When it ended. A date and a time may be given as DATE+TIME."),
    option("--duration", metavar="COLUMN", help="How long it ran, in place of --end."),
    option("--ready", metavar="COLUMN", help="When it was queued, if that is logged."),
    option("--span-id", metavar="COLUMN", help="A span's own id, in a log of nested spans."),
    option("--parent-id", metavar="COLUMN", help="The id of its parent."),
    option("--machine", metavar="COLUMN", help="The machine that each task ran on."),
    option("--start-unit", metavar="UNIT", help="The unit of the timestamps, if --unit is only the durations'."),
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
    option(
        "--model", type=click.Choice(MODELS), default="auto", help="One law, whole rows, a network, or measured jobs."
    ),
    option(
        "--concurrency",
        multiple=True,
        metavar="[SERVER=]N",
        help="The tasks that a server runs at once; may be repeated.",
    ),
    option("--cores", multiple=True, metavar="NAME=N", help="The cores of a machine or a server; may be repeated."),
    option("--pool", metavar="N", help="The number of servers, if the log does not show them all."),
    option("--wait-for", metavar="N", help="The replies that end a job."),
    option("--correlation", metavar="R", help="Spearman's correlation between two tasks of a job."),
    option("--contention", metavar="SHARE", help="The slowdown for each further job in flight; 0 for none."),
    option("--sampled", metavar="SHARE", help="The share of the jobs that were logged, such as 0.1."),
    option("--parent", metavar="SERVER|none", help="The server whose span is the job itself, and no task."),
)
@options.row_flags
@options.table_flags
def command(logs: tuple[str, ...], as_json: bool, **keywords: Any) -> None:
    """Build a system from logs with a row for each task or span, and check it against them.

    Each LOG is a file or a folder. With logs at two or more rates, the check is a forecast of the busiest.

    \b
      forkcal derive quiet-traces.json busy-traces.json
      forkcal derive tasks.csv --job query --server shard --start start --end end
    """
    from ..engine.compiling import event_kernel_aside

    with event_kernel_aside():
        from ..derivation.steps import derive

        found = derive(logs, **keywords)  # the flags are its keywords, one for one
    warn(*found.warnings)
    if as_json:
        return output.print_json(_as_object(found))
    _show_system(found)
    _show_critical_path(found)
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
        "logs": [
            {"name": log.name, "rate": log.rate}
            | {side: dataclasses.asdict(getattr(log, side)) for side in ("observed", "modelled")}
            for log in found.logs
        ],
        "critical_path": None if found.critical_path is None else found.critical_path.to_dict("index"),
        "contention": found.system.contention,
        "contention_interval": found.contention_interval,
        "second_rate": found.second_rate,
        "files": list(map(str, found.files)),
    }


def _time(found: "Derivation", time: float) -> str:
    unit = found.system.evidence.shown_unit if found.system.evidence else None
    return time_text(float(f"{converted(time, found.system.unit, unit):.4g}"), unit)


def _show_system(found: "Derivation") -> None:
    system = found.system
    rows = [
        ["log", f"{counted(found.counts['rows'], 'row')}, {counted(found.counts['whole_jobs'], 'whole job')}"],
        ["arrivals", f"{rate_text(1 / system.arrival.mean, system.unit)}, SCV {round(system.arrival.scv, 6):.2g}"],
        *([["load", f"{system.rho:.3g}"]] if system.rho or not system.jobs else []),
    ]
    if isinstance(system, Network):
        rows.append(["network", f"{counted(len(system.stations), 'station')}; the busiest is {system.bottleneck}"])
    elif isinstance(system, Workload):
        rows += _workload_rows(found, system)
    else:
        system = as_parallel(system)
        rows.append(
            ["service", f"{system.service.family}, mean {_time(found, system.service.mean)}, SCV {system.scv:.2g}"]
        )
        keys = {"k": system.k, "concurrency": system.concurrency} | system.to_keys()
        rows += [[name, str(value).strip("[]")] for name, value in keys.items()]
    show_table(["derived", ""], rows, text_columns=(0, 1))


def _workload_rows(found: "Derivation", system: Workload) -> list[list[str]]:
    servers = counted(len(system.jobs.names), "server")
    rows = [["jobs", f"measured, on {servers}; alone, a mean of {_time(found, system.lone_time.mean)}"]]
    for name, cores in system.machines.items():
        own = [server for server, keys in system.servers.items() if keys.machine == name]
        rows.append(["machine", f"{name}, with {cores:g} cores for {checks.first_few(own, MOST_SHOWN)}"])
    if system.rho:
        server, limit = system.servers[system.bottleneck], rate_text(system.rate_at(1), system.unit)
        is_of_cores = system.hosts.core_count(system.bottleneck) < system.hosts.slot_count(system.bottleneck)
        what = (
            f"the machine {server.machine}"
            if is_of_cores
            else f"{system.bottleneck}, of concurrency {server.concurrency}"
        )
        rows.append(["busiest", f"{what}, which is full at {'about ' * system.has_rough_load}{limit}"])
    if system.machines:
        return rows
    ends = " (95% interval {:g} to {:g})".format(*found.contention_interval) if found.contention_interval else ""
    return [*rows, ["contention", f"{system.contention:g}{ends}" if system.contention else "none found"]]


def _show_critical_path(found: "Derivation") -> None:
    if (shares := found.critical_path) is None or len(shares) < 2:
        return
    say(
        "\nWhere the time goes: each server's share of the critical path"
        + ", in the busiest log" * (len(found.logs) > 1)
        + "."
    )
    is_shown = shares.max(axis=1).rank(ascending=False, method="first") <= MOST_SHOWN
    rows = [[name, *(f"{share:.1%}" for share in own)] for name, *own in shares[is_shown].itertuples()]
    if not is_shown.all():
        rows.append([f"{(~is_shown).sum():,} others", *(f"{share:.1%}" for share in shares[~is_shown].sum())])
    show_table(["", "typical jobs", "slowest 1%"], rows)


def _show_back_test(found: "Derivation") -> None:
    origin, unit, is_one = (
        "first start" if found.from_first_start else "arrival",
        found.system.unit,
        len(found.logs) == 1,
    )
    fitted = "the first half of the jobs" if is_one else "the other logs alone"
    say(f"\nResponse times from each job's {origin}. For the last three rows, the model was fitted on {fitted}.")
    rows = [
        [
            f"{name}, {'all jobs' if is_one else f'at {rate_text(log.rate, unit)}'}",
            _time(found, observed),
            _time(found, getattr(log.modelled, name)),
            "",
            "",
        ]
        for log in found.logs
        for name, observed in dataclasses.asdict(log.observed).items()
        if is_one or name != "p50"
    ]
    part = "second half" if is_one else f"forecast for {rate_text(found.logs[-1].rate, unit)}"
    rows += [
        [
            f"{check.name}, {part}",
            _time(found, check.observed),
            _time(found, check.modelled),
            percent(check.error, signed=True),
            f"±{percent(check.chance)}",
        ]
        for check in found.held_out
    ]
    show_table(["", "observed", "modelled", "error", "by chance"], rows)
    say(f"\n{found.verdict}")
