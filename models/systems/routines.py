"""Who calls whom in a call graph, how often, and what that asks of each server."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from .graph_servers import GraphServer
from .hosts import Hosts
from .steps import Call, Parallel, Step, Steps, Timed, flattened


class Routine(NamedTuple):
    """Steps, and the server that they run at. A job's own routine is at none."""

    server: str | None
    steps: Steps


class Limit(NamedTuple):
    """The slots or the cores of a server, or a machine's cores, in all; and the time that a job takes of them."""

    size: float
    time: float

    @property
    def work(self) -> float:
        return self.time / self.size


class Routines(Hosts):
    """``jobs`` has each entry's call, with its share of the jobs. Failures, retries and hedges are left out."""

    def __init__(
        self, jobs: Mapping[Call, float], servers: Mapping[str, GraphServer], machines: Mapping[str, float | None]
    ) -> None:
        super().__init__(servers, machines)
        self.shares = {Routine(None, (call,)): share for call, share in jobs.items()}
        callees: dict[Routine, list[Routine]] = {}
        unseen = list(self.shares)
        while unseen:
            if (routine := unseen.pop()) not in callees:
                callees[routine] = [self.called(call) for call, _ in self.calls(routine)]
                unseen += callees[routine]
        try:
            self.callees_first = list(graphlib.TopologicalSorter(callees).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(routine.server for routine in reversed(error.args[1]))
            raise InputError(f"The calls go round in a circle, so a job would never end: {circle}.") from None

    def called(self, call: Call) -> Routine:
        if call.server not in self.servers:
            raise checks.unknown("server to call:", call.server, self.servers)
        return Routine(call.server, self.servers[call.server].steps if call.steps is None else call.steps)

    def calls(self, routine: Routine) -> Iterator[tuple[Call, float]]:
        """Each with how often one request makes it, on average."""
        return ((step, runs) for step, runs in flattened(routine.steps) if isinstance(step, Call))

    def timed(self) -> Iterator[tuple[Routine, Timed, float]]:
        """Each step that takes time, with its routine and how often a job runs it."""
        for routine, visits in self.visits.items():
            for step, runs in flattened(routine.steps, visits):
                if isinstance(step, Timed):
                    yield routine, step, runs

    @cached_property
    def visits(self) -> dict[Routine, float]:
        """How often a job runs each, on average; the callers first."""
        visits = dict.fromkeys(reversed(self.callees_first), 0.0) | self.shares
        for routine, count in visits.items():
            for call, runs in self.calls(routine):
                visits[self.called(call)] += count * runs * self.parts(call)
        return visits

    @cached_property
    def called_servers(self) -> list[str]:
        """Each after all its callers, as far as that can be, and otherwise in the order of their writing."""
        depths = dict.fromkeys(self.visits, 0)
        for routine in self.visits:
            for call, _ in self.calls(routine):
                depths[self.called(call)] = max(depths[self.called(call)], depths[routine] + 1)
        deepest = {routine.server: depths[routine] for routine in sorted(depths, key=depths.__getitem__)}
        return sorted((name for name in self.servers if name in deepest), key=deepest.__getitem__)

    @cached_property
    def durations(self) -> dict[Routine, float]:
        """The longest path through each, by its steps' mean times, where nothing queues."""
        durations: dict[Routine, float] = {}

        def of_steps(steps: Steps, factor: float) -> float:
            return sum(step.runs * of_step(step, factor) for step in steps)

        def of_step(step: Step, factor: float) -> float:
            if isinstance(step, Timed):
                return factor * step.time.mean
            if isinstance(step, Parallel):
                return max(of_steps(branch, factor) for branch in step.branches)
            assert isinstance(step, Call)
            return min(durations[self.called(step)], step.timeout or math.inf) if self.awaited(step) else 0.0

        for routine in self.callees_first:
            factor = 1.0 if routine.server is None else self.servers[routine.server].factor
            durations[routine] = of_steps(routine.steps, factor)
        return durations

    @cached_property
    def sizes(self) -> dict[Routine, int]:
        """The most calls and steps that each can expand to, with every retry and hedge."""
        sizes: dict[Routine, int] = {}

        def of_steps(steps: Steps) -> int:
            return sum(step.times * of_step(step) for step in steps)

        def of_step(step: Step) -> int:
            if isinstance(step, Call):
                return self.parts(step) * step.most_copies * max(sizes[self.called(step)], 1)
            return max(sum(map(of_steps, step.branches)), 1) if isinstance(step, Parallel) else 1

        for routine in self.callees_first:
            sizes[routine] = of_steps(routine.steps)
        return sizes

    @cached_property
    def longest_waits(self) -> dict[Routine, float]:
        """How long a job may wait for each, up to any timeout. Those behind a hedge or a quorum alone are left out."""
        waits = dict.fromkeys(self.shares, math.inf)
        for routine in (routine for routine in self.visits if routine in waits):
            for call, _ in self.calls(routine):
                if call.hedge_after is None and self.awaited(call) == self.parts(call):
                    wait, callee = min(waits[routine], call.timeout or math.inf), self.called(call)
                    waits[callee] = max(waits.get(callee, 0.0), wait)
        return waits

    @cached_property
    def slots(self) -> dict[str, Limit]:
        """By host."""
        times: dict[str, float] = defaultdict(float)
        for routine, visits in self.visits.items():
            if routine.server is not None:
                times[self.host(routine.server)] += visits * self.durations[routine]
        return {host: Limit(self.slot_count(host), time) for host, time in times.items()}

    @cached_property
    def cores(self) -> dict[str, Limit]:
        """By host. Hosts on one machine have the same."""
        times: dict[tuple[str, str], float] = defaultdict(float)
        for routine, step, runs in self.timed():
            name = str(routine.server)
            times[self.owner_of_cores(self.host(name))] += (
                step.is_work * runs * self.servers[name].factor * step.time.mean
            )
        return {host: Limit(self.core_count(host), times[self.owner_of_cores(host)]) for host in self.slots}
