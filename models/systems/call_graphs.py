"""Call graphs: servers whose requests work, wait, and call other servers."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError
from ..distributions.families import Distribution
from ..distributions.mappings import located
from .evidence import Evidence
from .graph_checks import check_calls, check_counts, check_names
from .graph_servers import GraphServer
from .keys import STEPS, Key, keys_of, scaled_times
from .routines import Routine, Routines
from .schedules import Schedule
from .settings import Settable, split_setting
from .step_times import TIME_KEYS, time_number, timed_steps
from .steps import CALL_KEYS, SHARE, Call, Step, Timed, rewritten

# These are for a step, and mean nothing for the call that is a job.
_OF_STEPS_ALONE = ("chance", "optional")


@dataclass(frozen=True)
class CallGraph(Settable):
    """Servers whose requests work, wait and call each other. ``parse_system`` and ``read_system`` make one.

    Attributes:
        arrival: The law of the time between jobs, or ``Clients``.
        entry: Maps each server that jobs call to its share of them.
        servers: Maps each name to its ``steps`` and its options, such as ``concurrency``.
        machines: Maps each name to its cores.
        calls: Maps an entry to the options of its jobs' call. Those given for other servers are in the steps.
        unit: A label for the times, such as ``"ms"``.
        evidence: What a load test showed, if ``tune`` made the graph. Answers lead with it where it matters.
        schedule: How its numbers change through time, if they do; see ``scheduled``.

    Its ``rho`` is a rough load, that of its ``bottleneck``: it leaves out failures, retries, hedges, and the queueing
    that a request does while it holds a slot. An answer's ``servers`` has the true use of each.

    Example:
        >>> from forkcal.models import read_system
        >>> shop = read_system("example:storefront")
        >>> shop.with_settings({"servers.db.concurrency": 4, "calls.db.timeout": "80ms"}).bottleneck
        'db'
    """

    arrival: Distribution
    entry: Mapping[str, float]
    servers: Mapping[str, GraphServer]
    machines: Mapping[str, float | None] = dataclasses.field(default_factory=dict)
    calls: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    unit: str | None = dataclasses.field(default=None, kw_only=True)
    evidence: Evidence | None = dataclasses.field(default=None, kw_only=True, compare=False, repr=False)
    schedule: Schedule | None = dataclasses.field(default=None, kw_only=True, repr=False)

    # A graph has these on its calls, if at all, and not as a whole.
    timeout = None
    cancel = False
    contention = 0.0
    jobs: ClassVar[None] = None
    is_of_successes = True
    has_rough_load = True

    def __post_init__(self) -> None:
        self.check_shared_fields()
        check_counts(self.entry, self.servers)
        check_names(self.entry, self.servers, self.machines)
        weights = {name: checks.number(f"entry.{name}", share) for name, share in self.entry.items()}
        if not (total := sum(weights.values())):
            raise InputError("The entries' shares are all 0, so no job would come.")
        # Shares that add up to 1 stay as they are, so that a graph equals the one read back from its mapping.
        total = 1 if math.isclose(total, 1) else total
        object.__setattr__(self, "entry", {name: weight / total for name, weight in weights.items()})
        self.check_machines()
        self._apply_calls()
        check_calls(self.routines)

    def _apply_calls(self) -> None:
        stepped_to, of_jobs = set(), {}

        def applied(step: Step) -> Step:
            if not isinstance(step, Call):
                return step
            stepped_to.add(step.server)
            with located(f"calls.{step.server}"):
                return dataclasses.replace(step, **self.calls.get(step.server, {}))

        object.__setattr__(self, "servers", self._with_steps(applied))
        for name, options in self.calls.items():
            if name not in self.servers:
                raise checks.unknown("server under calls:", name, self.servers)
            own = {key: value for key, value in options.items() if key not in _OF_STEPS_ALONE and name in self.entry}
            if name not in stepped_to and (unused := options.keys() - own.keys()):
                raise InputError(f"calls.{name}.{min(unused)} applies to nothing, since no step calls {name!r}.")
            with located(f"calls.{name}"):
                of_jobs[name] = keys_of(Call(name, **own), CALL_KEYS)
        object.__setattr__(self, "calls", {name: options for name, options in of_jobs.items() if options})

    def _with_steps(self, change: Callable[[Any], Step]) -> dict[str, GraphServer]:
        servers = self.servers.items()
        return {name: dataclasses.replace(server, steps=rewritten(server.steps, change)) for name, server in servers}

    def __hash__(self) -> int:
        return hash((self.arrival, frozenset(self.entry.items()), frozenset(self.servers.items())))

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has worked out, some of which cannot be pickled."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that ``parse_system`` reads back."""
        mapping = {"arrival": self.arrival.to_mapping(), "entry": dict(self.entry)}
        return mapping | self.sections() | self.labels()

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @cached_property
    def job_calls(self) -> dict[str, Call]:
        return {name: Call(name, **self.calls.get(name, {})) for name in self.entry}

    @cached_property
    def routines(self) -> Routines:
        return Routines(
            {self.job_calls[name]: share for name, share in self.entry.items()}, self.servers, self.machines
        )

    @cached_property
    def all_calls(self) -> list[Call]:
        return [call for routine in self.routines.visits for call, _ in self.routines.calls(routine)]

    @property
    def called(self) -> dict[str, None]:
        return dict.fromkeys(call.server for call in self.all_calls)

    def own_settings(self) -> dict[str, Key]:
        times = {
            f"servers.{name}.{option}": key
            for name, server in self.servers.items()
            for option, key in TIME_KEYS.items()
            if timed_steps(server.steps, option)
        }
        return {f"entry.{name}": SHARE for name in self.entry} | times

    def entry_fields(self, shares: Mapping[str, float]) -> dict[str, Any]:
        return {"entry": _with_shares(self.entry, shares)}

    def number(self, setting: str) -> float:
        section, name, option = split_setting(setting)
        if section == "servers" and option in TIME_KEYS:
            return time_number(self.servers[name].steps, option)
        return self.entry[name] if section == "entry" else super().number(setting)

    def call_option(self, server: str, option: str) -> Any:
        """Where the calls to it differ, the first one's."""
        calls = [call for call in self.all_calls if call.server == server]
        if option in _OF_STEPS_ALONE:
            calls.sort(key=lambda call: call is self.job_calls.get(server))
        return self.routines.awaited(calls[0]) if option == "wait_for" else getattr(calls[0], option)

    @cached_property
    def works(self) -> Mapping[str, float]:
        slots, cores = self.routines.slots, self.routines.cores
        return {host: max(slots[host].work, cores[host].work) for host in slots}

    @property
    def bottleneck_service(self) -> Distribution:
        """The law of the step that takes the most time there; or with none there, anywhere."""

        def weight(timed: tuple[Routine, Timed, float]) -> tuple[bool, float]:
            routine, step, runs = timed
            return self.routines.host(str(routine.server)) == self.bottleneck, runs * step.time.mean

        return max(self.routines.timed(), key=weight)[1].time

    @property
    def server_extras(self) -> list[str]:
        of_servers = (name for server in self.servers.values() for name in server.to_keys())
        return [STEPS, *of_servers, *(name for call in self.all_calls for name in keys_of(call, CALL_KEYS))]

    @property
    def services(self) -> tuple[Distribution, ...]:
        return tuple(step.time for _, step, _ in self.routines.timed())

    def with_services(self, change: Callable[[Distribution], Distribution], factor: float = 1, **fields: Any) -> Self:
        def changed(step: Step) -> Step:
            if isinstance(step, Timed):
                return dataclasses.replace(step, time=change(step.time))
            options = keys_of(step, CALL_KEYS) if isinstance(step, Call) else {}
            return dataclasses.replace(step, **scaled_times(options, factor, CALL_KEYS))

        return dataclasses.replace(self, servers=self._with_steps(changed), calls=self.scaled_calls(factor), **fields)

    @property
    def unqueued_mean(self) -> float:
        return sum(share * self.routines.durations[job] for job, share in self.routines.shares.items())

    @property
    def title(self) -> str:
        return f"a call graph of {len(self.servers)} server{'s' * (len(self.servers) > 1)}"

    @property
    def most_copies(self) -> float:
        factors: dict[Routine, int] = {}
        for routine in self.routines.callees_first:
            calls = (call for call, _ in self.routines.calls(routine))
            factors[routine] = max(
                (call.most_copies * factors[self.routines.called(call)] for call in calls), default=1
            )
        return max(factors.values())


def _with_shares(entry: Mapping[str, float], shares: Mapping[str, float]) -> dict[str, float]:
    """The other entries share what is left as they shared before; or evenly, if they had nothing."""
    others = {name: share for name, share in entry.items() if name not in shares}
    left = 1 - sum(shares.values())
    if left < -1e-9 or (left > 1e-9 and not others):
        raise InputError(f"The entries' shares must add up to 1, not {1 - left:g}.")
    if not any(others.values()):
        others = dict.fromkeys(others, 1.0)
    scaled = {name: max(left, 0) * share / sum(others.values()) for name, share in others.items()}
    return {**entry, **scaled, **shares} if shares else dict(entry)
