"""Which columns to read: those that the user named, and unasked only those that plainly are meant."""

import dataclasses
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common import checks
from ..common.errors import InputError
from . import names
from .names import Meaning, meaning
from .offers import ELSEWHERE, LAST_PART, MOST_OFFERS, compound_columns, refuse_with_offers
from .options import flag
from .plausibility import rises
from .preview import columns_holding, shown_cells, shown_numbers, stated_units
from .readers.source import Source
from .row_kinds import check_summary_lines
from .totals import calls_behind, has_its_mean
from .values.cells import is_amount, is_clock, is_date, is_value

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
_NO_TIMES = (
    Meaning.IDENTIFIER,
    Meaning.COUNT,
    Meaning.OTHER_QUANTITY,
    Meaning.LEVEL,
    Meaning.STATISTIC,
    Meaning.RATE,
    Meaning.SETTING,
)


@dataclass(frozen=True)
class Choice:
    """``main`` holds the times, or their starts if there is an ``end``; or totals over ``count``, if ``is_total``."""

    main: Columns
    end: Columns = ()
    count: int | None = None
    level: int | None = None
    is_guess: bool = False
    is_total: bool = False


def choose(source: Source) -> Choice:
    options = source.options
    count, level = (
        None if (name := getattr(options, key)) is None else source.index_of(name, f"--{key}")
        for key in ("count", "percentile")
    )
    if options.start is not None and options.end is not None:
        return Choice(
            instant_columns(source, options.start, "--start"), instant_columns(source, options.end, "--end"), count
        )
    if options.timestamps:
        return Choice(instant_columns(source, options.column, "--column") if options.column else _only_instants(source))
    main = None if options.column is None else source.index_of(options.column, "--column")
    if options.pattern and main is not None:
        return Choice((main,), (), count, level)
    if not options.durations and level is None:
        level = _level_column(source, main)
    if not options.durations and level is None:
        check_summary_lines(source)
    if main is None and level is None and count is None and (pair := _start_and_end(source)):
        return pair
    is_guess = main is None
    if main is None:
        main = _only_times(source, {count, level})
    if source.options.pattern:
        return Choice((main,))
    if not options.durations and level is None and (calls := calls_behind(source, main, count)) is not None:
        return Choice((main,), (), calls, None, is_guess, is_total=True)
    if not options.durations and count is None:
        count = _count_column(source, main, level)
    return Choice((main,), (), count, level, is_guess)


def instant_columns(source: Source, name: str, option: str) -> Columns:
    """A column of instants, or two that are named as DATE+TIME."""
    if "+" in name and not any(names.answers_to(each, name) for each in source.names):
        return tuple(source.index_of(part.strip(), option) for part in name.split("+", 1))
    return _with_its_other_half(source, source.index_of(name, option), option)


def _with_its_other_half(source: Source, index: int, option: str) -> Columns:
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
            f"{source.path} is ambiguous: it has dates and times of day in several columns; pair them as in {option} "
            f"{shlex.quote(joined)}."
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
        rival = flag("column", others[0]) if others else "--count with them, if they are the edges of buckets"
        raise InputError(f"{source.path} is ambiguous: give {flag('start', start)} {flag('end', end)}, or {rival}.")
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
    if not plain and len(compound := compound_columns(source)) == 1:
        source.options = dataclasses.replace(source.options, pattern=LAST_PART)
        source.notes.append(
            f"Read the last part of cells such as {shown_cells(source, compound[0])[0]} in {source.path.name}, as "
            f"{flag('column', source.label(compound[0]))} {flag('pattern', LAST_PART)} does."
        )
        return compound[0]
    if len(amounts) > 1 and not plain:
        # Beside its counts, a table's one other column of numbers can only be what was counted.
        plain = [each for each in amounts if not names.is_tally(source.names[each])] if len(amounts) == 2 else []
    if len(plain) > 1:
        plain = [each for each in plain if meaning(source.names[each]) is not Meaning.TIME] or plain
    if len(plain) > 1:
        plain = [each for each in plain if not names.is_processor_time(source.names[each])] or plain
        calls = {each: calls_behind(source, each, None) for each in plain}
        plain = [
            each for each, count in calls.items() if count is not None and has_its_mean(source, each, count)
        ] or plain
    if amounts and not plain and any(meaning(source.names[each]) is Meaning.STATISTIC for each in amounts):
        raise InputError(
            f"{source.path} holds averages or percentiles of groups, and not single times; give one group's "
            "percentiles with --service-percentiles, or choose a column of times with --column."
        )
    sole = (plain or amounts)[0] if len(plain or amounts) == 1 else None
    # Beside other numbers, a column called time that only rises is more likely their clock, or their buckets.
    is_axis = (
        sole is not None
        and len(amounts) > 1
        and not taken - {None}
        and meaning(source.names[sole]) is Meaning.TIME
        and rises(shown_numbers(source, sole))
    )
    if amounts and (sole is None or (is_axis and not any(names.is_tally(source.names[each]) for each in amounts))):
        refuse_with_offers(source, amounts, plain)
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
            f"and for dates give --start and --end, or use inspect --timestamps. {ELSEWHERE}"
        )
    choices = checks.joined([flag("column", source.label(each)) for each in candidates[:MOST_OFFERS]])
    raise InputError(f"{source.path} is ambiguous: several columns could be meant; give {choices}.")


def _level_column(source: Source, main: int | None) -> int | None:
    """The column of a table of percentiles that gives their levels."""
    amounts = columns_holding(source, is_amount)
    labelled = columns_holding(
        source, lambda cell: names.level_in(cell) is not None or cell.lower() in ("min", "max", "mean", "avg")
    )
    for index in dict.fromkeys(
        [*labelled, *(each for each in amounts if meaning(source.names[each]) is Meaning.LEVEL)]
    ):
        if index == main:
            continue
        rows = [place for place, row in enumerate(source.preview) if re.search(r"\d", row[index])][:LEVEL_ROWS]
        numbers = shown_numbers(source, index)
        levels = np.array([names.level_in(source.preview[row][index]) or numbers[row] for row in rows])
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
    # So many iterations were timed, and say nothing of how often such a time comes up.
    tallies = [each for each in tallies if not names.counts_calls(source.names[each])]
    if not tallies or meaning(source.names[main]) is Meaning.STATISTIC or "/" in "".join(stated_units(source)):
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
            f"was seen, add {flag('count', source.label(index))}."
        )
    return None
