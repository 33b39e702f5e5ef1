"""The other systems that a derived system's evidence allows."""

import math
from collections.abc import Iterator

from ..common.errors import InputError, OverloadError
from ..systems import parameters
from ..systems.evidence import FACTOR
from ..systems.kinds import System
from ..systems.transforms import slowed


def alternatives(system: System) -> Iterator[System | None]:
    """At the system's own arrivals; ``None`` for one that those overload. A number that was edited counts as known."""
    if not system.evidence:
        return
    fitted = dict(system.evidence.fitted)
    for numbers in map(dict, system.evidence.alternatives):
        factor = numbers.pop(FACTOR, 1.0)
        values = {axis: value for axis, value in numbers.items() if is_as_fitted(system, axis, fitted.get(axis))}
        # A factor beside other numbers only offsets them, so it is nothing without them.
        if values or (factor != 1 and not numbers):
            try:
                yield slowed(parameters.varied(system, values) if values else system, factor)
            except OverloadError:
                yield None
            except InputError:  # as for a server that has been given a host
                continue


def is_as_fitted(system: System, axis: str, fitted: float | None) -> bool:
    try:
        value = parameters.value_of(system, parameters.axis_named(axis, system))
    except InputError:
        return False
    return fitted is not None and math.isclose(value, fitted, rel_tol=1e-6)
