"""Checks of the model's assumptions on measured times: enough of them, independent, and steady."""

import math

import numpy as np
from scipy import special

from ..common.arrays import Array

# The checks on order look at this many values at most, which is plenty to see any effect that matters.
MOST_CHECKED = 1_000_000
FEWEST_VALUES, FEWEST_IN_TAIL = 100, 5
# By chance, this many steps all go one way in about one file in 2,500.
FEWEST_SORTED = 6
FEWEST_ORDERED, DRIFT_PARTS, BURST_GAPS = 30, 5, 20
# Gaps are not independent if the sums of stretches of them vary this many times as much as they then would.
MORE_VARIED, FEWEST_STRETCHES = 1.3, 8


def diagnose(
    values: Array, are_gaps: bool, k: int, levels: tuple[float, ...], is_in_order: bool = False
) -> tuple[str, ...]:
    """If the model takes them ``is_in_order``, nothing in their order is a fault."""
    what = "gaps between arrivals" if are_gaps else "times"
    found = [too_few(len(values), 1 if are_gaps else k, () if are_gaps else levels, what), _coarse(values, are_gaps)]
    if not are_gaps and _is_sorted(values):
        found.append(
            "The times are sorted, so their order tells nothing of drift or autocorrelation. If they are instants, "
            "give "
            "--timestamps, or --start and --end; if each row stands for several times, give --count or --percentile."
        )
    elif not is_in_order and len(values) >= FEWEST_ORDERED and values.min() < values.max():
        found += [_autocorrelated(values[:MOST_CHECKED], what), _drifting(values, what)]
        found += [_bursty(values), _broken(values)] if are_gaps else []
    return tuple(message for message in found if message)


def pass_for_independent(gaps: Array) -> bool:
    """Whether their order shows nothing: no burst, no drift, and no busier stretches of any length."""
    if len(gaps) < FEWEST_ORDERED or gaps.std() < 1e-6 * gaps.mean():
        return True
    ranks = _ranks(gaps[:MOST_CHECKED])
    for length in 4 ** np.arange(1, int(math.log(len(ranks) / FEWEST_STRETCHES, 4)) + 1):
        count = len(ranks) // length
        varied = ranks[: count * length].reshape(count, length).sum(axis=1).var(ddof=1) / length
        if varied > MORE_VARIED and special.chdtrc(count - 1, varied * (count - 1)) < 2e-4:
            return False
    return not (_autocorrelated(gaps[:MOST_CHECKED], "gaps") or _drifting(gaps, "gaps"))


def _is_sorted(values: Array) -> bool:
    head = np.diff(values[:MOST_CHECKED])
    return bool(np.count_nonzero(head) >= FEWEST_SORTED and ((head >= 0).all() or (head <= 0).all()))


def too_few(count: int, k: int, levels: tuple[float, ...], what: str) -> str | None:
    # The slowest of K tasks comes from the top 1/K of the sample, and its quantiles from further out.
    needed = max(FEWEST_VALUES, math.ceil(FEWEST_IN_TAIL * k / (1 - max(levels, default=0.5)) - 1e-6))
    if count >= needed:
        return None
    purposes = [f"K = {k}"] if k > 1 else []
    if levels:
        purposes.append(f"the {levels[-1]:g} quantile")
    purpose = f" for {' and '.join(purposes)}" if purposes else ""
    return (
        f"Too few samples{purpose}: there are {count:,} {what}, "
        f"and the tail that decides the answer needs about {needed:,}."
    )


def _ranks(values: Array) -> Array:
    """Centred ranks of unit variance; ties share one, so that their order says nothing."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse]
    return (ranks - ranks.mean()) / max(ranks.std(), 1e-12)


def _autocorrelated(values: Array, what: str) -> str | None:
    ranks = _ranks(values)
    # Interleaved streams, such as reads and writes, show only at a later lag.
    lag, correlation = max(
        ((lag, float(ranks[lag:] @ ranks[:-lag]) / len(ranks)) for lag in (1, 2, 3)), key=lambda pair: abs(pair[1])
    )
    if abs(correlation) < max(0.1, 3.5 / math.sqrt(len(ranks))):
        return None
    return (
        f"The {what} show autocorrelation (rank correlation {correlation:.2f} at lag {lag}), but the model takes them "
        "as independent; runs of alike values make real queues longer than predicted."
    )


def _drifting(values: Array, what: str) -> str | None:
    means = [part.mean() for part in np.array_split(values, DRIFT_PARTS)]
    ranks = _ranks(values[:: len(values) // MOST_CHECKED + 1])
    kruskal_wallis = sum(len(part) * part.mean() ** 2 for part in np.array_split(ranks, DRIFT_PARTS))
    if special.chdtrc(DRIFT_PARTS - 1, kruskal_wallis) > 1e-3 or max(means) < 1.2 * min(means):
        return None
    return (
        f"The {what} drift: the mean of each fifth of the file runs from {min(means):.4g} to {max(means):.4g}, "
        "but the model is of a steady state; use a steady stretch."
    )


def _bursty(gaps: Array) -> str | None:
    """Renewal arrivals put about as many very short stretches in the record as a shuffle of it does."""
    gaps = gaps[: min(len(gaps), MOST_CHECKED) // BURST_GAPS * BURST_GAPS]
    spans, shuffled = (
        order.reshape(-1, BURST_GAPS).sum(axis=1) for order in (gaps, np.random.default_rng(0).permutation(gaps))
    )
    short = float(np.mean(spans < np.quantile(shuffled, 0.1)))
    clumped = short > 0.2 + 3 * math.sqrt(0.09 / len(spans))
    if not clumped and gaps.var() < 4 * gaps.mean() ** 2:
        return None
    return "The arrivals come in bursts, which the same gaps in random order may not capture."


def _broken(gaps: Array) -> str | None:
    # Poisson's longest gap is about log(n) means.
    breaks = gaps[gaps > 10 * math.log(len(gaps)) * np.mean(gaps[gaps <= np.quantile(gaps, 0.99, method="lower")])]
    if breaks.sum() < 0.05 * gaps.sum() or not np.quantile(gaps, 0.99, method="lower"):
        return None
    return (
        f"The record has {len(breaks):,} long {'break' if len(breaks) == 1 else 'breaks'}, "
        f"the longest {breaks.max():.4g}, making up {breaks.sum() / gaps.sum():.0%} of its span; "
        "the load between them is higher than the mean rate says."
    )


def _coarse(values: Array, are_gaps: bool) -> str | None:
    zeros = float(np.mean(values == 0))
    steps = np.diff(np.unique(np.round(values[:MOST_CHECKED] / values.mean(), 6)))
    on_grid = (
        len(steps) > 1
        and steps.min() > 0.3
        and np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=1e-3)
    )
    if zeros < 0.1 and not (on_grid and are_gaps):
        return None
    subject = "timestamps" if are_gaps else "times"
    return (
        f"The {subject} are too coarse for their spacing: "
        f"{zeros:.0%} of the {'gaps' if are_gaps else 'values'} are zero; record them more finely."
    )
