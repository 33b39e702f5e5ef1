"""A system as the event kernel's arrays, and the lanes that run it."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ....models.distributions.families import Deterministic, Distribution
from ....models.distributions.joint import Joint
from ....models.queueing.tails import tabulate
from ....models.systems.fork_join import ForkJoin
from ....models.systems.keys import BALANCES, RANDOM, slots_of
from ....models.systems.networks import Network, Station
from ....models.systems.workloads import ServerKeys, Workload
from ..jit import copula
from ..jit.compiled import Buffer
from ..jit.events import loop, state
from ..jit.events.state import NEVER, NONE, JobGraph, Lane, Rules, Tally
from ..jit.histograms import JOBS, Histogram, Recording
from ..jit.vectors import WIDTH
from ..recursions import Recursion, Runner
from .layout import EventLayout
from .workloads import WorkloadLayout

# The most task records in a lane, which keeps all the lanes under about a gigabyte.
MAX_TASKS = 140_000
FIRST_JOBS = 8
# Compiled code ignores Ctrl-C, so it hands back control after this many events.
CHUNK_EVENTS = 300_000
# A strand in which a lane collapses starts anew, up to this many times.
MOST_RESTARTS = 2
# For clients, work that nobody waits for is shed from a backlog of this many tasks, and this many timeouts' worth.
LEAST_SHED_BACKLOG, SHED_TIMEOUTS = 200, 20


class CollapseError(Exception):
    """A strand's lanes keep collapsing, after about ``jobs`` jobs."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs


class Events(Recursion):
    """With ``waits_for_all``, a client sends its next job only once all the work of its last one is done."""

    layout: EventLayout

    def __init__(self, layout: EventLayout, waits_for_all: bool = False, counts_tasks: bool = False) -> None:
        system, self.counts_tasks = layout.system, counts_tasks
        self.lanes = 1 if layout.is_chained and not waits_for_all else WIDTH  # in a strand
        laws: Sequence[Distribution] = [] if isinstance(layout, WorkloadLayout) else layout.laws
        if isinstance(system, ForkJoin):
            law = system.service.pooled if isinstance(system.service, Joint) else system.service
            local = system.local.service if system.local and system.local.service else law
            laws = [copula.Score(copula.CENTRE * layout.unit) if layout.is_correlated else law, local]
        gaps = layout.clients and (layout.clients.think or Deterministic(layout.unit))
        super().__init__(layout, laws, gaps)
        self.graph, self.rules = _graph(layout), _rules(layout, waits_for_all)
        self.servers, self.groups = _servers(layout)

    def runner(self, rng: np.random.Generator, histogram: Histogram, start: Array) -> "EventRunner":
        return EventRunner(self, rng, histogram)

    def new_lane(self, rng: np.random.Generator) -> Lane:
        layout, clock = self.layout, np.zeros(1, state.CLOCK)
        for name in "oldest", "newest", "unhedged", "travelling", "free_job", "free_local":
            clock[name] = NONE
        clock["seed"], clock["draws"] = rng.integers(2**63, size=2)
        clock["position"], clock["burst"] = rng.integers(2**31), layout.regime.backlog
        if len(self.graph.first):
            clock["next_row"] = rng.integers(len(self.graph.first) - 1)
        clock["next_local"] = rng.exponential(1 / (layout.local_rate * layout.unit)) if layout.local_rate else NEVER
        firsts = self._first_arrivals(rng)
        queues = np.full(len(self.servers) + len(self.groups), np.array((NONE, NONE, 0), state.QUEUE))
        empty = np.zeros(0, state.JOB), np.zeros(0, state.TASK)
        order, finishes = np.arange(len(self.servers), dtype=np.int32), _tournament(np.full(len(self.servers), NEVER))
        return Lane(
            clock, *empty, self.servers.copy(), self.groups.copy(), order, queues, finishes, _tournament(firsts)
        )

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
        while (status := loop.advance(self.bank, self.graph, self.rules, lane, tally, jobs, CHUNK_EVENTS)) != loop.DONE:
            if status == loop.COLLAPSED:
                return None
            if status == loop.OUT_OF_ROOM:
                lane = self.with_more_room(lane)
        return lane

    def with_more_room(self, lane: Lane) -> Lane:
        span, old = self.rules.span, len(lane.jobs)
        count = min(max(old * 3 // 2, FIRST_JOBS), MAX_TASKS * WIDTH // self.lanes // span)
        if count <= old:
            raise InputError(
                f"More than {old:,} jobs are in this system at once, past the engine's limit for jobs of "
                f"{self.layout.widest:,} tasks; lower the load or the clients, or add a timeout with cancel."
            )
        jobs, tasks = np.zeros(count, state.JOB), np.zeros(count * span, state.TASK)
        tasks["job"], tasks["place"] = np.arange(len(tasks)) // span, np.arange(len(tasks)) % self.layout.widest
        jobs["newer"] = np.append(np.arange(1, count), NONE)
        jobs[:old], tasks[: old * span], lane.clock["free_job"] = lane.jobs, lane.tasks, old
        return lane._replace(jobs=jobs, tasks=tasks)


class EventRunner(Runner):
    """A strand's lanes, one after another."""

    def __init__(self, events: Events, rng: np.random.Generator, histogram: Histogram) -> None:
        self.events, self.rng = events, np.random.default_rng(rng.integers(2**63))
        self.strand = events.new_strand(rng, histogram, 0, 0)
        self.lanes, self.copies = [events.new_lane(self.rng) for _ in range(events.lanes)], np.zeros(WIDTH)
        self.jobs = self.warm_up_jobs = self.collapses = 0

    def total(self, field: str) -> Array:
        """For each lane, a field of its clock."""
        return np.array([lane.clock[field][0] for lane in self.lanes])

    def end_warm_up(self) -> None:
        self.warm_up_jobs = self.jobs
        self._forget()

    def _forget(self) -> None:
        strand = self.strand
        for tallied in (
            strand.totals,
            strand.station_totals,
            strand.histogram.counts,
            strand.histogram.moments,
            self.copies,
        ):
            tallied[:] = 0

    def advance(self, recording: Recording, first_job: int, jobs: int) -> int:
        self.jobs, local_tasks = self.jobs + jobs, self.total("locals").sum()
        while not self._run_to(self.jobs, recording):
            # The healthy state's figures must hold nothing of the way down.
            self.collapses += 1
            if self.collapses > MOST_RESTARTS:
                raise CollapseError(int(self.total("ended").sum()))
            self.lanes = [self.events.new_lane(self.rng) for _ in self.lanes]
            if not self._run_to(self.warm_up_jobs, recording):
                raise CollapseError(int(self.total("ended").sum()))
            self._forget()
        return max(int(self.total("locals").sum() - local_tasks), 0)

    def tally(self, column: int, recording: Recording, responses: Array) -> Tally:
        strand, least = self.strand, float(recording.cuts[0, JOBS])
        counted = strand.totals[0], strand.histogram.counts, strand.histogram.moments, strand.station_totals
        return Tally(column, *counted, self.copies, responses, least, recording.first_bin, self.events.counts_tasks)

    def _run_to(self, jobs: int, recording: Recording) -> bool:
        """Whether every replication got there without collapsing. Those that share a lane take turns."""
        turns = WIDTH // len(self.lanes)
        done = self.total("ended") // turns
        for column in range(WIDTH):
            place, turn = divmod(column, turns)
            target = int(turns * done[place] + (turn + 1) * (jobs - done[place]))
            lane = self.events.run(self.lanes[place], self.tally(column, recording, np.zeros((0, 2))), target)
            if lane is None:
                return False
            self.lanes[place] = lane
        return True


def _tournament(keys: Array) -> Buffer:
    tree = np.zeros(2 * len(keys), state.LEAF)
    tree["key"][len(keys) :], tree["item"][len(keys) :] = keys, np.arange(len(keys))
    end = len(keys)
    while end > 1:
        # A run of nodes whose children are all settled.
        nodes = np.arange((end + 1) // 2, end)
        tree[nodes], end = tree[2 * nodes + (tree["key"][2 * nodes + 1] < tree["key"][2 * nodes])], nodes[0]
    return tree


def _lists(lists: Sequence[Sequence[int]]) -> tuple[Buffer, Buffer]:
    return np.cumsum([0, *map(len, lists)]), np.fromiter(itertools.chain.from_iterable(lists), np.int64)


def _graph(layout: EventLayout) -> JobGraph:
    if isinstance(layout, WorkloadLayout):
        return layout.graph
    system, width, unit = layout.system, layout.tasks, layout.unit
    groups, laws, earlier = np.arange(width), np.ones(width, np.int64), layout.predecessors
    rows: Array = np.zeros((0, 0))
    delays = rows
    table, weights = np.zeros(0, np.uint64), np.zeros(3, np.float32)
    if isinstance(system, ForkJoin):
        groups, earlier = groups * (not system.has_pool), ((),) * width
        if isinstance(law := system.service, Joint):
            rows, delays = law.rows / unit, delays if law.delays is None else law.delays / unit
        if layout.is_correlated:
            table, weights = copula.score_table(law.scaled(1 / unit)), copula.cell_weights(system.normal_correlation)
    elif isinstance(system, Network):
        positions = {law: position for position, law in enumerate(layout.laws, 1)}
        laws = np.array([positions[law] for law in system.services])
    later: list[list[int]] = [[] for _ in range(width)]
    for place, own in enumerate(earlier):
        for each in own:
            later[each].append(place)
    times = np.ascontiguousarray(rows), np.ascontiguousarray(delays)
    return JobGraph(
        groups, laws, *_lists(earlier), *_lists(later), *times, table, weights, np.zeros(0, np.int64), *np.zeros((2, 0))
    )


def _rules(layout: EventLayout, waits_for_all: bool) -> Rules:
    system, unit, clients = layout.system, layout.unit, layout.clients
    hedge_after = NEVER if system.hedge_after is None else float(system.hedge_after) / unit
    most_waiting = NEVER
    if clients and not waits_for_all:
        cleared = (system.timeout or 0) * layout.tasks * min(system.balanced_rate, NEVER)
        most_waiting = LEAST_SHED_BACKLOG + 2 * clients.count * layout.tasks + SHED_TIMEOUTS * cleared
    return Rules(
        balance=BALANCES.index(system.balance if isinstance(system, ForkJoin) and system.has_spare_servers else RANDOM),
        wait_for=layout.wait_for,
        cancels=system.cancels,
        hedge_after=hedge_after,
        timeout=NEVER if system.timeout is None else system.timeout / unit,
        contention=float(system.contention),
        is_closed=bool(clients),
        thinks=not clients or bool(clients.think),
        waits_for_all=waits_for_all,
        span=layout.widest * (1 + (hedge_after < NEVER)),
        most_held=int(min(layout.regime.most_held, MAX_TASKS * (WIDTH if layout.is_chained else 1))),
        most_waiting=float(most_waiting),
        local_rates=unit * np.cumsum([each.local_rate for each in layout.stations if layout.local_rate], dtype=float),
        local_law=2,
    )


def _servers(layout: EventLayout) -> tuple[Buffer, Buffer]:
    system, count = layout.system, layout.size
    parts: Sequence[ForkJoin | Station | ServerKeys]
    if isinstance(system, Workload):
        parts = [*(system.servers[host] for host in system.works), ServerKeys()]
        count = len(parts)
    else:
        parts = [system] if isinstance(system, ForkJoin) else list(system.stations.values())
    servers = np.zeros(count, state.SERVER)
    size = (system.pool if system.has_pool else system.replicas) if isinstance(system, ForkJoin) else 1
    servers["factor"] = system.factors if isinstance(system, ForkJoin) else 1
    servers["cores"] = [part.cores or NEVER for part in parts]
    servers["slots"] = [min(slots_of(part.concurrency), MAX_TASKS * WIDTH) for part in parts]
    servers["soonest"], servers["position"] = NONE, np.arange(count)
    servers["group"] = servers["position"] // size
    groups = np.zeros(math.ceil(count / size), state.GROUP)
    groups["first"], groups["size"] = size * np.arange(len(groups)), size
    return servers, groups
