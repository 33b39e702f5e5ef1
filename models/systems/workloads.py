"""Workloads: measured jobs, replayed whole and in their recorded order on named servers."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import Distribution, Empirical
from .evidence import Evidence
from .fork_join import labels
from .job_tables import JobTable
from .keys import JOBS, SLOWDOWN_RANGE, UNLIMITED, checked_key, full_speed, scaled_times
from .named_servers import NamedServers

SERVER_KEYS = ("concurrency", "cores", "factor", "host")


@dataclass(frozen=True)
class ServerKeys:
    """A server's times are multiplied by its ``factor``. With a ``host``, it uses that server's slots and cores."""

    concurrency: int | str = UNLIMITED
    cores: float | None = None
    factor: float = 1.0
    host: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "concurrency", checked_key("concurrency", self.concurrency))
        object.__setattr__(self, "cores", None if self.cores is None else checked_key("cores", self.cores))
        object.__setattr__(self, "factor", checks.number("factor", self.factor, *SLOWDOWN_RANGE))
        object.__setattr__(self, "host", None if self.host is None else str(self.host))
        if self.host is not None and (self.concurrency, self.cores) != (UNLIMITED, None):
            raise InputError(
                f"A server with a host has no concurrency or cores of its own; set those of {self.host!r}."
            )

    @property
    def full_speed(self) -> float:
        return full_speed(self.concurrency, self.cores)

    def to_keys(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        return {name: value for name in SERVER_KEYS if (value := getattr(self, name)) != getattr(ServerKeys, name)}


@dataclass(frozen=True)
class Workload(NamedServers):
    """Measured jobs, each with its own graph of tasks and its own servers. ``derive`` and ``read_system`` make one.

    Attributes:
        arrival: The law of the time between jobs, or ``Clients``.
        jobs: The table of jobs, which come in their recorded order, round and round.
        servers: Maps each name to its ``concurrency``, its ``cores``, the ``factor`` on its times, and any ``host``
            whose slots it uses.
        unit: A label for the times, such as ``"ms"``.
        evidence: What the logs showed. Answers lead with it where it matters.
        timeout: A job ends this long after it arrives, if it has not by then.
        cancel: Whether the rest of its work is dropped then.
        contention: With n jobs in flight, everything takes 1 + ``contention`` · (n − 1) times as long.

    Its ``rho`` is that of its ``bottleneck``.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import derive
        >>> rows = [(job, "db", 10 * job + task, 1) for job in range(100) for task in range(1 + job % 3)]
        >>> pd.DataFrame(rows, columns=["job", "host", "start", "took"]).to_csv("calls.csv", index=False)
        >>> workload = derive("calls.csv", "job", "host", "start", duration="took", model="jobs").system
        >>> round(workload.rho, 2), round(workload.with_server("db", factor=0.5).rho, 2)
        (0.2, 0.1)
    """

    arrival: Distribution
    jobs: JobTable
    servers: Mapping[str, ServerKeys] = dataclasses.field(hash=False)
    unit: str | None = dataclasses.field(default=None, kw_only=True)
    evidence: Evidence | None = dataclasses.field(default=None, kw_only=True, compare=False, repr=False)
    timeout: float | None = dataclasses.field(default=None, kw_only=True, repr=False)
    cancel: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    contention: float = dataclasses.field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        self.check_shared_fields()
        object.__setattr__(self, "servers", dict(self.servers))
        if missing := [name for name in self.jobs.names if name not in self.servers]:
            raise InputError(f"The jobs have tasks on {checks.shown(missing[0])}, which is not among the servers.")
        hosts = {server.host for server in self.servers.values()}
        for name, server in self.servers.items():
            if name not in self.jobs.names and name not in hosts:
                raise checks.unknown("server, which has no task and hosts none:", name, self.jobs.names)
            if server.host is not None and server.host not in self.servers:
                raise checks.unknown(f"host of {name!r}:", server.host, self.servers)
            if server.host is not None and name in hosts:
                raise InputError(f"Server {name!r} is a host, so it cannot have one.")
            if server.factor != 1 and name not in self.jobs.names:
                raise InputError(f"Server {name!r} has no times of its own; give the factor to the servers on it.")
        self.check_load("Server")

    def with_server(self, name: str, **options: Any) -> Self:
        """The same workload with some of one server's options changed.

        Args:
            name: The server.
            options: Any of ``concurrency``, ``cores``, ``factor`` and ``host``.

        Returns:
            The new ``Workload``, at the same arrival rate. The class has an example.
        """
        if name not in self.servers:
            raise checks.unknown("server", name, self.servers)
        changed = dataclasses.replace(self.servers[name], **checks.keyed(f"server {name!r}", options, [], SERVER_KEYS))
        return dataclasses.replace(self, servers={**self.servers, name: changed})

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        servers = {name: server.to_keys() for name, server in self.servers.items()}
        mapping = {"arrival": self.arrival.to_mapping(), "jobs": self.jobs.to_mapping(), "servers": servers}
        return mapping | self.to_keys() | labels(self.unit, self.evidence)

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @cached_property
    def factors(self) -> tuple[float, ...]:
        return tuple(self.servers[name].factor for name in self.jobs.names)

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        """For each of the jobs' names, the server whose slots its tasks use."""
        return tuple(self.servers[name].host or name for name in self.jobs.names)

    @cached_property
    def works(self) -> Mapping[str, float]:
        works = dict.fromkeys(self.hosts, 0.0)
        for host, work, factor in zip(self.hosts, self.jobs.work.tolist(), self.factors, strict=True):
            works[host] += work * factor / self.servers[host].full_speed
        return works

    @property
    def lone_time(self) -> Empirical:
        """The law of a job's response time where none of its tasks queues."""
        return _lone_time(self.jobs, self.factors)

    @property
    def bottleneck_service(self) -> Distribution:
        """What a job asks of the busiest server in all; with no limit on any, its whole time."""
        if not self.works[self.bottleneck]:
            return self.lone_time
        hosted = zip(self.hosts, self.factors, strict=True)
        return _work(self.jobs, tuple(factor * (host == self.bottleneck) for host, factor in hosted))

    @property
    def server_extras(self) -> list[str]:
        return [JOBS]

    @property
    def services(self) -> tuple[Distribution, ...]:
        return ()

    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        jobs = self.jobs if factor == 1 else self.jobs.scaled(factor)
        changed: dict[str, Any] = scaled_times(self.to_keys(), factor) | {"jobs": jobs}
        return dataclasses.replace(self, **changed | fields)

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
