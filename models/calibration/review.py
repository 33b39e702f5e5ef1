"""The one rule for how far an answer can be trusted, which the library, the commands and the audit all apply.

A figure is *sound* if it has a measured error, is neither declined nor rough, lies within the proven bounds, and is in
the scope of no failed gate. Anything else draws a reservation. The first sound answer is the default, unless one
with a smaller error failed a gate. An answer carries its reservations as warnings, and a calibration that can simulate
does so instead.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.checks import quantile_label
from ..predictors.figures import Figure, Interval, figures_in, outcomes_in
from ..predictors.predictions import MEAN, Prediction
from ..predictors.shares import share_name
from .failed_gates import FailedGate

# The bounds are computed only to about these shares.
MEAN_SLACK, QUANTILE_SLACK = 5e-4, 2e-3
# The causes of a reservation, the gravest last.
ROUGH, FAILED_GATE, DECLINED, UNMEASURED, OUT_OF_BOUNDS = range(5)

Bounds = Mapping[str, Interval]  # by a figure's name


def bounds_from(answers: Iterable[Prediction]) -> Bounds:
    """The tightest bounds on each figure, from the answers of the predictors that are bounds."""
    bounds: dict[str, Interval] = {}
    for found in (found for found in answers if not found.warnings):
        for figure in figures_in(found):
            low, high = bounds.get(figure.name, (0.0, math.inf))
            is_lower, is_upper = (found.kind in (kind, "exact") for kind in ("lower_bound", "upper_bound"))
            own_low, own_high = figure.interval or (figure.value, figure.value)
            bounds[figure.name] = max(low, own_low) if is_lower else low, min(high, own_high) if is_upper else high
    return bounds


class Reservation(NamedTuple):
    cause: int
    text: str
    error: float = 0.0  # that a failed gate found


@dataclass(frozen=True)
class Reviewed:
    """``reach`` is that of the roughest of the figures that were asked for."""

    found: Prediction
    reservations: tuple[Reservation, ...]
    reach: float

    @property
    def gravest(self) -> int:
        return max((each.cause for each in self.reservations), default=-1)

    @property
    def error(self) -> float:
        """Its interval's reach; or if that is larger, the error for which its predictor failed a gate."""
        return max([self.reach, *(each.error for each in self.reservations)])

    @property
    def objection(self) -> tuple[int, float]:
        """For ordering. Among answers with a measured error, only its size counts."""
        return max(self.gravest, FAILED_GATE), self.error

    @property
    def warned(self) -> Prediction:
        """The prediction, with its reservations among its warnings."""
        texts = (each.text for each in self.reservations if each.text)
        return dataclasses.replace(self.found, warnings=tuple(dict.fromkeys((*self.found.warnings, *texts))))


class Review:
    """Reviews answers for one system, whose service is of this ``family``. Its bounds are computed only if needed."""

    def __init__(self, family: str, failed_gates: Sequence[FailedGate], bounds: Callable[[], Bounds]) -> None:
        self.family, self.failed_gates, self.bounds = family, failed_gates, functools.cache(bounds)

    def of(self, found: Prediction, with_mean: bool = True) -> Reviewed:
        figures = figures_in(found)[0 if with_mean else 1 :]
        # An outcome that nothing was fitted on has no interval, which says nothing against the mean.
        figures += [each for each in outcomes_in(found) if with_mean and each.interval]
        reservations = tuple(each for figure in figures for each in self._reservations(found, figure))
        return Reviewed(found, reservations, max((figure.reach for figure in figures), default=0.0))

    def best(self, candidates: Iterable[Prediction], with_mean: bool) -> list[Reviewed]:
        """The candidates up to the first that is sound, the least objectionable first."""
        unsound: list[Reviewed] = []
        for found in candidates:
            reviewed = self.of(self._drawn_inside(found), with_mean)
            if not reviewed.reservations:
                # One that failed a tight gate may still be the more accurate.
                failed = [each for each in unsound if each.gravest == FAILED_GATE]
                return sorted([reviewed, *failed], key=lambda each: each.objection)
            # Where the better predictor knows that the system is hard, a lesser one's confidence counts for nothing.
            if reviewed.gravest == DECLINED:
                return [reviewed]
            unsound.append(reviewed)
        return sorted(unsound, key=lambda each: each.objection)

    def _reservations(self, found: Prediction, figure: Figure) -> Iterator[Reservation]:
        whose, unit = (
            f"{found.predictor}'s {figure.name}",
            f" {found.unit}" if found.unit and figure.is_time else "",
        )
        if figure.name in found.declined:
            yield Reservation(
                DECLINED, f"{whose} has no interval here, since it may be off by more than its stated error."
            )
        elif figure.interval is None:
            # Such an answer shows no interval, and whoever made it the default says why.
            yield Reservation(UNMEASURED, "")
        elif figure.is_rough:
            ends = "{:.4g} to {:.4g}".format(*figure.interval)
            yield Reservation(ROUGH, f"{whose} is rough here: its 95% interval runs from {ends}{unit}.")
        if found.kind != "approximation":
            return
        for gate in self.failed_gates:
            if gate.scope.holds(found.predictor, self.family, figure):
                text = f"Do not rely on {gate.scope.words}, which failed the gate {gate.gate} of its audit."
                yield Reservation(FAILED_GATE, text, gate.error)
        if (bound := self._broken_bound(figure)) is not None:
            side = "above the proven upper" if figure.value > bound else "below the proven lower"
            yield Reservation(OUT_OF_BOUNDS, f"{whose}, {figure.value:.4g}{unit}, lies {side} bound of {bound:.4g}.")

    def _broken_bound(self, figure: Figure) -> float | None:
        low, high = self.bounds().get(figure.name, (0.0, math.inf))
        nearest = min(max(figure.value, low), high)
        slack = MEAN_SLACK if figure.level is None else QUANTILE_SLACK
        return nearest if abs(figure.value - nearest) > slack * figure.size else None

    def _drawn_inside(self, found: Prediction) -> Prediction:
        """Where the truth is next to a bound, a good fit often falls just past it. The bound is then nearer."""
        if found.kind != "approximation":
            return found
        moved = {}
        for figure in figures_in(found):
            if (ends := figure.interval) and (bound := self._broken_bound(figure)) and ends[0] <= bound <= ends[1]:
                moved[figure.name] = bound
        if not moved:
            return found
        return dataclasses.replace(
            found,
            mean=moved.get(MEAN, found.mean),
            quantiles={level: moved.get(quantile_label(level), time) for level, time in found.quantiles.items()},
            share_over={time: moved.get(share_name(time), share) for time, share in found.share_over.items()},
        )
