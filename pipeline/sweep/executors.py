"""Where points run: local processes, or a Dask cluster, both through joblib. Workers write nothing."""

import functools
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib import metadata
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool

from ...models.errors import InputError
from ..config import Executor
from ..engine.simulation import ENGINE_VERSION
from ..terminal import warn
from .jobs import Job, Result, perform

Results = Generator[tuple[str, Result], None, None]
Perform = Callable[[Sequence[Job]], Results]
CONNECT_SECONDS, WORKER_WAIT_SECONDS = 10, 60


@functools.cache
def version() -> str:
    return f"{metadata.version('forkcal')} (engine {ENGINE_VERSION})"


def worker_count(executor: Executor) -> int:
    return executor.workers or joblib.cpu_count()


def local_pool(workers: int) -> Any:
    """A context in which joblib's workers are single-threaded processes that end with their parent."""
    return joblib.parallel_config(
        "loky", n_jobs=workers, inner_max_num_threads=1, initializer=_follow_parent, initargs=(os.getpid(),)
    )


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not carry on if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def started(executor: Executor) -> Iterator[Perform]:
    """A function that runs jobs and yields each key and result as it finishes."""
    if executor.backend == "local":
        with local_pool(worker_count(executor)):
            yield lambda jobs: _surviving(jobs, BrokenProcessPool)
    else:
        with _dask_cluster(executor) as lost_worker, joblib.parallel_config("dask", n_jobs=-1):
            yield lambda jobs: _surviving(jobs, lost_worker)


def _surviving(jobs: Sequence[Job], lost_worker: type[BaseException]) -> Results:
    """Run the jobs, starting again when a worker dies.

    After a death the jobs that were under way run one at a time, so that one which kills its worker is
    found, and reported, without taking the others with it.
    """
    waiting = {job.key: job for job in jobs}
    alone = 0
    while waiting:
        batch = list(waiting.values())[: 1 if alone else None]
        try:
            with closing(_results(batch)) as results:
                for key, result in results:
                    del waiting[key]
                    yield key, result
        except lost_worker:
            if alone:
                yield (waiting.pop(batch[0].key).key, {"error": "its worker process died, perhaps for lack of memory"})
            else:
                warn("A worker died; its points will be run again.")
                alone = joblib.effective_n_jobs(None) + 1
        alone = max(alone - 1, 0)


def _results(jobs: Sequence[Job]) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator.*")  # after an interrupt
        # A batch would hold finished points back from the disk.
        parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, pre_dispatch="3 * n_jobs")
        yield from parallel(joblib.delayed(_perform_checked)(job, version()) for job in jobs)


def _perform_checked(job: Job, expected: str) -> tuple[str, Result]:
    """A worker may join a cluster after the check at the start, so each job checks again."""
    if version() != expected:
        raise InputError(
            f"A worker runs forkcal {version()}, but this is {expected}; install the same version on every worker."
        )
    return perform(job)


@contextmanager
def _dask_cluster(executor: Executor) -> Iterator[type[BaseException]]:
    try:
        import distributed
    except ImportError:
        raise InputError('executor=dask needs the optional extra; install it with pip install ".[dask]".') from None
    try:
        if executor.address:
            client = distributed.Client(executor.address, timeout=CONNECT_SECONDS)
        else:
            options = {
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "dashboard_address": None,
                "silence_logs": logging.CRITICAL,
            }
            client = distributed.Client(n_workers=worker_count(executor), **options)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at executor.address={executor.address}: {error}.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask cluster at {executor.address} has no workers; start one with dask worker."
            ) from None
        # A worker without forkcal could not even unpickle one of its functions, so it is sent an expression.
        probe = f"__import__('importlib').import_module({__name__!r}).version()"
        for address, found in client.run(eval, probe, on_error="return").items():
            if found != version():
                runs = f"forkcal {found}" if isinstance(found, str) else "no usable forkcal"
                raise InputError(
                    f"The worker at {address} runs {runs}, but this is {version()}; "
                    "install the same version on every worker."
                )
        yield distributed.KilledWorker
