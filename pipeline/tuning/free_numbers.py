"""The numbers of a system that a fit may move: which they are, and the scales on which it moves them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.distributions.families import has_scv
from ...models.measurements.load_tests.runs import Run
from ...models.systems import parameters
from ...models.systems.axis_names import time_power
from ...models.systems.call_graphs import CallGraph
from ...models.systems.keys import MAX_K
from ...models.systems.kinds import System, has_limited_servers
from ...models.systems.networks import Network

MOST_FREE = 8
SET_BY_ROWS = ("rho", "rate", "clients", "beta")
# A positive number stays within this factor of where it starts, and an SCV within these.
REACH, SCV_RANGE = 1e4, (0.003, 100.0)


@dataclass(frozen=True)
class Free:
    """The real numbers, each on a scale where a step of 0.1 matters about as a tenth more time does; and the counts.

    One with a size in ``sizes`` may be 0, and is measured in that. The others are on a log scale.
    """

    reals: tuple[str, ...]
    counts: tuple[str, ...]
    sizes: Mapping[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.reals, *self.counts)

    def place(self, values: Mapping[str, float]) -> Array:
        return np.array(
            [values[axis] / self.sizes[axis] if axis in self.sizes else math.log(values[axis]) for axis in self.reals]
        )

    def values(self, place: Array) -> dict[str, float]:
        own = zip(self.reals, place.tolist(), strict=True)
        return {axis: at * self.sizes[axis] if axis in self.sizes else math.exp(at) for axis, at in own}

    def bounds(self, start: Array) -> tuple[Array, Array]:
        ends = []
        for axis, at in zip(self.reals, start.tolist(), strict=True):
            if axis in self.sizes:
                ends.append((0.0, min(parameters.scale_of(axis).highest / self.sizes[axis], REACH)))
            elif parameters.kind_of(axis).endswith("scv"):
                ends.append((math.log(SCV_RANGE[0]), math.log(SCV_RANGE[1])))
            else:
                ends.append((at - math.log(REACH), at + math.log(REACH)))
        low, high = np.reshape(ends, (-1, 2)).T
        return low, high


def named(free: Any, system: System) -> list[str]:
    given = checks.split_list(free) if isinstance(free, str) else checks.listed("free", free)
    axes = list(dict.fromkeys(parameters.axis_named(str(name), system) for name in given))
    if fixed := [axis for axis in axes if axis in SET_BY_ROWS]:
        raise InputError(f"{fixed[0]} cannot be free, since the load test's rows set the arrivals.")
    if len(axes) > MOST_FREE:
        raise InputError(f"At most {MOST_FREE} numbers may be free, not {len(axes)}.")
    return axes


def supported(system: System, runs: Sequence[Run]) -> list[str]:
    """What the rows can tell, and leave a figure over to check it by: the size of a job, its contention, its spread."""
    figures = sum(len(run.figures) for run in runs)
    has_shape = any(figure.level for run in runs for figure in run.figures)
    if system.jobs:
        axes = [f"servers.{system.jobs.names[int(np.argmax(system.jobs.work))]}.factor"]
    elif isinstance(system, CallGraph):
        # The busiest server sets the capacity, and the one with the most time besides sets the floor.
        times = {
            name: sum(step.time.mean * runs for own, step, runs in system.routines.timed() if own.server == name)
            for name in system.servers
        }
        timed = [name for name in (system.bottleneck, *sorted(times, key=lambda name: -times[name])) if times[name]]
        axes = [f"servers.{name}.factor" for name in list(dict.fromkeys(timed))[:2]]
        spread = [axis for axis in (f"servers.{timed[0]}.scv",) if has_shape and axis in system.settings]
        return [*axes, *spread][: max(figures - 1, 2)]
    elif isinstance(system, Network):
        axes = [f"stations.{system.bottleneck}.{key}" for key in ("mean", "scv")]
    else:
        axes = ["service_mean", "scv"]
    # Where the servers have a limit, that explains how times grow with load, unless the file has contention too.
    growth = ["contention"] if system.contention or not has_limited_servers(system) else []
    spread = axes[1:] if has_scv(system.bottleneck_service) and (has_shape or not growth) else []
    return [axes[0], *growth, *spread][: max(figures - 1, 2)]


def free_of(axes: Sequence[str], typical: float, in_flight: float) -> Free:
    """``typical`` is a light run's response time, and ``in_flight`` the jobs at once in the busiest."""
    counts = tuple(axis for axis in axes if parameters.scale_of(axis).is_count)
    reals = tuple(axis for axis in axes if axis not in counts)
    sizes = {
        axis: 1 / max(in_flight, 0.1) if axis == "contention" else typical ** time_power(axis)
        for axis in reals
        if parameters.scale_of(axis).may_be_zero and not parameters.kind_of(axis).endswith("scv")
    }
    return Free(reals, counts, sizes)


def first_values(system: System, free: Free, typical: float, in_flight: float) -> dict[str, float]:
    """The system's own; or something near the rows where it has none, or no limit."""
    values = {}
    for axis in free.names:
        value = parameters.value_of(system, axis)
        if axis in free.counts:
            values[axis] = min(value, MAX_K) if math.isfinite(value) else math.ceil(2 * in_flight)
        elif parameters.kind_of(axis).endswith("scv"):
            values[axis] = float(np.clip(value, 0.05, 20))
        elif axis in free.sizes:
            values[axis] = value if 0 < value < math.inf else 0.3 * free.sizes[axis]
        else:
            values[axis] = value if 0 < value < math.inf else 10 * typical
    return values
