"""Config keys by their dotted names: those that nothing reads, and those that a command is about to drop."""

import dataclasses
import difflib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .schema import Config

# All that design=results reads of the sections about points.
_READ_FOR_RESULTS = ("design.method", "design.table", "design.reading", "design.held_out", "design.validation")


def leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _schema_keys(kind: Any = Config, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(field.type):
            yield from _schema_keys(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


def _is_under(key: str, others: Sequence[str]) -> bool:
    return any(key == other or key.startswith(f"{other}.") for other in others)


def unread_warnings(unresolved: Mapping[str, Any], config: Config, named: Sequence[str]) -> Iterator[str]:
    """One for each key that was added with ``+`` and is in no ``${...}``, and for those that the design ignores."""
    known, values = list(_schema_keys()), dict(leaves(unresolved))
    text = json.dumps(list(values.values()), default=str)
    for key in values:
        if not _is_under(key, known) and not any(end in text for end in ("${" + key, f".{key.split('.')[-1]}}}")):
            by_ending = {each.rpartition(".")[2]: each for each in known}
            nearest = difflib.get_close_matches(key, [*known, *by_ending], 1, 0)[0]
            yield f"Nothing reads the key {key}; the nearest is {by_ending.get(nearest, nearest)}."
    if config.design.is_of_results:
        about_points = (key for key in named if key.startswith(("design.", "simulation.")) and _is_under(key, known))
        if ignored := [key for key in about_points if not _is_under(key, _READ_FOR_RESULTS)]:
            yield f"design=results simulates nothing, so it does not read {', '.join(ignored)}."


def dropped_settings(earlier: Mapping[str, Any], now: Mapping[str, Any], named: Sequence[str]) -> list[str]:
    """The ``earlier`` values that ``now`` lacks, as overrides, unless the user ``named`` their keys."""
    values = dict(leaves(now))
    return [
        f"{key}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"
        for key, value in leaves(earlier)
        if values.get(key) != value and value is not None and key != "name" and not _is_under(key, named)
    ]
