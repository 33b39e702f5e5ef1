"""The servers, steps, machines and calls of a call graph, from its mapping."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..distributions.families import Deterministic
from ..distributions.mappings import LawParser, located
from .graph_servers import SERVER_KEYS, GraphServer
from .keys import Key
from .steps import CALL_KEYS, STEP_KEYS, Call, Parallel, Step, Steps, Timed

MAX_STEPS, MAX_DEPTH = 20_000, 30
KINDS = ("work", "wait", "call", "parallel")
# What people call a server's options, and what to write instead.
_OTHER_NAMES = {"threads": "concurrency", "workers": "concurrency", "service": "steps: [{work: 5ms}]"}


class GraphParser:
    """``laws`` keeps all the times in one unit."""

    def __init__(self, laws: LawParser) -> None:
        self.laws, self._steps_read = laws, 0

    def fields(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Its servers, machines and calls."""
        servers = {name: self._server(f"servers.{name}", entry) for name, entry in _named("servers", keys["servers"])}
        machines = {
            name: checks.keyed(f"machines.{name}", entry, ["cores"])["cores"]
            for name, entry in _named("machines", keys.get("machines"))
        }
        calls = {
            name: self._options(f"calls.{name}", checks.keyed(f"calls.{name}", entry, [], CALL_KEYS), CALL_KEYS)
            for name, entry in _named("calls", keys.get("calls"))
        }
        return {"servers": servers, "machines": machines, "calls": calls}

    def _server(self, where: str, entry: Any) -> GraphServer:
        for name in checks.lower_keys(where, entry) if isinstance(entry, Mapping) else ():
            if name in _OTHER_NAMES:
                raise InputError(f"There is no key {name} in {where}; use {_OTHER_NAMES[name]}.")
            if name in CALL_KEYS:
                raise InputError(f"There is no key {name} in {where}; put it on a call, or under calls.")
        keys = checks.keyed(where, {} if entry is None else entry, [], ["steps", *SERVER_KEYS])
        steps = self._steps(f"{where}.steps", keys.get("steps"), 0)
        options = self._options(where, keys, SERVER_KEYS)
        with located(where):
            return GraphServer(steps, **options)

    def _steps(self, where: str, given: Any, depth: int) -> Steps:
        """A lone step need not be in a list."""
        steps = [] if given is None else [given] if isinstance(given, Mapping) else checks.listed(where, given)
        self._steps_read += len(steps)
        if self._steps_read > MAX_STEPS or depth > MAX_DEPTH:
            raise InputError(
                f"A graph may hold {MAX_STEPS:,} steps, nested {MAX_DEPTH} deep; this one is past that limit."
            )
        return tuple(self._step(f"{where}[{place}]", step, depth) for place, step in enumerate(steps))

    def _step(self, where: str, given: Any, depth: int) -> Step:
        if not isinstance(given, Mapping):
            raise InputError(
                f"{where} must be a step such as {{work: 5ms}} or {{call: db}}, not {checks.shown(given)}."
            )
        kinds = [kind for kind in KINDS if kind in checks.lower_keys(where, given)]
        if not kinds:
            checks.keyed(where, given, [], [*KINDS, *STEP_KEYS, *CALL_KEYS, "steps"])
        if len(kinds) != 1:
            advice = "; start each step with a dash of its own" if kinds else ""
            raise InputError(f"{where} must have exactly one of {checks.joined(KINDS)}{advice}.")
        [kind] = kinds
        table = STEP_KEYS | CALL_KEYS if kind == "call" else STEP_KEYS
        keys = checks.keyed(where, given, kinds, [*table, *(["steps"] if kind == "call" else [])])
        options, value = self._options(where, keys, table), keys[kind]
        if kind == "call":
            own = None if keys.get("steps") is None else self._steps(f"{where}.steps", keys["steps"], depth + 1)
            return Call(str(value), own, **options)
        if kind == "parallel":
            if not (branches := checks.listed(f"{where}.parallel", value)):
                raise InputError(f"{where}.parallel must list at least one branch.")
            places = (f"{where}.parallel[{place}]" for place in range(len(branches)))
            return Parallel(tuple(map(self._steps, places, branches, [depth + 1] * len(branches))), **options)
        if isinstance(value, Mapping):
            return Timed(self.laws.law(f"{where}.{kind}", value), kind == "work", **options)
        time = checks.number(f"{where}.{kind}", self.laws.clock.time(f"{where}.{kind}", value), ends="(]")
        return Timed(Deterministic(time), kind == "work", **options)

    def _options(self, where: str, keys: Mapping[str, Any], table: Mapping[str, Key]) -> dict[str, Any]:
        given = {name: keys[name] for name in table if keys.get(name) is not None}
        return {name: table[name].read(f"{where}.{name}", value, self.laws.clock) for name, value in given.items()}


def _named(where: str, mapping: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"{where} must map each name to its options, not {checks.shown(mapping)}.")
    seen = set()
    for name, entry in (mapping or {}).items():
        if str(name) in seen:
            raise InputError(f"{where} gives the name {str(name)!r} twice.")
        seen.add(str(name))
        yield str(name), entry


def entry_of(given: Any) -> dict[str, Any]:
    if isinstance(given, list):
        raise InputError("entry must be one name, or give each its share of the jobs, as in {search: 0.8, buy: 0.2}.")
    return dict(_named("entry", given)) if isinstance(given, Mapping) else {str(given): 1.0}
