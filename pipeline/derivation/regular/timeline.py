"""Each job's time split three ways: work in a slot, waiting for one, and delay outside any server."""

from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ...fitted_systems.findings import Findings
from ..logs.hidden_arrivals import drawn_arrivals
from ..overrides import Overrides
from .jobs import Jobs
from .precedence import Precedence

# The jobs with no queued task that it takes to stand in for the others.
FEWEST_CLEAR = 30


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows as in ``Jobs``. A task's ``delay`` is what it spends neither at work nor in its server's queue."""

    arrival: Array
    response: Array  # from `Jobs.arrival`, which is as much as the log shows
    delay: Array
    trailing: Array  # from the last task that the job needs to the end of its root span


def timeline_of(
    jobs: Jobs, after: Precedence, wait_for: int, overrides: Overrides, rng: np.random.Generator, findings: Findings
) -> Timeline:
    arrival = jobs.arrival if jobs.shows_arrivals else _with_hidden_arrivals(jobs, after, rng, findings)
    release, end = np.empty((2, *jobs.start.shape))
    for column, earlier in after.items():
        release[:, column] = end[:, earlier].max(axis=1) if earlier else arrival
        end[:, column] = np.fmax(jobs.end[:, column], release[:, column])
    start = np.fmax(jobs.start, release)
    ready = np.minimum(np.fmax(jobs.ready, release), start)

    lag = _unqueued_lags(jobs, start - ready, rng)
    if not jobs.shows_arrivals:
        _borrow_staggers(jobs, _roots(after), lag, rng)
    if overrides.sampled < 1:
        lag[:] = 0  # the tasks that it waited for may be the ones that were not logged
    between_attempts = np.maximum(end - start - jobs.work, 0)
    needed = end.max(axis=1) if wait_for == jobs.width else np.partition(end, wait_for - 1)[:, wait_for - 1]
    finish = needed if jobs.finish is None else np.maximum(jobs.finish, needed)
    return Timeline(arrival, finish - jobs.arrival, ready - release + lag + between_attempts, finish - needed)


def _unqueued_lags(jobs: Jobs, lags: Array, rng: np.random.Generator) -> Array:
    """A queue hides how late a task would have started anyway, so it borrows that from one that did not queue."""
    columns = [slice(None)] if jobs.is_pool else range(jobs.width)
    for column in columns:
        own, queued = lags[:, column], jobs.queued[:, column]
        shown = own[~queued & jobs.present[:, column]]
        own[queued] = np.minimum(own[queued], rng.choice(shown, queued.sum()) if len(shown) else 0)
    return lags


def _roots(after: Precedence) -> list[int]:
    return [column for column, earlier in after.items() if not earlier]


def _borrow_staggers(jobs: Jobs, roots: list[int], lags: Array, rng: np.random.Generator) -> None:
    """Where one task queued, the first start may be late and the others' lags too short. Take another job's."""
    has_queued = jobs.queued[:, roots].any(axis=1)
    clear, rows = np.flatnonzero(~has_queued), np.flatnonzero(has_queued)
    if len(clear) >= FEWEST_CLEAR and jobs.present.all():
        lags[rows[:, None], roots] = lags[rng.choice(clear, (len(rows), 1)), roots]


def _with_hidden_arrivals(jobs: Jobs, after: Precedence, rng: np.random.Generator, findings: Findings) -> Array:
    """A job whose first tasks all queued came before its first start. Draw when, as if arrivals were Poisson."""
    roots = _roots(after)
    queued, present = jobs.queued[:, roots], jobs.present[:, roots]
    hidden = np.flatnonzero((queued | ~present).all(axis=1) & present.any(axis=1))
    before, behind = (table[hidden] for table in _neighbours(jobs.server[:, roots], jobs.start[:, roots]))
    return drawn_arrivals(jobs.arrival, hidden, before, behind, rng, findings)


def _neighbours(server: np.ndarray, start: Array) -> tuple[np.ndarray, np.ndarray]:
    """For each task, the jobs that started on its server just before and just after it, or -1."""
    order = np.argsort(start.ravel(), kind="stable")
    order = order[np.argsort(server.ravel()[order], kind="stable")]
    servers, rows = server.ravel()[order], order // server.shape[1]
    shared = (servers[1:] == servers[:-1]) & (servers[1:] >= 0)
    before, behind = np.full((2, server.size), -1, np.int32)
    before[order[1:][shared]], behind[order[:-1][shared]] = rows[:-1][shared], rows[1:][shared]
    return before.reshape(server.shape), behind.reshape(server.shape)
