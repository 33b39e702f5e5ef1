"""What a server does with a task: queue it, run it, and let it go."""

from ..compiled import Buffer, helper
from .orders import dequeue, enqueue, push, remove, set_leaf
from .state import NEVER, NONE, QUEUED, RUNNING, Lane


@helper
def submit(lane: Lane, index: int, server: int) -> None:
    own = lane.servers[server]
    own.outstanding += 1
    if own.running < own.slots:
        start(lane, index, server)
    else:
        wait_in(lane, index, server, server)


@helper
def wait_in(lane: Lane, index: int, queue: int, server: int) -> None:
    """In a shared queue, a task has ``NONE`` for a server."""
    task = lane.tasks[index]
    task.stage, task.queue, task.server, task.since = QUEUED, queue, server, lane.clock[0].now
    enqueue(lane.tasks, lane.queues[queue], index)


@helper
def start(lane: Lane, index: int, server: int) -> None:
    own, task = lane.servers[server], lane.tasks[index]
    catch_up(lane, own)
    task.stage, task.server, task.since = RUNNING, server, lane.clock[0].now
    task.key = own.clock + task.key * own.factor
    own.running += 1
    own.soonest = push(lane.tasks, own.soonest, index)
    reschedule(lane, server)


@helper
def leave_queue(lane: Lane, index: int) -> None:
    task = lane.tasks[index]
    dequeue(lane.tasks, lane.queues[task.queue], index)
    if task.server != NONE:
        lane.servers[task.server].outstanding -= 1


@helper
def leave_slot(lane: Lane, index: int) -> None:
    """The slot goes to whichever came first: the head of the server's own queue, or of its group's."""
    server = lane.tasks[index].server
    own = lane.servers[server]
    catch_up(lane, own)
    own.soonest = remove(lane.tasks, own.soonest, index)
    own.running -= 1
    own.outstanding -= 1
    following, shared = lane.queues[server].head, lane.queues[len(lane.servers) + own.group].head
    if shared != NONE and (following == NONE or lane.tasks[shared].since < lane.tasks[following].since):
        following = shared
    if following == NONE:
        reschedule(lane, server)
    else:
        leave_queue(lane, following)
        own.outstanding += 1
        start(lane, following, server)


@helper
def catch_up(lane: Lane, own: Buffer) -> None:
    """Bring the server's clock up to now. It must be, before the number of running tasks changes."""
    passed = lane.clock[0].work - own.seen
    own.seen = lane.clock[0].work
    if own.running == 0:
        own.clock = 0.0
    else:
        own.clock += passed * own.cores / own.running if own.running > own.cores else passed


@helper
def reschedule(lane: Lane, server: int) -> None:
    own, finish = lane.servers[server], NEVER
    if own.running:
        left = max(lane.tasks[own.soonest].key - own.clock, 0.0)
        finish = own.seen + (left * own.running / own.cores if own.running > own.cores else left)
    set_leaf(lane.finishes, server, finish)
