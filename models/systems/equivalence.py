"""Whether two systems are the same, up to the unit of time and the rounding of typed numbers."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ..distributions.families import Distribution, Empirical
from ..distributions.joint import Joint
from ..distributions.shapes import same_shape
from ..distributions.summaries import Counted
from .fork_join import ForkJoin, LocalTraffic
from .networks import Network, System

TOLERANCE = 2e-4
# A design stores a system with each of its points, so a larger sample or table of jobs is made smaller first.
MOST_VALUES, MOST_JOINT_TIMES = 2_000, 40_000
# A group of sorted values holds at most this share of all, and this share of those above it.
GROUP_SHARE, TAIL_SHARE = 0.002, 0.02


def _with_each_law(system: System, change: Callable[[Distribution], Distribution], rate_factor: float = 1) -> System:
    arrival = change(system.arrival)
    if isinstance(system, Network):
        stations = {name: dataclasses.replace(s, service=change(s.service)) for name, s in system.stations.items()}
        return dataclasses.replace(system, arrival=arrival, stations=stations)
    local = system.local and LocalTraffic(
        np.multiply(system.local.rate, rate_factor).tolist(), system.local.service and change(system.local.service)
    )
    return dataclasses.replace(system, arrival=arrival, service=change(system.service), local=local)


def in_other_time(system: System, factor: float) -> System:
    """The system with every time multiplied by ``factor``."""
    return system if factor == 1 else _with_each_law(system, lambda law: law.scaled(factor), 1 / factor)


def compact(system: System) -> System:
    """The system with any large measured law replaced by a small one of the same mean."""
    return _with_each_law(system, _compact_law)


@functools.lru_cache(maxsize=32)
def _compact_law(law: Distribution) -> Distribution:
    if isinstance(law, Joint):
        return _fewer_rows(law)
    if not isinstance(law, Empirical) or len(law.values) <= MOST_VALUES:
        return law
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


def are_alike(first: System, second: System) -> bool:
    """For two systems in the same unit of time."""
    if not _same_law(first.arrival, second.arrival):
        return False
    if isinstance(first, Network) and isinstance(second, Network):
        return first.stations.keys() == second.stations.keys() and all(
            (set(ours.after), ours.concurrency) == (set(theirs.after), theirs.concurrency)
            and _same_law(ours.service, theirs.service)
            for ours, theirs in ((first.stations[name], second.stations[name]) for name in first.stations)
        )
    if not (isinstance(first, ForkJoin) and isinstance(second, ForkJoin)):
        return False
    counts = [(each.k, each.concurrency, each.wait_for, each.pool, each.cancels) for each in (first, second)]
    return (
        counts[0] == counts[1]
        and _are_close([first.correlation, *first.slowdown], [second.correlation, *second.slowdown])
        and _same_law(first.service, second.service)
        and _same_local(first, second)
    )


def _same_local(first: ForkJoin, second: ForkJoin) -> bool:
    if not (first.local and second.local):
        return first.local == second.local
    rates = (np.broadcast_to(local.rate, first.pool) for local in (first.local, second.local))
    return _are_close(*rates) and _same_law(
        first.local.service or first.service, second.local.service or second.service
    )


def _same_law(first: Distribution, second: Distribution) -> bool:
    if isinstance(first, Joint) and isinstance(second, Joint):
        delays = (np.zeros(0) if law.delays is None else law.delays for law in (first, second))
        return _are_close(first.rows, second.rows) and _are_close(*delays)
    if isinstance(first, Joint) or isinstance(second, Joint):
        return False
    return math.isclose(first.mean, second.mean, rel_tol=TOLERANCE) and same_shape(first, second)


def _are_close(first: object, second: object) -> bool:
    ours, theirs = np.asarray(first, float), np.asarray(second, float)
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs, TOLERANCE, 0))
