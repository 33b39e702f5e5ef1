"""What the surrogate's networks see. A saved network reads as many leading columns as it was trained on, so new
features go at the end, and none is ever changed. Clips and offsets keep a feature's range finite.
"""

from functools import cached_property

import numpy as np

from ...common.arrays import Array
from ...queueing.tails import tabulate
from .anchors import TINY, Anchors
from .histories import FEW_SERVERS, MANY_SERVERS, SOME_SERVERS, Histories, Outcome

# Multiples of the mean service time, at which the gaps' law is described.
GAP_SCALES = np.array([0.1, 0.5, 1, 2, 4])


class Features:
    """The anchors' own features at the fan-outs ``ks``, then those from following the arrivals' histories."""

    def __init__(self, anchors: Anchors, ks: Array) -> None:
        self.anchors, self.ks = anchors, ks
        self._histories = [Histories(anchors, resolution) for resolution in (FEW_SERVERS, SOME_SERVERS, MANY_SERVERS)]
        self._outcomes = [histories.outcome(ks) for histories in self._histories]

    def for_mean(self) -> Array:
        """One row for each K ≥ 2."""
        return np.c_[self.anchors.mean_features(self.ks), self._added_for_mean]

    def for_quantiles(self, levels: Array) -> Array:
        """One row for each K ≥ 2 and level, the levels varying fastest."""
        anchors, ks = self.anchors, self.ks
        log_ks, hazards, room = np.log(ks)[:, None], np.log(-np.log(levels)), anchors.room(ks, levels)
        columns = [room / log_ks, np.log(0.003 + room)]
        for outcome in self._outcomes:
            dependent, independent = np.log(np.maximum([outcome.hazards, outcome.independent_hazards], 1e-30))
            found = [np.interp(-hazards, -own, other - own) for own, other in zip(dependent, independent, strict=True)]
            share = np.clip(found / log_ks, 0, 1)
            columns += [share, np.log(0.01 + share), np.minimum(share * log_ks / (room + 0.003), 1.5)]
        added = np.repeat(self._added_for_mean, len(levels), axis=0)
        return np.c_[anchors.quantile_features(ks, levels), np.stack(columns, axis=2).reshape(len(added), -1), added]

    @cached_property
    def _added_for_mean(self) -> Array:
        columns = []
        for histories, outcome in zip(self._histories, self._outcomes, strict=True):
            coarseness = np.log(histories.step / np.sqrt(0.01 + self.anchors.service.scv))
            mismatch = np.log(np.clip(outcome.independent_delays / self.anchors.delays(self.ks)[0], 0.1, 10))
            columns += [np.full(len(self.ks), coarseness), mismatch, *self._guesses(outcome)]
            columns += self._guesses(histories.outcome(self.ks, stage=0))
        return np.transpose([*columns, *self._gap_columns()])

    def _guesses(self, outcome: Outcome) -> list[Array]:
        """Guesses at w: from the delay that dependence saves, and from the share of it."""
        independent, span = self.anchors.delays(self.ks)[0], self.anchors.span(self.ks) + 1e-4
        dependent, apart = np.maximum([outcome.delays, outcome.independent_delays], TINY)
        saved = np.maximum(1 - (apart - dependent) / independent, 0.02)
        return [np.clip(-np.log(each) / span, 0, 2) for each in (saved, dependent / apart)]

    def _gap_columns(self) -> list[Array]:
        """How much of some lengths of service a random gap leaves undone."""
        anchors, ks = self.anchors, self.ks
        gaps, slowest = tabulate(anchors.arrival), 1 + anchors.delays(ks)[2]
        lengths = [*np.outer(GAP_SCALES, np.ones(len(ks))), slowest / 2, slowest]
        return [np.sqrt(np.maximum(1 - (gaps.mean - gaps.excess(length)) / length, 0)) for length in lengths]
