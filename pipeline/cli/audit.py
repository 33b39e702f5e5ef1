"""``forkcal audit``."""

from typing import Any

import cloup
from cloup import option

from . import options, output
from .flags import Flags
from .statuses import GATE_FAILED


@cloup.command("audit", align_option_groups=False)
@cloup.argument("folder", required=False, metavar="[DIR]")
@options.group(
    "The audit",
    option("--against", metavar="DIR", help="An older calibration to compare with, on the same points."),
    option("--cases", metavar="FILE", help="Audit on these results instead of the folder's held-out points."),
    option(
        "--out",
        metavar="DIR",
        help="Where to write the report; DIR itself, or ./forkcal-audit for the shipped calibration.",
    ),
    options.json_flag,
)
@options.table_flags
def command(**values: Any) -> int:
    """Measure a calibration's saved predictors again, and write report.html and metrics.json.

    With no DIR it audits the shipped calibration. A failed gate gives exit status 1.

    \b
      forkcal audit my-run --against my-run/history/1
    """
    from ..audit.stage import Request, audit_saved

    flags = Flags(**values)
    request = Request(flags.folder, flags.out, flags.against, flags.cases, flags.table_options())
    metrics = audit_saved(request, quiet=flags.as_json)
    if flags.as_json:
        output.print_json(metrics.stored())
    return 0 if metrics.passed else GATE_FAILED
