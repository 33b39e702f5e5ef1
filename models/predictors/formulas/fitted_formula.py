"""A formula for the mean of equal parallel servers, with its coefficients and the systems that it was fitted on."""

import re
from dataclasses import dataclass

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.errors import InputError, NotCoveredError
from ...distributions.families import SCV_FAMILIES, Distribution, TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ...systems.kinds import System, as_parallel
from ..domains import are_within, range_warnings
from ..fits import Fit
from ..fitted import Domain, Regression
from ..predictions import Answer, Levels
from ..protocol import Predictor
from .expressions import parse

# The papers' forms, whose coefficients are polynomials where the points lie on no grid.
PAPER_FORMS = {
    "kemper_mandjes": "Kemper and Mandjes's quadratic in log SCV, with coefficients smooth in load, K and β",
    "kemper_mandjes_linear": "Kemper and Mandjes's straight line in log SCV, with coefficients smooth in load, K and β",
    "thomasian": "Thomasian and Tantawi's five-coefficient α_K(ρ), on scattered points",
    "thomasian_linear": "Thomasian and Tantawi's two-coefficient α = 1 − (a − b/K)ρ, on scattered points",
}
BATCH_ROWS = 10_000  # each takes memory for every coefficient


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]{0,59}", name):
        raise InputError(f"A formula needs a short name of letters, digits and _, not {checks.shown(name)}.")


@dataclass
class FittedFormula(Predictor):
    """``whitening`` turns a system's derivatives into its leverage: how far it lies from the rows that trained it."""

    origin = "calibrated"
    tier = 3

    called: str
    formula: str
    fit: Regression
    domain: Domain
    whitening: Array

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.called

    @property
    def summary(self) -> str:  # type: ignore[override]
        return PAPER_FORMS.get(self.called) or f"Your formula {self.formula}"

    def answer(self, system: System, levels: Levels) -> Answer:
        system = plain_parallel(system)
        (mean,), (spread,) = self.means_and_spreads(Variables.of([system]))
        warnings = domain_warnings(self.name, self.domain, system)
        return Answer(mean * system.service.mean, warnings=warnings, spread=float(spread))

    def means_and_spreads(self, rows: Variables) -> tuple[Array, Array]:
        """Past a leverage of 1, as in a corner that the training rows left empty, the interval widens with its root."""
        expression, coefficients = parse(self.formula), np.array(self.fit.coefficients)
        with np.errstate(all="ignore"):
            roots = np.linalg.norm(expression.log_derivatives(rows, coefficients) @ self.whitening, axis=1)
        return expression.at(rows, coefficients), np.fmax(roots, 1)

    def table_means(self, rows: Variables) -> Array:
        is_inside = np.full(len(rows), all(TwoMoment.family in each for each in self.domain.families.values()))
        for axis, (low, high) in self.domain.box.items():
            is_inside &= are_within(getattr(rows, axis), low, high)
        for axis, nodes in self.domain.nodes.items():
            is_inside &= np.isclose(getattr(rows, axis)[:, None], nodes).any(axis=1)
        means = np.full(len(rows), np.nan)
        for batch in np.array_split(np.flatnonzero(is_inside), len(rows) // BATCH_ROWS + 1):
            found, spreads = self.means_and_spreads(rows.at(batch))
            means[batch] = np.where(spreads > 1, np.nan, found)
        return means

    def fits(self) -> list[Fit]:
        names = parse(self.formula).coefficients
        return [Fit.of(self.fit, self.formula, names, {})] if names else []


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
