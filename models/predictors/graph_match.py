"""Recognising a calibrated network, in any station order, under any names and in any unit of time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import NotCoveredError
from ..distributions.families import Distribution
from ..distributions.shapes import fingerprint
from ..systems.kinds import System, as_network
from ..systems.networks import Network

Edges = tuple[tuple[int, ...], ...]
# Wide enough for times retyped in another unit, and far too narrow to change a prediction.
TOLERANCE = 2e-4


def has_identical_stations(network: Network) -> bool:
    signatures = _signatures(list(set(network.services)), network)
    return bool(np.abs(signatures - signatures[0]).max() < TOLERANCE)


def matching_network(reference: Network, system: System) -> Network:
    """``system`` as a network, if it has the reference's graph and its stations.

    Where the reference's stations are identical, any one law at every station matches.
    """
    size = system.size
    if size != len(reference.stations) or system.local:
        raise NotCoveredError("it was calibrated for another network")
    network = as_network(system)
    if has_identical_stations(reference):
        ours, theirs = (0,) * size, (0 if has_identical_stations(network) else -1,) * size
    else:
        known = _signatures(list(dict.fromkeys(reference.services)), reference)
        ours, theirs = _labels(reference, known), _labels(network, known)
    if sorted(ours) != sorted(theirs) or not _isomorphic(reference.predecessors, ours, network.predecessors, theirs):
        raise NotCoveredError("it was calibrated for another network, or for other service times")
    return network


def _signatures(laws: Sequence[Distribution], network: Network) -> Array:
    return np.array([np.r_[np.log(law.mean / network.bottleneck_service.mean), fingerprint(law)] for law in laws])


def _labels(network: Network, known: Array) -> tuple[int, ...]:
    """For each station, the first known law that it matches, or −1."""
    close = (np.abs(known - row).max(axis=1) < TOLERANCE for row in _signatures(network.services, network))
    return tuple(int(matches.argmax()) if matches.any() else -1 for matches in close)


@lru_cache(maxsize=64)
def _isomorphic(first: Edges, first_labels: tuple[int, ...], second: Edges, second_labels: tuple[int, ...]) -> bool:
    if (first, first_labels) == (second, second_labels):
        return True
    if sorted(map(len, first)) != sorted(map(len, second)):
        return False
    import networkx

    def graph(edges: Edges, labels: Sequence[int]) -> Any:
        result = networkx.DiGraph()
        result.add_nodes_from((station, {"law": label}) for station, label in enumerate(labels))
        result.add_edges_from((source, station) for station, earlier in enumerate(edges) for source in earlier)
        # Colouring stations by their surroundings first spares the search from trying look-alikes.
        for direction in (result, result.reverse(copy=False)):
            for station in networkx.topological_sort(direction):
                around = sorted(result.nodes[other]["law"] for other in direction.predecessors(station))
                result.nodes[station]["law"] = hash((result.nodes[station]["law"], *around))
        return result

    return bool(networkx.vf2pp_is_isomorphic(graph(first, first_labels), graph(second, second_labels), "law"))
