"""The lists of records inside a parsed JSON or XML document."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...common.caching import cached_property
from ...common.documents import MAX_DEPTH

# A mapping of this many like entries is a list of records, each under its own key.
KEYED_ENTRIES = 8
Path = tuple[str, ...]


class TooDeepError(Exception):
    pass


@dataclass
class Item:
    """A record, or a lone value in a list. ``place`` counts from 0 within its parent's list."""

    value: Any
    path: Path
    place: int
    parent: "Item | None"

    @property
    def is_bucket(self) -> bool:
        """Whether it is a pair of a time and its count, in a list that is named like a histogram."""
        return isinstance(self.value, list) and len(self.value) == 2 and "histogram" in "".join(self.path[-1:]).lower()

    def fields(self) -> dict[str, Any]:
        """Its own, with nested keys joined by dots."""
        if self.is_bucket:
            return dict(zip(("value", "count"), self.value, strict=True))
        if isinstance(self.value, list):
            return {str(index): value for index, value in enumerate(self.value)}
        if not isinstance(self.value, dict):
            return {self.path[-1].rpartition(".")[2] if self.path else "value": self.value}
        fields = flat(self.value)
        # A field may name an entry of a table beside the records, as a span names its process.
        if referred := self.parent and self.parent.entries:
            for name, value in list(fields.items()):
                if isinstance(value, str) and value in referred:
                    fields |= flat(referred[value], f"{name}.")
        return fields

    @cached_property
    def entries(self) -> dict[str, dict[str, Any]]:
        tables = [
            each for each in self._mappings(self.value) if all(isinstance(entry, dict) for entry in each.values())
        ]
        return {key: entry for table in tables if table is not self.value for key, entry in table.items()}

    def _mappings(self, value: Any) -> Iterator[dict[str, Any]]:
        if isinstance(value, dict):
            yield value
            for each in value.values():
                yield from self._mappings(each)

    @cached_property
    def handed_down(self) -> dict[str, Any]:
        """The fields that its children inherit, named by where they come from."""
        prefix = f"{self.path[-1].rpartition('.')[2]}." if self.path else ""
        own = {prefix + name: value for name, value in self.fields().items()}
        return own | {
            name: value for name, value in (self.parent.handed_down if self.parent else {}).items() if name not in own
        }


def _is_pairs(items: list[Any]) -> bool:
    """Whether a list only spells out a mapping, as the tags of a span do."""
    return all(isinstance(item, dict) and isinstance(item.get("key"), str) and "value" in item for item in items)


def _is_keyed(mapping: dict[str, Any]) -> bool:
    first = next(iter(mapping.values()), None)
    if len(mapping) < KEYED_ENTRIES or not isinstance(first, dict):
        return False
    return all(isinstance(entry, dict) and entry.keys() == first.keys() for entry in mapping.values())


def flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """The single values of a record and of the mappings in it. Lists of records are left out."""
    if depth > MAX_DEPTH:
        raise TooDeepError
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if not _is_keyed(value):
                fields |= flat(value, f"{prefix}{key}.", depth + 1)
        elif not isinstance(value, list):
            fields[prefix + key] = value
        elif value and _is_pairs(value):
            fields |= flat({pair["key"]: _unwrapped(pair["value"]) for pair in value}, f"{prefix}{key}.", depth + 1)
    return fields


def _unwrapped(value: Any) -> Any:
    """OTLP wraps each value in its type's name."""
    return next(iter(value.values())) if isinstance(value, dict) and len(value) == 1 else value


def lists_in(documents: Iterable[Any]) -> dict[Path, list[Item]]:
    """Every list's items by its path. The documents themselves, or the items of one that is a list, have none."""
    found: dict[Path, list[Item]] = defaultdict(list)

    def add(values: Iterable[Any], path: Path, parent: Item | None, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise TooDeepError
        for place, value in enumerate(values):
            if isinstance(value, list) and (not value or isinstance(value[0], dict | list)):
                add(value, path, parent, depth + 1)
                continue
            found[path].append(item := Item(value, path, place, parent))
            if isinstance(value, dict):
                search(value, "", item, depth + 1)

    def search(mapping: dict[str, Any], prefix: str, owner: Item, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise TooDeepError
        for key, value in mapping.items():
            if isinstance(value, dict) and not _is_keyed(value):
                search(value, f"{prefix}{key}.", owner, depth + 1)
            elif isinstance(value, dict) or (isinstance(value, list) and not _is_pairs(value)):
                add(_entries(value), (*owner.path, prefix + key), owner, depth + 1)

    for document in documents:
        is_list = isinstance(document, list) or (isinstance(document, dict) and _is_keyed(document))
        add(_entries(document) if is_list else [document], (), None, 0)
    return found


def _entries(value: list[Any] | dict[str, Any]) -> list[Any]:
    return value if isinstance(value, list) else [{"key": key} | entry for key, entry in value.items()]


def path_text(path: Path) -> str:
    return ".".join(path) or "."


def selected(lists: dict[Path, list[Item]], wanted: str) -> dict[Path, list[Item]]:
    """The lists whose paths are, or else end with, one such as ``spans`` or ``results.0.times``."""
    steps = [step for step in re.split(r"[./\[\]]+", wanted.casefold()) if step not in ("", "$", "*")]
    names = [step for step in steps if not step.isdecimal()]
    places = {steps[index - 1] if index else "": int(step) for index, step in enumerate(steps) if step.isdecimal()}

    def is_placed(item: Item | None) -> bool:
        name = item.path[-1].rpartition(".")[2].casefold() if item and item.path else ""
        return item is None or (places.get(name, item.place) == item.place and is_placed(item.parent))

    spelled = {path: ".".join(path).casefold().split(".") if path else [] for path in lists}
    paths = [path for path in lists if spelled[path] == names]
    paths = paths or [path for path in lists if names and spelled[path][-len(names) :] == names]
    return {path: items for path in paths if (items := list(filter(is_placed, lists[path])) if places else lists[path])}
