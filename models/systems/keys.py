"""The table of system keys: what a system may have beyond the papers' model.

Parsing, flags, tables, sweeps, rescaling and comparing all read it, so a new key is one row of ``SystemKeys``. Every
predictor, and the engine, declines a system that uses the key until it lists the key's name among those it handles.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..common.errors import InputError

MAX_K = MAX_CONCURRENCY = 100_000
SLOWDOWN_RANGE = (1e-6, 1e6)
UNLIMITED = "unlimited"


class AsK(int):
    """A count that was left to equal k."""


@dataclass(frozen=True)
class Scale:
    """The values that a sweep may give a number, and how it spreads them."""

    is_count: bool = False
    is_logarithmic: bool = False
    may_be_zero: bool = False
    highest: float = math.inf


@dataclass(frozen=True)
class Key:
    """One row of the table. Its default's type says whether it is a switch, a list of factors or one value."""

    default: Any
    check: Callable[[str, Any], Any]  # from its name and a given value to the value to keep
    help: str
    metavar: str = ""
    is_time: bool = False
    sweep: Scale | None = None
    of_station: bool = False  # whether each station of a network has it too
    # Whether a value other than the default changes this system's response time.
    matters: Callable[[Any], bool] = lambda _: True

    def field(self) -> Any:
        return dataclasses.field(default=self.default, metadata={"key": self})

    @property
    def is_switch(self) -> bool:
        return isinstance(self.default, bool)

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    def default_at(self, k: int) -> Any:
        return AsK(k) if isinstance(self.default, AsK) else self.default

    def as_number(self, value: Any) -> float:
        """The value on a sweep's axis: a list's first factor, and infinity for no limit."""
        if self.is_list:
            return value[0] if value else 1.0
        return math.inf if value in (None, UNLIMITED) else float(value)

    def with_number(self, value: Any, number: float) -> Any:
        """``value``, changed so that ``as_number`` gives ``number``."""
        if self.is_list:
            return (number, *value[1:])
        if math.isinf(number):
            return None if self.default is None else UNLIMITED
        return round(number) if self.sweep and self.sweep.is_count else number


def _count(name: str, value: Any) -> int:
    return checks.whole(name, value, 1, MAX_K)


def _count_or_unlimited(name: str, value: Any) -> int | str:
    if str(value).strip().lower() in (UNLIMITED, "inf"):
        return UNLIMITED
    try:
        return checks.whole(name, value, 1, MAX_CONCURRENCY)
    except InputError as error:
        raise InputError(str(error).replace(", not ", f" or {UNLIMITED}, not ", 1)) from None


def _factors(name: str, value: Any) -> tuple[float, ...]:
    factors = [value] if isinstance(value, numbers.Real | str) else checks.listed(name, value)
    return tuple(checks.number(f"each {name}", factor, *SLOWDOWN_RANGE) for factor in factors)


@dataclass(frozen=True, kw_only=True)
class SystemKeys:
    """The table, as the fields that ``ForkJoin`` inherits."""

    concurrency: int | str = Key(
        default=1,
        check=_count_or_unlimited,
        help="The tasks that a server runs at once, or unlimited; 1 by default.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
        of_station=True,
    ).field()
    wait_for: int = Key(
        default=AsK(),
        check=_count,
        help="The replies that end a job; all K by default.",
        metavar="N",
        sweep=Scale(is_count=True),
    ).field()
    cancel: bool = Key(
        default=False,
        check=checks.truth,
        help="Drop a job's other tasks when it ends.",
        matters=lambda system: system.wait_for < system.k,
    ).field()
    correlation: float = Key(
        default=0.0,
        check=functools.partial(checks.number, high=1),
        help="Spearman's correlation between two tasks of a job, from 0 to 1.",
        metavar="R",
        sweep=Scale(may_be_zero=True, highest=1),
        matters=lambda system: system.k > 1 and not system.service.is_constant,
    ).field()
    slowdown: Sequence[float] = Key(
        default=(),
        check=_factors,
        help="Factors on the first servers' times, such as 1.3,1.1.",
        metavar="FACTORS",
        sweep=Scale(is_logarithmic=True),
    ).field()
    pool: int = Key(
        default=AsK(),
        check=_count,
        help="The number of servers, of which each job picks K at random.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
    ).field()


SYSTEM_KEYS: dict[str, Key] = {field.name: field.metadata["key"] for field in dataclasses.fields(SystemKeys)}
STATION_KEYS = {name: key for name, key in SYSTEM_KEYS.items() if key.of_station}
SWEPT_KEYS = {name: key for name, key in SYSTEM_KEYS.items() if key.sweep}


def checked_key(name: str, value: Any) -> Any:
    return SYSTEM_KEYS[name].check(name, value)


def slots_of(concurrency: int | str) -> float:
    return math.inf if concurrency == UNLIMITED else float(concurrency)
