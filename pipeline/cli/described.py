"""From flags to the mapping that a system file would hold."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ...models.common import checks
from ...models.common.caching import cached_property
from ...models.common.errors import InputError
from ...models.common.units import SECONDS, spelled_duration
from ...models.distributions.families import Recorded
from ...models.distributions.joint import Joint, Pooled
from ...models.measurements.system_files import SystemParser
from ...models.systems import parameters
from ...models.systems.clients import NO_RATE
from ...models.systems.keys import MAX_K, UNLIMITED, checked_key
from ...models.systems.kinds import System
from ...models.systems.loads import arrival_scv_for, checked_load
from ...models.systems.mappings import is_call_graph
from ...models.systems.outcomes import RATES, Outcomes
from ...models.systems.transforms import in_other_time
from .flags import READER_FLAGS, Flags, spelled
from .options import SIDED_OPTIONS, SIDES

# Part of a system file, whose keys the parser checks.
Entry = dict[str, Any]
Result = TypeVar("Result", bound=Outcomes)
_NO_RATES: dict[str, Any] = {f"{name}{end}": None for name in RATES for end in ("", "_interval")}
STAND_IN_GAPS = 1e6
PICKING_OPTIONS = ("column", "start", "end", "count", "percentile", "durations", "pattern", "unit")


def file_mappings(flags: Flags) -> dict[str, Entry]:
    """The entry of each side that has a data file."""
    files = {"service": flags.service_file, "arrival": flags.arrival_file}
    shared = {name: getattr(flags, name) for name in READER_FLAGS if getattr(flags, name) not in (None, ())}
    if not flags.durations:
        del shared["durations"]
    if shared and not any(files.values()):
        raise InputError(f"{spelled(next(iter(shared)))} needs --service-file or --arrival-file.")
    if flags.shuffle and (getattr(flags, "replay", False) or not flags.arrival_file):
        raise InputError("--shuffle needs --arrival-file, and does not go with --replay.")
    mappings = {}
    for side in SIDES:
        own = {name: value for name in SIDED_OPTIONS if (value := getattr(flags, f"{side}_{name}"))}
        if not files[side]:
            if own:
                raise InputError(f"--{side}-{next(iter(own))} needs --{side}-file.")
            continue
        if side == "arrival" and flags.service_file:
            # With both files, what picks the times is the service file's; what is said of the files is for both.
            shared = {name: value for name, value in shared.items() if name not in PICKING_OPTIONS}
        entry = shared | own
        is_summary = entry.keys() & {"start", "count", "percentile", "durations"}
        entry |= {"file": files[side], "timestamps": side == "arrival" and not (flags.arrival_gaps or is_summary)}
        if side == "arrival" and flags.shuffle:
            entry["shuffle"] = True
        if "where" in entry:
            entry["where"] = list(entry["where"])
        mappings[side] = entry
    return mappings


@dataclass(frozen=True)
class Described:
    """A parser holding the mapping that the flags describe. Without ``has_rate``, any rate would do.

    If it ``is_shown`` to a person, a derived system is given the unit of their ``target``, or else that of their log.
    """

    parser: SystemParser
    has_rate: bool = True
    is_shown: bool = False
    target: str | None = None
    settings: tuple[str, ...] = ()  # each NAME=VALUE of --set
    is_rate_sought: bool = False
    assumes_shape: bool = False  # whether the service time has only a mean and an SCV

    def without_made_up_rate(self, result: Result) -> Result:
        return result if self.has_rate else dataclasses.replace(result, **_NO_RATES)

    def system(self) -> System:
        system = self.parser.read()
        if self.settings and self.is_rate_sought and math.isfinite(system.arrival.mean):
            # The rate only stands in for the answer, and must not overload the changed system.
            system = dataclasses.replace(system, arrival=system.arrival.scaled(STAND_IN_GAPS))
        system = parameters.with_settings(system, pairs("--set", self.settings), "--set ")
        return (
            dataclasses.replace(in_other_time(system, self._factor), unit=self._unit) if self._factor != 1 else system
        )

    @cached_property
    def _unit(self) -> str | None:
        own, evidence = self.parser.clock.unit, self.parser.evidence()
        if not (self.is_shown and own and evidence):
            return own
        spelled = spelled_duration(self.target or "")
        return spelled[1] if spelled else evidence.shown_unit or own

    @property
    def _factor(self) -> float:
        own = self.parser.clock.unit
        return SECONDS[own] / SECONDS[self._unit] if own and self._unit else 1.0

    def time(self, flag: str, text: str) -> float:
        """A flag's time in the unit of the system, which must have been read. A bare number is in its file's unit."""
        return float(f"{self.parser.clock.time(flag, text) * self._factor:.15g}")

    def typed_time(self, flag: str, text: str) -> float | str:
        """``time``, with its unit if it has one."""
        time = self.time(flag, text)
        return f"{time!r}{self._unit}" if self._unit else time

    def in_own_unit(self, text: str, power: int) -> str:
        """A bare time or rate is in the unit of the system's file."""
        is_bare = power and self.parser.clock.unit and not re.search(r"(?i)[a-df-zµ/]", text)
        return f"{text}{'/' * (power < 0)}{self.parser.clock.unit}" if is_bare else text

    def times(self, flag: str, texts: Iterable[str]) -> tuple[float, ...]:
        return checks.times(flag, [self.time(flag, text) for text in texts])

    def data_warnings(self, system: System, levels: Iterable[float], replay: bool) -> tuple[str, ...]:
        """What the reader skipped, and where the data break the model's assumptions."""
        # The sample of whole rows has one time for each job.
        service = self.parser.samples.get("service")
        k = system.size if service and not isinstance(system.bottleneck_service, Joint | Pooled) else 1
        alike: dict[tuple[str, ...], list[str]] = {}
        for where, sample in self.parser.samples.items():
            for message in (
                sample.warnings(in_order=replay or isinstance(system.arrival, Recorded))
                if where == "arrival"
                else sample.warnings(k, levels)
            ):
                # A network's stations often share a fault, which is told once.
                kind = (where.split(".")[0], *message.split()[:3])
                alike.setdefault(kind, []).append(f"{where}: {message}")
        found = [first + (f" Likewise for {len(rest)} more." if rest else "") for first, *rest in alike.values()]
        return (*self.parser.notes, *found)


def pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise InputError(f"{flag} takes NAME=VALUE, such as concurrency=4, not {checks.shown(text)}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice.")
        found[name] = value
    return found


def described(
    flags: Flags, varied: Entry | None = None, is_shown: bool = False, target: str | None = None
) -> Described:
    """The system of ``--system``, with any other flags laid over it. ``varied`` stands in for what a plan will set."""
    parser = SystemParser.for_file(flags.system) if flags.system else SystemParser(mapping={})
    if not isinstance(parser.mapping, Mapping):
        return Described(parser)
    mapping = checks.lower_keys("the system", parser.mapping)
    files = {
        side: entry | {"file": str(Path(entry["file"]).expanduser().absolute())} if flags.system else entry
        for side, entry in file_mappings(flags).items()
    }
    has_names = bool(mapping.keys() & {"stations", "jobs"}) or is_call_graph(mapping)
    _refuse_conflicts(flags, has_names)
    if flags.k is not None:
        mapping["k"] = flags.k
    mapping |= flags.keys
    if "service" in files:
        mapping["service"] = files["service"] | ({"mean": flags.mean} if flags.mean else {})
        if _is_joint(flags):
            del mapping["service"]["timestamps"]
            mapping["service"]["family"] = "joint"
    elif flags.service_percentiles:
        mapping["service"] = _percentiles(flags.service_percentiles, flags.mean)
    elif not flags.system:
        mapping["service"] = _service(flags)
    if "arrival" in files:
        mapping["arrival"] = files["arrival"]
    elif not flags.system:
        mapping["arrival"] = {"family": "two_moment", "scv": _arrival_scv(flags, mapping["service"])}
    if flags.clients or flags.think or "clients" in (varied or {}):
        mapping |= {"rho": None, "arrival": _clients(flags, mapping.get("arrival"), "clients" in (varied or {}))}
        if "think" not in mapping["arrival"] and (think := _tested_think(mapping)):
            mapping["arrival"]["think"] = think
    is_closed = _is_closed(mapping.get("arrival"))
    if is_closed and (flags.rho is not None or flags.rate is not None):
        raise InputError(NO_RATE)
    lacks_load = (
        mapping.get("rho") is None
        and flags.rho is None
        and flags.rate is None
        and "arrival" not in files
        and not is_closed
    )
    lacks_load &= not flags.system or "arrival" not in mapping
    has_rate = not (lacks_load and _needs_no_rate(mapping) and not (varied or {}).keys() & {"rho", "concurrency"})
    if not has_rate:
        mapping |= {"rho": 0.5, "arrival": {"family": "exponential"}}
    if flags.rho is not None:
        mapping["rho"] = checked_load(flags.rho)
    elif flags.rate is not None and isinstance(mapping.get("arrival"), Mapping):
        arrival = checks.lower_keys("arrival", mapping["arrival"])
        arrival.pop("mean", None)
        mapping |= {"rho": None, "arrival": arrival | {"rate": flags.rate}}
    if not has_names or "rho" in (varied or {}):
        mapping |= _stand_ins(mapping, varied or {}, is_closed)
    if not flags.system:
        if "k" not in mapping and not _is_joint(flags):
            raise InputError("Give the number of servers with --k, or a whole system with --system FILE.")
        if lacks_load and mapping.get("rho") is None:
            raise InputError(
                "Give the load with --rho, the arrival rate with --rate, or --clients; for the effect of fan-out "
                "alone, where no task waits, --concurrency unlimited needs none of them."
            )
    parser.mapping = mapping
    assumes_shape = not (flags.family or flags.system or flags.service_file or flags.service_percentiles)
    return Described(parser, has_rate, is_shown, target, assumes_shape=assumes_shape)


def _is_closed(arrival: Any) -> bool:
    return isinstance(arrival, Mapping) and "clients" in checks.lower_keys("arrival", arrival)


def _clients(flags: Flags, arrival: Any, is_varied: bool) -> Entry:
    """The flags, over any clients that the system's file has."""
    entry = checks.lower_keys("arrival", arrival) if _is_closed(arrival) else {}
    entry |= {name: value for name in ("clients", "think") if (value := getattr(flags, name))}
    if "clients" not in entry and not is_varied:
        raise InputError("--think needs --clients.")
    return {"clients": 1} | entry


def _tested_think(mapping: Entry) -> Any:
    """That of the clients in the load test that the system was tuned to."""
    found: Any = mapping
    for key in ("evidence", "binding", "think"):
        found = found.get(key) if isinstance(found, Mapping) else None
    return found


def _needs_no_rate(mapping: Entry) -> bool:
    is_unlimited = checked_key("concurrency", mapping.get("concurrency") or 1) == UNLIMITED
    return is_unlimited and not (mapping.get("cores") or checked_key("contention", mapping.get("contention") or 0))


def _is_joint(flags: Flags) -> bool:
    return str(flags.family).lower() == "joint"


def _stand_ins(mapping: Entry, varied: Entry, is_closed: bool) -> Entry:
    """Those of ``varied`` that change nothing else, so that a system which is overloaded as given can be read."""
    keeps = {
        "rho": bool(mapping.get("local")) or is_closed,  # local traffic may load a server past the stand-in
        "k": "k" in mapping,
        "concurrency": mapping.get("rho") is not None and "concurrency" in mapping,  # the two set the rate
        **dict.fromkeys(("replicas", "pool"), mapping.get("rho") is not None),
        "clients": True,
    }
    found = {name: value for name, value in varied.items() if not keeps.get(name)}
    if "replicas" in found:
        found["replicas"] = max(min(found["replicas"], MAX_K // checks.whole("k", mapping.get("k") or 1, 1, MAX_K)), 1)
    return found


def _refuse_conflicts(flags: Flags, is_network: bool) -> None:
    pairs = [
        ("rho", "rate"),
        ("scv", "sd"),
        *((name, "sd") for name in ("service_file", "service_percentiles", "system")),
        *((closed, name) for closed in ("clients", "think") for name in ("arrival_file", "beta", "arrival_scv")),
        ("service_file", "scv"),
        ("service_percentiles", "service_file"),
        ("service_percentiles", "scv"),
        ("service_percentiles", "family"),
        ("arrival_file", "beta"),
        ("arrival_file", "arrival_scv"),
        ("system", "scv"),
        ("system", "beta"),
        ("system", "arrival_scv"),
    ]
    if not (flags.service_file or flags.service_percentiles):
        pairs += [("system", "mean"), ("system", "family")]
    if is_network:
        pairs += [("system", "k"), ("system", "service_file"), ("system", "service_percentiles")]
    if not _is_joint(flags):
        pairs.append(("service_file", "family"))
    elif not flags.service_file:
        raise InputError("--family joint needs --service-file, with a row for each job and a column for each server.")
    for first, second in pairs:
        if getattr(flags, first) is not None and getattr(flags, second) is not None:
            raise InputError(f"Give {spelled(first)} or {spelled(second)}, not both.")


def _percentiles(text: str, mean: str | None) -> Entry:
    """A stated mean is one more item, or ``--mean``."""
    pairs = [
        re.split(r"\s*[=:]\s*", item.strip(), maxsplit=1)
        for item in re.split(r"[,;\s]+(?=[^\s,;=:]+\s*=)", text.strip(",; "))
    ]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--service-percentiles takes a list such as p50=4ms,p99=40ms, not {text!r}.")
    if mean:
        pairs.append(["mean", mean])
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--service-percentiles gives {name} twice.")
    return {"family": "percentiles"} | dict(pairs)


def _service(flags: Flags) -> Entry:
    family = (flags.family or "two_moment").lower()
    fixed_scv = {"exponential": 1, "deterministic": 0}.get(family)
    if flags.scv is None and flags.sd is None and fixed_scv is None:
        raise InputError(
            "Describe the service time with --scv (1 for exponential), --sd, --service-percentiles, --service-file "
            "FILE or --system FILE."
        )
    if flags.mean is None and flags.rate and any(letter.isalpha() for letter in flags.rate.replace("e", "")):
        raise InputError("--rate has a unit, so the service time needs one too: give it as --mean 5ms.")
    if flags.sd is not None:
        return {"family": family, "mean": flags.mean or 1.0, "sd": flags.sd}
    scv = {} if flags.scv is None else {"scv": checks.number("scv", flags.scv)}
    return {"family": family, "mean": flags.mean or 1.0} | ({} if scv.get("scv") == fixed_scv else scv)


def _arrival_scv(flags: Flags, service: Entry) -> float:
    scv = 1.0 if flags.beta is None else SystemParser().law("service", service).scv
    return arrival_scv_for(scv, flags.beta, flags.arrival_scv)
