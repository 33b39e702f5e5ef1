"""What the kinds of system whose servers have names share: networks, workloads of measured jobs, and call graphs."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from ..common.caching import cached_property
from .base import BaseSystem
from .keys import NETWORK_KEYS, check_keys, keys_of
from .loads import FULL_LOAD
from .stability import overloaded


class NamedServers(BaseSystem):
    cancel: bool
    contention: float
    local: ClassVar[None] = None
    hedge_after = None

    @cached_property
    def bottleneck(self) -> str:
        """The name of the busiest server."""
        return max(self.works, key=self.works.__getitem__)

    @property
    def rho(self) -> float:
        """The utilisation of the busiest server."""
        return self.works[self.bottleneck] / self.arrival.mean

    def gap_at(self, rho: float) -> float:
        return self.works[self.bottleneck] / rho

    def rate_at(self, rho: float) -> float:
        work = self.works[self.bottleneck]
        return rho / work if work else math.inf

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @property
    @abstractmethod
    def works(self) -> Mapping[str, float]:
        """For each server, the time that a job takes of each of its slots, on average."""

    @property
    @abstractmethod
    def server_extras(self) -> list[str]: ...

    @property
    def size(self) -> int:
        return len(self.works)

    def to_keys(self) -> dict[str, Any]:
        """Its own system options that are not at their defaults."""
        return keys_of(self, NETWORK_KEYS)

    @property
    def own_extras(self) -> list[str]:
        return self.server_extras + [name for name in self.to_keys() if name != "cancel" or self.cancels]

    @property
    def cancels(self) -> bool:
        return self.cancel and self.timeout is not None

    @property
    def balanced_rate(self) -> float:
        return self.rate_at(1)

    def check_shared_fields(self) -> None:
        super().check_shared_fields()
        self.take_units((), NETWORK_KEYS)
        check_keys(self, NETWORK_KEYS)

    def check_load(self, noun: str) -> None:
        if self.rho >= FULL_LOAD and not self.cancels:
            cause = f"{noun} {self.bottleneck!r} is overloaded: its load rho must be below 1, but is {self.rho:g}"
            raise overloaded(cause, self.rate_at(1), self.unit)
