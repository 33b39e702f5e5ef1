"""What a derived system keeps as its evidence: the verdict, the logs' figures, and what they leave open."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....models.common import checks
from ....models.common.arrays import Array
from ....models.common.units import rate_text
from ....models.systems.evidence import FACTOR, Evidence, Logged
from ....models.systems.keys import UNLIMITED
from ...fitted_systems.figure_checks import misses
from ...fitted_systems.findings import counted
from ..judging.back_test import MOST_ERROR, BackTest, Figures
from ..judging.replays import Model
from ..measured.contention import Trial
from ..measured.machines import Cores, Machine
from ..measured.measured_jobs import MeasuredJobs
from ..modelling import Modelled

LOGGED_LEVELS, FEWEST_PAST_A_LEVEL = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999), 2
# A second log is advised halfway to this share of the model's capacity, and at no more than this many times the rate.
NEAR_CAPACITY, MOST_STEP = 0.8, 3
# A contention that was not found, but not ruled out, is kept only if it could add this share to the times.
LEAST_DOUBT = 0.005
SAMPLE = (
    "The model does not hold: tasks wait while the log shows their server's slots free, so the log seems to be a "
    "sample of the jobs, and the load is understated. Give derive the share that was logged with --sampled, "
    "or --sampled 1."
)


class LogFigures(NamedTuple):
    """One log: its whole jobs' figures, and a model's for the same arrivals."""

    name: str
    rate: float
    observed: Figures
    modelled: Figures


def logged(rate: float, times: Array) -> Logged:
    """With each of ``LOGGED_LEVELS`` that a few jobs lie past."""

    def rounded(time: Any) -> float:
        return float(f"{time:.4g}")

    levels = [level for level in LOGGED_LEVELS if round(len(times) * (1 - level)) >= FEWEST_PAST_A_LEVEL]
    quantiles = zip(levels, map(rounded, np.quantile(times, levels)), strict=True)
    return Logged(rate, rounded(times.mean()), tuple(quantiles))


def evidence_of(
    found: Modelled,
    test: BackTest,
    logs: Sequence[Logged],
    lower_rate: float | None,
    unit: str | None,
    shown_unit: str | None,
) -> Evidence:
    """``lower_rate`` is the highest that the ``test``'s model was fitted at, if the test is a forecast."""
    rate = logs[-1].rate
    verdict = _verdict(test) if lower_rate is None else _forecast_verdict(test, lower_rate, rate, unit)
    return Evidence(
        holds=test.holds,
        verdict=verdict,
        limit_seen=found.model.busiest_slots.has_queued,
        logged=tuple(logs),
        shown_unit=shown_unit,
        forecast_errors=()
        if lower_rate is None
        else tuple((check.name, round(check.error, 3)) for check in test.judged),
        fitted=tuple(_fitted(found.model).items()),
        alternatives=tuple(tuple(each.items()) for each in _left_open(found)),
    )


def _numbers(name: str, machine: Machine, cores: Cores) -> dict[str, float]:
    return {f"machines.{name}.cores": cores.number} | {
        f"servers.{each}.factor": cores.factor for each in machine.servers
    }


def _fitted(model: Model) -> dict[str, float]:
    if not isinstance(model, MeasuredJobs):
        return {}
    if name := model.busiest_machine:
        machine = model.machines[name]
        return _numbers(name, machine, Cores(machine.cores)) | dict.fromkeys(_slots_seen(model), math.inf)
    return {"contention": model.contention.value} if model.contention.value else {}


def _slots_seen(model: MeasuredJobs) -> dict[str, float]:
    """A server that the model leaves without a limit may have no more slots than were seen in use."""
    unsure = {name: slots for name, slots in model.slots.items() if not slots.is_certain}
    return {
        f"servers.{name}.concurrency": slots.peak for name, slots in unsure.items() if slots.concurrency != UNLIMITED
    }


def _left_open(found: Modelled) -> list[dict[str, float]]:
    """Other sets of numbers that the logs allow."""
    model, contention = found.model, found.contention
    if isinstance(model, MeasuredJobs) and (name := model.busiest_machine):
        machine = model.machines[name]
        others = [_numbers(name, machine, cores) for cores in machine.others]
        return [each for each in (*others, _slots_seen(model)) if each]
    if not (isinstance(model, MeasuredJobs) and contention.value):
        # What the highest contention that is not ruled out would add, with twice the jobs in flight.
        slowing = contention.high.contention * contention.others
        added = round(slowing / (1 + slowing), 3)
        return [{FACTOR: 1 + added}] if added >= LEAST_DOUBT and model.busiest_slots.has_queued else []
    trials = [each for each in (contention.low, contention.high) if each.contention != contention.value]
    # A server may have no more slots s than were seen in use. With work W a job, they fill at 1 / (cT + W/s), as a
    # higher contention would. Simulating them instead would count the jobs that wait as slowing the others too.
    work = dict(zip(model.jobs.names, model.jobs.work.tolist(), strict=True))
    if works := [work[name] / slots.peak for name, slots in model.slots.items() if not slots.is_certain]:
        higher = contention.value + max(works) / model.idle.lone_time.mean
        factor = (1 + contention.value * contention.others) / (1 + higher * contention.others)
        trials.append(Trial(float(f"{higher:.3g}"), round(factor, 3)))
    return [{"contention": each.contention, FACTOR: each.factor} for each in trials]


def _agreement(test: BackTest) -> str:
    worst, chance = max(abs(check.error) for check in test.judged), test.checks[0].chance
    text = f"its {checks.joined([check.name for check in test.judged], 'and')} are within {worst:.1%}."
    return text + (f" So few jobs could hide an error of {chance:.0%} in the mean." if chance > 0.1 else "")


def _consequence(test: BackTest) -> str:
    """Which way the worst miss cuts, and what to do."""
    worst = max((check for check in test.judged if check.fails), key=lambda check: abs(check.error))
    if worst.error < 0:
        return (
            "So it is too hopeful, and the real capacity is lower. Add a log near the load that you ask about, or give "
            "derive the limits that you know, such as --concurrency or --cores."
        )
    return (
        "So it is too wary, and the real capacity may be higher. Add a log near the load that you ask about, or give "
        "derive the true limits, such as --concurrency or --cores."
    )


def _doubt(test: BackTest) -> str:
    worst = max(test.judged, key=lambda check: abs(check.error))
    if abs(worst.error) < MOST_ERROR:
        return ""
    side = "high" if worst.error > 0 else "low"
    return f" Its {worst.name} is {abs(worst.error):.0%} too {side}, which chance may explain; log for longer."


def _verdict(test: BackTest) -> str:
    jobs = counted(len(test.observed_times), "job")
    if test.holds is None:
        return f"The log is too short to tell whether the model holds: it leaves {jobs} to check on.{_doubt(test)}"
    if test.holds:
        return f"The model holds at the log's load: on {jobs} held out, {_agreement(test)}"
    return f"The model does not hold: on {jobs} held out, {misses(test.judged)}. {_consequence(test)}"


def _forecast_verdict(test: BackTest, lower_rate: float, rate: float, unit: str | None) -> str:
    step = f"from logs of up to {rate_text(lower_rate, unit)} to that of {rate_text(rate, unit)}"
    if test.holds is None:
        return f"The logs are too short to tell whether the forecast holds, {step}.{_doubt(test)}"
    if test.holds:
        return f"The forecast holds: {step}, {_agreement(test)}"
    return (
        f"The forecast failed, so the model does not hold across loads: {step}, {misses(test.judged)}. "
        f"{_consequence(test)}"
    )


def telling_rate(model: Model, rate: float) -> float:
    """The rate of a second log that would settle most: far from the first, but short of the capacity."""
    works = [model.work if model.busiest_slots.has_queued and model.busiest_slots.concurrency != UNLIMITED else 0.0]
    if isinstance(model, MeasuredJobs):
        works.append(model.contention.value * model.idle.lone_time.mean)
    near = NEAR_CAPACITY / max(works) if max(works) else math.inf
    return rate / 2 if near < 1.5 * rate else min((rate + near) / 2, MOST_STEP * rate)


def untested(second_rate: float, unit: str | None) -> str:
    rate = rate_text(second_rate, unit, digits=2)
    return f" The forecast for other loads is untested; a second log at about {rate} would settle most."
