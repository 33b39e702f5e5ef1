"""Dates that leave out the year, as syslog's do."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.errors import InputError
from . import amounts
from .cells import MONTH
from .text_columns import Column, Origin

_NO_YEAR = (
    rf"(?i)^(?:[a-z]{{3,9}},? )?({MONTH}\.? +\d\d?|\d\d?[-/ ]{MONTH}),?"
    r"((?: +(?:at |- )?\d\d?(?::\d\d| ?[ap]m).*)?)$"
)
# They are parsed in a leap year, which has every day.
_YEAR = 2000
_LEAP_DAY = np.datetime64(f"{_YEAR}-02-29", "ns").astype(np.int64)
_DAY_NS = 86_400 * 10**9
_HALF_YEAR_NS = 183 * _DAY_NS


def lacks_year(column: Column) -> bool:
    example = amounts.first_match(column[:1000], _NO_YEAR)
    return example is not None and not amounts.first_match(pa.array([example]), r" \d{4}\b")


def with_year(column: Column) -> Column:
    return pc.replace_substring_regex(column, _NO_YEAR, rf"\1 {_YEAR}\2")


def on_likeliest_calendar(parsed: Column, source: Origin) -> Column:
    """The nanoseconds of dates from ``with_year``, with no false break at the end of February or of the year."""
    is_date = parsed.is_valid().to_numpy(zero_copy_only=False)
    times = np.array(parsed.fill_null(0).to_numpy(zero_copy_only=False))
    if not is_date.any():
        return parsed
    if np.ptp(times[is_date]) > 2 * _HALF_YEAR_NS + _DAY_NS:
        raise InputError(f"{source.path} is ambiguous: some of its dates have a year, and some have none.")
    is_after_february = times >= _LEAP_DAY + _DAY_NS
    has_leap_day = ((times >= _LEAP_DAY) & ~is_after_february).any()
    if not has_leap_day:
        times[is_after_february] -= _DAY_NS

    guesses = []
    ordered = np.sort(times[is_date])
    long_breaks = np.flatnonzero(np.diff(ordered) > _HALF_YEAR_NS)
    if len(long_breaks):
        times[times <= ordered[long_breaks[0]]] += (366 if has_leap_day else 365) * _DAY_NS
        guesses.append("to run into a new year")
    elif ordered[-1] - ordered[0] > _HALF_YEAR_NS:
        guesses.append("to lie in one calendar year")
    early, late = times[is_date & ~is_after_february], times[is_date & is_after_february]
    if not has_leap_day and len(early) and len(late) and early.min() < late.max():
        guesses.append("to have a February of 28 days")
    if guesses:
        source.notes.append(f"The dates of {source.path.name} have no year, and were taken {' and '.join(guesses)}.")
    return pa.array(times, mask=~is_date)
