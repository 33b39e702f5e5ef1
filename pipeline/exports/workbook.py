"""A formula as a workbook, whose results follow its inputs."""

import dataclasses
import io
import math
from typing import Any

import numpy as np
import xlsxwriter

from ...models.queueing.variables import Variables
from .exported import MARK, Exported
from .notation import SHEET
from .pieces import Box, Piece

# H_K is that of K + 10 by its asymptotic series, good to 1e-11, less the ten further terms.
_HARMONIC = "LN({n})+0.5772156649015329+1/(2*{n})-1/(12*{n}^2)+1/(120*{n}^4)-1/(252*{n}^6)"
FIRST_ROW, COLUMN_WIDTH = 3, 22
# Text stays text.
_OPTIONS = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}


def as_workbook(exported: Exported) -> bytes:
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, _OPTIONS) as book:
        book.set_properties({"comments": MARK})
        Sheets(book, exported).write()
    return buffer.getvalue()


class Sheets:
    """The ``front`` has the variables and the results. The ``back`` has each piece's result, over its coefficients.

    A formula is stored with its value at the ``example``, for viewers that do not calculate.
    """

    def __init__(self, book: Any, exported: Exported) -> None:
        self.exported, self.example = exported, _example(exported)
        self.front, self.back = book.add_worksheet("formula"), book.add_worksheet("coefficients")
        self.bold, self.typed = book.add_format({"bold": True}), book.add_format({"bg_color": "#FFF2CC"})
        self.derived = [name for name in ("beta", "h_k") if name in exported.used]
        names = [*(name for name in exported.inputs if name not in self.derived), *self.derived]
        self.cells = {name: f"formula!$B${row + 1}" for row, name in enumerate(names, FIRST_ROW)}

    def write(self) -> None:
        exported, front = self.exported, self.front
        for sheet in front, self.back:
            sheet.set_column(0, 3, COLUMN_WIDTH)
        front.write(0, 0, exported.title, self.bold)
        self._write_variables()
        self.back.write_row(0, 0, ["name", "value", "applies"], self.bold)
        row, line = FIRST_ROW + len(self.cells) + 1, 1
        for figure in exported.figures:
            first, values = line + 1, []
            for piece in (piece for piece in exported.own.pieces if piece.figure == figure):
                values.append(self._write_piece(piece, line))
                line += len(piece.coefficients) + 2
            chosen = f"INDEX(coefficients!B{first}:B{line},MATCH(TRUE,coefficients!C{first}:C{line},0))"
            front.write(row, 0, figure, self.bold)
            front.write_formula(row, 1, chosen, self.bold, next(filter(None, values)))
            row += 1
        box = exported.own.box
        front.write(row, 0, "inside the domain")
        front.write_formula(row, 1, _within(box, self.cells), None, _is_within(box, self.example))
        front.write_column(row + 2, 0, exported.statements)

    def _write_variables(self) -> None:
        self.front.write_row(FIRST_ROW - 1, 0, ["variable", "value", "lowest", "highest"], self.bold)
        for row, name in enumerate(self.cells, FIRST_ROW):
            self.front.write(row, 0, name)
            if name in self.derived:
                self.front.write_formula(row, 1, _derived(name, self.cells), None, self.example[name])
            else:
                self.front.write(row, 1, self.example[name], self.typed)
            self.front.write_row(row, 2, list(filter(math.isfinite, self.exported.own.box.get(name, ()))))

    def _write_piece(self, piece: Piece, line: int) -> float | None:
        """Returns its value at the example, if it applies there."""
        expression, cells = self.exported.expression(piece), dict(self.cells)
        for row, (name, coefficient) in enumerate(piece.coefficients.items(), line + 1):
            self.back.write_row(row, 0, [name, coefficient])
            cells[name] = f"$B${row + 1}"
        applies = _is_within(piece.where, self.example)
        coefficients = [piece.coefficients[name] for name in expression.coefficients]
        value = float(expression.at(_as_rows(self.example), coefficients)[0]) if applies else None
        formula = f'IF(C{line + 1},{SHEET.written(expression.tree, cells.__getitem__)},"")'
        self.back.write(line, 0, piece.figure, self.bold)
        self.back.write_formula(line, 1, formula, self.bold, value or "")
        self.back.write_formula(line, 2, _within(piece.where, self.cells), None, applies)
        return value


def _example(exported: Exported) -> dict[str, float]:
    """Values at which the middle piece applies."""
    pieces = [piece for piece in exported.own.pieces if piece.figure == exported.figures[0]]
    box, values = exported.own.box | pieces[len(pieces) // 2].where, dict[str, float]()
    for name in dict.fromkeys([*exported.inputs, "k", "rho", "scv", "arrival_scv"]):
        low, high = box.get(name, (0.5, 0.5) if name in ("rho", "beta") else (1, 1))
        usual = {"k": 8, "rho": 0.5, "scv": 1, "arrival_scv": 1}.get(name, float(f"{(low + high) / 2:.2g}"))
        values[name] = min(max(usual, low), high)
    if "beta" in box and values["beta"] < 1:
        values["arrival_scv"] = values["scv"] * values["beta"] / (1 - values["beta"])
    rows = _as_rows(values)
    return values | {"beta": float(rows.beta[0]), "h_k": float(rows.h_k[0])}


def _as_rows(values: dict[str, float]) -> Variables:
    columns = {name: np.array([float(value)]) for name, value in values.items()}
    rows = Variables.from_moments(columns["k"], columns["rho"], columns["scv"], columns["arrival_scv"])
    return dataclasses.replace(rows, swept=columns)


def _derived(name: str, cells: dict[str, str]) -> str:
    if name == "beta":
        return f"IF({cells['scv']}>0,{cells['arrival_scv']}/({cells['arrival_scv']}+{cells['scv']}),1)"
    return _HARMONIC.format(n=f"({cells['k']}+10)") + "".join(f"-1/({cells['k']}+{more})" for more in range(1, 11))


def _within(box: Box, cells: dict[str, str]) -> str:
    tests = [f"{cells[name]}>={low - 1e-9:.12f}" for name, (low, _) in box.items()]
    tests += [f"{cells[name]}<={high + 1e-9:.12f}" for name, (_, high) in box.items() if math.isfinite(high)]
    return f"AND({','.join(tests or ['TRUE'])})"


def _is_within(box: Box, values: dict[str, float]) -> bool:
    return all(low - 1e-9 <= values[name] <= high + 1e-9 for name, (low, high) in box.items())
