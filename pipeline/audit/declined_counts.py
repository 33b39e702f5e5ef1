"""How many points a predictor declined for one figure, among the test runs and any systems that were not simulated."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...models.predictors.fitted import Declines
from .figure_errors import FigureErrors


class DeclinedCount(NamedTuple):
    declined: int
    points: int
    runs: int
    unsimulated: int  # of the points


def counts_by_family(tested: FigureErrors, unsimulated: Sequence[Declines]) -> dict[str, DeclinedCount]:
    counts = defaultdict(list)
    for family, own in tested.by_family().items():
        counts[family].append(DeclinedCount(int(own.is_declined.sum()), len(own), own.runs, 0))
    for each in unsimulated:
        if tested.figure in each.declined:
            counts[each.family].append(DeclinedCount(each.declined[tested.figure], each.points, each.runs, each.points))
    return {family: total(counts[family]) for family in sorted(counts)}


def total(counts: Iterable[DeclinedCount]) -> DeclinedCount:
    return DeclinedCount(*map(sum, zip(*counts, strict=True)))
