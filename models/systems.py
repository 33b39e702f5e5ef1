"""The parallel fork-join system."""

import dataclasses
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from . import checks
from .distributions import MAX_SCV, SCV_FAMILIES, Distribution, TwoMoment, with_mean
from .errors import InputError
from .units import check_unit

MAX_K = 100_000


def check_law(name: str, law: object) -> None:
    if not isinstance(law, Distribution):
        raise InputError(f"{name} must be a distribution, such as Exponential(mean=1), not {checks.shown(law)}.")


def arrival_scv_for(scv: float, beta: float | None, arrival_scv: float | None) -> float:
    """The arrival SCV that ``beta`` or ``arrival_scv`` asks for; Poisson's when neither is given."""
    if arrival_scv is not None:
        arrival_scv = checks.number("arrival_scv", arrival_scv, 0, MAX_SCV)
    if beta is not None:
        beta = checks.number("beta", beta, 0, 1)
    if beta is None or scv == 0:
        return 1.0 if arrival_scv is None else arrival_scv
    if beta == 1:
        raise InputError(f"beta = 1 means constant service, so it needs scv = 0, not {scv:g}.")
    implied = round(scv * beta / (1 - beta), 12)
    if implied > MAX_SCV:
        raise InputError(f"beta = {beta:g} with scv = {scv:g} needs an arrival SCV past the limit of {MAX_SCV:g}.")
    if arrival_scv is not None and abs(implied - arrival_scv) > 1e-6 * (1 + implied):
        raise InputError(f"Give beta or arrival_scv, not both: beta = {beta:g} means arrival_scv = {implied:g}.")
    return implied


def beta_for(arrival_scv: float, scv: float) -> float:
    """The arrivals' share of the variability; 1 for constant service."""
    return arrival_scv / (arrival_scv + scv) if scv else 1.0


@dataclass(frozen=True)
class LocalTraffic:
    """Poisson tasks of each server's own: one ``rate`` or one for each, and their ``service`` if it differs."""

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
class ForkJoin:
    """``k`` parallel FIFO servers. A job puts one task on each, and ends with the last.

    ``arrival`` is the law of the time between jobs. ``unit`` only labels the times, such as ``"ms"``.
    """

    k: int
    arrival: Distribution
    service: Distribution
    local: LocalTraffic | None = None
    unit: str | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checks.whole("k", self.k, 1, MAX_K))
        check_law("arrival", self.arrival)
        check_law("service", self.service)
        check_unit(self.unit)
        if self.local is not None:
            if not isinstance(self.local, LocalTraffic):
                raise InputError("local must be a LocalTraffic, such as LocalTraffic(rate=0.1).")
            if len(self._local_rates) != self.k:
                raise InputError(f"local.rate must be one rate or k = {self.k} rates, not {len(self._local_rates)}.")
            if not any(self._local_rates):
                object.__setattr__(self, "local", None)
        if self.rho >= 1:
            raise InputError(
                f"rho, the load of the busiest server, must be below 1, but these arrival and service times "
                f"give {self.rho:g}, so the queues would grow without end."
            )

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
    ) -> Self:
        """A system with a mean service time of 1 and two-moment arrivals, Poisson unless told otherwise."""
        rho = checks.number("rho", rho, 0, 1, "()")
        if family not in SCV_FAMILIES:
            raise checks.unknown("service family", family, SCV_FAMILIES)
        service = SCV_FAMILIES[family](1.0, scv)
        return cls(k, TwoMoment(1 / rho, arrival_scv_for(service.scv, beta, arrival_scv)), service)

    @property
    def rho(self) -> float:
        """The utilisation of the busiest server, local traffic included."""
        return self.service.mean / self.arrival.mean + self._local_load

    @property
    def scv(self) -> float:
        return self.service.scv

    @property
    def arrival_scv(self) -> float:
        return self.arrival.scv

    @property
    def beta(self) -> float:
        return beta_for(self.arrival.scv, self.service.scv)

    def at_load(self, rho: float) -> Self:
        """The same system, with jobs arriving faster or slower so that the load is ``rho``."""
        jobs_load = checks.number("rho", rho, self._local_load, 1, "()") - self._local_load
        return dataclasses.replace(self, arrival=with_mean(self.arrival, self.service.mean / jobs_load))

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        mapping = {"k": self.k, "arrival": self.arrival.to_mapping(), "service": self.service.to_mapping()}
        if self.local:
            rate = self.local.rate
            service = {"service": self.local.service.to_mapping()} if self.local.service else {}
            mapping["local"] = {"rate": list(rate) if isinstance(rate, tuple) else rate} | service
        return mapping | ({"unit": self.unit} if self.unit else {})

    @property
    def _local_rates(self) -> tuple[float, ...]:
        rate = self.local.rate if self.local else 0.0
        return tuple(rate) if isinstance(rate, Sequence) else (rate,) * self.k

    @property
    def _local_service(self) -> Distribution:
        return self.local.service if self.local and self.local.service else self.service

    @property
    def _local_load(self) -> float:
        return max(self._local_rates) * self._local_service.mean if self.local else 0.0

    @property
    def _is_single_queue(self) -> bool:
        """Whether all servers move as one, so that the job's response time is any one task's."""
        return self.local is None and (self.k == 1 or self.service._is_constant)
