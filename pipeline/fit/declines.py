"""How often the surrogate declines, on more test systems than could be simulated.

The inputs alone decide that, so it needs no simulation. A family's few dozen test runs measure a share of a few
percent only to within half of itself.
"""

from collections.abc import Sequence

from ...models.common.checks import quantile_label
from ...models.predictors.fitted import Declines
from ...models.predictors.predictions import MEAN, Levels
from ...models.predictors.protocol import Predictor
from ...models.predictors.surrogates.any_law import Surrogate
from ..common.terminal import warn
from ..config.schema import Config
from ..design.points import Point, as_table
from ..design.shapes import further_test_points
from .evaluation import evaluate, levels_for


def count_declines(fitted: Sequence[Predictor], levels: Levels, config: Config) -> None:
    """Note the counts in the surrogate, or say why there are none."""
    surrogate = next((each for each in fitted if isinstance(each, Surrogate)), None)
    points = list(further_test_points(config.design, config.seed, config.fit.unsimulated_tests)) if surrogate else []
    if surrogate and points:
        surrogate.selection.unsimulated = _by_family(surrogate, levels, points)
    else:
        cause = "the design has no shapes or hard_shapes to draw alike" if surrogate else "no surrogate was fitted"
        warn(f"fit.unsimulated_tests has no effect, since {cause}.")


def _by_family(predictor: Predictor, levels: Levels, points: list[Point]) -> list[Declines]:
    """As in the audit, a point that draws a warning is left out."""
    rows = as_table(points)
    lines = evaluate([predictor], rows, levels, "Counting the declined answers")
    lines = lines[~lines["warned"]].join(rows[["run", "family"]], on="row")
    figures = [MEAN, *map(quantile_label, levels_for(predictor, levels))]
    return [
        Declines(
            family=family,
            runs=own["run"].nunique(),
            points=len(own),
            declined={figure: sum(figure in names for names in own["declined"]) for figure in figures},
        )
        for family, own in lines.groupby("family")
    ]
