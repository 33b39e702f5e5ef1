"""The closed-form approximations: Nelson and Tantawi (1988), and Varma and Makowski (1994)."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import NotCoveredError
from ...queueing import limits
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ...systems.kinds import System
from ..domains import are_within, require_poisson
from ..predictions import Answer, Levels
from ..protocol import ParallelPredictor

CHECKED_K = 64


def _pair(rho: Any) -> Any:
    return (12 - rho) / 8 / (1 - rho)


def _scaled_pair(k: Any, rho: Any) -> Any:
    ratio = limits.harmonic(k) / 1.5
    return (ratio + 4 / 11 * (1 - ratio) * rho) * _pair(rho)


class NelsonTantawi(ParallelPredictor):
    name = "nelson_tantawi"
    summary = "Nelson and Tantawi's scaling formula for exponential times, exact at K = 2"
    tier = 4

    def is_exact_for(self, system: System) -> bool:
        return system.size == 2

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        require_poisson(system)
        if not system.service.is_exponential:
            raise NotCoveredError("it needs exponential service")
        if system.k == 2:
            return Answer(_pair(system.rho) * system.service.mean, exact_within=0.0)
        untested = (f"nelson_tantawi has been checked in print only up to K = {CHECKED_K}.",) * (system.k > CHECKED_K)
        return Answer(_scaled_pair(system.k, system.rho) * system.service.mean, warnings=untested)

    def table_means(self, rows: Variables) -> Array:
        is_covered = rows.is_poisson & (rows.scv == 1) & are_within(rows.k, 3, CHECKED_K)
        return np.where(is_covered, _scaled_pair(rows.k, rows.rho), np.nan)


class VarmaMakowski(ParallelPredictor):
    name = "varma_makowski"
    summary = "Varma and Makowski's interpolation of order zero between light and heavy traffic"
    tier = 6

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        unit, derivative = system.service.mean, self._derivative(system)
        light = limits.light_traffic_value(system.k, system.service) / unit
        heavy = limits.heavy_traffic_constant(system.k, system.beta) * (system.scv + system.arrival_scv) / 2
        return Answer(unit * limits.interpolate(system.rho, light, heavy, derivative))

    def table_means(self, rows: Variables) -> Array:
        heavy = rows.m_k * (rows.scv + rows.arrival_scv) / 2
        means = limits.interpolate(rows.rho, rows.t0, heavy, self._derivatives(rows))
        return np.where((rows.k > 1) & (rows.scv > 0), means, np.nan)

    def _derivative(self, system: ForkJoin) -> float | None:
        return None

    def _derivatives(self, rows: Variables) -> Array | None:
        return None


class VarmaMakowskiFirstOrder(VarmaMakowski):
    name = "varma_makowski_first_order"
    summary = "Varma and Makowski's interpolation of order one, for Poisson arrivals"
    tier = 7

    def _derivative(self, system: ForkJoin) -> float:
        require_poisson(system)
        return limits.light_traffic_derivative(system.k, system.service) / system.service.mean**2

    def _derivatives(self, rows: Variables) -> Array:
        return rows.t0_derivative
