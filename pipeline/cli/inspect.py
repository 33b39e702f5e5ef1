"""``forkcal inspect``."""

import math
from collections.abc import Mapping
from typing import Any

import cloup
from cloup import option

from ...models.common import checks
from ...models.common.checks import quantile_label
from ...models.measurements.histogram import binned, shown_range
from ...models.measurements.reading import read_sample
from ...models.measurements.samples import Sample
from ..common.progress import working
from ..common.terminal import percent, say, show_table, time_text, warn
from . import options, output
from .flags import READER_FLAGS, Flags

LEVELS = (0.5, 0.9, 0.95, 0.99)
BAR_WIDTH = 40


@cloup.command("inspect", align_option_groups=False)
@cloup.argument("file")
@options.column_flags
@options.group(
    "What to show",
    option("--timestamps", is_flag=True, help="The column holds arrival times; describe the gaps between them."),
    option("--k", default="1", metavar="K", help="The fan-out to check the sample's size against."),
    options.quantile_flag,
    options.json_flag,
)
@options.row_flags
@options.table_flags
def command(**values: Any) -> None:
    """Describe a file of timings, and warn where it breaks the model's assumptions.

    \b
      forkcal inspect shard.csv --column elapsed --unit ms --where status=ok
    """
    flags = Flags(**values)
    asked = checks.quantile_levels(flags.quantiles)
    with working("Reading the file"):
        sample = read_sample(flags.file, timestamps=flags.timestamps, **{name: values[name] for name in READER_FLAGS})
    quantiles = sample.quantiles(sorted({*LEVELS, *asked}))
    warnings = (*sample.notes, *sample.warnings(checks.whole("k", flags.k, 1, 10**9), asked))
    warn(*warnings)
    if flags.as_json:
        _print_json(sample, quantiles, warnings)
    else:
        _show_figures(sample, quantiles)
        say()
        _show_histogram(sample)


def _print_json(sample: Sample, quantiles: Mapping[float, float], warnings: tuple[str, ...]) -> None:
    (least, greatest), bins = shown_range(sample), binned(sample)
    output.print_json(
        {
            "column": sample.column,
            "timestamps": sample.timestamps,
            "unit": sample.unit,
            "count": sample.count,
            "mean": sample.mean,
            "scv": sample.scv,
            "summary": sample.summary and sample.summary.family,
            "min": least,
            "max": greatest,
            "quantiles": quantiles,
            "histogram": {"edges": bins.edges.tolist(), "counts": bins.counts.tolist()},
            "skipped": sample.skipped,
            "warnings": warnings,
        }
    )


def _show_figures(sample: Sample, quantiles: Mapping[float, float]) -> None:
    (least, greatest), unit = shown_range(sample), sample.unit
    rows = [
        ["count", f"{sample.count:,}" if sample.count else "not stated"],
        ["mean", time_text(sample.mean, unit)],
        ["scv", f"{sample.scv:.5g}"],
        ["min", time_text(least, unit)],
        *([quantile_label(level), time_text(time, unit)] for level, time in quantiles.items()),
        ["max", time_text(greatest, unit)],
    ]
    if sample.timestamps:
        rows.append(["rate", f"{1 / sample.mean:.5g}" + (f"/{unit}" if unit else "")])
    show_table([f"gaps of {sample.column}" if sample.timestamps else sample.column, ""], rows)


def _show_histogram(sample: Sample) -> None:
    counts, edges = binned(sample)
    rows = []
    for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
        bar = "#" * math.ceil(BAR_WIDTH * count / counts.max())
        rows.append([f"{low:.4g}", f"{high:.4g}", f"{count:,}" if sample.count else percent(count), bar])
    show_table(["from", "to", "count" if sample.count else "share", ""], rows, text_columns=(3,))
