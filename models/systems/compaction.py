"""Smaller stand-ins for large measured laws, since a design stores a system with each of its points."""

import functools

import numpy as np

from ..distributions.families import Distribution, Empirical
from ..distributions.joint import Joint
from ..distributions.summaries import Counted
from .job_tables import JobTable, stretches
from .kinds import System
from .transforms import with_each_law

MOST_VALUES, MOST_JOINT_TIMES = 2_000, 40_000
# A group of sorted values holds at most this share of all, and this share of those above it.
GROUP_SHARE, TAIL_SHARE = 0.002, 0.02


def compact(system: System) -> System:
    """The system with any large measured law replaced by a small one of the same mean."""
    small = with_each_law(system, _compact_law)
    return small.with_services(_compact_law, jobs=_fewer_jobs(small.jobs)) if small.jobs else small


@functools.lru_cache(maxsize=8)
def _fewer_jobs(jobs: JobTable) -> JobTable:
    """Stretches of them, with each server's times scaled back to their mean."""
    most = max(MOST_JOINT_TIMES * len(jobs) // len(jobs.time), 100)
    if len(jobs) <= most:
        return jobs
    few = jobs.of_jobs(stretches(len(jobs), most))
    return few.with_times(few.times(tuple(jobs.work / np.maximum(few.work, 1e-300))), few.delay)


@functools.lru_cache(maxsize=32)
def _compact_law(law: Distribution) -> Distribution:
    if isinstance(law, Joint):
        return _fewer_rows(law)
    if not isinstance(law, Empirical):
        return law
    if len(law.values) <= MOST_VALUES:
        return Empirical(law.values)  # predictors know nothing of any order
    values, edges = np.sort(law.values)[::-1], [0]
    while edges[-1] < len(values):
        edges.append(edges[-1] + max(int(min(TAIL_SHARE * edges[-1], GROUP_SHARE * len(values))), 1))
    counts = np.diff([*edges[:-1], len(values)])
    return Counted(np.add.reduceat(values, edges[:-1]) / counts, counts)


def _fewer_rows(law: Joint) -> Joint:
    """Rows spread evenly by their size, with each column scaled back to its mean."""
    tables = [law.rows] if law.delays is None else [law.rows, law.delays]
    most = max(MOST_JOINT_TIMES // (law.width * len(tables)), 100)
    if len(law.rows) <= most:
        return law
    # Rounded, so that the order does not hang on the unit of time.
    longest = np.sum(tables, axis=0).max(axis=1) / law.mean
    order = np.argsort(longest.astype(np.float32), kind="stable")
    rows = order[((np.arange(most) + 0.5) * len(order) / most).astype(int)]
    kept = [table[rows] * table.mean(axis=0) / np.maximum(table[rows].mean(axis=0), 1e-300) for table in tables]
    return Joint(*kept)
