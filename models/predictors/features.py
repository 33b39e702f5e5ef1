"""What the surrogate's networks see. A saved network reads as many leading columns as it was trained on, so new
features go at the end, and none is ever changed.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..queueing.tails import tabulate
from ..shapes import Array
from .anchors import TINY, Anchors
from .histories import FINE, LONG, Histories

# Multiples of the mean service time, at which the gaps' law is described.
GAP_SCALES = np.array([0.1, 0.5, 1, 2, 4])


class Features:
    """The anchors' own features, then those from following the arrivals' histories."""

    def __init__(self, anchors: Anchors) -> None:
        self.anchors = anchors
        self._added: dict[bytes, Array] = {}

    @cached_property
    def _histories(self) -> list[Histories]:
        response, _, service = self.anchors.tails
        return [Histories(tabulate(self.anchors.arrival), service, response, grain) for grain in (LONG, FINE)]

    def for_mean(self, ks: Array) -> Array:
        """One row for each K ≥ 2."""
        return np.c_[self.anchors.mean_features(ks), self._added_for_mean(ks)]

    def for_quantiles(self, ks: Array, levels: Array) -> Array:
        """One row for each K ≥ 2 and level, the levels varying fastest."""
        anchors, (long, fine) = self.anchors, self._histories
        log_ks, hazards, room = np.log(ks)[:, None], np.log(-np.log(levels)), anchors.room(ks, levels)
        columns = [room / log_ks, np.log(0.003 + room)]
        for histories, stage in ((long, 0), (long, 1), (fine, 1)):
            dependent, independent = np.log(np.maximum(histories.hazards(ks, stage), 1e-30))
            found = [np.interp(-hazards, -own, other - own) for own, other in zip(dependent, independent, strict=True)]
            share = np.clip(found / log_ks, 0, 1)
            columns += [share, np.log(0.01 + share)]
        added = np.repeat(self._added_for_mean(ks), len(levels), axis=0)
        return np.c_[anchors.quantile_features(ks, levels), np.stack(columns, axis=2).reshape(len(added), -1), added]

    def _added_for_mean(self, ks: Array) -> Array:
        if ks.tobytes() not in self._added:
            columns = [column for histories in self._histories for column in self._history_columns(histories, ks)]
            self._added[ks.tobytes()] = np.transpose([*columns, *self._gap_columns(ks)])
        return self._added[ks.tobytes()]

    def _history_columns(self, histories: Histories, ks: Array) -> list[Array]:
        anchors = self.anchors
        independent, span = anchors.delays(ks)[0], anchors.span(ks) + 1e-4
        columns = [np.full(len(ks), np.log(histories.step / np.sqrt(0.01 + anchors.service.scv)))]
        for stage in (0, 1):
            dependent, apart = np.maximum(histories.delays(ks, stage), TINY)
            # Guesses at w: from the delay that dependence saves, and from the share of it.
            saved = np.maximum(1 - (apart - dependent) / independent, 0.02)
            columns += [np.clip(-np.log(each) / span, 0, 2) for each in (saved, dependent / apart)]
        return [*columns, np.log(np.clip(apart / independent, 0.1, 10))]

    def _gap_columns(self, ks: Array) -> list[Array]:
        """How much of some lengths of service a random gap leaves undone."""
        anchors = self.anchors
        gaps, slowest = tabulate(anchors.arrival), 1 + anchors.delays(ks)[2]
        lengths = [*np.outer(GAP_SCALES, np.ones(len(ks))), slowest / 2, slowest]
        return [np.sqrt(np.maximum(1 - (gaps.mean - gaps.excess(length)) / length, 0)) for length in lengths]


@lru_cache(maxsize=32)
def features_of(anchors: Anchors) -> Features:
    return Features(anchors)
