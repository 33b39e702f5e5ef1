"""Who answers for each figure at the held-out points, by ``predict``'s own rule, and how far to trust them."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...models.calibration.failed_gates import FailedGate
from ...models.calibration.review import DECLINED, FAILED_GATE, UNMEASURED, Bounds, Review, bounds_from
from ...models.calibration.selection import BOUNDS, preference
from ...models.common.checks import figure_label, quantile_label
from ...models.predictors.predictions import MEAN, Prediction
from ...models.predictors.protocol import Predictor
from ...models.systems.outcomes import OUTCOMES, Outcome
from ..design.points import FEWEST_RUNS
from ..fit.evaluation import columns_of
from .accuracy import Scored
from .domains import domain_of
from .gates import failed_among
from .records import NETWORK, PARALLEL, Gate, Recommendation, Spread

TRUST, TOO_FEW, UNGATED = "trust", "too few runs to tell", "no gate"
ROUGH, FAILED, NO_INTERVAL, NO_ERROR = "rough", "failed a gate", "declined", "no measured error"

Line = Mapping[str, Any]
Choice = tuple[str | None, str | None]  # a predictor, and the word for it if its answer is not sound


def recommendations(scored: Scored, predictors: Mapping[str, Predictor], gates: Sequence[Gate]) -> list[Recommendation]:
    """By group and figure; the commonest answer first."""
    failed = failed_among(gates)
    by_row: dict[int, list[Line]] = defaultdict(list)
    for line in scored.lines.to_dict("records"):
        by_row[line["row"]].append(line)
    for lines in by_row.values():
        lines.sort(key=lambda line: preference(predictors[line["predictor"]], line["kind"] == "exact"))
    found = []
    for group in PARALLEL, NETWORK:
        tested = scored.rows[scored.rows["group"] == group]
        for level in (None, *scored.levels) if len(tested) else ():
            chosen: dict[Choice, list[int]] = defaultdict(list)
            for row, family in tested["family"].items():
                chosen[_choice(by_row[row], level, family, failed)].append(row)
            for choice, rows in sorted(chosen.items(), key=lambda item: -len(item[1])):
                name, figure = choice[0], MEAN if level is None else quantile_label(level)
                word, runs, errors = _evidence(scored, group, figure, choice, gates)
                domain = domain_of(predictors[name], tested.loc[rows], tested) if name else ""
                found.append(Recommendation(group, figure, name, len(rows) / len(tested), word, runs, errors, domain))
    return found


def _choice(lines: Sequence[Line], level: float | None, family: str, failed: Sequence[FailedGate]) -> Choice:
    def answers(own: Iterator[Line]) -> Iterator[Prediction]:
        return filter(None, map(functools.partial(_prediction, level), own))

    def bounds() -> Bounds:
        return bounds_from(answers(line for line in lines if line["predictor"] in BOUNDS))

    # An answer with no interval is never sound, and is not recommended; but one that is declined ends the search.
    high = columns_of(figure_label(level))[2]
    candidates = answers(line for line in lines if line["high"] >= 0 or line[high] >= 0 or line["declined"])
    best = next(iter(Review(family, failed, bounds).best(candidates, with_mean=level is None)), None)
    if best is None or best.gravest >= UNMEASURED:
        return None, NO_ERROR
    words = {FAILED_GATE: FAILED, DECLINED: NO_INTERVAL}
    return best.found.predictor, words.get(best.gravest, ROUGH) if best.reservations else None


def _prediction(level: float | None, line: Line) -> Prediction | None:
    """The answer that a line records, if it has the figure."""

    def recorded(figure: str) -> Outcome:
        value, low, high = (line.get(column, np.nan) for column in columns_of(figure))
        return Outcome(value, (low, high) if high >= 0 else None)

    quantiles, intervals = {}, {}
    if level is not None:
        time, ends = recorded(quantile_label(level))
        if np.isnan(time):
            return None
        quantiles, intervals = {level: time}, {level: ends} if ends else {}
    outcomes: dict[str, Any] = {}
    for name in (name for name in OUTCOMES if line.get(name, np.nan) >= 0):
        outcomes[name], outcomes[f"{name}_interval"] = recorded(name)
    return Prediction(
        *recorded(MEAN),
        quantiles,
        line["predictor"],
        line["kind"],
        quantile_intervals=intervals,
        declined=line["declined"],
        **outcomes,
    )


def _evidence(
    scored: Scored, group: str, figure: str, choice: Choice, gates: Sequence[Gate]
) -> tuple[str, int, Spread | None]:
    """The word for a choice, with the runs and the errors behind it."""
    name, word = choice
    errors = scored.figures(name, group).get(figure) if name and word != NO_INTERVAL else None
    if errors is None or not len(errors := errors if word else errors.not_rough):
        return word or TOO_FEW, 0, None
    own = f"p95_error.{name}" if figure == MEAN else f"p95_quantile_error.{name}.{figure}"
    gate = next((gate for gate in gates if gate.gate == own), None)
    runs = errors.runs if word or gate is None else min(errors.runs, gate.runs)
    word = word or (TOO_FEW if runs < FEWEST_RUNS else TRUST if gate and gate.passed else UNGATED)
    return word, runs, Spread.of(errors.error) if runs >= FEWEST_RUNS else None
