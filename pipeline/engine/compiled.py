"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Buffer = Any  # a NumPy array, as numba sees it

# Without reference counting (`_nrt`), a row view costs nothing; the kernels therefore allocate nothing.
# The fast-math flags let max() become one instruction, and leave the order of additions alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"nnan", "ninf", "nsz", "contract"},
}
# numba's cache misses an edit to a callee in another file, so a kernel is stored under a digest of those files.
_CALLEES = ("compiled", "vectors", "draws", "histograms", "kernels", "heaps", "copula")
_SOURCES = hashlib.sha256(b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _CALLEES))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function``, and keep the result on disk if there is anywhere to keep it."""
    function.__qualname__ += f"_{_SOURCES.hexdigest()[:8]}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile ``function`` into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
