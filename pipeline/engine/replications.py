"""Independent replications of one system, advanced together, and the estimates that they give."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from ...models.common.arrays import Array
from ...models.queueing.tails import tabulate
from ...models.systems.outcomes import Outcome, outcome_fields
from .control_variates import Control, controlled_mean
from .counting import Counting
from .importance import ImportanceSampler
from .jit import lindley
from .jit.compiled import CHUNK_TASKS
from .jit.histograms import JOBS, TASKS, Recording
from .jit.vectors import WIDTH
from .layout import Layout
from .recursions import Runner, recursion_for
from .tables import ServerUse
from .tails.conditional import conditional_tail
from .tails.counted import counted_tail
from .tails.curve import TailCurve
from .tails.exceedances import Exceedances

LANES = 128
ROUNDING_ERROR = 2e-7
# In light traffic the overlap bound is the answer itself, so it must leave room for the solver's error.
BOUND_SLACK, USEFUL_OVERLAP = 1.02, 0.1
CONTROL_ROWS = {
    "lone_sum": lindley.LONE_SUM,
    "service_sum": lindley.SERVICE_SUM,
    "square_sum": lindley.SQUARE_SUM,
    "service_max": lindley.SERVICE_MAX,
    "gap": lindley.GAP,
}
# The long tasks' excess is taken over the times that this many of a job's tasks pass, on average.
EXCESS_TASKS = (1.5, 0.5, 0.15, 0.03)
# The relative error of those excesses' expectations, which rest on the solver's tail.
EXCESS_ERROR = 2e-4
# So much of what unseen tasks would add is left as error: by the regression, and where the solver stands in for them.
LEFT_BY_CONTROLS, LEFT_BY_EXCESS = 0.25, 0.002


class Mean(NamedTuple):
    value: float
    noise: float
    uncorrected: float  # the share of `unseen_tail` that is error too


class Run(ABC):
    """``LANES`` replications of a system. ``jobs`` counts one's, since the warm-up."""

    layout: Layout
    jobs: int

    @property
    @abstractmethod
    def tasks(self) -> int:
        """All that were simulated."""

    @abstractmethod
    def warm_up(self, jobs: int, workers: int) -> None: ...

    @abstractmethod
    def advance(self, jobs: int, workers: int) -> None: ...

    @abstractmethod
    def mean(self, checkpoint: int) -> Mean: ...

    @abstractmethod
    def tail(self, checkpoint: int) -> TailCurve: ...

    @abstractmethod
    def station_means(self) -> Array | None:
        """For a network, by station, as ``lindley.Strand.station_totals`` is."""

    def sample_far_tail(self, jobs: int, workers: int) -> int:
        """Give any sampler its share of a run of ``jobs`` jobs a lane; returns how many jobs' worth it took."""
        return 0

    @property
    def timed_share(self) -> float:
        """The share of its jobs that have a response time."""
        return 1.0

    def findings(self, mean: Outcome) -> dict[str, Any]:
        """What it saw besides the response times, as fields of an ``Estimate``."""
        return {"warnings": (), **outcome_fields(self.layout.system, mean, {})}

    def entries(self) -> Iterator[tuple[str, Self]]:
        """The run as each kind of job saw it."""
        return iter(())

    def server_use(self) -> list[ServerUse] | None:
        return None

    def uses_squares(self, for_mean: bool) -> bool:
        """Whether the tasks' squares may be a control."""
        return (for_mean and self.layout.mean_follows_squares) or self.layout.sees_squares(self.jobs * LANES)

    @property
    def left_unseen(self) -> float:
        """The share of ``unseen_tail`` that the controls leave as error."""
        return LEFT_BY_CONTROLS if self.uses_squares(for_mean=True) else 1.0

    def unseen_tail(self, checkpoint: int, jobs: int) -> float:
        """What tasks too rare to turn up in ``jobs`` jobs a lane would add to the mean."""
        layout = self.layout
        return layout.unseen_tail(jobs * LANES) * layout.checkpoints[checkpoint] / layout.size


class Replications(Run):
    """A run of a recursion, in strands of one vector. Threads share out whole strands, so change no result."""

    def __init__(
        self, layout: Layout, counting: Counting, seed: int, step: int = 1, sampler: ImportanceSampler | None = None
    ) -> None:
        """Compiled code is called for a multiple of ``step`` jobs, if ``warm_up`` and ``advance`` are."""
        self.layout, self.counting, self.step, self.sampler = layout, counting, step, sampler
        self.jobs = self._tasks = 0
        rng, recursion = np.random.default_rng(seed), recursion_for(layout)
        starts = np.split(self._starting_times(rng), LANES // WIDTH, axis=1)
        self.runners = [recursion.runner(rng, counting.new_histogram(), start) for start in starts]
        self.strands = [runner.strand for runner in self.runners]
        self._controls = [layout.controls(count) for count in layout.checkpoints]
        self._early_station_totals = self._station_totals()
        self._latest: dict[tuple[int, int], Exceedances] = {}

    @property
    def tasks(self) -> int:
        return self._tasks

    def _starting_times(self, rng: np.random.Generator) -> Array:
        layout = self.layout
        times = np.zeros((layout.size, LANES), np.float32)
        if not layout.starts_stationary:
            return times
        # A Gaussian copula at the heavy-traffic correlation is a close guess at the servers' dependence.
        shared = 0.0 if layout.local_rate else layout.system.beta
        common = math.sqrt(shared) * rng.standard_normal(LANES)
        for server, rows in layout.servers.items():
            levels = special.ndtr(common + math.sqrt(1 - shared) * rng.standard_normal((len(rows), LANES)))
            # One start from the far end of a power tail would outlast the whole run.
            levels = np.clip(levels, 1e-12, 1 - 1 / (8 * times.size))
            times[rows] = layout.queues[server].response.quantile_of_max(levels) / layout.unit
        return times

    def warm_up(self, jobs: int, workers: int) -> None:
        self._run(jobs, workers, self.counting.idle)
        self._early_station_totals = self._station_totals()
        for strand in self.strands:
            strand.totals[:] = strand.station_totals[:] = 0

    def sample_far_tail(self, jobs: int, workers: int) -> int:
        job_tasks = LANES * self.layout.tasks
        tasks = self.sampler.advance(self.tasks + (jobs - self.jobs) * job_tasks, workers) if self.sampler else 0
        self._tasks += tasks
        return math.ceil(tasks / job_tasks)

    def advance(self, jobs: int, workers: int) -> None:
        self._run(jobs, workers, self.counting.recording)
        self.jobs += jobs

    def _run(self, jobs: int, workers: int, recording: Recording) -> None:
        chunk = self.step * max(
            int(CHUNK_TASKS / (WIDTH * self.layout.tasks_per_job * self.layout.task_cost * self.step)), 1
        )
        with ThreadPoolExecutor(workers) as pool:
            for first in range(self.jobs, self.jobs + jobs, chunk):
                count = min(chunk, self.jobs + jobs - first)

                def run(runner: Runner, first: int = first, count: int = count) -> int:
                    return runner.advance(recording, first, count)

                local_tasks = sum((pool.map if workers > 1 else map)(run, self.runners))
                self._tasks += count * LANES * self.layout.tasks + local_tasks

    def exceedances(self, checkpoint: int) -> Exceedances:
        """The counts so far. The mean and the tail ask in turn, so the latest answer is kept."""
        key = checkpoint, self.jobs
        if key not in self._latest:
            histograms = [strand.histogram for strand in self.strands]
            own = 2 * checkpoint + JOBS
            series = slice(own, own + 1), slice(TASKS, own + 2, 2)
            self._latest = {key: self.counting.exceedances(histograms, *series, self.jobs)}
        return self._latest[key]

    def _lane_means(self, checkpoint: int) -> Array:
        return np.hstack([strand.totals[checkpoint] for strand in self.strands]) / self.jobs

    def _known_means(self, checkpoint: int, for_mean: bool = False) -> dict[str, Control]:
        """Each lane's departure from every mean that theory knows."""
        means, known = self._lane_means(checkpoint), dict(self._controls[checkpoint])
        if not self.uses_squares(for_mean):
            del known["square_sum"]
        return {name: Control(means[CONTROL_ROWS[name]] - mean, error) for name, (mean, error) in known.items()}

    def _excesses(self, checkpoint: int) -> list[Control]:
        """Σ(task − u)⁺ at a few rising times u near a job's usual one, through which long tasks act on the mean."""
        layout, count = self.layout, self.layout.checkpoints[checkpoint]
        if not (layout.has_long_tasks and layout.has_lone_controls(count)):
            return []
        seen, lone = self.exceedances(checkpoint), layout.lone_queues(count)
        expected, beyond = lone.tasks_over(seen.edges[:-1]), lone.excess(seen.edges[-1]) / layout.unit
        # A task counts as the middle of its bin.
        steps = np.diff((seen.edges[:-1] + seen.edges[1:]) / 2, prepend=seen.edges[0]) / layout.unit
        excesses = []
        for start in np.unique(np.searchsorted(-expected, -np.array(EXCESS_TASKS))):
            mean, tasks = float(steps[start:] @ expected[start:]) + beyond, seen.tasks[start:-1]
            excesses.append(Control(steps[start : start + len(tasks)] @ tasks - mean, EXCESS_ERROR * mean))
        return excesses

    def mean(self, checkpoint: int) -> Mean:
        """The mean response time, by regression on the controls across lanes."""
        times, known = self._lane_means(checkpoint)[lindley.SLOWEST], self._known_means(checkpoint, for_mean=True)
        excesses = self._excesses(checkpoint)
        estimates = [self._regressed(times, [*known.values(), *excesses], 0.0, self.left_unseen)]
        if excesses and self.layout.is_parallel and not self.layout.is_correlated:
            # A very long task adds itself to its job, one for one. No run sees enough of them to learn that, so
            # the highest excess may be taken out of everything beforehand; what is left has a short tail.
            *lower, top = excesses
            bands = [
                Control(each.departures - top.departures, each.error - top.error)
                for each in (known["lone_sum"], *lower)
            ]
            estimates.append(self._regressed(times - top.departures, [known["gap"], *bands], top.error, LEFT_BY_EXCESS))
        unseen = self.unseen_tail(checkpoint, self.jobs)
        # At its worst the regression misses all of the unseen tasks, so it must be better even then.
        return estimates[-1] if estimates[-1].noise < math.hypot(estimates[0].noise, unseen) else estimates[0]

    def _regressed(self, times: Array, controls: list[Control], error: float, uncorrected: float) -> Mean:
        mean, stderr = controlled_mean(times, controls)
        noise = math.hypot(stderr, error, ROUNDING_ERROR * mean) if mean > 0 else math.inf
        return Mean(mean * self.layout.unit, noise * self.layout.unit, uncorrected)

    def tail(self, checkpoint: int) -> TailCurve:
        """The response time's tail, with as much help from the solver as the system allows."""
        layout, seen = self.layout, self.exceedances(checkpoint)
        count = layout.checkpoints[checkpoint]
        lone = layout.lone_queues(count) if layout.is_solved else None
        if lone and layout.is_parallel:
            curve = conditional_tail(seen, lone, self.sampler.dependence(checkpoint) if self.sampler else None)
            if layout.local_rate or layout.is_correlated:
                return curve
            # A job takes just its longest service, unless it comes before the previous job has left. That bound is
            # close at a hard upper edge, where a short run can miss how the dependence jumps.
            overlap = lone.overlap(tabulate(layout.arrival))
            if overlap > USEFUL_OVERLAP:
                return curve
            return curve.capped(lambda x: BOUND_SLACK * (lone.longest_service_over(x) + overlap))
        unseen = layout.unseen_share(count, self.jobs * LANES, seen.reached)
        return counted_tail(seen, lone, list(self._known_means(checkpoint).values()), unseen, layout.has_long_tasks)

    def _station_totals(self) -> Array:
        return np.sum([strand.station_totals.sum(axis=2) for strand in self.strands], axis=0)

    def station_means(self) -> Array | None:
        totals = self._station_totals()
        if not len(totals):
            return None
        if not totals[:, lindley.INSPECTED].any():
            # Where jobs overtake, they are run a block ahead, and a short run may end within its warm-up's block.
            totals = self._early_station_totals
        return totals / np.maximum(totals[:, lindley.INSPECTED, None], 1)
