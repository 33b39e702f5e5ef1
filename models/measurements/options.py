"""What a user can say about a data file. Each field is a flag, a key beside ``file``, and a keyword."""

import dataclasses
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ..common import checks
from ..common.errors import InputError
from ..common.units import unit_named

# Stands for "no delimiter": a control character that text does not hold.
NO_DELIMITER, SPACES = "\x1f", " "
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "spaces": SPACES, "whitespace": SPACES, "none": NO_DELIMITER}
_DELIMITERS |= {"comma": ",", "semicolon": ";", "bar": "|", "pipe": "|"}


class Condition(NamedTuple):
    name: str
    is_equal: bool
    value: str


@dataclass(frozen=True)
class Options:
    # How the file becomes a table.
    encoding: str | None = None
    sheet: str | None = None
    records: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    decimal: str | None = None
    # Which of its cells are wanted.
    column: str | None = None
    start: str | None = None
    end: str | None = None
    count: str | None = None
    percentile: str | None = None
    pattern: str | None = None
    where: tuple[Condition, ...] = ()
    # What they mean.
    timestamps: bool = False
    durations: bool = False
    unit: str | None = None
    day_first: bool | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """From a user's values; ``None`` counts as not given."""
        values: dict[str, Any] = {}
        readers: dict[str, Any] = {"where": conditions, "unit": unit_named, "delimiter": _delimiter, "column": _joined}
        for name, value in given.items():
            if value is None:
                continue
            if name in ("header", "timestamps", "durations", "day_first"):
                values[name] = checks.truth(name, value)
            else:
                values[name] = readers.get(name, str)(value)
        options = cls(**values)
        options._check()
        return options

    def _check(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if (self.start is None) != (self.end is None):
            raise InputError("--start and --end go together; give both, or neither.")
        conflicts = [("start", "column"), ("start", "percentile"), ("timestamps", "durations")]
        for pair in (*conflicts, *(("timestamps", name) for name in ("start", "count", "percentile"))):
            if all(getattr(self, name) not in (None, False) for name in pair):
                raise InputError(f"Give --{pair[0]} or --{pair[1]}, not both.")

    @property
    def wanted(self) -> list[str]:
        """The names that the table should have, the main one first."""
        named = (self.column, self.start, self.end, self.count, self.percentile)
        return [name for name in named if name is not None]


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Options))


def _joined(names: Any) -> str:
    return ",".join(map(str, names)) if isinstance(names, list | tuple) else str(names)


def _delimiter(value: Any) -> str:
    text = _DELIMITERS.get(str(value).lower(), str(value))
    if not text or any(mark in text for mark in '"\r\n'):
        raise InputError(f"delimiter must be text such as ; or one of tab, space and none, not {value!r}.")
    return text


def conditions(where: Any, flag: str = "where") -> tuple[Condition, ...]:
    if isinstance(where, Mapping):
        return tuple(Condition(str(name), True, str(value)) for name, value in where.items())
    found = []
    for text in [where] if isinstance(where, str) else checks.listed(flag, where):
        name, sign, value = str(text).partition("=")
        if not sign or not name.strip("! "):
            raise InputError(f"--{flag} takes NAME=VALUE or NAME!=VALUE, not {text!r}.")
        found.append(Condition(name.removesuffix("!").strip(), not name.endswith("!"), value.strip()))
    return tuple(found)


def flag(name: str, value: object) -> str:
    """A suggestion, spelled so that it can be pasted into a shell."""
    return f"--{name} {shlex.quote(str(value))}"
