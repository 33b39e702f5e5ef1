"""The predictors for one network."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import NotCoveredError
from ...distributions.families import Deterministic, Distribution, Exponential, TwoMoment, with_scv
from ...distributions.shapes import same_shape
from ...measurements.system_files import read_system
from ...queueing import limits
from ...queueing.decomposition import decompose
from ...queueing.interpolation import monotone_cubic
from ...queueing.tails import gumbel
from ...systems.kinds import System, as_network
from ...systems.mappings import MappingParser
from ...systems.networks import Network
from ..domains import range_warnings, require_poisson, require_range, within
from ..fits import Fit
from ..fitted import HeavyTable, LightTable, Regression
from ..graph_match import matching_network
from ..predictions import Answer, Levels
from ..protocol import Predictor

# Where a network's predictors are trained and their errors measured.
DOMAIN = {"rho": (0.0, 0.95), "arrival_scv": (0.0, 4.0), "scv": (0.0, 16.0)}
# The paper's three services for its recipe, which stand for β = 1, 1/2 and (nearly) 0. The last has p₁ = 0.005.
RECIPE_LAWS = {
    "deterministic": Deterministic(1),
    "exponential": Exponential(1),
    "h2_99.5": TwoMoment(1, 2 / (0.01 * 1.99) - 1),
}
# Varma and Makowski's A, B and C for their seven stations, as published.
PUBLISHED_ABC = (6.84, -4.38, -1.2)
HEAVY_LIMIT = "(A + B * beta + C * beta**2) * (scv + arrival_scv) / 2"


@dataclass
class NetworkPredictor(Predictor):
    """Tables hold times in units of the bottleneck's mean service: the mean, then a quantile for each level."""

    origin = "calibrated"
    tier = 3
    handles = ("slowdown",)

    network: dict[str, Any]
    levels: list[float]
    light: LightTable

    @cached_property
    def reference(self) -> Network:
        return as_network(MappingParser(self.network).read())

    def covered_levels(self) -> tuple[float, float]:
        return self.levels[0], self.levels[-1]

    def light_times(self, network: Network) -> Array:
        return self._at_scv(self.light.times, network.scv)

    def _at_scv(self, table: Array, scv: float) -> Array:
        return np.exp(monotone_cubic(np.sqrt(self.light.scv), np.log(table), np.sqrt(scv)))

    def service_warnings(self, network: Network, highest_scv: float | None = None) -> tuple[str, ...]:
        """Whether the stations' law is one that the tables were made for."""
        own, known = self.reference.bottleneck_service, self.light.scv
        if len(known) > 1 and not within(network.scv, 0, highest_scv or known[-1]):
            return range_warnings(self.name, {"scv": (network.scv, 0, highest_scv or known[-1])})
        return self.shape_warnings(
            "service", network.bottleneck_service, with_scv(own, network.scv) if len(known) > 1 else own
        )

    def shape_warnings(self, side: str, law: Distribution, expected: Distribution) -> tuple[str, ...]:
        if same_shape(law, expected):
            return ()
        return (
            f"{self.name} was calibrated for {expected.family} {side} times, so for this shape it is an extrapolation.",
        )

    def _spread(self, network: Network) -> float | None:
        ranges = [name for name in DOMAIN if name != "scv" or len(self.light.scv) > 1]
        measured = all(within(getattr(network, name), *DOMAIN[name]) for name in ranges)
        return 1.0 if measured and same_shape(network.arrival, self.arrival_like(network)) else None

    def arrival_like(self, network: Network) -> Distribution:
        """The calibrated arrivals that have the network's SCV."""
        return with_scv(self.reference.arrival, network.arrival_scv)

    def at_levels(self, row: Array, levels: Levels) -> Array:
        """A row's quantile columns, interpolated to the levels."""
        for level in levels:
            require_range("quantile levels", level, self.levels[0], self.levels[-1])
        return monotone_cubic(gumbel(np.array(self.levels)), row[1:], gumbel(np.array(levels))) * np.ones(len(levels))

    def from_row(self, row: Array, network: Network, levels: Levels, warnings: tuple[str, ...]) -> Answer:
        times = np.r_[row[0], np.maximum.accumulate(row[1:])] * network.bottleneck_service.mean
        quantiles = dict(zip(levels, self.at_levels(times, levels), strict=True)) if levels else {}
        return Answer(times[0], quantiles, warnings, spread=self._spread(network))


@dataclass
class NetworkAbc(NetworkPredictor):
    """``fit`` has A, B and C of the heavy-traffic limit (A + Bβ + Cβ²)(scv + arrival_scv)/2."""

    name = "network_abc"
    summary = "Varma and Makowski's network interpolation of order zero, with A, B and C by regression"
    formula = f"t0 + {HEAVY_LIMIT} * rho / (1 - rho)"

    fit: Regression

    def answer(self, system: System, levels: Levels) -> Answer:
        network = matching_network(self.reference, system)
        heavy = np.polyval(self.fit.coefficients[::-1], network.beta) * (network.scv + network.arrival_scv) / 2
        mean = limits.interpolate(network.rho, self.light_times(network)[0], float(heavy), self._derivative(network))
        return Answer(
            mean * network.bottleneck_service.mean,
            warnings=self.service_warnings(network),
            spread=self._spread(network),
        )

    def _derivative(self, network: Network) -> float | None:
        return None

    def fits(self) -> list[Fit]:
        return [Fit.of(self.fit, self.formula, "ABC", {"service": f"{len(self.network['stations'])} equal stations"})]


class NetworkAbcFirstOrder(NetworkAbc):
    name = "network_abc_first_order"
    summary = "Varma and Makowski's network interpolation of order one, for Poisson arrivals"
    formula = f"t0 + t0_derivative * rho + {HEAVY_LIMIT} * rho**2 / (1 - rho)"

    def _derivative(self, network: Network) -> float:
        require_poisson(network)
        return float(self._at_scv(self.light.derivative, network.scv))


class NetworkAbcRecipe(NetworkAbc):
    name = "network_abc_recipe"
    summary = "Varma and Makowski's network interpolation of order zero, with A, B and C from light-traffic derivatives"


def recipe(derivatives: ArrayLike, errors: ArrayLike) -> tuple[Array, Array]:
    """A, B and C with their covariance, from the light-traffic derivatives for the two random ``RECIPE_LAWS``.

    The paper's conjecture is that under Poisson arrivals the heavy-traffic limit equals that derivative.
    """
    scales = [2 / (1 + law.scv) for law in RECIPE_LAWS.values() if law.scv]
    to_coefficients = np.linalg.inv(np.vander([1, 0.5, 0], increasing=True))
    noise = to_coefficients * np.r_[0, np.multiply(errors, scales)]
    return to_coefficients @ np.r_[1, np.multiply(derivatives, scales)], noise @ noise.T


def brownian_scale(network: Network) -> float:
    """Kingman's wait, in the bottleneck's mean services, with the largest SCV: the unit of Brownian tables."""
    return network.rho * (network.arrival_scv + max(law.scv for law in network.services)) / (2 * (1 - network.rho))


def load_coordinate(rho: Any) -> Any:
    return -np.log1p(-rho)


@dataclass
class NetworkBrownian(NetworkPredictor):
    """``heavy`` tabulates the longest path's workload over ``brownian_scale``."""

    name = "network_brownian"
    summary = "Nguyen's reflected Brownian motion, solved numerically, plus the service on the longest path"
    gives_quantiles = True

    heavy: HeavyTable

    def answer(self, system: System, levels: Levels) -> Answer:
        network = matching_network(self.reference, system)
        service = network.longest_path([law.mean for law in network.services]) / network.bottleneck_service.mean
        return self.from_row(service + self.workload(network), network, levels, self._load_warnings(network))

    def workload(self, network: Network) -> Array:
        table = self.heavy.times
        if self.heavy.beta is not None:
            # The constant moves like sqrt(1 − β) near β = 1.
            row = monotone_cubic(-np.sqrt(1 - self.heavy.beta), table, -np.sqrt(1 - network.beta))
        else:
            at_load = monotone_cubic(load_coordinate(self.heavy.rho), table, load_coordinate(network.rho))
            row = monotone_cubic(np.sqrt(self.heavy.arrival_scv), at_load, np.sqrt(network.arrival_scv))
        return row * brownian_scale(network)

    def _load_warnings(self, network: Network) -> tuple[str, ...]:
        if self.heavy.beta is not None:
            return ()
        ranges = {
            "rho": (network.rho, 0, self.heavy.rho[-1]),
            "arrival_scv": (network.arrival_scv, 0, self.heavy.arrival_scv[-1]),
        }
        return range_warnings(self.name, ranges)


@functools.cache
def papers_network() -> Network:
    return as_network(read_system("example:seven_station"))


class NetworkAbcPublished(Predictor):
    name = "network_abc_published"
    summary = "Varma and Makowski's interpolation of order zero for their seven stations, with their printed A, B and C"
    origin = "published"

    def answer(self, system: System, levels: Levels) -> Answer:
        try:
            network = matching_network(papers_network(), system)
        except NotCoveredError:
            raise NotCoveredError("it is for the paper's own network of seven equal stations") from None
        heavy = np.polyval(PUBLISHED_ABC[::-1], network.beta) * (network.scv + network.arrival_scv) / 2
        # The graph is series-parallel, for which the decomposition is exact with no queues.
        light = decompose(network).unqueued.mean
        return Answer(limits.interpolate(network.rho, light, heavy * network.bottleneck_service.mean))
