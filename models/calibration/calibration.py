"""A loaded set of predictors, and the questions that it answers."""

import copy
import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common import checks
from ..common.documents import PathLike
from ..common.errors import InputError, NotCoveredError
from ..common.html import html
from ..predictors import REGISTRY, prediction_by
from ..predictors.fits import coefficient_table
from ..predictors.own import own_predictor
from ..predictors.protocol import Levels, Prediction, Predictor, Times
from ..predictors.surrogates.surface import Surface
from ..systems.networks import System, check_system
from . import bootstrap, sensitivity, storage
from .bootstrap import Resamples, with_sampling_intervals
from .comparison import Compared, as_frame
from .fallback import SIMULATION, LastResort
from .selection import Selection
from .storage import shipped_folder

if TYPE_CHECKING:
    import pandas as pd


def load(path: PathLike | None = None) -> "Calibration":
    """The calibration in a run folder or a ``predictors.json``; the shipped one if no path is given."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"The calibration's path must be text, not {checks.shown(path)}.")
    file = shipped_folder() if path is None else Path(path).expanduser()
    if not file.is_file():
        file = file / storage.PREDICTORS_FILE
    if not file.exists():
        raise InputError(f"There is no calibration at {file}; make one with forkcal calibrate out={file.parent}.")
    return Calibration(*storage.read(file), folder=file.parent)


class Calibration:
    """Calibrated and analytic predictors under one protocol. Make one with ``load``."""

    def __init__(
        self, predictors: Sequence[Predictor], provenance: Mapping[str, Any], folder: Path | None = None
    ) -> None:
        self._selection = Selection(predictors, folder)
        self.by_name = {predictor.name: predictor for predictor in predictors}
        self.provenance = provenance
        self.last_resort: LastResort | None = None

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the predictors that it holds."""
        return tuple(self.by_name)

    def coefficients(self) -> "pd.DataFrame":
        """A row for each fitted coefficient: its value, standard error and 95% interval, and what its fit is for."""
        fitted = (predictor for predictor in self.by_name.values() if predictor.origin == "calibrated")
        return coefficient_table({predictor.name: predictor.fits() for predictor in fitted})

    def with_predictors(self, *predictors: Predictor | type[Predictor]) -> "Calibration":
        """A copy that also holds predictors of your own. They are never saved."""
        by_name = dict(self.by_name)
        for predictor in map(own_predictor, predictors):
            if predictor.name in (*by_name, *REGISTRY, SIMULATION):
                raise InputError(f"The name {predictor.name!r} is taken; give {type(predictor).__name__} another.")
            by_name[predictor.name] = predictor
        other = Calibration(list(by_name.values()), self.provenance, self._selection.folder)
        other.last_resort = self.last_resort
        return other

    def __repr__(self) -> str:
        fitted = [name for name, predictor in self.by_name.items() if predictor.origin == "calibrated"]
        return f"<Calibration of {len(self.by_name)} predictors; fitted: {', '.join(fitted) or 'none'}>"

    def _repr_html_(self) -> str:
        rows = [[name, predictor.origin, predictor.summary] for name, predictor in self.by_name.items()]
        return html(f"A calibration of {len(rows)} predictors", ["predictor", "origin", "method"], rows)

    def predict(
        self,
        system: System,
        quantiles: Iterable[float] = (),
        predictor: str | None = None,
        *,
        bootstrap: int = 0,
        over: Iterable[float] = (),
    ) -> Prediction:
        """The prediction of the most accurate predictor that covers ``system``, or of the one named.

        ``over`` lists times, for the share of jobs that take longer. ``bootstrap`` resamples any empirical law
        that many times, to fill in ``sampling_interval``.
        """
        check_system(system)
        levels, times = checks.quantile_levels(quantiles), checks.times("over", over)
        resamples = checks.whole("bootstrap", bootstrap, 0, 10_000)

        found = self._resampled(self.answer(system, levels, times, predictor), system, resamples, predictor)
        blind_spots = sensitivity.blind_spots(
            system, self.measure(levels, times, predictor), sensitivity.figures_of(found)
        )
        return dataclasses.replace(found, warnings=(*found.warnings, *blind_spots))

    def answer(self, system: System, levels: Levels, over: Times = (), predictor: str | None = None) -> Prediction:
        """``predict`` for checked arguments, with no look at how sure the system's laws are."""
        if predictor is not None and not (predictor == SIMULATION and self.last_resort):
            return self._named(predictor, system, levels, over)
        return self._answer(system, levels, over, predictor == SIMULATION)

    def measure(self, levels: Levels, over: Times = (), predictor: str | None = None) -> sensitivity.Measure:
        """Rough figures, for systems that are only compared with one of interest."""
        rough = self.roughly(sensitivity.TOLERANCE)

        def figures(system: System) -> sensitivity.Figures:
            found = rough.answer(system, levels, over, predictor)
            # An error that nobody measured could pass for the effect of the change.
            if self.last_resort and predictor is None and not found.has_intervals:
                found = rough.answer(system, levels, over, SIMULATION)
            return sensitivity.figures_of(found)

        return figures

    def roughly(self, tolerance: float) -> "Calibration":
        """The same with any last resort silent, and no more precise than this relative half-width."""
        return self.with_last_resort(self.last_resort.roughly(tolerance)) if self.last_resort else self

    def with_last_resort(self, last_resort: LastResort) -> "Calibration":
        """A copy that turns to ``last_resort`` where no predictor will do."""
        other = copy.copy(self)
        other.last_resort = last_resort
        return other

    def _resampled(self, found: Prediction, system: System, count: int, predictor: str | None) -> Prediction:
        last_resort, again = self.last_resort, self.roughly(bootstrap.TOLERANCE)
        resamples = Resamples(system, bool(last_resort and last_resort.replay))
        if not (count and resamples.samples):
            return found
        if last_resort and found.estimate:
            count = min(count, bootstrap.MOST_SIMULATED)
            last_resort.report(f"Simulating {count} resamples of the measured times.")
        levels, over = tuple(found.quantiles), tuple(found.share_over)
        return with_sampling_intervals(
            found, resamples, count, lambda each: again.answer(each, levels, over, predictor)
        )

    def _answer(self, system: System, levels: Levels, over: Times, must_simulate: bool) -> Prediction:
        if not self.last_resort:
            return self._selection.best(system, levels, over)
        if must_simulate:
            return self.last_resort.predict(system, levels, over)
        try:
            found = self._selection.best(system, levels, over)
        except NotCoveredError:
            found = None
        reason = self.last_resort.reason_to_run(found)
        if found and not reason:
            return found
        self.last_resort.report(reason or "")
        simulated = self.last_resort.predict(system, levels, over)
        # Theory may give the mean exactly, and yet not the quantiles.
        mean = self._selection.choose(system, (), ()) if levels or over else None
        if mean and mean.kind == "exact" and not self.last_resort.reason_to_run(mean):
            return dataclasses.replace(
                simulated, mean=mean.mean, interval=mean.interval, predictor=mean.predictor, kind=mean.kind
            )
        return simulated

    def compare(self, system: System, quantiles: Iterable[float] = ()) -> "pd.DataFrame":
        """One row for each predictor: its value and kind, or in ``note`` why it does not apply."""
        levels = checks.quantile_levels(quantiles)
        return as_frame(self.comparison(system, levels), levels)

    def predict_table(
        self, frame: "pd.DataFrame", *, errors: str = "raise", quantiles: Iterable[float] = ()
    ) -> "pd.DataFrame":
        """``frame`` with ``mean`` added, in mean service times, and a column such as ``p99`` for each quantile.

        It needs the columns k, rho and scv, and takes beta or arrival_scv (Poisson arrivals otherwise), family and
        the system keys. A bad row raises an error; with ``errors="report"`` it gets no mean, and its reason in
        ``problem``.
        """
        from .table_predictions import predict_table

        levels, quiet = checks.quantile_levels(quantiles), self.roughly(0)
        surface = self.by_name.get(Surface.name)
        is_quick = not levels and not (self.last_resort and self.last_resort.is_exacting)
        return predict_table(
            frame,
            errors,
            levels,
            predict=lambda system: quiet.predict(system, levels),
            surface=surface if is_quick and isinstance(surface, Surface) else None,
            last_resort=self.last_resort,
        )

    def comparison(self, system: System, levels: Levels) -> list[Compared]:
        """The rows of ``compare``, led by a simulation if the best answer is one."""
        check_system(system)
        rows = []
        for predictor in self.by_name.values():
            try:
                if self.last_resort and self.last_resort.replay:
                    raise NotCoveredError("it does not take arrivals in their recorded order")
                rows.append(Compared.of(prediction_by(predictor, system, levels), predictor.origin))
            except NotCoveredError as reason:
                rows.append(Compared(predictor.name, predictor.kind, predictor.origin, note=str(reason)))
        if self.last_resort and (found := self._answer(system, levels, (), False)).estimate:
            mean, interval = found.estimate.mean, found.estimate.interval
            simulated = dataclasses.replace(found, mean=mean, interval=interval, predictor=SIMULATION, kind=SIMULATION)
            rows.insert(0, Compared.of(simulated, "engine"))
        return rows

    def _named(self, name: str, system: System, levels: Levels, over: Times) -> Prediction:
        if name not in self.by_name:
            if name in REGISTRY:
                raise NotCoveredError(f"This calibration has no {name}; it holds {', '.join(self.by_name)}.")
            raise checks.unknown("predictor", name, self.by_name)
        if self.last_resort and self.last_resort.replay:
            raise NotCoveredError(f"{name} does not take arrivals in their recorded order; only a simulation does.")
        predictor = self.by_name[name]
        if (levels or over) and not predictor.gives_quantiles:
            able = ", ".join(other.name for other in self.by_name.values() if other.gives_quantiles)
            raise NotCoveredError(f"{name} predicts the mean only; quantiles and shares come from {able}.")
        try:
            return prediction_by(predictor, system, levels, over)
        except NotCoveredError as reason:
            raise NotCoveredError(f"{name} does not apply to this system: {reason}.") from None
