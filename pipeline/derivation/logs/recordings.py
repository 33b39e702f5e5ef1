"""Several logs, each with a clock of its own, as one: laid end to end, with their servers matched by name."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....models.common import checks
from ....models.common.arrays import offsets
from ....models.common.errors import InputError
from ....models.measurements.task_logs import SpanIds, TaskLog
from ...fitted_systems.findings import Findings
from .slots import resolution

# Starts are on a schedule if this share of the steps between them are the same.
ON_SCHEDULE = 0.9


@dataclass(frozen=True, eq=False)
class Recordings:
    log: TaskLog
    first_jobs: np.ndarray  # the number of each recording's first job, and then the number of jobs
    tick: float  # of the coarsest clock

    def __len__(self) -> int:
        return len(self.first_jobs) - 1

    def of_jobs(self, jobs: np.ndarray) -> np.ndarray:
        """The recording that each of these jobs is in."""
        return np.searchsorted(self.first_jobs, jobs, "right") - 1


def end_to_end(logs: Sequence[TaskLog], findings: Findings) -> Recordings:
    if len({log.unit for log in logs}) > 1:
        raise InputError("The times of some logs have a unit, and those of others have none; give it with --unit.")
    if len({(log.ids is None, log.ready is None) for log in logs}) > 1:
        raise InputError("The logs have different columns; name those that they share with the flags.")
    names, numbers = _servers(logs, findings)
    first_jobs, first_rows = (
        offsets(np.array([len(log.job_names) for log in logs])),
        offsets(np.array([len(log.job) for log in logs])),
    )
    shifts, last = [], 0.0
    for log in logs:
        low, high = np.nanmin(log.start if log.ready is None else np.fmin(log.start, log.ready)), np.nanmax(log.end)
        shifts.append(last - float(low) if len(logs) > 1 else 0.0)
        last += 1.1 * abs(float(high - low))

    def column(name: str, added: Sequence[float] | np.ndarray | None = None) -> np.ndarray:
        if len(logs) == 1:
            return getattr(logs[0], name)
        parts = [getattr(log, name) for log in logs]
        return np.concatenate(
            parts if added is None else [part + more for part, more in zip(parts, added, strict=False)]
        )

    def are_copies(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        found = np.zeros(len(first), bool)
        for log, (low, high) in zip(logs, itertools.pairwise(first_rows), strict=True):
            if (own := (first >= low) & (first < high)).any():
                found[own] = log.are_copies(first[own] - low, second[own] - low)
        return found

    ids = [log.ids for log in logs if log.ids]
    whole = TaskLog(
        job=column("job", first_jobs),
        server=np.concatenate([own[log.server] for own, log in zip(numbers, logs, strict=True)]),
        start=column("start", shifts),
        end=column("end", shifts),
        ready=None if logs[0].ready is None else column("ready", shifts),
        failed=column("failed"),
        operation=column("operation"),
        rows=column("rows"),
        job_names=pa.concat_arrays([log.job_names for log in logs]),
        server_names=names,
        machines={server: machine for log in logs for server, machine in log.machines.items()},
        unit=logs[0].unit,
        origin=0.0,
        sampled=None,
        unnamed=sum(log.unnamed for log in logs),
        notes=tuple(note for log in logs for note in log.notes),
        ids=SpanIds(*map(np.concatenate, zip(*ids, strict=True))) if ids else None,
        has_durations=logs[0].has_durations,
        are_copies=are_copies,
    )
    return Recordings(whole, first_jobs, max(map(_tick, logs)))


def _servers(logs: Sequence[TaskLog], findings: Findings) -> tuple[list[str], list[np.ndarray]]:
    """Their names, and for each log its own servers' numbers. Names that differ only as typing may are one server's."""
    rows = Counter[str]()
    for log in logs:
        rows.update(dict(zip(log.server_names, np.bincount(log.server).tolist(), strict=True)))
    spellings: dict[str, list[str]] = {}
    for name in rows:
        spellings.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()), []).append(
            name
        )
    groups = [
        own for same in spellings.values() for own in ([[name] for name in same] if _meet(logs, same) else [same])
    ]
    if mixed := [checks.joined(list(map(checks.shown, own)), "and") for own in groups if len(own) > 1]:
        findings.warn(f"These spellings were taken for one server: {checks.first_few(mixed, 4)}.")
    numbers = {name: number for number, own in enumerate(groups) for name in own}
    names = [max(own, key=rows.__getitem__) for own in groups]
    return names, [np.array([numbers[name] for name in log.server_names], np.int32) for log in logs]


def _meet(logs: Sequence[TaskLog], spellings: list[str]) -> bool:
    """Whether jobs often have tasks under two of these names, which are then two servers' after all."""
    for log in logs if len(spellings) > 1 else ():
        jobs = [
            np.unique(log.job[log.server == log.server_names.index(name)])
            for name in spellings
            if name in log.server_names
        ]
        if len(jobs) > 1 and np.sum(np.bincount(np.concatenate(jobs)) > 1) > min(map(len, jobs)) / 2 > 2:
            return True
    return False


def _tick(log: TaskLog) -> float:
    """Starts alone may be on a schedule, and no coarse clock; but a duration may be finer than the clock is."""
    is_timed = np.isfinite(log.start + log.end)[:100_000]
    starts, ends, jobs = (each[:100_000][is_timed] for each in (log.start, log.end, log.job))
    if not len(starts):
        return 0.0
    tick, steps = resolution(starts), np.diff(np.unique(starts))
    is_scheduled = len(np.unique(jobs)) <= len(steps) + 1 and len(steps) and np.mean(steps < 1.5 * tick) >= ON_SCHEDULE
    return tick if log.has_durations and not is_scheduled else resolution(np.r_[starts, ends])
