"""Laws whose means were written with units, such as ``Exponential("5ms")``, brought to their system's one unit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ..common.errors import InputError
from ..common.units import SECONDS, Spelled, typed_time
from ..distributions.families import Distribution, Mixture, Uniform
from .clients import Clients
from .keys import Key


def _unit_of(law: Any) -> str | None:
    law = law.think if isinstance(law, Clients) else law
    inner = law.components if isinstance(law, Mixture) else ()
    if any(map(_unit_of, inner)) or (isinstance(law, Uniform) and isinstance(law.high, Spelled)):
        raise InputError(f"The times of a {law.family} law must be bare numbers, in the system's unit.")
    mean = getattr(law, "mean", None)
    return mean.unit if isinstance(mean, Spelled) else None


def in_one_unit(laws: Sequence[Distribution], unit: str | None) -> tuple[list[Distribution], str | None]:
    """And that unit: the one that is given, or else the last law's."""
    own = list(map(_unit_of, laws))
    if not any(own):
        return list(laws), unit
    is_timed = [not isinstance(law, Clients) or bool(law.think) for law in laws]
    if not unit and not all(each for each, has_times in zip(own, is_timed, strict=True) if has_times):
        raise InputError("Some of the system's times have a unit and some have none; give them all one, or give unit.")
    unit = unit or next(filter(None, reversed(own)))
    return [
        _converted(law, SECONDS[each] / SECONDS[unit]) if each else law for law, each in zip(laws, own, strict=True)
    ], unit


def _converted(law: Any, factor: float) -> Distribution:
    if isinstance(law, Clients):
        return Clients(law.count, _converted(law.think, factor))
    return dataclasses.replace(law, mean=float(f"{law.mean * factor:.15g}"))


def spelled_keys(system: Any, table: Mapping[str, Key], unit: str | None) -> dict[str, float]:
    """Those of its options that are times written with a unit."""
    given = {name: getattr(system, name) for name, key in table.items() if key.is_time}
    return {name: typed_time(name, value, unit, "[]") for name, value in given.items() if Spelled.of(value) is not None}
