"""The event kernel is compiled in another process while ``derive`` reads."""

import joblib
import pytest

from forkcal.pipeline.engine import compiling
from forkcal.pipeline.engine.jit import compiled
from forkcal.pipeline.engine.jit.events import loop


@pytest.fixture
def is_missing(monkeypatch):
    monkeypatch.setattr(compiled, "is_worth_compiling", lambda kernel: True)
    monkeypatch.setattr(compiled, "compilers", {})
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)


def test_the_other_process_runs_the_kernel(is_missing):
    with compiling.event_kernel_aside():
        assert compiled.compilers[loop.__name__].wait() == 0


def test_it_ends_with_the_work_that_it_was_for(is_missing, monkeypatch):
    monkeypatch.setattr(compiling, "SCRIPT", "import time; time.sleep(600)")
    with pytest.raises(KeyError), compiling.event_kernel_aside():
        raise KeyError
    assert compiled.compilers[loop.__name__].poll() is not None
