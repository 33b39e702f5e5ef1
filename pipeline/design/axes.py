"""Designs over (K, ρ, SCV, β) and service family: a grid, Sobol, a Latin hypercube or a user's table."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from scipy.stats import qmc

from ...models.common import checks
from ...models.common.arrays import Array
from ...models.common.errors import InputError
from ...models.distributions.families import Distribution, TwoMoment, with_mean
from ...models.measurements.options import Options
from ...models.measurements.system_files import SystemParser
from ...models.predictors.papers.thomasian import PUBLISHED
from ...models.systems.fork_join import ForkJoin
from ...models.systems.loads import arrival_scv_for
from ...models.systems.parameters import SCV_OFFSET, value_of
from ...models.systems.tables import FURTHER, column_key, look_alikes, parameter_columns, row_system
from ..common.terminal import warn
from ..config.schema import Design
from .points import SWEEP, TRAIN, Point, drawn_splits
from .sampling import FEWEST_OFF_GRID, between, off_grid, sobol
from .sweep import table_axes


def grid_size(design: Design) -> int:
    return math.prod(
        len(axis) for axis in (design.rho, design.scv, design.family, design.beta or design.arrival_scv or [1])
    )


def axis_points(design: Design, seed: int) -> Iterator[Point]:
    variability = "beta" if design.beta else "arrival_scv"
    arrivals = design.beta or design.arrival_scv or [1.0]

    def system(rho: float, scv: float, arrival: float, family: str) -> ForkJoin:
        return ForkJoin.from_moments(max(design.k), rho, scv, family=family, **{variability: arrival})

    def sampled(row: Array) -> ForkJoin:
        arrival = between(arrivals, row[2], None if design.beta else SCV_OFFSET)
        # β = 1 is only the limit of a range: it needs constant service.
        arrival = min(arrival, 0.99) if design.beta and min(arrivals) < 1 else arrival
        family = design.family[int(row[3] * len(design.family))]
        return system(between(design.rho, row[0]), between(design.scv, row[1], SCV_OFFSET), arrival, family)

    if design.method == "grid":
        for values in itertools.product(design.rho, design.scv, arrivals, design.family):
            yield Point("axes", system(*values), TRAIN, design.k)
        for split, row in off_grid(design, grid_size(design), 4, seed, "axes"):
            yield Point("axes", sampled(row), split, _ks_for(split, design.k))
    elif design.method == "table":
        yield from _table_points(design, seed)
    elif design.method in ("sobol", "lhs"):
        rows = (
            sobol(4, design.points, seed, "axes")
            if design.method == "sobol"
            else qmc.LatinHypercube(4, rng=seed).random(design.points)
        )
        systems = list(map(sampled, rows))
        for each, split in zip(systems, _splits(systems, design, seed), strict=True):
            yield Point("axes", each, split, _ks_for(split, design.k))


def _ks_for(split: str, ks: Sequence[int]) -> list[int]:
    """A held-out run also has a K between each two of the design's, to test the interpolation in K."""
    middles = [] if split == TRAIN else [round(math.sqrt(low * high)) for low, high in itertools.pairwise(sorted(ks))]
    return sorted({*ks, *middles})


def _splits(systems: Sequence[ForkJoin], design: Design, seed: int) -> list[str]:
    laws = [[system.arrival.to_mapping(), system.service.to_mapping()] for system in systems]
    return drawn_splits(seed, laws, design.held_out, design.validation)


def _table_points(design: Design, seed: int) -> Iterator[Point]:
    from ...models.measurements.frames import RESULT_COLUMN, read_frame

    assert design.table
    table = read_frame(design.table, Options.checked(design.reading))
    warn(*table.notes)
    if table.problems:
        row = min(table.problems)
        raise InputError(f"Row {row} of {design.table}: {table.problems[row]}")
    frame = table.values
    columns = parameter_columns(frame, FURTHER)
    warn(*look_alikes(frame, FURTHER))
    keys = {checks.shown(name): column_key(name) for name in frame}
    if results := [name for name, key in keys.items() if RESULT_COLUMN.fullmatch(key) and key != "service_mean"]:
        warn(
            f"design=table simulates the rows afresh, and does not use {checks.joined(results)}; to fit those results, "
            "give design=results."
        )
    systems = []
    for position in range(len(frame)):
        try:
            systems.append(row_system(columns, position))
        except InputError as error:
            raise InputError(f"Row {frame.index[position]} of {design.table}: {error}") from None
    if any(system.extras for system in systems):
        # Only a sweep's surrogate models the system options, and with them each K needs a run of its own.
        names = table_axes(systems, "beta" if "beta" in columns else "arrival_scv")
        splits = drawn_splits(seed, [system.to_mapping() for system in systems], design.held_out, design.validation)
        for system, split in zip(systems, splits, strict=True):
            values = {name: value_of(system, name) for name in names}
            yield Point(SWEEP, system, split, label=json.dumps(names), values=values)
        return
    runs: dict[tuple[Distribution, Distribution], list[int]] = defaultdict(list)
    for system in systems:
        runs[system.arrival, system.service].append(system.k)
    largest = [ForkJoin(max(ks), arrival, service) for (arrival, service), ks in runs.items()]
    for system, split, ks in zip(largest, _splits(largest, design, seed), runs.values(), strict=True):
        yield Point("axes", system, split, ks)


def named_laws(entries: Sequence[Any]) -> dict[str, Distribution]:
    """The service laws of ``design.laws`` by label, each with a mean of 1."""
    laws = {}
    for entry in entries:
        if isinstance(entry, str):
            if entry not in PUBLISHED:
                raise checks.unknown("name in design.laws", entry, PUBLISHED)
            laws[entry] = PUBLISHED[entry][0]
        else:
            law = with_mean(SystemParser().law("design.laws", entry, default_mean=1.0), 1.0)
            label = f"{law.family}_{law.scv:.3g}"
            laws[label + "'" * sum(name.startswith(label) for name in laws)] = law
    return laws


def law_points(
    laws: dict[str, Distribution],
    ks: Sequence[int],
    loads: Sequence[float],
    design: Design,
    seed: int,
    arrival: Distribution | None = None,
) -> Iterator[Point]:
    """Each service law at every K and load, with Poisson arrivals unless others are given."""
    for label, law in laws.items():
        fewest = math.ceil(FEWEST_OFF_GRID / len(laws))
        between_loads = [
            (split, between(loads, row[0])) for split, row in off_grid(design, len(loads), 1, seed, label, fewest)
        ]
        for split, rho in [(TRAIN, rho) for rho in loads] + between_loads:
            gaps = with_mean(arrival or TwoMoment(1, 1), 1 / rho)
            yield Point("laws", ForkJoin(max(ks), gaps, with_mean(law, 1.0)), split, _ks_for(split, ks), label)


def law_points_across_arrivals(laws: dict[str, Distribution], design: Design, seed: int) -> Iterator[Point]:
    """The same at each of the design's β or arrival SCVs, with held-out points between those too."""
    variability = "beta" if design.beta else "arrival_scv"
    nodes = [node for node in design.beta or design.arrival_scv or () if variability != "beta" or node < 1]
    if not nodes or (not design.beta and set(nodes) == {1}):
        return
    for label, law in laws.items():
        places = [(TRAIN, rho, node) for node in nodes for rho in design.rho]
        for split, row in off_grid(design, len(places), 2, seed, label, math.ceil(FEWEST_OFF_GRID / len(laws))):
            node = between(nodes, row[1], None if design.beta else SCV_OFFSET)
            places.append((split, between(design.rho, row[0]), node))
        for split, rho, node in places:
            gaps = TwoMoment(1 / rho, arrival_scv_for(law.scv, node, None) if design.beta else node)
            yield Point(
                "laws", ForkJoin(max(design.k), gaps, with_mean(law, 1.0)), split, _ks_for(split, design.k), label
            )
