"""Systems from mappings that hold their laws in full, as stored ones do."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

from ..common import checks
from ..common.errors import InputError
from ..common.units import Clock, unit_named
from ..distributions.families import Distribution, Exponential, with_mean
from ..distributions.joint import Joint
from ..distributions.mappings import LawParser, family_name, located
from . import graph_servers
from .call_graphs import CallGraph
from .clients import NO_RATE, Clients
from .evidence import Evidence
from .fork_join import ForkJoin, LocalTraffic
from .graph_mappings import GraphParser, entry_of
from .job_tables import JobTable
from .keys import NETWORK_KEYS, SCHEDULE, STATION_KEYS, SYSTEM_KEYS, named_level
from .kinds import System
from .loads import checked_load
from .networks import Network, Station, check_station_count
from .schedule_mappings import with_schedule
from .schedules import Change
from .steps import CALL_KEYS
from .workloads import Workload

Named = TypeVar("Named", Workload, CallGraph)
# So many times the work of all the jobs together, as a gap between two, overloads no server.
IDLE_GAP = 1e10
# What people call the system options, and what to write instead.
_OTHER_NAMES = {
    "servers": "k for the servers that a job uses, pool for all that it may pick from, or concurrency for the tasks "
    "that one runs at once",
    "threads": "concurrency for the tasks that a server runs at once",
    "workers": "concurrency for the tasks that a server runs at once",
    "quorum": "wait_for for the number of replies that a job needs",
    "clients": "arrival: {clients: 50} for a fixed number of clients",
    "think": "arrival: {clients: 50, think: 1s} for the time that clients think",
    "hedge": "hedge_after for the time after which a task gets a copy",
    "deadline": "timeout for the time after which a job ends",
}


class MappingParser(LawParser):
    def __init__(self, mapping: Any) -> None:
        super().__init__()
        self.mapping = mapping

    def read(self) -> System:
        whole, keys = (
            self.mapping,
            checks.lower_keys("the system", self.mapping) if isinstance(self.mapping, Mapping) else {},
        )
        if SCHEDULE not in keys:
            return self._steady()
        schedule, self.mapping = keys.pop(SCHEDULE), keys
        try:
            system = self._steady()
        finally:
            self.mapping = whole
        return system if schedule is None else with_schedule(system, schedule, self.rates)

    def rates(self, given: Any, system: System) -> list[Change]:
        raise InputError("A stored system cannot take its rates from a file.")

    def _steady(self) -> System:
        if isinstance(self.mapping, Mapping) and "stations" in checks.lower_keys("the system", self.mapping):
            return self._network()
        if isinstance(self.mapping, Mapping) and "jobs" in checks.lower_keys("the system", self.mapping):
            return self._workload()
        if isinstance(self.mapping, Mapping) and is_call_graph(checks.lower_keys("the system", self.mapping)):
            return self._call_graph()
        keys = self._parallel_keys(["k", "arrival", "service"], ["local", "stations"])
        service = self.law("service", keys["service"])
        local = None if keys.get("local") is None else self._local(keys["local"])
        k = service.width if isinstance(service, Joint) and keys["k"] is None else keys["k"]
        arrival = self._arrival(keys)
        given: dict[str, Any] = self._system_keys(keys) | {"evidence": self.evidence()}
        if keys.get("rho") is None:
            return ForkJoin(k, arrival, service, local, unit=self.clock.unit, **given)
        return ForkJoin.loaded(keys["rho"], k, arrival, service, local=local, unit=self.clock.unit, **given)

    def unsplit(self) -> tuple[Distribution, Distribution, dict[str, Any]]:
        """A parallel system's two laws and its system options, without the check that its servers can keep up."""
        keys = self._parallel_keys(["arrival", "service"], ["k"])
        service, arrival, given = self.law("service", keys["service"]), self._arrival(keys), self._system_keys(keys)
        if keys.get("rho") is not None:
            arrival = with_mean(arrival, service.mean / checks.number("rho", keys["rho"], ends="(]"))
        return arrival, service, given

    def _parallel_keys(self, required: list[str], optional: list[str]) -> dict[str, Any]:
        mapping = self.mapping
        if isinstance(mapping, Mapping):
            mapping = _without_other_names("the system", mapping)
            service = mapping.get("service")
            # A joint law's rows say how many tasks a job has.
            if isinstance(service, Mapping) and family_name(checks.lower_keys("service", service)) == "joint":
                mapping.setdefault("k", None)
        keys = checks.keyed("the system", mapping, required, [*SYSTEM_KEYS, "unit", "rho", "evidence", *optional])
        self._declare_unit(keys)
        return keys

    def _network(self) -> Network:
        if misplaced := _without_other_names("the network", self.mapping).keys() & (SYSTEM_KEYS.keys() - NETWORK_KEYS):
            key = min(misplaced)
            remedy = "put it under each station" if key in STATION_KEYS else "it is for parallel servers, given by k"
            raise InputError(f"A network has no key {key}; {remedy}.")
        keys = checks.keyed(
            "the network", self.mapping, ["arrival", "stations"], ["unit", "rho", "evidence", *NETWORK_KEYS]
        )
        self._declare_unit(keys)
        stations, arrival = self._stations(keys["stations"]), self._arrival(keys)
        if keys.get("rho") is not None:
            # Unlimited stations have no load; if all are so, the rate is that for stations of one slot.
            work = max(each.work for each in stations.values()) or max(each.service.mean for each in stations.values())
            arrival = with_mean(arrival, work / checked_load(keys["rho"]))
        return Network(arrival, stations, unit=self.clock.unit, evidence=self.evidence(), **self._system_keys(keys))

    def _workload(self) -> Workload:
        if misplaced := checks.lower_keys("the system", self.mapping).keys() & (SYSTEM_KEYS.keys() - NETWORK_KEYS):
            key = min(misplaced)
            raise InputError(f"A system of measured jobs has no key {key}; {_remedy(key)}.")
        required = ["arrival", "jobs", "servers"]
        optional = ["machines", "calls", "unit", "rho", "evidence", *NETWORK_KEYS]
        keys = checks.keyed("the system", self.mapping, required, optional)
        self._declare_unit(keys)
        jobs, fields, arrival = self.job_table(keys["jobs"]), GraphParser(self).fields(keys), self._arrival(keys)
        given: dict[str, Any] = (
            fields | self._system_keys(keys) | {"unit": self.clock.unit, "evidence": self.evidence()}
        )
        if keys.get("rho") is None:
            return Workload(arrival, jobs, **given)
        idle = Workload(with_mean(arrival, IDLE_GAP * float(jobs.time.sum())), jobs, **given)
        return _at_load(idle, keys["rho"])

    def _call_graph(self) -> CallGraph:
        if misplaced := checks.lower_keys("the system", self.mapping).keys() & SYSTEM_KEYS.keys():
            key = min(misplaced)
            raise InputError(f"A call graph has no {key} as a whole; {_remedy(key)}.")
        optional = ["machines", "calls", "unit", "rho", "evidence"]
        keys = checks.keyed("the call graph", self.mapping, ["arrival", "entry", "servers"], optional)
        self._declare_unit(keys)
        fields = GraphParser(self).fields(keys)
        graph = CallGraph(
            self._arrival(keys), entry_of(keys["entry"]), **fields, unit=self.clock.unit, evidence=self.evidence()
        )
        return graph if keys.get("rho") is None else _at_load(graph, keys["rho"])

    def job_table(self, given: Any) -> JobTable:
        return JobTable.parsed(given)

    def evidence(self) -> Evidence | None:
        """To be asked after the laws were read, which settles the unit."""
        given = checks.lower_keys("the system", self.mapping).get("evidence")
        return None if given is None else Evidence.parsed(given, self.clock)

    def _declare_unit(self, keys: dict[str, Any]) -> None:
        if keys.get("unit") is not None:
            self.clock = Clock(unit_named(keys["unit"]))

    def _arrival(self, keys: dict[str, Any]) -> Distribution:
        """The arrival law; with ``rho``, only its shape counts, so it needs neither a mean nor a unit."""
        if isinstance(keys["arrival"], Mapping) and checks.lower_keys("arrival", keys["arrival"]).keys() & {
            "clients",
            "think",
        }:
            return self._clients(checks.lower_keys("arrival", keys["arrival"]), keys.get("rho") is not None)
        if keys.get("rho") is None:
            return self.law("arrival", keys["arrival"])
        clock, self.clock = self.clock, Clock()
        shape = self.law("arrival", keys["arrival"], default_mean=1.0)
        self.clock = clock
        return shape

    def _clients(self, keys: dict[str, Any], has_load: bool) -> Clients:
        """A bare time to think is the mean of an exponential law."""
        if has_load or ("clients" in keys and keys.keys() & {"rate", "mean"}):
            raise InputError(NO_RATE)
        think = checks.keyed("arrival", keys, ["clients"], ["think"]).get("think")
        if isinstance(think, Mapping):
            return Clients(keys["clients"], self.law("arrival.think", think))
        mean = 0.0 if think is None else self.clock.time("arrival.think", think)
        return Clients(keys["clients"], Exponential(mean) if mean else None)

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
            keys = checks.keyed(where, entry, ["service"], ["after", *STATION_KEYS])
            service = self.law(f"stations.{name}.service", keys["service"])
            with located(f"stations.{name}"):
                after = () if keys.get("after") is None else keys["after"]
                stations[str(name)] = Station(service, after, **self._system_keys(keys))
        return stations

    def _local(self, mapping: Any) -> LocalTraffic:
        keys = checks.keyed("local", mapping, ["rate"], ["service"])
        service = None if keys.get("service") is None else self.law("local.service", keys["service"])
        if isinstance(keys["rate"], numbers.Real | str):
            return LocalTraffic(self.clock.rate("local.rate", keys["rate"]), service)
        return LocalTraffic(
            [self.clock.rate("local.rate", r) for r in checks.listed("local.rate", keys["rate"])], service
        )

    def _system_keys(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: self.clock.time(name, keys[name]) if key.is_time and named_level(keys[name]) is None else keys[name]
            for name, key in SYSTEM_KEYS.items()
            if keys.get(name) is not None
        }


def is_call_graph(keys: Mapping[str, Any]) -> bool:
    return "entry" in keys or (isinstance(keys.get("servers"), Mapping) and not keys.keys() & {"jobs", "service"})


def _at_load(system: Named, rho: Any) -> Named:
    """As for a network, a load with no limit on the servers is that of one slot."""
    if system.rho:
        return system.at_load(rho)
    return dataclasses.replace(system, arrival=with_mean(system.arrival, system.unqueued_mean / checked_load(rho)))


def _remedy(key: str) -> str:
    """For a key of parallel servers that was given to a graph."""
    section = "calls" if key in CALL_KEYS else "servers" if key in graph_servers.SERVER_KEYS else None
    return f"set it as {section}.NAME.{key}" if section else "it is for parallel servers, given by k"


def _without_other_names(where: str, mapping: Mapping[Any, Any], is_station: bool = False) -> dict[str, Any]:
    keys = checks.lower_keys(where, mapping)
    for name, instead in _OTHER_NAMES.items():
        if name in keys and not (is_station and name not in ("servers", "threads", "workers")):
            raise InputError(
                f"There is no key {name} in {where}; use {_OTHER_NAMES['threads'] if is_station else instead}."
            )
    return keys
