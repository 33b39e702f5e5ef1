"""A loaded set of predictors, and the questions that it answers."""

import contextlib
import copy
import dataclasses
import functools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common import checks
from ..common.checks import figure_label
from ..common.documents import PathLike
from ..common.errors import InputError, NotCoveredError
from ..common.html import html
from ..common.units import typed_times
from ..distributions.families import Recorded
from ..predictors import REGISTRY
from ..predictors.fits import coefficient_table
from ..predictors.own import own_predictor
from ..predictors.predictions import Levels, Prediction, Times
from ..predictors.protocol import Predictor
from ..predictors.shares import share_name
from ..predictors.surrogates.sweep import SweepSurrogate
from ..predictors.swept import Swept
from ..systems.kinds import System, check_system, evidence_warnings, may_collapse
from ..systems.outcomes import Outcome
from ..systems.transforms import in_unit_of
from . import measured, sensitivity, storage, uncertainty
from .bootstrap import RESAMPLES, Spread
from .comparison import NO_REPLAY, Compared, as_frame, compared
from .differences import Difference, difference_of
from .fallback import SIMULATION, Fallback
from .review import UNMEASURED
from .selection import Selection
from .storage import shipped_folder

if TYPE_CHECKING:
    import pandas as pd

SHUFFLED = "These arrivals are not independent, as a predictor takes them to be; with_simulation() keeps their order."


def load(path: PathLike | None = None) -> "Calibration":
    """Load a set of predictors.

    Args:
        path: A run folder, or its ``predictors.json``. The shipped calibration by default.

    Returns:
        The ``Calibration``, which also holds every predictor that needs no fit.

    Example:
        >>> from forkcal.models import load
        >>> "surrogate" in load().predictors
        True
    """
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"The calibration's path must be text, not {checks.shown(path)}.")
    file = shipped_folder() if path is None else Path(path).expanduser()
    if not file.is_file():
        file = file / storage.PREDICTORS_FILE
    if not file.exists():
        raise InputError(f"There is no calibration at {file}; make one with forkcal calibrate out={file.parent}.")
    calibration = Calibration(*storage.read(file), folder=file.parent)
    # Read now, since a new fit may replace it. Damage is told when an answer needs it, so that an audit can mend it.
    with contextlib.suppress(InputError):
        _ = calibration.selection.findings
    return calibration


class Calibration:
    """Calibrated and analytic predictors under one protocol. Make one with ``load``.

    Args:
        predictors: The predictors that it holds. The attribute of this name has their names.
        provenance: The config, seed and library versions that made them.
        folder: The run folder that they come from.

    Example:
        >>> from forkcal.models import ForkJoin, load
        >>> round(load().predict(ForkJoin.from_moments(k=16, rho=0.5)).mean)
        6
    """

    def __init__(
        self, predictors: Sequence[Predictor], provenance: Mapping[str, Any], folder: Path | None = None
    ) -> None:
        self.selection = Selection(predictors, folder, provenance)
        self.by_name = self.selection.by_name
        self.provenance = provenance
        self.fallback: Fallback | None = None

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the predictors that it holds."""
        return tuple(self.by_name)

    @property
    def sweep(self) -> SweepSurrogate | None:
        """The predictor of the sweep that made it, if one did."""
        found = self.by_name.get(SweepSurrogate.name)
        return found if isinstance(found, SweepSurrogate) else None

    @property
    def swept(self) -> Swept | None:
        """The systems that its sweep, or a formula of its, is for."""
        return next(filter(None, (getattr(each, "swept", None) for each in self.by_name.values())), None)

    def coefficients(self) -> "pd.DataFrame":
        """The fitted coefficients of the papers' regressions.

        Returns:
            A DataFrame with a row for each: its value, standard error and 95% interval, and what its fit is for.

        Example:
            >>> from forkcal.models import load
            >>> load().coefficients().query("predictor == 'network_abc'")["name"].tolist()
            ['A', 'B', 'C']
        """
        fitted = (predictor for predictor in self.by_name.values() if predictor.origin == "calibrated")
        return coefficient_table({predictor.name: predictor.fits() for predictor in fitted})

    def with_predictors(self, *predictors: Predictor | type[Predictor]) -> "Calibration":
        """A copy that also holds ``predictors`` of your own, as classes or objects. They are never saved.

        ``Predictor`` has an example.
        """
        by_name = dict(self.by_name)
        for predictor in map(own_predictor, predictors):
            if predictor.name in (*by_name, *REGISTRY, SIMULATION):
                raise InputError(f"The name {predictor.name!r} is taken; give {type(predictor).__name__} another.")
            by_name[predictor.name] = predictor
        other = copy.copy(self)
        other.by_name, other.selection = by_name, copy.copy(self.selection)
        other.selection.predictors = list(by_name.values())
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
        bootstrap: int = RESAMPLES,
        over: Iterable[float | str] = (),
        keeps_load: bool = False,
    ) -> Prediction:
        """Predict a system's response time.

        Args:
            system: A ``ForkJoin``, a ``Network``, a ``CallGraph`` or a ``Workload``.
            quantiles: Levels, such as 0.99.
            predictor: The name of the one to use. By default, the most accurate whose answer is sound.
            bootstrap: Resamples of any measured law, for the sample's part in each interval. With 0 it is left out.
            over: Times, such as ``"100ms"``, for the share of jobs that take longer.
            keeps_load: Whether the load is known, and not the arrival rate; a resample's mean then leaves it alone.

        Returns:
            A ``Prediction``; read its ``warnings``. If nothing applies, ``NotCoveredError`` says what to run.

        Example:
            >>> from forkcal.models import ForkJoin, load
            >>> found = load().predict(ForkJoin.from_moments(k=16, rho=0.5), quantiles=[0.99], over=[10])
            >>> round(found.quantiles[0.99]), round(found.share_over[10], 1), found.predictor
            (15, 0.1, 'surrogate')
        """
        check_system(system)
        levels, times = checks.quantile_levels(quantiles), typed_times("over", over, system.unit)
        resamples = checks.whole("bootstrap", bootstrap, 0, 10_000)

        found = self.answer(system, levels, times, predictor)
        if found.predictor != measured.CURVES:
            found = self._widened(found, system, resamples, keeps_load, predictor)
        return dataclasses.replace(
            found, warnings=(*evidence_warnings(system, levels, found.throughput), *found.warnings)
        )

    def difference(
        self, before: System, after: System, quantiles: Iterable[float] = (), *, bootstrap: int = RESAMPLES
    ) -> Difference:
        """What a change does. If either system is simulated, both meet the same jobs, which leaves far less noise.

        Args:
            before: A system of any kind.
            after: Another, such as ``before.with_settings({...})``.
            quantiles: Levels, such as 0.99.
            bootstrap: Resamples of any measured law.

        Returns:
            A ``Difference``, which has an example.
        """
        check_system(before)
        check_system(after)
        after = in_unit_of(after, before)
        first, second = (self.predict(each, quantiles, bootstrap=bootstrap) for each in (before, after))
        return self.difference_between(before, after, first, second)

    def difference_between(self, before: System, after: System, first: Prediction, second: Prediction) -> Difference:
        """``difference``, for predictions that are made; not part of the public interface."""
        is_run = (first.estimate or second.estimate) and math.isfinite(first.mean + second.mean)
        if not (self.fallback and is_run and (paired := self.fallback.paired(before, after, tuple(first.quantiles)))):
            return difference_of(first, second, None)
        for level in None, *first.quantiles:
            ratio, ends = paired[figure_label(level)]
            factor = measured.factor_for(after, level) / measured.factor_for(before, level)
            paired[figure_label(level)] = Outcome(ratio * factor, ends and (ends[0] * factor, ends[1] * factor))
        return difference_of(first, second, paired)

    def answer(self, system: System, levels: Levels, over: Times = (), predictor: str | None = None) -> Prediction:
        """``predict`` for checked arguments, with no look at how sure the system's laws are."""
        if not (system.evidence and system.evidence.binding):
            return self._modelled(system, levels, over, predictor)
        measured.check_limit(system)
        is_free = predictor in (None, measured.CURVES) and not self.replays(system)
        if is_free and not over and (found := measured.from_curves(system, levels)):
            return found
        factor = measured.factor_for(system, measured.SHARE_LEVEL)
        return measured.corrected(
            system, self._modelled(system, levels, tuple(time / factor for time in over), predictor), over
        )

    def _modelled(self, system: System, levels: Levels, over: Times, predictor: str | None) -> Prediction:
        if predictor is not None and self._is_named(predictor):
            found = self.selection.named(predictor, system, levels, over)
        else:
            found = self._answer(system, levels, over, predictor == SIMULATION)
        # A fit is smooth, and would carry on past the edge where the system's backlog begins to feed itself.
        if found.kind != "approximation" or self.selection.results or not may_collapse(system):
            return found
        if self.fallback and not self.fallback.can_collapse(system):
            return found
        if self.fallback and predictor is None:
            return self.fallback.predict(system, levels, over)
        warning = (
            f"{found.predictor} cannot tell whether this system collapses under its own load; forkcal simulate can."
        )
        return dataclasses.replace(found, warnings=(*found.warnings, warning))

    def _is_named(self, predictor: str | None) -> bool:
        """Whether a predictor of its own was asked for."""
        if predictor is None or (predictor == SIMULATION and self.fallback):
            return False
        if predictor in self.by_name and self.fallback and self.fallback.replay:
            raise NotCoveredError(f"{predictor} {NO_REPLAY}; only a simulation does.")
        return True

    def replays(self, system: System) -> bool:
        """Whether its arrivals are to come in their recorded order; not part of the public interface."""
        return isinstance(system.arrival, Recorded) or bool(self.fallback and self.fallback.replay)

    def measure(self, levels: Levels, over: Times = (), predictor: str | None = None) -> sensitivity.Measure:
        """Rough figures, for systems that are only compared with one of interest."""
        rough = self.roughly(sensitivity.TOLERANCE)
        return lambda system: sensitivity.figures_of(rough.answer(system, levels, over, predictor))

    def roughly(self, tolerance: float) -> "Calibration":
        """The same with any fallback silent, and no more precise than this relative half-width."""
        return self.with_fallback(self.fallback.roughly(tolerance)) if self.fallback else self

    def with_fallback(self, fallback: Fallback) -> "Calibration":
        """A copy that turns to ``fallback`` where no predictor will do; unless it was fitted on results."""
        if self.selection.results:
            if fallback.is_exacting:
                raise InputError(
                    f"This calibration was fitted on {self.selection.results}, for which a simulation cannot stand in; "
                    "leave out the precision and any replay."
                )
            return self
        other = copy.copy(self)
        other.fallback = fallback
        return other

    def _widened(
        self, found: Prediction, system: System, count: int, keeps_load: bool, predictor: str | None
    ) -> Prediction:
        measure = functools.cache(self.measure(tuple(found.quantiles), tuple(found.share_over), predictor))
        notes, sample = list(found.warnings), None
        if spread := Spread.of(system, measure, count, self.replays(system), bool(found.estimate), notes):
            own = sensitivity.figures_of(found)
            at_load = spread.ranges(own, spread.at_load)
            sample = at_load if keeps_load else spread.ranges(own, spread.at_rate())
            shares = {time: at_load[share_name(time)] for time in found.share_over}
            found = dataclasses.replace(
                found,
                sampling_interval=at_load["mean"],
                quantile_sampling_intervals={level: at_load[figure_label(level)] for level in found.quantiles},
                share_sampling_intervals={time: (low, min(high, 1.0)) for time, (low, high) in shares.items()},
            )
        return uncertainty.widened(dataclasses.replace(found, warnings=tuple(notes)), system, measure, sample)

    def _answer(self, system: System, levels: Levels, over: Times, must_simulate: bool) -> Prediction:
        if not self.fallback:
            found = self.selection.best(system, levels, over).warned
            return dataclasses.replace(found, warnings=(*[SHUFFLED] * self.replays(system), *found.warnings))
        if must_simulate:
            return self.fallback.predict(system, levels, over)
        if not self.replays(system) and (sound := self._sound_answer(system, levels, over, self.fallback)):
            return sound
        simulated = self.fallback.predict(system, levels, over)
        # Theory may give the mean exactly, and yet not the quantiles.
        if (levels or over) and not self.replays(system):
            with contextlib.suppress(NotCoveredError):
                mean = self.selection.best(system, (), ()).found
                if mean.kind == "exact" and not self.fallback.reason_to_run(mean):
                    return dataclasses.replace(
                        simulated,
                        mean=mean.mean,
                        interval=mean.interval,
                        predictor=mean.predictor,
                        kind=mean.kind,
                        **mean.outcome_fields(),
                    )
        return simulated

    def _sound_answer(self, system: System, levels: Levels, over: Times, fallback: Fallback) -> Prediction | None:
        """``None`` if it must be simulated. Where a predictor came near, the ``fallback`` is told why."""
        try:
            best = self.selection.best(system, levels, over)
        except NotCoveredError:
            return None
        if best.gravest >= UNMEASURED:
            return None
        if best.reservations:
            fallback.report(f"{best.reservations[0].text} So this system was simulated.")
        elif reason := fallback.reason_to_run(best.found):
            fallback.report(reason)
        else:
            return best.warned
        return None

    def compare(self, system: System, quantiles: Iterable[float] = ()) -> "pd.DataFrame":
        """Every predictor's answer, side by side.

        Args:
            system: A ``ForkJoin`` or a ``Network``.
            quantiles: Levels, such as 0.99.

        Returns:
            A DataFrame with a row for each predictor: its figures and kind, or in ``note`` why it does not apply.

        Example:
            >>> from forkcal.models import ForkJoin, load
            >>> table = load().compare(ForkJoin.from_moments(k=2, rho=0.5)).set_index("predictor")
            >>> float(table.loc["three_halves_rule", "mean"])
            3.0
        """
        levels = checks.quantile_levels(quantiles)
        return as_frame(self.comparison(system, levels), levels)

    def predict_table(
        self,
        frame: "pd.DataFrame",
        *,
        errors: str = "raise",
        quantiles: Iterable[float] = (),
        predictor: str | None = None,
        intervals: bool = False,
    ) -> "pd.DataFrame":
        """Predict for each row of a table.

        Args:
            frame: A DataFrame with the columns k, rho and scv, whose times are in mean service times. It may have beta
                or arrival_scv (Poisson arrivals otherwise), family and the system options. Or, for a sweep's
                calibration, the numbers that it varied, with or without units; the times are then in its system's.
            errors: With ``"report"``, a bad row gets no mean, and its reason in ``problem``; by default it raises.
            quantiles: Levels, such as 0.99.
            predictor: The name of the one to use for every row. A closed form does them all at once.
            intervals: Adds ``low``, ``high``, ``p99_low`` and so on, with ``predictor`` and ``warnings``. They are
                always there if a row was simulated or has a warning.

        Returns:
            A copy of ``frame`` with ``mean`` added, and a column such as ``p99`` for each level.

        Example:
            >>> import pandas as pd
            >>> from forkcal.models import load
            >>> load().predict_table(pd.DataFrame({"k": [1, 16], "rho": 0.5, "scv": 1}))["mean"].round().tolist()
            [2.0, 6.0]
        """
        from .table_predictions import Bulk, Request, predict_table

        levels, quiet = checks.quantile_levels(quantiles), self.roughly(0)
        is_free = not (predictor or (self.fallback and self.fallback.is_exacting))
        bulk = Bulk.of(self.selection, predictor, levels) if is_free or self._is_named(predictor) else None
        request = Request(errors, levels, checks.truth("intervals", intervals), needs_intervals=predictor is None)
        return predict_table(
            frame,
            self.swept,
            request,
            lambda system: quiet.predict(system, levels, predictor, bootstrap=0),
            bulk,
            self.fallback,
        )

    def comparison(self, system: System, levels: Levels) -> list[Compared]:
        """The rows of ``compare``, led by a simulation if the best answer is one."""
        check_system(system)
        rows = compared(self.selection, system, levels, bool(self.fallback and self.fallback.replay))
        if self.fallback and (found := self._answer(system, levels, (), False)).estimate:
            mean, interval = found.estimate.mean, found.estimate.interval
            simulated = dataclasses.replace(found, mean=mean, interval=interval, predictor=SIMULATION, kind=SIMULATION)
            rows.insert(0, Compared.of(simulated, "engine"))
        return rows
