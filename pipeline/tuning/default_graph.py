"""The call graph that stands for a system of which only a load test is known: a delay, and then slots or cores."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...models.calibration.measured import capacity
from ...models.common.arrays import Array
from ...models.distributions.families import Deterministic, Exponential, LogNormal
from ...models.queueing.erlang import waiting_chance
from ...models.systems.binding import Curve, Level
from ...models.systems.call_graphs import CallGraph
from ...models.systems.graph_servers import GraphServer
from ...models.systems.keys import MAX_CONCURRENCY
from ...models.systems.steps import Call, Timed

SLOTS, CORES = "concurrency", "cores"
# The graph is matched to a curve at these shares of its capacity.
LOADS = np.array([0.1, 0.3, 0.5, 0.65, 0.8, 0.9])
# The first is taken where the rows do not tell.
SCVS = (0.5, 0.02, 0.1, 0.25, 1.0, 2.0, 4.0)
COUNTS = 40
LEAST_DELAY = 0.01  # as a share of the lightest time
# A graph whose squared logs of misses sum to within this of the best one's fits about as well.
ABOUT_AS_WELL = 0.05


class Graph(NamedTuple):
    misfit: float
    limit: str
    delay: float
    work: float
    scv: float
    size: int

    @property
    def numbers(self) -> dict[str, float]:
        own = {"work": self.work, "scv": self.scv, self.limit: self.size}
        return {"servers.front.wait": self.delay} | {f"servers.service.{key}": value for key, value in own.items()}

    def system(self, rate: float, failed: float, unit: str | None) -> CallGraph:
        front = GraphServer((Timed(Deterministic(self.delay), False), Call("service")), error_rate=failed)
        limit = {"concurrency": self.size} if self.limit == SLOTS else {"cores": self.size}
        service = GraphServer((Timed(LogNormal(self.work, self.scv), True),), **limit)  # type: ignore[arg-type]
        return CallGraph(Exponential(1 / rate), {"front": 1}, {"front": front, "service": service}, unit=unit)


def graphs_for(curve: Curve, row: int, levels: list[Level]) -> list[Graph]:
    """Those with the capacity of a row of the curve that match these of its figures about as well, the best first."""
    full = capacity(curve, row)
    times = np.array([curve.at(full * LOADS, level)[row] for level in levels])
    most = min(max(1.5 * full * times[:, 0].min(), 1), MAX_CONCURRENCY)
    found = []
    for size in np.unique(np.geomspace(1, most, COUNTS).round()).astype(int).tolist():
        chances = np.array([waiting_chance(size, size * load) for load in LOADS])
        for limit, scv in itertools.product((SLOTS, CORES), SCVS if len(levels) > 1 else SCVS[:1]):
            stays = size / full * np.array([_stay(limit, size, scv, level, chances) for level in levels])
            delay = max(float(np.average(times - stays, weights=times**-2)), LEAST_DELAY * times.min())
            misfit = float(np.sum(np.log((delay + stays) / times) ** 2)) / len(levels)
            found.append(Graph(misfit, limit, float(f"{delay:.4g}"), float(f"{size / full:.4g}"), scv, size))
    found.sort(key=lambda graph: graph.misfit)
    return [graph for graph in found if graph.misfit <= 1.5 * found[0].misfit + ABOUT_AS_WELL]


def _stay(limit: str, size: int, scv: float, level: Level, chances: Array) -> Array:
    """Roughly a figure of the time at the server, in mean works, from Erlang's ``chances`` of waiting.

    It need only choose a graph, since the engine then measures what that graph gives.
    """
    wait = 1 / (size * (1 - LOADS)) * ((1 + scv) / 2 if limit == SLOTS else 1)
    if level is None:
        return 1 + chances * wait
    spread, score = math.sqrt(math.log1p(scv)), float(special.ndtri(level))
    alone = math.exp(spread * score - spread**2 / 2)
    if limit == CORES:
        return alone * (1 + chances * wait) ** (1 + score / 8)
    waited = wait * np.log(np.maximum(chances / (1 - level), 1))
    return min(alone, 1) + np.hypot(max(alone - 1, 0), waited)
