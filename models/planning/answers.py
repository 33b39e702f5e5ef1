"""What every plan returns, and how it is made from a search."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..calibration import measured
from ..common.checks import figure_label
from ..common.units import SECONDS, figure_text, rate_text
from ..predictors.predictions import Prediction
from ..systems.clients import Clients
from ..systems.kinds import System
from .search import Search

# A figure this many times its target misses it, whatever resampling would say.
FAR_FROM_TARGET = 2
# One within this share of it is what set the answer.
NEAR_TARGET = 0.9


@dataclass(frozen=True)
class Plan:
    """A capacity answer, as ``max_rate`` and the other plans return it. ``rate`` is its system's arrival rate.

    Attributes:
        feasible: Whether the target can be met. If not, the plan is the best that can be achieved. ``None`` if even
            that misses the target by less than its own noise, so that nobody can tell.
        system: The system at the answer.
        value: The mean or the quantile there.
        interval: That figure's 95% interval, with all that is open; ``model_interval`` is the calculation's own.
        target: The response time to stay within.
        quantile: The target's level, or ``None`` for the mean.
        prediction: The whole ``Prediction`` at the answer.
        warnings: Why not to trust it, if there is a reason.
        answer: The number that was asked for, if the plan is feasible; from ``optimise``, a mapping by name.
        answer_interval: Its 95% interval. For a derived system whose log cannot tell the capacity, a rate's runs from
            the highest logged rate that met the target to no upper end, and a count has none past the logged rates.
        fewest: For a split with a target, the plan with the fewest servers that meets it.
        unhedged: For the best hedge, the plan with none.
        cost: With prices, the answer's. ``front`` is then a DataFrame of the fastest choice found at each cost.
        tried: The rows behind ``front``, with those of the other choices; not part of the public interface.

    Example:
        >>> from forkcal.models import ForkJoin, max_rate
        >>> plan = max_rate(ForkJoin.from_moments(k=2, rho=0.5), target=1)
        >>> plan.feasible, plan.answer, round(plan.value, 2)
        (False, None, 1.5)
    """

    feasible: bool | None
    system: System
    value: float
    interval: tuple[float, float] | None
    target: float | None
    quantile: float | None
    prediction: Prediction
    warnings: tuple[str, ...]
    answer: Any = None
    answer_interval: tuple[float, float] | None = None
    fewest: "Plan | None" = None
    unhedged: "Plan | None" = None
    cost: float | None = None
    tried: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)

    @property
    def rate(self) -> float:
        """Jobs for each unit of time."""
        return self.prediction.throughput or 1 / self.system.arrival.mean

    @property
    def rate_per_second(self) -> float | None:
        return self.rate / SECONDS[self.system.unit] if self.system.unit else None

    @property
    def model_interval(self) -> tuple[float, float] | None:
        return self.prediction.figure(self.quantile).interval

    @property
    def front(self) -> Any:
        import pandas as pd

        if not self.tried:
            return None
        rows = pd.DataFrame(list(self.tried))
        figure = rows.columns[-2]
        rows = rows.sort_values(["cost", figure], ignore_index=True)
        return rows[rows[figure] < rows[figure].cummin().shift(fill_value=math.inf)].reset_index(drop=True)

    def noted(self, note: str) -> "Plan":
        return dataclasses.replace(self, warnings=(*self.warnings, note))

    def __str__(self) -> str:
        rate, figure = rate_text(self.rate, self.system.unit), figure_text(self.value, self.interval, self.system.unit)
        answer = rate if self.answer == self.rate else self.answer
        answer = "The target is not met" if answer is None else answer
        return "\n".join([f"{answer}: {figure_label(self.quantile)} {figure}, at {rate}", *self.warnings])

    @property
    def load(self) -> float:
        """The system's ``rho``; for clients, what their throughput makes it."""
        is_closed = isinstance(self.system.arrival, Clients)
        return self.system.rho + is_closed * (1 - self.system.rho) * self.rate / self.system.rate_at(1)


def plan_at(search: Search, system: System, answer: Any = None, interval: tuple[float, float] | None = None) -> Plan:
    search.sharpen(system)
    found, target, judged = search.predict(system), search.target.most, search.value(system)
    value, ends = search.target.figure(found)
    feasible: bool | None = judged <= search.limit
    share = f"{found.failed:.3%} of the jobs"
    room = f"the {search.name} leaves room for {100 * search.target.most_missed:.3g}%"
    verb = "fail" if found.is_of_successes else "time out"
    if target and found.failed and value <= target < judged < math.inf:
        search.notes.append(f"{share} {verb}, and none of those counts as meeting the target; {room}.")
    elif target and found.failed and found.is_of_successes and value < NEAR_TARGET * target < judged <= target:
        search.notes.append(f"Failures set this answer as much as times do: {share} fail, and {room}.")
    if not feasible and (floor := noise_floor(search, system)):
        feasible = None
        search.notes.append(floor)
    if ends and 0 < judged < math.inf and (whole := search.ends(system)) != search.interval(system):
        ends = min(ends[0], whole[0] * value / judged), max(ends[1], whole[1] * value / judged)
    warnings = tuple(dict.fromkeys((*found.warnings, *search.notes)))
    answered = (answer, interval if search.interval(system) else None) if feasible else (None, None)
    return Plan(feasible, system, value, ends, target, search.level, found, warnings, *answered)


def noise_floor(search: Search, best: System) -> str | None:
    """A warning if the target lies within the interval of the ``best`` figure that any answer could give."""
    if search.value(best) > FAR_FROM_TARGET * search.limit:
        return None
    ends = search.ends(best)
    if not ends[0] <= search.limit <= ends[1]:
        return None
    return (
        f"The target lies within the noise of the floor: at best, the {search.name} is between {ends[0]:.4g} and "
        f"{ends[1]:.4g}{f' {best.unit}' if best.unit else ''}. So it cannot be told whether the target can be met."
    )


def with_evidence(plan: Plan, is_of_rate: bool = False) -> Plan:
    """The plan for a derived system: led by what its log showed, and no surer than that."""
    if not (evidence := plan.system.evidence):
        return plan
    rate, interval = plan.answer if is_of_rate and plan.answer else plan.rate, plan.answer_interval
    if is_of_rate and plan.target and plan.answer:
        interval = measured.rate_interval(plan.system, rate, interval, plan.target, plan.quantile)
    elif not evidence.tells_capacity and (evidence.holds is False or evidence.is_past(rate)):
        interval = None
    lead = evidence.warnings(rate, plan.system.unit, True, not isinstance(plan.system.arrival, Clients))
    lead += evidence.of_figures([plan.quantile])
    fewest = plan.fewest and with_evidence(plan.fewest)
    return dataclasses.replace(plan, warnings=(*lead, *plan.warnings), answer_interval=interval, fewest=fewest)
