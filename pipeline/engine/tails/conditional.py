"""The tail of parallel servers: the solver gives each queue's, and the run only their dependence.

With G = −log P(job ≤ x), and H the same for independent queues, the dependence is D = log(H / G). It is 0 for
independent queues, log K for queues that move as one, and changes slowly with x. The run measures D with the
H of its own tasks, so the rare long tasks that it happened to meet or to miss cancel. Where too few jobs reach
x, D is carried on from where enough did, and weighed against any importance sampling.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.common.caching import cached_property
from ..control_variates import controlled_shifts
from .curve import LUMP_DEVIATIONS, REACH, TailCurve
from .exceedances import CONTROL_EPISODES, Exceedances
from .lone_queues import SMALLEST_SHARE, TINY, LoneQueues

# log D falls about linearly in the depth −log H. Its slope is measured over this distance, and kept in this range.
SLOPE_SPAN, SLOPES = 2.0, (0.0, 1.2)
# Where noise hides the slope it is taken as the usual one: this for queues that are all but independent, and half
# as steep at this D, since queues that move together go on doing so.
STEEPEST_USUAL_SLOPE, HALVING_DEPENDENCE = 0.6, 0.15
# The error of a carried log D: the slope's, as a constant and a share of it, and a random walk's variance.
SLOPE_ERROR, SLOPE_SHARE_ERROR, ROUGHNESS = 0.03, 0.3, 0.01
# From n episodes, D is uncertain by at least these over n: a constant, and a multiple of D a span earlier.
UNSEEN_OVERLAPS, UNSEEN_CLUSTERS = 0.7, 4.0
# The solver's grid blurs a jump in the waiting time by up to this share of the time.
BLUR = 0.012
# Counts overrule the solver, within that blur, only from this many episodes and standard errors away.
OVERRULING_EPISODES, OVERRULING_ERRORS = 1000, 4
# A step in D that is steep for one bin, and the deviation, over its width, of a bin that an atom dominates.
STEEP, ATOM_SPREAD = 0.25, 0.1


class Dependence(NamedTuple):
    """D at the first so many edges. Its standard error is infinite where nothing is known."""

    value: Array
    stderr: Array


def conditional_tail(seen: Exceedances, lone: LoneQueues, sampled: Dependence | None = None) -> TailCurve:
    least, most = (np.maximum(each, TINY) for each in lone.hazards(seen.edges))
    if not (lone.are_correlated or lone.move_as_one):
        # No job ends before its longest service. That places the times which nearly all jobs pass, as no count can.
        least = np.clip(lone.longest_service_hazard(seen.edges), least, most)
    depth, limit = -np.log(most), np.log(most / least)
    solved = np.maximum(lone.tasks_over(seen.edges), TINY)
    expected, solver_error = _checked(seen, lone, solved)
    dependence, stderr = _dependence(seen, lone, expected, depth, limit)
    if sampled:
        dependence, stderr = _pooled(Dependence(dependence, stderr), sampled, limit)

    dependence = np.clip(dependence, 0, limit)
    lower = np.hypot(np.minimum(REACH * stderr, limit - dependence), REACH * solver_error)
    higher = np.hypot(np.minimum(REACH * stderr, dependence), REACH * solver_error)
    shift = np.log(lone.pooled_hazard(expected) / lone.pooled_hazard(solved)) - dependence
    lumpy = seen.lumpy if lone.lumpiness else seen.lumpy[:0]
    x, depths = _nodes(seen, lone, depth, lumpy)
    share, low, high = (
        -np.expm1(-np.exp(np.interp(depths, depth, line) - depths)) for line in (shift, shift - lower, shift + higher)
    )
    lumps = seen.spans(np.union1d(lumpy, _steep_bins(seen, dependence)), LUMP_DEVIATIONS)
    return TailCurve.of(x, share, low, high + lone.size * SMALLEST_SHARE, lumps)


def _pooled(plain: Dependence, sampled: Dependence, limit: Array) -> Dependence:
    """The two, weighed by their errors. Nothing is asked past the sampled edges, so nothing is claimed there."""
    near = slice(len(sampled.value))
    own = plain.stderr[near] ** 2 + TINY
    weight = own / (own + sampled.stderr**2)
    value, stderr = np.empty(len(limit)), limit.copy()
    value[near] = plain.value[near] + weight * (sampled.value - plain.value[near])
    stderr[near] = 1 / np.sqrt(1 / own + 1 / sampled.stderr**2)
    value[near.stop :] = value[near.stop - 1]
    return Dependence(value, stderr)


def _checked(seen: Exceedances, lone: LoneQueues, solved: Array) -> tuple[Array, Array]:
    """The tasks over each edge, from the solver and the run weighed by their errors; and the error of its log."""
    expected, error = solved.copy(), lone.log_error(seen.edges)
    rows = np.flatnonzero(seen.task_episodes >= OVERRULING_EPISODES)
    gap, noise = np.log(seen.task_count[rows] / solved[rows]), 1 / seen.task_episodes[rows]
    blurred = np.minimum(gap**2, lone.log_error(seen.edges[rows], BLUR) ** 2)
    variance = np.where(gap**2 > OVERRULING_ERRORS**2 * noise, np.maximum(blurred, error[rows] ** 2), error[rows] ** 2)
    weight = variance / (variance + noise)
    expected[rows] *= np.exp(weight * gap)
    error[rows] = np.sqrt(weight * noise)
    return expected, error


@dataclass(frozen=True)
class _Measured:
    """The dependence where the run measured it, by rising ``depth``."""

    depth: Array
    waited: Array  # the share of the tasks that waited; the dependence is carried in proportion to it
    value: Array
    stderr: Array

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """How fast log D fell on the way to each point, and that slope's standard error."""
        back = _a_span_back(self.depth)
        span = np.maximum(self.depth - self.depth[back], SLOPE_SPAN / 4)
        here = np.maximum(self.value, 0) + self.stderr
        earlier = np.maximum(self.value[back], 0) * self.waited / self.waited[back]
        usual = STEEPEST_USUAL_SLOPE / (1 + np.maximum(self.value, 0) / HALVING_DEPENDENCE)
        slope = np.clip(np.log((earlier + self.stderr * np.exp(usual * span)) / here) / span, *SLOPES)
        short = 1 - np.minimum(span / SLOPE_SPAN, 1)
        return slope, SLOPE_ERROR + SLOPE_SHARE_ERROR * slope + short * usual / 2

    def carried(self, start: np.ndarray | int, depth: Array, waited: Array) -> tuple[Array, Array]:
        """The dependence at greater depths, from the points ``start``, and its standard error."""
        distance = np.maximum(depth - self.depth[start], 0)
        slope, slope_error = (each[start] for each in self.slopes)
        growth = np.maximum(waited / self.waited[start], 1)
        uncertainty = np.sqrt(ROUGHNESS * distance + (slope_error * distance) ** 2)
        log_factor = -slope * distance
        # The error is taken from the band's upper end, since log D is what is uncertain.
        highest = growth * np.exp(np.minimum(log_factor + REACH * uncertainty, 5))
        factor, value, stderr = growth * np.exp(log_factor), np.maximum(self.value[start], 0), self.stderr[start]
        spread = np.maximum((highest - factor) / REACH, factor * np.minimum(uncertainty, 1))
        return value * factor, np.hypot(stderr * factor, np.hypot(value, stderr) * spread)

    def last_useful(self) -> int:
        """The point past which carrying the dependence is better than measuring it."""
        values, errors = self.carried(np.arange(len(self.depth))[:, None], self.depth, self.waited)
        better = (self.stderr <= errors) | (np.abs(self.value - values) > 3 * np.hypot(self.stderr, errors))
        last = 0
        for point in range(len(self.depth)):
            last = point if better[last, point] else last
        return last


def _dependence(
    seen: Exceedances, lone: LoneQueues, expected: Array, depth: Array, limit: Array
) -> tuple[Array, Array]:
    """D at every edge, and its standard error."""
    rows, reached = seen.measured, len(seen.jobs)
    if not len(rows):
        return limit / 2, limit / 2
    # Unequal queues have another hazard than equal ones with as many tasks, by a factor that the solver knows.
    unequal = -depth - np.log(np.maximum(lone.pooled_hazard(lone.tasks_over(seen.edges)), TINY))
    plain = np.log(np.maximum(lone.pooled_hazard(seen.task_count), TINY) / seen.job_hazard) + unequal[:reached]
    shifts, noise = _corrections(seen, lone, expected, depth[rows], plain[rows])

    waited = np.maximum(lone.waited_share(seen.edges), 1e-6)
    measured = _Measured(depth[rows], waited[rows], plain[rows] + shifts, noise)
    last = measured.last_useful()
    values, errors = measured.carried(last, depth, waited)
    inside = slice(rows[0], rows[last] + 1)
    values[inside] = plain[inside] + np.interp(depth[inside], measured.depth, shifts)
    errors[inside] = np.interp(depth[inside], measured.depth, noise)
    # Below that nearly every job was longer, which caps D; it may be far smaller, as under a hard upper edge.
    values[: rows[0]] = np.minimum(measured.value[0], plain[: rows[0]])
    errors[: rows[0]] = noise[0] + (measured.depth[0] - depth[: rows[0]]) / REACH
    return values, errors


def _corrections(
    seen: Exceedances, lone: LoneQueues, expected: Array, depth: Array, plain: Array
) -> tuple[Array, Array]:
    """What to add to the ``plain`` dependence at the measured rows, and its standard error."""
    rows = seen.measured
    # Among dependent queues, the tasks that a run missed may be those of a few jobs that are late everywhere.
    # The regression finds out how far, if it has the episodes; this is the guess that it starts from.
    earlier = np.maximum(plain[_a_span_back(depth)], 0)
    clustered = -np.expm1(-np.maximum(plain, earlier**2 / (1 + earlier)))
    missed = np.log(np.maximum(lone.pooled_hazard(expected[rows]), TINY) / lone.pooled_hazard(seen.task_count[rows]))
    influence = (1 - clustered[:, None]) * seen.task_influence(rows, lone) - seen.job_influence(rows)
    shifts, noise = controlled_shifts(influence, seen.task_controls(rows, expected))
    guessed = clustered * missed * (seen.task_episodes[rows] < CONTROL_EPISODES)
    # A few episodes can all miss the queues' late times together, and then agree that there are none.
    luck = np.hypot(UNSEEN_OVERLAPS, UNSEEN_CLUSTERS * earlier) / seen.job_episodes[rows]
    return clustered * missed + shifts, np.sqrt(noise**2 + luck**2 + (guessed / 2) ** 2)


def _a_span_back(depth: Array) -> np.ndarray:
    """For each point, the one ``SLOPE_SPAN`` shallower, or the first."""
    return np.maximum(np.searchsorted(depth, depth - SLOPE_SPAN, side="right") - 1, 0)


def _steep_bins(seen: Exceedances, dependence: Array) -> np.ndarray:
    """The lumpy bins, other than those of one atom, within which D changes too much to be interpolated."""
    bins = seen.lumpy
    is_spread = seen.deviations[bins] > ATOM_SPREAD * np.diff(seen.edges)[bins]
    return bins[is_spread & (np.abs(np.diff(dependence)[bins]) > STEEP)]


def _nodes(seen: Exceedances, lone: LoneQueues, depth: Array, lumpy: np.ndarray) -> tuple[Array, Array]:
    """The curve's times and their depths: the solver's shape within a bin, but the run's own in a ``lumpy`` one."""
    x = lone.nodes[~np.isin(np.searchsorted(seen.edges, lone.nodes) - 1, lumpy)]
    depths = -np.log(np.maximum(lone.hazards(x)[1], TINY))
    x = np.r_[x, seen.edges, seen.spans(lumpy).T.ravel()]
    depths = np.r_[depths, depth, depth[lumpy], depth[lumpy + 1]]
    order = np.argsort(x, kind="stable")
    return x[order], depths[order]
