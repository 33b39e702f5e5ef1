"""Which columns to read: those that the user named, and unasked only those that plainly are meant."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError
from ..distributions.summaries import labelled_level
from . import names
from .names import Meaning, meaning
from .readers.source import Source
from .values.cells import is_amount, is_clock, is_date, is_missing, is_value

Columns = tuple[int, ...]  # one column, or a date and its time of day
_NUMBER = r"\d[\d.,]*(?:e[-+]?\d+)?\s*[a-zµ]*"
# A bucket such as 10-20, [10, 20), <=10 or 500+.
RANGE = re.compile(
    rf"[(\[]?\s*(?P<low>{_NUMBER}?)\s*(?:-|–|->|to|\.\.|, )\s*(?P<high>{_NUMBER}|\+?inf|∞)\s*[)\]]?"
    rf"|(?:<=?|≤)\s*(?P<below>{_NUMBER})|(?:>=?|≥)\s*(?P<above>{_NUMBER})|(?P<more>{_NUMBER})\+",
    re.IGNORECASE,
)
# A table of more columns than this is a log, whatever its order.
WIDEST_TALLY = 6
# A table of percentiles is told by this many of its rows.
LEVEL_ROWS = 20
_NO_TIMES = (Meaning.IDENTIFIER, Meaning.COUNT, Meaning.OTHER_QUANTITY, Meaning.LEVEL, Meaning.STATISTIC)


@dataclass(frozen=True)
class Choice:
    """``main`` holds the times, or their starts if there is an ``end``."""

    main: Columns
    end: Columns = ()
    count: int | None = None
    level: int | None = None
    is_guess: bool = False


def shown_cells(source: Source, index: int) -> list[str]:
    return [row[index] for row in source.preview if not is_missing(row[index])]


def columns_holding(source: Source, test: Callable[[str], object]) -> list[int]:
    """Of the records' own columns, those most of whose first cells pass the test."""
    columns = ((index, shown_cells(source, index)[:100]) for index in source.own_columns)
    return [index for index, cells in columns if 2 * sum(bool(test(cell)) for cell in cells) > len(cells)]


def shown_numbers(source: Source, index: int) -> np.ndarray:
    """The first cells as rough numbers, good enough to see their order; NaN where there is none."""
    found = (
        re.search(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf", row[index].replace(",", ".").lower()) for row in source.preview
    )
    return np.array([float(each[0]) if each else np.nan for each in found])


def choose(source: Source) -> Choice:
    options = source.options
    count, level = (
        None if (name := getattr(options, flag)) is None else source.index_of(name, f"--{flag}")
        for flag in ("count", "percentile")
    )
    if options.start is not None and options.end is not None:
        return Choice(
            instant_columns(source, options.start, "--start"), instant_columns(source, options.end, "--end"), count
        )
    if options.timestamps:
        return Choice(instant_columns(source, options.column, "--column") if options.column else _only_instants(source))
    main = None if options.column is None else source.index_of(options.column, "--column")
    if not options.durations and level is None:
        level = _level_column(source, main)
    if main is None and level is None and count is None and (pair := _start_and_end(source)):
        return pair
    is_guess = main is None
    if main is None:
        main = _only_times(source, {count, level})
    if not options.durations and count is None:
        count = _count_column(source, main, level)
    return Choice((main,), (), count, level, is_guess)


def instant_columns(source: Source, name: str, flag: str) -> Columns:
    """A column of instants, or two that are named as DATE+TIME."""
    if "+" in name and not any(names.answers_to(each, name) for each in source.names):
        return tuple(source.index_of(part.strip(), flag) for part in name.split("+", 1))
    return _with_its_other_half(source, source.index_of(name, flag), flag)


def _with_its_other_half(source: Source, index: int, flag: str) -> Columns:
    """Times of day with the column of their dates, or dates with that of their times, if there is just one."""
    days = columns_holding(
        source, lambda cell: is_date(cell) and not re.search(r"\d:\d\d|\dT\d", cell.removesuffix("T00:00:00"))
    )
    clocks = columns_holding(source, is_clock)
    is_clock_column = index in clocks
    others = (
        days if is_clock_column else [each for each in clocks if meaning(source.names[each]) is not Meaning.DURATION]
    )
    if not others or not (is_clock_column or index in days):
        return (index,)
    if len(others) > 1:
        others = [each for each in others if meaning(source.names[each]) is meaning(source.names[index])] or others
    pair = (others[0], index) if is_clock_column else (index, others[0])
    joined = "+".join(map(source.label, pair))
    if len(others) > 1:
        raise InputError(
            f"{source.path} is ambiguous: it has dates and times of day in several columns; pair them as in {flag} "
            f"{joined}."
        )
    source.notes.append(f"Read {joined} of {source.path.name} as a date and its time of day.")
    return pair


def _only_instants(source: Source) -> Columns:
    if len(source.names) == 1:
        return (0,)
    amounts = columns_holding(source, is_amount)
    named = [each for each in amounts if meaning(source.names[each]) in (Meaning.START, Meaning.INSTANT, Meaning.TIME)]
    candidates = columns_holding(source, is_date) or named or amounts
    return _with_its_other_half(source, _sole(source, candidates), "--column")


def _start_and_end(source: Source) -> Choice | None:
    """End less start, if the table has one of each and no durations."""
    held = {each: meaning(source.names[each]) for each in columns_holding(source, is_value)}
    starts, ends = ([each for each, found in held.items() if found is side] for side in (Meaning.START, Meaning.END))
    if len(starts) != 1 or len(ends) != 1:
        return None
    start, end = source.label(starts[0]), source.label(ends[0])
    others = [source.label(each) for each, found in held.items() if found in (Meaning.DURATION, Meaning.VALUE)]
    if any(map(names.is_whole_duration, others)):
        return None
    if others or any(names.is_tally(source.names[each]) for each in held):
        rival = f"--column {others[0]}" if others else "--count with them, if they are the edges of buckets"
        raise InputError(f"{source.path} is ambiguous: give --start {start} --end {end}, or {rival}.")
    source.notes.append(f"Read {end} less {start} of {source.path.name}; --column changes that.")
    return Choice(instant_columns(source, start, "--start"), instant_columns(source, end, "--end"))


def _only_times(source: Source, taken: set[int | None]) -> int:
    if len(source.names) == 1:
        return 0
    amounts = [
        each
        for each in columns_holding(source, lambda cell: is_amount(cell) or RANGE.fullmatch(cell))
        if each not in taken
    ]
    plain = [each for each in amounts if _is_plainly_times(source, each)]
    if len(amounts) > 1 and not plain:
        # Beside its counts, a table's one other column of numbers can only be what was counted.
        plain = [each for each in amounts if not names.is_tally(source.names[each])] if len(amounts) == 2 else []
    if len(plain) > 1:
        plain = [each for each in plain if meaning(source.names[each]) is not Meaning.TIME] or plain
    if amounts and not plain and any(meaning(source.names[each]) is Meaning.STATISTIC for each in amounts):
        raise InputError(
            f"{source.path} holds averages or percentiles of groups, and not single times; give one group's "
            "percentiles with --service-percentiles, or choose a column of times with --column."
        )
    return _sole(source, plain or amounts)


def _is_plainly_times(source: Source, index: int) -> bool:
    found, first = meaning(source.names[index]), shown_cells(source, index)[0]
    is_spelled = is_amount(first) and first[-1].islower() and found not in _NO_TIMES
    is_edge = names.is_upper_edge(source.names[index]) or bool(RANGE.fullmatch(first) and not is_amount(first))
    return found in (Meaning.DURATION, Meaning.TIME) or is_spelled or is_edge


def _sole(source: Source, candidates: Sequence[int]) -> int:
    if len(candidates) == 1:
        source.notes.append(
            f"Read column {source.label(candidates[0])!r} of {source.path.name}, the only one that fits."
        )
        return candidates[0]
    listed = ", ".join(map(source.label, (candidates or range(len(source.names)))[:30]))
    if not candidates:
        raise InputError(
            f"No column of {source.path} ({listed}) holds numbers; choose one with --column, "
            "and for dates add --timestamps, or give --start and --end."
        )
    raise InputError(
        f"{source.path} is ambiguous: the columns {listed} all could be meant; choose one with --column"
        + ("." if source.options.timestamps else ", or give --start and --end.")
    )


def _level_column(source: Source, main: int | None) -> int | None:
    """The column of a table of percentiles that gives their levels."""
    amounts = columns_holding(source, is_amount)
    labelled = columns_holding(
        source, lambda cell: labelled_level(cell) is not None or cell.lower() in ("min", "max", "mean", "avg")
    )
    for index in dict.fromkeys(
        [*labelled, *(each for each in amounts if meaning(source.names[each]) is Meaning.LEVEL)]
    ):
        if index == main:
            continue
        rows = [place for place, row in enumerate(source.preview) if re.search(r"\d", row[index])][:LEVEL_ROWS]
        numbers = shown_numbers(source, index)
        levels = np.array([labelled_level(source.preview[row][index]) or numbers[row] for row in rows])
        # The first group's levels rise to the median at least, and some column's times rise with them.
        run = 1 + int(np.argmin(np.r_[np.diff(levels) > 0, False]))
        others = [main] if main is not None else [each for each in amounts if each != index]
        is_named = meaning(source.names[index]) is Meaning.LEVEL
        if run < 2:
            continue
        is_long = run == LEVEL_ROWS and "%" in source.preview[rows[0]][index]
        reaches = is_named or is_long or levels[run - 1] >= 0.5
        is_whole = run == len(levels) or levels[run] == levels[0]
        times_rise = any(is_named or (np.diff(shown_numbers(source, each)[rows[:run]]) >= 0).all() for each in others)
        if reaches and is_whole and times_rise:
            source.notes.append(
                f"Read {source.path.name} as a table of percentiles, with their levels in column "
                f"{source.label(index)!r}; --durations takes its rows for single times."
            )
            return index
    return None


def _count_column(source: Source, main: int, level: int | None) -> int | None:
    """The column that says how often each time was seen. Where that is only possible, it is noted instead."""
    tallies = [
        each for each in columns_holding(source, is_amount) if each != main and names.is_tally(source.names[each])
    ]
    if level is not None:
        return next((each for each in tallies if names.is_cumulative(source.names[each])), None)
    if not tallies or meaning(source.names[main]) is Meaning.STATISTIC:
        return None
    index = min(tallies, key=lambda each: names.is_cumulative(source.names[each]))
    times, counts = (
        numbers[np.isfinite(numbers)] for numbers in (shown_numbers(source, main), shown_numbers(source, index))
    )
    if (counts == 1).all() and not names.is_upper_edge(source.names[main]):
        return None
    is_bucketed = names.is_upper_edge(source.names[main]) or main in columns_holding(source, RANGE.fullmatch)
    is_ordered = any((np.diff(each) <= 0).all() and len(set(each)) > 1 for each in (times, -times, counts))
    is_ordered &= len(source.own_columns) <= WIDEST_TALLY
    numbers_rows = len(counts) > 2 and (np.diff(counts) == 1).all()
    if is_bucketed or (is_ordered and len(set(times)) == len(times) > 1 and not numbers_rows):
        source.notes.append(
            f"Read column {source.label(index)!r} of {source.path.name} as how often each time was seen; "
            "--durations takes each row once."
        )
        return index
    if not numbers_rows:
        source.notes.append(
            f"Each row of {source.path.name} was taken once; if column {source.label(index)!r} says how often its time "
            f"was seen, add --count {source.label(index)}."
        )
    return None
