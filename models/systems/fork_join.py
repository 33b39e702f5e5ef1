"""The parallel fork-join system."""

import dataclasses
import math
import numbers
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import SCV_FAMILIES, TIME_RANGE, Distribution, TwoMoment, with_mean
from ..distributions.joint import Joint
from .base import BaseSystem
from .clients import NO_RATE, Clients, check_law
from .evidence import Evidence
from .keys import (
    ADAPTIVE_BALANCES,
    MAX_K,
    SHARED_QUEUE,
    SYSTEM_KEYS,
    AsK,
    SystemKeys,
    full_speed,
    scaled_times,
)
from .loads import FULL_LOAD, arrival_scv_for, checked_load
from .schedules import Schedule
from .stability import overloaded


def normal_correlation(spearman: float) -> float:
    """The correlation of a Gaussian copula that has this rank correlation."""
    return 1.0 if spearman == 1 else 2 * math.sin(math.pi * spearman / 6)


@dataclass(frozen=True)
class LocalTraffic:
    """Poisson tasks of each server's own, which queue with the jobs' tasks.

    Args:
        rate: Their rate at a server, or a list with one for each server.
        service: The law of their times, if it is not that of the jobs' tasks.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, LocalTraffic
        >>> ForkJoin(2, Exponential(4), Exponential(1), LocalTraffic(rate=[0.25, 0.5])).rho
        0.75
    """

    rate: float | Sequence[float]
    service: Distribution | None = None

    def __post_init__(self) -> None:
        rate: float | tuple[float, ...]
        if isinstance(self.rate, numbers.Real | str):
            rate = checks.number("local.rate", self.rate)
        else:
            rate = tuple(checks.number("local.rate", each) for each in checks.listed("local.rate", self.rate))
        object.__setattr__(self, "rate", rate)
        if self.service is not None:
            check_law("local.service", self.service)


@dataclass(frozen=True)
class Server:
    """One server of a parallel system: the laws of its tasks, slowdown included, and its rate of local ones."""

    service: Distribution
    local_rate: float
    local_service: Distribution


@dataclass(frozen=True)
class ForkJoin(SystemKeys, BaseSystem):
    """Parallel FIFO servers. A job puts one task on each of ``k`` of them, and ends with the last.

    Args:
        k: The number of a job's tasks.
        arrival: The law of the time between jobs, or ``Clients``.
        service: The law of a task's time, or a ``Joint`` of whole jobs.
        local: The servers' own ``LocalTraffic``, if any.
        unit: A label for the times, such as ``"ms"``.
        evidence: What the log showed, if ``derive`` made the system. Answers lead with it where it matters.
        schedule: How its numbers change through time, if they do; see ``scheduled``.
        concurrency: The tasks that a server runs at once, or ``"unlimited"``.
        wait_for: The job ends when this many of its tasks have; ``k`` by default.
        cancel: Whether its other tasks are dropped then, and a hedged task's twin when either ends.
        correlation: Spearman's, between two tasks of a job, from 0 to 1.
        slowdown: Factors on the times of the first servers.
        pool: The number of servers, of which each job picks ``k``; ``k`` by default.
        replicas: Instead of a pool, the servers that each of the ``k`` shards has.
        balance: How a task's server is chosen: ``random``, ``round_robin``, ``least_outstanding``, ``two_choices`` or
            ``shared_queue``.
        hedge_after: This long after a job arrives, each of its tasks that has not ended gets one copy. ``"p95"`` means
            that quantile of a task's response time without hedging.
        timeout: The job ends this long after it arrives, if it has not by then.
        cores: With n tasks running at a server, each runs at min(1, ``cores`` / n) of its speed.
        contention: With n jobs in flight, every task takes 1 + ``contention`` · (n − 1) times as long.
        covariates: Maps names of your own to numbers, for predictors that were fitted on results with such columns.

    ``rho`` is its load, which must be below 1 unless it cancels, or balances around a slow server. A ``wait_for`` or
    ``pool`` that was left out follows ``k`` through ``dataclasses.replace``.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, LogNormal
        >>> system = ForkJoin(16, Exponential(mean=2), LogNormal(mean=5, scv=2), unit="ms", concurrency=4)
        >>> system.rho, system.at_load(0.5).arrival.mean
        (0.625, 2.5)
    """

    k: int
    arrival: Distribution
    service: Distribution
    local: LocalTraffic | None = None
    _: dataclasses.KW_ONLY
    unit: str | None = None
    evidence: Evidence | None = dataclasses.field(default=None, compare=False)
    schedule: Schedule | None = dataclasses.field(default=None, kw_only=True, repr=False)
    # ``dataclasses.replace`` reads this from the system that it copies, and hands it on. No other caller does.
    _copied: dataclasses.InitVar[object] = property(lambda self: self)  # noqa: RUF009
    jobs: ClassVar[None] = None

    def __post_init__(self, _copied: object) -> None:
        self.check_shared_fields()
        if not isinstance(self.service, Joint):
            check_law("service", self.service)
        self._take_units()
        for name, value in self._checked_keys(_copied).items():
            object.__setattr__(self, name, value)
        self._check_routing()
        if isinstance(self.service, Joint):
            self._check_rows(self.service)
        if self.local is not None:
            self._check_local(self.local)
        if self.rho >= FULL_LOAD:
            self._check_overload()

    def _take_units(self) -> None:
        local = self.local.service if isinstance(self.local, LocalTraffic) else None
        *own, service = self.take_units([*filter(None, [local]), self.service], SYSTEM_KEYS)
        object.__setattr__(self, "service", service)
        if self.local and own and own[0] is not local:
            object.__setattr__(self, "local", dataclasses.replace(self.local, service=own[0]))

    def _check_routing(self) -> None:
        if self.replicas > 1 and self.pool != self.k:
            raise InputError(
                "Give replicas or pool, not both: each shard has its own servers, or all tasks share one set."
            )
        if self.pool < self.k and self.balance != SHARED_QUEUE:
            raise InputError(
                f"pool must be at least k = {self.k}, since a job picks k different servers, not {self.pool}; for "
                f"tasks that take turns on fewer, add balance: {SHARED_QUEUE}."
            )
        if self.hedge_after is not None and not self.has_spare_servers:
            raise InputError(
                "hedge_after needs somewhere to send a copy; give replicas of 2 or more, or a pool above k."
            )
        if self.server_count > MAX_K:
            raise InputError(f"k times replicas is {self.server_count:,} servers, past the limit of {MAX_K:,}.")

    def _check_overload(self) -> None:
        """The engine decides for a system that may yet keep up."""
        sheds_work = self.cancels and (self.local is None or (self.timeout is not None and self.local_load < FULL_LOAD))
        if sheds_work or self.arrival.mean * self.balanced_rate * FULL_LOAD > 1:
            return
        cause = f"rho must be below 1, but the busiest server's load is {self.rho:g}"
        if self.cancels:
            cause += ", and with local traffic what cancel saves is not counted"
        elif self.timeout is not None:
            cause += ", and a timeout sheds no work without cancel"
        raise overloaded(cause, self.balanced_rate, self.unit)

    def _checked_keys(self, copied: object) -> dict[str, Any]:
        k, values = checks.whole("k", self.k, 1, MAX_K), {}
        for name, key in SYSTEM_KEYS.items():
            value = getattr(self, name)
            follows_k = isinstance(value, AsK) and value is getattr(copied, name, None)
            is_left_out = value is None or value is key.default or follows_k
            values[name] = key.default_at(k) if is_left_out else key.check(name, value)
        wait_for, slowdown = values["wait_for"], list(values["slowdown"])
        if wait_for > k:
            raise InputError(f"wait_for must be at most k = {k}, the number of a job's tasks, not {wait_for}.")
        if len(slowdown) > (servers := values["pool"] * values["replicas"]):
            raise InputError(f"slowdown lists {len(slowdown)} factors, but there are only {servers} servers.")
        while slowdown and slowdown[-1] == 1:
            slowdown.pop()
        return values | {"k": k, "slowdown": tuple(slowdown)}

    def _check_rows(self, law: Joint) -> None:
        if law.width != self.k:
            raise InputError(f"Each of the joint law's rows must hold k = {self.k} times, not {law.width}.")
        if self.correlation:
            raise InputError("Give correlation or a joint law, not both: the rows already hold the tasks' dependence.")
        if np.count_nonzero(law.rows, axis=1).max() <= self.k - self.wait_for:
            raise InputError(f"Every row has wait_for = {self.wait_for} times of zero, so no job would take any time.")

    def _check_local(self, local: object) -> None:
        if not isinstance(local, LocalTraffic):
            raise InputError("local must be a LocalTraffic, such as LocalTraffic(rate=0.1).")
        if isinstance(local.rate, Sequence) and len(local.rate) != self.server_count:
            counted = "k times replicas" if self.replicas > 1 else "k" if self.pool == self.k else "pool"
            count = f"{counted} = {self.server_count}"
            raise InputError(f"local.rate must be one rate or {count} rates, not {len(local.rate)}.")
        if not any(self._local_rates):
            object.__setattr__(self, "local", None)

    @classmethod
    def from_moments(
        cls,
        k: int,
        rho: float,
        scv: float = 1.0,
        beta: float | None = None,
        arrival_scv: float | None = None,
        *,
        family: str = "two_moment",
        **options: Any,
    ) -> Self:
        """A system with a mean service time of 1 and two-moment arrivals, Poisson unless told otherwise.

        Args:
            k: The number of a job's tasks.
            rho: The load.
            scv: The service time's variance over its squared mean.
            beta: ``arrival_scv / (arrival_scv + scv)``, in place of ``arrival_scv``.
            arrival_scv: The SCV of the time between jobs.
            family: ``two_moment``, ``gamma``, ``lognormal``, ``weibull`` or ``pareto``, for the service.
            options: The system options of ``ForkJoin``, such as ``concurrency``.

        Returns:
            The ``ForkJoin``.

        Example:
            >>> from forkcal.models import ForkJoin
            >>> ForkJoin.from_moments(k=8, rho=0.5, scv=3, beta=0.4).arrival
            TwoMoment(mean=2.0, scv=2.0)
        """
        rho = checked_load(rho)
        if unknown := options.keys() - set(SYSTEM_KEYS):
            raise checks.unknown("keyword", min(unknown), SYSTEM_KEYS)
        if family not in SCV_FAMILIES:
            raise checks.unknown("service family", family, SCV_FAMILIES)
        service = SCV_FAMILIES[family](1.0, scv)
        return cls.loaded(rho, k, TwoMoment(1.0, arrival_scv_for(service.scv, beta, arrival_scv)), service, **options)

    @classmethod
    def loaded(cls, rho: float, k: int, arrival: Distribution, service: Distribution, **keys: Any) -> Self:
        """The system whose ``arrival`` law is rescaled to the load ``rho``.

        Unlimited servers have no load, so for them ``rho`` sets the rate as if they ran one task at a time.
        """
        if isinstance(arrival, Clients):
            raise InputError(NO_RATE)
        idle = cls(k, TwoMoment(TIME_RANGE[1], 1), service, **keys)
        if math.isinf(idle.full_speed):
            one_slot = dataclasses.replace(idle, concurrency=1, local=None)
            return dataclasses.replace(idle, arrival=with_mean(arrival, one_slot.gap_at(checked_load(rho))))
        return dataclasses.replace(idle, arrival=with_mean(arrival, idle.gap_at(checked_load(rho, idle.local_load))))

    @property
    def server_count(self) -> int:
        return self.pool * self.replicas

    @property
    def has_pool(self) -> bool:
        """Whether all of a job's tasks choose from one set of servers, and not each from its own shard's."""
        return self.pool != self.k or (self.balance == SHARED_QUEUE and self.replicas == 1)

    @property
    def has_spare_servers(self) -> bool:
        """Whether a task has a choice of server."""
        return self.has_pool or self.replicas > 1

    @property
    def factors(self) -> tuple[float, ...]:
        """Each server's slowdown."""
        return (*self.slowdown, *(1.0,) * (self.server_count - len(self.slowdown)))

    @property
    def full_speed(self) -> float:
        return full_speed(self.concurrency, self.cores)

    @cached_property
    def servers(self) -> tuple[Server, ...]:
        """Each server, a shard's replicas side by side. Equal ones are the same object."""
        own: Sequence[Distribution] = (self.service,) * self.server_count
        if isinstance(self.service, Joint) and self.has_pool:
            # In a pool, a row's times go to the job's servers in the random order of their picking.
            own = (self.service.pooled,) * self.pool
        elif isinstance(self.service, Joint):
            own = [column for column in self.service.columns for _ in range(self.replicas)]
        if not self.slowdown and not self.local and own[0] is own[-1]:
            return (Server(own[0], 0.0, own[0]),) * self.server_count

        kinds = list(zip(own, self.factors, self._local_rates, strict=True))
        servers = {kind: self._server(*kind) for kind in set(kinds)}
        return tuple(servers[kind] for kind in kinds)

    @cached_property
    def server_counts(self) -> dict[Server, int]:
        """The different servers, and how many are like each."""
        if not (self.slowdown or self.local or isinstance(self.service, Joint)):
            return {Server(self.service, 0.0, self.service): self.server_count}
        return dict(Counter(self.servers))

    def _server(self, law: Distribution, factor: float, local_rate: float) -> Server:
        slowed, local = law.scaled(factor) if factor != 1 else law, self._local_service
        if not local_rate or local == law:
            return Server(slowed, local_rate, slowed)
        return Server(slowed, local_rate, local.scaled(factor) if factor != 1 else local)

    @cached_property
    def _loads(self) -> list[tuple[float, float]]:
        """For each kind of server: the time that a job takes of a slot, on average, and the local traffic's load."""
        return list(map(self._load_of, self.server_counts))

    def _load_of(self, server: Server) -> tuple[float, float]:
        speed, share = self.full_speed, self.k / self.server_count
        return share * server.service.mean / speed, server.local_rate * server.local_service.mean / speed

    @cached_property
    def rho(self) -> float:
        """The utilisation of the busiest server, local traffic included, with even shares and nothing cancelled."""
        return max(work / self.arrival.mean + local for work, local in self._loads)

    def gap_at(self, rho: float) -> float:
        return max(work / (rho - local) for work, local in self._loads)

    def rate_at(self, rho: float) -> float:
        if math.isinf(self.full_speed):
            return math.inf
        return 1 / self.gap_at(rho) if rho > self.local_load else 0.0

    @property
    def balanced_rate(self) -> float:
        """The rate that fills the servers, if the faster ones take on more as far as ``balance`` lets them."""
        rate = self.rate_at(1)
        if self.balance not in ADAPTIVE_BALANCES or len(self.server_counts) == 1 or not 0 < rate < math.inf:
            return rate
        rates = [(1 - local) / work for work, local in map(self._load_of, self.servers)]
        return float(np.reshape(rates, (1 if self.has_pool else self.k, -1)).mean(axis=1).min())

    @property
    def cancels(self) -> bool:
        """Whether any task is ever dropped."""
        return "cancel" in self.extras

    @property
    def normal_correlation(self) -> float:
        """The correlation of the normal scores behind a job's tasks."""
        return normal_correlation(self.correlation)

    @property
    def own_extras(self) -> list[str]:
        found = [name for name in self.to_keys() if SYSTEM_KEYS[name].matters(self)]
        if isinstance(self.service, Joint):
            found += ["joint"] if self.service.delays is None else ["joint", "delays"]
        return found

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        mapping = {"k": self.k, "arrival": self.arrival.to_mapping(), "service": self.service.to_mapping()}
        if self.local:
            rate = self.local.rate
            service = {"service": self.local.service.to_mapping()} if self.local.service else {}
            mapping["local"] = {"rate": list(rate) if isinstance(rate, tuple) else rate} | service
        return mapping | self.to_keys() | self.labels()

    def to_keys(self) -> dict[str, Any]:
        """The system options that are not at their defaults."""
        return {
            name: list(value) if key.is_list else value
            for name, key in SYSTEM_KEYS.items()
            if (value := getattr(self, name)) != key.default_at(self.k)
        }

    @property
    def bottleneck_service(self) -> Distribution:
        return self.service

    @property
    def services(self) -> tuple[Distribution, ...]:
        return (self.service,)

    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        local = self.local and LocalTraffic(
            np.multiply(self.local.rate, 1 / factor).tolist(), self.local.service and change(self.local.service)
        )
        changed: dict[str, Any] = scaled_times(self.to_keys(), factor) | {
            "service": change(self.service),
            "local": local,
        }
        return dataclasses.replace(self, **changed | fields)

    @property
    def unqueued_mean(self) -> float:
        return self.service.mean

    @property
    def title(self) -> str:
        return f"K = {self.k}"

    @property
    def size(self) -> int:
        return self.k

    def __repr__(self) -> str:
        always = {name: getattr(self, name) for name in ("k", "arrival", "service", "local", "unit")}
        return f"ForkJoin({', '.join(f'{name}={value!r}' for name, value in (always | self.to_keys()).items())})"

    @property
    def _local_rates(self) -> tuple[float, ...]:
        rate = self.local.rate if self.local else 0.0
        return tuple(rate) if isinstance(rate, Sequence) else (rate,) * self.server_count

    @property
    def _local_service(self) -> Distribution:
        if self.local and self.local.service:
            return self.local.service
        return self.service.pooled if isinstance(self.service, Joint) else self.service

    @property
    def local_load(self) -> float:
        return max(local for _, local in self._loads)

    @property
    def is_single_queue(self) -> bool:
        """Whether it is one GI/G/1 queue: all servers move as one, so the job's response time is any one task's."""
        return self.local is None and not self.extras and (self.k == 1 or self.service.is_constant)
