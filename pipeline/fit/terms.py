"""What a search builds a formula from: a start that has the right limits, and products that may correct its log."""

import collections
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models.common.arrays import Array
from ...models.predictors.formulas.expressions import parse
from ...models.predictors.predictions import MEAN
from ...models.queueing.variables import Variables
from ...models.systems.keys import named_level

# Kingman's wait, which is Pollaczek and Khinchine's for Poisson arrivals.
_WAIT = "rho / (1 - rho) * (scv + arrival_scv) / 2"
# By variable, the factors that a term may have. The two-moment family turns a corner at an SCV of 1.
FACTORS = {
    "k": ("log(h_k)", "log(k)", "(1 - 1 / k)"),
    "rho": ("rho", "(1 - rho)", "sqrt(rho)"),
    "scv": ("log(scv)", "max(log(scv), 0)", "(1 / (1 + scv))"),
    "beta": ("beta", "(1 - beta)"),
    "arrival_scv": ("log(arrival_scv)",),
}
# With so few SCVs, a third factor would let a formula swing between them.
FEW_SCVS = 5
HIGHEST_DEGREE, MOST_TERMS = 4, 2500


class Factor(NamedTuple):
    text: str
    variable: str


Term = tuple[Factor, ...]


def queueing_start(figure: str) -> str | None:
    """For parallel servers.

    The mean's is exact at K = 1 for Poisson arrivals, at no load for exponential service, and in heavy traffic at
    β = 0 and 1, and at 1/2 for K = 2. A quantile's is exact for one M/M/1 queue.
    """
    if figure == MEAN:
        return f"1 + (h_k - 1) * scv**(1 - 1 / h_k) + {_WAIT} * (1 + (h_k - 1) * (1 - beta**2))"
    if not (level := named_level(figure)):
        return None
    odds = f"{1 / (1 - level):.10g}"
    return f"1 + (log({odds} * k) - 1) * scv**(1 - 1 / (1 + h_k)) + {_WAIT} * log({odds} * k**(1 - beta**2))"


def values_of(text: str, rows: Variables) -> Array:
    return parse(text, tuple(rows.swept)).at(rows, np.empty(0))


def factors_for(variables: Collection[str], rows: Variables, has_queues: bool) -> list[Factor]:
    """Those that vary, and have a value in every row. Without a start that ``has_queues``, they must bring the pole."""
    found = []
    for name in variables:
        low, high = rows.column(name).min(), rows.column(name).max()
        inverse = f"(1 / {name})" if low > 0 else f"(1 / (1 + {name} / {high / 4:.2g}))" if low == 0 else name
        texts = FACTORS.get(name) or (f"log({name})" if low > 0 else name, name, inverse)
        texts += ("log(1 - rho)",) if name == "rho" and not has_queues else ()
        if name == "scv" and _count(rows, name) <= FEW_SCVS:
            texts = texts[:2]
        for text in dict.fromkeys(texts):
            values = values_of(text, rows)
            found += [Factor(text, name)] if np.isfinite(values).all() and np.ptp(values) > 1e-9 else []
    return found


def _count(rows: Variables, name: str) -> int:
    return len(np.unique(rows.column(name).round(9)))


def terms_of(factors: Sequence[Factor], rows: Variables) -> list[Term]:
    """The simplest first. A variable with n values enters to the degree n − 2 at most, so that one value tests it."""
    counts = {each.variable: _count(rows, each.variable) for each in factors}
    terms: list[Term] = []
    for degree in range(HIGHEST_DEGREE + 1):
        if degree > 1 and len(terms) + math.comb(len(factors) + degree - 1, degree) > MOST_TERMS:
            break
        for term in itertools.combinations_with_replacement(factors, degree):
            degrees = collections.Counter(each.variable for each in term)
            if any({name, f"(1 / {name})"} <= {each.text for each in term} for name in degrees):
                continue
            terms += [term] if all(degrees[name] <= max(counts[name] - 2, 1) for name in degrees) else []
    return terms


def columns_of(terms: Sequence[Term], rows: Variables) -> Array:
    values: Mapping[Factor, Array] = {each: values_of(each.text, rows) for each in set().union(*terms)}
    return np.transpose([math.prod((values[each] for each in term), start=np.ones(len(rows))) for term in terms])


def formula_of(start: str, terms: Sequence[Term]) -> str:
    products = []
    for number, term in enumerate(terms, 1):
        powers = collections.Counter(each.text for each in term).items()
        products.append(" * ".join([f"c{number}", *(text + f"**{power}" * (power > 1) for text, power in powers)]))
    correction = f"exp({' + '.join(products)})"
    return correction if start == "1" else f"({start}) * {correction}"
