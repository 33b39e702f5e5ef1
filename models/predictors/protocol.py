"""What every predictor is."""

import dataclasses
import functools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..distributions.families import TwoMoment
from ..queueing.single_queue import solve_server
from ..queueing.variables import Variables
from ..systems.fork_join import ForkJoin
from ..systems.kinds import System, as_parallel, unhandled
from ..systems.outcomes import SHARES, Outcome, outcome_fields
from .domains import within
from .edges import within_edges
from .fits import Fit
from .predictions import ALL_LEVELS, Answer, Levels, Prediction, TableFigures, Times
from .shares import share_name, share_with_interval

# The solver's grid places a quantile to about this relative error.
EXACT_QUANTILE_ERROR = 1e-3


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
        outcome_margins: By name, the margins of outcomes such as ``timed_out``.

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
    gives_mean: ClassVar[bool] = True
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
    outcome_margins: dict[str, float] = field(default_factory=dict, kw_only=True)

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

    def covers_level(self, level: float) -> bool:
        return self.gives_quantiles and within(level, *self.covered_levels())

    def predict(self, system: System, levels: Levels = (), over: Times = ()) -> Prediction:
        found = self._within_edges(system, levels)
        if not (over and self.gives_quantiles):
            return found
        predict = functools.partial(self._predict, system)
        shares = {time: share_with_interval(predict, self.covered_levels(), time) for time in over}
        declined = [time for time, (share, _) in shares.items() if self._declines_share(system, share)]
        return dataclasses.replace(
            found,
            share_over={time: share for time, (share, _) in shares.items()},
            share_over_intervals={time: ends for time, (_, ends) in shares.items() if ends and time not in declined},
            share_predictor=self.name,
            declined=(*found.declined, *map(share_name, declined)),
        )

    def _within_edges(self, system: System, levels: Levels) -> Prediction:
        return within_edges(self._predict(system, levels), self.edge, self.quantile_edges)

    def _declines_share(self, system: System, share: float) -> bool:
        """A share stands or falls with the quantile at its time."""
        if not self.quantile_edges:
            return False
        level = float(np.clip(1 - share, *self.covered_levels()))
        return checks.quantile_label(level) in self._within_edges(system, (level,)).declined

    def _predict(self, system: System, levels: Levels) -> Prediction:
        if keys := unhandled(system, self.handles):
            raise NotCoveredError(f"it does not model {keys}")
        answer = self.answer(system, levels if self.gives_quantiles else ())
        if isinstance(answer, numbers.Real):  # the mean alone, from a user's formula
            answer = Answer(float(answer))
        times = *[answer.mean] * self.gives_mean, *answer.quantiles.values()
        if not all(math.isfinite(value) and value >= 0 for value in times):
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
        elif answer.spread is not None and not answer.warnings:
            half_width = None if self.margin is None else self.margin * answer.spread
            if self.quantile_margins and quantiles:
                ends = answer.quantile_ends(np.interp(list(quantiles), *np.transpose(self.quantile_margins)))
                for (level, time), low, high in zip(quantiles.items(), *ends, strict=True):
                    least = _around(time, answer.least_reach)
                    intervals[level] = min(float(low), least[0]), max(float(high), least[1])
        interval = None if half_width is None else _around(mean, half_width)
        outcomes = self._outcomes(answer)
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
            **outcome_fields(system, Outcome(mean, interval), outcomes, outcomes.pop("throughput", None)),
        )

    def _outcomes(self, answer: Answer) -> dict[str, Outcome]:
        found = {name: Outcome(*getattr(answer, name)) for name in (*SHARES, "throughput") if getattr(answer, name)}
        for name, band in answer.outcome_bands.items():
            if name in self.outcome_margins and not answer.warnings:
                low, high = band(np.array(self.outcome_margins[name]))
                found[name] = Outcome(found[name].value, (min(float(low), found[name].value), float(high)))
        return found

    def state(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}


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
        outcome_margins: By name, the margins of outcomes such as ``timed_out``.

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
        system = as_parallel(system)
        if system.local:
            raise NotCoveredError("it does not model local traffic")
        return single_queue_answer(system, levels) if system.is_single_queue else self.parallel_answer(system, levels)

    @abstractmethod
    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        """As ``Predictor.answer``, for a ``system`` of two or more equal servers, and quantiles at ``levels``."""


def single_queue_answer(system: ForkJoin, levels: Levels) -> Answer:
    queue = solve_server(system.arrival, system.service)
    return Answer(queue.mean, {level: queue.quantile(level) for level in levels}, queue.warnings, queue.error)
