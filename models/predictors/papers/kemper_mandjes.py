"""Kemper and Mandjes (2012): the mean over the M/G/1 mean, as a polynomial in log SCV at each load."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import NotCoveredError
from ...distributions.families import SCV_FAMILIES, Distribution, TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.interpolation import monotone_cubic
from ...queueing.moments import mg1_in_services, response_mean
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ...systems.kinds import System, as_network, simplest_form
from ...systems.networks import Network
from ..domains import SLACK, are_within, require_poisson, require_range, within
from ..fits import Fit
from ..fitted import Curve
from ..predictions import Answer, Levels
from ..protocol import ParallelPredictor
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


def mg1_mean(rho: float, service: Distribution) -> float:
    return service.mean * mg1_in_services(rho, service.scv)


def single_queue_mean(system: ForkJoin) -> float:
    return response_mean(system.arrival, system.service)


class _LoadCurves:
    """The curves of one K and one kind of arrivals. Between their loads they are mixed linearly, as in the paper."""

    def __init__(self, curves: list[Curve]) -> None:
        self.curves = sorted(curves, key=lambda curve: curve.rho)
        self.loads = [curve.rho for curve in self.curves]

    def shares(self, rho: float) -> list[tuple[Curve, float]]:
        """The one or two curves that count at this load, with their weights."""
        require_range("rho", rho, self.loads[0], self.loads[-1])
        above = bisect.bisect(self.loads, rho)
        if above in (0, len(self.loads)):
            return [(self.curves[max(above - 1, 0)], 1.0)]
        low, high = self.curves[above - 1 : above + 1]
        share = (rho - low.rho) / (high.rho - low.rho)
        return [(curve, weight) for curve, weight in ((low, 1 - share), (high, share)) if weight > SLACK]

    def ratio(self, rho: float, scv: float) -> float:
        shares = self.shares(rho)
        for curve, _ in shares:
            require_range("scv", scv, *curve.scv_range)
        return float(sum(weight * _on_curve(curve, math.log(scv)) for curve, weight in shares))

    def ratios(self, rho: Array, scv: Array) -> Array:
        """``ratio`` for columns; NaN outside the curves' ranges."""
        ratios = np.where(are_within(rho, self.loads[0], self.loads[-1]), 0, np.nan)
        log_scv = np.log(np.maximum(scv, 1e-300))
        for curve, chosen in zip(self.curves, np.eye(len(self.curves)), strict=True):
            weight = np.interp(rho, self.loads, chosen)
            values = np.where(are_within(scv, *curve.scv_range), _on_curve(curve, log_scv), np.nan)
            ratios += np.where(weight > SLACK, weight * values, 0)
        return ratios


def _on_curve(curve: Curve, log_scv: Any) -> Any:
    return np.polyval(curve.coefficients[::-1], log_scv)


def _by_k(curves: list[Curve]) -> dict[float, _LoadCurves]:
    return {k: _LoadCurves(own) for k, own in grouped(curves, lambda curve: curve.k).items()}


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

    @cached_property
    def variability(self) -> str:
        return "beta" if any(curve.beta is not None for curve in self.curves) else "arrival_scv"

    @cached_property
    def _by_arrivals(self) -> dict[float, dict[float, _LoadCurves]]:
        groups = grouped(self.curves, lambda curve: curve.arrivals.get(self.variability, 1.0))
        return {node: _by_k(curves) for node, curves in groups.items()}

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        nodes = self._by_arrivals
        if self.variability == "arrival_scv" and list(nodes) == [1]:
            require_poisson(system)
        ratio = across_arrivals(system, self.variability, nodes, lambda by_k: self._across_k(by_k, system))
        warnings = arrival_warnings(self.name, system)
        if not same_shape(system.service, SCV_FAMILIES[self.family](1, system.scv)):
            warnings += (
                f"{self.name} was fitted on {self.family} service laws; on another shape it can be 5% off at K = 2, "
                "and far more at large K.",
            )
        return Answer(ratio * single_queue_mean(system), warnings=warnings)

    def _across_k(self, by_k: dict[float, _LoadCurves], system: ForkJoin) -> float:
        if system.k not in by_k and not self.spans_k:
            raise NotCoveredError(f"it has curves for K = {', '.join(map(str, by_k))} only")
        rho, scv = system.rho, system.scv
        return interpolated("K", system.k, by_k, lambda own: own.ratio(rho, scv), math.log)

    def table_means(self, rows: Variables) -> Array:
        curves = [curve for curve in self.curves if not curve.arrivals]
        if not curves or self.family != TwoMoment.family:
            return super().table_means(rows)
        by_k, ratios = _by_k(curves), np.full(len(rows), np.nan)
        table = np.array([own.ratios(rows.rho, rows.scv) for own in by_k.values()])
        is_between = are_within(rows.k, min(by_k), max(by_k)) & self.spans_k & ~np.isnan(table).any(axis=0)
        for k in np.unique(rows.k[is_between]):
            own = is_between & (rows.k == k)
            ratios[own] = monotone_cubic(np.log(list(by_k)), table[:, own], np.log(k))
        for k, column in zip(by_k, table, strict=True):
            ratios = np.where(rows.k == k, column, ratios)
        return np.where(rows.is_poisson, ratios * mg1_in_services(rows.rho, rows.scv), np.nan)

    def fits(self) -> list[Fit]:
        formula = "r1 * (a + b * log(scv)" + " + c * log(scv)**2" * (len(self.curves[0].coefficients) > 2) + ")"
        subjects = ({"k": curve.k, "rho": curve.rho, "service": self.family, **curve.subject} for curve in self.curves)
        return [Fit.of(curve, formula, "abc", subject) for curve, subject in zip(self.curves, subjects, strict=True)]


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
        if "slowdown" in system.extras:
            if system.size != 2 or system.local:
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

    def table_means(self, rows: Variables) -> Array:
        return np.where(rows.is_poisson & (rows.k == 2), 1.5 * mg1_in_services(rows.rho, rows.scv), np.nan)
