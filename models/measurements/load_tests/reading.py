"""From the tables of a load test to its runs."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...common import checks
from ...common.arrays import Array
from ...common.errors import InputError
from ...common.units import SECONDS, Clock
from ...distributions.summaries import labelled_level
from ..options import Options, flag
from ..readers.folders import files_in, opened, skipped_note
from ..values import amounts
from ..values.text_columns import text_column
from .roles import CLIENTS, COUNT, DURATION, FAILURES, MEAN, RATE, THINK, THROUGHPUT, rate_scale, said, time_unit
from .runs import Figure, LoadTest, Run
from .tables import Table, check_run_count, file_table, frame_table

# Where nothing says how many requests a run had, it is taken to have lasted at least so many seconds.
SHORTEST_RUN = 10
# Rows at one load are of different set-ups if some column sorts them into groups that are this many times apart.
OTHER_SET_UP = 1.25


def read_load_test(
    measured: Sequence[Path] | pd.DataFrame, options: Options, named: Mapping[str, str], usual: str | None
) -> LoadTest:
    """In the ``usual`` unit, or else in its own. Bare times are in that too, if nothing else says."""
    notes: list[str] = []
    if isinstance(measured, pd.DataFrame):
        tables = [frame_table(measured, options, named)]
    else:
        files = [file for path in measured for file in (files_in(path) if path.is_dir() else [path])]
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file of the load test is given twice.")
        found = opened(files, lambda file: file_table(file, options, named, len(files) > 1))
        for file in (path for path in measured if not path.is_dir() and path not in found):
            file_table(file, options, named, True)  # a file that was named is never skipped
        tables, notes = list(found.values()), skipped_note(file for file in files if file not in found)
    check_run_count("The load test", sum(len(table.cells) for table in tables))
    parts = [_Numbers(table, usual) for table in tables]
    units = {unit for part in parts for unit in part.units}
    if None in units and len(units) > 1:
        raise InputError("Some times of the load test have a unit and some have none; give theirs with --unit.")
    given = options.unit or parts[0].headed_unit or (usual if units == {usual} else None)
    unit = None if None in units else usual or given or ("s" if units else "ms")
    whole = pd.concat([part.in_unit(unit) for part in parts])
    # Tools that hold a rate do so over a pool of connections, which then are no clients.
    has_both = {RATE, THROUGHPUT} <= set(whole.dropna(axis=1, how="all"))
    is_pooled = CLIENTS in whole and whole[CLIENTS].notna().all() and whole[CLIENTS].nunique() == 1 < len(whole)
    runs = []
    for part in parts:
        for row, own in part.in_unit(unit).iterrows():
            numbers = own.dropna().to_dict()
            if is_pooled or (RATE in numbers and (has_both or part.states_offered_rate)):
                numbers.pop(CLIENTS, None)
            run = _run(f"Row {row} of {part.source.path}", int(row), numbers)
            runs.append(dataclasses.replace(run, file=part.source.path.name * (len(parts) > 1)))
    if is_pooled:
        notes.append("Every row has the same clients, so they were taken for a pool of connections at a fixed rate.")
    own_notes = (
        re.sub(r"^These columns of .*? were", "These columns were", note) if len(parts) > 1 else note
        for part in parts
        for note in part.source.all_notes()
    )
    return LoadTest(tuple(runs), unit, given, tuple(dict.fromkeys([*notes, *own_notes])))


class _Numbers:
    """A table's cells by their roles. Its rates are for a second, and its times in the ``units`` of their columns."""

    def __init__(self, table: Table, usual: str | None) -> None:
        self.source, self.cells, self.roles = table.source, table.cells, table.roles()
        columns = self.roles.columns
        used = [*columns.values(), *self.roles.outcomes]
        self.mark = amounts.decimal_mark(
            text_column(self.cells[used].to_numpy().ravel()), self.source, self.source.options.decimal
        )
        self.values = pd.DataFrame(index=self.cells.index)
        self.unit_of: dict[str, str | None] = {}
        for role, name in columns.items():
            if role in (*self.roles.figures, THINK):
                self.values[role], self.unit_of[role] = self._times(name, usual)
            else:
                self.values[role] = self._rates(name) if role in (RATE, THROUGHPUT) else self._amounts(name)
        self.units = set(self.unit_of.values())
        self.headed_unit = next((time_unit(columns[role]) for role in self.unit_of), None)
        self.states_offered_rate = RATE in columns and said(columns[RATE]) != RATE
        self.values["failed"] = self._failed()
        self._check_cells()
        unused = [name for name in self.cells if name not in used and (self.cells[name] != "").any()]
        self._check_one_set_up(unused)
        if unused:
            self.source.notes.append(
                f"These columns of {self.source.path.name} were not used: {checks.first_few(unused, 12)}."
            )

    def in_unit(self, unit: str | None) -> pd.DataFrame:
        factors = {role: SECONDS[own] / SECONDS[unit] for role, own in self.unit_of.items() if own and unit}
        factors |= dict.fromkeys((RATE, THROUGHPUT), SECONDS[unit] if unit else 1)
        return self.values * [factors.get(role, 1) for role in self.values]

    def _amounts(self, name: str) -> Array:
        """Such as 1.2k, 5% or 30 users."""
        parts = self.cells[name].str.extract(r"^(.*?\d)(?:\s*([kKM])\b)?[^\d]*$").fillna("")
        factors = parts[1].map({"": 1, "k": 1e3, "K": 1e3, "M": 1e6}).to_numpy(float)
        return amounts.numbers(text_column(parts[0]), self.mark) * factors

    def _rates(self, name: str) -> Array:
        scales = [rate_scale(re.sub(r"^.*\d[kKM]?", "", cell)) or rate_scale(name) or 1 for cell in self.cells[name]]
        return self._amounts(name) * scales

    def _times(self, name: str, usual: str | None) -> tuple[Array, str | None]:
        source, given, headed = self.source, self.source.options.unit, time_unit(name)
        if given and headed and given != headed:
            raise InputError(f"--unit is {given}, but column {name!r} of {source.path} is headed {headed}.")
        values, unit = amounts.durations(text_column(self.cells[name]), source, self.mark, given or headed)
        if unit is None and usual:
            source.notes.append(
                f"Read the times of {source.path.name} in {usual}, the system's unit; --unit changes that."
            )
        return values, unit or usual

    def _failed(self) -> Array:
        """The largest share that any column of failures or of successes shows."""
        missing = pd.Series(np.nan, self.values.index)
        rate = self.values.get(THROUGHPUT, missing).fillna(self.values.get(RATE, missing)).to_numpy()
        shares, counts = [np.zeros(len(rate))], dict[str, Array]()
        for name, role in self.roles.outcomes.items():
            values = self._amounts(name)
            is_percent = "%" in name + "".join(self.cells[name]) or re.search(r"pct|percent", said(name))
            if rate_scale(name) or "goodput" in said(name):
                share = self._rates(name) / rate
            elif is_percent or re.search(r"rate|ratio|share|frac|availability", said(name)):
                share = values / (100 if is_percent or np.nanmax(values) > 1 else 1)
            else:
                counts[role] = np.fmax(counts.get(role, 0), values)
                continue
            shares.append(share if role == FAILURES else 1 - share)
        total = self.values.get(COUNT, missing).to_numpy()
        total = np.where(np.isnan(total) & (len(counts) > 1), sum(counts.values()), total)
        if DURATION in self.values:
            lengths = [
                Clock("s").time("a duration", cell) if is_read else np.nan
                for cell, is_read in zip(
                    self.cells[self.roles.columns[DURATION]], self.values.pop(DURATION).notna(), strict=True
                )
            ]
            total = np.where(np.isnan(total), rate * lengths, total)
        if FAILURES in counts:
            if (np.isnan(total) & (counts[FAILURES] > 0)).any():
                self.source.notes.append(
                    f"{self.source.path.name} counts failures but not requests, so each run was taken to last "
                    f"{SHORTEST_RUN} s; name their count with --column count=NAME."
                )
            shares.append(counts[FAILURES] / np.where(np.isnan(total), SHORTEST_RUN * rate, total))
        elif counts and COUNT in self.values:
            shares.append(1 - sum(counts.values()) / total)
        return np.clip(np.nanmax(shares, axis=0), 0, 1)

    def _check_cells(self) -> None:
        for role in self.values.columns.intersection(list(self.roles.columns)):
            name, values = self.roles.columns[role], self.values[role]
            is_blank = self.cells[name].str.fullmatch(r"(?i)|-+|[–—]") | (self.values["failed"] > 0.5) & ~(values > 0)
            if role == RATE and CLIENTS in self.values:
                is_blank |= self.cells[name].str.fullmatch(r"(?i)0|-1|max|unlimited|infinity")  # as fast as it goes
            is_sound = np.isfinite(values) & ((values > 0) | ((values == 0) & (role == THINK or "stderr" in role)))
            if len(bad := values.index[~is_blank & ~is_sound]):
                raise InputError(
                    f"Row {bad[0]} of {self.source.path} has {self.cells[name][bad[0]]!r} for {name!r}, which must be "
                    "a number above 0."
                )
            self.values[role] = values.where(~is_blank)

    def _check_one_set_up(self, unused: Sequence[str]) -> None:
        loads = self.values[
            [role for role in (CLIENTS, RATE) if role in self.values and self.values[role].nunique() > 1][:1]
        ]
        if loads.empty or not loads.duplicated().any():
            return
        logs = np.log(
            self.values[
                [*self.roles.figures, THROUGHPUT, RATE][0 if self.roles.figures else (THROUGHPUT not in self.values)]
            ]
        )
        apart = logs - logs.groupby(loads.iloc[:, 0]).transform("mean")
        for name in unused:
            groups = apart.groupby(self.cells[name])
            is_of_repeats = re.search(r"\b(run|rep\w*|trial|round|iter\w*|seed)\b", said(name))
            if not is_of_repeats and groups.size().min() > 1 and np.ptp(groups.median()) > math.log(OTHER_SET_UP):
                example = flag("where", f"{name}={self.cells[name].iloc[0]}")
                raise InputError(
                    f"{self.source.path} has runs of several set-ups, by {name!r}; choose one, as in {example}."
                )


def _run(where: str, row: int, own: dict[str, float]) -> Run:
    levels = {role: labelled_level(role) for role in own if re.fullmatch(rf"{MEAN}|p[\d.]+", role)}
    figures = [Figure(level, own[role], own.get(f"{role} stderr") or None) for role, level in levels.items()]
    figures.sort(key=lambda each: each.level or 0)
    clients, offered, throughput = own.get(CLIENTS), own.get(RATE), own.get(THROUGHPUT)
    if not (clients or offered or throughput):
        raise InputError(f"{where} has no rate or clients; fill it in, or take it out.")
    if not (figures or own["failed"] or (throughput and offered) or (clients and (throughput or offered))):
        raise InputError(f"{where} has no mean or quantile; fill it in, or take it out.")
    quantiles = [each for each in figures if each.level]
    for low, high in itertools.pairwise(quantiles):
        if high.value < low.value:
            raise InputError(f"{where} has a {high.name} below its {low.name}, which cannot be.")
    if any(own.get(MEAN, math.inf) < (1 - (each.level or 0)) * each.value for each in quantiles):
        raise InputError(f"{where} has a mean too far below its quantiles to be true; are they in one unit?")
    if clients and not math.isclose(clients, round(clients)):
        raise InputError(f"{where} has {clients:g} clients, which must be a whole number.")
    rate, throughput = (None, throughput or offered) if clients else (offered or throughput, throughput)
    count = round(clients) if clients else None
    return Run(row, rate, count, throughput, tuple(figures), own.get(COUNT), own.get(THINK), own["failed"])
