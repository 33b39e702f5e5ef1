"""Local worker processes. Each imports this module as it starts, so it stays light."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import joblib
import psutil


def worker_count(workers: int | None) -> int:
    """One a core, unless a number is given."""
    return workers or joblib.cpu_count()


@contextmanager
def quiet_when_stopped() -> Iterator[None]:
    """joblib warns of the tasks that an interrupt leaves undone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator.*")
        yield


def local_pool(workers: int | None = None) -> Any:
    """A context in which joblib's workers are single-threaded processes that end with their parent."""
    count = worker_count(workers)
    return joblib.parallel_config(
        "loky", n_jobs=count, inner_max_num_threads=1, initializer=follow_parent, initargs=(os.getpid(),)
    )


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not carry on if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # The parent itself is asked, since on Windows an orphan keeps its parent's number.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
