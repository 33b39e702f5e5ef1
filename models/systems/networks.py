"""Fork-join networks: any acyclic graph of FIFO stations."""

import dataclasses
import functools
import graphlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Self

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from ..common.units import check_unit
from ..distributions.families import Distribution
from .clients import check_law
from .evidence import Evidence
from .keys import NETWORK_KEYS, STATION_KEYS, check_keys, full_speed, keys_of, scaled_times
from .named_servers import NamedServers
from .schedules import Schedule

MAX_STATIONS = 2_000
MAX_EDGES = 200_000


@dataclass(frozen=True)
class Station:
    """One FIFO server of a ``Network``. It takes jobs in the order in which they become ready there.

    Args:
        service: The law of its times.
        after: The names of the stations that must finish a job before this one starts on it.
        concurrency: The jobs that it runs at once, or ``"unlimited"``.
        cores: With n jobs running there, each runs at min(1, ``cores`` / n) of its speed.

    Example:
        >>> from forkcal.models import Exponential, Station
        >>> Station(Exponential(1), after=["cut"], concurrency=4).after
        ('cut',)
    """

    service: Distribution
    after: Sequence[str] = ()
    concurrency: int | str = 1
    cores: float | None = None

    def __post_init__(self) -> None:
        check_law("service", self.service)
        names = [self.after] if isinstance(self.after, str | int) else checks.listed("after", self.after)
        object.__setattr__(self, "after", tuple(dict.fromkeys(map(str, names))))
        check_keys(self, STATION_KEYS)

    def to_keys(self) -> dict[str, Any]:
        """The system options that are not at their defaults."""
        return keys_of(self, STATION_KEYS)

    @property
    def full_speed(self) -> float:
        return full_speed(self.concurrency, self.cores)

    @property
    def work(self) -> float:
        """The time that a job takes of each of its slots, on average."""
        return self.service.mean / self.full_speed


@dataclass(frozen=True)
class Network(NamedServers):
    """An acyclic graph of stations. Every job visits every station, and ends when the last has finished with it.

    Args:
        arrival: The law of the time between jobs, or ``Clients``.
        stations: Maps each name to its ``Station``, in any order.
        unit: A label for the times, such as ``"ms"``.
        evidence: What the log showed, if ``derive`` made the network. Answers lead with it where it matters.
        schedule: How its numbers change through time, if they do; see ``scheduled``.
        timeout: A job ends this long after it arrives, if it has not by then.
        cancel: Whether the rest of its work is dropped then.
        contention: With n jobs in flight, every service takes 1 + ``contention`` · (n − 1) times as long.

    Its ``rho``, ``scv`` and ``beta`` are those of its ``bottleneck``.

    Example:
        >>> from forkcal.models import Exponential, Network, Station
        >>> stations = {"cut": Station(Exponential(1)), "sew": Station(Exponential(1.5), after=["cut"])}
        >>> network = Network(Exponential(2), stations)
        >>> network.bottleneck, network.rho
        ('sew', 0.75)
    """

    arrival: Distribution
    stations: Mapping[str, Station]
    unit: str | None = dataclasses.field(default=None, kw_only=True)
    evidence: Evidence | None = dataclasses.field(default=None, kw_only=True, compare=False)
    schedule: Schedule | None = dataclasses.field(default=None, kw_only=True, repr=False)
    timeout: float | None = dataclasses.field(default=None, kw_only=True, repr=False)
    cancel: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    contention: float = dataclasses.field(default=0.0, kw_only=True, repr=False)
    jobs: ClassVar[None] = None

    def __post_init__(self) -> None:
        if not isinstance(self.stations, Mapping) or not all(isinstance(s, Station) for s in self.stations.values()):
            raise InputError("stations must map each name to a Station.")
        check_unit(self.unit)
        laws = self.take_units([station.service for station in self.stations.values()], NETWORK_KEYS)
        self.check_shared_fields()
        check_station_count(len(self.stations))
        stations = {
            str(name): station if law is station.service else dataclasses.replace(station, service=law)
            for (name, station), law in zip(self.stations.items(), laws, strict=True)
        }
        if len(stations) < len(self.stations):
            names = list(map(str, self.stations))
            raise InputError(f"Station {max(names, key=names.count)!r} is a duplicate; names must differ.")
        if sum(len(station.after) for station in stations.values()) > MAX_EDGES:
            raise InputError(f"A network may have at most {MAX_EDGES:,} entries under 'after' in all.")
        for name, station in stations.items():
            for earlier in station.after:
                if earlier not in stations:
                    raise checks.unknown(f"station in the 'after' of {name!r}:", earlier, stations)
        object.__setattr__(self, "stations", MappingProxyType({name: stations[name] for name in _ordered(stations)}))
        self.check_load("Station")

    def __hash__(self) -> int:
        return hash((self.arrival, frozenset(self.stations.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        """A read-only mapping cannot be pickled, and workers are sent networks."""
        options = {"unit": self.unit, "evidence": self.evidence, "schedule": self.schedule, **self.to_keys()}
        return functools.partial(Network, **options), (self.arrival, dict(self.stations))

    @classmethod
    def series_parallel(cls, arrival: Distribution, stages: Sequence[Sequence[Distribution]]) -> Self:
        """Stages in series, with a full join between them.

        Args:
            arrival: The law of the time between jobs.
            stages: For each stage, a list of the service laws of its parallel stations.

        Returns:
            The ``Network``, with its stations named ``s1``, ``s2`` and so on.

        Example:
            >>> from forkcal.models import Exponential, Network
            >>> law = Exponential(1)
            >>> Network.series_parallel(Exponential(2), [[law, law], [law]]).stations["s3"].after
            ('s1', 's2')
        """
        stages = [checks.listed("each stage", stage) for stage in checks.listed("stages", stages)]
        if not all(stages):
            raise InputError("Each stage must have at least one station.")
        stations: dict[str, Station] = {}
        earlier: list[str] = []
        for stage in stages:
            added = {f"s{len(stations) + i + 1}": Station(law, earlier) for i, law in enumerate(stage)}
            stations |= added
            earlier = list(added)
        return cls(arrival, stations)

    @classmethod
    def parallel(cls, arrival: Distribution, services: Sequence[Distribution]) -> Self:
        """The network fed by ``arrival`` that has one station for each law in ``services``, side by side."""
        return cls.series_parallel(arrival, [services])

    @classmethod
    def tandem(cls, arrival: Distribution, services: Sequence[Distribution]) -> Self:
        """The network fed by ``arrival`` that has one station for each law in ``services``, one after another."""
        return cls.series_parallel(arrival, [[law] for law in checks.listed("services", services)])

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        stations = {
            name: {"after": list(station.after), "service": station.service.to_mapping()} | station.to_keys()
            for name, station in self.stations.items()
        }
        return {"arrival": self.arrival.to_mapping(), "stations": stations} | self.to_keys() | self.labels()

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @cached_property
    def works(self) -> Mapping[str, float]:
        return {name: station.work for name, station in self.stations.items()}

    @property
    def server_extras(self) -> list[str]:
        return [name for station in self.stations.values() for name in station.to_keys()]

    @property
    def bottleneck_service(self) -> Distribution:
        return self.stations[self.bottleneck].service

    @property
    def unqueued_mean(self) -> float:
        return self.longest_path([law.mean for law in self.services])

    @property
    def title(self) -> str:
        return f"{len(self.stations)} stations"

    @cached_property
    def services(self) -> tuple[Distribution, ...]:
        return tuple(station.service for station in self.stations.values())

    @cached_property
    def predecessors(self) -> tuple[tuple[int, ...], ...]:
        """For each station, the positions of those it waits for, without edges that longer paths imply."""
        position = {name: index for index, name in enumerate(self.stations)}
        ancestors: list[int] = []
        reduced = []
        for station in self.stations.values():
            direct = [position[name] for name in station.after]
            implied = 0
            for earlier in direct:
                implied |= ancestors[earlier]
            reduced.append(tuple(sorted(earlier for earlier in direct if not implied >> earlier & 1)))
            ancestors.append(implied | sum(1 << earlier for earlier in direct))
        return tuple(reduced)

    def longest_path(self, weights: Sequence[float]) -> float:
        """The largest sum of the stations' ``weights`` along any path."""
        reach: list[float] = []
        for weight, earlier in zip(weights, self.predecessors, strict=True):
            reach.append(weight + max((reach[index] for index in earlier), default=0.0))
        return max(reach)

    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        stations = {
            name: dataclasses.replace(
                station, service=change(station.service), **scaled_times(station.to_keys(), factor)
            )
            for name, station in self.stations.items()
        }
        return dataclasses.replace(self, stations=stations, **scaled_times(self.to_keys(), factor) | fields)

    def with_service(self, service: Distribution) -> Self:
        """The same graph with ``service`` at every station."""
        return self.with_services(lambda _: service)


def check_station_count(count: int) -> None:
    if not 1 <= count <= MAX_STATIONS:
        raise InputError(f"stations must hold from 1 to {MAX_STATIONS:,} stations, not {count:,}.")


def _ordered(stations: Mapping[str, Station]) -> list[str]:
    """Names with every station after those it waits for, in an order that ignores how they were listed."""
    graph = {name: sorted(stations[name].after) for name in sorted(stations, key=lambda name: (len(name), name))}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"The stations form a cycle, which is not allowed: {' -> '.join(error.args[1])}.") from None
