"""Local worker processes. Each imports this module as it starts, so it stays light."""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any

import joblib
import psutil


def local_pool(workers: int | None = None) -> Any:
    """A context in which joblib's workers are single-threaded processes that end with their parent; one a core."""
    count = workers or joblib.cpu_count()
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
