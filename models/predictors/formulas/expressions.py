"""A formula as data: parsed against a list of what is allowed, and worked out with NumPy. It is never run as code."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.errors import InputError
from ...queueing.variables import NAMES, Variables

MOST_CHARACTERS, MOST_COEFFICIENTS, MOST_DEPTH = 4000, 60, 100
STEP = 1e-6  # of a numerical derivative, over the coefficient
_FUNCTIONS = {"log": np.log, "log2": np.log2, "exp": np.exp, "sqrt": np.sqrt}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
# Standing alone, these are a slip. The other functions' names are fair ones for coefficients.
_NO_COEFFICIENTS = ("log", "exp", "sqrt")
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ALLOWED = "numbers, names, + - * / **, log(), log2(), exp(), sqrt(), min() and max()"


class Operation(NamedTuple):
    function: Callable[..., Any]
    operands: tuple["Operation | str | float", ...]


Node = Operation | str | float


@dataclass(frozen=True)
class Expression:
    """``variables`` and ``coefficients`` are the names in the ``tree``, in the order of the text."""

    text: str
    tree: Node
    variables: tuple[str, ...]
    coefficients: tuple[str, ...]

    def at(self, rows: Variables, coefficients: Any) -> Array:
        """A value for each row, which may be NaN. Any later axes of ``coefficients`` hold several sets of them."""
        sets = np.asarray(coefficients, float)[..., None]
        values = {name: rows.column(name) for name in self.variables} | dict(zip(self.coefficients, sets, strict=True))
        with np.errstate(all="ignore"):
            return _value(self.tree, values) + np.zeros((*sets.shape[1:-1], len(rows)))

    def is_linear_in(self, names: Collection[str]) -> bool:
        return _degree(self.tree, names) <= 1

    def with_derivatives(self, rows: Variables, coefficients: Array) -> tuple[Array, Array]:
        """Each row's value; and its derivatives, by row and coefficient. One pass through the tree gives them all."""
        steps = STEP * np.maximum(np.abs(coefficients), 1e-2)
        moves = np.c_[np.diag(steps), -np.diag(steps), np.zeros(len(steps))]
        values = self.at(rows, coefficients[:, None] + moves)
        above, below = np.split(values[:-1], 2)
        with np.errstate(all="ignore"):
            return values[-1], np.nan_to_num((above - below).T / (2 * steps), posinf=0, neginf=0)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    if isinstance(node, Operation):
        return node.function(*(_value(operand, values) for operand in node.operands))
    return values[node] if isinstance(node, str) else node


def _degree(node: Node, names: Collection[str]) -> float:
    """As a polynomial in the ``names``; infinite if it is none."""
    if not isinstance(node, Operation):
        return float(node in names)
    degrees = [_degree(operand, names) for operand in node.operands]
    if node.function in (np.add, np.subtract, np.negative, np.positive):
        return max(degrees)
    if node.function is np.multiply or (node.function is np.divide and not degrees[1]):
        return sum(degrees)
    return math.inf if any(degrees) else 0.0


@functools.lru_cache(maxsize=64)
def parse(text: str, swept: tuple[str, ...] = ()) -> Expression:
    """The ``swept`` names are variables too."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"A formula may have {MOST_CHARACTERS:,} characters, not {len(text):,}.")
    if "#" in text:
        raise InputError(f"A formula may hold only {_ALLOWED}, and no comment.")
    plain = " ".join(text.replace("−", "-").split())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about Python that is refused below anyway
            body = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        place = f" near character {error.offset}" if isinstance(error, SyntaxError) and error.offset else ""
        raise InputError(f"Cannot read the formula {checks.shown(plain)}{place}; it may hold {_ALLOWED}.") from None
    names: dict[str, None] = {}
    tree = _tree(body, names, MOST_DEPTH)
    coefficients = tuple(name for name in names if name not in (*NAMES, *swept))
    if len(coefficients) > MOST_COEFFICIENTS:
        raise InputError(f"A formula may have {MOST_COEFFICIENTS} coefficients, not {len(coefficients)}.")
    return Expression(plain, tree, tuple(name for name in names if name not in coefficients), coefficients)


def _tree(node: ast.expr, names: dict[str, None], depth: int) -> Node:
    """It adds the names that it meets to ``names``."""
    if not depth:
        raise InputError(f"A formula may nest {MOST_DEPTH} operations, and this one has more.")

    def operation(function: Callable[..., Any], *operands: ast.expr) -> Operation:
        return Operation(function, tuple(_tree(operand, names, depth - 1) for operand in operands))

    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool) and abs(number) < 1e300:
            return float(number)
        case ast.Name(name) if name not in _NO_COEFFICIENTS:
            names[name] = None
            return name
        case ast.Attribute() if re.fullmatch(
            r"(servers|stations|calls|machines|entry|local)(\.\w+)+", ast.unparse(node)
        ):
            names[ast.unparse(node)] = None
            return ast.unparse(node)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return operation(_OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return operation(_OPERATORS[type(sign)], operand)
        case ast.Call(ast.Name(name), [operand], []) if name in _FUNCTIONS:
            return operation(_FUNCTIONS[name], operand)
        case ast.Call(ast.Name(name), [first, second, *others], []) if name in _EXTREMES:
            rest = ast.Call(ast.Name(name), [second, *others], []) if others else second
            return operation(_EXTREMES[name], first, rest)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("In a formula, write a power with **, not ^.")
    try:
        part = checks.shown(ast.unparse(node))
    except (RecursionError, ValueError):
        part = "that"
    raise InputError(f"A formula may hold only {_ALLOWED}, not {part}.")


def look_alikes(expression: Expression) -> list[str]:
    """A warning for each coefficient that was probably meant as a variable."""
    spellings = {name.replace("_", ""): name for name in NAMES} | {"ρ": "rho", "β": "beta"}
    meant = {name: spellings.get(name.lower().replace("_", "")) for name in expression.coefficients}
    return [f"{name} is fitted as a coefficient; the variable is spelt {real}." for name, real in meant.items() if real]
