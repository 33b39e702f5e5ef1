"""From a table's chosen columns to a sample."""

import math

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.documents import PathLike
from ..common.errors import InputError
from . import names, plausibility
from .choosing import Choice, Columns, choose
from .filters import kept_cells
from .names import Meaning, meaning
from .options import Options
from .preview import columns_holding, keep_chosen_rows, shown_numbers
from .readers.detection import open_source
from .readers.source import Source
from .row_kinds import check_kinds
from .samples import Sample
from .summary_rows import Group, chosen_group, read_summary_row, summary_groups
from .summary_tables import Summarised, read_summary
from .values import amounts
from .values.cells import is_amount, is_clock, is_date
from .values.text_columns import Column, stacked
from .values.timestamps import DAY, instants, joined

SUMMARY_VALUES = 1000
_SLOW_WORDS = r"(?i)^[>≥]|\d\+$|time.?out|timed|^\+?inf|exceed|limit|killed|dnf"


def read_times(path: PathLike, options: Options) -> Sample:
    source = open_source(path, options)
    keep_chosen_rows(source)
    if row := _summary_row(source):
        return _summarised(source, read_summary_row(source, *row), row[0] or "times")
    choice = choose(source)
    name = source.title or " less ".join(
        "+".join(map(source.label, each)) for each in (choice.end, choice.main) if each
    )
    if choice.count is not None or choice.level is not None:
        return _summarised(source, read_summary(source, choice), name)
    if options.timestamps:
        values, unit = _gaps(source, choice, name)
    elif choice.end:
        values, unit = _spans(source, choice, name)
    else:
        values, unit = _durations(source, choice, name)
    if not values.any() or not math.isfinite(values.sum()):
        problem = "two or more different timestamps" if options.timestamps else "a finite duration above zero"
        raise InputError(f"Column {name!r} of {source.path} needs {problem}.")
    return Sample(values, unit, options.timestamps, name, dict(source.skipped), source.all_notes())


def _summarised(source: Source, found: Summarised, name: str) -> Sample:
    values = found.law.piece.exceeded(1 - (np.arange(SUMMARY_VALUES) + 0.5) / SUMMARY_VALUES)
    notes = source.all_notes()
    return Sample(values, found.unit, False, name, dict(source.skipped), notes, found.law, found.count, found.scv)


def _summary_row(source: Source) -> tuple[str, Group] | None:
    """The columns that sum times up, unless the user names a column or the rows have single times too."""
    options = source.options
    is_named = options.column and (
        any(names.answers_to(name, options.column) for name in source.names) or options.column.lstrip("-").isdecimal()
    )
    if is_named or options.start or options.count or options.percentile or options.timestamps or options.durations:
        return None
    has_times = any(meaning(source.names[each]) is Meaning.DURATION for each in columns_holding(source, is_amount))
    if not (groups := summary_groups(source)) or (has_times and len(source.preview) > 1 and not options.column):
        return None
    name = chosen_group(source, groups)
    return None if name is None else (name, groups[name])


def _durations(source: Source, choice: Choice, name: str) -> tuple[Array, str | None]:
    options, (index,) = source.options, choice.main
    metric = plausibility.metric_column(source, index)
    kept = kept_cells(source, [index] if metric is None else [index, metric])
    if metric is not None:
        plausibility.check_one_metric(source, metric, kept.columns[1])
    cells = kept.columns[0]
    values, unit = amounts.durations(cells, source, amounts.decimal_mark(cells, source, options.decimal), options.unit)
    usable = _usable(source, name, "duration", values, [cells], kept.rows)
    values = values[usable]
    if not options.durations:
        check_kinds(source, shown_numbers(source, index))
        is_spelled = amounts.first_match(cells[:1000].filter(usable[:1000]), r":|[a-zA-Z]$") is not None
        plausibility.Plausibility(source, index, values, is_spelled).check(choice.is_guess)
    return values, unit


def _gaps(source: Source, choice: Choice, name: str) -> tuple[Array, str | None]:
    kept = kept_cells(source, choice.main)
    cells = joined(kept.columns)
    values, unit, _ = instants(cells, source)
    values = values[_usable(source, name, "timestamp", values, [cells], kept.rows)]
    if unit is None or source.options.unit:
        plausibility.check_instants(source, choice.main[0], values)
    if len(choice.main) == 1 and _are_times_of_day(cells, values):
        # A log is in order, so a fall of half a day is a new one.
        days = np.r_[0, np.cumsum(np.diff(values) < -DAY / 2) - np.cumsum(np.diff(values) > DAY * 0.99)]
        if days.any():
            source.notes.append(
                f"{source.path.name} has times of day with no dates; where they fall back, a new day was begun."
            )
        values = values + DAY * days
    return np.diff(np.sort(values)), unit


def _spans(source: Source, choice: Choice, name: str) -> tuple[Array, str | None]:
    kept = kept_cells(source, [*choice.end[::-1], *choice.main])
    ends, starts = joined(kept.columns[: len(choice.end)][::-1]), joined(kept.columns[len(choice.end) :])
    values, unit, _ = instants(stacked([starts, ends]), source)
    start, end = np.split(values, 2)
    spans = end - start
    if (spans < 0).any() and (_shares_its_date(choice.main, choice.end) or _are_times_of_day(starts, values)):
        overnight = (spans < 0) & (spans > -DAY)
        if overnight.mean() < 0.5:
            source.notes.append(
                f"{overnight.sum():,} tasks of {source.path.name} end at an earlier time of day than they start, and "
                "were taken to end on the next day."
            )
            spans[overnight] += DAY
    if 2 * np.sum(spans < 0) > len(spans):
        raise InputError(f"In {source.path}, {name} is mostly negative; swap --start and --end.")
    if not source.options.durations and choice.end[0] in columns_holding(source, is_amount):
        check_kinds(source, shown_numbers(source, choice.end[0]) - shown_numbers(source, choice.main[0]))
    kept_spans = _usable(source, name, "start or an end", spans, [ends, starts], kept.rows)
    if source.skipped.get("empty"):
        source.notes.append(
            f"If the rows of {source.path.name} with no end were still running, they are the slowest, and the tail is "
            "too light."
        )
    return spans[kept_spans], unit


def _shares_its_date(start: Columns, end: Columns) -> bool:
    return len(start) == len(end) == 2 and start[0] == end[0]


def _are_times_of_day(cells: Column, values: Array) -> bool:
    first = amounts.first_match(cells[:1000], r"\d")
    return first is not None and is_clock(first) and bool(np.nanmax(values) - np.nanmin(values) < DAY)


def _usable(
    source: Source, name: str, wanted: str, values: Array, columns: list[Column], rows: np.ndarray
) -> np.ndarray:
    """Which values count. The others' rows are reported, unless they are most of the column."""
    is_read, cells = np.isfinite(values), columns[0]
    negative = is_read & (values < 0) & (wanted != "timestamp")
    if is_read.all() and not negative.any() and len(values):
        return is_read
    empty = np.any([amounts.matches(each, "^$") for each in columns], axis=0)
    unread, good = ~is_read & ~empty, is_read & ~negative
    if good.sum() < max(int(unread.sum()), 1):
        example = checks.shown(cells[int(np.argmax(unread | negative))].as_py()) if len(values) else "nothing"
        has_dates = wanted == "duration" and is_date(example.strip("'"))
        hint = "; for dates, give --start and --end, or use inspect --timestamps" if has_dates else ""
        plural = "instants" if " " in wanted else f"{wanted}s"
        raise InputError(
            f"Column {name!r} of {source.path} does not hold {plural}: it has cells such as {example}{hint}."
        )
    source.skip("empty", rows[empty])
    source.skip(f"not a {wanted}", rows[unread])
    source.skip("negative", rows[negative])
    if wanted == "duration" and (slow := amounts.first_match(cells.filter(unread), _SLOW_WORDS)):
        source.notes.append(
            f"{source.path.name} has cells such as {slow!r}, which give no time. Those tasks are likely the slowest, "
            "so the tail is too light without them; put their time, or its limit, in their place."
        )
    return good
