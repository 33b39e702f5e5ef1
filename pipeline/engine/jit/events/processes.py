"""The tree of processes: making a child, ceasing to wait for it, and freeing its record."""

from ..compiled import Buffer, helper
from ..vectors import either
from .description import NONE
from .orders import wake
from .state import DROPPED, ENDED, RETRY, RUNS_ON, STOPPED, SUCCEEDED


@helper
def spawn(clock: Buffer, processes: Buffer, parent_index: int, role: int, step: int, stage: int, seed: int) -> int:
    """A new child, which its parent waits for. A free record is in no order, and has no children, twin or slot."""
    index = clock.free
    process = processes[index]
    parent = processes[parent_index]
    clock.free = process.next
    clock.live += 1

    process.parent = parent_index
    process.older = parent.newest
    process.newer = NONE
    processes[parent.newest].newer = index
    parent.newest = index
    parent.awaited += 1

    process.role = role
    process.step = step
    process.stage = stage
    process.seed = seed
    process.since = clock.now
    process.job = parent.job
    process.level = parent.level
    process.repeat = 0
    process.awaited = 0
    process.outcome = SUCCEEDED
    process.is_awaited = True
    process.fate = RUNS_ON
    process.is_copy = False
    return index


@helper
def stop_awaiting(processes: Buffer, index: int) -> None:
    process = processes[index]
    processes[process.parent].awaited -= process.is_awaited
    process.is_awaited = False
    processes[process.twin].twin = NONE
    process.twin = NONE


@helper
def abandon(clock: Buffer, processes: Buffer, index: int, cancels: bool) -> None:
    """Its parent waits for it no longer."""
    process = processes[index]
    stop_awaiting(processes, index)
    if cancels or process.role == RETRY or process.stage == ENDED:
        process.fate = max(process.fate, DROPPED if cancels else STOPPED)
        wake(clock, processes, index)


@helper
def is_spent(process: Buffer) -> bool:
    return process.stage == ENDED and process.newest == NONE and not (process.is_awaited or process.is_on_agenda)


@helper
def free(clock: Buffer, processes: Buffer, joins: Buffer, index: int) -> None:
    process = processes[index]
    processes[process.older].newer = process.newer
    processes[process.newer].older = process.older
    parent = processes[process.parent]
    parent.newest = either(process.newer == NONE, process.older, parent.newest)
    if process.joins != NONE:
        joins[process.joins, 0] = clock.free_joins
        clock.free_joins = process.joins
        process.joins = NONE
    process.next = clock.free
    clock.free = index
    clock.live -= 1


@helper
def is_in_demand(processes: Buffer, index: int) -> bool:
    """Whether a job in flight waits for it, through all the calls between them."""
    job = processes[index].job
    while index != job and processes[index].is_awaited:
        index = processes[index].parent
    return index == job and processes[job].is_awaited
