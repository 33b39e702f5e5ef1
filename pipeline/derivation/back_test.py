"""The check against reality: fit on the first half of the jobs, replay the arrivals, and judge on the second half."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ...models.common.arrays import Array
from .findings import Findings
from .fitting import Structure, fitted

# The model fails where it is off by more than this share of a figure, and by more than chance explains.
TOLERANCES = {"mean": 0.05, "p50": 0.05, "p99": 0.10}
CHANCE_DEVIATIONS = 3.0
# If chance alone moves the mean by more than this, the log is too short to pass a model.
MOST_CHANCE = 0.25
FEWEST_JUDGED, FEWEST_FOR_P99 = 30, 200
REPLAYED_TASKS, FEWEST_REPLAYS, MOST_REPLAYS = 1e7, 3, 40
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


class Check(NamedTuple):
    """One figure of the held-out jobs. ``chance`` is how far a right model may be off, as a share of the observed."""

    name: str
    observed: float
    modelled: float
    chance: float

    @property
    def error(self) -> float:
        return (self.modelled - self.observed) / (self.observed or self.modelled or 1)

    @property
    def fails(self) -> bool:
        return abs(self.error) > max(TOLERANCES[self.name], self.chance)


@dataclass(frozen=True, eq=False)
class BackTest:
    """``observed`` and ``modelled`` are of all the log's whole jobs; the rest is of the held-out ones alone."""

    observed: Figures
    modelled: Figures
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
        return True if self.checks[0].chance <= MOST_CHANCE else None


def back_test(structure: Structure, rng: np.random.Generator) -> BackTest:
    jobs, timeline = structure.jobs, structure.timeline
    half, sampled = len(jobs) // 2, structure.overrides.sampled
    # What this fit has to say is said of the fit on the whole log.
    model = fitted(structure, np.arange(half), Findings(None))
    logged = np.r_[timeline.arrival, jobs.other_arrivals]
    replays = int(np.clip(REPLAYED_TASKS * sampled / jobs.work.size, FEWEST_REPLAYS, MOST_REPLAYS))
    whole, held_out, drawn = [], [], []
    for _ in range(replays):
        arrivals = np.r_[logged, rng.uniform(logged.min(), logged.max(), round(len(logged) * (1 / sampled - 1)))]
        order = np.argsort(arrivals, kind="stable")
        # Each replay has a resample of the fitted jobs, so the scatter holds the noise of both halves.
        run = model.of_jobs(rng.integers(len(model.times), size=len(model.times))).replay(arrivals[order], rng)
        times = np.empty(len(order))
        times[order] = run.finish - (arrivals[order] if jobs.shows_arrivals else run.first_start)
        times = times[: len(jobs)]
        whole.append(_row(times))
        held_out.append(_row(times[half:]))
        drawn.append(times[half :: len(times) * replays // (2 * MOST_DRAWN) + 1].copy())

    observed, modelled = _row(timeline.response[half:]), np.mean(held_out, axis=0)
    chances = CHANCE_DEVIATIONS * np.std(held_out, axis=0, ddof=1) / np.where(observed > 0, observed, np.inf)
    checks = map(Check, TOLERANCES, observed.tolist(), modelled.tolist(), chances.tolist())
    return BackTest(
        Figures.of(timeline.response),
        Figures(*np.mean(whole, axis=0).tolist()),
        tuple(checks),
        timeline.response[half:],
        np.concatenate(drawn),
    )


def _row(times: Array) -> Array:
    figures = Figures.of(times)
    return np.array([figures.mean, figures.p50, figures.p99])
