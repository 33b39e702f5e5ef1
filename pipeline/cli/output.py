"""How predictions and estimates are printed."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...models.calibration.comparison import Compared, outcome_names
from ...models.calibration.fallback import SIMULATION
from ...models.common.checks import quantile_label
from ...models.common.units import rate_text
from ...models.predictors.predictions import Levels, Prediction
from ...models.systems.outcomes import Outcomes
from ..common.terminal import NARROW, percent, say, show_table, time_text

if TYPE_CHECKING:
    from ..engine.simulation import Estimate

JsonObject = dict[str, Any]


def as_object(result: Any) -> JsonObject:
    """A result's attributes by name, ready for JSON."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name != "by_k"}
    if estimate := fields.pop("estimate", None):
        return as_object(estimate) | as_object(dataclasses.replace(result, estimate=None))
    if fields.get("stations") is not None:
        fields["stations"] = fields["stations"].to_dict("index")
    return fields


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(content), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has no infinity, so an interval with no upper end has null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if value == math.inf else value


def span_text(interval: tuple[float, float] | None, unit: str | None) -> str:
    if interval is None:
        return "–"
    low, high = interval
    return f"{time_text(low, unit)} or more" if math.isinf(high) else f"{time_text(low)} to {time_text(high, unit)}"


def _share_text(share: float) -> str:
    return f"{100 * share:.3g}%"


def _share_span(interval: tuple[float, float] | None) -> str:
    return "–" if interval is None else " to ".join(map(_share_text, interval))


def _share_name(time: float, unit: str | None) -> str:
    return f"over {time_text(time, unit)}"


def outcome_text(name: str, value: float, unit: str | None) -> str:
    return _share_text(value) if name != "throughput" else rate_text(value, unit) if unit else f"{value:.4g}"


def outcome_rows(result: Outcomes, unit: str | None) -> list[tuple[str, str, str]]:
    """The name, the value and the interval of each outcome that is worth showing."""
    rows = []
    for name, (value, interval) in result.notable_outcomes().items():
        ends = dict.fromkeys(outcome_text(name, end, unit) for end in interval or ())
        rows.append((name.replace("_", " "), outcome_text(name, value, unit), " to ".join(ends) or "–"))
    return rows


def show_prediction(found: Prediction) -> None:
    unit = found.unit
    kind = "" if found.kind in ("approximation", SIMULATION) else f" ({found.kind.replace('_', ' ')})"

    def source(name: str | None) -> str:
        return found.predictor + kind if name == found.predictor else name or ""

    spans = (span_text(each, unit) for each in (found.interval, found.sampling_interval))
    rows = [["mean", time_text(found.mean, unit), *spans, source(found.predictor)]]
    for level, value in found.quantiles.items():
        spans = (
            span_text(each.get(level), unit) for each in (found.quantile_intervals, found.quantile_sampling_intervals)
        )
        rows.append([quantile_label(level), time_text(value, unit), *spans, source(found.quantile_predictor)])
    for time, share in found.share_over.items():
        spans = (_share_span(each.get(time)) for each in (found.share_over_intervals, found.share_sampling_intervals))
        rows.append([_share_name(time, unit), _share_text(share), *spans, source(found.share_predictor)])
    rows += [[*row, "–", source(found.predictor)] for row in outcome_rows(found, unit)]
    headers = ["", "response time", "95% interval (model)", "95% interval (sample)", "predictor"]
    if found.sampling_interval is None:
        headers, *rows = ([*row[:3], row[4]] for row in (headers, *rows))
    show_table(headers, rows, text_columns=(0, len(headers) - 1))
    if found.estimate:
        _show_run(found.estimate)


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


def show_estimate(estimate: "Estimate") -> None:
    unit, errors = estimate.unit, estimate.quantile_stderr
    rows = [["mean", time_text(estimate.mean, unit), f"{estimate.stderr:.2g}", span_text(estimate.interval, unit)]]
    for level, value in estimate.quantiles.items():
        span = span_text(estimate.quantile_intervals[level], unit)
        rows.append([quantile_label(level), time_text(value, unit), f"{errors[level]:.2g}", span])
    for time, share in estimate.share_over.items():
        rows.append([_share_name(time, unit), _share_text(share), "", _share_span(estimate.share_over_intervals[time])])
    rows += [[name, value, "", span] for name, value, span in outcome_rows(estimate, unit)]
    show_table(["", "response time", "standard error", "95% interval"], rows)
    _show_run(estimate)


def _show_run(estimate: "Estimate") -> None:
    unit = estimate.unit
    say(f"Simulated {estimate.tasks:,} tasks; {'converged' if estimate.converged else 'did not converge'}.")
    if estimate.hedge_after is not None:
        say(f"Tasks were hedged after {time_text(estimate.hedge_after, unit)}.")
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
