"""The tail of a system that is not a set of solved queues side by side, from its own count of long jobs.

A network's stations are also run as lone queues, on the same draws. A run that met too many or too few long
times there did so in the network too, and is corrected by as much. Past what it saw, the band is only what
the counts allow; for a heavy tail, the value follows the lone queues there, since one long task is the cause.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ....models.common.arrays import Array
from ..control_variates import Control, controlled_shifts
from .curve import LUMP_DEVIATIONS, REACH, TailCurve
from .exceedances import CONTROL_EPISODES, FEWEST_EPISODES, Exceedances
from .lone_queues import LoneQueues

# An estimate from n episodes is no better than this much over n, however well its controls seem to fit.
UNSEEN_EPISODES = 1.0
LARGEST_LOG = 100


def counted_tail(
    seen: Exceedances, lone: LoneQueues | None, controls: Sequence[Control], unseen: Array, is_heavy: bool
) -> TailCurve:
    """``unseen`` is the share, at each edge reached, that tasks too rare for the run would add."""
    rows, share = seen.measured, seen.job_share.copy()
    low, high = _count_limits(seen)
    high += unseen
    if len(rows):
        shifts, stderr, is_matched = _corrections(seen, lone, controls)
        inside, scale = slice(rows[0], rows[-1] + 1), -np.log(seen.job_hazard)
        shift, error, matched = (np.interp(scale, scale[rows], each) for each in (shifts, stderr, is_matched))
        share = -np.expm1(-seen.job_hazard * np.exp(shift))
        low, high = low * np.exp(np.minimum(shift, 0)), high * np.exp(np.maximum(shift, 0))
        low[inside], high[inside] = (
            -np.expm1(-seen.job_hazard * np.exp(np.minimum(shift + side * REACH * error, LARGEST_LOG)))[inside]
            for side in (-1, 1)
        )
        high[inside] += (unseen * (1 - matched))[inside]
    # Within a bin the jobs are taken as evenly spread, with their own mean and deviation.
    bins = np.flatnonzero(seen.counted) if seen.counted.any() else np.zeros(1, int)
    x, places = np.r_[0, seen.spans(bins).ravel()], np.r_[0, np.c_[bins, bins + 1].ravel()]
    curve = TailCurve.of(x, share[places], low[places], high[places], seen.spans(seen.lumpy, LUMP_DEVIATIONS))
    if lone and is_heavy and len(rows):
        return _continued(curve, lone, seen.edges[rows[-1]])
    return curve


def _continued(curve: TailCurve, lone: LoneQueues, start: float) -> TailCurve:
    """The curve, going on from ``start`` as the slowest lone queue does, a fixed time later."""
    shares = -np.expm1(-lone.hazards(lone.nodes)[1])
    delay = start - np.interp(-np.interp(start, curve.x, curve.share), -shares, lone.nodes)
    near, far = curve.x <= start, lone.nodes + delay > start
    x = np.r_[curve.x[near], lone.nodes[far] + delay]
    low, high = (np.r_[line[near], np.interp(x[near.sum() :], curve.x, line)] for line in (curve.low, curve.high))
    return TailCurve.of(x, np.r_[curve.share[near], shares[far]], low, high, curve.lumps)


def _count_limits(seen: Exceedances) -> tuple[Array, Array]:
    """Clopper and Pearson's limits on each share, for as many trials as the nearest measured edge is worth."""
    trials, rows, share = seen.looks.astype(float), seen.measured, seen.job_share
    if len(rows):
        worth = seen.job_episodes[rows] * np.maximum(1 / share[rows] - 1, share[rows] / (1 - share[rows]))
        trials = np.minimum(trials, np.interp(np.arange(len(share)), rows, worth))
    # They are slow to compute. The measured edges have limits of their own, and most others share a count.
    outside = np.r_[: rows[0], rows[-1] + 1 : len(share)] if len(rows) else slice(None)
    counts, places = np.unique(np.c_[trials * share, trials * (1 - share)][outside], axis=0, return_inverse=True)
    over, under = counts.T
    low, high = np.zeros(len(share)), np.ones(len(share))
    low[outside] = np.where(over > 0, special.betaincinv(np.maximum(over, 1e-9), under + 1, 0.025), 0)[places.ravel()]
    high[outside] = np.where(under > 0, special.betaincinv(over + 1, np.maximum(under, 1e-9), 0.975), 1)[places.ravel()]
    return low, high


def _corrections(seen: Exceedances, lone: LoneQueues | None, controls: Sequence[Control]) -> tuple[Array, Array, Array]:
    """At the measured rows: what to add to the log of the jobs' hazard, its error, and whether lone queues helped."""
    rows = seen.measured
    influence, shifts, is_matched = seen.job_influence(rows), np.zeros(len(rows)), np.zeros(len(rows), bool)
    departures = np.reshape([each.departures for each in controls], (1, -1, influence.shape[1]))
    columns = departures * (seen.job_episodes[rows, None, None] >= CONTROL_EPISODES)
    if lone:
        # Each edge is matched with the time that the slowest lone queue passes as often.
        expected, own = lone.tasks_over(seen.reached), lone.pooled_hazard(seen.task_count)
        matches = np.minimum(np.searchsorted(-own, -seen.job_hazard[rows]), len(own) - 1)
        is_matched = (seen.task_episodes[matches] >= FEWEST_EPISODES / 2) & (expected[matches] > 0)
        is_matched &= seen.task_count[matches] < lone.size / 2
        usable = matches[is_matched]
        shifts[is_matched] = np.log(lone.pooled_hazard(expected[usable]) / own[usable])
        influence[is_matched] -= seen.task_influence(usable, lone)
        columns = np.concatenate([columns, seen.task_controls(matches, expected)], axis=1)
    regressed, stderr = controlled_shifts(influence, columns)
    return shifts + regressed, np.hypot(stderr, UNSEEN_EPISODES / seen.job_episodes[rows]), is_matched
