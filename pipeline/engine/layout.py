"""A system as the engine sees it: stations, laws, and what theory already knows about them."""

import functools
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.distributions.families import Distribution
from ...models.distributions.joint import Joint
from ...models.queueing.reductions import unqueued_time
from ...models.queueing.single_queue import SingleQueue, lumpiness, solved
from ...models.queueing.tails import maximum_of, tabulate
from ...models.systems.fork_join import ForkJoin, Server
from ...models.systems.keys import UNLIMITED, slots_of
from ...models.systems.kinds import System
from ...models.systems.networks import Network
from .tails.lone_queues import LoneQueues
from .timescales import Flow, RareTasks, Saturation, level_leaving, longest_backlog, unseen_mean, unseen_share

# Solving more distinct queues than this would cost more than it saves: for the mean, and for a tail.
MOST_SOLVES, MOST_SOLVES_FOR_TAILS = 16, 1024
# The relative error of the tabulated integrals behind a control's expectation.
TABLE_ERROR = 3e-5
# A law has long tasks if one in a million takes this many times the mean.
LONG_TASK = 100
# A run has seen a law's squares once the times too rare for it hold less than this share of them.
UNSEEN_SQUARES = 1e-3
FEWEST_WARM_UP_JOBS = 8
# A warm-up takes this many relaxation times, from the servers' own stationary laws and from empty. It also clears
# a task so long that only this share of the second moment lies past it.
STATIONARY_RELAXATIONS, STATIONARY_TAIL_SHARE = 1.5, 0.05
EMPTY_RELAXATIONS, EMPTY_TAIL_SHARE = 4, 0.002


class Parts(NamedTuple):
    stations: tuple[Server, ...]
    predecessors: Sequence[Sequence[int]]
    slots: tuple[float, ...]
    tasks: int  # of a job
    wait_for: int
    depth: float = 1.0  # the most stations in series


@functools.singledispatch
def parts_of(system: System) -> Parts:
    raise NotImplementedError


@parts_of.register
def _(system: ForkJoin) -> Parts:
    stations, count = system.servers, system.server_count
    if math.isinf(system.full_speed) and system.local:
        # Local tasks are in nobody's way.
        stations = tuple(Server(each.service, 0.0, each.service) for each in stations)
    return Parts(stations, ((),) * count, (slots_of(system.concurrency),) * count, int(system.k), int(system.wait_for))


@parts_of.register
def _(system: Network) -> Parts:
    slots = tuple(slots_of(station.concurrency) for station in system.stations.values())
    stations, count = tuple(Server(law, 0.0, law) for law in system.services), len(slots)
    return Parts(stations, system.predecessors, slots, count, count, system.longest_path([1.0] * count))


def unqueued_law(system: ForkJoin) -> Distribution:
    """The time of a job that waits nowhere, before any slowdown, delay or hedge."""
    keys = {"wait_for": system.wait_for, "correlation": system.correlation, "concurrency": UNLIMITED}
    law = Joint(system.service.rows) if isinstance(system.service, Joint) else system.service
    return unqueued_time(ForkJoin(system.k, system.arrival, law, **keys))  # type: ignore[arg-type]


class Layout:
    """Stations in topological order, with times in units of the longest mean service (for a quorum, the shortest).

    This one is for Lindley's recursion: every job on every single server, with independent services.
    """

    # How long a task takes to simulate, over the time of one in a recursion. Budgets are divided by it.
    task_cost = 1
    # With no precision asked, a run ends after so many tasks: a few seconds' worth.
    usual_tasks = 4 * 10**9
    counts_every_job = False
    # The `extras` of a system that its kernel takes into account. The engine turns away a system with any other.
    handles: ClassVar[tuple[str, ...]] = ("slowdown",)

    def __init__(
        self,
        system: System,
        checkpoints: Sequence[int] = (),
        replay: bool = False,
        for_tails: bool = False,
        saturation: Saturation | None = None,
    ) -> None:
        self.system, self.arrival, self.replay, self.saturation = system, system.arrival, replay, saturation
        self.most_solves = MOST_SOLVES_FOR_TAILS if for_tails else MOST_SOLVES
        self.stations, self.predecessors, self.slots, self.tasks, self.wait_for, self.depth = self.parts()
        self.size = len(self.stations)
        self.checkpoints = sorted({*checkpoints, self.size})
        self.servers: dict[Server, list[int]] = {}  # each kind of station, and the positions of those like it
        places: dict[int, list[int]] = {}  # by identity first, since a thousand equal servers are slow to hash
        for position, server in enumerate(self.stations):
            if id(server) not in places:
                places[id(server)] = self.servers.setdefault(server, [])
            places[id(server)].append(position)
        laws = [server.service for server in self.servers]
        self.laws = list(dict.fromkeys([*laws, *(server.local_service for server in self.servers)]))
        self.unit = (max if self.wait_for == self.tasks else min)(law.mean for law in self.laws)
        self.is_parallel = not any(self.predecessors)
        self.local_rate = sum(server.local_rate for server in self.stations)
        self.tasks_per_job = self.tasks + self.local_rate * self.gap

    def parts(self) -> Parts:
        return parts_of(self.system)

    @property
    def series(self) -> int:
        """Of its histograms."""
        return 2 * len(self.checkpoints)

    def fewest_jobs(self, has_tails: bool) -> float:
        """What a lane must run, beyond the usual, before its first estimate can be believed."""
        return 0

    @property
    def gap(self) -> float:
        """The mean time between jobs."""
        return self.arrival.mean

    def least_time(self, level: float) -> float:
        """A time that no checkpoint's quantile is below."""
        if not self.is_solved:
            # Few tasks need be short for a quorum to be.
            level *= self.wait_for / self.tasks
            return min(float(tabulate(law).quantile_of_max(level)) for law in self.laws)
        return max(self.queues[server].quantile(level) for server in self.servers_up_to(self.checkpoints[0]))

    @property
    def is_correlated(self) -> bool:
        return "correlation" in self.system.extras

    @property
    def unsolved_keys(self) -> list[str]:
        """The keys that keep a job from being the slowest of queues that the solver knows."""
        return [key for key in self.system.extras if key not in ("slowdown", "correlation", "cancel")]

    @property
    def is_solved(self) -> bool:
        """Whether the solver can, and should, give the law of each station as a lone queue."""
        if self.replay or self.unsolved_keys or (self.local_rate and not self.arrival.is_exponential):
            return False
        return len(self.servers) <= self.most_solves

    @cached_property
    def queues(self) -> dict[Server, SingleQueue]:
        """Each kind of station as a GI/G/1 queue that the arrivals feed directly; needs ``is_solved``."""
        return {server: solved(self.arrival, server) for server in self.servers}

    def servers_up_to(self, count: int) -> dict[Server, int]:
        """How many of the first ``count`` stations are of each kind."""
        return {server: bisect_left(places, count) for server, places in self.servers.items() if places[0] < count}

    def lone_queues(self, count: int) -> LoneQueues:
        servers = self.servers_up_to(count)
        return LoneQueues(
            [(self.queues[server], alike) for server, alike in servers.items()],
            [server.service for server in servers],
            self.moves_as_one,
            lumpiness(self.arrival, self.laws),
            self.is_correlated,
        )

    @property
    def moves_as_one(self) -> bool:
        return len(self.servers) == 1 and self.laws[0].is_constant and not self.local_rate

    @property
    def starts_stationary(self) -> bool:
        """Whether every server can start from its own stationary law, leaving only their dependence to settle."""
        return self.is_parallel and self.is_solved

    def has_lone_controls(self, count: int) -> bool:
        """Whether the mean may lean on the solver. For one queue it must not, or the run would be no check on it."""
        return self.is_solved and count > 1 and not self.moves_as_one

    @cached_property
    def awaited_tasks(self) -> list[RareTasks]:
        """Those of the rare kinds that no timeout cuts short."""
        return [kind for kind in self.rare_tasks(self.size) if not kind.is_cut_short]

    @cached_property
    def has_long_tasks(self) -> bool:
        laws = {kind.law for kind in self.awaited_tasks}
        return self._lacks_fourth_moment(laws) or any(law.survival(LONG_TASK * law.mean) > 1e-6 for law in laws)

    @property
    def has_infinite_variance(self) -> bool:
        """Whether tasks that hold up a queue lack the fourth moment that the mean's central limit theorem needs."""
        return self._lacks_fourth_moment({each.law for each in self.awaited_tasks if each.drift < math.inf})

    def _lacks_fourth_moment(self, laws: set[Distribution]) -> bool:
        # A quorum's time is a table, which has every moment; with tied tasks its tail is nearly that of one task.
        judged = self.laws if laws and self.is_correlated else laws
        return any(math.isinf(law.tail_moment(4, 0.0)) for law in judged)

    @property
    def task_laws(self) -> Sequence[Distribution]:
        return self.laws

    def sees_squares(self, jobs: float) -> bool:
        """If not, their control would carry a figure on to tasks that the run never met, as if it grew with them."""
        return all(
            law.excess_squared(float(tabulate(law).quantile_of_max(1 - 1 / jobs)))
            <= UNSEEN_SQUARES * (1 + law.scv) * law.mean**2
            for law in self.task_laws
        )

    @cached_property
    def mean_follows_squares(self) -> bool:
        """Whether the mean does grow so, since every job waits for a long task and for the queue behind it."""
        holds_up = (kind.drift < math.inf and math.isinf(kind.timeout) for kind in self.awaited_tasks)
        return self.wait_for == self.tasks and any(holds_up)

    def controls(self, count: int) -> dict[str, tuple[float, float]]:
        """For the first ``count`` stations, the known means per job, each with its absolute error."""
        laws, weights = self.drawn_laws(count)
        # The rare long tasks that decide a wait act through their squares.
        squares = float(weights @ [(1 + law.scv) * law.mean**2 for law in laws]) / self.unit
        known = {"service_sum": (sum(law.mean for law in laws), 0.0), "square_sum": (squares, 0.0)}
        if not self.replay:
            known["gap"] = self.arrival.mean, 0.0
        if self.has_lone_controls(count):
            lone = self.lone_queues(count)
            known["lone_sum"] = lone.mean_sum, lone.mean_sum * lone.error
        if slowest := self.longest_service(laws):
            known["service_max"] = slowest, slowest * TABLE_ERROR
        return {name: (mean / self.unit, error / self.unit) for name, (mean, error) in known.items()}

    def drawn_laws(self, count: int) -> tuple[list[Distribution], Array]:
        """Of a job's tasks at the first stations, with the weights of their squares."""
        return [server.service for server in self.stations[:count]], self.square_weights[:count]

    def longest_service(self, laws: Sequence[Distribution]) -> float | None:
        """Its mean, where that is worth knowing."""
        if not self.is_parallel or len(laws) == 1 or len(self.laws) > MOST_SOLVES:
            return None
        return maximum_of([(tabulate(law), n) for law, n in Counter(laws).items()]).mean

    @cached_property
    def square_weights(self) -> Array:
        """How much a squared service time adds to the wait at each station."""
        drifts = np.array([self.flow(position).drift for position in range(self.size)])
        return drifts.min() / drifts

    def flow(self, position: int) -> Flow:
        kept = self.saturation.kept if self.saturation else 1.0
        return Flow(self.stations[position], self.slots[position], self.tasks / self.size, self.arrival.mean, kept)

    def flows(self, stations: int) -> Counter[Flow]:
        """The work that reaches each of the first stations."""
        counts = self.servers_up_to(stations)
        return Counter({self.flow(self.servers[server][0]): count for server, count in counts.items()})

    @cached_property
    def relaxation_jobs(self) -> float:
        """The slowest server's relaxation time, or with cancel that of all as one, where it is shorter."""
        own = max(flow.relaxation_jobs(self.arrival.scv) for flow in self.flows(self.size))
        return min(own, self.saturation.relaxation_jobs(self.arrival)) if self.saturation else own

    @cached_property
    def warm_up_jobs(self) -> int:
        """Jobs to discard: some relaxation times, plus the time to clear a task from the far tail."""
        drift = min(flow.drift for flow in self.flows(self.size))
        # The slowest of many servers settles later than one does, and each stage of a network waits for the last.
        if self.starts_stationary:
            relaxations, tail_share = STATIONARY_RELAXATIONS + math.log(self.size) / 3, STATIONARY_TAIL_SHARE
        else:
            relaxations, tail_share = EMPTY_RELAXATIONS + math.log(self.size) / 2 + self.depth / 2, EMPTY_TAIL_SHARE
        long_task = max(level_leaving(law, tail_share) for law in self.lasting_laws)
        burst = longest_backlog(self.arrival, self.arrival.mean - drift) if self.replay else 0
        # A long task holds up one slot, and all of them clear what it leaves behind.
        clearing = long_task / min(min(flow.slots * flow.drift, flow.gap) for flow in self.flows(self.size))
        return math.ceil(FEWEST_WARM_UP_JOBS + relaxations * self.relaxation_jobs + clearing + 2 * burst)

    @property
    def lasting_laws(self) -> Sequence[Distribution]:
        """Of the times for which a task holds its slot."""
        return self.laws

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        """Each kind of task at the first stations that can make a job long."""
        kinds = []
        for flow, count in self.flows(stations).items():
            kinds.append(RareTasks(flow.server.service, count * flow.share, self.tasks, flow.clearing))
            if rate := flow.server.local_rate:
                kinds.append(RareTasks(flow.server.local_service, count * rate * flow.gap, self.tasks, flow.clearing))
        return kinds

    def unseen_tail(self, jobs: float) -> float:
        return unseen_mean(self.rare_tasks(self.size), jobs)

    def unseen_share(self, stations: int, jobs: float, x: Array) -> Array:
        return unseen_share(self.rare_tasks(stations), jobs, x)


class OvertakingLayout(Layout):
    """A network whose stations have several slots, so that jobs pass each other."""

    usual_tasks = 2 * 10**8
    system: Network
    handles: ClassVar[tuple[str, ...]] = ("concurrency",)

    def flows(self, stations: int) -> Counter[Flow]:
        return Counter(map(self.flow, range(stations)))
