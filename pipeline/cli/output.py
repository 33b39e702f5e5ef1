"""How predictions and estimates are printed."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...models.calibration.comparison import Compared, outcome_names
from ...models.calibration.differences import Difference
from ...models.calibration.fallback import SIMULATION
from ...models.calibration.sensitivity import Figures, figures_of
from ...models.calibration.uncertainty import combined, main_cause
from ...models.common.checks import figure_label, first_few, printable, quantile_label
from ...models.common.units import SECONDS, figure_text, rate_text, rounded_texts
from ...models.predictors.predictions import CALCULATION, Levels, Prediction
from ...models.predictors.shares import share_name
from ...models.systems.kinds import System, has_limited_servers
from ...models.systems.outcomes import SHARES, Outcomes
from ..common.terminal import NARROW, percent, say, show_table, time_text

if TYPE_CHECKING:
    from ..engine.estimates import Estimate
    from ..engine.tables import ServerUse

USUAL_SHAPES = "over the usual shapes"
JsonObject = dict[str, Any]
_HIDDEN = ("by_k", "server_use", "curve")


def as_object(result: Any) -> JsonObject:
    """A result's attributes by name, ready for JSON."""
    fields = {
        field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name not in _HIDDEN
    }
    if estimate := fields.pop("estimate", None):
        return as_object(estimate) | as_object(dataclasses.replace(result, estimate=None))
    if fields.get("stations") is not None:
        fields["stations"] = fields["stations"].to_dict("index")
    if "interval_parts" in fields:
        fields["model_interval"] = result.model_interval
    if "windows" in fields:
        columns = fields.pop("windows")
        fields["timeline"] = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ] or None
    if "entries" in fields:
        fields["entries"] = {name: as_object(entry) for name, entry in fields["entries"].items()}
    return fields


def _server_use(system: System, estimate: "Estimate | None") -> "list[ServerUse]":
    """Without events or cancelling, a server's use is its load, and no run need measure it."""
    is_of_use = (system.has_events or system.cancels) and (has_limited_servers(system) or system.is_of_successes)
    return estimate.server_use() if estimate and is_of_use else []


def servers_object(system: System, estimate: "Estimate | None") -> JsonObject:
    if not (uses := _server_use(system, estimate)):
        return {"servers": None}
    from ..engine.tables import bottleneck_of

    rows = {row.server: row._asdict() | {"is_bottleneck": row.server == bottleneck_of(uses)} for row in uses}
    return {"servers": {name: {key: row[key] for key in row if key != "server"} for name, row in rows.items()}}


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(content), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so an interval with no upper end has null, as has a figure that does not exist."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure_texts(value: float, interval: tuple[float, float] | None, unit: str | None) -> tuple[str, str]:
    """A time and its interval, to the digits that this supports."""
    if math.isnan(value):
        return "–", "–"
    (text, *ends), suffix = rounded_texts(value, interval), f" {unit}" if unit else ""
    if not interval or math.isnan(interval[1]):
        return text + suffix, "–"
    if math.isinf(interval[1]):
        return text + suffix, f"{ends[0]}{suffix} or more"
    return text + suffix, " to ".join(dict.fromkeys(ends)) + suffix


def shape_ranges(found: "Prediction | Estimate", shapes: Mapping[str, Figures]) -> dict[str, tuple[float, float]]:
    """By figure, over the other ``shapes`` and its own; with all else that is open but the calculation."""
    ranges = {}
    for name, value in figures_of(found).items() if shapes else ():
        values = [value, *(figures[name] for figures in shapes.values())]
        parts = [part[name] for cause, part in found.interval_parts.items() if cause != CALCULATION and name in part]
        ranges[name] = combined(value, [(min(values), max(values)), *parts])
    return ranges


def _figure_rows(found: "Prediction | Estimate", ranges: Mapping[str, tuple[float, float]]) -> list[list[str]]:
    """The name, the value and the range or interval of each time and each share over a time."""
    rows = []
    for level in None, *found.quantiles:
        value, ends = found.figure(level)
        rows.append([figure_label(level), *figure_texts(value, ranges.get(figure_label(level), ends), found.unit)])
    for time, share in found.share_over.items():
        ends = ranges.get(share_name(time), found.share_over_intervals.get(time))
        rows.append([_share_name(time, found.unit), _share_text(share), _share_span(ends)])
    return rows


def _show_cause(found: "Prediction | Estimate") -> None:
    if cause := main_cause(found.interval_parts, figure_label(max(found.quantiles, default=None))):
        say(f"The intervals are mostly from {cause}.")


def _error_text(stderr: float) -> str:
    return "–" if math.isnan(stderr) else f"{stderr:.2g}"


def _share_text(share: float) -> str:
    return "–" if math.isnan(share) else f"{100 * share:.3g}%"


def _share_span(interval: tuple[float, float] | None) -> str:
    return "–" if interval is None else " to ".join(map(_share_text, interval))


def _share_name(time: float, unit: str | None) -> str:
    return f"over {time_text(time, unit)}"


def outcome_text(name: str, value: float, unit: str | None) -> str:
    return _share_text(value) if name in SHARES else rate_text(value, unit) if unit else f"{value:.4g}"


def outcome_rows(result: Outcomes, unit: str | None) -> list[tuple[str, str, str]]:
    """The name, the value and the interval of each outcome that is worth showing."""
    rows = []
    for name, (value, interval) in result.notable_outcomes().items():
        ends = dict.fromkeys(outcome_text(name, end, unit) for end in interval or ())
        rows.append((name.replace("_", " "), outcome_text(name, value, unit), " to ".join(ends) or "–"))
    return rows


def show_prediction(found: Prediction, shapes: Mapping[str, Figures]) -> None:
    kind = "" if found.kind in ("approximation", SIMULATION) else f" ({found.kind.replace('_', ' ')})"
    rows, outcomes = _figure_rows(found, shape_ranges(found, shapes)), outcome_rows(found, found.unit)
    sources = [
        found.predictor,
        *[found.quantile_predictor] * len(found.quantiles),
        *[found.share_predictor] * len(found.share_over),
    ]
    rows += [[name, value, "–" if shapes else span] for name, value, span in outcomes]
    sources += [found.predictor] * len(outcomes)
    show_table(
        ["", "response time", USUAL_SHAPES if shapes else "95% interval", "predictor"],
        [[*row, (name or "") + kind * (name == found.predictor)] for row, name in zip(rows, sources, strict=True)],
        text_columns=(0, 3),
    )
    _show_cause(found)
    if found.estimate:
        _show_run(found.estimate)


def show_difference(found: Difference, shapes: Mapping[str, Figures]) -> None:
    unit, both, rows = found.before.unit, (found.before, found.after), []
    ranges = shape_ranges(found.after, shapes)
    for level in None, *found.after.quantiles:
        name, before, after = figure_label(level), found.before.figure(level), found.after.figure(level)
        share = percent(found.values[name] / (before.value or math.nan), signed=True)
        times = (figure_text(value, ends, unit) for value, ends in (before, after))
        rows.append([name, *times, found.text(name), share])
        if ranges:
            rows[-1].append(figure_texts(after.value, ranges[name], unit)[1])
    for time in found.after.share_over:
        rows.append([_share_name(time, unit), *(_share_text(each.share_over[time]) for each in both)])
    for name in found.after.notable_outcomes() | found.before.notable_outcomes():
        values = (getattr(each, name) for each in both)
        own = ("–" if value is None else outcome_text(name, value, unit) for value in values)
        rows.append([name.replace("_", " "), *own, found.text(name) if name in found.values else ""])
    headings = ["", "before (95% interval)", "after", "difference", ""]
    show_table(headings + [f"after, {USUAL_SHAPES}"] * bool(ranges), rows)
    _show_cause(found.after)


def show_comparison(compared: Sequence[Compared], levels: Levels, unit: str | None) -> None:
    """The answers as a table, and below it the predictors' remarks, each told once."""
    rows, remarks, outcomes = [], dict[str, list[str]](), outcome_names(compared)
    for each in sorted(compared, key=lambda each: not each.applies):
        if each.applies:
            times = [each.mean, *(each.quantiles.get(level) for level in levels)]
            kind = each.origin if each.kind == "approximation" else each.kind.replace("_", " ")
            others = [
                outcome_text(name, each.outcomes[name].value, unit) if name in each.outcomes else "–"
                for name in outcomes
            ]
            rows.append([each.predictor, kind, *(time_text(time, unit) for time in times), *others])
        if each.note:
            remark = f"warning: {each.note}" if each.applies else f"no answer: {each.note}."
            remarks.setdefault(remark, []).append(each.predictor)
    say()
    show_table(["predictor", "kind", "mean", *map(quantile_label, levels), *outcomes], rows, text_columns=(0, 1))
    if remarks:
        say()
    for remark, names in remarks.items():
        say(f"{', '.join(names)}: {remark}", NARROW, indent="    ")


def show_estimate(estimate: "Estimate", shapes: Mapping[str, Figures]) -> None:
    errors = [estimate.stderr, *estimate.quantile_stderr.values()]
    rows = [*_figure_rows(estimate, {}), *outcome_rows(estimate, estimate.unit)]
    ranges = [row[2] for row in _figure_rows(estimate, shape_ranges(estimate, shapes))] if shapes else []
    show_table(
        ["", "response time", "standard error", "95% interval", *[USUAL_SHAPES] * bool(shapes)],
        [
            [name, value, "".join(map(_error_text, errors[place : place + 1])), span, *ranges[place : place + 1]]
            for place, (name, value, span) in enumerate(rows)
        ],
    )
    _show_cause(estimate)
    _show_run(estimate)


def _show_run(estimate: "Estimate") -> None:
    unit = estimate.unit
    say(f"Simulated {estimate.tasks:,} tasks; {'converged' if estimate.converged else 'did not converge'}.")
    if estimate.hedge_after is not None:
        say(f"Tasks were hedged after {time_text(estimate.hedge_after, unit)}.")


def show_parts(system: System, estimate: "Estimate | None") -> None:
    """The figures of each entry, each station and each server, as far as there are any."""
    if estimate is None:
        return
    unit = estimate.unit
    if estimate.windows:
        _show_timeline(estimate)
    if len(estimate.entries) > 1:
        _show_entries(estimate)
    if uses := _server_use(system, estimate):
        _show_servers(uses, unit)
    if estimate.stations is not None:
        say()
        ranked = estimate.stations.sort_values(["critical_share", "queue_wait"], ascending=False)
        show_table(
            ["station", "utilisation", "queue wait", "join wait", "exit wait", "on critical path"],
            [
                [name, percent(load), *(time_text(wait, unit) for wait in waits), percent(share)]
                for name, load, *waits, share in ranked.itertuples()
            ],
        )


def _show_timeline(estimate: "Estimate") -> None:
    columns, unit = estimate.windows, estimate.unit
    last = columns["start"][-1]
    across = next((name for name in ("h", "min", "s") if unit and last * SECONDS[unit] >= 10 * SECONDS[name]), unit)
    scale = SECONDS[unit] / SECONDS[across] if unit and across else 1.0
    shown = {
        "from": [_rough_time(scale * start, across, 5) for start in columns["start"]],
        "rate": [outcome_text("throughput", float(f"{rate:.4g}"), unit) for rate in columns["rate"]],
    }
    for name in map(figure_label, (None, *estimate.quantiles)):
        own = zip(columns[name], columns[f"{name}_low"], columns[f"{name}_high"], strict=True)
        shown[name] = ["–" if math.isnan(time) else _with_reach(time, (low, high), unit) for time, low, high in own]
    if any(columns["failed"]):
        own = zip(columns["failed"], columns["failed_low"], columns["failed_high"], strict=True)
        shown["failed"] = [
            f"{100 * share:.1f} ± {100 * max(high - share, share - low):.1f}%" for share, low, high in own
        ]
        shown["goodput"] = [outcome_text("goodput", rate, unit) for rate in columns["goodput"]]
    split = "failed" if any(columns["failed"]) else "mean"
    for side in ("recovered", "collapsed") if "mean_recovered" in columns else ():
        own_side = columns[f"{split}_{side}"]
        shown[f"{split}, if {side}"] = [
            f"{each:.1%}" if split == "failed" else _rough_time(each, unit) for each in own_side
        ]
    say()
    show_table(list(shown), list(zip(*shown.values(), strict=True)))
    if estimate.recovered is None:
        return
    told = f"{_share_text(estimate.recovered)} of the runs ({_share_span(estimate.recovered_interval)}) end healthy"
    if estimate.recovery_time and (ends := estimate.recovery_time_interval):
        took = _with_reach(scale * estimate.recovery_time, (scale * ends[0], scale * ends[1]), across)
        told += f", in a mean of {took} from the last change"
    say(f"{told}.")


def _show_entries(estimate: "Estimate") -> None:
    outcomes = [name for name in ("goodput", "failed") if name in estimate.notable_outcomes()]
    rows = []
    for name, own in estimate.entries.items():
        times = [(own.mean, own.interval), *((own.quantiles[at], own.quantile_intervals[at]) for at in own.quantiles)]
        cells = [_with_reach(time, interval, own.unit) for time, interval in times]
        cells += map(_share_text, own.share_over.values())
        rows.append([printable(name), *cells, *(outcome_text(key, getattr(own, key), own.unit) for key in outcomes)])
    overs = (_share_name(time, estimate.unit) for time in estimate.share_over)
    say()
    show_table(["entry", "mean", *map(quantile_label, estimate.quantiles), *overs, *outcomes], rows)


def _with_reach(time: float, interval: tuple[float, float], unit: str | None) -> str:
    reach = max(interval[1] - time, time - interval[0])
    if not math.isfinite(reach):
        return time_text(time, unit) + " or more" * (not math.isnan(time))
    value = rounded_texts(time, (time - reach, time + reach))[0]
    return f"{value} ± {reach:.{len(value.partition('.')[2])}f} {unit or ''}".strip()


def _rough_time(time: float, unit: str | None, digits: int = 3) -> str:
    return time_text(float(f"{time:.{digits}g}"), unit)


def _show_servers(uses: "Sequence[ServerUse]", unit: str | None) -> None:
    from ..engine.tables import bottleneck_of

    def used(share: float) -> str:
        return "–" if math.isnan(share) else percent(share)

    def waited(row: "ServerUse", time: float) -> str:
        return "–" if math.isnan(row.slot_use) else _rough_time(time, unit)

    columns = {
        "server": [printable(row.server) for row in uses],
        "requests a job": [f"{row.requests:.3g}" for row in uses],
        "slots used": [used(row.slot_use) for row in uses],
        "cores used": [used(row.core_use) for row in uses],
        "mean wait": [waited(row, row.wait) for row in uses],
        "p99 wait": [waited(row, row.wait_p99) for row in uses],
        "refused": [_share_text(row.refused) if row.refused else "–" for row in uses],
    }
    shown = {name: cells for name, cells in columns.items() if set(cells) != {"–"}}
    say()
    show_table(list(shown), list(zip(*shown.values(), strict=True)))
    if len(uses) > 1 and (bottleneck := bottleneck_of(uses)):
        busiest = next(row for row in uses if row.server == bottleneck)
        sharing = [printable(row.server) for row in uses if row.core_use == busiest.use]
        what = f"the cores that {first_few(sharing, 6)} share" if len(sharing) > 1 else printable(bottleneck)
        say(f"The bottleneck is {what}.")
