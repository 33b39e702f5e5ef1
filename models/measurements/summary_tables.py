"""Tables that summarise times, as laws: counted values, buckets and percentiles."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.units import SECONDS, SPELLINGS, spelled_duration
from ..distributions.summaries import Counted, Histogram, Percentiles, Summary
from . import names
from .choosing import RANGE, Choice
from .filters import kept_cells
from .preview import stated_units
from .readers import reports
from .readers.delimited import DelimitedSource
from .readers.free_text import PatternSource
from .readers.source import Source
from .values import amounts
from .values.text_columns import Column, stacked, text_column

# A table of this many percentiles says enough to be taken as buckets, its least and its greatest time included.
DENSE = 12
# Running totals that were worked out as rates may differ by this share, and be equal.
ROUNDING = 1e-12
_TOTALS = ("sum", "mean", "stddev", "observations")
AVERAGES = "Each call counts at its row's average, and averages hide the spread: the SCV and the tail are too low."


@dataclass(frozen=True)
class Summarised:
    law: Summary
    unit: str | None
    count: int | None
    scv: float | None = None  # as the file states it


def read_summary(source: Source, choice: Choice) -> Summarised:
    wanted = {"main": choice.main[0], "end": next(iter(choice.end), None), "count": choice.count, "level": choice.level}
    wanted |= {
        name.lower(): index
        for index, name in enumerate(source.names)
        if name.lower() in _TOTALS and index not in wanted.values()
    }
    indices = {name: index for name, index in wanted.items() if index is not None}
    cells = kept_cells(source, list(indices.values()), has_footer=choice.level is None)
    table = _Table(source, choice, dict(zip(indices, cells.columns, strict=True)), cells.rows)
    try:
        if choice.level is not None and choice.count is None:
            return table.percentiles()
        return table.averages() if choice.is_total else table.counted()
    except _Unfit as error:
        raise InputError(f"In {source.path}, {error}") from None


class _Unfit(Exception):
    """The table is no summary; the message completes "In the file, ..."."""


class _Table:
    def __init__(self, source: Source, choice: Choice, columns: dict[str, Column], rows: np.ndarray) -> None:
        self.source, self.choice, self.columns, self.rows = source, choice, columns, rows
        self.mark = amounts.decimal_mark(
            stacked([columns["main"], *(columns[name] for name in ("end", "level") if name in columns)]),
            source,
            source.options.decimal,
        )
        listed = {SPELLINGS[unit] for unit in stated_units(source) if unit in SPELLINGS}
        self.unit = self.given_unit = source.options.unit or (listed.pop() if len(listed) == 1 else None)

    def _times(self, cells: Column) -> Array:
        values, self.unit = amounts.durations(cells, self.source, self.mark, self.given_unit)
        return np.where(amounts.matches(cells, r"(?i)^(\+?inf(inity)?|∞|more)$"), np.inf, values)

    def _numbers(self, name: str) -> Array:
        cells = self.columns.get(name, text_column([""] * len(self.rows)))
        # A count has no fraction, so its separators are for thousands.
        is_grouped = (
            name == "count"
            and amounts.first_match(cells, r"^\d{1,3}([.,]\d{3})+$")
            and not amounts.first_match(cells, r"^0[.,]|[.,](\d\d?|\d{4,})$")
        )
        mark = ("," if amounts.contains(cells, ".") else ".") if is_grouped else self.mark
        return amounts.numbers(cells, mark)

    def _whole_rows(self, *figures: Array, told: np.ndarray | bool = False) -> np.ndarray:
        """The rows that have all their figures. A row that is lost would take its many times along, so none may be."""
        is_whole = np.all([each >= 0 for each in figures], axis=0)
        is_blank = np.all([np.isnan(each) for each in figures], axis=0)
        if (broken := ~is_whole & ~is_blank).any() or not is_whole.any():
            place = int(np.argmax(broken))
            shown = ", ".join(
                repr(column[place].as_py()) for name, column in self.columns.items() if name not in _TOTALS
            )
            raise _Unfit(
                f"row {self.rows[place]} ({shown}) is not a time with its count or its level, as a summary needs."
            )
        self.source.skip(
            "with no figures", self.rows[is_blank & ~np.array(told) & amounts.matches(self.columns["main"], ".")]
        )
        return is_whole

    def _stated_mean(self, count: float | None) -> float | None:
        sums, means = (each[np.isfinite(each)] for each in map(self._numbers, ("sum", "mean")))
        if len(sums) and count:
            return float(sums.sum()) / count or None
        return float(means[0]) if len(set(means)) == 1 else None

    def _law(self, family: type[Summary], *arguments: object) -> Summary:
        try:
            return family(*arguments)
        except InputError as error:
            raise _Unfit(str(error)) from None

    def _edges(self) -> tuple[Array | None, Array]:
        """Each row's lower edge, if it has its own, and its upper edge or its value."""
        main = self.columns["main"]
        if "end" in self.columns:
            low, high = np.split(self._times(stacked([main, self.columns["end"]])), 2)
            return low, np.where(np.isnan(high) & (low >= np.nanmax(low)), np.inf, high)
        may_have_ranges = amounts.first_match(main, r"\d.*[-–>.,;t].*\d|[<>≤≥+]")
        found = [RANGE.fullmatch(cell) for cell in main.to_pylist()] if may_have_ranges else []
        if 2 * sum(map(bool, found)) <= len(main):
            return None, self._times(main)
        highs = [(each["high"] or each["below"] or "inf").strip() if each else "" for each in found]
        lows = [(each["low"] or each["above"] or each["more"] or "0").strip() if each else "" for each in found]
        # In 10-20ms the unit is for both.
        lows = [
            low + high.lstrip("0123456789., ") if low[-1:].isdigit() and high[:1].isdigit() else low
            for low, high in zip(lows, highs, strict=True)
        ]
        low, high = np.split(self._times(text_column([*lows, *highs])), 2)
        return (None if any(each and each["below"] for each in found[1:]) else low), high

    def counted(self) -> Summarised:
        assert self.choice.count is not None
        source, (lows, times), counts = self.source, self._edges(), self._numbers("count")
        kept = self._whole_rows(times, counts)
        name, count_name = source.names[self.choice.main[0]], source.names[self.choice.count]
        is_cumulative = names.words(name) == ("le",) or names.is_cumulative(count_name) or self.choice.level is not None
        has_edges = (
            lows is not None
            or names.is_upper_edge(name)
            or self.choice.level is not None
            or amounts.contains(self.columns["main"], "<")
        )
        edges, places, repeats = np.unique(times[kept], return_inverse=True, return_counts=True)
        totals: Array = np.bincount(places, counts[kept]).astype(float)
        if self.choice.level is not None:
            totals = np.zeros(len(edges))
            np.maximum.at(totals, places, counts[kept])
        elif is_cumulative and len(set(repeats)) > 1:
            raise _Unfit("the series have different buckets, so they cannot be added; choose among them with --where.")
        if is_cumulative and (np.diff(totals) >= -ROUNDING * totals[1:]).all():
            totals = np.diff(totals, prepend=0) * (np.diff(totals, prepend=0) > ROUNDING * totals)
        elif is_cumulative and (self.choice.level is not None or "metric" in source.names):
            raise _Unfit(f"the counts in {count_name!r} should only rise, but they fall.")
        elif is_cumulative:
            source.notes.append(
                f"By the names, the counts in {count_name!r} of {source.path.name} are running totals; but they fall, "
                "so each was taken for its own row's count."
            )
        elif len(totals) > 4 and (np.diff(totals) >= 0).all() and totals[0] < totals[-1]:
            source.notes.append(
                f"The counts in {count_name!r} of {source.path.name} only rise; if they are running totals, name that "
                "column cumulative_count."
            )
        total = float(totals.sum())
        if not total:
            raise _Unfit("every count is zero, so nothing was measured.")
        count = round(total) if (totals == np.round(totals)).all() else None
        if not has_edges and np.isfinite(edges[-1]):
            if names.meaning(name) is names.Meaning.STATISTIC:
                source.notes.append(f"By its name, column {name!r} of {source.path.name} holds averages. {AVERAGES}")
            elif names.is_bucket(name):
                source.notes.append(
                    f"Column {name!r} of {source.path.name} was taken for the times themselves; if it holds the "
                    "buckets' upper edges, name it upper."
                )
            return Summarised(self._law(Counted, edges, totals), self.unit, count)
        if lows is None:
            edges = np.r_[0, edges]
        else:
            edges, totals = _contiguous(
                lows[kept], times[kept], counts[kept] if not is_cumulative else totals[places] / repeats[places]
            )
        law, deviations = self._law(Histogram, edges, totals, self._stated_mean(total)), self._numbers("stddev")
        has_one = np.isfinite(deviations).sum() == 1
        return Summarised(law, self.unit, count, float(np.nanmax(deviations) / law.mean) ** 2 if has_one else None)

    def averages(self) -> Summarised:
        totals, calls = self._times(self.columns["main"]), self._numbers("count")
        kept = self._whole_rows(totals, calls) & (calls > 0)
        main, count = (self.source.label(index or 0) for index in (self.choice.main[0], self.choice.count))
        self.source.notes.append(
            f"Read column {main!r} of {self.source.path.name} as totals over {count!r}. {AVERAGES}"
        )
        return Summarised(
            self._law(Counted, totals[kept] / calls[kept], calls[kept]), self.unit, round(calls[kept].sum())
        )

    def percentiles(self) -> Summarised:
        labels = [_plain_label(cell.rstrip(":")) for cell in self.columns["level"].to_pylist()]
        times, levels = self._times(self.columns["main"]), self._levels(labels)
        stated = {
            label: time
            for label, time in zip(labels, times, strict=True)
            if label in ("mean", "avg", "average", "count")
        }
        if not (times > 0).any():
            raise _Unfit("no percentile has a time above zero, so nothing was measured.")
        others = np.isnan(levels) & np.isfinite(times)
        self.source.skip("no percentile", self.rows[others & ~np.isin(labels, list(stated))])
        kept = self._whole_rows(np.where(others, np.nan, times), levels, told=others)
        points = sorted(set(zip(levels[kept].tolist(), times[kept].tolist(), strict=True)))
        levels, times = np.transpose(points)
        if len(set(levels)) < len(levels) < DENSE or (np.diff(times) < 0).any():
            raise _Unfit(
                "the times do not rise with their percentiles; if it holds several groups, choose one with --where."
            )
        observations = np.nansum(self._numbers("observations")) or stated.pop("count", 0)
        mean_row = next((float(time) for label, time in stated.items() if label != "count"), None)
        beside = self._moments_beside()
        mean = mean_row or self._stated_mean(float(observations)) or beside.get("mean")
        scv = (beside["stddev"] / beside["mean"]) ** 2 if len(beside) == 2 else None
        count, inner = int(observations) or None, (levels > 0) & (levels < 1)
        if (len(points) >= DENSE and levels[-1] == 1) or not times[inner].all():
            law = self._law(
                Histogram, np.r_[times[0] if levels[0] == 0 else 0, times, np.inf], np.diff(np.r_[0, levels, 1]), mean
            )
            return Summarised(law, self.unit, count, scv)
        given = dict(zip(levels[inner].tolist(), times[inner].tolist(), strict=True))
        if levels[-1] == 1 and count and 1 - 0.5 / count > max(given, default=0):
            given[1 - 0.5 / count] = times[-1]
        elif levels[-1] == 1:
            self.source.notes.append(
                f"The maximum in {self.source.path.name}, {times[-1]:g}, was not used, since its level depends on a "
                "count that is not given."
            )
        return Summarised(self._law(Percentiles, given, mean), self.unit, count, scv)

    def _moments_beside(self) -> dict[str, float]:
        """Any ``mean`` and ``stddev`` of a time, with their units, that the text around the table states once."""
        file, found = self.source.file, defaultdict(list)
        if (
            not self.unit
            or file.size > reports.MAX_BYTES
            or not isinstance(self.source, DelimitedSource | PatternSource)
        ):
            return {}
        for record in reports.report_records(file.text(reports.MAX_BYTES, "a report")):
            for label, cell in record.items():
                statistic, rest = names.statistic_in(label) or (None, "")
                if (
                    statistic in ("mean", "stddev")
                    and names.is_whole_duration(rest)
                    and (time := spelled_duration(cell))
                ):
                    found[str(statistic)].append(time[0] * SECONDS[time[1]] / SECONDS[self.unit])
        return {statistic: times[0] for statistic, times in found.items() if len(times) == 1 and times[0]}

    def _levels(self, labels: list[str]) -> Array:
        bare = self._numbers("level")
        bare = bare / (100 if np.nanmax(bare, initial=0) > 1 else 1)
        ends = {"min": 0.0, "minimum": 0.0, "max": 1.0, "maximum": 1.0}
        named = np.array([ends.get(label, names.level_in(label)) for label in labels], float)
        levels = np.round(np.where(np.isnan(named), bare, named), 14)
        if (levels > 1).any():
            raise _Unfit(
                f"column {self.source.label(self.choice.level or 0)!r} has levels past 100, so they are no percentiles."
            )
        return levels


def _plain_label(label: str) -> str:
    """Such as ``mean`` for ``AverageLatency(us)``, ``count`` for ``requests``, or ``p99`` for ``99th latency``."""
    statistic, rest = names.statistic_in(label) or (None, "")
    if isinstance(statistic, str) and names.meaning(rest) in (names.Meaning.DURATION, names.Meaning.TIME):
        return statistic
    if (level := names.level_in(label)) is not None and 0 < level < 1:
        return f"{level * 100:.14g}%"
    return "count" if label.lower() in ("requests", "operations", "samples") else label.lower()


def _contiguous(lows: Array, highs: Array, counts: Array) -> tuple[Array, Array]:
    """The edges and the counts of buckets that have their own two edges, with any gaps as empty buckets."""
    edges = np.unique(np.r_[lows, highs])
    places = np.searchsorted(edges, lows)
    if (np.searchsorted(edges, highs) != places + 1).any():
        raise _Unfit("the buckets overlap, or have no width.")
    return edges, np.bincount(places, counts, len(edges) - 1).astype(float)
