"""Every predictor's answer for one system, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from ..common.checks import quantile_label
from ..common.errors import NotCoveredError
from ..predictors import prediction_by
from ..predictors.predictions import Levels, Prediction
from ..systems.kinds import System
from ..systems.outcomes import OUTCOMES, Outcome
from .selection import Selection

if TYPE_CHECKING:
    import pandas as pd

NO_REPLAY = "does not take arrivals in their recorded order"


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


def compared(selection: Selection, system: System, levels: Levels, is_replayed: bool) -> list[Compared]:
    rows, review = [], selection.review(system, levels, ())
    for predictor in selection.predictors:
        try:
            if is_replayed:
                raise NotCoveredError(f"it {NO_REPLAY}")
            found = review.of(prediction_by(predictor, system, levels)).warned
            warnings = (*selection.ideal_warnings(predictor), *found.warnings)
            rows.append(Compared.of(replace(found, warnings=warnings), predictor.origin))
        except NotCoveredError as reason:
            rows.append(Compared(predictor.name, predictor.kind, predictor.origin, note=str(reason)))
    return rows


def outcome_names(answers: Sequence[Compared]) -> list[str]:
    return [name for name in OUTCOMES if any(name in each.outcomes for each in answers)]


def outcome_columns(outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """As a table names them and their intervals' ends."""
    columns: dict[str, float] = {}
    for name, (value, interval) in outcomes.items():
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), (value, *(interval or ())), strict=False))
    return columns


def as_frame(answers: Sequence[Compared], levels: Levels) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in answers:
        low, high = each.interval or (None, None)
        quantiles = [each.quantiles.get(level) for level in levels]
        rows.append([each.predictor, each.kind, each.origin, each.applies, each.mean, low, high, *quantiles, each.note])
    figures = ["mean", "low", "high", *map(quantile_label, levels)]
    frame = pd.DataFrame(rows, columns=["predictor", "kind", "origin", "applies", *figures, "note"])
    for name in outcome_names(answers):
        for column in name, f"{name}_low", f"{name}_high":
            frame.insert(
                len(frame.columns) - 1, column, [outcome_columns(each.outcomes).get(column) for each in answers]
            )
            figures.append(column)
    return frame.astype(dict.fromkeys(figures, "Float64"))
