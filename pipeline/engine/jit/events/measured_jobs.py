"""The tasks of measured jobs, each of which has its own graph and names its own servers."""

from ..compiled import helper
from .jobs import end, release_if_done, retire
from .servers import submit
from .state import BLOCKED, LAGGING, NEVER, JobGraph, Lane, Rules, Tally


@helper
def start_measured(graph: JobGraph, lane: Lane, job: int, first: int) -> None:
    """The next job of the table, which is gone through round and round."""
    clock, own = lane.clock[0], lane.jobs[job]
    own.base, own.started = graph.first[clock.next_row], NEVER
    own.width = own.live = graph.first[clock.next_row + 1] - own.base
    clock.next_row = clock.next_row + 1 if clock.next_row + 2 < len(graph.first) else 0
    for place in range(own.width):
        task, row = lane.tasks[first + place], own.base + place
        own.work += graph.times[row]
        task.stage, task.needs = BLOCKED, graph.earlier_start[row + 1] - graph.earlier_start[row]
        if task.needs == 0:
            send_measured(graph, lane, first + place, row)


@helper
def send_measured(graph: JobGraph, lane: Lane, index: int, row: int) -> None:
    task = lane.tasks[index]
    must_lag = task.needs == 0 and graph.lags[row] > 0
    task.key, task.needs = (graph.lags[row], LAGGING) if must_lag else (graph.times[row], 0)
    submit(lane, index, len(lane.servers) - 1 if must_lag else graph.group[row])


@helper
def reply_measured(graph: JobGraph, rules: Rules, lane: Lane, tally: Tally, index: int) -> None:
    """A measured job's task has ended, or its lag has. The job ends with its last task, whatever still runs."""
    task = lane.tasks[index]
    job, own, first = task.job, lane.jobs[task.job], index - task.place
    row = own.base + task.place
    if task.needs == LAGGING:
        send_measured(graph, lane, index, row)
        return
    if task.server < len(lane.servers) - 1:
        own.started = min(own.started, task.since)
    retire(lane, tally, index)
    for later in graph.later[graph.later_start[row] : graph.later_start[row + 1]]:
        if lane.tasks[first + later].stage == BLOCKED:
            lane.tasks[first + later].needs -= 1
            if lane.tasks[first + later].needs == 0:
                send_measured(graph, lane, first + later, own.base + later)
    if task.place == own.width - 1 and own.is_in_flight:
        own.replies, time = 0, lane.clock[0].now - own.arrived
        if own.number < len(tally.responses):
            tally.responses[own.number, 0] = own.started - own.arrived if own.started < NEVER else 0.0
            tally.responses[own.number, 1] = time
        end(rules, lane, tally, job, time)
    release_if_done(rules, lane, job)
