"""Whether two systems are the same, up to the rounding of typed numbers."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..distributions.families import Distribution
from ..distributions.joint import Joint
from ..distributions.shapes import same_shape
from .clients import Clients
from .fork_join import ForkJoin
from .job_tables import COLUMNS, JobTable
from .keys import SYSTEM_KEYS
from .kinds import System

TOLERANCE = 2e-4


def are_alike(first: System, second: System) -> bool:
    """For two systems in the same unit of time."""
    if not (isinstance(first, ForkJoin) and isinstance(second, ForkJoin)):
        return _same(dataclasses.replace(first, unit=second.unit), second)
    names = ["k", "arrival", "service", "schedule", *(SYSTEM_KEYS.keys() & {*first.extras, *second.extras})]
    return all(_same(getattr(first, name), getattr(second, name)) for name in names) and _same_local(first, second)


def _same(first: Any, second: Any) -> bool:
    """Counts, words and switches must be equal, and other numbers close. The order of names does not matter."""
    if isinstance(first, Distribution) and isinstance(second, Distribution):
        return _same_law(first, second)
    if isinstance(first, float) and isinstance(second, float):
        return _are_close(first, second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[name], second[name]) for name in first)
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        are_names = all(isinstance(item, str) for item in first)
        return set(first) == set(second) if are_names else all(map(_same, first, second))
    if isinstance(first, JobTable) and isinstance(second, JobTable):
        return first.names == second.names and all(
            _are_close(getattr(first, name), getattr(second, name)) for name in COLUMNS
        )
    if dataclasses.is_dataclass(first) and type(first) is type(second):
        names = [field.name for field in dataclasses.fields(first) if field.compare]
        return all(_same(getattr(first, name), getattr(second, name)) for name in names)
    return bool(first == second)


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
