"""Laws from mappings such as ``{family: exponential, mean: 5ms}``."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..common.units import Clock
from .families import (
    SCV_FAMILIES,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Mixture,
    Recorded,
    Shifted,
    Uniform,
)
from .joint import Joint, Pooled
from .summaries import Counted, Histogram, Percentiles

_FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "deterministic": (Deterministic, ("mean",)),
    "exponential": (Exponential, ("mean",)),
    "erlang": (Erlang, ("mean", "shape")),
    **{name: (family, ("mean", "scv")) for name, family in SCV_FAMILIES.items()},
    "uniform": (Uniform, ("low", "high")),
    "mixture": (Mixture, ("weights", "components")),
    "shifted": (Shifted, ("law", "shift")),
    "empirical": (Empirical, ("values",)),
    "recorded": (Recorded, ("values",)),
    "joint": (Joint, ("rows",)),
    "pooled": (Pooled, ("rows",)),
    "counted": (Counted, ("values", "counts")),
    "histogram": (Histogram, ("edges", "counts")),
    "percentiles": (Percentiles, ()),
}
MAX_LAWS, MAX_MIXTURE_DEPTH = 50_000, 8


class LawParser:
    """Parses the laws of one system, whose ``clock`` keeps their times in one unit."""

    def __init__(self) -> None:
        self.clock = Clock()
        self._laws = 0

    def law(self, where: str, mapping: Any, depth: int = 0, default_mean: float | None = None) -> Distribution:
        self._laws += 1
        if depth > MAX_MIXTURE_DEPTH or self._laws > MAX_LAWS:
            raise InputError(
                f"A system may hold {MAX_LAWS:,} laws, nested {MAX_MIXTURE_DEPTH} deep; this one is past that limit."
            )
        if not isinstance(mapping, Mapping):
            raise InputError(
                f"{where} must be a mapping such as {{family: exponential, mean: 1}}, not {checks.shown(mapping)}."
            )
        keys = checks.lower_keys(where, mapping)
        if "file" in keys:
            return self.measured(where, keys)
        if "family" not in keys:
            checks.keyed(
                where, keys, ["family"], {key: 0 for _, names in _FAMILIES.values() for key in (*names, "rate", "sd")}
            )
        name = family_name(keys)
        if name not in _FAMILIES:
            raise checks.unknown(f"{where}.family", keys["family"], _FAMILIES)
        family, names = _FAMILIES[name]
        if family in (Histogram, Percentiles):
            return self._summary(where, family, names, keys)
        rate = keys.pop("rate") if "mean" in names and "mean" not in keys and "rate" in keys else None
        if "mean" in names and "mean" not in keys and (rate is not None or default_mean):
            keys["mean"] = default_mean
        if deviation := {"sd": keys.pop("sd")} if "scv" in names and "sd" in keys else {}:
            if "scv" in keys:
                raise InputError(f"Give {where}.sd or {where}.scv, not both: the SCV is (sd / mean)².")
            keys["scv"] = 0
        values = checks.keyed(where, keys, ["family", *names], ["delays"] if family is Joint else [])
        if family is Shifted:
            values["law"] = self.law(f"{where}.law", values["law"], depth + 1)
        for key in (name for name in names if name in ("mean", "low", "high", "shift")):
            values[key] = self.clock.time(f"{where}.{key}", values[key]) if rate is None else self.gap(where, rate)
        if deviation and values["mean"]:
            values["scv"] = (self.clock.time(f"{where}.sd", deviation["sd"]) / values["mean"]) ** 2
        if family is Mixture:
            components = enumerate(checks.listed(f"{where}.components", values["components"]))
            values["components"] = [self.law(f"{where}.components[{i}]", each, depth + 1) for i, each in components]
        if family in (Empirical, Counted):
            values["values"] = self._times(f"{where}.values", checks.listed(f"{where}.values", values["values"]))
        if values.get("delays") is not None:
            names = (*names, "delays")
        for key in (name for name in names if name in ("rows", "delays")):
            values[key] = self._rows(f"{where}.{key}", values[key])
        with located(where):
            return family(*(values[key] for key in names))

    def _rows(self, where: str, rows: Any) -> list[list[float]]:
        lists = checks.listed(where, rows)
        if set(map(type, lists)) != {list}:
            lists = [checks.listed(f"each of {where}", row) for row in lists]
        if self._are_bare(where, itertools.chain.from_iterable(lists)):
            return lists
        return [[self.clock.time(where, time) for time in row] for row in lists]

    def _times(self, where: str, times: list[Any]) -> list[float]:
        is_clean = self._are_bare(where, times) and math.isfinite(sum(times)) and min(times) >= 0
        return times if is_clean else [self.clock.time(where, time) for time in times]

    def _are_bare(self, where: str, times: Iterable[Any]) -> bool:
        """Whether they are plain numbers in the system's unit, which need not be parsed one by one."""
        return set(map(type, times)) == {float} and self.clock.factor(where, None) == 1

    def _summary(self, where: str, family: Any, names: tuple[str, ...], keys: dict[str, Any]) -> Distribution:
        """A histogram or percentiles. Their ``mean`` is one that was measured with them, and does not rescale them."""

        def time(key: str, value: Any) -> float:
            return (
                math.inf if str(value).lower() in ("inf", "+inf", ".inf") else self.clock.time(f"{where}.{key}", value)
            )

        if family is Histogram:
            checks.keyed(where, keys, ["family", *names], ["mean"])
            table = [[time("edges", edge) for edge in checks.listed(f"{where}.edges", keys["edges"])], keys["counts"]]
        else:
            table = [{key: time(key, value) for key, value in keys.items() if key not in ("family", "mean")}]
        mean = None if keys.get("mean") is None else time("mean", keys["mean"])
        with located(where):
            return family(*table, mean)

    def gap(self, where: str, rate: Any) -> float:
        return 1 / checks.number(f"{where}.rate", self.clock.rate(f"{where}.rate", rate), ends="(]")

    def measured(self, where: str, keys: dict[str, Any]) -> Distribution:
        """The law in the data file that ``keys`` name. Only ``system_files.SystemParser`` reads those."""
        raise InputError(f"{where} names a file, where it must hold the law itself.")


def family_name(keys: Mapping[str, Any]) -> str:
    return re.sub(r"[\s_-]", "", str(keys.get("family")).lower()).replace("twomoment", "two_moment")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix an error with the place in the mapping that it comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {where}, {error}") from None
