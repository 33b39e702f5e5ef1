"""Measured jobs, each with its own graph of tasks and its own servers."""

import copy
import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, offsets, ranges
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import TIME_RANGE

# Format 1 has no requests: each task with a server is one.
FLAT_FORMAT, JOBS_FORMAT = 1, 2
NO_SERVER = TOP = -1
MAX_JOB_TASKS, MAX_DEPTH = 100_000, 250
COLUMNS = ("sizes", "server", "time", "delay", "needs", "after")
# What a table works out from its times, and not from its shape alone.
_OF_THE_TIMES = ("work", "_digest", "_lone_times")


class Requests(NamedTuple):
    """By task. A request runs from a task that ``opens`` it to one that ``closes`` it, and holds a slot throughout.

    ``home`` is the place of the task that opened the request around this one, or ``TOP``. For a task that opens a
    request itself, that is its caller. Calls of the same server and ``operation`` are alike.
    """

    home: np.ndarray
    opens: np.ndarray
    closes: np.ndarray
    operation: np.ndarray

    def only(self, tasks: np.ndarray) -> "Requests":
        return Requests(*(column[tasks] for column in self))


class JobTable:
    """Jobs in their recorded order, as their tasks end to end. A job ends when its last task does.

    A task waits for ``needs`` others of its job, whose places in that job follow each other in ``after``. Then its
    ``delay`` passes, and then it works for its ``time`` on its ``server``, a position among the ``names``. With no
    ``requests``, each task that has a server is a request of its own.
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
        requests: Sequence[ArrayLike] | None = None,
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
        self.requests = self._flat_requests() if requests is None else self._checked_requests(*requests)

    def _flat_requests(self) -> Requests:
        has_server, count = self.server != NO_SERVER, len(self.server)
        return Requests(np.full(count, TOP, np.int32), has_server, has_server, np.zeros(count, np.uint32))

    def _checked_requests(self, home: ArrayLike, opens: ArrayLike, closes: ArrayLike, operation: ArrayLike) -> Requests:
        return Requests(
            _column("home", home, np.int32, TOP, MAX_JOB_TASKS, len(self.time)),
            _column("opens", opens, bool, 0, 1, len(self.time)),
            _column("closes", closes, bool, 0, 1, len(self.time)),
            _column("operation", operation, np.uint32, 0, 2**32 - 1, len(self.time)),
        )

    def check_requests(self) -> None:
        """For a table that comes from outside, since the engine trusts it."""
        home, opens, closes, _ = self.requests
        tasks = np.arange(len(home))
        is_sound = np.all(home < self.sizes[self.job]) and np.r_[opens, True][self.homes].all()
        above = self.homes
        for _ in range(MAX_DEPTH.bit_length() if is_sound else 0):
            above = np.r_[above, TOP][above]
        if is_sound := is_sound and np.all(above == TOP):
            homes, owners, waiting = self.homes, self.owners, np.repeat(tasks, self.needs)
            earlier, server = owners[self.earlier], np.r_[self.server, NO_SERVER]
            is_reply = closes[self.earlier] & (homes[earlier] == homes[waiting])
            is_sound = (
                np.array_equal(np.sort(owners[closes]), tasks[opens])
                and np.all((earlier == homes[waiting]) & ~closes[self.earlier] | is_reply)
                and np.all((self.server == server[owners]) | ((self.server == NO_SERVER) & ~opens))
                and np.all(server[:-1][opens] != NO_SERVER)
                and np.all(homes[self.needs == 0] == TOP)
            )
        if not is_sound:
            raise InputError("The table of jobs is damaged: its requests do not nest.")

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def job(self) -> np.ndarray:
        """For each task."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @cached_property
    def work(self) -> Array:
        """For each name, the time that a job asks of that server, on average."""
        return self.by_server(self.time)

    def by_server(self, values: Array) -> Array:
        """For each name, the sum of its tasks' ``values`` in a job, on average."""
        return np.bincount(self.server + 1, values, len(self.names) + 1)[1:] / len(self)

    @cached_property
    def homes(self) -> np.ndarray:
        """The requests' ``home`` as positions in the table."""
        return np.where(self.requests.home == TOP, TOP, self.requests.home + self.first[self.job])

    @cached_property
    def owners(self) -> np.ndarray:
        """For each task, the one that opened the request whose slot it has."""
        return np.where(self.requests.opens, np.arange(len(self.time)), self.homes)

    def _ancestors(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Tasks with their homes, then with their homes' homes, and so on."""
        tasks, above = np.arange(len(self.time)), self.homes
        while (is_inside := above != TOP).any():
            tasks, above = tasks[is_inside], above[is_inside]
            yield tasks, above
            above = self.homes[above]

    @cached_property
    def depths(self) -> np.ndarray:
        depths = np.zeros(len(self.time), int)
        for tasks, _ in self._ancestors():
            depths[tasks] += 1
        return depths

    @cached_property
    def nestings(self) -> list[tuple[int, int]]:
        """Each pair of servers of which the second is called, directly or not, within a request to the first."""
        pairs, count = set(), len(self.names)
        for tasks, above in self._ancestors():
            opens = self.requests.opens[tasks]
            pairs.update(np.unique(self.server[above[opens]].astype(int) * count + self.server[tasks[opens]]).tolist())
        return [divmod(pair, count) for pair in sorted(pairs)]

    @cached_property
    def entry_of_jobs(self) -> np.ndarray:
        """The server of each job's first request."""
        tasks = np.flatnonzero(self.requests.opens & (self.homes == TOP))[::-1]
        servers = np.full(len(self), NO_SERVER)
        servers[self.job[tasks]] = self.server[tasks]
        return servers

    @cached_property
    def entries(self) -> list[int]:
        return [server for server in np.unique(self.entry_of_jobs).tolist() if server != NO_SERVER]

    def runs(self, requests: tuple[float, ...]) -> Array:
        """How often each task runs, if a call to each name makes so many ``requests``."""
        own = np.where(self.requests.opens, np.array([*requests, 1.0])[self.server], 1.0)
        runs = own.copy()
        for tasks, above in self._ancestors():
            runs[tasks] *= own[above]
        return runs

    def held_times(self, factors: tuple[float, ...]) -> Array:
        """For each task that opens a request, how long that holds its slot if nothing queues."""
        times = self.times(factors)
        ends, lasts = self.ends(self.delay + times), np.flatnonzero(self.requests.closes)
        held, firsts = np.zeros(len(times)), self.owners[lasts]
        held[firsts] = ends[lasts] - ends[firsts] + times[firsts]
        return held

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

    @cached_property
    def _lone_times(self) -> dict[tuple[float, ...], Array]:
        return {}

    def lone_times(self, factors: tuple[float, ...]) -> Array:
        """Each job's response time if none of its tasks queued."""
        if factors not in self._lone_times:
            self._lone_times[factors] = self.ends(self.delay + self.times(factors))[self.first[1:] - 1]
        return self._lone_times[factors]

    def of_jobs(self, chosen: np.ndarray) -> Self:
        tasks = ranges(self.first[chosen], self.sizes[chosen])
        after = self.after[ranges(self.first_need[tasks], self.needs[tasks])]
        columns = (each[tasks] for each in (self.server, self.time, self.delay, self.needs))
        return type(self)(self.names, self.sizes[chosen], *columns, after, self.requests.only(tasks))  # type: ignore[call-arg]

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        return self.of_jobs(in_blocks(rng, len(self), count))

    def with_times(self, time: Array, delay: Array) -> Self:
        other = copy.copy(self)
        for name in _OF_THE_TIMES:
            vars(other).pop(name, None)
        other.time = _column("time", time, float, 0, TIME_RANGE[1], len(self.time))
        other.delay = _column("delay", delay, float, 0, TIME_RANGE[1], len(self.time))

        return other

    def scaled(self, factor: float) -> Self:
        return self.with_times(self.time * factor, self.delay * factor)

    @cached_property
    def is_flat(self) -> bool:
        return all(map(np.array_equal, self.requests, self._flat_requests()))

    def to_mapping(self) -> dict[str, Any]:
        """In format 1 if that holds it all, since stored simulations are found by their systems' mappings."""
        columns = {name: getattr(self, name).tolist() for name in COLUMNS}
        if self.is_flat:
            return {"format": FLAT_FORMAT, "names": list(self.names)} | columns
        requests = {name: column.astype(int).tolist() for name, column in self.requests._asdict().items()}
        return {"format": JOBS_FORMAT, "names": list(self.names)} | columns | requests

    @classmethod
    def parsed(cls, mapping: Any) -> Self:
        keys = checks.keyed("jobs", mapping, ["format", "names", *COLUMNS], Requests._fields)
        is_flat = checked_format(keys.pop("format"), "The table of jobs") == FLAT_FORMAT
        requests = [keys.pop(name, None) for name in Requests._fields]
        table = cls(**keys, requests=None if is_flat else requests)
        table.check_requests()
        return table

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.names, len(self))).encode())
        for column in *(getattr(self, name) for name in COLUMNS), *self.requests:
            digest.update(column.data)
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JobTable) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"JobTable({len(self)} jobs of {len(self.time)} tasks)"


def checked_format(version: Any, what: str) -> int:
    if str(version) not in (str(FLAT_FORMAT), str(JOBS_FORMAT)):
        raise InputError(
            f"{what} has format {checks.shown(version)}, and this forkcal reads up to {JOBS_FORMAT}; upgrade forkcal."
        )
    return int(version)


def in_blocks(rng: np.random.Generator, jobs: int, count: int) -> np.ndarray:
    """A resample in stretches, since slow jobs come together: circular blocks (Politis and Romano, 1992)."""
    block = math.ceil(min(math.sqrt(jobs) / 2, count / 8))
    starts = rng.integers(jobs, size=math.ceil(count / block))
    return ranges(starts, np.full(len(starts), block))[:count] % jobs


def stretches(count: int, most: int, parts: int = 20) -> np.ndarray:
    """About ``most`` of ``count`` jobs, in a few unbroken stretches that are spread over them all."""
    if count <= most:
        return np.arange(count)
    length = max(most // parts, 1)
    starts = np.linspace(0, count - length, most // length).astype(int)
    return ranges(starts, np.full(len(starts), length))


def _column(name: str, values: ArrayLike, kind: type, low: float, high: float, count: int | None = None) -> np.ndarray:
    try:
        given = np.asarray(values)
        is_sound = given.ndim == 1 and count in (None, len(given))
        is_sound &= bool(np.all((given >= low) & (given <= np.float64(high))))
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError(f"In the table of jobs, {name} must be a list of numbers from {low:,g} to {high:,g}.")
    column: np.ndarray = given.astype(kind)
    column.flags.writeable = False
    return column
