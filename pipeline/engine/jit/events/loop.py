"""The event loop of one lane.

Finishes are kept on a work clock, which contention slows, so a change in the number of jobs reschedules nothing.
Everything else is on the real clock. Hedges and timeouts come in order of arrival, so they need no heap.
"""

import math

import numpy as np

from ..compiled import helper, kernel
from ..draws import Bank
from .jobs import arrive, end, hedge, release_if_done, reply, start_drawn
from .measured_jobs import reply_measured, start_measured
from .orders import push, remove
from .randomness import drawn, next_bits, uniform
from .servers import leave_slot, submit
from .state import GONE, NEVER, NONE, TRAVELLING, JobGraph, Lane, Rules, Tally

DONE, PAUSED, OUT_OF_ROOM, COLLAPSED = range(4)
# A task that ends at the very moment of a hedge or a timeout has ended first, whatever the rounding.
JUST_AFTER = 1 + 1e-6
# An empty system's clocks go back to zero from here, so that long idle times cost no precision.
LATEST = 1e5


@kernel
def advance(bank: Bank, graph: JobGraph, rules: Rules, lane: Lane, tally: Tally, jobs: int, events: int) -> int:
    """Go on until ``jobs`` jobs in all have ended, for at most so many ``events``. Returns why it stopped."""
    clock = lane.clock[0]
    for _ in range(events):
        if clock.ended >= jobs:
            return DONE
        if clock.held > rules.most_held:
            return COLLAPSED
        if clock.free_job == NONE:
            return OUT_OF_ROOM
        slowness = 1 + rules.contention * max(clock.in_flight - 1, 0)
        finish = clock.now + max(lane.finishes[1].key - clock.work, 0.0) * slowness
        back = NEVER if clock.travelling == NONE else lane.tasks[clock.travelling].key
        timeout = NEVER if clock.oldest == NONE else lane.jobs[clock.oldest].arrived + rules.timeout * JUST_AFTER
        copy = NEVER if clock.unhedged == NONE else lane.jobs[clock.unhedged].arrived + rules.hedge_after * JUST_AFTER
        time = min(finish, back, timeout, copy, lane.arrivals[1].key, clock.next_local)
        clock.work, clock.now = clock.work + (time - clock.now) / slowness, time

        if time in (finish, back):
            index = end_service(graph, lane) if time == finish else come_back(lane)
            if index != NONE and len(graph.first):
                reply_measured(graph, rules, lane, tally, index)
            elif index != NONE:
                reply(graph, rules, lane, tally, index)
        elif time == timeout:
            job = clock.oldest
            end(rules, lane, tally, job, rules.timeout)
            release_if_done(rules, lane, job)
        elif time == copy:
            hedge(bank, graph, rules, lane, tally)
        elif time == clock.next_local:
            add_local_task(bank, rules, lane)
        else:
            if time > LATEST and clock.held == 0 and lane.finishes[1].key == NEVER:
                restart_clocks(lane)
            job = arrive(bank, rules, lane)
            if len(graph.first):
                start_measured(graph, lane, job, job * rules.span)
            else:
                start_drawn(bank, graph, rules, lane, job)
    return PAUSED


@helper
def end_service(graph: JobGraph, lane: Lane) -> int:
    """Returns the task whose service ended, or ``NONE`` if it has no reply for a job yet."""
    clock, index = lane.clock[0], lane.servers[lane.finishes[1].item].soonest
    task = lane.tasks[index]
    leave_slot(lane, index)
    if task.job == NONE:
        task.stage, task.next, clock.free_local = GONE, clock.free_local, index
        return NONE
    if len(graph.delays):
        task.stage, task.key = TRAVELLING, clock.now + graph.delays[lane.jobs[task.job].row, task.place]
        clock.travelling = push(lane.tasks, clock.travelling, index)
        return NONE
    return index


@helper
def come_back(lane: Lane) -> int:
    index = lane.clock[0].travelling
    lane.clock[0].travelling = remove(lane.tasks, index, index)
    return index


@helper
def add_local_task(bank: Bank, rules: Rules, lane: Lane) -> None:
    clock, total = lane.clock[0], rules.local_rates[-1]
    if clock.free_local == NONE:
        # A job's record gives up its tasks for good.
        job, clock.free_job = clock.free_job, lane.jobs[clock.free_job].newer
        for index in range(job * rules.span, (job + 1) * rules.span):
            lane.tasks[index].job, lane.tasks[index].next, clock.free_local = NONE, clock.free_local, index
    index, clock.free_local = clock.free_local, lane.tasks[clock.free_local].next
    lane.tasks[index].key = drawn(bank, rules.local_law, next_bits(clock))
    submit(lane, index, np.searchsorted(rules.local_rates, total * uniform(next_bits(clock))))
    clock.next_local, clock.locals = clock.now - math.log(uniform(next_bits(clock))) / total, clock.locals + 1


@helper
def restart_clocks(lane: Lane) -> None:
    clock = lane.clock[0]
    for node in range(len(lane.arrivals)):
        lane.arrivals[node].key -= clock.now
    clock.next_local, clock.origin = clock.next_local - clock.now, clock.origin + clock.now
    clock.now = clock.work = 0.0
