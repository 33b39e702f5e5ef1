"""The predictors that are calibrated for one network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..distributions import Distribution, same_shape, with_scv
from ..networks import Network, System, as_network
from ..parsing import parse_system
from ..queueing import limits
from ..queueing.interpolation import monotone_cubic
from ..shapes import Array
from .anchors import gumbel
from .fits import Fit
from .graph_match import matching_network
from .protocol import Answer, Levels, Predictor, range_warnings, require_poisson, require_range, within
from .regressors import Arrays

# Where a network's predictors are trained and their errors measured.
DOMAIN = {"rho": (0.0, 0.95), "arrival_scv": (0.0, 4.0), "scv": (0.0, 16.0)}


@dataclass
class NetworkPredictor(Predictor):
    """Tables hold times in units of the bottleneck's mean service: the mean, then a quantile for each level.

    ``light`` is the light-traffic table by ``scv``; it has one row unless the service SCV can vary.
    """

    origin = "calibrated"
    tier = 3
    handles = ("slowdown",)

    network: dict[str, Any]
    levels: list[float]
    light: Arrays

    @cached_property
    def _reference(self) -> Network:
        return as_network(parse_system(self.network))

    def covered_levels(self) -> tuple[float, float]:
        return self.levels[0], self.levels[-1]

    def _light_row(self, column: str, network: Network) -> Array:
        return np.exp(monotone_cubic(np.sqrt(self.light["scv"]), np.log(self.light[column]), np.sqrt(network.scv)))

    def _service_warnings(self, network: Network, highest_scv: float | None = None) -> tuple[str, ...]:
        """Whether the stations' law is one that the tables were made for."""
        own, known = self._reference._slowest, self.light["scv"]
        if len(known) > 1 and not within(network.scv, 0, highest_scv or known[-1]):
            return range_warnings(self.name, {"scv": (network.scv, 0, highest_scv or known[-1])})
        return self._shape_warnings("service", network._slowest, with_scv(own, network.scv) if len(known) > 1 else own)

    def _shape_warnings(self, side: str, law: Distribution, expected: Distribution) -> tuple[str, ...]:
        if same_shape(law, expected):
            return ()
        return (
            f"{self.name} was calibrated for {expected.family} {side} times, so for this shape it is an extrapolation.",
        )

    def _spread(self, network: Network) -> float | None:
        ranges = [name for name in DOMAIN if name != "scv" or len(self.light["scv"]) > 1]
        measured = all(within(getattr(network, name), *DOMAIN[name]) for name in ranges)
        return 1.0 if measured and same_shape(network.arrival, self._arrival_like(network)) else None

    def _arrival_like(self, network: Network) -> Distribution:
        """The calibrated arrivals that have the network's SCV."""
        return with_scv(self._reference.arrival, network.arrival_scv)

    def _at_levels(self, row: Array, levels: Levels) -> Array:
        """A row's quantile columns, interpolated to the levels."""
        for level in levels:
            require_range("quantile levels", level, self.levels[0], self.levels[-1])
        return monotone_cubic(gumbel(np.array(self.levels)), row[1:], gumbel(np.array(levels))) * np.ones(len(levels))

    def _from_row(self, row: Array, network: Network, levels: Levels, warnings: tuple[str, ...]) -> Answer:
        times = np.r_[row[0], np.maximum.accumulate(row[1:])] * network._slowest.mean
        quantiles = dict(zip(levels, self._at_levels(times, levels), strict=True)) if levels else {}
        return Answer(times[0], quantiles, warnings, spread=self._spread(network))


@dataclass
class NetworkAbc(NetworkPredictor):
    """``coefficients`` are A, B and C of the heavy-traffic limit (A + Bβ + Cβ²)(scv + arrival_scv)/2."""

    name = "network_abc"
    summary = "Varma and Makowski's network interpolation of order zero, with A, B and C by regression"
    # Student's t, for a quadratic through the twelve Brownian limits.
    errors_in_interval = 2.262

    coefficients: list[float]
    stderr: list[float]

    def answer(self, system: System, levels: Levels) -> Answer:
        network = matching_network(self._reference, system)
        heavy = np.polyval(self.coefficients[::-1], network.beta) * (network.scv + network.arrival_scv) / 2
        mean = limits.interpolate(
            network.rho, self._light_row("times", network)[0], float(heavy), self._derivative(network)
        )
        return Answer(
            mean * network._slowest.mean, warnings=self._service_warnings(network), spread=self._spread(network)
        )

    def _derivative(self, network: Network) -> float | None:
        return None

    def fits(self) -> list[Fit]:
        half_widths = [self.errors_in_interval * error for error in self.stderr]
        subject = {"service": f"{len(self.network['stations'])} equal stations"}
        return [Fit("ABC", self.coefficients, self.stderr, half_widths, [False] * 3, subject)]


class NetworkAbcFirstOrder(NetworkAbc):
    name = "network_abc_first_order"
    summary = "Varma and Makowski's network interpolation of order one, for Poisson arrivals"

    def _derivative(self, network: Network) -> float:
        require_poisson(network)
        return float(self._light_row("derivative", network))


class NetworkAbcRecipe(NetworkAbc):
    name = "network_abc_recipe"
    summary = "Varma and Makowski's network interpolation of order zero, with A, B and C from light-traffic derivatives"
    errors_in_interval = 1.96


def brownian_scale(network: Network) -> float:
    """Kingman's wait, in the bottleneck's mean services, with the largest SCV: the unit of Brownian tables."""
    return network.rho * (network.arrival_scv + max(law.scv for law in network._services)) / (2 * (1 - network.rho))


def load_coordinate(rho: Any) -> Any:
    return -np.log1p(-rho)


@dataclass
class NetworkBrownian(NetworkPredictor):
    """``heavy`` tabulates the longest path's workload over ``brownian_scale``.

    For identical stations that depends on ``beta`` alone; otherwise on ``rho`` and ``arrival_scv``.
    """

    name = "network_brownian"
    summary = "Nguyen's reflected Brownian motion, solved numerically, plus the service on the longest path"
    gives_quantiles = True

    heavy: Arrays

    def answer(self, system: System, levels: Levels) -> Answer:
        network = matching_network(self._reference, system)
        service = network._longest_path([law.mean for law in network._services]) / network._slowest.mean
        return self._from_row(service + self._workload(network), network, levels, self._load_warnings(network))

    def _workload(self, network: Network) -> Array:
        table = self.heavy["times"]
        if "beta" in self.heavy:
            # The constant moves like sqrt(1 − β) near β = 1.
            row = monotone_cubic(-np.sqrt(1 - self.heavy["beta"]), table, -np.sqrt(1 - network.beta))
        else:
            at_load = monotone_cubic(load_coordinate(self.heavy["rho"]), table, load_coordinate(network.rho))
            row = monotone_cubic(np.sqrt(self.heavy["arrival_scv"]), at_load, np.sqrt(network.arrival_scv))
        return row * brownian_scale(network)

    def _load_warnings(self, network: Network) -> tuple[str, ...]:
        tabulated = [name for name in ("rho", "arrival_scv") if name in self.heavy]
        return range_warnings(
            self.name, {name: (getattr(network, name), 0, self.heavy[name][-1]) for name in tabulated}
        )
