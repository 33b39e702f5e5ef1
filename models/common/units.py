"""Times and rates spelled with units, such as ``5ms``, ``1m 23s``, ``1-00:02:14``, ``PT5S`` and ``200/s``."""

import math
import numbers
import re
from typing import Any

from . import checks
from .errors import InputError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_OTHER_SPELLINGS = {
    "ns": "nsec nsecs nanosecond nanoseconds",
    "us": "µs μs usec usecs microsecond microseconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "m mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
SPELLINGS = {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in [unit, *words.split()]}

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(rf"({_NUMBER})\s*({'|'.join(sorted(SPELLINGS, key=len, reverse=True))})(?![a-z])[\s,]*")
_CLOCK = re.compile(r"(?:(\d+)(?: days?,? |[-.+]|d ?))?(\d+):([0-5]?\d):([0-5]?\d(?:\.\d+)?)")
_ISO = re.compile(r"p(?:\d+d)?t(?:[\d.]+[hms])+")
_RATE = re.compile(rf"({_NUMBER})\s*(?:(?:[a-z]*\s*/|per\s)\s*(\w+)|hz|[rqt]ps)")


def check_unit(unit: object) -> None:
    if unit is not None and not (isinstance(unit, str) and unit in SECONDS):
        raise checks.unknown("unit of time", unit, SECONDS)


def unit_named(word: object) -> str:
    """The short name of a unit, from any of its spellings."""
    name = SPELLINGS.get(str(word).strip().lower())
    if name is None:
        raise checks.unknown("unit of time", word, SECONDS)
    return name


def spelled_duration(text: str) -> tuple[float, str] | None:
    """The amount and unit of a duration spelled with units, or ``None``. Compound ones are in seconds."""
    text = text.strip().lower()
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, "s"
    if _ISO.fullmatch(text):
        text = text.replace("p", "").replace("t", " ").strip()
    terms, position = [], 0
    while term := _TERM.match(text, position):
        terms.append((float(term[1]), SPELLINGS[term[2]]))
        position = term.end()
    if not terms or position < len(text):
        return None
    return terms[0] if len(terms) == 1 else (sum(amount * SECONDS[unit] for amount, unit in terms), "s")


def rate_text(rate: float, unit: str | None, digits: int = 4) -> str:
    """Jobs for each ``unit`` of time, as a person would write them."""
    if unit is None:
        return f"{rate:.{digits}g} jobs per unit of time"
    if not rate:
        return "0/s"
    per = next((name for name in ("s", "min", "h") if rate * SECONDS[name] / SECONDS[unit] >= 0.5), "d")
    jobs = float(f"{rate * SECONDS[per] / SECONDS[unit]:.{digits}g}")
    return f"{jobs:,.0f}/{per}" if 1e5 <= jobs < 1e12 else f"{jobs:.5g}/{per}"


class Clock:
    """Brings all the times of one system to one unit, that of the first time it is given.

    With a declared ``unit``, bare numbers are in that unit. Without one, a bare number beside a time that
    has a unit is an error, since any guess could be a thousand times off.
    """

    def __init__(self, unit: str | None = None) -> None:
        self.unit = unit
        self._declared = unit is not None
        self._first: str | None = None

    def factor(self, name: str, unit: str | None, remedy: str = "write it like 5ms or 200/s") -> float:
        """What to multiply a time given in ``unit`` by."""
        if self._first is None and not self._declared:
            self._first, self._remedy, self.unit = name, remedy, unit
        if not self._declared and (unit is None) != (self.unit is None):
            spelled, bare, fix = (name, self._first, self._remedy) if unit else (self._first, name, remedy)
            raise InputError(
                f"{spelled} has a unit but {bare} has none: give {bare} a unit too ({fix}), or leave out all units."
            )
        return SECONDS[unit] / SECONDS[self.unit] if unit and self.unit else 1.0

    def time(self, name: str, value: Any) -> float:
        spelled = spelled_duration(value) if isinstance(value, str) else None
        amount, unit = spelled or (checks.number(name, value), None)
        return amount * self.factor(name, unit) if amount else 0.0

    def rate(self, name: str, value: Any) -> float:
        spelled = _RATE.fullmatch(value.strip().lower()) if isinstance(value, str) else None
        amount = checks.number(name, spelled[1] if spelled else value)
        return amount / self.factor(name, unit_named(spelled[2] or "s") if spelled else None) if amount else 0.0


def typed_time(name: str, value: Any, unit: str | None, ends: str = "(]") -> float:
    """A time in a system's ``unit``, from a bare number or from text such as 200ms."""
    if not unit and isinstance(value, str) and spelled_duration(value):
        raise InputError(f"{name} has a unit, but the system's times have none.")
    return checks.number(name, Clock(unit).time(name, value), ends=ends)


def typed_times(name: str, values: Any, unit: str | None) -> tuple[float, ...]:
    listed = (
        [values] if isinstance(values, str | numbers.Real) else checks.listed(name, () if values is None else values)
    )
    return checks.times(name, [typed_time(name, each, unit, "[]") for each in listed])


class Spelled(float):
    """A time that was written with its ``unit``."""

    unit: str

    def __mul__(self, factor: float) -> "Spelled":
        found = Spelled(float(self) * factor)
        found.unit = self.unit
        return found

    @classmethod
    def of(cls, text: Any) -> "Spelled | None":
        """A rate stands for the time between two jobs."""
        rate = _RATE.fullmatch(text.strip().lower()) if isinstance(text, str) else None
        if rate and float(rate[1]) and (unit := SPELLINGS.get(rate[2] or "s")):
            amount = 1 / float(rate[1])
        elif isinstance(text, str) and (duration := spelled_duration(text)):
            amount, unit = duration
        else:
            return None
        found = cls(amount)
        found.unit = unit
        return found


def rounded_texts(value: float, interval: tuple[float, float] | None, signed: bool = False) -> list[str]:
    """A value and its interval's ends, to the digits that it supports: two of its shorter side, and at most five."""
    sides = [abs(end - value) for end in interval or () if math.isfinite(end) and end != value]
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    # A side that is far the shorter, as at a bound, would ask for digits that the other makes idle.
    reach = max(min(sides), max(sides) / 10) if sides else 0
    last = max(math.floor(math.log10(reach / 3)), size - 4) if reach else size - 4
    # A figure keeps two digits however open it is; a difference may well be nothing.
    last = min(last, size - 1) if value and not signed else last
    sign = "+" if signed else ""

    def text(number: float) -> str:
        if not math.isfinite(number):
            return str(number)
        own = last if signed or not number else min(last, math.floor(math.log10(abs(number))) - 1)
        if not -9 < own < 10:
            return f"{number:{sign}.{max(size - own, 1) + 1}g}"
        grouping = "," if abs(number) >= 1e5 else ""
        spelled = f"{round(number, -own) + 0:{sign}{grouping}.{max(-own, 0)}f}"
        return spelled.rstrip("0").rstrip(".") if "." in spelled and reach < 10.0 ** (size - 4) else spelled

    return [text(each) for each in (value, *(interval or ()))]


def figure_text(value: float, interval: tuple[float, float] | None, unit: str | None) -> str:
    """Such as ``20.1 ms (19.6 to 20.6)``."""
    text, *ends = rounded_texts(value, interval)
    span = "" if not ends else f" ({ends[0]} or more)" if ends[1] == "inf" else f" ({ends[0]} to {ends[1]})"
    return f"{text} {unit or ''}".strip() + span
