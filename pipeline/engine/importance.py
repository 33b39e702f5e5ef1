"""Importance sampling of how equal servers are late together, far out in a light tail.

A plain run seldom gets there. In reversed time, the arrivals and one server's services are tilted by Cramér's root θ,
so that this server's walk passes every level. By symmetry it could have been any of the K, so when the first walk
passes a level, the likelihood ratio is proportional to K / Σ exp(θ · walk). The tilted server alone gives one queue's
tail from the same path, and only the ratio of the two is used: the solver knows the rest.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from ...models.common.arrays import Array
from .counting import Counting
from .jit.compiled import CHUNK_TASKS
from .jit.draws import MOST_ROWS
from .jit.tilted_walks import Course, Paths, walk
from .jit.vectors import WIDTH
from .layout import Layout
from .sampling import aligned, bank_of, new_stream
from .tails.conditional import Dependence
from .tails.lone_queues import TINY, hazard
from .tails.tilting import Tilt, tilt_of

STRANDS = 4
# It is for a share of jobs below this, and then takes this share of a run's tasks.
FAR_SHARE, EFFORT = 0.005, 0.15
# Where Lundberg's bound is looser than this factor, a few paths carry all the weight. Long services make the tail
# there, and leave the queues all but independent.
LOOSEST_BOUND = 100
# Paths go on to where the share of jobs is surely this many times below the least one asked about.
HEADROOM = 2
# The last paths in a strand take about this many times the mean one's steps to end.
LAST_PATHS = 1.5
# The tables of the tilted laws leave this relative error in the dependence.
TABLE_ERROR = 0.003


class ImportanceSampler:
    """Paths to the first ``reached`` of a run's edges."""

    def __init__(self, layout: Layout, counting: Counting, tilt: Tilt, reached: int, rng: np.random.Generator) -> None:
        self.layout, self.tilt, self.edges = layout, tilt, counting.edges[:reached]
        self.bank = bank_of([tilt.gaps, tilt.services, layout.laws[0]], layout.unit)
        self.course = Course(
            (self.edges / layout.unit).astype(np.float32),
            counting.recording.first_bin,
            tilt.root * layout.unit / math.log(2),
            np.array([1, *layout.checkpoints], np.uint64),
        )
        self.strands = [self._new_strand(rng) for _ in range(STRANDS)]
        self.paths = self.tasks = 0

    @classmethod
    def if_of_use(
        cls, layout: Layout, counting: Counting, levels: Sequence[float], over: Sequence[float], seed: int
    ) -> Self | None:
        is_plain = layout.is_parallel and not (layout.system.extras or layout.local_rate) and len(layout.servers) == 1
        if not ((levels or over) and is_plain and layout.has_lone_controls(layout.size)) or layout.arrival.is_constant:
            return None
        lone, edges = layout.lone_queues(layout.size), counting.edges
        least = min([1 - max(levels, default=0), *lone.tasks_over(np.array(over))])
        if least >= FAR_SHARE or not (tilt := tilt_of(layout.arrival, layout.laws[0])):
            return None
        tasks = lone.tasks_over(edges)
        last = min(int(np.sum(tasks > least / HEADROOM)), len(edges) - 1)
        if layout.size * tilt.bound(edges[last]) > LOOSEST_BOUND * tasks[last]:
            return None
        return cls(layout, counting, tilt, last + 1, np.random.default_rng([seed, 1]))

    def _new_strand(self, rng: np.random.Generator) -> Paths:
        series = len(self.course.checkpoints)
        gaps, tilted_services = aligned((2, MOST_ROWS, WIDTH), np.float32)
        services, walks = aligned((2, self.layout.size, WIDTH), np.float32)
        return Paths(
            new_stream(rng),
            gaps,
            tilted_services,
            services,
            walks,
            is_under_way=aligned((WIDTH,), np.float32),
            passed=np.zeros((series, WIDTH), np.uint32),
            next_edge=aligned((series, WIDTH), np.float32),
            weights=np.zeros((series, len(self.edges) + 1, WIDTH)),
            scratch=aligned((2, WIDTH), np.float32),
        )

    def advance(self, run_tasks: float, workers: int) -> int:
        """Spend about its share of a run that is to have ``run_tasks`` in all; returns the tasks that this took."""
        step_tasks = WIDTH * self.layout.size
        chunk, steps = math.ceil(CHUNK_TASKS / step_tasks), (EFFORT * run_tasks - self.tasks) / (STRANDS * step_tasks)
        last_steps = LAST_PATHS * (2 + max(self.edges[-1] - self.tilt.services.mean, 0) / self.tilt.drift)
        if steps < last_steps:
            return 0
        free_steps = int(steps - last_steps)
        taken, ended, left = 0, 0, [WIDTH] * STRANDS
        for strand in self.strands:
            strand.is_under_way[:], strand.next_edge[:] = 0, self.course.edges[0]
        with ThreadPoolExecutor(workers) as pool:

            def run(counts: Sequence[int], wanted: Sequence[int]) -> Array:
                arguments = [self.bank] * STRANDS, [self.course] * STRANDS, self.strands, counts, wanted
                return np.transpose(list((pool.map if workers > 1 else map)(walk, *arguments)))

            for first in range(0, free_steps, chunk):
                stepped, finished = run([min(chunk, free_steps - first)] * STRANDS, [0] * STRANDS)
                taken, ended = taken + stepped.sum(), ended + finished.sum()
            # Dropping the paths that are under way would favour the short ones.
            while any(left):
                stepped, finished = run([chunk * (each > 0) for each in left], left)
                taken, ended, left = taken + stepped.sum(), ended + finished.sum(), (left - finished).tolist()
        self.paths, self.tasks = self.paths + int(ended), self.tasks + int(taken) * step_tasks
        return int(taken) * step_tasks

    def dependence(self, checkpoint: int) -> Dependence | None:
        """At its edges, from the paths so far."""
        if not self.paths:
            return None
        weights = np.concatenate([strand.weights[[0, checkpoint + 1]] for strand in self.strands], axis=2)
        one, job = np.maximum(np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1], TINY)
        noise = (job / job.mean(axis=1)[:, None] - one / one.mean(axis=1)[:, None]).std(axis=1, ddof=1)

        lone = self.layout.lone_queues(self.layout.checkpoints[checkpoint])
        single = np.maximum(lone.tasks_over(self.edges) / lone.size, TINY)
        share, looseness = single * job.sum(axis=1) / one.sum(axis=1), self.tilt.bound(self.edges) / single
        value = np.log(np.maximum(lone.hazards(self.edges)[1], TINY) / hazard(share))
        # One path that did not turn up could have moved the ratio by the bound's looseness over their number.
        error = np.hypot(noise / math.sqrt(one.shape[1]), np.minimum(looseness, LOOSEST_BOUND) / self.paths)
        is_usable = (share < 0.5) & (looseness <= LOOSEST_BOUND)
        stderr = np.hypot(error * share / ((1 - np.minimum(share, 0.5)) * hazard(share)), TABLE_ERROR * value)
        return Dependence(value, np.where(is_usable, stderr, np.inf))
