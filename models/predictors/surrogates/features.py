"""What the surrogate's networks see.

A saved network reads as many leading columns as it was trained on, so new features go at the end, and none is ever
changed. A small number added under a logarithm, as in log(0.05 + x), is where that feature stops telling values
apart: like a clip, it keeps the range finite.
"""

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...queueing.tails import gumbel, tabulate
from ...systems.loads import beta_for
from .anchors import OCTAVES, TINY, Anchors
from .histories import Histories, Maxima, Resolution

# The delays' growth is measured to these many octaves from K.
GROWTH_OCTAVES = (-3, 1.5, 4)
# Multiples of the mean service time, at which the gaps' law is described.
GAP_SCALES = np.array([0.1, 0.5, 1, 2, 4])


class Features:
    """At the fan-outs ``ks``: ratios among the anchors, then what following the arrivals' histories adds."""

    resolutions: tuple[Resolution, ...] = (Resolution(12, 128, 40, 1e-4, 1.3, 5),)

    def __init__(self, anchors: Anchors, ks: Array) -> None:
        self.anchors, self.ks = anchors, ks
        self._histories = [Histories(anchors, resolution, self.common_wait) for resolution in self.resolutions]
        self._outcomes = [histories.outcome(ks) for histories in self._histories]

    def common_wait(self, x: Array) -> Array:
        """E[(wait − x)⁺], for a guess at what random arrivals add at every server alike."""
        added = max(self.anchors.real.mean - self.anchors.paced.mean, TINY)
        return added * np.exp(-x * max(self.anchors.real.wait_probability, 1e-6) / added)

    def for_mean(self) -> Array:
        """One row for each K ≥ 2."""
        return self._for_mean

    @cached_property
    def _for_mean(self) -> Array:
        return np.array(self.anchor_columns() + self._history_columns() + self._gap_columns()).T

    def for_quantiles(self, levels: Array) -> Array:
        """One row for each K ≥ 2 and level, the levels varying fastest."""
        log_ks, hazards, room = np.log(self.ks)[:, None], np.log(-np.log(levels)), self.anchors.room(self.ks, levels)
        columns = [room / log_ks, np.log(0.003 + room)]
        for outcome in self._outcomes:
            dependent, independent = np.log(np.maximum([outcome.hazards, outcome.independent_hazards], 1e-30))
            found = [np.interp(-hazards, -own, other - own) for own, other in zip(dependent, independent, strict=True)]
            share = np.clip(found / log_ks, 0, 1)
            columns += [share, np.log(0.01 + share), np.minimum(share * log_ks / (room + 0.003), 1.5)]
        by_level = np.array(self.level_columns(np.repeat(self.ks, len(levels)), np.tile(levels, len(self.ks)))).T
        by_k, split = np.repeat(self._for_mean, len(levels), axis=0), 6 * len(self.resolutions) + len(GAP_SCALES) + 2
        return np.hstack([by_level, by_k[:, :-split], np.reshape(columns, (len(columns), -1)).T, by_k[:, -split:]])

    def anchor_columns(self) -> list[Array]:
        anchors, ks = self.anchors, self.ks
        logs, octave = np.log(anchors.delays(ks)), np.log2(ks)
        independent, paced, alone = logs
        # How each delay grows around this K says which part of the tail the slowest task comes from.
        growth = [
            np.interp(octave + shift, OCTAVES, table) - here
            for table, here in zip(anchors.octave_delays, logs, strict=True)
            for shift in GROWTH_OCTAVES
        ]
        return [
            octave,
            1 / ks,
            np.log1p(np.maximum(independent - paced, 0)),
            np.log(0.003 + anchors.span(ks)),
            np.log1p(np.maximum(independent - alone, 0)),
            np.log1p(np.maximum(paced - alone, 0)),
            np.log(0.05 + np.exp(alone)),
            np.log(0.05 + np.exp(independent) / anchors.real.mean),
            np.sqrt(max(anchors.real.mean - anchors.paced.mean, 0) / np.exp(independent)),
            *growth,
            *np.outer(self._of_the_system(), np.ones(len(ks))),
        ]

    def _of_the_system(self) -> list[float]:
        anchors = self.anchors
        rho, scv, arrival_scv = 1 / anchors.arrival.mean, anchors.service.scv, anchors.arrival.scv
        beta, wait = beta_for(arrival_scv, scv), anchors.real.mean_wait + TINY
        kingman, paced_share = rho * (scv + arrival_scv) / (2 * (1 - rho)), anchors.paced.mean_wait / wait
        load = [rho, np.log1p(-rho), np.log1p(wait), np.log(0.05 + wait / kingman), np.log(0.01 + wait)]
        split = [beta, np.sqrt(1 - beta), paced_share, np.sqrt(paced_share)]
        queues = [anchors.real.wait_probability, anchors.paced.wait_probability]
        return [*load, *split, *queues, *anchors.service_shape, *anchors.arrival_shape]

    def level_columns(self, ks: Array, levels: Array) -> list[Array]:
        """For each pair of one of ``ks`` and one of ``levels``."""
        anchors, real = self.anchors, self.anchors.tails[0]
        paced_delay = np.repeat(anchors.delays(self.ks)[1], len(ks) // len(self.ks))
        upper, paced, alone = (tail.quantile_of_max(levels, ks) + TINY for tail in anchors.tails)
        single, halfway = real.quantile_of_max(levels), real.quantile_of_max(levels, np.sqrt(ks))
        # Guesses that add the servers' common wait to their own, each in a different way.
        guesses = np.array([paced + anchors.real.mean - anchors.paced.mean, single + paced_delay, alone])
        ratios = [time / upper for time in (paced, alone, single, halfway)]
        return [gumbel(levels), *ratios, *anchors.exponent_of(guesses, ks, levels)]

    def _history_columns(self) -> list[Array]:
        """Six for each resolution."""
        columns = []
        for histories, outcome in zip(self._histories, self._outcomes, strict=True):
            coarseness = np.log(histories.step / np.sqrt(0.01 + self.anchors.service.scv))
            mismatch = np.log(np.clip(outcome.independent_delays / self.anchors.delays(self.ks)[0], 0.1, 10))
            columns += [np.full(len(self.ks), coarseness), mismatch, *self._guesses(outcome)]
            columns += self._guesses(histories.outcome(self.ks, stage=0))
        return columns

    def _guesses(self, outcome: Maxima) -> list[Array]:
        """Guesses at w: from the delay that dependence saves, and from the share of it."""
        independent, span = self.anchors.delays(self.ks)[0], self.anchors.span(self.ks) + 1e-4
        dependent, apart = np.maximum([outcome.delays, outcome.independent_delays], TINY)
        saved = np.maximum(1 - (apart - dependent) / independent, 0.02)
        return list(np.clip(-np.log([saved, dependent / apart]) / span, 0, 2))

    def _gap_columns(self) -> list[Array]:
        """How much of some lengths of service a random gap leaves undone."""
        gaps, slowest = tabulate(self.anchors.arrival), 1 + self.anchors.delays(self.ks)[2]
        lengths = np.array([*np.outer(GAP_SCALES, np.ones(len(self.ks))), slowest / 2, slowest])
        return list(np.sqrt(np.maximum(1 - (gaps.mean - gaps.excess(lengths)) / lengths, 0)))
