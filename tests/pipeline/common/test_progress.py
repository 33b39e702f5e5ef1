"""Long work breaks its silence."""

import io
import queue

from rich.console import Console

from forkcal.pipeline.common import progress
from forkcal.pipeline.engine.jit.compiled import kernel


def test_the_innermost_work_is_told(monkeypatch):
    monkeypatch.setattr(progress, "LINE_INTERVAL", 0.001)
    told = queue.Queue()
    with progress.working("Fitting"), progress.working(lambda: "Counting"), progress.reported(told.put):
        assert told.get(timeout=60).startswith("Counting (")


def test_a_terminal_shows_the_work_as_text_and_is_left_clean(monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, _environ={})
    monkeypatch.setattr(progress, "error_console", lambda: screen)
    monkeypatch.setattr(progress, "SPINNER_DELAY", -1)
    with progress.working("Reading [bold]a.csv"):
        pass
    assert "Reading [bold]a.csv (" in screen.file.getvalue()
    assert screen.file.getvalue().endswith("\x1b[2K")  # the line is erased


def test_compiling_is_named_while_it_lasts(monkeypatch):
    named = []
    monkeypatch.setattr(
        "forkcal.pipeline.engine.jit.compiled.working", lambda words: named.append(words) or progress.working(words)
    )
    namespace = {}
    exec("def doubled(x): return 2 * x", namespace)  # with no file, it is never found in the cache
    assert (kernel(namespace["doubled"])(2), named) == (4, ["Compiling the simulator, which is done once"])
