"""The surrogate for one network."""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...distributions.families import Distribution
from ...queueing.single_queue import solve_server
from ...queueing.tails import gumbel, maximum_of, tabulate
from ...systems.kinds import System
from ...systems.networks import Network
from ..domains import range_warnings
from ..fitted import Process, Range
from ..graph_match import matching_network
from ..papers.network_constants import NetworkBrownian, load_coordinate
from ..predictions import Answer, Band, Levels
from .corrections import Estimator, Guess, time_guesses
from .regressors import estimator_of

# The single queues of this many of the most congested laws stand for all the stations'.
SOLVED_LAWS = 4
# The relative error that the light-traffic table leaves in any quantile.
QUANTILE_FLOOR = 1e-3
# An error in the log of a time counts as one in the level's Gumbel coordinate, were the one this steep in the other.
USUAL_SLOPE = 0.25
# The share of its weight that the mean's correction keeps at constant service, where the anchor is exact.
WEIGHT_AT_CONSTANT = 0.01
# Below about this SCV a quantile has a kink where waiting begins. The processes round it off, by about this share of
# the time, and their deviations do not show it.
KINKED_SCV, KINK_ERROR = 0.05, 0.018


@dataclass(frozen=True)
class Anchor:
    """By column, the mean and then each level: a first guess, and the weight of the correction to its log."""

    times: Array
    weights: Array
    features: Array  # by column too

    @property
    def guesses(self) -> list[Guess]:
        return time_guesses(self.times, self.weights, self.features)


@dataclass
class NetworkSurrogate(NetworkBrownian):
    """One Gaussian process for the mean and one for each level, on the log ratio to ``anchor``."""

    name = "network_surrogate"
    summary = "A learnt correction to the network's light-traffic value plus its Brownian workload"
    tier = 1
    has_edge = True

    ranges: dict[str, Range] = field(default_factory=dict)
    processes: list[Process] = field(default_factory=list)

    @property
    def has_identical_stations(self) -> bool:
        return len(self.light.scv) > 1

    def brownian_anchor(self, network: Network) -> Anchor:
        """Every figure as its light-traffic value plus the Brownian workload."""
        rho, scv, arrival_scv = network.rho, network.scv, network.arrival_scv
        light, share = self.light_times(network), _true_share_of_kingman(network)
        times = light + self.workload(network) * share
        # The offsets keep the logs finite at zero, and the divisors bring each feature's range to about 1.
        shared = [rho, load_coordinate(rho) / 3, np.log(0.05 + share) / 3, light[0] / times[0]]
        for spread in (arrival_scv, scv) if len(self.light.scv) > 1 else (arrival_scv,):
            shared += [np.log(0.1 + spread) / 4, np.sqrt(max(spread - 1, 0) / (spread + 1))]
        weights = np.full(len(times), np.sqrt(rho * (1 - rho)))
        return Anchor(times, weights, np.tile(shared, (len(times), 1)))

    def anchor(self, network: Network) -> Anchor:
        brownian = self.brownian_anchor(network)
        times, weights, features = brownian.times, brownian.weights, brownian.features
        rho, scv, light = network.rho, network.scv, self.light_times(network)
        if self.has_identical_stations:
            # Constant stations wait as one queue. The correction grows from there as a root, too steeply to learn.
            weights[0] *= np.sqrt(WEIGHT_AT_CONSTANT**2 + scv / (1 + scv))
        # The Brownian quantiles are noisy far out, and know nothing of the kink where waiting begins. What
        # waiting adds to the slowest lone queue has neither fault, and carries a heavy tail too.
        added = _added_by_waiting(network, np.array(self.levels))
        times[1:] = (
            light[1:] + added[1:] + (times[0] - light[0] - added[0]).clip(0) * np.minimum(added[1:] / added[0], 1)
        )
        waiting = 1 - light / times
        weights[1:] = np.sqrt(0.01 * rho + waiting[1:])
        return Anchor(times, weights, np.c_[features, np.sqrt(waiting), np.log(times / times[0]) / 2])

    def answer(self, system: System, levels: Levels) -> Answer:
        network = matching_network(self.reference, system)
        logs, deviations = np.transpose(list(map(Guess.corrected, self.anchor(network).guesses, self._estimators)))
        row = np.maximum(np.exp(logs), self.light_times(network))
        ranges = {
            name: (getattr(network, name), low, high) for name, (low, high) in self.ranges.items() if name != "scv"
        }
        warnings = (
            range_warnings(self.name, ranges)
            + self.service_warnings(network, self.ranges["scv"][1])
            + self.shape_warnings("arrival", network.arrival, self.arrival_like(network))
        )
        answer = self.from_row(row, network, levels, warnings)
        return self.with_spread(answer, network, row, np.hypot(deviations, QUANTILE_FLOOR))

    def with_spread(self, answer: Answer, network: Network, row: Array, uncertainties: Array) -> Answer:
        """``row`` has every column's time, and ``uncertainties`` those of their logs."""
        levels = tuple(answer.quantiles)
        if answer.spread:
            answer = dataclasses.replace(answer, spread=float(uncertainties[0]))
        if not levels:
            return answer
        times = np.array(list(answer.quantiles.values()))
        band = self._band(row, times, self.at_levels(uncertainties, levels), levels)
        least_reach = KINK_ERROR / (1 + (network.scv / KINKED_SCV) ** 2) if self.has_identical_stations else 0.0
        return dataclasses.replace(answer, band=band, least_reach=least_reach)

    def _band(self, row: Array, times: Array, uncertainties: Array, levels: Levels) -> Band:
        """Laid on the scale of levels, so that it widens towards a jump between them."""
        if len(self.levels) < 2:
            return lambda margins: (times / (1 + margins * uncertainties), times * (1 + margins * uncertainties))
        nodes, logs = gumbel(np.array(self.levels)), np.log(np.maximum.accumulate(row[1:]))
        # Past its last level on either side, the curve goes on as it came.
        slopes, far = np.diff(logs) / np.diff(nodes), 10
        nodes = np.r_[nodes[0] - far, nodes, nodes[-1] + far]
        logs = np.r_[logs[0] - far * slopes[0], logs, logs[-1] + far * slopes[-1]]
        here = gumbel(np.array(levels))

        def band(margins: Array) -> tuple[Array, Array]:
            errors = margins * uncertainties
            # Where the curve is flat, as on an atom, the time itself may still be off.
            down, up = (
                np.hypot(
                    np.interp(here + side * errors / USUAL_SLOPE, nodes, logs) - np.interp(here, nodes, logs), errors
                )
                for side in (-1, 1)
            )
            return times / (1 + down), times * (1 + up)

        return band

    @cached_property
    def _estimators(self) -> list[Estimator]:
        return list(map(estimator_of, self.processes))


def _congested_laws(network: Network) -> dict[Distribution, float]:
    """The most congested service laws, with Kingman's wait for each."""

    def kingman(law: Distribution) -> float:
        return law.mean**2 * (network.arrival_scv + law.scv) / (2 * (network.arrival.mean - law.mean))

    laws = sorted(set(network.services), key=lambda law: (kingman(law), law.family))[-SOLVED_LAWS:]
    return {law: kingman(law) for law in laws}


def _true_share_of_kingman(network: Network) -> float:
    """The stations' exact waits as lone queues over Kingman's, which tends to 1 in heavy traffic."""
    waits = _congested_laws(network)
    total = sum(waits.values())
    return sum(solve_server(network.arrival, law).mean_wait for law in waits) / total if total else 0.0


def _added_by_waiting(network: Network, levels: Array) -> Array:
    """What waiting adds to the mean and quantiles of the slowest station, were they all independent lone queues."""
    laws, counts = _congested_laws(network), Counter(network.services)
    # Stations that vary little against the arrivals move together, and count as one.
    alike = {law: 1 + (counts[law] - 1) * law.scv / max(law.scv + network.arrival_scv, 1e-12) for law in laws}
    loaded = maximum_of([(solve_server(network.arrival, law).response, alike[law]) for law in laws])
    alone = maximum_of([(tabulate(law), alike[law]) for law in laws])
    added = np.r_[loaded.mean - alone.mean, loaded.quantile_of_max(levels) - alone.quantile_of_max(levels)]
    return np.maximum(added / network.bottleneck_service.mean, 1e-9)
