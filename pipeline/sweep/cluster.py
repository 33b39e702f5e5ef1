"""Running points on a Dask cluster. Every point goes to the scheduler, however few workers it has at the time."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from ...models.common.errors import InputError
from ..common.terminal import note
from ..config.schema import Executor
from . import interrupts
from .jobs import LOST_WORKER, Job, Results, perform_checked, version

CONNECT_SECONDS, LOOK_SECONDS = 10, 1.0
# The scheduler holds this many points at a time, which keeps a large cluster busy and its memory small.
MOST_SUBMITTED = 10_000


@contextmanager
def connected(executor: Executor, workers: int) -> Iterator["Cluster"]:
    """The cluster at the executor's address, or else one of ``workers`` processes on this machine."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError('executor=dask needs the optional extra; install it with pip install ".[dask]".') from None
    with ExitStack() as stack:
        # Dask logs tracebacks for a lost connection, which is told here in a sentence.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s"}))
        try:
            place = executor.address or stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(distributed.Client(place, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at executor.address={executor.address}: {error}.") from None
        yield Cluster(client, executor.wait_seconds)


def _local_cluster(workers: int) -> Any:
    import distributed

    with interrupts.ignored():
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # With no address at all, the scheduler would still serve its pages, on port 8787.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )


class Cluster:
    def __init__(self, client: Any, wait_seconds: float | None) -> None:
        self.client, self.address, self.wait_seconds = client, client.scheduler.address, wait_seconds
        self._checked: set[str] = set()
        self._empty_since: float | None = None

    def perform(self, jobs: Sequence[Job]) -> Results:
        import distributed

        waiting = list(reversed(jobs))
        running: dict[Any, Job] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        looked = -LOOK_SECONDS
        try:
            while waiting or running:
                if time.monotonic() - looked > LOOK_SECONDS:
                    self._look_at_workers()
                    looked = time.monotonic()
                while waiting and len(running) < MOST_SUBMITTED:
                    job = waiting.pop()
                    future = self.client.submit(perform_checked, job, version(), pure=False, priority=len(waiting))
                    running[future] = job
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=LOOK_SECONDS)
                except Empty:
                    continue
                job = running.pop(future)
                try:
                    result = future.result()
                except distributed.KilledWorker:  # the scheduler has tried it on several
                    result = job.key, {"error": LOST_WORKER}
                except ImportError:
                    self._look_at_workers()
                    raise
                yield result
        except (OSError, CancelledError, distributed.client.ClosedClientError):
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(
            f"The connection to the Dask scheduler at {self.address} was lost; the finished points are stored, and "
            "the same command resumes."
        )

    def _look_at_workers(self) -> None:
        if self.client.status != "running":
            raise self._lost()
        if workers := set(self.client.nthreads()):
            self._empty_since = None
            self._check_versions(workers - self._checked)
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            note(f"The Dask cluster at {self.address} has no workers; the points wait for one to join.")
        elif self.wait_seconds is not None and time.monotonic() - self._empty_since > self.wait_seconds:
            raise InputError(
                f"The Dask cluster at {self.address} has had no workers for {self.wait_seconds:g} s; start one with "
                "dask worker, or raise executor.wait_seconds."
            )

    def _check_versions(self, workers: set[str]) -> None:
        # A worker without forkcal could not even unpickle one of its functions, so it is sent an expression.
        probe = f"__import__('importlib').import_module({version.__module__!r}).version()"
        answers = self.client.run(eval, probe, workers=sorted(workers), on_error="return") if workers else {}
        for address, found in answers.items():
            # A worker that has just left cannot answer, which says nothing of its version.
            if found != version() and not isinstance(found, OSError):
                runs = f"forkcal {found}" if isinstance(found, str) else "no usable forkcal"
                raise InputError(
                    f"The worker at {address} runs {runs}, but this is {version()}; "
                    "install the same version on every worker."
                )
        self._checked |= workers
