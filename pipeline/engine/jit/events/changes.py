"""A schedule's changes to a lane that is under way."""

from ..compiled import Buffer, kernel
from .cores import catch_up, set_alarm
from .description import Description
from .orders import schedule
from .servers import start_next
from .state import QUEUED, THINKING, TIMERS, Lane, Tally


@kernel
def change(graph: Description, lane: Lane, tally: Tally, instances: Buffer, cores: Buffer, clients: int) -> None:
    """Give it the limits of these ``instances`` and ``cores``, and so many ``clients``. Nothing that runs is ended."""
    clock = lane.clock[0]
    for number in range(1, len(cores)):
        catch_up(clock, lane.cores[number], tally.cores)
        lane.cores[number].count = cores[number].count
        set_alarm(lane, number)
    for index in range(1, len(instances)):
        instance = lane.instances[index]
        instance.slots = instances[index].slots
        instance.factor = instances[index].factor
        instance.most_waiting = instances[index].most_waiting
        instance.shared = instances[index].shared
        # The replicas in service are a shard's first.
        instance.position = index
        lane.order[index] = index
        while instance.busy < instance.slots and instance.waiting + lane.instances[instance.shared].waiting:
            start_next(graph.calls, lane, tally, index)
    clock.clients = clients
    for client in range(1, 1 + clients):
        if lane.processes[client].stage == QUEUED:
            lane.processes[client].stage = THINKING
            schedule(lane.processes, lane.heaps, client, TIMERS, clock.now)
