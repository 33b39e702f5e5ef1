"""One predictor's errors in one figure, the mean or a quantile, and which of them the noise lets us judge."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...models.common.arrays import Array

MEAN, TAIL = "mean", "p99"
# However noisy a point is, it can be judged if it is past a limit by this many standard errors.
PLAIN_FAILURE = 4


@dataclass(frozen=True)
class FigureErrors:
    """By point, all relative to the simulated value: ``error``, its standard error ``noise``, and the interval's
    ends ``low`` and ``high``, which are NaN where there is none.
    """

    figure: str
    points: pd.DataFrame  # also has each one's run and family, and `is_noise_known`: unknown noise counts as none

    @classmethod
    def of(cls, figure: str, lines: pd.DataFrame, rows: pd.DataFrame) -> Self:
        """From one predictor's evaluated ``lines``, and the simulated ``rows`` that they name."""
        truth = rows.loc[lines["row"]]
        names = ("predicted", "low", "high") if figure == MEAN else (figure, f"{figure}_low", f"{figure}_high")
        simulated = truth[figure].where(truth[figure] > 0).to_numpy()
        error, low, high = (lines[name].to_numpy() / simulated - 1 for name in names)
        noise = truth["stderr" if figure == MEAN else f"{figure}_stderr"].to_numpy() / simulated
        points = {
            "error": error,
            "low": low,
            "high": high,
            "noise": np.where(np.isnan(noise), 0, noise),
            "is_noise_known": ~np.isnan(noise),
            "run": truth["run"].array,
            "family": truth["family"].array,
        }
        return cls(figure, pd.DataFrame(points, lines.index)[~np.isnan(error)])

    def __len__(self) -> int:
        return len(self.points)

    def only(self, kept: pd.Series) -> Self:
        return type(self)(self.figure, self.points[kept])

    def by_family(self) -> dict[str, Self]:
        return {family: self.only(self.points["family"] == family) for family in sorted(set(self.points["family"]))}

    @property
    def with_intervals(self) -> Self:
        return self.only(self.points["high"].notna())

    @property
    def sizes(self) -> pd.Series:
        return self.points["error"].abs()

    @property
    def outside(self) -> pd.Series:
        """How far the simulated value lies outside the interval."""
        return np.maximum(self.points["low"], -self.points["high"]).clip(lower=0)

    @property
    def reach(self) -> pd.Series:
        """The interval's width on the side of the simulated value."""
        error = self.points["error"]
        return (error - self.points["low"]).where(error > 0, self.points["high"] - error)

    @property
    def half_widths(self) -> pd.Series:
        return (self.points["high"] - self.points["low"]) / (2 + 2 * self.points["error"])

    @property
    def covered(self) -> pd.Series:
        """An interval is for the true value, so the simulation's own 95% half-width is added in quadrature."""
        return self.sizes <= np.hypot(self.reach, 1.96 * self.points["noise"]) + 1e-9

    def judged(self, sizes: pd.Series, limit: float | Array, most_noise: float) -> Self:
        """The points whose noise lets their ``sizes`` be held to ``limit``; ``most_noise`` is a share of it."""
        noise = self.points["noise"]
        return self.only((noise <= most_noise * limit) | (sizes > limit + PLAIN_FAILURE * noise))
