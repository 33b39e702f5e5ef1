"""The figures of all the runs: for each window, for each entry, and for the whole."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ....models.common.caching import cached_property
from ....models.common.checks import figure_label
from ....models.systems.outcomes import Outcome, outcome_fields, throughput_of
from ....models.systems.schedules import WORST_WINDOW
from ..estimates import Estimate
from ..events.ratios import share_limits
from ..stopping import Goal
from ..tails.curve import Figure
from .groups import Group, Shared
from .tallies import FAILED, JOBS, TIMEOUTS, Figures

# The runs have split if each side has this share of them.
SPLIT = 0.01


@dataclass(frozen=True, eq=False)
class Worst:
    """Each figure in the window where it is highest. ``wary`` has intervals that hold in all the windows at once."""

    windows: Sequence[Figures]
    wary: Sequence[Figures]
    unit: float

    def of(self, figure: Callable[[Figures], Outcome], scale: float = 1.0) -> Outcome:
        own = np.array([(each.value, *(each.interval or ())) for each in map(figure, self.windows)])
        is_known = ~np.isnan(own[:, 0])
        if not is_known.any():
            return Outcome(math.nan, (math.nan, math.nan))
        low = np.nanmax([(figure(each).interval or (0,))[0] for each in self.wary])
        value, _, high = own[is_known].max(axis=0)
        return Outcome(float(scale * value), (float(scale * low), float(scale * high)))

    def share_over(self, time: float) -> Figure:
        value, ends = self.of(lambda figures: figures.share_over(time / self.unit))
        return Figure(value, *(ends or (value, value)))


class Results:
    def __init__(self, shared: Shared, groups: Sequence[Group], goal: Goal) -> None:
        self.shared, self.groups, self.goal = shared, groups, goal
        self.phases, self.unit, self.system = shared.phases, shared.phases.unit, shared.phases.system
        self.runs = np.array([group.runs for group in groups], float)
        self._jobs = self.figures(slice(shared.windows)).totals[JOBS].sum()
        self.recoveries = np.concatenate([group.recoveries for group in groups])

    def figures(self, rows: slice, confidence: float = 0.95) -> Figures:
        totals = np.array([group.tally.totals[:, rows].sum(axis=1) for group in self.groups])
        counts = np.array([group.tally.counts[rows].sum(axis=0) for group in self.groups])
        return Figures(totals, counts, self.shared.moments[:, rows].sum(axis=1), confidence)

    def _by_window(self, confidence: float = 0.95) -> list[Figures]:
        return [self.figures(slice(window, window + 1), confidence) for window in range(self.shared.windows)]

    @cached_property
    def windows(self) -> list[Figures]:
        return self._by_window()

    def estimate(self, tasks: int) -> Estimate:
        """Without its timeline."""
        rows, shared = slice(self.shared.windows), self.shared
        whole = self.figures(rows)
        if self.phases.schedule.figures == WORST_WINDOW:
            parts = Worst(self.windows, self._by_window(1 - 0.05 / shared.windows), self.unit)
        else:
            parts = Worst([whole], [whole], self.unit)
        names = list(self.phases.steady.entries)
        found = self._estimate(parts, whole, tasks)
        own = (self.figures(slice(row, row + 1)) for row in range(shared.windows, shared.rows))
        entries = {
            name: self._estimate(Worst([each], [each], self.unit), each, tasks)
            for name, each in zip(names, own, strict=False)
        }
        return dataclasses.replace(found, entries=entries or dict.fromkeys(names, found), **self._recovery())

    def _estimate(self, parts: Worst, whole: Figures, tasks: int) -> Estimate:
        mean = parts.of(Figures.mean, self.unit)
        quantiles = {level: parts.of(lambda own, at=level: own.quantile(at), self.unit) for level in self.goal.levels}  # type: ignore[misc]
        over = {time: parts.share_over(time) for time in self.goal.over}
        copies, hedgeable = np.transpose([group.copies for group in self.groups])
        shares = {
            "failed": parts.of(lambda own: own.share(FAILED)),
            "timed_out": parts.of(lambda own: own.share(TIMEOUTS)),
            "hedged": whole.per(copies, hedgeable),
        }
        shares = {name: own for name, own in shares.items() if name in self.system.shares or own.value > 0}
        throughput = whole.per(whole.totals[JOBS], self.runs * self.phases.schedule.duration)
        if not self.phases.steady.clients and whole.totals[JOBS].sum() == self._jobs:
            throughput = throughput_of(self.system, mean)
        fields = outcome_fields(self.system, mean, shares, throughput)

        def stderr(figure: Outcome) -> float:
            return (_ends(figure)[1] - _ends(figure)[0]) / (2 * whole.reach)

        return Estimate(
            mean.value,
            stderr(mean),
            _ends(mean),
            {level: own.value for level, own in quantiles.items()},
            {level: stderr(own) for level, own in quantiles.items()},
            True,
            tasks,
            unit=self.system.unit,
            quantile_intervals={level: _ends(own) for level, own in quantiles.items()},
            share_over={time: own.value for time, own in over.items()},
            share_over_intervals={time: (own.low, own.high) for time, own in over.items()},
            hedge_after=None if self.system.hedge_after is None else float(self.system.hedge_after),
            curve=parts,
            **fields,
        )

    def _recovery(self) -> dict[str, Any]:
        if not len(self.recoveries):
            return {}
        times = self.recoveries[np.isfinite(self.recoveries)] * self.unit
        recovered = share_limits(len(times) / len(self.recoveries), 0.0, len(self.recoveries))
        fields: dict[str, Any] = {"recovered": recovered.value, "recovered_interval": recovered.interval}
        if len(times):
            mean = float(times.mean())
            reach = (
                special.stdtrit(len(times) - 1, 0.975) * times.std(ddof=1) / math.sqrt(len(times))
                if len(times) > 1
                else math.inf
            )
            fields |= {
                "recovery_time": mean,
                "recovery_time_interval": (max(mean - float(reach), 0.0), mean + float(reach)),
            }
        return fields

    def timeline(self) -> dict[str, list[float]]:
        """By column. Where the runs split, the figures of each side follow."""
        lengths = np.diff(self.phases.edges) * self.unit
        columns: dict[str, list[float]] = {"start": (self.phases.edges[:-1] * self.unit).tolist()}

        def add(name: str, figures: Iterable[Outcome], scale: float = 1.0) -> None:
            own = scale * np.array([(each.value, *_ends(each)) for each in figures])
            columns.update(zip((name, f"{name}_low", f"{name}_high"), own.T.tolist(), strict=True))

        spans = [self.runs * length for length in lengths]
        if self.phases.steady.clients:
            add("rate", (own.per(own.totals[JOBS], span) for own, span in zip(self.windows, spans, strict=True)))
        else:
            add(
                "rate",
                (Outcome(rate, (rate, rate)) for rate in np.diff(self.phases.arrivals_by(self.phases.edges)) / lengths),
            )
        add("mean", map(Figures.mean, self.windows), self.unit)
        for level in self.goal.levels:
            add(figure_label(level), (own.quantile(level) for own in self.windows), self.unit)
        can_fail = {"failed", "timed_out"} & set(self.system.shares) or any(group.overflows for group in self.groups)
        add("failed", (own.share(FAILED) if can_fail else Outcome(0.0, (0.0, 0.0)) for own in self.windows))
        add(
            "goodput",
            (
                own.per(own.totals[JOBS] - own.totals[FAILED], span)
                for own, span in zip(self.windows, spans, strict=True)
            ),
        )
        is_split = len(self.recoveries) and SPLIT <= np.isinf(self.recoveries).mean() <= 1 - SPLIT
        return columns | (self._sides() if is_split else {})

    def _sides(self) -> dict[str, list[float]]:
        shared, columns = self.shared, dict[str, list[float]]()
        totals, counts = (sum(getattr(group.tally, name) for group in self.groups) for name in ("totals", "counts"))
        sides = {
            "recovered": (totals - shared.collapsed.totals, counts - shared.collapsed.counts),
            "collapsed": (shared.collapsed.totals, shared.collapsed.counts),
        }
        for side, (own_totals, own_counts) in sides.items():
            own = [
                Figures(own_totals[None, :, row], own_counts[None, row], shared.moments[:, row])
                for row in range(shared.windows)
            ]
            columns[f"mean_{side}"] = [self.unit * each.mean().value for each in own]
            for level in self.goal.levels:
                columns[f"{figure_label(level)}_{side}"] = [self.unit * each.quantile(level).value for each in own]
            columns[f"failed_{side}"] = [each.share(FAILED).value for each in own]
        return columns


def _ends(figure: Outcome) -> tuple[float, float]:
    return figure.interval or (figure.value, figure.value)
