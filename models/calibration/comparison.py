"""Every predictor's answer for one system, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from ..common.checks import quantile_label
from ..predictors.protocol import Levels, Prediction

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Compared:
    """``note`` has the answer's warnings, or the reason why the predictor does not apply."""

    predictor: str
    kind: str
    origin: str
    applies: bool = False
    mean: float | None = None
    interval: tuple[float, float] | None = None
    quantiles: Mapping[float, float] = field(default_factory=dict)
    note: str = ""

    @classmethod
    def of(cls, found: Prediction, origin: str) -> Self:
        note = " ".join(found.warnings)
        return cls(found.predictor, found.kind, origin, True, found.mean, found.interval, dict(found.quantiles), note)


def as_frame(compared: Sequence[Compared], levels: Levels) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in compared:
        low, high = each.interval or (None, None)
        quantiles = [each.quantiles.get(level) for level in levels]
        rows.append([each.predictor, each.kind, each.origin, each.applies, each.mean, low, high, *quantiles, each.note])
    figures = ["mean", "low", "high", *map(quantile_label, levels)]
    frame = pd.DataFrame(rows, columns=["predictor", "kind", "origin", "applies", *figures, "note"])
    return frame.astype(dict.fromkeys(figures, "Float64"))
