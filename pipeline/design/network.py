"""The points that calibrate one network: its light-traffic limit, its Brownian model, and its queues."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from ...models.common.arrays import Array
from ...models.distributions.families import with_mean, with_scv
from ...models.predictors.graph_match import has_identical_stations
from ...models.predictors.papers.network_constants import DOMAIN, RECIPE_LAWS
from ...models.systems.networks import Network
from ..config.schema import Design
from .points import BROWNIAN, LIGHT, TEST, TRAIN, VALIDATION, Point, drawn_splits
from .sampling import between, sobol

# Dense around 1/3, 1/2 and 1, where the two-moment family turns its corners.
LIGHT_SCVS = (
    *(0, 0.01, 0.04, 0.1, 0.17, 0.25, 1 / 3, 0.4, 0.5, 0.62, 0.75, 0.87, 0.96),
    *(1, 1.05, 1.2, 1.5, 2, 3, 4.5, 7, 181 / 19, 16),
)
BETAS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1)
BROWNIAN_LOADS, BROWNIAN_ARRIVAL_SCVS = (0.05, 0.35, 0.6, 0.78, 0.89, 0.95, 0.98), (0, 0.1, 0.4, 1, 2, 4)
POISSON_EVERY = 5


def normalised(network: Network) -> Network:
    """The network with the bottleneck's mean service time as the unit."""
    unit = network.bottleneck_service.mean
    stations = {
        name: dataclasses.replace(s, service=with_mean(s.service, s.service.mean / unit))
        for name, s in network.stations.items()
    }
    return Network(with_mean(network.arrival, network.arrival.mean / unit), stations)


def _variant(network: Network, rho: float, arrival_scv: float, scv: float | None = None) -> Network:
    if scv is not None:
        network = network.with_service(with_scv(network.bottleneck_service, scv))
    return dataclasses.replace(network, arrival=with_mean(with_scv(network.arrival, arrival_scv), 1 / rho))


def network_points(network: Network, design: Design, seed: int) -> Iterator[Point]:
    network = normalised(network)
    identical = has_identical_stations(network)
    # A sample, a mixture or a uniform law has no family of other SCVs to vary over.
    scv_varies = identical and network.bottleneck_service.family not in ("empirical", "pooled", "mixture", "uniform")

    def limit(task: str, system: Network, label: str = "") -> Point:
        return Point("network", system, TRAIN, label=label, task=task)

    yield limit(LIGHT, network, "reference")
    if scv_varies:
        scvs = {round(scv, 12) for scv in (*LIGHT_SCVS, network.scv)}
        scvs |= (
            {30, 60, RECIPE_LAWS["h2_99.5"].scv}
            if with_scv(network.bottleneck_service, 2).family == "two_moment"
            else set()
        )
        yield from (limit(LIGHT, _variant(network, 0.5, 1, scv), "table") for scv in sorted(scvs))
    if identical:
        yield from (limit(LIGHT, network.with_service(law), name) for name, law in RECIPE_LAWS.items())
        yield from (limit(BROWNIAN, _variant(network, 0.5, beta, round(1 - beta, 12))) for beta in BETAS)
    else:
        yield from (
            limit(BROWNIAN, _variant(network, *pair))
            for pair in itertools.product(BROWNIAN_LOADS, BROWNIAN_ARRIVAL_SCVS)
        )

    count = design.network_points if scv_varies else design.network_points * 2 // 3
    drawn = drawn_splits(seed, [["network", index] for index in range(count)], design.held_out, design.validation)
    further = {f"network {split}": [split] * design.network_held_out for split in (VALIDATION, TEST)}
    for purpose, splits in ({"network": drawn} | further).items():
        draws = sobol(3, len(splits), seed, purpose)
        if design.test_draw:
            is_test = [split == TEST for split in splits]
            draws[is_test] = sobol(3, sum(is_test), seed, f"{purpose} draw {design.test_draw}")
        for system, split in zip(_queues(network, draws, scv_varies), splits, strict=True):
            yield Point("network", system, split)


def _queues(network: Network, draws: Array, scv_varies: bool) -> Iterator[Network]:
    # Overshooting and clipping gives the domain's edges points of their own.
    for index, row in enumerate(np.clip(1.1 * draws - 0.05, 0, 1)):
        rho = round(0.02 + 0.93 * (1 - (1 - row[0]) ** 1.2), 4)
        scv = between(DOMAIN["scv"], row[2], 0.1) if scv_varies else None
        # Poisson arrivals are the commonest case, and the only one that order one applies to.
        arrival_scv = 1.0 if index % POISSON_EVERY == 0 else between(DOMAIN["arrival_scv"], row[1], 0.3)
        yield _variant(network, rho, arrival_scv, scv)
