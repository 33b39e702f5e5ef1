"""A design over any numbers of any one system."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from ...models.common import checks
from ...models.common.errors import InputError, OverloadError
from ...models.distributions.joint import Joint
from ...models.systems import compaction, parameters
from ...models.systems.clients import Clients
from ...models.systems.keys import COVARIATES, SWEPT_KEYS
from ...models.systems.kinds import System
from ..common.terminal import warn
from ..config.schema import Design
from ..engine.saturation import capacity
from ..engine.simulation import laid_out
from .points import SWEEP, TRAIN, Point, drawn_splits
from .sampling import off_grid, sobol

Values = dict[str, float]
Places = dict[tuple[float, ...], str | None]
# With nothing else to vary, the load is; or the clients, from one to twice as many.
USUAL_LOADS = (0.1, 0.9)
# Where contention sets the capacity, the rate is varied between these shares of it.
USUAL_SHARES = (0.1, 0.75)
# Where other numbers set the load, points past this one are left out: they would take most of the time.
HIGHEST_LOAD = 0.95
# Above this, the true load of a call graph is measured.
SURELY_LIGHT = 0.3
MOST_AXES, MOST_CORNERED = 12, 4
# Points are drawn this far past each end of a range and moved back, so that the box's faces get some.
OVERSHOOT = 0.04


def sweep_axes(vary: Mapping[str, Any], system: System) -> dict[str, list[float]]:
    """Each axis's values in rising order, in the system's unit of time."""
    found: dict[str, list[float]] = {}
    for name, given in flattened(vary):
        axis, key = parameters.axis_named(name, system), f"design.vary.{name}"
        if axis in found:
            raise InputError(f"design.vary names {axis} twice.")
        found[axis] = sorted({parameters.typed_value(key, axis, value, system) for value in given})
        if len(found[axis]) < 2:
            raise InputError(f"{key} must give a range, such as [1,16].")
    for first, second in ("rho", "rate"), ("beta", "arrival_scv"):
        if first in found and second in found:
            raise InputError(f"Vary {first} or {second}, not both: each sets the other.")
    if len(found) > MOST_AXES:
        raise InputError(f"A sweep may vary at most {MOST_AXES} numbers, not {len(found)}.")
    if isinstance(system.arrival, Clients):
        return found or {"clients": [1, 2 * system.arrival.count]}
    if not system.rho or (system.jobs and system.contention):
        full = system.contention * system.unqueued_mean + 1 / system.rate_at(1) or system.arrival.mean / 2
        return found or {"rate": [float(f"{share / full:.3g}") for share in USUAL_SHARES]}
    return found or {"rho": list(USUAL_LOADS)}


def flattened(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each list of values by its dotted name."""
    for name, value in vary.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", checks.listed(f"design.vary.{prefix}{name}", value)


def sweep_points(system: System, holds_load: bool, design: Design, seed: int) -> Iterator[Point]:
    """Unless the load or the rate is varied, the rate stays as it is; with ``holds_load``, the load does."""
    ranges, base = sweep_axes(design.vary, system), _compact(system)
    held = {"rho": system.rho} if holds_load and system.rho and not ranges.keys() & {"rho", "rate"} else {}
    label = json.dumps([*ranges, *held])
    family = system.bottleneck_service.family
    highest = math.inf if "rho" in ranges else max(HIGHEST_LOAD, system.rho)
    refusals: list[str] = []
    places, runnable = _places(ranges, design, seed), {}
    for place in places:
        values = dict(zip(ranges, place, strict=True))
        try:
            point = parameters.varied(base, values | held)
            _check_runnable(point, highest)
        except InputError as error:
            refusals.append(f"At {', '.join(f'{axis} = {value:g}' for axis, value in values.items())}: {error}")
            continue
        runnable[place] = point
    if len(refusals) == len(places):
        raise InputError(f"No point of the sweep is a system that can run. {refusals[0]}")
    if refusals:
        warn(f"{len(refusals):,} of the sweep's {len(places):,} points cannot run, and are left out. {refusals[0]}")
    drawn = [place for place in runnable if places[place] is None]
    splits = dict(zip(drawn, drawn_splits(seed, drawn, design.held_out, design.validation), strict=True))
    for place, point in runnable.items():
        values = dict(zip(ranges, place, strict=True))
        yield Point(SWEEP, point, places[place] or splits[place], label=label, family=family, values=values)


def _check_runnable(point: System, highest: float) -> None:
    may_shed = point.cancels or point.has_rough_load
    if point.rho > highest and not may_shed and point.arrival.mean * point.balanced_rate * highest <= 1:
        raise OverloadError(f"the load is {point.rho:.3g}, past {highest:.3g}.")
    laid_out(point)
    point = dataclasses.replace(point, schedule=None)
    is_in_doubt = point.has_rough_load and point.rho > SURELY_LIGHT
    if is_in_doubt and (load := 1 / (point.arrival.mean * capacity(point)[0])) > min(highest, HIGHEST_LOAD):
        raise OverloadError(f"the load is {load:.3g}, past {min(highest, HIGHEST_LOAD):.3g}.")


def _compact(system: System) -> System:
    small = compaction.compact(system)
    before, after = _measured_jobs(system), _measured_jobs(small)
    if after < before:
        warn(
            f"The sweep runs on {after:,} of the {before:,} measured jobs, "
            f"{'in stretches' if system.jobs else 'spread by size'} and with the same means. Its errors are measured "
            "on those, and leave that choice out."
        )
    return small


def _measured_jobs(system: System) -> int:
    return len(system.jobs or ()) + sum(len(law.rows) for law in system.services if isinstance(law, Joint))


def _places(ranges: Mapping[str, Sequence[float]], design: Design, seed: int) -> Places:
    """Each point's split, unless that is left to chance. The most central comes first: it is the fit's base."""

    def place(shares: Sequence[float]) -> tuple[float, ...]:
        return tuple(
            parameters.at_share(axis, ranges[axis][0], ranges[axis][-1], share)
            for axis, share in zip(ranges, shares, strict=True)
        )

    count = len(ranges)
    splits: Places = {place([0.5] * count): TRAIN}
    if design.method == "grid":
        splits |= dict.fromkeys(itertools.product(*ranges.values()), TRAIN)
        for split, shares in off_grid(design, len(splits), count, seed, SWEEP):
            splits.setdefault(place(shares.tolist()), split)
        return splits
    corners = list(itertools.product((0, 1), repeat=count)) if count <= MOST_CORNERED else []
    corners = corners if 3 * len(corners) <= design.points else []
    drawn = max(design.points - len(corners) - 1, 0)
    rows = (
        qmc.LatinHypercube(count, rng=seed).random(drawn)
        if design.method == "lhs"
        else sobol(count, drawn, seed, SWEEP)
    )
    splits |= dict.fromkeys(map(place, corners), TRAIN)
    for shares in np.clip((1 + 2 * OVERSHOOT) * rows - OVERSHOOT, 0, 1).tolist():
        splits.setdefault(place(shares), None)
    return splits


def table_axes(systems: Sequence[System], variability: str) -> list[str]:
    """The axes of a table's rows: the load, and whatever else differs among them."""
    names = ["k", "scv", variability, parameters.FAMILY, *SWEPT_KEYS, "service_mean", "think"]
    if "k" not in (axes := parameters.axes_of(first := systems[0])):
        of_servers = [axis for axis in axes if "." in axis and parameters.is_number(axis)]
        names = [*of_servers, "arrival_scv", *(axis for axis in parameters.OF_A_NETWORK if axis in axes), "think"]
    elif any(each.local for each in systems):
        names += ["local_rate", "local_mean"]
    elif not any({"pool", "wait_for"} & set(each.extras) for each in systems):
        names = [name for name in names if name not in ("pool", "wait_for")]  # they only follow k
    names += [axis for axis in axes if parameters.kind_of(axis) == COVARIATES]
    return [
        "clients" if isinstance(first.arrival, Clients) else "rho",
        *(name for name in names if len({round(parameters.value_of(each, name), 9) for each in systems}) > 1),
    ]
