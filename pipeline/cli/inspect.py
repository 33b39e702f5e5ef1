"""``forkcal inspect``."""

from typing import Any

import click
import numpy as np

from ...models import checks
from ...models.measurements.samples import read_sample
from ...models.predictors.protocol import quantile_label
from ...models.shapes import Array
from ..terminal import say, show_table, time_text, warn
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
    values = dict(zip(levels, np.quantile(sample.values, levels).tolist(), strict=True))
    warnings = (*sample.notes, *sample.warnings(checks.whole("k", k, 1, 10**9), asked))
    warn(*warnings)
    counts, edges = _histogram(sample.values)
    ends = {"min": float(sample.values.min()), "max": float(sample.values.max())}
    if as_json:
        summary = {name: getattr(sample, name) for name in ("column", "timestamps", "unit", "count", "mean", "scv")}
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
    rows = [["count", f"{sample.count:,}"], ["mean", time_text(sample.mean, sample.unit)], ["scv", f"{sample.scv:.5g}"]]
    rows += [[name, time_text(value, sample.unit)] for name, value in times.items()]
    if sample.timestamps:
        rows.append(["rate", f"{1 / sample.mean:.5g}" + (f"/{sample.unit}" if sample.unit else "")])
    show_table([f"gaps of {sample.column}" if sample.timestamps else sample.column, ""], rows)
    say()
    bars = ("#" * int(np.ceil(BAR_WIDTH * count / counts.max())) for count in counts)
    lines = [
        [f"{low:.4g}", f"{high:.4g}", f"{count:,}", bar]
        for low, high, count, bar in zip(edges, edges[1:], counts, bars, strict=False)
    ]
    return show_table(["from", "to", "count", ""], lines, text_columns=(3,))


def _histogram(values: Array) -> tuple[np.ndarray, Array]:
    """Even bins, or for a long tail bins that grow geometrically, the first reaching down to the least value."""
    low, high = float(np.quantile(values[values > 0], 0.01)), values.max()
    edges = np.geomspace(low, high, BINS + 1) if high > 30 * low else np.linspace(values.min(), high, BINS + 1)
    edges[0], edges[-1] = values.min(), high
    return np.histogram(values, edges if np.all(np.diff(edges) > 0) else [values.min(), high])
