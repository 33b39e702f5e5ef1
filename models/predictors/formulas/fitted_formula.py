"""A formula for each of some figures, with its coefficients and the systems that it was fitted on."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import InputError, NotCoveredError
from ...distributions.families import SCV_FAMILIES, Distribution, TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.variables import NAMES, Variables
from ...systems.fork_join import ForkJoin
from ...systems.keys import COVARIATES, named_level
from ...systems.kinds import System, as_parallel
from ...systems.outcomes import SHARES
from ...systems.parameters import FAMILY
from ..domains import are_within, range_warnings
from ..fits import Fit
from ..fitted import Domain, Equation
from ..predictions import MEAN, Answer, Levels, Prediction, TableFigures, Times
from ..protocol import Predictor
from ..swept import SWEPT_OPTIONS, Swept
from .expressions import Expression, parse

# The papers' forms, whose coefficients are polynomials where the points lie on no grid.
PAPER_FORMS = {
    "kemper_mandjes": "Kemper and Mandjes's quadratic in log SCV, with coefficients smooth in load, K and β",
    "kemper_mandjes_linear": "Kemper and Mandjes's straight line in log SCV, with coefficients smooth in load, K and β",
    "thomasian": "Thomasian and Tantawi's five-coefficient α_K(ρ), on scattered points",
    "thomasian_linear": "Thomasian and Tantawi's two-coefficient α = 1 − (a − b/K)ρ, on scattered points",
}
FOUND, CLOSED_FORM = "found", "closed_form"
SUMMARIES = PAPER_FORMS | {
    FOUND: "The short formula that fit.search found",
    CLOSED_FORM: "A formula in elementary functions and H_K, for the mean and p99 of two-moment systems",
}
AFTER_SELECTION = "The same rows chose these terms, so their standard errors and intervals are too small."
BATCH_ROWS = 10_000  # each takes memory for every coefficient


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]{0,59}", name):
        raise InputError(f"A formula needs a short name of letters, digits and _, not {checks.shown(name)}.")


def variable_for(axis: str) -> str:
    """A swept number's name as an identifier."""
    return re.sub(r"\W", "_", axis.removeprefix(f"{COVARIATES}."))


def _spellings(swept: Swept | None) -> dict[str, str]:
    """Each name that a formula may give one of the swept numbers, and its axis."""
    axes = [axis for axis in swept.box if axis != FAMILY] if swept else []
    return {name: axis for axis in axes for name in (axis, variable_for(axis)) if name not in NAMES}


def swept_names(swept: Swept | None) -> tuple[str, ...]:
    return tuple(_spellings(swept))


def variables_of(systems: Sequence[System], swept: Swept | None) -> tuple[Variables, Array]:
    """And each system's unit of time: its mean service time; or where the servers have names, the sweep's unit."""
    if not swept:
        systems = list(map(plain_parallel, systems))
        return Variables.of(systems), np.array([each.bottleneck_service.mean for each in systems])
    places, systems = list(map(swept.place_of, systems)), list(map(swept.as_written, systems))
    columns = {name: np.array([place[axis] for place in places]) for name, axis in _spellings(swept).items()}
    units = [each.service.mean if isinstance(each, ForkJoin) else swept.time_factor(each) for each in systems]
    return Variables.of(systems, swept=columns), np.array(units)


@dataclass
class FittedFormula(Predictor):
    """It is for the papers' systems within a ``domain``, or for the ``swept`` ones."""

    origin = "calibrated"
    tier = 3

    called: str
    equations: list[Equation]
    domain: Domain | None = None
    swept: Swept | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.called

    @property
    def summary(self) -> str:  # type: ignore[override]
        return SUMMARIES.get(self.called) or f"Your formula {self.equations[0].formula}"

    @property
    def handles(self) -> tuple[str, ...]:  # type: ignore[override]
        return SWEPT_OPTIONS if self.swept else ()

    @cached_property
    def by_figure(self) -> dict[str, Equation]:
        return {each.figure: each for each in self.equations}

    @cached_property
    def levels(self) -> list[float]:
        return sorted(filter(None, map(named_level, self.by_figure)))

    @property
    def gives_mean(self) -> bool:  # type: ignore[override]
        return MEAN in self.by_figure

    @property
    def gives_quantiles(self) -> bool:  # type: ignore[override]
        return bool(self.levels)

    def covered_levels(self) -> tuple[float, float]:
        return (self.levels[0], self.levels[-1]) if self.levels else (1.0, 0.0)

    def covers_level(self, level: float) -> bool:
        return checks.quantile_label(level) in self.by_figure

    def expression(self, equation: Equation) -> Expression:
        return parse(equation.formula, swept_names(self.swept))

    def predict(self, system: System, levels: Levels = (), over: Times = ()) -> Prediction:
        if over or not (self.gives_mean or levels or self.by_figure.keys() & set(SHARES)):
            raise self._lacking()
        return super().predict(system, levels)

    def _lacking(self) -> NotCoveredError:
        return NotCoveredError(f"it has a formula only for {checks.joined(list(self.by_figure), 'and')}")

    def answer(self, system: System, levels: Levels) -> Answer:
        if not all(map(self.covers_level, levels)):
            raise self._lacking()
        rows, (unit,) = variables_of([system], self.swept)
        figures = self.by_figure.keys() & {MEAN, *SHARES, *map(checks.quantile_label, levels)}
        found = {figure: np.ravel(self.values_and_spreads(self.by_figure[figure], rows)) for figure in figures}
        if self.swept:
            warnings = self.swept.warnings(self.name, system, self.swept.place_of(system))
        else:
            assert self.domain
            warnings = domain_warnings(self.name, self.domain, plain_parallel(system))
        mean, spread = found.get(MEAN, (math.nan, 1.0))
        own = np.reshape([found[checks.quantile_label(level)] for level in levels], (-1, 2))
        times, spreads = unit * own[:, 0], own[:, 1]
        shares = {name: min(found[name][0], 1.0) for name in found.keys() & set(SHARES)}
        outcomes: dict[str, Any] = {name: (share, None) for name, share in shares.items()}
        return Answer(
            mean * unit,
            dict(zip(levels, times.tolist(), strict=True)),
            warnings,
            spread=float(spread),
            band=functools.partial(_band, times, spreads),
            outcome_bands={name: functools.partial(_band, share, found[name][1]) for name, share in shares.items()},
            **outcomes,
        )

    def values_and_spreads(self, equation: Equation, rows: Variables) -> tuple[Array, Array]:
        """Past a leverage of 1, as in a corner that the training rows left empty, the interval widens with its root."""
        expression, coefficients = self.expression(equation), np.array(equation.fit.coefficients)
        values, derivatives = expression.with_derivatives(rows, coefficients)
        with np.errstate(all="ignore"):
            roots = np.linalg.norm(derivatives / values[:, None] @ equation.whitening, axis=1)
        return values, np.fmax(roots, 1)

    def table_figures(self, rows: Variables, levels: Levels) -> TableFigures:
        values, figures = np.full((len(rows), 1 + len(levels)), np.nan), [MEAN, *map(checks.quantile_label, levels)]
        if not self.domain or rows.family != TwoMoment.family or not self.by_figure.keys() >= set(figures):
            return TableFigures(values, values, values)
        is_inside = np.full(len(rows), all(TwoMoment.family in each for each in self.domain.families.values()))
        for axis, (low, high) in self.domain.box.items():
            is_inside &= are_within(getattr(rows, axis), low, high)
        for axis, nodes in self.domain.nodes.items():
            is_inside &= np.isclose(getattr(rows, axis)[:, None], nodes).any(axis=1)
        for batch in np.array_split(np.flatnonzero(is_inside), len(rows) // BATCH_ROWS + 1):
            for column, figure in enumerate(figures):
                found, spreads = self.values_and_spreads(self.by_figure[figure], rows.at(batch))
                values[batch, column] = np.where(spreads > 1, np.nan, found)
        margins = {pair[0]: pair[1] for pair in self.quantile_margins}
        reach = 1 + np.array([self.margin or np.nan, *(margins.get(level, np.nan) for level in levels)])
        return TableFigures(values, values / reach, values * reach)

    def fits(self) -> list[Fit]:
        return [
            Fit.of(each.fit, each.formula, names, {} if list(self.by_figure) == [MEAN] else {"figure": each.figure})
            for each in self.equations
            if (names := self.expression(each).coefficients)
        ]


def _band(values: Any, spreads: Any, margins: Array) -> tuple[Array, Array]:
    return values / (1 + margins * spreads), values * (1 + margins * spreads)


def plain_parallel(system: System) -> ForkJoin:
    reason = "it is for equal parallel servers, with no system option and no local traffic"
    system = as_parallel(system, reason)
    if system.local or system.extras:
        raise NotCoveredError(reason)
    return system


def domain_warnings(name: str, domain: Domain, system: ForkJoin) -> tuple[str, ...]:
    found = range_warnings(name, {axis: (getattr(system, axis), *ends) for axis, ends in domain.box.items()})
    for axis, nodes in domain.nodes.items():
        if not (found or np.isclose(getattr(system, axis), nodes).any()):
            values = checks.joined([f"{node:g}" for node in nodes], "and")
            found += (f"{name} was fitted at {axis} = {values} alone, so its error between those is not known.",)
    for side, families in domain.families.items():
        if not _is_among(getattr(system, side), families):
            found += (f"{name} was fitted on {checks.joined(families, 'and')} {side} times, and not on this shape.",)
    return found


def _is_among(law: Distribution, families: list[str]) -> bool:
    return law.family in families or any(
        same_shape(law, SCV_FAMILIES[family](1, law.scv)) for family in families if family in SCV_FAMILIES
    )
