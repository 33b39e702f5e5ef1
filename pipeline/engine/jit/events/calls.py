"""A call: its parts are sent, perhaps copied, retried or given up on, and their replies end it.

All its first attempts are sent at one moment, so the caller's one timer serves for all their hedges and timeouts. A
retry comes at a moment of its own, so it is a process that makes the same call for one part.
"""

import numpy as np

from ..compiled import Buffer, helper
from .balancing import set_aside
from .description import NEVER, NONE
from .orders import schedule, wake
from .processes import abandon, spawn, stop_awaiting
from .randomness import below, hashed, uniform
from .state import (
    AWAITING,
    BRANCH,
    ENDED,
    HEDGING,
    READY,
    REQUEST,
    RETRY,
    SENT,
    STEP_OVER,
    SUCCEEDED,
    TIMED_OUT,
    TIMERS,
    Lane,
)

# A request's seed gives these draws. Its steps' draws are numbered from 0.
FOR_BODY, FOR_BALANCE, FOR_ERROR, FOR_COPY, FOR_RETRY, FOR_BACKOFF = range(-12, -6)


@helper
def further_body(step: Buffer, call: Buffer, seed: np.uint64) -> Buffer:
    """A measured call was made once, so any further request of it does what a like call did."""
    if call.bodies:
        return np.int64(call.first_body) + below(hashed(seed, FOR_BODY), call.bodies)
    return np.int64(step.body)


@helper
def send(lane: Lane, step: Buffer, call: Buffer, index: int, bits: np.uint64) -> None:
    clock = lane.clock[0]
    caller = lane.processes[index]
    is_retry = caller.role == RETRY
    first = caller.part if is_retry else 0
    parts = 1 if is_retry else call.parts
    caller.needed = 1 if is_retry else call.wait_for
    caller.spare = parts - caller.needed
    caller.time = 0.0
    if caller.needed == 0:
        caller.stage = STEP_OVER
        wake(clock, lane.processes, index)
    # The last to be woken goes first.
    for part in range(first + parts - 1, first - 1, -1):
        seed = hashed(bits, part)
        body = further_body(step, call, seed) if is_retry or part else np.int64(step.body)
        child = spawn(clock, lane.processes, index, REQUEST, body, SENT, seed)
        request = lane.processes[child]
        request.call = step.call
        request.part = part
        request.instance = part if call.is_spread else 0
        wake(clock, lane.processes, child)
        if caller.needed == 0:
            abandon(clock, lane.processes, child, call.cancels)


@helper
def start_waiting(lane: Lane, call: Buffer, index: int) -> None:
    lane.processes[index].stage = HEDGING if call.hedge_after < call.timeout else AWAITING
    delay = min(call.hedge_after, call.timeout)
    if delay < NEVER:
        schedule(lane.processes, lane.heaps, index, TIMERS, lane.clock[0].now + delay)


@helper
def hedge(lane: Lane, step: Buffer, call: Buffer, totals: Buffer, index: int) -> None:
    """Copy each request that has not replied."""
    clock = lane.clock[0]
    processes = lane.processes
    caller = processes[index]
    caller.stage = AWAITING
    if call.timeout < NEVER:
        waited = call.hedge_after if call.hedge_after < call.timeout else 0.0  # a schedule may have changed either
        schedule(processes, lane.heaps, index, TIMERS, clock.now + call.timeout - waited)
    avoided = 0
    copies = 0
    child = caller.newest
    while call.is_spread and child != NONE:
        if processes[child].instance < call.first_instance + call.replicas:
            set_aside(lane.instances, lane.order, processes[child].instance, call.first_instance + avoided)
            avoided += 1
        copies += processes[child].stage != ENDED
        child = processes[child].older
    # Copies that must avoid each other may find no instance left.
    copies = min(copies, call.replicas - avoided) if call.is_spread else call.parts
    child = caller.newest
    for _ in range(caller.awaited):
        while not processes[child].is_awaited:
            child = processes[child].older
        original = processes[child]
        if original.role == REQUEST and original.stage != ENDED and copies:
            copies -= 1
            seed = hashed(original.seed, FOR_COPY)
            twin = spawn(clock, processes, index, REQUEST, further_body(step, call, seed), SENT, seed)
            copy = processes[twin]
            copy.call = step.call
            copy.part = original.part
            copy.instance = avoided + copies if call.is_spread else 0
            copy.is_copy = True
            copy.twin = child
            original.twin = twin
            wake(clock, processes, twin)
            totals.copies += 1
        child = original.older


@helper
def time_out(lane: Lane, call: Buffer, index: int) -> None:
    """Every attempt that has not ended fails."""
    processes = lane.processes
    child = processes[index].newest
    left = processes[index].awaited
    while left and processes[index].stage == AWAITING:
        attempt = processes[child]
        left -= attempt.is_awaited
        if attempt.is_awaited and attempt.role != RETRY and attempt.stage != ENDED:
            if attempt.twin != NONE:
                left -= 1
                abandon(lane.clock[0], processes, attempt.twin, call.cancels)
            abandon(lane.clock[0], processes, child, call.cancels)
            settle(lane, call, attempt, TIMED_OUT)
        child = attempt.older


@helper
def reply(lane: Lane, call: Buffer, index: int, is_last: bool) -> None:
    """A process that its parent waits for has ended. The ``call`` is the parent's."""
    process = lane.processes[index]
    parent = lane.processes[process.parent]
    twin = process.twin
    # Copies must avoid the instances of the parts that have replied too, so those are kept until the hedge.
    if not (call.is_spread and parent.stage == HEDGING):
        stop_awaiting(lane.processes, index)
    if twin != NONE and process.outcome != SUCCEEDED:
        return
    if twin != NONE:
        abandon(lane.clock[0], lane.processes, twin, call.cancels)
    if is_last:
        parent.needed = 1
    settle(lane, call, process, process.outcome)


@helper
def settle(lane: Lane, call: Buffer, child: Buffer, outcome: int) -> None:
    """One attempt, retry or branch has this ``outcome``. Its parent retries it, waits on, or waits no longer."""
    clock = lane.clock[0]
    processes = lane.processes
    parent = processes[child.parent]
    retries = parent.repeat if parent.role == RETRY else 0
    if outcome != SUCCEEDED and child.role == REQUEST and retries < call.retries:
        index = spawn(clock, processes, child.parent, RETRY, parent.step, READY, hashed(child.seed, FOR_RETRY))
        processes[index].repeat = retries + 1
        processes[index].part = child.part
        processes[index].is_skipping = False
        pause = uniform(hashed(child.seed, FOR_BACKOFF)) * call.backoff * (1 << retries)
        schedule(processes, lane.heaps, index, TIMERS, clock.now + pause)
        return
    # Branches are waited for even after one has failed.
    if outcome == SUCCEEDED or child.role == BRANCH:
        parent.needed -= 1
    else:
        parent.spare -= 1
    if parent.spare < 0 or child.role == BRANCH:
        parent.outcome = parent.outcome or outcome
    if parent.needed > 0 and parent.spare >= 0:
        return
    parent.stage = STEP_OVER
    wake(clock, processes, child.parent)
    other = parent.newest
    while parent.awaited:
        if processes[other].is_awaited:
            abandon(clock, processes, other, call.cancels)
        other = processes[other].older
