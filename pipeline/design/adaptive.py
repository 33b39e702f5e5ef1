"""The design of an adaptive round: the systems that it may add, and which of them are worth their cost."""

import math
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array
from .hard_laws import HARD_SERVICES
from .points import TRAIN, Point
from .random_laws import SERVICES, few_points, mixture, random_arrival, sample
from .shapes import random_laws, random_system

# The surrogate's worst errors are where lumps in the two laws meet, so a round draws more of those than the
# design does. It draws only a few more, since they are the likeliest to be chosen, and would crowd out the commoner
# hard systems. Its points only ever train, and so change nothing in what the audit measures.
HARD_SHARE, LUMPY_ARRIVAL_SHARE = 0.5, 0.08
LUMPY_ARRIVALS = (mixture, mixture, mixture, few_points, sample)
# Disagreement is weighed against cost, or a few uncertain and costly systems would take the whole budget.
COST_POWER = 0.45
MOST_CHOSEN = 0.3


def candidate(seed: int, round_number: int, index: int) -> Point:
    rng = np.random.default_rng([seed, round_number, index])
    services = HARD_SERVICES if rng.random() < HARD_SHARE else SERVICES
    is_lumpy = rng.random() < LUMPY_ARRIVAL_SHARE
    arrivals = LUMPY_ARRIVALS[rng.integers(len(LUMPY_ARRIVALS))] if is_lumpy else random_arrival
    family, arrival, service = random_laws(rng, services, arrivals)
    system, ks = random_system(rng, arrival, service, rng.uniform(0.02, 0.98), fewest_servers=12)
    return Point("shapes", system, TRAIN, ks, family=family, round=round_number)


def most_worthwhile(disagreements: Array, costs: Sequence[float], budget: float) -> list[int]:
    """The positions of the candidates to simulate."""
    worth = disagreements / np.array(costs) ** COST_POWER
    chosen = []
    for index in np.argsort(-worth, kind="stable")[: math.ceil(MOST_CHOSEN * len(costs))]:
        if costs[index] <= budget:
            chosen.append(int(index))
            budget -= costs[index]
    return chosen
