"""Every predictor. A new one is a subclass of ``Predictor`` and an entry in ``REGISTRY``."""

from ..networks import System
from . import (
    bounds,
    exact,
    interpolations,
    kemper_mandjes,
    network,
    network_surrogate,
    surface,
    surrogate,
    sweep_surrogate,
    thomasian,
)
from .own import own_prediction
from .protocol import Levels, Prediction, Predictor, Times

REGISTRY: dict[str, type[Predictor]] = {
    predictor.name: predictor
    for predictor in (
        exact.SingleQueueResult,
        exact.ErlangC,
        exact.Redundancy,
        exact.NoQueueing,
        surrogate.Surrogate,
        surface.Surface,
        sweep_surrogate.SweepSurrogate,
        network_surrogate.NetworkSurrogate,
        network.NetworkBrownian,
        network.NetworkAbc,
        network.NetworkAbcFirstOrder,
        network.NetworkAbcRecipe,
        kemper_mandjes.KemperMandjes,
        kemper_mandjes.KemperMandjesLinear,
        thomasian.Thomasian,
        thomasian.ThomasianLinear,
        interpolations.NelsonTantawi,
        interpolations.VarmaMakowski,
        interpolations.VarmaMakowskiFirstOrder,
        kemper_mandjes.KemperMandjesPublished,
        kemper_mandjes.KemperMandjesPublishedLinear,
        kemper_mandjes.ThreeHalvesRule,
        thomasian.ThomasianPublished,
        bounds.LocalIndependence,
        bounds.IndependentUpper,
        bounds.DeterministicLower,
        bounds.TrivialUpper,
        bounds.TrivialLower,
    )
}


def formula_predictors() -> list[Predictor]:
    """The predictors that need no calibration."""
    return [predictor() for predictor in REGISTRY.values() if predictor.origin != "calibrated"]


def prediction_by(predictor: Predictor, system: System, levels: Levels, over: Times = ()) -> Prediction:
    """A fault in a predictor of the user's own is told as theirs."""
    if predictor.name not in REGISTRY:
        return own_prediction(predictor, system, levels, over)
    return predictor.predict(system, levels, over)
