"""The one description of a system that the event kernel runs. It never changes during a run.

Records name each other by their index in a table. Index 0 stands for ``NONE``, except among laws and entries.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Buffer
from ..draws import Bank

f4, f8, u1, u4 = np.float32, np.float64, np.uint8, np.uint32
NONE = 0
NEVER = 1e200  # compiled code must not meet an infinity
# The bank's first law is that of the gaps between jobs, or of a client's time to think.
ARRIVALS = 0

# The kinds of step. Contention slows all but TRAVEL. A request gives up its slot before it travels back.
# A VISIT is a call that needs no request: a branch that holds no slot queues at the server itself, and works there.
NOTHING, WORK, VISIT, WAIT, TRAVEL, CALL, PARALLEL = range(7)
# Where a step's time comes from: its own field, a law, a measured row, or a normal score that its job's tasks share.
FIXED, LAW, ROW, SCORE = range(4)


def record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


STEP = record(
    time=f8,  # if it is FIXED; otherwise the mean time that it adds when it runs, for the controls
    chance=f4,  # that it runs at all
    repeats=u4,  # how often it then runs, in turn
    law=u4,  # in the bank
    call=u4,  # the options of a VISIT, a CALL or a PARALLEL
    body=u4,  # the step with which the last two begin
    first_later=u4,  # the steps that come after it are `later[first_later : first_later + later_count]`
    later_count=u4,
    needs=u4,  # how many steps it comes after
    column=u4,  # if several, its own in `Lane.joins`; for a ROW, that of a call's first part in `Times.rows`
    joins=u4,  # for a PARALLEL, how many of its steps come after several
    kind=u1,
    source=u1,
    is_control=u1,  # whether its time counts in the controls
    is_last=u1,  # whether its PARALLEL is over when it is, whatever else still runs
)
CALL_OPTIONS = record(
    timeout=f8,
    hedge_after=f8,
    backoff=f8,
    longest=f8,  # the mean of its parts' longest first step, for the controls; 0 if that is not known
    error_rate=f8,
    first_instance=u4,  # of the server that it calls, where a shard's replicas are side by side
    replicas=u4,  # those in service
    stride=u4,  # and all that a shard has
    fan_out=u4,  # its parts for each shard
    parts=u4,
    wait_for=u4,
    retries=u4,
    first_body=u4,  # of the like measured calls, from which any request but the first draws its own
    bodies=u4,
    row=u4,  # the server's in `Tally.servers`
    balance=u1,
    is_spread=u1,  # whether its parts, and their copies, must all go to different instances
    cancels=u1,
    is_optional=u1,
)
ENTRY = record(
    excess=f8,  # its jobs' mean work, less that of all the jobs, for the controls
    step=u4,  # the only one that its job runs
    level=u4,  # its priority's rank, from 0 for the highest
    series=u4,  # where its jobs are tallied and counted
)

# A stretch of a schedule, in which the arrivals come at a multiple of their own rate that changes in a straight line.
PACE = record(end=f8, last=f8, slope=f8)


class Rules(NamedTuple):
    contention: float
    most_spawned: int  # the most processes that one event makes
    is_in_order: bool  # whether jobs take the entries in turn, and not at random
    is_closed: bool
    thinks: bool  # whether there is a time to draw from `ARRIVALS`
    timeout: float  # the response time of a job that fails; 0 where it has none
    # For measuring capacity: a client waits for the last of its job's work, and for a `pause` too if the job failed or
    # took no time.
    waits_for_all: bool
    pause: float  # its mean
    most_held: int  # jobs with work left, past which the lane counts as collapsed
    least_held: int  # below this, the next job comes at once, which keeps a collapsed lane so
    local_step: int  # the call that makes a local task, whose part is its instance
    local_gap: float  # the mean time between those, at all the instances together
    logs_ends: bool = False  # whether each job's end is logged among the spans, with its entry and its outcome
    period: float = 0.0  # after which the paces repeat, if they do


class Description(NamedTuple):
    rules: Rules
    steps: Buffer  # STEP
    later: Buffer  # the steps that come after each step, end to end
    calls: Buffer  # CALL_OPTIONS
    entries: Buffer  # ENTRY
    entry_shares: Buffer  # by entry, its share of the jobs, summed so far
    local_shares: Buffer  # by instance, its share of the local tasks, summed so far
    paces: Buffer = np.zeros(0, PACE)


class Times(NamedTuple):
    """What the steps' times are drawn from."""

    bank: Bank
    moments: Buffer  # by law in the bank: its mean, and its mean square
    rows: Buffer  # by measured row and column
    score_table: Buffer  # a `copula.score_table`
    score_weights: Buffer  # its `copula.cell_weights`
