"""Choosing the predictor that answers for a system."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from ..common.errors import NotCoveredError
from ..predictors import prediction_by
from ..predictors.protocol import Levels, Prediction, Predictor, Times
from ..systems.networks import Network, System, simplest_form
from . import storage


class Selection:
    """``folder`` is the run folder that the predictors come from, whose audit ranks those with no measured error."""

    def __init__(self, predictors: Sequence[Predictor], folder: Path | None) -> None:
        self.predictors, self.folder = predictors, folder

    def best(self, system: System, levels: Levels, over: Times) -> Prediction:
        """The mean, the quantiles and the shares, each from the predictor that is best for it."""
        best = self.choose(system, (), ())
        if best is None:
            raise NotCoveredError(f"No predictor of this calibration covers this system; {self._what_to_run(system)}.")
        if best.interval is None:
            note = (
                f"No predictor with a measured error covers this system, so {best.predictor} answered; "
                f"{self._what_to_run(system)}."
            )
            best = dataclasses.replace(best, warnings=(*best.warnings, note))
        if levels:
            tail = self._tail("quantiles", system, levels, ())
            best = dataclasses.replace(
                best,
                quantiles=tail.quantiles,
                quantile_intervals=tail.quantile_intervals,
                quantile_predictor=tail.predictor,
                warnings=best.warnings + tail.warnings,
            )
        if over:
            tail = self._tail("shares", system, (), over)
            best = dataclasses.replace(
                best,
                share_over=tail.share_over,
                share_over_intervals=tail.share_over_intervals,
                share_predictor=tail.predictor,
                warnings=best.warnings + tail.warnings,
            )
        return dataclasses.replace(best, warnings=tuple(dict.fromkeys(best.warnings)))

    def _tail(self, what: str, system: System, levels: Levels, over: Times) -> Prediction:
        found = self.choose(system, levels, over)
        if found is None:
            raise NotCoveredError(
                f"No predictor of this calibration gives these {what} for this system; {self._what_to_run(system)}."
            )
        if found.kind != "upper_bound":
            return found
        note = f"The {what} are only upper bounds, from {found.predictor}; {self._what_to_run(system)}."
        return dataclasses.replace(found, warnings=(*found.warnings, note))

    def choose(self, system: System, levels: Levels, over: Times) -> Prediction | None:
        """An exact result, else the first with a measured error, else the best approximation, else a tail's bound."""
        unmeasured = []
        for found in self._applicable(system, levels, over):
            if found.interval is not None:
                return found
            unmeasured.append(found)
        approximations = [found for found in unmeasured if found.kind == "approximation"]
        if len(approximations) > 1:
            order = self._audited_order
            approximations.sort(
                key=lambda found: order.index(found.predictor) if found.predictor in order else len(order)
            )
        return next(iter(approximations or (unmeasured if levels or over else [])), None)

    @cached_property
    def _audited_order(self) -> list[str]:
        metrics = storage.read_metrics(self.folder) if self.folder else None
        return [entry["predictor"] for entry in metrics["ranking"]] if metrics else []

    def _what_to_run(self, system: System) -> str:
        simulate = "run forkcal simulate, or use forkcal.pipeline.with_simulation"
        system = simplest_form(system)
        if isinstance(system, Network):
            experiment = "sweep" if system.extras else "network"
            return f"{simulate}, or fit it with forkcal calibrate experiment={experiment} system=FILE"
        if self.folder in (None, storage.shipped_folder()) or system.extras or system.local:
            return f"{simulate}, for a figure with a known error"
        return (
            f"for a figure with a known error, try the shipped surrogate (load(), or no --calibration), or {simulate}"
        )

    def _applicable(self, system: System, levels: Levels, over: Times) -> Iterator[Prediction]:
        def rank(predictor: Predictor) -> tuple[int, float]:
            return -1 if predictor.is_exact_for(system) else predictor.tier, predictor.margin or float("inf")

        for predictor in sorted(self.predictors, key=rank):
            # A bound answers only where it is exact, or as the last resort for a tail.
            answers_mean = predictor.kind == "approximation" or predictor.is_exact_for(system)
            if predictor.gives_quantiles if levels or over else answers_mean:
                try:
                    yield prediction_by(predictor, system, levels, over)
                except NotCoveredError:
                    continue
