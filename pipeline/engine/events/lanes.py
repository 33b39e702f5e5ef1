"""The lanes that run a system: how one starts, how it grows, and a strand of them with their tallies."""

import threading

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ....models.queueing.tails import tabulate
from ..jit.compiled import Buffer
from ..jit.events import loop, state
from ..jit.events.description import NEVER, NONE, Description, Rules, Times
from ..jit.events.state import FIRST_CORES, TIMERS, Lane, Tally
from ..jit.events.tallies import WAIT_BINS
from ..jit.histograms import JOBS, Histogram, Recording
from ..jit.vectors import WIDTH
from ..sampling import aligned, bank_of
from .builder import NO_LIMIT
from .layout import EventLayout

# The most processes in a lane, which keeps the lanes of a chained run under about a gigabyte.
MAX_PROCESSES, FIRST_PROCESSES, FIRST_JOINS = 1_000_000, 128, 8
# A strand's log of spans has room for this many, or for so many jobs if that is more.
SPANS, SPANNED_JOBS = 2**15, 128
# It begins with one job in so many.
FIRST_STRIDE = 8
# Compiled code ignores Ctrl-C, so it hands back control after this many turns.
CHUNK_TURNS = 10**6
# A strand in which a lane collapses starts anew, up to this many times.
MOST_RESTARTS = 2
# For clients, work that nobody waits for is shed from a backlog of this many tasks, and this many timeouts' worth.
LEAST_SHED_BACKLOG, SHED_TIMEOUTS = 200, 20


class CollapseError(Exception):
    """A strand's lanes keep collapsing, after about ``jobs`` jobs."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs


class OutOfRoomError(InputError):
    """A lane holds more than the engine allows."""


class Events:
    """What the lanes of one system share.

    With a ``pause``, a client sends its next job only once all the work of its last one is done; and if that failed,
    after a pause of that mean.
    """

    def __init__(self, layout: EventLayout, pause: float | None = None, counts_tasks: bool = False) -> None:
        self.layout, self.counts_tasks, self.is_stopped = layout, counts_tasks, threading.Event()
        builder, system, clients = layout.builder, layout.system, layout.clients
        steps, later = builder.linked_steps()
        calls, entries = builder.calls.whole(), builder.entries.whole()[1:]
        rules = Rules(
            contention=float(system.contention),
            most_spawned=int(max(calls["parts"].max(), steps["later_count"].max())) + 2,
            is_in_order=not len(builder.entry_shares),
            is_closed=bool(clients),
            thinks=not clients or bool(clients.think),
            timeout=(system.timeout or 0.0) / layout.unit,
            waits_for_all=pause is not None,
            pause=(pause or 0.0) / layout.unit,
            most_held=int(min(layout.regime.most_held, MAX_PROCESSES)),
            least_held=layout.regime.least_held,
            local_step=builder.local_step,
            local_gap=1 / (layout.local_rate * layout.unit) if layout.local_rate else 0.0,
        )
        shares = (np.cumsum(weights) / np.sum(weights) for weights in (builder.entry_shares, builder.local_rates))
        self.graph = Description(rules, steps, later, calls, entries, *shares)
        bank, moments = bank_of(builder.laws, layout.unit, layout.replay, in_vectors=False), np.array(builder.moments)
        self.times = Times(bank, moments, builder.measured_rows, builder.score_table, builder.score_weights)
        self.cores, self.instances = builder.cores.whole(), builder.instances.whole()
        self.instances["position"] = np.arange(len(self.instances))
        self._limit_abandoned_work()
        self.levels, self.join_columns = int(entries["level"].max()) + 1, max(int(steps["joins"].max()), 1)

    def _limit_abandoned_work(self) -> None:
        layout, instances, most = self.layout, self.instances, NO_LIMIT
        if layout.clients and not self.graph.rules.waits_for_all:
            cleared = layout.longest_timeout * layout.tasks * min(layout.system.balanced_rate, NEVER)
            most = min(
                int(LEAST_SHED_BACKLOG + 2 * layout.clients.count * layout.widest + SHED_TIMEOUTS * cleared), most
            )
        instances["most_unawaited"] = most
        # Work that piles up on shared cores must come to a queue, to be shed there.
        has_cores = instances["cores"] != NONE
        instances["slots"][has_cores] = np.minimum(instances["slots"][has_cores], most)

    def new_lane(self, rng: np.random.Generator, spans: int = 0) -> Lane:
        """Its first processes are ``NONE``, the sources, the bell, and an alarm for each set of cores."""
        rules, firsts = self.graph.rules, self._first_arrivals(rng)
        clients = len(firsts)
        if rules.local_gap:
            firsts = np.append(firsts, rng.exponential(rules.local_gap))
        sources = 1 + np.arange(len(firsts))
        bell = len(firsts) + 1
        cores = self.cores.copy()
        cores["alarm"] = bell + np.arange(len(cores))
        processes = np.zeros(bell + len(cores), state.PROCESS)
        processes["due"][NONE] = NEVER
        processes["role"][1 + clients :] = state.LOCAL_SOURCE
        processes["role"][bell] = state.BELL
        processes["role"][cores["alarm"][1:]] = state.ALARM
        processes["instance"][cores["alarm"][1:]] = np.arange(1, len(cores))
        processes["job"][sources] = sources
        # In order of time, each the only child of the one before, they are a heap.
        processes["due"][sources] = firsts
        chain = sources[np.argsort(processes["due"][sources], kind="stable")]
        processes["heap"][chain] = TIMERS
        processes["child"][chain[:-1]] = chain[1:]
        processes["previous"][chain[1:]] = chain[:-1]
        heaps = np.zeros(FIRST_CORES + len(cores), np.uint32)
        heaps[TIMERS] = chain[0]

        clock = np.zeros(1, state.CLOCK)
        clock["seed"], clock["position"] = rng.integers(2**63), rng.integers(2**31)
        clock["entry"] = rng.integers(len(self.graph.entries))
        clock["burst"] = self.layout.regime.backlog
        clock["live"], clock["sources"], clock["span_stride"] = len(processes), bell, FIRST_STRIDE
        clock["clients"], clock["bell"] = clients, NEVER
        lane = Lane(
            clock,
            processes,
            heaps,
            self.instances.copy(),
            order=np.arange(len(self.instances), dtype=np.uint32),
            queues=np.zeros((len(self.instances), self.levels), state.QUEUE),
            cores=cores,
            joins=np.zeros((1, self.join_columns), np.uint32),
            spans=np.empty(spans, state.SPAN),
        )
        return self.with_more_room(lane)

    def _first_arrivals(self, rng: np.random.Generator) -> Array:
        """Each client starts with what would be left of its thinking, were it met at a random moment."""
        layout, clients = self.layout, self.layout.clients
        if not (clients and clients.think) or layout.regime.backlog:
            return np.zeros(clients.count if clients else 1)
        law = tabulate(clients.think)
        left = np.interp(-rng.random(clients.count), -law.excess(law.x) / law.mean, law.x)
        return left * (1 + layout.lone_time(0.5) / clients.think.mean) / layout.unit

    def run(self, lane: Lane, tally: Tally, jobs: int) -> Lane | None:
        """The lane once so many of its jobs have ended; ``None`` if it collapsed first."""
        while (status := loop.advance(self.graph, self.times, lane, tally, jobs, CHUNK_TURNS)) != loop.DONE:
            if status == loop.COLLAPSED:
                return None
            if status == loop.OUT_OF_ROOM:
                lane = self.with_more_room(lane)
            if self.is_stopped.is_set():
                raise InterruptedError
        check_clients(lane)
        return lane

    def with_more_room(self, lane: Lane) -> Lane:
        clock = lane.clock[0]
        if (needed := int(clock["live"]) + self.graph.rules.most_spawned) >= len(lane.processes):
            if needed >= MAX_PROCESSES:
                raise OutOfRoomError(
                    f"More than {MAX_PROCESSES:,} jobs and tasks are in this system at once, past the engine's limit; "
                    "lower the load or the clients, or add a timeout with cancel."
                )
            processes = _grown(lane.processes, min(max(needed * 3 // 2, FIRST_PROCESSES), MAX_PROCESSES))
            clock["free"] = _freed(processes["next"], len(lane.processes), clock["free"])
            lane = lane._replace(processes=processes)
        if clock["free_joins"] == NONE:
            joins = _grown(lane.joins, max(2 * len(lane.joins), FIRST_JOINS))
            clock["free_joins"] = _freed(joins[:, 0], len(lane.joins), NONE)
            lane = lane._replace(joins=joins)
        while clock["spans"] > len(lane.spans) * 3 // 4:
            # The log keeps every second job, and so covers a run of any length evenly.
            clock["span_stride"] *= 2
            spans = lane.spans[: clock["spans"]]
            kept = spans[spans["job"] % clock["span_stride"] == 0]
            lane.spans[: len(kept)], clock["spans"] = kept, len(kept)
        return lane


def check_clients(lane: Lane) -> None:
    if lane.clock[0]["spinning"]:
        raise InputError(
            "A client that is refused at once would try again without end, since it has no time to think; give the "
            "clients one, or their call retries with a backoff."
        )


def _grown(old: Buffer, size: int) -> Buffer:
    new = aligned((size, *old.shape[1:]), old.dtype)
    new.view(np.uint8).ravel()[: old.nbytes] = old.view(np.uint8).ravel()
    return new


def _freed(links: Buffer, first: int, free: int) -> int:
    """Put the records from ``first`` on in front of a free list. Returns its new start."""
    links[first:] = np.append(np.arange(first + 1, len(links)), free)
    return first


def _time_of(lane: Lane) -> float:
    return float(lane.clock["origin"].item() + lane.clock["now"].item())


class Strand:
    """``WIDTH`` replications: a lane for each, or if it ``is_chained``, stretches of one."""

    def __init__(self, events: Events, rng: np.random.Generator, histogram: Histogram, is_chained: bool) -> None:
        self.events, self.histogram, self.rng = events, histogram, np.random.default_rng(rng.integers(2**63))
        self.lane_count, layout = 1 if is_chained else WIDTH, events.layout
        self.jobs = np.zeros((WIDTH, layout.series - 1), state.JOB_TOTALS)
        self.run = np.zeros((WIDTH, 1), state.RUN_TOTALS)
        self.servers = np.zeros(len(layout.builder.rows), state.SERVER_TOTALS)
        self.waits = np.zeros((len(self.servers), WAIT_BINS), np.uint32)
        self.cores = np.zeros(len(self.servers) + 1)
        self.stretch_times = np.zeros(WIDTH)  # how long each replication's latest jobs took
        self.jobs_each = self.warm_up_jobs = self.collapses = 0
        self._start()

    def _start(self) -> None:
        layout = self.events.layout
        spans = max(SPANS, SPANNED_JOBS * layout.tasks) // self.lane_count if layout.logs_spans else 0
        self.lanes = [self.events.new_lane(self.rng, spans) for _ in range(self.lane_count)]
        self.began = 0.0

    def total(self, field: str) -> float:
        """A field of the lanes' clocks, summed."""
        return sum(lane.clock[field].item() for lane in self.lanes)

    @property
    def time(self) -> float:
        """That its lanes have run for together, since it last forgot."""
        return sum(map(_time_of, self.lanes)) - self.began

    def end_warm_up(self) -> None:
        self.warm_up_jobs = self.jobs_each
        self.forget()

    def forget(self) -> None:
        tallies = (
            self.jobs,
            self.run,
            self.servers,
            self.waits,
            self.cores,
            self.histogram.counts,
            self.histogram.moments,
        )
        for tallied in tallies:
            tallied.view(np.uint8).fill(0)
        for lane in self.lanes:
            lane.clock["spans"], lane.clock["span_stride"] = 0, FIRST_STRIDE
        self.began += self.time

    def advance(self, recording: Recording, jobs: int) -> None:
        """Run so many more jobs in each replication."""
        self.jobs_each += jobs
        while not self._run_to(self.jobs_each, recording):
            # The healthy state's figures must hold nothing of the way down.
            self.collapses += 1
            if self.collapses > MOST_RESTARTS:
                raise CollapseError(int(self.total("ended")))
            self._start()
            if not self._run_to(self.warm_up_jobs, recording):
                raise CollapseError(int(self.total("ended")))
            self.forget()

    def tally(self, column: int, recording: Recording) -> Tally:
        shared = self.servers, self.waits, self.cores, self.histogram.counts, self.histogram.moments
        least, counts_tasks = float(recording.cuts[0, JOBS]), self.events.counts_tasks
        return Tally(self.jobs[column], self.run[column], *shared, column, least, recording.first_bin, counts_tasks)

    def _run_to(self, jobs: int, recording: Recording) -> bool:
        """Whether every replication got there without collapsing. Those that share a lane take turns."""
        turns = WIDTH // len(self.lanes)
        done = [lane.clock["ended"].item() // turns for lane in self.lanes]
        for column in range(WIDTH):
            place, turn = divmod(column, turns)
            target = turns * done[place] + (turn + 1) * (jobs - done[place])
            began = _time_of(self.lanes[place])
            lane = self.events.run(self.lanes[place], self.tally(column, recording), target)
            if lane is None:
                return False
            self.lanes[place] = lane
            self.stretch_times[column] = _time_of(lane) - began
        return True
