"""Whatever runs for long says what it is doing.

Work names itself with ``working``. A terminal shows the innermost such work on one passing line. Inside ``reported``,
anything else gets a line about it now and then.
"""

import contextlib
import contextvars
import functools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from .terminal import error_console, note

# In seconds: how long work goes on before a terminal shows it, and the time between lines elsewhere.
SPINNER_DELAY, LINE_INTERVAL = 1.5, 30.0

Item = TypeVar("Item")
Activity = str | Callable[[], str]
_activities: dict[object, Activity] = {}
_is_hidden = contextvars.ContextVar("is_hidden", default=False)
_is_reported = contextvars.ContextVar("is_reported", default=False)


@contextlib.contextmanager
def working(activity: Activity) -> Iterator[None]:
    """``activity`` is a few words, or a function that gives them."""
    with contextlib.ExitStack() as stack:
        if not _is_hidden.get():
            is_outermost = not _activities and threading.current_thread() is threading.main_thread()
            _activities[stack] = activity
            stack.callback(_activities.pop, stack)
            if is_outermost and error_console().is_interactive:
                line = functools.partial(_spinning, Spinner("line"), time.monotonic())
                stack.enter_context(
                    Live(console=error_console(), get_renderable=line, transient=True, redirect_stdout=False)
                )
        yield


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """For one of many small parts, which says nothing of its own, in whatever process it runs."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


@contextlib.contextmanager
def reported(show: Callable[[str], None] | None = None) -> Iterator[None]:
    """Give the lines to ``show``; or else to standard error, unless that is a terminal."""
    began, is_done = time.monotonic(), threading.Event()

    def report() -> None:
        while not is_done.wait(LINE_INTERVAL):
            if status := _status(began):
                (show or note)(status)

    if not _is_reported.get() and (show or not error_console().is_interactive):
        threading.Thread(target=report, daemon=True).start()
    token = _is_reported.set(True)
    try:
        yield
    finally:
        is_done.set()
        _is_reported.reset(token)


def tracked(items: Iterable[Item], total: int, title: str) -> Iterator[Item]:
    """The items, with their progress told as they come."""
    note(f"{title}.")
    done = 0
    with working(lambda: f"{title}: {done / total:.0%}"):
        for item in items:
            yield item
            done += 1


def _status(began: float) -> str:
    *_, activity = "", *_activities.copy().values()
    words = activity if isinstance(activity, str) else activity()
    return words and f"{words} ({time.monotonic() - began:.0f} s)."


def _spinning(spinner: Spinner, began: float) -> RenderableType:
    spinner.update(text=Text(_status(began)))
    return spinner if time.monotonic() - began > SPINNER_DELAY else ""
