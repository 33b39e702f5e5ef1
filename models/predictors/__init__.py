"""Every predictor. A new one is a subclass of ``Predictor`` and an entry in ``REGISTRY``."""

from collections.abc import Iterable

from ..systems.kinds import System
from .own import own_prediction
from .papers import kemper_mandjes, network_constants, thomasian, varma_makowski
from .predictions import Levels, Prediction, Times
from .protocol import Predictor
from .surrogates import any_law, network, surface, sweep
from .theory import birth_death, bounds, exact

REGISTRY: dict[str, type[Predictor]] = {
    predictor.name: predictor
    for predictor in (
        exact.SingleQueueResult,
        exact.ErlangC,
        exact.Redundancy,
        exact.NoQueueing,
        birth_death.BirthDeath,
        birth_death.Barrer,
        any_law.Surrogate,
        surface.Surface,
        sweep.SweepSurrogate,
        network.NetworkSurrogate,
        network_constants.NetworkBrownian,
        network_constants.NetworkAbc,
        network_constants.NetworkAbcFirstOrder,
        network_constants.NetworkAbcRecipe,
        kemper_mandjes.KemperMandjes,
        kemper_mandjes.KemperMandjesLinear,
        thomasian.Thomasian,
        thomasian.ThomasianLinear,
        varma_makowski.NelsonTantawi,
        varma_makowski.VarmaMakowski,
        varma_makowski.VarmaMakowskiFirstOrder,
        kemper_mandjes.KemperMandjesPublished,
        kemper_mandjes.KemperMandjesPublishedLinear,
        kemper_mandjes.ThreeHalvesRule,
        thomasian.ThomasianPublished,
        network_constants.NetworkAbcPublished,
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


def is_ideal(predictor: Predictor) -> bool:
    """Whether it speaks of the ideal queue, whatever results a calibration was fitted on."""
    return predictor.name in REGISTRY and predictor.origin != "calibrated"


def in_order(predictors: Iterable[Predictor]) -> list[Predictor]:
    """That of the registry, and then the formulas."""
    return sorted(predictors, key=lambda each: [*REGISTRY, each.name].index(each.name))


def prediction_by(predictor: Predictor, system: System, levels: Levels, over: Times = ()) -> Prediction:
    """A fault in a predictor of the user's own is told as theirs."""
    if predictor.name not in REGISTRY:
        return own_prediction(predictor, system, levels, over)
    return predictor.predict(system, levels, over)
