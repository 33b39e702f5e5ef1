"""The table of runs in a file: its rows, a page's table, a document's records, or the figures of a report."""

import contextlib
import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from ...common import checks
from ...common.errors import InputError
from ..filters import TOTAL, kept_cells
from ..options import Options, flag
from ..readers import markup, reports, trees
from ..readers.detection import open_source
from ..readers.records import ListedSource, Record
from ..readers.source import Source
from ..readers.unpacking import DataFile
from ..values.cells import is_missing
from .roles import LOADS, Roles, roles_of

MAX_RUNS = 50
_NUMBER = re.compile(r"[-+]?[.,]?\d")


class _Records(ListedSource):
    """By their rows' numbers."""

    def __init__(self, path: Path, options: Options, records: Mapping[int, Record]) -> None:
        self.path, self.options, self.notes, self.skipped = path, options, [], defaultdict(list)
        self.numbered = records
        self.show(list(dict.fromkeys(name for record in records.values() for name in record)), list(records.values()))

    def records(self) -> Iterator[tuple[int, Record | None]]:
        return iter(self.numbered.items())


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The ``cells`` are text, with blanks for what is missing, and the file's own numbers for the rows."""

    source: Source
    cells: pd.DataFrame
    named: dict[str, str]

    def roles(self) -> Roles:
        numeric = {
            str(name): filled
            for name, cells in self.cells.items()
            if (filled := [cell for cell in cells if cell]) and 2 * sum(map(_is_number, filled)) >= len(filled)
        }
        return roles_of(str(self.source.path), numeric, self.named)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.match(cell))


def frame_table(frame: pd.DataFrame, options: Options, named: Mapping[str, str]) -> Table:
    records = frame.rename(columns=str).astype(object).where(frame.notna().to_numpy(), None).to_dict("records")
    return _checked(_table(_Records(Path("the table"), options, dict(enumerate(records, 1))), named), False)


def file_table(path: Path, options: Options, named: Mapping[str, str], is_one_of_several: bool) -> Table:
    """The first reading of the file that has a load test's columns."""
    errors: dict[object, InputError] = {}
    for reading in _pages, _reports, _documents, _plain:
        found = []
        try:
            sources = list(reading(path, options))
        except InputError as error:
            sources, errors[reading] = [], error
        for source in (each for each in sources if each.names):
            try:
                found.append(_checked(_table(source, named), is_one_of_several))
            except _NoLoadTest as error:
                errors.setdefault(reading, error)
        if len(found) > 1 and reading is _pages:
            firsts = checks.joined([flag("sheet", table.cells.index[0]) for table in found[:8]])
            raise InputError(f"{path} has several load tests; choose one by its first row, with {firsts}.")
        if found:
            # A document may hold both a whole and its parts, which are the runs unless there are other files.
            return found[0] if is_one_of_several else max(found, key=lambda table: len(table.cells))
    raise InputError(str(errors.get(_pages) or errors[_plain]))


class _NoLoadTest(InputError):
    """Another reading of the file may do better."""


def _text(path: Path, options: Options) -> tuple[DataFile, str]:
    """Empty for a file that is too long to be a report, or is no text."""
    file = DataFile(path)
    if file.size > reports.MAX_BYTES or file.head.startswith((b"PAR1", b"PK", b"\xd0\xcf")):
        return file, ""
    with contextlib.suppress(LookupError):  # the plain reading names an unknown encoding
        file.settle_encoding(options.encoding)
        return file, file.text(reports.MAX_BYTES, "a report")
    return file, ""


def _pages(path: Path, options: Options) -> Iterator[Source]:
    for headings, rows in reports.markdown_tables(_text(path, options)[1]):
        if rows and options.sheet in (None, str(min(rows))):
            yield _Records(
                path, options, {row: dict(zip(headings, cells, strict=False)) for row, cells in rows.items()}
            )


def _plain(path: Path, options: Options) -> Iterator[Source]:
    yield open_source(path, dataclasses.replace(options, header=True))


def _documents(path: Path, options: Options) -> Iterator[Source]:
    """A JSON document may be one run's summary, or hold the runs among other lists."""
    file, text = _text(path, options)
    if text.lstrip().startswith(("{", "[")) and not options.records:
        with contextlib.suppress(trees.TooDeepError):
            for items in trees.lists_in(markup.json_documents(file)).values():
                yield _Records(path, options, {row: item.fields() for row, item in enumerate(items, 1)})


def _reports(path: Path, options: Options) -> Iterator[Source]:
    text = _text(path, options)[1]
    if not text.lstrip().startswith(("{", "[")) and (records := reports.report_records(text)):
        yield _Records(path, options, dict(enumerate(records, 1)))


def _table(source: Source, named: Mapping[str, str]) -> Table:
    try:
        kept = kept_cells(source, range(len(source.names)), has_footer=None)
        columns = {source.index_of(name, "--column"): role for name, role in named.items()}
    except InputError as error:
        raise _NoLoadTest(str(error)) from None
    labels = [source.label(index) for index in range(len(source.names))]
    labels = [f"{label} {index}" if label in labels[:index] else label for index, label in enumerate(labels)]
    cells = pd.DataFrame(
        {label: each.to_pandas() for label, each in zip(labels, kept.columns, strict=True)}, dtype=object
    )
    cells = cells.set_axis(kept.rows).head(100 * MAX_RUNS).map(lambda cell: "" if is_missing(cell) else cell)
    has_numbers = cells.map(_is_number).any(axis=1) & (cells != labels).any(axis=1)
    is_heading = (cells == labels).mean(axis=1) > 0.5
    source.skip("with no numbers", cells.index[~has_numbers & ~is_heading & (cells != "").any(axis=1)])
    return Table(source, cells[has_numbers & ~is_heading], {labels[index]: role for index, role in columns.items()})


def _checked(table: Table, is_one_of_several: bool) -> Table:
    """With only the rows that are runs."""
    path, cells = table.source.path, table.cells
    if is_one_of_several and not table.roles().columns.keys() & {"rate", "clients"}:
        # A run's file is often named for its load, as rate100.log is.
        labelled = dict(re.findall(r"([A-Za-z]+)[-_=]?(\d+(?:\.\d+)?)", f"{path.parent.name} {path.stem}"))
        loads = roles_of(str(path), {name: [value] for name, value in labelled.items()}, {}).columns
        cells = cells.assign(**{role: labelled[name] for role, name in loads.items() if role in ("rate", "clients")})
        table = dataclasses.replace(table, cells=cells)
    roles = table.roles()
    if not (roles.has_load and roles.has_times):
        raise _NoLoadTest(_lack(table, roles))
    is_total = cells.map(lambda cell: bool(TOTAL.fullmatch(cell))).any(axis=1)
    loads = cells[[roles.columns[role] for role in ("rate", "clients") if role in roles.columns]]
    if (
        is_total.sum() == 1 < len(cells)
        and not is_one_of_several
        and len(loads[~is_total].drop_duplicates()) * loads.shape[1] > 1
    ):
        table.source.skip("a total", cells.index[is_total])
        cells = cells[~is_total]
    elif is_total.sum() == 1 < len(cells) and not is_one_of_several:
        raise InputError(
            f"{path} is one run, with a row for each kind of request and one for their total. A fit needs runs at "
            "several loads: give a --measured for each, or their folder."
        )
    elif is_total.any():
        table.source.skip("a part of a total", cells.index[~is_total])
        cells = cells[is_total]
    check_run_count(str(path), len(cells))
    return dataclasses.replace(table, cells=cells)


def _lack(table: Table, roles: Roles) -> str:
    headings: Sequence[str] = list(table.cells.columns)
    free = [name for name in headings if name not in roles.columns.values() and any(map(_is_number, table.cells[name]))]
    needed, role = ("such as mean or p99", "mean") if roles.has_load else ("rate or clients", LOADS[0])
    example = f" Name one as in {flag('column', f'{role}={free[0]}')}." if free else ""
    return f"{table.source.path} needs a column {needed}; it has {checks.first_few(headings, 12)}.{example}"


def check_run_count(where: str, count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(
            f"{where} has more rows than the limit of {MAX_RUNS}; give one for each steady run, and not for each "
            "second or request."
        )
