"""A job's life: it arrives, its tasks are sent out and perhaps copied, and it ends."""

from ..compiled import helper
from ..draws import TRACE, Bank
from ..histograms import TASKS
from .balancing import RANDOM, ROUND_ROBIN, SHARED_QUEUE, choose, mark_used, with_free_slot
from .orders import remove, set_leaf
from .randomness import at_score, below, drawn, hashed
from .servers import leave_queue, leave_slot, submit, wait_in
from .state import ARRIVALS, BLOCKED, GONE, NEVER, NONE, QUEUED, RUNNING, TRAVELLING, JobGraph, Lane, Rules, Tally
from .tallies import count, tally_job, tally_stations

# A job's seed gives these draws first, and then one for each of its task records.
FOR_GAP, FOR_ROW, FOR_COMMON, FOR_TASKS = range(4)


@helper
def arrive(bank: Bank, rules: Rules, lane: Lane) -> int:
    """Returns the new job, whose tasks are still to be sent."""
    clock, client = lane.clock[0], lane.arrivals[1].item
    job = clock.free_job
    own = lane.jobs[job]
    clock.free_job, own.seed = own.newer, hashed(clock.seed, clock.arrivals)
    own.arrived, own.client, own.replies, own.number = clock.now, client, rules.wait_for, clock.arrivals
    own.is_in_flight, own.older, own.newer = True, clock.newest, NONE
    if clock.newest == NONE:
        clock.oldest = job
    else:
        lane.jobs[clock.newest].newer = job
    clock.newest, clock.unhedged = job, job if clock.unhedged == NONE else clock.unhedged
    clock.arrivals, clock.in_flight, clock.held = clock.arrivals + 1, clock.in_flight + 1, clock.held + 1

    # The gap that follows it, or the time that its client will think.
    own.gap = drawn(bank, ARRIVALS, hashed(own.seed, FOR_GAP)) if rules.thinks else 0.0
    if bank.kind[ARRIVALS] == TRACE:
        clock.position = (clock.position + 1) % bank.count[ARRIVALS]
        own.gap = bank.scale[ARRIVALS] * bank.samples[bank.start[ARRIVALS] + clock.position]
    clock.burst -= 1
    set_leaf(lane.arrivals, client, NEVER if rules.is_closed else clock.now + own.gap * (clock.burst <= 0))

    own.work = own.squares = own.longest = 0.0
    return job


@helper
def start_drawn(bank: Bank, graph: JobGraph, rules: Rules, lane: Lane, job: int) -> None:
    own = lane.jobs[job]
    own.row, own.width, own.live = below(hashed(own.seed, FOR_ROW), len(graph.rows)), len(graph.group), len(graph.group)
    if len(graph.score_table):
        common = drawn(bank, graph.law[0], hashed(own.seed, FOR_COMMON))
        own.common = graph.score_weights[0] + graph.score_weights[1] * common
    lane.clock[0].stamp += 1
    for place in range(len(graph.group)):
        task, work = lane.tasks[job * rules.span + place], task_time(bank, graph, lane, job, place)
        own.work, own.squares, own.longest = own.work + work, own.squares + work * work, max(own.longest, work)
        task.key, task.stage, task.needs = work, BLOCKED, graph.earlier_start[place + 1] - graph.earlier_start[place]
        if task.needs == 0:
            dispatch(graph, lane, job * rules.span + place, rules.balance)


@helper
def task_time(bank: Bank, graph: JobGraph, lane: Lane, job: int, record: int) -> float:
    """A copy's is a fresh draw, with the job's common factor."""
    own, place = lane.jobs[job], record if record < len(graph.group) else record - len(graph.group)
    bits = hashed(own.seed, FOR_TASKS + record)
    if len(graph.rows):
        return graph.rows[own.row if record == place else below(bits, len(graph.rows)), place]
    time = drawn(bank, graph.law[place], bits)
    return at_score(graph.score_table, own.common + graph.score_weights[2] * time) if len(graph.score_table) else time


@helper
def dispatch(graph: JobGraph, lane: Lane, index: int, rule: int) -> bool:
    """Send a task to a server or to a shared queue. Returns whether there was one to send it to."""
    number = graph.group[lane.tasks[index].place]
    group, shared = lane.groups[number], len(lane.servers) + number
    if rule != SHARED_QUEUE:
        server = choose(lane, group, rule)
    elif lane.queues[shared].length:
        server = NONE
    else:
        server = with_free_slot(lane, lane.order[group.first : group.first + group.size])
    if server != NONE:
        submit(lane, index, server)
    elif rule == SHARED_QUEUE:
        wait_in(lane, index, shared, NONE)
    return server != NONE or rule == SHARED_QUEUE


@helper
def hedge(bank: Bank, graph: JobGraph, rules: Rules, lane: Lane, tally: Tally) -> None:
    """Copy each unfinished task of the oldest job that has not been hedged."""
    clock, job, width = lane.clock[0], lane.clock[0].unhedged, len(graph.group)
    first, clock.unhedged = job * rules.span, lane.jobs[job].newer
    clock.stamp += 1
    for index in range(first, first + (width if rules.balance != SHARED_QUEUE else 0)):
        mark_used(lane, lane.tasks[index].server)
    for place in range(width):
        if lane.tasks[first + place].stage != GONE:
            lane.tasks[first + width + place].key = task_time(bank, graph, lane, job, width + place)
            if dispatch(graph, lane, first + width + place, RANDOM if rules.balance == ROUND_ROBIN else rules.balance):
                lane.jobs[job].live += 1
                tally.copies[tally.column] += 1


@helper
def reply(graph: JobGraph, rules: Rules, lane: Lane, tally: Tally, index: int) -> None:
    """A task has ended. If it is the first of its pair, it counts for its job and frees its successors."""
    job, place = lane.tasks[index].job, lane.tasks[index].place
    own, first = lane.jobs[job], job * rules.span
    retire(lane, tally, index)
    # The first to end leaves this mark on the original.
    if lane.tasks[first + place].needs == 0:
        lane.tasks[first + place].needs = NONE
        if rules.cancels and rules.span > len(graph.group):
            drop(lane, tally, first + place + len(graph.group) * (index == first + place))
        lane.clock[0].stamp += 1
        for later in graph.later[graph.later_start[place] : graph.later_start[place + 1]]:
            lane.tasks[first + later].needs -= 1
            if lane.tasks[first + later].needs == 0 and lane.tasks[first + later].stage == BLOCKED:
                dispatch(graph, lane, first + later, rules.balance)
        own.replies -= 1
        if own.replies == 0 and own.is_in_flight:
            if len(tally.station_totals):
                tally_stations(graph, lane, tally, first, own.arrived)
            end(rules, lane, tally, job, lane.clock[0].now - own.arrived)
    release_if_done(rules, lane, job)


@helper
def end(rules: Rules, lane: Lane, tally: Tally, job: int, time: float) -> None:
    clock, own = lane.clock[0], lane.jobs[job]
    tally_job(lane, tally, job, time, own.replies > 0)
    clock.ended, clock.in_flight, own.is_in_flight = clock.ended + 1, clock.in_flight - 1, False
    clock.unhedged = own.newer if clock.unhedged == job else clock.unhedged
    if own.older == NONE:
        clock.oldest = own.newer
    else:
        lane.jobs[own.older].newer = own.newer
    if own.newer == NONE:
        clock.newest = own.older
    else:
        lane.jobs[own.newer].older = own.older
    shed = clock.shed
    records = rules.span if rules.hedge_after < NEVER else own.width
    for index in range(job * rules.span, job * rules.span + records * (own.live > 0)):
        if rules.cancels or (clock.shed > shed and lane.tasks[index].stage == BLOCKED):
            drop(lane, tally, index)
        elif backlog_at(lane, index) > rules.most_waiting:
            drop(lane, tally, index)
            clock.shed += 1
    if rules.is_closed and not rules.waits_for_all:
        set_leaf(lane.arrivals, own.client, clock.now + own.gap)


@helper
def backlog_at(lane: Lane, index: int) -> float:
    """The length of a task's queue, or how many more tasks than cores its server runs."""
    task = lane.tasks[index]
    if task.stage == QUEUED:
        return lane.queues[task.queue].length
    return lane.servers[task.server].running - lane.servers[task.server].cores if task.stage == RUNNING else 0


@helper
def drop(lane: Lane, tally: Tally, index: int) -> None:
    stage = lane.tasks[index].stage
    if stage == QUEUED:
        leave_queue(lane, index)
    elif stage == RUNNING:
        leave_slot(lane, index)
    elif stage == TRAVELLING:
        lane.clock[0].travelling = remove(lane.tasks, lane.clock[0].travelling, index)
    if stage != GONE:
        retire(lane, tally, index)


@helper
def retire(lane: Lane, tally: Tally, index: int) -> None:
    task = lane.tasks[index]
    task.stage, task.key = GONE, lane.clock[0].now
    lane.jobs[task.job].live -= 1
    if tally.counts_tasks:
        count(tally, TASKS, task.key - lane.jobs[task.job].arrived)


@helper
def release_if_done(rules: Rules, lane: Lane, job: int) -> None:
    clock, own = lane.clock[0], lane.jobs[job]
    if own.live == 0 and not own.is_in_flight:
        own.newer, clock.free_job, clock.held = clock.free_job, job, clock.held - 1
        if rules.waits_for_all:
            set_leaf(lane.arrivals, own.client, clock.now)
