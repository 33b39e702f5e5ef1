"""The amount, such as an arrival rate, at which a figure reaches a target.

It works in the odds u / (1 − u) of the amount u over a capacity, in which a busy system's figures are nearly linear.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np
import scipy

from ..common.errors import OverloadError
from ..systems.kinds import System
from .search import EVENT_TOLERANCE, Search

LIGHTEST = 1e-4
# A heavier load costs far more to simulate, so the search climbs by these odds: loads of 0.5, 0.8 and 0.95.
CLIMB_ODDS, LEAST_CLIMB = (1.0, 4.0, 19.0, math.inf), 1.1
# A predictor's answer is placed to this share of the target, and a simulated one to its own half-width.
CLOSE = 2e-5
# For an interval's end: it is read off the curve once a point is this near in load; the slope comes from a point
# at least this far below; and points closer than this in odds would give a slope that is mostly noise.
NEAR, BELOW, APART = 0.005, 0.05, 1.1
MOST_STEPS, HALVINGS = 8, 12
# A system that is overloaded, or can collapse, stands for this many times the target. The edge of those is placed to
# this share of the odds.
OVERLOADED, NEAR_COLLAPSE = 4, 0.1


def _odds(share: float) -> float:
    return share / (1 - share)


def _share(odds: float) -> float:
    return odds / (1 + odds)


class RealSearch:
    """``build`` makes the system for an amount, which goes from ``lightest`` to ``highest`` of the ``capacity``."""

    def __init__(
        self,
        search: Search,
        build: Callable[[float], System],
        capacity: float,
        highest: float,
        lightest: float = LIGHTEST,
    ) -> None:
        self.search, self.build, self.capacity, self.values = search, build, capacity, dict[float, float]()
        self.lightest, self.highest = _odds(min(lightest, highest / 2)), _odds(highest)

    def amount(self, odds: float) -> float:
        return self.capacity * _share(odds)

    def at(self, odds: float) -> System:
        return self.build(self.amount(odds))

    def _true_value(self, odds: float) -> float:
        try:
            return self.search.decide(self.at(odds))
        except OverloadError:
            return math.inf

    def value(self, odds: float) -> float:
        value = self._true_value(odds)
        self.values[odds] = value if math.isfinite(value) else OVERLOADED * self.search.limit
        return self.values[odds]

    def highest_within(self) -> float | None:
        """The highest odds tried that meet the target, once they are as close to it as the figure is known."""
        odds, target = min(CLIMB_ODDS[0], self.highest), self.search.limit
        if self._miss(odds, target) > 0 and self.value(self.lightest) > target:
            return None
        while self._miss(odds, target) < 0 and odds < self.highest:
            odds = self._climbed(odds, target)
        if self._miss(odds, target) > 0:
            scipy.optimize.brentq(self._miss, self._passed(), odds, args=(target,), xtol=1e-9, rtol=self._finest(odds))
        # A figure may stay on its target over a stretch, as a constant time's quantile does. Its far end is the answer.
        if self._miss(self._passed(), target) == 0 and self.search.is_flat(
            self.at(self._passed()), self.at(self.lightest)
        ):
            for _ in range(HALVINGS):
                missed = min((each for each in self.values if each > self._passed()), default=self.highest)
                self.value(_odds((_share(self._passed()) + _share(missed)) / 2))
        self._sharpen(passed := self._passed())
        return passed

    def _sharpen(self, odds: float) -> None:
        with contextlib.suppress(OverloadError):
            self.search.sharpen(self.at(odds))
        self.value(odds)

    def _is_rough(self, odds: float) -> bool:
        return math.isfinite(self._true_value(odds)) and self.at(odds) in self.search.rough

    def _passed(self) -> float:
        return max(each for each, value in self.values.items() if value <= self.search.limit)

    def _window(self, odds: float) -> float:
        """How far below the target, as a share of it, is as good as on it."""
        if math.isinf(self._true_value(odds)):
            return NEAR_COLLAPSE
        if self._is_rough(odds):
            return EVENT_TOLERANCE
        system = self.at(odds)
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

    def amount_if(self, factor: float, answer: float) -> float:
        """The amount at the target, if the figure were ``factor`` times what was found."""
        # A point that was only decided would give a slope that is mostly noise.
        self.values = {odds: value for odds, value in self.values.items() if not self._is_rough(odds)}
        if not any(answer / APART >= odds >= _odds(_share(answer) * (1 - BELOW)) for odds in self.values):
            self._sharpen(min(_odds(_share(answer) * (1 - BELOW)), answer / APART))
        return self._crossing(self.search.limit / factor, answer) if factor > 0 else self.capacity

    def _crossing(self, level: float, answer: float) -> float:
        """The amount at which the curve reaches ``level``, trying more points where those known are too far apart."""
        for _ in range(MOST_STEPS):
            odds, values = self._curve(answer)
            if level < values[0]:
                if odds[0] <= self.lightest * APART:
                    return 0.0
                self._sharpen(self.lightest)
                continue
            slope = (values[-1] - values[-2]) / (odds[-1] - odds[-2]) if len(odds) > 1 else 0.0
            beyond = odds[-1] + (level - values[-1]) / max(slope, 1e-12 * level)
            crossing = float(np.interp(level, values, odds)) if level < values[-1] else beyond
            trial = min(crossing, self.highest, max(4 * odds[-1], CLIMB_ODDS[0]))
            if any(abs(_share(each) / _share(trial) - 1) < NEAR or 1 / APART < each / trial < APART for each in odds):
                break
            self._sharpen(trial)
        return self.amount(crossing) if self.values and level >= values[0] else 0.0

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
