"""What every plan does: predict one figure for many systems, and say how sure each is."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..calibration import bootstrap, measured
from ..calibration.alternatives import alternatives
from ..calibration.bootstrap import Resamples
from ..calibration.calibration import Calibration, load
from ..common import checks
from ..common.arrays import Array
from ..common.checks import quantile_label
from ..common.errors import InputError, NotCoveredError, OverloadError
from ..common.units import rate_text
from ..predictors.predictions import Prediction
from ..queueing.reductions import lone_mean
from ..systems.clients import Clients
from ..systems.evidence import FAILED_FOR_MEAN
from ..systems.kinds import System, backlog_adds_work, has_limited_servers, takes_any_load

# The searches stay inside the shipped surrogate's domain, or with the engine where a run takes seconds.
HIGHEST_LOAD, HIGHEST_SIMULATED_LOAD = 0.95, 0.99
# Near capacity a response time is costly to pin down, and matters less: a run need only place the rate this well.
RATE_TOLERANCE, LOOSEST = 0.003, 0.3
# A task of the event kernel costs about a hundred of the recursions'. So unless a precision was asked for, its runs
# place the figure, or else the rate, this well.
EVENT_TOLERANCE, EVENT_RATE_TOLERANCE = 0.02, 0.01
# A capacity that is only estimated is kept this many standard errors away.
CAPACITY_ERRORS = 4
# Below this load, what cancel saves need not be measured.
BUSY = 0.8
# Where the figure does not soar at a known capacity, a run is never rougher than it would be at this load.
BUSIEST_BOUNDED = 0.92
# A share that misses stands for a figure that grows as this power of it, and meets the target where it should.
MISSED_POWER = 0.25
# A ratio with a larger log than this stands for an overload.
LARGEST_LOG = 100


@dataclass(frozen=True)
class Spread:
    """For each resample of the measured times, its figure and its arrival rate over the system's own."""

    values: Array
    rates: Array


class Search:
    """``notes`` collects what the plan should warn of.

    A ``figure`` is the mean or the quantile itself. Its ``value`` is what is held against the ``target``: that is
    higher where too many jobs fail, and infinite for a system that is overloaded or can collapse.
    """

    def __init__(
        self, quantile: float | None, calibration: Calibration | None, resamples: int, target: float | None = None
    ) -> None:
        if not isinstance(calibration, Calibration | None):
            raise InputError(
                f"calibration must be a Calibration, such as load() gives, not {checks.shown(calibration)}."
            )
        self.levels, self.calibration = checks.quantile_levels(quantile), calibration or load()
        self.level = self.levels[0] if self.levels else None
        self.name = "mean" if self.level is None else quantile_label(self.level)
        self.resamples = checks.whole("bootstrap", resamples, 0, 10_000)
        self.fallback = self.calibration.fallback
        self.highest_load = HIGHEST_SIMULATED_LOAD if self.fallback else HIGHEST_LOAD
        self.target, self.most_missed = target, FAILED_FOR_MEAN if self.level is None else 1 - self.level
        self.notes: list[str] = []
        self._overloaded: set[System] = set()
        self._found: dict[System, Prediction] = {}

    def takes_any_load(self, system: System) -> bool:
        """Whether a call graph sheds all that it cannot serve, only the engine can tell."""
        if takes_any_load(system) or measured.curve_for(system, self.levels) or "failed" not in system.shares:
            return takes_any_load(system)
        return not self.fallback or math.isinf(self.fallback.capacity(system)[0])

    def capacity(self, system: System) -> tuple[float, float]:
        """The arrival rate past which the system is unstable, and the share of that which may be searched."""
        if self.takes_any_load(system):
            return _full_rate(system), self.highest_load
        if curve := measured.curve_for(system, self.levels):
            return measured.capacity(curve), 1 - 1e-6
        capacity, stderr = _full_rate(system), 0.0
        if self.fallback and not (system.contention and lone_mean(system)):
            capacity, stderr = self.fallback.capacity(system)
        if math.isinf(capacity):
            return capacity, 1.0
        is_limited = has_limited_servers(system)
        highest = system.rate_at(self.highest_load) / system.rate_at(1) if is_limited else self.highest_load
        return capacity, min(highest, 1 - CAPACITY_ERRORS * stderr / capacity)

    def _busyness(self, system: System) -> float:
        """The arrival rate over the capacity; while that is light, taking no account of cancel."""
        arrival = system.arrival
        if isinstance(arrival, Clients):
            # Past saturation the figure grows only as the clients do.
            load = arrival.count / (max(arrival.think_mean, 1e-300) * _full_rate(system))
            return min(load, 1 / load if load else 0.0, BUSIEST_BOUNDED)
        busyness = 1 / (arrival.mean * _full_rate(system))
        if system.has_rough_load and not self.takes_any_load(system):
            return 1 / (arrival.mean * self.capacity(system)[0])
        if self.takes_any_load(system) or backlog_adds_work(system):
            return min(busyness, BUSIEST_BOUNDED)
        return busyness if busyness < BUSY else 1 / (arrival.mean * self.capacity(system)[0])

    def is_in_reach(self, system: System) -> bool:
        busyness = self._busyness(system)
        return busyness < BUSY or busyness <= self.capacity(system)[1] * (1 + 1e-9)

    def predict_roughly(self, system: System, tolerance: float = 0.0) -> Prediction:
        if not self.fallback:
            return self.calibration.answer(system, self.levels)
        busyness, of_rate = self._busyness(system), RATE_TOLERANCE
        if system.has_events and not self.fallback.is_exacting:
            tolerance, of_rate = max(tolerance, EVENT_TOLERANCE), EVENT_RATE_TOLERANCE
        tolerance = max(tolerance, min(of_rate * busyness / max(1 - busyness, 1e-9), LOOSEST))
        return self.calibration.roughly(tolerance).answer(system, self.levels)

    def predict(self, system: System) -> Prediction:
        if system not in self._found:
            found = self._found[system] = self.predict_roughly(system)
            if self.fallback and found.estimate:
                figure = f"{self._figure(found):.4g} {system.unit or ''}".strip()
                self.fallback.report(f"Simulated {_described(system)}: {self.name} {figure}.")
        return self._found[system]

    def _figure(self, found: Prediction) -> float:
        return found.mean if self.level is None else found.quantiles[self.level]

    def figure(self, system: System) -> float:
        return self._figure(self.predict(system))

    def figure_interval(self, system: System) -> tuple[float, float] | None:
        found = self.predict(system)
        return found.interval if self.level is None else found.quantile_intervals.get(self.level)

    def missed(self, system: System, found: Prediction) -> tuple[float, float, float]:
        """The share of the jobs that count against the target whatever the figure, with its interval's ends.

        Where a quantile is of the successes alone, the room that it leaves is for the late and the failed together.
        """
        failed = np.array([found.failed, *(found.failed_interval or (found.failed,) * 2)])
        has_tail = found.is_of_successes and found.predictor != measured.CURVES
        if not (has_tail and self.level and self.target and 0 < found.failed < 1):
            return tuple(failed.tolist())
        if found.estimate:
            share = found.estimate.curve.share_over(self.target / measured.factor_for(system, self.level))
            late = share.value, share.low, share.high
        else:
            over = self.calibration.answer(system, (), (self.target,), found.quantile_predictor)
            value = over.share_over[self.target]
            late = value, *over.share_over_intervals.get(self.target, (value, value))
        return tuple((failed + (1 - failed) * late).tolist())

    def _with_misses(self, figure: float, missed: float) -> float:
        """A system in which no job succeeds has no figure."""
        value = np.fmax(figure, (self.target or figure) * (missed / self.most_missed) ** MISSED_POWER)
        return math.inf if np.isnan(value) else float(value)

    def judged(self, system: System, found: Prediction) -> float:
        if found.estimate and found.estimate.can_collapse:
            return math.inf
        figure, seen = self._figure(found), measured.slowest_seen(system, self.level)
        # No plan passes a load at which the real system missed the target.
        figure = max(figure, seen) if self.target and seen > self.target else figure
        return self._with_misses(figure, self.missed(system, found)[0])

    def value(self, system: System) -> float:
        if system in self._overloaded:
            return math.inf
        try:
            return self.judged(system, self.predict(system))
        except OverloadError:
            if not (system.has_events or system.evidence):
                raise
            self._overloaded.add(system)
            return math.inf

    def interval(self, system: System) -> tuple[float, float] | None:
        """That of the ``value``."""
        if math.isinf(self.value(system)) or not (ends := self.figure_interval(system)):
            return None
        _, fewest, most = self.missed(system, self.predict(system))
        return self._with_misses(ends[0], fewest), self._with_misses(ends[1], most)

    def spread(self, system: System, keeps_load: bool) -> Spread | None:
        """``None`` if no law is measured. A resample that is overloaded has an infinite figure."""
        resamples = Resamples(system, self.calibration.replays(system))
        if not (resamples and (count := resamples.affordable(self.resamples))):
            return None
        if self.fallback and self.predict(system).estimate:
            self.fallback.report(f"Simulating {count} resamples of the measured times.")
        own, rows = self.judged(system, self.predict_roughly(system, bootstrap.TOLERANCE)), []
        for drawn in resamples.drawn(count, keeps_load):
            try:
                is_usable = drawn is not None and (keeps_load or self.is_in_reach(drawn))
                value = (
                    self.judged(drawn, self.predict_roughly(drawn, bootstrap.TOLERANCE))
                    if drawn and is_usable
                    else math.inf
                )
            except OverloadError:
                value = math.inf
            except NotCoveredError:
                continue
            rate = system.arrival.mean / (drawn or system).arrival.mean if math.isfinite(system.arrival.mean) else 1.0
            rows.append((value / own if 0 < own < math.inf else 1.0, rate))
        if len(rows) < bootstrap.ENOUGH * count:
            self.notes.append(bootstrap.TOO_FEW)
            return None
        return Spread(*np.transpose(rows) ** resamples.shrink)

    def ends(self, system: System, spread: Spread | None) -> tuple[float, float]:
        """The figure's 95% interval: the model's error, the sample's, and what any evidence leaves open."""
        value = self.value(system)
        low, high = self.interval(system) or (value, value)
        if math.isinf(value):
            return low, high
        if system.evidence and self.predict(system).predictor != measured.CURVES:
            others = [value, value * system.evidence.forecast_factor(self.level), *self._alternative_values(system)]
            low, high = combined(value, (low, high), (min(others), max(others)))
        if spread is None:
            return low, high
        fewest, most = value * bootstrap.central_range(np.minimum(spread.values, 1e100))
        return combined(value, (low, high), (fewest, most))

    def _alternative_values(self, system: System) -> Iterator[float]:
        for other in alternatives(system):
            with contextlib.suppress(NotCoveredError):
                yield self.value(other) if other and self.is_in_reach(other) else math.inf


def _full_rate(system: System) -> float:
    """The rate that fills the servers; or with no limit on those, about what contention allows."""
    if has_limited_servers(system) or not system.contention:
        return system.balanced_rate
    return 1 / (system.contention * (lone_mean(system) or system.unqueued_mean))


def combined(centre: float, first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    """The interval of two independent errors, each taken as a ratio."""
    if not 0 < centre < math.inf:
        return min(first[0], second[0]), max(first[1], second[1])
    below = math.hypot(*(max(math.log(centre / low), 0) if low > 0 else math.inf for low, _ in (first, second)))
    above = math.hypot(*(math.log(max(high / centre, 1)) for _, high in (first, second)))
    return centre * math.exp(-below), centre * math.exp(above) if above < LARGEST_LOG else math.inf


def _described(system: System) -> str:
    keys = [key for key in ("k", "concurrency", "wait_for", "replicas", "pool") if hasattr(system, key)]
    shown = [f"{key} {getattr(system, key)}" for key in keys if key == "k" or key in system.extras]
    if isinstance(system.arrival, Clients):
        return ", ".join([*shown, f"{system.arrival.count} clients"])
    has_load = system.rho and not system.has_rough_load
    load = f"load {system.rho:.4g}" if has_load else rate_text(1 / system.arrival.mean, system.unit)
    return ", ".join([*shown, load])


def last_that_holds(holds: Callable[[int], bool], safe: int, risky: int, start: int) -> int | None:
    """The furthest from ``safe`` towards ``risky`` for which it holds, if it holds up to some point and never after.

    The search spreads out from ``start``, since both ends may be costly.
    """
    side = 1 if risky >= safe else -1
    # Places count from `safe`. Just outside the range, it is taken to hold on one side and to fail on the other.
    held, failed, place, step = -1, abs(risky - safe) + 1, side * (start - safe), 1
    while failed - held > 1:
        place = min(max(place, held + 1), failed - 1)
        held, failed = (place, failed) if holds(safe + side * place) else (held, place)
        if held < 0:
            place = failed - step
        elif failed > abs(risky - safe):
            place = held + step
        else:
            place = (held + failed) // 2
        step *= 2
    return None if held < 0 else safe + side * held
