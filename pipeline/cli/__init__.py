"""The ``forkcal`` command. A subcommand's code is loaded when it runs, so that all start quickly."""

import importlib
import os
import sys
from collections.abc import Sequence

import click

from ...models.common.errors import ForkcalError
from ..common.control_codes import as_text
from .statuses import BAD_INPUT, INTERRUPTED

# Each is the ``command`` of the module with its name.
COMMANDS = {
    "predict": "Predict a system's response time.",
    "plan": "Find the capacity, or the cheapest configuration, for a target.",
    "simulate": "Simulate a system to a given precision.",
    "inspect": "Describe a file of timings.",
    "derive": "Build a system from logs of its tasks, or from traces.",
    "tune": "Fit a system's unknown numbers to a load test.",
    "calibrate": "Design, simulate, fit and audit predictors.",
    "audit": "Measure a calibration's predictors again.",
    "export": "Write a formula as Python, LaTeX or a workbook.",
}


class Commands(click.Group):
    """Its ``commands`` are stand-ins that only have their line of help, until one is run."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def resolve_command(
        self, context: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, _, rest = super().resolve_command(context, args)
        command = importlib.import_module(f"{__name__}.{name}").command if name else None
        if command:
            _refuse_repeats(command, rest)
        return name, command, rest


def _refuse_repeats(command: click.Command, args: list[str]) -> None:
    """click would keep the last value of a flag that takes one, and drop the others."""
    parser = command.make_parser(click.Context(command, resilient_parsing=True, **command.context_settings))
    given = parser.parse_args(list(args))[2]
    for flag in given:
        if isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag) and given.count(flag) > 1:
            raise click.UsageError(f"{flag.opts[0]} is given twice, and takes one value.")


@click.group(
    cls=Commands,
    commands=[click.Command(name, short_help=summary) for name, summary in COMMANDS.items()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="forkcal")
@click.pass_context
def forkcal(context: click.Context) -> None:
    """Calibrated response-time predictors for fork-join systems."""
    from ..common.progress import reported

    context.with_resource(reported())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 done, 1 a failed gate or a missed target, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal that cannot show ρ should not end the command
    # After a Ctrl-C, joblib's helper process would complain of files that are already cleaned up.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    try:
        return forkcal.main(arguments, prog_name="forkcal", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        click.echo(f"Error: {error.format_message()}", err=True)
    except ForkcalError as error:
        click.echo(as_text(f"Error: {error}"), err=True)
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
