"""A system with events as the engine sees it. No solver knows its queues, so its timescales are rough bounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ....models.common.caching import cached_property
from ....models.distributions.families import Deterministic, Distribution
from ....models.systems.clients import Clients
from ....models.systems.kinds import System, has_limited_servers
from ..jit.vectors import WIDTH
from ..layout import Layout
from ..timescales import RareTasks
from .builder import Builder

# A warm-up takes this many of a long job's times, of the queues' relaxation times, and of each client's jobs.
LONG_JOBS, RELAXATIONS, CLIENT_ROUNDS = 3, 3, 4
FEWEST_WARM_UP_JOBS = 32
# With no solver to lean on, a run that has missed the long backlogs is both low and sure of itself. So it first looks
# at a tail after this many relaxation times.
FIRST_RELAXATIONS = 12
# Under more clients than they can take, equal servers draw apart ever more slowly. After this many jobs, what is
# left moves the mean by about this share, which counts as error.
MOST_DRIFTING_JOBS, DRIFT_ERROR = 100_000, 1e-3
HIGHEST_LOAD = 0.9999
# With more tasks than this in the system, a lane for each replication would take too much memory.
MOST_UNCHAINED_TASKS = 20_000
# With more than this in a lane's warm-up, those would be most of the run.
MOST_UNCHAINED_WARM_UP = 50_000


@dataclass(frozen=True)
class Regime:
    """How a system is to be run.

    ``load`` is its arrival rate over its capacity, if that was measured. A lane starts with ``backlog`` jobs, and has
    collapsed once it holds ``most_held``. There is a ``warning`` if the system can be either healthy or collapsed; and
    where the latter state is bounded too, the regime to run once it has ``collapsed``.
    """

    load: float | None = None
    backlog: int = 0
    most_held: float = math.inf
    warning: str | None = None
    collapsed: "Regime | None" = None
    least_held: int = 0  # in that one, the jobs that a lane is kept from falling below
    # What a pilot run found, if the layout needs one.
    relaxation_jobs: float = 0.0
    processes: float = 0.0


class EventLayout(Layout, ABC):
    """A ``hedge_after`` of its system's must be a time. Any error in that adds ``hedged_error`` to ``hedged``."""

    task_cost, usual_tasks = 40, 8 * 10**7
    counts_every_job = True
    # Whether the run logs its jobs' requests.
    logs_spans: ClassVar[bool] = False

    def __init__(
        self, system: System, replay: bool = False, regime: Regime | None = None, hedged_error: float = 0.0
    ) -> None:
        self.regime, self.hedged_error = regime or Regime(), hedged_error
        self.capacities: dict[str, float] = {}
        super().__init__(system, (), replay)

    @abstractmethod
    def lower(self, builder: Builder) -> None:
        """Write down its servers, its steps and its entries."""

    @abstractmethod
    def lone_time(self, level: float) -> float:
        """Roughly a quantile of the time that a job takes if it is alone."""

    @staticmethod
    def hides_capacity(system: Any) -> bool:
        """Whether only a run can tell the rate that fills the limited servers of such a system."""
        return False

    @cached_property
    def builder(self) -> Builder:
        gaps = (self.clients.think or Deterministic(self.unit)) if self.clients else self.arrival
        builder = Builder(self.unit, gaps, self.capacities)
        self.lower(builder)
        return builder

    @property
    def entries(self) -> dict[str, float]:
        """The kinds of job that have figures of their own, each with its share."""
        return {}

    @property
    def series(self) -> int:
        return max(len(self.entries), 1) + 1

    @property
    def starts_at_once(self) -> np.ndarray:
        """By entry: whether its job begins with a task that makes no request, and so is not among the spans."""
        return np.zeros(self.builder.entries.size - 1, bool)

    @property
    def is_solved(self) -> bool:
        return False

    @cached_property
    def task_laws(self) -> Sequence[Distribution]:
        return list(dict.fromkeys([*self.laws, *self.builder.laws[1:]]))

    @property
    def widest(self) -> int:
        """The most tasks that a job has."""
        return self.tasks

    @property
    def longest_timeout(self) -> float:
        return self.system.timeout or 0.0

    @property
    def longest_delay(self) -> float:
        """The longest wait that changes what a job asks of the servers."""
        return float(self.system.hedge_after or 0)

    @property
    def queued_jobs(self) -> float:
        """About how many jobs its bounded queues can hold."""
        return 0.0

    @property
    def can_drift(self) -> bool:
        return self.size > 1

    @cached_property
    def is_chained(self) -> bool:
        """Whether a strand's replications are stretches of one lane, which then warms up once for them all."""
        in_flight = self.clients.count if self.clients else self.lone_time(0.5) / self.gap
        held = max(self.tasks * (in_flight + self.regime.backlog), self.regime.processes)
        return held > MOST_UNCHAINED_TASKS or self.tasks * self.settling_jobs > MOST_UNCHAINED_WARM_UP

    @property
    def clients(self) -> Clients | None:
        return self.arrival if isinstance(self.arrival, Clients) else None

    @cached_property
    def gap(self) -> float:
        """For clients, the least that it can be."""
        if not self.clients:
            return self.arrival.mean
        return max((self.clients.think_mean + self.lone_time(0.5)) / self.clients.count, 1 / self.system.balanced_rate)

    def least_time(self, level: float) -> float:
        # A hedged task is the shorter of two.
        return min(super().least_time(level / 8), (self.system.timeout or math.inf) / 2)

    @cached_property
    def load(self) -> float:
        return self.regime.load or 1 / (self.gap * self.system.balanced_rate)

    @cached_property
    def kept(self) -> float:
        """The factor on every server's work that puts the busiest at ``load``."""
        is_limited = has_limited_servers(self.system)
        return min(self.load, HIGHEST_LOAD) * self.gap * self.system.rate_at(1) if is_limited else 1.0

    def rare_tasks(self, stations: int) -> list[RareTasks]:
        system = self.system
        if system.cancels and (system.hedge_after is not None or self.wait_for < self.tasks):
            return []
        kinds = []
        for flow, count in self.flows(stations).items():
            # Only so many clients can queue behind a long task.
            drift, timeout = math.inf if self.clients else flow.clearing, system.timeout or math.inf
            kinds.append(RareTasks(flow.server.service, count * self.tasks / self.size, self.tasks, drift, timeout))
        return [kind for kind in kinds if not (system.cancels and kind.is_cut_short)]

    @property
    def drifting_jobs(self) -> float:
        """Until the queues of clients at equal servers have drawn as far apart as they will."""
        if not (self.clients and self.can_drift):
            return 0.0
        queued = self.clients.count - self.clients.think_mean / self.gap
        return queued**2 / (3 * max(self.system.scv, 0.3))

    @property
    def drift_error(self) -> float:
        return DRIFT_ERROR * (self.drifting_jobs > MOST_DRIFTING_JOBS)

    @cached_property
    def relaxation_jobs(self) -> float:
        """Of the slowest queue. A timeout, or a number of clients, keeps it short at any load."""
        if self.system.has_rough_load:
            return self.regime.relaxation_jobs
        system, flows = self.system, self.flows(self.size)
        jobs = max(flow.relaxation_jobs(self.arrival.scv) for flow in flows)
        if self.clients:
            drifting = min(self.drifting_jobs, MOST_DRIFTING_JOBS)
            return min(jobs, (drifting + CLIENT_ROUNDS * self.clients.count) / RELAXATIONS)
        if not (system.cancels and system.timeout):
            return jobs
        # In units of the gap, the backlog is a random walk between zero and the timeout.
        reach, variance = system.timeout / self.gap, max(self.arrival.scv + system.scv, 0.1)
        return min(
            jobs if self.load < 1 else reach / max(self.load - 1, 1e-9) + reach, reach**2 / (4 * variance) + reach
        )

    def fewest_jobs(self, has_tails: bool) -> float:
        if self.is_chained:
            return self.settling_jobs  # each stretch must be long enough to forget the one before it
        return FIRST_RELAXATIONS * self.relaxation_jobs if has_tails else 0

    @cached_property
    def warm_up_jobs(self) -> int:
        return math.ceil(2 * self.settling_jobs / WIDTH) if self.is_chained else self.settling_jobs

    @cached_property
    def settling_jobs(self) -> int:
        """After so many jobs, a lane has forgotten how it began."""
        system, spare = self.system, max(1 - self.load, 0.05)
        is_limited = has_limited_servers(system)
        # Jobs are counted as they end, so the long ones must have had time to.
        long_job = self.lone_time(0.99) / (spare**2 if system.contention and not (is_limited or self.clients) else 1)
        filling = LONG_JOBS * min(long_job * (1 + is_limited / spare / 4), system.timeout or math.inf) / self.gap
        rounds = 0.0
        if self.clients:
            rounds = (
                CLIENT_ROUNDS * self.clients.count * (1 + (self.clients.think.scv if self.clients.think else 0)) / 2
            )
        relaxations = RELAXATIONS + (0 if self.clients else math.log(self.size) / 2)
        return math.ceil(
            FEWEST_WARM_UP_JOBS + filling + rounds + relaxations * self.relaxation_jobs + 3 * self.regime.backlog
        )
