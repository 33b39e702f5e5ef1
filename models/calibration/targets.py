"""Whether a prediction meets a target, as plans and ``predict --target`` judge it."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.checks import figure_label
from ..predictors.predictions import Prediction
from ..systems.evidence import FAILED_FOR_MEAN
from ..systems.kinds import System
from ..systems.outcomes import Outcome
from . import measured
from .calibration import Calibration

# A share that misses stands for a figure that grows as this power of it, and meets the target where it should.
MISSED_POWER = 0.25
# A figure within this share over its target is on it, but for rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Target:
    """The most that the quantile at a ``level``, or else the mean, may be.

    A *figure* is that mean or quantile itself. Its *value* is what is held against the ``limit``: that is higher
    where too many jobs fail, and infinite for a system that can collapse.
    With ``is_of_recovery``, the figure is the share of a schedule's runs that do not recover.
    """

    most: float | None
    level: float | None = None
    is_of_recovery: bool = False

    @property
    def name(self) -> str:
        return "share that does not recover" if self.is_of_recovery else figure_label(self.level)

    @property
    def limit(self) -> float:
        return self.most * (1 + ROUNDING) if self.most else math.inf

    @property
    def most_missed(self) -> float:
        return FAILED_FOR_MEAN if self.level is None else 1 - self.level

    def figure(self, found: Prediction) -> Outcome:
        if not self.is_of_recovery:
            return found.figure(self.level)
        low, high = found.estimate.recovered_interval
        return Outcome(1 - found.estimate.recovered, (1 - high, 1 - low))

    def value(self, calibration: Calibration, system: System, found: Prediction) -> Outcome:
        """With the calculation's own interval."""
        if found.estimate and found.estimate.can_collapse:
            return Outcome(math.inf, None)
        figure, ends = self.figure(found)
        # Nothing passes at a load at which the real system missed the target.
        if (seen := measured.slowest_seen(system, self.level)) > self.limit:
            figure = max(figure, seen)
        missed, fewest, most = self._missed(calibration, system, found)
        interval = ends and (self._with_misses(ends[0], fewest), self._with_misses(ends[1], most))
        return Outcome(self._with_misses(figure, missed), interval)

    def _missed(self, calibration: Calibration, system: System, found: Prediction) -> list[float]:
        """The share of the jobs that count against the target whatever the figure, and its interval's ends.

        Where a quantile is of the successes alone, the room that it leaves is for the late and the failed together.
        """
        if self.is_of_recovery:
            return [0.0] * 3
        failed = np.array([found.failed, *(found.failed_interval or (found.failed,) * 2)])
        has_tail = found.is_of_successes and found.predictor != measured.CURVES
        if not (has_tail and self.level and self.most and 0 < failed[0] < 1):
            return failed.tolist()
        if found.estimate:
            share = found.estimate.curve.share_over(self.most / measured.factor_for(system, self.level))
            late = share.value, share.low, share.high
        else:
            over = calibration.answer(system, (), (self.most,), found.quantile_predictor)
            value = over.share_over[self.most]
            late = value, *over.share_over_intervals.get(self.most, (value, value))
        return (failed + (1 - failed) * late).tolist()

    def _with_misses(self, figure: float, missed: float) -> float:
        """A system in which no job succeeds has no figure."""
        value = np.fmax(figure, (self.most or figure) * (missed / self.most_missed) ** MISSED_POWER)
        return math.inf if np.isnan(value) else float(value)
