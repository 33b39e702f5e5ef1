"""The fit stage: every configured model that the simulations can support, each with its interval."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...models.predictors import formula_predictors, in_order
from ...models.predictors.formulas.fitted_formula import CLOSED_FORM
from ...models.predictors.formulas.forms import form_of
from ...models.predictors.protocol import Predictor
from ..common.terminal import note, warn
from ..config.schema import Config, Design, Search
from ..design.points import QUEUE, TEST, TRAIN, VALIDATION
from ..design.sampling import drawn_ranges
from .closed_form import fit_closed_form
from .declines import count_declines
from .evaluation import measured_rows, simulated_levels
from .examples import ExampleStore, learnable
from .formulas import fit_formula, rows_for
from .least_squares import UnfitError
from .margins import with_margins
from .network import fit_network
from .regressions import (
    FULL_FORM_NEEDS,
    alpha_groups,
    curve_candidates,
    curve_groups,
    fit_kemper_mandjes,
    fit_thomasian,
)
from .search import fit_search
from .surface import fit_surface
from .surrogate import FEWEST_RUNS, fit_surrogate
from .sweep import can_fit, fit_sweep

_NEEDS = {
    "kemper_mandjes": "three SCVs for a line, and four for a curve, at more points than it has coefficients",
    "thomasian": "service laws in design.laws, or scattered points with three loads or more of one law",
    "surrogate": f"{FEWEST_RUNS} or more training runs of parallel servers, with quantiles",
    "surface": "a fitted surrogate to learn from",
    CLOSED_FORM: "a fitted surface to learn from",
    "network": "system=FILE, with quantiles and no failed limit point",
    "sweep_surrogate": "five or more training points, and three training runs for each number that varies",
}
# These rest on the ideal queue's bounds or limits, which results from elsewhere need not obey.
_FOR_SIMULATIONS = ("surrogate", "surface", CLOSED_FORM, "network")
FEWEST_SCATTERED_RUNS = 4


def _wanted(config: Config) -> list[str]:
    return [name for name in config.fit.models if not (config.design.is_of_results and name in _FOR_SIMULATIONS)]


def _is_scattered(name: str, table: pd.DataFrame, design: Design) -> bool:
    """Whether a paper's form has enough points that lie on no grid."""
    rows = rows_for(name, table[table["split"] == TRAIN]) if design.method != "grid" else table[:0]
    has_scvs = name == "thomasian" or rows["scv"].round(9).nunique() >= 3
    return has_scvs and rows["run"].nunique() >= FEWEST_SCATTERED_RUNS


def why_nothing_fits(design: pd.DataFrame, config: Config) -> str | None:
    """Why none of the fits that were asked for could be made on this design, if that is so."""
    training, has_levels = design[design["split"] == TRAIN], bool(config.simulation.quantiles)
    rows, _, variability = curve_candidates(training)
    is_possible = {
        "kemper_mandjes": curve_groups(rows, variability, 1) or _is_scattered("kemper_mandjes", design, config.design),
        "thomasian": alpha_groups(training) or _is_scattered("thomasian", design, config.design),
        "surrogate": has_levels
        and (
            learnable(training)["run"].nunique() >= FEWEST_RUNS
            or (config.design.has_shapes and config.design.adaptive.rounds)
        ),
        "network": has_levels and bool((training["study"] == "network").any()),
        "sweep_surrogate": can_fit(design),
    }
    needs = {name: _NEEDS[name] for name in _wanted(config)}
    for name, entry in config.fit.own.items():
        count = FEWEST_SCATTERED_RUNS - 1 if isinstance(entry, Search) else len(form_of(entry).expression.coefficients)
        is_possible[name] = training.loc[training["task"] == QUEUE, "run"].nunique() > count
        needs[name] = f"more than {count} training runs"
    if not needs or any(is_possible.get(name) for name in needs):
        return None
    if config.design.is_of_results:
        return (
            f"{config.design.table} has too few rows to fit: {len(design)} can be used, of which {len(training)} would "
            "train; add rows, or fit a formula with fewer coefficients than that."
        )
    return "This design can support none of the fits in fit.models. " + " ".join(
        f"{name} needs {words}." for name, words in needs.items()
    )


def fit_predictors(
    simulations: pd.DataFrame, config: Config, store: ExampleStore | None = None
) -> tuple[list[Predictor], dict[str, str]]:
    """The predictors, those that need no fit included, and for each model that was skipped, why."""
    settings, seed, wanted, ranges = config.fit, config.seed, _wanted(config), drawn_ranges(config.design)
    training, validation = measured_rows(simulations, TRAIN), measured_rows(simulations, VALIDATION)
    fits: dict[str, Sequence[Predictor]] = {name: [] for name in wanted}
    reasons: dict[str, str] = {}

    def formulas(entries: Mapping[str, Any]) -> Iterator[Predictor]:
        for name, entry in entries.items():
            try:
                if isinstance(entry, Search):
                    yield fit_search(entry, simulations, ranges, settings.weighted)
                else:
                    yield fit_formula(name, entry, simulations, ranges, settings.weighted)
            except UnfitError as error:
                reasons[name] = str(error)

    note(f"Fitting on {training['run'].nunique():,} training runs.")
    if "kemper_mandjes" in wanted:
        fits["kemper_mandjes"] = fit_kemper_mandjes(training, validation, settings.weighted)
    if "sweep_surrogate" in wanted:
        fits["sweep_surrogate"] = fit_sweep(simulations, ranges, settings.regressor, seed)
    if "thomasian" in wanted:
        fits["thomasian"] = fit_thomasian(training, settings.weighted)
    for name in FULL_FORM_NEEDS:
        if name in wanted and not fits[name] and _is_scattered(name, simulations, config.design):
            fits[name] = list(formulas(dict.fromkeys((name, f"{name}_linear"))))
    if "network" in wanted:
        fits["network"] = fit_network(simulations, seed)
    unseen = measured_rows(simulations, VALIDATION, TEST)
    if "surrogate" in wanted and (
        surrogate := fit_surrogate(training, unseen, settings, seed, store or ExampleStore())
    ):
        fits["surrogate"] = [surrogate]
        if "surface" in wanted:
            note("Training the surface.")
            fits["surface"] = [fit_surface(surrogate, settings, seed)]
    if CLOSED_FORM in wanted:
        fits[CLOSED_FORM] = [fit_closed_form(surface, seed) for surface in fits.get("surface", ())]
    fitted = [*(predictor for group in fits.values() for predictor in group), *formulas(settings.own)]
    warn(*(f"{name} was not fitted: {reasons[name]}." for name in settings.own if name in reasons))
    skipped = {name: f"it needs {_NEEDS[name]}" for name, group in fits.items() if not group} | reasons
    for name, needs in FULL_FORM_NEEDS.items():
        if fits.get(name) and fits[name][0].name != name:
            skipped[name] = f"{reasons.get(name, needs)}, so {fits[name][0].name} stands in"
            note(f"{name} was not fitted: {skipped[name]}.")
    fitted = with_margins(fitted, validation)
    if settings.unsimulated_tests:
        count_declines(fitted, simulated_levels(simulations), config)
    return in_order([*fitted, *formula_predictors()]), skipped
