"""A loaded set of predictors, and the choice among them."""

import copy
import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import bootstrap, checks, doubts, storage
from .bootstrap import Resamples, with_sampling_intervals
from .checks import quantile_label
from .display import html
from .documents import PathLike
from .errors import InputError, NotCoveredError
from .last_resort import SIMULATION, LastResort
from .networks import Network, System, check_system, simplest_form
from .predictors import REGISTRY
from .predictors.fits import coefficient_table
from .predictors.own import own_prediction, own_predictor
from .predictors.protocol import Levels, Prediction, Predictor, Times

if TYPE_CHECKING:
    import pandas as pd


def shipped_folder() -> Path:
    return Path(str(resources.files("forkcal.artifacts"))) / "default"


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
        self._folder = folder
        self._predictors = {predictor.name: predictor for predictor in predictors}
        self.provenance = provenance
        self.last_resort: LastResort | None = None

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the predictors that it holds."""
        return tuple(self._predictors)

    def coefficients(self) -> "pd.DataFrame":
        """A row for each fitted coefficient: its value, standard error and 95% interval, and what its fit is for."""
        fitted = (predictor for predictor in self._predictors.values() if predictor.origin == "calibrated")
        return coefficient_table({predictor.name: predictor.fits() for predictor in fitted})

    def with_predictors(self, *predictors: Predictor | type[Predictor]) -> "Calibration":
        """A copy that also holds predictors of your own. They are never saved."""
        other = copy.copy(self)
        other._predictors = dict(self._predictors)
        for predictor in map(own_predictor, predictors):
            if predictor.name in (*other._predictors, *REGISTRY, SIMULATION):
                raise InputError(f"The name {predictor.name!r} is taken; give {type(predictor).__name__} another.")
            other._predictors[predictor.name] = predictor
        return other

    def __repr__(self) -> str:
        fitted = [name for name, predictor in self._predictors.items() if predictor.origin == "calibrated"]
        return f"<Calibration of {len(self._predictors)} predictors; fitted: {', '.join(fitted) or 'none'}>"

    def _repr_html_(self) -> str:
        rows = [[name, predictor.origin, predictor.summary] for name, predictor in self._predictors.items()]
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
        blind_spots = doubts.blind_spots(system, self.measure(levels, times, predictor), doubts.figures_of(found))
        return dataclasses.replace(found, warnings=(*found.warnings, *blind_spots))

    def answer(self, system: System, levels: Levels, over: Times = (), predictor: str | None = None) -> Prediction:
        """``predict`` for checked arguments, with no look at how sure the system's laws are."""
        if predictor is not None and not (predictor == SIMULATION and self.last_resort):
            return self._named(predictor, system, levels, over)
        return self._answer(system, levels, over, predictor == SIMULATION)

    def measure(self, levels: Levels, over: Times = (), predictor: str | None = None) -> doubts.Measure:
        """Rough figures, for systems that are only compared with one of interest."""
        rough = self.roughly(doubts.TOLERANCE)

        def figures(system: System) -> doubts.Figures:
            found = rough.answer(system, levels, over, predictor)
            # An error that nobody measured could pass for the effect of the change.
            if self.last_resort and predictor is None and not found.has_intervals:
                found = rough.answer(system, levels, over, SIMULATION)
            return doubts.figures_of(found)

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
            return self._best(system, levels, over)
        if must_simulate:
            return self.last_resort.predict(system, levels, over)
        try:
            found = self._best(system, levels, over)
        except NotCoveredError:
            found = None
        reason = self.last_resort.reason_to_run(found)
        if found and not reason:
            return found
        self.last_resort.report(reason or "")
        simulated = self.last_resort.predict(system, levels, over)
        # Theory may give the mean exactly, and yet not the quantiles.
        mean = self._choose(system, (), ()) if levels or over else None
        if mean and mean.kind == "exact" and not self.last_resort.reason_to_run(mean):
            own = {name: getattr(mean, name) for name in ("mean", "interval", "predictor", "kind")}
            return dataclasses.replace(simulated, **own)
        return simulated

    def compare(self, system: System, quantiles: Iterable[float] = ()) -> "pd.DataFrame":
        """One row for each predictor: its value and kind, or in ``note`` why it does not apply."""
        import pandas as pd

        levels = checks.quantile_levels(quantiles)
        columns = ["mean", "low", "high", *map(quantile_label, levels)]
        rows = [
            row
            | dict(
                zip(
                    columns,
                    [row["mean"], *(row["interval"] or [None] * 2), *map(row["quantiles"].get, levels)],
                    strict=True,
                )
            )
            for row in self._comparison(system, levels)
        ]
        frame = pd.DataFrame(rows)[["predictor", "kind", "origin", "applies", *columns, "note"]]
        return frame.astype(dict.fromkeys(columns, "Float64"))

    def predict_table(
        self, frame: "pd.DataFrame", *, errors: str = "raise", quantiles: Iterable[float] = ()
    ) -> "pd.DataFrame":
        """``frame`` with ``mean`` added, in mean service times, and a column such as ``p99`` for each quantile.

        It needs the columns k, rho and scv, and takes beta or arrival_scv (Poisson arrivals otherwise), family and
        the system keys. A bad row raises an error; with ``errors="report"`` it gets no mean, and its reason in
        ``problem``.
        """
        from .tables import predict_table

        return predict_table(self, frame, errors, checks.quantile_levels(quantiles))

    def _comparison(self, system: System, levels: Levels) -> list[dict[str, Any]]:
        check_system(system)
        rows = []
        for name, predictor in self._predictors.items():
            row: dict[str, Any] = {"predictor": name, "kind": predictor.kind, "origin": predictor.origin}
            try:
                if self.last_resort and self.last_resort.replay:
                    raise NotCoveredError("it does not take arrivals in their recorded order")
                rows.append(row | _compared(self._run(predictor, system, levels)))
            except NotCoveredError as reason:
                rows.append(
                    row | {"applies": False, "mean": None, "interval": None, "quantiles": {}, "note": str(reason)}
                )
        if self.last_resort and (found := self._answer(system, levels, (), False)).estimate:
            simulated = dataclasses.replace(found, mean=found.estimate.mean, interval=found.estimate.interval)
            rows.insert(0, {"predictor": SIMULATION, "origin": "engine"} | _compared(simulated) | {"kind": SIMULATION})
        return rows

    def _run(self, predictor: Predictor, system: System, levels: Levels, over: Times = ()) -> Prediction:
        if predictor.name not in REGISTRY:
            return own_prediction(predictor, system, levels, over)
        return predictor.predict(system, levels, over)

    def _named(self, name: str, system: System, levels: Levels, over: Times) -> Prediction:
        if name not in self._predictors:
            if name in REGISTRY:
                raise NotCoveredError(f"This calibration has no {name}; it holds {', '.join(self._predictors)}.")
            raise checks.unknown("predictor", name, self._predictors)
        if self.last_resort and self.last_resort.replay:
            raise NotCoveredError(f"{name} does not take arrivals in their recorded order; only a simulation does.")
        predictor = self._predictors[name]
        if (levels or over) and not predictor.gives_quantiles:
            able = ", ".join(other.name for other in self._predictors.values() if other.gives_quantiles)
            raise NotCoveredError(f"{name} predicts the mean only; quantiles and shares come from {able}.")
        try:
            return self._run(predictor, system, levels, over)
        except NotCoveredError as reason:
            raise NotCoveredError(f"{name} does not apply to this system: {reason}.") from None

    def _best(self, system: System, levels: Levels, over: Times) -> Prediction:
        best = self._choose(system, (), ())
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
        found = self._choose(system, levels, over)
        if found is None:
            raise NotCoveredError(
                f"No predictor of this calibration gives these {what} for this system; {self._what_to_run(system)}."
            )
        if found.kind != "upper_bound":
            return found
        note = f"The {what} are only upper bounds, from {found.predictor}; {self._what_to_run(system)}."
        return dataclasses.replace(found, warnings=(*found.warnings, note))

    def _choose(self, system: System, levels: Levels, over: Times) -> Prediction | None:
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
        metrics = storage.read_metrics(self._folder) if self._folder else None
        return [entry["predictor"] for entry in metrics["ranking"]] if metrics else []

    def _what_to_run(self, system: System) -> str:
        simulate = "run forkcal simulate, or use forkcal.pipeline.with_simulation"
        system = simplest_form(system)
        if isinstance(system, Network):
            experiment = "sweep" if system.extras else "network"
            return f"{simulate}, or fit it with forkcal calibrate experiment={experiment} system=FILE"
        if self._folder in (None, shipped_folder()) or system.extras or system.local:
            return f"{simulate}, for a figure with a known error"
        return (
            f"for a figure with a known error, try the shipped surrogate (load(), or no --calibration), or {simulate}"
        )

    def _applicable(self, system: System, levels: Levels, over: Times) -> Iterator[Prediction]:
        def rank(predictor: Predictor) -> tuple[int, float]:
            return -1 if predictor.is_exact_for(system) else predictor.tier, predictor.margin or float("inf")

        for predictor in sorted(self._predictors.values(), key=rank):
            # A bound answers only where it is exact, or as the last resort for a tail.
            answers_mean = predictor.kind == "approximation" or predictor.is_exact_for(system)
            if predictor.gives_quantiles if levels or over else answers_mean:
                try:
                    yield self._run(predictor, system, levels, over)
                except NotCoveredError:
                    continue


def _compared(found: Prediction) -> dict[str, Any]:
    figures = {"mean": found.mean, "interval": found.interval, "quantiles": dict(found.quantiles)}
    return {"kind": found.kind, "applies": True, **figures, "note": " ".join(found.warnings)}
