"""One predictor's errors in one figure, and which of them the noise lets us judge."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...models.common.arrays import Array
from ...models.predictors.figures import rough_limit, size_of, stderr_column
from ..fit.evaluation import columns_of

TAIL, TAIL_LEVEL = "p99", 0.99
# However noisy a point is, it can be judged if it is past a limit by this many standard errors.
PLAIN_FAILURE = 4


@dataclass(frozen=True)
class FigureErrors:
    """By point, all over the simulated value's size: ``error``, its standard error ``noise``, the interval's ends
    ``low`` and ``high``, which are NaN where there is none, and the predicted value's own size ``ratio``.
    """

    figure: str
    error: Array
    low: Array
    high: Array
    ratio: Array
    noise: Array
    is_noise_known: np.ndarray  # unknown noise counts as none
    is_declined: np.ndarray
    run: np.ndarray
    family: np.ndarray

    @classmethod
    def of(cls, figure: str, lines: pd.DataFrame, truth: pd.DataFrame) -> Self:
        """From one predictor's evaluated ``lines``, and the simulated row for each."""
        names, simulated = columns_of(figure), truth[figure].to_numpy(float)
        size = size_of(figure, simulated)
        size = np.where(size > 0, size, np.nan)
        error, low, high = ((lines[name].to_numpy() - simulated) / size for name in names)
        ratio = size_of(figure, lines[names[0]].to_numpy()) / size
        noise = truth[stderr_column(figure)].to_numpy() / size
        is_known, run, family = ~np.isnan(noise), truth["run"].to_numpy(), truth["family"].to_numpy()
        is_declined = np.array([figure in names for names in lines["declined"]], bool)
        found = cls(figure, error, low, high, ratio, np.where(is_known, noise, 0), is_known, is_declined, run, family)
        return found.only(~np.isnan(error))

    def __len__(self) -> int:
        return len(self.error)

    def only(self, kept: np.ndarray) -> Self:
        return type(self)(self.figure, *(column[kept] for name, column in vars(self).items() if name != "figure"))

    def by_family(self) -> dict[str, Self]:
        return {family: self.only(self.family == family) for family in sorted(set(self.family))}

    @property
    def runs(self) -> int:
        """The rows of one run share their noise, so this is how many are independent."""
        return len(set(self.run))

    @property
    def answered(self) -> Self:
        """The points that the predictor did not decline."""
        return self.only(~self.is_declined)

    @property
    def with_intervals(self) -> Self:
        return self.only(~np.isnan(self.high))

    @property
    def not_rough(self) -> Self:
        limit = rough_limit(self.figure) * self.ratio
        return self.only(np.maximum(self.error - self.low, self.high - self.error) <= limit)

    @property
    def sizes(self) -> Array:
        return np.abs(self.error)

    @property
    def outside(self) -> Array:
        """How far the simulated value lies outside the interval."""
        return np.maximum(self.low, -self.high).clip(0)

    @property
    def reach(self) -> Array:
        """The interval's width on the side of the simulated value."""
        return np.where(self.error > 0, self.error - self.low, self.high - self.error)

    @property
    def half_widths(self) -> Array:
        with np.errstate(all="ignore"):  # a quantile may be predicted as zero
            return (self.high - self.low) / (2 * self.ratio)

    @property
    def covered(self) -> np.ndarray:
        """An interval is for the true value, so the simulation's own 95% half-width is added in quadrature."""
        return self.sizes <= np.hypot(self.reach, 1.96 * self.noise) + 1e-9

    def judged(self, sizes: Array, limit: float | Array, most_noise: float) -> Self:
        """The points whose noise lets their ``sizes`` be held to ``limit``; ``most_noise`` is a share of it."""
        return self.only((self.noise <= most_noise * limit) | (sizes > limit + PLAIN_FAILURE * self.noise))
