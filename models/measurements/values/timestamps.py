"""Timestamps from text: ISO and other spellings of dates, times of day, and epoch numbers."""

import re
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.units import SECONDS
from . import amounts, yearless
from .cells import is_clock, is_date
from .text_columns import Column, Origin

# Epoch numbers since 1973 tell their unit by their size; smaller ones are times from some start.
_EPOCH_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (1e8, "s"))
# A spreadsheet's serial numbers for the years 2000 to 2050.
_SERIAL_DAYS = (36_526, 54_789)
# The years that a 64-bit count of nanoseconds reaches.
_NANOSECOND_YEARS = (1678, 2261)
_YEAR_LAST = r"^(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.](?P<year>\d{4}|\d\d)\b,?"
_RESPELLINGS = (
    (r"(:\d\d),(\d)", r"\1.\2"),  # a comma before the fraction
    (r"(/\d{4}):", r"\1 "),  # a web server's colon before the hour
    ("[\xa0\u202f]", " "),
)
# An offset says all that a zone's name beside it could.
_NAMED_OFFSET = r"(:\d\d(?:[.,]\d+)? ?)(?:GMT|UTC)?([-+]\d\d:?\d\d|Z)(?: [A-Z]{2,5}\b| ?\[[\w/+-]+\]| \([\w ]+\))?"
MOST_SPELLINGS = 12
DAY = SECONDS["d"]


def joined(columns: list[Column]) -> Column:
    """One column, or a date and a time of day as one."""
    if len(columns) == 1:
        return columns[0]
    day, clock = pc.replace_substring_regex(columns[0], r"[T ]00:00:00$", ""), columns[1]
    return pc.if_else(pc.equal(clock, ""), "", pc.binary_join_element_wise(day, clock, " "))


def epoch_unit(values: Array) -> str | None:
    return next((name for least, name in _EPOCH_UNITS if np.nanmedian(values) >= least), None)


def instants(column: Column, source: Origin) -> tuple[Array, str | None, float]:
    """Each cell's time after the first valid one, or NaN; the unit of those times; and that first one's own time."""
    options = source.options
    filled = column if all(column[:200].to_pylist()) else column.filter(pc.not_equal(column, ""))
    head = filled[:200].to_pylist()
    if any(is_clock(cell) and cell[-1] in "mM" for cell in head):
        # Only the parser of dates knows AM and PM, so such times are given a day.
        head = ["2000-01-01"]
        column = pc.if_else(pc.equal(column, ""), "", pc.binary_join_element_wise(head[0], column, " "))
    if 2 * sum(map(is_date, head)) > len(head):
        dates = _dates(column, source, options.day_first)
        return _relative(dates) / 1e9, "s", sum(dates.drop_null()[:1].to_pylist()) / 1e9
    mark = amounts.decimal_mark(column, source, options.decimal)
    values, spelled_unit = amounts.durations(column, source, mark, options.unit)
    if np.isnan(values).all():
        return values, None, 0.0
    if spelled_unit is None and _SERIAL_DAYS[0] < np.nanmin(values) and np.nanmax(values) < _SERIAL_DAYS[1]:
        raise InputError(
            f"{source.path} is ambiguous: {np.nanmin(values):g} may be a spreadsheet's count of days; "
            "give --unit d for that, or else the timestamps' own unit."
        )
    if spelled_unit is None:
        spelled_unit = epoch_unit(values)
        if spelled_unit:
            source.notes.append(
                f"Read the timestamps of {source.path.name} as epoch {spelled_unit}, by their size; "
                "--unit changes that."
            )
    if np.nanmedian(values) >= _EPOCH_UNITS[-1][0] and np.nanmin(values[values > 0]) > np.nanmedian(values) / 10:
        values[values <= 0] = np.nan  # what logs write for a time that never came
    origin = float(values[np.isfinite(values).argmax()])
    if np.nanmax(values) > 2**53:
        # Floating point would round nanoseconds to hundreds.
        digits = amounts.plain_numbers(column, mark)
        if not amounts.first_match(digits.fill_null("0"), r"\D|\d{20}|^9\d{18}"):
            values = _relative(pc.if_else(np.isnan(values), None, digits).cast(pa.int64()))
    values = values - values[np.flatnonzero(np.isfinite(values))[0]]
    if spelled_unit is None:
        return values, None, origin
    return values * SECONDS[spelled_unit], "s", origin * SECONDS[spelled_unit]


def _relative(integers: Column) -> Array:
    valid = integers.drop_null()
    if not len(valid):
        return np.full(len(integers), np.nan)
    return np.array(pc.subtract(integers, valid[0]).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _dates(column: Column, source: Origin, day_first: bool | None) -> Column:
    """Nanoseconds since the epoch, null where a cell is no date."""
    dated = pc.if_else(pc.equal(column, ""), None, column)
    for zone in (None, "UTC"):
        try:
            return dated.cast(pa.timestamp("ns", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
    if amounts.first_match(column[:1000], _NAMED_OFFSET):
        column = pc.replace_substring_regex(column, _NAMED_OFFSET, r"\1\2")
    column = _year_first(pc.utf8_trim(column, "[]"), source, day_first)
    for pattern, replacement in _RESPELLINGS:
        if amounts.first_match(column[:1000], pattern):
            column = pc.replace_substring_regex(column, pattern, replacement)
    column = _without_zone_name(column, source)
    if yearless.lacks_year(column):
        return yearless.on_likeliest_calendar(_by_spelling(yearless.with_year(column), source), source)
    return _by_spelling(column, source)


def _year_first(column: Column, source: Origin, day_first: bool | None) -> Column:
    """Dates such as 03/04/2024 rewritten as 2024-04-03, once it is clear which number is the day."""
    if not amounts.first_match(column, _YEAR_LAST):
        return column
    dates = pc.extract_regex(pc.unique(pc.utf8_slice_codeunits(column, 0, 11)), _YEAR_LAST).drop_null().to_pylist()
    pairs = {(int(date["first"]), int(date["second"])) for date in dates}
    if day_first is None:
        shows_day_first, shows_month_first = (any(pair[side] > 12 for pair in pairs) for side in (0, 1))
        # Within one day, the order has no effect on the gaps.
        if shows_day_first == shows_month_first and len(pairs) > 1:
            example = amounts.first_match(column, _YEAR_LAST)
            raise InputError(
                f"{source.path} is ambiguous: {example!r} may have the day or the month first; "
                "give --day-first or --month-first."
            )
        day_first = shows_day_first
    column = pc.replace_substring_regex(column, _YEAR_LAST, r"\3-\2-\1" if day_first else r"\3-\1-\2")
    if any(len(date["year"]) == 2 for date in dates):
        return pc.replace_substring_regex(column, r"^(\d\d-\d+-\d)", r"20\1")
    return column


def _without_zone_name(column: Column, source: Origin) -> Column:
    """Drop a zone's name, such as CET, which cannot matter to gaps as long as every row has the same."""
    pattern = r" (?P<zone>[A-Z]{3,5})\b"
    if not amounts.first_match(column[:1000], r":\d\d.*" + pattern):
        return column
    zones = pc.unique(pc.struct_field(pc.extract_regex(column, r":\d\d.*" + pattern), 0)).drop_null().to_pylist()
    if len(set(zones) - {"", "UTC", "GMT"}) > 1:
        raise InputError(
            f"{source.path} is ambiguous: it mixes the time zones {', '.join(zones)}; "
            "save the times in UTC or with offsets."
        )
    return pc.replace_substring_regex(column, r"(:\d\d.*) [A-Z]{3,5}\b", r"\1")


def _by_spelling(column: Column, source: Origin) -> Column:
    """Parse with the format of the first unparsed date, until none is left: a file seldom has many."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    cells = pd.Series(column.to_pandas())
    result, waiting = np.zeros(len(cells), np.int64), amounts.matches(column, r"\d.*\d")
    parsed, zoned = np.zeros(len(cells), bool), set()
    for _ in range(MOST_SPELLINGS):
        example = next((cell for cell in cells[waiting].iloc[:1000] if is_date(cell)), None)
        if example is None:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the order of day and month, which is settled by now
            # The guess fails on an afternoon hour of a 12-hour clock, so it is shown a morning one.
            spelling = guess_datetime_format(re.sub(r"\d\d?(:[\d:.]+ ?)[AP]M", r"10\1AM", example, flags=re.IGNORECASE))
            rows = np.flatnonzero(waiting)
            found = pd.to_datetime(cells.iloc[rows], format=spelling or "mixed", errors="coerce", utc=True)
        good = found.dt.year.between(*_NANOSECOND_YEARS).to_numpy()
        result[rows[good]] = found[good].dt.as_unit("ns").astype("int64")
        parsed[rows[good]] = True
        waiting &= ~parsed & (cells != example).to_numpy()
        if good.any():
            zoned.add("%z" in (spelling or ""))
    if len(zoned) > 1:
        source.notes.append(
            f"Some timestamps of {source.path.name} have a time zone and some have none; those were taken as UTC."
        )
    return pa.array(result, mask=~parsed)
