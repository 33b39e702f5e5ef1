"""A system as the boxes and arrows of its picture."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...models.common.checks import printable
from ...models.systems.axis_names import KEYS
from ...models.systems.call_graphs import CallGraph
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import keys_of
from ...models.systems.kinds import System
from ...models.systems.networks import Network
from ...models.systems.steps import CALL_KEYS, Call
from ...models.systems.workloads import Workload
from .terminal import time_text


@dataclass
class Node:
    """``after`` has the places of the earlier nodes whose arrows come to it, each with one of the ``labels``."""

    name: str
    lines: list[str]
    after: list[int]
    labels: list[str]
    is_marked: bool = False


def option_texts(options: Mapping[str, Any], unit: str | None) -> list[str]:
    def text(name: str, value: Any) -> str:
        is_time = KEYS[name].is_time and isinstance(value, float)
        return (
            time_text(value, unit) if is_time else f"{value:g}" if isinstance(value, float) else printable(str(value))
        )

    return [name if value is True else f"{name} {text(name, value)}" for name, value in options.items()]


def _mean_text(mean: float, unit: str | None) -> str:
    return f"mean {time_text(float(f'{mean:.3g}'), unit)}"


@functools.singledispatch
def nodes_of(system: System) -> list[Node]:
    """Each comes after those that point to it."""
    raise NotImplementedError


@nodes_of.register
def _(system: ForkJoin) -> list[Node]:
    lines = [_mean_text(system.service.mean, system.unit), *option_texts(system.to_keys(), system.unit)]
    return [Node("jobs", [], [], []), Node("servers", lines, [0], [f"k {system.k}"])]


@nodes_of.register
def _(system: Network) -> list[Node]:
    nodes = []
    for (name, station), earlier in zip(system.stations.items(), system.predecessors, strict=True):
        lines = [_mean_text(station.service.mean, system.unit), *option_texts(station.to_keys(), system.unit)]
        nodes.append(Node(name, lines, list(earlier), [""] * len(earlier)))
    return nodes


@nodes_of.register
def _(system: Workload) -> list[Node]:
    servers = system.servers.items()
    called = (Node(name, option_texts(server.to_keys(), system.unit), [0], [""]) for name, server in servers)
    return [Node("jobs", [], [], []), *called]


@nodes_of.register
def _(system: CallGraph) -> list[Node]:
    routines = system.routines
    nodes = {None: Node("jobs", [], [], [])} | {
        name: Node(name, option_texts(system.servers[name].to_keys(), system.unit), [], [])
        for name in routines.called_servers
    }
    places = {name: place for place, name in enumerate(nodes)}
    for routine in routines.visits:
        for call, runs in routines.calls(routine):
            share = runs if routine.server else system.entry[call.server]
            callee, label = nodes[call.server], _call_text(call, share, system.unit)
            if places[routine.server] >= places[call.server]:
                # An arrow that went back would cross the others.
                nodes[routine.server].lines.append(f"calls {printable(call.server)}")
            elif places[routine.server] not in callee.after:
                callee.after.append(places[routine.server])
                callee.labels.append(label)
            else:
                slot = callee.after.index(places[routine.server])
                callee.labels[slot] = "several calls" if callee.labels[slot] != label else f"several, each\n{label}"
    return list(nodes.values())


def _call_text(call: Call, runs: float, unit: str | None) -> str:
    often = [] if runs == 1 else [f"{100 * runs:.3g}%" if runs < 1 else f"×{runs:.3g}"]
    options = {name: value for name, value in keys_of(call, CALL_KEYS).items() if name != "chance"}
    return "\n".join([*often, *option_texts(options, unit)])
