"""What every predictor is, and what it returns."""

import dataclasses
import itertools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..common.html import figures_html
from ..distributions.families import TwoMoment
from ..queueing.single_queue import solve_server
from ..queueing.variables import Variables
from ..systems.fork_join import ForkJoin
from ..systems.networks import System, simplest_form
from ..systems.outcomes import NEVER, Outcome, Outcomes, outcome_fields
from .fits import Fit
from .shares import share_name, share_over

Levels = tuple[float, ...]
Times = tuple[float, ...]
Band = Callable[[Array], tuple[Array, Array]]
# Ranges are inclusive, whatever rounding a change of unit brings.
SLACK = 1e-9
# The solver's grid places a quantile to about this relative error.
EXACT_QUANTILE_ERROR = 1e-3
# The levels that the solver resolves. Past them a share counts as 0 or 1.
ALL_LEVELS = (1e-9, 1 - 1e-9)
MEAN = "mean"


@dataclass(frozen=True)
class Prediction(Outcomes):
    """A predicted response time, as ``Calibration.predict`` returns it. Every interval is a 95% one.

    Attributes:
        mean: The mean response time.
        interval: Its interval, or ``None`` where the predictor has no measured error, or declines to give one.
        quantiles: Maps each level asked for to its time.
        predictor: Who gave the mean.
        kind: ``exact``, ``approximation``, ``upper_bound``, ``lower_bound`` or ``simulation``, for the mean.
        warnings: Why not to trust it, if there is a reason.
        unit: The system's unit of time.
        quantile_predictor: Who gave the quantiles.
        quantile_intervals: Theirs, by level.
        sampling_interval: The mean's interval from resampling measured times, where that was asked for.
        quantile_sampling_intervals: Likewise for the quantiles.
        share_over: Maps each time asked about to the share of jobs that take longer.
        share_over_intervals: Their intervals.
        share_predictor: Who gave them.
        share_sampling_intervals: Their intervals from resampling.
        estimate: The ``Estimate`` behind any figure that was simulated.
        declined: The figures, such as ``"p99.99"``, that a surrogate is too unsure of to give an interval for.
        throughput: The jobs that end in a unit of time, those that timed out included.
        timed_out: Their share of the jobs.
        hedged: The copies sent for each task.
        throughput_interval: Its interval.
        timed_out_interval: Likewise.
        hedged_interval: Likewise.

    Example:
        >>> from forkcal.models import ForkJoin, load
        >>> found = load().predict(ForkJoin.from_moments(k=2, rho=0.5))
        >>> found.mean, found.predictor, found.kind
        (2.875, 'nelson_tantawi', 'exact')
    """

    mean: float
    interval: tuple[float, float] | None
    quantiles: Mapping[float, float]
    predictor: str
    kind: str
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    quantile_predictor: str | None = None
    quantile_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    sampling_interval: tuple[float, float] | None = None
    quantile_sampling_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    share_over: Mapping[float, float] = field(default_factory=dict)
    share_over_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    share_predictor: str | None = None
    share_sampling_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    estimate: Any = field(default=None, repr=False, compare=False)
    declined: tuple[str, ...] = ()

    @property
    def has_intervals(self) -> bool:
        """Whether every figure comes with a measured error."""
        figures = 1 + len(self.quantiles) + len(self.share_over)
        return figures == bool(self.interval) + len(self.quantile_intervals) + len(self.share_over_intervals)

    def _repr_html_(self) -> str:
        quantiles, shares = (self.quantiles, self.quantile_intervals), (self.share_over, self.share_over_intervals)
        title = f"Response time, by {self.predictor}"
        return figures_html(
            title, self.unit, (self.mean, self.interval), quantiles, shares, self.warnings, self.notable_outcomes()
        )


@dataclass(frozen=True)
class Answer:
    """What a predictor of your own returns. Most give only the first, or the first two.

    Args:
        mean: The mean response time.
        quantiles: Maps each level that was asked for to its time.
        warnings: Any warning means that the predictor's measured error does not hold here.
        exact_within: The relative numerical error, if theory makes the answer exact.
        spread: How unsure this answer is, as a multiple of the predictor's margin; ``None`` if that is unknown.
        band: From margins, whose last axis is the levels, to the quantiles' lower and upper ends. Without it, a
            margin is a share of the time.
        timed_out: For a system with a timeout, the share of jobs that reach it, and its interval or ``None``.
        hedged: Likewise for the copies sent for each task.

    Example:
        >>> from forkcal.models import Answer
        >>> Answer(3.2, {0.99: 11.5}).quantiles
        {0.99: 11.5}
    """

    mean: float
    quantiles: Mapping[float, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    exact_within: float | None = None
    spread: float | None = 1.0
    band: Band | None = None
    timed_out: tuple[float, tuple[float, float] | None] = field(default=NEVER, repr=False)
    hedged: tuple[float, tuple[float, float] | None] = field(default=NEVER, repr=False)

    def quantile_ends(self, margins: Array) -> tuple[Array, Array]:
        times = np.array(list(self.quantiles.values()))
        return self.band(margins) if self.band else (times / (1 + margins), times * (1 + margins))


class TableFigures(NamedTuple):
    """By row, the mean and then each level, with their intervals' ends. NaN stands for what is not known."""

    values: Array
    low: Array
    high: Array


@dataclass
class Predictor(ABC):
    """One method of predicting a response time.

    For one of your own, subclass this or ``ParallelPredictor``, give it a ``name``, and write ``answer``. Then pass
    it to ``Calibration.with_predictors`` or ``Run.audit``. Set ``gives_quantiles`` if it does, and list in ``handles``
    the system options that it models; a system with any other never reaches it.

    Args:
        margin: The relative half-width of its mean's 95% interval, if that was measured.
        quantile_margins: Pairs of a level and the same for that quantile.
        edge: It declines a mean whose interval would reach further than this share of it.
        quantile_edges: Pairs of a level and the same for that quantile.

    Example:
        >>> from forkcal.models import Answer, ForkJoin, Predictor, load
        >>> class Guess(Predictor):
        ...     name = "guess"
        ...
        ...     def answer(self, system, levels):
        ...         return Answer(2 / (1 - system.rho))
        >>> load().with_predictors(Guess()).predict(ForkJoin.from_moments(4, 0.5), predictor="guess").mean
        4.0
    """

    name: ClassVar[str]
    summary: ClassVar[str] = "A predictor of your own"
    origin: ClassVar[str] = "analytic"  # or "published", "calibrated"
    kind: ClassVar[str] = "approximation"
    gives_quantiles: ClassVar[bool] = False
    # Among predictors that cover a system, a lower tier wins; within a tier, a smaller margin.
    tier: ClassVar[int] = 5
    # The `extras` of a system that `answer` takes into account. A system with any other never reaches it.
    handles: ClassVar[tuple[str, ...]] = ()
    # Whether a fit gives it edges, which needs intervals that widen where it is less sure.
    has_edge: ClassVar[bool] = False

    # Of forkcal's own predictors, a calibration stores the dataclass fields.
    margin: float | None = field(default=None, kw_only=True)
    quantile_margins: list[list[float]] = field(default_factory=list, kw_only=True)
    edge: float | None = field(default=None, kw_only=True)
    quantile_edges: Sequence[Sequence[float]] = field(default=(), kw_only=True)

    @abstractmethod
    def answer(self, system: System, levels: Levels) -> Answer:
        """The ``Answer`` for a ``system``, with its quantiles at ``levels`` if the class ``gives_quantiles``.

        Where it does not apply, raise a ``NotCoveredError`` whose message completes "It does not apply: ...".
        """

    def table_means(self, rows: Variables) -> Array:
        """The means of many two-moment systems at once. A row with NaN is left to ``answer``, as is any that warns."""
        return np.full(len(rows), np.nan)

    def table_figures(self, rows: Variables, levels: Levels) -> TableFigures:
        """As ``table_means``, for rows of any one service family, and with quantiles and intervals."""
        values = np.full((len(rows), 1 + len(levels)), np.nan)
        if rows.family == TwoMoment.family and not levels:
            values[:, 0] = self.table_means(rows)
        reach = 1 + (self.margin or math.nan)
        return TableFigures(values, values / reach, values * reach)

    def fits(self) -> list[Fit]:
        """The regressions that it was calibrated by, if any."""
        return []

    def is_exact_for(self, system: System) -> bool:
        """Whether to try this predictor before all others, because theory would make its answer exact."""
        return self.kind == "exact"

    def covered_levels(self) -> tuple[float, float]:
        """The lowest and the highest quantile level that it answers for."""
        return ALL_LEVELS

    def predict(self, system: System, levels: Levels = (), over: Times = ()) -> Prediction:
        found = self._within_edges(self._predict(system, levels))
        if not (over and self.gives_quantiles):
            return found
        shares = {time: self._share_over(system, time) for time in over}
        declined = [time for time, (share, _) in shares.items() if self._declines_share(system, share)]
        return dataclasses.replace(
            found,
            share_over={time: share for time, (share, _) in shares.items()},
            share_over_intervals={time: ends for time, (_, ends) in shares.items() if ends and time not in declined},
            share_predictor=self.name,
            declined=(*found.declined, *map(share_name, declined)),
        )

    def _within_edges(self, found: Prediction) -> Prediction:
        """The prediction, without the intervals that reach past the edges."""
        declined, kept = [], dict(found.quantile_intervals)
        if self.edge and found.interval and reach_of(found.mean, *found.interval) > self.edge:
            declined.append(MEAN)
        if self.quantile_edges and (levels := list(kept)):
            reaches = reach_of(*np.array([(found.quantiles[level], *kept[level]) for level in levels]).T)
            for level in itertools.compress(levels, reaches > np.interp(levels, *np.transpose(self.quantile_edges))):
                declined.append(checks.quantile_label(level))
                del kept[level]
        if not declined or found.kind == "exact":
            return found
        interval = None if MEAN in declined else found.interval
        return dataclasses.replace(found, interval=interval, quantile_intervals=kept, declined=tuple(declined))

    def _declines_share(self, system: System, share: float) -> bool:
        """A share stands or falls with the quantile at its time."""
        if not self.quantile_edges:
            return False
        level = float(np.clip(1 - share, *self.covered_levels()))
        return checks.quantile_label(level) in self._within_edges(self._predict(system, (level,))).declined

    def _share_over(self, system: System, time: float) -> tuple[float, tuple[float, float] | None]:
        """The share, and its interval if the quantiles have theirs."""
        covered = self.covered_levels()
        ends = self._predict(system, covered)

        def quantiles(levels: Array, side: int | None) -> Array:
            found = self._predict(system, tuple(levels.tolist()))
            times = [found.quantiles[each] if side is None else found.quantile_intervals[each][side] for each in levels]
            return np.maximum.accumulate(times)

        def share(side: int | None) -> float | None:
            return share_over(lambda levels: quantiles(levels, side), covered, time)

        if (value := share(None)) is None:
            if covered != ALL_LEVELS:
                raise NotCoveredError(f"it covers shares from {1 - covered[1]:g} to {1 - covered[0]:g} only")
            value = float(time < ends.quantiles[covered[0]])
        if not ends.quantile_intervals:
            return value, None
        # An end that falls outside the levels covered is only known to lie beyond them.
        fewest, most = 1 - covered[1], 1 - covered[0]
        low, high = share(0) or (most if value > most else 0.0), share(1) or (fewest if value < fewest else 1.0)
        return value, (min(low, value), max(high, value))

    def _predict(self, system: System, levels: Levels) -> Prediction:
        if unhandled := [key for key in system.extras if key not in self.handles]:
            names = [{"joint": "joint task times", "jobs": "measured jobs"}.get(key, key) for key in unhandled]
            raise NotCoveredError(f"it does not model {checks.joined(names)}")
        answer = self.answer(system, levels if self.gives_quantiles else ())
        if isinstance(answer, numbers.Real):  # the mean alone, from a user's formula
            answer = Answer(float(answer))
        if not all(math.isfinite(value) and value >= 0 for value in (answer.mean, *answer.quantiles.values())):
            raise NotCoveredError("its formula gives no valid time here")
        exact = answer.exact_within is not None
        half_width: float | None = None
        intervals: dict[float, tuple[float, float]] = {}
        mean, quantiles = (float(answer.mean), {level: float(value) for level, value in answer.quantiles.items()})
        if answer.exact_within is not None:
            half_width = answer.exact_within
            intervals = {
                level: _around(time, max(half_width, EXACT_QUANTILE_ERROR)) for level, time in quantiles.items()
            }
        elif self.margin is not None and answer.spread is not None and not answer.warnings:
            half_width = self.margin * answer.spread
            if self.quantile_margins and quantiles:
                ends = answer.quantile_ends(np.interp(list(quantiles), *np.transpose(self.quantile_margins)))
                intervals = {
                    level: (float(low), float(high)) for level, low, high in zip(quantiles, *ends, strict=True)
                }
        interval = None if half_width is None else _around(mean, half_width)
        return Prediction(
            mean=mean,
            interval=interval,
            quantiles=quantiles,
            quantile_intervals=intervals,
            predictor=self.name,
            kind="exact" if exact else self.kind,
            warnings=answer.warnings,
            unit=system.unit,
            quantile_predictor=self.name if answer.quantiles else None,
            **outcome_fields(system, Outcome(mean, interval), Outcome(*answer.timed_out), Outcome(*answer.hedged)),
        )

    def state(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}


def reach_of(value: Any, low: Any, high: Any) -> Any:
    """An interval's longer side, over its value."""
    return np.maximum(value - low, high - value) / np.maximum(value, 1e-300)


def _around(value: float, half_width: float) -> tuple[float, float]:
    return value / float(1 + half_width), value * float(1 + half_width)


class ParallelPredictor(Predictor):
    """A ``Predictor`` for equal parallel servers: write ``parallel_answer`` in place of ``answer``.

    It turns away networks and local traffic. Where the servers move as one, the exact single queue answers instead.

    Args:
        margin: The relative half-width of its mean's 95% interval, if that was measured.
        quantile_margins: Pairs of a level and the same for that quantile.
        edge: It declines a mean whose interval would reach further than this share of it.
        quantile_edges: Pairs of a level and the same for that quantile.

    Example:
        >>> from forkcal.models import Answer, ForkJoin, ParallelPredictor, load, solve_queue
        >>> class RootRule(ParallelPredictor):
        ...     name = "root_rule"
        ...
        ...     def parallel_answer(self, system, levels):
        ...         return Answer(system.k**0.5 * solve_queue(system.arrival, system.service).mean)
        >>> load().with_predictors(RootRule()).predict(ForkJoin.from_moments(4, 0.5), predictor="root_rule").mean
        4.0
    """

    def answer(self, system: System, levels: Levels) -> Answer:
        system = simplest_form(system)
        if not isinstance(system, ForkJoin):
            raise NotCoveredError("it is for equal parallel servers, not for a network")
        if system.local:
            raise NotCoveredError("it does not model local traffic")
        return single_queue_answer(system, levels) if system.is_single_queue else self.parallel_answer(system, levels)

    @abstractmethod
    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        """As ``Predictor.answer``, for a ``system`` of two or more equal servers, and quantiles at ``levels``."""


def single_queue_answer(system: ForkJoin, levels: Levels) -> Answer:
    queue = solve_server(system.arrival, system.service)
    return Answer(queue.mean, {level: queue.quantile(level) for level in levels}, queue.warnings, queue.error)


def require_poisson(system: System) -> None:
    if not system.arrival.is_exponential:
        raise NotCoveredError("it needs Poisson arrivals")


def within(value: float, low: float, high: float) -> bool:
    return low * (1 - SLACK) <= value <= high * (1 + SLACK)


def are_within(values: Array, low: float, high: float) -> np.ndarray:
    return (values >= low * (1 - SLACK)) & (values <= high * (1 + SLACK))


def require_range(name: str, value: float, low: float, high: float) -> None:
    if not within(value, low, high):
        raise NotCoveredError(f"it covers {name} from {low:g} to {high:g}, not {value:g}")


def range_warnings(predictor: str, ranges: Mapping[str, tuple[float, float, float]]) -> tuple[str, ...]:
    """A warning for each (value, low, high) whose value is out of its range."""
    return tuple(
        f"{name} = {value:g} is outside the range that {predictor} was calibrated on, {low:g} to {high:g}, "
        "so this is an extrapolation."
        for name, (value, low, high) in ranges.items()
        if not within(value, low, high)
    )
