"""The fit stage: every configured model that the simulations can support, each with its interval."""

from collections.abc import Sequence

import pandas as pd

from ...models.predictors import REGISTRY, formula_predictors
from ...models.predictors.protocol import Predictor
from ..common.terminal import note
from ..config.schema import Config, Design
from ..design.points import TEST, TRAIN, VALIDATION
from .evaluation import measured_rows
from .examples import ExampleStore, learnable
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
from .surface import fit_surface
from .surrogate import FEWEST_RUNS, fit_surrogate
from .sweep import can_fit, fit_sweep

_NEEDS = {
    "kemper_mandjes": "three SCVs at one K, load and β for a line, and four for a curve, as design=grid gives",
    "thomasian": "service laws in design.laws, at three or more points",
    "surrogate": f"{FEWEST_RUNS} or more training runs of parallel servers, with quantiles",
    "surface": "a fitted surrogate to learn from",
    "network": "system=FILE, with quantiles and no failed limit point",
    "sweep_surrogate": "five or more training points, and three training runs for each number that varies",
}


def why_nothing_fits(design: pd.DataFrame, config: Config) -> str | None:
    """Why none of the fits that were asked for could be made on this design, if that is so."""
    training, has_levels = design[design["split"] == TRAIN], bool(config.simulation.quantiles)
    rows, _, variability = curve_candidates(training)
    is_possible = {
        "kemper_mandjes": bool(curve_groups(rows, variability, 1)),
        "thomasian": bool(alpha_groups(training)),
        "surrogate": has_levels
        and (learnable(training)["run"].nunique() >= FEWEST_RUNS or config.design.adaptive.rounds > 0),
        "network": has_levels and bool((training["study"] == "network").any()),
        "sweep_surrogate": can_fit(design),
    }
    wanted = config.fit.models
    if not wanted or any(is_possible.get(name) for name in wanted):
        return None
    return "This design can support none of the fits in fit.models. " + " ".join(
        f"{name} needs {_NEEDS[name]}." for name in wanted
    )


def fit_predictors(
    simulations: pd.DataFrame, config: Config, store: ExampleStore | None = None
) -> tuple[list[Predictor], dict[str, str]]:
    """The predictors, formulas included, and for each model that was skipped, what it needs."""
    settings, seed, wanted = config.fit, config.seed, config.fit.models
    training, validation = measured_rows(simulations, TRAIN), measured_rows(simulations, VALIDATION)
    fits: dict[str, Sequence[Predictor]] = {name: [] for name in wanted}
    note(f"Fitting on {training['run'].nunique():,} training runs.")
    if "kemper_mandjes" in wanted:
        fits["kemper_mandjes"] = fit_kemper_mandjes(training, validation, settings.weighted)
    if "sweep_surrogate" in wanted:
        fits["sweep_surrogate"] = fit_sweep(simulations, _drawn_ranges(config.design), seed)
    if "thomasian" in wanted:
        fits["thomasian"] = fit_thomasian(training, settings.weighted)
    if "network" in wanted:
        fits["network"] = fit_network(simulations, seed)
    unseen = measured_rows(simulations, VALIDATION, TEST)
    if "surrogate" in wanted and (
        surrogate := fit_surrogate(training, unseen, settings, seed, store or ExampleStore())
    ):
        fits["surrogate"] = [surrogate]
        if "surface" in wanted:
            note("Training the surface.")
            fits["surface"] = [fit_surface(training, surrogate, settings, seed)]
    calibrated = with_margins([predictor for group in fits.values() for predictor in group], validation)
    predictors = sorted(
        [*calibrated, *formula_predictors()], key=lambda predictor: list(REGISTRY).index(predictor.name)
    )
    skipped = {name: f"it needs {_NEEDS[name]}" for name, group in fits.items() if not group}
    for name, needs in FULL_FORM_NEEDS.items():
        if fits.get(name) and fits[name][0].name != name:
            skipped[name] = f"{needs}, so {fits[name][0].name} stands in"
            note(f"{name} was not fitted: {skipped[name]}.")
    return predictors, skipped


def _drawn_ranges(design: Design) -> dict[str, list[float]]:
    """The ranges that a Sobol or Latin hypercube design fills, though no point lies at their very ends."""
    if design.is_sweep or design.method not in ("sobol", "lhs"):
        return {}
    arrivals = (
        {"beta": [min(beta, 0.99) for beta in design.beta]}
        if design.beta
        else {"arrival_scv": design.arrival_scv or []}
    )
    return {"rho": design.rho, "scv": design.scv} | arrivals
