"""How predictions and estimates are printed."""

import dataclasses
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...models.calibration import quantile_label
from ...models.predictors.protocol import Prediction
from ..terminal import percent, say, show_table, time_text

if TYPE_CHECKING:
    from ..engine.simulation import Estimate


def as_object(result: Any) -> dict[str, Any]:
    """A result's attributes by name, ready for JSON."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name != "by_k"}
    if fields.get("stations") is not None:
        fields["stations"] = fields["stations"].to_dict("index")
    return fields


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def span_text(interval: tuple[float, float] | None, unit: str | None) -> str:
    return "–" if interval is None else f"{time_text(interval[0])} to {time_text(interval[1], unit)}"


def show_prediction(found: Prediction) -> None:
    sampled = found.sampling_interval is not None
    figures = [("mean", found.mean, found.interval, found.sampling_interval, found.predictor)] + [
        (
            quantile_label(level),
            value,
            found.quantile_intervals.get(level),
            found.quantile_sampling_intervals.get(level),
            found.quantile_predictor or "",
        )
        for level, value in found.quantiles.items()
    ]
    kind = "" if found.kind == "approximation" else f" ({found.kind.replace('_', ' ')})"
    show_table(
        ["", "response time", "95% interval (model)", *["95% interval (sample)"] * sampled, "predictor"],
        [
            [
                name,
                time_text(value, found.unit),
                span_text(model, found.unit),
                *[span_text(sample, found.unit)] * sampled,
                source + kind * (source == found.predictor),
            ]
            for name, value, model, sample, source in figures
        ],
        text_columns=(0, 3 + sampled),
    )


def show_estimate(estimate: "Estimate") -> None:
    unit, errors = estimate.unit, estimate.quantile_stderr
    rows = [["mean", time_text(estimate.mean, unit), f"{estimate.stderr:.2g}", span_text(estimate.interval, unit)]]
    rows += [
        [quantile_label(level), time_text(value, unit), f"{errors[level]:.2g}", ""]
        for level, value in estimate.quantiles.items()
    ]
    show_table(["", "response time", "standard error", "95% interval"], rows)
    say(f"Simulated {estimate.tasks:,} tasks; {'converged' if estimate.converged else 'did not converge'}.")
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
