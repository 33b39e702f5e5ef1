"""JSON, JSON Lines and XML: finding the records among what a document holds."""

import dataclasses
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...common import checks
from ...common.documents import MAX_DEPTH
from ...common.errors import InputError
from ..names import Meaning, answers_to, meaning, statistic_in
from ..options import Options, flag
from ..values.cells import is_value
from . import markup, trees
from .records import Record, RecordSource, cell_text
from .source import PREVIEW_ROWS, Cells
from .structured import as_text
from .trees import Item, Path, TooDeepError, path_text
from .unpacking import DataFile

Lists = dict[Path, list[Item]]
_ARROW_TYPES = {
    (int,): pa.int64(),
    (float,): pa.float64(),
    (float, int): pa.float64(),
    (str,): pa.string(),
    (bool,): pa.bool_(),
}


def json_source(file: DataFile, options: Options) -> RecordSource:
    try:
        lines = _first_lines(file) if options.records is None else []
        if lines and _candidates(trees.lists_in(lines), options) in ([], [[()]]):
            return JsonLinesSource(file, options)
        return NestedSource(file, options, trees.lists_in(markup.json_documents(file)))
    except (RecursionError, TooDeepError):
        raise _too_deep(file) from None


def xml_source(file: DataFile, options: Options) -> RecordSource:
    return NestedSource(file, options, trees.lists_in([markup.xml_document(file)]))


def _too_deep(file: DataFile) -> InputError:
    return InputError(f"{file.path} nests deeper than the limit of {MAX_DEPTH} levels.")


def _object_in(line: str) -> dict[str, Any] | None:
    try:
        found = json.loads(line)
    except ValueError:
        return None
    return found if isinstance(found, dict) else None


def _first_lines(file: DataFile) -> list[dict[str, Any]]:
    """The first records, if there is an object on each of several lines."""
    lines = file.head.decode(file.encoding, "replace").replace("\r", "\n").split("\n")
    lines = list(itertools.islice((line for line in lines if line.strip("\x1a \t")), PREVIEW_ROWS))
    records = [record for line in lines if (record := _object_in(line)) is not None]
    return records if len(lines) > 1 and 2 * len(records) >= len(lines) and not lines[0].strip().startswith("[") else []


def _fits(items: Sequence[Item], options: Options, looks_inside: bool, skips_constants: bool = False) -> bool:
    """Whether these are records of what is wanted: the named columns, or else something like a time."""
    # A spread of them, since records of another kind may come first.
    sample = [item.fields() for item in (*items[:PREVIEW_ROWS], *items[PREVIEW_ROWS :: len(items) // PREVIEW_ROWS + 1])]
    values = {
        name: value
        for record in sample
        for name, value in record.items()
        if value is not None and (looks_inside or "." not in name)
    }
    if options.wanted:
        return any(answers_to(name, options.wanted[0]) for name in values)
    if items[0].is_bucket:
        return True
    # A time that every record repeats was set, and not measured.
    varies = {
        name
        for name, value in values.items()
        if not skips_constants or len(sample) < 2 or any(each.get(name) != value for each in sample)
    }
    held = {meaning(name) for name, value in values.items() if name in varies and is_value(cell_text(value))}
    if held == {Meaning.VALUE} and not isinstance(items[0].value, dict | list):
        return True
    if options.timestamps:
        return bool(held & {Meaning.START, Meaning.INSTANT, Meaning.TIME})
    return bool(
        held & {Meaning.DURATION, Meaning.TIME}
        or {Meaning.START, Meaning.END} <= held
        or is_value(cell_text(values.get("t")))
    )


def _candidates(lists: Lists, options: Options) -> list[list[Path]]:
    """The kinds of record that could be meant. Lists of the same name are one kind."""
    # Records that have such a field themselves come before those that only hold a mapping with one.
    paths = [path for path, items in lists.items() if _fits(items, options, False, skips_constants=True)]
    paths = paths or [path for path, items in lists.items() if _fits(items, options, False)]
    paths = paths or [path for path, items in lists.items() if _fits(items, options, True)]

    def sums_up(path: Path) -> bool:
        """Whether its times are those of the records in it: it stands alone, or it counts them."""
        has_parts = any(other[-1:] != path[-1:] and other[: len(path)] == path for other in paths)
        return has_parts and (len(lists[path]) == 1 or Meaning.COUNT in map(meaning, lists[path][0].fields()))

    if () in paths and len(lists[()]) > 1:
        return [[()]]
    kinds: dict[Path, list[Path]] = {}
    for path in paths:
        if not sums_up(path):
            kinds.setdefault(path[-1:], []).append(path)
    return list(kinds.values())


def _repeats_in_small(lists: Lists, paths: list[Path]) -> bool:
    """Whether these records only sum up parts of what their one document sums up whole, as a run's windows do."""
    if len(lists.get((), ())) != 1 or not lists.get(paths[0]):
        return False
    whole = lists[()][0].fields()
    levels = [name for name in lists[paths[0]][0].fields() if isinstance((statistic_in(name) or [""])[0], float)]
    return bool(levels) and all(any(answers_to(own, name) for own in whole) for name in levels)


class NestedSource(RecordSource):
    """The records of one kind, with their parents' fields after their own."""

    def __init__(self, file: DataFile, options: Options, lists: Lists) -> None:
        super().__init__(file, options)
        chosen = self._found(lists) if options.records is None else trees.selected(lists, options.records)
        if not chosen:
            raise checks.unknown(f"list of records in {self.path}:", options.records, list(map(path_text, lists)))
        outer = [path for path in chosen if not any(path[: len(other)] == other != path for other in chosen)]
        for path in chosen.keys() - outer:
            self.notes.append(
                f"Left out {len(chosen[path]):,} records of {self.path.name} that are parts of others; "
                f"{flag('records', path_text(path))} reads them."
            )
        self.items = [item for path in outer for item in chosen[path]]
        self.check_row_count(len(self.items))
        self._own: dict[str, None] = {}
        shown = self.find_fields()
        if self.items and self.items[0].is_bucket and not options.wanted:
            self.options = dataclasses.replace(options, column="value", count="count")
        self.inherited = len(self.names) - len(self._own)
        self.show([*self._own, *(name for name in self.names if name not in self._own)], shown)

    def _found(self, lists: Lists) -> Lists:
        kinds, problem = _candidates(lists, self.options), "is ambiguous"
        if not kinds and (len(lists) == 1 or len(lists.get((), ())) > 1):
            kinds = [[()]]
        elif not kinds:
            kinds = [[path] for path in lists if path] or [[()]]
            problem = f"has no records with {self.options.wanted[0]!r}" if self.options.wanted else problem
        if len(kinds) == 1 and _repeats_in_small(lists, kinds[0]):
            kinds = [[()]]
        if len(kinds) > 1:
            choices = [
                f"{flag('records', path_text(paths[0]))} (for {sum(len(lists[path]) for path in paths):,} records)"
                for paths in kinds[:20]
            ]
            raise InputError(f"{self.path} {problem}: it has several lists; give {checks.joined(choices)}.")
        if kinds[0] != [()]:
            self.notes.append(
                f"Read the records at {path_text(kinds[0][0])} of {self.path.name}; --records changes that."
            )
        return {path: lists.get(path, []) for path in kinds[0]}

    def records(self) -> Iterator[tuple[int, Record | None]]:
        for number, item in enumerate(self.items, 1):
            own = item.fields()
            if not self._own.keys() >= own.keys():
                self._own |= dict.fromkeys(own)
            yield number, item.parent.handed_down | own if item.parent else own

    def lists_of(self, rows: np.ndarray) -> np.ndarray | None:
        if isinstance(self.items[0].value, dict | list):
            return None
        self.notes = [note for note in self.notes if not note.startswith("Pooled the")]
        lists = np.cumsum([self.items[row - 1].place == 0 for row in rows]) - 1
        return lists if lists[-1] > 0 else None

    def check_kept(self, rows: np.ndarray) -> None:
        """Bare values of several parents, such as the runs of several commands, seldom belong together."""
        if not len(rows) or isinstance(self.items[0].value, dict):
            return
        parents = list({id(parent): parent for row in rows if (parent := self.items[row - 1].parent)}.values())
        if len(parents) < 2:
            return
        first, path, labels, count = parents[0].handed_down, self.items[0].path, [], len(parents)
        for name, value in first.items():
            if isinstance(value, str) and len(
                alike := [each for each in parents if each.handed_down.get(name) == value]
            ) < len(parents):
                labels.append(flag("where", f"{name}={value}"))
                parents = alike
        remedy = (
            f"choose one, as in {' '.join(labels)}"
            if labels
            else f"take the first with {flag('records', '.'.join([*path[:-1], '0', path[-1]]))}"
        )
        if labels and self.items[0].is_bucket:
            raise InputError(f"{self.path} has the histograms of several different records; {remedy}.")
        self.notes.append(f"Pooled the {path[-1]} of {count:,} different records of {self.path.name}; {remedy}.")


class JsonLinesSource(RecordSource):
    """One object to a line, read without holding them all."""

    unread = "not a JSON object"

    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        shown = self.find_fields()
        self._types = [{type(record[name]) for record in shown if record.get(name) is not None} for name in self.names]

    def records(self) -> Iterator[tuple[int, Record | None]]:
        with self.file.open() as file:
            for number, line in enumerate(file, 1):
                self.check_row_count(number)
                try:
                    if line.strip("\x1a \t\n"):
                        yield number, None if (record := _object_in(line)) is None else trees.flat(record)
                except (RecursionError, TooDeepError):
                    raise _too_deep(self.file) from None

    def read(self, indices: Sequence[int]) -> Cells:
        return (self.file.encoding.startswith("utf-8") and self._read_regular(indices)) or super().read(indices)

    def _read_regular(self, indices: Sequence[int]) -> Cells | None:
        """Arrow's much faster reading, which works if each wanted key is at the top and keeps its type."""
        import pyarrow.json

        schema = {self.names[index]: _ARROW_TYPES.get(tuple(sorted(self._types[index], key=str))) for index in indices}
        if None in schema.values() or any("." in name for name in schema):
            return None
        try:
            options = pyarrow.json.ParseOptions(explicit_schema=pa.schema(schema), unexpected_field_behavior="ignore")
            # Given a path, Arrow would go by its suffix, and unpack a plain file that is named .gz.
            with pa.OSFile(str(self.file.content)) as stream:
                table = pyarrow.json.read_json(stream, parse_options=options)
        except pa.ArrowException:
            return None
        self.check_row_count(len(table))
        return Cells([as_text(table[self.names[index]]) for index in indices], 1 + np.arange(len(table)))
