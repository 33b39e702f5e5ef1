"""Kemper and Mandjes (2012): the mean over the M/G/1 mean, as a polynomial in log SCV at each load."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.errors import NotCoveredError
from ...distributions.families import SCV_FAMILIES, Distribution
from ...distributions.shapes import same_shape
from ...queueing.single_queue import solve_server
from ...systems.fork_join import ForkJoin
from ...systems.networks import Network, System, as_network, simplest_form
from ..fits import Fit
from ..fitted import Curve
from ..protocol import SLACK, Answer, Levels, ParallelPredictor, require_poisson, require_range, within
from .nodes import across_arrivals, arrival_warnings, grouped, interpolated

# Table 4, as published: by load, the coefficients of 1, log SCV and (log SCV)².
PUBLISHED: dict[int, dict[float, tuple[float, ...]]] = {
    2: {
        0.1: (1.484, 0.1461, -0.01099),
        0.3: (1.476, 0.1527, -0.01344),
        0.5: (1.456, 0.1448, -0.01406),
        0.7: (1.427, 0.1266, -0.01323),
        0.9: (1.392, 0.0950, -0.01109),
    },
    1: {0.1: (1.463, 0.1031), 0.3: (1.451, 0.1001), 0.5: (1.430, 0.0898), 0.7: (1.403, 0.07486), 0.9: (1.372, 0.05158)},
}


def mg1_in_services(rho: Any, scv: Any) -> Any:
    """Pollaczek and Khinchine's mean response time, in mean service times, for numbers or columns."""
    return 1 + rho * (1 + scv) / (2 * (1 - rho))


def mg1_mean(rho: float, service: Distribution) -> float:
    return service.mean * mg1_in_services(rho, service.scv)


def single_queue_mean(system: ForkJoin) -> float:
    """One server's mean response time: the formula for Poisson arrivals, and else the solver's."""
    if system.arrival.is_exponential:
        return mg1_mean(system.rho, system.service)
    return solve_server(system.arrival, system.service).mean


@dataclass
class KemperMandjes(ParallelPredictor):
    """``spans_k`` says that the error was measured between the curves' Ks too."""

    name = "kemper_mandjes"
    summary = "Kemper and Mandjes's quadratic in log SCV, refitted at each K, load and β"
    origin = "calibrated"
    tier = 3

    curves: list[Curve]
    family: str = "two_moment"
    spans_k: bool = False

    @property
    def variability(self) -> str:
        return "beta" if any(curve.beta is not None for curve in self.curves) else "arrival_scv"

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        nodes = grouped(self.curves, lambda curve: curve.arrivals.get(self.variability, 1.0))
        if self.variability == "arrival_scv" and list(nodes) == [1]:
            require_poisson(system)
        ratio = across_arrivals(system, self.variability, nodes, lambda curves: self._across_k(curves, system))
        warnings = arrival_warnings(self.name, system)
        if not same_shape(system.service, SCV_FAMILIES[self.family](1, system.scv)):
            warnings += (
                f"{self.name} was fitted on {self.family} service laws; on another shape it can be 5% off at K = 2, "
                "and far more at large K.",
            )
        return Answer(ratio * single_queue_mean(system), warnings=warnings)

    def _across_k(self, curves: list[Curve], system: ForkJoin) -> float:
        by_k = grouped(curves, lambda curve: curve.k)
        if system.k not in by_k and not self.spans_k:
            raise NotCoveredError(f"it has curves for K = {', '.join(map(str, by_k))} only")
        return interpolated("K", system.k, by_k, lambda own: _across_loads(own, system), math.log)

    def fits(self) -> list[Fit]:
        return [Fit.of(curve, "abc", {"k": curve.k, "rho": curve.rho, "service": self.family}) for curve in self.curves]


def _across_loads(curves: list[Curve], system: ForkJoin) -> float:
    """Linear, as in the paper."""
    curves = sorted(curves, key=lambda curve: curve.rho)
    loads = np.array([curve.rho for curve in curves])
    require_range("rho", system.rho, loads[0], loads[-1])
    shares = [np.interp(system.rho, loads, chosen) for chosen in np.eye(len(loads))]
    ratio = 0.0
    for share, curve in zip(shares, curves, strict=True):
        if share > SLACK:
            require_range("scv", system.scv, *curve.scv_range)
            ratio += float(share * np.polyval(curve.coefficients[::-1], math.log(system.scv)))
    return ratio


class KemperMandjesLinear(KemperMandjes):
    name = "kemper_mandjes_linear"
    summary = "Kemper and Mandjes's straight line in log SCV, refitted at each K, load and β"


def _published_curves(degree: int) -> list[Curve]:
    return [
        Curve(k=2, rho=rho, scv_range=(0.25, 256), coefficients=list(coefficients))
        for rho, coefficients in PUBLISHED[degree].items()
    ]


@dataclass
class KemperMandjesPublished(KemperMandjes):
    name = "kemper_mandjes_published"
    summary = "Kemper and Mandjes's Table 4, degree two, with their rules for two unequal servers"
    origin = "published"
    tier = 5
    handles = ("slowdown",)

    curves: list[Curve] = field(default_factory=lambda: _published_curves(2))

    def answer(self, system: System, levels: Levels) -> Answer:
        if isinstance(system, ForkJoin) and system.slowdown:
            if system.k != 2 or system.local:
                raise NotCoveredError("with slowdown it needs K = 2 and no local traffic")
            system = as_network(system)
        system = simplest_form(system)
        if not isinstance(system, Network) or len(system.stations) != 2 or any(system.predecessors):
            return super().answer(system, levels)
        require_poisson(system)
        light, heavy = sorted(system.services, key=lambda law: (law.mean, law.scv))
        rho, ratio = system.rho, light.mean / heavy.mean
        dominated = (0.1 < ratio < 0.7 and within(rho, 0.8, 0.9)) or (ratio < 0.3 and within(rho, 0, 0.9))
        if dominated and max(light.scv, heavy.scv) <= 4:
            mean, rule = 1.1 * mg1_mean(rho, heavy), "1.10 times the busier server's mean"
        else:
            mean, rule = (super().answer(ForkJoin(2, system.arrival, heavy), levels).mean, "both taken as the busier")
        warning = f"For unequal servers this is a published rule of thumb: {rule}. "
        if light.scv > heavy.scv:
            return Answer(mean, warnings=(warning + "It ignores the other server's higher SCV, so it may be too low.",))
        return Answer(mean, warnings=(warning + "It is meant to err high.",))


@dataclass
class KemperMandjesPublishedLinear(KemperMandjes):
    name = "kemper_mandjes_published_linear"
    summary = "Kemper and Mandjes's Table 4, degree one"
    origin = "published"
    tier = 8

    curves: list[Curve] = field(default_factory=lambda: _published_curves(1))


class ThreeHalvesRule(ParallelPredictor):
    name = "three_halves_rule"
    summary = "Kemper and Mandjes's rule of thumb for K = 2: 3/2 of the M/G/1 mean"
    origin = "published"
    tier = 9

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        require_poisson(system)
        if system.k != 2:
            raise NotCoveredError("it is for K = 2 only")
        return Answer(1.5 * mg1_mean(system.rho, system.service))
