"""The law of a log's arrivals: Poisson if they pass for it, and else the gaps as they were."""

import math
from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ....models.distributions.families import Distribution, Empirical, Exponential, Recorded, with_mean
from ....models.measurements.diagnostics import diagnose, pass_for_independent, too_few
from ...fitted_systems.findings import Findings
from ..judging.replays import Model
from ..logs.responses import Responses
from ..regular.fitting import MOST_TIMES

# Arrivals pass for Poisson if their SCV is this near to 1, give or take its noise.
SCV_SLACK = 0.05
# Where the log's own load cannot be sustained, the system is written at this one.
STAND_IN_LOAD = 0.8
FULL_LOAD = 0.995


@dataclass(frozen=True, eq=False)
class Arrivals:
    """``gaps`` are ``None`` for Poisson arrivals. With ``stand_in_load``, the log's own ``rate`` is not used."""

    rate: float
    gaps: Array | None
    stand_in_load: float | None

    def law(self, model: Model) -> Distribution:
        gap = model.work / self.stand_in_load if self.stand_in_load else 1 / self.rate
        if self.gaps is None:
            return Exponential(gap)
        return with_mean(Recorded(self.gaps) if self.keeps_order else Empirical(self.gaps), gap)

    @property
    def keeps_order(self) -> bool:
        return self.gaps is not None and not pass_for_independent(self.gaps)


def rate_of(recording: Responses, sampled: float) -> float:
    if not (stretch := np.ptp(recording.arrival)):
        raise InputError("All the jobs arrive at one instant, so the log has no arrival rate. Are its times absolute?")
    return float(f"{(len(recording.arrival) - 1) / (stretch * sampled):.5g}")


def arrivals_of(recording: Responses, sampled: float, model: Model, findings: Findings) -> Arrivals:
    gaps, rate = np.diff(np.sort(recording.arrival)), rate_of(recording, sampled)
    if gaps.std() < 1e-7 * gaps.mean():
        gaps = np.full(len(gaps), float(f"{gaps.mean():.9g}"))  # a schedule, but for rounding
    shortage = too_few(len(gaps), 1, (), "gaps between arrivals")
    keeps_order = not pass_for_independent(gaps)
    faults = [message for message in diagnose(gaps, True, 1, (), keeps_order) if message != shortage]
    scv = float(gaps.var() / gaps.mean() ** 2)
    # The SCV of n exponential gaps has a standard error of 2 / sqrt(n).
    is_poisson = not (faults or keeps_order) and abs(scv - 1) <= SCV_SLACK + 6 / math.sqrt(len(gaps))
    if sampled < 1:
        findings.warn("A sample does not show the pattern of the arrivals, so they were taken for Poisson.")
    else:
        findings.warnings += faults
        if keeps_order:
            findings.warn("The arrivals come in bursts, or drift. The model keeps them in their order.")
        elif scv > 1.5 and not is_poisson and not any("bursts" in message for message in faults):
            findings.warn(f"The arrivals are bursty: their gaps have an SCV of {scv:.2g}. The model keeps those gaps.")
    is_full = rate * model.work >= FULL_LOAD
    if is_full:
        findings.warn(
            f"The log's busiest server is asked for {rate * model.work:.0%} of its time, which no steady system can "
            f"give; the log may be of a batch, or --concurrency too low. The model is set to rho: {STAND_IN_LOAD}."
        )
    return Arrivals(rate, None if is_poisson or sampled < 1 else gaps[:MOST_TIMES], STAND_IN_LOAD if is_full else None)
