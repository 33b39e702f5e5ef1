"""The law of the n-th smallest of several times, independent or tied by one common factor."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..distributions.families import Distribution
from .tails import LOG_STEP, MOST_NODES, Tail, falling, log_grid, tabulate

Survival = Callable[[Array], Array]
# Unequal times are added one by one, at a cost of this many steps in all for each node.
MOST_STEPS = 10_000
# Normal scores beyond this have no weight in double precision.
REACH = 8.5


def nth_of_laws(groups: Sequence[tuple[Distribution, int]], n: int) -> Tail:
    """The ``n``-th smallest of independent times, given as laws and how many times follow each."""
    return _nth([(law.survival, tabulate(law).x, count) for law, count in groups], n)


def nth_of_tails(groups: Sequence[tuple[Tail, int]], n: int) -> Tail:
    return _nth([(tail.at, tail.x, count) for tail, count in groups], n)


def _nth(groups: Sequence[tuple[Survival, Array, int]], n: int) -> Tail:
    (commonest, _, alike), *others = sorted(groups, key=lambda group: -group[2])
    # The n-th smallest is over x when this many of the times are.
    late = sum(count for _, _, count in groups) - n + 1
    if late * sum(count for _, _, count in others) > MOST_STEPS:
        raise NotCoveredError("it has too many unequal servers to combine")

    def survival(x: Array) -> Array:
        # Row j is the chance that at least j + 1 of the times so far are over x.
        wanted = np.arange(late)[:, None] if others else np.array([[late - 1]])
        at_least = special.bdtrc(np.minimum(wanted, alike), alike, np.clip(commonest(x), 0, 1))
        for other, _, count in others:
            over = other(x)
            for _ in range(count):
                at_least = (1 - over) * at_least + over * np.vstack([np.ones(len(x)), at_least[:-1]])
        return np.asarray(at_least[-1])

    nodes = np.unique(np.concatenate([nodes for _, nodes, _ in groups]))
    return _tabulated(survival, np.r_[nodes[: -1 : len(nodes) // MOST_NODES + 1], nodes[-1]])


def nth_of_correlated(law: Distribution, k: int, n: int, correlation: float) -> Tail:
    """The same for ``k`` times of one law, whose normal scores have a ``correlation`` above 0 and below 1.

    The n-th time's score is the sum of two independent terms: the common factor, and the n-th of the own ones.
    """
    common, own = math.sqrt(correlation), math.sqrt(1 - correlation)
    points = np.linspace(-REACH, REACH, 171)
    weights = np.exp(-(points**2) / 2) / np.exp(-(points**2) / 2).sum()
    late = k - n + 1
    upper_half = -special.ndtri(special.betaincinv(late, n, special.ndtr(-np.abs(points))))
    lower_half = special.ndtri(special.betaincinv(n, late, special.ndtr(-np.abs(points))))
    own_terms = own * np.where(points > 0, upper_half, lower_half)
    scores = np.linspace(-REACH, REACH, 1201)
    # Summing over the narrower term keeps the summand smooth.
    if np.ptp(own_terms) < np.ptp(common * points):
        over = special.ndtr((own_terms - scores[:, None]) / common) @ weights
    else:
        over = special.betainc(late, n, special.ndtr((common * points - scores[:, None]) / own)) @ weights
    levels = special.ndtri(np.clip(over, 1e-300, 1 - 1e-16))

    def survival(x: Array) -> Array:
        at = -special.ndtri(np.clip(law.survival(x), 0, 1))
        return special.ndtr(np.interp(at, scores, levels, left=np.inf, right=-np.inf))

    return _tabulated(survival, tabulate(law).x)


def _tabulated(survival: Survival, nodes: Array) -> Tail:
    """The function at ``nodes``, and at more where it falls, since an order statistic can be far narrower."""
    coarse = Tail(nodes, falling(survival(nodes)))
    quantiles = coarse.quantile_of_max(special.ndtr(np.linspace(-6, 6, 1201)))
    even = log_grid(max(quantiles[0], 1e-4 * coarse.mean, 1e-300), max(quantiles[-1], 1e-300), LOG_STEP / 3)
    x = np.unique(np.r_[nodes, quantiles, even])
    return Tail(x, falling(survival(x)))
