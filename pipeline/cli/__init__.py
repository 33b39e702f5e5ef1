"""The ``forkcal`` command. Each subcommand imports what it needs when it runs, so that all start quickly."""

import os
import sys
from collections.abc import Sequence

import click
import cloup

from ...models.common.errors import ForkcalError
from ..common.progress import watched
from . import audit, calibrate, derive, inspect, plan, predict, simulate, tune
from .calibrate import BAD_INPUT

INTERRUPTED = 130


@cloup.group(
    context_settings=cloup.Context.settings(
        help_option_names=["-h", "--help"], max_content_width=100, align_option_groups=False
    )
)
@click.version_option(package_name="forkcal")
def forkcal() -> None:
    """Calibrated response-time predictors for fork-join systems."""


for module in (predict, plan, simulate, inspect, derive, tune, calibrate, audit):
    forkcal.add_command(module.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 done, 1 a failed audit gate, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal that cannot show ρ should not end the command
    # After a Ctrl-C, joblib's helper process would complain of files that are already cleaned up.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    try:
        with watched(always=True):
            return forkcal.main(arguments, prog_name="forkcal", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        click.echo(f"Error: {error.format_message()}", err=True)
    except ForkcalError as error:
        click.echo(f"Error: {error}", err=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        click.echo(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.", err=True)
    except (KeyboardInterrupt, click.Abort) as stop:
        if isinstance(stop.__cause__, EOFError):  # which click takes for a Ctrl-D
            raise stop.__cause__ from None
        click.echo("Interrupted. A sweep's finished points are stored, and the same command resumes it.", err=True)
        return INTERRUPTED
    return BAD_INPUT
