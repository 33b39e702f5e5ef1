"""What every plan does: predict one figure for many systems, and say how sure each is."""

import math
from collections.abc import Callable

from ..calibration import bootstrap, measured, sensitivity, uncertainty
from ..calibration.bootstrap import Spread
from ..calibration.calibration import Calibration
from ..calibration.fallback import CLEAR
from ..calibration.targets import Target
from ..common.errors import OverloadError
from ..distributions.families import SCV_FAMILIES
from ..predictors.predictions import Prediction
from ..queueing.reductions import lone_mean
from ..systems.clients import Clients
from ..systems.kinds import System, backlog_adds_work, full_rate, has_limited_servers, takes_any_load
from ..systems.outcomes import Outcome
from ..systems.schedules import by_worst_window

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


class Search:
    """``notes`` collects what the plan should warn of. ``Target`` tells a figure from its value."""

    def __init__(self, target: Target, calibration: Calibration, resamples: int, notes: list[str]) -> None:
        self.target, self.calibration, self.resamples, self.notes = target, calibration, resamples, notes
        self.level, self.name, self.limit = target.level, target.name, target.limit
        self.levels = () if target.level is None else (target.level,)
        self.fallback = calibration.fallback
        self.highest_load = HIGHEST_SIMULATED_LOAD if self.fallback else HIGHEST_LOAD
        self.found: dict[System, Prediction | OverloadError] = {}
        self.rough: set[System] = set()  # those that were only decided
        self._spreads: dict[System, Spread | None] = {}

    def roughly(self, tolerance: float) -> "Search":
        return Search(self.target, self.calibration.roughly(tolerance), self.resamples, self.notes)

    def afresh(self) -> "Search":
        """The same on other random numbers."""
        calibration = self.calibration.with_fallback(self.fallback.afresh()) if self.fallback else self.calibration
        return Search(self.target, calibration, self.resamples, self.notes)

    def without_target(self) -> "Search":
        """For an optimum, which the target must not sway. They share their predictions."""
        other = Search(Target(None, self.level), self.calibration, self.resamples, self.notes)
        other.found = self.found
        return other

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
        if system.schedule:
            return 0.0
        if isinstance(arrival := system.arrival, Clients):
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
        system = by_worst_window(system)
        if not self.fallback:
            return self.calibration.answer(system, self.levels)
        busyness, of_rate = self._busyness(system), RATE_TOLERANCE
        if system.has_events and not self.fallback.is_exacting:
            tolerance, of_rate = max(tolerance, EVENT_TOLERANCE), EVENT_RATE_TOLERANCE
        tolerance = max(tolerance, min(of_rate * busyness / max(1 - busyness, 1e-9), LOOSEST))
        return self.calibration.roughly(tolerance).answer(system, self.levels)

    def predict(self, system: System) -> Prediction:
        if system not in self.found:
            try:
                self.found[system] = self.predict_roughly(system)
            except OverloadError as error:
                self.found[system] = error
        if isinstance(found := self.found[system], OverloadError):
            raise found
        return found

    def decide(self, system: System) -> float:
        """Its ``value``, no more precise than is needed to tell it from the target. It stays so until ``sharpen``."""
        if not (self.fallback and system.has_events) or self.target.is_of_recovery or system in self.found:
            return self.value(system)
        limit = self.limit / measured.factor_for(system, self.level)
        deciding = self.calibration.with_fallback(self.fallback.deciding(self.level, limit))
        try:
            found = Search(self.target, deciding, 0, []).predict_roughly(system)
        except OverloadError as error:
            self.found[system] = error
            return math.inf
        value, figure = self.target.value(self.calibration, system, found), self.target.figure(found)
        if not found.estimate or not self._is_clear(figure):
            self.found[system] = found
        elif self._is_clear(value):
            self.found[system] = found
            if self.fallback.is_exacting or _width(figure) > 2 * EVENT_TOLERANCE * figure.value:
                self.rough.add(system)
        return self.value(system)

    def _is_clear(self, figure: Outcome) -> bool:
        return abs(figure.value - self.limit) >= CLEAR * _width(figure) / 2

    def sharpen(self, system: System) -> None:
        if system in self.rough:
            self.rough.remove(system)
            del self.found[system]
        self.value(system)

    def is_flat(self, system: System, lightest: System) -> bool:
        """Whether a quantile is just as it would be with no load."""
        is_smooth = [
            not law.is_constant and (law.family in SCV_FAMILIES or law.is_exponential) for law in system.services
        ]
        return (
            bool(self.level)
            and not all(is_smooth)
            and math.isclose(self.value(system), self.value(lightest), rel_tol=1e-4)
        )

    def judged(self, system: System, found: Prediction) -> float:
        return self.target.value(self.calibration, system, found).value

    def value(self, system: System) -> float:
        try:
            return self.judged(system, self.predict(system))
        except OverloadError:
            return math.inf

    def interval(self, system: System) -> tuple[float, float] | None:
        """The calculation's own, for the ``value``."""
        if math.isinf(self.value(system)):
            return None
        value, ends = self.target.value(self.calibration, system, found := self.predict(system))
        # The time of a job that does not wait is known exactly, and no solver's grid blurs it.
        is_atom = all(law.is_constant for law in system.services) and abs(value / system.unqueued_mean - 1) < 1e-5
        return (value, value) if ends and is_atom and self.level and not found.estimate else ends

    def _rough_value(self, system: System) -> sensitivity.Figures:
        if not self.is_in_reach(system):
            return {self.name: math.inf}
        return {self.name: self.judged(system, self.predict_roughly(system, bootstrap.TOLERANCE))}

    def spread(self, system: System) -> Spread | None:
        """``None`` if no law is measured."""
        if system not in self._spreads:
            replays, is_run = self.calibration.replays(system), bool(self.predict(system).estimate)
            self._spreads[system] = Spread.of(system, self._rough_value, self.resamples, replays, is_run, self.notes)
        return self._spreads[system]

    def ends(self, system: System, resampled: System | None = None) -> tuple[float, float]:
        """The value's one interval. Another system may lend it the ``resampled`` laws."""
        value, own = self.value(system), self.interval(system)
        if math.isinf(value) or self.predict(system).predictor == measured.CURVES:
            return own or (value, value)
        figures, levels = {self.name: value}, {self.name: self.level}
        parts = uncertainty.open_parts(system, self._rough_value, figures, levels, self.notes)
        intervals = [own or (value, value), *(part[self.name] for part in parts.values())]
        if spread := self.spread(resampled or system):
            intervals.append(spread.range_of(value * spread.at_rate(system)[:, 0]))
        return uncertainty.combined(value, intervals)


def _width(figure: Outcome) -> float:
    return figure.interval[1] - figure.interval[0] if figure.interval else 0.0


def _full_rate(system: System) -> float:
    """``full_rate``, with a lone job's exact mean where that is known."""
    lone = system.contention and lone_mean(system)
    return 1 / (system.contention * lone) if lone else full_rate(system)


def last_that_holds(holds: Callable[[int], bool], safe: int, risky: int, start: int, step: int = 1) -> int | None:
    """The furthest from ``safe`` towards ``risky`` for which it holds, if it holds up to some point and never after.

    The search spreads out from ``start``, by a ``step`` at first, since both ends may be costly.
    """
    side = 1 if risky >= safe else -1
    # Places count from `safe`. Just outside the range, it is taken to hold on one side and to fail on the other.
    held, failed, place = -1, abs(risky - safe) + 1, side * (start - safe)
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
