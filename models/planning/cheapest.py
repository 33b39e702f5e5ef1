"""The cheapest values of several numbers that meet a target.

A choice that misses rules out all that have no more of anything, and one that meets it all that cost as much. The next
to be tried is the one that rules out the most, whichever it does. It is simulated only until it is clear which.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np

from ..common.errors import InputError, OverloadError
from ..systems import parameters
from ..systems.axis_names import kind_of
from ..systems.dials import Dial
from ..systems.kinds import System
from .answers import Plan, plan_at
from .search import Search

Choice = tuple[int, ...]  # for each number, a place among its values
# A number that is no count has so many values; and all the numbers together no more choices than this.
REAL_VALUES, MAX_CHOICES = 33, 1_000_000


def _values(dial: Dial) -> list[float]:
    """From its risky end to its safe one."""
    if dial.is_count:
        return np.linspace(dial.risky, dial.safe, round(abs(dial.safe - dial.risky)) + 1).round().astype(int).tolist()
    return [float(f"{value:.4g}") for value in reversed(dial.ladder(REAL_VALUES))]


class Choices:
    """``tried`` has the figure of each that was, as it counts against the target."""

    def __init__(self, search: Search, system: System, dials: Mapping[str, Dial], prices: Mapping[str, float]) -> None:
        self.search, self.system, self.dials, self.tried = search, system, dials, dict[Choice, float]()
        self.values = list(map(_values, dials.values()))
        if (count := math.prod(map(len, self.values))) > MAX_CHOICES:
            raise InputError(f"These ranges make {count:,} choices, past the limit of {MAX_CHOICES:,}; narrow them.")
        costs = (prices[name] * np.array(own, float) for name, own in zip(dials, self.values, strict=True))
        self.costs = functools.reduce(np.add.outer, costs)
        # More threads on the same cores may be slower.
        self.are_steady = [dial.is_directed and not _shares_cores(system, dial.axis) for dial in dials.values()]

    def numbers(self, choice: Choice) -> dict[str, float]:
        return {name: own[place] for name, own, place in zip(self.dials, self.values, choice, strict=True)}

    def system_at(self, choice: Choice) -> System:
        settings = {self.dials[name].axis: each for name, each in self.numbers(choice).items()}
        return parameters.varied(self.system, settings)

    def best(self) -> Choice | None:
        met = [choice for choice, value in self.tried.items() if value <= self.search.limit]
        return min(met, key=self.costs.__getitem__, default=None)

    def next(self) -> Choice | None:
        is_open = self.costs < (self.costs[best] if (best := self.best()) else math.inf)
        for choice in (choice for choice, value in self.tried.items() if value > self.search.limit):
            places = zip(choice, self.are_steady, strict=True)
            is_open[tuple(slice(place + 1) if is_steady else place for place, is_steady in places)] = False
        if not is_open.any():
            return None
        weaker = is_open.astype(np.int64)
        for axis in np.flatnonzero(self.are_steady):
            weaker = weaker.cumsum(axis)
        dearer = is_open.sum() - np.searchsorted(np.sort(self.costs[is_open]), self.costs)
        merit = np.where(is_open, np.minimum(weaker, dearer) + (weaker + dearer) / (3 * weaker.size), -1)
        return tuple(map(int, np.unravel_index(np.argmax(merit), merit.shape)))

    def judged(self, choice: Choice) -> float:
        try:
            system = self.system_at(choice)
        except OverloadError:
            return math.inf
        return self.search.decide(system) if self.search.is_in_reach(system) else math.inf


def _shares_cores(system: System, axis: str) -> bool:
    server = getattr(system, "servers", None)
    owner = server.get(axis.partition(".")[2].rpartition(".")[0]) if isinstance(server, Mapping) else system
    return kind_of(axis) == "concurrency" and bool(getattr(owner, "cores", None) or getattr(owner, "machine", None))


def cheapest(search: Search, system: System, dials: Mapping[str, Dial], prices: Mapping[str, float]) -> Plan:
    choices, fresh = Choices(search, system, dials, prices), search.afresh()
    while True:
        while choice := choices.next():
            choices.tried[choice] = choices.judged(choice)
        if not (best := choices.best()):
            break
        # It is checked on random numbers that did not choose it. If it fails there, the search goes on.
        choices.tried[best] = fresh.value(choices.system_at(best))
        if choices.best() == best:
            break
    last = best or min(choices.tried, key=lambda each: (choices.tried[each], -sum(each)))
    rows = tuple(
        choices.numbers(choice)
        | {"cost": float(choices.costs[choice]), search.name: value, "meets": value <= search.limit}
        for choice, value in choices.tried.items()
    )
    plan = plan_at(fresh, choices.system_at(last))
    return dataclasses.replace(
        plan, answer=choices.numbers(last) if best else None, cost=float(choices.costs[last]), tried=rows
    )
