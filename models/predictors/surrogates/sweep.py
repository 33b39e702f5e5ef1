"""The surrogate of one sweep: a regressor over the numbers that its design varied."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.caching import cached_property
from ...queueing.event_decomposition import decompose_any
from ...queueing.interpolation import monotone_cubic
from ...queueing.tails import gumbel
from ...systems import parameters
from ...systems.clients import Clients
from ...systems.kinds import System
from ...systems.outcomes import SHARES, Outcome, throughput_of
from ..domains import require_range
from ..fitted import Learnt, Span, Tried
from ..predictions import MEAN, Answer, Levels
from ..protocol import Predictor
from ..swept import SWEPT_OPTIONS, Swept
from .corrections import Estimator, Guess, angle_of, blended, share_at, time_guesses
from .regressors import estimator_of

# No figure is claimed to be surer than this, before the margin that the validation runs set.
MEAN_FLOOR, QUANTILE_FLOOR = 5e-4, 1.5e-3
# The correction to the guess shrinks with the share of the time that is waiting, down to this part of its size.
LEAST_WEIGHT = 0.05
# No share's angle is surer than this.
ANGLE_FLOOR = 2e-3
# It is learnt only for clients whose jobs can fail. For others, it follows from the mean.
THROUGHPUT = "throughput"


def floor_of(figure: str) -> float:
    return ANGLE_FLOOR if figure in SHARES else MEAN_FLOOR if figure in (MEAN, THROUGHPUT) else QUANTILE_FLOOR


class Guesses(NamedTuple):
    """At one system, by figure: the ``rough`` model's, and the ``plain`` ones, which know only the varied numbers."""

    rough: dict[str, Guess]
    plain: dict[str, Guess]
    shares: dict[str, float]  # the rough model's own, for those outcomes that the system has


@dataclass
class SweepSurrogate(Predictor):
    """``base``, ``box``, ``families`` and ``highest_load`` are those of its ``swept`` systems.

    ``figures`` has the mean, each level and any outcomes. ``tried`` says how their kind of regressor was chosen.
    """

    name = "sweep_surrogate"
    summary = "A regressor over the numbers that this sweep varied, on top of a queueing approximation"
    origin = "calibrated"
    gives_quantiles = True
    tier = 0
    handles = SWEPT_OPTIONS

    base: dict[str, Any]
    box: dict[str, Span]
    levels: list[float]
    families: list[int] = field(default_factory=list)
    highest_load: float = 0.0
    figures: dict[str, Learnt] = field(default_factory=dict)
    tried: tuple[Tried, ...] = ()
    is_of_results: bool = False

    @cached_property
    def swept(self) -> Swept:
        return Swept(self.base, self.box, self.families, self.highest_load)

    @property
    def times(self) -> list[str]:
        """The figures that are times."""
        return [MEAN, *map(checks.quantile_label, self.levels)]

    def covered_levels(self) -> tuple[float, float]:
        return (self.levels[0], self.levels[-1]) if self.levels else (1.0, 0.0)

    def guesses(self, system: System, place: Mapping[str, float]) -> Guesses:
        laws, shares = decompose_any(dataclasses.replace(system, schedule=None) if system.schedule else system)
        tied, independent, unqueued, slowest = (
            np.maximum(np.r_[law.mean, law.quantile_of_max(np.array(self.levels))], 1e-6 * law.mean) for law in laws
        )
        waiting = np.clip(1 - unqueued / independent, 0, 1)
        spread = np.abs(np.log(independent[0] / slowest[0]))
        tie = np.log(independent / tied)
        coordinates = self._coordinates(system, place)
        shared = [*coordinates, waiting[0], spread / 2]
        # The factors bring each feature's range to about 1, where the search for the length scales starts.
        features = np.c_[np.tile(shared, (len(tied), 1)), waiting, 3 * tie]
        # The guess is nearly exact for an ideal queue with little waiting, but not for events or others' results.
        is_rough = self.is_of_results or system.has_events
        weights = np.ones(len(tied)) if is_rough else LEAST_WEIGHT + waiting + np.abs(tie)
        rough = dict(zip(self.times, time_guesses(tied, weights, features), strict=True))
        rough |= {name: Guess(0.0, 1.0, np.append(features[0], angle_of(share))) for name, share in shares.items()}
        plain = Guess(math.log(self.swept.time_factor(system)), 1.0, np.array(coordinates or [0.0]))
        plains = dict.fromkeys(self.times, plain) | dict.fromkeys(shares, plain._replace(start=0.0))
        if isinstance(system.arrival, Clients) and "failed" in shares:
            rate = throughput_of(system, Outcome(tied[0], None)).value
            rough[THROUGHPUT], plains[THROUGHPUT] = (
                Guess(math.log(rate), 1.0, features[0]),
                plain._replace(start=-plain.start),
            )
        return Guesses(rough, plains, shares)

    def _coordinates(self, system: System, place: Mapping[str, float]) -> list[float]:
        found = []
        for axis in self.swept.varied:
            if axis == parameters.FAMILY:
                found += [float(place[axis] == family) for family in self.families]
                continue
            value, low, high = (parameters.coordinate(axis, each) for each in (place[axis], *self.box[axis]))
            found.append((value - low) / (high - low))
            if parameters.kind_of(axis) in ("concurrency", "cores", "replicas"):
                found.append(1 / place[axis])  # the step from one slot to two is far the largest
            if axis == "wait_for":
                # The first and the last few replies matter most.
                found.append(math.log(place[axis] / (system.size - place[axis] + 1)) / 4)
        if self.box.keys() & {"scv", "beta", "arrival_scv"}:
            # The arrivals' share of the variability ties the queues together, however it was varied.
            found.append(system.arrival_scv / max(system.arrival_scv + system.scv, 1e-9))
            # The two-moment family turns a corner at an SCV of 1.
            found += [math.sqrt(max(scv - 1, 0) / (scv + 1)) for scv in (system.arrival_scv, system.scv)]
        return found

    def answer(self, system: System, levels: Levels) -> Answer:
        place = self.swept.place_of(system)
        for level in levels:
            require_range("quantiles", level, *self.covered_levels())
        warnings = self.swept.warnings(self.name, system, place)
        guesses = self.guesses(self.swept.as_written(system), place)
        logs, deviations = np.transpose(
            [self.learnt(figure, guesses) for figure in self.times[: None if levels else 1]]
        )
        times = np.minimum(np.exp(logs), system.timeout or np.inf)
        answer = Answer(times[0], warnings=warnings, spread=float(deviations[0]), **self._outcome_fields(guesses))
        if not levels:
            return answer
        known, asked = gumbel(np.array(self.levels)), gumbel(np.array(levels))
        rising = np.log(np.maximum.accumulate(times[1:]))
        quantiles = np.broadcast_to(np.exp(monotone_cubic(known, rising, asked)), len(levels))
        own = np.interp(asked, known, deviations[1:])
        return dataclasses.replace(
            answer,
            quantiles=dict(zip(levels, quantiles.tolist(), strict=True)),
            band=lambda margins: (quantiles / (1 + margins * own), quantiles * (1 + margins * own)),
        )

    def learnt(self, figure: str, guesses: Guesses) -> tuple[float, float]:
        """On the scale that it was learnt on, with its deviation."""
        correction, plain = self._estimators(figure)
        value, deviation = found = guesses.rough[figure].corrected(correction)
        if plain:
            value, deviation = blended(found, guesses.plain[figure].corrected(plain), self.figures[figure].lean)
        return value, math.hypot(deviation, floor_of(figure))

    def _outcome_fields(self, guesses: Guesses) -> dict[str, Any]:
        """An answer's fields. Results from elsewhere need not have a share, and then it is the rough model's."""
        values, bands = dict(guesses.shares), {}
        for name in values.keys() & self.figures.keys():
            angle, deviation = self.learnt(name, guesses)
            values[name], bands[name] = float(share_at(angle)), functools.partial(_share_band, angle, deviation)
        if THROUGHPUT in guesses.rough and THROUGHPUT in self.figures:
            log, deviation = self.learnt(THROUGHPUT, guesses)
            values[THROUGHPUT], bands[THROUGHPUT] = (
                math.exp(log),
                functools.partial(_rate_band, math.exp(log), deviation),
            )
        if "failed" in values and "timed_out" in values:
            values["timed_out"] = min(values["timed_out"], values["failed"])
        return {name: Outcome(value, None) for name, value in values.items()} | {"outcome_bands": bands}

    def _estimators(self, figure: str) -> tuple[Estimator, Estimator | None]:
        if figure not in self._built:
            own = self.figures[figure]
            self._built[figure] = estimator_of(own.correction), estimator_of(own.plain) if own.plain else None
        return self._built[figure]

    @cached_property
    def _built(self) -> dict[str, tuple[Estimator, Estimator | None]]:
        return {}

    def plain_process(self) -> "PlainProcess | None":
        """One that was saved before format 4 has none."""
        figures = {name: Learnt(process=own.plain) for name, own in self.figures.items() if own.plain}
        if not figures:
            return None
        return PlainProcess(self.base, self.box, self.levels, self.families, self.highest_load, figures)


class PlainProcess(SweepSurrogate):
    name = "plain_process"
    summary = "The mark to beat: a Gaussian process on the same rows, which knows nothing of queues"

    def guesses(self, system: System, place: Mapping[str, float]) -> Guesses:
        found = super().guesses(system, place)
        return found._replace(rough=found.plain)


def _share_band(angle: float, deviation: float, margins: Array) -> tuple[Array, Array]:
    return share_at(angle - margins * deviation), share_at(angle + margins * deviation)


def _rate_band(rate: float, deviation: float, margins: Array) -> tuple[Array, Array]:
    return rate / (1 + margins * deviation), rate * (1 + margins * deviation)
