"""The systems that a sweep covers: one system, with some of its numbers free."""

import math
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..common.caching import cached_property
from ..common.errors import InputError, NotCoveredError
from ..common.units import SECONDS
from ..systems import compaction, equivalence, parameters, transforms
from ..systems.axis_names import time_power
from ..systems.kinds import System, simplest_form
from ..systems.mappings import MappingParser
from .domains import range_warnings
from .fitted import Amount, Span

# The options that a fit to a sweep can follow.
SWEPT_OPTIONS = (
    *("concurrency", "wait_for", "cancel", "correlation", "slowdown", "pool", "joint", "delays", "replicas"),
    *("balance", "hedge_after", "timeout", "cores", "contention", "clients", "jobs", "steps", "shards", "queue"),
    *("order", "priority", "machine", "error_rate", "factor", "host", "chance", "fan_out", "retries", "backoff"),
    *("optional", "schedule", "covariates"),
)


@dataclass
class Swept:
    """``base`` is any system of the sweep, and ``box`` has each varied number's range. A range may be one value."""

    base: dict[str, Any]
    box: dict[str, Span]
    families: list[int]
    highest_load: Amount

    @cached_property
    def system(self) -> System:
        return MappingParser(self.base).read()

    @property
    def varied(self) -> list[str]:
        return [axis for axis, (low, high) in self.box.items() if high > low]

    def place_of(self, system: System) -> dict[str, float]:
        """The system's value on each axis, in the sweep's unit of time, if it differs from the base in no other way."""
        base, system = self.system, self.as_written(system)
        if set(parameters.axes_of(base)) != set(parameters.axes_of(system)) or bool(base.jobs) != bool(system.jobs):
            raise NotCoveredError("it was fitted for another system")
        factor, values = self.time_factor(system), {axis: parameters.value_of(system, axis) for axis in self.box}
        try:
            expected = parameters.varied(transforms.in_other_time(base, factor), values)
        except InputError:
            raise NotCoveredError("it was fitted for another system") from None
        if not equivalence.are_alike(expected, compaction.compact(system)) or math.inf in values.values():
            raise NotCoveredError(
                f"it was fitted for another system, with only {checks.joined(self.varied, 'and')} free"
            )
        if parameters.FAMILY in values and values[parameters.FAMILY] not in self.families:
            raise NotCoveredError("it was fitted for other service families")
        return {axis: value / factor ** time_power(axis) for axis, value in values.items()}

    def as_written(self, system: System) -> System:
        """As a ``ForkJoin``, if the base is one and the system can be."""
        return system if type(system) is type(self.system) else simplest_form(system)

    def time_factor(self, system: System) -> float:
        """The system's times over the base's, by a mean that the sweep held; failing that, by their units."""
        base = self.system
        if base.jobs and system.jobs:
            return float(system.jobs.work.max() / base.jobs.work.max())
        means = [axis for axis in parameters.axes_of(base) if parameters.kind_of(axis) in ("mean", "service_mean")]
        if not means:
            return max(law.mean for law in system.services) / max(law.mean for law in base.services)
        for axis in means:
            if axis not in self.box:
                return parameters.value_of(system, axis) / parameters.value_of(base, axis)
        return SECONDS[base.unit] / SECONDS[system.unit] if base.unit and system.unit else 1.0

    def warnings(self, name: str, system: System, place: dict[str, float]) -> tuple[str, ...]:
        ranges = {axis: (place[axis], low, high) for axis, (low, high) in self.box.items()}
        return range_warnings(name, {"rho": (system.rho, 0.0, self.highest_load)} | ranges)
