"""A load test: a row for each run, with its rate or its clients, and some figures of its response times."""

import dataclasses
import itertools
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common import checks
from ..common.arrays import Array
from ..common.documents import PathLike
from ..common.errors import InputError
from ..common.units import SECONDS, SPELLINGS, Clock
from ..distributions.summaries import labelled_level
from .filters import kept_cells
from .options import Options
from .readers.detection import open_source
from .readers.records import ListedSource
from .readers.source import Source
from .values import amounts
from .values.text_columns import Column, stacked

MAX_RUNS = 50
MEAN = "mean"
# What a heading's words say that its column holds. The first that matches counts.
_ROLES = {
    "offered": r"\b(offered|target|requested|arrivals?|lambda|λ)\b|^(rate|load)\b",
    "failures": r"\b(fail\w*|errors?|bytes|[kmg]b|size)\b",
    "clients": r"\b(clients?|users?|vus?|threads|connections|conns|concurrency)\b",
    "throughput": r"\b(throughput|achieved|rate|[rqt]ps|(req\w*|ops|queries|jobs|trans\w*|hits) (per )?s(ec|econd)?)\b",
    "count": r"^(count|n|samples|(total )?(requests|reqs)|requests? count)$",
    "think": r"\bthink\b",
    MEAN: r"\b(mean|avg|average)\b|^(latency|response time)\b",
}
_ERROR = r"\b(stderr|std ?err(or)?|standard error|se|sem)\b"


class Figure(NamedTuple):
    """``level`` is ``None`` for the mean, and ``stderr`` if the file does not say."""

    level: float | None
    value: float
    stderr: float | None = None

    @property
    def name(self) -> str:
        return MEAN if self.level is None else checks.quantile_label(self.level)


@dataclass(frozen=True)
class Run:
    """A row. Its ``rate`` is the one offered, and ``None`` for clients; ``throughput`` is the one measured."""

    row: int
    rate: float | None
    clients: int | None
    throughput: float | None
    figures: tuple[Figure, ...]  # the mean first
    count: float | None = None
    think: float | None = None

    @property
    def mean(self) -> float | None:
        return self.figures[0].value if self.figures[0].level is None else None


@dataclass(frozen=True)
class LoadTest:
    """Times are in ``unit``, and rates are for one of those. ``given_unit`` is the one that the user wrote them in."""

    runs: tuple[Run, ...]
    unit: str | None
    given_unit: str | None
    notes: tuple[str, ...]


def read_load_test(measured: PathLike | pd.DataFrame, options: Options, usual: str | None) -> LoadTest:
    """In the ``usual`` unit, or else in its own. Bare times are in that too, if nothing else says."""
    if isinstance(measured, pd.DataFrame):
        source: Source = _FrameSource(measured, options)
    else:
        source = open_source(measured, dataclasses.replace(options, header=True))
    roles = _roles(source)
    cells = kept_cells(source, list(roles.values()), has_footer=False)
    texts = dict(zip(roles, cells.columns, strict=True))
    mark = amounts.decimal_mark(stacked(cells.columns), source, options.decimal)
    timed = [role for role in roles if role not in ("offered", "throughput", "clients", "count")]
    times = {role: _times(source, roles[role], texts[role], mark, usual) for role in timed}
    units = {own for _, own in times.values()}
    if None in units and len(units) > 1:
        raise InputError(f"Some times of {source.path} have a unit and some have none; give theirs with --unit.")
    given = options.unit or _heading_unit(source.names[roles[timed[0]]]) or (usual if units == {usual} else None)
    unit = None if None in units else usual or given or "s"
    values = {role: own * (SECONDS[its] / SECONDS[unit] if its and unit else 1) for role, (own, its) in times.items()}
    for role in roles.keys() - times.keys():
        is_rate = role in ("offered", "throughput")
        values[role] = _rates(texts[role], mark, unit) if is_rate else amounts.numbers(texts[role], mark)
    table = pd.DataFrame(values, cells.rows)
    for role, column in texts.items():
        is_blank = amounts.matches(column, r"(?i)^(|-+|–|n/?a|nan|null|none)$")
        is_sound = np.isfinite(table[role]) & ((table[role] > 0) | ((table[role] == 0) & (role == "think")))
        if len(bad := np.flatnonzero(~is_blank & ~is_sound)):
            raise InputError(
                f"Row {cells.rows[bad[0]]} of {source.path} has {column[int(bad[0])].as_py()!r} for "
                f"{source.label(roles[role])!r}, which must be a number above 0."
            )
    table = table.dropna(how="all")
    if len(table) > MAX_RUNS:
        raise InputError(
            f"{source.path} has {len(table):,} rows, past the limit of {MAX_RUNS}; give one for each steady run, "
            "and not for each second or request."
        )
    runs = tuple(_run(source, int(row), own.dropna().to_dict()) for row, own in table.iterrows())
    return LoadTest(runs, unit, given, source.all_notes())


class _FrameSource(ListedSource):
    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        self.path, self.options, self.notes, self.skipped = Path("the table"), options, [], defaultdict(list)
        self.listed = frame.rename(columns=str).astype(object).where(frame.notna().to_numpy(), None).to_dict("records")
        self.show(list(map(str, frame.columns)), self.listed)


def _said(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return " ".join(re.findall(r"p?\d+(?:\.\d+)?%?|[^\W\d_]+", re.sub(r"\bp\((\S+)\)", r"p\1", spaced)))


def _role(name: str) -> str | None:
    said = _said(name)
    number = re.search(r"\bp?(\d+(?:\.\d+)?)(%| th\b| pct\b| percentile\b)?", said)
    level = 0.5 if re.search(r"\bmed(ian)?\b", said) else None
    if number and (number[2] or number[0].startswith("p")):
        level = labelled_level(number[0] if number[0].startswith("p") else f"{number[1]}%")
    if level is not None and not 0 < level < 1:
        return None
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, re.sub(_ERROR, "", said))), None)
    role = checks.quantile_label(level) if level else role
    if re.search(_ERROR, said):
        return f"{role or MEAN} stderr" if level or role in (MEAN, None) else None
    is_other = role == "failures" or (not level and re.search(r"\b(min|max|sd|std|stdev|stddev|dev)\b", said))
    return None if is_other else role


def _roles(source: Source) -> dict[str, int]:
    roles: dict[str, int] = {}
    for index, name in enumerate(source.names):
        role = _role(name)
        if role in roles and [row[index] for row in source.preview] != [row[roles[role]] for row in source.preview]:
            first = source.names[roles[role]]
            if {_said(first), _said(name)} & {"median", "median response time", "med"}:
                continue  # a tool's rounded median, beside its 50%
            raise InputError(f"{source.path} has two columns for the {role}, {first!r} and {name!r}; keep one.")
        if role:
            roles.setdefault(role, index)
    if not roles.keys() & {"offered", "throughput", "clients"}:
        raise InputError(f"{source.path} needs a column rate or clients; it has {checks.first_few(source.names, 12)}.")
    if not any(re.fullmatch(r"mean|p[\d.]+", role) for role in roles):
        raise InputError(
            f"{source.path} needs a column such as mean or p99; it has {checks.first_few(source.names, 12)}."
        )
    if unused := [name for index, name in enumerate(source.names) if name and index not in roles.values()]:
        source.notes.append(f"These columns of {source.path.name} were not used: {checks.first_few(unused, 12)}.")
    return roles


def _heading_unit(name: str) -> str | None:
    return SPELLINGS.get(_said(name).rpartition(" ")[2]) if " " in _said(name) else None


def _times(source: Source, index: int, column: Column, mark: str, usual: str | None) -> tuple[Array, str | None]:
    given, headed = source.options.unit, _heading_unit(source.names[index])
    if given and headed and given != headed:
        raise InputError(f"--unit is {given}, but column {source.label(index)!r} of {source.path} is headed {headed}.")
    values, unit = amounts.durations(column, source, mark, given or headed)
    if unit is None and usual:
        source.notes.append(f"Read the times of {source.path.name} in {usual}, the system's unit; --unit changes that.")
    return values, unit or usual


def _rates(column: Column, mark: str, unit: str | None) -> Array:
    """Bare ones are for a second."""
    values = amounts.numbers(column, mark) * (SECONDS[unit] if unit else 1)
    for place in np.flatnonzero(np.isnan(values)).tolist() if unit else ():
        try:
            values[place] = Clock(unit).rate("a rate", column[place].as_py().replace(mark, "."))
        except InputError:
            continue
    return values


def _run(source: Source, row: int, own: dict[str, float]) -> Run:
    where = f"Row {row} of {source.path}"
    levels = {
        role: None if role == MEAN else labelled_level(role) for role in own if re.fullmatch(r"mean|p[\d.]+", role)
    }
    figures = sorted(
        (Figure(level, own[role], own.get(f"{role} stderr")) for role, level in levels.items()),
        key=lambda each: each.level or 0,
    )
    clients, offered, throughput = own.get("clients"), own.get("offered"), own.get("throughput")
    if not figures or not (clients or offered or throughput):
        raise InputError(
            f"{where} has no {'rate or clients' if figures else 'mean or quantile'}; fill it in, or take it out."
        )
    quantiles = [each for each in figures if each.level]
    for low, high in itertools.pairwise(quantiles):
        if high.value < low.value:
            raise InputError(f"{where} has a {high.name} below its {low.name}, which cannot be.")
    if figures[0].level is None and any(figures[0].value < (1 - (each.level or 0)) * each.value for each in quantiles):
        raise InputError(f"{where} has a mean too far below its quantiles to be true; are they in one unit?")
    if clients and not math.isclose(clients, round(clients)):
        raise InputError(f"{where} has {clients:g} clients, which must be a whole number.")
    rate, throughput = (None, throughput or offered) if clients else (offered or throughput, throughput)
    return Run(
        row, rate, round(clients) if clients else None, throughput, tuple(figures), own.get("count"), own.get("think")
    )
