"""A formula as a Python module that needs only the standard library."""

import textwrap

from .exported import MARK, Exported
from .notation import PYTHON
from .pieces import Box

WIDTH = 100
_OWN_NAMES = ("math", "warnings", "min", "max", "figure", "DOMAIN", "given", "name", "low", "high")
_ARRIVALS = """\
if beta is None:
    arrival_scv = 1.0 if arrival_scv is None else arrival_scv
    beta = arrival_scv / (arrival_scv + scv) if scv else 1.0
elif beta < 1:
    arrival_scv = scv * beta / (1 - beta)"""
_CHECK = """\
for name, (low, high) in DOMAIN.items():
    if given[name] is not None and not low <= round(given[name], 9) <= high:
        warnings.warn(f"{name} = {given[name]:g} is outside the domain, {low:g} to {high:g}.", stacklevel=2)"""


def as_python(exported: Exported) -> bytes:
    inputs, used, figures = exported.inputs, exported.used, exported.figures
    is_needed = {name: name in used and name not in ("beta", "arrival_scv") for name in inputs}
    keywords = [
        _name(name) + ("" if is_needed[name] and value is None else f"={value!r}") for name, value in inputs.items()
    ]
    body = [f'"""The {" or ".join(figures)}, as ``figure`` says."""']
    body += _ARRIVALS.splitlines() * ("beta" in used)
    body += ["h_k = math.fsum(1 / i for i in range(1, round(k) + 1))"] * ("h_k" in used)
    body += [f"given = dict({', '.join(f'{name}={_name(name)}' for name in exported.own.box)})", *_CHECK.splitlines()]
    for piece in exported.own.pieces:
        body.append(f"if {' and '.join([f'figure == {piece.figure!r}', *_conditions(piece.where)])}:")
        body += [f"    {_name(name)} = {float(value)!r}" for name, value in piece.coefficients.items()]
        body += ["    return (", *_wrapped(PYTHON.written(exported.expression(piece).tree, _name), 8), "    )"]
    body.append('raise ValueError(f"There is no formula for the {figure} at {given}.")')
    told = [line for text in (exported.title, *exported.statements) for line in textwrap.wrap(text, WIDTH)]
    # A comment ends with its line, whatever a user's name holds.
    lines = [f"# {MARK}.", "#", *(f"# {line}" for line in told), "", "import math", "import warnings", ""]
    domain = repr(_rounded(exported.own.box))
    lines += [f"DOMAIN = {domain.replace(' inf)', ' math.inf)')}", "", ""]
    lines += [f"def predict(*, {', '.join(keywords)}, figure={figures[0]!r}):", *(f"    {line}" for line in body)]
    return "".join(f"{line}\n" for line in lines).encode()


def _name(name: str) -> str:
    return f"{name}_" if name in _OWN_NAMES else name


def _conditions(where: Box) -> list[str]:
    return [f"{low!r} <= round({name}, 9) <= {high!r}" for name, (low, high) in _rounded(where).items()]


def _rounded(box: Box) -> Box:
    return {name: (round(float(low), 9), round(float(high), 9)) for name, (low, high) in box.items()}


def _wrapped(text: str, indent: int) -> list[str]:
    """Lines break before a plus."""
    lines = [""]
    for place, term in enumerate(text.split(" + ")):
        term = f"+ {term}" if place else term
        lines[-1:] = (
            [lines[-1], term] if lines[-1] and len(lines[-1] + term) > WIDTH - 20 else [f"{lines[-1]} {term}".strip()]
        )
    return [" " * indent + line for line in lines]
