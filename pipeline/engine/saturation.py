"""The capacity of a system that cancels, which no formula gives.

By the saturation rule (Baccelli and Foss, 1995), it is the rate at which the system gets through a backlog that
is all there from the start.
"""

import dataclasses
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...models.distributions.families import TIME_RANGE, Deterministic
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import named_level
from ...models.systems.kinds import System, has_limited_servers
from ...models.systems.stability import overloaded
from .counting import Counting
from .events.stability import highest_rate
from .jit import quorums
from .jit.compiled import CHUNK_TASKS
from .jit.vectors import WIDTH
from .quorum_layout import QuorumLayout
from .recursions import QuorumRunner, recursion_for
from .timescales import Saturation

# Below this load, taking no account of what cancel saves costs little.
BUSY = 0.8
TASKS, MOST_STRANDS = 6e7, 8
# The jobs that each slot gets. More would take times past what single precision resolves.
FEWEST_ROUNDS, MOST_ROUNDS = 512, 8192
# The first part of a run, in which the servers draw apart as far as they will, is left out.
SETTLING = 1 / 4


def has_estimated_capacity(system: System) -> bool:
    """For a system without events, which can cancel only if it is a parallel one."""
    return system.cancels and not system.local and has_limited_servers(system)


def capacity(system: System) -> tuple[float, float]:
    """The arrival rate past which the system is unstable, and its standard error."""
    if system.has_events:
        # A delay that is given as a quantile grows with the load, without end.
        changes: dict[str, Any] = {"hedge_after": None} if named_level(system.hedge_after) else {}
        return highest_rate(dataclasses.replace(system, **changes))[:2]
    if not has_estimated_capacity(system):
        return system.rate_at(1), 0.0
    found = measured_saturation(_idle(system))
    return 1 / found.gap, found.stderr / found.gap**2


def checked_saturation(system: System) -> Saturation | None:
    """The saturation of a busy system that cancels; an ``InputError`` if it is unstable, or too nearly so to tell."""
    if not has_estimated_capacity(system) or system.rho < BUSY:
        return None
    found = measured_saturation(_idle(system))
    if system.rho >= 1 and system.arrival.mean <= found.gap + 2 * found.stderr:
        verdict = "is unstable" if system.arrival.mean < found.gap - 2 * found.stderr else "is unstable, or all but so,"
        raise overloaded(f"Even with cancel, the system {verdict} at this rate", 1 / found.gap, system.unit, True)
    return found


def _idle(system: System) -> System:
    """The system with its arrivals set aside, so that every rate shares one run."""
    return dataclasses.replace(system, arrival=Deterministic(TIME_RANGE[1]))


@lru_cache(maxsize=64)
def measured_saturation(system: ForkJoin) -> Saturation:
    layout = QuorumLayout(dataclasses.replace(system, arrival=Deterministic(2 * system.gap_at(1))))
    round_jobs = layout.size * layout.slots[0] / layout.tasks
    round_tasks = WIDTH * layout.tasks * round_jobs
    jobs = math.ceil(round_jobs * np.clip(TASKS / round_tasks, FEWEST_ROUNDS, MOST_ROUNDS))
    strands = int(np.clip(TASKS / (WIDTH * layout.tasks * jobs), 1, MOST_STRANDS))
    recursion, counting, rng = recursion_for(layout), Counting(layout, (), ()), np.random.default_rng(0)
    recursion.bank.scale[quorums.ARRIVALS] = 0

    def backlog_after(runner: QuorumRunner, more: int) -> np.ndarray:
        chunk = max(int(CHUNK_TASKS / (WIDTH * layout.tasks)), 1)
        for first in range(0, more, chunk):
            runner.advance(counting.idle, first, min(chunk, more - first))
        slots = runner.slots
        return slots.rows.max(axis=(0, 1)) if len(slots.rows) else slots.heaps.max(axis=(1, 2))

    settling, growths = int(SETTLING * jobs), []
    for _ in range(strands):
        runner = recursion.runner(rng, counting.new_histogram(), np.zeros(0))
        assert isinstance(runner, QuorumRunner)
        before = backlog_after(runner, settling).astype(float)
        growths += list((backlog_after(runner, jobs - settling) - before) * layout.unit / (jobs - settling))
    # Cancelling never adds work.
    gap, variance = min(float(np.mean(growths)), system.gap_at(1)), float(np.var(growths, ddof=1))
    return Saturation(gap, variance * (jobs - settling), math.sqrt(variance / len(growths)), gap / system.gap_at(1))
