"""``fit.search``: a short formula for a sweep or a table of results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.predictors.fitted import Equation, Length
from ...models.predictors.formulas.expressions import parse
from ...models.predictors.formulas.fitted_formula import FOUND, FittedFormula, swept_names, variable_for
from ...models.predictors.formulas.forms import Form, figure_named
from ...models.systems.fork_join import ForkJoin
from ...models.systems.parameters import FAMILY
from ..config.schema import Search
from ..design.points import RESULTS
from .coefficient_errors import linear_regression
from .formulas import Ranges, Solved, Subject, as_predictor, check_names, splits_for
from .least_squares import Observed, Solution, UnfitError
from .minima import solved
from .subsets import Subsets
from .terms import FACTORS, Term, columns_of, factors_for, formula_of, queueing_start, terms_of, values_of

FOLDS, RESTARTS = 10, 30
# There are at least so many training runs for each term.
RUNS_FOR_A_TERM = 2
# No shorter formula is worth an error this many times the least.
WORSE = 1.05
REWEIGHTINGS = 8


@dataclass(frozen=True)
class Pool:
    """The ``terms`` that may correct a ``start``, to fit what was ``observed``."""

    start: str
    terms: Sequence[Term]
    observed: Observed

    def logs(self) -> tuple[Array, Array]:
        """The terms' columns, and what they have to explain."""
        rows = self.observed.rows
        return columns_of(self.terms, rows), np.log(self.observed.means / values_of(self.start, rows))

    def equation(self, figure: str, chosen: Sequence[int], lengths: Sequence[Length] = ()) -> Equation:
        """Fitted on relative error, like any formula."""
        own = Pool(self.start, [self.terms[place] for place in sorted(chosen)], self.observed)
        (columns, logs), root = own.logs(), np.sqrt(self.observed.weights)
        coefficients = solved(columns * root[:, None], logs * root)
        for _ in range(REWEIGHTINGS):
            coefficients += solved(columns * root[:, None], np.expm1(logs - columns @ coefficients) * root)
        expression = parse(formula_of(self.start, own.terms), tuple(self.observed.rows.swept))
        solution = Solution(Form(expression), self.observed, coefficients)
        fit = linear_regression(coefficients, solution.covariance, columns)
        return Equation(
            figure=figure, formula=expression.text, fit=fit, whitening=solution.whitening, lengths=list(lengths)
        )


class Path(NamedTuple):
    """By length and row, the relative error of a search that did not see the row's run."""

    pool: Pool
    errors: Array

    @property
    def rms(self) -> Array:
        return np.sqrt(np.average(self.errors**2, axis=1, weights=self.pool.observed.weights))


def _path(pool: Pool, most: int) -> Path:
    (columns, logs), observed = pool.logs(), pool.observed
    errors, root = np.empty((most, len(logs))), np.sqrt(observed.weights)
    for kept, left_out in GroupKFold(min(FOLDS, observed.run_count)).split(columns, groups=observed.runs):
        own, target = columns[kept] * root[kept, None], logs[kept] * root[kept]
        for place, chosen in enumerate(Subsets(own, target).path(most, RESTARTS)):
            misses = logs[left_out] - columns[np.ix_(left_out, chosen)] @ solved(own[:, chosen], target)
            errors[place, left_out] = np.expm1(np.clip(misses, -10, 10))
    return Path(pool, errors)


def _searched(figure: str, starts: Sequence[str], variables: Sequence[str], observed: Observed, terms: int) -> Solved:
    most = min(terms, observed.run_count // RUNS_FOR_A_TERM - 1)
    if most < 1:
        raise UnfitError(f"it needs {2 * RUNS_FOR_A_TERM} training runs with a {figure}")
    rows, paths = observed.rows, []
    for start in (start for start in starts if np.all(values_of(start, rows) > 0)):
        paths.append(_path(Pool(start, terms_of(factors_for(variables, rows, start != "1"), rows), observed), most))
    if not paths:
        raise UnfitError("its start is not above 0 in every row")
    path = min(paths, key=lambda each: each.rms.min())
    place = int(np.argmax(path.rms <= WORSE * path.rms.min() + 1e-9))
    tails = np.quantile(np.abs(path.errors), 0.95, axis=1).tolist()
    lengths = [Length(terms=at + 1, rms=rms, p95=tails[at]) for at, rms in enumerate(path.rms.tolist())]
    (columns, logs), root = path.pool.logs(), np.sqrt(observed.weights)
    chosen = Subsets(columns * root[:, None], logs * root).path(most, RESTARTS)[place]
    return Solved(path.pool.equation(figure, chosen, lengths), path.errors[place], observed.run_count)


def fit_search(search: Search, table: pd.DataFrame, ranges: Ranges, weighted: bool) -> FittedFormula:
    """It may raise an ``UnfitError``."""
    subject = Subject.of(FOUND, table, ranges, None)
    swept, variables = subject.swept, list(FACTORS)
    is_parallel = not swept or isinstance(swept.system, ForkJoin)
    if swept:
        variables = [*(variable_for(axis) for axis in swept.varied if axis != FAMILY), "rho"]
        variables = list(dict.fromkeys([*variables, *FACTORS] if is_parallel else variables))
    if odd := [name for name in search.variables if variable_for(name.lower()) not in map(str.lower, variables)]:
        raise UnfitError(f"{odd[0]} is none of the numbers that vary, {checks.joined(variables, 'and')}")
    if search.start:
        check_names(start := parse(search.start, swept_names(swept)), subject)
        if start.coefficients:
            raise UnfitError(f"its start may have no coefficient, and {start.coefficients[0]} is no variable")
    found, is_kept = [], np.ones(len(subject.rows), bool)
    for figure in dict.fromkeys(map(figure_named, search.figures)):
        observed, own = subject.observed(figure, weighted), queueing_start(figure) if is_parallel else None
        # A start with the right limits is kept wherever those hold.
        is_ideal = own and not swept and not (subject.rows["study"] == RESULTS).any()
        starts = [search.start] if search.start else list(filter(None, [own, None if is_ideal else "1"]))
        training = observed.only(~np.isnan(observed.means) & subject.rows["split"].isin(splits_for(FOUND)).to_numpy())
        found.append(_searched(figure, starts, variables, training, search.terms))
    return as_predictor(FOUND, found, subject.domain(is_kept, ranges))
