"""What a calibration turns to where no predictor is good enough. The engine is one, behind ``with_simulation``."""

from abc import ABC, abstractmethod
from typing import Self

from ..predictors.predictions import Levels, Prediction, Times
from ..systems.kinds import System
from ..systems.outcomes import Outcome

SIMULATION = "simulation"
# A figure is clear of a limit at so many half-widths from it, which is three standard errors.
CLEAR = 1.5


class Fallback(ABC):
    # Whether it takes recorded arrivals in their order, which no predictor does.
    replay: bool

    @property
    @abstractmethod
    def is_exacting(self) -> bool:
        """Whether it may turn down an answer that has a measured error."""

    @abstractmethod
    def reason_to_run(self, found: Prediction) -> str | None:
        """Why even a predictor's sound answer will not do; ``None`` if it will."""

    @abstractmethod
    def predict(self, system: System, levels: Levels, over: Times) -> Prediction: ...

    @abstractmethod
    def capacity(self, system: System) -> tuple[float, float]:
        """The arrival rate past which the system is unstable, and its standard error."""

    @abstractmethod
    def can_collapse(self, system: System) -> bool:
        """Whether it can be either healthy or collapsed; an ``OverloadError`` if it cannot keep up at all."""

    @abstractmethod
    def roughly(self, tolerance: float) -> Self:
        """The same on the same random numbers, silent, and no more precise than this relative half-width."""

    @abstractmethod
    def deciding(self, level: float | None, limit: float) -> Self:
        """The same, but a run stops once its quantile at a ``level``, or its mean, is ``CLEAR`` of the ``limit``."""

    @abstractmethod
    def afresh(self) -> Self:
        """The same on other random numbers."""

    @abstractmethod
    def paired(self, before: System, after: System, levels: Levels) -> dict[str, Outcome] | None:
        """On common random numbers, each time's ratio and the difference in ``failed``; ``None`` if it cannot."""

    @abstractmethod
    def report(self, text: str) -> None:
        """Tell whoever is waiting how the work goes."""
