"""What the logs show that binds a derived system's answers: their own figures, and any rate that overloaded it."""

import math
from collections.abc import Sequence

import numpy as np

from ....models.calibration.measured import binding_for
from ....models.common.units import rate_text
from ....models.systems.binding import RATE, Binding, Level
from ....models.systems.kinds import System
from ...fitted_systems.corrections import corrections, least_factors
from ...fitted_systems.findings import Findings
from ..judging.back_test import Figures
from ..logs.responses import Responses
from .verdicts import LogFigures

LEVELS: dict[Level, str] = {None: "mean", 0.5: "p50", 0.99: "p99"}
# A log's noise comes from so many stretches of it. A model is left as it is within so many standard errors.
STRETCHES, NOISE_ERRORS, LEAST_NOISE = 8, 2.4, 0.03
# A log is of an overload if each stretch is slower than the last, and it gets through under this share of its jobs.
SHORT = 0.97
# Within a stretch there should be so many jobs, and so many past a quantile.
FEWEST_JOBS, FEWEST_PAST = 10, 1


def binding_of(
    system: System, logs: Sequence[LogFigures], recordings: Sequence[Responses], findings: Findings
) -> Binding:
    served = [_served_share(each) for each in recordings]
    steady = [(log, each) for log, each, share in zip(logs, recordings, served, strict=True) if share >= SHORT]
    limits = {}
    if overloaded := [log.rate * share for log, share in zip(logs, served, strict=True) if share < SHORT]:
        limits[RATE] = max(*overloaded, *(1.005 * log.rate for log, _ in steady), 0)
        most = rate_text(limits[RATE], system.unit, 3)
        findings.warn(f"In a log the backlog only grows, so the system can take no more than about {most}.")
    factors = {}
    for level, name in LEVELS.items():
        observed, modelled = (
            np.array([getattr(getattr(log, side), name) for log, _ in steady]) for side in ("observed", "modelled")
        )
        noise = np.array([_noise(each.times, level, name) for _, each in steady])
        # With no load the model's times are the logged tasks' own, and need no correction.
        factors[level] = np.r_[1, least_factors(observed, modelled, noise)]
    loads = np.array([0, *(log.rate for log, _ in steady)])
    return binding_for(system, limits=limits, corrections=corrections(RATE, loads, factors))


def _noise(times: np.ndarray, level: Level, name: str) -> float:
    each = len(times) / STRETCHES
    if each < FEWEST_JOBS or each * (1 - (level or 0)) < FEWEST_PAST:
        return math.inf
    figures = [getattr(Figures.of(part), name) for part in np.array_split(times, STRETCHES)]
    return max(
        NOISE_ERRORS * float(np.std(figures, ddof=1) / (np.mean(figures) or 1)) / math.sqrt(STRETCHES), LEAST_NOISE
    )


def _served_share(recording: Responses) -> float:
    """The rate at which its jobs end, over that at which they arrive."""
    arrivals, times = recording.arrival[recording.is_whole], recording.times
    if len(times) < STRETCHES * FEWEST_JOBS:
        return 1.0
    middles = np.array(
        [
            (np.median(at), np.median(own))
            for at, own in zip(np.array_split(arrivals, STRETCHES), np.array_split(times, STRETCHES), strict=True)
        ]
    )
    stretch, growth = middles[-1] - middles[0]
    return float(stretch / (stretch + growth)) if (np.diff(middles[:, 1]) > 0).all() else 1.0
