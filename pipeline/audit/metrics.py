"""Every number of the report, recomputed from the saved predictors."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...models.calibration.calibration import Calibration
from ...models.common.checks import figure_label
from ...models.predictors import REGISTRY, is_ideal
from ...models.predictors.figures import stderr_column
from ...models.predictors.predictions import MEAN
from ...models.predictors.protocol import Predictor
from ...models.predictors.surrogates.any_law import Surrogate
from ...models.predictors.surrogates.sweep import PlainProcess, SweepSurrogate
from ...models.systems.outcomes import OUTCOMES
from ..config.schema import Gates
from ..design.points import QUEUE, system_of
from ..fit.evaluation import columns_of
from . import accuracy, regressions, sweep
from .accuracy import Scored
from .domains import domain_of
from .figure_errors import TAIL
from .gates import calibration_gates, error_gates
from .network import network_summary
from .own_results import own_results
from .papers import paper_tables
from .ranking import standings
from .recommendations import recommendations
from .records import (
    Case,
    Convergence,
    Cost,
    HeldOut,
    Metrics,
    OutcomeAccuracy,
    QuantileAccuracy,
    Ranked,
    Standing,
    Unconverged,
    WorstCase,
    own_formulas,
)
from .report.reproduce import Commands
from .verdict import verdict

WORST_CASES, LISTED_UNCONVERGED = 5, 50
DEFAULT_NAME = "quick"  # which says nothing of a file of results
CASE_COLUMNS = [field.name for field in dataclasses.fields(Case)]


def with_marks(predictors: Iterable[Predictor]) -> list[Predictor]:
    """With the plain process that a sweep's surrogate has to beat, which is ranked but not gated or recommended."""
    own = list(predictors)
    return own + [mark for each in own if isinstance(each, SweepSurrogate) and (mark := each.plain_process())]


def measure(
    calibration: Calibration, scored: Scored, simulations: pd.DataFrame | None, gates: Gates, commands: Commands
) -> Metrics:
    """``simulations`` are the folder's own, or ``None`` when ``scored`` holds cases from elsewhere."""
    by_name, provenance = calibration.by_name, calibration.provenance
    predictors, surrogate = list(by_name.values()), by_name.get(Surrogate.name)
    ranked = {each.name: each for each in with_marks(predictors)}
    ranking = [_ranked(each, ranked[each.predictor], scored, commands) for each in standings(scored, ranked.values())]
    measured, swept = {entry.predictor for entry in ranking}, calibration.sweep
    results, settings = calibration.selection.results, provenance["config"]["fit"]
    metrics = Metrics(
        name=results if results and provenance["config"]["name"] == DEFAULT_NAME else provenance["config"]["name"],
        source="cases" if simulations is None else "held-out results" if results else "held-out simulations",
        held_out=HeldOut(len(scored.rows), scored.rows["run"].nunique()),
        fitted=[predictor.name for predictor in predictors if predictor.origin == "calibrated"],
        ranking=ranking,
        not_measured=[name for name in by_name if name not in measured],
        bounds=accuracy.outside_bounds(scored),
        selection=surrogate.selection if isinstance(surrogate, Surrogate) else None,
        regressors=swept.tried if swept else (),
        provenance=provenance,
        points=accuracy.plotted_points(scored),
    )
    if simulations is not None:
        # A predictor that was added for this audit was not fitted on these rows.
        saved = [each for each in predictors if each.name in REGISTRY or each.name in own_formulas(provenance)]
        metrics.regressions = regressions.diagnose(saved, simulations, settings["weighted"])
        others = (each for each in predictors if each.origin == "calibrated" and each.name not in metrics.regressions)
        metrics.other_fits = {each.name: each.fits() for each in others if each.fits()}
        metrics.curve_bounds = regressions.curve_bounds(metrics.fullest("kemper_mandjes")[1])
        if results:
            metrics.results = own_results(results, simulations)
        else:
            metrics.convergence, metrics.cost = _convergence(simulations), _cost(simulations)
        metrics.network, metrics.papers = network_summary(by_name, simulations), paper_tables(predictors, simulations)
        if swept:
            metrics.sweep = sweep.sweep_summary(swept, simulations)
    if results:
        # What is known of the ideal queue is ranked, for comparison, but it is neither gated nor recommended.
        predictors = [each for each in predictors if not is_ideal(each)]
    scored = scored.only([each.name for each in predictors])
    unsimulated = metrics.selection.unsimulated if metrics.selection and simulations is not None else ()
    on_errors = error_gates(scored, predictors, gates, unsimulated)
    metrics.gates = [*on_errors, *calibration_gates(metrics, on_errors, gates)]
    metrics.passed = all(gate.passed is not False for gate in metrics.gates)
    metrics.recommendations = recommendations(scored, by_name, metrics.gates)
    metrics.verdict = verdict(metrics)
    return metrics


def _ranked(standing: Standing, predictor: Predictor, scored: Scored, commands: Commands) -> Ranked:
    lines = scored.lines_of(predictor.name, standing.group, with_declined=not predictor.gives_mean)
    figures = scored.with_declined(predictor.name, standing.group)
    mean = accuracy.figure_accuracy(figures.pop(MEAN, None))
    outcomes = [
        OutcomeAccuracy(**vars(accuracy.figure_accuracy(figures.pop(name))), outcome=name)
        for name in OUTCOMES
        if name in figures
    ]
    quantiles = [
        QuantileAccuracy(**vars(accuracy.figure_accuracy(errors)), level=label)
        for label, errors in figures.items()
        if len(errors.answered)
    ]
    tested = scored.rows[scored.rows["group"] == standing.group]
    can_be_named = predictor.kind == "approximation" and not isinstance(predictor, PlainProcess)
    return Ranked(
        **vars(standing),
        **vars(mean),
        origin=predictor.origin,
        summary=predictor.summary,
        applies_to=domain_of(predictor, tested[tested.index.isin(lines["row"])], tested),
        quantiles=quantiles,
        outcomes=outcomes,
        tail=next((dataclasses.replace(each, families=None) for each in quantiles if each.level == TAIL), None),
        worst_cases=_worst_cases(lines, scored.rows, [None], commands) if can_be_named else [],
        worst_quantiles=_worst_cases(lines, scored.rows, scored.levels, commands) if can_be_named else [],
    )


def _worst_cases(
    lines: pd.DataFrame, rows: pd.DataFrame, levels: Sequence[float | None], commands: Commands
) -> list[WorstCase]:
    """Over the figures at the ``levels``. Rows of one run are alike, so each run gives only its worst."""
    found = []
    for level in levels:
        figure = figure_label(level)
        predicted, observed = lines[columns_of(figure)[0]], rows.loc[lines["row"], figure].to_numpy()
        own = lines.assign(level=level, value=predicted, error=predicted / np.where(observed > 0, observed, np.nan) - 1)
        found.append(own[own["error"].notna() & np.array([figure not in each for each in own["declined"]], bool)])
    worst = pd.concat(found or [lines[:0]]).sort_values("error", key=abs, ascending=False).drop_duplicates("run")
    cases = []
    for line in worst.head(WORST_CASES).itertuples():
        row, figure = rows.loc[line.row], figure_label(line.level)
        system = system_of(row["system"], row["k"])
        texts = commands.for_case(system, f"{row['run']}-{row['k']}", line.predictor, line.level)
        case = dict(row[CASE_COLUMNS]) | {"stderr": row[stderr_column(figure)], "observed": row[figure]}
        cases.append(WorstCase(**case, figure=figure, predicted=line.value, error=line.error, commands=texts))
    return cases


def _convergence(simulations: pd.DataFrame) -> Convergence:
    rows = simulations.drop_duplicates(["run", "k"])
    short = rows[~rows["converged"].astype(bool)]
    listed = [
        Unconverged(
            **row[CASE_COLUMNS], reason=row["error"] or row["warnings"] or "Its budget ended short of the precision."
        )
        for _, row in short.head(LISTED_UNCONVERGED).iterrows()
    ]
    return Convergence(
        points=len(rows),
        share=1 - len(short) / len(rows),
        unconverged=len(short),
        failed=int((rows["error"] != "").sum()),
        heavy_tailed=int(rows["warnings"].str.contains("heavy tail").sum()),
        listed=listed,
    )


def _cost(simulations: pd.DataFrame) -> list[Cost]:
    runs = simulations.drop_duplicates("run")
    part = runs["study"].where(runs["task"] == QUEUE, runs["study"] + ", " + runs["task"])
    parts: Sequence[tuple[str, pd.DataFrame]]
    parts = [*runs.groupby(part.mask(runs["round"] > 0, "adaptive rounds"), sort=False), ("total", runs)]
    return [Cost(name, len(rows), int(rows["tasks"].sum()), rows["seconds"].sum()) for name, rows in parts]
