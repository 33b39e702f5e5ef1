"""Ruling out numbers that are no durations: refused where that is plain, and noted where it may be so."""

import contextlib
import copy
import re

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.units import SPELLINGS
from . import names
from .names import Meaning, meaning
from .options import flag
from .preview import columns_holding, shown_cells, shown_numbers, stated_units
from .readers.source import Source
from .values.cells import is_amount
from .values.text_columns import Column

# The years 2001 to 2100, in seconds since 1970.
EPOCH_SECONDS = (1e9, 4.1e9)
MOST_CHECKED = 100_000
# A column rises with the rows if it never falls in at least the first of these, or mostly rises in the second.
FEWEST_RISING, FEWEST_MOSTLY_RISING, RISING_CORRELATION = 4, 20, 0.95
FEWEST_NUMBERED = 8  # a few typed times may well be 1, 2, 3 and 4
_KINDS = {
    Meaning.IDENTIFIER: "identifiers",
    Meaning.COUNT: "counts (--count takes a column that says how often a time was seen)",
    Meaning.OTHER_QUANTITY: "some other quantity",
    Meaning.RATE: "rates",
    Meaning.SETTING: "settings, such as a time limit",
}
# Names that mean no time, whoever chose the column.
_NEVER_TIMES = frozenset({"bytes", "kb", "mb", "gb", "status", "code", "port", "rps", "qps"})
_STATUSES = (*range(200, 207), *range(301, 309), *range(400, 410), 422, 429, 499, *range(500, 505))
_INSTANTS = "for durations give --start and --end, and for arrivals use --arrival-file or inspect --timestamps"


class Plausibility:
    def __init__(self, source: Source, index: int, values: Array, is_spelled: bool) -> None:
        """``is_spelled`` says that the cells were no bare numbers, but had units."""
        self.source, self.index, self.is_spelled = source, index, is_spelled
        self.values = values[:: len(values) // MOST_CHECKED + 1]
        self.head, self.meaning = values[:MOST_CHECKED], meaning(source.names[index])
        self.objections: list[str] = []
        self.subject = f"Column {source.label(index)!r} of {source.path.name}"

    def _refuse(self, what: str, remedy: str = "choose another with --column") -> None:
        self.objections.append(what)
        raise InputError(
            f"{self.subject} holds {what}, not durations; {remedy}. If they are durations, add --durations."
        )

    def _warn(self, what: str, remedy: str = "choose another with --column") -> None:
        self.objections.append(what)
        self.source.notes.append(
            f"{self.subject} may hold {what}, not durations; if so, {remedy}. --durations settles it."
        )

    def check(self, is_guess: bool) -> None:
        if self.meaning in (Meaning.STATISTIC, Meaning.LEVEL):
            return self._check_statistic(is_guess)
        if self._is_epoch() or self._is_offset(is_guess):
            return None
        is_whole = not self.is_spelled and bool((self.values == np.round(self.values)).all())
        name = self.source.names[self.index]
        if self.meaning in _KINDS:
            is_plain = bool(
                is_guess or self.meaning in (Meaning.IDENTIFIER, Meaning.COUNT) or _NEVER_TIMES & set(names.words(name))
            )
            is_plain = is_plain and (is_whole or self.meaning in (Meaning.RATE, Meaning.SETTING))
            return (self._refuse if is_plain else self._warn)(_KINDS[self.meaning])
        if self.meaning in (Meaning.VALUE, Meaning.UNKNOWN) and len(self.source.names) > 1:
            units = stated_units(self.source)
            if rates := [unit for unit in units if unit.rpartition("/")[2] in SPELLINGS and "/" in unit]:
                return self._refuse(f"rates (in {rates[0]})", "keep only rows of times")
            if any(unit.endswith("/op") for unit in units):
                return self._warn("averages over many operations", "use the single times, which vary far more")
            if not self.is_spelled and are_statuses(self.values):
                return (self._refuse if is_guess else self._warn)("HTTP statuses")
            if (
                is_whole
                and not self.source.has_header
                and self.index
                and are_statuses(shown_numbers(self.source, self.index - 1))
            ):
                return self._warn("the sizes of replies, which web servers log after the status")
        if names.is_processor_time(name):
            self.objections.append("processor time")
            self.source.notes.append(
                f"{self.subject} is processor time by its name, which is not elapsed time: it adds up the cores, and "
                "leaves out waiting. --durations settles it."
            )
        if is_whole and len(self.head) >= FEWEST_RISING and (np.diff(self.head) == 1).all():
            is_plain = is_guess and len(self.source.names) > 1 and self.meaning is not Meaning.DURATION
            if is_plain or len(self.head) >= FEWEST_NUMBERED:
                return (self._refuse if is_plain else self._warn)("the rows' numbers")
        if is_guess and len(self.source.names) > 1 and self.meaning is Meaning.UNKNOWN:
            self._warn("anything, by its name")
        if names.is_bucket(self.source.names[self.index]) or names.is_upper_edge(self.source.names[self.index]):
            self._warn("the edges of buckets", "name the column of their counts with --count")
        return None

    def _check_statistic(self, is_guess: bool) -> None:
        source = self.source
        if self.meaning is Meaning.LEVEL:
            return self._refuse("the levels of percentiles", "name it with --percentile, and their times with --column")
        beside = {meaning(source.names[each]) for each in source.own_columns if each != self.index}
        # Columns p1, p2 and p3 may well be three servers.
        is_plain = (
            is_guess
            and bool(beside & {Meaning.STATISTIC, Meaning.COUNT})
            and not names.is_numbered(source.names[self.index])
        )
        remedy = "use the single times, which vary far more, or give a group's percentiles with --service-percentiles"
        return (self._refuse if is_plain else self._warn)("averages or percentiles of groups", remedy)

    def _is_epoch(self) -> bool:
        low, middle, high = np.quantile(self.values, [0.05, 0.5, 0.95])
        scale = next(
            (each for each in (1, 1e3, 1e6, 1e9) if EPOCH_SECONDS[0] <= middle / each <= EPOCH_SECONDS[1]), None
        )
        if self.is_spelled or scale is None or high - low > 0.2 * middle:
            return False
        # Times of a few seconds, written in nanoseconds, have the same size; they vary more, and in no order.
        is_plain = scale > 1 or high - low < 1e-3 * middle or rises(self.values)
        is_plain &= self.meaning is not Meaning.DURATION or high - low < 1e-3 * middle
        if is_plain or self.meaning in (Meaning.START, Meaning.END, Meaning.INSTANT):
            self._refuse("epoch timestamps", _INSTANTS)
        elif self.meaning is not Meaning.DURATION and self.source.options.unit != "ns":
            self._warn("epoch timestamps", _INSTANTS)
        return True

    def _is_offset(self, is_guess: bool) -> bool:
        """Whether it may count from some start, as the ends of tasks do."""
        if self.meaning in (Meaning.START, Meaning.END, Meaning.INSTANT):
            other_side = {Meaning.START: Meaning.END, Meaning.END: Meaning.START}.get(self.meaning)
            own, sign = shown_numbers(self.source, self.index), 1 if self.meaning is Meaning.END else -1
            # A "completion time" that is often less than the start beside it is no end, but how long it took.
            is_plain = rises(self.values) or any(
                np.mean(sign * (own - shown_numbers(self.source, index)) < 0) < 0.5
                for index in columns_holding(self.source, is_amount)
                if meaning(self.source.names[index]) is other_side
            )
            is_plain |= is_guess and len(self.source.names) > 1
            (self._refuse if is_plain else self._warn)("instants", _INSTANTS)
            return True
        if self.meaning is Meaning.DURATION or self.meaning in _KINDS or not rises(self.values):
            return False
        if (partner := self._partner()) is not None:
            self._refuse(
                "offsets from some start", f"for durations give {flag('start', partner[0])} {flag('end', partner[1])}"
            )
        if self.meaning is Meaning.TIME and len(self.source.names) > 1:
            self._warn("instants, since it only rises", _INSTANTS)
            return True
        return False

    def _partner(self) -> tuple[str, str] | None:
        """It and another rising column as a start and an end, if one is always a little before the other."""
        source = self.source
        own = shown_numbers(source, self.index)
        for other in sorted(
            set(columns_holding(source, is_amount)) - {self.index}, key=lambda each: abs(each - self.index)
        ):
            theirs = shown_numbers(source, other)
            both = np.isfinite(own + theirs)
            if both.sum() < FEWEST_RISING or meaning(source.names[other]) not in (
                Meaning.VALUE,
                Meaning.UNKNOWN,
                Meaning.START,
                Meaning.END,
            ):
                continue
            for first, start, last, end in (
                (other, theirs[both], self.index, own[both]),
                (self.index, own[both], other, theirs[both]),
            ):
                is_counter = len(set(np.diff(start))) == 1 and np.diff(start)[0] in (0, 1)
                if (start <= end).all() and np.median(start) > 0.3 * np.median(end) and not is_counter:
                    return source.label(first), source.label(last)
        return None


def are_statuses(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) > 2 and np.isin(values, _STATUSES).mean() > 0.9 and np.mean(values == 200) > 0.25)


def objection(source: Source, index: int) -> str | None:
    """What a column's first cells seem to hold, if they would not pass as durations without a word."""
    cells, values = shown_cells(source, index), shown_numbers(source, index)
    values, trial = values[np.isfinite(values)], copy.copy(source)
    trial.notes = []
    if not values.any() or cells[0].endswith("%"):
        return "percentages" if values.any() else "zeros"
    is_spelled = bool(re.search(r":|[a-zA-Z]$", cells[0]))
    check = Plausibility(trial, index, values, is_spelled)
    with contextlib.suppress(InputError):
        check.check(is_guess=False)
    if check.objections:
        return re.split(r" \(|,", check.objections[0])[0]
    if len(cells) > 2 and len(set(cells)) == 1:
        return "one value throughout"
    return (
        "numbers that only rise"
        if rises(values) and not is_spelled and meaning(source.names[index]) is not Meaning.DURATION
        else None
    )


def rises(values: Array) -> bool:
    if len(values) < FEWEST_RISING or values[0] == values[-1] or values.min() == values.max():
        return False
    if len(values) < FEWEST_MOSTLY_RISING:
        return bool((np.diff(values) >= 0).all())
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse]
    return bool(np.corrcoef(ranks, np.arange(len(values)))[0, 1] > RISING_CORRELATION)


def check_instants(source: Source, index: int, values: Array) -> None:
    """Note numbers that were taken for arrival times, and look more like anything else."""
    found, head = meaning(source.names[index]), values[:MOST_CHECKED]
    is_unordered = (
        len(head) >= FEWEST_MOSTLY_RISING
        and abs(np.mean(np.sign(np.diff(head)))) < 0.2
        and not (rises(head) or rises(head[::-1]))
    )
    if found is Meaning.DURATION or found in _KINDS or (is_unordered and found is not Meaning.START):
        source.notes.append(
            f"Column {source.label(index)!r} of {source.path.name} was taken for times of arrival, but may not hold "
            "any; "
            "if it holds the gaps between them, give --arrival-gaps."
        )


def metric_column(source: Source, main: int) -> int | None:
    """In a table with a row for each reading of any metric, the column that says of which."""
    is_generic = meaning(source.names[main]) is Meaning.VALUE and not source.options.durations
    return next((index for index, name in enumerate(source.names) if is_generic and names.names_metrics(name)), None)


def check_one_metric(source: Source, index: int, metrics: Column) -> None:
    found = [name for name in metrics.unique().to_pylist() if name]
    if len(found) > 1:
        likeliest = min(
            found,
            key=lambda name: (
                meaning(name) is not Meaning.DURATION,
                not names.is_whole_duration(name),
                "duration" not in name,
            ),
        )
        raise InputError(
            f"{source.path} mixes {len(found):,} metrics ({checks.first_few(found, 12)}); "
            f"choose one, as in {flag('where', f'{source.label(index)}={likeliest}')}."
        )
    if found and meaning(found[0]) in _KINDS:
        source.notes.append(
            f"By its name, {found[0]} of {source.path.name} may hold no durations; --durations settles it."
        )
