"""Simpler things that a parallel system amounts to."""

import functools
from collections import Counter

import numpy as np

from ..common.errors import NotCoveredError
from ..distributions.families import Distribution, Empirical, Exponential
from ..distributions.joint import Joint
from ..systems.fork_join import ForkJoin
from .order_statistics import nth_of_correlated, nth_of_laws
from .tabulated import Tabulated


def moves_together(system: ForkJoin) -> bool:
    """Whether a job's tasks differ by their servers' slowdowns alone."""
    return system.k == 1 or system.correlation == 1 or system.service.is_constant


def unqueued_time(system: ForkJoin) -> Distribution:
    """The law of the time that a job takes if none of its tasks waits: its ``wait_for``-th shortest service."""
    if system.pool > system.k and system.slowdown:
        raise NotCoveredError("it does not model a pool of unequal servers")
    factors = (*system.slowdown, *(1.0,) * (system.k - len(system.slowdown)))
    if isinstance(system.service, Joint):
        delays = system.service.delays
        times = system.service.rows * factors + (0 if delays is None else delays)
        return Empirical(np.sort(times, axis=1)[:, system.wait_for - 1])
    if moves_together(system):
        return system.service.scaled(sorted(factors)[system.wait_for - 1])
    return _nth_service(system.service, factors, system.wait_for, system.normal_correlation)


@functools.lru_cache(maxsize=32)
def _nth_service(law: Distribution, factors: tuple[float, ...], n: int, correlation: float) -> Distribution:
    groups = [(law.scaled(factor), count) for factor, count in Counter(factors).items()]
    if correlation and len(groups) > 1:
        raise NotCoveredError("it does not model correlation among unequal servers")
    if correlation:
        return Tabulated(nth_of_correlated(groups[0][0], len(factors), n, correlation))
    if n == 1 and law.is_exponential:
        return Exponential(1 / sum(count / each.mean for each, count in groups))
    return Tabulated(nth_of_laws(groups, n))


def equivalent_service(system: ForkJoin) -> Distribution | None:
    """The service of the one server, of the same concurrency, that has the system's response time, if there is one.

    Tasks that move together end in the order of their servers' speeds, so one server always decides. And a job
    that cancels all after its first reply starts and ends at once on every server.
    """
    if system.local or system.pool > system.k:
        return None
    return unqueued_time(system) if moves_together(system) or (system.wait_for == 1 and system.cancel) else None
