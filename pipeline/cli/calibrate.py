"""``forkcal calibrate``, the one command that speaks Hydra's grammar."""

import shlex
from typing import TYPE_CHECKING, Any

import click

from ...models.errors import ForkcalError, InputError
from ..terminal import note, say
from . import options

if TYPE_CHECKING:
    from ..composing import Request

GATE_FAILED, BAD_INPUT = 1, 2


# Hydra prints the help, since it knows the config groups and their keys.
@click.command("calibrate", add_help_option=False, context_settings={"ignore_unknown_options": True})
@options.file_flags
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...], **flags: Any) -> int:
    """Design, simulate, fit and audit a set of predictors."""
    from .. import composing

    overrides = [
        f"{side}.{key}={composing.literal(value)}"
        for side, entry in options.file_mappings(flags).items()
        for key, value in entry.items()
    ]
    requests = composing.from_command_line(arguments, overrides)
    statuses = [_run(request, number, len(requests)) for number, request in enumerate(requests, 1)]
    return max(statuses, default=0)


def _run(request: "Request | InputError", number: int, count: int) -> int:
    """One job's exit status. Among several, bad input stops only its own."""
    from ..run import execute

    try:
        if isinstance(request, InputError):
            raise request
        if count > 1:
            note(f"Run {number} of {count}, into {request.config.out}")
        outcome = execute(request)
    except ForkcalError as error:
        if count == 1:
            raise
        note(f"Error: Run {number} of {count} failed: {error}")
        return BAD_INPUT
    if outcome.stages:
        _say_what_next(shlex.quote(str(outcome.folder)), outcome.stages[-1], request.config.system)
    return 0 if outcome.passed else GATE_FAILED


def _say_what_next(folder: str, last_stage: str, system: str | None) -> None:
    say(f"\nThe results are in {folder}. Next:")
    if last_stage in ("design", "simulate"):
        say(f"  forkcal calibrate out={folder} 'stages=[{'simulate,' * (last_stage == 'design')}fit,audit]'")
        return
    if last_stage == "audit":
        say(f"  open {folder}/report.html in a browser")
    say(
        f"  forkcal predict --calibration {folder} "
        f"{f'--system {shlex.quote(system)}' if system else '--k 8 --rho 0.7 --scv 2'} --all"
    )
    say(f"  or in Python: forkcal.models.load({shlex.split(folder)[0]!r}).predict(system)")
