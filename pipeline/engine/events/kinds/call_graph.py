"""A ``CallGraph`` for the event kernel, whose description is the same thing in tables."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from .....models.common.caching import cached_property
from .....models.distributions.families import Deterministic
from .....models.queueing.tails import tabulate
from .....models.systems.call_graphs import CallGraph
from .....models.systems.fork_join import Server
from .....models.systems.keys import UNLIMITED
from .....models.systems.routines import Routine
from .....models.systems.steps import Call, Parallel, Step, Steps, Timed
from ...jit.events.description import CALL, NONE, WAIT, WORK
from ...layout import Parts
from ...timescales import RareTasks
from ..builder import Builder
from ..layout import EventLayout
from .servers import HANDLED, Servers


class GraphLayout(EventLayout):
    """Its one station stands for a whole job."""

    system: CallGraph
    handles = HANDLED

    def parts(self) -> Parts:
        lone = Deterministic(self.system.unqueued_mean)
        tasks = math.ceil(sum(runs for _, _, runs in self.system.routines.timed()))
        return Parts((Server(lone, 0.0, lone),), ((),), (math.inf,), tasks, tasks)

    def lower(self, builder: Builder) -> None:
        system, lowering = self.system, _Lowering(self.system, builder)
        priorities = sorted({system.servers[name].priority for name in system.entry}, reverse=True)
        for series, (name, call) in enumerate(system.job_calls.items()):
            job = Routine(None, (call,))
            builder.entries.add(
                step=lowering.firsts[job],
                level=priorities.index(system.servers[name].priority),
                series=series,
                excess=system.routines.durations[job] / self.unit - 1,
            )
        builder.entry_shares = np.array(list(system.entry.values()))

    @staticmethod
    def hides_capacity(system: CallGraph) -> bool:
        return True

    @property
    def entries(self) -> dict[str, float]:
        return dict(self.system.entry)

    @property
    def widest(self) -> int:
        return max(self.system.routines.sizes.values())

    @property
    def longest_timeout(self) -> float:
        return max(call.timeout or 0 for call in self.system.all_calls)

    @property
    def longest_delay(self) -> float:
        return max(self.longest_timeout, *(call.hedge_after or 0 for call in self.system.all_calls))

    @property
    def queued_jobs(self) -> float:
        routines, requests = self.system.routines, dict.fromkeys(self.system.servers, 0.0)
        for routine, visits in routines.visits.items():
            if routine.server:
                requests[routines.host(routine.server)] += visits
        # A job that has several requests there may have them in turn.
        return sum(
            server.instances
            * (int(server.queue) + int(server.concurrency))
            / max(min(requests[name], server.shards), 1)
            for name, server in self.system.servers.items()
            if UNLIMITED not in (server.queue, server.concurrency)
        )

    def lone_time(self, level: float) -> float:
        return self.unit

    def least_time(self, level: float) -> float:
        return 0.0

    @cached_property
    def load(self) -> float:
        return 0.0  # the pilot's relaxation time holds all that it would add

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        """A long step holds up a queue if it takes an instance's only slot."""
        routines, kinds = self.system.routines, []
        for routine, step, runs in routines.timed():
            host = routines.host(str(routine.server))
            if runs and routine in routines.longest_waits:
                slots, server = routines.slots[host], self.system.servers[host]
                spare = (
                    self.gap * (1 - min(slots.work / self.gap, 0.99)) * slots.size / max(routines.visits[routine], 1)
                )
                holds_up = server.concurrency == 1 and server.queue == UNLIMITED and not self.clients
                law = step.time.scaled(self.system.servers[str(routine.server)].factor)
                kinds.append(RareTasks(law, runs, 1, spare if holds_up else math.inf, routines.longest_waits[routine]))
        return kinds


class _Lowering:
    """``firsts`` has the first step of each routine."""

    def __init__(self, graph: CallGraph, builder: Builder) -> None:
        self.graph, self.builder, self.routines = graph, builder, graph.routines
        # The callers first, so that the table of servers reads from the top down.
        self.servers = Servers(self.routines, self.routines.called_servers, builder)
        self.firsts: dict[Routine, int] = {}
        for routine in self.routines.callees_first:
            self.firsts[routine] = self._add_steps(routine.steps, routine)

    def _add_steps(self, steps: Steps, routine: Routine) -> int:
        """Returns the first."""
        added = [self._add_step(step, routine, chance=step.chance, repeats=step.times) for step in steps]
        for earlier, later in itertools.pairwise(added):
            self.builder.after(earlier, later)
        return added[0] if added else NONE

    @functools.singledispatchmethod
    def _add_step(self, step: Step, routine: Routine, **columns: Any) -> int:
        raise NotImplementedError

    @_add_step.register
    def _(self, step: Timed, routine: Routine, **columns: Any) -> int:
        law = step.time.scaled(self.graph.servers[str(routine.server)].factor)
        return self.builder.timed(WORK if step.is_work else WAIT, law, time=law.mean / self.builder.unit, **columns)

    @_add_step.register
    def _(self, step: Parallel, routine: Routine, **columns: Any) -> int:
        firsts = [self._add_steps(branch, routine) for branch in step.branches if branch]
        return self.builder.parallel(np.array(firsts, int), **columns)

    @_add_step.register
    def _(self, step: Call, routine: Routine, **columns: Any) -> int:
        callee = self.routines.called(step)
        call = self.servers.add_call(step, longest=self._longest_first_step(step) / self.builder.unit)
        time = step.times * self.routines.durations[callee] / self.builder.unit
        return self.builder.steps.add(kind=CALL, call=call, body=self.firsts[callee], time=time, **columns)

    def _longest_first_step(self, call: Call) -> float:
        """Its mean over the call's parts, where the call waits for all of several."""
        first, parts = next(iter(self.routines.called(call).steps), None), self.routines.parts(call)
        if not (isinstance(first, Timed) and first.chance == 1 and self.routines.awaited(call) == parts > 1):
            return 0.0
        return float(tabulate(first.time).mean_of_max(parts)) * self.graph.servers[call.server].factor
