"""A load test's traps: rows past saturation, failed requests, and rows that Little's law rules out."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.common.errors import InputError
from ...models.common.units import rate_text
from ...models.measurements.load_tests.runs import Figure, LoadTest, Run, rows_text
from ...models.systems.binding import CLIENTS, RATE
from ..fitted_systems.findings import Findings

# A run is past saturation if it got through less than this share of what it was offered; or if it is this many times
# as slow as another, with no more than this many times its throughput.
SHORT, SLOWER, FLAT = 0.95, 1.5, 1.03
# It is so too if this share more of its requests fail than of the lightest run's; or the second share in all.
MORE_FAILED, MOST_FAILED = 0.01, 0.1
# Little's law may be off by this share of a client's cycle.
LITTLE_SLACK = 0.15
# A mean is seldom more than this many times a median, so a longer cycle has a time to think in it.
MOST_OVER_MEDIAN = 2


@dataclass(frozen=True)
class Screened:
    """The ``steady`` runs go from the lightest to the busiest. The others put the capacity between two rates."""

    steady: tuple[Run, ...]
    saturated: tuple[Run, ...]
    capacity: tuple[float, float]
    think: float  # the clients' mean time between jobs

    @property
    def limits(self) -> dict[str, float]:
        """The loads from which the system was overloaded."""
        most = max((run.clients or 0 for run in self.steady), default=0)
        clients = min((run.clients for run in self.saturated if run.clients and run.clients > most), default=math.inf)
        return {axis: load for axis, load in ((RATE, self.capacity[1]), (CLIENTS, clients)) if load < math.inf}


def throughput_of(run: Run, think: float) -> float:
    if run.throughput or run.rate:
        return run.throughput or run.rate or 0.0
    return (run.clients or 0) / (run.figures[0].value + (think if run.think is None else run.think))


def screened(test: LoadTest, think: float | None, findings: Findings) -> Screened:
    """``think`` is the system's own, if it has clients."""
    usual = min(test.runs, key=lambda run: run.load).failed
    failing = [run for run in test.runs if run.failed > min(usual + MORE_FAILED, MOST_FAILED)]
    runs, think = _with_littles_law([run for run in test.runs if run not in failing], think, findings)
    if 0 < usual <= MOST_FAILED:
        findings.warn(f"Even in the lightest run {usual:.2%} of the requests fail, and so do the model's.")
    served = {run: throughput_of(run, think) * min((1 - run.failed) / (1 - usual or 1), 1) for run in runs}
    served |= {run: (run.throughput or run.rate or 0) * (1 - run.failed) for run in failing}
    most = max(served.values())

    def is_saturated(run: Run) -> bool:
        # Fixed clients never overload a system. A run that is short of a rate which another passed was sent less.
        if run.clients or most > FLAT**3 * run.load:
            return False
        lighter = (other for other in runs if other.rate and _is_pushed_harder(run, other))
        is_slower = any(served[run] <= FLAT * served[other] and _ratio(run, other) > SLOWER for other in lighter)
        return is_slower or served[run] < SHORT * run.load

    saturated = [*failing, *filter(is_saturated, runs)]
    capacity = 0.0, math.inf
    if overloaded := [run for run in saturated if run.rate]:
        # A throughput that falls may have had its peak between two runs, but not past a rate that overloaded it.
        is_flat = max(map(served.__getitem__, overloaded)) >= SHORT * most
        lowest = min(run.load for run in overloaded)
        capacity = most, most if is_flat else max(lowest, most)
        saturated += [run for run in runs if run not in saturated and run.load > 1.01 * capacity[1] and run.rate]
    steady = [_as_sent(run) for run in runs if run not in saturated and run.figures]
    if overloaded:
        highest = 1.005 * max((run.rate or 0 for run in steady), default=0)
        capacity = capacity[0], max(capacity[1], highest)
    if saturated:
        bound = (
            f"puts the capacity at about {rate_text(capacity[1], test.unit, 3)} or less"
            if overloaded
            else "bounds the clients"
        )
        findings.warn(
            "Past saturation, where requests fail, or the throughput is flat or short of the rate offered: "
            f"{rows_text(saturated)}. Such a row is no steady state to match, and only {bound}."
        )
    _note_full_clients([run for run in steady if run.clients], think, test.unit, findings)
    steady.sort(key=lambda run: run.load if all(each.clients for each in runs) else throughput_of(run, think))
    return Screened(tuple(steady), tuple(saturated), capacity, think)


def _note_full_clients(runs: Sequence[Run], think: float, unit: str | None, findings: Findings) -> None:
    rates = {run.load: throughput_of(run, think) for run in runs}
    if rates and (full := min(load for load in rates if FLAT * rates[load] >= max(rates.values()))) < max(rates):
        last = rates[max(rates)]
        falls = f", falling to {rate_text(last, unit, 3)}" * (last < SHORT * rates[full])
        findings.warn(
            f"From {full:,} clients on the system is full, and more of them only wait: it gets through about "
            f"{rate_text(max(rates.values()), unit, 3)}{falls}."
        )


def _as_sent(run: Run) -> Run:
    is_short = run.rate and run.throughput and run.throughput < SHORT * run.rate
    return dataclasses.replace(run, rate=run.throughput) if is_short else run


def _is_pushed_harder(run: Run, other: Run) -> bool:
    """Where only the throughput is known, the slower run is taken to have been offered more."""
    return run.throughput in (None, run.rate) or (run.rate or 0) > (other.rate or 0)


def _ratio(run: Run, other: Run) -> float:
    """Of the first figure that both have."""
    theirs = {figure.level: figure.value for figure in other.figures}
    return next((figure.value / theirs[figure.level] for figure in run.figures if figure.level in theirs), 1.0)


def _with_littles_law(runs: Sequence[Run], think: float | None, findings: Findings) -> tuple[list[Run], float]:
    """Clients are the throughput times a cycle of response and thought. A run that breaks that loses its throughput."""
    cycles = {run: run.clients / run.throughput for run in runs if run.clients and run.throughput}
    spare = {run: cycle - run.mean for run, cycle in cycles.items() if run.mean}
    if think is None:
        quantiles = [(cycle, run.figures[0].value) for run, cycle in cycles.items() if run.figures]
        gaps = [cycle - time if cycle > MOST_OVER_MEDIAN * time else 0 for cycle, time in quantiles]
        think = max(float(np.median(list(spare.values()) or gaps or 0)), 0)
        # Short cycles tell a short time to think best, and one within their slack is none.
        think = think if think > LITTLE_SLACK * min(cycles.values(), default=0) / 2 else 0.0
        if think and any(run.think is None for run in cycles):
            findings.warn(f"By Little's law the clients think for about {findings.time(think)}, and so do the model's.")
    thinks = {run: think if run.think is None else run.think for run in cycles}
    broken = [run for run in spare if abs(spare[run] - thinks[run]) > LITTLE_SLACK * cycles[run]]
    if broken:
        run = broken[0]
        implied = (run.throughput or 0) * ((run.mean or 0) + thinks[run])
        findings.warn(
            f"Little's law is contradicted by {rows_text(broken)}: the throughput and times of {rows_text([run])} "
            "need "
            f"{implied:,.3g} clients, not {run.clients:,}. A wrong unit, a ramp-up or failed requests may do that. "
            "Their throughput was not used."
        )

    def mended(run: Run) -> Run:
        if run in broken:
            return dataclasses.replace(run, throughput=None)
        # Beside a time to think that was only guessed, the law says little of the mean.
        if run not in cycles or run.mean or (thinks[run] and run.figures):
            return run
        if cycles[run] <= thinks[run]:
            raise InputError(f"In {rows_text([run])} the clients think for longer than their throughput allows.")
        return dataclasses.replace(run, figures=(Figure(None, cycles[run] - thinks[run]), *run.figures))

    return list(map(mended, runs)), think
