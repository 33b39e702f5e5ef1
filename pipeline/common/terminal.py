"""Talking to the user: results on standard output, progress and warnings on standard error."""

import contextlib
import functools
import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from .control_codes import as_text

NARROW = 80  # columns
# Users' text is printed as it is.
PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}


def console() -> Console:
    """Standard output, whose tables are not squeezed when it is piped."""
    screen = Console(**PLAIN)
    return screen if screen.is_terminal else Console(**PLAIN, width=160)


@functools.cache
def error_console() -> Console:
    """One for all, so that notes are printed above any line of progress."""
    return Console(**PLAIN, stderr=True)


def say(text: str = "", width: int | None = None, indent: str = "") -> None:
    _print(console(), text, width, indent)


def note(text: str) -> None:
    _print(error_console(), text)


def _print(screen: Console, text: str, width: int | None = None, indent: str = "") -> None:
    """Lines break between words, at a terminal's edge or else at any ``width``; later ones get the ``indent``."""
    width = screen.width if screen.is_terminal else width
    for line in as_text(text).split("\n"):
        # An indented line is a command to copy, so it stays whole.
        if width and not line.startswith(" "):
            line = textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        screen.print(line, soft_wrap=True)


def warn(*messages: str) -> None:
    for message in messages:
        note(f"Warning: {message}")


@contextlib.contextmanager
def warned_after() -> Iterator[list[str]]:
    """The warnings that are put in the list follow the answer, or come before an error."""
    messages: list[str] = []
    try:
        yield messages
    finally:
        warn(*dict.fromkeys(messages))


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> None:
    table = Table(box=None, pad_edge=False)
    for index, header in enumerate(headers):
        is_text = index in text_columns
        table.add_column(
            as_text(header), justify="left" if is_text else "right", no_wrap=not is_text or index == 0, overflow="fold"
        )
    for row in rows:
        table.add_row(*map(as_text, row))
    console().print(table)


def percent(share: float | None, signed: bool = False) -> str:
    if share is None or math.isnan(share):
        return "–"
    digits = 2 if abs(share) < 0.0995 else 1 if abs(share) < 0.9995 else 0
    return f"{share:{'+' if signed else ''},.{digits}%}"


def time_text(value: float | None, unit: str | None = None) -> str:
    if value is None or math.isnan(value):
        return "–"
    return (f"{value:,.0f}" if 1e5 <= value < 1e12 else f"{value:.5g}") + (f" {unit}" if unit else "")


def duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
