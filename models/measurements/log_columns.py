"""Which of a task log's columns is which: as the user says, or else as their names plainly do."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from ..common import checks
from ..common.errors import InputError
from ..common.units import SPELLINGS
from . import names
from .options import Condition
from .readers.source import Source

# Without their spaces, or a last word that is a unit.
_PLAIN_NAMES = {
    "job": "trace traceid job jobid request requestid query queryid",
    "server": "server servername service servicename shard worker executor",
    "start": "start starttime started startedat begin begintime",
    "end": "end endtime ended endedat finish finishtime finished finishedat",
    "duration": "duration elapsed took",
    "ready": "ready readytime queuedat enqueuedat",
    "span": "span spanid",
    "parent": "parent parentid parentspan parentspanid",
    "machine": "host hostname machine node",
}


@dataclass(frozen=True)
class LogColumns:
    """``None`` leaves a column to be found. ``start_unit`` is that of the timestamps."""

    job: str | None = None
    server: str | None = None
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    ready: str | None = None
    span: str | None = None
    parent: str | None = None
    machine: str | None = None
    failed: Sequence[Condition] = ()
    start_unit: str | None = None

    def __post_init__(self) -> None:
        if (self.span is None) != (self.parent is None):
            raise InputError("--span-id and --parent-id go together; give both, or neither.")
        if self.end is not None and self.duration is not None:
            raise InputError("Name the column of each task's end with --end, or that of its length with --duration.")

    @property
    def may_be_of_export(self) -> bool:
        return all(getattr(self, role) is None for role in _PLAIN_NAMES if role not in ("server", "machine"))

    @property
    def missing(self) -> list[str]:
        """The flags that a table still needs."""
        needed = {"--job": self.job, "--server": self.server, "--start": self.start}
        needed["--end or --duration"] = self.duration if self.end is None else self.end
        return [flag for flag, column in needed.items() if column is None]

    def completed(self, source: Source) -> "LogColumns":
        """If the user named too few, with each other column whose name is the only plain one for its part."""
        if not self.missing:
            return self
        taken = {getattr(self, role) for role in _PLAIN_NAMES}
        free = [name for name in source.names if name not in taken]
        found = {}
        for role, plain in _PLAIN_NAMES.items():
            own = [name for name in free if _bare(name) in plain.split()]
            if len(own) == 1 and getattr(self, role) is None:
                found[role] = own[0]
        if self.server is None and "server" not in found and "machine" in found:
            found["server"] = found.pop("machine")
        if self.duration is not None:
            found.pop("end", None)
        if self.end is not None or "end" in found:
            found.pop("duration", None)
        if not {"span", "parent"} <= found.keys():
            found = {role: name for role, name in found.items() if role not in ("span", "parent")}
        columns = dataclasses.replace(self, **found)  # type: ignore[arg-type]
        if columns.missing:
            present = checks.first_few(list(map(checks.shown, source.names)), 12)
            raise InputError(
                f"{source.path} is no JSON export of Jaeger, Zipkin or OpenTelemetry, so name its columns with "
                f"{checks.joined(columns.missing, 'and')}. It has {present}."
            )
        flags = (f"--{role}{'-id' * (role in ('span', 'parent'))} {name}" for role, name in found.items())
        source.notes.append(f"Took the columns by their names, as if given {' '.join(flags)}.")
        return columns


def unit_in(name: str | None) -> str | None:
    """The unit that ends a name such as ``duration_us``."""
    said = names.words(name or "")
    return SPELLINGS.get(said[-1]) if len(said) > 1 else None


def _bare(name: str) -> str:
    return "".join(names.words(name)[: -1 if unit_in(name) else None])
