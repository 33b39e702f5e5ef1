"""A row or an object that sums times up across its columns: a count, a mean, a deviation, percentiles."""

import math
import re
from collections import defaultdict
from statistics import NormalDist

from ..common import checks
from ..common.errors import InputError
from ..distributions.summaries import Percentiles
from . import names
from .filters import TOTAL, kept_cells
from .names import Meaning, meaning
from .options import flag
from .preview import columns_holding, shown_cells
from .readers.source import Source
from .summary_tables import Summarised
from .values import amounts
from .values.cells import is_amount, is_value
from .values.text_columns import text_column

# For each statistic, as ``names.statistic_in`` gives it, its column.
Group = dict[float | str, int]
MOST_ROWS = 100_000
_COUNTS = r"\b(count|requests?|reqs?|samples|operations|ops|hits|calls|n)\b"
_NO_COUNTS = r"\b(fail\w*|err\w*|ko|bytes|[1345] xx|per)\b"


def summary_groups(source: Source) -> dict[str, Group]:
    """By what they are of, the sets of columns that say enough of some times for a law."""
    groups: dict[str, Group] = defaultdict(dict)
    for index in columns_holding(source, is_amount):
        if found := names.statistic_in(source.names[index]):
            rest = re.sub(r"\b(percentiles?|quantiles?|values?|score)\b", "", found[1]).split()
            groups[" ".join(rest)][found[0]] = index
    timed = [name for name in groups if names.is_of_times(name)]
    # Columns such as 99% or stddev.ok go with the one kind of time whose name ends as theirs does.
    for name in set(groups) - set(timed):
        if len(owners := [each for each in timed if f" {each}".endswith(f" {name}".rstrip())]) == 1:
            groups[owners[0]] |= groups.pop(name)
    usable = {name: own for name, own in groups.items() if len(_levels(own)) > 1 or {"mean", "stddev"} <= own.keys()}
    return {name: own for name, own in usable.items() if name in timed} or {
        name: own for name, own in usable.items() if meaning(name) in (Meaning.VALUE, Meaning.UNKNOWN)
    }


def _levels(group: Group) -> dict[float, int]:
    """Those between 0 and 1. Percentiles that are all 1 or less were written as shares."""
    written = {level: index for level, index in group.items() if isinstance(level, float)}
    whole = 100 if max(written, default=0) > 1 else 1
    return {round(level / whole, 14): index for level, index in written.items() if 0 < level < whole}


def chosen_group(source: Source, groups: dict[str, Group]) -> str | None:
    """The one that ``--column`` names by the start or the end of its columns' names, or else the only one."""
    if (wanted := source.options.column) is not None:
        said = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", wanted).lower()))
        found = [name for name in groups if name == said] or [
            name for name in groups if f" {name}".endswith(f" {said}")
        ]
        return found[0] if len(found) == 1 else None
    # Such as "wait time 2xx" is a part of "wait time".
    wholes = [name for name in groups if not any(other and name.startswith(f"{other} ") for other in groups)]
    if len(wholes) > 1:
        likeliest = sorted(groups, key=lambda name: not re.search("duration|latency", name))
        choices = checks.joined([flag("column", name) for name in likeliest[:8]])
        raise InputError(f"{source.path} is ambiguous: it sums up several kinds of time; give {choices}.")
    return next(iter(wholes), None)


def read_summary_row(source: Source, name: str, group: Group) -> Summarised:
    row = _only_row(source, group)
    cells = amounts.trimmed(text_column(row[index] for index in group.values()))
    values, unit = amounts.durations(
        cells, source, amounts.decimal_mark(cells, source, source.options.decimal), source.options.unit
    )
    at = {index: float(value) for index, value in zip(group.values(), values, strict=True) if value >= 0}
    if unread := [source.label(index) for index in group.values() if index not in at]:
        source.notes.append(f"In {source.path.name}, {checks.first_few(unread, 4)} gave no time, and was not used.")
    mean, deviation = (at.get(group.get(statistic, -1)) for statistic in ("mean", "stddev"))
    points = {level: at[index] for level, index in _levels(group).items() if at.get(index)}
    count, scv = _count(source, row, name), (deviation / mean) ** 2 if mean and deviation else None
    if (
        (greatest := at.get(group.get("max", group.get(100.0, -1))))
        and count
        and len(points) > 1
        and 1 - 0.5 / count > max(points)
    ):
        points[1 - 0.5 / count] = max(greatest, *points.values())
    source.notes.append(
        f"Read {source.path.name} as a summary of {name or 'its times'}; a --column reads one column as single times."
    )
    try:
        if len(points) > 1:
            return Summarised(Percentiles(points, mean), unit, count, scv)
        if not (mean and scv):
            raise InputError("its row has too few figures above zero for a law.")
        source.notes.append(
            f"{source.path.name} gives only a mean and a deviation, so the times were taken for lognormal."
        )
        spread = math.sqrt(math.log1p(scv))
        lognormal = {
            level: mean * math.exp(spread * NormalDist().inv_cdf(level) - spread**2 / 2) for level in (0.5, 0.9)
        }
        return Summarised(Percentiles(lognormal), unit, count, scv)
    except InputError as error:
        raise InputError(f"In {source.path}, {error}") from None


def _only_row(source: Source, group: Group) -> list[str]:
    """Of those that ``--where`` leaves; or else the one that totals them."""
    every = list(range(len(source.names)))
    kept = kept_cells(source, every, has_footer=None)
    cells = list(map(list, zip(*(column[:MOST_ROWS].to_pylist() for column in kept.columns), strict=True)))
    rows = [row for row in cells if any(is_amount(row[index]) for index in group.values())]
    totals = [row for row in rows if any(TOTAL.fullmatch(cell.strip()) for cell in row)]
    if len(rows) > 1 and len(totals) == 1:
        source.notes.append(f"Read the row of {source.path.name} that totals the others; --where chooses another.")
    if len(rows) == 1 or len(totals) == 1:
        return (totals or rows)[0]
    told = f"{source.path} holds averages or percentiles of {len(rows):,} groups, which cannot be added"
    # The last row of a running report is the fullest.
    for index in sorted(every, key=lambda each: any(map(is_value, shown_cells(source, each)[:1]))):
        values, pick = [row[index] for row in rows], -1 if rows and is_value(rows[0][index]) else 0
        if rows and index not in group.values() and values[pick] and values.count(values[pick]) == 1:
            raise InputError(f"{told}; choose one, as in {flag('where', f'{source.label(index)}={values[pick]}')}.")
    raise InputError(f"{told}; keep one row of it.")


def _count(source: Source, row: list[str], name: str) -> int | None:
    """The nearest to the group by its name, and then the largest."""
    found = []
    for index in source.own_columns:
        said = " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", source.names[index]).lower()))
        last, parent = " ".join(names.words(source.names[index])), source.names[index].rpartition(".")[0]
        is_own = bool(name) and (said.startswith(name) or name.endswith(f" {last}"))
        # Elsewhere, a field such as data_sent.count is of whatever its parent names.
        if parent and last in ("count", "total", name.split(" ")[-1]) and not said.startswith(name):
            last = " ".join(names.words(parent))
        is_count = (
            re.search(_COUNTS, last)
            and not re.search(_NO_COUNTS, said)
            and meaning(source.names[index]) not in (Meaning.RATE, Meaning.STATISTIC, Meaning.DURATION)
        )
        if is_count and (whole := re.fullmatch(r"(\d{1,3}(?:\W\d{3})+|\d+)(?:[.,]00?)?", row[index].strip())):
            found.append((is_own, int(re.sub(r"\D", "", whole[1]))))
    return max(found, default=(False, 0))[1] or None
