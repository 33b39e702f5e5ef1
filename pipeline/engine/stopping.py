"""The stopping rule: what a run is asked for, and how near it has come."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

from scipy import special

from ...models.calibration.fallback import CLEAR
from ...models.common import checks
from ...models.common.checks import quantile_label
from ...models.common.errors import InputError
from ...models.predictors.shares import NEGLIGIBLE_SHARE, share_scale
from .layout import Layout
from .replications import LANES, Run
from .tails.curve import Figure, TailCurve

# Student's 97.5% point, less the degrees of freedom that the controls take.
T_VALUE = float(special.stdtrit(LANES - 10, 0.975))
# Any run may go this far in search of its tail, which takes under a second.
TAIL_TASKS = 3e8
# A precision is relative, but a quantile below this many means may well be zero.
NEGLIGIBLE = 1e-5
# With no precision asked of it, a quantile draws a warning if it is rougher than this.
ROUGH = 0.1
# However far a figure is from a target, a rougher run's interval could not be trusted to say so.
ROUGHEST_DECIDING = 0.15
# Rare tasks that could move the mean by less than this share of it are no heavy tail.
LEAST_UNSEEN = 1e-3
# A run grows by at most this factor between looks, because an early standard error is itself rough.
MOST_GROWTH = 8
# The next look aims this far past the forecast, so as to be the last; or, from far off, at this share of it.
OVERSHOOT, FROM_FAR = 1.15, 0.5


@dataclass(frozen=True)
class Goal:
    precision: float | None
    quantile_precision: float | None
    levels: tuple[float, ...]
    over: tuple[float, ...]
    is_firm: bool = True  # whether to warn of a budget that ends short of the precisions
    target: tuple[float | None, float] | None = None  # a level, or None for the mean; and a limit to tell it from

    @classmethod
    def checked(
        cls, precision: float | None, quantile_precision: float | None, levels: Iterable[float], over: Iterable[float]
    ) -> Self:
        goal = cls(
            checks.precision("precision", precision),
            checks.precision("quantile_precision", quantile_precision),
            checks.quantile_levels(levels),
            checks.times("over", over),
        )
        if goal.quantile_precision and not goal.has_tails:
            raise InputError("quantile_precision needs a quantile, or a time in over, to apply to.")
        return goal

    def eased(self, mean: float, quantiles: Mapping[float, float]) -> Self:
        """With no more precision than it takes to tell these figures from the target."""
        if not self.target:
            return self
        level, limit = self.target
        figure = mean if level is None else quantiles[level]
        enough = min(abs(figure - limit) / (CLEAR * figure), ROUGHEST_DECIDING) if figure > 0 else 0.0
        of_mean, of_tails = (asked and max(asked, enough) for asked in (self.precision, self.quantile_precision))
        return replace(self, precision=of_mean, quantile_precision=of_tails)

    @property
    def has_tails(self) -> bool:
        return bool(self.levels or self.over)

    @property
    def has_precision(self) -> bool:
        return bool(self.precision or self.quantile_precision)


@dataclass(frozen=True)
class Interim:
    """The estimates so far for the first ``k`` stations."""

    goal: Goal
    k: int
    mean: float
    noise: float
    unseen: float  # the mean's error from tasks too rare to have turned up
    quantiles: Mapping[float, Figure]
    shares: Mapping[float, Figure]
    curve: TailCurve | None = None

    @classmethod
    def of(cls, run: Run, checkpoint: int, goal: Goal) -> Self:
        k = run.layout.checkpoints[checkpoint]
        if not run.timed_share:
            unknown = Figure(math.nan, math.nan, math.nan)
            quantiles, shares = dict.fromkeys(goal.levels, unknown), dict.fromkeys(goal.over, unknown)
            return cls(goal, k, math.nan, math.nan, 0.0, quantiles, shares)
        mean, noise, uncorrected = run.mean(checkpoint)
        quantiles, shares, curve = {}, {}, None
        if goal.has_tails:
            curve = run.tail(checkpoint)
            quantiles = {level: curve.quantile(level) for level in goal.levels}
            shares = {time: curve.share_over(time) for time in goal.over}
        goal = goal.eased(mean, {level: figure.value for level, figure in quantiles.items()})
        return cls(goal, k, mean, noise, uncorrected * run.unseen_tail(checkpoint, run.jobs), quantiles, shares, curve)

    @property
    def stderr(self) -> float:
        return math.hypot(self.noise, self.unseen)

    @property
    def half_width(self) -> float:
        return T_VALUE * self.stderr

    @property
    def is_precise(self) -> bool:
        asked = self.goal.quantile_precision or math.inf
        return self._mean_is_precise and all(each.half_width <= asked * size for _, each, size in self._tail_figures())

    @property
    def _mean_is_precise(self) -> bool:
        return self.goal.precision is None or self.half_width <= self.goal.precision * self.mean

    def mean_shortfall(self, run: Run, furthest: int) -> float:
        """The mean's variance over what is allowed, if the run could go on to ``furthest`` jobs."""
        if self.goal.precision is None or not self.mean:
            return 0.0
        allowed = self.goal.precision * self.mean / T_VALUE
        # A tail that a longer run would still not see is reported, not chased.
        now, then = (run.layout.unseen_tail(jobs * LANES) for jobs in (run.jobs, furthest))
        is_hopeless = run.tasks * run.layout.task_cost > TAIL_TASKS and self.unseen * then > allowed * now
        return ((self.noise if is_hopeless else self.stderr) / allowed) ** 2

    @property
    def tail_shortfall(self) -> float:
        """The same for the roughest quantile, of what a longer run could remove."""
        if not (asked := self.goal.quantile_precision):
            return 0.0
        shortfalls = []
        for _, figure, size in self._tail_figures():
            allowed = asked * size - figure.blur if figure.blur < 0.9 * asked * size else asked * size
            shortfalls.append(((figure.half_width - figure.blur) / allowed) ** 2)
        return max(shortfalls, default=0.0)

    def _tail_figures(self) -> Iterator[tuple[str, Figure, float]]:
        """What ``quantile_precision`` applies to, by name, with the size that the precision is a share of."""
        for level, figure in self.quantiles.items():
            yield quantile_label(level), figure, max(figure.value, NEGLIGIBLE * self.mean) or math.inf
        for time, figure in self.shares.items():
            if figure.value > NEGLIGIBLE_SHARE:
                yield f"the share over {time:g}", figure, share_scale(figure.value)

    def mean_warnings(self, layout: Layout) -> Iterator[str]:
        precision, is_precise = self.goal.precision, self._mean_is_precise
        if not self.mean:
            return
        if (
            self.unseen > max((2 if is_precise else 1) * self.noise, LEAST_UNSEEN * self.mean)
            or layout.has_infinite_variance
        ):
            yield (
                "The service time has a heavy tail, so the mean's interval is not to be trusted: tasks too rare to "
                f"turn up in this run could move the mean by about {self.unseen / self.mean:.2%}."
            )
        is_short = precision and (self.unseen <= self.noise or T_VALUE * self.noise > precision * self.mean)
        if precision and is_short and not is_precise and self.goal.is_firm:
            yield _short_of("", self.half_width / self.mean, precision)

    def tail_warnings(self, layout: Layout) -> Iterator[str]:
        asked = self.goal.quantile_precision
        if self.goal.has_tails and layout.system.extras and not layout.is_solved and layout.has_long_tasks:
            yield (
                "The service time has a heavy tail, and no solver gives this system's queues, so its quantiles and "
                "shares are plain counts: far ones are noisy, and more often too low than too high."
            )
        for name, figure, size in self._tail_figures():
            reached = figure.half_width / size
            if reached <= (asked or ROUGH) or (math.isfinite(reached) and not self.goal.is_firm):
                continue
            if figure.blur > figure.half_width / 2:
                yield f"Several distinct times lie too close together to place {name} better than to {reached:.2%}."
            elif asked and math.isfinite(reached):
                yield _short_of(f" for {name}", reached, asked)
            else:
                remedy = "raise max_tasks (--max-tasks)" if asked else "ask for a quantile_precision, or for more tasks"
                yield f"Too few jobs were simulated to place {name}; {remedy}."


def _short_of(subject: str, reached: float, asked: float) -> str:
    return (
        f"The budget ended at a precision of {reached:.2%}{subject}, short of the {asked:.2%} asked for; "
        "raise max_tasks (--max-tasks)."
    )
