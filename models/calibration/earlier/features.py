"""What a surrogate saved in format 1 or 2 sees besides: a third queue, short bursts, and three kinds of history."""

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...distributions.families import Deterministic
from ...predictors.surrogates.anchors import TINY
from ...predictors.surrogates.features import Features
from ...predictors.surrogates.histories import Resolution
from ...queueing.single_queue import SingleQueue, solve_server
from ...queueing.tails import tabulate
from .bursts import Bursts


class EarlierFeatures(Features):
    # For few, some and many servers.
    resolutions = (
        Resolution(14, 112, 36, 1e-3, 1.1, 2),
        Resolution(20, 144, 44, 1e-5, 1.6, 4),
        Resolution(10, 128, 48, 1e-4, 1.2, 7),
    )

    @cached_property
    def shared(self) -> SingleQueue:
        """The queue that constant services would have."""
        return solve_server(self.anchors.arrival, Deterministic(1.0))

    def common_wait(self, x: Array) -> Array:
        scale = max(self.anchors.real.mean - self.anchors.paced.mean, TINY) / max(self.shared.mean_wait, TINY)
        return self.shared.response.excess(1 + x / scale) * scale

    def anchor_columns(self) -> list[Array]:
        own, ones = super().anchor_columns(), np.ones(len(self.ks))
        ratio = self.shared.mean_wait / self.anchors.delays(self.ks)[1]
        share, chance = self.shared.mean_wait / (self.anchors.real.mean_wait + TINY), self.shared.wait_probability
        by_k = [*own[:9], np.sqrt(ratio / (1 + ratio)), *own[9:18], *self._burst_columns()]
        return [*by_k, *own[18:27], share * ones, *own[27:29], chance * ones, *own[29:]]

    def _burst_columns(self) -> list[Array]:
        anchors, bursts = self.anchors, Bursts(tabulate(self.anchors.arrival), self.anchors.tails[2])
        independent, paced, alone = anchors.delays(self.ks)
        work, (shared_pair, independent_pair) = bursts.growth(self.ks), bursts.pair_delays(self.ks)
        # Everything that waiting adds to the upper bound, and the part of it that arrivals' randomness adds.
        waiting = np.maximum(anchors.real.mean_wait + independent - alone, 0) + 1e-4
        random_part = np.maximum(anchors.real.mean + independent - anchors.paced.mean - paced, 0) + 1e-4
        return [
            *np.log(work / anchors.arrival.mean),
            *np.log(0.03 + np.minimum(bursts.overflow(work) / waiting, 30)),
            (shared_pair + 1e-5) / (np.maximum(independent_pair, shared_pair) + 1e-5),
            np.minimum(shared_pair / waiting, 1),
            np.minimum(independent_pair / waiting, 1),
            np.clip((independent_pair - shared_pair) / random_part, 0, 1.5),
        ]

    def level_columns(self, ks: Array, levels: Array) -> list[Array]:
        anchors, own = self.anchors, super().level_columns(ks, levels)
        paced_delay = np.repeat(anchors.delays(self.ks)[1], len(ks) // len(self.ks))
        upper, paced = (tail.quantile_of_max(levels, ks) + TINY for tail in anchors.tails[:2])
        wait = self.shared.response.quantile_of_max(levels) - 1
        guesses = np.array([wait + anchors.paced.mean + paced_delay, paced + wait])
        return [*own[:5], wait / upper, *own[5:7], *anchors.exponent_of(guesses, ks, levels), own[7]]
