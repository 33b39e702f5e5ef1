"""The papers' forms on scattered points: each coefficient becomes a polynomial in the numbers that vary."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...models.common.arrays import Array
from ...models.predictors.formulas.expressions import MOST_COEFFICIENTS
from ...models.predictors.papers.thomasian import MEAN_FROM_ALPHA
from ...models.queueing.variables import Variables
from .least_squares import Observed, Solution, UnfitError, solve
from .regressions import rational_form

HIGHEST_DEGREE, ROWS_FOR_A_COEFFICIENT = 3, 2
# A larger form is taken only if it leaves this share of the cross-validated error, or less.
WORTHWHILE = 0.9
FEWEST_FOR_THOMASIAN = 12  # more than on a grid, which leaves no corner empty


class Axis(NamedTuple):
    """Its ``text`` is zero in the middle of the data, so a bare coefficient's name stands for its value there."""

    text: str
    highest_power: int


def fit_paper_form(name: str, observed: Observed, is_scaled: bool) -> Solution:
    """At the degree that cross-validates best. ``is_scaled`` frees Thomasian's form from the ideal queue's level."""
    rows = observed.rows
    scvs, ks, loads = map(_distinct, (rows.scv, rows.k, rows.rho))
    is_possible, needs = {
        "kemper_mandjes": (scvs >= 4, "four SCVs"),
        "kemper_mandjes_linear": (scvs >= 3, "three SCVs"),
        "thomasian": (
            ks >= 3 and loads >= 2 and len(rows) >= FEWEST_FOR_THOMASIAN,
            f"three values of K, two loads and {FEWEST_FOR_THOMASIAN} training rows",
        ),
        "thomasian_linear": (ks >= 2, "two values of K"),
    }[name]
    if not is_possible:
        raise UnfitError(f"it needs {needs}")
    best, texts = None, dict.fromkeys(_texts(name, _axes(rows), is_scaled))
    for text in texts:
        count = text.count("{")
        if count > MOST_COEFFICIENTS or (best and ROWS_FOR_A_COEFFICIENT * count > len(rows)):
            continue
        with contextlib.suppress(UnfitError):
            found = _solved(text.replace("{", "").replace("}", ""), observed)
            best = found if best is None or _score(found) < WORTHWHILE * _score(best) else best
    return best or _solved(next(iter(texts)).replace("{", "").replace("}", ""), observed)


def _distinct(values: Array) -> int:
    return len(np.unique(values.round(9)))


def _axes(rows: Variables) -> dict[str, Axis]:
    def axis(name: str, form: str) -> Axis:
        values = getattr(rows, name)
        return Axis(form.format(f"{np.median(values):.3g}"), _distinct(values) - 1)

    axes = {"rho": axis("rho", "(rho - {})"), "k": axis("k", "log(k / {})"), "scv": axis("scv", "log(scv / {})")}
    # Under fixed arrivals, β moves with the SCV alone.
    return axes | ({"beta": axis("beta", "(beta - {})")} if _distinct(rows.arrival_scv) > 1 else {})


def _texts(name: str, axes: Mapping[str, Axis], is_scaled: bool) -> Iterator[str]:
    """The smallest first. Each coefficient is in braces, to be counted before the text is parsed."""
    if name.startswith("kemper_mandjes"):
        axes = {key: axis for key, axis in axes.items() if key != "scv"}
        for step in range(2 * HIGHEST_DEGREE + 1):
            # The level takes up each new degree first. H_K has most of the growth in K, which keeps the degrees low.
            a, b, c = (_polynomial(key, axes, (step + (key == "a")) // 2) for key in "abc")
            curvature = "" if name.endswith("linear") else f" + {c} * log(scv)**2"
            yield f"r1 * h_k * ({a} + {b} * log(scv){curvature})"
        return
    axes = {key: axis for key, axis in axes.items() if key in ("scv", "beta")}
    for degree in range(HIGHEST_DEGREE):
        a, b, c, d = (_polynomial(key, axes, degree) for key in "abcd")
        alpha = f"1 + {a} * rho + {b} * rho**2 - rho * ({c} + {d} * rho) * log2(k) / (k + {{e}})"
        alpha = f"1 - ({a} - {b} / k) * rho" if name.endswith("linear") else alpha
        text = MEAN_FROM_ALPHA.format(alpha)
        yield f"{{scale}} * ({text})" if is_scaled else text


def _polynomial(name: str, axes: Mapping[str, Axis], degree: int) -> str:
    terms = []
    for powers in sorted(
        itertools.product(*(range(min(each.highest_power, degree) + 1) for each in axes.values())), key=sum
    ):
        if sum(powers) <= degree:
            used = [(key, power) for key, power in zip(axes, powers, strict=True) if power]
            label = name + "".join(f"_{key}{power if power > 1 else ''}" for key, power in used)
            factors = (axes[key].text + (f"**{power}" if power > 1 else "") for key, power in used)
            terms.append(" * ".join([f"{{{label}}}", *factors]))
    return f"({' + '.join(terms)})" if len(terms) > 1 else terms[0]


def _solved(text: str, observed: Observed) -> Solution:
    return solve(rational_form(text), observed)


def _score(solution: Solution) -> float:
    # The floor keeps a perfect fit from growing by rounding error.
    return max(float(np.sqrt(np.average(solution.left_out_errors**2, weights=solution.observed.weights))), 1e-6)
