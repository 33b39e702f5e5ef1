"""Formulas as predictors: which rows of a table each is fitted on, and the domain and the interval that it gets."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...models.common import checks
from ...models.predictors.fitted import Domain
from ...models.predictors.formulas.expressions import look_alikes, parse
from ...models.predictors.formulas.fitted_formula import PAPER_FORMS, FittedFormula
from ...models.predictors.formulas.forms import Form
from ...models.queueing.variables import Variables
from ...models.systems.fork_join import ForkJoin
from ...models.systems.kinds import simplest_form
from ..common.terminal import warn
from ..design.points import FEWEST_VALIDATION_RUNS, QUEUE, RESULTS, TEST, TRAIN, VALIDATION, system_of, variability_of
from .least_squares import Observed, Solution, UnfitError, solve
from .margins import conformal
from .smooth_forms import fit_paper_form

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


def _systems(rows: pd.DataFrame) -> list[ForkJoin]:
    systems = [simplest_form(system_of(text, k)) for text, k in zip(rows["system"], rows["k"], strict=True)]
    return [system for system in systems if isinstance(system, ForkJoin)]


def observed_in(rows: pd.DataFrame, weighted: bool) -> Observed:
    systems, noise = _systems(rows), (rows["stderr"] / rows["mean"]).to_numpy()
    # A row that states no error weighs as a usual one.
    noise = np.where(noise > 0, noise, np.median(noise[noise > 0])) if weighted and noise.any() else np.ones(len(rows))
    means = rows["mean"].to_numpy() / [system.service.mean for system in systems]
    return Observed(Variables.of(systems), means, noise**-2.0, rows["run"].to_numpy())


def fit_formula(name: str, form: Form | None, table: pd.DataFrame, ranges: Ranges, weighted: bool) -> FittedFormula:
    """A user's formula, or with no ``form`` the paper's form of that name. It may raise an ``UnfitError``."""
    rows = rows_for(name, table)
    if not (rows["split"] == TRAIN).any():
        raise UnfitError("it needs training rows of equal parallel servers, with no system option and no local traffic")
    observed, probe = (
        observed_in(rows, weighted),
        form or Form(parse("sigma1" if name.startswith("thomasian") else "r1")),
    )
    if not (is_kept := probe.has_value(observed.rows)).any():
        raise UnfitError("it has no value at any of the rows")
    if form:
        warn(*(f"In {name}, {warning}" for warning in look_alikes(form.expression)))
        if left_out := max(len(rows), int(np.sum(table["study"] == RESULTS))) - int(is_kept.sum()):
            warn(f"{name} leaves out {left_out:,} of the rows: it has no value there, as at log(0) or a system option.")
    training = observed.only(is_kept & (rows["split"] == TRAIN).to_numpy())
    is_scaled = bool((rows["study"] == RESULTS).any())
    solution = solve(form, training) if form else fit_paper_form(name, training, is_scaled)
    domain = domain_of(
        rows[is_kept], observed.rows.only(is_kept), ranges, by_law=name.startswith("thomasian") and not form
    )
    predictor = as_predictor(name, solution, domain)
    if form and any(predictor.fit.unidentified):
        vague = np.array(solution.expression.coefficients)[predictor.fit.unidentified].tolist()
        warn(
            f"In {name}, the data hardly determine {checks.joined(vague, 'and')}: quite other values fit about as well."
        )
    return predictor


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


def as_predictor(name: str, solution: Solution, domain: Domain) -> FittedFormula:
    """Its margin is from cross-validation, which stands where there are too few validation runs to set one."""
    runs, margin = solution.observed.run_count, None
    if runs >= FEWEST_VALIDATION_RUNS:
        margin = float(conformal(np.abs(solution.left_out_errors), runs))
    return FittedFormula(
        name, solution.expression.text, solution.regression(), domain, solution.whitening, margin=margin
    )


def saved_solution(predictor: FittedFormula, table: pd.DataFrame, weighted: bool) -> tuple[Solution, pd.DataFrame]:
    """A saved formula on the rows that trained it, and those rows."""
    expression, rows = parse(predictor.formula), rows_for(predictor.name, table)
    rows, coefficients = rows[rows["split"] == TRAIN], np.array(predictor.fit.coefficients)
    observed = observed_in(rows, weighted)
    is_kept = np.isfinite(expression.at(observed.rows, coefficients))
    return Solution(Form(expression), observed.only(is_kept), coefficients), rows[is_kept]
