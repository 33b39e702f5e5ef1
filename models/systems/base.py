"""What all the kinds of system share."""

import dataclasses
import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

from ..common.caching import cached_property
from ..common.errors import InputError
from ..common.units import check_unit
from ..distributions.families import Distribution, with_mean
from .clients import Clients, check_arrival
from .evidence import Evidence, check_evidence
from .keys import EVENT_KEYS, SCHEDULE, Key
from .loads import beta_for, checked_load
from .schedules import Schedule, check_schedule
from .spelled_times import in_one_unit, spelled_keys


class BaseSystem(ABC):
    arrival: Distribution
    unit: str | None
    evidence: Evidence | None
    schedule: Schedule | None
    timeout: float | None
    hedge_after: float | str | None
    # Whether its response times are those of the jobs that succeed, and no others.
    is_of_successes: ClassVar[bool] = False
    # Whether its `rho` only guesses at the use of its busiest server.
    has_rough_load: ClassVar[bool] = False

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
        if math.isinf(self.rate_at(1)):
            raise InputError("With unlimited concurrency no task waits, so the load is 0 at every arrival rate.")
        gap = self.gap_at(checked_load(rho, self.local_load))
        return dataclasses.replace(self, arrival=with_mean(self.arrival, gap))  # type: ignore[type-var]

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """The same system with some numbers changed, as ``--set`` changes them.

        Args:
            settings: Maps names such as ``rate``, ``k``, ``servers.db.concurrency``, ``calls.db.timeout`` and
                ``schedule.0.rate`` to their values. A time or a rate may have a unit.

        Returns:
            The new system. It has the same arrival rate, unless that is set too.

        Example:
            >>> from forkcal.models import read_system
            >>> read_system("example:sharded_search").with_settings({"k": 8, "rate": "50/s"}).k
            8
        """
        # The table of names knows every kind of system, so it can only be looked up once they all exist.
        return pkgutil.resolve_name(f"{__package__}.parameters:with_settings")(self, settings)

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @abstractmethod
    def gap_at(self, rho: float) -> float:
        """The mean time between jobs at which the load is ``rho``, which must be above the local traffic's."""

    @abstractmethod
    def rate_at(self, rho: float) -> float: ...

    @property
    @abstractmethod
    def bottleneck_service(self) -> Distribution: ...

    @property
    @abstractmethod
    def own_extras(self) -> list[str]: ...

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
    def local_load(self) -> float:
        """The load with no jobs at all."""
        return 0.0

    @property
    def shares(self) -> tuple[str, ...]:
        """The names of the outcomes that it may have, such as ``timed_out``."""
        return ("timed_out",) * (self.timeout is not None) + ("hedged",) * (self.hedge_after is not None)

    @property
    def most_copies(self) -> float:
        """The most times over that retries and hedges can make a job ask for its work."""
        return 1 + (self.hedge_after is not None)

    @cached_property
    def extras(self) -> tuple[str, ...]:
        """What it has beyond the papers' model that changes its response time."""
        shared = [SCHEDULE] * bool(self.schedule) + ["clients"] * isinstance(self.arrival, Clients)
        return tuple(dict.fromkeys(self.own_extras + shared))

    @property
    def has_events(self) -> bool:
        """Whether it needs an event list, since no recursion over its jobs can run it."""
        return any(key in EVENT_KEYS for key in self.extras)

    def labels(self) -> dict[str, Any]:
        """The part of a mapping that every kind of system has alike."""
        schedule, evidence = (part and part.to_mapping() for part in (self.schedule, self.evidence))
        return {
            key: part for key, part in {SCHEDULE: schedule, "unit": self.unit, "evidence": evidence}.items() if part
        }

    def check_shared_fields(self) -> None:
        check_arrival(self.arrival)
        check_unit(self.unit)
        check_evidence(self.evidence)
        check_schedule(self.schedule)

    def take_units(self, services: Sequence[Distribution], keys: Mapping[str, Key]) -> list[Distribution]:
        """Bring its arrivals and these options to its unit. Returns the ``services`` in that too."""
        (arrival, *laws), unit = in_one_unit([self.arrival, *services], self.unit)
        for name, value in ({"arrival": arrival, "unit": unit} | spelled_keys(self, keys, unit)).items():
            object.__setattr__(self, name, value)
        return laws
