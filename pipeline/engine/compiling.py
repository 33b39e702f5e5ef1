"""Compiling the event kernel in another process, while this one reads its files."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import joblib

from .jit import compiled
from .jit.events import loop

SCRIPT = """
from forkcal.models import ForkJoin
from forkcal.pipeline import simulate

simulate(ForkJoin.from_moments(2, 0.5, timeout=9), None, max_tasks=10**4)
"""


@contextlib.contextmanager
def event_kernel_aside() -> Iterator[None]:
    """The kernel's first call waits for that process. If it failed, the kernel is compiled here as usual."""
    with contextlib.ExitStack() as stack:
        if joblib.cpu_count() > 1 and compiled.is_worth_compiling(loop.advance):
            # With -P, a file of the user's in this folder cannot stand in for a library.
            compiler = subprocess.Popen([sys.executable, "-P", "-c", SCRIPT], stderr=subprocess.DEVNULL)
            compiled.compilers[loop.__name__] = stack.enter_context(compiler)
            stack.callback(compiler.kill)
        yield
