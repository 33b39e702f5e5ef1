"""The arrival rate at which a figure reaches a target.

It works in the odds u / (1 − u) of the rate u over the capacity, in which a busy system's figures are nearly linear.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy

from ..calibration import measured, sensitivity
from ..calibration.alternatives import alternatives
from ..calibration.bootstrap import central_range
from ..common.errors import InputError, NotCoveredError
from ..distributions.families import with_mean
from ..systems.clients import MAX_CLIENTS, Clients
from ..systems.kinds import System, has_limited_servers
from .search import Search, combined

# Each job of a run brings its local tasks, and at a lighter load those would be too many.
LIGHTEST, LIGHTEST_WITH_LOCAL = 1e-4, 1e-2
# A heavier load costs far more to simulate, so the search climbs by these odds: loads of 0.5, 0.8 and 0.95.
CLIMB_ODDS, LEAST_CLIMB = (1.0, 4.0, 19.0, math.inf), 1.1
# A predictor's answer is placed to this share of the target, and a simulated one to its own half-width.
CLOSE = 2e-5
# For an interval's end: it is read off the curve once a point is this near in load; the slope comes from a point
# at least this far below; and points closer than this in odds would give a slope that is mostly noise.
NEAR, BELOW, APART = 0.005, 0.05, 1.1
# An interval that reaches this many times the answer has no upper end worth the search.
FAR = 5
MOST_STEPS, BAND_POINTS = 8, 1000
# For a system that takes any load, the rates searched are doubled up to so many times while the target is still met.
MOST_DOUBLINGS = 12
# A system that is overloaded, or can collapse, stands for this many times the target. The edge of those is placed to
# this share of the odds.
OVERLOADED, NEAR_COLLAPSE = 4, 0.1


def _odds(share: float) -> float:
    return share / (1 - share)


def _share(odds: float) -> float:
    return odds / (1 + odds)


class RateSearch:
    def __init__(self, search: Search, system: System) -> None:
        self.search, self.system = search, system
        self.capacity, highest = search.capacity(system)
        if highest <= 0:
            raise InputError(
                f"Local traffic alone loads a server to {system.local_load:g}, and plans stay below "
                f"{search.highest_load:g}."
            )
        lightest = LIGHTEST_WITH_LOCAL if search.fallback and system.local_load else LIGHTEST
        self.lightest, self.highest = _odds(min(lightest, highest / 2)), _odds(highest)
        self.values: dict[float, float] = {}

    def rate(self, odds: float) -> float:
        return self.capacity * _share(odds)

    def at(self, odds: float) -> System:
        return dataclasses.replace(self.system, arrival=with_mean(self.system.arrival, 1 / self.rate(odds)))

    def value(self, odds: float) -> float:
        value = self.search.value(self.at(odds))
        self.values[odds] = value if math.isfinite(value) else OVERLOADED * (self.search.target or 1e100)
        return self.values[odds]

    def highest_within(self, target: float) -> float | None:
        """The highest odds tried that meet the target, once they are as close to it as the figure is known."""
        for _ in range(MOST_DOUBLINGS if self.search.takes_any_load(self.system) else 0):
            if (odds := self._highest_within(target)) != self.highest:
                return odds
            self.capacity, self.values = 2 * self.capacity, {}
        return self._highest_within(target)

    def _highest_within(self, target: float) -> float | None:
        odds = min(CLIMB_ODDS[0], self.highest)
        if self._miss(odds, target) > 0 and self.value(self.lightest) > target:
            return None
        while self._miss(odds, target) < 0 and odds < self.highest:
            odds = self._climbed(odds, target)
        if self._miss(odds, target) > 0:
            passed = max(each for each, value in self.values.items() if value <= target)
            scipy.optimize.brentq(self._miss, passed, odds, args=(target,), xtol=1e-9, rtol=self._finest(odds))
        return max(each for each, value in self.values.items() if value <= target)

    def _window(self, odds: float) -> float:
        """How far below the target, as a share of it, is as good as on it."""
        system = self.at(odds)
        if math.isinf(self.search.value(system)):
            return NEAR_COLLAPSE
        ends = self.search.interval(system)
        if not (ends and self.search.predict(system).estimate):
            return CLOSE
        return max(1 - ends[0] / max(self.value(odds), 1e-300), CLOSE)

    def _finest(self, odds: float) -> float:
        return max(self._window(odds) / 4, 1e-6)

    def _miss(self, odds: float, target: float) -> float:
        """How far the figure is from the middle of the window, or zero inside it."""
        miss, window = self.value(odds) / target - 1, self._window(odds)
        return 0.0 if -window <= miss <= 0 else miss + window / 2

    def _climbed(self, odds: float, target: float) -> float:
        """The next of ``CLIMB_ODDS``, or sooner where the line through the last two points reaches the target."""
        stop = min(next(stop for stop in CLIMB_ODDS if stop > odds), self.highest)
        # A point within the noise of this one would give a slope of any size.
        clearly_lower = self.values[odds] * (1 - self._window(odds))
        before = max(
            (each for each, value in self.values.items() if each < odds and value < clearly_lower), default=None
        )
        if before is None:
            return stop
        slope = (self.values[odds] - self.values[before]) / (odds - before)
        aim = target * (1 - self._window(odds))
        return min(max(odds + (aim - self.values[odds]) / slope, LEAST_CLIMB * odds), stop)

    def interval(self, answer: float, target: float) -> tuple[float, float] | None:
        """A 95% interval for the rate at which the true figure reaches the target."""
        system = self.at(answer)
        if self.search.predict(system).predictor == measured.CURVES:
            return self._within_band(answer, target)
        value, ends = self.value(answer), self.search.interval(system)
        if ends is None:
            return None
        if not any(answer / APART >= odds >= _odds(_share(answer) * (1 - BELOW)) for odds in self.values):
            self.value(min(_odds(_share(answer) * (1 - BELOW)), answer / APART))

        def rate_if(factor: float) -> float:
            """The answer if the figure were this many times what was found."""
            return self._crossing(target / factor, answer) if factor > 0 else self.capacity

        centre = rate_if(1)
        low, high = (rate_if(end / value) for end in reversed(ends)) if value else (centre, centre)
        if spread := self.search.spread(system, keeps_load=True):
            # The furthest go first, so that the others fall between points that are known.
            rates = {factor: rate_if(factor) for factor in sorted(spread.values, key=lambda each: -abs(each - 1))}
            fewest, most = central_range(spread.rates * [rates[factor] for factor in spread.values])
            low, high = combined(centre, (low, high), (float(fewest), float(most)))
        if (evidence := self.system.evidence) and evidence.tells_capacity:
            # No other set of numbers can take away a rate at which a log met the target.
            met, factor = (
                evidence.highest_rate_that_met(target, self.search.level),
                evidence.forecast_factor(self.search.level),
            )
            others = [max(rate, met if met < centre else 0) for rate in self._alternative_rates(target, centre)]
            for rates_allowed in [centre, *others], [centre, rate_if(factor)]:
                low, high = combined(centre, (low, high), (min(rates_allowed), max(rates_allowed)))
        return min(low, self.rate(answer)), max(high, self.rate(answer))

    def _within_band(self, answer: float, target: float) -> tuple[float, float]:
        """Where the two ends of a load test's band reach the target, for the last time."""
        curve, level = measured.curve_for(self.system, self.search.levels), self.search.level
        assert curve
        rates = np.linspace(0, curve.loads[-1], BAND_POINTS)
        band = np.transpose([curve.between(rate, level) if level else curve.at(rate, None) for rate in rates])
        low, high = (float(rates[np.flatnonzero(np.r_[True, ends[1:] <= target])[-1]]) for ends in band[:0:-1])
        met = self.system.evidence.highest_rate_that_met(target, level) if self.system.evidence else 0
        return min(max(low, met), self.rate(answer)), max(high, self.rate(answer))

    def _alternative_rates(self, target: float, answer: float) -> Iterator[float]:
        """The answer for each other system that the evidence allows."""
        search = Search(self.search.level, self.search.calibration.roughly(sensitivity.TOLERANCE), 0, target)
        for other in filter(None, alternatives(self.at(self.lightest))):
            with contextlib.suppress(NotCoveredError):
                yield self._rate_for(search, other, target, answer)

    def _rate_for(self, search: Search, other: System, target: float, answer: float) -> float:
        if not (has_limited_servers(other) or other.contention):
            return math.inf if search.value(other) <= target else 0.0
        rates = self._like(search, other)
        if rates.capacity > 2 * FAR * answer and rates.value(_odds(FAR * answer / rates.capacity)) <= target:
            return math.inf
        return rates.rate(rates.highest_within(target) or 0.0)

    def _like(self, search: Search, other: System) -> "RateSearch":
        return RateSearch(search, other)

    def _crossing(self, level: float, answer: float) -> float:
        """The rate at which the curve reaches ``level``, trying more points where those known are too far apart."""
        for _ in range(MOST_STEPS):
            odds, values = self._curve(answer)
            if level < values[0]:
                if odds[0] <= self.lightest * APART:
                    return 0.0
                self.value(self.lightest)
                continue
            slope = (values[-1] - values[-2]) / (odds[-1] - odds[-2]) if len(odds) > 1 else 0.0
            beyond = odds[-1] + (level - values[-1]) / max(slope, 1e-12 * level)
            crossing = float(np.interp(level, values, odds)) if level < values[-1] else beyond
            trial = min(crossing, self.highest, max(4 * odds[-1], CLIMB_ODDS[0]))
            if any(abs(_share(each) / _share(trial) - 1) < NEAR or 1 / APART < each / trial < APART for each in odds):
                break
            self.value(trial)
        return self.rate(crossing) if self.values and level >= values[0] else 0.0

    def _curve(self, answer: float) -> tuple[list[float], np.ndarray]:
        """The points known, without those too near a better one, and made to rise away from the answer."""
        kept: list[float] = []
        for odds in sorted(self.values, key=lambda each: abs(math.log(each / answer))):
            if all(not 1 / APART < odds / other < APART for other in kept):
                kept.append(odds)
        kept.sort()
        values, middle = np.array([self.values[odds] for odds in kept]), kept.index(answer)
        values[middle:] = np.maximum.accumulate(values[middle:])
        values[middle::-1] = np.minimum.accumulate(values[middle::-1])
        return kept, values


class ClientSearch(RateSearch):
    """The same over many clients, whose number stands for the rate."""

    def __init__(self, search: Search, system: System, saturating: float) -> None:
        super().__init__(search, system)
        self.capacity = saturating

    def _like(self, search: Search, other: System) -> "RateSearch":
        return ClientSearch(search, other, self.capacity)

    def at(self, odds: float) -> System:
        assert isinstance(self.system.arrival, Clients)
        count = min(max(round(self.rate(odds)), 1), MAX_CLIENTS)
        return dataclasses.replace(self.system, arrival=Clients(count, self.system.arrival.think))
