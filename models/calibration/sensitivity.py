"""An answer's figures by name, and what they would be for the other usual shapes of a service time."""

from collections.abc import Callable, Mapping
from typing import Protocol

from ..common.checks import quantile_label
from ..common.errors import NotCoveredError, OverloadError
from ..distributions.families import Distribution, Gamma, LogNormal, TwoMoment
from ..distributions.shapes import same_shape
from ..predictors.shares import share_name
from ..systems.kinds import System
from ..systems.transforms import laws_of, with_laws

Figures = Mapping[str, float]
Measure = Callable[[System], Figures]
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
    return {"mean": found.mean} | quantiles | {share_name(time): share for time, share in found.share_over.items()}


def usual_shapes(system: System) -> dict[str, System]:
    """The system with other common laws of the same mean and SCV, where a service law is only the two-moment one."""
    assumed = [law for law in laws_of(system, with_arrivals=False) if isinstance(law, TwoMoment) and law.scv]
    found = {}
    for family in (LogNormal, Gamma):
        other: dict[Distribution, Distribution] = {law: family(law.mean, law.scv) for law in assumed}
        if not all(same_shape(law, changed) for law, changed in other.items()):
            found[family.family] = with_laws(system, other, keeps_load=False)
    return found


def other_shapes(system: System, measure: Measure) -> dict[str, Figures]:
    found = {}
    for family, other in usual_shapes(system).items():
        try:
            found[family] = measure(other)
        except (NotCoveredError, OverloadError):
            continue
    return found
