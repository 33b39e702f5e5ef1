"""A process's way through its steps: drawing one's time, beginning it, and moving on to those that come after it."""

import numpy as np

from ..compiled import Buffer, helper
from .calls import send, start_waiting
from .cores import catch_up
from .description import CALL, FIXED, LAW, NONE, NOTHING, PARALLEL, ROW, TRAVEL, VISIT, WORK, Description, Times
from .jobs import FOR_COMMON, FOR_ROW
from .orders import schedule, wake
from .processes import spawn, stop_awaiting
from .randomness import at_score, below, drawn, hashed, uniform
from .state import AT_STEP, BRANCH, ENDING, FINISHES, FIRST_CORES, RETRY, STEP_OVER, SUCCEEDED, TIMERS, Lane, Tally


@helper
def bits_of(process: Buffer) -> np.uint64:
    """They hang on its job, its calls, its attempt and its step alone, so a changed system meets the same jobs."""
    return hashed(process.seed, process.step + (np.int64(process.repeat) << 32))


@helper
def draw_time(times: Times, step: Buffer, process: Buffer, job: Buffer, totals: Buffer) -> float:
    """Returns how much more work that is than was to be expected, as far as the controls count it."""
    bits = bits_of(process)
    excess = 0.0
    process.is_skipping = False
    if step.chance < 1 and process.repeat == 0:
        process.is_skipping = uniform(hashed(bits, -2)) >= step.chance
        excess = step.time * (1.0 - process.is_skipping - step.chance)
    if step.source == FIXED or process.is_skipping:
        process.time = step.time
        return excess
    if step.source == ROW:
        # A copy's work is another row's.
        row_bits = bits if process.is_copy and step.kind == WORK else hashed(job.seed, FOR_ROW)
        time = times.rows[below(row_bits, len(times.rows)), step.column + process.part]
    else:
        time = drawn(times.bank, step.law, bits)
    if step.source != LAW and step.source != ROW:
        common = drawn(times.bank, step.law, hashed(job.seed, FOR_COMMON))
        weights = times.score_weights
        time = at_score(times.score_table, weights[0] + weights[1] * common + weights[2] * time)
    process.time = time
    # Whether a copy is sent hangs on times that its own may be tied to.
    if step.is_control and not process.is_copy:
        excess += time - times.moments[step.law, 0]
        totals.squares += time * time - times.moments[step.law, 1]
    return excess


@helper
def begin_step(graph: Description, lane: Lane, tally: Tally, index: int) -> int:
    """Returns the cores that it has joined, if any."""
    clock = lane.clock[0]
    process = lane.processes[index]
    step = graph.steps[process.step]
    call = graph.calls[step.call]
    process.stage = STEP_OVER
    if process.is_skipping or step.kind == NOTHING:
        wake(clock, lane.processes, index)
        return NONE
    if step.kind == CALL or step.kind == PARALLEL:
        if step.kind == CALL:
            send(lane, step, call, index, bits_of(process))
        else:
            fork(lane, step, index)
        if process.needed:
            start_waiting(lane, call, index)
        return NONE
    instance = lane.instances[process.instance]
    is_work = step.kind == WORK or step.kind == VISIT
    number = instance.cores if is_work else NONE
    time = process.time * instance.factor if is_work else process.time
    heap = TIMERS if step.kind == TRAVEL else FINISHES
    start = clock.now if step.kind == TRAVEL else clock.work
    if number != NONE:
        cores = lane.cores[number]
        catch_up(clock, cores, tally.cores)
        cores.running += 1
        heap = FIRST_CORES + number
        start = cores.progress
    schedule(lane.processes, lane.heaps, index, heap, start + time)
    return number


@helper
def fork(lane: Lane, step: Buffer, index: int) -> None:
    """The first branch is at the end of a step that all the others come after."""
    clock = lane.clock[0]
    process = lane.processes[index]
    process.needed = 0
    process.spare = 0
    if step.joins and process.joins == NONE:
        process.joins = clock.free_joins
        clock.free_joins = lane.joins[process.joins, 0]
    for column in range(step.joins):
        lane.joins[process.joins, column] = 0
    branch(lane, index, step.body, STEP_OVER, bits_of(process))


@helper
def branch(lane: Lane, parent: int, step: int, stage: int, seed: np.uint64) -> int:
    index = spawn(lane.clock[0], lane.processes, parent, BRANCH, step, stage, seed)
    lane.processes[index].instance = lane.processes[parent].instance
    lane.processes[parent].needed += 1
    wake(lane.clock[0], lane.processes, index)
    return index


@helper
def end_step(graph: Description, lane: Lane, index: int) -> None:
    """It takes the first of the later steps that wait for nothing else, and new branches take the others."""
    process = lane.processes[index]
    step = graph.steps[process.step]
    process.stage = ENDING
    if process.role == RETRY:
        return
    if process.outcome != SUCCEEDED and not graph.calls[step.call].is_optional:
        return
    process.outcome = SUCCEEDED
    process.repeat += 1
    if process.repeat < step.repeats and not process.is_skipping:
        process.stage = AT_STEP
        return
    process.repeat = 0
    for place in range(step.first_later + step.later_count - 1, step.first_later - 1, -1):
        later = graph.steps[graph.later[place]]
        if later.needs > 1:
            row = lane.processes[process.parent].joins
            lane.joins[row, later.column] += 1
            if lane.joins[row, later.column] < later.needs:
                continue
        if process.stage == AT_STEP:
            other = branch(lane, process.parent, process.step, AT_STEP, process.seed)
            if not process.is_awaited:
                stop_awaiting(lane.processes, other)
                lane.processes[process.parent].needed -= 1
        process.step = graph.later[place]
        process.stage = AT_STEP
