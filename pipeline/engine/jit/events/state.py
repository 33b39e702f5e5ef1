"""What changes while the event kernel runs. The kernel never allocates: it takes records from free lists.

Everything that is under way is a *process*, and processes form a tree. A source makes jobs. A job calls a server,
which makes a request there for each part of the call. A request runs steps, and those may call again, or run branches
side by side. A process reports to its parent when it ends, and its record is freed once it has no children left.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Buffer
from .description import f8, record, u1, u4

i4, i8, u8 = np.int32, np.int64, np.uint64

# A process's role. A RETRY makes its parent's call again, for one part. An ALARM rings when shared cores end some work,
# and the BELL when a schedule's next change is due.
CLIENT, LOCAL_SOURCE, JOB, REQUEST, BRANCH, RETRY, ALARM, BELL = range(8)
# Its stage, which says what it does when its turn next comes.
(
    THINKING,  # a source: make a job, or a local task
    AT_STEP,  # draw its step's time
    SENT,  # the same, and then choose an instance and ask for a slot
    QUEUED,  # nothing, until it is given a slot; or for a client, until it is wanted again
    READY,  # begin its step
    HEDGING,  # copy the parts of its call that have not replied
    AWAITING,  # give up on them, if its call has a timeout
    STEP_OVER,  # move on to the next step
    ENDING,  # leave its slot, and reply
    ENDED,
) = range(10)
# Its outcome.
SUCCEEDED, FAILED, TIMED_OUT = range(3)
# Its fate, once nobody waits for it. A retry is STOPPED while what it has sent runs on; DROPPED takes all that too.
RUNS_ON, STOPPED, DROPPED = range(3)
# The heaps. TIMERS are due on the real clock, and FINISHES on the work clock. Each set of cores has one from there on.
TIMERS, FINISHES, FIRST_CORES = range(1, 4)

PROCESS = record(
    due=f8,  # when its turn comes, on the clock of its heap
    time=f8,  # drawn for its step; in a call, the longest drawn for a part
    since=f8,  # when a job arrived, or a request was sent, or got its slot
    seed=u8,  # all its draws are hashes of this
    heap=u4,  # that it is in, if any
    child=u4,  # these three place it in that heap, or in a queue, or in the free list
    next=u4,
    previous=u4,
    below=u4,  # on the agenda
    parent=u4,
    newest=u4,  # of its children, which are linked by the next two
    older=u4,
    newer=u4,
    job=u4,
    twin=u4,  # the other copy of a hedged request, while the caller waits for both
    repeat=u4,  # how often it has run its step; for a RETRY, its number among the retries
    step=u4,  # not before `repeat`: the two would be loaded as one, which stalls after a store to either
    call=u4,  # that made a request
    part=u4,  # a request's, of that call; a job's entry
    instance=u4,  # where it runs or queues; before that, how many of the replicas it must avoid
    awaited=u4,  # the children that it waits for
    needed=i4,  # the successes that would end that wait
    spare=i4,  # the failures that it can still bear
    joins=u4,  # its row in `Lane.joins`
    number=u4,  # a job's, in order of arrival
    role=u1,
    stage=u1,
    outcome=u1,
    level=u1,  # its job's rank of priority
    is_on_agenda=u1,
    is_awaited=u1,
    fate=u1,
    is_skipping=u1,  # its step, by chance
    is_copy=u1,
    has_slot=u1,
)
INSTANCE = record(
    factor=f8,  # on its work
    slots=u4,  # none for a shard's shared queue, which is an instance too
    busy=u4,
    waiting=u4,
    most_waiting=u4,  # one more is refused
    most_unawaited=u4,  # past so many waiting, the oldest is shed if nobody waits for it
    shared=u4,  # its shard's shared queue
    cores=u4,  # in `Lane.cores`, if they have a limit
    position=u4,  # in `Lane.order`
    turn=u4,  # of a shard's first instance: the replica that round robin chose last
    kind=u4,  # added to its server's row in `Tally.servers`, where the instances differ
    is_lifo=u4,
)
CORES = record(
    count=f8,
    progress=f8,  # the work that each running process has had, which is the clock of its heap
    seen=f8,  # when that was so, on the work clock
    seen_at=f8,  # and on the real clock
    running=u4,
    alarm=u4,
    row=u4,  # in `Tally.cores`
)
QUEUE = record(head=u4, tail=u4)
# One request, or one job, of those that are logged.
SPAN = record(arrived=f8, started=f8, ended=f8, job=u4, call=u4)
CLOCK = record(
    now=f8,
    work=f8,  # it runs slower than `now`, by the contention
    origin=f8,  # when both last went back to zero
    bell=f8,  # when that is to ring, counted as `origin` is; NEVER once it is set
    cycle=f8,  # when the paces last began again
    pace=i8,  # the one that the next job arrives in
    clients=i8,  # those that are wanted, which are the first
    seed=u8,
    arrivals=i8,
    ended=i8,
    in_flight=i8,
    held=i8,  # the jobs that have any work left
    live=i8,  # the records in use
    burst=i8,  # the jobs still to come all at once
    position=i8,  # in a trace of gaps
    entry=i8,  # the last one taken, where they go in turn
    locals=i8,  # the local tasks so far
    shed=i8,  # the requests that were shed so far
    was_refused=i8,  # whether any request was, since the latest job arrived
    spinning=i8,  # the jobs that a refusal ended at once, and whose clients do not think
    spans=i8,  # how many are logged
    span_stride=i8,  # one job in so many is logged; a power of two, or 0 for none
    agenda=u4,  # the top of the stack of processes whose turn is now
    free=u4,  # the first free process
    free_joins=u4,  # the first free row of `Lane.joins`; each names the next in its first column
    sources=u4,  # they are the first processes, and the bell is the last of them
)


class Lane(NamedTuple):
    """One replication."""

    clock: Buffer  # one CLOCK
    processes: Buffer  # PROCESS
    heaps: Buffer  # each heap's root
    instances: Buffer  # INSTANCE
    order: Buffer  # the instances; a shard's are shuffled as some are set aside
    queues: Buffer  # QUEUE, by instance and level of priority
    cores: Buffer  # CORES
    joins: Buffer  # by row and joining step: how many of the steps before it are over
    spans: Buffer  # SPAN; empty if none are logged


JOB_TOTALS = record(ended=f8, failed=f8, timed_out=f8, time=f8, failed_time=f8)
# Each control is a sum of departures from known means, so its own mean is zero.
RUN_TOTALS = record(
    gaps=f8,  # a control
    times=f8,  # a control
    squares=f8,  # a control
    longest=f8,  # a control
    # A departure matters more behind a backlog, so these controls weigh it by one (Henderson and Glynn, 2002).
    live_gaps=f8,
    live_times=f8,
    queued_times=f8,
    hedgeable=f8,  # the requests that could have been copied
    copies=f8,
    pauses=f8,  # of `Rules.pause`
    arrivals=f8,
    live=f8,  # `Clock.live` at each of those
    live_squares=f8,
)
SERVER_TOTALS = record(requests=f8, refused=f8, started=f8, waited=f8, held=f8)


class Tally(NamedTuple):
    """Where one replication's results go. The first two are its own, and the others its strand's."""

    jobs: Buffer  # JOB_TOTALS, by series
    run: Buffer  # one RUN_TOTALS
    servers: Buffer  # SERVER_TOTALS, by row
    waits: Buffer  # by row and bin: the requests that waited so long for a slot
    cores: Buffer  # by row: the time that its cores were busy, summed over them
    counts: Buffer  # as in a `Histogram`
    moments: Buffer
    column: int  # its own, in `counts`
    least: float  # the shortest time that is counted there
    first_bin: int
    counts_tasks: bool  # whether the time from a job's arrival to each request's end is counted too
