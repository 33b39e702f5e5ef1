"""Whether two systems are the same, up to the rounding of typed numbers."""

import math
from collections.abc import Iterable

import numpy as np

from ..distributions.families import Distribution
from ..distributions.joint import Joint
from ..distributions.shapes import same_shape
from .clients import Clients
from .fork_join import ForkJoin
from .job_tables import COLUMNS
from .keys import NETWORK_KEYS, STATION_KEYS, SYSTEM_KEYS
from .networks import Network, System
from .workloads import SERVER_KEYS, Workload

TOLERANCE = 2e-4


def are_alike(first: System, second: System) -> bool:
    """For two systems in the same unit of time."""
    if not _same_law(first.arrival, second.arrival):
        return False
    if isinstance(first, Network) and isinstance(second, Network):
        return (
            first.stations.keys() == second.stations.keys()
            and _same_keys(first, second, NETWORK_KEYS)
            and all(
                set(ours.after) == set(theirs.after)
                and _same_keys(ours, theirs, STATION_KEYS)
                and _same_law(ours.service, theirs.service)
                for ours, theirs in ((first.stations[name], second.stations[name]) for name in first.stations)
            )
        )
    if isinstance(first, Workload) and isinstance(second, Workload):
        return (
            (first.servers.keys(), first.jobs.names) == (second.servers.keys(), second.jobs.names)
            and _same_keys(first, second, NETWORK_KEYS)
            and all(_same_keys(first.servers[name], second.servers[name], SERVER_KEYS) for name in first.servers)
            and all(_are_close(getattr(first.jobs, name), getattr(second.jobs, name)) for name in COLUMNS)
        )
    if not (isinstance(first, ForkJoin) and isinstance(second, ForkJoin)):
        return False
    return (
        first.k == second.k
        and _same_keys(first, second, SYSTEM_KEYS.keys() & {*first.extras, *second.extras})
        and _same_law(first.service, second.service)
        and _same_local(first, second)
    )


def _same_keys(first: object, second: object, names: Iterable[str]) -> bool:
    """Counts, words and switches must be equal, and other numbers close."""
    pairs = ((getattr(first, name), getattr(second, name)) for name in names)
    return all(
        _are_close(*pair) if all(isinstance(value, float | tuple) for value in pair) else pair[0] == pair[1]
        for pair in pairs
    )


def _same_local(first: ForkJoin, second: ForkJoin) -> bool:
    if not (first.local and second.local):
        return first.local == second.local
    rates = (np.broadcast_to(local.rate, first.server_count) for local in (first.local, second.local))
    return _are_close(*rates) and _same_law(
        first.local.service or first.service, second.local.service or second.service
    )


def _same_law(first: Distribution, second: Distribution) -> bool:
    if isinstance(first, Clients) and isinstance(second, Clients):
        is_alike = _same_law(first.think, second.think) if first.think and second.think else first.think == second.think
        return first.count == second.count and is_alike
    if isinstance(first, Joint) and isinstance(second, Joint):
        delays = (np.zeros(0) if law.delays is None else law.delays for law in (first, second))
        return _are_close(first.rows, second.rows) and _are_close(*delays)
    if isinstance(first, Joint | Clients) or isinstance(second, Joint | Clients):
        return False
    return math.isclose(first.mean, second.mean, rel_tol=TOLERANCE) and same_shape(first, second)


def _are_close(first: object, second: object) -> bool:
    ours, theirs = np.asarray(first, float), np.asarray(second, float)
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs, TOLERANCE, 0))
