"""``forkcal tune``."""

import math
from typing import TYPE_CHECKING, Any

import cloup
from cloup import option

from ...models.common.units import rate_text
from ...models.systems.axis_names import time_power
from ..common.terminal import percent, say, show_table, time_text, warn
from ..fitted_systems.findings import converted, counted
from . import options, output

if TYPE_CHECKING:
    from ..tuning.steps import Tuning

# Of the reader's flags, those that mean nothing for a load test.
UNUSED = ("day_first", "header")


@cloup.command("tune", align_option_groups=False)
@options.group(
    "What to fit",
    option(
        "--measured",
        required=True,
        multiple=True,
        metavar="FILE",
        help="The load test: a row for each run, with its rate or clients, and any of mean, p50, p99 and so on. May "
        "be repeated, or be a folder with a file for each run.",
    ),
    option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="A column's role, where its heading does not say: rate, throughput, clients, think, count, duration, "
        "failures, successes, mean, p99 and so on, or none. May be repeated.",
    ),
    option("--system", metavar="FILE", help="The system to start from; by default, a delay and a pool."),
    option(
        "--free",
        metavar="NAMES",
        help="The numbers to fit, such as service_mean,scv; by default, what the rows support.",
    ),
)
@options.group(
    "The result",
    option("--out", default="tuned.yaml", show_default=True, metavar="FILE", help="The system file to write."),
    option("--force", is_flag=True, help="Write over files that were edited, or that tune did not write."),
    options.json_flag,
    option("--seed", default="1", show_default=True, metavar="N", help="Seeds the simulations."),
)
@options.row_flags
@options.table_flags
def command(as_json: bool, **keywords: Any) -> None:
    """Fit a system's unknown numbers to a load test, and check it against that test.

    \b
      forkcal tune --measured load-test.csv --unit ms
      forkcal tune --system search.yaml --measured load-test.csv --free service_mean,scv,concurrency
    """
    from ..tuning.steps import tune

    found = tune(**{name: value for name, value in keywords.items() if name not in UNUSED or value is not None})
    warn(*found.warnings)
    if as_json:
        return output.print_json(_as_object(found))
    _show_numbers(found)
    _show_rows(found)
    return say(f"\n{found.verdict}\n\nWrote {found.files[0]} and the plot {found.files[-1]}.")


def _as_object(found: "Tuning") -> output.JsonObject:
    rows = found.rows.astype(object).where(found.rows.notna(), None).to_dict("records")
    return {
        "unit": found.system.unit,
        "fitted": {name: {"value": own.value, "interval": (own.low, own.high)} for name, own in found.fitted.items()},
        "rows": rows,
        "forecast": {
            check.name: {"observed": check.observed, "modelled": check.modelled, "chance": check.chance}
            for check in found.forecast
        },
        **{name: getattr(found, name) for name in ("holds", "verdict", "confounded", "warnings")},
        "files": list(map(str, found.files)),
    }


def _time(found: "Tuning", time: float) -> str:
    unit = found.system.evidence.shown_unit if found.system.evidence else None
    return "–" if math.isnan(time) else time_text(float(f"{converted(time, found.system.unit, unit):.4g}"), unit)


def _show_numbers(found: "Tuning") -> None:
    def text(name: str, value: float) -> str:
        power = time_power(name)
        return _time(found, value) if power > 0 else rate_text(value, found.system.unit) if power else f"{value:.3g}"

    rows = [
        [name, text(name, value), f"{text(name, low)} " + ("or more" if math.isinf(high) else f"to {text(name, high)}")]
        for name, (value, low, high) in found.fitted.items()
    ]
    show_table(["", "fitted", "95% interval"], rows)


def _show_rows(found: "Tuning") -> None:
    rows = []
    for own in found.rows.to_dict("records"):
        load = rate_text(own["throughput"], found.system.unit).removesuffix(" jobs per unit of time")
        load = load if math.isnan(own["clients"]) else f"{counted(round(own['clients']), 'client')}, {load}"
        error = percent(own["error"], signed=True) if own["is_steady"] else "saturated"
        rows.append([load, own["figure"], _time(found, own["measured"]), _time(found, own["modelled"]), error])
    last = rows[int(found.rows["forecast"].notna().argmax())][0]
    if found.system.evidence and found.system.evidence.has_curves:
        rows = [row for row in rows if row[-1] == "saturated"]  # the curves go through the others
    for check in found.forecast:
        times = (_time(found, each) for each in (check.observed, check.modelled))
        rows.append([f"forecast for {last}", check.name, *times, percent(check.error, signed=True)])
    if rows:
        say()
        show_table(["", "", "measured", "modelled", "error"], rows, text_columns=(0, 1))
