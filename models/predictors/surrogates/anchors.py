"""What can be computed exactly about a parallel system, and the surrogate's coordinates built from it.

The surrogate never sees a raw response time. For the mean it learns where the synchronisation delay lies
between that of independent queues and that of queues fed at constant intervals. For a quantile it learns
the effective number of independent servers, K^w.
"""

from functools import lru_cache

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...distributions.families import Deterministic, Distribution, with_mean
from ...queueing.single_queue import lumpiness, solve_server
from ...queueing.tails import tabulate
from ...systems.fork_join import ForkJoin

TINY = 1e-9
# Constant arrivals bound the mean from below, but not each quantile, so the room is this many times theirs.
ROOM_FACTOR = 3
# The span takes in this share of the wait that random arrivals add, so that it stays open where the delays agree.
SHARED_WAIT_SHARE = 0.2
# The delays are tabulated at K = 2 to these powers. A law's shape is told by K = 2, 8, 64 and 1,024.
OCTAVES, _SHAPE_ROWS = np.arange(1, 15.0), [0, 2, 5, 9]
# How low a law reaches is told by the least of this many draws.
LEAST_OF = 8
# The multiples of the mean gap past which the gaps' excess is taken.
GAP_PROBES = np.array([0.2, 0.6, 1, 2, 5])


class Anchors:
    """The solved queues of one arrival and service law, with a mean service time of 1."""

    def __init__(self, arrival: Distribution, service: Distribution) -> None:
        # They are solved in the system's own unit, as the engine and the bounds ask for them.
        self.real = solve_server(arrival, service).scaled(1 / service.mean)
        self.paced = solve_server(Deterministic(arrival.mean), service).scaled(1 / service.mean)
        arrival, service = with_mean(arrival, arrival.mean / service.mean), with_mean(service, 1.0)
        self.arrival, self.service = arrival, service
        self.tails = (self.real.response, self.paced.response, tabulate(service))
        self.warnings = self.real.warnings or self.paced.warnings
        self._delays: dict[float, Array] = {}

    def delays(self, ks: Array) -> Array:
        """E[max of K] − mean, for independent queues, for paced queues, and for the services alone."""
        wanted = ks.tolist()
        if new := [k for k in wanted if k not in self._delays]:
            delays = np.maximum([tail.mean_of_max(new) - tail.mean for tail in self.tails], TINY)
            self._delays.update(zip(new, delays.T, strict=True))
        return np.array([self._delays[k] for k in wanted]).T

    def bounds(self, ks: Array) -> tuple[Array, Array]:
        independent, paced, _ = self.delays(ks)
        upper = self.real.mean + independent
        return np.minimum(np.maximum(self.paced.mean + paced, self.real.mean), upper), upper

    def span(self, ks: Array) -> Array:
        """The change in log delay from w = 0 to w = 1. It vanishes in light traffic and for constant arrivals."""
        independent, paced, _ = self.delays(ks)
        added = max(self.real.mean - self.paced.mean, 0)
        return np.log(np.maximum(independent / paced, 1)) + SHARED_WAIT_SHARE * added / independent

    def mean_at(self, ks: Array, w: Array) -> Array:
        return self.real.mean + self.delays(ks)[0] * np.exp(-w * self.span(ks))

    def quantile_at(self, coordinate: Array) -> Array:
        """The single queue's quantile at a Gumbel coordinate: gumbel(level) + w · log K."""
        return self.tails[0].quantile_of_max(np.exp(-1.0), np.exp(coordinate))

    def room(self, ks: Array, levels: Array) -> Array:
        """By K and level, the most that dependence can take off the upper bound's Gumbel coordinate.

        That is at most log K, and about what constant arrivals would take off. Far into a heavy tail, and in
        light traffic, the arrivals do not matter and it vanishes, so the answer meets the upper bound.
        """
        ks, log_ks = ks[:, None], np.log(ks)[:, None]
        # Just past any atom: a quantile on one hides the dependence, which the levels next to it still feel.
        times = np.array([tail.quantile_of_max(levels, ks) for tail in self.tails[:2]]) * (1 + 1e-6)
        real, paced = (-np.log1p(-np.clip(tail.at(times), 1e-15, 1 - 1e-15)) for tail in self.tails[:2])
        # For lumpy laws the two tails can cross, so they are compared at both their quantiles, and either way.
        difference = np.abs(np.log(real / paced)).max(axis=0)
        return log_ks * np.tanh(ROOM_FACTOR * difference / log_ks + 1e-6)

    def light_traffic_bounds(self, k: int, levels: Array) -> tuple[Array, Array]:
        """Bounds on the quantiles that close in light traffic.

        A job takes just its longest service, unless it comes before the previous job has left. The upper
        bound on that job's response time also bounds the chance of this.
        """
        response, _, alone = self.tails
        ended = np.exp(k * response.log_cdf)
        raised = levels + float((ended[1:] - ended[:-1]) @ self._arrived)
        lower, upper = alone.quantile_of_max([levels, np.minimum(raised, 1 - 1e-12)], k)
        return lower, np.where(raised < 1, upper, np.inf)

    @cached_property
    def _arrived(self) -> Array:
        """The chance that the next job has come, by each time of the single queue's grid."""
        return 1 - tabulate(self.arrival).at(self.tails[0].x[1:])

    @cached_property
    def lumpiness(self) -> float:
        return lumpiness(self.arrival, [self.service])

    def exponent_of(self, times: Array, ks: Array, levels: Array) -> Array:
        """The w in [0, 1] at which the ``levels`` quantile of K^w independent queues is ``times``."""
        log_cdf = np.log1p(-np.clip(self.tails[0].at(times), 1e-15, 1 - 1e-15))
        return np.clip(np.log(np.log(levels) / log_cdf) / np.log(ks), 0, 1)

    @cached_property
    def octave_delays(self) -> Array:
        """The logs of ``delays`` at K = 2 to the powers ``OCTAVES``."""
        return np.log(self.delays(2**OCTAVES))

    @cached_property
    def service_shape(self) -> Array:
        """The service law's spread, how its maximum grows with K, and how low its minimum reaches."""
        tail, deviation = self.tails[2], np.sqrt(self.service.scv)
        growth = self.octave_delays[2, _SHAPE_ROWS] - np.log(deviation)
        low = (tail.mean - tail.survival**LEAST_OF @ tail.weights) / deviation
        return np.r_[np.log(0.02 + self.service.scv) / 2, growth, low]

    @cached_property
    def arrival_shape(self) -> Array:
        """The arrival law's spread, and its mean excess over several multiples of its mean."""
        mean = self.arrival.mean
        return np.r_[np.log1p(self.arrival.scv) / 2, self.arrival.excess(mean * GAP_PROBES) / mean]


def anchors_of(system: ForkJoin) -> Anchors:
    return _anchors(system.arrival, system.service)


@lru_cache(maxsize=32)
def _anchors(arrival: Distribution, service: Distribution) -> Anchors:
    return Anchors(arrival, service)
