"""Slow servers and correlation, and whether those two say all that whole rows of times would."""

import numpy as np
from scipy import special, stats

from ....models.common.arrays import Array
from ....models.systems.fork_join import normal_correlation

# Smaller effects are left out of the model, however sure.
LEAST_SLOWDOWN, LEAST_CORRELATION = 0.02, 0.01
# A law is wrong where a share is off by more than this many standard errors and this part of itself together.
SHARE_ERRORS, SHARE_SLACK = 4.0, 0.1
LEVELS = np.array([0.1, 0.5, 0.9, 0.99])


def slowdowns(times: Array, servers: np.ndarray, count: int) -> Array:
    """Each server's mean time over that of the usual server; 1 where ranks do not show a difference."""
    present = servers >= 0
    times, servers = times[present], servers[present]
    sizes = np.bincount(servers, minlength=count)
    seen, sizes = np.flatnonzero(sizes), np.maximum(sizes, 1)
    means = np.bincount(servers, times, count) / sizes
    ranks = np.bincount(servers, stats.rankdata(times) / len(times), count) / sizes
    usual = seen[np.argsort(ranks[seen])[(len(seen) - 1) // 2]]
    errors = np.sqrt((1 / sizes + 1 / sizes[usual]) / 12)
    differs = (np.abs(ranks - ranks[usual]) > -special.ndtri(0.001 / count) * errors) & (means > 0)
    differs &= np.abs(means - means[usual]) > LEAST_SLOWDOWN * means[usual]
    base = np.average(means[~differs], weights=sizes[~differs] * (means[~differs] > 0) + 1e-9)
    return np.where(differs & (base > 0), np.round(means / (base or 1), 3).clip(1e-3), 1.0)


def rank_correlation(times: Array) -> float:
    """Spearman's correlation between two columns, on average; 0 if it is within its noise."""
    count, width = times.shape
    ranks = stats.rankdata(times, axis=None).reshape(times.shape)
    if width == 1 or not ranks.std():
        return 0.0
    scores = (ranks - ranks.mean()) / ranks.std()
    by_job = (scores.sum(axis=1) ** 2 - (scores**2).sum(axis=1)) / (width * (width - 1))
    found = float(by_job.mean())
    return min(round(found, 3), 1.0) if abs(found) > max(3 * by_job.std() / count**0.5, LEAST_CORRELATION) else 0.0


def have_one_shape(times: Array) -> bool:
    """Whether each column has its share of times over the quantiles of all together."""
    marks = np.quantile(times, LEVELS)
    shares = np.array([np.mean(times > mark, axis=0) for mark in marks])
    return _agree(shares, shares.mean(axis=1, keepdims=True), len(times))


def fit_copula(times: Array, correlation: float) -> bool:
    """Whether a job's longest and shortest times are as long as the Gaussian copula would have them."""
    shared, width = normal_correlation(correlation), times.shape[1]
    common = special.ndtri((np.arange(4000) + 0.5) / 4000)
    for extreme, sign in (times.max(axis=1), 1), (times.min(axis=1), -1):
        marks = np.quantile(extreme, LEVELS[1:] if sign == 1 else LEVELS[1:2])
        scores = special.ndtri([np.mean(times <= mark) for mark in marks])
        each = special.ndtr(sign * (scores[:, None] - shared**0.5 * common) / max(1 - shared, 1e-9) ** 0.5)
        all_together = np.mean(each**width, axis=1)
        expected = 1 - all_together if sign == 1 else all_together
        if not _agree(np.array([np.mean(extreme > mark) for mark in marks]), expected, len(times)):
            return False
    return True


def _agree(shares: Array, expected: Array, count: int) -> bool:
    variance = expected * (1 - expected)
    allowed = SHARE_ERRORS * np.sqrt(variance / count) + SHARE_SLACK * variance + 2 / count
    return bool(np.all(np.abs(shares - expected) <= allowed))
