"""A model's figure beside the observed one, on data that it was not fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

from ...models.common import checks

# The model fails where it is off by more than this share of a figure, and by more than chance explains.
TOLERANCES = {"mean": 0.05, "p50": 0.05, "p99": 0.10}
# A model that collapses in some replays has a scatter that would excuse anything, so chance explains at most this.
MOST_EXCUSED = 1.0


def tolerance(name: str) -> float:
    """Any other quantile counts as p99 does."""
    return TOLERANCES.get(name, TOLERANCES["p99"])


class Check(NamedTuple):
    """One figure of the held-out jobs. ``chance`` is how far a right model may be off, as a share of the observed."""

    name: str
    observed: float
    modelled: float
    chance: float

    @property
    def error(self) -> float:
        return (self.modelled - self.observed) / (self.observed or self.modelled or 1)

    @property
    def fails(self) -> bool:
        return abs(self.error) > max(tolerance(self.name), min(self.chance, MOST_EXCUSED))


def misses(judged: Sequence[Check]) -> str:
    told = [
        f"its {check.name} is {abs(check.error):.0%} too {'high' if check.error > 0 else 'low'}"
        for check in judged
        if check.fails
    ]
    return checks.joined(told, "and")
