"""Systems from mappings and from YAML or JSON files."""

import numbers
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
from .measurements.samples import Sample, read_sample
from .networks import Network, Station, System, check_station_count
from .systems import ForkJoin, LocalTraffic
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
}
_FILE_OPTIONS = ("column", "where", "timestamps", "unit", "decimal", "day_first", "encoding", "sheet", "header")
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
        mapping = read_document(path)
        return cls(Path(path).expanduser().parent, mapping)

    def read(self) -> System:
        mapping = self.mapping
        if isinstance(mapping, Mapping) and "stations" in checks.lower_keys("the system", mapping):
            keys = checks.keyed("the network", mapping, ["arrival", "stations"], ["unit", "rho"])
        else:
            keys = checks.keyed(
                "the system", mapping, ["k", "arrival", "service"], ["local", "unit", "rho", "stations"]
            )
        self._declare_unit(keys)
        if "stations" in keys:
            stations = self._stations(keys["stations"])
            work = max(station.service.mean for station in stations.values())
            return Network(self._arrival(keys, work, 0.0), stations, unit=self.clock.unit)
        service = self.law("service", keys["service"])
        local = None if keys.get("local") is None else self._local(keys["local"])
        local_load = 0.0
        if local:
            rates = local.rate if isinstance(local.rate, tuple) else (local.rate,)
            local_load = max(rates, default=0.0) * (local.service or service).mean
        return ForkJoin(keys["k"], self._arrival(keys, service.mean, local_load), service, local, unit=self.clock.unit)

    def arrival_and_service(self) -> tuple[Distribution, Distribution]:
        """A parallel system's two laws, without the check that its servers can keep up."""
        keys = checks.keyed("the system", self.mapping, ["arrival", "service"], ["k", "unit", "rho"])
        self._declare_unit(keys)
        service = self.law("service", keys["service"])
        return self._arrival(keys, service.mean, 0.0), service

    def _declare_unit(self, keys: dict[str, Any]) -> None:
        if keys.get("unit") is not None:
            self.clock = Clock(unit_named(keys["unit"]))

    def _arrival(self, keys: dict[str, Any], work: float, local_load: float) -> Distribution:
        """The arrival law; with ``rho``, only its shape counts, so it needs neither a mean nor a unit."""
        if keys.get("rho") is None:
            return self.law("arrival", keys["arrival"])
        jobs_load = checks.number("rho", keys["rho"], local_load, 1, "()") - local_load
        clock, self.clock = self.clock, Clock()
        shape = self.law("arrival", keys["arrival"], default_mean=1.0)
        self.clock = clock
        return with_mean(shape, work / jobs_load)

    def _stations(self, mapping: Any) -> dict[str, Station]:
        if not isinstance(mapping, Mapping):
            raise InputError(f"stations must map each name to its service and after, not {checks.shown(mapping)}.")
        check_station_count(len(mapping))
        stations = {}
        for name, entry in mapping.items():
            if str(name) in stations:
                raise InputError(f"Station {str(name)!r} is a duplicate; names must differ.")
            keys = checks.keyed(f"station {name!r}", entry, ["service"], ["after"])
            service = self.law(f"stations.{name}.service", keys["service"])
            with _located(f"stations.{name}"):
                stations[str(name)] = Station(service, () if keys.get("after") is None else keys["after"])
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
        name = re.sub(r"[\s_-]", "", str(keys["family"]).lower()).replace("twomoment", "two_moment")
        if name not in _FAMILIES:
            raise checks.unknown(f"{where}.family", keys["family"], _FAMILIES)
        family, names = _FAMILIES[name]
        rate = keys.pop("rate") if "mean" in names and "mean" not in keys and "rate" in keys else None
        if "mean" in names and "mean" not in keys and (rate is not None or default_mean):
            keys["mean"] = default_mean
        values = checks.keyed(where, keys, ["family", *names])
        if family is Shifted:
            values["law"] = self.law(f"{where}.law", values["law"], depth + 1)
        for key in (name for name in names if name in ("mean", "low", "high", "shift")):
            values[key] = self.clock.time(f"{where}.{key}", values[key]) if rate is None else self._gap(where, rate)
        if family is Mixture:
            components = enumerate(checks.listed(f"{where}.components", values["components"]))
            values["components"] = [self.law(f"{where}.components[{i}]", each, depth + 1) for i, each in components]
        if family is Empirical:
            times = checks.listed(f"{where}.values", values["values"])
            values["values"] = [self.clock.time(f"{where}.values", time) for time in times]
        with _located(where):
            return family(*(values[key] for key in names))

    def _gap(self, where: str, rate: Any) -> float:
        return 1 / checks.number(f"{where}.rate", self.clock.rate(f"{where}.rate", rate), ends="(]")

    def _measured(self, where: str, keys: dict[str, Any]) -> Distribution:
        """An empirical law from a data file, rescaled if a ``mean`` or ``rate`` comes with it."""
        keys = checks.keyed(where, keys, ["file"], ["family", "mean", "rate", *_FILE_OPTIONS])
        if str(keys.get("family", "empirical")).lower() != "empirical":
            raise InputError(f"{where}.family must be empirical to go with a file, not {keys['family']!r}.")
        options = {key: keys[key] for key in _FILE_OPTIONS if keys.get(key) is not None}
        options.setdefault("timestamps", where == "arrival")
        sample = read_sample(self.folder / Path(str(keys["file"])).expanduser(), **options)
        self.samples[where] = sample
        self.notes += sample.notes
        with _located(where):
            law = Empirical(sample.values)
        if "mean" in keys:
            return with_mean(law, self.clock.time(f"{where}.mean", keys["mean"]))
        if "rate" in keys:
            return with_mean(law, self._gap(where, keys["rate"]))
        flag = "--arrival-unit" if where == "arrival" else "--service-unit"
        factor = self.clock.factor(f"the {where} file", sample.unit, f"{flag} ms, or unit: ms beside the file")
        return law if factor == 1 else law.scaled(factor)


@contextmanager
def _located(where: str) -> Iterator[None]:
    """Prefix an error with the place in the mapping that it comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {where}, {error}") from None
