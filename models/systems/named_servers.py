"""What the kinds of system whose servers have names share: networks, workloads of measured jobs, and call graphs."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

from ..common.caching import cached_property
from ..common.errors import InputError
from ..common.units import check_unit
from ..distributions.families import Distribution, with_mean
from .adjustable import Adjustable
from .clients import Clients, check_arrival
from .evidence import Evidence, check_evidence
from .fork_join import FULL_LOAD, beta_for, checked_load
from .keys import EVENT_KEYS, NETWORK_KEYS, SCHEDULE, check_keys, keys_of
from .schedules import Schedule, check_schedule
from .spelled_times import in_one_unit, spelled_keys
from .stability import overloaded


class NamedServers(Adjustable, ABC):
    arrival: Distribution
    unit: str | None
    evidence: Evidence | None
    schedule: Schedule | None
    timeout: float | None
    cancel: bool
    contention: float
    local: ClassVar[None] = None
    # Whether its response times are those of the jobs that succeed, and no others.
    is_of_successes: ClassVar[bool] = False
    # Whether its `rho` only guesses at the use of its busiest server.
    has_rough_load: ClassVar[bool] = False

    @cached_property
    def bottleneck(self) -> str:
        """The name of the busiest server."""
        return max(self.works, key=self.works.__getitem__)

    @property
    def rho(self) -> float:
        """The utilisation of the busiest server."""
        return self.works[self.bottleneck] / self.arrival.mean

    def rate_at(self, rho: float) -> float:
        work = self.works[self.bottleneck]
        return rho / work if work else math.inf

    @property
    def scv(self) -> float:
        """The service SCV of the busiest server."""
        return self.bottleneck_service.scv

    @property
    def arrival_scv(self) -> float:
        return self.arrival.scv

    @property
    def beta(self) -> float:
        return beta_for(self.arrival.scv, self.scv)

    def at_load(self, rho: float) -> Self:
        """The same system, with jobs arriving faster or slower so that the load is ``rho``."""
        if not self.works[self.bottleneck]:
            raise InputError("With unlimited concurrency no task waits, so the load is 0 at every arrival rate.")
        gap = self.works[self.bottleneck] / checked_load(rho)
        return dataclasses.replace(self, arrival=with_mean(self.arrival, gap))  # type: ignore[type-var]

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @property
    @abstractmethod
    def works(self) -> Mapping[str, float]:
        """For each server, the time that a job takes of each of its slots, on average."""

    @property
    @abstractmethod
    def bottleneck_service(self) -> Distribution: ...

    @property
    @abstractmethod
    def server_extras(self) -> list[str]: ...

    @property
    @abstractmethod
    def services(self) -> tuple[Distribution, ...]:
        """Measured jobs have none."""

    @abstractmethod
    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        """With each of those laws changed, its other times multiplied by ``factor``, and any ``fields`` replaced."""

    @property
    @abstractmethod
    def unqueued_mean(self) -> float:
        """Roughly the mean time of a job that is alone."""

    @property
    @abstractmethod
    def title(self) -> str:
        """What it is, in a few words."""

    @property
    def size(self) -> int:
        return len(self.works)

    @property
    def shares(self) -> tuple[str, ...]:
        """The names of the outcomes that it may have, such as ``timed_out``."""
        return () if self.timeout is None else ("timed_out",)

    @property
    def most_copies(self) -> float:
        """The most times over that retries and hedges can make a job ask for its work."""
        return 1

    @cached_property
    def extras(self) -> tuple[str, ...]:
        """The keys that it has beyond the papers' model."""
        found = self.server_extras + [name for name in self.to_keys() if name != "cancel" or self.cancels]
        found += [SCHEDULE] * bool(self.schedule)
        return tuple(dict.fromkeys([*found, *(["clients"] if isinstance(self.arrival, Clients) else [])]))

    def to_keys(self) -> dict[str, Any]:
        """Its own system options that are not at their defaults."""
        return keys_of(self, NETWORK_KEYS)

    @property
    def hedge_after(self) -> None:
        return None

    @property
    def cancels(self) -> bool:
        return self.cancel and self.timeout is not None

    @property
    def has_events(self) -> bool:
        return any(key in EVENT_KEYS for key in self.extras)

    @property
    def balanced_rate(self) -> float:
        return self.rate_at(1)

    @property
    def local_load(self) -> float:
        """The load with no jobs at all."""
        return 0.0

    def check_shared_fields(self) -> None:
        check_arrival(self.arrival)
        check_unit(self.unit)
        self.take_units()
        check_keys(self, NETWORK_KEYS)
        check_evidence(self.evidence)
        check_schedule(self.schedule)

    def take_units(self, services: Sequence[Distribution] = ()) -> list[Distribution]:
        """Bring its arrivals and its options to its unit. Returns the ``services`` in that too."""
        (arrival, *laws), unit = in_one_unit([self.arrival, *services], self.unit)
        for name, value in ({"arrival": arrival, "unit": unit} | spelled_keys(self, NETWORK_KEYS, unit)).items():
            object.__setattr__(self, name, value)
        return laws

    def check_load(self, noun: str) -> None:
        if self.rho >= FULL_LOAD and not self.cancels:
            cause = f"{noun} {self.bottleneck!r} is overloaded: its load rho must be below 1, but is {self.rho:g}"
            raise overloaded(cause, self.rate_at(1), self.unit)
