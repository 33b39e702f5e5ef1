"""Choosing the kind of model for jobs that are all alike, and fitting it to some of them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ....models.common.errors import InputError
from ....models.systems.keys import UNLIMITED, slots_of
from ....models.systems.networks import MAX_STATIONS
from ...fitted_systems.findings import Findings, counted, named
from ..logs.slots import Slots
from ..overrides import Overrides
from . import dependence
from .jobs import Jobs
from .models import Graph, Parallel, Regular, Stage
from .precedence import Precedence, precedence_of, side_by_side
from .timeline import Timeline, timeline_of

# More times than this make a model slow to load and no better.
MOST_TIMES = 2_000_000
# Delays go into the model if they make up this share of the response time.
LEAST_DELAY = 0.01
# A network cannot hold times that are more correlated than this.
MOST_CORRELATION = 0.1
NO_LIMIT = Slots(UNLIMITED, True)


@dataclass(frozen=True, eq=False)
class Structure:
    """What is read from the whole log. The times, slowdowns and correlation are fitted on a choice of its jobs."""

    jobs: Jobs
    timeline: Timeline
    after: Precedence
    slots: Sequence[Slots]  # by server
    wait_for: int
    overrides: Overrides

    @property
    def delay_share(self) -> float:
        """How much of the mean response time the delays add, where nothing queues."""
        rows = thinned(np.arange(len(self.jobs)), self.jobs.width)
        work, timeline = self.jobs.work[rows], self.timeline
        added = self._unqueued(work + timeline.delay[rows]) + timeline.trailing[rows] - self._unqueued(work)
        return min(float(added.mean() / timeline.response[rows].mean()), 1.0)

    def _unqueued(self, times: Array) -> Array:
        ends = times.copy()
        for column, earlier in self.after.items():
            if earlier:
                ends[:, column] += ends[:, earlier].max(axis=1)
        return np.partition(ends, self.wait_for - 1)[:, self.wait_for - 1]

    @cached_property
    def step_correlation(self) -> float:
        """The rank correlation between a job's times at two servers."""
        work = self.jobs.work[thinned(np.arange(len(self.jobs)), self.jobs.width)]
        ranks = work.argsort(axis=0).argsort(axis=0)[:, work.std(axis=0) > 0.01 * work.mean(axis=0)]
        return dependence.rank_correlation(ranks) if ranks.size else 0.0

    @property
    def has_steps_in_a_pool(self) -> bool:
        """Whether a job's tasks come one after another, on servers that differ from job to job."""
        jobs = self.jobs
        return jobs.is_pool and float(np.mean(np.nanmax(jobs.start, axis=1) >= np.nanmin(jobs.end, axis=1))) > 0.99

    @property
    def is_network(self) -> bool:
        """Parallel servers of different concurrency need one too."""
        if self.overrides.rules_out_network or self.jobs.is_pool or self.wait_for < self.jobs.width:
            return False
        needs_one = any(self.after.values()) or (
            common_slots(self.slots) is None and self.jobs.width < MAX_STATIONS / 2
        )
        return needs_one or self.overrides.model == "network"


def structure_of(
    jobs: Jobs,
    slots: Mapping[int, Slots],
    tick: float,
    overrides: Overrides,
    rng: np.random.Generator,
    findings: Findings,
) -> Structure:
    wait_for = _quorum(jobs, overrides, tick, findings)
    is_parallel = overrides.rules_out_network or wait_for < jobs.width
    after = side_by_side(jobs.width) if is_parallel else precedence_of(jobs, tick)
    timeline = timeline_of(jobs, after, wait_for, overrides, rng, findings)
    return Structure(jobs, timeline, after, [slots[server] for server in jobs.servers], wait_for, overrides)


def _quorum(jobs: Jobs, overrides: Overrides, tick: float, findings: Findings) -> int:
    """The tasks that a job waits for: all, unless the user or its root span says otherwise."""
    if overrides.wait_for is not None and overrides.wait_for > jobs.width:
        raise InputError(f"--wait-for is {overrides.wait_for}, but a job has only {counted(jobs.width, 'task')}.")
    if overrides.wait_for is not None or jobs.finish is None:
        return overrides.wait_for or jobs.width
    left_running = np.sum(jobs.end > jobs.finish[:, None] + 1.1 * tick, axis=1)
    # A job that needs n replies has at least n when it ends, and often no more.
    wait_for = max(jobs.width - int(np.quantile(left_running, 0.9, method="lower")), 1)
    if wait_for < jobs.width:
        findings.warn(
            f"Jobs end with tasks still running, so a job was taken to wait for {wait_for} of its {jobs.width} tasks; "
            "--wait-for changes that. If the others are cancelled, their logged times are too short."
        )
    return wait_for


def thinned(rows: np.ndarray, width: int) -> np.ndarray:
    """The rows, or as many of them as a model keeps, evenly spread."""
    most = max(MOST_TIMES // width, 2)
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def common_slots(slots: Sequence[Slots]) -> Slots | None:
    """The concurrency that every server may have, if there is one."""
    most = max((each.concurrency for each in slots), key=slots_of)
    certain = {each.concurrency for each in slots if each.is_certain}
    return Slots(most, bool(certain), any(each.has_queued for each in slots)) if certain <= {most} else None


def fitted(structure: Structure, rows: np.ndarray, findings: Findings) -> Regular:
    rows = thinned(rows, structure.jobs.width)
    if structure.is_network:
        return _graph(structure, rows, findings)
    if structure.overrides.model == "network":
        raise InputError(
            "--model network needs every job to use the same servers, and to wait for them all. Is there a column "
            "that names a task's step, to give as --server?"
        )
    return _parallel(structure, rows, findings)


def _parallel(structure: Structure, rows: np.ndarray, findings: Findings) -> Parallel:
    jobs, overrides = structure.jobs, structure.overrides
    pool = overrides.pool or len(jobs.servers)
    if pool < len(jobs.servers):
        raise InputError(f"--pool is {pool}, but the log has tasks on {len(jobs.servers)} servers.")
    times, servers, delays = jobs.work[rows], jobs.server[rows], None
    if structure.delay_share >= LEAST_DELAY:
        delays = structure.timeline.delay[rows] + structure.timeline.trailing[rows, None]
    slots = common_slots(structure.slots) or _usual_slots(structure, findings)
    as_logged = Parallel(times, delays, None, jobs.names, pool, (), slots, structure.wait_for)

    factors = dependence.slowdowns(times, servers, len(jobs.servers))
    # The slowest first, then any faster ones, so that the list of factors is short.
    order = np.lexsort((-factors, factors == 1))
    scaled = dataclasses.replace(
        as_logged,
        times=times / np.where(servers >= 0, factors[servers], 1),
        servers=[jobs.names[server] for server in order],
        slowdown=tuple(factors[order][: np.sum(factors != 1)].tolist()),
    )
    correlation = dependence.rank_correlation(scaled.times)
    if overrides.model == "pooled" or overrides.correlation is not None:
        if delays is not None:
            findings.warn("One law for all tasks has no place for delays, so they were left out; --model joint has.")
        given = max(correlation, 0.0) if overrides.correlation is None else overrides.correlation
        return dataclasses.replace(scaled, delays=None, correlation=given)
    may_pool = overrides.model == "auto" and delays is None and correlation >= 0 and bool(np.all(servers >= 0))
    if may_pool and dependence.have_one_shape(scaled.times) and dependence.fit_copula(scaled.times, correlation):
        return dataclasses.replace(scaled, correlation=correlation)
    # Outside a pool each column is one server's, so it holds its own slowdown.
    return scaled if pool > jobs.width else as_logged


def _usual_slots(structure: Structure, findings: Findings) -> Slots:
    counts = sorted((each.concurrency for each in structure.slots if each.is_certain), key=slots_of)
    usual = counts[(len(counts) - 1) // 2]
    others = [
        name
        for name, each in zip(structure.jobs.names, structure.slots, strict=True)
        if each.concurrency != usual and (each.is_certain or slots_of(each.concurrency) > slots_of(usual))
    ]
    findings.warn(
        f"The servers differ in concurrency, which this model cannot hold. All were given {usual}, though "
        f"{named(others)} showed otherwise; --concurrency changes that."
    )
    return Slots(usual, True, any(each.has_queued for each in structure.slots))


def _graph(structure: Structure, rows: np.ndarray, findings: Findings) -> Graph:
    jobs, timeline = structure.jobs, structure.timeline
    # Once delays matter, all but the slightest get a station.
    least = LEAST_DELAY / jobs.width * timeline.response.mean() if structure.delay_share >= LEAST_DELAY else np.inf
    stages: list[Stage] = []
    columns: list[Array] = []

    def add(stage: Stage, times: Array) -> list[int]:
        while not stage.is_server and stage.name in jobs.names:
            stage = stage._replace(name=f"{stage.name}_")
        stages.append(stage)
        columns.append(times)
        return [len(stages) - 1]

    places: dict[int, int] = {}
    for column, earlier in structure.after.items():
        name, after, delays = jobs.names[column], [places[each] for each in earlier], timeline.delay[rows, column]
        if delays.mean() >= least:
            after = add(Stage(f"before {name}", after, NO_LIMIT, is_server=False), delays)
        [places[column]] = add(Stage(name, after, structure.slots[column]), jobs.work[rows, column])
    if timeline.trailing[rows].mean() >= least:
        last = sorted(set(places.values()).difference(*(stage.after for stage in stages)))
        add(Stage("after all", last, NO_LIMIT, is_server=False), timeline.trailing[rows])

    if (correlation := structure.step_correlation) >= MOST_CORRELATION:
        findings.warn(
            f"A job's times at different stations are correlated ({correlation:.2f}), but a network draws them apart. "
            "--model jobs keeps each job's times together."
        )
    return Graph(np.column_stack(columns), stages)
