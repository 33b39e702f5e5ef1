"""From the files that the user gave to captures: each is all that was logged over one stretch of time."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from ....models.common import checks
from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.common.errors import InputError
from ....models.measurements.task_logs import TaskLog
from ...fitted_systems.findings import Findings, counted

# A break is this many times the other gaps' mean, and this many times the longest of them.
BREAK_OVER_MEAN, BREAK_OVER_LONGEST = 100, 10
# A stretch between breaks shows a rate of its own from this many jobs on.
FEWEST_JOBS = 100
# Rates are alike within this ratio, or within so many standard errors.
ALIKE, RATE_ERRORS = 1.15, 4
# Two logs are of one system at one time if chance would tie them so closely only at this many standard deviations.
TIE_DEVIATIONS, SHIFTS, MOST_TIED = 5, 30, 20_000
SAME_TIME = 0.9
# In seconds: a clock that has passed this counts from 1970, and not from the log's start.
DATED = 1e8


@dataclass(frozen=True, eq=False)
class _Capture:
    paths: tuple[Path, ...]
    log: TaskLog
    part: str = ""

    @property
    def name(self) -> str:
        return " + ".join(path.name for path in self.paths) + self.part

    @cached_property
    def jobs(self) -> tuple[np.ndarray, Array, Array]:
        """Those that have a time, in the order of arrival; their first times; and their last."""
        log = self.log
        first, last = np.full((2, len(log.job_names)), np.nan)
        np.fmin.at(first, log.job, log.start if log.ready is None else np.fmin(log.start, log.ready))
        np.fmax.at(last, log.job, np.fmax(log.start, log.end))
        order = np.argsort(first, kind="stable")[: np.isfinite(first).sum()]
        return order, first[order], np.fmax(last, first)[order]

    @property
    def window(self) -> Array:
        """When its arrivals began and ended, on its own clock."""
        return self.log.origin + self.jobs[1][[0, -1]]

    @property
    def rate(self) -> float:
        return _rate(self.jobs[1])


def _rate(arrivals: Array) -> float:
    return (len(arrivals) - 1) / max(float(arrivals[-1] - arrivals[0]), 1e-300)


def captures(
    paths: Sequence[Path], read: Callable[[Sequence[Path]], TaskLog]
) -> tuple[list[str], list[TaskLog], Findings]:
    """Their names and their logs, from the lightest, and what there is to say of them."""
    given = [_Capture((path,), read([path])) for path in paths]
    findings = Findings(given[0].log.unit)
    found = []
    for group in _simultaneous(given, findings):
        own = tuple(capture.paths[0] for capture in group)
        whole = group[0] if len(group) == 1 else _Capture(own, read(own))
        findings.warnings += whole.log.notes
        found += _between_breaks(whole, findings)
    findings.warnings = list(dict.fromkeys(findings.warnings))
    found.sort(key=lambda capture: capture.rate)
    return [capture.name for capture in found], [capture.log for capture in found], findings


def stated_share(logs: Sequence[TaskLog], findings: Findings) -> float:
    """The share of the jobs that the logs say they have; 1 if they do not say."""
    shares = [log.sampled or 1.0 for log in logs]
    if max(shares) > 1.02 * min(shares):
        raise InputError(
            f"The logs were sampled at different shares, from {min(shares):.3g} to {max(shares):.3g}; derive a model "
            "from those of one share."
        )
    if shares[-1] < 1:
        findings.warn(f"By its sampler's marks, the log has {shares[-1]:.3g} of the jobs; --sampled changes that.")
    return shares[-1]


def _simultaneous(given: Sequence[_Capture], findings: Findings) -> list[list[_Capture]]:
    groups: list[list[_Capture]] = []
    for capture in given:
        own = next((group for group in groups if any(_are_one(capture, each, findings) for each in group)), None)
        if own is None:
            groups.append([capture])
        else:
            own.append(capture)
    for group in (group for group in groups if len(group) > 1):
        findings.warn(f"{_named(group)} cover the same time, so they were read as one log.")
    return groups


def _named(group: Sequence[_Capture]) -> str:
    return checks.first_few([checks.shown(capture.name) for capture in group], 5)


def _are_one(first: _Capture, second: _Capture, findings: Findings) -> bool:
    """Clocks that overlap prove little, since logs are often moved to start at one instant."""
    (begin, other_begin), (end, other_end) = np.transpose([first.window, second.window])
    overlap = min(end, other_end) - max(begin, other_begin)
    if overlap <= 0 or first.log.unit != second.log.unit:
        return False
    if _share_jobs(first, second) or _hold_each_other_up(first, second):
        return True
    if begin < DATED or overlap < SAME_TIME * max(end - begin, other_end - other_begin):
        return False
    has_own_names = not pc.any(pc.is_in(first.log.job_names, second.log.job_names)).as_py()
    if has_own_names and max(first.rate, second.rate) < ALIKE * min(first.rate, second.rate):
        return True
    if has_own_names:
        findings.warn(
            f"{_named([second, first])} are dated alike, but their jobs do not hold each other up, so they were taken "
            "for separate runs. If they are parts of one, put them in a folder and give that."
        )
    return False


def _on_clock_of(capture: _Capture, other: _Capture) -> tuple[Array, Array]:
    shift = other.log.origin - capture.log.origin
    return other.jobs[1] + shift, other.jobs[2] + shift


def _share_jobs(first: _Capture, second: _Capture) -> bool:
    """Whether both have jobs of the same names at the same times, as when each server has its own file."""
    (order, begins, ends), (other_begins, other_ends) = first.jobs, _on_clock_of(first, second)
    places = pc.index_in(first.log.job_names.take(order), second.log.job_names.take(second.jobs[0]))
    places = places.fill_null(-1).to_numpy()
    is_shared = places >= 0
    reach = np.mean(ends - begins) + np.mean(other_ends - other_begins)
    meet = (begins <= other_ends[places] + reach) & (other_begins[places] <= ends + reach)
    return bool(is_shared.sum() >= 4 and meet[is_shared].mean() >= SAME_TIME)


def _hold_each_other_up(first: _Capture, second: _Capture) -> bool:
    """Whether the first's jobs take longer when more of the second's are in flight, as against at other times."""
    (_, begins, ends), (other_begins, other_ends) = first.jobs, _on_clock_of(first, second)
    inside = np.flatnonzero((begins > other_begins[0]) & (begins < other_begins[-1]))[:MOST_TIED]
    if len(inside) < FEWEST_JOBS:
        return False
    begins, ends = begins[inside], ends[inside]
    in_flight = np.searchsorted(other_begins, begins) - np.searchsorted(np.sort(other_ends), begins)
    ranks = np.argsort(np.argsort(ends - begins)) - (len(inside) - 1) / 2
    shifts = np.linspace(0, len(inside), SHIFTS + 1, endpoint=False).astype(int)
    tie, *by_chance = (float(np.roll(ranks, shift) @ in_flight) for shift in shifts)
    return tie > TIE_DEVIATIONS * math.sqrt(np.mean(np.square(by_chance)))


def _breaks(idle: Array, gaps: Array) -> np.ndarray:
    """The few gaps, with nothing in flight, that are of another order than all the rest."""
    if len(gaps) < 10:
        return np.zeros(0, int)
    longest = np.argsort(-gaps)[: max(len(gaps) // FEWEST_JOBS, 2) + 1]
    lengths = gaps[longest]
    rest = (gaps.sum() - np.cumsum(lengths[:-1])) / (len(gaps) - np.arange(1, len(lengths)))
    is_step = (lengths[:-1] > BREAK_OVER_LONGEST * lengths[1:]) & (lengths[:-1] > BREAK_OVER_MEAN * rest) & (rest > 0)
    found = np.sort(longest[: np.flatnonzero(is_step).max(initial=-1) + 1])
    return found[idle[found] > gaps[found] / 2]


def _between_breaks(capture: _Capture, findings: Findings) -> list[_Capture]:
    """With the breaks cut out; and in parts, if the rate is not the same on both sides of one."""
    log, (order, begins, ends) = capture.log, capture.jobs
    idle = begins[1:] - np.maximum.accumulate(ends)[:-1]
    if not len(breaks := _breaks(idle, np.diff(begins))):
        return [capture]
    cut, shift = np.zeros(len(order)), np.zeros(len(log.job_names))
    cut[breaks + 1] = idle[breaks]
    shift[order] = np.cumsum(cut)
    moved = {
        name: times - shift[log.job] for name in ("start", "end", "ready") if (times := getattr(log, name)) is not None
    }
    log = dataclasses.replace(log, **moved)
    findings.warn(
        f"{checks.shown(capture.name)} has {counted(len(breaks), 'break')} with no jobs, of "
        f"{findings.time(cut.sum())} in all. That time does not count towards the rate."
    )
    firsts = _changes_of_rate(begins, np.r_[0, breaks + 1, len(order)])
    if len(firsts) == 1:
        return [_Capture(capture.paths, log)]
    part = np.zeros(len(log.job_names), int)
    part[order] = np.searchsorted(firsts, np.arange(len(order)), "right") - 1
    return [_Capture(capture.paths, log.of_jobs(part == each), f", part {each + 1}") for each in range(len(firsts))]


def _changes_of_rate(arrivals: Array, bounds: np.ndarray) -> list[int]:
    """The first job of the log, and of each stretch whose rate is unlike the one before."""
    stretches = [(low, high) for low, high in itertools.pairwise(bounds.tolist()) if high - low >= FEWEST_JOBS]
    firsts = [0]
    for before, own in itertools.pairwise(stretches):
        step = abs(math.log(_rate(arrivals[slice(*own)]) / _rate(arrivals[slice(*before)])))
        noise = math.sqrt(1 / (own[1] - own[0]) + 1 / (before[1] - before[0]))
        if step > max(math.log(ALIKE), RATE_ERRORS * noise):
            firsts.append(own[0])
    return firsts
