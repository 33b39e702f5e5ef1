"""How the kernels are compiled."""

import contextlib
import functools
import gc
import hashlib
import pickle
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from ...common.progress import working

Buffer = Any  # a NumPy array, as numba sees it
# Compiled code ignores Ctrl-C, so it hands back control after about this many tasks.
CHUNK_TASKS = 1e7

COMPILING = "Compiling the simulator, which is done once"
# By a kernel's module, any other process that is compiling it to disk.
compilers: dict[str, subprocess.Popen[bytes]] = {}

# Without reference counting (`_nrt`), a row view costs nothing; the kernels therefore allocate nothing.
# The fast-math flags let max() become one instruction, and leave the order of additions alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"nnan", "ninf", "nsz", "contract"},
}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "nopython": True, "forceinline": True, "no_cpython_wrapper": True}


# numba's cache misses an edit to a callee in another file, so a kernel is stored under a digest of its own
# folder and this one.
@functools.cache
def _digest(folder: Path) -> str:
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


class _ForgivingCache(FunctionCache):
    """Compiles again where a stored kernel is damaged, as by a crash while it was written."""

    def load_overload(self, *arguments: Any) -> Any:
        if compiler := compilers.get(self._py_func.__module__):
            with working(COMPILING):
                compiler.wait()
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def _with_room(work: Callable[..., Any], *arguments: Any) -> Any:
    return work(*arguments)


# Python keeps frames in blocks of 16 kB, and asks the system for a new one each time that a call passes the last one's
# end. numba's deep calls did so 400,000 times. One large frame makes it take a block with room for them all.
_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**16)


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with working(COMPILING), contextlib.ExitStack() as stack:
            if gc.isenabled():  # it would take an eighth of the time
                gc.disable()
                stack.callback(gc.enable)
            return _with_room(super().compile_extra, function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function``, and keep the result on disk if there is anywhere to keep it."""
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    compiled = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        # What cache=True does with numba's own class. It offers no other way to give one.
        compiled._cache = _ForgivingCache(function)  # noqa: SLF001
    return compiled


class _UnfinishedLibrary(JITCodeLibrary):
    """Code that only a kernel runs. It is optimised, and made into machine code, only there."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # a copy, which is kept
        for function in self.get_defined_functions():
            function.linkage = "available_externally"


class _HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *arguments: Any) -> None:
        super().__init__(typing, target, _UnfinishedLibrary(target.codegen(), "helper"), *arguments)


class _Helper(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # numba would compile it anew for each constant that it is called with, and for each width of integer.
        kinds = map(numba.types.unliteral, arguments)
        widened = (numba.int64 if kind in (numba.uint8, numba.int32, numba.uint32) else kind for kind in kinds)
        return super().get_call_template(tuple(widened), keywords)


def is_worth_compiling(compiled: Any) -> bool:
    """Whether a kernel is not yet on disk, and would be kept there."""
    folder, name = compiled.stats.cache_path, compiled.py_func.__qualname__
    return bool(folder) and not compiled.signatures and not any(Path(folder).glob(f"*.{name}-*.nbi"))


def helper(function: Callable[..., Any]) -> Any:
    """Compile ``function`` into the kernels that call it. Python cannot call it."""
    return _Helper(function, targetoptions=_HELPER_OPTIONS, pipeline_class=_HelperCompiler)
