"""Small matrix products on one thread. On a busy machine, BLAS's own threads make them up to fifty times slower."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, so two callers must not set and restore it across each other.
_TURN = threading.RLock()
_controller = functools.cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _TURN, _controller().limit(limits=1, user_api="blas"):
        yield
