"""A first guess for a call graph. Each time is known by two moments, and each server is a Markovian queue."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..distributions.families import TIME_RANGE
from ..systems.call_graphs import CallGraph
from ..systems.keys import UNLIMITED, slots_of
from ..systems.routines import Routine
from ..systems.steps import Call, Parallel, Step, Steps, Timed
from .erlang import POOLING
from .tails import Tail

# A server's waits hang on its callees', so all are worked out this many times.
PASSES = 3
# A queue with no limit is taken to have this many places, and to lose nobody.
LONG_QUEUE = 100
# Times are integrated on this grid, in units of their mean.
GRID = np.r_[0, np.geomspace(1e-3, 300, 240)]


class Time(NamedTuple):
    """Of the requests that succeed; and the chance that one fails, and that it does so by a timeout."""

    mean: float = 0.0
    variance: float = 0.0
    failed: float = 0.0
    timed_out: float = 0.0

    def then(self, other: "Time") -> "Time":
        passed = 1 - self.failed
        shares = self.failed + passed * other.failed, self.timed_out + passed * other.timed_out
        return Time(self.mean + other.mean, self.variance + other.variance, *shares)

    def survival(self, x: Array) -> Array:
        """As a gamma law."""
        if self.mean < TIME_RANGE[0]:
            return np.zeros(np.shape(x))
        shape = 1 / max(self.variance / self.mean**2, 1e-3)
        return special.gammaincc(shape, shape * np.maximum(x, 0) / self.mean)


def _moments(x: Array, survival: Array, failed: float, timed_out: float) -> Time:
    mean = float(np.trapezoid(survival, x))
    return Time(mean, max(float(np.trapezoid(2 * x * survival, x)) - mean**2, 0), failed, timed_out)


def _queue(offered: float, slots: float, places: float) -> tuple[float, float, float]:
    """Of an M/M/c/K queue: the share refused, the others' chance of waiting, and their mean wait in mean services."""
    if math.isinf(slots) or offered <= 0:
        return 0.0, 0.0, 0.0
    held = np.arange(math.ceil(slots) + min(places, 20 * LONG_QUEUE) + 1)
    chances = special.softmax(np.cumsum(np.r_[0, np.log(offered / np.minimum(held[1:], slots))]))
    admitted = max(float(chances[:-1].sum()), 1e-12)
    waiting = float(chances[:-1] @ np.clip(held[:-1] + 1 - slots, 0, 1)) / admitted
    return max(1 - admitted, 0.0), waiting, float(chances @ np.maximum(held - slots, 0)) / (offered * admitted)


class GraphGuess:
    """At an arrival ``rate``. It leaves out the load of retries and hedges, and what cancelling saves."""

    def __init__(self, graph: CallGraph, rate: float) -> None:
        self.graph, self.routines, self.rate = graph, graph.routines, rate
        self.stretches = {host: self._stretch(host) for host in self.routines.cores}
        self.waits: dict[str, Time] = defaultdict(Time)
        self.held: dict[Routine, Time] = {}
        for _ in range(PASSES if rate else 1):
            self.hedges = np.zeros(2)  # the copies, and the requests that may be copied
            for routine in self.routines.callees_first:
                self.held[routine] = self._of_steps(routine.steps, routine)
            self.waits |= {host: self._wait(host) for host in self.routines.slots}

    @property
    def tail(self) -> Tail:
        jobs = [
            (self.held[job], share * max(1 - self.held[job].failed, 1e-9))
            for job, share in self.routines.shares.items()
        ]
        x = GRID * max(max(time.mean for time, _ in jobs), 1e-6 * self.graph.unqueued_mean)
        return Tail(x, np.average([time.survival(x) for time, _ in jobs], axis=0, weights=[share for _, share in jobs]))

    @property
    def shares(self) -> dict[str, float]:
        found = {"hedged": float(self.hedges[0] / max(self.hedges[1], 1e-300))}
        for name in "failed", "timed_out":
            found[name] = sum(share * getattr(self.held[job], name) for job, share in self.routines.shares.items())
        return {name: found[name] for name in self.graph.shares}

    def _stretch(self, host: str) -> float:
        """The factor by which sharing the cores slows its work."""
        server, limit = self.graph.servers[host], self.routines.cores[host]
        cores = limit.size / (1 if server.machine else server.instances)
        if math.isinf(cores):
            return 1.0
        return (1 + _queue(self.rate * limit.work * cores, max(cores, 1), LONG_QUEUE)[2]) / min(cores, 1)

    def _wait(self, host: str) -> Time:
        server, visits = self.graph.servers[host], self.routines.visits
        own = [routine for routine in visits if routine.server and self.routines.host(routine.server) == host]
        moments = [
            (1, self.held[routine].mean, self.held[routine].mean ** 2 + self.held[routine].variance) for routine in own
        ]
        _, total, squares = np.array([visits[routine] for routine in own]) @ np.array(moments)
        if not total:
            return Time()
        pooled = server.replicas ** POOLING.get(server.balance, 0)
        is_bounded = server.queue != UNLIMITED
        places = int(server.queue) if is_bounded else LONG_QUEUE
        offered = self.rate * total * pooled / server.instances
        refused, waiting, wait = _queue(offered, pooled * slots_of(server.concurrency), places)
        mean = wait * squares / (2 * total)
        return Time(mean, mean**2 * (2 / max(waiting, 1e-12) - 1), refused * is_bounded)

    def _of_steps(self, steps: Steps, routine: Routine) -> Time:
        whole = Time()
        for step in steps:
            once = self._of_step(step, routine)
            mean, failed = step.times * once.mean, 1 - (1 - once.failed) ** step.times
            variance = step.chance * (step.times * once.variance + (1 - step.chance) * mean**2)
            timed_out = failed * once.timed_out / max(once.failed, 1e-300)
            whole = whole.then(Time(step.chance * mean, variance, step.chance * failed, step.chance * timed_out))
        return whole

    def _of_step(self, step: Step, routine: Routine) -> Time:
        if isinstance(step, Timed):
            name = str(routine.server)
            stretch = self.stretches[self.routines.host(name)] if step.is_work else 1.0
            mean = step.time.mean * self.graph.servers[name].factor * stretch
            return Time(mean, mean**2 * (step.time.scv + 1 - 1 / max(stretch, 1)))
        if isinstance(step, Parallel):
            branches = [self._of_steps(branch, routine) for branch in step.branches]
            x, whole = GRID * max(branch.mean for branch in branches), Time()
            for branch in branches:
                whole = whole.then(branch)
            return _moments(x, 1 - np.prod([1 - branch.survival(x) for branch in branches], axis=0), *whole[2:])
        assert isinstance(step, Call)
        time = self._of_call(step, self.routines.visits[routine] * step.runs)
        return Time(time.mean, time.variance) if step.optional else time

    def _of_call(self, call: Call, runs: float) -> Time:
        parts, needed = self.routines.parts(call), self.routines.awaited(call)
        error = Time(failed=self.graph.servers[call.server].error_rate)
        request = self.waits[self.routines.host(call.server)].then(self.held[self.routines.called(call)]).then(error)
        if not needed:
            return Time()
        if parts == 1 and call.most_copies == 1 and call.timeout is None:
            return request
        x = GRID * request.mean
        late = request.survival(x)
        if call.hedge_after is not None:
            self.hedges += runs * parts * np.array([float(request.survival(np.array(call.hedge_after))), 1])
            late = late * request.survival(x - call.hedge_after)
        timed_out = 0.0 if call.timeout is None else min(float(np.interp(call.timeout, x, late)), 1 - 1e-9)
        failing = 1 - (1 - request.failed) * (1 - timed_out)
        by_timeout = (timed_out + (1 - timed_out) * request.timed_out) / max(failing, 1e-300)
        # Those that succeed after a retry are later by about one attempt and its pause.
        late = np.maximum(late - timed_out, 0) / (1 - timed_out)
        if call.retries:
            delay = call.backoff / 2 + request.mean + by_timeout * ((call.timeout or request.mean) - request.mean)
            retried = failing / (1 + failing)
            first, x = x, GRID * (request.mean + delay * math.sqrt(retried))
            late = (1 - retried) * np.interp(x, first, late) + retried * np.interp(x - delay, first, late)
        failed = float(special.bdtrc(parts - needed, parts, failing ** (1 + call.retries)))
        return _moments(x, special.bdtrc(parts - needed, parts, late.clip(0, 1)), failed, failed * min(by_timeout, 1))
