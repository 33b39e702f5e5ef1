"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Without reference counting (`_nrt`), a row view costs nothing; the kernels therefore allocate nothing.
# The fast-math flags let max() become one instruction, and leave the order of additions alone.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"nnan", "ninf", "nsz", "contract"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function``, and keep the result on disk if there is anywhere to keep it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile ``function`` into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
