"""``forkcal calibrate``, the one command that speaks Hydra's grammar."""

from typing import TYPE_CHECKING, Any

import click
import cloup

from ...models.common.errors import ForkcalError, InputError
from ..common.terminal import note
from . import options
from .described import file_mappings
from .flags import TABLE_FLAGS, Flags
from .statuses import BAD_INPUT, GATE_FAILED

if TYPE_CHECKING:
    from ..config.composing import Request
    from ..stages import FinishedRun


@cloup.command(
    "calibrate",
    align_option_groups=False,
    # Hydra's own help would offer flags that are refused.
    context_settings={"ignore_unknown_options": True, "help_option_names": ["-h", "--help", "--hydra-help"]},
)
@options.file_flags
@cloup.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[KEY=VALUE]...")
def command(arguments: tuple[str, ...], **values: Any) -> int:
    """Design, simulate, fit and audit a set of predictors.

    It simulates a set of systems, fits predictors to some of them, and measures those on the rest. The results go to
    one folder, and the same command resumes an interrupted calibration.

    \b
    Examples:
      forkcal calibrate out=mine
      forkcal calibrate out=mine 'design.k=[2,8]' 'design.rho=[0.3,0.6,0.9]'
      forkcal calibrate experiment=sweep system=my.yaml '+design.vary.k=[4,64]'
      forkcal calibrate design=results design.table=mine.csv out=mine
      forkcal calibrate out=mine 'stages=[fit,audit]' 'fit.formulas.rule=r1*h_k**a'
      forkcal calibrate --config-path mine --config-name config seed=2
      forkcal calibrate experiment=my_experiment.yaml --multirun seed=1,2,3

    \b
    experiment=NAME chooses what to run, or experiment=FILE your own settings:
      quick     The papers' fits for K up to 16, in seconds (the default)
      tour      A small example of everything, in a minute
      sweep     A predictor over any numbers of system=FILE
      network   The predictors of the network in system=FILE
      local     A predictor and a formula for servers with local traffic
      papers    The papers' own studies, beside their printed values
      full      The shipped calibration, in an hour

    \b
    The commonest keys:
      out=DIR                     The run folder; artifacts/NAME by default
      design=grid|sobol|lhs       How the points are spread
      design=results              Fit design.table=FILE, and simulate nothing
      fit.formulas.NAME=FORMULA   Fit the coefficients of a formula
      design.k, .rho, .scv, .beta Lists of the values to simulate
      simulation.precision=0.003  How precise each point is
      executor.workers=N          Processes; all the cores by default
      dry_run=true                Forecast the cost, and write nothing

    Add --cfg job to print every key with its value. The manual's docs/config.md says what each means.
    """
    from ..config import composing

    flags, overrides = Flags(**values), []
    if not (flags.service_file or flags.arrival_file):
        # What is said of a file is then said of design.table.
        reading = {name: value for name in TABLE_FLAGS if (value := getattr(flags, name))}
        overrides = [f"++design.reading.{name}={composing.literal(value)}" for name, value in reading.items()]
        flags = Flags(**values | dict.fromkeys(reading))
    overrides += [
        f"{side}.{key}={composing.literal(value)}"
        for side, entry in file_mappings(flags).items()
        for key, value in entry.items()
    ]
    requests = composing.from_command_line(arguments, overrides)
    if not requests:
        return 0
    from . import multirun  # which, with the stages, takes seconds that --cfg need not wait

    table = multirun.table_path(requests)
    outcomes = [_run(request, number, len(requests)) for number, request in enumerate(requests, 1)]
    if table:
        multirun.report(requests, outcomes, table)
    statuses = (BAD_INPUT if isinstance(each, ForkcalError) else 0 if each.passed else GATE_FAILED for each in outcomes)
    return max(statuses)


def _run(request: "Request | InputError", number: int, count: int) -> "FinishedRun | ForkcalError":
    """Among several jobs, bad input stops only its own."""
    from ..stages import execute
    from .hints import say_what_next

    try:
        if isinstance(request, InputError):
            raise request
        if count > 1:
            note(f"Calibration {number} of {count}, into {request.config.out}")
        outcome = execute(request)
    except ForkcalError as error:
        if count == 1:
            raise
        note(f"Error: Calibration {number} of {count} failed: {error}")
        return error
    if outcome.stages:
        say_what_next(outcome, request.config.system)
    return outcome
