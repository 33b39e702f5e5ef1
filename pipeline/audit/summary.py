"""An audit's results in the terminal."""

import math
from collections.abc import Sequence

from ...models.predictors.formulas.fitted_formula import AFTER_SELECTION
from ..common.terminal import percent, say, show_table
from ..folder.run_folder import COEFFICIENTS
from .gates import not_to_rely_on, tally
from .records import (
    Against,
    Constants,
    Coverage,
    FormulaDiagnostics,
    Metrics,
    NamedDiagnostics,
    SweepSummary,
    own_formulas,
)

MOST_FITS, MOST_COLUMNS = 6, 6


def summarise(metrics: Metrics) -> None:
    verdict = list(metrics.verdict)
    if not metrics.fitted:
        say(f"\n{verdict.pop(0)}")
    if metrics.ranking:
        _show_ranking(metrics)
        _show_outcomes(metrics)
    if metrics.papers:
        say("\nThe papers' tables, with each column's largest gap from our simulation:")
        show_table(
            ["table", "gaps"],
            [
                [table.title, ", ".join(f"{name} {percent(gap)}" for name, gap in table.largest_gaps.items())]
                for table in metrics.papers
            ],
            (0, 1),
        )
    _show_coefficients(metrics)
    if metrics.network and metrics.network.abc:
        say("\nThe network's heavy-traffic constant, with standard errors:")
        show_table(
            ["method", "A", "B", "C"],
            [[row.method, *_with_errors(row)] for row in metrics.network.abc],
        )
    if metrics.regressors:
        say("\nThe regressors for sweep_surrogate, by their error in cross-validation on the training runs:")
        rows = [
            [each.regressor, percent(each.rms), percent(each.p95), "chosen" * each.chosen]
            for each in metrics.regressors
        ]
        show_table(["regressor", "rms", "95th", ""], rows, (0, 3))
    if metrics.sweep:
        _show_sweep(metrics.sweep)
    if metrics.against:
        _show_changes(metrics.against)
    say()
    for sentence in verdict:
        say(sentence)
    for gate in (gate for gate in metrics.gates if gate.passed is False):
        say(f"Gate failed ({gate.gate}): {gate.text} {not_to_rely_on(gate)}")
    say(tally(metrics.gates, bool(metrics.fitted)))


def _show_ranking(metrics: Metrics) -> None:
    points = f"{metrics.held_out.points:,} point{'s' * (metrics.held_out.points != 1)}"
    say(f"\nRelative error of the mean, and of p99, on {points} ({metrics.source}):")
    show_table(
        ["predictor", "origin", "points", "median", "95th", "worst", "bias", "noise", "p99: 95th", "p99: worst"],
        [
            [
                entry.predictor,
                entry.origin,
                f"{entry.points:,}",
                *map(percent, (entry.median, entry.p95, entry.worst)),
                percent(entry.bias, True),
                percent(entry.noise.median),
                *map(percent, (entry.tail.p95, entry.tail.worst) if entry.tail else (None, None)),
            ]
            for entry in metrics.ranking
        ],
        text_columns=(0, 1),
    )


def _show_outcomes(metrics: Metrics) -> None:
    rows = [
        [entry.predictor, each.outcome, *map(percent, (each.median, each.p95, each.worst, _observed(each.coverage)))]
        for entry in metrics.ranking
        for each in entry.outcomes
    ]
    if rows:
        say("\nError of the other figures; a share's is the error in a quantile that would cause it:")
        show_table(["predictor", "figure", "median", "95th", "worst", "coverage"], rows, text_columns=(0, 1))


def _observed(coverage: Coverage | None) -> float | None:
    return coverage.observed if coverage else None


def _show_coefficients(metrics: Metrics) -> None:
    """A few fits of each family's fullest form, and the user's formulas."""
    for family in "kemper_mandjes", "thomasian", *own_formulas(metrics.provenance):
        name, fits = metrics.fullest(family)
        if searched := [fit for fit in fits if isinstance(fit, FormulaDiagnostics) and fit.lengths]:
            _show_search(searched)
        elif fits and len(fits[0].names) > MOST_COLUMNS:
            say(f"\n{name} has {len(fits[0].names)} coefficients, which are in {COEFFICIENTS} and the report.")
        elif fits:
            shown = fits[:: math.ceil(len(fits) / MOST_FITS)]
            rest = f"; {COEFFICIENTS} has all {len(fits)}" if len(shown) < len(fits) else ""
            say(f"\nCoefficients of {name}, with standard errors{rest}:")
            show_table(["fit", *fits[0].names], [[fit.label, *_with_errors(fit)] for fit in shown])
            if any(any(fit.unidentified) for fit in shown):
                say("? Not identified: quite other values fit about as well.")


def _show_search(fits: Sequence[FormulaDiagnostics]) -> None:
    for fit in fits:
        say(f"\nThe error in the {fit.figure} by the number of terms, in cross-validation on the training runs:")
        rows = [
            [f"{each.terms}", percent(each.rms), percent(each.p95), "chosen" * (each.terms == len(fit.names))]
            for each in fit.lengths
        ]
        show_table(["terms", "rms", "95th", ""], rows, (3,))
        say(f"\n{fit.figure} = {fit.formula}")
        show_table(["", "value (standard error)"], list(zip(fit.names, _with_errors(fit), strict=True)))
    say(AFTER_SELECTION)


def _with_errors(fit: NamedDiagnostics | Constants) -> list[str]:
    if not fit.stderr:
        return [f"{value:.4g}" for value in fit.coefficients]
    flags = fit.unidentified if isinstance(fit, NamedDiagnostics) else [False] * len(fit.stderr)
    own = zip(fit.coefficients, fit.stderr, flags, strict=True)
    return [f"{value:.4g} ({error:.2g}){'?' * is_unidentified}" for value, error, is_unidentified in own]


def _show_changes(against: Against) -> None:
    say(f"\n95th-percentile error against {against.old}, on the same points:")
    rows = [
        [change.predictor, *(percent(side.p95 if side else None) for side in (change.old, change.new)), change.verdict]
        for change in against.changes
    ]
    show_table(["predictor", "old", "new", ""], rows, (0, 3))
    if against.only_the_seed:
        say("Only the seed differs, so these gaps show how much the fits vary by chance.")
    say(f"On those points, the old calibration fails {len(against.failed_gates)} of this one's gates.")


def _show_sweep(sweep: SweepSummary) -> None:
    say("\nEach number's share in how the log of the response time varies (its total Sobol index):")
    rows = [
        [entry.axis, "{:.4g} to {:.4g}".format(*entry.range), *(f"{index:.2f}" for index in entry.total_order)]
        for entry in sweep.axes
    ]
    show_table(["varied", "range", *sweep.figures], rows)
