"""What a table's first rows show of its columns."""

import re
from collections.abc import Callable

import numpy as np

from . import names
from .readers.source import Source
from .values.cells import is_missing


def shown_cells(source: Source, index: int) -> list[str]:
    return [row[index] for row in source.preview if not is_missing(row[index])]


def columns_holding(source: Source, test: Callable[[str], object]) -> list[int]:
    """Of the records' own columns, those most of whose first cells pass the test."""
    columns = ((index, shown_cells(source, index)[:100]) for index in source.own_columns)
    return [index for index, cells in columns if 2 * sum(bool(test(cell)) for cell in cells) > len(cells)]


def shown_numbers(source: Source, index: int) -> np.ndarray:
    """The first cells as rough numbers, good enough to see their order; NaN where there is none."""
    cells = [re.sub(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?!\d))", "", row[index].lower()) for row in source.preview]
    marked = [cell for cell in cells if re.search(r"\d[.,]\d", cell)]
    # The mark that separates thousands, if one plainly does, is dropped.
    for mark, other in ",.", ".,":
        grouped = rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+"
        is_clear = mark == "," or any(cell.count(".") > 1 or "," in cell for cell in marked)
        if is_clear and all(re.fullmatch(rf"{grouped}(\{other}\d+)?|\d{{1,3}}\{other}\d+", cell) for cell in marked):
            cells = [cell.replace(mark, "") if re.match(grouped, cell) else cell for cell in cells]
            break
    found = (re.search(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf", cell.replace(",", ".")) for cell in cells)
    return np.array([float(each[0]) if each else np.nan for each in found])


def stated_units(source: Source) -> list[str]:
    """Those in a column of units, such as ``ms`` or ``ops/s``."""
    columns = [index for index, name in enumerate(source.names) if names.words(name)[-1:] == ("unit",)]
    return [cell.strip() for index in columns[:1] for cell in shown_cells(source, index)]


def keep_chosen_rows(source: Source) -> None:
    """So that columns are judged by the rows that ``--where`` leaves, if the first rows have any."""
    rows = source.preview
    for name, is_equal, value in source.options.where:
        index = source.index_of(name, "--where")
        rows = [row for row in rows if (row[index].strip().lower() == value.lower()) == is_equal]
    source.preview = rows or source.preview
