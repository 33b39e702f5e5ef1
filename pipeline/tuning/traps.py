"""A load test's traps: rows past saturation, and rows that Little's law rules out."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.common.units import rate_text
from ...models.measurements.load_tests import LoadTest, Run
from ...models.measurements.readers.source import row_runs
from ..fitted_systems.findings import Findings

# A run is past saturation if it got through less than this share of what it was offered; or if it is this many times
# as slow as another, with no more than this many times its throughput.
SHORT, SLOWER, FLAT = 0.95, 1.5, 1.03
# Little's law may be off by this share of a client's cycle.
LITTLE_SLACK = 0.15


@dataclass(frozen=True)
class Screened:
    """The ``steady`` runs go from the lightest to the busiest. The others put the capacity between two rates."""

    steady: tuple[Run, ...]
    saturated: tuple[Run, ...]
    capacity: tuple[float, float]
    think: float  # the clients' mean time between jobs


def throughput_of(run: Run, think: float) -> float:
    if run.throughput or run.rate:
        return run.throughput or run.rate or 0.0
    return (run.clients or 0) / (run.figures[0].value + (think if run.think is None else run.think))


def screened(test: LoadTest, think: float | None, findings: Findings) -> Screened:
    """``think`` is the system's own, if it has clients."""
    runs, think = _with_littles_law(test.runs, think, findings)
    rates = {run: throughput_of(run, think) for run in runs}

    def is_saturated(run: Run) -> bool:
        if run.rate and rates[run] < SHORT * run.rate:
            return True
        alike = (other for other in runs if bool(other.clients) == bool(run.clients) and _is_pushed_harder(run, other))
        return any(rates[run] <= FLAT * rates[other] and _ratio(run, other) > SLOWER for other in alike)

    saturated = tuple(filter(is_saturated, runs))
    steady = tuple(sorted((run for run in runs if run not in saturated), key=rates.__getitem__))
    if not saturated:
        return Screened(steady, (), (0.0, math.inf), think)
    most = max(rates.values())
    # A throughput that falls may have had its peak between two runs, but not past a rate that overloaded the system.
    is_flat = max(rates[run] for run in saturated) >= SHORT * most
    bound = most if is_flat else max(min(run.rate or FLAT * most for run in saturated), most)
    findings.warn(
        f"Past saturation, where the throughput is flat, falls, or is short of the rate offered: {_rows(saturated)}. "
        f"Such a row is no steady state to match, and only puts the capacity at about "
        f"{rate_text(bound, test.unit, 3)} or less."
    )
    return Screened(steady, saturated, (most, bound), think)


def _rows(runs: Sequence[Run]) -> str:
    return row_runs([run.row for run in runs])


def _is_pushed_harder(run: Run, other: Run) -> bool:
    """Where only the throughput is known, the slower run is taken to have been offered more."""
    if run.clients and other.clients:
        return run.clients > other.clients
    return run.throughput in (None, run.rate) or (run.rate or 0) > (other.rate or 0)


def _ratio(run: Run, other: Run) -> float:
    """Of the first figure that both have."""
    theirs = {figure.level: figure.value for figure in other.figures}
    return next((figure.value / theirs[figure.level] for figure in run.figures if figure.level in theirs), 1.0)


def _with_littles_law(runs: Sequence[Run], think: float | None, findings: Findings) -> tuple[list[Run], float]:
    """Clients are the throughput times a cycle of response and thought. A run that breaks that loses its throughput."""
    cycles = {run: run.clients / run.throughput for run in runs if run.clients and run.throughput and run.mean}
    spare = {run: cycle - (run.mean or 0) for run, cycle in cycles.items()}
    if think is None:
        think = max(float(np.median(list(spare.values()) or 0)), 0)
        # Short cycles tell a short time to think best, and one within their slack is none.
        think = think if think > LITTLE_SLACK * min(cycles.values(), default=0) / 2 else 0.0
        if think and any(run.think is None for run in cycles):
            findings.warn(f"By Little's law the clients think for about {findings.time(think)}, and so do the model's.")
    broken = [
        run
        for run, cycle in cycles.items()
        if abs(spare[run] - (think if run.think is None else run.think)) > LITTLE_SLACK * cycle
    ]
    if broken:
        run = broken[0]
        implied = (run.throughput or 0) * ((run.mean or 0) + (think if run.think is None else run.think))
        findings.warn(
            f"Little's law is contradicted by {_rows(broken)}: the throughput and the times of row {run.row} need "
            f"{implied:,.3g} clients, not {run.clients:,}. A wrong unit, a ramp-up or failed requests may do that. "
            "Their throughput was not used."
        )
    return [dataclasses.replace(run, throughput=None) if run in broken else run for run in runs], think
