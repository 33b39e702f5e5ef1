"""Measured jobs, each with its own graph of tasks and its own servers."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, offsets, ranges
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import TIME_RANGE

JOBS_FORMAT = 1
NO_SERVER = -1
MAX_JOB_TASKS = 100_000
COLUMNS = ("sizes", "server", "time", "delay", "needs", "after")


class JobTable:
    """Jobs in their recorded order, as their tasks end to end. A job ends when its last task does.

    A task waits for ``needs`` others of its job, whose places in that job follow each other in ``after``. Then its
    ``delay`` passes, and then it asks its ``server``, a position among the ``names``, for its ``time``.
    """

    def __init__(
        self,
        names: Sequence[str],
        sizes: ArrayLike,
        server: ArrayLike,
        time: ArrayLike,
        delay: ArrayLike,
        needs: ArrayLike,
        after: ArrayLike,
    ) -> None:
        self.names = tuple(map(str, checks.listed("jobs.names", names)))
        self.sizes = _column("sizes", sizes, np.int64, 1, MAX_JOB_TASKS)
        self.server = _column("server", server, np.int32, NO_SERVER, len(self.names) - 1)
        self.time = _column("time", time, float, 0, TIME_RANGE[1])
        self.delay = _column("delay", delay, float, 0, TIME_RANGE[1])
        self.needs = _column("needs", needs, np.int64, 0, MAX_JOB_TASKS)
        self.after = _column("after", after, np.int64, 0, MAX_JOB_TASKS)
        self.first, self.first_need = offsets(self.sizes), offsets(self.needs)
        lengths = {len(each) for each in (self.server, self.time, self.delay, self.needs)}
        if lengths != {self.first[-1]} or len(self.after) != self.first_need[-1] or not self.time.any():
            raise InputError("The table of jobs is empty or damaged: its columns do not fit together.")
        if np.any(self.after >= np.repeat(self.sizes[self.job], self.needs)):
            raise InputError("A task in the table of jobs waits for one that its job does not have.")
        self._lone_times: dict[tuple[float, ...], Array] = {}

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def job(self) -> np.ndarray:
        """For each task."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @cached_property
    def work(self) -> Array:
        """For each name, the time that a job asks of that server, on average."""
        return np.bincount(self.server + 1, self.time, len(self.names) + 1)[1:] / len(self)

    @cached_property
    def earlier(self) -> np.ndarray:
        """``after`` as positions in the table."""
        return self.after + np.repeat(self.first[self.job], self.needs)

    @cached_property
    def later(self) -> tuple[np.ndarray, np.ndarray]:
        """The tasks that wait for each task, end to end; and where each one's begin."""
        waiting = np.repeat(np.arange(len(self.time)), self.needs)[np.argsort(self.earlier, kind="stable")]
        return waiting, offsets(np.bincount(self.earlier, minlength=len(self.time)))

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The tasks that wait for others, in groups that wait only for earlier groups (Kahn, 1962)."""
        (waiting, bounds), left = self.later, self.needs.copy()
        levels, level = [], np.flatnonzero(left == 0)
        while len(level):
            freed, counts = np.unique(
                waiting[ranges(bounds[level], bounds[level + 1] - bounds[level])], return_counts=True
            )
            left[freed] -= counts
            levels.append(level := freed[left[freed] == 0])
        if left.any():
            raise InputError("Some tasks in the table of jobs wait for each other in a loop.")
        return levels[:-1]

    def ends(self, lengths: Array) -> Array:
        """When each task would end after its job's arrival, if it took that long once it was free to start."""
        ends = lengths.copy()
        for level in self._levels:
            earlier = self.earlier[ranges(self.first_need[level], self.needs[level])]
            ends[level] += np.maximum.reduceat(ends[earlier], offsets(self.needs[level])[:-1])
        return ends

    def critical(self, lengths: Array, waits_for_all: bool = False) -> np.ndarray:
        """The tasks on each job's critical path: its last task, what that waited for longest, and so on."""
        own, lasts, latest = self.ends(lengths), self.first[1:] - 1, np.full(len(lengths), -1)
        ends = own[self.earlier]
        if len(waits := np.flatnonzero(self.needs)):
            is_latest = ends == np.repeat(np.maximum.reduceat(ends, self.first_need[waits]), self.needs[waits])
            latest[np.repeat(waits, self.needs[waits])[is_latest]] = self.earlier[is_latest]
        if waits_for_all:
            own[lasts] = -1
            is_latest = (own == np.maximum.reduceat(own, self.first[:-1])[self.job]) & (own >= 0)
            latest[lasts[self.job[is_latest]]] = np.flatnonzero(is_latest)
        steps = [lasts]
        while len(steps[-1]):
            steps.append((before := latest[steps[-1]])[before >= 0])
        return np.concatenate(steps)

    def times(self, factors: tuple[float, ...]) -> Array:
        """The tasks' times, with a factor for each name."""
        return self.time * np.array([*factors, 1.0])[self.server]

    def lone_times(self, factors: tuple[float, ...]) -> Array:
        """Each job's response time if none of its tasks queued."""
        if factors not in self._lone_times:
            self._lone_times[factors] = self.ends(self.delay + self.times(factors))[self.first[1:] - 1]
        return self._lone_times[factors]

    def of_jobs(self, chosen: np.ndarray) -> Self:
        tasks = ranges(self.first[chosen], self.sizes[chosen])
        after = self.after[ranges(self.first_need[tasks], self.needs[tasks])]
        columns = (each[tasks] for each in (self.server, self.time, self.delay, self.needs))
        return type(self)(self.names, self.sizes[chosen], *columns, after)  # type: ignore[call-arg]

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        """In stretches, since slow jobs come together: the circular block bootstrap (Politis and Romano, 1992)."""
        block = math.ceil(min(math.sqrt(len(self)) / 2, count / 8))
        starts = rng.integers(len(self), size=math.ceil(count / block))
        return self.of_jobs(ranges(starts, np.full(len(starts), block))[:count] % len(self))

    def with_times(self, time: Array, delay: Array) -> Self:
        other = type(self)(self.names, self.sizes, self.server, time, delay, self.needs, self.after)
        vars(other).update(
            {name: value for name, value in vars(self).items() if name in ("earlier", "later", "_levels")}
        )
        return other

    def scaled(self, factor: float) -> Self:
        return self.with_times(self.time * factor, self.delay * factor)

    def to_mapping(self) -> dict[str, Any]:
        columns = {name: getattr(self, name).tolist() for name in COLUMNS}
        return {"format": JOBS_FORMAT, "names": list(self.names)} | columns

    @classmethod
    def parsed(cls, mapping: Any) -> Self:
        keys = checks.keyed("jobs", mapping, ["format", "names", *COLUMNS])
        check_format(keys.pop("format"), "The table of jobs")
        return cls(**keys)

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.names, len(self))).encode())
        for name in COLUMNS:
            digest.update(getattr(self, name).data)
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JobTable) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"JobTable({len(self)} jobs of {len(self.time)} tasks)"


def check_format(version: Any, what: str) -> None:
    if str(version) != str(JOBS_FORMAT):
        raise InputError(
            f"{what} has format {checks.shown(version)}, and this forkcal reads format {JOBS_FORMAT}; upgrade forkcal."
        )


def stretches(count: int, most: int, parts: int = 20) -> np.ndarray:
    """About ``most`` of ``count`` jobs, in a few unbroken stretches that are spread over them all."""
    if count <= most:
        return np.arange(count)
    length = max(most // parts, 1)
    starts = np.linspace(0, count - length, most // length).astype(int)
    return ranges(starts, np.full(len(starts), length))


def _column(name: str, values: ArrayLike, kind: type, low: float, high: float) -> np.ndarray:
    try:
        given = np.asarray(values)
        is_sound = given.ndim == 1 and bool(np.all((given >= low) & (given <= np.float64(high))))
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError(f"In the table of jobs, {name} must be a list of numbers from {low:,g} to {high:,g}.")
    column: np.ndarray = given.astype(kind)
    column.flags.writeable = False
    return column
