"""What a formula may use of equal parallel servers, as columns over many systems. Times are in mean service times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..common.arrays import Array
from ..common.caching import cached_property
from ..distributions.families import SCV_FAMILIES, Deterministic, Distribution, TwoMoment, with_mean
from ..systems.kinds import System
from . import limits, moments
from .single_queue import solve_server

# The first take no solver and no integral.
ELEMENTARY = ("k", "rho", "scv", "arrival_scv", "beta", "h_k")
NAMES = (*ELEMENTARY, "r1", "sigma1", "t0", "t0_derivative", "v_k", "m_k", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Variables:
    """Each of ``NAMES`` is an attribute, worked out on first use. ``k`` need not be whole.

    ``laws`` gives a row's arrival and service laws. Rows with the same value in ``shapes`` share a service law.
    ``family`` is that of every row's service, if the rows came from their moments. ``swept`` has further columns.
    """

    k: Array
    rho: Array
    scv: Array
    arrival_scv: Array
    is_poisson: np.ndarray
    shapes: np.ndarray
    laws: Callable[[int], tuple[Distribution, Distribution]]
    family: str | None = None
    swept: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, systems: Sequence[System], k: Array | None = None, swept: Mapping[str, Array] | None = None) -> Self:
        """Of any other system than the papers', they are those of one of its busiest server's slots."""
        numbers = (
            np.array([(each.size, each.rho, each.scv, each.arrival_scv) for each in systems], float).reshape(-1, 4).T
        )
        services = [each.bottleneck_service for each in systems]
        places = {law: place for place, law in enumerate(services)}

        def laws(row: int) -> tuple[Distribution, Distribution]:
            system, service = systems[row], services[row]
            if system.extras or system.local:
                return with_mean(system.arrival, service.mean / system.rho), service
            return system.arrival, service

        return cls(
            k=numbers[0] if k is None else k,
            rho=numbers[1],
            scv=numbers[2],
            arrival_scv=numbers[3],
            is_poisson=np.array([each.arrival.is_exponential for each in systems], bool),
            shapes=np.array([places[law] for law in services]),
            laws=laws,
            swept=swept or {},
        )

    @classmethod
    def from_moments(cls, k: Array, rho: Array, scv: Array, arrival_scv: Array, family: str = TwoMoment.family) -> Self:
        def laws(row: int) -> tuple[Distribution, Distribution]:
            return TwoMoment(1 / rho[row], arrival_scv[row]), SCV_FAMILIES[family](1, scv[row])

        return cls(k, rho, scv, arrival_scv, arrival_scv == 1, scv, laws, family)

    def __len__(self) -> int:
        return len(self.k)

    def only(self, kept: np.ndarray) -> Self:
        return self.at(np.flatnonzero(kept))

    def at(self, rows: np.ndarray) -> Self:
        columns = (self.k, self.rho, self.scv, self.arrival_scv, self.is_poisson, self.shapes)
        k, rho, scv, arrival_scv, is_poisson, shapes = (column[rows] for column in columns)
        swept = {name: column[rows] for name, column in self.swept.items()}
        return type(self)(
            k, rho, scv, arrival_scv, is_poisson, shapes, lambda row: self.laws(rows[row]), self.family, swept
        )

    def column(self, name: str) -> Array:
        return getattr(self, name) if name in NAMES else self.swept[name]

    @cached_property
    def beta(self) -> Array:
        return np.divide(self.arrival_scv, self.arrival_scv + self.scv, out=np.ones(len(self)), where=self.scv > 0)

    @cached_property
    def h_k(self) -> Array:
        return limits.harmonic(self.k)

    @cached_property
    def r1(self) -> Array:
        return self._solved(moments.mg1_in_services(self.rho, self.scv), moments.response_mean)

    @cached_property
    def sigma1(self) -> Array:
        third = self.by_service(lambda law, _: moments.third_moment_in_services(law))
        return self._solved(moments.mg1_deviation_in_services(self.rho, self.scv, third), moments.response_deviation)

    @cached_property
    def t0(self) -> Array:
        return self.by_service(lambda law, ks: limits.light_traffic_values(ks, law) / law.mean)

    @cached_property
    def lower(self) -> Array:
        return self._of_independent_queues(lambda arrival: Deterministic(arrival.mean))

    @cached_property
    def upper(self) -> Array:
        return self._of_independent_queues(lambda arrival: arrival)

    def _of_independent_queues(self, gaps_for: Callable[[Distribution], Distribution]) -> Array:
        values = np.empty(len(self))
        for row, k in enumerate(self.k):
            arrival, service = self.laws(row)
            queue = solve_server(gaps_for(arrival), service)
            values[row] = (queue.mean + queue.response.mean_of_max(k) - queue.response.mean) / service.mean
        return values

    @cached_property
    def t0_derivative(self) -> Array:
        """In the load, for Poisson arrivals."""
        found = self.by_service(
            lambda law, ks: np.array([limits.light_traffic_derivative(int(k), law) for k in ks]) / law.mean**2
        )
        return np.where(self.is_poisson, found, np.nan)

    @cached_property
    def v_k(self) -> Array:
        ks, places = np.unique(self.k, return_inverse=True)
        return np.array([limits.exponential_derivative(k) for k in ks.tolist()])[places]

    @cached_property
    def m_k(self) -> Array:
        """Varma and Makowski's M_K(β)."""
        return limits.heavy_traffic_quadratic(self.h_k, self.v_k, self.beta)

    def by_service(self, values_of: Callable[[Distribution, Array], Array | float]) -> Array:
        """A column from a function of one service law and the distinct values of K among its rows."""
        values, order = np.empty(len(self)), np.argsort(self.shapes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.shapes[order])) + 1) if len(self) else ():
            ks, places = np.unique(self.k[rows], return_inverse=True)
            values[rows] = np.broadcast_to(values_of(self.laws(rows[0])[1], ks), len(ks))[places]
        return values

    def _solved(self, for_poisson: Array, solve: Callable[[Distribution, Distribution], float]) -> Array:
        for row in np.flatnonzero(~self.is_poisson).tolist():
            arrival, service = self.laws(row)
            for_poisson[row] = solve(arrival, service) / service.mean
        return for_poisson
