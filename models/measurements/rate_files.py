"""A schedule's rates from a data file: a row for each time, with the rate from then on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..common.errors import InputError
from ..common.units import SECONDS
from ..systems.schedules import MAX_CHANGES, RATE, Change
from .filters import kept_cells
from .load_tests.roles import rate_scale, time_unit
from .names import Meaning, meaning
from .options import Options
from .preview import columns_holding
from .readers.detection import open_source
from .readers.source import Source
from .values import amounts
from .values.cells import is_amount, is_clock, is_value
from .values.text_columns import text_column
from .values.timestamps import instants

KEYS = ("time", "rate", "ramp", "where", "unit", "decimal", "encoding", "sheet", "delimiter", "records", "day_first")


def read_rates(path: Path, keys: Mapping[str, Any], unit: str | None) -> tuple[list[Change], tuple[str, ...]]:
    """The changes, in the system's ``unit``, and the reader's notes. A date or a time of day counts from the first."""
    source = open_source(path, Options.checked({key: keys.get(key) for key in KEYS[3:]}))
    time, rate = _columns(source, keys)
    kept = kept_cells(source, [time, rate])
    is_filled = ~np.all([amounts.matches(column, "^$") for column in kept.columns], axis=0)
    cells, values = (column.filter(is_filled) for column in kept.columns)
    rows, scale = kept.rows[is_filled], rate_scale(source.names[rate]) or 1
    texts = cells.to_pylist()
    if all(is_clock(cell) and cell.count(":") == 1 and cell[-1].isdigit() for cell in texts if cell):
        cells = text_column(f"{cell}:00" for cell in texts)  # hours and minutes
    times, own_unit, first = instants(cells, source)
    own_unit = own_unit or time_unit(source.names[time]) or _unit_named_by(source.names[time]) or unit
    is_elapsed = all(is_amount(cell) and not is_clock(cell) for cell in texts if cell) and first < np.nanmax(times)
    rates = amounts.numbers(values, amounts.decimal_mark(values, source, source.options.decimal))
    if len(bad := np.flatnonzero(~(np.isfinite(times + rates) & (rates >= 0)))):
        raise InputError(f"Row {rows[bad[0]]} of {path} must have a time, and a rate of 0 or more.")
    if not 2 <= len(times) <= MAX_CHANGES:
        raise InputError(f"{path} must have from 2 to {MAX_CHANGES:,} rates, not {len(times):,}.")
    if len(early := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"Row {rows[early[0] + 1]} of {path} is no later than the row above it; put them in order of time."
        )
    if own_unit and not unit:
        raise InputError(f"The times of {path} have a unit, but the system's have none.")
    if unit and own_unit:
        times, rates = (times + first * is_elapsed) * SECONDS[own_unit] / SECONDS[unit], rates * scale * SECONDS[unit]
    else:
        times = times + first * is_elapsed
    ramp = checks.truth("schedule.rates.ramp", keys.get("ramp", False))
    return [
        Change(at, ((RATE, value),), ramp) for at, value in zip(times.tolist(), rates.tolist(), strict=True)
    ], source.all_notes()


def _unit_named_by(name: str) -> str | None:
    """As a column headed hour does."""
    return (
        time_unit(f"in {name}")
        if name.lower() not in ("min", "m", "h", "d")
        else {"m": "min"}.get(name.lower(), name.lower())
    )


def _columns(source: Source, keys: Mapping[str, Any]) -> tuple[int, int]:
    """Those that are named; or else the first of values, and the only other one or the only one named like a rate."""
    named = {key: source.index_of(str(keys[key]), key) for key in ("time", "rate") if keys.get(key) is not None}
    free = [index for index in columns_holding(source, is_value) if index not in named.values()]
    rates = [index for index in free if meaning(source.names[index]) is Meaning.RATE or rate_scale(source.names[index])]
    if "rate" not in named and len(rates) == 1:
        named["rate"] = rates[0]
        free.remove(rates[0])
    if len(named) + len(free) != 2 and len(named) < 2:
        raise InputError(
            f"{source.path} has the columns {checks.first_few(source.names, 8)}; name two of them beside the file, as "
            "in {file: day.csv, time: hour, rate: rps}."
        )
    time = named["time"] if "time" in named else free.pop(0)
    return time, named["rate"] if "rate" in named else free[0]
