"""How often the surrogate declines, on more test systems than could be simulated.

The inputs alone decide that, so it needs no simulation. A family's few dozen test runs measure a share of a few
percent only to within half of itself.
"""

from ...models.common.checks import quantile_label
from ...models.predictors.fitted import Declines
from ...models.predictors.protocol import MEAN, Levels, Predictor
from ..config.schema import Config
from ..design.points import as_table
from ..design.shapes import further_test_points
from .evaluation import evaluate, levels_for


def count_declines(predictor: Predictor, levels: Levels, config: Config) -> list[Declines]:
    """By service family. As in the audit, a point that draws a warning is left out."""
    points = list(further_test_points(config.design, config.seed, config.fit.unsimulated_tests))
    if not points:
        return []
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
