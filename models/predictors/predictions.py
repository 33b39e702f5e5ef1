"""What predictors return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.checks import figure_label
from ..common.html import figures_html
from ..common.units import figure_text, rate_text
from ..systems.outcomes import RATES, ZERO_SHARE, Outcome, Outcomes

Levels = tuple[float, ...]
Times = tuple[float, ...]
Band = Callable[[Array], tuple[Array, Array]]
# The levels that the solver resolves. Past them a share counts as 0 or 1.
ALL_LEVELS = (1e-9, 1 - 1e-9)
MEAN = "mean"


CALCULATION = "calculation"
Interval = tuple[float, float]
Parts = Mapping[str, Mapping[str, Interval]]  # by cause, and then by a figure's name


@dataclass(frozen=True, kw_only=True)
class Result(Outcomes):
    """What ``Prediction`` and ``Estimate`` share."""

    interval_parts: Parts = field(default_factory=dict, repr=False, compare=False)

    def figure(self: Any, level: float | None) -> Outcome:
        """The mean, or a quantile, with its interval."""
        if level is None:
            return Outcome(self.mean, self.interval)
        return Outcome(self.quantiles[level], self.quantile_intervals.get(level))

    @property
    def model_interval(self) -> Interval | None:
        """The calculation's own precision, for the mean. ``interval_parts`` has that of every figure."""
        return self.model_interval_of(None)

    def model_interval_of(self, level: float | None) -> Interval | None:
        return self.interval_parts.get(CALCULATION, {}).get(figure_label(level), self.figure(level).interval)

    def __str__(self: Any) -> str:
        lines = []
        for level in None, *self.quantiles:
            value, ends = self.figure(level)
            lines.append(f"{figure_label(level)}: {figure_text(value, ends, self.unit)}")
        for time, share in self.share_over.items():
            lines.append(f"over {figure_text(time, None, self.unit)}: {share:.3%}")
        for name, (value, _) in self.notable_outcomes().items():
            lines.append(f"{name}: {rate_text(value, self.unit)}" if name in RATES else f"{name}: {value:.3%}")
        return "\n".join([*lines, *self.warnings])


@dataclass(frozen=True)
class Prediction(Result):
    """A predicted response time, as ``Calibration.predict`` returns it. Every interval is a 95% one.

    Attributes:
        mean: The mean response time.
        interval: Its interval, with all that is known to be open; ``None`` if the predictor has no measured error.
        interval_parts: By cause, such as ``calculation`` or ``sample``, and by figure, the range that each leaves.
        quantiles: Maps each level asked for to its time.
        predictor: Who gave the mean.
        kind: ``exact``, ``approximation``, ``upper_bound``, ``lower_bound`` or ``simulation``, for the mean.
        warnings: Why not to trust it, if there is a reason.
        unit: The system's unit of time.
        quantile_predictor: Who gave the quantiles.
        quantile_intervals: Theirs, by level.
        sampling_interval: The mean's interval from resampling measured times, at the same load.
        quantile_sampling_intervals: Likewise for the quantiles.
        share_over: Maps each time asked about to the share of jobs that take longer.
        share_over_intervals: Their intervals.
        share_predictor: Who gave them.
        share_sampling_intervals: Their intervals from resampling.
        estimate: The ``Estimate`` behind any figure that was simulated.
        declined: The figures, such as ``"p99.99"``, that a surrogate is too unsure of to give an interval for.
        throughput: The jobs that end in a unit of time, those that fail included.
        goodput: Those of them that succeed.
        failed: The share of the jobs that fail, by a timeout, a refusal or an error.
        timed_out: The share that fail by a timeout.
        hedged: The copies sent for each task that may be hedged.
        is_of_successes: Whether the times are of the jobs that succeed alone, as for a call graph. Otherwise a job
            that timed out counts with the timeout as its time.
        throughput_interval: Its interval.
        goodput_interval: Likewise.
        failed_interval: Likewise.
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
    def entries(self) -> Mapping[str, Any]:
        """For a call graph that was simulated, an ``Estimate`` of each entry's jobs."""
        return self.estimate.entries if self.estimate else {}

    @property
    def servers(self) -> Any:
        """``Estimate.servers``, if the system was simulated; otherwise ``None``."""
        return self.estimate.servers if self.estimate else None

    @property
    def timeline(self) -> Any:
        """``Estimate.timeline``, if a schedule was simulated; otherwise ``None``."""
        return self.estimate.timeline if self.estimate else None

    @property
    def has_intervals(self) -> bool:
        """Whether every figure comes with a measured error."""
        figures = 1 + len(self.quantiles) + len(self.share_over)
        return figures == bool(self.interval) + len(self.quantile_intervals) + len(self.share_over_intervals)

    def _repr_html_(self) -> str:
        quantiles, shares = (self.quantiles, self.quantile_intervals), (self.share_over, self.share_over_intervals)
        title = f"Response time, by {self.predictor}"
        mean, parts = (self.mean, self.interval), self.estimate.parts_html() if self.estimate else ""
        return figures_html(title, self.unit, mean, quantiles, shares, self.warnings, self.notable_outcomes()) + parts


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
        least_reach: A quantile's interval reaches at least this share of its time either way, whatever the margin.
        outcome_bands: By name, from margins to an outcome's lower and upper ends, in place of its own interval.
        failed: As ``timed_out``, for the share of a call graph's jobs that fail.
        throughput: Likewise, for clients whose jobs can fail; otherwise it follows from the mean.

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
    timed_out: tuple[float, tuple[float, float] | None] = field(default=ZERO_SHARE, repr=False)
    hedged: tuple[float, tuple[float, float] | None] = field(default=ZERO_SHARE, repr=False)
    least_reach: float = field(default=0.0, repr=False)
    outcome_bands: Mapping[str, Band] = field(default_factory=dict, repr=False)
    failed: tuple[float, tuple[float, float] | None] = field(default=ZERO_SHARE, repr=False)
    throughput: tuple[float, tuple[float, float] | None] | None = field(default=None, repr=False)

    def quantile_ends(self, margins: Array) -> tuple[Array, Array]:
        times = np.array(list(self.quantiles.values()))
        return self.band(margins) if self.band else (times / (1 + margins), times * (1 + margins))


class TableFigures(NamedTuple):
    """By row, the mean and then each level, with their intervals' ends. NaN stands for what is not known."""

    values: Array
    low: Array
    high: Array
