"""Every predictor's answer for one system, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from ..common.checks import quantile_label
from ..predictors.predictions import Levels, Prediction
from ..systems.outcomes import OUTCOMES, Outcome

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
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)  # those that are notable

    @classmethod
    def of(cls, found: Prediction, origin: str) -> Self:
        note = " ".join(found.warnings)
        return cls(
            found.predictor,
            found.kind,
            origin,
            True,
            found.mean,
            found.interval,
            dict(found.quantiles),
            note,
            found.notable_outcomes(),
        )


def outcome_names(compared: Sequence[Compared]) -> list[str]:
    return [name for name in OUTCOMES if any(name in each.outcomes for each in compared)]


def outcome_columns(outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """As a table names them and their intervals' ends."""
    columns: dict[str, float] = {}
    for name, (value, interval) in outcomes.items():
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), (value, *(interval or ())), strict=False))
    return columns


def as_frame(compared: Sequence[Compared], levels: Levels) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in compared:
        low, high = each.interval or (None, None)
        quantiles = [each.quantiles.get(level) for level in levels]
        rows.append([each.predictor, each.kind, each.origin, each.applies, each.mean, low, high, *quantiles, each.note])
    figures = ["mean", "low", "high", *map(quantile_label, levels)]
    frame = pd.DataFrame(rows, columns=["predictor", "kind", "origin", "applies", *figures, "note"])
    for name in outcome_names(compared):
        for column in name, f"{name}_low", f"{name}_high":
            frame.insert(
                len(frame.columns) - 1, column, [outcome_columns(each.outcomes).get(column) for each in compared]
            )
            figures.append(column)
    return frame.astype(dict.fromkeys(figures, "Float64"))
