"""Randomly shaped systems over the surrogate's domain.

Two moments do not fix the response time once K is large, so the surrogate trains on many shapes. The hard ones
are those that it learns last: lumpy samples and hard upper edges at large K and low load, and heavy tails.
"""

from collections.abc import Iterator

import numpy as np

from ...models.distributions.families import Distribution, Empirical, with_mean
from ...models.systems.fork_join import ForkJoin
from ..config.schema import Design
from .hard_laws import HARD_SERVICES
from .points import TEST, Point, drawn_splits
from .random_laws import SERVICES, Draw, Families, Rng, log_uniform, pick, random_arrival, rounded, within_scv

DOMAIN: dict[str, tuple[float, float]] = {
    "k": (1, 1024),
    "rho": (0.0, 0.95),
    "scv": (0.0, 16.0),
    "arrival_scv": (0.0, 8.0),
}
# A run reports this many fan-outs. Much smaller ones would be its noisiest rows, and would set its cost.
KS_PER_RUN, K_RATIO = 5, 16
# These keep the random numbers apart from those of the adaptive rounds, which take the round's number.
USUAL_STREAM, HARD_STREAM = 0, 1000
DRAW_STRIDE = 10**9  # past the index of any point


def shape_points(design: Design, seed: int) -> Iterator[Point]:
    for name, count, point in ("shapes", design.shapes, usual_point), ("hard shapes", design.hard_shapes, hard_point):
        splits = drawn_splits(seed, [[name, index] for index in range(count)], design.held_out, design.validation)
        for index, split in enumerate(splits):
            yield point(seed, index + DRAW_STRIDE * design.test_draw * (split == TEST), split)


def further_test_points(design: Design, seed: int, count: int) -> Iterator[Point]:
    """About ``count`` systems drawn as the design's test runs are, and apart from every run of the design."""
    for own, point in (design.shapes, usual_point), (design.hard_shapes, hard_point):
        for index in range(round(count * own / max(design.shapes + design.hard_shapes, 1))):
            yield point(seed, own + index + DRAW_STRIDE * design.test_draw, TEST)


def usual_point(seed: int, index: int, split: str) -> Point:
    rng = np.random.default_rng([seed, USUAL_STREAM, index])
    family, arrival, service = random_laws(rng, SERVICES, random_arrival)
    rho = rng.uniform(0.02, 0.98) if rng.random() < 0.75 else 1 - log_uniform(rng, 0.045, 0.4)
    system, ks = random_system(rng, arrival, service, rho, fewest_servers=5)
    return Point("shapes", system, split, ks, family=family)


def hard_point(seed: int, index: int, split: str) -> Point:
    rng = np.random.default_rng([seed, HARD_STREAM, index])
    family, arrival, service = random_laws(rng, HARD_SERVICES, random_arrival)
    rho = rng.uniform(0.02, 0.7) if rng.random() < 0.7 else rng.uniform(0.02, 0.92)
    system, ks = random_system(rng, arrival, service, rho, fewest_servers=16)
    return Point("shapes", system, split, ks, label="hard", family=family)


def random_laws(rng: Rng, services: Families, arrivals: Draw) -> tuple[str, Distribution, Distribution]:
    """A service family, an arrival law and a service law, all within the domain."""
    family = pick(rng, {name: share for name, (share, _) in services.items()})
    service = within_scv(lambda: services[family][1](rng), DOMAIN["scv"][1])
    return family, within_scv(lambda: arrivals(rng), DOMAIN["arrival_scv"][1]), service


def random_system(
    rng: Rng, arrival: Distribution, service: Distribution, rho: float, fewest_servers: int
) -> tuple[ForkJoin, list[int]]:
    """The system at a random K, and the smaller fan-outs that its run reports."""
    # Ranges are overshot and clipped, so that the domain's edges get points of their own.
    largest = min(round(log_uniform(rng, fewest_servers, 2000)), int(DOMAIN["k"][1]))
    ks = {
        round(max(largest / K_RATIO ** ((step + rng.random()) / (KS_PER_RUN - 1)), 2)) for step in range(KS_PER_RUN - 1)
    }
    arrival = with_mean(arrival, service.mean / rounded(min(rho, DOMAIN["rho"][1])))
    if isinstance(arrival, Empirical):
        # Short numbers keep the stored design small; rounding up keeps the load inside the domain.
        arrival = Empirical(np.ceil(arrival.values * 1000) / 1000)
    return ForkJoin(largest, arrival, service), sorted(ks)
