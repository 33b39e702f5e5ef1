"""Designs over (K, ρ, SCV, β) and service family: a grid, Sobol, a Latin hypercube or a user's table."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from ...models import checks
from ...models.distributions import Distribution, TwoMoment, with_mean
from ...models.errors import InputError
from ...models.parsing import SystemParser
from ...models.predictors.thomasian import PUBLISHED
from ...models.shapes import Array
from ...models.systems import ForkJoin
from ...models.tables import FURTHER, parameter_columns, row_system
from ..config import Design
from ..terminal import warn
from .points import TEST, TRAIN, VALIDATION, Point, digest, drawn_split

# A 95% interval needs 19 runs to rest on, whatever the design's size.
FEWEST_OFF_GRID = 20
# SCVs are spread evenly in log(offset + SCV), which reaches 0.
SCV_OFFSET = 0.05


def sobol(dimensions: int, count: int, seed: int, purpose: str) -> Array:
    """The start of a scrambled Sobol sequence, so that a larger design begins with a smaller one's points."""
    sampler = qmc.Sobol(dimensions, rng=np.random.default_rng([seed, int(digest(purpose)[:8], 16)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about sizes that are not powers of two
        return sampler.random(count) if count else np.empty((0, dimensions))


def between(values: Sequence[float], share: float, offset: float | None = None) -> float:
    """The point ``share`` of the way through the values' range, on a log scale if there is an ``offset``."""
    low, high = min(values), max(values)
    value = (
        low + share * (high - low)
        if offset is None
        else (low + offset) * ((high + offset) / (low + offset)) ** share - offset
    )
    return min(max(float(f"{value:.4g}"), low), high)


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
        for split, row in _off_grid(design, grid_size(design), 4, seed, "axes"):
            yield Point("axes", sampled(row), split, design.k)
    elif design.method == "table":
        yield from _table_points(design, seed)
    elif design.method != "none":
        rows = (
            sobol(4, design.points, seed, "axes")
            if design.method == "sobol"
            else qmc.LatinHypercube(4, rng=seed).random(design.points)
        )
        for each in map(sampled, rows):
            yield Point("axes", each, _split(each, design, seed), design.k)


def _split(system: ForkJoin, design: Design, seed: int) -> str:
    return drawn_split(
        seed, [system.arrival.to_mapping(), system.service.to_mapping()], design.held_out, design.validation
    )


def _off_grid(
    design: Design, size: int, dimensions: int, seed: int, purpose: str, fewest: int = FEWEST_OFF_GRID
) -> Iterator[tuple[str, Array]]:
    """Held-out points between a grid's nodes, which test its interpolation and leave the grid whole."""
    for split, share in ((TEST, design.held_out), (VALIDATION, design.validation)):
        count = max(round(size * share / (1 - design.held_out - design.validation)), fewest) if share else 0
        for row in sobol(dimensions, count, seed, purpose + split):
            yield split, row


def _table_points(design: Design, seed: int) -> Iterator[Point]:
    from ...models.measurements.frames import read_frame

    assert design.table
    table = read_frame(design.table)
    warn(*table.notes)
    for row, problem in table.problems.items():
        raise InputError(f"Row {row} of {design.table}: {problem}")
    frame = table.values
    columns = parameter_columns(frame, FURTHER)
    runs: dict[tuple[Distribution, Distribution], list[int]] = defaultdict(list)
    for position in range(len(frame)):
        try:
            system = row_system(columns, position)
        except InputError as error:
            raise InputError(f"Row {frame.index[position]} of {design.table}: {error}") from None
        if system.extras:
            raise InputError(
                f"Row {frame.index[position]} of {design.table} has {checks.joined(system.extras, 'and')}, which no "
                "fit models; use forkcal predict --table, which simulates such rows."
            )
        runs[system.arrival, system.service].append(system.k)
    for (arrival, service), ks in runs.items():
        system = ForkJoin(max(ks), arrival, service)
        yield Point("axes", system, _split(system, design, seed), ks)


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
            (split, between(loads, row[0])) for split, row in _off_grid(design, len(loads), 1, seed, label, fewest)
        ]
        for split, rho in [(TRAIN, rho) for rho in loads] + between_loads:
            gaps = with_mean(arrival or TwoMoment(1, 1), 1 / rho)
            yield Point("laws", ForkJoin(max(ks), gaps, with_mean(law, 1.0)), split, ks, label)
