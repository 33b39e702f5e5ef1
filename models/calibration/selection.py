"""Choosing the predictor that answers for a system."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import NotCoveredError
from ..predictors import REGISTRY, is_ideal, prediction_by
from ..predictors.predictions import MEAN, Levels, Prediction, Times
from ..predictors.protocol import Predictor
from ..systems.fork_join import ForkJoin
from ..systems.kinds import System, simplest_form
from . import storage
from .failed_gates import family_of
from .review import OUT_OF_BOUNDS, UNMEASURED, Review, Reviewed, bounds_from

BOUNDS = tuple(name for name, predictor in REGISTRY.items() if predictor.kind.endswith("_bound"))


def preference(predictor: Predictor, is_exact: bool) -> tuple[int, float]:
    """The order in which predictors are tried."""
    return -1 if is_exact else predictor.tier, predictor.margin or float("inf")


class Selection:
    """``folder`` is the run folder that the predictors come from, and ``provenance`` is theirs."""

    def __init__(self, predictors: Sequence[Predictor], folder: Path | None, provenance: Mapping[str, Any]) -> None:
        self.predictors, self.folder, self.provenance = predictors, folder, provenance

    @property
    def by_name(self) -> dict[str, Predictor]:
        return {predictor.name: predictor for predictor in self.predictors}

    @cached_property
    def findings(self) -> storage.AuditSummary:
        return storage.read_audit_summary(self.folder, self.provenance)

    @property
    def results(self) -> str | None:
        """The file of results that it was fitted on, if any. Nothing known of the ideal queue then applies."""
        return self.provenance.get("results")

    def review(self, system: System, levels: Levels, over: Times) -> Review:
        def bounding() -> Iterator[Prediction]:
            for predictor in (each for each in self.predictors if each.name in BOUNDS and not self.results):
                with contextlib.suppress(NotCoveredError):
                    yield predictor.predict(system, levels, over)

        return Review(family_of(system.bottleneck_service), self.findings.failed_gates, lambda: bounds_from(bounding()))

    def best(self, system: System, levels: Levels, over: Times) -> Reviewed:
        """The mean, the quantiles and the shares, each from the predictor that is best for it."""
        review = self.review(system, levels, over)
        parts = [self.choose(system, (), (), review)]
        best = parts[0].found
        if levels:
            parts.append(self.choose(system, levels, (), review))
            tail = parts[-1].found
            best = dataclasses.replace(
                best,
                quantiles=tail.quantiles,
                quantile_intervals=tail.quantile_intervals,
                quantile_predictor=tail.predictor,
            )
        if over:
            parts.append(self.choose(system, (), over, review))
            tail = parts[-1].found
            best = dataclasses.replace(
                best,
                share_over=tail.share_over,
                share_over_intervals=tail.share_over_intervals,
                share_predictor=tail.predictor,
            )
        warnings = tuple(warning for part in parts for warning in part.warned.warnings)
        reservations = tuple(each for part in parts for each in part.reservations)
        # The quantiles' and the shares' answers have a mean too, which is not used.
        declined = [name for part in parts for name in part.found.declined if name != MEAN or part is parts[0]]
        best = dataclasses.replace(best, warnings=warnings, declined=tuple(declined))
        return Reviewed(best, reservations, max(part.reach for part in parts))

    def choose(self, system: System, levels: Levels, over: Times, review: Review) -> Reviewed:
        """The mean, or else the quantiles, or else the shares.

        A sound answer comes first, then one with a measured error, then the best approximation, then an upper bound.
        """
        what = "quantiles" if levels else "shares" if over else "mean"
        ranked = review.best(self._applicable(system, levels, over), with_mean=what == "mean")
        if ranked and not ranked[0].reservations:
            return ranked[0]
        advice = self._what_to_run(system)
        if ranked and ranked[0].gravest < UNMEASURED:
            return _noted(ranked[0], f"No predictor is surer of this system; {advice}.")
        usable = [each for each in ranked if each.gravest < OUT_OF_BOUNDS]
        if approximations := [each for each in usable if each.found.kind == "approximation"]:
            order = self.findings.ranking
            best = min(approximations, key=lambda each: [*order, each.found.predictor].index(each.found.predictor))
            if what != "mean":
                return _noted(best, f"{best.found.predictor}'s {what} have no measured error here; {advice}.")
            return _noted(best, f"{best.found.predictor}'s mean has no measured error here; {advice}.")
        if what == "mean" and ranked:
            # Every approximation broke a bound, so there is one.
            usable = [review.of(found) for found in self._upper_bounds(system)]
        if usable:
            verb = "is only an upper bound" if what == "mean" else "are only upper bounds"
            return _noted(usable[0], f"The {what} {verb}, from {usable[0].found.predictor}; {advice}.")
        verb = "covers" if what == "mean" else f"gives these {what} for"
        raise NotCoveredError(f"No predictor of this calibration {verb} this system; {advice}.")

    def held(self, name: str, needs_tails: bool) -> tuple[Predictor, tuple[str, ...]]:
        """The predictor of that name; or the simpler form that stands in for it, with a warning."""
        reason, simpler = self.provenance.get("skipped", {}).get(name), f"{name}_linear"
        if reason and name not in self.by_name and simpler in self.by_name:
            return self.held(simpler, needs_tails)[0], (f"{name} was not fitted: {reason}.",)
        if name not in self.by_name:
            if name in REGISTRY or reason:
                why = f", since {reason}" if reason else ""
                raise NotCoveredError(f"This calibration has no {name}{why}; it holds {', '.join(self.by_name)}.")
            raise checks.unknown("predictor", name, self.by_name)
        if needs_tails and not self.by_name[name].gives_quantiles:
            able = ", ".join(other.name for other in self.by_name.values() if other.gives_quantiles)
            raise NotCoveredError(f"{name} predicts the mean only; quantiles and shares come from {able}.")
        return self.by_name[name], ()

    def named(self, name: str, system: System, levels: Levels, over: Times) -> Prediction:
        predictor, warnings = self.held(name, bool(levels or over))
        try:
            found = prediction_by(predictor, system, levels, over)
        except NotCoveredError as reason:
            raise NotCoveredError(f"{name} does not apply to this system: {reason}.") from None
        found = self.review(system, levels, over).of(found).warned
        return dataclasses.replace(found, warnings=(*warnings, *self.ideal_warnings(predictor), *found.warnings))

    def ideal_warnings(self, predictor: Predictor) -> tuple[str, ...]:
        if self.results and is_ideal(predictor):
            return (f"{predictor.name} is for the ideal queue, and not for the results in {self.results}.",)
        return ()

    def _what_to_run(self, system: System) -> str:
        if self.results:
            return f"add results near it to {self.results}, and fit them again"
        simulate = "run forkcal simulate, or use forkcal.pipeline.with_simulation"
        system = simplest_form(system)
        if not isinstance(system, ForkJoin):
            experiment = "sweep" if system.extras else "network"
            return f"{simulate}, or fit it with forkcal calibrate experiment={experiment} system=FILE"
        if self.folder in (None, storage.shipped_folder()) or system.extras or system.local:
            return f"{simulate}, for a figure with a known error"
        return (
            f"for a figure with a known error, try the shipped surrogate (load(), or no --calibration), or {simulate}"
        )

    def _applicable(self, system: System, levels: Levels, over: Times) -> Iterator[Prediction]:
        for predictor in sorted(self.predictors, key=lambda each: preference(each, each.is_exact_for(system))):
            # A bound answers only where it is exact, or as the last resort for a tail.
            answers_mean = predictor.gives_mean and (
                predictor.kind == "approximation" or predictor.is_exact_for(system)
            )
            is_able = predictor.gives_quantiles if levels or over else answers_mean
            if is_able and not (self.results and is_ideal(predictor)):
                with contextlib.suppress(NotCoveredError):
                    yield prediction_by(predictor, system, levels, over)

    def _upper_bounds(self, system: System) -> Iterator[Prediction]:
        for predictor in (each for each in self.predictors if each.kind == "upper_bound"):
            with contextlib.suppress(NotCoveredError):
                yield prediction_by(predictor, system, ())


def _noted(reviewed: Reviewed, note: str) -> Reviewed:
    found = reviewed.warned
    return dataclasses.replace(reviewed, found=dataclasses.replace(found, warnings=(*found.warnings, note)))
