"""A formula as LaTeX, with a table of its coefficients. It needs no package, and goes into a paper by ``\\input``."""

import re

import numpy as np

from ...models.predictors.fits import Fit
from ...models.predictors.formulas.expressions import parse
from ...models.predictors.papers.kemper_mandjes import KemperMandjes
from .exported import MARK, Exported
from .notation import LATEX
from .pieces import FOR_POISSON

SYMBOLS = {"k": "K", "rho": r"\rho", "scv": "v_s", "arrival_scv": "v_a", "beta": r"\beta", "h_k": "H_K"}
MEANINGS = {
    "k": "the number of servers",
    "rho": "the load",
    "scv": "the SCV of the service time",
    "arrival_scv": "the SCV of the time between arrivals",
    "beta": "$v_a / (v_a + v_s)$",
    "h_k": r"$1 + 1/2 + \dots + 1/K$",
}
_ESCAPES = {each: "\\" + each for each in "&%$#_{}"} | {"\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}"}
_ESCAPES |= {"α": r"$\alpha$", "β": r"$\beta$", "ρ": r"$\rho$", "−": "-", "–": "--", "<": "$<$", ">": "$>$"}


def as_latex(exported: Exported) -> bytes:
    lines = [f"% {MARK}.", _text(exported.title), ""]
    for formula, (figure, fits) in _formulas(exported).items():
        tree = parse(formula, tuple(exported.own.box)).tree
        # In a paragraph, unlike a display, a long formula breaks into lines.
        lines += [
            r"\begin{flushleft}",
            rf"$\displaystyle \mathrm{{{figure}}} = {LATEX.written(tree, _symbol)}$",
            r"\end{flushleft}",
        ]
        lines += _table(fits)
    if meanings := [f"${SYMBOLS[name]}$ is {MEANINGS[name]}" for name in SYMBOLS if name in exported.used]:
        lines.append(f"Here {'; '.join(meanings)}.")
    return "".join(f"{line}\n" for line in [*lines, *map(_text, (*exported.statements, *exported.notes))]).encode()


def _formulas(exported: Exported) -> dict[str, tuple[str, list[Fit]]]:
    """Each different formula, with its figure and the sets of coefficients that it has."""
    predictor, found = exported.predictor, dict[str, tuple[str, list[Fit]]]()
    if isinstance(predictor, KemperMandjes):
        fits = [fit for fit, curve in zip(predictor.fits(), predictor.curves, strict=True) if not curve.arrivals]
        return {fits[0].formula.replace("r1", FOR_POISSON["r1"]): ("mean", fits)}
    for piece in exported.own.pieces:
        names, values = list(piece.coefficients), list(piece.coefficients.values())
        own = (fit for fit in predictor.fits() if set(fit.values) <= set(values) and fit.stderr)
        errors = next((dict(zip(fit.names, fit.stderr, strict=True)) for fit in own), {})
        where = {name: f"{low:.4g}" + f" to {high:.4g}" * (high > low) for name, (low, high) in piece.where.items()}
        fit = Fit(piece.formula, names, values, [errors.get(name, 0.0) for name in names], [], [], where)
        found.setdefault(piece.formula, (_text(piece.figure), []))[1].append(fit)
    return found


def _table(fits: list[Fit]) -> list[str]:
    if not (names := [f"${_symbol(name)}$" for name in fits[0].names]):
        return []
    cells = [list(map(_cell, fit.values, fit.stderr or [0] * len(names))) for fit in fits]
    if len(fits) == 1:
        rows = [["coefficient", "value (standard error)"], *map(list, zip(names, cells[0], strict=True))]
    else:
        keys = [key for key in fits[0].subject if len({fit.subject[key] for fit in fits}) > 1]
        rows = [[*(f"${_symbol(key)}$" for key in keys), *names]]
        rows += [[*(_text(str(fit.subject[key])) for key in keys), *own] for fit, own in zip(fits, cells, strict=True)]
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = "l" + "r" * (len(rows[0]) - 1)
    return [rf"\begin{{center}}\begin{{tabular}}{{{columns}}}", head, r"\hline", *body, r"\end{tabular}\end{center}"]


def _cell(value: float, error: float) -> str:
    def plain(number: float, digits: int) -> str:
        return np.format_float_positional(number, digits, fractional=False, trim="-")

    return f"${plain(value, 6)}$" + f" ({plain(error, 2)})" * bool(error)


def _symbol(name: str) -> str:
    if found := re.fullmatch(r"([A-Za-z])(\d*)", name):
        return SYMBOLS.get(name, found[1] + f"_{{{found[2]}}}" * bool(found[2]))
    return SYMBOLS.get(name, rf"\mathit{{{_text(name)}}}")


def _text(text: str) -> str:
    escaped = "".join(_ESCAPES.get(letter, letter) for letter in text)
    return escaped.replace(r"H\_K", "$H_K$").replace(r"$\_K", "_K$")
