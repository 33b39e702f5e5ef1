"""The order of the predictors, from contests on the points that two of them share."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...models.predictors.protocol import Predictor
from .accuracy import Scored
from .records import NETWORK, PARALLEL, Contest, Standing

FEWEST_SHARED = 5
# A rival covers at least this share of a predictor's points.
NEARLY_ALL = 0.95


def standings(scored: Scored, predictors: Collection[Predictor]) -> list[Standing]:
    """In each group, by the share of their contests that they lose. Bounds come last, and nobody loses to one."""
    kinds, table = {predictor.name: predictor.kind for predictor in predictors}, []
    meanless = [predictor.name for predictor in predictors if not predictor.gives_mean]
    for group in (PARALLEL, NETWORK):
        errors, tested = scored.errors(group), (scored.rows["group"] == group).sum()
        opponents = [name for name in errors if "bound" not in kinds[name]]
        own = []
        for name in errors:
            contests = _contests(errors, name, opponents)
            losses = sum(each.other_p95 < each.p95 for each in contests) / max(len(contests), 1)
            own.append(Standing(name, group, kinds[name], errors[name].count() / tested, losses, contests))
        p95 = errors.quantile(0.95)
        own.sort(key=lambda each: ("bound" in each.kind, each.losses, -each.covers, p95[each.predictor]))
        for standing in own:
            standing.rival = _rival(standing, errors[standing.predictor].count(), own)
        # A formula for another figure has no contest, and comes before the bounds.
        counts = {name: len(scored.lines_of(name, group, with_declined=True)) for name in meanless}
        own += [Standing(name, group, kinds[name], count / tested, 0.0, []) for name, count in counts.items() if count]
        table += sorted(own, key=lambda each: "bound" in each.kind)
    return table


def _contests(errors: pd.DataFrame, name: str, opponents: Sequence[str]) -> list[Contest]:
    ours, contests = errors[name].to_numpy(), []
    fewest = min(FEWEST_SHARED, np.sum(~np.isnan(ours)))
    for other in opponents:
        both = np.array([ours, errors[other].to_numpy()])
        shared = both[:, ~np.isnan(both).any(axis=0)]
        if other != name and shared.size and shared.shape[1] >= fewest:
            our_p95, their_p95 = np.quantile(shared, 0.95, axis=1).tolist()
            contests.append(Contest(other, shared.shape[1], our_p95, their_p95))
    return contests


def _rival(standing: Standing, points: int, order: Sequence[Standing]) -> Contest | None:
    """Its contest with the best-placed other predictor that covers nearly all of its points."""
    whole = {contest.other: contest for contest in standing.contests if contest.points >= NEARLY_ALL * points}
    return next((whole[other.predictor] for other in order if other.predictor in whole), None)
