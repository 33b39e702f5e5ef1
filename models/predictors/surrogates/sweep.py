"""The surrogate of one sweep: a regressor over the numbers that its design varied."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import InputError, NotCoveredError
from ...common.units import SECONDS
from ...queueing.event_decomposition import decompose_any
from ...queueing.interpolation import monotone_cubic
from ...queueing.tails import gumbel
from ...systems import compaction, equivalence, parameters, transforms
from ...systems.fork_join import ForkJoin
from ...systems.keys import EVENT_KEYS, time_power
from ...systems.mappings import MappingParser
from ...systems.networks import Network, System, simplest_form
from ...systems.outcomes import Outcome
from ...systems.workloads import Workload
from ..domains import range_warnings, require_range
from ..fitted import Ensemble, Polynomial, Process, Range, Tried
from ..predictions import Answer, Levels
from ..protocol import Predictor
from .regressors import estimator_of

# No figure is claimed to be surer than this, before the margin that the validation runs set.
MEAN_FLOOR, QUANTILE_FLOOR = 5e-4, 1.5e-3
# The correction to the guess shrinks with the share of the time that is waiting, down to this part of its size.
LEAST_WEIGHT = 0.05
# A share is learnt as the angle whose squared sine it is, on which its noise is even. No angle is surer than this.
ANGLE_FLOOR = 2e-3


def angle_of(share: Any) -> Any:
    return np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def _names(system: System) -> set[str]:
    if isinstance(system, ForkJoin):
        return set()
    return set(system.stations if isinstance(system, Network) else system.servers)


class Guess(NamedTuple):
    """By column, the mean and then each level: a time, the weight of the correction to its log, and its features."""

    times: Array
    weights: Array
    features: Array
    shares: dict[str, float]  # a guess at `timed_out` and `hedged`, where the system has them

    def share_features(self, name: str) -> Array:
        return np.append(self.features[0], angle_of(self.shares[name]))


@dataclass
class SweepSurrogate(Predictor):
    """``base`` is any system of the sweep, and ``box`` has each varied number's range. A range may be one value.

    It has regressors of one kind, for the mean and then for each level. ``tried`` says how that kind was chosen.
    """

    name = "sweep_surrogate"
    summary = "A regressor over the numbers that this sweep varied, on top of a queueing approximation"
    origin = "calibrated"
    gives_quantiles = True
    tier = 0
    handles = ("concurrency", "wait_for", "cancel", "correlation", "slowdown", "pool", "joint", "delays", *EVENT_KEYS)

    base: dict[str, Any]
    box: dict[str, Range]
    levels: list[float]
    families: list[int] = field(default_factory=list)
    highest_load: float = 0.0
    processes: list[Process] = field(default_factory=list)
    polynomials: tuple[Polynomial, ...] = ()
    ensembles: tuple[Ensemble, ...] = ()
    tried: tuple[Tried, ...] = ()
    is_of_results: bool = False
    shares: dict[str, tuple[Process, float]] | None = None  # by name, with the margin of each

    @cached_property
    def system(self) -> System:
        return MappingParser(self.base).read()

    @property
    def varied(self) -> list[str]:
        return [axis for axis, (low, high) in self.box.items() if high > low]

    def covered_levels(self) -> tuple[float, float]:
        return (self.levels[0], self.levels[-1]) if self.levels else (1.0, 0.0)

    def place_of(self, system: System) -> dict[str, float]:
        """The system's value on each axis, in the sweep's unit of time, if it differs from the base in no other way."""
        base = self.system
        system = simplest_form(system) if isinstance(base, ForkJoin) else system
        if type(system) is not type(base) or _names(base) != _names(system):
            raise NotCoveredError("it was fitted for another system")
        factor, values = self._time_factor(system), {axis: parameters.value_of(system, axis) for axis in self.box}
        try:
            expected = parameters.varied(transforms.in_other_time(base, factor), values)
        except InputError:
            raise NotCoveredError("it was fitted for another system") from None
        if not equivalence.are_alike(expected, compaction.compact(system)) or math.inf in values.values():
            raise NotCoveredError(
                f"it was fitted for another system, with only {checks.joined(self.varied, 'and')} free"
            )
        if parameters.FAMILY in values and values[parameters.FAMILY] not in self.families:
            raise NotCoveredError("it was fitted for other service families")
        return {axis: value / factor ** time_power(axis) for axis, value in values.items()}

    def _time_factor(self, system: System) -> float:
        """The system's times over the base's, by a mean that the sweep held; failing that, by their units."""
        base = self.system
        if isinstance(base, Workload) and isinstance(system, Workload):
            return float(system.jobs.work.max() / base.jobs.work.max())
        means = [f"stations.{name}.mean" for name in base.stations] if isinstance(base, Network) else ["service_mean"]
        for axis in means:
            if axis not in self.box:
                return parameters.value_of(system, axis) / parameters.value_of(base, axis)
        return SECONDS[base.unit] / SECONDS[system.unit] if base.unit and system.unit else 1.0

    def guess(self, system: System, place: Mapping[str, float]) -> Guess:
        laws, shares = decompose_any(system)
        tied, independent, unqueued, slowest = (
            np.maximum(np.r_[law.mean, law.quantile_of_max(np.array(self.levels))], 1e-6 * law.mean) for law in laws
        )
        waiting = np.clip(1 - unqueued / independent, 0, 1)
        spread = np.abs(np.log(independent[0] / slowest[0]))
        tie = np.log(independent / tied)
        shared = [*self._coordinates(system, place), waiting[0], spread / 2]
        # The factors bring each feature's range to about 1, where the search for the length scales starts.
        features = np.c_[np.tile(shared, (len(tied), 1)), waiting, 3 * tie]
        # The guess is nearly exact for an ideal queue with little waiting, but not for events or others' results.
        is_rough = self.is_of_results or system.has_events
        return Guess(tied, np.ones(len(tied)) if is_rough else LEAST_WEIGHT + waiting + np.abs(tie), features, shares)

    def _coordinates(self, system: System, place: Mapping[str, float]) -> list[float]:
        found = []
        for axis in self.varied:
            if axis == parameters.FAMILY:
                found += [float(place[axis] == family) for family in self.families]
                continue
            value, low, high = (parameters.coordinate(axis, each) for each in (place[axis], *self.box[axis]))
            found.append((value - low) / (high - low))
            if parameters.kind_of(axis) in ("concurrency", "cores", "replicas"):
                found.append(1 / place[axis])  # the step from one slot to two is far the largest
            if axis == "wait_for" and isinstance(system, ForkJoin):
                # The first and the last few replies matter most.
                found.append(math.log(system.wait_for / (system.k - system.wait_for + 1)) / 4)
        if self.box.keys() & {"scv", "beta", "arrival_scv"}:
            # The arrivals' share of the variability ties the queues together, however it was varied.
            found.append(system.arrival_scv / max(system.arrival_scv + system.scv, 1e-9))
            # The two-moment family turns a corner at an SCV of 1.
            found += [math.sqrt(max(scv - 1, 0) / (scv + 1)) for scv in (system.arrival_scv, system.scv)]
        return found

    def answer(self, system: System, levels: Levels) -> Answer:
        place = self.place_of(system)
        for level in levels:
            require_range("quantiles", level, *self.covered_levels())
        ranges = {axis: (place[axis], low, high) for axis, (low, high) in self.box.items()}
        warnings = range_warnings(self.name, {"rho": (system.rho, 0.0, self.highest_load)} | ranges)
        guess = self.guess(simplest_form(system) if isinstance(self.system, ForkJoin) else system, place)
        columns = list(zip(self._estimators, guess.features, strict=True))[: None if levels else 1]
        corrections, deviations = np.transpose([estimate(at) for estimate, at in columns])
        weights = guess.weights[: len(columns)]
        times = np.minimum(guess.times[: len(columns)] * np.exp(weights * corrections), system.timeout or np.inf)
        shares: dict[str, Any] = {name: self._share(name, guess) for name in guess.shares}
        uncertainties = weights * deviations
        spread = math.hypot(uncertainties[0], MEAN_FLOOR)
        if not levels:
            return Answer(times[0], warnings=warnings, spread=spread, **shares)
        known, asked = gumbel(np.array(self.levels)), gumbel(np.array(levels))
        rising = np.log(np.maximum.accumulate(times[1:]))
        quantiles = np.broadcast_to(np.exp(monotone_cubic(known, rising, asked)), len(levels))
        own = np.interp(asked, known, np.hypot(uncertainties[1:], QUANTILE_FLOOR))
        return Answer(
            times[0],
            dict(zip(levels, quantiles.tolist(), strict=True)),
            warnings,
            spread=spread,
            band=lambda margins: (quantiles / (1 + margins * own), quantiles * (1 + margins * own)),
            **shares,
        )

    def _share(self, name: str, guess: Guess) -> Outcome:
        """Results from elsewhere need not have it, and then it is the rough model's, with no interval."""
        if name not in self._share_estimators:
            return Outcome(guess.shares[name], None)
        estimate, margin = self._share_estimators[name]
        angle, deviation = estimate(guess.share_features(name))
        reach = margin * math.hypot(deviation, ANGLE_FLOOR)
        value, low, high = (np.sin(np.clip([angle, angle - reach, angle + reach], 0, np.pi / 2)) ** 2).tolist()
        return Outcome(value, (low, high))

    @cached_property
    def _share_estimators(self) -> dict[str, tuple[Callable[[Array], tuple[float, float]], float]]:
        return {name: (estimator_of(process), margin) for name, (process, margin) in (self.shares or {}).items()}

    @cached_property
    def _estimators(self) -> list[Callable[[Array], tuple[float, float]]]:
        return [estimator_of(each) for each in self.processes or self.polynomials or self.ensembles]
