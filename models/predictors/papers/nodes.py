"""Interpolating between fits that were made at a few values of K, or of the arrivals' variability."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from ...common.errors import NotCoveredError
from ...distributions.families import TwoMoment
from ...distributions.shapes import same_shape
from ...queueing.interpolation import monotone_cubic
from ...systems.fork_join import ForkJoin
from ...systems.loads import beta_for
from ..domains import require_range

Item = TypeVar("Item")


def grouped(items: Iterable[Item], node_of: Callable[[Item], float]) -> dict[float, list[Item]]:
    """By node, in rising order."""
    groups: dict[float, list[Item]] = {}
    for item in sorted(items, key=node_of):
        groups.setdefault(node_of(item), []).append(item)
    return groups


def interpolated(
    name: str,
    at: float,
    nodes: Mapping[float, Item],
    value_of: Callable[[Item], float],
    scale: Callable[[float], float],
) -> float:
    """The value at a node, or a monotone cubic on ``scale`` between the nodes that cover the system."""
    for node, item in nodes.items():
        if abs(at - node) <= 1e-8 * max(node, 1):
            return value_of(item)
    require_range(name, at, min(nodes), max(nodes))
    neighbours = max(node for node in nodes if node < at), min(node for node in nodes if node > at)
    values = {}
    for node, item in nodes.items():
        with contextlib.nullcontext() if node in neighbours else contextlib.suppress(NotCoveredError):
            values[scale(node)] = value_of(item)
    return float(monotone_cubic(np.array(list(values)), np.array(list(values.values())), scale(at)))


def across_arrivals(
    system: ForkJoin, variability: str, nodes: Mapping[float, Item], value_of: Callable[[Item], float]
) -> float:
    """The nodes are values of ``variability``, which is β or the arrival SCV. Either way the scale is β's."""
    if variability == "beta":
        return interpolated("beta", system.beta, nodes, value_of, float)
    return interpolated("arrival_scv", system.arrival_scv, nodes, value_of, lambda node: beta_for(node, system.scv))


def arrival_warnings(name: str, system: ForkJoin) -> tuple[str, ...]:
    if same_shape(system.arrival, TwoMoment(1, system.arrival_scv)):
        return ()
    return (f"{name} was fitted on two-moment arrivals; its error on gaps of another shape was not measured.",)
