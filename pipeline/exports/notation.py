"""An expression, written in another language."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...models.predictors.formulas.expressions import Node, Operation

SUM, PRODUCT, POWER, ATOM = range(4)
# By operation: how tightly it binds, and how tightly each operand must, to need no brackets.
_BINDINGS: dict[Callable, tuple[int, ...]] = {
    np.add: (SUM, SUM, PRODUCT),
    np.subtract: (SUM, SUM, PRODUCT),
    np.multiply: (PRODUCT, PRODUCT, POWER),
    np.divide: (PRODUCT, PRODUCT, POWER),
    np.power: (POWER, ATOM, ATOM),
    np.negative: (SUM, ATOM),
}


@dataclass(frozen=True)
class Notation:
    """``templates`` are by NumPy's name for the operation. One with ``{{`` groups its operands by itself."""

    templates: Mapping[str, str]
    brackets: str = "({})"
    number: Callable[[float], str] = lambda value: f"{value:.17g}" if value == round(value) else repr(value)

    def written(self, node: Node, name_for: Callable[[str], str], least: int = SUM) -> str:
        if not isinstance(node, Operation):
            return name_for(node) if isinstance(node, str) else self.number(node)
        template = self.templates[node.function.__name__]
        binding, *needs = _BINDINGS.get(node.function, (ATOM, SUM, SUM))
        needs = [SUM if f"{{{{{{{place}}}}}}}" in template else need for place, need in enumerate(needs)]
        operands = [self.written(each, name_for, need) for each, need in zip(node.operands, needs, strict=False)]
        if node.function is np.multiply and operands[1][0].isdigit():
            template = self.templates.get("multiply_number", template)
        text = template.format(*operands)
        return text if binding >= least else self.brackets.format(text)


_SHARED = {"add": "{0} + {1}", "subtract": "{0} - {1}", "negative": "-{0}", "positive": "({0})"}
PYTHON = Notation(
    _SHARED
    | {"multiply": "{0} * {1}", "divide": "{0} / {1}", "power": "{0} ** {1}"}
    | {name: f"math.{name}({{0}})" for name in ("log", "log2", "exp", "sqrt")}
    | {"minimum": "min({0}, {1})", "maximum": "max({0}, {1})"}
)
SHEET = Notation(
    {"add": "{0}+{1}", "subtract": "{0}-{1}", "negative": "-{0}", "positive": "({0})"}
    | {"multiply": "{0}*{1}", "divide": "{0}/{1}", "power": "{0}^{1}"}
    | {"log": "LN({0})", "log2": "LOG({0},2)", "exp": "EXP({0})", "sqrt": "SQRT({0})"}
    | {"minimum": "MIN({0},{1})", "maximum": "MAX({0},{1})"}
)
LATEX = Notation(
    _SHARED
    | {"multiply": r"{0}\,{1}", "divide": r"\frac{{{0}}}{{{1}}}", "power": "{0}^{{{1}}}"}
    | {"multiply_number": r"{0} \cdot {1}"}
    | {"log": r"\ln({0})", "log2": r"\log_2({0})", "exp": r"\exp({0})", "sqrt": r"\sqrt{{{0}}}"}
    | {"minimum": r"\min({0}, {1})", "maximum": r"\max({0}, {1})"},
    number="{:.6g}".format,
)
