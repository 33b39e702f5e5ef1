"""Whole tables of parameters: design points, prediction inputs and results from elsewhere."""

import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..common.documents import PathLike
from ..common.errors import InputError
from ..systems.clients import CLOSED
from ..systems.keys import COVARIATES, SYSTEM_KEYS
from ..systems.outcomes import SHARES
from ..systems.tables import OPTIONAL, REQUIRED, column_key
from .filters import TOTAL
from .options import Options
from .readers.detection import open_source
from .values import amounts

MAX_FRAME_ROWS = 2_000_000
_PARAMETERS = (
    *REQUIRED,
    *OPTIONAL,
    *CLOSED,
    *(name for name, key in SYSTEM_KEYS.items() if not key.is_switch and name != COVARIATES),
)
# The further numbers that a sweep may vary.
_SWEPT = re.compile(r"rate|local[._](rate|mean)|service_mean|(stations|servers)\..+")
RESULT_COLUMN = re.compile(rf"mean|stderr|service_mean|(p\d\d?(\.\d+)?|{'|'.join(SHARES)})(_stderr)?")


@dataclass(frozen=True)
class Frame:
    """``values`` is indexed by row number. Its parameter columns hold numbers, and the others the user's text."""

    values: pd.DataFrame
    notes: tuple[str, ...]
    problems: dict[int, str]  # the rows that could not be split into the table's columns


def read_frame(
    path: PathLike, options: Options | None = None, results: bool = False, further: Collection[str] = ()
) -> Frame:
    """With ``results``, the columns of measured means and quantiles are numbers too, as are any ``further`` ones."""
    options = options or Options()
    source = open_source(path, dataclasses.replace(options, column="rho", header=True))
    cells = source.read(range(len(source.names)))
    if len(cells.rows) > MAX_FRAME_ROWS:
        raise InputError(f"{source.path} has more rows than the limit of {MAX_FRAME_ROWS:,}; split it.")
    keys = list(map(column_key, source.names))
    numeric = {
        index: pa.chunked_array(amounts.trimmed(cells.columns[index]))
        for index, key in enumerate(keys)
        if key in (*_PARAMETERS, *further) or _SWEPT.fullmatch(key) or (results and RESULT_COLUMN.fullmatch(key))
    }
    together = pa.chunked_array([chunk for column in numeric.values() for chunk in column.chunks], pa.string())
    mark = amounts.decimal_mark(together, source, options.decimal)

    text = pd.DataFrame(
        {index: column.to_numpy(zero_copy_only=False) for index, column in enumerate(cells.columns)},
        cells.rows,
        dtype=object,
    )
    filled = text.map(str.strip) != ""
    for index, column in numeric.items():
        is_percent = amounts.matches(column, "%$")
        parsed = amounts.numbers(pc.utf8_rtrim(column, "% \xa0\u202f"), mark) / np.where(is_percent, 100, 1)
        # A cell that is no number keeps its text, so that the error can show it.
        unread = np.isnan(parsed) & filled[index].to_numpy()
        text[index] = np.where(unread, text[index], parsed.astype(object)) if unread.any() else parsed
    kept = [index for index, name in enumerate(source.names) if name or filled[index].any()]
    values = text.loc[filled.any(axis=1), kept].set_axis([source.names[index] for index in kept], axis=1)
    while len(values) > 1 and TOTAL.fullmatch(str(values.iloc[-1, 0]).strip(" :")):
        source.skip("a total", values.index[-1:])
        values = values.iloc[:-1]
    # An overlong row stays in the table, with its text in its first cell, so that nothing is lost.
    if source.overlong:
        extra = pd.DataFrame(
            [[text, *[None] * (len(kept) - 1)] for text in source.overlong.values()],
            list(source.overlong),
            values.columns,
        )
        values = pd.concat([values.astype(object), extra]).sort_index()
    problems = dict.fromkeys(source.overlong, "The row has more cells than the table has columns.")
    return Frame(values, source.all_notes(), problems)
