"""What the event kernel works on. Records point to each other by index, so that it never allocates."""

from typing import NamedTuple

import numpy as np

from ..compiled import Buffer

NONE = -1
NEVER = 1e200  # compiled code must not meet an infinity
# A task's stages. One that waits for its predecessors is BLOCKED, and a reply on its way back is TRAVELLING.
GONE, BLOCKED, QUEUED, RUNNING, TRAVELLING = range(5)
# In place of the predecessors that a task still needs: its lag is passing.
LAGGING = -2
# The bank's first law is that of the gaps, or of the time to think.
ARRIVALS = 0


def _record(floats: str, integers: str, seeds: str = "", size: type = np.int32) -> np.dtype:
    groups = (floats, np.float64), (seeds, np.uint64), (integers, size)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


# `key` is its work until it starts; then when it will end, on its server's clock; and at last when it did.
# `since` is when it entered its stage. The three links place it in one queue or one heap.
TASK = _record("key since", "job place stage needs server queue child next previous")
# `live` counts its tasks that are not gone. The jobs in flight are linked in order of arrival, and so are free records.
# Its `width` places start at `base` in the graph's arrays. `started` is when a server first took one of its tasks.
JOB = _record(
    "arrived started common gap work squares longest",
    "row base width client replies live is_in_flight older newer",
    "seed number",
)
# Its `clock` is the work that each running task has had, as of `seen` on the lane's work clock.
SERVER = _record("clock seen factor cores", "slots running outstanding soonest group position")
# The servers that a task chooses among. The first `used` of them in `Lane.order` are taken by the dispatch `stamp`.
GROUP = _record("", "first size turn used stamp", size=np.int64)
QUEUE = _record("", "head tail length")
LEAF = _record("key", "item", size=np.int64)
# `work` runs slower than `now` by the contention. `unhedged` is the oldest job in flight that has not been hedged.
# `held` counts the jobs with any work left, and `origin` is the time at which the clocks last went back to zero.
CLOCK = _record(
    "now work origin next_local",
    "arrivals ended in_flight held oldest newest unhedged travelling free_job free_local burst position stamp "
    "locals shed next_row",
    "seed draws",
    np.int64,
)


class JobGraph(NamedTuple):
    """A job's tasks, by place. Measured jobs have a graph each, and those are laid end to end."""

    group: Buffer  # for a measured job, the very server
    law: Buffer
    earlier_start: Buffer
    earlier: Buffer
    later_start: Buffer
    later: Buffer
    rows: Buffer  # measured jobs' times, by row and place; with no rows, times are drawn from the laws
    delays: Buffer  # like the rows, or with none
    score_table: Buffer  # empty unless tasks are correlated; the laws are then normal scores
    score_weights: Buffer
    first: Buffer  # where each measured job's places start; empty for other systems
    times: Buffer
    lags: Buffer  # what a measured job's task spends before it is sent, on the last server, which stands for none


class Rules(NamedTuple):
    balance: int
    wait_for: int
    cancels: bool
    hedge_after: float
    timeout: float
    contention: float
    is_closed: bool
    thinks: bool
    # For measuring capacity: a client waits for the last of its job's work, and not only for the job's end.
    waits_for_all: bool
    span: int  # a job's task records: one for each place, and as many again for any copies
    most_held: int  # jobs with work left, past which the lane counts as collapsed
    most_waiting: float  # at a server, past which the work of jobs that have ended is shed
    local_rates: Buffer  # summed over the servers so far; empty if there is no local traffic
    local_law: int


class Lane(NamedTuple):
    """One replication."""

    clock: Buffer  # one record
    jobs: Buffer
    tasks: Buffer
    servers: Buffer
    groups: Buffer
    order: Buffer
    queues: Buffer  # each server's, and then each group's shared one
    finishes: Buffer  # a tournament of the servers, by their next finish on the work clock
    arrivals: Buffer  # a tournament of the clients, or of the one source, by their next job


class Tally(NamedTuple):
    """Where one lane's results go. The first five are laid out as in a ``lindley.Strand``."""

    column: int
    totals: Buffer
    counts: Buffer
    moments: Buffer
    station_totals: Buffer
    copies: Buffer
    responses: Buffer  # for each job in order of arrival, how long until it started and until it ended; or empty
    least: float  # the shortest time that is counted
    first_bin: int
    counts_tasks: bool
