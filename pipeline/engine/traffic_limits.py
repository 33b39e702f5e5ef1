"""The two ends of the load for any network, which take simulating."""

import dataclasses

import numpy as np

from ...models.common import checks
from ...models.predictors.graph_match import has_identical_stations
from ...models.predictors.papers.network_constants import RECIPE_LAWS, recipe
from ...models.queueing import limits
from ...models.queueing.brownian import BrownianModel
from ...models.queueing.limits import TrafficLimits
from ...models.systems.fork_join import ForkJoin
from ...models.systems.kinds import System, as_network, simplest_form
from ...models.systems.networks import Network
from .brownian import solve_brownian
from .light_traffic import light_traffic

LIGHT_TASKS = 5e7
# The limit is taken at this load, where only the busiest stations count.
HEAVY_LOAD = 0.999


def traffic_limits(system: System, seed: int = 1) -> TrafficLimits:
    """The light- and heavy-traffic limits of a network too, with the Brownian limit beside the conjectured one.

    Args:
        system: A ``Network`` or a ``ForkJoin``, with no local traffic and no option but ``slowdown``.
        seed: The same seed gives the same result. What is simulated is good to about 1%.

    Returns:
        The ``TrafficLimits``. Stations that differ have no conjecture, so ``heavy`` is then ``None``.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import traffic_limits
        >>> found = traffic_limits(ForkJoin.from_moments(k=2, rho=0.5))
        >>> round(found.heavy, 1), round(found.brownian, 1)
        (1.4, 1.4)
    """
    BrownianModel.of(system)
    network, seed = as_network(system), checks.whole("seed", seed, 0, 2**64)
    brownian = (1 - HEAVY_LOAD) * solve_brownian(network.at_load(HEAVY_LOAD), seed, relaxations=100_000).mean
    if isinstance(parallel := simplest_form(system), ForkJoin) and not parallel.extras:
        return dataclasses.replace(limits.traffic_limits(parallel), brownian=brownian)
    light = light_traffic(network, LIGHT_TASKS, seed, ())
    derivative = light.derivative / network.bottleneck_service.mean if network.arrival.is_exponential else None
    heavy = _conjecture(network, seed) if has_identical_stations(network) else None
    return TrafficLimits(float(light.mean), derivative, heavy, brownian)


def _conjecture(network: Network, seed: int) -> float:
    networks = [network.with_service(law) for law in RECIPE_LAWS.values() if law.scv]
    lights = [light_traffic(each, LIGHT_TASKS, seed, ()) for each in networks]
    coefficients, _ = recipe([each.derivative for each in lights], [each.derivative_stderr for each in lights])
    constant = np.polynomial.polynomial.polyval(network.beta, coefficients)
    return float(network.bottleneck_service.mean * constant * (network.scv + network.arrival_scv) / 2)
