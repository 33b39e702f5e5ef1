"""One interval for a figure, from all that is known to be open.

Each part is a range of its own. They are taken as independent, and are added in squares on a log scale, side by side.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..common.checks import figure_label
from ..common.errors import InputError, NotCoveredError, OverloadError
from ..distributions.summaries import Summary
from ..predictors.predictions import CALCULATION, Interval, Parts
from ..predictors.shares import share_name
from ..systems.kinds import System
from ..systems.transforms import laws_of, with_laws
from .alternatives import alternatives
from .sensitivity import Figures, Measure, figures_of

SAMPLE, FIT, FORECAST, SUMMARY = "sample", "fit", "forecast", "summary"
CAUSES = {
    SAMPLE: "the size of the sample",
    FIT: "the numbers that the measurements leave open",
    FORECAST: "the forecast's miss",
    SUMMARY: "what the summary does not show",
}
TOO_HEAVY = "The summary's tail is so heavy that the answer hangs on what lies past its last figure."
UNTRIED = "The answer may hang on {}, which could not be tried; with_simulation() does."
# A ratio with a larger log than this stands for an overload.
LARGEST_LOG = 100
Result = TypeVar("Result", bound=Any)


def combined(centre: float, intervals: Iterable[Interval]) -> Interval:
    lows, highs = zip((centre, centre), *intervals, strict=True)
    if not 0 < centre < math.inf:
        return min(lows), max(highs)
    below = math.hypot(*(max(math.log(centre / low), 0) if low > 0 else math.inf for low in lows))
    above = math.hypot(*(math.log(max(high / centre, 1)) for high in highs))
    return centre * math.exp(-below), centre * math.exp(above) if above < LARGEST_LOG else math.inf


def variants(system: System, notes: list[str]) -> dict[str, list[System | None]]:
    """By cause, the other systems that its evidence and its summaries allow; ``None`` for one that is overloaded."""
    found = {FIT: list(alternatives(system)), SUMMARY: []}
    try:
        options = {law: law.alternatives() for law in laws_of(system) if isinstance(law, Summary)}
    except InputError:
        options = {}
        notes.append(TOO_HEAVY)
    for cause in dict.fromkeys(cause for each in options.values() for cause in each):
        for side in 0, 1:
            other: dict[Any, Any] = {law: each[cause][side] for law, each in options.items() if cause in each}
            try:
                found[SUMMARY].append(with_laws(system, other, keeps_load=False))
            except OverloadError:
                found[SUMMARY].append(None)
    return {cause: systems for cause, systems in found.items() if systems}


def open_parts(
    system: System, measure: Measure, own: Figures, levels: Mapping[str, float | None], notes: list[str]
) -> Parts:
    """All but the calculation and the sample. ``levels`` has those of its ``own`` figures that are times."""
    parts: dict[str, dict[str, Interval]] = {}
    for cause, systems in variants(system, notes).items():
        try:
            # Rough runs share their noise, so they are set against one of the system itself.
            base, others = measure(system), [measured(other, measure) for other in systems]
        except NotCoveredError:
            notes.append(UNTRIED.format(CAUSES[cause]))
            continue
        parts[cause] = {}
        for name, value in own.items():
            scale = value / base[name] if 0 < base[name] < math.inf else 1.0
            values = [value, *(scale * other[name] if other else math.inf for other in others)]
            parts[cause][name] = min(values), max(values)
    if (evidence := system.evidence) and evidence.forecast_errors and not evidence.has_curves:
        ends = {
            name: sorted((own[name], own[name] * evidence.forecast_factor(level))) for name, level in levels.items()
        }
        parts[FORECAST] = {name: (low, high) for name, (low, high) in ends.items()}
    return parts


def measured(system: System | None, measure: Measure) -> Figures | None:
    with contextlib.suppress(OverloadError):
        return measure(system) if system else None
    return None


def widened(found: Result, system: System, measure: Measure, sample: Mapping[str, Interval] | None = None) -> Result:
    """A prediction or an estimate whose intervals take in all the parts. One that had no interval still has none."""
    own, notes = figures_of(found), list[str]()
    levels = {figure_label(level): level for level in (None, *found.quantiles)}
    parts = {**open_parts(system, measure, own, levels, notes), **({SAMPLE: sample} if sample else {})}
    calculated = {figure_label(level): ends for level, ends in found.quantile_intervals.items()}
    calculated |= {share_name(time): ends for time, ends in found.share_over_intervals.items()}
    calculated |= {"mean": found.interval} if found.interval else {}
    parts = {CALCULATION: calculated, **parts}

    def whole(name: str) -> Interval:
        if len(parts) == 1:
            return calculated[name]
        return combined(own[name], (part[name] for part in parts.values() if name in part))

    return dataclasses.replace(
        found,
        interval=found.interval and whole("mean"),
        quantile_intervals={level: whole(figure_label(level)) for level in found.quantile_intervals},
        share_over_intervals={
            time: tuple(np.minimum(whole(share_name(time)), 1).tolist()) for time in found.share_over_intervals
        },
        interval_parts=parts,
        warnings=(*found.warnings, *notes),
    )


def main_cause(parts: Parts, name: str) -> str | None:
    """In words, the widest part of a figure's interval, unless that is the calculation's own."""
    widths = {cause: part[name][1] - part[name][0] for cause, part in parts.items() if name in part}
    return CAUSES.get(max(widths, key=widths.__getitem__, default=CALCULATION))
