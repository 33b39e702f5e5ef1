"""Breaking the silence: whatever runs for long says what it is doing.

Work names itself with ``working``. Inside ``watched``, a thread tells of the innermost such work whenever nothing has
been printed for a while: on one passing line of a terminal, or else on lines that come ever more seldom.
"""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import ClassVar

# The first silence that is broken, in seconds. Later ones may last this share of the time so far, up to the longest.
SILENCE, SILENCE_SHARE, LONGEST_SILENCE = 1.5, 0.2, 30.0
TICK = 0.25

Activity = str | Callable[[], str] | None
Show = Callable[[str], None]
_activities: dict[object, Activity] = {}
_is_hidden = contextvars.ContextVar("is_hidden", default=False)


@contextlib.contextmanager
def working(activity: Activity) -> Iterator[None]:
    """``activity`` is a few words, or a function that gives them; or ``None`` for work that shows its own progress."""
    token = object()
    if not _is_hidden.get():
        _activities[token] = activity
    try:
        yield
    finally:
        _activities.pop(token, None)


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """For one of many small parts, which says nothing of its own, in whatever process it runs."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


@contextlib.contextmanager
def watched(show: Show | None = None, always: bool = False) -> Iterator[None]:
    """Tell ``show`` of the work; or else standard error, if that is a terminal or it is to be told ``always``."""
    is_terminal = bool(sys.stderr) and sys.stderr.isatty()
    if _Watcher.current or _is_hidden.get() or not (show or is_terminal or always):
        yield
        return
    watcher = _Watcher.current = _Watcher(show, is_terminal)
    watcher.start()
    try:
        yield
    finally:
        watcher.is_done.set()
        watcher.join()
        before_printing()
        _Watcher.current = None


def before_printing() -> None:
    """Take any passing line off the terminal, and count the silence from now."""
    if watcher := _Watcher.current:
        with watcher.lock:
            watcher.pass_by("")
            watcher.last_heard = time.monotonic()


class _Watcher(threading.Thread):
    current: ClassVar["_Watcher | None"] = None

    def __init__(self, show: Show | None, is_terminal: bool) -> None:
        super().__init__(daemon=True)
        self.show, self.passes = show, is_terminal and not show
        self.lock, self.is_done = threading.RLock(), threading.Event()
        self.began = self.last_heard = time.monotonic()
        self.width = 0  # of the passing line

    def run(self) -> None:
        while not self.is_done.wait(TICK):
            with self.lock, contextlib.suppress(OSError, ValueError):  # nobody may be listening any more
                self._tell(time.monotonic())

    def _tell(self, now: float) -> None:
        *_, activity = "Working", *_activities.copy().values()
        allowed = SILENCE if self.passes else min(max(SILENCE, SILENCE_SHARE * (now - self.began)), LONGEST_SILENCE)
        if activity is None or now - self.last_heard < allowed:
            return
        text = f"{activity if isinstance(activity, str) else activity()} ({now - self.began:.0f} s)."
        if self.passes:
            return self.pass_by(text)
        self.last_heard = now
        return self.show(text) if self.show else print(text, file=sys.stderr, flush=True)

    def pass_by(self, text: str) -> None:
        if text or self.width:
            print(f"\r{text:{self.width}}\r", end="", file=sys.stderr, flush=True)
            self.width = len(text)
