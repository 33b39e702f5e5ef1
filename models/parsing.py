"""Systems from mappings and from YAML or JSON files."""

import math
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import checks
from .distributions import (
    SCV_FAMILIES,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Mixture,
    Shifted,
    Uniform,
    with_mean,
)
from .documents import PathLike, parse_document, read_document
from .errors import InputError
from .joint import Joint, Pooled
from .measurements.options import OPTION_NAMES
from .measurements.reading import read_joint_rows, read_sample
from .measurements.samples import Sample
from .networks import Network, Station, System, check_station_count
from .shapes import Array
from .summaries import Counted, Histogram, Percentiles
from .systems import SYSTEM_KEYS, ForkJoin, LocalTraffic, checked_load
from .units import Clock, unit_named

_FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "deterministic": (Deterministic, ("mean",)),
    "exponential": (Exponential, ("mean",)),
    "erlang": (Erlang, ("mean", "shape")),
    **{name: (family, ("mean", "scv")) for name, family in SCV_FAMILIES.items()},
    "uniform": (Uniform, ("low", "high")),
    "mixture": (Mixture, ("weights", "components")),
    "shifted": (Shifted, ("law", "shift")),
    "empirical": (Empirical, ("values",)),
    "joint": (Joint, ("rows",)),
    "pooled": (Pooled, ("rows",)),
    "counted": (Counted, ("values", "counts")),
    "histogram": (Histogram, ("edges", "counts")),
    "percentiles": (Percentiles, ()),
}
# What people call the system keys, and what to write instead.
_OTHER_NAMES = {
    "servers": "k for the servers that a job uses, pool for all that it may pick from, or concurrency for the tasks "
    "that one runs at once",
    "threads": "concurrency for the tasks that a server runs at once",
    "workers": "concurrency for the tasks that a server runs at once",
    "quorum": "wait_for for the number of replies that a job needs",
}
_JOINT_FILE_OPTIONS = tuple(
    sorted(set(OPTION_NAMES) - {"timestamps", "day_first", "start", "end", "count", "percentile"})
)
MAX_LAWS, MAX_MIXTURE_DEPTH = 50_000, 8
EXAMPLES = Path(__file__).parent / "examples"


def parse_system(mapping: Mapping[str, Any]) -> System:
    """A ``ForkJoin``, or a ``Network`` if the mapping has ``stations``. Data files are found from here."""
    return _with_notes(SystemParser(mapping=mapping))


def read_system(path: PathLike) -> System:
    """The system in a YAML or JSON file, or a shipped one such as ``example:seven_station``."""
    return _with_notes(SystemParser.for_file(path))


def _with_notes(parser: "SystemParser") -> System:
    """A program has no terminal to be told of skipped rows on, so it gets Python warnings."""
    system = parser.read()
    for note in parser.notes:
        warnings.warn(note, stacklevel=3)
    return system


class SystemParser:
    """Parses one system. ``notes`` collects what its data files had to say."""

    def __init__(self, folder: Path = Path(), mapping: Any = None) -> None:
        self.folder, self.mapping = folder, mapping
        self.clock = Clock()
        self.notes: list[str] = []
        self.samples: dict[str, Sample] = {}
        self._laws = 0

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
        return parser

    def read(self) -> System:
        if isinstance(self.mapping, Mapping) and "stations" in checks.lower_keys("the system", self.mapping):
            return self._network()
        keys = self._parallel_keys(["k", "arrival", "service"], ["local", "stations"])
        service = self.law("service", keys["service"])
        local = None if keys.get("local") is None else self._local(keys["local"])
        k = service.width if isinstance(service, Joint) and keys["k"] is None else keys["k"]
        arrival, given = self._arrival(keys), _given_system_keys(keys)
        if keys.get("rho") is None:
            return ForkJoin(k, arrival, service, local, unit=self.clock.unit, **given)
        return ForkJoin.loaded(keys["rho"], k, arrival, service, local=local, unit=self.clock.unit, **given)

    def unsplit(self) -> tuple[Distribution, Distribution, dict[str, Any]]:
        """A parallel system's two laws and its system keys, without the check that its servers can keep up."""
        keys = self._parallel_keys(["arrival", "service"], ["k"])
        service, arrival, given = self.law("service", keys["service"]), self._arrival(keys), _given_system_keys(keys)
        if keys.get("rho") is not None:
            arrival = with_mean(arrival, service.mean / checks.number("rho", keys["rho"], ends="(]"))
        return arrival, service, given

    def _parallel_keys(self, required: list[str], optional: list[str]) -> dict[str, Any]:
        mapping = self.mapping
        if isinstance(mapping, Mapping):
            mapping = _without_other_names("the system", mapping)
            service = mapping.get("service")
            # A joint law's rows say how many tasks a job has.
            if isinstance(service, Mapping) and _family_name(checks.lower_keys("service", service)) == "joint":
                mapping.setdefault("k", None)
        keys = checks.keyed("the system", mapping, required, [*SYSTEM_KEYS, "unit", "rho", *optional])
        self._declare_unit(keys)
        return keys

    def _network(self) -> Network:
        for key in _without_other_names("the network", self.mapping).keys() & set(SYSTEM_KEYS):
            remedy = "put it under each station" if key == "concurrency" else "it is for parallel servers, given by k"
            raise InputError(f"A network has no key {key}; {remedy}.")
        keys = checks.keyed("the network", self.mapping, ["arrival", "stations"], ["unit", "rho"])
        self._declare_unit(keys)
        stations, arrival = self._stations(keys["stations"]), self._arrival(keys)
        if keys.get("rho") is not None:
            # Unlimited stations have no load; if all are so, the rate is that for stations of one slot.
            work = max(each.work for each in stations.values()) or max(each.service.mean for each in stations.values())
            arrival = with_mean(arrival, work / checked_load(keys["rho"]))
        return Network(arrival, stations, unit=self.clock.unit)

    def _declare_unit(self, keys: dict[str, Any]) -> None:
        if keys.get("unit") is not None:
            self.clock = Clock(unit_named(keys["unit"]))

    def _arrival(self, keys: dict[str, Any]) -> Distribution:
        """The arrival law; with ``rho``, only its shape counts, so it needs neither a mean nor a unit."""
        if keys.get("rho") is None:
            return self.law("arrival", keys["arrival"])
        clock, self.clock = self.clock, Clock()
        shape = self.law("arrival", keys["arrival"], default_mean=1.0)
        self.clock = clock
        return shape

    def _stations(self, mapping: Any) -> dict[str, Station]:
        if not isinstance(mapping, Mapping):
            raise InputError(f"stations must map each name to its service and after, not {checks.shown(mapping)}.")
        check_station_count(len(mapping))
        stations = {}
        for name, entry in mapping.items():
            if str(name) in stations:
                raise InputError(f"Station {str(name)!r} is a duplicate; names must differ.")
            where = f"station {name!r}"
            entry = _without_other_names(where, entry, True) if isinstance(entry, Mapping) else entry
            keys = checks.keyed(where, entry, ["service"], ["after", "concurrency"])
            service = self.law(f"stations.{name}.service", keys["service"])
            with _located(f"stations.{name}"):
                stations[str(name)] = Station(
                    service, **{key: keys[key] for key in keys.keys() - {"service"} if keys[key] is not None}
                )
        return stations

    def _local(self, mapping: Any) -> LocalTraffic:
        keys = checks.keyed("local", mapping, ["rate"], ["service"])
        service = None if keys.get("service") is None else self.law("local.service", keys["service"])
        if isinstance(keys["rate"], numbers.Real | str):
            return LocalTraffic(self.clock.rate("local.rate", keys["rate"]), service)
        return LocalTraffic(
            [self.clock.rate("local.rate", r) for r in checks.listed("local.rate", keys["rate"])], service
        )

    def law(self, where: str, mapping: Any, depth: int = 0, default_mean: float | None = None) -> Distribution:
        self._laws += 1
        if depth > MAX_MIXTURE_DEPTH or self._laws > MAX_LAWS:
            raise InputError(
                f"A system may hold {MAX_LAWS:,} laws, nested {MAX_MIXTURE_DEPTH} deep; this one is past that limit."
            )
        if not isinstance(mapping, Mapping):
            raise InputError(
                f"{where} must be a mapping such as {{family: exponential, mean: 1}}, not {checks.shown(mapping)}."
            )
        keys = checks.lower_keys(where, mapping)
        if "file" in keys:
            return self._measured(where, keys)
        if "family" not in keys:
            checks.keyed(
                where, keys, ["family"], {key: 0 for _, names in _FAMILIES.values() for key in (*names, "rate")}
            )
        name = _family_name(keys)
        if name not in _FAMILIES:
            raise checks.unknown(f"{where}.family", keys["family"], _FAMILIES)
        family, names = _FAMILIES[name]
        if family in (Histogram, Percentiles):
            return self._summary(where, family, names, keys)
        rate = keys.pop("rate") if "mean" in names and "mean" not in keys and "rate" in keys else None
        if "mean" in names and "mean" not in keys and (rate is not None or default_mean):
            keys["mean"] = default_mean
        values = checks.keyed(where, keys, ["family", *names], ["delays"] if family is Joint else [])
        if family is Shifted:
            values["law"] = self.law(f"{where}.law", values["law"], depth + 1)
        for key in (name for name in names if name in ("mean", "low", "high", "shift")):
            values[key] = self.clock.time(f"{where}.{key}", values[key]) if rate is None else self._gap(where, rate)
        if family is Mixture:
            components = enumerate(checks.listed(f"{where}.components", values["components"]))
            values["components"] = [self.law(f"{where}.components[{i}]", each, depth + 1) for i, each in components]
        if family in (Empirical, Counted):
            times = checks.listed(f"{where}.values", values["values"])
            values["values"] = [self.clock.time(f"{where}.values", time) for time in times]
        if values.get("delays") is not None:
            names = (*names, "delays")
        for key in (name for name in names if name in ("rows", "delays")):
            values[key] = self._rows(f"{where}.{key}", values[key])
        with _located(where):
            return family(*(values[key] for key in names))

    def _rows(self, where: str, rows: Any) -> list[list[float]]:
        lists = [checks.listed(f"each of {where}", row) for row in checks.listed(where, rows)]
        if all(type(time) is float for row in lists for time in row) and self.clock.factor(where, None) == 1:
            return lists  # bare numbers, which the law checks far faster
        return [[self.clock.time(where, time) for time in row] for row in lists]

    def _summary(self, where: str, family: Any, names: tuple[str, ...], keys: dict[str, Any]) -> Distribution:
        """A histogram or percentiles. Their ``mean`` is one that was measured with them, and does not rescale them."""

        def time(key: str, value: Any) -> float:
            return (
                math.inf if str(value).lower() in ("inf", "+inf", ".inf") else self.clock.time(f"{where}.{key}", value)
            )

        if family is Histogram:
            checks.keyed(where, keys, ["family", *names], ["mean"])
            table = [[time("edges", edge) for edge in checks.listed(f"{where}.edges", keys["edges"])], keys["counts"]]
        else:
            table = [{key: time(key, value) for key, value in keys.items() if key not in ("family", "mean")}]
        mean = None if keys.get("mean") is None else time("mean", keys["mean"])
        with _located(where):
            return family(*table, mean)

    def _gap(self, where: str, rate: Any) -> float:
        return 1 / checks.number(f"{where}.rate", self.clock.rate(f"{where}.rate", rate), ends="(]")

    def _measured(self, where: str, keys: dict[str, Any]) -> Distribution:
        """A law from a data file, rescaled if a ``mean`` or ``rate`` comes with it."""
        family = _family_name({"family": "empirical"} | keys)
        if family not in ("empirical", "joint", "pooled"):
            raise InputError(
                f"{where}.family must be empirical, joint or pooled to go with a file, not {keys['family']!r}."
            )
        others = ["family", "mean", "rate", *(["delays"] if family == "joint" else [])]
        keys = checks.keyed(where, keys, ["file"], [*others, *OPTION_NAMES])
        options = {key: keys[key] for key in OPTION_NAMES if keys.get(key) is not None}
        if family == "empirical":
            options.setdefault(
                "timestamps", where == "arrival" and not options.keys() & {"start", "count", "percentile", "durations"}
            )
            sample = read_sample(self._path(keys["file"]), **options)
            with _located(where):
                law = sample.distribution()
        else:
            options = checks.keyed(where, options, [], _JOINT_FILE_OPTIONS)
            rows, sample = read_joint_rows(self._path(keys["file"]), options)
            delays = self._delays(keys["delays"], options, sample) if keys.get("delays") is not None else None
            with _located(where):
                law = Joint(rows, delays) if family == "joint" else Pooled(rows)
        self.samples[where] = sample
        self.notes += sample.notes
        if "mean" in keys:
            return with_mean(law, self.clock.time(f"{where}.mean", keys["mean"]))
        if "rate" in keys:
            return with_mean(law, self._gap(where, keys["rate"]))
        flag = "--arrival-unit" if where == "arrival" else "--service-unit"
        factor = self.clock.factor(f"the {where} file", sample.unit, f"{flag} ms, or unit: ms beside the file")
        return law if factor == 1 else law.scaled(factor)

    def _path(self, name: Any) -> Path:
        return self.folder / Path(str(name)).expanduser()

    def _delays(self, name: Any, options: Mapping[str, Any], jobs: Sample) -> Array:
        """A second file, laid out like that of the task times."""
        delays, sample = read_joint_rows(self._path(name), options)
        if (sample.skipped, sample.unit) != (jobs.skipped, jobs.unit):
            raise InputError(f"{name} must match the file of task times row for row, and in its unit.")
        return delays


def _family_name(keys: Mapping[str, Any]) -> str:
    return re.sub(r"[\s_-]", "", str(keys.get("family")).lower()).replace("twomoment", "two_moment")


def _given_system_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {name: keys[name] for name in SYSTEM_KEYS if keys.get(name) is not None}


def _without_other_names(where: str, mapping: Mapping[Any, Any], is_station: bool = False) -> dict[str, Any]:
    keys = checks.lower_keys(where, mapping)
    for name, instead in _OTHER_NAMES.items():
        if name in keys and not (is_station and name == "quorum"):
            raise InputError(
                f"There is no key {name} in {where}; use {_OTHER_NAMES['threads'] if is_station else instead}."
            )
    return keys


@contextmanager
def _located(where: str) -> Iterator[None]:
    """Prefix an error with the place in the mapping that it comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {where}, {error}") from None
