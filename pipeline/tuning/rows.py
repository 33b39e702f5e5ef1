"""A load test's steady runs of one kind, with those at one load taken together."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ...models.common.arrays import Array
from ...models.measurements.load_tests.runs import Figure, Run
from ...models.systems.binding import CLIENTS, RATE, Level

# Where a file states no error: that of a light run's mean, as a share of it. A quantile's is larger by the log of one
# over the share of jobs past it, to this power; and a busy run's by its slowdown, to this one.
USUAL_ERROR, TAIL_POWER, BUSY_POWER = 0.03, 0.5, 0.5
# No figure is matched more closely than this, whatever its stated error.
LEAST_ERROR = 0.005
# For each normal score from its mean to its p99, the log of an exponential time rises by this.
EXPONENTIAL_SLOPE = 0.66
# Rates within this share of each other are one load.
SAME_LOAD = 0.01


def error_of(figure: Figure, run: Run, lightest: Run) -> float:
    """Its standard error, as a share of it."""
    if figure.stderr:
        return max(figure.stderr / figure.value, LEAST_ERROR)
    first = run.figures[0]
    slowdown = 1.0 if run.clients else max(first.value / (lightest.figure(first.level) or first.value), 1)
    tail = 1.0 if figure.level is None else max(-math.log(1 - figure.level), 1) ** TAIL_POWER
    if not run.count:
        return USUAL_ERROR * tail * slowdown**BUSY_POWER
    # Of an exponential law's figures, from jobs that come in groups as large as the slowdown squared.
    own = 1.0 if figure.level is None else math.sqrt(figure.level / (1 - figure.level)) / -math.log(1 - figure.level)
    return math.hypot(own * _spread(run) * slowdown * math.sqrt(2 / run.count), USUAL_ERROR * tail / 3)


def _spread(run: Run) -> float:
    """About its times' deviation over their mean, if its quantiles show that to be below an exponential law's."""
    low, high = run.figures[0], run.figures[-1]
    scores = special.ndtri(high.level or 0.5) - special.ndtri(low.level or 0.5)
    return min(abs(math.log(high.value / low.value)) / scores / EXPONENTIAL_SLOPE, 1) if scores > 0 else 1.0


@dataclass(frozen=True, eq=False)
class Rows:
    """By level, the ``values`` at each of the rising ``loads``, with NaN for none; and their ``errors``, as shares."""

    axis: str
    loads: Array
    runs: tuple[tuple[Run, ...], ...]
    values: dict[Level, Array]
    errors: dict[Level, Array]

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        groups: list[list[Run]] = []
        for run in sorted(runs, key=lambda each: each.load):
            if groups and run.load <= groups[-1][0].load * (1 + SAME_LOAD * (not run.clients)):
                groups[-1].append(run)
            else:
                groups.append([run])
        values: dict[Level, Array] = defaultdict(lambda: np.full(len(groups), np.nan))
        errors: dict[Level, Array] = defaultdict(lambda: np.full(len(groups), USUAL_ERROR))
        for place, group in enumerate(groups):
            for level in {figure.level for run in group for figure in run.figures}:
                own = [(figure, run) for run in group for figure in run.figures if figure.level == level]
                logs = np.log([figure.value for figure, _ in own])
                usual = float(np.mean([error_of(*each, groups[0][0]) for each in own]))
                values[level][place] = math.exp(logs.mean())
                # Runs that follow each other share much of their error.
                errors[level][place] = max(usual, logs.std()) / len(own) ** 0.25
        levels = sorted(values, key=lambda level: level or 0)
        return cls(
            CLIENTS if runs[0].clients else RATE,
            np.array([np.mean([run.load for run in group]) for group in groups]),
            tuple(map(tuple, groups)),
            {level: values[level] for level in levels},
            {level: errors[level] for level in levels},
        )

    @classmethod
    def by_kind(cls, runs: Sequence[Run]) -> list[Self]:
        """Those at a rate first, and then those of clients."""
        kinds = ([run for run in runs if bool(run.clients) == is_closed] for is_closed in (False, True))
        return [cls.of(own) for own in kinds if own]

    def filled(self, level: Level) -> Array:
        is_known = np.isfinite(self.values[level])
        return np.interp(self.loads, self.loads[is_known], self.values[level][is_known])
