"""The fit stage: every configured model that the simulations can support, each with its interval."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.calibration import quantile_label
from ...models.predictors import REGISTRY, formula_predictors
from ...models.predictors.protocol import Predictor
from ..config import Fit
from ..design.points import TEST, TRAIN, VALIDATION
from ..evaluation import evaluate, measured_rows, simulated_levels
from ..terminal import note
from .network import fit_network
from .regressions import fit_kemper_mandjes, fit_thomasian
from .surface import fit_surface
from .surrogate import FEWEST_RUNS, fit_surrogate

COVERAGE = 0.95
FEWEST_VALIDATION_RUNS = 10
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


def with_margins(predictors: Sequence[Predictor], validation: pd.DataFrame) -> list[Predictor]:
    """Split-conformal intervals: the margins that hold 95% of the validation runs, beyond their own noise."""
    levels = simulated_levels(validation)
    # With a margin of 1, an interval's half-width is the prediction's own spread.
    lines = evaluate([dataclasses.replace(predictor, margin=1.0) for predictor in predictors], validation, levels)
    lines = lines[lines["high"].notna() & (lines["kind"] != "exact")]
    fitted = []
    for predictor in predictors:
        own = lines[lines["predictor"] == predictor.name].set_index("row")
        truth = validation.loc[own.index]
        if (runs := truth["run"].nunique()) >= FEWEST_VALIDATION_RUNS:
            margin = _margin(own["predicted"], truth["mean"], truth["stderr"], own["high"] / own["predicted"] - 1, runs)
            tails = [
                [level, _margin(own[label], truth[label], truth[f"{label}_stderr"], 1.0, runs)]
                for level, label in zip(levels, map(quantile_label, levels), strict=True)
                if own[label].notna().all() and (truth[label] > 0).all()
            ]
            predictor = dataclasses.replace(predictor, margin=margin, quantile_margins=tails)
        fitted.append(predictor)
    return fitted


def _margin(
    predicted: pd.Series, simulated: pd.Series, stderr: pd.Series, spread: pd.Series | float, runs: int
) -> float:
    errors, noise = np.log(predicted / simulated), 1.96 * stderr / simulated
    needed = np.expm1(np.sqrt(np.maximum(errors**2 - noise**2, 0))) / spread
    # Errors far below the validation runs' noise cannot be seen, so they are not claimed.
    return max(
        float(needed.quantile(min(math.ceil((runs + 1) * COVERAGE) / runs, 1))), float((noise / spread).median()) / 2
    )
