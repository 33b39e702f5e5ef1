"""The other systems that a derived system's evidence allows, and how far they move an answer."""

import math
from collections.abc import Iterator

from ..common.errors import InputError, NotCoveredError, OverloadError
from ..systems import parameters
from ..systems.evidence import FACTOR, LOG
from ..systems.kinds import System
from ..systems.transforms import slowed
from .sensitivity import Figures, Measure, figure_text, notable_spans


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


def open_warnings(system: System, measure: Measure, own: Figures) -> Iterator[str]:
    """A warning if what the logs leave open moves any of the system's ``own`` figures."""
    ends: list[Figures | None] = []
    for other in alternatives(system):
        try:
            ends.append(measure(other) if other else None)
        except OverloadError:
            ends.append(None)
        except NotCoveredError:
            continue
    if ends and (spans := notable_spans(own, ends, figure_text(system.unit))):
        is_log = system.evidence and system.evidence.source == LOG
        what = "logs leave the contention, the cores and the slots" if is_log else "load test leaves the fitted numbers"
        yield f"The {what} partly open, which gives: {spans}."
