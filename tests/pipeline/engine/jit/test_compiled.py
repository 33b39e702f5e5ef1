"""The private names of numba that the kernels rely on. Each would fail in silence if it were gone."""

import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from forkcal.pipeline.engine.jit import compiled

SOURCE = """
from forkcal.pipeline.engine.jit.compiled import kernel

@kernel
def double(values):
    values[0] *= 2

@kernel
def allocate(values):
    values[0] = values.copy()[0]
"""


@pytest.fixture
def fresh(monkeypatch):
    """Imports the kernels anew, as another process would."""
    Path("toy_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        monkeypatch.delitem(sys.modules, "toy_kernels", raising=False)
        return importlib.import_module("toy_kernels")

    return load


def compilations(kernel):
    values = np.ones(1)
    with event.install_recorder("numba:compile") as recorder:
        kernel(values)
    assert values[0] == 2
    return sum(each.is_start and each.data["dispatcher"] is kernel for _, each in recorder.buffer)


def test_a_kernel_is_stored_and_a_damaged_one_is_compiled_again(fresh):
    assert [compilations(fresh().double) for _ in range(2)] == [1, 0]
    (stored,) = Path("__pycache__").glob("*.nbc")
    stored.write_bytes(b"damaged")
    assert [compilations(fresh().double) for _ in range(2)] == [1, 0]


def test_only_a_kernel_that_is_not_stored_is_worth_compiling(fresh):
    assert compiled.is_worth_compiling(fresh().double)
    compilations(fresh().double)
    assert not compiled.is_worth_compiling(fresh().double)


def test_a_kernel_counts_no_references(fresh):
    with pytest.raises(Exception, match="NRT"):
        fresh().allocate(np.ones(1))
