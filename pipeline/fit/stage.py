"""The fit stage: every configured model that the simulations can support, each with its interval."""

from collections.abc import Sequence

import pandas as pd

from ...models.predictors import REGISTRY, formula_predictors
from ...models.predictors.protocol import Predictor
from ..config import Fit
from ..design.points import TEST, TRAIN, VALIDATION
from ..evaluation import measured_rows
from ..terminal import note
from .margins import with_margins
from .network import fit_network
from .regressions import fit_kemper_mandjes, fit_thomasian
from .surface import fit_surface
from .surrogate import FEWEST_RUNS, fit_surrogate

_NEEDS = {
    "kemper_mandjes": "Poisson arrivals and three or more SCVs at one load, as design=grid gives",
    "thomasian": "service laws in design.laws, at three or more points",
    "surrogate": f"{FEWEST_RUNS} or more training runs of parallel servers, with quantiles",
    "surface": "a fitted surrogate to learn from",
    "network": "system=FILE, with quantiles and no failed limit point",
}


def fit_predictors(simulations: pd.DataFrame, settings: Fit, seed: int) -> tuple[list[Predictor], dict[str, str]]:
    """The predictors, formulas included, and for each model that was skipped, what it needs."""
    training, wanted = measured_rows(simulations, TRAIN), settings.models
    fits: dict[str, Sequence[Predictor]] = {name: [] for name in wanted}
    note(f"Fitting on {training['run'].nunique():,} training runs.")
    if "kemper_mandjes" in wanted:
        fits["kemper_mandjes"] = fit_kemper_mandjes(training, settings.weighted)
    if "thomasian" in wanted:
        fits["thomasian"] = fit_thomasian(training, settings.weighted)
    if "network" in wanted:
        fits["network"] = fit_network(simulations, seed)
    if "surrogate" in wanted and (
        surrogate := fit_surrogate(training, measured_rows(simulations, VALIDATION, TEST), settings, seed)
    ):
        fits["surrogate"] = [surrogate]
        if "surface" in wanted:
            note("Training the surface.")
            fits["surface"] = [fit_surface(training, surrogate, settings, seed)]
    calibrated = with_margins(
        [predictor for group in fits.values() for predictor in group], measured_rows(simulations, VALIDATION)
    )
    predictors = sorted(
        [*calibrated, *formula_predictors()], key=lambda predictor: list(REGISTRY).index(predictor.name)
    )
    return predictors, {name: f"it needs {_NEEDS[name]}" for name, group in fits.items() if not group}
