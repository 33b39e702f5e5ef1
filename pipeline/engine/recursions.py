"""Which kernel runs a system, and the arrays that it works on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.distributions.families import Distribution
from ...models.distributions.joint import Joint
from ...models.systems.fork_join import ForkJoin
from ...models.systems.networks import Network
from .jit import copula, lindley, overtaking, quorums
from .jit.compiled import Buffer
from .jit.draws import MOST_ROWS, Bank
from .jit.histograms import NO_CUT, Histogram, Recording
from .jit.lindley import Graph, Strand
from .jit.vectors import WIDTH
from .layout import Layout, OvertakingLayout
from .quorum_layout import QuorumLayout
from .sampling import aligned, bank_of, new_stream

# These keep a run's arrays under about a gigabyte: all the servers' slots, and a network's stations times its jobs.
MAX_SLOTS, MAX_BACKLOG = 500_000, 1_000_000
# Up to this many finishes are kept sorted, to find the one that ends a job.
MOST_KEPT = 24
# In the time that a slot of a sorted row takes: a server's other work there, and a task's work in a heap.
ROW_COST, HEAP_COST = 16, 200
# A block of jobs is at least the second, and the first if that keeps its tasks under the third.
USUAL_BLOCK, SMALLEST_BLOCK, BLOCK_TASKS = 251, 31, 50_000


class Runner(ABC):
    """One strand of a system."""

    strand: Strand

    @abstractmethod
    def advance(self, recording: Recording, first_job: int, jobs: int) -> int:
        """Run ``jobs`` more jobs in every lane, and return how many local tasks came with them."""


class Recursion(ABC):
    """What the strands of one system share."""

    def __init__(self, layout: Layout, laws: Sequence[Distribution]) -> None:
        self.layout, self.bank = layout, bank_of([layout.arrival, *laws], layout.unit, layout.replay)

    @abstractmethod
    def runner(self, rng: np.random.Generator, histogram: Histogram, start: Array) -> Runner:
        """A new strand. ``start`` is each station's backlog, which is zero unless the layout starts stationary."""

    def new_strand(self, rng: np.random.Generator, histogram: Histogram, tasks: int, draws: int) -> Strand:
        layout, stream = self.layout, new_stream(rng)
        if layout.replay:
            stream.position[:] = rng.integers(0, max(self.bank.count[0], 1), WIDTH)
        lone, inspected = _vectors(tasks), layout.size if isinstance(layout.system, Network) else 0
        return Strand(
            stream,
            gaps=_vectors(MOST_ROWS),
            services=_vectors(draws),
            lone=lone,
            done=lone if layout.is_parallel else _vectors(tasks),
            local_gaps=_vectors(MOST_ROWS),
            local_services=_vectors(MOST_ROWS),
            totals=aligned((len(layout.checkpoints), lindley.TOTALLED, WIDTH), np.float64),
            histogram=histogram,
            critical=_vectors(inspected),
            station_totals=aligned((inspected, lindley.STATION_FIGURES, WIDTH), np.float64),
        )


def recursion_for(layout: Layout) -> Recursion:
    if (slots := sum(each for each in layout.slots if each < math.inf)) > MAX_SLOTS:
        raise InputError(
            f"The servers have {slots:,.0f} slots in all, past the engine's limit of {MAX_SLOTS:,}; "
            "where no task ever waits, use concurrency: unlimited."
        )
    if isinstance(layout, QuorumLayout):
        return Quorums(layout, layout.system)
    return Overtaking(layout, layout.system) if isinstance(layout, OvertakingLayout) else Lindley(layout)


def _vectors(*shape: int) -> Array:
    return aligned((*shape, WIDTH), np.float32)


def _local_gaps(layout: Layout) -> Array:
    gaps = [1 / (each.local_rate * layout.unit) if each.local_rate else 0 for each in layout.stations]
    return np.array(gaps if layout.local_rate else [], np.float32)


def _graph(layout: Layout) -> Graph:
    position = {law: index + 1 for index, law in enumerate(layout.laws)}
    local = max(layout.servers, key=lambda server: server.local_rate).local_service
    return Graph(
        np.array(_batches([position[server.service] for server in layout.stations]), np.uint32),
        np.cumsum([0, *map(len, layout.predecessors)]).astype(np.uint32),
        np.array([index for earlier in layout.predecessors for index in earlier], np.uint32),
        layout.square_weights.astype(np.float32),
        _local_gaps(layout),
        position[local],
        np.array(layout.checkpoints, np.uint64),
    )


def _batches(laws: Sequence[int]) -> list[tuple[int, int, int]]:
    """The runs of equal laws as (law, first, end), none longer than one draw can fill."""
    batches: list[tuple[int, int, int]] = []
    for row, law in enumerate(laws):
        if batches and batches[-1][0] == law and row - batches[-1][1] < MOST_ROWS:
            batches[-1] = law, batches[-1][1], row + 1
        else:
            batches.append((law, row, row + 1))
    return batches


class Lindley(Recursion):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, layout.laws)
        self.graph = _graph(layout)

    def runner(self, rng: np.random.Generator, histogram: Histogram, start: Array) -> Runner:
        strand = self.new_strand(rng, histogram, self.layout.size, self.layout.size)
        strand.lone[:] = start
        return LindleyRunner(self.bank, self.graph, strand)


@dataclass
class LindleyRunner(Runner):
    bank: Bank
    graph: Graph
    strand: Strand

    def advance(self, recording: Recording, first_job: int, jobs: int) -> int:
        return int(lindley.advance(self.bank, self.graph, recording, self.strand, first_job, jobs))


def _end_to_end(rows: Array | None, unit: float) -> Array:
    return (np.zeros(0) if rows is None else rows.ravel() / unit).astype(np.float32)


class Quorums(Recursion):
    def __init__(self, layout: Layout, system: ForkJoin) -> None:
        law, k, pool, unit = system.service, layout.tasks, layout.size, layout.unit
        local_laws = dict.fromkeys(server.local_service for server in layout.servers if server.local_rate)
        position = {each: index for index, each in enumerate(local_laws, quorums.SERVICES + 1)}
        drawn = copula.Score(copula.CENTRE * unit) if layout.is_correlated else law
        super().__init__(layout, [law.pooled if isinstance(law, Joint) else drawn, *local_laws])

        holds_slots = layout.slots[0] < math.inf
        self.slots = int(layout.slots[0]) if holds_slots else 1
        # A joint law's rows have times for k servers only.
        needs_heaps = layout.local_rate or (pool > k and isinstance(law, Joint))
        self.in_rows = not needs_heaps and pool * (ROW_COST + self.slots) <= HEAP_COST * k
        self.tasks = pool if self.in_rows else k
        from_latest = k - layout.wait_for + 1
        keeps_latest = from_latest < layout.wait_for
        self.kept = min(from_latest, layout.wait_for)
        self.rules = quorums.Rules(
            k=k,
            cancels=system.cancels,
            holds_slots=holds_slots,
            rank=self.tasks + 1 - from_latest if keeps_latest else layout.wait_for,
            absent=0.0 if keeps_latest else float(NO_CUT),
            factors=np.array([*system.slowdown, *[1] * (pool - len(system.slowdown))], np.float32),
            local_gaps=_local_gaps(layout),
            local_laws=np.array([position.get(server.local_service, 0) for server in layout.stations], np.uint32),
            joint_rows=_end_to_end(law.rows if isinstance(law, Joint) else None, unit),
            joint_delays=_end_to_end(law.delays if isinstance(law, Joint) else None, unit),
            score_table=copula.score_table(law.scaled(1 / unit)) if layout.is_correlated else np.zeros(0, np.uint64),
            score_weights=copula.cell_weights(system.normal_correlation),
        )

    def runner(self, rng: np.random.Generator, histogram: Histogram, start: Array) -> Runner:
        pool, lanes = self.layout.size, 0 if self.in_rows else WIDTH
        strand = self.new_strand(rng, histogram, self.tasks, self.tasks + self.layout.is_correlated)
        slots = quorums.Slots(
            rows=_vectors(pool if self.in_rows else 0, self.slots),
            heaps=np.zeros((lanes, pool, self.slots)),
            clock=aligned((WIDTH,), np.float64),
            picked=np.tile(np.arange(pool, dtype=np.uint32), (lanes, 1)),
            starts=_vectors(self.tasks),
            delays=_vectors(self.tasks if len(self.rules.joint_delays) else 0),
            kept=_vectors(self.kept if self.kept <= MOST_KEPT else 0),
            local_stream=new_stream(rng),
        )
        return QuorumRunner(self.bank, self.rules, strand, slots)


@dataclass
class QuorumRunner(Runner):
    bank: Bank
    rules: quorums.Rules
    strand: Strand
    slots: quorums.Slots

    def advance(self, recording: Recording, first_job: int, jobs: int) -> int:
        return int(quorums.advance(self.bank, self.rules, recording, self.strand, self.slots, first_job, jobs))


class Overtaking(Recursion):
    def __init__(self, layout: Layout, network: Network) -> None:
        super().__init__(layout, network.services)
        self.graph = _graph(layout)
        self.slot_start = np.cumsum([0, *(int(each) if each < math.inf else 0 for each in layout.slots)])
        # Each block passes over all the jobs that are carried, so it should be at least as long.
        in_service = network.longest_path([law.mean for law in network.services]) / network.arrival.mean
        usual = max(min(USUAL_BLOCK, BLOCK_TASKS // layout.size), SMALLEST_BLOCK)
        self.block = int(max(usual, min(in_service / 2, MAX_BACKLOG / layout.size / 8))) | 1
        _check_room(in_service + self.block, layout.size)

    def runner(self, rng: np.random.Generator, histogram: Histogram, start: Array) -> Runner:
        size, none = self.layout.size, np.zeros(0)
        backlog = overtaking.Backlog(
            block=self.block,
            slot_start=self.slot_start,
            heaps=np.zeros((WIDTH, self.slot_start[-1])),
            carried=np.zeros(WIDTH, np.int64),
            arrivals=np.zeros((0, WIDTH)),
            services=_vectors(size, 0),
            done=_vectors(size, 0),
            kept=_vectors(0, overtaking.KEPT),
            ready=_vectors(0),
            keys=none,
            places=none.astype(np.int64),
            ended=_vectors(0, overtaking.KEPT),
            ended_count=np.zeros(WIDTH, np.int64),
            counts=np.zeros(overtaking.COUNTS, np.int64),
        )
        return OvertakingRunner(self.bank, self.graph, self.new_strand(rng, histogram, size, size), backlog)


def _check_room(jobs: float, stations: int) -> None:
    if jobs * stations > MAX_BACKLOG:
        raise InputError(
            f"About {jobs:,.0f} jobs are in this network at once, and with concurrency the engine's limit for "
            f"{stations:,} stations is {MAX_BACKLOG // stations:,}; lower the arrival rate, or merge stations."
        )


@dataclass
class OvertakingRunner(Runner):
    bank: Bank
    graph: Graph
    strand: Strand
    backlog: overtaking.Backlog

    def advance(self, recording: Recording, first_job: int, jobs: int) -> int:
        end = first_job + jobs
        while True:
            arguments = self.bank, self.graph, recording, self.strand, self.backlog, first_job, end - first_job
            first_job += int(overtaking.advance(*arguments))
            if first_job == end:
                return 0
            self._make_room()

    def _make_room(self) -> None:
        backlog = self.backlog
        needed, stations = backlog.carried.max() + backlog.block, len(backlog.done)
        _check_room(needed, stations)
        room = min(needed * 3 // 2, MAX_BACKLOG // stations)

        def grown(name: str, axis: int = 0) -> Buffer:
            old = getattr(backlog, name)
            new = aligned((*old.shape[:axis], room, *old.shape[axis + 1 :]), old.dtype)
            new[tuple(map(slice, old.shape))] = old
            return new

        by_place = {name: grown(name) for name in ("arrivals", "kept", "ready", "keys", "places", "ended")}
        self.backlog = backlog._replace(services=grown("services", 1), done=grown("done", 1), **by_place)
