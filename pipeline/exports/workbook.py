"""A formula as a workbook, whose results follow its inputs."""

import dataclasses
import io
import math

import numpy as np
import xlsxwriter

from ...models.queueing.variables import Variables
from .exported import MARK, Exported
from .notation import SHEET
from .pieces import Box

# H_K is that of K + 10 by its asymptotic series, good to 1e-11, less the ten further terms.
_HARMONIC = "LN({n})+0.5772156649015329+1/(2*{n})-1/(12*{n}^2)+1/(120*{n}^4)-1/(252*{n}^6)"
FIRST_ROW = 3


def as_workbook(exported: Exported) -> bytes:
    buffer = io.BytesIO()
    book = xlsxwriter.Workbook(
        buffer, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    )
    book.set_properties({"comments": MARK})
    sheet, fitted = book.add_worksheet("formula"), book.add_worksheet("coefficients")
    bold, typed = book.add_format({"bold": True}), book.add_format({"bg_color": "#FFF2CC"})
    example, row = _example(exported), FIRST_ROW
    derived = [name for name in ("beta", "h_k") if name in exported.used]
    inputs = [name for name in exported.inputs if name not in derived]
    cells = {name: f"formula!$B${FIRST_ROW + place + 1}" for place, name in enumerate([*inputs, *derived])}
    sheet.set_column(0, 3, 22)
    sheet.write(0, 0, exported.title, bold)
    sheet.write_row(FIRST_ROW - 1, 0, ["variable", "value", "lowest", "highest"], bold)
    for row, name in enumerate(cells, FIRST_ROW):
        sheet.write(row, 0, name)
        if name in inputs:
            sheet.write(row, 1, example[name], typed)
        else:
            sheet.write_formula(row, 1, _derived(name, cells), None, example[name])
        sheet.write_row(row, 2, [end for end in exported.own.box.get(name, ()) if math.isfinite(end)])

    # The second sheet has a row for each piece, with its result, and below it one for each of its coefficients.
    results, line = dict[str, list[tuple[str, float | None]]](), 1
    fitted.set_column(0, 3, 22)
    fitted.write_row(0, 0, ["name", "value", "applies"], bold)
    for piece in exported.own.pieces:
        own = cells | {name: f"$B${line + 2 + place}" for place, name in enumerate(piece.coefficients)}
        expression, applies = exported.expression(piece), _is_within(piece.where, example)
        value = float(
            expression.at(_as_rows(example), [piece.coefficients[name] for name in expression.coefficients])[0]
        )
        fitted.write(line, 0, piece.figure, bold)
        fitted.write_formula(line, 2, _within(piece.where, cells), None, applies)
        fitted.write_formula(
            line,
            1,
            f'IF(C{line + 1},{SHEET.written(expression.tree, own.__getitem__)},"")',
            bold,
            value if applies else "",
        )
        results.setdefault(piece.figure, []).append((f"{line + 1}", value if applies else None))
        for line, pair in enumerate(piece.coefficients.items(), line + 1):  # noqa: B020
            fitted.write_row(line, 0, pair)
        line += 2
    for place, figure in enumerate(exported.figures):
        first, last = results[figure][0][0], results[figure][-1][0]
        chosen = f"INDEX(coefficients!B{first}:B{last},MATCH(TRUE,coefficients!C{first}:C{last},0))"
        sheet.write(row + 2 + place, 0, figure, bold)
        sheet.write_formula(
            row + 2 + place, 1, chosen, bold, next(each for _, each in results[figure] if each is not None)
        )
    row += 2 + len(exported.figures)
    sheet.write(row, 0, "inside the domain")
    sheet.write_formula(row, 1, _within(exported.own.box, cells), None, _is_within(exported.own.box, example))
    sheet.write_column(row + 2, 0, exported.statements)
    book.close()
    return buffer.getvalue()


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
