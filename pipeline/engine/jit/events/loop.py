"""The event loop of one lane. ``state.py`` says what a process is, and ``description.py`` what it runs.

Finishes are kept on a work clock, which contention slows, so a change in the number of jobs reschedules nothing.
"""

from ..compiled import Buffer, helper, kernel
from .balancing import choose, outstanding
from .calls import FOR_BALANCE, FOR_ERROR, hedge, reply, time_out
from .cores import catch_up, set_alarm
from .description import NEVER, NONE, TRAVEL, VISIT, Description, Times
from .jobs import add_local_task, arrive, end_job, release_job
from .orders import schedule, unschedule
from .processes import abandon, free, is_spent
from .randomness import hashed, uniform
from .servers import admit, leave_queue, leave_slot
from .state import (
    ALARM,
    AT_STEP,
    AWAITING,
    BELL,
    CLIENT,
    DROPPED,
    ENDED,
    ENDING,
    FAILED,
    FINISHES,
    FIRST_CORES,
    HEDGING,
    JOB,
    QUEUED,
    READY,
    REQUEST,
    RETRY,
    RUNS_ON,
    SENT,
    STEP_OVER,
    THINKING,
    TIMERS,
    Lane,
    Tally,
)
from .steps import begin_step, draw_time, end_step
from .tallies import count

DONE, PAUSED, OUT_OF_ROOM, COLLAPSED, RANG = range(5)
# An empty system's clocks go back to zero from here, so that long idle times cost no precision.
LATEST = 1e5


@kernel
def advance(graph: Description, times: Times, lane: Lane, tally: Tally, jobs: int, turns: int) -> int:
    """Go on until ``jobs`` jobs in all have ended or the bell rings, for at most so many ``turns``.

    Returns why it stopped. In its turn, a process goes as far through its stages as it can without waiting.
    """
    clock = lane.clock[0]
    totals = tally.run[0]
    if clock.bell < NEVER:
        schedule(lane.processes, lane.heaps, clock.sources, TIMERS, max(clock.bell - clock.origin, clock.now))
        clock.bell = NEVER
    for _ in range(turns):
        if clock.ended >= jobs:
            return DONE
        if clock.held > graph.rules.most_held:
            return COLLAPSED
        if clock.live + graph.rules.most_spawned >= len(lane.processes) or clock.free_joins == NONE:
            return OUT_OF_ROOM
        if clock.spans + 2 > len(lane.spans) > 0:
            return OUT_OF_ROOM

        index = next_turn(graph.rules.contention, lane)
        changed_cores = withdraw(lane, tally, index)
        process = lane.processes[index]
        if process.stage == THINKING:
            is_client = process.role == CLIENT
            if process.role == BELL:
                return RANG
            if is_client and index > clock.clients:
                process.stage = QUEUED
                continue
            index = arrive(graph, times.bank, lane, totals, index) if is_client else add_local_task(graph, lane, index)
            process = lane.processes[index]
        step = graph.steps[process.step]
        ends_visit = process.stage == STEP_OVER and step.kind == VISIT
        if process.fate != RUNS_ON:
            stop(lane, index)
        elif process.stage == STEP_OVER:
            end_step(graph, lane, index)
            step = graph.steps[process.step]
        elif process.stage == HEDGING:
            hedge(lane, step, graph.calls[step.call], totals, index)
        elif process.stage == AWAITING:
            time_out(lane, graph.calls[step.call], index)
        if process.has_slot and (process.stage == ENDING or ends_visit or step.kind == TRAVEL):
            leave_slot(graph.calls, lane, tally, process)

        if process.stage == AT_STEP and step.kind == VISIT:
            process.call = step.call
            process.part = 0
            process.since = clock.now
            process.stage = SENT
        if process.stage == AT_STEP or process.stage == SENT:
            excess = draw_time(times, step, process, lane.processes[process.job], totals)
            if process.stage == SENT:
                deliver(graph, lane, tally, index)
            else:
                process.stage = READY
            totals.times += excess
            totals.live_times += excess * clock.live
            totals.queued_times += excess * outstanding(lane.instances[process.instance])
        if changed_cores != NONE:
            set_alarm(lane, changed_cores)
        if process.stage == READY:
            changed_cores = begin_step(graph, lane, tally, index)
            if changed_cores != NONE:
                set_alarm(lane, changed_cores)
        elif process.stage == ENDING:
            finish(graph, lane, tally, index)
        release(graph, lane, totals, index)
    return PAUSED


@helper
def next_turn(contention: float, lane: Lane) -> int:
    """The process on top of the agenda; or with none there, the one that is due first, once the clocks have moved."""
    clock = lane.clock[0]
    processes = lane.processes
    index = clock.agenda
    if index != NONE:
        clock.agenda = processes[index].below
        processes[index].is_on_agenda = False
        return index
    timer = lane.heaps[TIMERS]
    finish = lane.heaps[FINISHES]
    slowness = 1 + contention * max(clock.in_flight - 1, 0)
    finish_time = clock.now + max(processes[finish].due - clock.work, 0.0) * slowness
    if finish_time <= processes[timer].due:
        clock.now = finish_time
        clock.work = max(processes[finish].due, clock.work)
        return lane.heaps[FIRST_CORES + processes[finish].instance] if processes[finish].role == ALARM else finish
    clock.work += (processes[timer].due - clock.now) / slowness
    clock.now = processes[timer].due
    if clock.now > LATEST and clock.held == 0 and processes[finish].due == NEVER:
        for source in range(1, 1 + clock.sources):
            processes[source].due -= clock.now
        clock.origin += clock.now
        clock.now = clock.work = 0.0
    return timer


@helper
def withdraw(lane: Lane, tally: Tally, index: int) -> int:
    """Take it out of any heap. Returns the cores that it has left, if any."""
    heap = lane.processes[index].heap
    if heap == NONE:
        return NONE
    unschedule(lane.processes, lane.heaps, index)
    if heap < FIRST_CORES:
        return NONE
    cores = lane.cores[heap - FIRST_CORES]
    catch_up(lane.clock[0], cores, tally.cores)
    cores.running -= 1
    return heap - FIRST_CORES


@helper
def deliver(graph: Description, lane: Lane, tally: Tally, index: int) -> None:
    """A request that was sent comes to an instance."""
    request = lane.processes[index]
    caller = lane.processes[request.parent]
    call = graph.calls[request.call]
    totals = tally.run[0]
    if call.hedge_after < NEVER:
        totals.hedgeable += not request.is_copy
    if call.longest and not request.is_copy and caller.role != RETRY:
        caller.time = max(caller.time, request.time)
        totals.longest += (caller.time - call.longest) * (request.part == call.parts - 1)
    bits = hashed(request.seed, FOR_BALANCE)
    request.instance = choose(lane.instances, lane.order, call, request, lane.processes[request.twin], bits)
    admit(graph.calls, lane, tally, index)


@helper
def stop(lane: Lane, index: int) -> None:
    """It ends now, wherever it was."""
    process = lane.processes[index]
    if process.stage == QUEUED:
        leave_queue(lane.processes, lane.instances, lane.queues, process)
    child = process.newest
    while child != NONE:
        abandon(lane.clock[0], lane.processes, child, process.fate == DROPPED)
        child = lane.processes[child].older
    if process.stage != ENDED:
        process.outcome = FAILED
        process.stage = ENDING


@helper
def finish(graph: Description, lane: Lane, tally: Tally, index: int) -> None:
    """It has ended, and tells whoever waits for it."""
    clock = lane.clock[0]
    process = lane.processes[index]
    process.stage = ENDED
    if process.role == REQUEST:
        error_rate = graph.calls[process.call].error_rate
        if error_rate and not process.outcome and uniform(hashed(process.seed, FOR_ERROR)) < error_rate:
            process.outcome = FAILED
        if tally.counts_tasks and lane.processes[process.job].role == JOB:
            count(tally, len(tally.jobs), clock.now - lane.processes[process.job].since)
    if process.role == JOB:
        end_job(graph, lane, tally, index)
    elif process.is_awaited:
        call = graph.calls[graph.steps[lane.processes[process.parent].step].call]
        reply(lane, call, index, graph.steps[process.step].is_last)


@helper
def release(graph: Description, lane: Lane, totals: Buffer, index: int) -> None:
    """Free its record if that is spent, and then its parent's, and so on."""
    process = lane.processes[index]
    while is_spent(process):
        if process.role == JOB:
            release_job(graph.rules, lane, totals, process)
        free(lane.clock[0], lane.processes, lane.joins, index)
        index = process.parent
        process = lane.processes[index]
