"""The table of system options: what a system may have beyond the papers' model.

Parsing, flags, tables, sweeps, rescaling and comparing all read it, so a new key is one row of ``SystemKeys``. Every
predictor, and the engine, turns away a system that uses the key until it lists the key's name among those it handles.
"""

import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..common.units import Clock, spelled_duration
from ..distributions.families import TIME_RANGE

MAX_K = MAX_CONCURRENCY = 100_000
SLOWDOWN_RANGE = (1e-6, 1e6)
UNLIMITED = "unlimited"
RANDOM, ROUND_ROBIN, LEAST_OUTSTANDING, TWO_CHOICES, SHARED_QUEUE = BALANCES = (
    "random",
    "round_robin",
    "least_outstanding",
    "two_choices",
    "shared_queue",
)
# These send less to a server that is behind.
ADAPTIVE_BALANCES = (LEAST_OUTSTANDING, TWO_CHOICES, SHARED_QUEUE)
# What a workload has among its `extras`, and what a call graph has.
JOBS, STEPS = "jobs", "steps"
SCHEDULE, COVARIATES = "schedule", "covariates"
# With any of these among a system's `extras`, a later job can delay an earlier one, or change where it goes.
EVENT_KEYS = ("replicas", "balance", "hedge_after", "timeout", "cores", "contention", "clients", JOBS, STEPS, SCHEDULE)
_NO_TIME = ("never", "none", "inf")


class AsK(int):
    """A count that was left to equal k."""


@dataclass(frozen=True)
class Scale:
    """The values that a sweep may give a number, and how it spreads them."""

    is_count: bool = False
    is_logarithmic: bool = False
    may_be_zero: bool = False
    highest: float = math.inf
    lowest: float = 0.0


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
    of_network: bool = False  # whether a network has it as a whole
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

    def read(self, name: str, value: Any, clock: Clock) -> Any:
        """The value to keep, from one that a user wrote."""
        is_never = str(value).strip().lower() in _NO_TIME
        is_plain_time = self.is_time and not (is_never or named_level(value))
        return self.check(name, clock.time(name, value) if is_plain_time else value)

    def typed(self, name: str, value: Any, unit: str | None) -> Any:
        """Likewise, for a system that has been read."""
        if self.is_time and not unit and spelled_duration(str(value)):
            raise InputError(f"{name} has a unit, but the system's times have none.")
        return self.read(name, value, Clock(unit))

    def default_at(self, k: int) -> Any:
        return AsK(k) if isinstance(self.default, AsK) else self.default

    def as_number(self, value: Any) -> float:
        """The value on a sweep's axis: a list's first factor, and infinity for no limit or for a quantile's name."""
        if self.is_list:
            return value[0] if value else 1.0
        return math.inf if value is None or isinstance(value, str) else float(value)

    def with_number(self, value: Any, number: float) -> Any:
        """``value``, changed so that ``as_number`` gives ``number``."""
        if self.is_list:
            return (number, *value[1:])
        if math.isinf(number):
            return None if self.default is None else UNLIMITED
        return round(number) if self.sweep and self.sweep.is_count else number


def count_from(low: int, high: int, words: Mapping[str, Any] | None = None) -> Callable[[str, Any], Any]:
    """The check of a whole number, or of one of the ``words`` for no limit, each with the value to keep."""

    def check(name: str, value: Any) -> Any:
        word = str(value).strip().lower()
        if words and (word in words or word == "inf"):
            return next(iter(words.values()))
        try:
            return checks.whole(name, value, low, high)
        except InputError as error:
            others = "".join(f" or {word}" for word in words or ())
            raise InputError(str(error).replace(", not ", f"{others}, not ", 1)) from None

    return check


def time_or_never(ends: str) -> Callable[[str, Any], float | None]:
    def check(name: str, value: Any) -> float | None:
        if named_level(value):
            raise InputError(f"{name} must be a time; in a call graph, it cannot be a quantile such as {value}.")
        return None if str(value).strip().lower() in _NO_TIME else checks.number(name, value, 0, TIME_RANGE[1], ends)

    return check


def _balance(name: str, value: Any) -> str:
    spelled = re.sub(r"[\s-]+", "_", str(value).strip().lower())
    if spelled not in BALANCES:
        raise checks.unknown(name, value, BALANCES)
    return spelled


def named_level(value: Any) -> float | None:
    """The level of a quantile's name, such as p95; ``None`` for anything else."""
    found = re.fullmatch(r"p(\d+\.?\d*)", value.strip().lower()) if isinstance(value, str) else None
    return round(float(found[1]) / 100, 12) if found else None


def _time_or_quantile(name: str, value: Any) -> float | str:
    level = named_level(value)
    if level is None:
        return checks.number(name, value, 0, TIME_RANGE[1])
    if not 0.1 <= level <= 0.9999:
        raise InputError(f"{name} must be a time, or a quantile from p10 to p99.99, not {checks.shown(value)}.")
    return checks.quantile_label(level)


def _cores(name: str, value: Any) -> float | None:
    if str(value).strip().lower() in (UNLIMITED, "inf"):
        return None
    cores = checks.number(name, value, 0.001, MAX_CONCURRENCY)
    return int(cores) if cores == int(cores) else cores


def _factors(name: str, value: Any) -> tuple[float, ...]:
    factors = [value] if isinstance(value, numbers.Real | str) else checks.listed(name, value)
    return tuple(checks.number(f"each {name}", factor, *SLOWDOWN_RANGE) for factor in factors)


def _named_numbers(name: str, value: Any) -> tuple[tuple[str, float], ...]:
    """From a mapping, or from a list of pairs or of texts such as ``age=3``."""
    given = list(value.items()) if isinstance(value, Mapping) else value
    entries = [given] if isinstance(given, str) else checks.listed(name, given)
    pairs = [each.split("=") if isinstance(each, str) else checks.listed(name, each) for each in entries]
    numbers = {str(pair[0]).strip().lower(): pair[1] for pair in pairs if len(pair) == 2}
    if len(numbers) < len(pairs) or not all(map(str.isidentifier, numbers)):
        raise InputError(f"{name} must give each name one number, as in age=3, not {checks.shown(value)}.")
    return tuple((key, checks.number(key, numbers[key], -math.inf)) for key in sorted(numbers))


@dataclass(frozen=True, kw_only=True)
class SystemKeys:
    """The table, as the fields that ``ForkJoin`` inherits."""

    concurrency: int | str = Key(
        default=1,
        check=count_from(1, MAX_CONCURRENCY, {UNLIMITED: UNLIMITED}),
        help="The tasks that a server runs at once, or unlimited; 1 by default.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
        of_station=True,
    ).field()
    wait_for: int = Key(
        default=AsK(),
        check=count_from(1, MAX_K),
        help="The replies that end a job; all K by default.",
        metavar="N",
        sweep=Scale(is_count=True),
    ).field()
    cancel: bool = Key(
        default=False,
        check=checks.truth,
        help="Drop a job's other tasks when it ends, and a hedged task's twin.",
        of_network=True,
        matters=lambda system: system.wait_for < system.k or (system.timeout, system.hedge_after) != (None, None),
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
        check=count_from(1, MAX_K),
        help="The number of servers, of which each job picks K.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
    ).field()
    replicas: int = Key(
        default=1,
        check=count_from(1, MAX_K),
        help="The servers that each of the K shards has; a task goes to one of them.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
    ).field()
    balance: str = Key(
        default=RANDOM,
        check=_balance,
        help=f"How a task's server is chosen among the replicas or the pool: {checks.joined(BALANCES)}.",
        metavar="RULE",
        matters=lambda system: system.has_spare_servers,
    ).field()
    hedge_after: float | str | None = Key(
        default=None,
        check=_time_or_quantile,
        help="Send a copy of each task that has not ended by then: a time, or a quantile of the tasks' such as p95.",
        metavar="TIME",
        is_time=True,
        sweep=Scale(may_be_zero=True),
    ).field()
    timeout: float | None = Key(
        default=None,
        check=functools.partial(checks.number, high=TIME_RANGE[1], ends="(]"),
        help="End a job this long after it arrives.",
        metavar="TIME",
        is_time=True,
        sweep=Scale(is_logarithmic=True),
        of_network=True,
    ).field()
    cores: float | None = Key(
        default=None,
        check=_cores,
        help="With more tasks than this running at a server, they share that much speed.",
        metavar="N",
        sweep=Scale(is_count=True, is_logarithmic=True),
        of_station=True,
        matters=lambda system: system.cores < slots_of(system.concurrency),
    ).field()
    contention: float = Key(
        default=0.0,
        check=functools.partial(checks.number, high=1e3),
        help="Each further job in flight makes every task take this share longer.",
        metavar="SHARE",
        sweep=Scale(may_be_zero=True),
        of_network=True,
    ).field()
    covariates: Sequence[tuple[str, float]] = Key(
        default=(),
        check=_named_numbers,
        help="Numbers of your own, such as age=3, for predictors that were fitted on results with such a column.",
        metavar="NAME=VALUE",
    ).field()


def table_of(part: Any) -> dict[str, Key]:
    """The rows among the fields of a dataclass."""
    return {field.name: field.metadata["key"] for field in dataclasses.fields(part) if "key" in field.metadata}


def check_keys(part: object, keys: Mapping[str, Key]) -> None:
    for name, key in keys.items():
        value = getattr(part, name)
        object.__setattr__(part, name, key.default if value is None else key.check(name, value))


def keys_of(part: object, keys: Mapping[str, Key]) -> dict[str, Any]:
    """Those that are not at their defaults."""
    return {name: value for name, key in keys.items() if (value := getattr(part, name)) != key.default}


SYSTEM_KEYS = table_of(SystemKeys)
STATION_KEYS = {name: key for name, key in SYSTEM_KEYS.items() if key.of_station}
NETWORK_KEYS = {name: key for name, key in SYSTEM_KEYS.items() if key.of_network}
SWEPT_KEYS = {name: key for name, key in SYSTEM_KEYS.items() if key.sweep}


def checked_key(name: str, value: Any) -> Any:
    return SYSTEM_KEYS[name].check(name, value)


def slots_of(concurrency: int | str) -> float:
    return math.inf if concurrency == UNLIMITED else float(concurrency)


def full_speed(concurrency: int | str, cores: float | None) -> float:
    """The most work that a server does in a unit of time."""
    return min(slots_of(concurrency), cores or math.inf)


def scaled_times(keys: Mapping[str, Any], factor: float, table: Mapping[str, Key] = SYSTEM_KEYS) -> dict[str, Any]:
    """Those of the keys that are times, multiplied by ``factor``."""
    times = {name: value for name, value in keys.items() if table[name].is_time and not named_level(value)}
    return {name: value * factor for name, value in times.items()}
