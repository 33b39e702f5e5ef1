"""The check against reality: replay logged arrivals through a model, and judge it on jobs that it never saw."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ....models.common.arrays import Array
from ...fitted_systems.figure_checks import TOLERANCES, Check
from ..logs.responses import Responses
from .replays import Model, replay_count, replayed

CHANCE_DEVIATIONS = 3.0
# If chance alone moves the mean by more than this, the log is too short to pass a model.
MOST_CHANCE = 0.25
# A model that is off by this share does not pass, whatever chance explains.
MOST_ERROR = 0.195
FEWEST_JUDGED, FEWEST_FOR_P99 = 30, 200
MOST_DRAWN = 200_000


@dataclass(frozen=True)
class Figures:
    """The mean, the median and the 99th percentile of response times."""

    mean: float
    p50: float
    p99: float

    @classmethod
    def of(cls, times: Array) -> Self:
        return cls(float(times.mean()), *np.quantile(times, [0.5, 0.99]).tolist())


@dataclass(frozen=True, eq=False)
class BackTest:
    """Of the held-out jobs alone."""

    checks: tuple[Check, ...]
    observed_times: Array = field(repr=False)
    modelled_times: Array = field(repr=False)

    @property
    def judged(self) -> tuple[Check, ...]:
        enough = len(self.observed_times) >= FEWEST_FOR_P99
        return tuple(check for check in self.checks if enough or check.name != "p99")

    @property
    def holds(self) -> bool | None:
        """``None`` if the log is too short to tell."""
        if len(self.observed_times) < FEWEST_JUDGED:
            return None
        if any(check.fails for check in self.judged):
            return False
        is_close = all(abs(check.error) < MOST_ERROR for check in self.judged)
        return True if is_close and self.checks[0].chance <= MOST_CHANCE else None


def back_test(
    model: Model, recording: Responses, is_judged: np.ndarray, sampled: float, rng: np.random.Generator
) -> BackTest:
    """The ``model`` must not have been fitted on the whole jobs of the ``recording`` that are judged."""
    count = replay_count(model, recording, sampled)
    figures, drawn = [], []
    for _ in range(count):
        # Each replay has a resample of the fitted jobs, so the scatter holds the noise of both sets of jobs.
        resample = model.resampled(rng, math.ceil(len(recording.arrival) / sampled))
        times = replayed(resample, recording, sampled, rng)[is_judged]
        figures.append(_row(times))
        drawn.append(times[:: len(times) * count // MOST_DRAWN + 1].copy())
    observed, modelled = _row(recording.time[is_judged]), np.mean(figures, axis=0)
    chances = CHANCE_DEVIATIONS * np.std(figures, axis=0, ddof=1) / np.where(observed > 0, observed, np.inf)
    checks = map(Check, TOLERANCES, observed.tolist(), modelled.tolist(), chances.tolist())
    return BackTest(tuple(checks), recording.time[is_judged], np.concatenate(drawn))


def _row(times: Array) -> Array:
    figures = Figures.of(times)
    return np.array([figures.mean, figures.p50, figures.p99])
