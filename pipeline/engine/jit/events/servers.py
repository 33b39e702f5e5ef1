"""What an instance of a server does with a request: refuse it, queue it, give it a slot, and take that back."""

from ..compiled import Buffer, helper
from .description import NONE
from .orders import link, wake
from .processes import is_in_demand
from .state import DROPPED, ENDING, FAILED, QUEUED, READY, Lane, Tally
from .tallies import log_span, wait_bin


@helper
def admit(calls: Buffer, lane: Lane, tally: Tally, index: int) -> None:
    """The request has come to its instance. Its stage then says how it fared."""
    request = lane.processes[index]
    instance = lane.instances[request.instance]
    totals = tally.servers[calls[request.call].row + instance.kind]
    totals.requests += 1
    if instance.busy < instance.slots:
        take_slot(instance, request, totals)
    elif instance.waiting >= instance.most_waiting:
        totals.refused += 1
        lane.clock[0].was_refused = True
        request.outcome = FAILED
        request.stage = ENDING
    else:
        queue = lane.queues[request.instance, request.level]
        oldest = queue.tail if instance.is_lifo else queue.head
        before = NONE if instance.is_lifo else queue.tail
        after = queue.head if instance.is_lifo else NONE
        link(lane.processes, queue, before, index)
        link(lane.processes, queue, index, after)
        instance.waiting += 1
        request.stage = QUEUED
        if instance.waiting > instance.most_unawaited and oldest != NONE and not is_in_demand(lane.processes, oldest):
            lane.clock[0].shed += 1
            lane.processes[oldest].fate = DROPPED
            wake(lane.clock[0], lane.processes, oldest)


@helper
def take_slot(instance: Buffer, request: Buffer, totals: Buffer) -> None:
    instance.busy += 1
    totals.started += 1
    request.has_slot = True
    request.stage = READY


@helper
def leave_queue(processes: Buffer, instances: Buffer, queues: Buffer, request: Buffer) -> None:
    link(processes, queues[request.instance, request.level], request.previous, request.next)
    instances[request.instance].waiting -= 1


@helper
def first_in_line(queues: Buffer, instance: int) -> int:
    for level in range(queues.shape[1]):
        if queues[instance, level].head != NONE:
            return queues[instance, level].head
    return NONE


@helper
def leave_slot(calls: Buffer, lane: Lane, tally: Tally, request: Buffer) -> None:
    clock = lane.clock[0]
    processes = lane.processes
    instance = lane.instances[request.instance]
    tally.servers[calls[request.call].row + instance.kind].held += clock.now - request.since
    log_span(clock, lane.spans, processes[request.job], request.call, request.since)
    request.has_slot = False
    instance.busy -= 1
    if instance.waiting + lane.instances[instance.shared].waiting and instance.busy < instance.slots:
        start_next(calls, lane, tally, request.instance)


@helper
def start_next(calls: Buffer, lane: Lane, tally: Tally, place: int) -> None:
    """A free slot goes to whichever came first: the head of the instance's own queue, or of its shard's."""
    clock = lane.clock[0]
    processes = lane.processes
    instance = lane.instances[place]
    index = first_in_line(lane.queues, place)
    shared = first_in_line(lane.queues, instance.shared)
    if index == NONE or (shared != NONE and processes[shared].since < processes[index].since):
        index = shared
    following = processes[index]
    leave_queue(processes, lane.instances, lane.queues, following)
    row = calls[following.call].row + instance.kind
    wait = clock.now - following.since
    tally.servers[row].waited += wait
    tally.waits[row, wait_bin(wait)] += 1
    following.instance = place
    following.since = clock.now
    take_slot(instance, following, tally.servers[row])
    wake(clock, processes, index)
