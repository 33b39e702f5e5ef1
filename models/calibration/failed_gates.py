"""The gates that a calibration's predictors failed, and the answers that each one speaks against."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import msgspec

from ..common.checks import joined, quantile_label
from ..distributions.families import Distribution, Shifted
from ..predictors.figures import Figure
from ..predictors.predictions import MEAN
from ..systems.outcomes import OUTCOMES

# A gate on one family speaks for the families that hold the same laws under another name.
_ALIKE = (
    {"two_moment", "exponential", "erlang", "deterministic"},
    {"empirical", "pooled", "counted"},
    {"few_point", "mixture"},
    {"few_point", "counted"},
)


@dataclass(frozen=True)
class Scope:
    """Some of a predictor's answers. A quantile is among them if its level lies inside one of ``levels``."""

    predictor: str
    family: str | None
    mean: bool
    levels: list[tuple[float, float]]
    words: str
    outcomes: tuple[str, ...] = ()

    @classmethod
    def of(cls, predictor: str, figures: Sequence[str] | None, family: str | None, tested: Sequence[float]) -> Self:
        """``None`` stands for every figure or family. A level speaks for all up to the ``tested`` ones beside it."""
        service = f" for {family} service" if family else ""
        if figures is None:
            return cls(predictor, family, True, [(0.0, 1.0)], f"{predictor}{service}")
        edges = [0.0, *sorted(tested), 1.0]
        levels = [
            (below, above)
            for below, level, above in zip(edges, edges[1:], edges[2:], strict=False)
            if quantile_label(level) in figures
        ]
        outcomes = tuple(name for name in figures if name in OUTCOMES)
        return cls(predictor, family, MEAN in figures, levels, f"{predictor}'s {joined(figures)}{service}", outcomes)

    def holds(self, predictor: str, family: str, figure: Figure) -> bool:
        if predictor != self.predictor:
            return False
        if self.family not in (None, family) and not any({self.family, family} <= names for names in _ALIKE):
            return False
        if figure.level is None:
            return self.mean if figure.name == MEAN else figure.name in self.outcomes
        return any(low < figure.level < high for low, high in self.levels)


@dataclass(frozen=True)
class FailedGate:
    gate: str
    text: str
    scope: Scope
    value: float | None = None

    @property
    def error(self) -> float:
        """The error that it found, if that is on the footing of a 95% interval's reach."""
        return (self.value or 0.0) if self.gate.startswith("p95_") else 0.0


def family_of(law: Distribution) -> str:
    return family_of(law.law) if isinstance(law, Shifted) else law.family


def failed_gates(gates: Sequence[Mapping[str, Any]], tested: Sequence[float]) -> list[FailedGate]:
    """Those of the ``gates`` in ``metrics.json`` that failed, and that are about a predictor."""
    scoped = ({"scope": _first_scope(gate, tested)} | dict(gate) for gate in gates if gate.get("passed") is False)
    return msgspec.convert([gate for gate in scoped if gate["scope"]], list[FailedGate])


def _first_scope(gate: Mapping[str, Any], tested: Sequence[float]) -> dict[str, Any] | None:
    """Version 0.1.0 stored no scope, but a gate's name and text tell it."""
    _, _, predictor = str(gate.get("gate")).partition(".")
    if not predictor:
        return None
    found = re.search(r"'s (mean|p[\d.]+)(?: for (\w+) service)? (?:is|cannot) ", str(gate.get("text")))
    figures, family = ([found[1]], found[2]) if found else (None, None)
    return vars(Scope.of(predictor.partition(".")[0], figures, family, tested))
