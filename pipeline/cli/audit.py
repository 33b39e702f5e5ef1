"""``forkcal audit``."""

from pathlib import Path
from typing import Any

import click

from ...models.calibration import shipped_folder
from . import options, output
from .calibrate import GATE_FAILED

ELSEWHERE = "forkcal-audit"


@click.command("audit")
@click.argument("folder", required=False, metavar="[DIR]")
@click.option("--against", metavar="DIR", help="An older calibration to compare with, on the same points.")
@click.option("--cases", metavar="FILE", help="Audit on these results instead of the run's held-out points.")
@click.option(
    "--out", metavar="DIR", help=f"Where to write the report; DIR itself, or ./{ELSEWHERE} for the shipped calibration."
)
@options.table_flags
@options.json_flag
def command(folder: str | None, **flags: Any) -> int:
    """Measure a calibration's saved predictors again, and write report.html and metrics.json."""
    from ..audit.stage import audit_saved

    source = Path(folder).expanduser() if folder else shipped_folder()
    # A report on other points must not replace the run's own.
    default = Path(ELSEWHERE) if folder is None else source / "cases" if flags["cases"] else source
    reading = options.table_options(flags)
    out = Path(flags["out"]).expanduser() if flags["out"] else default
    metrics = audit_saved(source, out, flags["against"], flags["cases"], reading, quiet=flags["as_json"])
    if flags["as_json"]:
        output.print_json(metrics)
    return 0 if metrics["passed"] else GATE_FAILED
