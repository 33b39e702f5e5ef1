"""Workloads: call graphs whose jobs are measured ones, each with its own tree of requests."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import Distribution, Empirical
from ..distributions.mappings import located
from .evidence import Evidence
from .graph_checks import check_circles, check_names, check_wait_for
from .graph_servers import SERVER_KEYS, GraphServer
from .hosts import Hosts
from .job_tables import MAX_JOB_TASKS, JobTable
from .keys import JOBS, STEPS, UNLIMITED, keys_of, scaled_times
from .schedules import Schedule
from .settings import Settable
from .steps import CALL_KEYS, Call

# With only these, a workload's load follows from its means.
_PLAIN_OPTIONS = {"concurrency", "cores", "machine", "factor", "host"}


@dataclass(frozen=True)
class Workload(Settable):
    """Measured jobs, each with its own tree of calls. ``derive`` and ``read_system`` make one.

    Attributes:
        arrival: The law of the time between jobs, or ``Clients``.
        jobs: The table of jobs, which come in its order, round and round.
        servers: Maps each name to its options, which are those of a ``CallGraph``'s servers, without steps.
        machines: Maps each name to its cores.
        calls: Maps a server's name to the options of every call to it.
        unit: A label for the times, such as ``"ms"``.
        evidence: What the logs showed. Answers lead with it where it matters.
        schedule: How its numbers change through time, if they do; see ``scheduled``.
        timeout: A job ends this long after it arrives, if it has not by then.
        cancel: Whether the rest of its work is dropped then.
        contention: With n jobs in flight, everything takes 1 + ``contention`` · (n − 1) times as long.

    Its ``rho`` is that of its ``bottleneck``. With options on its calls, or slots that are held during calls, that is
    as rough as a ``CallGraph``'s.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import derive
        >>> rows = [(job, "db", 10 * job + task, 1) for job in range(100) for task in range(1 + job % 3)]
        >>> pd.DataFrame(rows, columns=["job", "host", "start", "took"]).to_csv("calls.csv", index=False)
        >>> workload = derive("calls.csv", "job", "host", "start", duration="took", model="jobs").system
        >>> round(workload.rho, 2), round(workload.with_settings({"calls.db.chance": 0.5}).rho, 2)
        (0.2, 0.1)
    """

    arrival: Distribution
    jobs: JobTable
    servers: Mapping[str, GraphServer] = dataclasses.field(hash=False)
    machines: Mapping[str, float | None] = dataclasses.field(default_factory=dict, hash=False, kw_only=True)
    calls: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict, hash=False, kw_only=True)
    unit: str | None = dataclasses.field(default=None, kw_only=True)
    evidence: Evidence | None = dataclasses.field(default=None, kw_only=True, compare=False, repr=False)
    schedule: Schedule | None = dataclasses.field(default=None, kw_only=True, repr=False)
    timeout: float | None = dataclasses.field(default=None, kw_only=True, repr=False)
    cancel: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    contention: float = dataclasses.field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        self.check_shared_fields()
        self.check_machines()
        object.__setattr__(self, "servers", dict(self.servers))
        self._check_servers()
        self._check_calls()
        if self.is_of_successes and self.timeout is not None:
            raise InputError(
                "Where calls can fail, a job's timeout is that of its first call; "
                f"set calls.{self._entries[0]}.timeout instead."
            )
        if not self.has_rough_load:
            self.check_load("Server")

    def _check_servers(self) -> None:
        if missing := [name for name in self.jobs.names if name not in self.servers]:
            raise InputError(f"The jobs have tasks on {checks.shown(missing[0])}, which is not among the servers.")
        hosts, names = {server.host for server in self.servers.values()}, set(self.jobs.names)
        for name, server in self.servers.items():
            if name not in names and name not in hosts:
                raise checks.unknown("server, which has no task and hosts none:", name, self.jobs.names)
            if server.factor != 1 and name not in names:
                raise InputError(f"Server {name!r} has no times of its own; give the factor to the servers on it.")
            if server.steps:
                raise InputError(f"Server {name!r} cannot have steps, since the measured jobs say what it does.")
        check_names(self._entries, self.servers, self.machines)

    def _check_calls(self) -> None:
        calls = {}
        for name, options in self.calls.items():
            if name not in self.jobs.names:
                raise checks.unknown("server under calls:", name, self.jobs.names)
            with located(f"calls.{name}"):
                calls[name] = keys_of(call := Call(name, **options), CALL_KEYS)
            check_wait_for(call, self.hosts.parts(call))
        object.__setattr__(self, "calls", {name: options for name, options in calls.items() if options})
        if self._options and (most := np.bincount(self.jobs.job, self._most_runs).max()) > MAX_JOB_TASKS:
            raise InputError(
                f"A job could expand to {most:,.0f} tasks, with every shard, retry and hedge, which is past the limit "
                f"of {MAX_JOB_TASKS:,}."
            )
        awaited = defaultdict(set)
        for holder, callee in self._nested_hosts:
            host = self.servers[self.hosts.host(callee)]
            if host.concurrency != UNLIMITED and host.queue != 0 and self.call_to(callee).timeout is None:
                awaited[holder].add(self.hosts.host(callee))
        check_circles(awaited)

    def with_server(self, name: str, **options: Any) -> Self:
        """The same workload with some of one server's options changed.

        Args:
            name: The server.
            options: Such as ``concurrency``, ``cores``, ``factor`` and ``host``.

        Returns:
            The new ``Workload``, at the same arrival rate.
        """
        if name not in self.servers:
            raise checks.unknown("server", name, self.servers)
        with located(f"servers.{name}"):
            changed = dataclasses.replace(self.servers[name], **checks.keyed("its options", options, [], SERVER_KEYS))
        return dataclasses.replace(self, servers={**self.servers, name: changed})

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        mapping = {"arrival": self.arrival.to_mapping(), "jobs": self.jobs.to_mapping()} | self.sections()
        return mapping | self.to_keys() | self.labels()

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @cached_property
    def hosts(self) -> Hosts:
        return Hosts(self.servers, self.machines)

    @property
    def called(self) -> tuple[str, ...]:
        return self.jobs.names

    def call_to(self, server: str) -> Call:
        return Call(server, **self.calls.get(server, {}))

    def call_option(self, server: str, option: str) -> Any:
        call = self.call_to(server)
        return self.hosts.awaited(call) if option == "wait_for" else getattr(call, option)

    @cached_property
    def factors(self) -> tuple[float, ...]:
        return tuple(self.servers[name].factor for name in self.jobs.names)

    @property
    def _entries(self) -> list[str]:
        return [self.jobs.names[server] for server in self.jobs.entries]

    @cached_property
    def _options(self) -> list[str]:
        """Those that only a call graph has."""
        of_servers = (name for server in self.servers.values() for name in server.to_keys())
        of_calls = (name for options in self.calls.values() for name in options)
        return [*(name for name in of_servers if name not in _PLAIN_OPTIONS), *of_calls]

    @cached_property
    def _nested_hosts(self) -> list[tuple[str, str]]:
        """Each host with a limit on its slots, and a server that is called while one of them is held."""
        hosts = [self.hosts.host(name) for name in self.jobs.names]
        is_limited = [self.servers[host].concurrency != UNLIMITED for host in hosts]
        return [(hosts[outer], self.jobs.names[inner]) for outer, inner in self.jobs.nestings if is_limited[outer]]

    @cached_property
    def has_rough_load(self) -> bool:  # type: ignore[override]
        return bool(self._options or self._nested_hosts)

    @property
    def is_of_successes(self) -> bool:  # type: ignore[override]
        return "failed" in self.shares

    def _runs(self, of_call: Callable[[Call], float]) -> Array:
        """How often each task runs, if each call to a server makes so many requests."""
        return self.jobs.runs(tuple(of_call(self.call_to(name)) for name in self.jobs.names))

    @cached_property
    def _mean_runs(self) -> Array:
        return self._runs(lambda call: call.chance * self.hosts.parts(call))

    @property
    def _most_runs(self) -> Array:
        return self._runs(lambda call: call.most_copies * self.hosts.parts(call))

    @cached_property
    def most_copies(self) -> float:
        return float(self._runs(lambda call: call.most_copies).max()) if self.calls else 1

    @cached_property
    def works(self) -> Mapping[str, float]:
        jobs, hosts = self.jobs, self.hosts
        work = held = jobs.work * self.factors
        if self.has_rough_load:
            times = jobs.times(self.factors), jobs.held_times(self.factors)
            work, held = (jobs.by_server(each * self._mean_runs) for each in times)
        of_slots: dict[str, float] = defaultdict(float)
        of_cores: dict[tuple[str, str], float] = defaultdict(float)
        for name, own_work, own_held in zip(jobs.names, work.tolist(), held.tolist(), strict=True):
            host = hosts.host(name)
            of_slots[host] += own_held / hosts.slot_count(host)
            of_cores[hosts.owner_of_cores(host)] += own_work / hosts.core_count(host)
        # Of the servers on a full machine, the one with the most work stands for it.
        order = sorted(zip(work.tolist(), jobs.names, strict=True), key=lambda each: -each[0])
        return {
            host: max(of_slots[host], of_cores[hosts.owner_of_cores(host)])
            for host in dict.fromkeys(hosts.host(name) for _, name in order)
        }

    @property
    def lone_time(self) -> Empirical:
        """The law of a job's response time where none of its tasks queues, and no call has options."""
        return _lone_time(self.jobs, self.factors)

    @property
    def bottleneck_service(self) -> Distribution:
        """What a job asks of the busiest server, and of any on its machine; with no limit on any, its whole time."""
        hosts = self.hosts
        busiest = hosts.owner_of_cores(self.bottleneck)
        is_there = np.array([hosts.owner_of_cores(hosts.host(name)) == busiest for name in self.jobs.names])
        if not (self.works[self.bottleneck] and self.jobs.work[is_there].any()):
            return self.lone_time
        return _work(self.jobs, tuple(is_there * self.factors))

    @property
    def bottleneck_speed(self) -> float:
        """How many of its tasks run at full speed."""
        return min(self.hosts.slot_count(self.bottleneck), self.hosts.core_count(self.bottleneck))

    @property
    def server_extras(self) -> list[str]:
        return [JOBS, STEPS, *self._options] if self.has_rough_load else [JOBS]

    @property
    def services(self) -> tuple[Distribution, ...]:
        return ()

    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        jobs = self.jobs if factor == 1 else self.jobs.scaled(factor)
        changed: dict[str, Any] = {"jobs": jobs, "calls": self.scaled_calls(factor)}
        return dataclasses.replace(self, **scaled_times(self.to_keys(), factor) | changed | fields)

    @property
    def unqueued_mean(self) -> float:
        return self.lone_time.mean

    @property
    def title(self) -> str:
        return f"{len(self.jobs):,} measured jobs"


@functools.lru_cache(maxsize=8)
def _lone_time(jobs: JobTable, factors: tuple[float, ...]) -> Empirical:
    return Empirical(jobs.lone_times(factors))


@functools.lru_cache(maxsize=8)
def _work(jobs: JobTable, factors: tuple[float, ...]) -> Empirical:
    return Empirical(np.bincount(jobs.job, jobs.time * np.array([*factors, 0.0])[jobs.server]))
