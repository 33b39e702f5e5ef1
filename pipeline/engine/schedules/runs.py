"""One lane's way through a schedule."""

import threading
from collections.abc import Callable

import numpy as np

from ....models.common.arrays import Array
from ..events.lanes import CHUNK_TURNS, OutOfRoomError, check_clients
from ..jit.compiled import Buffer
from ..jit.events import changes, loop, state
from ..jit.events.description import NEVER
from ..jit.events.tallies import WAIT_BINS
from .phases import Phase, Phases

# The ended jobs are handed on when there are so many.
LOGGED_ENDS = 2**15


class Runner:
    """It hands each stretch of ended jobs to a function: their ``arrived`` and ``ended``, entry and outcome."""

    def __init__(self, phases: Phases, is_stopped: threading.Event) -> None:
        self.phases, self.is_stopped, self.jobs = phases, is_stopped, 0
        layout = phases.first.events.layout
        rows = len(layout.builder.rows)
        self.tally = state.Tally(
            np.zeros(layout.series - 1, state.JOB_TOTALS),
            np.zeros(1, state.RUN_TOTALS),
            np.zeros(rows, state.SERVER_TOTALS),
            np.zeros((rows, WAIT_BINS), np.uint32),
            np.zeros(rows + 1),
            counts=np.zeros((1, 1, 1), np.uint32),
            moments=np.zeros((1, 1, 2)),
            column=0,
            least=NEVER,
            first_bin=0,
            counts_tasks=False,
        )
        self.log = np.empty(LOGGED_ENDS, state.SPAN)
        self.take: Callable[[Buffer], None] = lambda ends: None

    def start(self, seed: list[int], time: float) -> None:
        """With an empty system."""
        self.phase: Phase | None = None
        self.lane = self.phases.first.events.new_lane(np.random.default_rng(seed))._replace(spans=self.log)
        self.clock = self.lane.clock[0]
        self.clock["origin"], self.clock["span_stride"] = time, 0

    def run(self, phase: Phase, until: float) -> bool:
        """Whether it got there, without more in the system than the engine can hold."""
        events, clock = phase.events, self.clock
        if not self.phase or self.phase[1:] != phase[1:]:
            changes.change(events.graph, self.lane, self.tally, events.instances, events.cores, phase.clients)
        self.phase, clock["bell"] = phase, until
        while (
            status := loop.advance(events.graph, events.times, self.lane, self.tally, 2**62, CHUNK_TURNS)
        ) != loop.RANG:
            if self.is_stopped.is_set():
                raise InterruptedError
            check_clients(self.lane)
            if status == loop.OUT_OF_ROOM:
                self.hand_on()
                try:
                    self.lane = events.with_more_room(self.lane)
                except OutOfRoomError:
                    return False
        return True

    def hand_on(self) -> None:
        count, self.clock["spans"] = int(self.clock["spans"]), 0
        self.jobs += count
        if count:
            self.take(self.log[:count])

    def unended(self) -> tuple[Array, Array]:
        """When each job that is in flight arrived, and its entry."""
        processes = self.lane.processes
        own = np.flatnonzero((processes["role"] == state.JOB) & (processes["stage"] != state.ENDED))
        return processes["since"][own] + self.clock["origin"], processes["part"][own]
