"""``forkcal calibrate``, the one command that speaks Hydra's grammar."""

import shlex
from typing import Any

import click

from ..terminal import note, say
from . import options

GATE_FAILED = 1


# Hydra prints the help, since it knows the config groups and their keys.
@click.command("calibrate", add_help_option=False, context_settings={"ignore_unknown_options": True})
@options.file_flags
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...], **flags: Any) -> int:
    """Design, simulate, fit and audit a set of predictors."""
    from .. import composing

    overrides = [
        f"{side}.{key}={composing.quoted(value)}"
        for side, entry in options.file_mappings(flags).items()
        for key, value in entry.items()
    ]
    requests = composing.from_command_line(arguments, overrides)
    passed = True
    for number, request in enumerate(requests, 1):
        from ..run import execute

        if len(requests) > 1:
            note(f"Run {number} of {len(requests)}, into {request.config.out}")
        outcome = execute(request)
        passed &= outcome.passed
        if outcome.stages:
            _say_what_next(shlex.quote(str(outcome.folder)), outcome.stages[-1], request.config.system)
    return 0 if passed else GATE_FAILED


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
