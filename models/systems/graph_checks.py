"""What makes a call graph one that can run, beyond each option's own check."""

import graphlib
from collections.abc import Collection, Mapping

from ..common import checks
from ..common.errors import InputError
from .graph_servers import GraphServer
from .job_tables import MAX_JOB_TASKS
from .keys import MAX_K, UNLIMITED
from .routines import Routine, Routines
from .steps import Call

MAX_SERVERS, MAX_ENTRIES = 2_000, 100


def check_counts(entries: Collection[str], servers: Collection[str]) -> None:
    for what, count, most in ("servers", len(servers), MAX_SERVERS), ("entry", len(entries), MAX_ENTRIES):
        if not 1 <= count <= most:
            raise InputError(f"{what} must name from 1 to {most:,} servers, not {count:,}.")


def check_names(entries: Collection[str], servers: Mapping[str, GraphServer], machines: Collection[str]) -> None:
    if (instances := sum(server.instances for server in servers.values())) > MAX_K:
        raise InputError(f"The servers have {instances:,} instances in all, past the limit of {MAX_K:,}.")
    for name in entries:
        if name not in servers:
            raise checks.unknown("entry", name, servers)
    for name, server in servers.items():
        if server.host is not None and server.host not in servers:
            raise checks.unknown(f"host of {name!r}:", server.host, servers)
        if server.host is not None and servers[server.host].host is not None:
            raise InputError(f"Server {server.host!r} is a host, so it cannot have one.")
        if server.machine is not None and not machines:
            raise InputError(
                f"Server {name!r} names a machine; give it as machines: {{{server.machine}: {{cores: 4}}}}."
            )
        if server.machine is not None and server.machine not in machines:
            raise checks.unknown(f"machine of {name!r}:", server.machine, machines)
        if server.priority and name not in entries:
            raise InputError(f"Server {name!r} is no entry, so it has no priority; a request has that of its job.")
    for machine in set(machines) - {server.machine for server in servers.values()}:
        raise InputError(f"No server is on the machine {machine!r}; give one machine: {machine}, or leave it out.")


def check_calls(routines: Routines) -> None:
    for name in sorted(routines.servers.keys() - {*routines.called_servers, *routines.slots}):
        raise InputError(f"Nothing calls the server {name!r}; call it, make it an entry, or leave it out.")
    for routine in routines.callees_first:
        for call, _ in routines.calls(routine):
            check_wait_for(call, routines.parts(call))
    _check_size(routines)
    _check_deadlock(routines)
    if not any(routines.durations[job] * share for job, share in routines.shares.items()):
        raise InputError("No job takes any time; give it a step of work or wait that it waits for.")


def check_wait_for(call: Call, parts: int) -> None:
    if (call.wait_for or 0) > parts:
        raise InputError(
            f"A call to {call.server!r} cannot wait for {call.wait_for} parts, since its shards and its "
            f"fan_out make only {parts}."
        )


def _check_size(routines: Routines) -> None:
    for routine, size in routines.sizes.items():
        if size > MAX_JOB_TASKS:
            whose = "A job" if routine.server is None else f"A request to {routine.server!r}"
            raise InputError(
                f"{whose} could expand to {size:,} calls and steps, with every shard, retry and hedge, which "
                f"is past the limit of {MAX_JOB_TASKS:,}."
            )


def _check_deadlock(routines: Routines) -> None:
    """A circle of hosts, each of whose slots can all be held by requests that wait without end for the next one's."""
    awaited: dict[Routine, set[str]] = {}
    awaited_by_holders: dict[str, set[str]] = {}
    for routine in routines.callees_first:
        awaited[routine] = set()
        for call, _ in routines.calls(routine):
            if call.timeout is None and routines.awaited(call):
                host = routines.host(call.server)
                can_block = routines.servers[host].concurrency != UNLIMITED and routines.servers[host].queue != 0
                awaited[routine] |= awaited[routines.called(call)] | ({host} if can_block else set())
        if routine.server is not None:
            awaited_by_holders.setdefault(routines.host(routine.server), set()).update(awaited[routine])
    check_circles(awaited_by_holders)


def check_circles(awaited_by_holders: Mapping[str, Collection[str]]) -> None:
    try:
        graphlib.TopologicalSorter(awaited_by_holders).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"The graph can deadlock, since requests hold slots while they wait for slots in a circle "
            f"({' -> '.join(reversed(error.args[1]))}); give one of those calls a timeout, or a server of its own."
        ) from None
