"""Systems as users give them: mappings, YAML or JSON files, and the data files that those name."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common import checks
from ..common.arrays import Array
from ..common.documents import PathLike, parse_document, read_document, read_text
from ..common.errors import InputError
from ..distributions.families import Distribution, Empirical, Recorded, with_mean
from ..distributions.joint import Joint, Pooled
from ..distributions.mappings import family_name, located
from ..systems.evidence import from_comments
from ..systems.job_tables import JobTable
from ..systems.kinds import System, check_system
from ..systems.mappings import MappingParser
from ..systems.schedule_mappings import with_schedule
from ..systems.schedules import Change
from . import checksums
from .diagnostics import pass_for_independent
from .options import OPTION_NAMES
from .reading import read_joint_rows, read_sample
from .samples import Sample

_JOINT_FILE_OPTIONS = tuple(
    sorted(set(OPTION_NAMES) - {"timestamps", "day_first", "start", "end", "count", "percentile", "pattern"})
)
EXAMPLES = Path(__file__).parents[1] / "examples"


def parse_system(mapping: Mapping[str, Any]) -> System:
    """A system from its mapping.

    Args:
        mapping: The keys of a system file: ``k``, ``arrival``, ``service`` and so on, or ``arrival`` and
            ``stations``. Times and rates may have units. Data files are found from the working folder.

    Returns:
        A ``ForkJoin``; a ``Network`` if there are ``stations``; a ``CallGraph`` if there is an ``entry``; or a
        ``Workload`` if there are ``jobs``. What a data file's reader noted is warned of.

    Example:
        >>> from forkcal.models import parse_system
        >>> arrival, service = {"family": "exponential", "rate": "100/s"}, {"family": "exponential", "mean": "5ms"}
        >>> system = parse_system({"k": 4, "arrival": arrival, "service": service})
        >>> system.rho, system.unit
        (0.5, 'ms')
    """
    return _with_notes(SystemParser(mapping=mapping))


def read_system(path: PathLike) -> System:
    """A system from a file.

    Args:
        path: A YAML or JSON file, or a shipped one such as ``example:seven_station``. Data files are found beside it.

    Returns:
        A ``ForkJoin``, a ``Network``, a ``CallGraph`` or a ``Workload``. What the readers noted is warned of.

    Example:
        >>> from forkcal.models import read_system
        >>> len(read_system("example:seven_station").stations)
        7
    """
    return _with_notes(SystemParser.for_file(path))


def scheduled(system: System, schedule: Mapping[str, Any]) -> System:
    """A system with a schedule, in place of any that it has.

    Args:
        system: A system of any kind.
        schedule: As in a system file: its ``duration``, ``window``, ``changes`` or ``rates``, and ``repeat``.

    Returns:
        The new system.

    Example:
        >>> from forkcal.models import read_system, scheduled
        >>> spike = [{"at": "10s", "rate": "400/s"}, {"at": "20s", "rate": "200/s"}]
        >>> scheduled(read_system("example:storefront"), {"duration": "1min", "changes": spike}).schedule.windows
        20
    """
    check_system(system)
    parser = SystemParser()
    found = with_schedule(system, schedule, parser.rates)
    for note in parser.notes:
        warnings.warn(note, stacklevel=2)
    return found


def _with_notes(parser: "SystemParser") -> System:
    """A program has no terminal to be told of skipped rows on, so it gets Python warnings."""
    system = parser.read()
    for note in parser.notes:
        warnings.warn(note, stacklevel=3)
    return system


class SystemParser(MappingParser):
    """Parses one system, and reads its data files from ``folder``. ``notes`` collects what they had to say."""

    def __init__(self, folder: Path = Path(), mapping: Any = None) -> None:
        super().__init__(mapping)
        self.folder = folder
        self.notes: list[str] = []
        self.samples: dict[str, Sample] = {}
        self.checksums: Mapping[str, Any] = {}
        self._take_checksums()

    def _take_checksums(self) -> None:
        """They are of the files, and no part of the system."""
        if not (isinstance(self.mapping, Mapping) and checksums.KEY in self.mapping):
            return
        self.mapping = dict(self.mapping)
        self.checksums = self.mapping.pop(checksums.KEY) or {}
        if not isinstance(self.checksums, Mapping):
            raise InputError(f"{checksums.KEY} must map files' names to checksums, not {checks.shown(self.checksums)}.")

    @classmethod
    def for_file(cls, path: PathLike) -> "SystemParser":
        if isinstance(path, str) and path.lstrip().startswith("{"):
            return cls(mapping=parse_document(path, "The system's text"))
        if isinstance(path, str) and path.startswith("example:"):
            examples = {file.stem: file for file in sorted(EXAMPLES.glob("*.yaml"))}
            if path.removeprefix("example:") not in examples:
                raise checks.unknown("example", path.removeprefix("example:"), examples)
            path = examples[path.removeprefix("example:")]
        parser = cls(Path(path).expanduser().parent if isinstance(path, str | os.PathLike) else Path())
        parser.mapping = read_document(path, parser.notes)
        parser._take_checksums()
        can_reread = isinstance(parser.mapping, Mapping) and Path(path).expanduser().is_file()  # a pipe cannot be
        if can_reread and (evidence := from_comments(read_text(path))):
            parser.mapping = {"evidence": evidence} | dict(parser.mapping)
        return parser

    def measured(self, where: str, keys: dict[str, Any]) -> Distribution:
        """A law from a data file, rescaled if a ``mean`` or ``rate`` comes with it."""
        family = family_name({"family": "empirical"} | keys)
        if family not in ("empirical", "joint", "pooled"):
            raise InputError(
                f"{where}.family must be empirical, joint or pooled to go with a file, not {keys['family']!r}."
            )
        others = [
            "family",
            "mean",
            "rate",
            *(["delays"] if family == "joint" else []),
            *(["shuffle"] * (where == "arrival")),
        ]
        keys = checks.keyed(where, keys, ["file"], [*others, *OPTION_NAMES])
        options = {key: keys[key] for key in OPTION_NAMES if keys.get(key) is not None}
        if family == "empirical":
            options.setdefault(
                "timestamps", where == "arrival" and not options.keys() & {"start", "count", "percentile", "durations"}
            )
            sample = read_sample(self._path(keys["file"]), **options)
            with located(where):
                law = sample.distribution()
            if where == "arrival" and isinstance(law, Empirical):
                is_free = checks.truth("arrival.shuffle", keys.get("shuffle", "durations" in options))
                law = Empirical(law.values) if is_free or pass_for_independent(law.values) else Recorded(law.values)
        else:
            options = checks.keyed(where, options, [], _JOINT_FILE_OPTIONS)
            rows, sample = read_joint_rows(self._path(keys["file"]), options)
            delays = self._delays(keys["delays"], options, sample) if keys.get("delays") is not None else None
            with located(where):
                law = Joint(rows, delays) if family == "joint" else Pooled(rows)
        self.samples[where] = sample
        self.notes += sample.notes
        if "mean" in keys:
            return with_mean(law, self.clock.time(f"{where}.mean", keys["mean"]))
        if "rate" in keys:
            return with_mean(law, self.gap(where, keys["rate"]))
        flag = "--arrival-unit" if where == "arrival" else "--service-unit"
        factor = self.clock.factor(f"the {where} file", sample.unit, f"{flag} ms, or unit: ms beside the file")
        return law if factor == 1 else law.scaled(factor)

    def rates(self, given: Any, system: System) -> list[Change]:
        from .rate_files import KEYS, read_rates  # pyarrow's import would slow every command

        keys = checks.keyed("schedule.rates", {"file": given} if isinstance(given, str) else given, ["file"], KEYS)
        changes, notes = read_rates(self._path(keys["file"]), keys, system.unit)
        self.notes += notes
        return changes

    def job_table(self, given: Any) -> JobTable:
        from .job_files import read_job_file  # pyarrow's import would slow every command

        return read_job_file(self._path(given)) if isinstance(given, str) else super().job_table(given)

    def _path(self, name: Any) -> Path:
        path = self.folder / Path(str(name)).expanduser()
        stated = self.checksums.get(str(name))
        return path if stated is None else checksums.own_table(path, stated)

    def _delays(self, name: Any, options: Mapping[str, Any], jobs: Sample) -> Array:
        """A second file, laid out like that of the task times."""
        delays, sample = read_joint_rows(self._path(name), options)
        if (sample.skipped, sample.unit) != (jobs.skipped, jobs.unit):
            raise InputError(f"{name} must match the file of task times row for row, and in its unit.")
        return delays
