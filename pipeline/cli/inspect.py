"""``forkcal inspect``."""

from typing import Any

import click
import numpy as np

from ...models import checks
from ...models.checks import quantile_label
from ...models.measurements.reading import read_sample
from ...models.measurements.samples import Sample
from ...models.shapes import Array
from ...models.summaries import Counted
from ..terminal import percent, say, show_table, time_text, warn
from . import options, output

LEVELS = (0.5, 0.9, 0.95, 0.99)
BINS, BAR_WIDTH = 12, 40


@click.command("inspect")
@click.argument("file")
@click.option("--timestamps", is_flag=True, help="The column holds arrival times; describe the gaps between them.")
@options.reader_flags
@click.option("--k", default="1", metavar="K", help="The fan-out to check the sample's size against.")
@options.quantile_flag
@options.json_flag
def command(file: str, k: str, quantiles: tuple[str, ...], as_json: bool, **reading: Any) -> None:
    """Describe a file of timings, and warn where it breaks the model's assumptions."""
    asked = checks.quantile_levels(quantiles)
    sample = read_sample(file, **reading)
    levels = sorted({*LEVELS, *asked})
    values = sample.quantiles(levels)
    warnings = (*sample.notes, *sample.warnings(checks.whole("k", k, 1, 10**9), asked))
    warn(*warnings)
    counts, edges = _histogram(sample)
    ends = dict(zip(("min", "max"), _range(sample), strict=True))
    if as_json:
        summary = {name: getattr(sample, name) for name in ("column", "timestamps", "unit", "count", "mean", "scv")}
        summary["summary"] = sample.summary and sample.summary.family
        histogram = {"edges": edges.tolist(), "counts": counts.tolist()}
        return output.print_json(
            summary
            | ends
            | {"quantiles": values, "histogram": histogram, "skipped": sample.skipped, "warnings": warnings}
        )
    times = {
        "min": ends["min"],
        **{quantile_label(level): value for level, value in values.items()},
        "max": ends["max"],
    }
    rows = [
        ["count", f"{sample.count:,}" if sample.count else "not stated"],
        ["mean", time_text(sample.mean, sample.unit)],
        ["scv", f"{sample.scv:.5g}"],
    ]
    rows += [[name, time_text(value, sample.unit)] for name, value in times.items()]
    if sample.timestamps:
        rows.append(["rate", f"{1 / sample.mean:.5g}" + (f"/{sample.unit}" if sample.unit else "")])
    show_table([f"gaps of {sample.column}" if sample.timestamps else sample.column, ""], rows)
    say()
    bars = ("#" * int(np.ceil(BAR_WIDTH * count / counts.max())) for count in counts)
    lines = [
        [f"{low:.4g}", f"{high:.4g}", f"{count:,}" if sample.count else percent(count), bar]
        for low, high, count, bar in zip(edges, edges[1:], counts, bars, strict=False)
    ]
    return show_table(["from", "to", "count" if sample.count else "share", ""], lines, text_columns=(3,))


def _range(sample: Sample) -> tuple[float | None, float | None]:
    """The least and the greatest time, where the file shows them."""
    times = sample.summary.values if isinstance(sample.summary, Counted) else sample.values
    is_shown = not sample.summary or isinstance(sample.summary, Counted)
    return (float(times.min()), float(times.max())) if is_shown else (None, None)


def _histogram(sample: Sample) -> tuple[np.ndarray, Array]:
    """Even bins, or for a long tail bins that grow geometrically, the first reaching down to the least value."""
    values, law = sample.values, sample.summary
    least, high = values.min(), _range(sample)[1] or values.max()
    low = float(np.quantile(values[values > 0], 0.01)) if values.any() else high
    edges = np.geomspace(low, high, BINS + 1) if high > 30 * low else np.linspace(least, high, BINS + 1)
    edges[0], edges[-1] = least, high
    edges = edges if np.all(np.diff(edges) > 0) else np.array([least, high])
    if not law:
        return np.histogram(values, edges)
    over = np.r_[1, law.survival(edges[1:-1]), 0]
    return -np.diff(np.round(over * sample.count).astype(int) if sample.count else over), edges
