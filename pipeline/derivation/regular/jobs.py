"""Tasks as a table of whole jobs: the fan-out, the servers, and the jobs that do not fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ....models.systems.keys import MAX_K
from ...fitted_systems.findings import Findings
from ..logs.responses import Responses, check_job_count
from ..logs.tasks import Tasks, firsts

# Up to this share of the jobs may differ from the rest in their tasks; with more, the fan-out is taken to vary.
MOST_ODD = 0.05
# A table with gaps may be this many times the size of the log.
MOST_PADDING = 8


@dataclass(frozen=True, eq=False)
class Jobs:
    """A row for each whole job, in the order of arrival, and a column for each of its tasks.

    Where a job has no task, its times are NaN, its ``work`` is 0 and its ``server`` is -1.
    """

    ids: np.ndarray  # positions among the log's job names
    server: np.ndarray  # positions in `servers`; outside a pool, that is the column
    start: Array
    end: Array
    ready: Array
    work: Array
    queued: np.ndarray
    running: np.ndarray
    arrival: Array  # the earliest time that the log has for the job
    finish: Array | None  # the end of its root span
    shows_arrivals: bool  # if not, `arrival` is only the first start
    servers: list[int]  # positions among the log's server names
    names: list[str]

    def __len__(self) -> int:
        return len(self.server)

    @property
    def width(self) -> int:
        return self.server.shape[1]

    @property
    def is_pool(self) -> bool:
        return len(self.servers) > self.width

    @property
    def present(self) -> np.ndarray:
        return self.server >= 0


def usual_jobs(
    tasks: Tasks, has_roots: bool, responses: Responses, names: Sequence[str], may_vary: bool, findings: Findings
) -> tuple[Jobs, np.ndarray] | None:
    """The whole jobs of the usual shape, and the ids of those that seem to have lost a row.

    If there is no usual shape, it gives them all if their fan-out ``may_vary``, and else ``None``.
    """
    count = max(tasks.job.max(), responses.ids.max()) + 1
    arrival, time = np.full((2, count), np.nan)
    arrival[responses.ids], time[responses.ids] = responses.arrival, responses.time
    first = np.flatnonzero(firsts(tasks.job))
    ids, sizes = tasks.job[first], np.diff(np.r_[first, len(tasks)])
    is_whole = np.isfinite(time[ids])
    empty = len(responses.times) - is_whole.sum()
    is_usual, is_part = _of_usual_shape(tasks, first, sizes, is_whole, empty)
    if is_usual is None and not may_vary:
        return None
    if is_usual is None:
        is_usual = is_whole
        findings.warn(
            f"The fan-out varies, from {sizes[is_whole].min(initial=sizes.max())} to {sizes.max()} tasks a job. The "
            "model gives a job a task of no length where it had none. That task still waits its turn, so high loads "
            "are overstated; --model jobs has no such fault."
        )
    _count_odd(is_whole & ~is_usual, is_usual, time[ids], findings)
    findings.count(
        "empty_jobs", empty, "job", "had a root span and no tasks, and counted only as arrivals in the model."
    )
    check_job_count(is_usual.sum(), count, findings)

    rows = np.flatnonzero(is_usual)
    rows = rows[np.argsort(arrival[ids[rows]], kind="stable")]
    servers, cells = _cells(tasks, first[rows], sizes[rows])

    def table(values: np.ndarray, gap: Any) -> np.ndarray:
        return np.where(cells >= 0, values[cells], gap)

    jobs = Jobs(
        ids=ids[rows],
        server=table(np.searchsorted(servers, tasks.server).astype(np.int32), -1),
        start=table(tasks.start, np.nan),
        end=table(tasks.end, np.nan),
        ready=table(tasks.ready, np.nan),
        work=table(tasks.work, 0.0),
        queued=table(tasks.queued, False),
        running=table(tasks.running, 0),
        arrival=arrival[ids[rows]],
        finish=(arrival + time)[ids[rows]] if has_roots else None,
        shows_arrivals=responses.shows_arrivals,
        servers=servers.tolist(),
        names=[names[server] for server in servers],
    )
    # A root span tells a job's time, whatever rows it has lost.
    return jobs, ids[is_whole & ~is_usual & is_part & (not has_roots)]


def _of_usual_shape(
    tasks: Tasks, first: np.ndarray, sizes: np.ndarray, is_whole: np.ndarray, empty: int
) -> tuple[np.ndarray | None, np.ndarray]:
    """The jobs on the usual servers, or else those of the usual fan-out in a pool; and those that have only a part."""
    fan_out = int(np.bincount(sizes[is_whole], minlength=1).argmax())
    usual_servers = np.argsort(-np.bincount(tasks.server), kind="stable")[:fan_out]
    has_fan_out, is_within = (
        is_whole & (sizes == fan_out),
        np.logical_and.reduceat(np.isin(tasks.server, usual_servers), first),
    )
    for is_usual, is_part in (has_fan_out & is_within, is_within), (has_fan_out, sizes < fan_out):
        if is_whole.sum() + empty - is_usual.sum() <= max(MOST_ODD * is_whole.sum(), 1):
            return is_usual, is_part
    return None, np.zeros(len(sizes), bool)


def _count_odd(is_odd: np.ndarray, is_usual: np.ndarray, lengths: Array, findings: Findings) -> None:
    took = ""
    if is_odd.any() and is_usual.any():
        means = (findings.time(lengths[marked].mean()) for marked in (is_odd, is_usual))
        took = " Such jobs took {} on average, and the others {}.".format(*means)
    rest = "had other tasks than the rest, as after a lost row or a retry elsewhere, and counted only as arrivals."
    findings.count("odd_jobs", is_odd.sum(), "job", rest + took)


def _cells(tasks: Tasks, first: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The servers that the jobs use, and the table of their tasks' positions, with -1 for none."""
    row = np.repeat(np.arange(len(first), dtype=np.int32), sizes)
    place = np.arange(len(row)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    positions = first[row] + place
    servers = np.flatnonzero(np.bincount(tasks.server[positions]))
    if len(servers) > MAX_K:
        raise InputError(f"The log has {len(servers):,} servers, past the limit of {MAX_K:,}. Is --server right?")
    width = int(sizes.max())
    if len(servers) == width or (sizes.min() < width and len(servers) <= 2 * width):
        width, place = len(servers), np.searchsorted(servers, tasks.server[positions])
    if len(first) * width > max(MOST_PADDING * len(row), 10**6):
        raise InputError(
            f"The jobs have from {sizes.min():,} to {sizes.max():,} tasks, which is too uneven for one model; keep "
            "one kind of job with --where, or leave out --model."
        )
    cells = np.full((len(first), width), -1)
    cells[row, place] = positions
    return servers, cells
