"""Long work breaks its silence."""

import queue

from forkcal.pipeline.common import progress
from forkcal.pipeline.engine.jit.compiled import kernel


def test_the_innermost_work_is_told(monkeypatch):
    monkeypatch.setattr(progress, "SILENCE", 0)
    monkeypatch.setattr(progress, "TICK", 0.001)
    told = queue.Queue()
    with progress.working("Fitting"), progress.working(lambda: "Counting"), progress.watched(told.put):
        assert told.get(timeout=60).startswith("Counting (")


def test_compiling_is_named_while_it_lasts(monkeypatch):
    named = []
    monkeypatch.setattr(
        "forkcal.pipeline.engine.jit.compiled.working", lambda words: named.append(words) or progress.working(words)
    )
    namespace = {}
    exec("def doubled(x): return 2 * x", namespace)  # with no file, it is never found in the cache
    assert (kernel(namespace["doubled"])(2), named) == (4, ["Compiling the simulator, which is done once"])
