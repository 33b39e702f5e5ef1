"""Where points run: local processes through joblib, or a Dask cluster. Workers write nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool

from ..common.terminal import warn
from ..common.workers import local_pool, quiet_when_stopped, worker_count
from ..config.schema import Executor
from . import cluster, interrupts
from .jobs import LOST_WORKER, Job, Results, perform

Perform = Callable[[Sequence[Job]], Results]


@contextmanager
def started(executor: Executor) -> Iterator[Perform]:
    """A function that runs jobs and yields each key and result as it finishes."""
    if executor.backend == "local":
        with local_pool(executor.workers):
            yield _surviving
    else:
        with cluster.connected(executor, worker_count(executor.workers)) as workers:
            yield workers.perform


def _surviving(jobs: Sequence[Job]) -> Results:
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
        except BrokenProcessPool:
            if alone:
                yield waiting.pop(batch[0].key).key, {"error": LOST_WORKER}
            else:
                warn("A worker died; its points will be run again.")
                alone = joblib.effective_n_jobs(None) + 1
        alone = max(alone - 1, 0)


def _results(jobs: Sequence[Job]) -> Any:
    with quiet_when_stopped(), interrupts.quiet_pool():
        # A batch would hold finished points back from the disk.
        parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, pre_dispatch="3 * n_jobs")
        with interrupts.ignored():
            results = parallel(joblib.delayed(perform)(job) for job in jobs)
        yield from results
