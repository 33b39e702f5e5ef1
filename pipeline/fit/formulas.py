"""Formulas as predictors: which rows of a table each is fitted on, and the domain and the interval that it gets."""

import contextlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.caching import cached_property
from ...models.common.errors import NotCoveredError
from ...models.predictors.figures import stderr_column
from ...models.predictors.fitted import Domain, Equation
from ...models.predictors.formulas.expressions import Expression, look_alikes
from ...models.predictors.formulas.fitted_formula import FOUND, PAPER_FORMS, FittedFormula, swept_names, variables_of
from ...models.predictors.formulas.forms import Form, form_of
from ...models.predictors.predictions import MEAN
from ...models.predictors.swept import Swept
from ...models.queueing.variables import ELEMENTARY, NAMES, Variables
from ...models.systems.keys import named_level
from ...models.systems.kinds import System
from ...models.systems.outcomes import SHARES
from ..common.terminal import warn
from ..design.points import FEWEST_VALIDATION_RUNS, QUEUE, RESULTS, TEST, TRAIN, VALIDATION, system_of, variability_of
from .evaluation import measured_rows
from .least_squares import Observed, Solution, UnfitError, solve
from .margins import conformal
from .smooth_forms import fit_paper_form
from .sweep import swept_rows, swept_systems

# With this few values on an axis, a formula can pass through them all, and so is not tested between them.
MOST_NODES = 3
FEWEST_LOADS_FOR_A_LAW = 3
_PLAIN_KEYS = {"k", "arrival", "service", "unit"}
Ranges = Mapping[str, Sequence[float]]


def plain_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a design or its results that a formula's variables describe."""
    rows = table[(table["task"] == QUEUE) & table["split"].isin([TRAIN, VALIDATION, TEST])]
    rows = (rows[rows["mean"].notna()] if "mean" in rows else rows).drop_duplicates(["run", "k"])
    is_plain = {text: json.loads(text).keys() <= _PLAIN_KEYS for text in rows["system"].unique()}
    return rows[rows["system"].map(is_plain).astype(bool) & (rows["family"] != "joint")]


def splits_for(name: str) -> tuple[str, ...]:
    """Those that train it. A search validates itself; and of a grid, only these further runs lie between the nodes."""
    return (TRAIN, VALIDATION) if name == FOUND else (TRAIN,)


def rows_for(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Those that the formula of this name is for, in every split."""
    rows = plain_rows(table)
    if name not in PAPER_FORMS:
        return rows
    rows = rows[((rows["study"] == "axes") & (rows["k"] > 1) | (rows["study"] == RESULTS)) & (rows["scv"] > 0)]
    families = rows["family"].replace(dict.fromkeys(("exponential", "erlang"), "two_moment"))
    rows = rows[families == families.mode().min()]
    if name.startswith("thomasian"):
        loads = rows["rho"].round(9).where(rows["split"] == TRAIN)
        rows = rows[loads.groupby(rows["scv"].round(9)).transform("nunique") >= FEWEST_LOADS_FOR_A_LAW]
    return rows


@dataclass(frozen=True)
class Subject:
    """The rows of a table that a formula is about, in every split: the papers' systems, or the ``swept`` ones."""

    rows: pd.DataFrame
    swept: Swept | None = None

    @classmethod
    def of(cls, name: str, table: pd.DataFrame, ranges: Ranges, used: Collection[str] | None) -> Self:
        """For a formula with the ``used`` names; or with ``None``, for one in whatever was varied."""
        plain, (rows, axes) = rows_for(name, table), swept_rows(table)
        rows = rows[rows["mean"].notna()] if "mean" in rows else rows
        if name in PAPER_FORMS or not (rows["split"] == TRAIN).any():
            return cls(plain)
        swept = swept_systems(rows, axes, ranges)
        if used is None:
            is_swept = not rows["run"].isin(plain["run"]).all()
        else:
            is_swept = plain.empty or not set(used).isdisjoint(swept_names(swept))
        return cls.within(rows, swept) if is_swept else cls(plain)

    @classmethod
    def within(cls, rows: pd.DataFrame, swept: Swept) -> Self:
        def is_covered(system: System) -> bool:
            with contextlib.suppress(NotCoveredError):
                return swept.place_of(system) is not None
            return False

        rows = rows.drop_duplicates(["run", "k"])
        return cls(rows[list(map(is_covered, _systems(rows)))], swept)

    def observed(self, figure: str, weighted: bool) -> Observed:
        """A row that lacks the figure has NaN."""
        if figure not in self.rows:
            raise UnfitError(f"the rows have no {figure}; a quantile needs its level in simulation.quantiles")
        variables, units = self._variables
        values = self.rows[figure].where(self.rows[figure] > 0).to_numpy(float)
        noise = self.rows[stderr_column(figure)].to_numpy(float) / values
        # A row that states no error weighs as a usual one.
        is_stated = np.isfinite(noise) & (noise > 0)
        noise = (
            np.where(is_stated, noise, np.median(noise[is_stated])) if weighted and is_stated.any() else 1 + 0 * units
        )
        return Observed(
            variables, values / (1 if figure in SHARES else units), noise**-2.0, self.rows["run"].to_numpy()
        )

    @cached_property
    def _variables(self) -> tuple[Variables, Array]:
        if not self.is_training.any():
            raise UnfitError("it needs training rows of equal parallel servers, or of a sweep")
        return variables_of(_systems(self.rows), self.swept)

    @property
    def is_training(self) -> np.ndarray:
        return (self.rows["split"] == TRAIN).to_numpy()

    def domain(self, is_kept: np.ndarray, ranges: Ranges, by_law: bool = False) -> Domain | Swept:
        return self.swept or domain_of(self.rows[is_kept], self._variables[0].only(is_kept), ranges, by_law)


def _systems(rows: pd.DataFrame) -> list[System]:
    return [system_of(text, k) for text, k in zip(rows["system"], rows["k"], strict=True)]


def fit_formula(name: str, entry: Any, table: pd.DataFrame, ranges: Ranges, weighted: bool) -> FittedFormula:
    """An ``entry`` of ``fit.formulas``, or with none the paper's form of that name. It may raise an ``UnfitError``."""
    subject = Subject.of(name, table, ranges, () if entry is None else form_of(entry).expression.coefficients)
    is_thomasian = entry is None and name.startswith("thomasian")
    form = form_of(("sigma1" if is_thomasian else "r1") if entry is None else entry, swept_names(subject.swept))
    check_names(form.expression, subject)
    observed, rows = subject.observed(form.figure, weighted), subject.rows
    if not (is_kept := form.has_value(observed.rows) & ~np.isnan(observed.means)).any():
        raise UnfitError("it has no value at any of the rows")
    training = observed.only(is_kept & subject.is_training)
    if entry is None:
        solution = fit_paper_form(name, training, is_scaled=bool((rows["study"] == RESULTS).any()))
        return as_predictor(name, [Solved.of(MEAN, solution)], subject.domain(is_kept, ranges, is_thomasian))
    warn(*(f"In {name}, {warning}" for warning in look_alikes(form.expression)))
    if left_out := max(len(rows), int(np.sum(table["study"] == RESULTS))) - int(is_kept.sum()):
        warn(f"{name} leaves out {left_out:,} of the rows: it has no value there, as at log(0) or a system option.")
    solved = Solved.of(form.figure, solve(form, training))
    if vague := np.array(form.expression.coefficients)[solved.equation.fit.unidentified or []].tolist():
        warn(
            f"In {name}, the data hardly determine {checks.joined(vague, 'and')}: quite other values fit about as well."
        )
    return as_predictor(name, [solved], subject.domain(is_kept, ranges))


def check_names(expression: Expression, subject: Subject) -> None:
    if dotted := [name for name in expression.coefficients if "." in name]:
        raise UnfitError(f"{dotted[0]} was not varied")
    solved = [name for name in expression.variables if name in NAMES and name not in ELEMENTARY]
    if solved and not subject.rows["rho"].between(0, 1, "neither").all():
        raise UnfitError(f"{solved[0]} needs a load between 0 and 1 in every row")


def domain_of(rows: pd.DataFrame, variables: Variables, ranges: Ranges, by_law: bool = False) -> Domain:
    """``ranges`` are those that a design was drawn from. ``by_law`` holds the formula to the SCVs that it saw."""
    box: dict[Any, tuple[float, float]] = {}
    nodes: dict[Any, list[float]] = {}
    for axis in "k", "rho", "scv", variability_of(rows):
        values = rows[axis].map(lambda value: float(f"{value:.10g}"))
        ends = [*values, *ranges.get(axis, ())]
        box[axis], trained = (min(ends), max(ends)), sorted(set(values[rows["split"] == TRAIN]))
        is_untested = len(trained) <= MOST_NODES and values[rows["split"] == VALIDATION].isin(trained).all()
        if box[axis][1] > box[axis][0] and (is_untested or (by_law and axis == "scv")):
            nodes[axis] = trained
    arrivals, services = zip(*map(variables.laws, range(len(variables))), strict=True)
    families: dict[Any, list[str]] = {
        side: sorted({law.family for law in laws}) for side, laws in (("service", services), ("arrival", arrivals))
    }
    return Domain(box=box, nodes=nodes, families=families)


class Solved(NamedTuple):
    """``errors`` are the training rows' in cross-validation, over so many ``runs``."""

    equation: Equation
    errors: Array
    runs: int

    @classmethod
    def of(cls, figure: str, solution: Solution) -> "Solved":
        equation = Equation(
            figure=figure, formula=solution.expression.text, fit=solution.regression(), whitening=solution.whitening
        )
        return cls(equation, solution.left_out_errors, solution.observed.run_count)


def as_predictor(name: str, solved: Sequence[Solved], domain: Domain | Swept) -> FittedFormula:
    """Its margins are from cross-validation, which stands where there are too few validation runs to set them."""
    enough = (each for each in solved if each.runs >= FEWEST_VALIDATION_RUNS)
    margins = {each.equation.figure: float(conformal(np.abs(each.errors), each.runs)) for each in enough}
    return FittedFormula(
        name,
        [each.equation for each in solved],
        domain if isinstance(domain, Domain) else None,
        domain if isinstance(domain, Swept) else None,
        margin=margins.get(MEAN),
        quantile_margins=sorted([level, margins[figure]] for figure in margins if (level := named_level(figure))),
        outcome_margins={figure: margins[figure] for figure in margins if figure in SHARES},
    )


def saved_solution(
    predictor: FittedFormula, equation: Equation, table: pd.DataFrame, weighted: bool
) -> tuple[Solution, pd.DataFrame]:
    """A saved formula on the rows that trained it, and those rows."""
    table = measured_rows(table, *splits_for(predictor.name))
    swept = predictor.swept
    subject = Subject.within(swept_rows(table)[0], swept) if swept else Subject(rows_for(predictor.name, table))
    expression, coefficients = predictor.expression(equation), np.array(equation.fit.coefficients)
    observed = subject.observed(equation.figure, weighted)
    is_kept = np.isfinite(expression.at(observed.rows, coefficients) + observed.means)
    return Solution(Form(expression), observed.only(is_kept), coefficients), subject.rows[is_kept]
