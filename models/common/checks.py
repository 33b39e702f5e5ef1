"""Validation shared by everything that takes a user's values."""

import difflib
import functools
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from .errors import InputError


def shown(value: object) -> str:
    """A value as it appears in a message, cut short if long."""
    text = str(value) if isinstance(value, numbers.Number) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def joined(names: Collection[str], word: str = "or") -> str:
    """Names as a sentence lists them."""
    *most, last = names
    return f"{', '.join(most)} {word} {last}" if most else last


def printable(name: str) -> str:
    """With any control codes spelt out, for a terminal or a comment."""
    return name if name.isprintable() else repr(name)


def first_few(names: Collection[str], most: int) -> str:
    return ", ".join(list(names)[:most]) + (", ..." if len(names) > most else "")


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, ends: str = "[]") -> float:
    """``value`` as a finite float between ``low`` and ``high``; ``ends`` says which ends are open."""
    result = math.nan
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            result = float(value)
        except (ValueError, OverflowError):
            result = math.nan
    above = result >= low if ends[0] == "[" else result > low
    below = result <= high if ends[1] == "]" else result < high
    if above and below and math.isfinite(result):
        return result
    allowed = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
    if math.isfinite(high):
        allowed += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"
    raise InputError(f"{name} must be a number {allowed}, not {shown(value)}.")


def whole(name: str, value: Any, low: int, high: int) -> int:
    """``value`` as an integer from ``low`` to ``high``."""
    try:
        if number(name, value, low, high).is_integer():
            return int(value) if isinstance(value, numbers.Integral) else int(float(value))
    except InputError:
        pass
    raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {shown(value)}.")


def truth(name: str, value: Any) -> bool:
    """``value`` as a boolean, however a file or a spreadsheet spells it."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "1.0", "false", "no", "off", "0", "0.0"):
        raise InputError(f"{name} must be true or false, not {shown(value)}.")
    return word in ("true", "yes", "on", "1", "1.0")


def listed(name: str, values: Any) -> list[Any]:
    """``values`` as a list, refusing text and lone numbers."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list, not {shown(values)}.")
    return list(values)


def split_list(text: str) -> list[str]:
    """The items of a list that was typed as text, such as ``1.3,1.2`` or ``[1.3, 1.2]``."""
    return re.findall(r"[^\s,;\[\]()]+", text)


def quantile_level(value: Any) -> float:
    """A level between 0 and 1. One that reads as a percentile is refused, with the level that it would be."""
    percentile = re.fullmatch(r"p?(\d\d?(?:\.\d+)?)(?:%|th)?", str(value).strip().lower())
    try:
        return number("quantile", value, 0, 1, "()")
    except InputError as error:
        if percentile and float(percentile[1]) > 1:
            raise InputError(f"{str(error)[:-1]}; did you mean {float(percentile[1]) / 100:.10g}?") from None
        raise


def quantile_levels(values: Any) -> tuple[float, ...]:
    """Distinct quantile levels in rising order."""
    values = [] if values is None else [values] if isinstance(values, numbers.Real) else values
    return tuple(sorted({quantile_level(level) for level in listed("quantiles", values)}))


@functools.lru_cache(maxsize=256)
def quantile_label(level: float) -> str:
    """A quantile's column name, such as ``p99.9``."""
    return f"p{level * 100:.10g}"


def figure_label(level: float | None) -> str:
    return "mean" if level is None else quantile_label(level)


def precision(name: str, value: Any) -> float | None:
    """The half-width of a 95% interval over its value, if one is asked for."""
    return None if value is None else number(name, value, 1e-5, 1, "[)")


def times(name: str, values: Any) -> tuple[float, ...]:
    """Distinct times in rising order."""
    values = [] if values is None else [values] if isinstance(values, numbers.Real) else values
    return tuple(sorted({number(name, time) for time in listed(name, values)}))


def unknown(what: str, name: object, allowed: Collection[str]) -> InputError:
    """The error for a misspelt name, with the nearest allowed one."""
    near = difflib.get_close_matches(str(name), list(allowed), n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return InputError(f"Unknown {what} {shown(name)}{hint}; the choices are {first_few(allowed, 30)}.")


def keyed(where: str, value: Any, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    """A mapping with its keys in lower case, checked against the keys that are allowed."""
    if not isinstance(value, Mapping):
        keys = ", ".join(required or optional)
        raise InputError(f"{where} must be a mapping with the keys {keys}, not {shown(value)}.")
    result = lower_keys(where, value)
    for key in result:
        if key not in required and key not in optional:
            raise unknown(f"key of {where}:", key, [*required, *optional])
    for key in required:
        if key not in result:
            raise InputError(f"{where} lacks the key {key!r}; it needs {', '.join(required)}.")
    return result


def lower_keys(where: str, mapping: Mapping[Any, Any]) -> dict[str, Any]:
    """The mapping with keys that no longer depend on letter case."""
    result: dict[str, Any] = {}
    for key, item in mapping.items():
        name = str(key).strip().lower()
        if name in result:
            raise InputError(f"{where} gives the key {name!r} twice.")
        result[name] = item
    return result
