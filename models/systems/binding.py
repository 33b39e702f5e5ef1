"""What was measured of a fitted system, in the form that binds its answers."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..distributions.summaries import labelled_level

RATE, CLIENTS = AXES = ("rate", "clients")
OVERLOADED = "overloaded"
Level = float | None


@dataclass(frozen=True, eq=False)
class Curve:
    """Some figures at rising ``loads``, which are rates or clients. ``None`` is the mean's level.

    Each figure has a row of values, and may have two more for the ends of their intervals.
    """

    axis: str
    loads: Array
    figures: Mapping[Level, Array]

    def at(self, load: Any, level: Level) -> Array:
        """A response time is nearly straight in the clients, and its inverse in the rate."""
        if self.axis == CLIENTS:
            return np.array([np.interp(load, self.loads, row) for row in self.figures[level]])
        with np.errstate(divide="ignore"):
            return 1 / np.array([np.interp(load, self.loads, 1 / row) for row in self.figures[level]])

    @property
    def levels(self) -> list[float]:
        return sorted(level for level in self.figures if level)

    def between(self, load: float, level: float) -> Array:
        """From the quantiles around a ``level``, or else the nearest."""
        logs = np.log(np.minimum([self.at(load, each) for each in self.levels], 1e300))
        found = np.exp([np.interp(-math.log1p(-level), -np.log1p(-np.array(self.levels)), row) for row in logs.T])
        return np.where(found > 1e100, np.inf, found)

    def scaled(self, factor: float, holds_times: bool) -> Self:
        figures = {level: rows * (factor if holds_times else 1) for level, rows in self.figures.items()}
        return dataclasses.replace(self, loads=self.loads / (factor if self.axis == RATE else 1), figures=figures)

    def to_mapping(self) -> dict[str, Any]:
        def spelled(row: Array, digits: int) -> list[Any]:
            return [float(f"{each:.{digits}g}") if each < math.inf else OVERLOADED for each in row]

        figures = {
            checks.figure_label(level): [spelled(row, 4) for row in rows] for level, rows in self.figures.items()
        }
        return {self.axis: spelled(self.loads, 6)} | figures

    @classmethod
    def parsed(cls, where: str, mapping: Any) -> Self:
        try:
            [axis] = mapping.keys() & AXES
            loads = np.array(mapping[axis], float)
            figures = {
                labelled_level(name): np.array(
                    [[math.inf if x == OVERLOADED else x for x in row] for row in rows], float
                )
                for name, rows in mapping.items()
                if name != axis
            }
            shapes = {rows.shape for rows in figures.values() if (rows > 0).all()}
            if len(shapes) == 1 and shapes <= {(1, len(loads)), (3, len(loads))} and (np.diff(loads) >= 0).all():
                return cls(axis, loads, figures)
        except (AttributeError, TypeError, ValueError):
            pass
        raise InputError(f"{where} is not as derive or tune wrote it; make the file again, or delete its binding.")


@dataclass(frozen=True, eq=False)
class Binding:
    """The first four tell the system that was measured from one that has been changed since.

    At or past a load in ``limits`` it was overloaded. The ``corrections`` are the factors that bring the model's
    figures to the measured ones. ``curves`` stand in for the model, as long as the system is the measured one.
    """

    full_rate: float
    lone_mean: float
    options: tuple[str, ...]
    settings: str  # a checksum of its other numbers
    think: float = 0.0
    limits: Mapping[str, float] = dataclasses.field(default_factory=dict)
    corrections: tuple[Curve, ...] = ()
    curves: tuple[Curve, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Binding) and self.to_mapping() == other.to_mapping()

    def __hash__(self) -> int:
        return hash(self.options)

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(
            self,
            full_rate=self.full_rate / factor,
            lone_mean=self.lone_mean * factor,
            think=self.think * factor,
            limits={axis: load / (factor if axis == RATE else 1) for axis, load in self.limits.items()},
            corrections=tuple(each.scaled(factor, False) for each in self.corrections),
            curves=tuple(each.scaled(factor, True) for each in self.curves),
        )

    def to_mapping(self) -> dict[str, Any]:
        mapping = {
            "full_rate": float(f"{self.full_rate:.6g}") if self.full_rate < math.inf else None,
            "lone_mean": float(f"{self.lone_mean:.6g}"),
            "options": list(self.options),
            "settings": self.settings,
            "think": float(f"{self.think:.6g}"),
            "limits": {axis: float(f"{load:.6g}") for axis, load in self.limits.items()},
            "corrections": [each.to_mapping() for each in self.corrections],
            "curves": [each.to_mapping() for each in self.curves],
        }
        return {key: value for key, value in mapping.items() if value}

    @classmethod
    def parsed(cls, mapping: Any) -> Self:
        where = "evidence.binding"
        keys = checks.keyed(where, mapping, [], [field.name for field in dataclasses.fields(cls)])
        limits = checks.keyed(f"{where}.limits", keys.get("limits", {}), [], AXES)

        def curves(name: str) -> tuple[Curve, ...]:
            return tuple(Curve.parsed(f"{where}.{name}", each) for each in checks.listed(name, keys.get(name, ())))

        return cls(
            checks.number(f"{where}.full_rate", keys["full_rate"], ends="(]") if "full_rate" in keys else math.inf,
            checks.number(f"{where}.lone_mean", keys.get("lone_mean", 0)),
            tuple(map(str, checks.listed(f"{where}.options", keys.get("options", ())))),
            str(keys.get("settings")),
            checks.number(f"{where}.think", keys.get("think", 0)),
            {axis: checks.number(f"{where}.limits.{axis}", load) for axis, load in limits.items()},
            curves("corrections"),
            curves("curves"),
        )
