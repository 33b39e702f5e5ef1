"""Sensitivity analysis: how far an answer hangs on what a summary leaves out, or on a shape that was assumed."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol

from ..common.checks import quantile_label
from ..common.errors import InputError, NotCoveredError, OverloadError
from ..common.units import rate_text
from ..distributions.families import Distribution, Gamma, LogNormal, TwoMoment
from ..distributions.shapes import same_shape
from ..distributions.summaries import Summary
from ..systems.kinds import System
from ..systems.transforms import laws_of, with_laws

# A sensitivity is worth telling if it moves a figure by this share.
NOTABLE = 0.05
Figures = Mapping[str, float]
Measure = Callable[[System], Figures]
SHARE, RATE = "share over", "highest rate"
# The other laws' figures need be no more precise than this.
TOLERANCE = 0.02


class HasFigures(Protocol):
    @property
    def mean(self) -> float: ...
    @property
    def quantiles(self) -> Mapping[float, float]: ...
    @property
    def share_over(self) -> Mapping[float, float]: ...


def figures_of(found: HasFigures) -> Figures:
    quantiles = {quantile_label(level): time for level, time in found.quantiles.items()}
    return {"mean": found.mean} | quantiles | {f"{SHARE} {time:g}": share for time, share in found.share_over.items()}


def figure_text(unit: str | None) -> Callable[[str, float], str]:
    """Spells a time, a share or a rate, by its name."""

    def text(name: str, value: float) -> str:
        if name == RATE:
            return rate_text(value, unit) if value else "none"
        return f"{100 * value:.3g}%" if name.startswith(SHARE) else f"{float(f'{value:.4g}'):g} {unit or ''}".strip()

    return text


def _measured(system: System, other: Mapping[Distribution, Distribution], measure: Measure) -> Figures | None:
    try:
        return measure(with_laws(system, other, keeps_load=False))
    except OverloadError:
        return None


def summary_warnings(system: System, measure: Measure, own: Figures) -> Iterator[str]:
    """A warning for each thing that a summary does not show, if it moves any of the system's ``own`` figures."""
    text = figure_text(system.unit)
    summaries = [law for law in laws_of(system) if isinstance(law, Summary)]
    try:
        options: dict[Distribution, dict[str, tuple[Distribution, Distribution]]]
        options = {law: law.alternatives() for law in summaries}
    except InputError:
        yield "The summary's tail is so heavy that the answer hangs on what lies past its last figure."
        return
    for cause in dict.fromkeys(cause for each in options.values() for cause in each):
        others = [{law: each[cause][side] for law, each in options.items() if cause in each} for side in (0, 1)]
        try:
            ends = [_measured(system, other, measure) for other in others]
        except NotCoveredError:
            yield f"The answer may hang on {cause}, which the summary does not show; simulate to see how far."
            continue
        if spans := notable_spans(own, ends, text):
            yield f"The answer hangs on {cause}, which the summary does not show: {spans}."


def notable_spans(own: Figures, others: Sequence[Figures | None], text: Callable[[str, float], str]) -> str:
    """The range of each figure that the ``others`` move notably. ``None`` stands for an overload."""
    spans = []
    for name, value in own.items():
        low, *_, high = sorted([value, *(other[name] if other else math.inf for other in others)])
        if name.startswith(SHARE):
            high = min(high, 1.0)
        if max(high - value, value - low) > NOTABLE * value:
            spans.append(f"{name} from {text(name, low)} to {'overload' if high == math.inf else text(name, high)}")
    return "; ".join(spans)


def other_shapes(system: System, measure: Measure) -> dict[str, Figures]:
    """The figures for other common laws of the same mean and SCV, where a service law is only the two-moment one."""
    assumed = [law for law in laws_of(system, with_arrivals=False) if isinstance(law, TwoMoment) and law.scv]
    found = {}
    for family in (LogNormal, Gamma):
        other: dict[Distribution, Distribution] = {law: family(law.mean, law.scv) for law in assumed}
        if all(same_shape(law, changed) for law, changed in other.items()):
            continue
        try:
            figures = _measured(system, other, measure)
        except NotCoveredError:
            continue
        if figures:
            found[family.family] = figures
    return found
