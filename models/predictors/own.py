"""Predictors that users write: checking one, and running it so that its faults are told as its own."""

import inspect
import re

from ..common import checks
from ..common.errors import ForkcalError, InputError, NotCoveredError
from ..systems.kinds import System
from ..systems.named_servers import NamedServers
from .predictions import Levels, Prediction, Times
from .protocol import Predictor


def own_predictor(given: object) -> Predictor:
    """From a ``Predictor``, or from its class."""
    if isinstance(given, type) and issubclass(given, Predictor):
        if inspect.isabstract(given):
            raise InputError(f"{given.__name__} must define {checks.joined(sorted(given.__abstractmethods__), 'and')}.")
        given = given()
    if not isinstance(given, Predictor):
        raise InputError(f"A predictor must be a subclass of forkcal.models.Predictor, not {checks.shown(given)}.")
    name = getattr(given, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"{type(given).__name__} needs a name of letters, digits and _, such as name = 'my_rule'.")
    return given


def own_prediction(predictor: Predictor, system: System, levels: Levels, over: Times) -> Prediction:
    try:
        return predictor.predict(system, levels, over)
    except ForkcalError:
        raise
    except Exception as error:
        # A formula for parallel servers need not say that it is none for a network.
        if isinstance(error, AttributeError) and isinstance(error.obj, NamedServers):
            raise NotCoveredError(f"it asks for {error.name}, which a network lacks") from None
        raise InputError(
            f"Your predictor {predictor.name} raised {error!r} on {checks.shown(system)}; where it does not apply, "
            "it should raise NotCoveredError."
        ) from error
