"""A formula that is yet to be fitted: its expression, and where the search for its coefficients starts and may go."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import InputError
from ...queueing.variables import Variables
from ...systems.keys import named_level
from ...systems.outcomes import SHARES
from ..predictions import MEAN
from .expressions import Expression, parse

# After the given start, all coefficients start at each of these, and then at so many random values.
USUAL_STARTS, RANDOM_STARTS = (1.0, 0.1, -0.1), 400
# Between two bounds, random starts are spread over this many factors of ten above the lower one.
DECADES = 5


@dataclass(frozen=True)
class Form:
    """An expression, with what is known of its coefficients beforehand."""

    expression: Expression
    start: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    figure: str = MEAN

    @cached_property
    def limits(self) -> Array:
        """The lower bounds, and the upper ones."""
        names = self.expression.coefficients
        return np.reshape([self.bounds.get(name, (-math.inf, math.inf)) for name in names], (-1, 2)).T

    def starts(self) -> Iterator[Array]:
        """The first is the given one. They are the same each time."""
        names, (low, high) = self.expression.coefficients, self.limits
        for usual in USUAL_STARTS:
            yield np.clip([self.start.get(name, usual) for name in names], low, high)
        rng, is_boxed = np.random.default_rng(0), np.isfinite(high - low)
        for _ in range(RANDOM_STARTS):
            sizes = 10 ** rng.uniform(-1.5, 0.7, len(names))
            drawn = np.where(rng.random(len(names)) < 0.7, sizes, -sizes)
            shares = 10 ** -rng.uniform(0, DECADES, is_boxed.sum())
            drawn[is_boxed] = low[is_boxed] + shares * (high - low)[is_boxed]
            yield np.clip(drawn, low, high)

    def has_value(self, rows: Variables) -> np.ndarray:
        """Which rows it has a value at, from the start that leaves the most."""
        best = np.zeros(len(rows), bool)
        for start in self.starts():
            best = max(best, np.isfinite(self.expression.at(rows, start)), key=np.sum)
            if best.all():
                break
        return best


def figure_named(name: Any) -> str:
    """The mean, a quantile such as p99, or a share such as failed."""
    if (level := named_level(name)) and level < 1:
        return checks.quantile_label(level)
    if str(name).lower() not in (MEAN, *SHARES):
        raise checks.unknown("figure", name, [MEAN, "p99", *SHARES])
    return str(name).lower()


def form_of(entry: Any, swept: tuple[str, ...] = ()) -> Form:
    """From an entry of ``fit.formulas``: a formula, or a mapping that may have ``figure``, ``start`` and ``bounds``."""
    if not isinstance(entry, Mapping):
        return Form(parse(str(entry), swept))
    given = checks.keyed("a formula's mapping", entry, ["formula"], ["figure", "start", "bounds"])
    expression = parse(str(given["formula"]), swept)
    bounds = {name: _bounds(name, ends) for name, ends in _by_coefficient("bounds", given, expression).items()}
    start = {
        name: checks.number(f"start.{name}", value, *bounds.get(name, (-math.inf, math.inf)))
        for name, value in _by_coefficient("start", given, expression).items()
    }
    return Form(expression, start, bounds, figure_named(given.get("figure") or MEAN))


def _by_coefficient(key: str, given: Mapping[str, Any], expression: Expression) -> Mapping[str, Any]:
    values = given.get(key) or {}
    if not isinstance(values, Mapping):
        raise InputError(f"{key} must map coefficients' names to values, not {checks.shown(values)}.")
    for name in values:
        if name not in expression.coefficients:
            raise checks.unknown(f"coefficient in {key}:", name, expression.coefficients or ["none"])
    return values


def _bounds(name: str, ends: Any) -> tuple[float, float]:
    """An end that is null or infinite is no bound."""
    ends = checks.listed(f"bounds.{name}", ends)
    if len(ends) == 2:
        low, high = (
            none if end in (None, none) else checks.number(f"bounds.{name}", end, -math.inf)
            for end, none in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if low < high:
            return low, high
    raise InputError(f"bounds.{name} must be a lower and a higher number, such as [0, 2], not {checks.shown(ends)}.")
